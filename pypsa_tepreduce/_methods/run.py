"""One run: its tools, and the bookkeeping that every step shares."""

from __future__ import annotations

from functools import cached_property
from typing import cast

import numpy as np

from .. import _strategy
from .._grid.candidates import Circuits
from .._machine.budget import Budget
from .._network.problem import Problem
from .._operation.choice import engine_for
from .._operation.engine import Evaluation
from .._operation.hourly.engine import HourlyEngine
from .._solvers.runner import Runner
from .._strategy import Job, Relaxing
from .checkpoint import Checkpoint
from .heuristics.local_search import LocalSearch
from .outcome import PlanOutcome, is_refuted, relative_gap, saving_captured
from .progress import Progress
from .relaxations.all_at_once import AllAtOnce
from .relaxations.column_generation import ColumnGeneration
from .relaxations.relaxation import Relaxation
from .relaxations.subgradient import StochasticSubgradient
from .search_state import SearchState


class Run:
    def __init__(self, problem: Problem, runner: Runner, job: Job = Job.SEARCH) -> None:
        self.problem, self.candidates = problem, problem.candidates
        self.runner, self.budget = runner, runner.budget
        self.strategy = _strategy.choose_strategy(problem, job)
        self._progress = Progress(self.budget, problem.options.progress)
        self.engine = engine_for(problem, self.strategy, runner, self._progress.refresh)
        self.relaxation = self._new_relaxation()
        self.found = SearchState()
        self.current: Evaluation | None = None  # where the search stands
        self._checkpoint = Checkpoint(problem)
        self._checkpoint.restore(self.found, self.relaxation)
        self._saved_at = -np.inf

    def _new_relaxation(self) -> Relaxation:
        shared = self.problem, self.strategy, self.runner
        match self.strategy.relaxing:
            case Relaxing.SUBGRADIENT:
                return StochasticSubgradient(*shared, cast(HourlyEngine, self.engine))
            case Relaxing.ALL_AT_ONCE:
                return AllAtOnce(*shared, self.tick)
            case _:
                return ColumnGeneration(*shared, self.tick)

    def __enter__(self) -> Run:
        return self

    def __exit__(self, *_: object) -> None:
        self.save()
        self._progress.close()

    @property
    def bound(self) -> float:
        """Rounding may lift a bound a hair above a plan that attains it."""
        found = self.found
        if not found.bounds_are_refuted:
            proven = max(self.relaxation.proven, found.integer_bound)
            found.bounds_are_refuted = is_refuted(proven, found.cost)
        return -np.inf if found.bounds_are_refuted else min(proven, found.cost)

    @property
    def saving_captured(self) -> float:
        """At least, while today's grid is only known to within its `gap`."""
        today = self.found.baseline
        if today is None or not today.feasible or self.found.incumbent is None:
            return np.nan
        return saving_captured(self.found.cost, self.bound, today.cost - today.gap)

    @property
    def is_proven(self) -> bool:
        options = self.problem.options
        if options.saving_gap is not None and self.saving_captured >= 1 - options.saving_gap:
            return True
        return relative_gap(self.found.cost, self.bound) <= max(options.mip_gap, 1e-7)

    @cached_property
    def search(self) -> LocalSearch:
        first = self.found.loop.first
        promise = (
            np.zeros(len(self.candidates)) if first is None else np.nan_to_num(first.ratio) + first.amount
        )
        return LocalSearch(self.engine, self.problem, promise, self.consider)

    def restart_search(self) -> None:
        """The next one ranks its moves by the first LP."""
        vars(self).pop("search", None)

    def tick(self) -> None:
        self._progress.show(self.found.cost, self.bound, self.saving_captured)

    def begin(self, phase: str) -> None:
        self._progress.phase = phase
        self.tick()

    def note_progress(self) -> None:
        self._progress.record(self.found.cost, self.bound)
        if self.budget.elapsed > self._saved_at + 5:
            self.save()

    def save(self) -> None:
        self._saved_at = self.budget.elapsed
        self._checkpoint.save(self.found, self.relaxation)

    def consider(self, plan: Evaluation) -> None:
        known = self.found.baseline
        is_today = not plan.built and not self.candidates.required  # else it was not even solved
        if plan.exact and is_today and (known is None or (plan.feasible and plan.cost < known.cost)):
            self.found.baseline = plan
        if plan.exact and plan.feasible and plan.cost < self.found.cost:
            self.found.incumbent = plan
            self.note_progress()
        self.tick()

    def try_plan(self, built: Circuits, cutoff: bool = False) -> Evaluation:
        """With `cutoff`, a plan that is dearer than the current one is only costed roughly."""
        assert self.current is not None
        plan = (self.engine.challenge if cutoff else self.engine.evaluate)(built, self.current)
        self.consider(plan)
        if plan.cost < self.current.cost:
            self.current = plan
        return plan

    def outcome(self, status: str) -> PlanOutcome:
        """Ends the run: what the plan is asked later has no time limit."""
        best, first, self.runner.budget = self.found.require_plan(), self.found.loop.first, Budget()
        bound = self.bound if np.isfinite(self.bound) else min(self.relaxation.trivial_bound, best.cost)
        ratio, history = first.ratio if first else None, self._progress.history
        figures = best, bound, status, history, ratio, self.found.baseline
        return PlanOutcome(self.problem, self.strategy, self.engine, *figures)
