"""PyPSA's piecewise linear loss curve of one circuit."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Array
from .._common.messages import InputError

_MOST_SECANTS = 60


@dataclass(frozen=True)
class LossModel:
    """`segments` tangents or, without segments, secants within the given tolerances."""

    segments: int = 0
    atol: float = 1.0
    rtol: float = 0.1

    @classmethod
    def of(cls, setting: bool | int | Mapping[str, Any]) -> LossModel | None:
        """Read PyPSA's `transmission_losses` argument."""
        if not setting:
            return None
        if setting is True:
            return cls()
        if isinstance(setting, int) and setting > 0:
            return cls(setting)
        if isinstance(setting, Mapping):
            if setting.get("mode", "secants") == "secants":
                return cls(0, setting.get("atol", cls.atol), setting.get("rtol", cls.rtol))
            if setting["mode"] == "tangents" and setting.get("segments"):
                return cls(setting["segments"])
        raise InputError(
            f"transmission_losses={setting!r} is not understood. Pass True, a number of tangents, "
            "or a dict such as {'mode': 'tangents', 'segments': 3}."
        )

    def pieces(self, resistance: Array, capacity: Array) -> tuple[Array, Array]:
        """Slopes and offsets for one circuit, piece × candidate, by rising slope."""
        if self.segments:
            touch = np.arange(1, self.segments + 1)[:, None] / self.segments * capacity
            return 2 * resistance * touch, -resistance * touch**2
        slopes, offsets = self.shape((capacity * np.sqrt(resistance / self.atol) / 2).max(initial=0))
        slope = 2 * np.sqrt(self.atol * resistance) * slopes[:, None]
        return slope, np.broadcast_to(4 * self.atol * offsets[:, None], slope.shape)

    def shape(self, reach: float) -> tuple[Array, Array]:
        """The slopes and offsets of the pieces that stand in for x², up to this x. They meet it at x = 1."""
        if self.segments:
            touch = np.arange(self.segments + 1.0)
            return 2 * touch, -(touch**2)
        knots = [0.0, 1.0]
        growth = 1 + 2 * (self.rtol + np.sqrt(self.rtol + self.rtol**2))
        while knots[-1] < reach and len(knots) < _MOST_SECANTS:
            knots.append(knots[-1] * max(len(knots) / (len(knots) - 1), growth))
        left, right = np.array(knots[:-1]), np.array(knots[1:])
        return left + right, -left * right

    def corners(self, resistance: Array, capacity: Array) -> list[tuple[Array, Array]]:
        """The (flow, loss) corners of what one circuit may do in one direction."""
        slope, offset = (np.vstack([0 * capacity, part]) for part in self.pieces(resistance, capacity))
        most_loss = np.minimum(resistance * capacity**2, capacity)
        full = ((capacity - offset) / (1 + slope)).min(axis=0)
        rise = np.diff(slope, axis=0)
        kinks = np.minimum(-np.diff(offset, axis=0) / np.where(rise > 0, rise, np.inf), full)
        corners = [(flow, (slope * flow + offset).max(axis=0)) for flow in (*kinks, full)]
        return [*corners, (0 * capacity, most_loss), (capacity - most_loss, most_loss)]


class LossCurves:
    """The curves of many lines, each of some equal `circuits`. Ratings are state × line, or one row."""

    def __init__(self, model: LossModel, resistance: Array, rating: Array, circuits: Array) -> None:
        self.model = model
        self.rating = rating
        self.most = resistance * rating**2
        if model.segments:
            unit = rating / model.segments
        else:
            unit = (
                2 * np.sqrt(model.atol * circuits / np.where(resistance > 0, resistance, 1e-30)) + 0 * rating
            )
        self._unit = unit = unit.clip(min=1e-9)  # MW; the flow at which the curve's shape has x = 1
        self._steepness = resistance * unit
        self._slopes, self._offsets = model.shape((rating / unit).max(initial=0))
        self._kinks = -np.diff(self._offsets) / np.diff(self._slopes)
        # The most flow: with its loss it fills the rating, or a secant's loss is the most that PyPSA allows.
        self.limit = rating.copy()
        for slope, offset in zip(self._slopes, self._offsets, strict=True):
            full = (rating - self._steepness * unit * offset) / (1 + self._steepness * slope)
            self.limit = np.minimum(self.limit, full)
            if slope:
                lossiest = (rating**2 / unit - unit * offset) / slope
                self.limit = np.where(resistance > 0, np.minimum(self.limit, lossiest), self.limit)

    def part(self, states: Array) -> LossCurves:
        other = copy.copy(self)
        for name in ("rating", "most", "limit", "_unit", "_steepness") if len(self.rating) > 1 else ():
            setattr(other, name, getattr(self, name)[states])
        return other

    def at(self, flow: Array) -> tuple[Array, Array]:
        """The least loss, and its slope."""
        size = np.abs(flow)
        piece = _places(self._kinks, size / self._unit)
        slope = self._steepness * self._slopes[piece]
        return slope * size + self._steepness * self._unit * self._offsets[piece], slope

    def least_cost(self, price: Array, toll: Array) -> Array:
        """The least of price × loss − toll × flow, over all that a line may do."""
        toll = np.abs(toll)
        piece = _places(self._slopes, toll / (price * self._steepness).clip(min=1e-30))
        flow = np.minimum(np.concatenate([[0], self._kinks, [np.inf]])[piece] * self._unit, self.limit)
        return price * np.where(price > 0, self.at(flow)[0], self.most) - toll * flow


def _places(rising: Array, values: Array) -> Array:
    """How many of a few `rising` numbers are below each value. That is faster than a search."""
    return sum(((values > own).view(np.uint8) for own in rising), np.zeros(values.shape, np.uint8))
