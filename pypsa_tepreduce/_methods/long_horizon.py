"""The steps for a horizon that no LP can hold. They search on samples, and confirm on all states."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator

import numpy as np

from .._clock import OutOfTime
from .._grid.offers import Circuits
from .._operation.sample_engine import SampleEngine
from .._operation.scheduled_engine import ScheduledEngine
from .._operation.sizing_engine import SizingEngine
from . import steps
from .run import Run
from .sampled_relaxation import SampledRelaxation
from .whole_first_lp import solve_whole_first_lp

_FIRST_SAMPLE = 384
_LARGEST_SAMPLE = 2400
_DIVE_STEPS = 8
_STEPS_AT_FIRST, _STEPS_PER_ROUND = 12, 8  # of the schedule
_SWEEPS_PER_ROUND = 12  # the work of a round of search, against that of confirming its plan
_EARLY_SHAKES = 50  # on all states, a better plan ends its round after these, and so reaches the result
_LONG_ROUND = 120.0  # seconds; beyond them, no round takes over an eighth of the time limit from the bound
_PATIENCE = 6  # fruitless rounds on the largest sample
_POLISH_RESERVE = 1.8  # times the seconds of an LP of the band method
_LPS_FOR_BOTH = 2.5  # the same, for the bound and then the plan's sizes
_BOUND_SHARE = 0.3  # of the work


class Horizon:
    def __init__(self, run: Run) -> None:
        assert isinstance(run.relaxation, SampledRelaxation)
        self.run, self.relaxation, self.engine = run, run.relaxation, run.relaxation.engine
        self._size, self._bound_work, self._bounds = _FIRST_SAMPLE, 0.0, list[float]()
        self._sweep_seconds = self._sweep_work = 0.0
        self._is_bound_final = False

    def start(self, stored: Circuits | None = None) -> None:
        run, began = self.run, time.monotonic()
        steps.start_from(run, stored)
        self._sweep_seconds, self._sweep_work = time.monotonic() - began, self.engine.work
        self.reschedule(_STEPS_AT_FIRST)
        with run.clock.ignoring_deadline() if not run.problem.is_scheduled else contextlib.nullcontext():
            self.relaxation.bound = max(self.relaxation.bound, self.relaxation.floor)
        if not run.offers.most.any() and run.found.best is not None:
            self.relaxation.bound = run.found.cost - self.engine.dispatch_gap(run.found.best)
        run.note_progress()

    def reschedule(self, most_steps: int) -> None:
        """Fit the operation of storage to the plan at which the search stands."""
        run = self.run
        if run.problem.is_scheduled and run.current is not None:
            run.begin("sizing plants" if run.problem.is_sized else "scheduling storage")
            run.current = self.engine.settle(run.current, most_steps, run.consider)

    @contextlib.contextmanager
    def on_sample(self, size: int) -> Iterator[None]:
        """Let the search work on a new sample, and leave time to cost its plan on all states."""
        run, search, exact, reserve = self.run, self.run.search, self.run.current, 1.3 * self._sweep_seconds
        assert exact is not None
        search.moves.engine = SampleEngine(self.engine, self.engine.draw(size, search.rng), search.rng)
        deadline, longest = run.clock.deadline, max((run.clock.deadline - run.clock.began) / 8, _LONG_ROUND)
        run.clock.deadline = min(deadline - reserve, time.monotonic() + longest)
        search.best = None
        stop: BaseException | None = None
        try:
            run.current = search.evaluate(exact.built, exact)
            yield
        except OutOfTime as error:
            stop = error if time.monotonic() >= deadline - reserve else None
        except KeyboardInterrupt as error:
            stop = error  # what the search has found is still costed
        finally:
            run.clock.deadline = deadline
            run.current, search.moves.engine = exact, self.engine
        if search.best is not None and search.best.built != exact.built:
            began = time.monotonic()
            with run.clock.ignoring_deadline():
                plan = run.try_plan(search.best.built, search.best)
            if run.problem.is_sized and np.isfinite(plan.cost):
                run.current = plan  # its worth only shows once the sizes have followed
            self._sweep_seconds = time.monotonic() - began
        if stop is not None:
            raise stop
        self.reschedule(_STEPS_PER_ROUND)

    def quick_plan(self) -> None:
        """Something useful within seconds, in case the time is short."""
        with self.on_sample(_FIRST_SAMPLE // 4):
            steps.descend(self.run, 2 * self._sweep_work)
        del self.run.search  # the next one knows the first LP

    def dive(self) -> None:
        run = self.run
        plans = steps.dive_plans(run, _DIVE_STEPS)
        with self.on_sample(self._size):
            for built in plans[:1]:
                run.current = run.search.evaluate(run.search.moves.tidy(built), run.current)
            steps.descend(run, self._round_work)

    @property
    def _round_work(self) -> float:
        """Where the states are few, a round still gets as much as for the largest sample."""
        return _SWEEPS_PER_ROUND * self._sweep_work * max(_LARGEST_SAMPLE / len(self.engine.states), 1)

    def search(self) -> bool:
        """One round. The sample grows when what it favours no longer holds on all states."""
        run, before, until = self.run, self.run.found.cost, self.engine.work + self._round_work
        with self.on_sample(self._size):
            start = run.current.cost if run.current else np.inf
            steps.descend(run, self._round_work)
            early = _EARLY_SHAKES if self._size >= len(self.engine.states) else np.inf
            for count in range(30 * (1 + len(run.found.built))):
                if run.current is None or not np.isfinite(run.current.cost) or self.engine.work > until:
                    break
                if count >= early and run.search.best and run.search.best.cost < start - 1e-6 * abs(start):
                    break
                run.current = run.search.shake(run.current)
        if run.found.cost > before - 0.005 * (before - run.bound):
            self._size = min(int(1.5 * self._size), _LARGEST_SAMPLE)
        return run.found.cost < before - 1e-6 * abs(before)

    def search_with_leeway(self) -> bool:
        """A schedule that is fitted to one plan handicaps all others, so here the storage may respond."""
        engine, search, exact = self.engine, self.run.search, self.run.current
        if not isinstance(engine, ScheduledEngine) or exact is None or not np.isfinite(exact.cost):
            return False
        search.moves.engine = SampleEngine(engine, engine.draw(self._size, search.rng), search.rng)
        engine.schedule = engine.scheduler.loosened(engine.schedule)
        try:
            built = search.descend(search.evaluate(exact.built, exact), 25, most_work=self._round_work).built
        finally:
            search.moves.engine = engine
            engine.return_to(exact)
        return built != exact.built and self._challenge_with(built)

    def _challenge_with(self, built: Circuits) -> bool:
        """Go on from these circuits if they are better once the schedule has followed them."""
        run, engine, old = self.run, self.engine, self.run.current
        assert old is not None
        trial = engine.settle(engine.evaluate(built, old), 4 * _STEPS_PER_ROUND, run.consider)
        run.current = trial if trial.feasible and trial.cost < old.cost else old
        if run.current is old and np.isfinite(old.cost):
            engine.return_to(old)
        return run.current is trial

    def tighten(self) -> None:
        run, work = self.run, self.engine.work
        run.begin("bound")
        if run.problem.affords_whole_lp(run.clock.seconds_left):
            self._is_bound_final = True
            if (rounded := solve_whole_first_lp(run)) is not None:
                self._challenge_with(run.search.moves.tidy(rounded))
        elif run.problem.is_sized or (run.problem.outages is not None and len(run.problem.grid.active) > 1):
            # Prices prove nothing while an unlimited plant pays, and outages are priced for one period only.
            self._is_bound_final = True
        else:
            self.relaxation.tighten()
        self._bound_work += self.engine.work - work
        self._bounds.append(run.bound)
        run.note_progress()

    def polish_if_due(self, lps_left: float = np.inf) -> bool:
        """Give the best plan its best sizes, unless the time left holds more than this many such LPs."""
        run, engine, best = self.run, self.engine, self.run.found.best
        if not isinstance(engine, SizingEngine) or best is None or not engine.can_polish(best.built):
            return False
        if run.clock.seconds_left > lps_left * engine.whole_lp.expected_seconds:
            return False
        run.begin("sizing plants exactly")
        run.current = engine.polish(best)
        run.consider(run.current)
        return True

    @property
    def _gap(self) -> float:
        """Without a plan, the first LP shows how far the bound could rise."""
        first = self.run.found.loop.first
        return abs(
            (self.run.found.cost if self.run.found.best or first is None else first.cost) - self.run.bound
        )

    @property
    def bound_is_rising(self) -> bool:
        if self._is_bound_final:
            return False
        passes = 10 if self.run.problem.is_scheduled else 3  # a schedule takes its own time to settle
        return len(self._bounds) <= passes or self._bounds[-1] - self._bounds[-1 - passes] > 0.015 * self._gap

    def improve(self) -> None:
        """Share the work between plan and bound, until neither moves."""
        run, idle = self.run, 0
        self.polish_if_due(_LPS_FOR_BOTH)  # the plan's sizes come before the bound
        while not run.is_proven:
            searching, is_due = idle < _PATIENCE, self._bound_work <= _BOUND_SHARE * self.engine.work
            if self.bound_is_rising and (is_due or not searching):
                self.tighten()
            elif self.polish_if_due(_POLISH_RESERVE if searching else np.inf):
                continue
            elif searching:
                is_largest = self._size >= min(_LARGEST_SAMPLE, len(self.engine.states))
                idle = 0 if self.search() or self.search_with_leeway() else idle + is_largest
            else:
                return
