"""Plans again with lower ratings wherever AC power flow overloads a branch, until it no longer does."""

from __future__ import annotations

from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._common.arrays import Array, no_indices
from ..._common.messages import no_notices
from ..._machine.budget import Budget
from ..._methods.outcome import PlanOutcome
from ..._methods.replanning import replan
from ..._methods.study_planning import read_study
from ..._network.changes import on_other_model
from ..._network.derating import derated_network, derated_table
from ..._network.problem import Problem, with_other_inputs
from ..._network.study.stack import CaseStack
from ..appraisal import Appraisal
from ..subject import Subject
from .checking import Snapshots, chosen_states, findings_of
from .settings import AcSettings

_MOST_ROUNDS = 5
_CHECKS_PER_ROUND = 3  # the least time for a round, over that of its AC check
_MARGIN = 0.98  # without it, the next dispatch would often exceed the same rating by a hair
_LEAST_SHARE = 0.3  # of a rating. What would need less is overloaded by reactive power, which no plan changes


class _UsableShares(NamedTuple):
    """The share of each overloaded rating at which its active power would leave room for the rest."""

    of_branches: pd.Series  # by component and name
    of_rows: pd.Series  # by the label of a candidate's row
    states: Array  # those that were checked


def _usable_shares(
    snapshots: Snapshots, settings: AcSettings, earlier: Array, appraisal: Appraisal
) -> _UsableShares:
    problem = appraisal.problem
    states = np.union1d(earlier, chosen_states(appraisal, snapshots))
    rows = findings_of(appraisal, appraisal.plan, states, settings).overloads
    shares = _MARGIN * np.minimum(rows.active_loading, 1) / rows.loading
    shares = shares.astype(float).groupby(rows.element.astype(int)).min().loc[lambda own: own >= _LEAST_SHARE]
    branches = problem.grid.branches
    is_new = shares.index >= len(branches)
    labels = problem.table.index[problem.candidates.row[shares.index[is_new] - len(branches)]]
    return _UsableShares(
        shares[~is_new].set_axis(branches[shares.index[~is_new]]), shares[is_new].set_axis(labels), states
    )


def _least(shares: list[pd.Series | None]) -> pd.Series:
    joined = pd.concat(shares)
    return joined.groupby(level=list(range(joined.index.nlevels))).min()


def _derated(problem: Problem, of_branches: pd.Series, of_rows: pd.Series) -> Problem:
    table = derated_table(problem.table, of_rows)
    if not isinstance(problem.case, CaseStack):
        return with_other_inputs(
            problem, derated_network(problem.network, of_branches), table, problem.options
        )
    model = problem.case.model
    cases = model.cases.unsplit
    sources = [replace(source, derating=_least([source.derating, of_branches])) for source in cases.sources]
    cases = replace(cases, sources=sources)
    return on_other_model(
        problem, read_study(cases, problem.options, lambda *_: table, model.adapt_from, model.is_dated)
    )


def replanned_for_ac(
    subject: Subject, problem: Problem, snapshots: Snapshots, settings: AcSettings
) -> PlanOutcome:
    """The first round plans on this `problem`, which has the time limit for all."""
    budget = Budget(problem.options.time_limit)
    outcome = subject.search.outcome
    states = no_indices()
    check_seconds = 0.0
    for count in range(1, _MOST_ROUNDS + 1):
        # Lower ratings without the time to plan for them would only make the plan worse.
        has_time = budget.seconds_left > _CHECKS_PER_ROUND * check_seconds
        if count > 1 and (not has_time or outcome.status == "interrupted"):
            break
        began = budget.elapsed
        if count > 1:
            with no_notices():
                subject = subject.following(outcome, None, [])
        found = subject.by_case(
            "checking AC flows", partial(_usable_shares, snapshots, settings, states)
        ).values()
        of_branches = _least([own.of_branches for own in found])
        of_rows = _least([own.of_rows for own in found])
        states = reduce(np.intersect1d, (own.states for own in found))
        is_clean = of_branches.empty and of_rows.empty
        check_seconds = budget.elapsed - began
        if count > 1 and is_clean:
            break
        # Each round has less to mend than the one before.
        share_of_time = 1.0 if is_clean or count == _MOST_ROUNDS else 0.5
        seconds = None if problem.options.time_limit is None else share_of_time * budget.seconds_left
        problem = replace(problem, options=replace(problem.options, time_limit=seconds))
        problem = _derated(problem, of_branches, of_rows)
        outcome = replan(outcome, problem)
    return outcome
