"""What planning found, whichever way it went."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.messages import log
from .._common.options import Options
from .._grid.candidates import Circuits
from .._network.problem import Problem
from .._operation.choice import engine_for
from .._operation.engine import CaseEngine, Evaluation
from .._solvers.executors import ExecutorHint
from .._solvers.runner import Runner
from .._strategy import Strategy

_ROUNDING = 1e-5
_SOLVED = 2e-7  # the relative gap that an LP's solve leaves


def relative_gap(cost: float, bound: float) -> float:
    if cost == bound:
        return 0.0
    return (cost - bound) / abs(cost) if cost and np.isfinite(cost) else np.inf


def is_within(cost: float, bound: float, mip_gap: float) -> bool:
    """A gap of 0 is asked for only up to the solvers' tolerances."""
    return relative_gap(cost, bound) <= max(mip_gap, 1e-7)


def is_refuted(bound: float, cost: float) -> bool:
    """A plan that costs less than a bound, beyond the solvers' tolerances, shows a fault."""
    if not bound > cost + _ROUNDING * abs(cost) + 1e-3:
        return False
    log.warning(
        "A lower bound of %.10g exceeds the cost of a plan, %.10g, so it is wrong and was dropped. "
        "That is a fault of this package or of the solver: please report it.",
        *(bound, cost),
    )
    return True


def saving_captured(cost: float, bound: float, baseline: float) -> float:
    """The saving over the most that any plan could save. Not a number where that is infinite or negative."""
    if cost - bound <= _SOLVED * abs(cost):
        return 1.0
    return (baseline - cost) / (baseline - bound) if bound < baseline < np.inf else np.nan


def start_for_baseline(strategy: Strategy, plan: Evaluation) -> Evaluation | None:
    """A slow LP of today's grid starts better from nothing than from the prices of a plan that is far off."""
    return None if strategy.is_slow else plan


@dataclass(frozen=True)
class PlanOutcome:
    """Plain data. Its problem names no executor."""

    problem: Problem
    strategy: Strategy
    method: str  # the strategy in words
    plan: Evaluation  # on all states
    bound: float | None
    status: str
    trace: list[dict[str, Any]]
    baseline: Evaluation | None = None  # today's grid, if the run has costed it
    estimate: dict[str, Any] | None = None
    meets_standard: bool | None = None  # None without one
    executor_hint: ExecutorHint = field(default_factory=ExecutorHint)

    @classmethod
    def of(cls, problem: Problem, strategy: Strategy, plan: Evaluation, **figures: Any) -> PlanOutcome:
        hint = ExecutorHint(problem.options.executor)
        problem = replace(problem, options=replace(problem.options, executor=None))
        return cls(problem, strategy, str(strategy), plan, **figures, executor_hint=hint)

    @property
    def options(self) -> Options:
        """The options, with the executor, if that is still open."""
        return replace(self.problem.options, executor=self.executor_hint.executor())

    def new_runner(self) -> Runner:
        """It has no time limit."""
        return Runner.of(replace(self.options, time_limit=None))

    def new_engine(self) -> CaseEngine:
        return engine_for(self.problem, self.strategy, self.new_runner())

    def cost_baseline(self) -> Evaluation:
        return self.new_engine().cost({}, start_for_baseline(self.strategy, self.plan))

    @property
    def built(self) -> Circuits:
        return self.plan.built

    @property
    def history(self) -> pd.DataFrame:
        return pd.DataFrame(self.trace).replace([np.inf, -np.inf], np.nan)

    @property
    def cost(self) -> float:
        return self.plan.cost

    @property
    def dispatch_gap(self) -> float:
        gap = self.plan.gap
        return gap if self.bound is None else min(gap, max(self.cost - self.bound, 0.0))
