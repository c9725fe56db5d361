"""Turns a solution of the horizon's LP into a schedule for the hourly engine, and prices for its assets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common.arrays import Array
from ..._formulations.assets import AssetGroup
from ..._formulations.horizon import Optimum
from ..._grid.hours import Hours
from ..._grid.schedule import Leeway, Schedule
from ..._solvers.runner import Runner
from ..._solvers.staged.lp import Staged
from ..._solvers.task import Task, require_optimal

_KINK = 0.05  # of a feed's usual price


class Scheduler:
    def __init__(self, hours: Hours, groups: list[AssetGroup], runner: Runner) -> None:
        self._hours = hours
        self._groups = groups
        self._runner = runner
        self._buses = np.concatenate([np.zeros(0, dtype=np.int64), *(group.node for group in groups)])

    def _side_by_side(self, parts: list[Array]) -> Array:
        return np.hstack([np.zeros((len(self._hours), 0)), *parts])

    def fixed(self, optimum: Optimum) -> Schedule:
        hours = self._hours
        pairs = list(zip(self._groups, optimum.values, strict=True))
        cost = sum(group.cost(values) for group, values in pairs) + hours.sizes.cost @ optimum.sizes
        injection = self._side_by_side([group.injection(values) for group, values in pairs])
        return Schedule(self._buses, injection, float(cost) - hours.sunk_cost, optimum.sizes)

    def priced(self, optimum: Optimum, reach: float = 1.0) -> tuple[Schedule, Schedule]:
        """Two schedules in which the assets answer to each hour, at the duals of the rows that couple them.

        The first guides a search. It has a kink, since those duals only hold for small changes. The second
        is the Lagrangian relaxation: under it, no grid costs more than under its own best schedule.
        """
        hours = self._hours
        schedule = self.fixed(optimum)
        is_traded = self._hours.weight > 0
        parts = list(zip(self._groups, optimum.values, optimum.duals, strict=True))
        rooms = [group.room(values, hours.most_power / 2) for group, values, _ in parts]
        reduced = [group.priced(values, duals, is_traded) for group, values, duals in parts]
        prices = (
            self._side_by_side([own for own, _ in reduced])
            / np.where(is_traded, hours.weight, np.inf)[:, None]
        )
        below, above = (self._side_by_side([room[side] for room in rooms]) for side in (0, 1))
        kink = _KINK / reach * (np.median(np.abs(prices), axis=0) + hours.typical_cost / 10)
        leeway = Leeway(prices, below, above, kink)
        rest = sum(total for _, total in reduced)
        relaxed = replace(schedule, leeway=leeway._replace(kink=0 * kink), cost=rest)
        if len(hours.sized):  # the bound then takes the sizes' rents, which storage does not report
            has_only_caps = all(group.cap is not None for group in self._groups)
            relaxed = replace(relaxed, cost=-np.inf, cost_but_sizes=rest if has_only_caps else -np.inf)
        return replace(schedule, leeway=leeway), relaxed

    def nearest(self, optimum: Optimum, wanted: Array, cost_of_less: Array, cost_of_more: Array) -> Optimum:
        """The nearest schedule that the assets can keep over the whole horizon."""
        ends = np.cumsum([len(group.feeds) for group in self._groups])
        weight = self._hours.weight
        weight = np.maximum(weight, 1e-3 * weight.max())[:, None]
        parts = (np.hsplit(a, ends) for a in (wanted, weight * cost_of_less, weight * cost_of_more))
        lps = [
            group.following(now.border, *own)
            for group, now, *own in zip(self._groups, optimum.values, *parts, strict=False)
        ]
        # One after another, as each fills the cores. A wide gap leaves the departures spread out.
        values = []
        for group, lp in zip(self._groups, lps, strict=True):
            solution = self._runner.solve(Task(lp, staged=True, gap=1e-4))
            if not solution.found:
                require_optimal(solution, "the operation of storage and ramps")
            found = lp.split(solution.values, solution.duals)[0]
            values.append(Staged(found.stages[:, : group.lp.shape.column].copy(), found.border))
        return optimum._replace(values=values)
