"""The planner for a large grid with coupled hours: it searches on priced storage, with an LP now and then."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator

import numpy as np

from ..._common.messages import log
from ..._grid.candidates import Circuits
from ..._machine.budget import OutOfTime
from ..._operation.engine import Evaluation
from ..._operation.scheduled.engine import ScheduledEngine
from ..run import Run
from . import steps
from .sampled_hours import SampledHours

_MARGIN = 1.25  # on the time that the last LP is expected to take
_REPAIR = 2.5  # the same on coarser time, whose schedule needs repair


class PricedStorage(SampledHours):
    engine: ScheduledEngine

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._costed: dict[frozenset[tuple[int, int]], int] = {}  # circuits, and the coarseness of their LP
        self._due = 0.0  # the time from which the search has earned another LP

    def _cost_start(self, stored: Circuits | None) -> None:
        run, engine = self.run, self.engine
        # Repairing a coarse schedule takes about as long as the whole LP, and a search needs only prices.
        is_known = stored or run.found.resumed or run.found.baseline
        may_wait = engine.coarseness > 1 and run.candidates.most.any() and not is_known
        run.begin("pricing storage")
        with run.budget.overrunning():
            if not (may_wait and engine.price_for(run.candidates.required)):
                steps.start_from(run, stored)
            began, work = time.monotonic(), engine.work
            self._screen(run.candidates.required) if run.current is None else self._go_on_from(run.current)
        self._sweep_seconds, self._sweep_work = time.monotonic() - began, engine.work - work

    def _go_on_from(self, plan: Evaluation) -> None:
        """Or from the best plan, if this one is certain to be dearer."""
        engine, best = self.engine, self.run.found.incumbent
        self._costed[frozenset(plan.built.items())] = plan.coarseness
        if best is not None and not plan.cost - plan.gap < best.cost:
            plan = best
        engine.adopt(plan)
        self._screen(plan.built)

    def _screen(self, built: Circuits) -> None:
        engine = self.engine
        self.run.current = engine.screen(built)
        self._due = self.run.budget.elapsed + engine.lp_seconds / engine.coarseness
        self._bounds.clear()  # new prices may lift a bound that had come to rest

    def confirm(self, if_due: bool = False) -> bool:
        run, engine, current = self.run, self.engine, self.run.current
        assert current is not None
        is_costed = self._costed.get(frozenset(current.built.items()), np.inf) < 2 * engine.coarseness
        if is_costed or (if_due and run.budget.elapsed < self._due):
            return False
        if if_due and engine.coarseness > 1 and engine.price_for(current.built):
            self._screen(current.built)
            return False
        before = run.found.cost
        run.begin("scheduling storage")
        run.consider(plan := engine.evaluate(current.built, current))
        self._go_on_from(plan)
        return run.found.cost < before

    @contextlib.contextmanager
    def leaving_time_to_confirm(self) -> Iterator[None]:
        engine, budget, is_late = self.engine, self.run.budget, True
        # A repaired coarse schedule can cost far more than any search saves, so the whole LP comes first.
        whole = min(_MARGIN * engine.lp_seconds + 2 * self._sweep_seconds, 0.9 * budget.seconds_left)
        with budget.reserving(
            whole if engine.lp_seconds <= budget.seconds_left else 0.45 * budget.seconds_left
        ):
            yield
            is_late = False
        fits = engine.lp_seconds <= _MARGIN * budget.seconds_left
        engine.allowed_seconds = np.inf if fits else budget.seconds_left / _REPAIR
        # There must be an answer, so the first plan is costed whatever the time.
        with budget.overrunning() if self.run.found.incumbent is None else contextlib.nullcontext():
            self.confirm()
        self._compare_with_today()
        if is_late:
            if self.relaxation.can_tighten:  # the last LP's prices prove the most
                self._prove()
            raise OutOfTime

    def _compare_with_today(self) -> None:
        run, engine = self.run, self.engine
        if frozenset(run.candidates.required.items()) in self._costed or run.found.baseline is not None:
            return
        if run.found.incumbent is None or run.budget.seconds_left > _MARGIN * engine.lp_seconds:
            steps.start_from(run)
        else:
            log.warning(
                "The time did not hold the LP of today's grid, so plan.savings may turn out negative."
            )
