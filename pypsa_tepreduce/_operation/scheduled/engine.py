"""For large grids with coupled hours: one LP schedules the assets, and the hourly engine checks that."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..._common.arrays import Array
from ..._formulations.assets import AssetGroup
from ..._formulations.horizon import Optimum
from ..._grid.candidates import Circuits
from ..engine import CaseEngine, Evaluation, Flows, Operation
from ..hourly.dispatcher import Dispatcher
from ..hourly.evaluation import HourlyEvaluation, starts_near
from ..hourly.passes import cost_all_hours, flows_in, operate, operation_in_parts
from ..hourly.priced_hours import PricedHours
from .scheduler import Scheduler

NEVER_FEASIBLE = (
    "The model is infeasible whatever is built, even with load shedding. "
    "Check must-run generation, negative loads and global constraints."
)


@dataclass(frozen=True)
class ScheduledEvaluation(HourlyEvaluation):
    optimum: Optimum | None = None


def optimum_of(plan: Evaluation) -> Optimum:
    optimum = cast(ScheduledEvaluation, plan).optimum
    assert optimum is not None
    return optimum


class ScheduledEngine(CaseEngine):
    def __init__(self, dispatcher: Dispatcher, groups: list[AssetGroup]) -> None:
        super().__init__(dispatcher.candidates, dispatcher.runner)
        self.hours = dispatcher.hours
        self._dispatcher = dispatcher
        self._groups = groups
        self._scheduler = Scheduler(self.hours, groups, self.runner)

    def _under(self, built: Circuits, optimum: Optimum, starts: Array) -> Evaluation:
        plan = cost_all_hours(self._dispatcher, built, starts, self._scheduler.fixed(optimum))
        return ScheduledEvaluation(**vars(plan), optimum=optimum) if np.isfinite(plan.cost) else plan

    def runnable(self, built: Circuits, near: Evaluation) -> Evaluation:
        """Some dispatch that can run, if any can: that under the `near` plan's schedule, or else the best."""
        plan = self._under(built, optimum_of(near), starts_near(near, len(self.hours)))
        return plan if plan.feasible else self._runnable_from(plan, near)

    def _runnable_from(self, plan: Evaluation, near: Evaluation) -> Evaluation:
        return self.cost(plan.built, near)

    @cached_property
    @abstractmethod
    def _free_candidates(self) -> tuple[float, Optimum]:
        """The least operating cost if candidates were free, and the prices that prove it."""

    def priced_hours(self, plan: Evaluation, reach: float) -> PricedHours:
        optimum = optimum_of(plan) if isinstance(plan, ScheduledEvaluation) else self._free_candidates[1]
        return PricedHours(self._dispatcher, *self._scheduler.priced(optimum, reach))

    @property
    def copper_plate_cost(self) -> float:
        return self._free_candidates[0]

    def flows(self, plan: Evaluation) -> Flows:
        """Storage answers to its prices here. Under a fixed schedule, it would leave an hour's price open."""
        states = self._dispatcher.states
        guide = self.priced_hours(plan, 1.0).guide
        starts = starts_near(plan, len(states))
        return flows_in(self._dispatcher, plan.built, states, self.hours.weight, starts, guide)

    def prices(self, plan: Evaluation, states: Array) -> Array:
        """The prices that prove the plan's bound, state × node. A fixed schedule would leave some open."""
        relaxed = self.priced_hours(plan, 1.0).relaxed
        starts = starts_near(plan, len(self.hours))
        return operate(self._dispatcher, plan.built, states, starts, relaxed)[0].prices

    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        results = self.results(plan)
        for part in operation_in_parts(self._dispatcher, cast(HourlyEvaluation, plan), states):
            assets = {key: values[part.states] for key, values in results.items()}
            yield replace(part, prices=self.prices(plan, part.states), assets=assets)

    def results(self, plan: Evaluation) -> dict[tuple[str, str, str], Array]:
        """The assets' time series by component, attribute and name."""
        pairs = zip(self._groups, optimum_of(plan).values, strict=True)
        return {key: series for group, values in pairs for key, series in group.results(values).items()}

    def other_investment(self, plan: Evaluation) -> float:
        optimum = optimum_of(plan)
        pairs = zip(self._groups, optimum.values, strict=True)
        return float(
            self.hours.sizes.cost @ optimum.sizes + sum(g.lp.border.cost @ own.border for g, own in pairs)
        )

    def cap_prices(self, plan: Evaluation) -> dict[str, float]:
        pairs = zip(self._groups, optimum_of(plan).duals, strict=True)
        return {group.cap: float(duals.border[0]) for group, duals in pairs if group.cap is not None}
