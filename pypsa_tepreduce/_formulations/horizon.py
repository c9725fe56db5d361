"""The LP of a whole horizon, written from `Hours` where PyPSA's model of it would be too large.

The grid's equations are written for one state of each period, by the code that extends PyPSA's model. That
state is then repeated, and each copy gets its own limits, costs and demand.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.arrays import ABSENT, Array, no_indices
from .._common.series import Series
from .._grid.candidates import Candidates, Circuits
from .._grid.hours import Hours
from .._solvers.program import STATE_BITS, Builder, Program
from .._solvers.staged.lp import Columns, Entries, Staged, StagedLp, side_by_side
from .._solvers.staged.staging import Staging
from .assets import AssetGroup
from .circuits import Formulation
from .outages import Security
from .system import System
from .voltage import Angles


class Optimum(NamedTuple):
    """What the hourly engine cannot know by itself."""

    values: list[Staged]  # by group, as are the duals
    duals: list[Staged]
    sizes: Array  # of the hours' sized units
    prices: Array  # weighted; state × `nodes`
    nodes: Array


def _times(per_unit: Array, size: Array) -> Array:
    return per_unit * np.where(per_unit != 0, size, 0)


def _first_states(hours: Hours, candidates: Candidates) -> tuple[System, Array]:
    """Ratings are 1 in it, and other limits 0. Also returns the rows of all nodes, accounts included."""
    grid = hours.grid
    builder = Builder(Program.without_rows(0))
    period = np.arange(len(hours.grid.active))
    buses = len(grid.buses)
    branches = np.arange(len(grid.bus0))
    count = len(hours.bus) - len(hours.shifted)

    def ids(elements: Array, present: Array | bool = True) -> Array:
        return np.where(present, (elements << STATE_BITS) + period[:, None], ABSENT)

    balance = builder.rows("balance", ids(np.arange(buses)), lower=0, upper=0)
    accounts = builder.rows("account", ids(np.arange(hours.accounts)), lower=0)
    nodes = np.hstack([balance, np.full(balance.shape, ABSENT), accounts])
    units = builder.columns("unit", ids(np.arange(count)), 0, 0)
    builder.add(balance[:, hours.bus[:count]], units, hours.factor[:count])
    flow = builder.columns("flow", ids(branches, grid.active), -1, 1)
    builder.add(balance[:, grid.bus0], flow, -1)
    builder.add(balance[:, grid.bus1], flow, 1)
    shift = builder.columns("shift", ids(branches, np.isin(branches, hours.shifted)), 0, 0)
    limit = hours.angle_limit / np.abs(grid.reactance)
    terms = ((flow, 1), (shift, np.deg2rad(1 / grid.reactance)))
    builder.rows("angle", ids(branches, np.isfinite(limit) & grid.active), *terms, lower=-limit, upper=limit)
    sizes = np.full(count, ABSENT)
    sizes[hours.sized] = builder.columns(
        "size", hours.sized, hours.sizes.least, hours.sizes.most, hours.sizes.cost
    )
    none = np.full(flow.shape, ABSENT)
    ones = np.ones(flow.shape)
    system = System(
        program=builder.build(),
        grid=grid,
        states=period,
        period=period,
        weight=np.ones(len(period)),
        balance=balance,
        flow=flow,
        rating=ones,
        capacity=none[0],
        shift=0 * ones,
        free_shift=shift,
        limits=no_indices(),
        shedding=none[:, :0],
        shed_energy=ones[:, :0],
        units=units,
        unit_sizes=sizes,
        levels=none[:, :0],
        loss=none,
        resistance=np.zeros(none.shape),
    )
    angles = Angles(builder, system, candidates)
    angles.define_cycles()
    return replace(system, program=builder.build(), cycles=angles.rows), nodes


class HorizonLp:
    """Its optimum, less `hours.sunk_cost`, is the operating cost."""

    def __init__(
        self,
        hours: Hours,
        candidates: Candidates,
        groups: list[AssetGroup],
        built: Circuits | None,
        pairs: Array,
    ) -> None:
        """`pairs` of outage and branch are secured in all states. Without `built`, candidates are free."""
        if built is not None:
            hours = hours.with_measures(candidates.measures.built_in(built))
            built = {own: count for own, count in built.items() if not candidates.is_measure[own]}
        self._hours = hours
        system, nodes = _first_states(hours, candidates)
        formulation = Formulation(system, candidates, None)
        secured = (no_indices(), no_indices())
        if built is None:
            formulation.add_copper_plate()
        else:
            carried = formulation.add_built(built)
            if hours.outages is not None:
                security = Security(
                    hours.grid,
                    candidates,
                    built,
                    hours.outages if hours.new_lines_fail else None,
                    hours.dc_outages,
                    hours.sets,
                )
                watch = frozenset(
                    (state, *pair) for state in system.states.tolist() for pair in pairs.tolist()
                )
                secured = security.define(formulation.builder, system, carried, watch)
        self._staging = staging = Staging(formulation.builder.build())
        nodes[:, : 2 * candidates.buses] = formulation.nodes
        self._nodes = np.flatnonzero(nodes[0, : 2 * candidates.buses] >= 0)
        self._rows = staging.row[nodes[0]]
        self._sizes = ~staging.column[system.unit_sizes[hours.sized]]
        grid = staging.lp.in_stages(hours.period)
        grid = self._with_rows(replace(grid, columns=self._columns(grid.columns, system)), *secured)
        ports = np.flatnonzero(hours.port_unit < system.units.shape[1])
        units = staging.column[system.units[0, hours.port_unit[ports]]]
        ported = Entries(self._rows[hours.port_bus[ports]], units, ports < 0, hours.port_factor.chosen(ports))
        grid = replace(grid, entries=Entries.joined([grid.entries, ported]).summed())

        lp, (_, *offsets) = side_by_side([grid, *(group.lp for group in groups)])
        self._parts = [(group.lp.shape, start) for group, start in zip(groups, offsets, strict=True)]
        feeding = (
            Entries(
                self._rows[g.node], start.columns(g.feeds), g.feeds < 0, Series.constant(g.sign, len(hours))
            )
            for g, start in zip(groups, offsets, strict=True)
        )
        self.lp = lp.with_entries(*feeding)

    def _columns(self, columns: Columns, system: System) -> Columns:
        hours = self._hours
        slot = self._staging.column
        count = system.units.shape[1]
        branches = np.flatnonzero((system.flow >= 0).any(axis=0))
        units = slot[system.units[0]]
        flows = slot[system.flow.max(axis=0)[branches]]
        own = np.arange(count)
        shifters = count + np.arange(len(hours.shifted))
        degrees = Series.constant(np.rad2deg(hours.grid.reactance[hours.shifted]), len(hours))
        angles = [
            Series.combined(np.multiply, end.chosen(shifters), degrees) for end in (hours.lower, hours.upper)
        ]
        limits = []
        shares = []
        sized = units[hours.sized]
        for end, share, of_units, extreme in (
            (columns.lower, columns.lower_share, hours.lower, np.minimum),
            (columns.upper, columns.upper_share, hours.upper, np.maximum),
        ):
            end = end.replaced(
                flows, Series.combined(_times, end.chosen(flows), hours.rating.chosen(branches))
            )
            end = end.replaced(slot[system.free_shift[0, hours.shifted]], Series.combined(extreme, *angles))
            plain = np.delete(own, hours.sized)
            limits.append(end.replaced(units[plain], of_units.chosen(plain)))
            shares.append(share.replaced(sized, of_units.chosen(hours.sized)))
        size = columns.size.copy()
        size[sized] = self._sizes
        return Columns._make(
            [
                columns.cost.replaced(units, hours.cost.chosen(own).weighted(hours.weight)),
                *limits,
                *shares,
                size,
            ]
        )

    def _with_rows(self, lp: StagedLp, secured: Array, element: Array) -> StagedLp:
        hours = self._hours
        is_existing = element < len(self._hours.grid.bus0)
        rows, first = np.unique(self._staging.row[secured[is_existing]], return_index=True)
        ratings = hours.rating.chosen(element[is_existing][first])
        buses = self._rows[: len(hours.grid.buses)]
        lower, upper = (
            end.replaced(buses, hours.demand).replaced(
                rows, Series.combined(_times, end.chosen(rows), ratings)
            )
            for end in (lp.row_lower, lp.row_upper)
        )
        return replace(lp, row_lower=lower, row_upper=upper)

    def optimum(self, flat_values: Array, flat_duals: Array) -> Optimum:
        values, duals = self.lp.split(flat_values, flat_duals)

        def part(found: Staged, first: int, count: int, first_of_border: int, count_of_border: int) -> Staged:
            return Staged(
                found.stages[:, first:][:, :count].copy(),
                found.border[first_of_border:][:count_of_border].copy(),
            )

        return Optimum(
            [
                part(values, at.column, own.column, at.border_column, own.border_column)
                for own, at in self._parts
            ],
            [part(duals, at.row, own.row, at.border_row, own.border_row) for own, at in self._parts],
            values.border[self._sizes],
            duals.stages[:, self._rows[self._nodes]],
            self._nodes,
        )
