"""Plans again with lower ratings wherever AC power flow overloads a branch, until it no longer does."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._common.messages import log
from ..._machine.budget import Budget
from ..._methods.outcome import PlanOutcome
from ..._methods.replanning import replan
from ..._network.derating import derated
from ..._network.problem import Problem
from ..appraisal import Appraisal
from .check import verdict_of
from .checking import Snapshots, check_of, chosen_states, findings_of
from .flows import Findings
from .settings import AcSettings

_MOST_ROUNDS = 5
_CHECKS_PER_ROUND = 3  # the least time for a round, over that of its AC check
_MARGIN = 0.98  # without it, the next dispatch would often exceed the same rating by a hair
_LEAST_SHARE = 0.3  # of a rating. What would need less is overloaded by reactive power, which no plan changes


def _usable_shares(found: Findings) -> pd.Series:
    """By element: the share of its rating at which its active power would leave room for the rest."""
    rows = found.overloads
    shares = _MARGIN * np.minimum(rows.active_loading, 1) / rows.loading
    return shares.astype(float).groupby(rows.element.astype(int)).min().loc[lambda own: own >= _LEAST_SHARE]


def replanned_for_ac(
    outcome: PlanOutcome,
    problem: Problem,
    snapshots: Snapshots,
    settings: AcSettings,
) -> PlanOutcome:
    """The first round plans on this `problem`, which has the time limit for all."""
    budget = Budget(problem.options.time_limit)
    states = np.zeros(0, dtype=int)
    check_seconds = 0.0
    for count in range(1, _MOST_ROUNDS + 1):
        # Lower ratings without the time to plan for them would only make the plan worse.
        has_time = budget.seconds_left > _CHECKS_PER_ROUND * check_seconds
        if count > 1 and (not has_time or outcome.status == "interrupted"):
            break
        began = budget.elapsed
        appraisal = Appraisal(outcome, None, None, [])
        states = np.union1d(states, chosen_states(appraisal, snapshots))
        shares = _usable_shares(findings_of(appraisal, outcome.plan, states, settings))
        check_seconds = budget.elapsed - began
        if count > 1 and shares.empty:
            break
        # Each round has less to mend than the one before.
        share_of_time = 1.0 if shares.empty or count == _MOST_ROUNDS else 0.5
        seconds = None if problem.options.time_limit is None else share_of_time * budget.seconds_left
        problem = derated(replace(problem, options=replace(problem.options, time_limit=seconds)), shares)
        outcome = replan(outcome, problem)
    return outcome


def check_after_replanning(appraisal: Appraisal, snapshots: Snapshots, settings: AcSettings) -> None:
    check = appraisal.known["ac check"] = check_of(appraisal, snapshots, settings)
    if not check.is_clean:
        log.warning(
            "The AC check is not clean yet, %s. Voltages are reported, not repaired. See plan.ac_check.",
            verdict_of(check),
        )
