"""What the interior point method does to each column, for a range of stages."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._machine.compiled import inner, kernel
from .lp import BlockMatrix


class Iterate(NamedTuple):
    """A primal-dual point or a Newton direction. A column's value is its lower limit plus `below`."""

    below: Array
    above: Array  # the room up to its upper limit; a direction has none
    lower_dual: Array
    upper_dual: Array


@kernel
def subtract_product(first: int, end: int, matrix: BlockMatrix, x: Array, out: Array) -> None:
    """Take matrix × x off `out`."""
    for stage in range(first, end):
        own = out[matrix.row_start[stage] : matrix.row_start[stage + 1]]
        column = matrix.column_start[stage]
        for k in range(matrix.block_columns[stage]):
            entries = matrix.dense[matrix.block_start[stage] + k * len(own) :]
            value = x[column + k]
            for i in range(len(own)):
                own[i] -= value * entries[i]
    for j in range(matrix.column_start[first], matrix.column_start[end]):
        for entry in range(matrix.start[j], matrix.start[j + 1]):
            out[np.uint32(matrix.row[entry])] -= x[j] * matrix.value[np.uint32(entry)]


@kernel
def pay(first: int, end: int, matrix: BlockMatrix, duals: Array, out: Array) -> None:
    """matrixᵀ × duals."""
    for j in range(matrix.column_start[first], matrix.column_start[end]):
        total = 0.0
        for entry in range(matrix.start[j], matrix.start[j + 1]):
            total += duals[np.uint32(matrix.row[entry])] * matrix.value[np.uint32(entry)]
        out[j] = total
    for stage in range(first, end):
        own = duals[matrix.row_start[stage] : matrix.row_start[stage + 1]]
        column = matrix.column_start[stage]
        for k in range(matrix.block_columns[stage]):
            entries = matrix.dense[matrix.block_start[stage] + k * len(own) :]
            total = 0.0
            for i in range(len(own)):
                total += own[i] * entries[i]
            out[column + k] += total


@kernel
def measure(
    point: Iterate, cost: Array, reduced: Array, damping: float, softness: Array
) -> tuple[float, ...]:
    """Returns the objective, the columns' part of the Lagrangian, and the sum of slacks times duals."""
    objective = lagrangian = products = 0.0
    for j in range(len(cost)):
        below = point.below[j]
        above = point.above[j]
        objective += cost[j] * below
        lagrangian += min(reduced[j], 0.0) * (below + above)
        products += below * point.lower_dual[j] + above * point.upper_dual[j]
        softness[j] = 1 / (point.lower_dual[j] / below + point.upper_dual[j] / above + damping)
    return objective, lagrangian, products


@kernel
def set_out(
    point: Iterate, reduced: Array, softness: Array, goal: float, curvature: float, direction: Iterate
) -> None:
    """The direction while the rows' duals stay. Its duals hold the products to aim at, over the slacks.

    `curvature` is the share of Mehrotra's correction, for which `direction` brings the predictor.
    """
    for j in range(len(reduced)):
        move = curvature * direction.below[j]
        up = (goal - move * direction.lower_dual[j]) / point.below[j]
        down = (goal + move * direction.upper_dual[j]) / point.above[j]
        direction.lower_dual[j] = up
        direction.upper_dual[j] = down
        direction.below[j] = softness[j] * (up - down - reduced[j])


@kernel
def follow(
    first: int,
    end: int,
    starts: Array,
    point: Iterate,
    paid: Array,
    softness: Array,
    new: Iterate,
    speeds: Array,
) -> None:
    """Complete the direction. `speeds` gets the inverses of each stage's longest primal and dual step."""
    for stage in range(first, end):
        primal = dual = 0.0
        for j in range(np.uint64(starts[stage]), np.uint64(starts[stage + 1])):
            move = new.below[j] + softness[j] * paid[j]
            down = move / point.below[j]
            up = move / point.above[j]
            of_lower = new.lower_dual[j] - point.lower_dual[j] * (1 + down)
            of_upper = new.upper_dual[j] - point.upper_dual[j] * (1 - up)
            new.below[j] = move
            new.lower_dual[j] = of_lower
            new.upper_dual[j] = of_upper
            primal = max(primal, max(-down, up))
            dual = max(dual, max(-of_lower / point.lower_dual[j], -of_upper / point.upper_dual[j]))
        speeds[stage, 0] = primal
        speeds[stage, 1] = dual


@inner
def _moved(
    point: Iterate, direction: Iterate, j: int, primal: float, dual: float, kept: float
) -> tuple[float, ...]:
    """A column that the step would take to a limit stops at the share `kept` of its way there."""
    below = point.below[j]
    above = point.above[j]
    move = min(max(primal * direction.below[j], (kept - 1) * below), (1 - kept) * above)
    lower_dual = max(point.lower_dual[j] + dual * direction.lower_dual[j], kept * point.lower_dual[j])
    upper_dual = max(point.upper_dual[j] + dual * direction.upper_dual[j], kept * point.upper_dual[j])
    return below + move, above - move, lower_dual, upper_dual


@kernel
def products_after(point: Iterate, direction: Iterate, primal: float, dual: float) -> float:
    total = 0.0
    for j in range(len(point.below)):
        below, above, lower_dual, upper_dual = _moved(point, direction, j, primal, dual, 0.0)
        total += below * lower_dual + above * upper_dual
    return total


@kernel
def advance(point: Iterate, direction: Iterate, primal: float, dual: float, kept: float) -> None:
    for j in range(len(point.below)):
        below, above, lower_dual, upper_dual = _moved(point, direction, j, primal, dual, kept)
        point.below[j] = below
        point.above[j] = above
        point.lower_dual[j] = lower_dual
        point.upper_dual[j] = upper_dual
