"""The pattern of one stage's normal equations, worked out once for all stages and iterations."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._common.arrays import ABSENT, Array
from .form import SIZE, Form, filled_pattern

TILE = 32  # columns of the interface that go through the local factor together


class Pattern(NamedTuple):
    """The lower triangle over a stage's unknowns, by column. The local rows have room for their factor."""

    local: int
    first_reached: int  # the local rows before it are of no concern to the interface
    width: int
    start: Array  # of each column, whose first entry is the diagonal
    split: Array  # where the interface's rows begin in each column
    row: Array
    row_start: Array  # the same entries by row, but only those of local columns, and without the diagonal
    by_row: Array  # entry × its position and its column
    products: Array  # the position of each pair of entries in a column of the LP
    coupling: Array  # by entry of the LP: where its row meets its size, or its column of the border
    touched: Array  # the unknowns of the interface that meet a local row
    tile_start: Array
    tile_rows: Array  # the local rows that each tile of those reaches
    chain: Array  # pair × a linking row, and one of the next stage that it meets


def _pairs(start: Array) -> tuple[Array, Array]:
    """Each entry with itself and the earlier ones of its column."""
    first = np.repeat(start[:-1], np.diff(start))
    counts = np.arange(start[-1]) - first + 1
    later = np.repeat(np.arange(start[-1]), counts)
    return later, first[later] + np.arange(len(later)) - (np.cumsum(counts) - counts)[later]


def _tile_rows(first_rows: list[Array], parent: list[int]) -> tuple[Array, Array]:
    found = []
    for rows in first_rows:
        reached = set[int]()
        for row in rows.tolist():
            while row >= 0 and row not in reached:
                reached.add(row)
                row = parent[row]
        found.append(sorted(reached))
    return np.cumsum([0, *map(len, found)]), np.array([row for rows in found for row in rows], dtype=int)


def pattern_of(form: Form) -> Pattern:
    blocks = form.blocks
    local = form.local
    count = form.unknowns
    width = form.width
    unknown = blocks.entries[:, 0].astype(np.int64)
    later, earlier = _pairs(blocks.start)
    sizes = np.repeat(blocks.columns[:, SIZE], np.diff(blocks.start))
    partner = np.append(sizes, blocks.entries[len(sizes) :, 2])

    def key(first: Array, second: Array) -> Array:
        return np.minimum(first, second) * count + np.maximum(first, second)

    products = key(unknown[later], unknown[earlier])
    coupling = key(unknown, partner)
    column, row = np.divmod(np.unique(products), count)
    inner = row < local
    below = filled_pattern(sparse.csc_array((inner[inner], (row[inner], column[inner])), (local, local)))
    fill = np.array([j * count + i for j, rows in enumerate(below) for i in rows], dtype=np.int64)
    keys = np.unique(np.concatenate([products, coupling[partner >= 0], fill, np.arange(count) * (count + 1)]))
    column, row = np.divmod(keys, count)

    by_row = np.flatnonzero((column < local) & (row > column))
    by_row = by_row[np.argsort(row[by_row], kind="stable")]
    row_start = np.searchsorted(row[by_row], np.arange(count + 1))
    touched = local + np.flatnonzero(np.diff(row_start)[local:])
    bounds = np.append(row_start[touched[::TILE]], len(by_row))
    first_rows = np.split(column[by_row], bounds)[1:-1]
    meets = np.zeros((count - local,) * 2, dtype=bool)
    meets[column[column >= local] - local, row[column >= local] - local] = True
    meets[np.ix_(touched - local, touched - local)] = True
    arrays = (
        np.searchsorted(column, np.arange(count + 1)),
        np.searchsorted(keys, np.arange(count) * count + np.maximum(local, np.arange(count) + 1)),
        row,
        row_start,
        np.column_stack([by_row, column[by_row]]),
        np.searchsorted(keys, products),
        np.searchsorted(keys, coupling),
        touched,
        *_tile_rows(first_rows, [rows[0] if rows else ABSENT for rows in below]),
        np.argwhere(meets[:width, width : 2 * width]),
    )
    # Unsigned indices spare the kernels a test for negative ones.
    return Pattern._make(
        [local, form.first_reached, width, *(np.ascontiguousarray(a, np.uint32) for a in arrays)]
    )
