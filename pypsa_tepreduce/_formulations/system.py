"""PyPSA's model as a matrix, with the rows and columns that candidates attach to."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._common.arrays import ABSENT, Array, no_indices, renumber, take
from .._grid.candidates import Candidates
from .._grid.cut_sets import Ports
from .._grid.topology import Grid, islands_of
from .._solvers.program import STATE_BITS, Program


class Carried(NamedTuple):
    """Columns, state × circuit. Those of losses, and of flows back on lossy DC circuits, may be absent.

    A measure's flow is its shift of the line's angle, in degrees.
    """

    flow: Array
    loss: Array
    back: Array

    def of(self, circuits: Array) -> Carried:
        return Carried(*(columns[:, circuits] for columns in self))


class Solved(NamedTuple):
    """A system with a plan built."""

    values: Array  # of the system's own columns
    built: Carried  # MW in place of columns
    prices: Array  # weighted, state × node
    caps: Array  # the dual of each global constraint


@dataclass(frozen=True)
class System:
    """A program over some states. A state is one snapshot of one scenario."""

    program: Program
    grid: Grid
    states: Array  # their numbers within the whole problem
    period: Array  # by state
    weight: Array  # by state: its factor in the objective
    balance: Array  # row, state × bus
    flow: Array  # column, state × branch
    rating: Array  # state × branch: MW, or per unit of `capacity` where that is a column
    capacity: Array  # column, by branch
    shift: Array  # fixed phase shift in radians, state × branch
    free_shift: Array  # column of an optimised phase shift in degrees, state × branch
    limits: Array  # row, by expansion limit
    shedding: Array  # column, state × generator that stands for lost load
    shed_energy: Array  # MWh per unit of those columns
    units: Array  # column, state × generators and then links
    unit_sizes: Array  # column, for those of them that are extendable
    levels: Array  # column, state × stores and then storage units
    loss: Array  # column, state × branch
    resistance: Array  # state × branch: it loses resistance × flow²
    caps: Array = field(default_factory=lambda: np.zeros((0, 0), int))  # rows, by global constraint
    cycles: Array = field(default_factory=no_indices)  # the rows of the voltage law
    gain: Array | None = None  # state × branch: the share of a dynamic rating that it can use
    columns: Array | None = None  # of a part: their numbers within the whole problem

    def usable(self, candidates: Candidates, chosen: Array) -> Array:
        """The capacity of one circuit of each, by state if it varies."""
        return candidates.capacity[chosen] * candidates.shares_of(chosen, self.gain)

    def ids(self, elements: Array, present: Array | bool = True) -> Array:
        """Builder ids for `elements` in each state."""
        return np.where(present, (elements[None, :] << STATE_BITS) + self.states[:, None], ABSENT)

    @cached_property
    def _feeding(self) -> tuple[sparse.csr_array, Array]:
        """The matrix without AC flows, with an empty row for absent ones; which columns enter one balance."""
        entries = self.program.entries
        height, width = self.program.matrix.shape
        kept = np.isin(entries.row, self.balance) & ~np.isin(entries.col, self.flow) & (entries.data != 0)
        row = entries.row[kept]
        column = entries.col[kept]
        matrix = sparse.csr_array((entries.data[kept], (row, column)), (height + 1, width))
        return matrix, np.bincount(column, minlength=width) == 1

    def ports(self, reduced_cost: Array, states: Array, buses: Array) -> Ports:
        """`reduced_cost` is by column."""
        matrix, is_single = self._feeding
        program = self.program
        rows = self.balance[np.ix_(states, buses)]
        entries = matrix[rows.ravel()].tocoo()
        state = entries.row // len(buses)
        column = entries.col
        factor = entries.data
        port = np.arange(len(state)) - np.searchsorted(state, state)
        found = np.zeros((3, len(states), port.max(initial=0) + 1))
        found[:2, state, port] = np.sort(
            [factor * program.lower[column], factor * program.upper[column]], axis=0
        )
        found[2, state, port] = is_single[column] * reduced_cost[column] / factor
        return Ports._make([*found, take(program.row_lower, rows).sum(axis=1)])

    def part(self, states: Array, rows: Array, columns: Array) -> System:
        height, width = self.program.matrix.shape
        return replace(
            self,
            program=self.program.part(rows, columns),
            states=self.states[states],
            period=self.period[states],
            weight=self.weight[states],
            balance=renumber(self.balance[states], rows, height),
            flow=renumber(self.flow[states], columns, width),
            rating=self.rating[states],
            capacity=renumber(self.capacity, columns, width),
            shift=self.shift[states],
            free_shift=renumber(self.free_shift[states], columns, width),
            limits=renumber(self.limits, rows, height),
            shedding=renumber(self.shedding[states], columns, width),
            shed_energy=self.shed_energy[states],
            units=renumber(self.units[states], columns, width),
            unit_sizes=renumber(self.unit_sizes, columns, width),
            loss=renumber(self.loss[states], columns, width),
            resistance=self.resistance[states],
            gain=None if self.gain is None else self.gain[states],
            levels=renumber(self.levels[states], columns, width),
            caps=renumber(self.caps, rows, height),
            cycles=renumber(self.cycles, rows, height),
            columns=columns,
        )

    def independent_groups(self) -> tuple[Array, Array, Array]:
        """Number the states, rows and columns by the group that nothing couples to the others."""
        height, width = self.program.matrix.shape
        entries = self.program.entries
        count = len(self.states)
        state, bus = np.nonzero(self.balance >= 0)
        label = islands_of(
            count + height + width,
            np.concatenate([count + entries.row, state]),
            np.concatenate([count + height + entries.col, count + self.balance[state, bus]]),
        )
        groups = np.unique(label[:count])
        # What belongs to no state, such as a constant, goes with the first group.
        label = np.maximum(renumber(label, groups, label.max() + 1), 0)
        return label[:count], label[count : count + height], label[count + height :]

    @cached_property
    def is_separable(self) -> bool:
        """Whether nothing in the network couples its states."""
        return bool(self.independent_groups()[0].max() + 1 == len(self.states))

    def blocks(self, least_rows: int = 1500) -> list[System]:
        """Split into parts that can be solved apart once a plan is fixed."""
        states, rows, columns = self.independent_groups()
        groups = states.max() + 1
        per_block = int(np.ceil(least_rows * groups / max(len(rows), 1)))
        if per_block >= groups:
            return [self]
        return [
            self.part(*(np.flatnonzero(label // per_block == block) for label in (states, rows, columns)))
            for block in range(int(np.ceil(groups / per_block)))
        ]
