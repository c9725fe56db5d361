"""Costs a given plan."""

from __future__ import annotations

import numpy as np

from .. import _strategy
from .._common.messages import Infeasible, log
from .._grid.candidates import Circuits
from .._network.problem import Problem
from .._operation.choice import engine_for
from .._solvers.runner import Runner
from .outcome import PlanOutcome
from .progress import Progress


def cost_plan(problem: Problem, runner: Runner, built: Circuits, is_quiet: bool = False) -> PlanOutcome:
    progress = Progress(runner.budget, problem.options.progress)
    progress.phase = "costing the plan"
    strategy = _strategy.choose_strategy(problem, _strategy.Job.COST)
    (log.debug if is_quiet else log.info)("%s", strategy)
    engine = engine_for(problem, strategy, runner, progress.refresh)
    try:
        plan = engine.cost(built)
    finally:
        progress.close()
    if not plan.feasible:
        raise Infeasible(
            "The grid cannot run with these circuits: the model is infeasible, even with load shedding. "
            "Check must-run generation, negative loads and global constraints."
        )
    progress.record(plan.cost, -np.inf)
    return PlanOutcome.of(problem, strategy, plan, bound=None, status="evaluated", trace=progress.history)
