"""PyPSA's piecewise linear loss curve of one circuit."""

from __future__ import annotations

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
        reach = (capacity * np.sqrt(resistance / self.atol) / 2).max(initial=0)
        knots = [0.0, 1.0]
        growth = 1 + 2 * (self.rtol + np.sqrt(self.rtol + self.rtol**2))
        while knots[-1] < reach and len(knots) < _MOST_SECANTS:
            knots.append(knots[-1] * max(len(knots) / (len(knots) - 1), growth))
        left = np.array(knots[:-1])[:, None]
        right = np.array(knots[1:])[:, None]
        slope = 2 * np.sqrt(self.atol * resistance) * (left + right)
        return slope, np.broadcast_to(-4 * self.atol * left * right, slope.shape)

    def corners(self, resistance: Array, capacity: Array) -> list[tuple[Array, Array]]:
        """The (flow, loss) corners of what one circuit may do in one direction."""
        slope, offset = (np.vstack([0 * capacity, part]) for part in self.pieces(resistance, capacity))
        most_loss = np.minimum(resistance * capacity**2, capacity)
        full = ((capacity - offset) / (1 + slope)).min(axis=0)
        rise = np.diff(slope, axis=0)
        kinks = np.minimum(-np.diff(offset, axis=0) / np.where(rise > 0, rise, np.inf), full)
        corners = [(flow, (slope * flow + offset).max(axis=0)) for flow in (*kinks, full)]
        return [*corners, (0 * capacity, most_loss), (capacity - most_loss, most_loss)]
