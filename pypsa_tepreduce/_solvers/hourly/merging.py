"""Kernels that boil one dispatched hour down to a few rows and columns.

A unit that is marginal, or has been, keeps a column of its own. The others can only leave the limit at which
they are. They are ranked by what that costs, and merged into groups that grow with the rank, whose members
all move by the same share of their range. Any solution of the groups is therefore one of the units.
"""

from __future__ import annotations

from typing import NamedTuple

from ..._common.arrays import Array
from ..._machine.compiled import inner, kernel
from .dense_basis import Vectors, add_vector

RAISING, LOWERING, NEUTRAL, MARGINAL, IDLE = range(5)  # what a unit can do to the power in the grid
_GROWTH = 0.3  # a group has this share of as many units as rank before it
_COST_RATIO = 3.0  # a unit that costs this much more to move than the first of a group begins a new one


class Units(NamedTuple):
    """The units of one hour."""

    ranking: Array  # by kind, and then by `distance`
    kind: Array
    distance: Array  # the size of the reduced cost
    cost: Array
    below: Array  # how far each can go down
    above: Array


class Groups(NamedTuple):
    """A column's value is the sum of its members' moves. The arrays have room to spare."""

    cost: Array
    lower: Array
    upper: Array
    entries: Array  # column × row


@inner
def _add_effect(ports: Vectors, factors: Array, rows: Array, unit: int, amount: float, out: Array) -> None:
    own = factors[ports.node[unit]]
    for i in range(len(out)):
        out[i] += amount * ports.factor[unit] * own[rows[i]]
    for entry in range(ports.start[unit], ports.start[unit + 1]):
        further = factors[ports.more_node[entry]]
        for i in range(len(out)):
            out[i] += amount * ports.more_factor[entry] * further[rows[i]]


@kernel
def feed(ports: Vectors, values: Array, nodal: Array) -> None:
    for unit in range(len(values)):
        add_vector(ports, unit, values[unit], nodal)


@kernel
def merge_units(
    ports: Vectors, factors: Array, rows: Array, units: Units, least_distance: float, groups: Groups
) -> int:
    """Returns the number of groups. `factors` is node × row. Distances below the `least` count as equal."""
    count = rank = room = 0
    kind = IDLE
    farthest = 0.0
    for unit in units.ranking:
        if units.kind[unit] == IDLE:
            break
        if units.kind[unit] != kind:
            kind = units.kind[unit]
            rank = room = 0
        if room == 0 or kind == MARGINAL or units.distance[unit] > farthest:
            room = 1 + int(_GROWTH * rank)
            farthest = _COST_RATIO * max(units.distance[unit], least_distance)
            groups.cost[count] = groups.lower[count] = groups.upper[count] = 0.0
            groups.entries[count] = 0.0
            count += 1
        group = count - 1
        below = units.below[unit]
        above = units.above[unit]
        if kind == MARGINAL:
            groups.lower[group] = -below
            groups.upper[group] = above
            amount = below + above
        else:
            amount = above if above > below else -below
            groups.upper[group] += abs(amount)
        groups.cost[group] += amount * units.cost[unit]
        _add_effect(ports, factors, rows, unit, amount, groups.entries[group])
        rank += 1
        room -= 1
    for group in range(count):
        width = groups.upper[group] - groups.lower[group]
        groups.cost[group] /= width
        for i in range(len(rows)):
            groups.entries[group, i] /= width
    return count
