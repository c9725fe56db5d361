"""A cap is a price, and the hours are dispatched one by one at it.

Each pass over the hours is a column of a Dantzig-Wolfe master, whose duals are the next prices. Its optimal
mix of passes shares the caps out among the hours.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._common.arrays import Array, no_indices
from ..._common.messages import log
from ..._formulations.assets import AssetGroup
from ..._formulations.circuits import IMBALANCE_PRICE
from ..._formulations.horizon import Optimum
from ..._grid.schedule import Schedule
from ..._solvers.staged.lp import Staged
from ..hourly.dispatch import Request
from ..hourly.dispatcher import Dispatcher
from .scheduler import Scheduler

_MOST_PASSES = 60
_FIRST_RISE = 1.05  # of a price whose cap is exceeded; it is squared while no pass keeps the caps


class Pass(NamedTuple):
    """All hours at some prices of the caps."""

    cost: float  # of operation, without what is paid for emissions
    emitted: Array  # per hour, state × cap
    totals: Array  # by cap
    bound: float  # the Lagrangian, under this schedule
    gap: float  # that of its hours, which no prices close


class Caps:
    """A schedule that is `given` has the sizes, and what any other assets feed in and cost."""

    def __init__(self, dispatcher: Dispatcher, groups: list[AssetGroup]) -> None:
        self._dispatcher = dispatcher
        self._hours = hours = dispatcher.hours
        self._scheduler = Scheduler(hours, groups)
        self.limits = np.array([group.lp.border.row_upper[0] for group in groups])
        self.counted = np.hstack([np.zeros((len(hours), 0)), *(g.lp.entries.value.dense() for g in groups)])
        ports = hours.port_bus >= 2 * len(hours.grid.buses)
        rates = hours.port_factor.largest()[ports]
        costs = hours.cost.largest()[hours.port_unit[ports]].clip(min=hours.typical_cost)
        # The price at which emissions add a quarter to a usual emitter's running cost.
        usual = float(np.median(costs / rates)) / 4 if len(rates) else hours.typical_cost
        self.usual_prices = (
            usual * (hours.weight @ (self.counted > 0)) / self.counted.sum(axis=0).clip(min=1e-9)
        )
        self._highest = 1e3 * IMBALANCE_PRICE * self.usual_prices.max(initial=0.0) / usual

    def __len__(self) -> int:
        return len(self.limits)

    def optimum(self, prices: Array, sizes: Array, emitted: Array | None = None) -> Optimum:
        emitted = np.zeros(self.counted.shape) if emitted is None else emitted
        values = [Staged(own[:, None], np.zeros(0)) for own in emitted.T]
        duals = [Staged(np.zeros((len(emitted), 0)), np.array([-price])) for price in prices]
        return Optimum(values, duals, sizes, np.zeros((0, 0)), no_indices())

    def prices_of(self, optimum: Optimum) -> Array:
        """The caps are the last of its groups."""
        return np.array([-duals.border[0] for duals in optimum.duals[len(optimum.duals) - len(self) :]])

    def at_prices(self, prices: Array, sizes: Array) -> Schedule:
        return self._scheduler.priced(self.optimum(prices, sizes))[1]

    def emitted_in(self, traded: Array) -> Array:
        """From what was traded under a schedule that ends with the caps."""
        return traded[:, traded.shape[1] - len(self) :]

    def run(self, request: Request, prices: Array, given: Schedule, starts: Array) -> Pass | None:
        """A pass over all hours. None if one cannot run at all."""
        priced = self.at_prices(prices, given.sizes)
        assert priced.leeway is not None
        dispatcher = self._dispatcher
        request = replace(request, with_trades=True)
        found = dispatcher.dispatch(
            request, dispatcher.states, starts, Schedule.side_by_side([given, priced])
        )
        if np.isinf(found.cost).any():
            return None
        emitted = self.emitted_in(found.traded).copy()
        cost = self._hours.weight @ (found.cost - (priced.leeway.prices * emitted).sum(axis=1)) + given.cost
        totals = (self.counted * emitted).sum(axis=0)
        bound = cost + prices @ (totals - self.limits) - self._hours.weight @ found.gap
        return Pass(float(cost), emitted, totals, float(bound), float(self._hours.weight @ found.gap))

    def _master(self, passes: list[Pass]) -> tuple[Array, float, Array] | None:
        """The best mix of these passes, its cost and the caps' duals. None if no mix keeps the caps."""
        costs = np.array([own.cost for own in passes])
        excess = np.array([own.totals for own in passes]).T - self.limits[:, None]
        scale = np.abs(excess).max(axis=1, initial=0.0).clip(min=1e-9)
        unit = np.ptp(costs) or 1.0
        rows = excess / scale[:, None], np.zeros(len(scale))
        found = optimize.linprog((costs - costs.min()) / unit, *rows, np.ones((1, len(costs))), [1.0])
        if not found.success:
            return None
        return found.x, float(costs @ found.x), -found.ineqlin.marginals * unit / scale

    def share_out(
        self, request: Request, prices: Array, given: Schedule, starts: Array, gap: float
    ) -> tuple[Optimum, float] | None:
        """Each hour's emissions, with the best bound and its prices. None if the caps cannot hold."""
        passes: list[Pass] = []
        best = -np.inf, prices
        rise = _FIRST_RISE
        mix = None
        while len(passes) < _MOST_PASSES and (latest := self.run(request, prices, given, starts)):
            passes.append(latest)
            best = max(best, (latest.bound, prices), key=lambda own: own[0])
            mix = self._master(passes)
            log.debug("Caps at %s: %s of %s, bound %.9g.", prices, latest.totals, self.limits, latest.bound)
            if mix is not None and mix[1] - best[0] <= gap * abs(mix[1]) + 1.2 * min(
                own.gap for own in passes[-2:]
            ):
                break
            is_over = latest.totals > self.limits
            if mix is None and prices.max() > self._highest:
                break
            if mix is None:
                prices = np.where(is_over, np.where(prices > 0, rise * prices, self.usual_prices), prices)
                rise = min(rise**2 if len(passes) > 1 or best[1].any() else 2.0, 8.0)
            else:  # a single pass with room to spare has duals of 0, so they are approached with care
                prices, rise = np.maximum(mix[2], prices / rise), min(rise**2, 1e3)
        if mix is None:
            return None
        emitted = np.tensordot(mix[0], [own.emitted for own in passes], 1)
        return self.optimum(best[1], given.sizes, emitted), best[0]
