"""The LP of assets with a memory, in which a level has limits only where they may bind.

A level without limits is a free column in the equations of two neighbouring states. Adding those up removes
it, so all states from one check to the next share a single equation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._common.arrays import ABSENT, Array
from .._solvers.staged.lp import Staged
from .assets import AssetGroup

_SLOW_STATES = 48  # a store that fills in fewer states meets its limits so often that all levels are checked
_CHECKS_PER_FILLING = 8
_LONGEST_STRETCH = 168  # states; a standing loss compounds along it
_TOLERANCE = 1e-4  # MWh


class AssetLp(NamedTuple):
    """Its rows are equations. A feed's column is what it brings to its node."""

    cost: Array
    lower: Array
    upper: Array
    guess: Array
    stage: Array
    matrix: sparse.csc_array
    target: Array
    guessed_duals: Array
    feeds: Array  # column, state × feed; absent where it is fixed
    fixed_cost: float


class Levels:
    """The columns of a group that only carry energy from one state's equation into the next."""

    def __init__(self, group: AssetGroup, most_power: float) -> None:
        self.group = group
        self.most = most_power
        lp = group.lp
        entries = lp.entries
        count = np.bincount(entries.column, minlength=lp.shape.column)
        onward = np.flatnonzero(entries.onward)
        by_column = np.lexsort((entries.onward, entries.column))
        own = by_column[np.searchsorted(entries.column[by_column], entries.column[onward])]
        column = entries.column[onward]
        row = entries.row[onward]
        is_level = (count[column] == 2) & (entries.row[own] == row) & (own != onward)
        is_level &= np.isin(row, row[np.bincount(row, minlength=lp.shape.row)[row] == 1])
        is_level &= (lp.columns.cost.largest()[column] == 0) & ~np.isin(column, group.feeds)
        is_level &= (lp.row_lower.chosen(row).dense() == lp.row_upper.chosen(row).dense()).all(axis=0)
        spacing = self._spacing(column, row)
        slow = np.flatnonzero(is_level & (spacing > 1))
        self.columns = column[slow]
        self.rows = row[slow]
        self.own = entries.value.chosen(own[slow])
        self.onward = entries.value.chosen(onward[slow])
        self._first_spacing = spacing[slow]
        targets = lp.row_lower.dense()
        is_equation = targets == lp.row_upper.dense()
        # The most that an initial level and inflows bring to one store.
        self.given_energy = np.abs(targets).sum(axis=0, where=is_equation).max(initial=0.0)

    def _spacing(self, columns: Array, rows: Array) -> Array:
        lp = self.group.lp
        entries = lp.entries
        reach = np.maximum(lp.columns.lower.largest(), lp.columns.upper.largest())
        flow = entries.value.largest() * reach[entries.column].clip(max=self.most)
        is_feed = np.isin(entries.column, self.group.feeds) & (entries.row >= 0)
        fastest = np.zeros(lp.shape.row)
        np.maximum.at(fastest, entries.row[is_feed], flow[is_feed])
        filling = reach[columns] / fastest[rows].clip(min=1e-9)
        spacing = np.minimum(filling / _CHECKS_PER_FILLING, _LONGEST_STRETCH)
        return np.where(filling > _SLOW_STATES, 2 ** np.floor(np.log2(spacing.clip(min=1))), 1).astype(int)

    def first_checks(self) -> Array:
        """State × level. A level that no equation can stand in for is always checked."""
        states = np.arange(self.group.lp.stages)
        checks = (states[:, None] + 1) % self._first_spacing == 0
        checks[-1] = True
        return checks | (self.own.dense() == 0) | (self.onward.dense() == 0)

    def breaches(self, values: Staged) -> Array:
        """Whether it is beyond its limits, state × level."""
        columns = self.group.lp.columns
        lower, upper = (end.chosen(self.columns).dense() for end in (columns.lower, columns.upper))
        levels = values.stages[:, self.columns]
        return np.maximum(lower - levels, levels - upper) > _TOLERANCE


class CheckedLevels:
    """Leads from a group's LP to that with fewer checks, and back."""

    def __init__(self, levels: Levels, checks: Array, near: Staged, is_free: Array) -> None:
        """In a state that is not free, all but the slow levels keep their `near` values."""
        self._near = near.stages
        self._is_free = is_free
        self._levels = levels
        self._checks = checks
        lp = levels.group.lp
        begins = np.ones((lp.stages, lp.shape.row), dtype=bool)
        begins[1:, levels.rows] = checks[:-1]
        self._begins = begins
        self._row = (np.cumsum(begins.T) - 1).reshape(begins.shape[::-1]).T
        self._factor = np.ones(begins.shape)
        ratio = np.ones(checks.shape)
        np.divide(-levels.own.dense(), levels.onward.dense(), out=ratio, where=~checks)
        factor = np.ones(checks.shape)
        for state in range(1, lp.stages if (ratio != 1).any() else 0):
            factor[state] = np.where(checks[state - 1], 1.0, factor[state - 1] * ratio[state - 1])
        self._factor[:, levels.rows] = factor
        self._map_columns()

    def _pooled_slots(self) -> tuple[Array, Array]:
        """The slots that cost nothing and enter only a level's equation, as spillage does.

        Also their rows.
        """
        group = self._levels.group
        entries = group.lp.entries
        is_alone = np.bincount(entries.column)[entries.column] == 1
        is_free = group.lp.columns.cost.largest()[entries.column] == 0
        is_steady = ~np.isin(np.arange(len(is_alone)), entries.value.columns) & ~entries.onward
        is_pooled = is_alone & is_free & is_steady & np.isin(entries.row, self._levels.rows)
        is_pooled &= ~np.isin(entries.column, group.feeds)
        return entries.column[is_pooled], entries.row[is_pooled]

    def _map_columns(self) -> None:
        """A value is its `_offset` plus `_share` × that of its `_column`."""
        levels = self._levels
        group = levels.group
        lower, upper = group.lp.columns.limits(np.zeros(0))
        most = np.full(lower.shape[1], levels.most * len(lower) + levels.given_energy)
        most[group.feeds] = levels.most
        lower = lower.clip(min=np.minimum(-most, upper))
        upper = upper.clip(max=np.maximum(most, lower))
        is_held = ~self._is_free[:, None] & ~np.isin(np.arange(lower.shape[1]), levels.columns)
        lower, upper = (np.where(is_held, self._near, end) for end in (lower, upper))
        is_used = lower < upper
        is_used[:, levels.columns] &= self._checks
        self._offset = np.where(lower == upper, lower, 0.0)
        self._offset[:, levels.columns] *= self._checks
        self._share = np.ones(lower.shape)
        self._share[:, group.feeds] = 1 / group.sign
        is_new = is_used.copy()
        pooled, rows = self._pooled_slots()
        for slot, row in zip(pooled, rows, strict=True):
            width = upper[:, slot] - lower[:, slot]
            stretch = self._row[:, row] - self._row[0, row]
            total = np.bincount(stretch, width)[stretch]
            self._offset[:, slot] = lower[:, slot]
            self._share[:, slot] = width / np.where(total > 0, total, 1)
            is_new[:, slot] = self._begins[:, row] & (total > 0)
        numbers = (np.cumsum(is_new.T) - 1).reshape(is_new.shape[::-1]).T
        self._column = np.where(is_used, numbers, ABSENT).astype(np.int32)
        self._stage = np.nonzero(is_new.T)[1]
        self._is_used = is_used
        ends = [self._reduced(end) for end in (lower, upper)]
        self._lower = np.minimum(*ends)
        self._upper = np.maximum(*ends)

    def _summed(self, values: Array) -> Array:
        return np.bincount(self._column[self._is_used], values[self._is_used], len(self._stage))

    def _reduced(self, values: Array) -> Array:
        return self._summed(values - self._offset) / self._summed(self._share)

    def _fixed_part(self, values: Array) -> Array:
        """What these values add to each row of each state."""
        lp = self._levels.group.lp
        entries = lp.entries.chosen(np.flatnonzero(lp.entries.row >= 0))
        terms = values[:, entries.column] * entries.value.dense()
        terms[:, entries.onward] = np.roll(terms[:, entries.onward], 1, axis=0)
        return terms @ sparse.eye_array(lp.shape.row, format="csr")[entries.row]

    def lp(self, duals: Staged) -> AssetLp:
        """The LP of the checked levels, with a guess from these and the near solution."""
        group = self._levels.group
        lp = group.lp
        entries = lp.entries
        height = self._row.max(initial=ABSENT) + 1
        row = Staged(self._row, height + np.arange(lp.shape.border_row)).of(entries.row).astype(np.int32)
        factor = Staged(self._factor, np.ones(lp.shape.border_row)).of(entries.row)
        for by_entry in (row, factor):
            by_entry[:, entries.onward] = np.roll(by_entry[:, entries.onward], -1, axis=0)
        value = factor * entries.value.dense()
        column = self._column[:, entries.column]
        shape = height + lp.shape.border_row, len(self._stage)
        fixed = np.bincount(row.ravel(), (value * self._offset[:, entries.column]).ravel(), shape[0])
        value *= self._share[:, entries.column]
        present = (column >= 0) & (value != 0)
        matrix = sparse.csc_array((value[present], (row[present], column[present])), shape)

        def by_row(of_states: Array, of_border: Array) -> Array:
            return np.append(np.bincount(self._row.ravel(), of_states.ravel(), height), of_border)

        least = by_row(self._factor * lp.row_lower.dense(), lp.border.row_lower) - fixed
        most = by_row(self._factor * lp.row_upper.dense(), lp.border.row_upper) - fixed
        guess = self._reduced(self._near)
        cost = lp.columns.cost.dense()
        states = np.broadcast_to(np.arange(lp.stages)[:, None], self._row.shape)
        lowest, highest = _reach(matrix, self._lower, self._upper)
        # A row that cannot bind must have a dual of exactly 0, as the bound multiplies that by its limit.
        is_idle = (least < lowest + _TOLERANCE) & (most > highest - _TOLERANCE)
        self._kept = kept = ~is_idle
        least = np.maximum(least, np.minimum(lowest, most))
        most = np.minimum(most, np.maximum(highest, least))
        return _with_slacks(
            AssetLp(
                cost=self._summed(cost * self._share),
                lower=self._lower,
                upper=self._upper,
                guess=guess,
                stage=self._stage,
                matrix=matrix[kept] if is_idle.any() else matrix,
                target=least[kept],
                guessed_duals=by_row(duals.stages * self._begins, duals.border)[kept],
                feeds=self._column[:, group.feeds],
                fixed_cost=float((cost * self._offset).sum()),
            ),
            most[kept],
            by_row(states * self._begins, np.zeros(lp.shape.border_row)).astype(int)[kept],
        )

    def restored(self, values: Array, duals: Array) -> tuple[Staged, Staged]:
        """The assets' values, from a solution of `lp`.

        A level that was not checked follows from its equations.
        """
        levels = self._levels
        lp = levels.group.lp
        found = self._offset + self._share * np.append(values, 0.0)[self._column]
        missing = (self._factor * (lp.row_lower.dense() - self._fixed_part(found)))[:, levels.rows]
        so_far = np.cumsum(missing, axis=0)
        states = np.arange(lp.stages)[:, None]
        first = np.maximum.accumulate(states * self._begins[:, levels.rows], axis=0)
        so_far -= np.take_along_axis(so_far - missing, first, axis=0)
        unchecked = np.zeros(so_far.shape)
        np.divide(
            so_far, self._factor[:, levels.rows] * levels.own.dense(), out=unchecked, where=~self._checks
        )
        found[:, levels.columns] += unchecked
        of_all_rows = np.zeros(len(self._kept))
        of_all_rows[self._kept] = duals
        of_stages = self._factor * of_all_rows[self._row]
        of_border = of_all_rows[len(of_all_rows) - lp.shape.border_row :]
        signed = Staged(
            _signed(of_stages, lp.row_lower.dense(), lp.row_upper.dense()),
            _signed(of_border, lp.border.row_lower, lp.border.row_upper),
        )
        return Staged(found, np.zeros(0)), signed


def _signed(duals: Array, lower: Array, upper: Array) -> Array:
    """A slack has two ends where its row may have one. A dual on the other would prove no finite bound."""
    priced_end = np.where(duals > 0, lower, upper)
    return np.where(np.isinf(priced_end), 0.0, duals)


def _reach(matrix: sparse.csc_array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """The least and the most that each row can be, with its columns within their limits."""
    rising = matrix.maximum(0)
    falling = matrix - rising
    return rising @ lower + falling @ upper, rising @ upper + falling @ lower


def _with_slacks(lp: AssetLp, most: Array, row_stage: Array) -> AssetLp:
    """Turn the rows that may lie between `lp.target` and `most` into equations."""
    least = lp.target
    ranged = np.flatnonzero(least < most)
    slacks = -sparse.eye_array(len(least), format="csc")[:, ranged]
    return lp._replace(
        cost=np.append(lp.cost, np.zeros(len(ranged))),
        lower=np.append(lp.lower, least[ranged]),
        upper=np.append(lp.upper, most[ranged]),
        guess=np.append(lp.guess, (lp.matrix @ lp.guess)[ranged]),
        stage=np.append(lp.stage, row_stage[ranged]),
        matrix=sparse.hstack([lp.matrix, slacks], format="csc"),
        target=np.where(least < most, 0.0, least),
    )
