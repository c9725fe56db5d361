"""PyPSA's model as a matrix, with the rows and columns that candidates attach to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _sizes
from .._arrays import ABSENT, Array, renumber
from .._grid.topology import Grid, islands_of
from .._solvers.program import Program


class Carried(NamedTuple):
    """Columns, state × circuit. Those of the losses are absent where none are modelled."""

    flow: Array
    loss: Array

    def of(self, circuits: Array) -> Carried:
        return Carried(self.flow[:, circuits], self.loss[:, circuits])


class GroupPlaces(NamedTuple):
    """Where the groups of assets that a schedule operates are in the whole program."""

    columns: list[Array]  # for those of each group's own program
    cap_rows: Array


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
    loss: Array  # column, state × branch
    groups: GroupPlaces | None = None

    def ids(self, elements: Array, present: Array | bool = True) -> Array:
        """Builder ids for `elements` in each state."""
        return np.where(present, (elements[None, :] << 16) + self.states[:, None], ABSENT)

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
            groups=None,
        )

    def independent_groups(self) -> tuple[Array, Array, Array]:
        """Number the states, rows and columns by the group that nothing couples to the others."""
        height, width = self.program.matrix.shape
        entries, count = self.program.entries, len(self.states)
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

    @property
    def is_narrow(self) -> bool:
        return len(self.program.row_lower) <= _sizes.NARROW_ROWS * len(self.states) or self.is_separable

    def sample(self, states: Array) -> System:
        """Some states of a separable system, weighted to stand for all."""
        groups, rows, columns = self.independent_groups()
        part = self.part(
            states, *(np.flatnonzero(np.isin(label, groups[states])) for label in (rows, columns))
        )
        scale = self.weight.sum() / part.weight.sum()
        return replace(
            part, program=replace(part.program, cost=part.program.cost * scale), weight=part.weight * scale
        )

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
