"""One planning problem: a network, its candidates and the options, with PyPSA's model built once."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from .. import _sizes
from .._arrays import ABSENT, Array
from .._formulations.assets import AssetGroup
from .._formulations.circuits import Formulation
from .._formulations.outages import select_outages
from .._formulations.system import GroupPlaces, System
from .._formulations.voltage import Angles
from .._frames import static
from .._grid.hours import Hours
from .._grid.loss_curves import LossModel
from .._grid.topology import Grid
from .._messages import InputError, listing, log
from .._options import Options
from .._solvers.linopy_bridge import program_of
from .._solvers.program import Builder
from . import preparation
from .asset_reading import columns_in, read_asset_groups
from .attributes import refuse_unread_inputs
from .components import add_anchors, offer_table_of, offers_of
from .coupling import emission_caps, has_extendables, obstacle, scheduled_assets
from .hourly_reading import failing_links, read_hours
from .limits import expansion_limits, refuse_shared_growth
from .lp_shape import band_seconds, is_faster_as_band
from .memory import free_bytes, model_variables, require_memory, series_bytes
from .pypsa_model import ModelView, copy_network, create_model_without_voltage_law, forget_solution, quiet
from .reading import note_assumed_flows, read_system, with_unserved


def prepared(n: pypsa.Network, options: Options) -> pypsa.Network:
    """A private copy of `n` on the chosen snapshots, able to shed load."""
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
    needed = _sizes.BYTES_PER_VARIABLE * model_variables(n, len(n.snapshots), more_per_state + losses)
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
        self.offer_table = offer_table_of(network, table, 1.0 if isinstance(factor, str | None) else factor)
        self.offers = offers_of(network, self.offer_table)
        # Set where a reduction, which saw the whole table, already left out the splitting outages.
        self.known_splits: list[tuple[str, str]] | None = None
        self.is_searched = False  # set before any use where thousands of plans are going to be costed

    @cached_property
    def system(self) -> System:
        """Built on first use, since a problem of a whole year may only ever be solved in parts."""
        with quiet():
            return self._build_system()

    @property
    def variables(self) -> int:
        return model_variables(self.network, len(self.network.snapshots))

    def require_room(self) -> None:
        require_room_for_model(self.network, self.options)

    @cached_property
    def is_scheduled(self) -> bool:
        """Whether storage, ramps and caps are operated apart from the grid, as one LP would be too slow."""
        n = self.network
        # With outages, only the matrix finds the best sizes, which is worth its time for a single costing.
        may_band = self.is_searched or not self.options.with_outages
        suits_band = may_band and is_faster_as_band(n, self.is_searched)
        if not self.options.pricing or (self.fits_one_lp and not (suits_band or self._searches_by_schedule)):
            return False
        is_coupled = bool(scheduled_assets(n) or len(emission_caps(n)) or has_extendables(n))
        return is_coupled and not obstacle(n, self.options, scheduling=True)

    @property
    def fits_one_lp(self) -> bool:
        """That LP knows no DC outages."""
        return self.variables < _sizes.SCHEDULED_VARIABLES and not self.options.dc_outages

    @property
    def _searches_by_schedule(self) -> bool:
        is_wide = self.offers.buses >= _sizes.SCHEDULED_SEARCH_BUSES
        is_large = self.variables >= _sizes.SCHEDULED_SEARCH_VARIABLES
        is_long = len(self.network.snapshots) >= _sizes.LONG_STATES
        if has_extendables(self.network):
            is_wide = is_large = self.variables >= _sizes.SIZED_SEARCH_VARIABLES
        return self.is_searched and is_wide and is_large and is_long

    @property
    def is_sized(self) -> bool:
        """Whether the schedule also sets the sizes of extendable assets."""
        return self.is_scheduled and self.hours is not None and has_extendables(self.network)

    def affords_whole_lp(self, seconds: float) -> bool:
        """Where storage is as large as the load, or plants can grow, only that LP gives a close bound."""
        if not self.is_scheduled and len(self.network.snapshots) < _sizes.LONG_STATES:
            most = np.inf  # steps on so few states give no close bound
        elif self.is_narrow:
            most = min(_sizes.WHOLE_LP_VARIABLES, _sizes.WHOLE_LP_VARIABLES_PER_SECOND * seconds)
        elif self.is_banded:
            allowed = _sizes.BAND_SECONDS if np.isinf(seconds) else seconds / 2
            most = np.inf if band_seconds(self.network) <= allowed else 0
        else:
            return False
        fits = 2 * _sizes.BYTES_PER_VARIABLE * self.variables < free_bytes()
        return (self.is_scheduled or self.outages is not None) and self.variables <= most and fits

    @property
    def is_narrow(self) -> bool:
        rows = self.offers.buses + len(self.grid.branches) + 2 * len(self.asset_groups)
        return rows <= _sizes.NARROW_ROWS

    @property
    def is_banded(self) -> bool:
        """Whether its whole first LP is one for the band method. Outages are left out of that."""
        is_long = len(self.network.snapshots) >= _sizes.LONG_STATES
        return self.is_sized and is_long and not self.is_narrow

    @property
    def affords_close_band(self) -> bool:
        """Whether the band method gets the time for its last digits, which is half as much again."""
        limit = self.options.time_limit or 2 * _sizes.BAND_SECONDS
        return not self.is_searched or band_seconds(self.network) <= limit / _sizes.CLOSE_BAND_LPS

    def ends_with_one_lp(self, seconds: float) -> bool:
        """Whether the plan of a search by schedule can then get its best dispatch."""
        if not self.is_scheduled or self.options.dc_outages or self.is_banded:
            return False
        return (self.fits_one_lp and not self.is_sized) or self.affords_whole_lp(seconds / 2)

    @cached_property
    def _intact_hours(self) -> Hours | None:
        with quiet():
            return (
                None if obstacle(self.network, self.options, self.is_scheduled) else read_hours(self.network)
            )

    @cached_property
    def hours(self) -> Hours | None:
        """The network as the fast engine reads it, where it can."""
        n, hours = self.network, self._intact_hours
        if hours is None and self.options.dc_outages:
            cause = obstacle(n, self.options, scheduling=True) or "a gap in its data"
            raise InputError(f"dc_outages is not supported together with {cause}. Do without one of them.")
        if hours is None:
            return None
        return replace(
            hours, outages=self.outages, dc_outages=failing_links(n) if self.options.dc_outages else None
        )

    @cached_property
    def asset_groups(self) -> list[AssetGroup]:
        with quiet():
            return read_asset_groups(self.network, self.hours) if self.is_scheduled and self.hours else []

    @property
    def grid(self) -> Grid:
        return self.system.grid if self._intact_hours is None else self._intact_hours.grid

    @property
    def is_long(self) -> bool:
        """Whether its relaxations are solved on samples of the states, rather than as one LP."""
        if self.hours is None or not self.options.pricing:
            return False
        states = len(self.hours)
        is_large = states >= _sizes.LONG_STATES and states * self.offers.buses >= _sizes.LONG_BUS_STATES
        return is_large or self.is_scheduled or (self.outages is not None and not self.copies_outages)

    @cached_property
    def _selected_outages(self) -> tuple[Array | None, pd.MultiIndex]:
        offers = self.offers if self.known_splits is None else None
        return select_outages(self.grid, offers, self.options.branch_outages)

    @cached_property
    def outages(self) -> Array | None:
        return self._selected_outages[0]

    @cached_property
    def outage_names(self) -> list[tuple[str, str]] | None:
        return None if self.outages is None else list(self.grid.branches[self.outages])

    @cached_property
    def splitting_outages(self) -> list[tuple[str, str]]:
        return self.known_splits or list(self._selected_outages[1])

    def note_approximations(self) -> None:
        self.note_splitting_outages()
        if self.is_long:
            return
        if not self.system.grid.angles_proven and self.offers.is_ac.any():
            note_assumed_flows()
        if self.system.program.integer.any():
            log.warning(
                "Unit commitment and modular assets are relaxed in the LPs, and exact in the cost of a plan."
            )

    def note_splitting_outages(self) -> None:
        if self.splitting_outages:
            names = listing(name for _, name in self.splitting_outages)
            log.warning("The outage of %s splits the grid whatever is built, so it is not secured.", names)

    def on_network(self, network: pypsa.Network, options: Options) -> Problem:
        """The same candidates on other snapshots."""
        other = Problem(network, self.table, options)
        other.offers = replace(other.offers, group=self.offers.group, group_most=self.offers.group_most)
        other.known_splits = self.known_splits
        return other

    def on_first(self, snapshots: int) -> Problem:
        """The start of the horizon, without candidates."""
        with quiet():
            n = copy_network(self.network)
            preparation.restrict_snapshots(n, slice(snapshots))
        return Problem(n, self.table[:0], self.options)

    def limit_groups(self, groups: list[tuple[int, float]]) -> None:
        """Let the rows of a reduced network share the `max_circuits` of the row that they came from."""
        origin, most = np.array(groups, dtype=float).reshape(-1, 2).T
        self.offers = replace(self.offers, group=origin.astype(int), group_most=most)

    def _build_system(self) -> System:
        self.require_room()
        n, offers = copy_network(self.network), self.offers
        buses = static(n, "Bus").index
        add_anchors(n, buses[np.unique(np.concatenate([offers.node0, offers.node1]) % len(buses))])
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
        keys = limits.index if n.has_scenarios else [(None, name) for name in limits.index]
        caps = [(None, name) for name in emission_caps(n).index]
        balance = view.balance_labels(buses)
        labels = [view.global_constraint_label(name, s) for s, name in (*keys, *caps)]
        program, rows = program_of(n.model, np.append(balance.ravel(), labels).astype(int))
        converters = offers.is_converter
        transfer = float(offers.capacity[converters] @ offers.most[converters])
        system = read_system(view, program, extra_transfer=transfer, with_outages=self.options.with_outages)

        builder = Builder(program)
        Angles(builder, system, offers).define_cycles()
        # PyPSA leaves out a limit that no existing branch counts towards.
        limit_rows, cap_rows = np.split(rows[balance.size :], [len(keys)])
        missing = np.where((limit_rows < 0) & offers.usage.any(axis=1), np.arange(len(limits)), ABSENT)
        limit_rows = np.maximum(limit_rows, builder.rows("limit", missing, upper=limits.constant.to_numpy()))
        program = replace(builder.build(), row_keys=program.row_keys)
        system = replace(
            system, program=program, balance=rows[: balance.size].reshape(balance.shape), limits=limit_rows
        )
        units, sizes = (
            np.hstack(
                [view.columns(f"{c}-{name}", static(self.network, c).index) for c in ("Generator", "Link")]
            )
            for name in ("p", "p_nom")
        )
        system = replace(system, units=units, unit_sizes=sizes[0])
        if self.is_banded:
            columns = [columns_in(view, group) for group in self.asset_groups if group.outputs]
            system = replace(system, groups=GroupPlaces(columns, cap_rows))
        return with_unserved(system, view, preparation.shedding_generators(n).index)

    @property
    def copies_outages(self) -> bool:
        """Whether relaxations can afford a copy of the flows for every outage."""
        flows = len(self.grid.branches) * len(self.network.snapshots) * max(len(self.network.scenarios), 1)
        return self.outages is not None and max(len(self.outages), 1) * flows <= _sizes.MOST_COPIED_FLOWS

    def without_outages(self) -> Problem:
        intact = copy.copy(self)
        intact.outages = None
        return intact

    def on_sample(self, states: Array) -> Problem:
        sample = self.without_outages()
        sample.system = self.system.sample(states)
        return sample

    def formulation(self, system: System | None = None) -> Formulation:
        return Formulation(system or self.system, self.offers, self.losses)
