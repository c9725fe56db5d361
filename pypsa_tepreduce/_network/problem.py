"""A planning problem: a case, its candidates, its outages and the options."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from .._candidates.table import column, refuse_rows
from .._candidates.ties import ties_of
from .._common.arrays import Array
from .._common.frames import all_periods, period_weights, static
from .._common.options import Options
from .._formulations.circuits import Formulation
from .._formulations.outages import Security, select_outages, spurs
from .._formulations.system import System
from .._grid.candidates import Candidates, Circuits, as_arrays
from .._grid.loss_curves import LossModel
from .._grid.topology import Grid
from .case import Case
from .contingencies import with_contingencies
from .pypsa_model import MODELS_ANGLES
from .short_term import short_term_of_rows
from .timeline import Timeline
from .vintages import budget_limits, dated_vintages, timed_ties, vintages_of
from .writing.components import candidate_rows_of, candidates_of
from .writing.measures import refuse_unfit_measures

BranchName = tuple[str, str]  # the component and the name
RowGroups = tuple[Array, Array]  # by candidate: the row whose `max_circuits` it shares, and that number


@dataclass(frozen=True, eq=False)
class Problem:
    """It never changes. A variant comes from `dataclasses.replace`, and shares the case's readings."""

    case: Case
    table: pd.DataFrame  # as the user sees it
    candidate_rows: pd.DataFrame  # by candidate, with every column filled
    candidates: Candidates
    options: Options
    outages: Array | None  # period × existing branch: whether it may fail
    splitting_outages: list[BranchName]  # those that were asked for, but split the grid

    @property
    def network(self) -> pypsa.Network:
        return self.case.network

    @property
    def grid(self) -> Grid:
        return self.case.grid

    @property
    def vintages(self) -> pd.DataFrame:
        return self.candidate_rows[["row", "build_year", "future", "is_possible"]]

    @property
    def losses(self) -> LossModel | None:
        return LossModel.of(self.options.transmission_losses)

    @property
    def outage_names(self) -> list[BranchName] | None:
        return None if self.outages is None else list(self.grid.branches[self.outages.any(axis=0)])

    @property
    def secured_spurs(self) -> Array:
        """Period × branch: whether its outage splits today's grid, and is to be secured all the same."""
        return np.zeros_like(self.grid.active) if self.outages is None else self.outages & spurs(self.grid)

    def security(self, grid: Grid, built: Circuits, with_links: bool = False) -> Security | None:
        """All that can fail with these circuits built, if anything can."""
        if not self.options.is_secured:
            return None
        links = self.case.failing_links if with_links else None
        return Security(grid, self.candidates, built, self.outages, links, self.case.outage_sets)

    def formulation(self, system: System | None = None) -> Formulation:
        """Start a program from the case's system, or from a part of it."""
        return Formulation(system or self.case.system, self.candidates, self.losses)


def _bay_limits(network: pypsa.Network, table: pd.DataFrame) -> Array | None:
    """The limit on bays at each bus: the strictest that any row gives it."""
    buses = static(network, "Bus").index
    limits = np.full(len(buses), np.inf)
    for end in "01":
        if f"max_bays{end}" in table:
            np.minimum.at(limits, buses.get_indexer(table[f"bus{end}"]), column(table, f"max_bays{end}"))
    return limits if np.isfinite(limits).any() else None


def _vintages(network: pypsa.Network, table: pd.DataFrame) -> pd.DataFrame:
    """PyPSA's assets serve whole periods, so those are the years in which an undated row can be built."""
    if not network.has_periods:
        return dated_vintages(table)
    timeline = Timeline.of_periods(all_periods(network))
    return vintages_of(table, replace(timeline, years=tuple(period_weights(network).index)))


def new_problem(
    network: pypsa.Network,
    table: pd.DataFrame,
    options: Options,
    groups: RowGroups | None = None,
    known_splits: list[BranchName] | None = None,
    vintages: pd.DataFrame | None = None,
) -> Problem:
    """Make the problem of a `prepared` network and a checked table.

    The rows of a reduced network come with `groups`, and with the `known_splits` that the reduction left out
    when it saw the whole table. Rows whose years are settled come with their `vintages`.
    """
    options = with_contingencies(options, network)
    refuse_unfit_measures(network, table, LossModel.of(options.transmission_losses) is not None)
    too_old = f"PyPSA {pypsa.__version__} optimises without a phase_shift. Upgrade it to 1.4."
    refuse_rows(table, (column(table, "phase_shift") != 0) & (not MODELS_ANGLES), too_old)
    vintages = _vintages(network, table) if vintages is None else vintages
    rows = candidate_rows_of(network, table, short_term_of_rows(network, table, options), vintages)
    candidates = candidates_of(network, rows)
    if groups is not None:
        candidates = replace(candidates, group=groups[0], group_most=groups[1])
    if network.has_periods:
        ties, too_early = timed_ties(table, vintages, candidates.group)
        candidates.most[too_early] = 0
    else:
        ties = ties_of(table, candidates.row, candidates.group)
    candidates = replace(candidates, ties=ties, bays=_bay_limits(network, table))
    case = Case(network, candidates, options)
    if not options.with_outages:
        return Problem(case, table, rows, candidates, options, None, [])
    relieving = candidates if known_splits is None else None
    outages, splits = select_outages(case.grid, relieving, options.branch_outages, known_splits or ())
    return Problem(case, table, rows, candidates, options, outages, known_splits or list(splits))


def capped_candidates(problem: Problem) -> Candidates:
    """Apply `max_investment` in the place of any earlier cap, and refuse required circuits that cannot be."""
    candidates = problem.candidates
    table = problem.table
    least_plan = candidates.least_plan
    required, counts = as_arrays(least_plan)
    is_required = np.isin(np.arange(len(table)), candidates.row[required])
    ties = candidates.ties
    if ties.clash(set(ties.started(least_plan))) or (candidates.most[required] == 0).any():
        reason = "min_circuits requires it, but choose_one or a limit rules that out. Clear one."
        refuse_rows(table, is_required, reason)
    without_limits = replace(candidates, usage=candidates.usage[:0], allowance=np.zeros(0))
    if not without_limits.keeps_limits(least_plan):
        refuse_rows(table, is_required, "what is required takes more bays than a bus has. Raise its limit.")

    budget = problem.options.max_investment
    usage, caps = budget_limits(budget, problem.candidate_rows, candidates.futures, problem.case.years)
    room = caps[:, None] * (1 + 1e-9)
    spent = usage[:, required] @ counts
    for least in spent[spent > room[:, 0]]:
        reason = f"what is required costs {least:,.0f} a year. Raise max_investment to that."
        refuse_rows(table, is_required, reason)
    limits = problem.case.limit_count
    return replace(
        candidates,
        most=np.where((usage > room).any(axis=0), 0.0, candidates.most),
        usage=np.vstack([candidates.usage[:limits], usage]),
        allowance=np.append(candidates.allowance[:limits], caps),
    )


def restricted_problem(problem: Problem, forbidden: Array, required: Circuits, options: Options) -> Problem:
    """It shares the model and the hours."""
    most = problem.candidates.most.copy()
    least = problem.candidates.least.copy()
    most[forbidden] = 0
    least[forbidden] = 0
    least[list(required)] = np.maximum(least[list(required)], list(required.values()))
    other = replace(problem, candidates=replace(problem.candidates, most=most, least=least), options=options)
    return replace(other, candidates=capped_candidates(other))


def with_other_inputs(
    problem: Problem, network: pypsa.Network, table: pd.DataFrame, options: Options
) -> Problem:
    """The same rows, limits on them and outages, but with other ratings or prices."""
    old = problem.candidates
    other = new_problem(network, table, options, (old.group, old.group_most), vintages=problem.vintages)
    other = replace(
        other,
        candidates=replace(other.candidates, most=old.most, least=old.least),
        outages=problem.outages,
        splitting_outages=problem.splitting_outages,
    )
    return replace(other, candidates=capped_candidates(other))


def on_other_snapshots(problem: Problem, network: pypsa.Network, options: Options) -> Problem:
    """The same candidates and outages for a network that differs only in its snapshots."""
    groups = problem.candidates.group, problem.candidates.group_most
    other = new_problem(network, problem.table, options, groups, vintages=problem.vintages)
    return replace(
        other,
        candidates=capped_candidates(other),
        outages=problem.outages,
        splitting_outages=problem.splitting_outages,
    )
