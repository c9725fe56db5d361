"""Makes the engine that a strategy names."""

from __future__ import annotations

from collections.abc import Callable

from .._network.extendables import has_extendables
from .._network.problem import Problem
from .._network.study.stack import CaseStack
from .._solvers.runner import Runner
from .._strategy import Costing, Strategy, case_strategy, variants_at_once
from .chunked_engine import ChunkedEngine
from .engine import CaseEngine
from .hourly.dispatcher import Dispatcher, secured_hours
from .hourly.engine import HourlyEngine
from .matrix_engine import MatrixEngine
from .scheduled.binding_engine import BindingEngine
from .scheduled.cap_engine import CapEngine
from .scheduled.sizing_engine import SizingEngine
from .scheduled.whole_grid_engine import WholeGridEngine
from .study_engine import StudyEngine


def engine_for(
    problem: Problem, strategy: Strategy, runner: Runner, on_progress: Callable[[], None] = lambda: None
) -> CaseEngine:
    if strategy.costing is Costing.CHUNKED:
        return ChunkedEngine(problem, runner)
    if strategy.costing in (Costing.SIMPLEX, Costing.STAGED):
        return MatrixEngine(problem, runner, strategy.costing is Costing.STAGED, strategy.costing_gap)
    dispatcher = Dispatcher(secured_hours(problem), problem.candidates, runner, on_progress)
    if (
        strategy.costing is Costing.SCHEDULED
        and isinstance(problem.case, CaseStack)
        and not problem.case.model.has_plants
    ):
        cases = problem.case.problems
        engines = [engine_for(case, case_strategy(case), runner, on_progress) for case in cases]
        return StudyEngine(problem.case, dispatcher, engines, variants_at_once(cases[0], strategy))
    if strategy.costing is Costing.SCHEDULED:
        groups = problem.case.asset_groups
        if strategy.prices_caps:
            has_only_caps = all(group.cap is not None for group in groups) and not len(dispatcher.hours.sized)
            kind = CapEngine if has_only_caps else SizingEngine
            return kind(dispatcher, groups, strategy.costing_gap)
        if strategy.holds_whole_grid or has_extendables(problem.network) or not groups:
            return WholeGridEngine(dispatcher, groups)
        return BindingEngine(dispatcher, groups, strategy.costing_gap)
    return HourlyEngine(dispatcher)
