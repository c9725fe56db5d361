"""For large grids with coupled hours: one LP schedules the assets, and the hourly engine checks that."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ..._common.arrays import Array
from ..._formulations.horizon import HorizonLp, Optimum
from ..._grid.candidates import Circuits
from ..._grid.schedule import Schedule
from ..._machine import needs
from ..._network.checks.memory import require_memory
from ..._network.lp_shape import USUAL_ITERATIONS, coarseness_for
from ..._network.problem import Problem
from ..._solvers.runner import Runner
from ..._solvers.task import Solution, Task, require_optimal
from ..._strategy import Strategy
from ..engine import Evaluation, Operation
from ..hourly.additions import Additions
from ..hourly.dispatch import BALANCED, Request
from ..hourly.engine import HourlyEngine, secured_hours
from ..hourly.evaluation import HourlyEvaluation
from ..hourly.layout import watched_pairs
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


class ScheduledEngine(HourlyEngine):
    """`evaluate` solves the LP. `screen` and all samples then cost other plans at the prices it found."""

    def __init__(
        self, problem: Problem, strategy: Strategy, runner: Runner, on_chunk: Callable[[], None]
    ) -> None:
        super().__init__(secured_hours(problem), problem.candidates, runner, on_chunk)
        self._groups = problem.case.asset_groups
        self._scheduler = Scheduler(self.hours, self._groups, runner)
        self.lp_seconds = strategy.lp_seconds  # for all states; measured once possible
        self.allowed_seconds = strategy.lp_allowance  # beyond them, an LP is solved on coarser time
        self._least_coarseness = strategy.coarseness
        self._lp_bytes = needs.BYTES_PER_STAGED_VARIABLE * problem.case.variables
        self._pairs = np.zeros(0, dtype=np.int64)  # of branch and outage, that have bound under any schedule
        self._relaxed: Schedule | None = None

    @property
    def coarseness(self) -> int:
        slowdown = self.lp_seconds / max(self.allowed_seconds, 1e-3)
        return max(coarseness_for(slowdown, len(self.hours)), self._least_coarseness)

    @property
    def relaxed(self) -> Schedule:
        return self._relaxed or self.schedule

    def _solve(self, built: Circuits | None, coarseness: int) -> tuple[Solution, Optimum | None]:
        began, pairs = time.monotonic(), np.column_stack(np.divmod(self._pairs, PAIR)[::-1])
        horizon = HorizonLp(self.hours, self.candidates, self._groups, built, pairs)
        task = Task(
            horizon.lp, staged=True, gap=_GAP * coarseness**2, coarseness=coarseness, weight=self.hours.weight
        )
        solution = self.runner.solve_all(iter([task]), 1)[0]
        if not solution.found:
            if solution.condition != "infeasible":
                require_optimal(solution, "the power flow of a plan")
            return solution, None
        if solution.condition == "optimal" and (seconds := time.monotonic() - began) > 1:
            # A coarse LP tells the time of an iteration, but not their number.
            usual = USUAL_ITERATIONS / solution.iterations if coarseness > 1 and solution.iterations else 1
            self.lp_seconds = seconds * coarseness * usual
        bound = solution.bound - self.hours.sunk_cost
        return Solution(solution.condition, bound=bound), horizon.optimum(solution.values, solution.duals)

    def _learns_outages(self, starts: Array) -> bool:
        known, self._pairs = len(self._pairs), np.union1d(self._pairs, watched_pairs(np.concatenate(starts)))
        return len(self._pairs) > known

    def _under(self, built: Circuits, optimum: Optimum, starts: Array) -> Evaluation:
        plan = self.sweep(built, starts, self._scheduler.fixed(optimum))
        return ScheduledEvaluation(**vars(plan), optimum=optimum) if np.isfinite(plan.cost) else plan

    def _cost(self, built: Circuits, near: Evaluation | None) -> Evaluation:
        plan = self._cost_at(self.coarseness, built, near)
        if plan.feasible or plan.coarseness == 1 or np.isfinite(self.runner.budget.seconds_left):
            return plan
        what = "No schedule from coarser time lets this grid run, and the LP of all snapshots"
        require_memory(self._lp_bytes, what, "Pass fewer snapshots=.")
        return self._cost_at(1, built, near)

    def _cost_at(self, coarseness: int, built: Circuits, near: Evaluation | None) -> Evaluation:
        """Outages enter the LP once the hours have found them to bind."""
        starts, budget, began = self.starts_near(near), self.runner.budget, time.monotonic()
        while True:
            solution, optimum = self._solve(built, coarseness)
            if optimum is None:
                return Evaluation(built, np.inf)
            with budget.overrunning():  # or the LP would have been in vain
                relaxed = self.sweep(built, starts, self._scheduler.priced(optimum)[1])
                plan = self._under(built, optimum, starts.copy()) if coarseness == 1 else relaxed
            is_new = self._learns_outages(np.append(starts, self.starts_near(plan)))
            is_late = (
                time.monotonic() - began > self.allowed_seconds
                or budget.patience < self.lp_seconds / coarseness
            )
            if not is_new or is_late:
                break
        least = max(
            solution.bound + self.candidates.investment(built), relaxed.cost if relaxed.feasible else -np.inf
        )
        if coarseness > 1 or is_new or not plan.feasible:
            plan = self._repaired(built, optimum, starts)
        return replace(plan, gap=max(plan.cost - least, 0.0) if plan.feasible else 0.0, coarseness=coarseness)

    def _repaired(self, built: Circuits, optimum: Optimum, starts: Array) -> Evaluation:
        """Alternate between what the grid can take in each hour and what the assets can keep to over time."""
        best, forced, began = Evaluation(built, np.inf), np.zeros(1), time.monotonic()
        for rounds, factor in enumerate(_KINKS_OF_REPAIR):
            if best.feasible and rounds and self.runner.budget.patience < (time.monotonic() - began) / rounds:
                break
            schedule = self._scheduler.priced(optimum)[0]
            assert schedule.leeway is not None
            kink = schedule.leeway.kink
            schedule = replace(schedule, leeway=schedule.leeway._replace(kink=factor * kink))
            request = Request(Additions.of(self.candidates, built), schedule.buses, with_trades=True)
            found = self.dispatch(request, self.states, starts, schedule)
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

    def evaluate(self, built: Circuits, near: Evaluation | None = None) -> Evaluation:
        plan = super().evaluate(built, near)
        self.adopt(plan)
        return plan

    def price_for(self, built: Circuits) -> bool:
        """Take the prices of this plan's LP, without a dispatch. Says whether that LP is feasible."""
        optimum = self._solve(built, self.coarseness)[1]
        if optimum is not None:
            self.schedule, self._relaxed = self._scheduler.priced(optimum)
        return optimum is not None

    def lift_limits(self) -> None:
        self.allowed_seconds = np.inf

    def adopt(self, plan: Evaluation) -> None:
        if np.isfinite(plan.cost):
            self.schedule, self._relaxed = self.priced_by(plan)

    def priced_by(self, plan: Evaluation) -> tuple[Schedule, Schedule]:
        return self._scheduler.priced(_optimum_of(plan))

    @cached_property
    def _free_candidates(self) -> tuple[float, Optimum]:
        solution, optimum = self._solve(None, self.coarseness)
        if optimum is None:
            require_optimal(solution, "the relaxation with free candidates")
        assert optimum is not None
        return solution.bound, optimum

    def screen(self, built: Circuits, near: Evaluation | None = None) -> Evaluation:
        if self._relaxed is None:  # no grid has run so far
            self.schedule, self._relaxed = self._scheduler.priced(self._free_candidates[1])
        return replace(super().screen(built, near), exact=False)

    @property
    def copper_plate_cost(self) -> float:
        """Prices prove nothing while an unlimited plant pays, so with extendable assets it takes an LP."""
        is_priced = self._relaxed is not None and np.isfinite(self._relaxed.cost)
        return super().copper_plate_cost if is_priced else self._free_candidates[0]

    def prices(self, plan: Evaluation, states: Array) -> Array:
        """The LP's, state × node. Under a fixed schedule, an hour's price is open where storage sets it."""
        optimum, weight = _optimum_of(plan), self.hours.weight[states, None]
        prices = np.zeros((len(states), 2 * self.candidates.buses))
        prices[:, optimum.nodes] = optimum.prices[states] / np.where(weight > 0, weight, np.inf)
        return prices

    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        results = self.results(plan)
        for part in super().operation(plan, states):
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
