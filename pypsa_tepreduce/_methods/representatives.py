"""Plans on representative periods, checks the plan on every snapshot, and feeds back those that shed load."""

from __future__ import annotations

import time

import numpy as np
import pandas as pd

from .. import _strategy
from .._common.arrays import Array
from .._common.frames import hours_by_period
from .._common.messages import InputError, SolveError, log
from .._grid.candidates import Circuits
from .._network.checks.user_constraints import refuse_constraints_on_sample
from .._network.clustering import cluster, representative_problem
from .._network.problem import Problem
from .._operation.choice import engine_for
from .._operation.engine import Evaluation
from .._solvers.runner import Runner
from . import planning
from .outcome import PlanOutcome, is_refuted, relative_gap
from .run import Run

_MOST_ROUNDS = 4


def _cost(plan: Evaluation) -> float:
    return plan.cost if plan.feasible else np.inf


def _periods_that_shed(plan: Evaluation, stands_for: Array, length: int, most: int) -> pd.Index:
    """The worst of those that are no representatives yet. If the plan cannot run, any may be to blame."""
    unserved = plan.unserved_by_state if plan.feasible else np.full(len(stands_for) * length, np.inf)
    shed = pd.Series(unserved).groupby(np.arange(len(unserved)) // length).sum()
    return shed[(shed > 1e-3) & ~shed.index.isin(stands_for)].nlargest(most).index


def plan_on_representatives(
    whole: Problem, runner: Runner, count: int, length: int | None, stored: Circuits | None
) -> PlanOutcome:
    n = whole.network
    if n.has_periods or n.has_scenarios:
        raise InputError(
            "representative_periods is not supported with investment periods or scenarios. "
            "Pass snapshots= instead."
        )
    if length is None:
        hours = hours_by_period(n).sum() / len(n.snapshots)
        length = max(round(24 / hours), 2) if len(n.storage_units) + len(n.stores) else 1
    stands_for = cluster(n, count, length)
    status = "representative"
    sample = representative_problem(whole, stands_for, length)
    checked = list[tuple[Evaluation, Run]]()
    refuse_constraints_on_sample(sample)
    seconds_left = runner.budget.seconds_left  # the limit is on the search, and not on a check or its model
    strategy = _strategy.choose_check(whole, sample)
    engine = engine_for(whole, strategy, runner.with_budget(None))
    try:
        for rounds_left in range(_MOST_ROUNDS, 0, -1):
            began = time.monotonic()
            with Run(
                sample,
                _strategy.choose_strategy(sample, _strategy.Job.SEARCH),
                runner.with_budget(seconds_left / min(rounds_left, 2)),
            ) as run:
                if not checked:
                    planning.announce(run)
                is_interrupted = planning.plan(run, stored) == "interrupted"
            seconds_left = max(seconds_left - (time.monotonic() - began), 0)
            stored = run.found.built
            checked.insert(0, (engine.cost(stored), run))
            if is_interrupted:
                raise KeyboardInterrupt
            shed = _periods_that_shed(checked[0][0], stands_for, length, max(count // 2, 1))
            if shed.empty or not seconds_left:
                break
            log.info("The plan sheds load in %d further periods, which join the representatives.", len(shed))
            stands_for[shed] = shed
            sample = representative_problem(whole, stands_for, length)
        if all(plan.built for plan, _ in checked):
            checked.append((engine.cost({}), run))
    except KeyboardInterrupt:
        if not checked:
            raise
        status = "interrupted"
    plan, run = min(checked, key=lambda pair: _cost(pair[0]))
    if not plan.feasible:
        raise SolveError(
            "No plan was found under which the grid can run in every snapshot. Raise representative_periods."
        )
    estimate = {
        "total_cost": run.found.cost,
        "lower_bound": run.bound,
        "gap": relative_gap(run.found.cost, run.bound),
        "snapshots": run.problem.network.snapshots,
    }
    bound = engine.copper_plate_cost
    bound = -np.inf if is_refuted(bound, plan.cost) else min(bound, plan.cost)
    trace = run.outcome(status).trace
    return PlanOutcome.of(whole, strategy, plan, bound=bound, status=status, trace=trace, estimate=estimate)
