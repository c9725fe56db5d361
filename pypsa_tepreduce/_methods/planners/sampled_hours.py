"""The planner for a horizon that no LP can hold. It searches on samples, and confirms on all states."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from typing import cast

import numpy as np

from ..._common.arrays import Array
from ..._grid.candidates import Circuits, changed
from ..._machine.budget import OutOfTime
from ..._strategy import Bound
from ..heuristics.dive import rounded
from ..relaxations.subgradient import StochasticSubgradient
from ..run import Run
from . import steps
from .planner import Planner

_FIRST_SAMPLE = 384
_LARGEST_SAMPLE = 2400
_SWEEPS_PER_ROUND = 12  # the work of a round of search, against that of confirming its plan
_LONG_ROUND = 120.0  # seconds; beyond them, no round takes over an eighth of the time limit from the bound
_PATIENCE = 6  # fruitless rounds on the largest sample
_BOUND_SHARE = 0.3  # of the work
_REDUCTION_BOUND_PASSES = 3


class SampledHours(Planner):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.relaxation = cast(StochasticSubgradient, run.relaxation)
        self.engine = self.relaxation.engine
        self._size, self._bound_work, self._bounds = _FIRST_SAMPLE, 0.0, list[float]()
        self._sweep_seconds = self._sweep_work = 0.0
        self._is_bound_final = False

    def plan(self, stored: Circuits | None) -> None:
        run = self.run
        self.start(stored)
        if not run.candidates.most.any():
            return
        with self.leaving_time_to_confirm():
            cover = self.relaxation.cover_weak_spots()
            if not run.found.built and not run.is_proven:
                self.quick_plan(cover)
            if not run.is_proven:
                self.relaxation.start_with(cover)
                steps.first_lp(run, closely=False)
                self.dive()
                self.improve()

    def reduce_safely(self) -> None:
        run = self.run
        self.start()
        with self.leaving_time_to_confirm():
            if np.isfinite(run.budget.total) and not run.found.built:
                self.quick_plan(self.relaxation.cover_weak_spots())
            steps.paper_loop(run)
            self.dive()
            self.search()
            run.found.widen(run.found.built, "search")
            self._prove()

    def reduce_as_paper(self) -> None:
        try:
            self.start()
        finally:
            self.run.found.incumbent = None  # today's grid was only costed to draw samples
        steps.paper_loop(self.run)
        self._prove()

    def repair(self, start: Circuits) -> None:
        self.start(start)
        with self.leaving_time_to_confirm():
            while self.search():
                pass

    def _prove(self) -> None:
        for _ in range(_REDUCTION_BOUND_PASSES):
            if self.bound_is_rising and not self.run.is_proven:
                self.tighten()

    def _cost_start(self, stored: Circuits | None) -> None:
        began = time.monotonic()
        steps.start_from(self.run, stored)
        self._sweep_seconds, self._sweep_work = time.monotonic() - began, self.engine.work

    def start(self, stored: Circuits | None = None) -> None:
        run = self.run
        self._cost_start(stored)
        with run.budget.overrunning():
            self.relaxation.bound = max(self.relaxation.bound, self.relaxation.copper_plate_cost)
        if not run.candidates.most.any() and run.found.incumbent is not None:
            self.relaxation.bound = run.found.cost - run.found.incumbent.gap
        run.note_progress()

    def confirm(self, if_due: bool = False) -> bool:
        """Cost the search's plan, where a pass over all states cannot. Says if it is the best so far."""
        return False

    def leaving_time_to_confirm(self) -> contextlib.AbstractContextManager[None]:
        return contextlib.nullcontext()

    @contextlib.contextmanager
    def on_sample(self, size: int) -> Iterator[None]:
        """Let the search work on a new sample, and leave time to cost its plan on all states."""
        run, search, exact, reserve = self.run, self.run.search, self.run.current, 1.3 * self._sweep_seconds
        assert exact is not None
        search.moves.engine = self.engine.estimator(size, search.rng)
        seconds = min(run.budget.seconds_left - reserve, max(run.budget.total / 8, _LONG_ROUND))
        search.incumbent = None
        stop: BaseException | None = None
        try:
            with run.budget.share(seconds):
                run.current = search.evaluate(exact.built, exact)
                yield
            stop = OutOfTime() if run.budget.seconds_left <= reserve else None
        except KeyboardInterrupt as error:
            stop = error  # what the search has found is still costed
        finally:
            run.current, search.moves.engine = exact, self.engine
        if search.incumbent is not None and search.incumbent.built != exact.built:
            began = time.monotonic()
            with run.budget.overrunning():
                run.consider(plan := self.engine.screen(search.incumbent.built, search.incumbent))
            run.current = plan if plan.cost < exact.cost else exact
            self._sweep_seconds = time.monotonic() - began
        if stop is not None:
            raise stop
        self.confirm(if_due=True)

    def quick_plan(self, cover: Array) -> None:
        """Something useful within seconds, in case the time is short."""
        run = self.run
        with self.on_sample(_FIRST_SAMPLE // 4):
            assert run.current is not None
            if added := rounded(run.candidates, run.current.built, cover):
                covered = run.search.evaluate(
                    run.search.moves.tidy(changed(run.current.built, added)), run.current
                )
                run.current = min(run.current, covered, key=lambda plan: plan.cost)
            steps.descend(run, 2 * self._sweep_work)
        self.run.restart_search()

    def dive(self) -> None:
        run = self.run
        plans = steps.dive_plans(run)
        with self.on_sample(self._size):
            for built in plans[:1]:
                run.current = run.search.evaluate(run.search.moves.tidy(built), run.current)
            steps.descend(run, self._round_work)

    @property
    def _round_work(self) -> float:
        """Where the states are few, a round still gets as much as for the largest sample."""
        sweeps = _SWEEPS_PER_ROUND * self.run.strategy.patience
        return sweeps * self._sweep_work * max(_LARGEST_SAMPLE / len(self.engine.states), 1)

    def search(self) -> bool:
        """One round. The sample grows when what it favours no longer holds on all states."""
        run, known, until = self.run, self.run.current, self.engine.work + self._round_work
        assert known is not None
        with self.on_sample(self._size):
            steps.descend(run, self._round_work)
            for _ in range(30 * (1 + len(run.found.built))):
                if run.current is None or not np.isfinite(run.current.cost) or self.engine.work > until:
                    break
                run.current = run.search.perturb(run.current)
        assert run.current is not None
        gain = known.cost - run.current.cost if run.current.built != known.built else 0.0
        if not gain > 0.005 * (known.cost - run.bound):
            self._size = min(int(1.5 * self._size), _LARGEST_SAMPLE)
        return gain > 1e-6 * abs(run.current.cost)

    def tighten(self) -> None:
        run, work = self.run, self.engine.work
        run.begin("bound")
        if Bound.FIRST_LP in run.strategy.bounds:
            self._is_bound_final = True
            with run.budget.share(run.budget.seconds_left / 2):
                steps.bound_by_lps(run)
            return
        self.relaxation.tighten()
        self._bound_work += self.engine.work - work
        self._bounds.append(self.relaxation.latest_bound)
        run.note_progress()

    @property
    def _gap(self) -> float:
        """Without a plan, the first LP shows how far the bound could rise."""
        first = self.run.found.loop.first
        return abs(
            (self.run.found.cost if self.run.found.incumbent or first is None else first.cost)
            - self.run.bound
        )

    @property
    def bound_is_rising(self) -> bool:
        problem = self.run.problem
        if Bound.FIRST_LP in self.run.strategy.bounds:
            return not self._is_bound_final
        if np.isinf(self.engine.relaxed.cost):  # prices prove nothing while an unlimited plant pays
            return False
        if problem.outages is not None and problem.candidates.measures.changes_reactances:
            return False
        return len(self._bounds) <= 3 or max(self._bounds[-3:]) - self._bounds[-4] > 0.015 * self._gap

    def improve(self) -> None:
        """Share the work between plan and bound, until neither moves."""
        run, idle, patience = self.run, 0, _PATIENCE * self.run.strategy.patience
        while not run.is_proven:
            searching, is_due = idle < patience, self._bound_work <= _BOUND_SHARE * self.engine.work
            if self.bound_is_rising and (is_due or not searching):
                self.tighten()
            elif searching:
                is_largest = self._size >= min(_LARGEST_SAMPLE, len(self.engine.states))
                idle = 0 if self.search() else idle + is_largest
            elif self.confirm():
                idle = 0
            else:
                return
