"""The sizes of extendable assets: their costs, their limits, and the bound that rents prove."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.arrays import Array

_BISECTIONS = 50


def needed_sizes(used: Array, lower: Array, upper: Array) -> Array:
    """The least that allow these values. The arrays are state × site, and the limits are per unit of size."""
    share = np.where(used > 0, upper, lower)
    return np.asarray(np.divide(used, share, out=np.zeros(used.shape), where=share != 0).max(axis=0))


class Sizes(NamedTuple):
    """By site. The sizes of those with the same `carrier_limit` add up to between its two ends."""

    cost: Array  # of a unit of size, in the objective
    least: Array
    most: Array
    module: Array  # 0 where any size will do
    carrier_limit: Array  # negative without one
    carrier_least: Array
    carrier_most: Array

    @classmethod
    def joined(cls, parts: list[Sizes]) -> Sizes:
        return cls._make(np.hstack([np.zeros((len(cls._fields), 0)), *parts]))

    @classmethod
    def shared(cls, parts: list[Sizes], weights: Array) -> Sizes:
        """One size for all cases, which have the same limits."""
        return parts[0]._replace(cost=weights @ np.array([own.cost for own in parts]))

    def is_like(self, other: Sizes, ratio: float) -> bool:
        """Whether the other has the same limits, and this ratio of the costs."""
        alike = self._replace(cost=ratio * self.cost)
        return np.shape(alike) == np.shape(other) and np.allclose(alike, other, equal_nan=True)

    @property
    def are_costless(self) -> Array:
        """Whether any size will do for a site, and at no cost."""
        return np.asarray(
            (self.cost == 0) & np.isinf(self.most) & (self.module == 0) & (self.carrier_limit < 0)
        )

    def held_at(self, sizes: Array, is_held: Array) -> Sizes:
        sizes = sizes.clip(self.least, self.most)
        return self._replace(
            least=np.where(is_held, sizes, self.least), most=np.where(is_held, sizes, self.most)
        )

    def _carriers(self) -> list[Array]:
        """The sites under each limit."""
        limits = np.unique(self.carrier_limit[self.carrier_limit >= 0])
        return [np.flatnonzero(self.carrier_limit == limit) for limit in limits]

    def within_limits(self, wanted: Array, softness: Array, charged: Array) -> tuple[Array, Array]:
        """The nearest sizes that keep all limits, and what the limits by carrier charge a unit for that.

        A site gives way by its `softness` for each unit of charge beyond what it has been `charged`.
        """
        sizes = wanted.clip(self.least, self.most)
        limited = np.flatnonzero(self.carrier_limit >= 0)
        charge = np.zeros(len(wanted))
        if not len(limited):
            return sizes, charge
        own = Sizes._make(values[limited] for values in self)
        limit = np.unique(own.carrier_limit, return_inverse=True)[1]
        softness = softness[limited].clip(min=1e-9 * (softness.max() or 1.0))
        free = wanted[limited] + softness * charged[limited]

        def at(charges: Array) -> tuple[Array, Array]:
            sized = (free - softness * charges).clip(own.least, own.most)
            return sized, np.bincount(limit, sized)[limit]

        total = at(0 * free)[1]
        goal = total.clip(own.carrier_least, own.carrier_most)
        side = np.sign(total - goal)
        # The charge can be of any size, so its logarithm is bisected.
        low, high = np.full((2, len(limited)), [[-60.0], [60.0]])
        for _ in range(_BISECTIONS if side.any() else 0):
            middle = (low + high) / 2
            is_enough = side * (at(side * np.exp(middle))[1] - goal) <= 0
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        charge[limited] = side * np.exp(high)
        sizes[limited] = at(charge[limited])[0]
        return sizes, charge

    def _least_cost(self, reduced: Array, carriers: list[Array]) -> float:
        """Under a limit, the sites fill in the order of their reduced costs."""
        best = np.where(reduced < 0, self.most, self.least)
        for sites in carriers:
            sites = sites[np.argsort(reduced[sites])]
            total = np.clip(best[sites].sum(), self.carrier_least[sites[0]], self.carrier_most[sites[0]])
            if np.isfinite(total):
                filled = np.cumsum((self.most - self.least)[sites]).clip(max=total - self.least[sites].sum())
                best[sites] = self.least[sites] + np.diff(filled, prepend=0)
        return float(reduced @ best)

    def bound(self, dual_value: float, rents: Array, floor: float) -> float:
        """The Lagrangian bound over all sizes, from prices that have this value and give these rents.

        A site that earns more than it costs counts as full, and one without a limit would prove nothing. So
        the prices are scaled towards zero, at which operation costs the `floor`, as far as that pays.
        """
        overpaid = rents > self.cost
        shares = np.append(1.0, (self.cost[overpaid] / rents[overpaid] * (1 - 1e-12)).clip(min=0))
        carriers = self._carriers()
        best = -np.inf
        for share in shares if np.isfinite(floor) else shares[:1]:
            of_sizes = self._least_cost(self.cost - share * rents, carriers)
            best = max(best, share * dual_value + ((1 - share) * floor if share < 1 else 0.0) + of_sizes)
        return float(best)
