"""Sizes by their rent: what a unit of size earns at nodal prices, against what it costs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.arrays import Array

_MOMENTUM = 0.8
_MEMORY = 0.98  # of the squared gradient
_FIRST_STEP = 1.2  # of the peak demand, for all sites together
_STEPS_TO_FILL = 7  # the fewest in which a site goes from its least size to its most


class Sizes(NamedTuple):
    """Extendable assets: the cost of a unit of size in the objective, and its limits."""

    cost: Array
    least: Array
    most: Array

    def bound(self, dual_value: float, rents: Array, floor: float) -> float:
        """The Lagrangian bound over all sizes, from prices that have this value and give these rents.

        A site that earns more than it costs counts as full, and one without a limit would prove nothing. So
        the prices are scaled towards zero, at which operation costs the `floor`, as far as that pays.
        """
        overpaid = rents > self.cost
        shares = np.append(1.0, (self.cost[overpaid] / rents[overpaid] * (1 - 1e-12)).clip(min=0))
        best = -np.inf
        for share in shares if np.isfinite(floor) else shares[:1]:
            reduced = self.cost - share * rents
            of_sizes = reduced @ np.where(reduced < 0, self.most, self.least)
            best = max(best, share * dual_value + ((1 - share) * floor if share < 1 else 0.0) + of_sizes)
        return float(best)


class Adam:
    """Kingma and Ba's step directions: a gradient's running mean over its running magnitude."""

    def __init__(self, count: int) -> None:
        self._mean, self._square = np.zeros((2, count))
        self._steps = 0

    def direction(self, gradient: Array, memory: float = _MEMORY) -> Array:
        self._steps += 1
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._square += max(1 - memory, 1 / self._steps) * (gradient**2 - self._square)
        return self._mean / (1 - _MOMENTUM**self._steps) / (np.sqrt(self._square) + 1e-12)


class SizeSteps:
    """Projected stochastic subgradient steps on all sizes at once."""

    def __init__(self, sizes: Sizes, start: Array, peak: Array) -> None:
        """`peak` is the peak demand in each site's units of size."""
        self._sizes = sizes
        self.size = start.copy()
        self._adam = Adam(len(start))
        self._longest = np.minimum(
            _FIRST_STEP * peak / max(len(start), 1), (sizes.most - sizes.least) / _STEPS_TO_FILL
        )

    def step(self, rents: Array, length: float, is_steady: bool = False) -> None:
        """`rents` estimates those of the whole horizon, and `length` is a share of the longest step.

        Steps that are `is_steady` keep their scale, so a site that ends where it began has earned its cost.
        """
        direction = self._adam.direction(rents - self._sizes.cost, 1.0 if is_steady else _MEMORY)
        self.size = (self.size + length * self._longest * direction).clip(self._sizes.least, self._sizes.most)
