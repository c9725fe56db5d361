"""A planning problem: a case, its candidates, its outages and the options."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from .._candidates.table import column, refuse_rows
from .._candidates.ties import ties_of
from .._common.arrays import Array
from .._common.frames import static
from .._common.options import Options
from .._formulations.circuits import Formulation
from .._formulations.outages import select_outages, spurs
from .._formulations.system import System
from .._grid.candidates import Candidates, Circuits, as_arrays
from .._grid.loss_curves import LossModel
from .._grid.topology import Grid
from .case import Case
from .limits import expansion_limits
from .pypsa_model import MODELS_ANGLES
from .short_term import short_term_of_rows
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
    def losses(self) -> LossModel | None:
        return LossModel.of(self.options.transmission_losses)

    @property
    def outage_names(self) -> list[BranchName] | None:
        return None if self.outages is None else list(self.grid.branches[self.outages.any(axis=0)])

    @property
    def secured_spurs(self) -> Array:
        """Period × branch: whether its outage splits today's grid, and is to be secured all the same."""
        return np.zeros_like(self.grid.active) if self.outages is None else self.outages & spurs(self.grid)

    def formulation(self, system: System | None = None) -> Formulation:
        """Start a program from the case's system, or from a part of it."""
        return Formulation(system or self.case.system, self.candidates, self.losses)


def _bay_limits(network: pypsa.Network, table: pd.DataFrame) -> Array | None:
    """By bus: the strictest that any row gives it."""
    buses = static(network, "Bus").index
    limits = np.full(len(buses), np.inf)
    for end in "01":
        if f"max_bays{end}" in table:
            np.minimum.at(limits, buses.get_indexer(table[f"bus{end}"]), column(table, f"max_bays{end}"))
    return limits if np.isfinite(limits).any() else None


def new_problem(
    network: pypsa.Network,
    table: pd.DataFrame,
    options: Options,
    groups: RowGroups | None = None,
    known_splits: list[BranchName] | None = None,
) -> Problem:
    """Make the problem of a `prepared` network and a checked table.

    The rows of a reduced network come with `groups`, and with the `known_splits` that the reduction left out
    when it saw the whole table.
    """
    refuse_unfit_measures(network, table, LossModel.of(options.transmission_losses) is not None)
    too_old = f"PyPSA {pypsa.__version__} optimises without a phase_shift. Upgrade it to 1.4."
    refuse_rows(table, (column(table, "phase_shift") != 0) & (not MODELS_ANGLES), too_old)
    rows = candidate_rows_of(network, table, short_term_of_rows(network, table, options))
    candidates = candidates_of(network, rows)
    if groups is not None:
        candidates = replace(candidates, group=groups[0], group_most=groups[1])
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
    required, counts = as_arrays(candidates.required)
    is_required = np.isin(np.arange(len(table)), candidates.row[required])
    ties = candidates.ties
    if ties.clash(set(ties.started(candidates.required))) or (candidates.most[required] == 0).any():
        reason = "min_circuits requires it, but choose_one or a limit rules that out. Clear one."
        refuse_rows(table, is_required, reason)

    if not replace(candidates, usage=candidates.usage[:0], allowance=np.zeros(0)).keeps_limits(
        candidates.required
    ):
        refuse_rows(table, is_required, "what is required takes more bays than a bus has. Raise its limit.")

    limits = len(expansion_limits(problem.network))
    candidates = replace(candidates, usage=candidates.usage[:limits], allowance=candidates.allowance[:limits])
    cap = problem.options.max_investment
    if cap is None or np.isinf(cap):
        return candidates
    annual = problem.candidate_rows.annual_cost.to_numpy()
    least = annual[required] @ counts
    if least > cap * (1 + 1e-9):
        reason = f"what is required costs {least:,.0f} a year. Raise max_investment to that."
        refuse_rows(table, is_required, reason)
    return replace(
        candidates,
        most=np.where(annual > cap * (1 + 1e-9), 0.0, candidates.most),
        usage=np.vstack([candidates.usage, annual]),
        allowance=np.append(candidates.allowance, cap),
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
    other = new_problem(network, table, options, (old.group, old.group_most))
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
    other = new_problem(network, problem.table, options, groups)
    return replace(
        other,
        candidates=capped_candidates(other),
        outages=problem.outages,
        splitting_outages=problem.splitting_outages,
    )
