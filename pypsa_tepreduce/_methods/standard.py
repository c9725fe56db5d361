"""Plans under a limit on unserved energy, by making lost load dearer until the best plan keeps to it.

With a surcharge, the problem is a Lagrangian relaxation of that with the limit. So each of its bounds, less
the surcharge on what may be shed, holds for every plan that meets the standard.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _strategy
from .._common.arrays import Array
from .._common.frames import state_hours
from .._common.messages import InputError, log
from .._formulations.circuits import IMBALANCE_PRICE
from .._grid.candidates import Circuits, changed
from .._machine.budget import OutOfTime
from .._network.changes import surcharged
from .._network.problem import Problem
from .._network.study.stack import CaseStack
from .._operation.choice import engine_for
from .._operation.engine import Evaluation
from .._solvers.runner import Runner
from . import planning
from .heuristics.moves import Moves
from .outcome import PlanOutcome, is_within
from .run import Run

NOTICEABLE = 1e-3  # MWh a year
MISSED = "standard_missed"
_DEAREST = IMBALANCE_PRICE / 2  # a higher price of lost load would compete with that of an imbalance
_FACTORS = (1, 3, 10, 30, 100)  # on the value of lost load. Where nothing may be shed, only the last is tried
_MENDING_TRIALS = 12


@dataclass(frozen=True)
class Standard:
    """The cases are a study's, or else there is one."""

    most: float  # MWh a year, in each case
    years: Array  # by case: those that it stands for, weighted as in the objective
    states: Array  # by case

    @classmethod
    def of(cls, problem: Problem) -> Standard:
        most = problem.options.max_unserved
        case = problem.case
        assert most is not None
        if isinstance(case, CaseStack):
            states = np.array([case.model.readings[own].states for own in case.cases])
            return cls(most, case.weights * case.model.modelled_hours[case.cases] / 8760, states)
        n = problem.network
        if most and (n.has_periods or n.has_scenarios):
            raise InputError("With periods or scenarios, max_unserved must be 0. For more, use a Study.")
        return cls(most, np.array([state_hours(n).sum() / 8760]), np.array([case.states]))

    def worst(self, plan: Evaluation) -> float:
        """MWh a year, in the case that sheds most."""
        shed = plan.unserved_by_state
        if len(shed) != len(self.years):  # else it is by case already
            shed = np.add.reduceat(shed, np.cumsum(self.states) - self.states)
        return float((shed / self.years).max())

    def is_met_by(self, plan: Evaluation) -> bool:
        # An interior point method leaves traces of lost load, which are worth less than its gap.
        return plan.feasible and self.worst(plan) <= self.most + max(NOTICEABLE, plan.gap / _DEAREST)

    @property
    def allowance(self) -> float:
        """The lost load that is allowed in all cases together, weighted as in the objective."""
        return float(self.most * self.years.sum())


class _Found(NamedTuple):
    excess: float  # MWh a year beyond the standard
    cost: float  # without the surcharge
    plan: Evaluation
    surcharge: float


class _StandardSearch:
    def __init__(self, problem: Problem, runner: Runner) -> None:
        self._problem = problem
        self._runner = runner
        self._standard = Standard.of(problem)
        value = problem.options.value_of_lost_load
        factors = _FACTORS if self._standard.most else _FACTORS[-1:]
        prices = {max(min(value * factor, _DEAREST), value) for factor in (*factors, np.inf)}
        self._surcharges = [price - value for price in sorted(prices)]
        self._best: _Found | None = None
        self._bounds: list[tuple[float, float]] = []  # each with its surcharge
        self._mended: Circuits | None = None  # the latest plan from which that was tried
        self._trace: list[dict[str, Any]] = []

    def _consider(self, plan: Evaluation | None, surcharge: float) -> None:
        if plan is None or not plan.feasible:
            return
        standard = self._standard
        excess = 0.0 if standard.is_met_by(plan) else standard.worst(plan) - standard.most
        found = _Found(excess, plan.cost - surcharge * plan.unserved, plan, surcharge)
        if self._best is None or found[:2] < self._best[:2]:
            self._best = found
            self._record()

    def _bound(self) -> float:
        """A bound for the plans that meet the standard.

        If the best does not, for those that shed no more than it.
        """
        best = self._best
        allowed = best.plan.unserved if best is not None and best.excess else self._standard.allowance
        return max((bound - surcharge * allowed for bound, surcharge in self._bounds), default=-np.inf)

    def _record(self) -> None:
        assert self._best is not None
        step = "closest to the standard" if self._best.excess else "meeting the standard"
        figures = {"total_cost": self._best.cost, "lower_bound": min(self._bound(), self._best.cost)}
        self._trace.append({"seconds": self._runner.budget.elapsed, "step": step, **figures})

    def _mend(self, run: Run, surcharge: float) -> None:
        """Add circuits whatever they cost, while that lowers the lost load. No price is sure to do that."""
        plan = run.found.incumbent
        if plan is None or plan.built == self._mended:
            return
        self._mended = plan.built
        run.begin("meeting the standard")
        cheap = replace(
            run.candidates, cost=run.candidates.cost * 1e-4
        )  # so that all which help are proposed
        moves = Moves(replace(run.problem, candidates=cheap))
        while not self._standard.is_met_by(plan):
            additions = [move for move in moves.propose(plan.built, run.engine.flows(plan)) if move.only_adds]
            additions.sort(key=lambda move: move.expected / max(move.cost, 1e-9), reverse=True)
            plans = [changed(plan.built, move.change) for move in additions[:_MENDING_TRIALS]]
            trials = [run.engine.cost(built, plan) for built in plans if run.candidates.fits(built)]
            better = [trial for trial in trials if trial.feasible and trial.unserved < 0.99 * plan.unserved]
            if not better:
                return
            plan = min(better, key=lambda trial, old=plan: _cost_of_relief(trial, old, surcharge))  # type: ignore[misc]
            self._consider(plan, surcharge)

    def _search_at(self, surcharge: float, start: Circuits | None) -> tuple[Run, str]:
        is_last = surcharge == self._surcharges[-1]
        problem = surcharged(self._problem, surcharge)
        if surcharge != self._surcharges[0]:  # a checkpoint is of one problem
            problem = replace(problem, options=replace(problem.options, checkpoint=None))

        def needs_more(is_improving: bool) -> bool:
            plan = run.found.incumbent
            self._bounds.append((run.bound, surcharge))
            self._consider(plan, surcharge)
            if plan is None or is_improving or self._standard.is_met_by(plan):
                return False
            if is_last:
                self._mend(run, surcharge)
            return not is_last

        with Run(problem, _strategy.choose_strategy(problem, _strategy.Job.SEARCH), self._runner) as run:
            if surcharge == self._surcharges[0]:
                planning.announce(run)
            status = planning.plan(run, start, needs_more)
            self._bounds.append((run.outcome(status).bound or 0.0, surcharge))
            self._consider(run.found.incumbent, surcharge)
            if is_last and status in ("optimal", "stalled"):
                try:
                    self._mend(run, surcharge)
                except OutOfTime:
                    status = "time_limit"
        return run, status

    def _reported(self, best: _Found) -> tuple[Problem, Evaluation]:
        """The outcome to report.

        It is at the user's value of lost load, unless that dispatch would shed more.
        """
        for surcharge in sorted({0.0, *self._surcharges}):
            problem = surcharged(self._problem, surcharge)
            if surcharge == best.surcharge:
                return problem, best.plan
            strategy = _strategy.choose_strategy(problem, _strategy.Job.SEARCH)
            plan = engine_for(problem, strategy, self._runner.with_budget(None)).cost(
                best.plan.built, best.plan
            )
            if self._standard.is_met_by(plan) or (best.excess and plan.feasible and not surcharge):
                return problem, plan
        raise AssertionError("The plan was found with one of these surcharges.")

    def outcome(self, stored: Circuits | None) -> PlanOutcome:
        for surcharge in self._surcharges:
            run, status = self._search_at(surcharge, stored if self._best is None else self._best.plan.built)
            if status in ("time_limit", "interrupted") or self._standard.is_met_by(run.found.require_plan()):
                break
        best = self._best
        assert best is not None
        problem, plan = self._reported(best)
        if problem.options.value_of_lost_load != self._problem.options.value_of_lost_load:
            log.warning(
                "At your value of lost load, a dispatch would shed more than max_unserved. So this plan's "
                "figures take %s per MWh.",
                f"{problem.options.value_of_lost_load:,.0f}",
            )
        strategy = _strategy.choose_strategy(problem, _strategy.Job.SEARCH)
        if self._bound() < 0:  # taking the surcharge off can leave less than is known without any search
            plain = replace(self._problem, options=replace(self._problem.options, checkpoint=None))
            with Run(plain, strategy, self._runner) as unsearched:
                self._bounds.append((unsearched.relaxation.trivial_bound, 0.0))
        self._record()
        bound = min(self._bound(), plan.cost)
        is_proven = is_within(plan.cost, bound, problem.options.mip_gap)
        if status not in ("time_limit", "interrupted"):
            status = MISSED if best.excess else "optimal" if is_proven else "stalled"
        figures = {"bound": bound, "status": status, "trace": self._trace}
        return PlanOutcome.of(problem, strategy, plan, **figures, meets_standard=not best.excess)


def _cost_of_relief(trial: Evaluation, plan: Evaluation, surcharge: float) -> float:
    """What each MWh less of lost load costs, beyond its value."""
    return (trial.cost - plan.cost) / (plan.unserved - trial.unserved) + surcharge


def searched(
    problem: Problem, runner: Runner, stored: Circuits | None, is_quiet: bool = False
) -> PlanOutcome:
    """Plan from a `stored` plan, and under the problem's standard if it has one."""
    if problem.options.max_unserved is not None:
        return _StandardSearch(problem, runner).outcome(stored)
    with Run(problem, _strategy.choose_strategy(problem, _strategy.Job.SEARCH), runner) as run:
        if not is_quiet:
            planning.announce(run)
        return run.outcome(planning.plan(run, stored))
