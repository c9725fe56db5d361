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
    kink: Array  # by feed: what any departure costs on top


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

    def limited_to(self, is_free: Array) -> Schedule:
        """The schedule with leeway only there, state × feed."""
        own = self.leeway
        assert own is not None
        return replace(self, leeway=own._replace(below=own.below * is_free, above=own.above * is_free))

    def part(self, states: Array | slice) -> Schedule:
        own = self.leeway
        leeway = own and Leeway(own.prices[states], own.below[states], own.above[states], own.kink)
        return Schedule(self.buses, self.injection[states], sizes=self.sizes, leeway=leeway or None)
