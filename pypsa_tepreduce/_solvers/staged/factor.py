"""Kernels that factor and solve the normal equations on one segment of the horizon.

Each stage's local rows are eliminated by a sparse LDLᵀ factor. What is left is block tridiagonal with a dense
border, and a front eliminates that stage by stage. The linking rows of a segment's first stage, its
separator, join the border, so segments are independent.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._machine.compiled import inner, kernel
from .barrier import Damping, Point, damping_of, fetch, limits_of, sides
from .blas import Blas, cholesky, eliminate_rows
from .form import SIZE, Blocks
from .lanes import LANES, add_to, at, filled, if_positive, put
from .pattern import TILE, Pattern

_NEGLIGIBLE = 1e-100  # fill dies away along time, and denormal numbers are slow


class Factor(NamedTuple):
    values: Array  # block × position × lane: L with D⁻¹ on its diagonal, and the interface's own entries
    inverses: Array  # by stage: the inverse Cholesky factor of its linking rows, packed by row
    chains: Array  # by stage: the values of `Pattern.chain`


class Scratch(NamedTuple):
    """`front` runs over a stage's linking rows, the separator, those of the next stage and the border."""

    front: Array
    square: Array
    lanes: Array  # by unknown
    tile: Array  # (local row + 1) × TILE
    blas: Blas


@inner
def _assemble(
    blocks: Blocks, pattern: Pattern, block: int, point: Point, damping: Damping, values: Array
) -> None:
    for position in range(len(values)):
        put(values, position, 0.0)
    table = blocks.table
    entries = blocks.entries
    offset = block * blocks.stride
    pair = 0
    count = point.x.shape[1]
    for j in range(count):
        place = block * count + j
        size = blocks.columns[j, SIZE]
        lower, upper, low, high = limits_of(blocks, block, j, point.unknowns[block])
        x = at(point.x, place)
        _, over_below, _, over_above = sides(x, lower, upper)
        below = at(point.lower_dual, place) * over_below
        above = at(point.upper_dual, place) * over_above
        damped = damping_of(x, over_below + over_above, damping)
        softness = if_positive(upper - lower, 1 / (below + above + damped), 0.0)
        share = softness * (below * low + above * high)  # how the column follows its size
        if size >= 0:
            stiffness = below * above * (high - low) * (high - low) + damped * (
                below * low * low + above * high * high
            )
            add_to(values, pattern.start[size], -softness * stiffness)
        for entry in range(blocks.start[j], blocks.start[j + 1]):
            value = fetch(table, entries[entry, 1], offset)
            if size >= 0:
                add_to(values, pattern.coupling[entry], share * value)
            for other in range(blocks.start[j], entry + 1):
                add_to(
                    values, pattern.products[pair], softness * value * fetch(table, entries[other, 1], offset)
                )
                pair += 1
    for entry in range(blocks.start[-1], len(entries)):
        add_to(values, pattern.coupling[entry], fetch(table, entries[entry, 1], offset))


@inner
def _factor_locals(pattern: Pattern, values: Array, work: Array, inflation: float, least: float) -> None:
    start = pattern.start
    split = pattern.split
    row = pattern.row
    by_row = pattern.by_row
    for j in range(pattern.local, pattern.local + 2 * pattern.width):
        add_to(values, start[j], inflation * at(values, start[j]) + least)
    for j in range(pattern.local):
        for position in range(start[j], split[j]):
            put(work, row[position], at(values, position))
        original = at(work, j) + least
        for entry in range(pattern.row_start[j], pattern.row_start[j + 1]):
            first = by_row[entry, 0]
            k = by_row[entry, 1]
            multiplier = -at(values, first) / at(values, start[k])
            for position in range(first, split[k]):
                add_to(work, row[position], multiplier * at(values, position))
        pivot = at(work, j) + inflation * original + least  # all but gone if the row depends on others
        inverse = 1 / if_positive(pivot - inflation / 10 * original, pivot, original)
        put(values, start[j], inverse)
        for position in range(start[j] + 1, split[j]):
            put(values, position, inverse * at(work, row[position]))


@inner
def _combine(
    tile: Array, into: int, values: Array, lane: int, positions: Array, rows: Array, first: int
) -> None:
    """Take values × rows off the tile's row `into`. The values follow on from `first`, if that is given."""
    a = at(tile, 4 * into)
    b = at(tile, 4 * into + 1)
    c = at(tile, 4 * into + 2)
    d = at(tile, 4 * into + 3)
    for k in range(len(rows)):
        value = values[positions[k] if first < 0 else np.uint32(first + k), lane]
        place = 4 * rows[k]
        a = a - value * at(tile, place)
        b = b - value * at(tile, place + 1)
        c = c - value * at(tile, place + 2)
        d = d - value * at(tile, place + 3)
    put(tile, 4 * into, a)
    put(tile, 4 * into + 1, b)
    put(tile, 4 * into + 2, c)
    put(tile, 4 * into + 3, d)


@inner
def _add_stage(
    pattern: Pattern, values: Array, lane: int, is_separator: bool, front: Array, tile: Array
) -> None:
    """Add one stage's Schur complement on its interface to the upper triangle of the front."""
    start = pattern.start
    split = pattern.split
    row = pattern.row
    by_row = pattern.by_row
    row_start = pattern.row_start
    local = pattern.local
    width = pattern.width
    touched = pattern.touched
    unmoved = local if is_separator else local + width  # the unknowns from here on come after the separator

    def place(unknown: int) -> int:
        return np.uint32(unknown - local + width * (unknown >= unmoved))  # type: ignore[return-value]

    for j in range(local, len(split)):
        for position in range(start[j], start[j + 1]):
            front[place(j), place(row[position])] += values[position, lane]
    for number in range(len(pattern.tile_start) - 1):
        columns = touched[number * TILE : (number + 1) * TILE]
        for part in range(4 * pattern.first_reached, 4 * local):
            put(tile, part, 0.0)
        for k in range(len(columns)):
            for entry in range(row_start[columns[k]], row_start[columns[k] + 1]):
                tile[by_row[entry, 1], k] = values[by_row[entry, 0], lane]
        for j in pattern.tile_rows[pattern.tile_start[number] : pattern.tile_start[number + 1]]:
            for part in range(4):
                solved = at(tile, 4 * j + part)
                for position in range(start[j] + 1, split[j]):
                    add_to(tile, 4 * row[position] + part, -values[np.uint32(position), lane] * solved)
                put(tile, 4 * j + part, values[start[j], lane] * solved)
        for j in range(local - 1, pattern.first_reached - 1, -1):
            _combine(tile, j, values, lane, row, row[start[j] + 1 : split[j]], start[j] + 1)
        for unknown in touched[: (number + 1) * TILE]:
            entries = by_row[row_start[unknown] : row_start[unknown + 1]]
            out = front[place(unknown)]
            for part in range(4):
                put(tile, 4 * local + part, 0.0)
            _combine(tile, local, values, lane, entries[:, 0], entries[:, 1], -1)
            for k in range(len(columns)):
                if columns[k] >= unknown:
                    out[place(columns[k])] += tile[local, k]


@inner
def _eliminate_links(pattern: Pattern, scratch: Scratch, inverse: Array, chain: Array) -> None:
    front = scratch.front
    square = scratch.square
    width = pattern.width
    for pair in range(len(chain)):
        chain[pair] = front[pattern.chain[pair, 0], 2 * width + pattern.chain[pair, 1]]
    cholesky(scratch.blas, front, square)
    for j in range(width):
        for i in range(j + 1):
            inverse[j * (j + 1) // 2 + i] = square[i, j]
    eliminate_rows(scratch.blas, square, front)


@inner
def _move_front(front: Array, width: int) -> None:
    """The next stage's linking rows become the first ones."""
    for i in range(width):
        own = front[i]
        onward = front[2 * width + i]
        for j in range(width):
            fill = front[width + j, 2 * width + i]
            own[j] = onward[2 * width + j]
            own[width + j] = fill * (abs(fill) > _NEGLIGIBLE)
            own[2 * width + j] = 0.0
        border = own[3 * width :]
        source = onward[3 * width :]
        for j in range(len(border)):
            border[j] = source[j] * (abs(source[j]) > _NEGLIGIBLE)
        onward[2 * width :] = 0
    front[width : 2 * width, 2 * width : 3 * width] = 0


@kernel
def factor_blocks(
    first: int,
    end: int,
    separator: int,
    stages: int,
    blocks: Blocks,
    pattern: Pattern,
    point: Point,
    damping: Damping,
    regularisation: tuple[float, float],
    factor: Factor,
    scratch: Scratch,
) -> None:
    """Carry the front through some blocks of the segment that begins at the stage `separator`."""
    for block in range(first, end):
        values = factor.values[block]
        _assemble(blocks, pattern, block, point, damping, values)
        _factor_locals(pattern, values, scratch.lanes, regularisation[0], regularisation[1])
        for stage in range(block * LANES, min((block + 1) * LANES, stages)):
            if stage > separator:
                _move_front(scratch.front, pattern.width)
            _add_stage(pattern, values, stage % LANES, stage == separator, scratch.front, scratch.tile)
            if stage > separator and pattern.width:
                _eliminate_links(pattern, scratch, factor.inverses[stage], factor.chains[stage])


@inner
def _forward(pattern: Pattern, values: Array, vector: Array, first: int, end: int) -> None:
    start = pattern.start
    split = pattern.split
    row = pattern.row
    for j in range(first, end):
        solved = at(vector, j)
        for position in range(start[j] + 1, split[j]):
            add_to(vector, row[position], -solved * at(values, position))
        put(vector, j, solved * at(values, start[j]))


@inner
def _backward(pattern: Pattern, values: Array, vector: Array, first: int, end: int) -> None:
    start = pattern.start
    split = pattern.split
    row = pattern.row
    for j in range(end - 1, first - 1, -1):
        solved = at(vector, j)
        for position in range(start[j] + 1, split[j]):
            solved -= at(values, position) * at(vector, row[position])
        put(vector, j, solved)


@kernel
def solve_locals(
    first: int,
    end: int,
    pattern: Pattern,
    factors: Array,
    right: Array,
    solution: Array,
    condensed: Array,
    is_first: bool,
    is_last: bool,
) -> None:
    """Fit the local rows of `solution` to its interface.

    `condensed` keeps the right side of the reached rows between calls, and gets what the stage takes off
    that of its interface. The other rows are only visited in the first and the last call.
    """
    start = pattern.start
    split = pattern.split
    row = pattern.row
    local = pattern.local
    reached = pattern.first_reached
    count = len(pattern.split)
    for block in range(first, end):
        values = factors[block]
        vector = solution[block]
        kept = condensed[block]
        if is_first:
            for j in range(local):
                put(vector, j, at(right[block], j))
            _forward(pattern, values, vector, 0, reached)
            for j in range(reached, local):
                put(kept, j, at(vector, j))
        for j in range(reached, local):
            total = at(kept, j)
            for position in range(split[j], start[j + 1]):
                total -= at(values, position) * at(vector, row[position])
            put(vector, j, total)
        _forward(pattern, values, vector, reached, local)
        _backward(pattern, values, vector, 0 if is_last else reached, local)
        if is_last:
            continue
        for j in range(local, count):
            put(kept, j, -at(values, start[j]) * at(vector, j))
        for j in range(reached, count):
            own = at(vector, j)
            total = filled(0.0)
            for position in range(split[j], start[j + 1]):
                add_to(kept, row[position], -own * at(values, position))
                total -= at(values, position) * at(vector, row[position])
            if j >= local:
                add_to(kept, j, total)


@inner
def _times_inverse(inverse: Array, vector: Array, out: Array) -> None:
    out[:] = 0
    for j in range(len(out)):
        line = inverse[j * (j + 1) // 2 :][: j + 1]
        total = 0.0
        for i in range(len(line)):
            total += line[i] * vector[i]
        for i in range(len(line)):
            out[i] += total * line[i]


@kernel
def solve_links(separator: int, end: int, chain: Array, factor: Factor, right: Array, out: Array) -> None:
    """The block tridiagonal system of the stages between two separators. It overwrites `right`."""
    for stage in range(separator + 1, end - 1):
        _times_inverse(factor.inverses[stage], right[stage], out[stage])
        for pair in range(len(chain)):
            right[stage + 1, chain[pair, 1]] -= factor.chains[stage, pair] * out[stage, chain[pair, 0]]
    for stage in range(end - 1, separator, -1):
        for pair in range(len(chain) if stage < end - 1 else 0):
            right[stage, chain[pair, 0]] -= factor.chains[stage, pair] * out[stage + 1, chain[pair, 1]]
        _times_inverse(factor.inverses[stage], right[stage], out[stage])
