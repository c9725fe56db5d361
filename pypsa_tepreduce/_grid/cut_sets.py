"""Weak spots: sets of buses that want to exchange more power than the branches around them can carry."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array
from .topology import Grid, islands_of

_MOST_BUSES = 16  # of a set that is grown; the far side of a spur may have any number
_UNLIMITED = 1e9  # MW


class Ports(NamedTuple):
    """What enters the balance of some buses, but for AC flows. State × port, in MW; `demand` by state."""

    low: Array
    high: Array
    reduced_cost: Array  # weighted, per MW; 0 for a port whose unit has others
    demand: Array

    def reversed(self) -> Ports:
        """The same with power counted the other way, which turns an export into an import."""
        return Ports(-self.high, -self.low, -self.reduced_cost, -self.demand)

    @property
    def _is_dear(self) -> Array:
        return (self.reduced_cost > 0) & np.isfinite(self.low)

    @property
    def wanted_import(self) -> Array:
        """The least import, by state, at which no port pays a reduced cost."""
        return self.demand - np.where(self._is_dear, self.low, self.high).sum(axis=1)

    def import_cost(self, capacity: Array) -> float:
        """The reduced cost of importing no more than this in each state: the ports step in by merit."""
        shortfall = self.wanted_import - capacity
        states = np.flatnonzero(shortfall > 0)
        is_dear = self._is_dear[states]
        price = np.where(is_dear, self.reduced_cost[states], 0)
        room = np.where(is_dear, self.high[states], 0) - np.where(is_dear, self.low[states], 0)
        order = np.argsort(price, axis=1)
        shortfall = shortfall[states, None]
        served = np.minimum(np.take_along_axis(room, order, 1).cumsum(axis=1), shortfall)
        return float((np.take_along_axis(price, order, 1) * np.diff(served, prepend=0)).sum())


class Cuts:
    """The cuts of today's grid in one period. `rating` is state × branch, and the most that each can have."""

    def __init__(self, grid: Grid, period: int, rating: Array, outages: Array | None) -> None:
        self._grid = grid
        self._rating = rating.clip(max=_UNLIMITED)
        self._active = grid.active[period]
        self._short_term = np.maximum(grid.short_term, 1)
        self._lost = grid.failing_share * (False if outages is None else outages[period])
        self._usual = self._rating.min(axis=0).tolist()
        self._far: list[dict[int, int]] = [{} for _ in grid.buses]  # by bus, the other end of each branch
        for branch in np.flatnonzero(self._active & (grid.bus0 != grid.bus1)).tolist():
            bus0 = int(grid.bus0[branch])
            bus1 = int(grid.bus1[branch])
            self._far[bus0][branch] = bus1
            self._far[bus1][branch] = bus0

    def _secure(self, rating: Array, branches: list[int]) -> Array:
        after = rating * self._short_term[branches]
        lost = (after * self._lost[branches]).max(axis=-1, initial=0)
        return np.minimum(rating.sum(axis=-1), after.sum(axis=-1) - lost)

    def capacity(self, buses: Array) -> Array:
        """The capacity of the cut around these buses after the worst outage, by state."""
        inside = set(buses.tolist())
        crossing = [branch for bus in inside for branch, far in self._far[bus].items() if far not in inside]
        return self._secure(self._rating[:, crossing], crossing)

    def behind(self, spur: int) -> frozenset[int]:
        """The smaller of the two parts that its outage leaves."""
        grid = self._grid
        others = self._active & (np.arange(len(self._active)) != spur)
        island = islands_of(len(grid.buses), grid.bus0[others], grid.bus1[others])
        sides = (np.flatnonzero(island == island[end[spur]]) for end in (grid.bus0, grid.bus1))
        return frozenset(min(sides, key=len).tolist())

    def grown(self, wanted: Array) -> Iterator[frozenset[int]]:
        """Grow weak cuts.

        From each bus that has a `wanted` exchange, add the neighbour that leaves the cut weakest.
        """
        usual = self._usual
        seen = set[frozenset[int]]()
        alone = wanted - [sum(usual[branch] for branch in branches) for branches in self._far]
        for bus in np.flatnonzero(wanted > 0).tolist():
            inside = frozenset[int]()
            crossing = dict[int, int]()
            while len(inside) < _MOST_BUSES and (inside := inside | {bus}) not in seen:
                seen.add(inside)
                crossing = {own: far for own, far in (crossing | self._far[bus]).items() if far not in inside}
                rating = [usual[branch] for branch in crossing]
                if wanted[list(inside)].sum() > self._secure(np.array(rating), list(crossing)):
                    yield inside
                closed = defaultdict[int, float](float)
                for far, own in zip(crossing.values(), rating, strict=True):
                    closed[far] += 2 * own
                bus = max(closed, key=lambda far: alone[far] + closed[far], default=bus)
