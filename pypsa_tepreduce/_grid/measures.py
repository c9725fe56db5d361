"""Measures on existing lines: upgrades of their rating and reactance, and phase shifters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array, no_indices


class BranchPrices(NamedTuple):
    """State × branch that has measures, per MW. A shift counts as its angle over the line's reactance."""

    rating: Array
    shift: Array  # with its sign, so that prices can be averaged

    @classmethod
    def zeros(cls, states: int, branches: int) -> BranchPrices:
        return cls(*np.zeros((2, states, branches)))

    def scaled(self, factor: Array | float) -> BranchPrices:
        """The prices times a factor for each state."""
        return BranchPrices(*(values * np.reshape(factor, (-1, 1)) for values in self))


class Measures(NamedTuple):
    """The angle across a line is reactance × (flow + shift), and a new reactance is a shift with the flow."""

    candidates: Array  # rising
    branch: Array
    reactance: Array  # the line's today, in radians per MW
    rating: Array  # the MW that it adds
    stretch: Array  # the new reactance over today's
    shift: Array  # MW: a phase shifter's range
    most_flow: Array  # on the line, with all its upgrades
    active: Array  # measure × period
    is_dynamic: Array  # so that it adds only a share of its `rating`. The upgrades of one line are all alike

    @classmethod
    def none(cls) -> Measures:
        empty = np.zeros(0)
        never = np.zeros((0, 1), dtype=bool)
        return cls(no_indices(), no_indices(), empty, empty, empty, empty, empty, never, empty > 0)

    @property
    def branches(self) -> Array:
        return np.unique(self.branch)

    @property
    def reach(self) -> Array:
        """The largest shift of each, in MW."""
        return self.shift + np.abs(self.stretch - 1) * self.most_flow

    @property
    def changes_reactances(self) -> bool:
        """A bound then cannot count outages, which it prices at today's LODFs."""
        return bool((self.stretch != 1).any())

    @property
    def degrees(self) -> Array:
        """The angle of one MW of shift."""
        return np.rad2deg(self.reactance)

    def of(self, candidates: Array) -> Measures:
        """The measures among these candidates."""
        is_among = np.isin(self.candidates, candidates)
        return Measures._make(values[is_among] for values in self)

    def built_in(self, built: Mapping[int, int]) -> Measures:
        return self.of(np.array([candidate for candidate, count in built.items() if count], dtype=int))

    def in_periods(self, period: Array | int) -> Array:
        """Whether each is in service, as state × measure, or by measure for a single period."""
        if not len(self.candidates):
            return np.zeros((*np.shape(period), 0), dtype=bool)
        return self.active.T[period]

    def in_service(self, period: int) -> Measures:
        return self.of(self.candidates[self.in_periods(period)])

    def added_ratings(
        self, period: Array, branches: int, gain: Array | None, share: Array | float = 1.0
    ) -> Array:
        """The MW that this `share` of each adds, as state × branch for the states' periods."""
        by_period = [self.by_branch(self.rating * share * active, branches) for active in self.active.T]
        added = np.array(by_period)[period if len(self.candidates) else 0 * period]
        return added if (uprating := self.uprating(gain)) is None else added * uprating

    def uprating(self, gain: Array | None) -> Array | None:
        """State × branch: the share of its upgrades that each gets, by its `gain`. None if that is all."""
        if gain is None or not self.is_dynamic.any():
            return None
        return np.where(self.by_branch(self.is_dynamic, gain.shape[1]) > 0, gain, 1.0)

    def by_branch(self, values: Array, branches: int) -> Array:
        return np.bincount(self.branch, values, branches).astype(float)

    def stretches(self, branches: int) -> Array:
        """The factor on each branch's reactance. At most one measure of a plan changes its reactance."""
        return 1 + self.by_branch(self.stretch - 1, branches)

    def rents(self, prices: BranchPrices, period: Array, chosen: Array) -> Array:
        """State × chosen candidate: the most that each earns at these prices."""
        own = np.searchsorted(self.candidates, chosen)
        place = np.searchsorted(self.branches, self.branch[own])
        rents = prices.rating[:, place] * self.rating[own] + np.abs(prices.shift[:, place]) * self.reach[own]
        return rents if self.active.all() else rents * self.active[own].T[period]
