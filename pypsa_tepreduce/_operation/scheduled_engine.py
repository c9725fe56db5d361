"""The fast engine for networks with storage or ramps. It alternates between their schedule and the hours."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._formulations.assets import AssetGroup
from .._grid.hours import Hours
from .._grid.offers import Circuits, Offers
from .._solvers.runner import Runner
from .engine import Evaluation
from .hourly_engine import Duals, HourlyEngine, HourlyEvaluation
from .scheduler import Descent, Scheduler

_MOST_STEPS = 60
_SETTLED = 2e-6  # relative; what three steps must gain to go on


class ScheduledEngine(HourlyEngine):
    """`evaluate` keeps the schedule as it is, and so costs a real dispatch that may not be the best."""

    def __init__(
        self,
        hours: Hours,
        offers: Offers,
        groups: list[AssetGroup],
        runner: Runner,
        on_chunk: Callable[[], None],
    ) -> None:
        super().__init__(hours, offers, runner, on_chunk)
        self.scheduler = Scheduler(groups, runner, hours.most_power / 500)
        with runner.clock.ignoring_deadline():
            self.schedule = self.scheduler.idle()
        self._descent = Descent(self.scheduler, self.schedule)
        self._duals: tuple[Circuits, Duals] | None = None  # of the plan that was last scheduled

    def bound_of(self, duals: Duals) -> float:
        return super().bound_of(duals) + self.scheduler.least_cost(duals.prices)

    def _priced(self, plan: Evaluation, descent: Descent) -> tuple[Evaluation, Duals]:
        """The duals count the plan's own links, so they bound this plan alone."""
        trial, found = self._sweep(plan.built, self.starts_near(plan), descent.schedule)
        found = replace(found, bound=found.cost)
        return trial, self.duals(found, found.prices, self.states, self.hours.weight, descent.schedule)

    def settle(
        self,
        plan: Evaluation,
        most_steps: int = _MOST_STEPS,
        on_plan: Callable[[Evaluation], None] = lambda _: None,
    ) -> Evaluation:
        """Fit the schedule to this plan. The best one found stays in force."""
        if not np.isfinite(plan.cost):
            return plan
        descent, best, trial, costs = self._descent, plan, plan, []
        if self._duals is None or self._duals[0] != plan.built:
            self._duals = None
            descent.widen()
        for _ in range(most_steps):
            trial, duals = self._priced(trial, descent)
            if trial.cost < best.cost:
                best, self.schedule = trial, descent.schedule
                on_plan(best)
            self._duals = plan.built, duals if self._duals is None else self._duals[1].mixed(duals, 0.25)
            costs.append(trial.cost)
            if len(costs) > 6 and np.ptp(costs[-4:]) < _SETTLED * abs(best.cost):
                break
            descent.step(duals.prices)
        return best

    def dispatch_gap(self, plan: Evaluation) -> float:
        assert isinstance(plan, HourlyEvaluation)
        if self._duals is None or self._duals[0] != plan.built:
            self._duals = plan.built, self._priced(plan, Descent(self.scheduler, plan.schedule))[1]
        return max(plan.cost - self.offers.investment(plan.built) - self.bound_of(self._duals[1]), 0.0)

    def cost_of(self, built: Circuits, near: Evaluation) -> float:
        assert isinstance(near, HourlyEvaluation)
        self.schedule, self._descent = near.schedule, Descent(self.scheduler, near.schedule)
        plan = self.settle(self.evaluate(built, near), _MOST_STEPS // 4)
        return plan.cost if plan.feasible else np.inf
