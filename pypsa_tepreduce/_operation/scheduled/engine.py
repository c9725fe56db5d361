"""For large grids with coupled hours: one LP schedules the assets, and the hourly engine checks that."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from ..._common.arrays import Array
from ..._formulations.assets import AssetGroup
from ..._formulations.horizon import Optimum
from ..._grid.candidates import Circuits
from ..._grid.schedule import Leeway
from ..engine import CaseEngine, Evaluation, Flows, Generation, Operation
from ..hourly.additions import Additions
from ..hourly.dispatch import Request
from ..hourly.dispatcher import Dispatcher
from ..hourly.evaluation import HourlyEvaluation, starts_near
from ..hourly.passes import (
    cost_all_hours,
    evaluation_of,
    flows_in,
    generation_in_parts,
    operate,
    operation_in_parts,
)
from ..hourly.priced_hours import PricedHours
from .scheduler import Scheduler

Part = TypeVar("Part", bound=Generation)
_GIVEN_UP = 0.001, 0.004, 0.016, 0.06, 0.25  # of an hour's share of a cap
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
        self._scheduler = Scheduler(self.hours, groups)

    def _under(self, built: Circuits, optimum: Optimum, starts: Array) -> Evaluation:
        has_caps = any(group.cap is not None for group in self._groups)
        plan = self._with_loose_shares(built, optimum, starts) if has_caps and self.hours.losses else None
        plan = plan or cost_all_hours(self._dispatcher, built, starts, self._scheduler.fixed(optimum))
        return ScheduledEvaluation(**vars(plan), optimum=optimum) if np.isfinite(plan.cost) else plan

    def _with_loose_shares(self, built: Circuits, optimum: Optimum, starts: Array) -> Evaluation | None:
        """With losses, an hour may need a little more than its share of a cap, or else shed load.

        So it may buy that, and the others may sell ever more of theirs, until the caps hold.
        """
        guide = self._scheduler.priced(optimum)[0]
        assert guide.leeway is not None
        caps = [group for group in self._groups if group.cap is not None]
        is_cap = np.arange(len(guide.buses)) >= len(guide.buses) - len(caps)
        counted = np.hstack([group.lp.entries.value.dense() for group in caps])
        limits = np.array([group.lp.border.row_upper[0] for group in caps])
        prices, below, above, kink = guide.limited_to(is_cap).leeway or guide.leeway
        request = Request(Additions.of(self.candidates, built), with_trades=True)
        paid = 1.2 * (prices + kink)
        for share in _GIVEN_UP:
            leeway = Leeway(1.5 * paid, below.clip(max=share * np.abs(guide.injection)), above, 0.5 * paid)
            schedule = replace(guide, leeway=leeway)
            found = self._dispatcher.dispatch(request, self._dispatcher.states, starts, schedule)
            if ((counted * (guide.injection + found.traded)[:, is_cap]).sum(axis=0) <= limits).all():
                traded = (leeway.prices * found.traded + leeway.kink * np.abs(found.traded)).sum(axis=1)
                schedule = replace(schedule, cost=guide.cost - float(self.hours.weight @ traded))
                return evaluation_of(found, self._dispatcher, built, starts, schedule)
        return None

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

    def _prices_in_hours(self, plan: Evaluation, states: Array) -> Array:
        """Storage answers to its prices here too."""
        relaxed = self.priced_hours(plan, 1.0).answering
        starts = starts_near(plan, len(self.hours))
        return operate(self._dispatcher, plan.built, states, starts, relaxed).prices

    def prices(self, plan: Evaluation, states: Array) -> Array:
        """The prices that prove the plan's bound, state × node."""
        prices = self._prices_in_hours(plan, states)
        weight = np.where(self.hours.weight > 0, self.hours.weight, np.inf)[states, None]
        for group, duals in zip(self._groups, optimum_of(plan).duals, strict=True):
            if len(group.closed.node):
                prices[:, group.closed.node] = group.prices_behind_links(duals)[states] / weight
        return prices

    def _with_assets(self, plan: Evaluation, parts: Iterator[Part]) -> Iterator[Part]:
        results = self.results(plan)
        for part in parts:
            yield replace(part, assets={key: values[part.states] for key, values in results.items()})

    def generation(self, plan: Evaluation, states: Array) -> Iterator[Generation]:
        parts = generation_in_parts(self._dispatcher, cast(HourlyEvaluation, plan), states)
        return self._with_assets(plan, parts)

    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        parts = operation_in_parts(self._dispatcher, cast(HourlyEvaluation, plan), states)
        return (
            replace(part, prices=self.prices(plan, part.states)) for part in self._with_assets(plan, parts)
        )

    def results(self, plan: Evaluation) -> dict[tuple[str, str, str], Array]:
        """The assets' time series by component, attribute and name."""
        pairs = zip(self._groups, optimum_of(plan).values, strict=True)
        return {key: series for group, values in pairs for key, series in group.results(values).items()}

    def other_investment(self, plan: Evaluation) -> float:
        optimum = optimum_of(plan)
        pairs = zip(self._groups, optimum.values, strict=True)
        return float(
            self.hours.sizes.cost @ optimum.sizes + sum(g.sizes.cost @ own.border for g, own in pairs)
        )

    def cap_prices(self, plan: Evaluation) -> dict[str, float]:
        pairs = zip(self._groups, optimum_of(plan).duals, strict=True)
        return {group.cap: float(duals.border[0]) for group, duals in pairs if group.cap is not None}
