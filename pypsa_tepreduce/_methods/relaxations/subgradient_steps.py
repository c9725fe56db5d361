"""Continuous circuits that move by stochastic subgradient steps, within their limits."""

from __future__ import annotations

import copy

import numpy as np

from ..._common.arrays import Array
from ..._grid.candidates import Candidates, Circuits, as_arrays

_SEED = 0.02  # circuits; at zero, a DC line's prices say nothing
_GONE = 0.003


class Amounts:
    def __init__(self, candidates: Candidates) -> None:
        self.candidates = candidates
        self.amount = np.zeros(len(candidates))
        self.limit_prices = np.zeros(len(candidates.allowance))
        self._square, self._age = np.zeros((2, len(candidates)))
        self.built: Circuits = {}
        self.restrict({}, candidates.most.copy())

    def copy(self) -> Amounts:
        return copy.deepcopy(self, {id(self.candidates): self.candidates})

    def restrict(self, built: Circuits, room: Array) -> None:
        """Restrict the steps. From now on, amounts come on top of `built`, and stay within `room`."""
        candidates, counts = as_arrays(self.built)
        self.amount[candidates] += counts
        candidates, counts = as_arrays(built)
        self.amount[candidates] -= counts
        self.built = built
        self.room = room
        self.floor = np.zeros(len(room))
        self.amount = self.amount.clip(0, room)
        self._group_room = self.candidates.room(built) if self.candidates.has_vintages else room
        self._allowance = (self.candidates.allowance - self.candidates.usage[:, candidates] @ counts).clip(
            min=0
        )

    @property
    def used(self) -> Array:
        return np.flatnonzero(self.amount)

    def is_full(self, chosen: Array) -> Array:
        group = np.unique(self.candidates.decision[chosen], return_inverse=True)[1]
        together = np.bincount(group, self.amount[chosen])[group]
        return (self.amount[chosen] > 0.97 * self.room[chosen]) | (together > 0.97 * self._group_room[chosen])

    def prune(self) -> None:
        self.amount[self.amount < _GONE * min(self.amount.max(initial=0), 1)] = 0

    def keep_at_least(self, floor: Array) -> None:
        """Until the next `restrict`."""
        self.floor = floor
        self.amount = np.maximum(self.amount, np.minimum(floor, self.room))

    def admit(self, new: Array) -> None:
        self.amount[new] = np.minimum(_SEED, self.room[new])
        self._age[new] = 0

    def step(self, chosen: Array, gain: Array, length: float) -> None:
        """`gain` estimates what another circuit of each would save, beyond its cost.

        Each candidate's step is scaled by its usual gain, since their costs span four orders of magnitude.
        """
        candidates = self.candidates
        amount = self.amount[chosen]
        usage = candidates.usage[:, chosen]
        self._age[chosen] += 1
        surprise = (gain - self.limit_prices @ usage) ** 2 - self._square[chosen]
        self._square[chosen] += surprise * np.maximum(1 / self._age[chosen], 0.02)
        usual = np.sqrt(self._square[chosen] + (0.01 * candidates.cost[chosen]) ** 2) + 1e-12
        reach = length * np.sqrt(0.05 + amount)
        room = self.room[chosen]

        floor = np.minimum(self.floor[chosen], room)

        def moved(prices: Array) -> Array:
            return (amount + reach * ((gain - prices @ usage) / usual).clip(-3, 3)).clip(floor, room)

        prices = self.limit_prices.copy()
        for limit in np.flatnonzero(usage.any(axis=1)):
            counted = usage[limit] > 0
            low = 0.0
            high = float(((np.abs(gain) + 3 * usual)[counted] / usage[limit, counted]).max())
            for _ in range(30):
                prices[limit] = (low + high) / 2
                over = usage[limit] @ moved(prices) > self._allowance[limit]
                low, high = (prices[limit], high) if over else (low, prices[limit])
            prices[limit] = high if low else 0.0
        self.limit_prices += 0.03 * (prices - self.limit_prices)
        amount = moved(prices)
        for counts, allowance in zip(usage, self._allowance, strict=True):
            if counts @ amount > allowance:
                amount[counts > 0] *= allowance / (counts @ amount)
        if candidates.has_vintages:
            group = np.unique(candidates.decision[chosen], return_inverse=True)[1]
            together = np.bincount(group, amount)[group]
            amount *= np.minimum(self._group_room[chosen] / np.maximum(together, 1e-12), 1)
        self.amount[chosen] = amount
