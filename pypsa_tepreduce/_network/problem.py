"""One planning problem: a network, its candidates and the options, with PyPSA's model built once."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from .._candidates.table import refuse_rows
from .._candidates.ties import ties_of
from .._common.arrays import ABSENT, Array
from .._common.frames import static
from .._common.messages import InputError, listing, log
from .._common.options import Options
from .._formulations.assets import AssetGroup
from .._formulations.circuits import Formulation
from .._formulations.outages import select_outages
from .._formulations.system import System
from .._formulations.voltage import Angles
from .._grid.candidates import as_arrays
from .._grid.dc_outages import DcOutages
from .._grid.hours import Hours
from .._grid.loss_curves import LossModel
from .._grid.topology import Grid
from .._machine import needs
from .._solvers.linopy_bridge import program_of
from .._solvers.program import Builder, Program
from .atmosphere import ATMOSPHERE, check_budgets, define_budgets
from .checks import preparation
from .checks.attributes import refuse_unread_inputs
from .checks.coupling import LEVELS, obstacle
from .checks.memory import free_bytes, model_variables, require_memory, series_bytes
from .limits import count_fixed_grid, expansion_limits, refuse_shared_growth
from .pypsa_model import ModelView, copy_network, create_model_without_voltage_law, forget_solution, quiet
from .reading.assets import read_asset_groups
from .reading.hours import failing_links, read_grid, read_hours
from .reading.system import note_assumed_flows, read_system, with_unserved
from .writing.components import add_anchors, candidate_rows_of, candidates_of
from .writing.measures import refuse_unfit_measures

_MOST_BLOCKS = 64  # beyond them, one LP along time is faster than a simplex solve for each


def prepared(n: pypsa.Network, options: Options, is_ours: bool) -> pypsa.Network:
    """A private copy of `n` on the chosen snapshots, able to shed load. It `is_ours` if we wrote it."""
    require_memory(
        3 * series_bytes(n), "Working on this network's time series", "Copy it with fewer snapshots."
    )
    with quiet():
        n = copy_network(n)
        forget_solution(n)
        if options.snapshots is not None:
            preparation.restrict_snapshots(n, options.snapshots)
            preparation.note_unscaled_costs(n)
        preparation.check_network(n)
        refuse_unread_inputs(n, options.extra_functionality is not None)
        check_budgets(n)
        count_fixed_grid(n, is_ours)
        if options.freeze_line_expansion:
            preparation.freeze_line_expansion(n)
        if options.short_term_rating is not None:
            preparation.set_short_term_ratings(n, options.short_term_rating)
        refuse_shared_growth(n)
        preparation.add_lost_load(n, options.value_of_lost_load)
    return n


def model_options(n: pypsa.Network, options: Options) -> dict[str, Any]:
    losses = options.transmission_losses
    if not isinstance(losses, int):
        losses = dict(losses or {})
    return {"multi_investment_periods": n.has_periods, "transmission_losses": losses}


def require_room_for_model(n: pypsa.Network, options: Options, more_per_state: int = 0) -> None:
    losses = 2 * len(static(n, "Line")) * bool(options.transmission_losses)
    needed = needs.BYTES_PER_VARIABLE * model_variables(n, len(n.snapshots), more_per_state + losses)
    if needed > free_bytes():
        cause = obstacle(n, options, scheduling=True) or (
            "this method" if options.pricing else "pricing=False"
        )
        require_memory(
            needed,
            f"One model of all {len(n.snapshots):,} snapshots, which {cause} calls for,",
            "Do without that, or pass fewer snapshots=.",
        )


def build_model(n: pypsa.Network, options: Options) -> ModelView:
    try:
        create_model_without_voltage_law(n, **model_options(n, options))
    except ValueError as error:
        raise InputError(f"PyPSA cannot build a model of this network: {error}") from error
    return ModelView(n)


class Problem:
    def __init__(self, network: pypsa.Network, table: pd.DataFrame, options: Options) -> None:
        """`network` comes from `prepared`, and `table` from `checked_table`."""
        self.network, self.table, self.options = network, table, options
        self.losses = LossModel.of(options.transmission_losses)
        factor = options.short_term_rating
        refuse_unfit_measures(network, table, self.losses is not None)
        self.candidate_rows = candidate_rows_of(
            network, table, 1.0 if isinstance(factor, str | None) else factor
        )
        self.candidates = candidates_of(network, self.candidate_rows)
        self._tie_rows()
        # Set where a reduction, which saw the whole table, already left out the splitting outages.
        self.known_splits: list[tuple[str, str]] | None = None

    def _tie_rows(self) -> None:
        candidates = self.candidates
        self.candidates = replace(candidates, ties=ties_of(self.table, candidates.row, candidates.group))

    def cap_investment(self) -> None:
        """By `max_investment`, in the place of any earlier cap. Refuses required circuits that cannot be."""
        candidates, cap, own = (
            self.candidates,
            self.options.max_investment,
            len(expansion_limits(self.network)),
        )
        usage, allowance = candidates.usage[:own], candidates.allowance[:own]
        annual, (required, counts) = (
            self.candidate_rows.annual_cost.to_numpy(),
            as_arrays(candidates.required),
        )
        rows, ties = np.isin(np.arange(len(self.table)), candidates.row[required]), candidates.ties
        if ties.clash(set(ties.started(candidates.required))) or (candidates.most[required] == 0).any():
            problem = "min_circuits requires it, but choose_one or a limit rules that out. Clear one."
            refuse_rows(self.table, rows, problem)
        if cap is not None and np.isfinite(cap):
            if (least := annual[required] @ counts) > cap * (1 + 1e-9):
                problem = f"what is required costs {least:,.0f} a year. Raise max_investment to that."
                refuse_rows(self.table, rows, problem)
            usage, allowance = np.vstack([usage, annual]), np.append(allowance, cap)
            candidates = replace(candidates, most=np.where(annual > cap * (1 + 1e-9), 0.0, candidates.most))
        self.candidates = replace(candidates, usage=usage, allowance=allowance)

    @cached_property
    def _model(self) -> tuple[System, dict[str, xr.DataArray]]:
        with quiet():
            return self._build_system()

    @cached_property
    def system(self) -> System:
        """Built on first use, since a problem of a whole year may only ever be solved in parts."""
        return self._model[0]

    @property
    def labels(self) -> dict[str, xr.DataArray]:
        """The system's columns, by PyPSA's names for its variables."""
        return self._model[1]

    @property
    def variables(self) -> int:
        return model_variables(self.network, len(self.network.snapshots))

    def require_room(self) -> None:
        require_room_for_model(self.network, self.options)

    @property
    def states(self) -> int:
        return len(self.network.snapshots) * max(len(self.network.scenarios), 1)

    @cached_property
    def blocks(self) -> list[System]:
        """The parts of the system that a fixed plan leaves independent."""
        blocks = self.system.blocks()
        return blocks if len(blocks) <= _MOST_BLOCKS else [self.system]

    @cached_property
    def _intact_hours(self) -> Hours | None:
        with quiet():
            return read_hours(self.network)

    @property
    def has_gaps(self) -> bool:
        """In limits or costs, which only PyPSA's model can interpret."""
        return self._intact_hours is None

    @cached_property
    def failing_links(self) -> DcOutages | None:
        return failing_links(self.network) if self.options.dc_outages else None

    @cached_property
    def hours(self) -> Hours:
        """The network as arrays, with storage and ramps left idle."""
        assert self._intact_hours is not None
        return replace(self._intact_hours, outages=self.outages, dc_outages=self.failing_links)

    @cached_property
    def asset_groups(self) -> list[AssetGroup]:
        with quiet():
            return read_asset_groups(self.network, self.hours)

    @cached_property
    def grid(self) -> Grid:
        with quiet():
            return read_grid(self.network)

    @cached_property
    def _selected_outages(self) -> tuple[Array | None, pd.MultiIndex]:
        candidates = self.candidates if self.known_splits is None else None
        return select_outages(self.grid, candidates, self.options.branch_outages)

    @cached_property
    def outages(self) -> Array | None:
        return self._selected_outages[0]

    @cached_property
    def outage_names(self) -> list[tuple[str, str]] | None:
        return None if self.outages is None else list(self.grid.branches[self.outages])

    @cached_property
    def splitting_outages(self) -> list[tuple[str, str]]:
        return self.known_splits or list(self._selected_outages[1])

    def note_relaxed_parts(self) -> None:
        if not self.system.grid.angles_proven and self.candidates.is_ac.any():
            note_assumed_flows()
        if self.system.program.integer.any():
            log.warning(
                "Unit commitment and modular assets are relaxed in the LPs, and exact in the cost of a plan."
            )

    def note_splitting_outages(self) -> None:
        is_meant = isinstance(self.options.branch_outages, str) and self.options.branch_outages == "meshed"
        if self.splitting_outages and not is_meant:
            names = listing(name for _, name in self.splitting_outages)
            log.warning("The outage of %s splits the grid whatever is built, so it is not secured.", names)

    def on_network(self, network: pypsa.Network, options: Options) -> Problem:
        """The same candidates on other snapshots."""
        other = Problem(network, self.table, options)
        other.candidates = replace(
            other.candidates,
            group=self.candidates.group,
            group_most=self.candidates.group_most,
            ties=self.candidates.ties,
        )
        other.cap_investment()
        other.known_splits = self.known_splits
        return other

    def on_snapshots(self, positions: slice) -> Problem:
        with quiet():
            n = copy_network(self.network)
            preparation.restrict_snapshots(n, positions)
        return self.on_network(n, self.options)

    def limit_groups(self, groups: list[tuple[int, float]]) -> None:
        """Let the rows of a reduced network share the `max_circuits` of the row that they came from."""
        origin, most = np.array(groups, dtype=float).reshape(-1, 2).T
        self.candidates = replace(self.candidates, group=origin.astype(int), group_most=most)
        self._tie_rows()

    def _build_system(self) -> tuple[System, dict[str, xr.DataArray]]:
        self.require_room()
        n, candidates = copy_network(self.network), self.candidates
        buses = static(n, "Bus").index
        add_anchors(n, buses[np.unique(np.concatenate([candidates.node0, candidates.node1]) % len(buses))])
        view = build_model(n, self.options)
        if self.options.extra_functionality is not None:
            try:
                self.options.extra_functionality(n, view.model_snapshots)
            except KeyError as error:
                raise InputError(
                    f"extra_functionality asks for {error}, which is not in the model. "
                    "It cannot constrain candidates "
                    "here: use max_circuits or an expansion limit, or pass it to reduced.optimize()."
                ) from error

        limits = expansion_limits(n)
        constraints, balance = n.global_constraints, view.balance_labels(buses)
        keys = [key if n.has_scenarios else (None, key) for key in (*limits.index, *constraints.index)]
        labels = np.array(
            [view.global_constraint_label(name, scenario) for scenario, name in keys], dtype=int
        )
        labels[len(limits) :][constraints.type == ATMOSPHERE] = ABSENT  # ours stand for those
        program, rows = program_of(n.model, np.append(balance.ravel(), labels).astype(int), view.states)
        converters = candidates.is_converter
        transfer = float(candidates.capacity[converters] @ candidates.most[converters])
        system = read_system(view, program, None, transfer, self.options.with_outages, candidates.measures)

        builder = Builder(program)
        angles = Angles(builder, system, candidates)
        angles.define_cycles()
        # PyPSA leaves out a limit that no existing branch counts towards.
        limit_rows, cap_rows = np.split(rows[balance.size :], [len(limits)])
        missing = np.where(
            (limit_rows < 0) & candidates.usage[: len(limits)].any(axis=1), np.arange(len(limits)), ABSENT
        )
        limit_rows = np.maximum(limit_rows, builder.rows("limit", missing, upper=limits.constant.to_numpy()))
        budgets = define_budgets(builder, view)
        program = replace(builder.build(), row_keys=program.row_keys)
        caps = np.full((len(constraints), max([1, *(len(own) for own, _ in budgets.values())])), ABSENT)
        caps[:, 0] = cap_rows
        for label, (own, levels) in budgets.items():
            caps[constraints.index.get_loc(label), : len(own)] = own
            # The user's own budget would take a part of the price.
            program.upper[levels[program.upper[levels] >= constraints.constant[label]]] = np.inf
        system = replace(
            system, program=program, balance=rows[: balance.size].reshape(balance.shape), limits=limit_rows
        )
        units, sizes = (
            np.hstack(
                [view.columns(f"{c}-{name}", static(self.network, c).index) for c in ("Generator", "Link")]
            )
            for name in ("p", "p_nom")
        )
        levels = np.hstack([view.columns(f"{c}-{level}", static(n, c).index) for c, level in LEVELS.items()])
        system = replace(
            system, units=units, unit_sizes=sizes[0], levels=levels, caps=caps, cycles=angles.rows
        )
        names = {name: variable.labels for name, variable in n.model.variables.items()}
        return with_unserved(system, view, preparation.shedding_generators(n).index), names

    def with_outages(self, outages: Array | None) -> Problem:
        """It shares the model and the time series."""
        other = copy.copy(self)
        other.outages = outages
        for name in ("hours", "outage_names"):
            vars(other).pop(name, None)
        return other

    def on_sample(self, states: Array) -> Problem:
        sample = self.with_outages(None)
        sample.system = self.system.sample(states)
        return sample

    def copper_plate(self) -> Program:
        """With free and unlimited candidates."""
        formulation = self.formulation()
        formulation.add_copper_plate()
        return formulation.builder.build()

    def formulation(self, system: System | None = None) -> Formulation:
        return Formulation(system or self.system, self.candidates, self.losses)
