"""What the interior point method does to each column, for a range of blocks.

Columns stay strictly within their limits, so their slacks need no memory. The functions without `Blocks` also
serve the border's columns, as numpy arrays.
"""

from __future__ import annotations

from typing import NamedTuple

from ..._common.arrays import Array
from ..._machine.compiled import inlined, inner, kernel
from .form import COST, LOWER, LOWER_SHARE, SIZE, UPPER, UPPER_SHARE, Blocks
from .lanes import Lanes, add_to, at, filled, if_positive, maximum, minimum, put

_INFINITE = 1e19
_WIDEST = (
    1000  # reaches; a reservoir starts half full, but a limit that stands for infinity is not met halfway
)
_ROUNDING = 1e-16


class Point(NamedTuple):
    """A primal-dual point or a Newton direction. Each is block × column or unknown × lane."""

    x: Array
    lower_dual: Array
    upper_dual: Array
    unknowns: Array


class Damping(NamedTuple):
    """The curvature that is added to every column, and that of a free one at a value of `power`."""

    least: float
    free: float
    power: float


class Aim(NamedTuple):
    """The products of slack and dual that a direction is to reach, given the direction before it."""

    goal: float = 0.0
    curvature: float = 0.0  # the share of Mehrotra's correction
    centring: float = 0.0  # 1 for Gondzio's, which keeps the earlier aim but for the outliers of a trial step
    primal_step: float = 0.0
    dual_step: float = 0.0


class Step(NamedTuple):
    primal: float
    dual: float
    kept_slack: float  # the share at which a slack stops that the step would use up
    kept_dual: float
    local_rows: int


@inlined
def fetch(table: Array, place: int, offset: int) -> Lanes:
    return at(table, place + offset if place >= 0 else ~place)


@inlined
def _side(slack: Lanes, room: Lanes, x: Lanes) -> tuple[Lanes, Lanes]:
    """The slack and its inverse. Both are 0 where the limit is infinite, or the column fixed."""
    exists = minimum(room, _INFINITE - slack)
    slack = maximum(slack, _ROUNDING * abs(x) + 1e-100)
    return if_positive(exists, slack, 0.0), if_positive(exists, 1 / slack, 0.0)


@inlined
def sides(x: Lanes, lower: Lanes, upper: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    below, over_below = _side(x - lower, upper - lower, x)
    above, over_above = _side(upper - x, upper - lower, x)
    return below, over_below, above, over_above


@inlined
def damping_of(x: Lanes, over_slacks: Lanes, damping: Damping) -> Lanes:
    """A free column is as soft as one that is far from its limits."""
    return damping.least + if_positive(over_slacks, 0.0, damping.free / (damping.power**2 + x * x))


@inlined
def centre(lower: Lanes, upper: Lanes, reach: float) -> Lanes:
    """The value nearest to 0 that is `reach` away from its limits, or midway between two finite ones."""
    margin = if_positive(_INFINITE - (upper - lower), minimum((upper - lower) / 2, _WIDEST * reach), reach)
    return minimum(maximum(lower + margin, 0.0), upper - margin)


@inlined
def pull(slack: Lanes, inverse: Lanes, dual: Lanes, of_slack: Lanes, of_dual: Lanes, aim: Aim) -> Lanes:
    """The product to aim at, over the slack."""
    trial = (slack + aim.primal_step * of_slack) * (dual + aim.dual_step * of_dual)
    outlier = maximum(minimum(maximum(trial, 0.1 * aim.goal), 10 * aim.goal) - trial, -10 * aim.goal)
    centred = slack * (dual + of_dual) + dual * of_slack + outlier
    return inverse * (centred if aim.centring else aim.goal - aim.curvature * of_slack * of_dual)


@inlined
def least_cost(reduced: Lanes, lower: Lanes, upper: Lanes) -> tuple[Lanes, Lanes]:
    """The least of reduced × value within the limits, and the reduced cost that meets an infinite one."""
    limit = if_positive(reduced, lower, upper)
    is_finite = _INFINITE - abs(limit)
    return reduced * if_positive(is_finite, limit, 0.0), if_positive(is_finite, 0.0, abs(reduced))


@inlined
def limits_of(blocks: Blocks, block: int, j: int, unknowns: Array) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The lower and upper limit at the present size, and their shares of it."""
    table = blocks.table
    places = blocks.columns
    offset = block * blocks.stride
    live = at(blocks.live, block)
    lower = if_positive(live, fetch(table, places[j, LOWER], offset), 0.0)
    upper = if_positive(live, fetch(table, places[j, UPPER], offset), 0.0)
    if places[j, SIZE] < 0:
        return lower, upper, filled(0.0), filled(0.0)
    size = at(unknowns, places[j, SIZE])
    low = fetch(table, places[j, LOWER_SHARE], offset)
    high = fetch(table, places[j, UPPER_SHARE], offset)
    return lower + low * size, upper + high * size, low, high


@inlined
def _paid(blocks: Blocks, block: int, j: int, unknowns: Array) -> Lanes:
    total = filled(0.0)
    entries = blocks.entries
    for entry in range(blocks.start[j], blocks.start[j + 1]):
        total += fetch(blocks.table, entries[entry, 1], block * blocks.stride) * at(
            unknowns, entries[entry, 0]
        )
    return total


@inlined
def _size_of(blocks: Blocks, j: int, unknowns: Array) -> Lanes:
    return at(unknowns, blocks.columns[j, SIZE]) if blocks.columns[j, SIZE] >= 0 else filled(0.0)


@inlined
def _subtract_column(blocks: Blocks, block: int, j: int, x: Lanes, charge: Lanes, out: Array) -> None:
    """Take a column off the residuals of its rows, and `charge` its size."""
    entries = blocks.entries
    for entry in range(blocks.start[j], blocks.start[j + 1]):
        add_to(out, entries[entry, 0], -x * fetch(blocks.table, entries[entry, 1], block * blocks.stride))
    if blocks.columns[j, SIZE] >= 0:
        add_to(out, blocks.columns[j, SIZE], charge)


@inner
def _subtract_border(blocks: Blocks, block: int, unknowns: Array, out: Array) -> None:
    entries = blocks.entries
    for entry in range(blocks.start[-1], len(entries)):
        value = fetch(blocks.table, entries[entry, 1], block * blocks.stride)
        add_to(out, entries[entry, 0], -value * at(unknowns, entries[entry, 2]))
        add_to(out, entries[entry, 2], -value * at(unknowns, entries[entry, 0]))


@inner
def _largest_residual(tolerance: Array, residual: Array) -> Lanes:
    largest = filled(0.0)
    for row in range(len(tolerance)):
        largest = maximum(largest, abs(at(residual, row)) * tolerance[row])
    return largest


@kernel
def start(first: int, end: int, blocks: Blocks, point: Point, reach: float, product: float) -> None:
    for block in range(first, end):
        x = point.x[block]
        lower_dual = point.lower_dual[block]
        upper_dual = point.upper_dual[block]
        for j in range(len(x)):
            lower, upper, _, _ = limits_of(blocks, block, j, point.unknowns[block])
            value = centre(lower, upper, reach)
            _, over_below, _, over_above = sides(value, lower, upper)
            cost = fetch(blocks.table, blocks.columns[j, COST], block * blocks.stride)
            put(x, j, value)
            put(lower_dual, j, if_positive(over_below, maximum(cost, 0.0) + product * over_below, 0.0))
            put(upper_dual, j, if_positive(over_above, maximum(-cost, 0.0) + product * over_above, 0.0))


@kernel
def advance(
    first: int, end: int, blocks: Blocks, point: Point, direction: Point, step: Step, most: Array
) -> None:
    """`most` limits the dual step of each stage's own rows and columns. Links and sizes take the whole."""
    primal, _, kept_slack, kept, local_rows = step
    count = point.x.shape[1]
    for block in range(first, end):
        dual = minimum(at(most, block), step.dual)
        unknowns = point.unknowns[block]
        moves = direction.unknowns[block]
        for j in range(count):
            place = block * count + j
            lower, upper, low, high = limits_of(blocks, block, j, unknowns)
            x = at(point.x, place)
            growth = step.dual * _size_of(blocks, j, moves)
            width = upper - lower
            below, _, above, _ = sides(x, lower, upper)
            lower = lower + low * growth
            upper = upper + high * growth
            share = kept_slack * if_positive(width - (upper - lower), (upper - lower) / width, 1.0)
            x = minimum(
                maximum(x + primal * at(direction.x, place), lower + share * below), upper - share * above
            )
            put(point.x, place, x)
            for duals, changes in (
                (point.lower_dual, direction.lower_dual),
                (point.upper_dual, direction.upper_dual),
            ):
                put(
                    duals,
                    place,
                    maximum(at(duals, place) + dual * at(changes, place), kept * at(duals, place)),
                )
        for row in range(len(unknowns)):
            add_to(unknowns, row, (dual if row < local_rows else filled(step.dual)) * at(moves, row))


@kernel
def measure(
    first: int,
    end: int,
    blocks: Blocks,
    point: Point,
    costing: float,
    residual: Array,
    unpriced: Array,
    sums: Array,
) -> None:
    """The residuals, and by block the `sums` that `iteration.Measures` names.

    `unpriced` gets what the Lagrangian charges each size. Costs count `costing` times in the Lagrangian.
    """
    for block in range(first, end):
        unknowns = point.unknowns[block]
        out = residual[block]
        charges = unpriced[block]
        offset = block * blocks.stride
        x = point.x[block]
        lower_dual = point.lower_dual[block]
        upper_dual = point.upper_dual[block]
        objective = products = count = lagrangian = doubt = worst = filled(0.0)
        for row in range(len(out)):
            is_row = row < len(blocks.target)
            target = (
                at(blocks.live, block) * fetch(blocks.table, blocks.target[row], offset)
                if is_row
                else filled(0.0)
            )
            lagrangian += target * at(unknowns, row)
            put(out, row, target)
            put(charges, row, 0.0)
        _subtract_border(blocks, block, unknowns, out)
        _subtract_border(blocks, block, unknowns, charges)
        for j in range(len(x)):
            lower, upper, low, high = limits_of(blocks, block, j, unknowns)
            value = at(x, j)
            cost = fetch(blocks.table, blocks.columns[j, COST], offset)
            below, _, above, _ = sides(value, lower, upper)
            objective += cost * value
            products += below * at(lower_dual, j) + above * at(upper_dual, j)
            count += if_positive(below, 1.0, 0.0) + if_positive(above, 1.0, 0.0)
            reduced = costing * cost - _paid(blocks, block, j, unknowns)
            size = _size_of(blocks, j, unknowns)
            least, unmet = least_cost(reduced, lower - low * size, upper - high * size)
            lagrangian = lagrangian + least
            doubt = doubt + unmet * abs(value)
            worst = maximum(worst, unmet)
            if blocks.columns[j, SIZE] >= 0:
                add_to(charges, blocks.columns[j, SIZE], reduced * if_positive(reduced, low, high))
            _subtract_column(blocks, block, j, value, low * at(lower_dual, j) - high * at(upper_dual, j), out)
        for place, total in enumerate((objective, products, count, lagrangian, doubt, worst)):
            put(sums[block], place, total)
        put(sums[block], 6, _largest_residual(blocks.tolerance, out))
        put(sums[block], 7, 0.0)
        for row in range(len(blocks.tolerance)):
            add_to(sums[block], 7, abs(at(out, row)))


@kernel
def set_out(
    first: int,
    end: int,
    blocks: Blocks,
    point: Point,
    damping: Damping,
    aim: Aim,
    old: Point,
    new: Point,
    residual: Array,
    left: Array,
) -> None:
    """The `new` direction while all unknowns stay, and what is `left` of the residuals after it."""
    for block in range(first, end):
        unknowns = point.unknowns[block]
        out = left[block]
        for row in range(len(out)):
            put(out, row, at(residual[block], row))
            put(new.unknowns[block], row, 0.0)
        count = point.x.shape[1]
        for j in range(count):
            place = block * count + j
            lower, upper, low, high = limits_of(blocks, block, j, unknowns)
            x = at(point.x, place)
            lower_dual = at(point.lower_dual, place)
            upper_dual = at(point.upper_dual, place)
            below, over_below, above, over_above = sides(x, lower, upper)
            up = down = filled(0.0)
            if aim.goal:
                move = at(old.x, place)
                growth = _size_of(blocks, j, old.unknowns[block])
                up = pull(below, over_below, lower_dual, move - low * growth, at(old.lower_dual, place), aim)
                down = pull(
                    above, over_above, upper_dual, high * growth - move, at(old.upper_dual, place), aim
                )
            reduced = fetch(blocks.table, blocks.columns[j, COST], block * blocks.stride)
            reduced -= _paid(blocks, block, j, unknowns)
            stiff_below = lower_dual * over_below
            stiff_above = upper_dual * over_above
            stiffness = stiff_below + stiff_above + damping_of(x, over_below + over_above, damping)
            move = if_positive(upper - lower, (up - down - reduced) / stiffness, 0.0)
            of_lower = up - lower_dual - stiff_below * move
            of_upper = down - upper_dual + stiff_above * move
            put(new.x, place, move)
            put(new.lower_dual, place, of_lower)
            put(new.upper_dual, place, of_upper)
            _subtract_column(blocks, block, j, move, low * of_lower - high * of_upper, out)


@kernel
def follow(
    first: int,
    end: int,
    blocks: Blocks,
    point: Point,
    damping: Damping,
    change: Array,
    new: Point,
    left: Array,
    sums: Array,
) -> None:
    """Let the `new` direction follow a `change` of the unknowns. `iteration.Reach` names the `sums`."""
    for block in range(first, end):
        out = left[block]
        changes = change[block]
        moves = new.unknowns[block]
        for row in range(len(out)):
            add_to(moves, row, at(changes, row))
        _subtract_border(blocks, block, changes, out)
        primal = dual = by_slack = by_dual = by_both = filled(0.0)
        count = point.x.shape[1]
        for j in range(count):
            place = block * count + j
            lower, upper, low, high = limits_of(blocks, block, j, point.unknowns[block])
            x = at(point.x, place)
            lower_dual = at(point.lower_dual, place)
            upper_dual = at(point.upper_dual, place)
            below, over_below, above, over_above = sides(x, lower, upper)
            stiff_below = lower_dual * over_below
            stiff_above = upper_dual * over_above
            damped = damping_of(x, over_below + over_above, damping)
            softness = if_positive(upper - lower, 1 / (stiff_below + stiff_above + damped), 0.0)
            paid = _paid(blocks, block, j, changes)
            growth = _size_of(blocks, j, changes)
            # Written so that nothing cancels where the column is at a limit.
            of_lower = -stiff_below * softness * (paid + growth * (stiff_above * (high - low) - damped * low))
            of_upper = stiff_above * softness * (paid - growth * (stiff_below * (high - low) + damped * high))
            move = softness * (paid + growth * (stiff_below * low + stiff_above * high))
            _subtract_column(blocks, block, j, move, low * of_lower - high * of_upper, out)

            move = move + at(new.x, place)
            growth = _size_of(blocks, j, moves)
            of_lower = of_lower + at(new.lower_dual, place)
            of_upper = of_upper + at(new.upper_dual, place)
            put(new.x, place, move)
            put(new.lower_dual, place, of_lower)
            put(new.upper_dual, place, of_upper)
            of_below = move - low * growth
            of_above = high * growth - move
            primal = maximum(primal, maximum(-of_below * over_below, -of_above * over_above))
            dual = maximum(
                dual, maximum(-of_lower / (lower_dual + 1e-100), -of_upper / (upper_dual + 1e-100))
            )
            by_slack += of_below * lower_dual + of_above * upper_dual
            by_dual += below * of_lower + above * of_upper
            by_both += of_below * of_lower + of_above * of_upper
        for place, total in enumerate((by_slack, by_dual, by_both, primal, dual)):
            put(sums[block], place, total)
        put(sums[block], 5, _largest_residual(blocks.tolerance, out))
