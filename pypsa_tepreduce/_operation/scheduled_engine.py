"""The fast engine for networks with storage or ramps. It alternates between their schedule and the hours."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._formulations.assets import AssetGroup
from .._grid.hours import Hours
from .._grid.offers import Circuits, Offers
from .._grid.schedule import Schedule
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
        self.scheduler = Scheduler(groups, runner, hours.weight, hours.most_power / 500)
        with runner.clock.ignoring_deadline():
            self.schedule = self.scheduler.idle()
        self._descent = Descent(self.scheduler, self.schedule)
        self._fitted: Circuits | None = None  # the plan that the descent last worked on

    @property
    def has_exact_variants(self) -> bool:
        return False

    def bound_of(self, duals: Duals) -> float:
        return super().bound_of(duals) + self.scheduler.least_cost(duals.prices)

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
        if self._fitted not in (None, plan.built):
            descent.widen()
        self._fitted = plan.built
        for _ in range(most_steps):
            trial, found = self._sweep(plan.built, self.starts_near(trial), descent.schedule)
            if (not trial.feasible, trial.cost) < (not best.feasible, best.cost):
                best, self.schedule = trial, descent.schedule
                on_plan(best)
            costs.append(trial.cost)
            if len(costs) > 6 and np.ptp(costs[-4:]) < _SETTLED * abs(best.cost):
                break
            descent.step(found)
        return best

    def dispatch_gap(self, plan: Evaluation) -> float:
        assert isinstance(plan, HourlyEvaluation)
        schedule, weight = self.scheduler.loosened(plan.schedule), self.hours.weight
        found = self._sweep(plan.built, self.starts_near(plan), schedule)[1]
        # The plan's own links count here, and the trade within the leeway does not.
        traded = 0 if schedule.prices is None else np.abs(found.prices - schedule.prices) @ schedule.leeway
        duals = self.duals(
            replace(found, bound=found.cost + traded), found.prices, self.states, weight, schedule
        )
        return max(plan.cost - self.offers.investment(plan.built) - self.bound_of(duals), 0.0)

    def loosened(self, plan: HourlyEvaluation) -> Schedule:
        return self.scheduler.loosened(plan.schedule)

    def return_to(self, plan: Evaluation) -> None:
        assert isinstance(plan, HourlyEvaluation)
        self.schedule, self._descent = plan.schedule, Descent(self.scheduler, plan.schedule, 0.05)
