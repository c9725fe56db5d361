"""Operates storage and ramps apart from the grid: fixed for a cost, and priced for a bound."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._arrays import Array, take
from .._formulations.assets import AssetGroup
from .._formulations.circuits import IMBALANCE_PRICE
from .._grid.schedule import Schedule
from .._solvers.program import Program
from .._solvers.runner import Runner
from .._solvers.task import Basis, Solution, Task, require_optimal
from .dispatch import BALANCED, Dispatch

_WIDE_REACH = 0.025
_LEEWAY = 0.1
_SHRINK, _GROW = 0.6, 1.4  # with 0.5 and 1.2, a tight cap jammed 1.3% above its optimum


class Scheduler:
    def __init__(self, groups: list[AssetGroup], runner: Runner, weight: Array, most_power: float) -> None:
        self.groups, self._runner, self._weight = groups, runner, weight[:, None]
        self.buses = np.array([group.bus for group in groups], dtype=np.int64)
        self.spans = np.array([min(group.span, most_power) for group in groups])
        self._bases: dict[str, list[Basis | None]] = {}

    def _solve(self, purpose: str, programs: Iterable[Program]) -> list[Solution]:
        bases = self._bases.get(purpose, [None] * len(self.groups))
        tasks = (
            Task(program, basis=basis, chain=True) for program, basis in zip(programs, bases, strict=True)
        )
        solutions = self._runner.solve_all(tasks, len(self.groups))
        self._bases[purpose] = [solution.basis for solution in solutions]
        return solutions

    def _schedule(self, solutions: list[Solution]) -> Schedule:
        for solution in solutions:
            require_optimal(solution, "the operation of storage and ramps")
        pairs = [(g, s.values[: len(g.program.cost)]) for g, s in zip(self.groups, solutions, strict=True)]
        injection = np.column_stack([group.feeding @ values for group, values in pairs])
        cost = sum(float(group.program.cost @ values) for group, values in pairs)
        return Schedule(self.buses, injection, cost, tuple(values for _, values in pairs))

    def idle(self) -> Schedule:
        """The one that asks least of the grid."""
        return self._schedule(self._solve("idle", (group.idling() for group in self.groups)))

    def loosened(self, schedule: Schedule) -> Schedule:
        """For a bound. A fixed injection often sits on a step of the merit order, where the price is open.

        With some leeway, the hour takes the price nearest to the assets' own, at which they gain least.
        """
        return schedule if schedule.prices is None else replace(schedule, leeway=_LEEWAY * self.spans)

    def within(self, prices: Array, lower: Array, upper: Array) -> Schedule:
        """The best at these prices, state × bus, between these injections."""
        prices = prices * self._weight
        programs = (
            group.trading(prices[:, k], lower[:, k], upper[:, k]) for k, group in enumerate(self.groups)
        )
        solutions = self._solve("step", programs)
        schedule = self._schedule(solutions)
        held_back = np.column_stack(
            [take(s.duals, g.balance) for g, s in zip(self.groups, solutions, strict=True)]
        )
        return replace(
            schedule, prices=(prices + held_back) / np.where(self._weight > 0, self._weight, np.inf)
        )

    def least_cost(self, prices: Array) -> float:
        """No schedule costs less than this, net of what these weighted prices pay it."""
        solutions = self._solve("bound", (group.trading(prices[:, k]) for k, group in enumerate(self.groups)))
        return sum(solution.bound for solution in solutions)


class Descent:
    """Successive linear programs. Each injection moves within its reach, which shrinks when it turns back."""

    def __init__(self, scheduler: Scheduler, schedule: Schedule, first_reach: float = 0.25) -> None:
        """Reaches are shares of each group's span."""
        self.scheduler, self.schedule = scheduler, schedule
        self._reach = np.tile(first_reach * scheduler.spans, (len(schedule.injection), 1))
        self._move = np.zeros(self._reach.shape)
        self._forget_grid()

    def _forget_grid(self) -> None:
        self._lowest, self._highest = np.full(self._reach.shape, -np.inf), np.full(self._reach.shape, np.inf)
        self._feasible: tuple[Schedule, Array] | None = (
            None  # the latest that the grid could take, with its prices
        )

    def widen(self) -> None:
        """For another grid, whose prices may be far off."""
        self._reach = np.maximum(self._reach, _WIDE_REACH * self.scheduler.spans)
        self._forget_grid()

    def _retreat(self, found: Dispatch) -> Array:
        """Where the grid cannot take the schedule, wall that off, and go back to one that it could take."""
        stuck = (found.imbalance > BALANCED)[:, None] & (np.abs(found.prices) > IMBALANCE_PRICE / 100)
        if not stuck.any():
            self._feasible = self.schedule, found.prices
        if self._feasible is None or not stuck.any():
            return found.prices
        relief = found.imbalance[:, None] * IMBALANCE_PRICE / np.where(stuck, found.prices, np.inf)
        wall = self.schedule.injection + 1.001 * relief
        self.schedule, prices = self._feasible
        self._highest = np.where(relief < 0, np.maximum(wall, self.schedule.injection), self._highest)
        self._lowest = np.where(relief > 0, np.minimum(wall, self.schedule.injection), self._lowest)
        self._move[:] = 0
        return prices

    def step(self, found: Dispatch) -> None:
        """`found` is the hours' answer to the present schedule."""
        prices, now = self._retreat(found), self.schedule.injection
        lower, upper = (
            np.maximum(now - self._reach, self._lowest),
            np.minimum(now + self._reach, self._highest),
        )
        self.schedule = self.scheduler.within(prices, np.minimum(lower, now), np.maximum(upper, now))
        move = self.schedule.injection - now
        onward = (move * self._move > 0) & (np.abs(move) > 0.99 * self._reach)
        self._reach *= np.where(move * self._move < 0, _SHRINK, np.where(onward, _GROW, 1.0))
        self._reach = np.maximum(self._reach, 1e-5 * self.scheduler.spans + 1e-4)
        self._move = np.where(np.abs(move) > 1e-6, move, self._move)
