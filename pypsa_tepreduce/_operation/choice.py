"""Makes the engine that a strategy names."""

from __future__ import annotations

from collections.abc import Callable

from .._network.problem import Problem
from .._solvers.runner import Runner
from .._strategy import Costing, Strategy
from .chunked_engine import ChunkedEngine
from .engine import Engine
from .hourly.engine import HourlyEngine, secured_hours
from .matrix_engine import MatrixEngine
from .scheduled.engine import ScheduledEngine


def engine_for(
    problem: Problem, strategy: Strategy, runner: Runner, on_progress: Callable[[], None] = lambda: None
) -> Engine:
    match strategy.costing:
        case Costing.PTDF:
            return HourlyEngine(secured_hours(problem), problem.candidates, runner, on_progress)
        case Costing.SCHEDULED:
            return ScheduledEngine(problem, strategy, runner, on_progress)
        case Costing.CHUNKED:
            return ChunkedEngine(problem, runner)
        case Costing.SIMPLEX | Costing.STAGED:
            return MatrixEngine(problem, runner, in_stages=strategy.costing is Costing.STAGED)
