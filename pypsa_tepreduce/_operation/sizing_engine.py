"""The fast engine for networks with extendable assets. Their sizes are part of the schedule."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._arrays import Array
from .._formulations.assets import AssetGroup
from .._formulations.copper_plate import CopperPlate
from .._grid.hours import Hours
from .._grid.offers import Circuits, Offers
from .._grid.schedule import Schedule
from .._solvers.runner import Runner
from .._solvers.task import Solution, Task, require_optimal
from .additions import Additions
from .dispatch import Dispatch, Request
from .engine import Evaluation
from .hourly_engine import HourlyEngine, HourlyEvaluation
from .sizer import Setting, Sizer
from .whole_lp import WholeLp

_MOST_STEPS = 50
_SWEEPS_PER_STEP = 4  # storage takes ten times as long as a sweep, so the plants move more often
_AFTER_CHANGE, _JOINT_LENGTH = 0.004, 0.015  # of the steps of sizes
_PATIENCE = 50  # sweeps without a gain of 0.01%


class SizingEngine(HourlyEngine):
    """A plan's cost is that of real sizes and a real dispatch, which may not be the best."""

    def __init__(
        self,
        hours: Hours,
        offers: Offers,
        groups: list[AssetGroup],
        whole_lp: WholeLp,
        runner: Runner,
        on_chunk: Callable[[], None],
    ) -> None:
        super().__init__(hours, offers, runner, on_chunk)
        self._groups, self._runner, self._sizer = groups, runner, Sizer(hours, groups, runner)
        self.schedule = self._sizer.loosened
        self._fitted: Circuits | None = None  # the plan that the sizer last worked on
        self.whole_lp, self._least_costs = whole_lp, dict[frozenset, float]()  # of operation, by circuits

    @cached_property
    def floor(self) -> float:
        return self._plate[1].bound - self.hours.sunk_cost

    @cached_property
    def _plate(self) -> tuple[CopperPlate, Solution]:
        plate = CopperPlate(self.hours, self._groups, self.offers)
        solution = self._runner.solve(Task(plate.program, interior=True, narrow=True))
        require_optimal(solution, "the network without its grid")
        return plate, solution

    def _cost(self, built: Circuits, starts: Array) -> tuple[Evaluation, Dispatch]:
        priced = self._sizer.schedule
        request = Request(Additions.of(self.offers, built), priced.buses, with_margins=True)
        found = self.dispatch(request, self.states, starts, priced)
        schedule, fits = self._sizer.shared_out(found)
        if not fits:
            return self._sweep(built, starts.copy(), schedule)[0], found
        unpriced = replace(found, cost=found.cost - (found.traded * priced.prices).sum(axis=1))
        return self._evaluation(built, unpriced, starts, schedule), found

    def evaluate(self, built: Circuits, near: Evaluation | None = None) -> Evaluation:
        return (
            self._cost(built, self.starts_near(near))[0]
            if self.offers.fits(built)
            else Evaluation(built, np.inf)
        )

    def settle(
        self,
        plan: Evaluation,
        most_steps: int = _MOST_STEPS,
        on_plan: Callable[[Evaluation], None] = lambda _: None,
    ) -> Evaluation:
        if not np.isfinite(plan.cost):
            return plan
        if self._fitted is None:
            self._sizer.start_from(*self._plate)
        elif plan.built != self._fitted:
            self._sizer.widen(_AFTER_CHANGE)
        self._fitted, best, starts, idle = plan.built, plan, self.starts_near(plan), 0
        for sweep in range(1, most_steps * _SWEEPS_PER_STEP + 1):
            trial, found = self._cost(plan.built, starts)
            idle = 0 if trial.cost < best.cost - 1e-4 * abs(best.cost) else idle + 1
            if (not trial.feasible, trial.cost) < (not best.feasible, best.cost):
                on_plan(best := trial)
            if idle == _PATIENCE:
                break
            self._sizer.step(found, with_storage=sweep % _SWEEPS_PER_STEP == 0)
            self.schedule = self._sizer.loosened
        return best

    def adopt(self, setting: Setting, built: Circuits) -> None:
        self._sizer.adopt(setting)
        self._fitted, self.schedule = built, self._sizer.loosened

    def return_to(self, plan: Evaluation) -> None:
        if self._fitted is not None and isinstance(plan, HourlyEvaluation):
            self.adopt(self._sizer.setting_of(plan.schedule), plan.built)

    def can_polish(self, built: Circuits) -> bool:
        return frozenset(built.items()) not in self._least_costs and self.whole_lp.is_affordable

    def polish(self, plan: Evaluation) -> Evaluation:
        if not np.isfinite(plan.cost) or not self.whole_lp.is_affordable:
            return plan
        optimum = self.whole_lp.solve(plan.built)
        self._least_costs[frozenset(plan.built.items())] = -np.inf if optimum is None else optimum.bound
        if optimum is None:
            return plan
        self.adopt(optimum.setting, plan.built)
        trial = self._cost(plan.built, self.starts_near(plan))[0]
        return trial if trial.feasible and (trial.cost < plan.cost or not plan.feasible) else plan

    @property
    def has_exact_variants(self) -> bool:
        return self.whole_lp.is_affordable

    def variant(self, built: Circuits, near: Evaluation, steps: int = _MOST_STEPS) -> Evaluation:
        """Sizes that are fitted to one grid shed load in another, and take many steps to follow it."""
        return self.polish(super().variant(built, near, 0 if self.has_exact_variants else steps))

    def follow(self, added: Additions, starts: Array, steps: int) -> None:
        """Move the sizes towards the best ones for this grid, which need not be of whole circuits."""
        for sweep in range(1, steps * _SWEEPS_PER_STEP + 1):
            priced = self._sizer.schedule
            found = self.dispatch(
                Request(added, priced.buses, with_margins=True), self.states, starts, priced
            )
            self.require_feasible(found)
            self._sizer.widen(_JOINT_LENGTH)
            self._sizer.step(found, with_storage=sweep % _SWEEPS_PER_STEP == 0)
        self.schedule = self._sizer.loosened

    def loosened(self, plan: HourlyEvaluation) -> Schedule:
        return replace(plan.schedule, leeway=self.schedule.leeway)

    def dispatch_gap(self, plan: Evaluation) -> float:
        least = max(self._least_costs.get(frozenset(plan.built.items()), -np.inf), self.floor)
        return max(plan.cost - self.offers.investment(plan.built) - least, 0.0)
