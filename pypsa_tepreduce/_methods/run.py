"""One run: its tools, and the bookkeeping that every step shares."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import _sizes
from .._clock import OutOfTime
from .._grid.offers import Circuits
from .._network.problem import Problem
from .._operation.choice import engine_for
from .._operation.engine import Engine, Evaluation
from .._operation.hourly_engine import HourlyEngine
from .._operation.matrix_engine import MatrixEngine
from .._solvers.runner import Runner
from .checkpoint import Checkpoint
from .findings import Findings
from .outcome import PlanOutcome, relative_gap
from .priced_relaxation import PricedRelaxation
from .progress import Progress
from .relaxation import Relaxation
from .sampled_relaxation import SampledRelaxation
from .search import Search

_GRACE = 7.0  # seconds; a call may return 10 s after its limit


class Run:
    def __init__(self, problem: Problem, runner: Runner) -> None:
        self.problem, self.offers, self.runner, self.clock = problem, problem.offers, runner, runner.clock
        self._progress = Progress(self.clock, problem.options.progress)
        self.engine = engine_for(problem, runner, self._progress.refresh)
        self.relaxation: Relaxation
        if problem.is_long and isinstance(self.engine, HourlyEngine):
            self.relaxation = SampledRelaxation(problem, runner, self.engine)
        else:
            self.relaxation = PricedRelaxation(problem, runner, lambda _: self.tick())
        self.found = Findings()
        self.current: Evaluation | None = None  # where the search stands
        self._searched: tuple[Engine, Evaluation] | None = None
        self._checkpoint = Checkpoint(problem)
        self._checkpoint.restore(self.found, self.relaxation)
        self._saved_at = -np.inf

    def __enter__(self) -> Run:
        return self

    def __exit__(self, *_: object) -> None:
        self.save()
        self._progress.close()

    @property
    def bound(self) -> float:
        # Rounding may lift a bound a hair above a plan that attains it.
        return min(max(self.relaxation.bound, self.found.integer_bound), self.found.cost)

    @property
    def is_proven(self) -> bool:
        return relative_gap(self.found.cost, self.bound) <= max(self.problem.options.mip_gap, 1e-7)

    @cached_property
    def search(self) -> Search:
        first = self.found.loop.first
        promise = np.zeros(len(self.offers)) if first is None else np.nan_to_num(first.ratio) + first.amount
        return Search(self.engine, self.relaxation, promise, self.consider)

    def tick(self) -> None:
        self._progress.show(self.found.cost, self.bound)

    def begin(self, phase: str) -> None:
        self._progress.phase = phase
        self.tick()

    def note_progress(self) -> None:
        self._progress.record(self.found.cost, self.bound)
        if self.clock.elapsed > self._saved_at + 5:
            self.save()

    def save(self) -> None:
        self._saved_at = self.clock.elapsed
        self._checkpoint.save(self.found, self.relaxation)

    def consider(self, plan: Evaluation) -> None:
        known = self.found.baseline
        if plan.exact and not plan.built and (known is None or (plan.feasible and plan.cost < known.cost)):
            self.found.baseline = plan
        if plan.exact and plan.feasible and plan.cost < self.found.cost:
            self.found.best = plan
            self.note_progress()
        self.tick()

    def try_plan(self, built: Circuits, near: Evaluation | None = None) -> Evaluation:
        assert self.current is not None
        plan = self.engine.evaluate(built, near or self.current)
        self.consider(plan)
        if plan.cost < self.current.cost:
            self.current = plan
        return plan

    @contextlib.contextmanager
    def costing_exactly_at_the_end(self) -> Iterator[None]:
        """A search under a schedule leaves time to find its plan's best dispatch, where one LP can."""
        problem, clock, limit = self.problem, self.clock, self.clock.seconds_left
        if not problem.ends_with_one_lp(limit):
            yield
            return
        seconds = (
            problem.variables / _sizes.ONE_LP_VARIABLES_PER_SECOND * (1 if problem.outages is None else 3)
        )
        reserve, timed_out = min(max(seconds - _GRACE / 2, 0), limit / 3), False
        clock.deadline -= reserve
        try:
            yield
        except OutOfTime:
            timed_out = True
        clock.deadline += reserve + _GRACE
        if self.found.best is not None:
            self.begin("costing the plan exactly")
            if np.isinf(limit):
                clock.deadline = time.monotonic() + 10 * seconds + _GRACE
            with contextlib.suppress(OutOfTime) if np.isinf(limit) else contextlib.nullcontext():
                self._cost_as_one_lp()
        if timed_out:
            raise OutOfTime

    def _cost_as_one_lp(self) -> None:
        engine = MatrixEngine(self.problem, self.runner)
        if (plan := engine.evaluate(self.found.built)).feasible:
            self._searched = self.engine, self.found.require_plan()
            self.engine, self.found.best = engine, plan

    def outcome(self, status: str) -> PlanOutcome:
        """Ends the run: what the plan is asked later has no time limit."""
        best, first, self.clock.deadline = self.found.require_plan(), self.found.loop.first, np.inf
        ratio, history = first.ratio if first else None, self._progress.history
        outcome = PlanOutcome.of(self.problem, self.engine, best, self.bound, status, history, ratio)
        return replace(outcome, baseline=self.found.baseline, searched=self._searched)
