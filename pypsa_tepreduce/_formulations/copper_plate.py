"""The whole horizon without its grid, as one small LP. No plan runs for less, whatever is extended.

Assets that work alike are merged into one with the sum of their limits, which can only lower the cost.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import ABSENT, Array
from .._grid.hours import Hours
from .._grid.offers import Offers
from .._grid.topology import islands_of
from .._solvers.program import Builder, Program
from .assets import AssetGroup

_ALIKE = 0.02  # relative; units this close in cost and yield are merged, on the best terms of any


def _plates(hours: Hours, offers: Offers) -> Array:
    """The plate of each bus, DC terminal and account."""
    grid, sites = hours.grid, np.unique([offers.node0, offers.node1]) % offers.buses
    bus0, bus1 = np.append(grid.bus0, sites[:-1]), np.append(grid.bus1, sites[1:])
    return islands_of(2 * offers.buses + hours.accounts, bus0, bus1)


def _alike(groups: list[AssetGroup], plate: Array) -> Array:
    """The same number for groups that differ only in their limits."""
    numbers: dict[tuple, int] = {}

    def number(group: AssetGroup) -> int:
        matrix = group.program.matrix.sorted_indices()
        parts = group.program.cost, matrix.data, matrix.indices, matrix.indptr, group.balance
        return numbers.setdefault((plate[group.bus], *(part.tobytes() for part in parts)), len(numbers))

    return np.array([number(group) for group in groups], dtype=int)


def _merged(same: list[AssetGroup]) -> AssetGroup:
    names = "lower", "upper", "row_lower", "row_upper"
    limits: dict[str, Any] = {name: sum(getattr(group.program, name) for group in same) for name in names}
    return replace(same[0], program=replace(same[0].program, **limits))


def _classes(hours: Hours, plate: Array) -> list[Array]:
    """Units that can be merged. Those that can run backwards must be equal: no terms are best both ways."""
    forward = hours.lower.base >= 0
    forward[hours.lower.columns] = hours.lower.values.min(axis=0) >= 0
    varying = {*hours.cost.columns, *hours.port_unit[hours.port_factor.columns]}
    classes = defaultdict(list)
    for unit in np.flatnonzero(hours.lower.largest() + hours.upper.largest() > 0):
        ports = np.flatnonzero(hours.port_unit == unit)
        terms = np.array([hours.cost.base[unit], hours.factor[unit], *hours.port_factor.base[ports]])
        terms = np.floor(np.arcsinh(terms) / _ALIKE) if forward[unit] else terms
        key = forward[unit], *plate[[hours.bus[unit], *hours.port_bus[ports]]], *terms
        classes[(unit,) if unit in varying else key].append(unit)
    return [np.array(units) for units in classes.values()]


def _side_by_side(programs: list[Program]) -> Program:
    names = "cost", "lower", "upper", "integer", "row_lower", "row_upper"
    joined = {name: np.concatenate([getattr(program, name) for program in programs]) for name in names}
    return Program(matrix=sparse.csc_array(sparse.block_diag([p.matrix for p in programs])), **joined)


class CopperPlate:
    """The bound is the optimum of `program` less `hours.sunk_cost`. Power may be wasted, as by losses."""

    def __init__(self, hours: Hours, groups: list[AssetGroup], offers: Offers) -> None:
        self._hours, self._plate, self._states = hours, _plates(hours, offers), np.arange(len(hours))
        self._number = _alike(groups, self._plate)
        merged = [
            _merged([groups[k] for k in np.flatnonzero(self._number == number)])
            for number in np.unique(self._number)
        ]
        programs = [Program.without_rows(0), *(group.trading(0 * hours.weight) for group in merged)]
        self._first, builder = np.cumsum([len(p.cost) for p in programs]), Builder(_side_by_side(programs))
        self._balance = np.full((len(hours), self._plate.max() + 1), ABSENT)
        for number in np.unique(np.delete(self._plate, np.s_[offers.buses : 2 * offers.buses])):
            demand = hours.demand.of(np.flatnonzero(self._plate[: offers.buses] == number)).sum(axis=1)
            self._balance[:, number] = builder.rows("balance", self._states, lower=demand)
        for group, first in zip(merged, self._first, strict=False):
            feeding = group.feeding.tocoo()
            builder.add(self._balance_at(group.bus)[feeding.row], first + feeding.col, feeding.data)
        self._size = np.full(len(hours.bus), ABSENT)
        cost, least, most = hours.sizes
        self._size[hours.sized] = builder.columns("size", hours.sized, least, most, cost)
        for units in _classes(hours, self._plate):
            self._define_units(builder, units)
        self.program = builder.build()

    def _balance_at(self, node: int) -> Array:
        return self._balance[:, self._plate[node]]

    def _define_units(self, builder: Builder, units: Array) -> None:
        hours, size = self._hours, self._size
        fixed, sized = units[size[units] < 0], units[size[units] >= 0]
        total = builder.columns("total", self._states, cost=hours.weight * hours.cost.of(units).min(axis=1))
        for series, end in ((hours.lower, "lower"), (hours.upper, "upper")):
            rows = builder.rows(end, self._states, (total, 1), **{end: series.of(fixed).sum(axis=1)})
            builder.add(rows[:, None], size[sized], -series.of(sized))
        builder.add(self._balance_at(hours.bus[units[0]]), total, hours.factor[units].max())
        for ports in np.array([np.flatnonzero(hours.port_unit == unit) for unit in units]).T:
            builder.add(
                self._balance_at(hours.port_bus[ports[0]]), total, hours.port_factor.of(ports).max(axis=1)
            )

    def unit_sizes(self, values: Array) -> Array:
        return values[self._size[self._hours.sized]]

    def group_values(self, values: Array, place: int) -> Array:
        """An equal part of the merged group's."""
        number = self._number[place]
        return values[self._first[number] : self._first[number + 1]] / (self._number == number).sum()

    def prices(self, duals: Array, node: int) -> Array:
        """Weighted, by state."""
        return duals[self._balance_at(node)]
