"""The same LP on coarser time: the rows of neighbouring stages are added up.

That is a surrogate relaxation. Whatever is feasible keeps the sums, so the optimum is a lower bound, and its
duals, repeated for each stage, prove that bound for the real horizon.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._common.arrays import Array
from ..._common.series import Series
from .lp import Columns, Entries, Staged, StagedLp


def _times(matrix: sparse.csr_array, series: Series) -> Series:
    sums = matrix.sum(axis=1)
    if np.allclose(sums, 1, rtol=1e-12, atol=0):
        return series._replace(values=matrix @ series.values)
    values = sums[:, None] * np.where(sums[:, None] > 0, series.base, 0)
    values[:, series.columns] = matrix @ series.values
    return Series.of_dense(values)


class Coarsening:
    """Columns that play the same part in all stages of a step are merged into their weighted mean."""

    def __init__(self, lp: StagedLp, factor: int, weight: Array) -> None:
        stages = np.arange(lp.stages)
        entries = lp.entries
        self._step, self._turn = np.divmod(stages + -lp.stages % factor, factor)  # the first may be short
        weight = np.maximum(weight, 1e-6 * weight.max())
        self._share = weight / np.bincount(self._step, weight)[self._step]
        self._mean = self._matrix(self._share)
        self._sum = self._matrix(np.ones(lp.stages))
        self._is_local = ~np.isin(np.arange(lp.shape.row), entries.row[entries.onward])
        is_local = (entries.row >= 0) & self._is_local[entries.row.clip(min=0)]
        is_steady = np.where(is_local, self._is_level(entries.value), self._follows_weight(entries.value))
        self._is_merged = self._follows_weight(lp.columns.cost)
        self._is_merged[entries.column[(entries.column >= 0) & (entries.onward | ~is_steady)]] = False
        merged = np.flatnonzero(self._is_merged)
        apart = np.flatnonzero(~self._is_merged)
        is_apart = np.isin(entries.column, apart)

        def columns(chosen: Array, of_cost: sparse.csr_array, of_limits: sparse.csr_array) -> Columns:
            limits = (_times(of_limits, series.chosen(chosen)) for series in lp.columns[1:5])
            return Columns._make(
                [_times(of_cost, lp.columns.cost.chosen(chosen)), *limits, lp.columns.size[chosen]]
            )

        def part(chosen: Array, matrix: sparse.csr_array, slots: Array, first: int, is_last: bool) -> Entries:
            row, column, onward, value = entries.chosen(np.flatnonzero(chosen))
            column = np.where(column < 0, column, first + np.searchsorted(slots, column))
            return Entries(row, column, onward & is_last, _times(matrix, value))

        kinds = (is_local, self._mean), (~is_local, self._sum)
        all_columns = [columns(merged, self._sum, self._mean)]
        all_entries = [part(kind & ~is_apart, matrix, merged, 0, True) for kind, matrix in kinds]
        for turn in range(factor):
            own = self._turn == turn
            first = len(merged) + turn * len(apart)
            taking = self._matrix(1.0 * own)
            all_columns.append(columns(apart, taking, taking))
            for kind, matrix in ((is_local, self._matrix(self._share * own)), (~is_local, taking)):
                all_entries.append(part(kind & is_apart, matrix, apart, first, turn == factor - 1))
        lower, upper = (self._rows(end) for end in (lp.row_lower, lp.row_upper))
        every = Columns.joined(all_columns)
        entries = Entries.joined(all_entries).summed()
        entries = entries.chosen(np.flatnonzero(entries.value.largest()))
        # A store's levels within a step cancel out of the sum.
        self._kept = np.union1d(entries.column[entries.column >= 0], np.flatnonzero(every.cost.largest()))
        self._count = len(every.size)
        slots = np.where(entries.column < 0, entries.column, np.searchsorted(self._kept, entries.column))
        self.lp = StagedLp(every.chosen(self._kept), lower, upper, entries._replace(column=slots), lp.border)

    def _matrix(self, factors: Array) -> sparse.csr_array:
        used = np.flatnonzero(factors)
        return sparse.csr_array((factors[used], (self._step[used], used)), (self._step[-1] + 1, len(factors)))

    def _rows(self, end: Series) -> Series:
        local = np.flatnonzero(self._is_local)
        linking = np.flatnonzero(~self._is_local)
        parts = _times(self._mean, end.chosen(local)), _times(self._sum, end.chosen(linking))
        return Series.joined(parts).chosen(np.argsort(np.append(local, linking)))

    def _is_level(self, series: Series) -> Array:
        found = np.ones(len(series.base), dtype=bool)
        means = (self._mean @ series.values)[self._step]
        found[series.columns] = np.isclose(series.values, means, 1e-12, 0).all(axis=0)
        return found

    def _follows_weight(self, series: Series) -> Array:
        found = (series.base == 0) | np.allclose(
            self._share * np.bincount(self._step)[self._step], 1, 1e-12, 0
        )
        scaled = series._replace(values=series.values / self._share[:, None])
        found[series.columns] = self._is_level(scaled)[series.columns]
        return found

    def restored(self, values: Staged, duals: Staged) -> tuple[Staged, Staged]:
        """The solution for each real stage. The values keep neither its limits nor its rows."""
        merged = np.flatnonzero(self._is_merged)
        apart = np.flatnonzero(~self._is_merged)
        fine = np.empty((len(self._step), len(self._is_merged)))
        steps = np.zeros((self.lp.stages, self._count))
        steps[:, self._kept] = values.stages
        fine[:, merged] = steps[self._step, : len(merged)]
        slots = len(merged) + self._turn[:, None] * len(apart) + np.arange(len(apart))
        fine[:, apart] = steps[self._step[:, None], slots]
        prices = duals.stages[self._step]
        prices[:, self._is_local] *= self._share[:, None]
        return Staged(fine, values.border), Staged(prices, duals.border)
