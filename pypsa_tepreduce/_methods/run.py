"""One run: its engine, where it stands, and the bookkeeping that every step shares."""

from __future__ import annotations

import numpy as np

from .._grid.candidates import Circuits, widened
from .._grid.projects import tidy
from .._network.problem import Problem
from .._operation.choice import engine_for
from .._operation.engine import ESTIMATE, Evaluation
from .._operation.hourly.priced_hours import PricedHours
from .._solvers.runner import Runner
from .._strategy import Relaxing, Strategy
from .checkpoint import Checkpoint
from .outcome import PlanOutcome, is_refuted, is_within, saving_captured, start_for_baseline
from .progress import Progress
from .relaxations.all_at_once import AllAtOnce
from .relaxations.column_generation import ColumnGeneration
from .relaxations.subgradient import StochasticSubgradient
from .search_state import SearchState

_SECONDS_BETWEEN_SAVES = 5
_NOTED_RISE = 0.01


class Run:
    """`current` is the cheapest plan by any costing, and `found.incumbent` the cheapest by an exact one."""

    def __init__(self, problem: Problem, strategy: Strategy, runner: Runner) -> None:
        self.problem = problem
        self.candidates = problem.candidates
        self.strategy = strategy
        self.runner = runner
        self.budget = runner.budget
        self.work = runner.work
        self._progress = Progress(self.budget, problem.options.progress)
        self.engine = engine_for(problem, strategy, runner, self._progress.refresh)
        self.relaxation = self._new_relaxation()
        self.found = SearchState()
        self.current = Evaluation(self.candidates.least_plan, np.inf)
        self.suggestions: list[Circuits] = []  # plans from relaxations, which the search has yet to try
        self.costing_seconds = 0.0  # those that the latest costing took
        self.costed_candidates: set[int] = set()  # those of all plans that have been costed
        self.rounds = 0  # those whose proposal has been costed
        self._priced: tuple[Evaluation, PricedHours] | None = None
        self._checkpoint = Checkpoint(problem)
        self._checkpoint.restore(self.found, self.relaxation)
        self._saved_at = -np.inf
        self._required_cost = np.inf

    def _new_relaxation(self) -> ColumnGeneration | StochasticSubgradient:
        shared = self.problem, self.strategy, self.runner
        match self.strategy.relaxing:
            case Relaxing.SUBGRADIENT:
                return StochasticSubgradient(*shared, self.priced_hours)
            case Relaxing.ALL_AT_ONCE:
                return AllAtOnce(*shared)
            case _:
                return ColumnGeneration(*shared)

    def __enter__(self) -> Run:
        return self

    def __exit__(self, *_: object) -> None:
        self.save()
        self._progress.close()

    def priced_hours(self) -> PricedHours:
        """The case as independent hours, at the prices of the current plan."""
        if self._priced is None or self._priced[0] is not self.current:
            hours = self.engine.priced_hours(self.current, 1.0)
            assert hours is not None
            self._priced = self.current, hours
        return self._priced[1]

    @property
    def bound(self) -> float:
        """Rounding may lift a bound a hair above a plan that attains it."""
        found = self.found
        proven = max(self.relaxation.bound, found.integer_bound)
        if not found.bounds_are_refuted:
            found.bounds_are_refuted = is_refuted(proven, found.cost)
        return -np.inf if found.bounds_are_refuted else min(proven, found.cost)

    @property
    def saving(self) -> float:
        """The current plan's saving over only the required circuits, as far as it is known."""
        today = self.found.baseline
        start = self._required_cost if today is None else today.cost
        return np.inf if np.isinf(start) else start - self.current.cost

    @property
    def saving_captured(self) -> float:
        """The least share of the possible saving, while today's grid is only known to within its `gap`."""
        today = self.found.baseline
        if self.problem.options.max_unserved is not None:  # today's grid pays a surcharge that saves nothing
            return np.nan
        if today is None or (today.exact and not today.feasible) or self.found.incumbent is None:
            return np.nan
        return saving_captured(self.found.cost, self.bound, today.cost - today.gap)

    @property
    def meets_saving_gap(self) -> bool:
        wanted = self.problem.options.saving_gap
        return wanted is not None and self.saving_captured >= 1 - wanted

    @property
    def is_proven(self) -> bool:
        """Whether a gap that was asked for is met."""
        today = self.found.baseline
        if self.meets_saving_gap and today is not None and today.exact:
            return True
        return is_within(self.found.cost, self.bound, self.problem.options.mip_gap)

    def tick(self) -> None:
        self._progress.show(self.found.cost, self.bound, self.saving_captured)

    @property
    def phase(self) -> str:
        return self._progress.phase

    def begin(self, phase: str) -> None:
        self._progress.phase = phase
        self.tick()

    def note_progress(self) -> None:
        self._progress.record(self.found.cost, self.bound)
        if self.budget.elapsed > self._saved_at + _SECONDS_BETWEEN_SAVES:
            self.save()

    def note_bound(self) -> None:
        """Record a rise of the bound, unless it closes only a sliver of the gap."""
        rise = self.bound - self._progress.recorded_bound if np.isfinite(self.bound) else 0.0
        if rise > _NOTED_RISE * (self.found.cost - self.bound):
            self.note_progress()

    def save(self) -> None:
        self._saved_at = self.budget.elapsed
        self._checkpoint.save(self.found, self.relaxation)

    def start(self, stored: Circuits | None = None) -> None:
        """Cost the grid as it is, and any earlier plan. There must be an answer, so no time limit applies."""
        self.begin("costing the grid as it is")
        required = self.candidates.least_plan
        roughly = self.budget.seconds_left > 0
        with self.budget.overrunning():
            if self.found.baseline is None or required:
                self.try_plan(required, roughly)
                self._required_cost = self.current.cost
            else:
                self._consider(self.found.baseline)
            if required and self.problem.options.saving_gap is not None:
                self.cost_baseline()
            for built in (stored, self.found.resumed):
                if built:
                    self.try_plan(self.candidates.completed(widened(built, self.candidates.required)))

    def cost_baseline(self) -> None:
        today = self.engine.cost({}, start_for_baseline(self.strategy, self.current))
        self.found.baseline = today
        self._consider(today)

    def try_plan(self, built: Circuits, roughly: bool = False) -> float:
        """Cost a plan on the real horizon, and keep it if it is better. Returns what it has gained."""
        if not self.candidates.fits(built):
            return -np.inf
        before = self.current
        began = self.budget.elapsed
        plan = self.engine.cost(built, before, ESTIMATE if roughly else before.cost + before.gap)
        self.costing_seconds = self.budget.elapsed - began
        self.costed_candidates.update(built)
        if not built:
            self.found.baseline = plan
        self._consider(plan)
        return before.cost - plan.cost if np.isfinite(plan.cost) else -np.inf

    def cost_exactly(self, built: Circuits) -> Evaluation:
        """Cost a plan in full, however dear it is, and keep it if it is better."""
        best = self.found.incumbent
        plan = best if best is not None and best.built == built else self.engine.cost(built, self.current)
        self._consider(plan)
        return plan

    def confirm_current(self) -> None:
        """Replace an estimate of the current plan's cost with the exact one."""
        if not self.current.exact:
            self.begin("costing the plan")
            self.current = self.engine.cost(self.current.built, self.current)
            if not self.current.built:
                self.found.baseline = self.current
            self._consider(self.current)

    def _consider(self, plan: Evaluation) -> None:
        if not self.candidates.fits(plan.built):
            return
        if plan.cost < self.current.cost or (plan.exact and plan.built == self.current.built):
            self.current = plan
        if plan.exact and plan.feasible and plan.cost < self.found.cost:
            self.found.incumbent = plan
            self.note_progress()
        self.tick()

    def suggest(self, built: Circuits) -> None:
        """Give the search another plan to descend from."""
        built = tidy(self.candidates, widened(built, self.candidates.required))
        if self.candidates.fits(built) and built != self.current.built:
            self.suggestions.append(built)

    def outcome(self, status: str) -> PlanOutcome:
        best = self.found.require_plan()
        today = self.found.baseline
        return PlanOutcome.of(
            self.problem,
            self.strategy,
            best,
            bound=self.bound if np.isfinite(self.bound) else min(self.relaxation.trivial_bound, best.cost),
            status=status,
            trace=self._progress.history,
            baseline=today if today is not None and today.exact else None,
        )
