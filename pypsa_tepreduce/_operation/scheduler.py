"""Operates storage and ramps apart from the grid: fixed for a cost, and priced for a bound."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._arrays import Array, take
from .._formulations.assets import AssetGroup
from .._grid.schedule import Schedule
from .._solvers.program import Program
from .._solvers.runner import Runner
from .._solvers.task import Basis, Solution, Task, require_optimal
from .dispatch import BALANCED, Dispatch

_WIDE_REACH = 0.025
_LEEWAY = 0.1
_RUNAWAY = 5.0
_SHRINK, _GROW = 0.6, 1.4  # with 0.5 and 1.2, a tight cap jammed 1.3% above its optimum


class Scheduler:
    def __init__(self, groups: list[AssetGroup], runner: Runner, weight: Array, most_power: float) -> None:
        self.groups, self._runner, self.weight = groups, runner, weight[:, None]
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
        prices = prices * self.weight
        programs = (
            group.trading(prices[:, k], lower[:, k], upper[:, k]) for k, group in enumerate(self.groups)
        )
        solutions = self._solve("step", programs)
        schedule = self._schedule(solutions)
        held_back = np.column_stack(
            [take(s.duals, g.balance) for g, s in zip(self.groups, solutions, strict=True)]
        )
        return replace(schedule, prices=(prices + held_back) / np.where(self.weight > 0, self.weight, np.inf))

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
        self._base: tuple[Schedule, Dispatch] | None = None  # the latest that was accepted, and its hours

    def widen(self) -> None:
        """For another grid, whose prices may be far off."""
        self._reach = np.maximum(self._reach, _WIDE_REACH * self.scheduler.spans)
        self._base = None

    @property
    def accepted(self) -> Schedule:
        """The present schedule is still a trial."""
        return self.schedule if self._base is None else self._base[0]

    def _overdone(self, found: Dispatch) -> Array:
        """The injections that went further than the grid can take, or than it can without shedding load."""
        if self._base is None or self._base[1].imbalance.max() > BALANCED:
            return np.zeros(self._reach.shape, dtype=bool)
        (base, before), weight = self._base, self.scheduler.weight[:, 0]
        move, stuck = self.schedule.injection - base.injection, found.imbalance > BALANCED
        is_worse = weight @ (found.cost - before.cost) + self.schedule.cost - base.cost > 0
        surprise = (before.prices - found.prices) * np.sign(move) * (np.abs(move) > BALANCED)
        overdone = is_worse & (surprise > _RUNAWAY * np.median(np.abs(before.prices)) + 1e-6)
        return overdone | ((stuck & ~overdone.any(axis=1))[:, None] & (np.abs(move) > 1e-9))

    def step(self, found: Dispatch) -> None:
        """`found` is the hours' answer to the present schedule."""
        now, overdone = self.schedule.injection, self._overdone(found)
        if self._base is not None and overdone.any():
            # Take those moves back, and keep as much of the others as then still fits.
            base, before = self._base
            kept = np.where(overdone, base.injection, now)
            self._reach = np.where(overdone, 0.4 * np.abs(now - base.injection), self._reach)
            self._move[overdone] = 0
            ends = np.minimum(kept, base.injection), np.maximum(kept, base.injection)
            self.schedule = self.scheduler.within(before.prices, *ends)
            return
        self._base = self.schedule, found
        self._reach = np.maximum(self._reach, 1e-5 * self.scheduler.spans + 1e-4)
        self.schedule = self.scheduler.within(found.prices, now - self._reach, now + self._reach)
        move = self.schedule.injection - now
        onward = (move * self._move > 0) & (np.abs(move) > 0.99 * self._reach)
        self._reach *= np.where(move * self._move < 0, _SHRINK, np.where(onward, _GROW, 1.0))
        self._move = np.where(np.abs(move) > 1e-6, move, self._move)
