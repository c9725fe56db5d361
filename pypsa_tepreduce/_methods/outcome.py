"""What planning found, whichever way it went."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from .._grid.offers import Circuits
from .._grid.schedule import Schedule
from .._network.problem import Problem
from .._operation.engine import Engine, Evaluation
from .._operation.hourly_engine import HourlyEvaluation


def relative_gap(cost: float, bound: float) -> float:
    if cost == bound:
        return 0.0
    return (cost - bound) / abs(cost) if cost and np.isfinite(cost) else np.inf


@dataclass(frozen=True)
class PlanOutcome:
    problem: Problem
    built: Circuits
    cost: float
    unserved: float
    bound: float | None
    status: str
    trace: list[dict[str, Any]]
    ratio: Array | None
    cost_of: Callable[[Circuits], float]  # the exact cost of another plan
    dispatch_gap: Callable[[], float] = float
    schedule: Schedule | None = None
    source: tuple[Engine, Evaluation] | None = None  # where one engine has costed all snapshots
    searched: tuple[Engine, Evaluation] | None = None  # the same by schedule, if one LP has replaced that
    baseline: Evaluation | None = None  # today's grid, if the run has costed it
    estimate: dict[str, Any] | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        engine: Engine,
        plan: Evaluation,
        bound: float | None,
        status: str,
        trace: list[dict[str, Any]],
        ratio: Array | None = None,
    ) -> PlanOutcome:
        return cls(
            *(problem, plan.built, plan.cost, plan.unserved, bound, status, trace, ratio),
            cost_of=partial(engine.cost_of, near=plan),
            dispatch_gap=partial(engine.dispatch_gap, plan),
            source=(engine, plan),
            schedule=plan.schedule if isinstance(plan, HourlyEvaluation) else None,
        )
