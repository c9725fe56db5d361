"""Turns a solution of the horizon's LP into a schedule for the hourly engine, and prices for its assets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common.arrays import Array
from ..._formulations.assets import AssetGroup
from ..._formulations.horizon import Optimum
from ..._grid.hours import Hours
from ..._grid.schedule import Leeway, Schedule

_KINK = 0.05  # of a feed's usual price


class Scheduler:
    def __init__(self, hours: Hours, groups: list[AssetGroup]) -> None:
        self._hours = hours
        self._groups = groups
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
        leeway = Leeway(prices, below, above, np.broadcast_to(kink, prices.shape))
        rest = sum(total for _, total in reduced)
        relaxed = replace(
            schedule, leeway=leeway._replace(kink=np.broadcast_to(0.0, prices.shape)), cost=rest
        )
        if all(group.cap is not None for group in self._groups):
            relaxed = replace(relaxed, cost_but_sizes=rest)
        if len(hours.sized):  # the bound then takes the sizes' rents
            relaxed = replace(relaxed, cost=-np.inf)
        return replace(schedule, leeway=leeway), relaxed
