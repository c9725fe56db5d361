"""The LPs that schedule the assets for one grid. Each has the rows and levels that have bound so far."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._formulations.binding import BindingLp
from ..._formulations.checked_levels import CheckedLevels, Levels
from ..._formulations.horizon import Optimum
from ..._machine.heap import release_freed_memory
from ..._solvers.task import Task, require_optimal
from ..hourly.blocks import BlockRequest
from ..hourly.dispatch import Request
from ..hourly.dispatcher import Dispatcher
from .scheduler import Scheduler

_FIRST_REACH = 1e-3  # without prices, an asset only steps in where load would be shed
# How far the interior point method starts from the optimum, without prices and with them, over the cost.
_COLD_GAP = 100.0
_WARM_GAP = 0.1


class Scheduled(NamedTuple):
    optimum: Optimum
    operating_cost: float  # by the LP, so neither a bound nor the cost of a dispatch
    scale: float  # what gaps are shares of


class BindingLps:
    """`watched` has, by state, the keys of all that has been in a basis. `checks` are by group."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        scheduler: Scheduler,
        levels: list[Levels],
        request: Request,
        starts: Array,
        watched: Array,
        checks: list[Array],
    ) -> None:
        self._dispatcher = dispatcher
        self._scheduler = scheduler
        self._levels = levels
        self._request = request
        self.starts = starts
        self.watched = watched
        self.checks = checks
        self.watch(starts)

    def watch(self, bases: Array) -> None:
        for state, basis in enumerate(bases):
            self.watched[state] = np.union1d(self.watched[state], basis)

    def check_levels(self, optimum: Optimum) -> Array:
        """Returns the states in which a level breaks its limits. From now on, it is checked there."""
        breaches = [
            levels.breaches(values) for levels, values in zip(self._levels, optimum.values, strict=True)
        ]
        self.checks = [checks | broken for checks, broken in zip(self.checks, breaches, strict=True)]
        return np.flatnonzero(np.hstack(breaches).any(axis=1))

    def solve(
        self, near: Optimum, gap: float, is_rough: bool, states: Array | None = None
    ) -> Scheduled | None:
        """None if no schedule exists. A rough one may not be feasible.

        With `states`, the assets keep to the `near` schedule in all others, and the prices stay its own.
        """
        dispatcher = self._dispatcher
        hours = dispatcher.hours
        is_free = np.isin(dispatcher.states, dispatcher.states if states is None else states)
        is_cold = not any(duals.flat.any() for duals in near.duals)
        reductions = [
            CheckedLevels(levels, checks, values, is_free)
            for levels, checks, values in zip(self._levels, self.checks, near.values, strict=True)
        ]
        assets = [reduction.lp(duals) for reduction, duals in zip(reductions, near.duals, strict=True)]
        guide = self._scheduler.priced(near, _FIRST_REACH if is_cold else 1.0)[0]
        guide = guide.limited_to(np.hstack([own.feeds >= 0 for own in assets]))
        wanted = BlockRequest(self._request, np.unique(np.concatenate(self.watched)))
        blocks = dispatcher.blocks(wanted, np.flatnonzero(is_free), self.starts, guide, self.watched)
        if blocks is None:
            return None
        self.watch(self.starts)
        release_freed_memory()

        scale = float(hours.weight @ (np.abs(blocks.dispatch_cost) + hours.typical_cost))
        binding = BindingLp(blocks, assets, hours.weight, hours.most_power)
        del blocks, assets, guide
        release_freed_memory()
        lp = replace(
            binding.lp, guessed_gap=scale * (_COLD_GAP if is_cold else _WARM_GAP), must_hold=not is_rough
        )
        solution = dispatcher.runner.solve_all(iter([Task(lp, staged=True, gap=gap * scale)]), 1)[0]
        if not solution.found:
            if solution.condition != "infeasible":
                require_optimal(solution, "the schedule of storage")
            return None
        release_freed_memory()
        parts = binding.of_assets(solution.values, solution.duals)
        values, duals = zip(
            *(own.restored(*part) for own, part in zip(reductions, parts, strict=True)), strict=True
        )
        optimum = near._replace(values=list(values), duals=list(duals) if states is None else near.duals)
        return Scheduled(optimum, solution.objective + binding.fixed_cost, scale)
