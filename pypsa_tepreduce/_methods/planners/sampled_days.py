"""The planner where the time limit holds few LPs: some days first, and then the LPs that count most."""

from __future__ import annotations

import contextlib
import time
from typing import cast

import numpy as np

from ..._common.arrays import Array
from ..._common.messages import SolveError, log
from ..._grid.candidates import Circuits, changed, widened
from ..._machine.budget import OutOfTime
from ..._network.problem import Problem
from ..._operation.matrix_engine import MatrixEngine
from ..heuristics.dive import rounded
from ..reductions.paper import PaperLoop
from ..relaxations.column_generation import ColumnGeneration
from ..run import Run
from . import steps
from .planner import Planner

_GAP = 1e-5  # of a plan's LP: the last two digits take a fifth of the time
_LEAST_THINNING = 4
_SHARES = 0.2, 0.35  # the least and the most of the time, for the search on some days
_LAST_LPS = 2.2  # what other steps leave time for: the cost of the plan, and that of today's grid


def _some_days(problem: Problem, thinning: int) -> Array:
    """States in evenly spread runs, with the first and the last of each period and scenario."""
    system, count = problem.case.system, len(problem.network.snapshots)
    length = int(
        np.clip(round(24 / problem.network.snapshot_weightings.stores.mean()), 2, max(count // 8, 2))
    )
    stretch, chosen = system.states // count * len(system.grid.active) + system.period, []
    for states in np.split(system.states, np.flatnonzero(np.diff(stretch)) + 1):
        days = [states[first : first + length] for first in range(0, len(states), length)]
        chosen += [
            days[i] for i in np.linspace(0, len(days) - 1, max(len(days) // thinning, 2)).round().astype(int)
        ]
    return np.unique(np.concatenate(chosen))


class SampledDays(Planner):
    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._whole, self._seconds = cast(ColumnGeneration, run.relaxation), run.strategy.lp_seconds
        self._whole.is_enough = lambda: run.is_proven
        self._latest = self._whole  # the relaxation whose last LP is the best guide
        cast(MatrixEngine, run.engine).gap = _GAP

    def plan(self, stored: Circuits | None) -> None:
        self._search_some_days(with_loop=False)
        self._find_plan_and_bound(stored)
        if not self.run.is_proven:
            steps.descend(self.run)

    def reduce_safely(self) -> None:
        self._search_some_days(with_loop=True)
        self._find_plan_and_bound(None)

    def _holds(self, lps: float) -> bool:
        return self.run.budget.seconds_left >= lps * self._seconds

    def _search_some_days(self, with_loop: bool) -> None:
        """It finds the candidates that matter, and a first plan. Its costs are estimates."""
        run, left = self.run, self.run.budget.seconds_left
        states = _some_days(run.problem, max(run.strategy.coarseness, _LEAST_THINNING))
        log.warning(
            "An LP of all snapshots takes about %.0f s, so the search starts on %d of them. "
            "The plan's cost and the bound hold for all.",
            *(self._seconds, len(states)),
        )
        with run.budget.reserving(0):
            self._whole.bound = max(self._whole.bound, self._whole.copper_plate_cost)
        run.relaxation = self._latest = guide = self._whole.on_sample(states)
        try:
            # Some days need not be able to run by themselves.
            with (
                run.budget.share(
                    min(max(left - _LAST_LPS * self._seconds, _SHARES[0] * left), _SHARES[1] * left)
                ),
                contextlib.suppress(SolveError),
            ):
                steps.paper_loop(run) if with_loop else steps.first_lp(run)
                self._whole.working = guide.working
                steps.dive_plans(run)
        finally:
            run.relaxation = self._whole
        self._seconds = guide.seconds * len(run.problem.case.system.states) / len(states) or self._seconds

    def _rounded(self) -> Circuits:
        """The latest LP, even if it was not priced to its end."""
        built, amount = self._latest.latest
        built = changed(built, rounded(self.run.candidates, built, amount))
        return widened(self.run.search.moves.tidy(built), self.run.candidates.required)

    def _cost(self, built: Circuits) -> None:
        """There must be an answer, so the first plan is costed whatever the time."""
        run, began = self.run, time.monotonic()
        run.begin("costing the plan")
        if run.current is None:
            with run.budget.overrunning():
                run.consider(plan := run.engine.evaluate(built))
            run.current, self._seconds = plan, time.monotonic() - began
            if not plan.feasible:
                steps.start_from(run)
        elif built != run.current.built:
            run.try_plan(built, cutoff=True)

    def _bound(self) -> None:
        """The first LP on all snapshots, from the candidates that some days have asked for."""
        run, whole, loop = self.run, self._whole, self.run.found.loop
        if run.is_proven or not self._holds(1):
            return
        whole.seed_columns(np.array([*self._rounded(), *run.found.built], dtype=int), loop.first)
        run.found.loop = PaperLoop()
        try:
            with run.budget.reserving(_LAST_LPS * self._seconds if self._holds(_LAST_LPS + 2) else 0):
                if self._holds(2):  # a round's bound falls back on it for what its prices leave unpaid
                    run.begin("bound")
                    whole.copper_plate_cost = max(whole.copper_plate_cost, whole.solve_copper_plate(1))
                steps.first_lp(run)
        finally:
            if loop.stop_reason or run.found.loop.first is None:
                run.found.loop = loop
        if whole.seconds:
            self._latest = whole
        run.note_progress()

    def _find_plan_and_bound(self, stored: Circuits | None) -> None:
        """A plan comes first, as it is the answer if the time ends, and tells how long an LP takes."""
        run = self.run
        known = run.found.resumed or stored
        self._cost(widened(known, run.candidates.required) if known else self._rounded())
        self._bound()
        has_whole_lp = self._latest is self._whole and run.found.loop.first
        if has_whole_lp and not run.is_proven and self._holds(2 * run.strategy.dive_steps + _LAST_LPS):
            with run.budget.reserving(_LAST_LPS * self._seconds):
                steps.dive_plans(run)
        with contextlib.suppress(OutOfTime):
            if not run.is_proven:
                self._cost(self._rounded())
            if run.found.baseline is None:
                run.begin("costing the grid as it is")
                run.try_plan(run.candidates.required)
            return
        log.warning("The time did not hold the LP of today's grid, so plan.savings may turn out negative.")
        raise OutOfTime
