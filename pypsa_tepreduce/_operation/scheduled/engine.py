"""For large grids with coupled hours: one LP schedules the assets, and the hourly engine checks that."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..._common.arrays import Array
from ..._formulations.assets import AssetGroup
from ..._formulations.horizon import HorizonLp, Optimum
from ..._grid.candidates import Circuits
from ..._solvers.task import Solution, Task, require_optimal
from ..engine import CaseEngine, Evaluation, Flows, Operation, dispatch_gap
from ..hourly.additions import Additions
from ..hourly.dispatch import BALANCED, Request
from ..hourly.dispatcher import Dispatcher
from ..hourly.evaluation import HourlyEvaluation, starts_near
from ..hourly.layout import watched_pairs
from ..hourly.passes import cost_all_hours, flows_in, operation_in_parts
from ..hourly.priced_hours import PricedHours
from ..hourly.security import PAIR
from .scheduler import Scheduler

_GAP = 1e-6  # the hourly engine then closes most of it
_KINKS_OF_REPAIR = (1, 100, 100, 100, 100, 100)
_DARING, _FORCED = 100, 1000  # times the kink: for doing more, and for going back on what the grid has forced


@dataclass(frozen=True)
class ScheduledEvaluation(HourlyEvaluation):
    optimum: Optimum | None = None


def _optimum_of(plan: Evaluation) -> Optimum:
    optimum = cast(ScheduledEvaluation, plan).optimum
    assert optimum is not None
    return optimum


class ScheduledEngine(CaseEngine):
    """With a `coarseness` above 1, that many states make one step of the LP, and its schedule is repaired."""

    def __init__(self, dispatcher: Dispatcher, groups: list[AssetGroup], coarseness: int) -> None:
        super().__init__(dispatcher.candidates, dispatcher.runner)
        self.hours = dispatcher.hours
        self._dispatcher = dispatcher
        self._groups = groups
        self._coarseness = coarseness
        self._scheduler = Scheduler(self.hours, groups, self.runner)
        self._pairs = np.zeros(0, dtype=np.int64)  # of branch and outage, that have bound under any schedule

    def _solve(self, built: Circuits | None, cutoff: float = np.inf) -> tuple[Solution, Optimum | None]:
        """The solution's objective and bound are operating costs. Without `built`, candidates are free."""
        pairs = np.column_stack(np.divmod(self._pairs, PAIR)[::-1])
        horizon = HorizonLp(self.hours, self.candidates, self._groups, built, pairs)
        sunk_cost = self.hours.sunk_cost
        task = Task(
            horizon.lp,
            staged=True,
            gap=_GAP * self._coarseness**2,
            coarseness=self._coarseness,
            weight=self.hours.weight,
            cutoff=cutoff + sunk_cost,
        )
        solution = self.runner.solve_all(iter([task]), 1)[0]
        if not solution.found:
            if solution.condition != "infeasible":
                require_optimal(solution, "the power flow of a plan")
            return solution, None
        figures = Solution(
            solution.condition,
            solution.objective - sunk_cost,
            solution.bound - sunk_cost,
            error=solution.error,
        )
        return figures, horizon.optimum(solution.values, solution.duals)

    def _learns_outages(self, starts: Array) -> bool:
        known = len(self._pairs)
        self._pairs = np.union1d(self._pairs, watched_pairs(np.concatenate(starts)))
        return len(self._pairs) > known

    def _under(self, built: Circuits, optimum: Optimum, starts: Array) -> Evaluation:
        plan = cost_all_hours(self._dispatcher, built, starts, self._scheduler.fixed(optimum))
        return ScheduledEvaluation(**vars(plan), optimum=optimum) if np.isfinite(plan.cost) else plan

    def _cost(self, built: Circuits, near: Evaluation | None, cutoff: float) -> Evaluation:
        """Outages enter the LP once the hours have found them to bind."""
        starts = starts_near(near, len(self.hours))
        self._learns_outages(starts)
        investment = self.candidates.investment(built)
        while True:
            solution, optimum = self._solve(built, cutoff - investment)
            if optimum is None:
                return Evaluation(built, np.inf)
            relaxed = cost_all_hours(self._dispatcher, built, starts, self._scheduler.priced(optimum)[1])
            if solution.condition == "estimate":
                self._learns_outages(starts)
                cost = max(solution.objective + investment, relaxed.cost)
                error = solution.error
                return ScheduledEvaluation(
                    built, cost, exact=False, gap=error, starts=starts, optimum=optimum
                )
            plan = self._under(built, optimum, starts.copy()) if self._coarseness == 1 else relaxed
            if not self._learns_outages(np.append(starts, starts_near(plan, len(starts)))):
                break
        least = max(solution.bound + investment, relaxed.cost if relaxed.feasible else -np.inf)
        if self._coarseness > 1 or not plan.feasible:
            plan = self._repaired(built, optimum, starts)
        gap = dispatch_gap(plan.cost, least) if plan.feasible else 0.0
        return replace(plan, gap=gap, coarseness=self._coarseness)

    def _repaired(self, built: Circuits, optimum: Optimum, starts: Array) -> Evaluation:
        """Alternate between what the grid can take in each hour and what the assets can keep to over time."""
        best = Evaluation(built, np.inf)
        forced = np.zeros(1)
        for rounds, factor in enumerate(_KINKS_OF_REPAIR):
            schedule = self._scheduler.priced(optimum)[0]
            assert schedule.leeway is not None
            kink = schedule.leeway.kink
            schedule = replace(schedule, leeway=schedule.leeway._replace(kink=factor * kink))
            request = Request(Additions.of(self.candidates, built), schedule.buses, with_trades=True)
            found = self._dispatcher.dispatch(request, self._dispatcher.states, starts, schedule)
            if np.isinf(found.cost).any():
                break
            if factor > 1:
                forced = np.where(np.abs(found.traded) > BALANCED, np.sign(found.traded), forced)
            wanted = schedule.injection + found.traded
            # Doing less is safer for the grid than doing more. After the first round, only that counts.
            prices, daring = (0.0, _DARING) if rounds else (found.prices, 4)
            for_less = prices + kink * np.where(forced > 0, _FORCED, np.where(wanted > BALANCED, 1, daring))
            for_more = kink * np.where(forced < 0, _FORCED, np.where(wanted < -BALANCED, 1, daring)) - prices
            optimum = self._scheduler.nearest(optimum, wanted, for_less, for_more)
            plan = self._under(built, optimum, starts.copy())
            if (not plan.feasible, plan.cost) < (not best.feasible, best.cost):
                best = plan
            if plan.feasible and plan.unserved <= 1.01 * (self.hours.weight @ found.unserved) + 1:
                break
        return best

    @cached_property
    def _free_candidates(self) -> tuple[float, Optimum]:
        solution, optimum = self._solve(None)
        if optimum is None:
            require_optimal(solution, "the relaxation with free candidates")
        assert optimum is not None
        return solution.bound, optimum

    def priced_hours(self, plan: Evaluation, reach: float) -> PricedHours:
        optimum = _optimum_of(plan) if isinstance(plan, ScheduledEvaluation) else self._free_candidates[1]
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
        """The LP's, state × node. Under a fixed schedule, an hour's price is open where storage sets it."""
        optimum = _optimum_of(plan)
        weight = self.hours.weight[states, None]
        prices = np.zeros((len(states), 2 * self.candidates.buses))
        prices[:, optimum.nodes] = optimum.prices[states] / np.where(weight > 0, weight, np.inf)
        return prices

    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        results = self.results(plan)
        for part in operation_in_parts(self._dispatcher, cast(HourlyEvaluation, plan), states):
            assets = {key: values[part.states] for key, values in results.items()}
            yield replace(part, prices=self.prices(plan, part.states), assets=assets)

    def results(self, plan: Evaluation) -> dict[tuple[str, str, str], Array]:
        """By component, attribute and name."""
        pairs = zip(self._groups, _optimum_of(plan).values, strict=True)
        return {key: series for group, values in pairs for key, series in group.results(values).items()}

    def other_investment(self, plan: Evaluation) -> float:
        optimum = _optimum_of(plan)
        pairs = zip(self._groups, optimum.values, strict=True)
        return float(
            self.hours.sizes.cost @ optimum.sizes + sum(g.lp.border.cost @ own.border for g, own in pairs)
        )

    def cap_prices(self, plan: Evaluation) -> dict[str, float]:
        pairs = zip(self._groups, _optimum_of(plan).duals, strict=True)
        return {group.cap: float(duals.border[0]) for group, duals in pairs if group.cap is not None}
