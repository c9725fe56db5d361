"""Rewrites an LP that runs along time so that its normal equations are a band with a border."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._arrays import Array
from .program import Program

_MOST_LOCAL_ENTRIES = 12  # a column with more, if they lie far apart, is a capacity


def _reach(matrix: sparse.csr_array, position: Array) -> tuple[Array, Array]:
    """The lowest and highest position among each row's entries. Negative positions do not count."""
    entries, low, high = matrix.tocoo(), np.full(matrix.shape[0], np.inf), np.full(matrix.shape[0], -np.inf)
    known = position[entries.col] >= 0
    np.minimum.at(low, entries.row[known], position[entries.col[known]].astype(float))
    np.maximum.at(high, entries.row[known], position[entries.col[known]].astype(float))
    return low, high


def _stages(matrix: sparse.csr_array, seeds: Array) -> tuple[Array, Array]:
    """The stage of each row, -1 for those of the whole horizon, and the columns that span it.

    A row joins the stage of the nearest seed.
    """
    (height, width), stages = matrix.shape, len(seeds)
    stage = np.full(height, -1)
    stage[seeds[seeds >= 0]] = np.nonzero(seeds >= 0)[0]
    # A flow lies on many cycles, but unlike a capacity it enters a balance.
    is_wide = (np.bincount(matrix.indices, minlength=width) > min(stages // 4, _MOST_LOCAL_ENTRIES)) & (
        np.bincount(matrix[stage >= 0].indices, minlength=width) == 0
    )
    low, high = _reach(matrix.T.tocsr(), stage)
    first, last = _reach(matrix, np.where(np.isfinite(low), low, -1))
    is_local = ~(last - first > 1)
    entries = matrix.tocoo()
    kept = is_local[entries.row] & ~is_wide[entries.col]
    graph = sparse.csr_array(
        (np.ones(kept.sum()), (entries.row[kept], height + entries.col[kept])), shape=(height + width,) * 2
    )
    nearest = csgraph.dijkstra(
        graph, directed=False, indices=seeds[seeds >= 0], min_only=True, return_predecessors=True
    )[2][:height]
    stage = np.where(nearest >= 0, stage[nearest.clip(min=0)], -1)
    low, high = _reach(matrix.T.tocsr(), stage)
    return stage, is_wide | (high - low > 1)


class BandForm:
    """min cost·x subject to equations·x = target and limits·x ≥ least.

    The first `local` columns each touch neighbouring stages only, and no limit holds two of them. The first
    `banded` equations are in the order of time.
    """

    def __init__(self, program: Program, seeds: Array) -> None:
        """`seeds` holds some rows of each stage, stage × any, and is negative where there are fewer."""
        self._program, self._free = program, np.flatnonzero(program.lower != program.upper)
        self._fixed = np.where(program.lower == program.upper, program.lower, 0.0)
        matrix, settled = program.matrix[:, self._free].tocsr(), program.matrix @ self._fixed
        lower, upper = program.row_lower - settled, program.row_upper - settled
        stage, is_border = _stages(matrix, seeds)

        is_limit = (lower != upper) & ((matrix != 0) @ (~is_border).astype(int) <= 1)
        rows = np.flatnonzero(~is_limit)
        low, high = _reach(matrix.T.tocsr(), stage)
        is_carried = abs(matrix[rows]) @ ((high > low) & ~is_border) > 0
        rows = rows[np.lexsort((is_carried, np.where(stage[rows] < 0, len(seeds), stage[rows])))]
        ranged = np.flatnonzero((lower != upper)[rows])
        slacks = -sparse.eye_array(len(rows), format="csc")[:, ranged]
        equations = sparse.hstack([matrix[rows], slacks], format="csc")
        target = np.where(lower == upper, lower, 0.0)[rows]
        cost = np.append(program.cost[self._free], np.zeros(len(ranged)))
        is_border = np.append(is_border, stage[rows[ranged]] < 0)

        self._limited = np.flatnonzero(is_limit)
        bounded = matrix[self._limited]
        bounded.resize((len(self._limited), len(cost)))
        bounded = sparse.vstack([bounded, sparse.eye_array(len(cost))], format="csr")
        low = np.concatenate([lower[is_limit], program.lower[self._free], lower[rows[ranged]]])
        high = np.concatenate([upper[is_limit], program.upper[self._free], upper[rows[ranged]]])
        sides = sparse.eye_array(len(low), format="csr")
        self._sides = sparse.vstack([sides[np.isfinite(low)], -sides[np.isfinite(high)]], format="csr")
        limits = (self._sides @ bounded).tocsc()
        self.least = np.concatenate([low[np.isfinite(low)], -high[np.isfinite(high)]])

        self._rows, self._equations, self._target = rows, equations, target
        self._pair_rows(equations, (np.diff(limits.indptr) == 0) & ~is_border, stage[rows])
        self._shift = np.zeros(len(rows))
        self._shift[self._spent] = cost[self._substituted] / self._pivots
        kept = np.setdiff1d(np.arange(len(cost)), self._substituted)
        self._columns = kept[np.argsort(is_border[kept], kind="stable")]
        self.local = int((~is_border[kept]).sum())
        self.banded = int((stage[rows] >= 0).sum()) - len(self._spent)
        self.cost = (cost - equations.T @ self._shift)[self._columns]
        self.constant = float(program.cost @ self._fixed + target @ self._shift)
        self.equations = (self._merge @ equations[:, self._columns]).tocsr()
        self.target = self._merge @ target
        self.limits = limits[:, self._columns].tocsr()

    def _pair_rows(self, equations: sparse.csc_array, is_unbounded: Array, stage: Array) -> None:
        """An unbounded column in two equations, as a store's output is, lets one stand for both."""
        columns = np.flatnonzero(is_unbounded & (np.diff(equations.indptr) == 2))
        pairs = equations[:, columns]
        rows, values = pairs.indices.reshape(-1, 2), pairs.data.reshape(-1, 2)
        is_apart = (np.bincount(rows.ravel(), minlength=len(stage))[rows] == 1).all(axis=1)
        chosen = is_apart & (stage[rows[:, 0]] == stage[rows[:, 1]]) & (stage[rows[:, 0]] >= 0)
        rows, values = rows[chosen, ::-1], values[chosen, ::-1]  # the later one keeps its place
        self._substituted, self._spent, self._pivots = columns[chosen], rows[:, 1], values[:, 1]
        added = sparse.csr_array((-values[:, 0] / values[:, 1], tuple(rows.T)), shape=(len(stage),) * 2)
        merged = (sparse.eye_array(len(stage)) + added).tocsr()
        self._merge = merged[np.setdiff1d(np.arange(len(stage)), self._spent)]

    @property
    def bandwidth(self) -> int:
        low, high = _reach(self.equations[: self.banded, : self.local].T.tocsr(), np.arange(self.banded))
        return int((high - low).max(initial=1))

    def restore(self, x: Array, equation_duals: Array, limit_duals: Array) -> tuple[Array, Array]:
        """The program's own values and duals."""
        full = np.zeros(self._equations.shape[1])
        full[self._columns] = x
        full[self._substituted] = (self._target - self._equations @ full)[self._spent] / self._pivots
        values, duals = self._fixed.copy(), np.zeros(len(self._program.row_lower))
        values[self._free] = full[: len(self._free)]
        duals[self._rows] = self._merge.T @ equation_duals + self._shift
        duals[self._limited] = (self._sides.T @ limit_duals)[: len(self._limited)]
        return values, duals
