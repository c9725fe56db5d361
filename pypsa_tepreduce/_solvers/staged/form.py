"""A staged LP as the kernels read it: equations only, eight stages to a block, in elimination order.

A stage's *unknowns* are the duals of its local rows, of its linking rows and of those of the next stage, then
the border's columns, and the duals of its rows. All but the first kind are its *interface*.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from ..._common.arrays import ABSENT, Array
from ..._common.series import Series
from ..program import Builder
from . import lanes
from .lanes import LANES
from .lp import Columns, Entries, Staged, StagedLp

COST, LOWER, UPPER, LOWER_SHARE, UPPER_SHARE, SIZE = range(6)


class Blocks(NamedTuple):
    """Data are given by their place in `table`: ~p for a constant, else p + block × `stride`."""

    table: Array
    stride: int
    live: Array  # by block: 1 in the lanes that hold a stage
    columns: Array  # column × the five places, and the unknown that is its size
    start: Array  # of each column's entries; those of the border's columns follow
    entries: Array  # entry × its unknown, its place, and for one of the border the unknown of its column
    target: Array  # by row
    tolerance: Array  # by local row: the inverse of its largest entry


def _with_slacks(lp: StagedLp) -> tuple[StagedLp, Series]:
    """The LP with a slack column for each range, and its right-hand sides."""
    width = Series.combined(lambda low, high: (low != high) * 1.0, lp.row_lower, lp.row_upper).largest()
    ranged = np.flatnonzero(width)
    count = lp.stages
    ends = lp.row_lower.chosen(ranged), lp.row_upper.chosen(ranged)
    none = Series.constant(np.zeros(len(ranged)), count)
    place = lp.shape.column + np.arange(len(ranged))
    entries = Entries(ranged, place, ranged < 0, Series.constant(-np.ones(len(ranged)), count))
    target = Series.combined(
        lambda low, w: np.where(w, 0.0, low), lp.row_lower, Series.constant(width, count)
    )

    border = lp.border
    builder = Builder(lp.border)
    is_ranged = border.row_lower != border.row_upper
    rows = np.where(is_ranged, np.arange(len(is_ranged)), ABSENT)
    builder.add(rows, builder.columns("slack", rows, border.row_lower, border.row_upper), -1)
    ends_of_border = np.where(is_ranged, 0.0, border.row_lower)
    border = replace(builder.build(), row_lower=ends_of_border, row_upper=ends_of_border)
    columns = Columns.joined([lp.columns, Columns.plain(none, *ends)])
    return replace(lp.with_entries(entries), columns=columns, border=border), target


def _elimination_order(row: Array, column: Array, count: int, feeds_interface: Array) -> tuple[Array, int]:
    """Minimum degree, but those rows come last that the interface reaches. Also returns the first of them."""
    if not count:
        return np.zeros(0, dtype=int), 0
    pattern = sparse.csr_array((np.ones(len(row)), (row, column)), (count, column.max(initial=0) + 1))
    graph = sparse.csc_array(pattern @ pattern.T)
    dominant = sparse.csc_array(graph + sparse.diags_array(graph.sum(axis=0) + 1))
    order = np.argsort(linalg.splu(dominant, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).perm_c)
    is_reached = feeds_interface[order]
    for place, below in enumerate(filled_pattern(sparse.csc_array(graph[order][:, order]))):
        if len(below) and is_reached[place]:
            is_reached[below[0]] = True
    return order[np.argsort(is_reached, kind="stable")], int((~is_reached).sum())


def filled_pattern(graph: sparse.csc_array) -> list[list[int]]:
    """The Cholesky factor's pattern: each column's rows below the diagonal."""
    rows = [set(part.tolist()) for part in np.split(graph.indices, graph.indptr[1:-1])][: graph.shape[0]]
    found = []
    for column, own in enumerate(rows):
        found.append(below := sorted(row for row in own if row > column))
        if below:
            rows[below[0]].update(below)
    return found


class Form:
    def __init__(self, lp: StagedLp) -> None:
        self._shape = lp.shape
        lp, target = _with_slacks(lp)
        self.stages = lp.stages
        self.border = lp.border
        self.block_count = -(-lp.stages // LANES)
        entries = lp.entries.chosen(np.flatnonzero(lp.entries.value.largest()))
        shape = lp.shape
        entries = entries.chosen(
            np.argsort(np.where(entries.column < 0, shape.column, entries.column), kind="stable")
        )
        self._links = np.unique(entries.row[entries.onward])
        self._order_rows(entries, lp)
        self.width = len(self._links)
        self.local = len(self._locals)
        self.first_size = self.local + 2 * self.width
        self.unknowns = self.first_size + shape.border_column + shape.border_row

        rows = np.append(self._locals, self._links)
        whole = self.unknowns - 1 - np.arange(shape.border_row)
        unknown = np.append(np.argsort(rows), whole)[entries.row] + self.width * entries.onward
        largest = np.zeros(self.unknowns)
        np.maximum.at(largest, unknown, entries.value.largest())
        self.tolerance = 1 / np.where(largest > 0, largest, 1)
        size = np.where(lp.columns.size < 0, ABSENT, self.first_size + lp.columns.size)
        table, stride, (*of_columns, values, targets) = self._table([*lp.columns[:5], entries.value, target])
        live = lanes.zeros(self.block_count)
        live.ravel()[: self.stages] = 1
        own = entries.column[entries.column >= 0]
        self.blocks = Blocks(
            table,
            stride,
            live,
            np.column_stack([*of_columns, size]).astype(np.int32),
            np.searchsorted(own, np.arange(shape.column + 1)).astype(np.int32),
            np.column_stack([unknown, values, self.first_size + ~entries.column]).astype(np.int32),
            targets[rows].astype(np.int32),
            self.tolerance[: self.local],
        )

    def _order_rows(self, entries: Entries, lp: StagedLp) -> None:
        local = np.setdiff1d(np.arange(lp.shape.row), self._links)
        is_local = np.isin(entries.row, local)
        is_own = entries.column >= 0
        outward = np.union1d(entries.column[~is_local], np.flatnonzero(lp.columns.size >= 0))
        feeding = np.isin(local, entries.row[~is_own | np.isin(entries.column, outward)])
        pattern = np.searchsorted(local, entries.row[is_local & is_own]), entries.column[is_local & is_own]
        order, self.first_reached = _elimination_order(*pattern, len(local), feeding)
        self._locals = local[order]

    def _table(self, series: list) -> tuple[Array, int, list[Array]]:
        constants = np.unique(np.concatenate([part.base for part in series]))
        stride = sum(len(part.columns) for part in series)
        places = []
        table = lanes.zeros(len(constants) + self.block_count * stride)
        table[: len(constants)] = constants[:, None]
        first = 0
        varying = table[len(constants) :].reshape(self.block_count, stride, LANES)
        for part in series:
            self.scatter(part.values, varying[:, first : first + len(part.columns)])
            places.append(~np.searchsorted(constants, part.base))
            places[-1][part.columns] = len(constants) + first + np.arange(len(part.columns))
            first += len(part.columns)
        return table, stride, places

    def scatter(self, values: Array, out: Array) -> None:
        """Move values from stage × any to block × any × lane."""
        full = self.stages // LANES
        out[:full] = values[: full * LANES].reshape(full, LANES, values.shape[1]).transpose(0, 2, 1)
        if full < self.block_count:
            out[full, :, : self.stages % LANES] = values[full * LANES :].T

    def gathered(self, values: Array) -> Array:
        return values.transpose(0, 2, 1).reshape(len(values) * LANES, values.shape[1])[: self.stages]

    def spread(self, links: Array, border: Array, out: Array) -> None:
        """Give each stage its copy of the interface."""
        self.scatter(np.hstack([links, np.roll(links, -1, axis=0)]), out[:, self.local : self.first_size])
        np.multiply(border[:, None], self.blocks.live[:, None], out=out[:, self.first_size :])

    def folded(self, unknowns: Array) -> tuple[Array, Array]:
        """What all stages add to the linking rows, and to the border."""
        own, onward = np.hsplit(self.gathered(unknowns[:, self.local : self.first_size]), 2)
        return own + np.roll(onward, 1, axis=0), unknowns[:, self.first_size :].sum(axis=0).sum(axis=1)

    def border_of(self, unknowns: Array) -> tuple[Array, Array]:
        """The values of its columns, and the duals of its rows."""
        columns, rows = np.split(unknowns[0, self.first_size :, 0].copy(), [len(self.border.cost)])
        return columns, rows

    def values(self, columns: Array, sizes: Array) -> Staged:
        return Staged(self.gathered(columns[:, : self._shape.column]), sizes[: self._shape.border_column])

    def duals(self, unknowns: Array) -> Staged:
        own = self.gathered(unknowns[:, np.argsort(np.append(self._locals, self._links))])
        return Staged(own, self.border_of(unknowns)[1])
