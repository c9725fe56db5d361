"""Puts the models of several cases side by side in one program. Only the circuits join them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._common.arrays import ABSENT, Array
from .._grid.stacking import spread
from .._grid.topology import Grid
from .._solvers.program import Builder, Program
from .system import System


class WeightedSystem(NamedTuple):
    system: System
    weight: float
    period: int
    branches: Array  # the slot of each of its branches
    failing: Array  # its units that can fail
    failing_slots: Array


def _moved(numbers: Array, offset: int) -> Array:
    return np.where(numbers >= 0, numbers + offset, ABSENT)


def _stacked_program(cases: Sequence[WeightedSystem], first_state: Array) -> Program:
    programs = [case.system.program for case in cases]

    def joined(name: str) -> Array:
        return np.concatenate([getattr(program, name) for program in programs])

    def places(name: str) -> Array:
        pairs = zip(programs, first_state, strict=False)
        return np.concatenate([_moved(getattr(program, name), offset) for program, offset in pairs])

    return Program(
        cost=np.concatenate([case.weight * case.system.program.cost for case in cases]),
        lower=joined("lower"),
        upper=joined("upper"),
        integer=joined("integer"),
        matrix=sparse.csc_array(sparse.block_diag([program.matrix for program in programs])),
        row_lower=joined("row_lower"),
        row_upper=joined("row_upper"),
        column_places=places("column_places"),
        row_places=places("row_places"),
    )


def _renumbered(case: WeightedSystem, row: int, column: int, branches: int, links: int, sheds: int) -> System:
    """A case's system with the stack's numbers for its rows, columns and branches.

    Its only units are those that can fail.
    """
    system = case.system

    def columns_by_branch(columns: Array) -> Array:
        return spread(_moved(columns, column), case.branches, branches, ABSENT)

    own_sheds = np.arange(system.shedding.shape[1])
    return replace(
        system,
        period=np.full(len(system.states), case.period),
        weight=case.weight * system.weight,
        balance=_moved(system.balance, row),
        limits=_moved(system.limits, row),
        cycles=_moved(system.cycles, row),
        flow=columns_by_branch(system.flow),
        capacity=columns_by_branch(system.capacity),
        free_shift=columns_by_branch(system.free_shift),
        loss=columns_by_branch(system.loss),
        rating=spread(system.rating, case.branches, branches),
        resistance=spread(system.resistance, case.branches, branches),
        gain=spread(0 * system.rating if system.gain is None else system.gain, case.branches, branches),
        shift=spread(system.shift, case.branches, branches),
        shedding=spread(_moved(system.shedding, column), own_sheds, sheds, ABSENT),
        shed_energy=spread(case.weight * system.shed_energy, own_sheds, sheds),
        units=spread(_moved(system.units[:, case.failing], column), case.failing_slots, links, ABSENT),
        levels=system.levels[:, :0],
    )


def stacked_system(cases: Sequence[WeightedSystem], grid: Grid, links: int) -> System:
    def starts(size: Callable[[System], int]) -> Array:
        return np.cumsum([0, *(size(case.system) for case in cases)])

    first_state = starts(lambda system: len(system.states))
    rows = starts(lambda system: len(system.program.row_lower))
    columns = starts(lambda system: len(system.program.cost))
    sheds = max(case.system.shedding.shape[1] for case in cases)
    parts = [
        _renumbered(case, row, column, len(grid.bus0), links, sheds)
        for case, row, column in zip(cases, rows, columns, strict=False)
    ]
    largest_angle = np.zeros(len(grid.bus0))
    for case in cases:
        np.maximum.at(largest_angle, case.branches, case.system.grid.largest_angle)
    is_proven = all(case.system.grid.angles_proven for case in cases)
    joined = "period weight balance limits cycles flow free_shift loss"
    joined += " gain" * any(case.system.gain is not None for case in cases)
    joined += " resistance rating shift shedding shed_energy"
    return System(
        program=_stacked_program(cases, first_state),
        grid=replace(grid, largest_angle=largest_angle, angles_proven=is_proven, _topologies={}),
        states=np.arange(first_state[-1]),
        capacity=np.max([part.capacity for part in parts], axis=0),  # each case has its own
        units=np.vstack([part.units for part in parts]),
        unit_sizes=np.full(links, ABSENT),
        levels=np.vstack([part.levels for part in parts]),
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in joined.split()},
    )


def with_worst_cost(system: System, group: Array, references: Array) -> System:
    """Minimise the most by which the cost of any `group` of columns exceeds its reference."""
    program = system.program
    builder = Builder(replace(program, cost=np.zeros(len(program.cost))))
    worst = builder.columns("worst cost", np.zeros(1, dtype=int), cost=1.0)
    rows = builder.rows("worst cost", np.arange(len(references)), (worst, -1), upper=references)
    builder.add(rows[group], np.arange(len(program.cost)), program.cost)
    return replace(system, program=replace(builder.build(), column_keys=group[:0], row_keys=group[:0]))
