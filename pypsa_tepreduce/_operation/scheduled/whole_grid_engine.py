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
from ..hourly.dispatcher import Dispatcher
from ..hourly.evaluation import starts_near
from ..hourly.layout import watched_pairs
from ..hourly.passes import cost_all_hours
from ..hourly.security import PAIR
from .engine import ScheduledEngine, ScheduledEvaluation, optimum_of

_GAP = 1e-6  # the hourly engine then closes most of it
_CLOSE_GAP = 1e-9  # for a schedule that the LP's tolerance has left just beyond the grid's limits


class WholeGridEngine(ScheduledEngine):
    """A schedule from one LP of the whole grid."""

    def __init__(self, dispatcher: Dispatcher, groups: list[AssetGroup]) -> None:
        super().__init__(dispatcher, groups)
        self._pairs = np.zeros(0, dtype=np.int64)  # of branch and outage, that have bound under any schedule

    def _solve(
        self, built: Circuits | None, cutoff: float = np.inf, gap: float = _GAP
    ) -> tuple[Solution, Optimum | None]:
        """The solution's objective and bound are operating costs. Without `built`, candidates are free."""
        pairs = np.column_stack(np.divmod(self._pairs, PAIR)[::-1])
        horizon = HorizonLp(self.hours, self.candidates, self._groups, built, pairs)
        sunk_cost = self.hours.sunk_cost
        task = Task(horizon.lp, staged=True, gap=gap, cutoff=cutoff + sunk_cost)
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
            plan = self._under(built, optimum, starts.copy())
            if not self._learns_outages(np.append(starts, starts_near(plan, len(starts)))):
                break
        least = max(solution.bound + investment, relaxed.cost if relaxed.feasible else -np.inf)
        if not plan.feasible and (closer := self._solve(built, gap=_CLOSE_GAP)[1]) is not None:
            plan = self._under(built, closer, starts)
        return replace(plan, gap=dispatch_gap(plan.cost, least) if plan.feasible else 0.0)

    @cached_property
    def _free_candidates(self) -> tuple[float, Optimum]:
        solution, optimum = self._solve(None)
        if optimum is None:
            require_optimal(solution, "the relaxation with free candidates")
        assert optimum is not None
        return solution.bound, optimum

    def _prices_in_hours(self, plan: Evaluation, states: Array) -> Array:
        optimum = optimum_of(plan)
        weight = self.hours.weight[states, None]
        prices = np.zeros((len(states), 2 * self.candidates.buses))
        prices[:, optimum.nodes] = optimum.prices[states] / np.where(weight > 0, weight, np.inf)
        return prices
