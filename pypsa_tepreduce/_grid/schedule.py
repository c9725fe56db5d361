"""What storage and other assets with a memory feed into the grid."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array, no_indices


@dataclass(frozen=True)
class Schedule:
    """Feasible for these assets over the whole horizon. Given it, the states are independent."""

    buses: Array
    injection: Array  # MW, state × bus
    cost: float = 0.0  # their own, weighted as in the objective
    values: tuple[Array, ...] = ()  # of each group's program
    prices: Array | None = None  # state × bus: what another MWh is worth to the assets
    leeway: Array | None = None  # MW by bus, within which the hours may trade with them at those prices
    sizes: Array = field(default_factory=lambda: np.zeros(0))  # of the hours' sized units

    @classmethod
    def empty(cls, states: int) -> Schedule:
        return cls(no_indices(), np.zeros((states, 0)))

    def part(self, states: Array | slice) -> Schedule:
        prices = None if self.prices is None or self.leeway is None else self.prices[states]
        return Schedule(
            self.buses, self.injection[states], prices=prices, leeway=self.leeway, sizes=self.sizes
        )
