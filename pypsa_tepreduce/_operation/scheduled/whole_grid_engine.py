"""Schedules assets by one LP that holds the whole grid in every state.

Only this LP can choose sizes, and only it can be put on coarser time where the memory is short. It is
also the faster one where most buses have storage.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._common.arrays import Array
from ..._formulations.assets import AssetGroup
from ..._formulations.horizon import HorizonLp, Optimum
from ..._grid.candidates import Circuits
from ..._solvers.task import Solution, Task, require_optimal
from ..engine import Evaluation, dispatch_gap
from ..hourly.additions import Additions
from ..hourly.dispatch import BALANCED, Request
from ..hourly.dispatcher import Dispatcher
from ..hourly.evaluation import starts_near
from ..hourly.layout import watched_pairs
from ..hourly.passes import cost_all_hours
from ..hourly.security import PAIR
from .engine import ScheduledEngine, ScheduledEvaluation, optimum_of

_GAP = 1e-6  # the hourly engine then closes most of it
_KINKS_OF_REPAIR = (1, 100, 100, 100, 100, 100)
_DARING, _FORCED = 100, 1000  # times the kink: for doing more, and for going back on what the grid has forced


class WholeGridEngine(ScheduledEngine):
    """A schedule from one LP of the whole grid.

    With a `coarseness` above 1, that many states make one step of the LP, and its schedule is repaired.
    """

    def __init__(self, dispatcher: Dispatcher, groups: list[AssetGroup], coarseness: int) -> None:
        super().__init__(dispatcher, groups)
        self._coarseness = coarseness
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

    def prices(self, plan: Evaluation, states: Array) -> Array:
        optimum = optimum_of(plan)
        weight = self.hours.weight[states, None]
        prices = np.zeros((len(states), 2 * self.candidates.buses))
        prices[:, optimum.nodes] = optimum.prices[states] / np.where(weight > 0, weight, np.inf)
        return prices
