"""The side of the search that solves relaxations. They prove the bound, and suggest plans on the way."""

from __future__ import annotations

from collections.abc import Generator
from enum import Enum

import numpy as np

from ..._grid.candidates import changed
from ..._strategy import Bound
from ..heuristics.dive import rounded
from ..relaxations.case_by_case import bounds_by_case
from ..relaxations.column_generation import ColumnGeneration
from ..relaxations.lp_bound import raise_bound
from ..relaxations.subgradient import StochasticSubgradient
from ..run import Run
from . import integer_steps, lp_steps
from .proposer import Proposer

# The work on the bound over that on plans: while plans gain fast, then until the bound is close, and later.
_EARLY_SHARE = 0.25
_URGENT_SHARE = 3.0
_LATE_SHARE = 0.7
# Plans gain fast if a round adds either of these shares.
_OF_SAVING = 0.03
_OF_GAP = 0.15
_LEAST_RISE = 0.015  # of the gap, in three passes of the Lagrangian


class Signal(Enum):
    CLOSE = "the bound is now near that of the first LP"
    WAITING = "there is nothing to do until the plan changes"


BoundSteps = Generator[Signal | None, None, None]


def _lagrangian_passes(run: Run, relaxation: StochasticSubgradient) -> BoundSteps:
    """Pass over all states until the bound levels off, and again whenever storage has new prices."""
    if run.problem.outages is not None and run.candidates.measures.changes_reactances:
        return
    while True:
        hours = run.priced_hours()
        bounds: list[float] = []
        while run.priced_hours().has_bound:  # else an unlimited plant pays
            run.begin("bound")
            yield from relaxation.tighten()
            bounds.append(relaxation.latest_bound)
            yield Signal.CLOSE
            gap = abs(run.current.cost - run.bound)
            is_level = len(bounds) > 3 and not max(bounds[-3:]) - bounds[-4] > _LEAST_RISE * gap
            if is_level or len(bounds) == run.strategy.most_passes:
                break
        if np.isfinite(run.strategy.most_passes):
            return
        while run.priced_hours() is hours:
            yield Signal.WAITING


def bound_after_first_lp(run: Run, relaxation: StochasticSubgradient) -> BoundSteps:
    """An LP on samples is only an estimate, so the bound takes further work."""
    if Bound.FIRST_LP in run.strategy.bounds:
        run.begin("bound")
        yield from raise_bound(relaxation)
        yield Signal.CLOSE
    else:
        yield from _lagrangian_passes(run, relaxation)


def _steps_on_samples(run: Run, relaxation: StochasticSubgradient) -> BoundSteps:
    run.begin("bound")
    relaxation.bound = max(relaxation.bound, relaxation.copper_plate_cost)
    yield None
    cover = relaxation.cover_weak_spots()
    required = run.candidates.required
    if added := rounded(run.candidates, required, cover):
        run.suggest(changed(required, added))
    yield None
    if run.strategy.runs_paper_loop:
        yield from lp_steps.paper_loop(run)
    else:
        relaxation.start_with(cover)
        yield from lp_steps.first_lp(run, closely=False)
    yield from lp_steps.suggest_by_diving(run)
    yield from bound_after_first_lp(run, relaxation)


def _steps_on_lps(run: Run, relaxation: ColumnGeneration, proposer: Proposer) -> BoundSteps:
    bounds = run.strategy.bounds
    relaxation.working = np.union1d(relaxation.working, list(run.costed_candidates)).astype(int)
    yield from lp_steps.first_lp(run)
    yield Signal.CLOSE
    working = relaxation.working
    if run.strategy.runs_paper_loop:
        yield from lp_steps.paper_loop(run)
    yield from lp_steps.suggest_by_diving(run)
    while proposer.is_descending:  # a good plan rules most candidates out of a MILP
        yield Signal.WAITING
    if Bound.MILP in bounds and integer_steps.milp_fits(run, relaxation):
        yield from integer_steps.refine(run, relaxation)
        return
    relaxation.working = working
    if Bound.CUT_SETS in bounds and relaxation.first_lp_is_bound:  # else they have come before that LP
        run.begin("cut sets")
        yield from raise_bound(relaxation)
    if Bound.BRANCH_AND_PRICE in bounds:
        yield from integer_steps.branch_and_price(run, relaxation)


def _steps(run: Run, proposer: Proposer) -> BoundSteps:
    if not run.strategy.bounds:
        return
    if not run.candidates.most.any() and run.found.incumbent is not None:
        run.found.integer_bound = run.found.cost - run.found.incumbent.gap
        return
    if Bound.EACH_CASE in run.strategy.bounds:
        for bound in bounds_by_case(run.problem, run.strategy, run.runner):
            run.found.integer_bound = max(run.found.integer_bound, bound)
            yield None
        return
    match run.relaxation:
        case StochasticSubgradient() as relaxation:
            yield from _steps_on_samples(run, relaxation)
        case ColumnGeneration() as relaxation:
            yield from _steps_on_lps(run, relaxation, proposer)


class Bounding:
    """It takes its steps in a fixed order, but only while its work is behind that on plans."""

    def __init__(self, run: Run, proposer: Proposer) -> None:
        self._run = run
        self._proposer = proposer
        self._steps = _steps(run, proposer)
        self._work = 0.0
        self._step_work = 0.0  # that of the latest step, which the next is expected to equal
        self._share = _URGENT_SHARE
        self._phase = "bound"
        self.is_exhausted = False

    def _is_due(self, gained: float) -> bool:
        run = self._run
        if self._proposer.is_exhausted:
            return True
        is_gaining_fast = gained > min(_OF_SAVING * run.saving, _OF_GAP * (run.current.cost - run.bound))
        share = _EARLY_SHARE if is_gaining_fast else self._share
        return self._work + self._step_work < share * (run.work.total - self._work)

    def catch_up(self, gained: float) -> None:
        """`gained` is by how much the latest round has improved the plan."""
        run = self._run
        if not run.current.exact:  # the first answer must not wait for a bound
            return
        run.begin(self._phase)
        self.is_exhausted = False
        while self._is_due(gained) and not run.is_proven and not self.is_exhausted:
            run.budget.check()
            began = run.work.total
            signal = next(self._steps, Signal.WAITING)
            self.is_exhausted = signal is Signal.WAITING
            if signal is Signal.CLOSE and self._share == _URGENT_SHARE:
                self._share = _LATE_SHARE
            self._step_work = run.work.total - began
            self._work += self._step_work
            run.tick()
            run.note_bound()
        self._phase = run.phase
