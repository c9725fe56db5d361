"""What storage and other assets with a memory feed into the grid."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array, no_indices


class Leeway(NamedTuple):
    """How the hours may depart from a schedule, state × feed. The prices are per MWh fed in."""

    prices: Array  # what that costs the asset, now and later: for a reservoir, its water value
    below: Array  # MW
    above: Array
    kink: Array  # what any departure costs on top


@dataclass(frozen=True)
class Schedule:
    """Given it, the states are independent. A feed is one variable of an asset that enters a balance."""

    buses: Array  # by feed
    injection: Array  # MW, state × feed
    cost: float = 0.0  # the assets' own, weighted as in the objective
    sizes: Array = field(default_factory=lambda: np.zeros(0))  # of the hours' sized units
    leeway: Leeway | None = None
    cost_but_sizes: float = -np.inf  # in a relaxation with sized units, what `cost` would be without them

    @classmethod
    def empty(cls, states: int) -> Schedule:
        return cls(no_indices(), np.zeros((states, 0)))

    @classmethod
    def side_by_side(cls, parts: list[Schedule]) -> Schedule:
        """The feeds of all parts, with the costs and sizes of the last."""
        fed = [part for part in parts if len(part.buses)]
        if len(fed) < 2:
            only = fed[0] if fed else parts[-1]
            return replace(parts[-1], buses=only.buses, injection=only.injection, leeway=only.leeway)
        leeways = [part.leeway or [np.broadcast_to(0.0, part.injection.shape)] * 4 for part in fed]
        return replace(
            parts[-1],
            buses=np.concatenate([part.buses for part in fed]),
            injection=np.hstack([part.injection for part in fed]),
            leeway=Leeway._make(map(np.hstack, zip(*leeways, strict=True))),
        )

    def limited_to(self, is_free: Array) -> Schedule:
        """The schedule with leeway only there, state × feed."""
        own = self.leeway
        assert own is not None
        return replace(self, leeway=own._replace(below=own.below * is_free, above=own.above * is_free))

    def part(self, states: Array | slice) -> Schedule:
        leeway = self.leeway and Leeway._make(values[states] for values in self.leeway)
        return Schedule(self.buses, self.injection[states], sizes=self.sizes, leeway=leeway or None)
