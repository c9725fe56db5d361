"""A group of assets as plain stores, each of which answers to prices by itself."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.arrays import Array
from .._grid.proportions import Parts
from .._grid.sizes import needed_sizes
from .._solvers.staged.lp import Staged
from .._solvers.water_values import best_operation
from .assets import AssetGroup, least_at_prices

_TOLERANCE = 1e-5  # MWh
_MARGIN = 1e-7  # of a reduced cost, against rounding
_USUAL_HOURS = 10  # in which a store fills
_LIKELY_HOURS = 1, 1000


class Pull(NamedTuple):
    """State × column. Each costs curvature × (value − centre)² / 2 more, less `paid` × value."""

    paid: Array
    centre: Array
    curvature: Array
    is_ceiling: bool = False  # whether the feeds must stay between 0 and their centre


class Stores:
    """Each row of the group's LP is the equation of one level, and any other column is a tap in one row."""

    def __init__(self, group: AssetGroup, most_power: float) -> None:
        self.group = group
        self.most_power = most_power
        lp = group.lp
        entries = lp.entries
        self.sizes = group.sizes
        onward = np.flatnonzero(entries.onward)
        self._onward = entries.chosen(onward[np.argsort(entries.row[onward])])
        is_level = np.isin(entries.column, self._onward.column)
        by_row = np.argsort(entries.row, kind="stable")
        self._own = entries.chosen(by_row[(is_level & ~entries.onward)[by_row]])
        self._taps = entries.chosen(by_row[~is_level[by_row]])
        self._first = np.searchsorted(self._taps.row, np.arange(lp.shape.row + 1))
        self._is_free = np.isinf(lp.columns.lower.base) & np.isinf(lp.columns.upper.base)
        self.size_of = np.full(lp.shape.column, len(self.sizes.cost))  # by column: the size of its store
        self.size_of[entries.column] = np.where(
            (own := lp.columns.size[self._own.column][entries.row]) < 0, len(self.sizes.cost), own
        )
        store = np.zeros(len(self.sizes.cost) + 1, dtype=int)
        store[lp.columns.size[entries.column]] = entries.row
        self.parts = Parts(self.sizes, store[:-1])
        # PyPSA-Eur charges only one of a store's links. The other is made ample, and trimmed at the end.
        self.is_costless = self.sizes.are_costless & (self.power_per_size > 0) & ~self.parts.is_alone
        self._has_costless_size = np.append(self.is_costless, False)[lp.columns.size]

    def limits(self, sizes: Array) -> tuple[Array, Array]:
        """State × column, and finite for the taps."""
        lower, upper = self.group.lp.columns.limits(sizes)
        reach = np.full(lower.shape[1], np.inf)
        reach[self._taps.column] = self.most_power
        return np.maximum(lower, np.minimum(-reach, upper)), np.minimum(upper, np.maximum(reach, lower))

    @property
    def cannot_earn(self) -> bool:
        columns = self.group.lp.columns
        has_costs = columns.cost.largest() > 0
        is_positive = np.minimum(columns.lower.least(), columns.lower_share.least()) >= 0
        return bool((columns.cost.least() >= 0).all() and is_positive[has_costs].all())

    @property
    def power_per_size(self) -> Array:
        """MW for each unit of size. It is 0 for a store, whose power only its links limit."""
        power = np.zeros(len(self.sizes.cost) + 1)
        feeds = self.group.feeds
        columns = self.group.lp.columns
        np.maximum.at(power, columns.size[feeds], columns.upper_share.largest()[feeds])
        return power[:-1]

    @property
    def size_per_power(self) -> Array:
        """A first guess at each size for a MW. Stored energy takes as much capital as its links."""
        power = self.power_per_size
        per_power = np.divide(1, power, out=np.zeros(len(power)), where=power > 0)
        of_links = self.parts.total(self.sizes.cost * per_power)
        hours = (of_links / self.sizes.cost.clip(min=1e-9)).clip(*_LIKELY_HOURS)
        return np.where(power > 0, per_power, np.where(of_links > 0, hours, _USUAL_HOURS))

    def likely_range(self, values: Staged) -> Array:
        """How far each feed without limits may move, judged by its level's range and by its use so far."""
        feeds = self.group.feeds
        lower, upper = self.group.lp.columns.limits(values.border)
        level = np.zeros(lower.shape[1])
        level[self._taps.column] = (upper - lower).max(axis=0)[self._own.column][self._taps.row]
        used = 2 * np.abs(values.stages[:, feeds]).max(axis=0)
        guess = np.maximum(used, level[feeds] / _USUAL_HOURS**2).clip(1e-3, self.most_power / 100)
        is_unlimited = np.isinf(upper - lower).any(axis=0) | self._has_costless_size
        return np.where(is_unlimited[feeds], guess, np.inf)

    def trimmed(self, values: Staged) -> Staged:
        """With the links that cost nothing only as large as their use."""
        columns = self.group.lp.columns
        own = np.flatnonzero(self._has_costless_size)
        shares = columns.lower_share.of(own), columns.upper_share.of(own)
        sizes = values.border.copy()
        sizes[columns.size[own]] = needed_sizes(values.stages[:, own], *shares)
        return values._replace(border=sizes.clip(min=self.sizes.least))

    def idle(self, water_value: float) -> tuple[Staged, Staged]:
        """A start: stores of the least size that are half full. The value is weighted."""

        lower, upper = self.limits(self.sizes.least)
        values = np.clip(0.0, lower, upper)
        levels = self._own.column
        values[:, levels] = np.nan_to_num((lower + upper)[:, levels] / 2, posinf=0.0, neginf=0.0)
        return Staged(values, self.sizes.least), Staged(-water_value / self._own.value.dense(), np.zeros(0))

    def resized(self, values: Staged, sizes: Array) -> Staged:
        """Each store's operation, scaled with its size. Inflows and links then upset its equations."""
        ratio = np.divide(sizes, values.border, out=np.zeros(len(sizes)), where=values.border > 0)
        scaled = values.stages * np.append(ratio, 1)[self.size_of]
        return Staged(scaled.clip(*self.group.lp.columns.limits(sizes)), sizes)

    def operate(self, near: Staged, duals: Staged, pull: Pull, last: int) -> tuple[Staged, Staged]:
        """The best values at the sizes of `near`, and their duals. A cyclic store keeps its `last` level."""
        lp = self.group.lp
        lower, upper = self.limits(near.border)
        if pull.is_ceiling:
            feeds = self.group.feeds
            ends = pull.centre[:, feeds].clip(max=0), pull.centre[:, feeds].clip(min=0)
            lower[:, feeds], upper[:, feeds] = np.clip(ends, lower[:, feeds], upper[:, feeds])
        own = self._own.value.dense()
        decay = -lp.rolled(self._onward.value.dense(), 1) / own
        cost = lp.columns.cost.dense() - pull.paid
        levels = self._own.column
        taps = self._taps.column
        of_levels = (values[:, levels] for values in (cost, lower, upper, near.stages))
        of_vessels = [decay, lp.row_lower.dense() / own, *of_levels, -duals.stages * own]
        by_column = cost - pull.curvature * pull.centre, pull.curvature, lower, upper, near.stages
        of_taps = [-self._taps.value.dense() / own[:, self._taps.row], *(a[:, taps] for a in by_column)]
        values = np.clip(0.0, lower, upper)
        water_values = np.empty(own.shape)
        for horizon in lp.horizons:
            found = best_operation(
                [a[horizon] for a in of_vessels], [a[horizon] for a in of_taps], self._first, last
            )
            values[horizon, levels], water_values[horizon], values[horizon, taps] = found
        return Staged(values, near.border), Staged(-water_values / own, duals.border)

    def holds(self, values: Staged) -> bool:
        """Whether all equations hold."""
        stages = values.stages
        carried = self.group.lp.rolled(self._onward.value.dense() * stages[:, self._onward.column], 1)
        levels = self._own.value.dense() * stages[:, self._own.column]
        tapped = np.add.reduceat(self._taps.value.dense() * stages[:, self._taps.column], self._first[:-1], 1)
        missed = np.abs(carried + levels + tapped - self.group.lp.row_lower.dense())
        return bool((missed <= _TOLERANCE + 1e-7 * np.abs(levels).max(axis=0)).all())

    def rents(self, reduced_costs: Array) -> Array:
        """What a unit of each size earns from the columns' reduced costs."""
        columns = self.group.lp.columns
        earned = -least_at_prices(reduced_costs, columns.lower_share.dense(), columns.upper_share.dense())
        count = len(self.sizes.cost)
        return np.bincount(np.where(columns.size < 0, count, columns.size), earned.sum(axis=0), count + 1)[
            :-1
        ]

    def without_costless_rents(self, duals: Staged, paid: Array) -> Staged:
        """Water values at which a link that costs nothing earns nothing, or the bound would be lost."""
        lp = self.group.lp
        taps = self._taps.chosen(np.flatnonzero(self._has_costless_size[self._taps.column]))
        reduced = (lp.reduced_costs(duals) - paid)[:, taps.column]
        moves = (reduced - _MARGIN).clip(max=0) / taps.value.dense()
        stages = duals.stages.copy()
        np.add.at(stages.T, taps.row, moves.T)
        return duals._replace(stages=stages)

    def lagrangian(self, duals: Staged, paid: Array) -> tuple[float, Array]:
        """The least cost at sizes of 0 that these duals prove, and the rents. `paid` is as in a pull."""
        lp = self.group.lp
        reduced = lp.reduced_costs(duals) - paid
        # A tap without limits sets its store's water value, or the bound would be lost.
        taps = self._taps.chosen(np.flatnonzero(self._is_free[self._taps.column]))
        duals = duals._replace(stages=duals.stages.copy())
        duals.stages[:, taps.row] += reduced[:, taps.column] / taps.value.dense()
        reduced = lp.reduced_costs(duals) - paid if len(taps.row) else reduced
        value = least_at_prices(reduced, *self.limits(0 * self.sizes.cost)).sum()
        return float(value + (duals.stages * lp.row_lower.dense()).sum()), self.rents(reduced)
