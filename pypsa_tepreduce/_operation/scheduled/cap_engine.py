"""For hours that only caps tie together: a cap is a price, and the hours are dispatched one by one at it.

Each pass over the hours is a column of a Dantzig-Wolfe master, whose duals are the next prices. Its optimal
mix of passes shares the caps out among the hours.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._common.arrays import Array, no_indices
from ..._common.messages import Infeasible, log
from ..._formulations.assets import AssetGroup
from ..._formulations.circuits import IMBALANCE_PRICE
from ..._formulations.horizon import Optimum
from ..._grid.candidates import Circuits
from ..._grid.schedule import Schedule
from ..._solvers.staged.lp import Staged
from ..engine import ESTIMATE, Evaluation, dispatch_gap
from ..hourly.additions import Additions
from ..hourly.dispatch import Request, no_starts
from ..hourly.dispatcher import Dispatcher
from ..hourly.evaluation import starts_near
from .engine import NEVER_FEASIBLE, ScheduledEngine, ScheduledEvaluation, optimum_of

_MOST_PASSES = 60
_ROUGH_GAP = 1e-3
_FIRST_RISE = 1.05  # of a price whose cap is exceeded; it is squared while no pass keeps the caps


class Pass(NamedTuple):
    """All hours at some prices of the caps."""

    cost: float  # of operation, without what is paid for emissions
    emitted: Array  # per hour, state × cap
    totals: Array  # by cap
    bound: float  # the Lagrangian, for these sizes


class CapEngine(ScheduledEngine):
    def __init__(self, dispatcher: Dispatcher, groups: list[AssetGroup], gap: float) -> None:
        """All `groups` are caps. A costing ends at this relative `gap`."""
        super().__init__(dispatcher, groups)
        self._gap = gap
        self.caps = np.array([group.lp.border.row_upper[0] for group in groups])
        self.counted = np.hstack(
            [np.zeros((len(self.hours), 0)), *(g.lp.entries.value.dense() for g in groups)]
        )
        rates = np.abs(
            self.hours.port_factor.largest()[self.hours.port_bus >= 2 * len(self.hours.grid.buses)]
        )
        # The price at which emissions matter as much as a usual running cost.
        self._usual_price = self.hours.typical_cost / (rates.max(initial=0.0) or 1.0)
        self._usual_price *= self.hours.weight.sum() / (self.counted.sum(axis=0).max(initial=0.0) or 1.0)

    def _optimum(self, prices: Array, sizes: Array, emitted: Array | None = None) -> Optimum:
        emitted = np.zeros(self.counted.shape) if emitted is None else emitted
        values = [Staged(own[:, None], np.zeros(0)) for own in emitted.T]
        duals = [Staged(np.zeros((len(emitted), 0)), np.array([-price])) for price in prices]
        return Optimum(values, duals, sizes, np.zeros((0, 0)), no_indices())

    @staticmethod
    def prices_of(optimum: Optimum) -> Array:
        return np.array([-duals.border[0] for duals in optimum.duals])

    def at_prices(self, prices: Array, sizes: Array) -> Schedule:
        return self._scheduler.priced(self._optimum(prices, sizes))[1]

    def _pass(self, request: Request, prices: Array, sizes: Array, starts: Array) -> Pass | None:
        """A pass over all hours. None if one cannot run at all."""
        schedule = self.at_prices(prices, sizes)
        assert schedule.leeway is not None
        request = replace(request, with_trades=True)
        found = self._dispatcher.dispatch(request, self._dispatcher.states, starts, schedule)
        if np.isinf(found.cost).any():
            return None
        hours = self.hours
        cost = hours.weight @ (found.cost - (schedule.leeway.prices * found.traded).sum(axis=1))
        cost += hours.sizes.cost @ sizes - hours.sunk_cost
        totals = (self.counted * found.traded).sum(axis=0)
        bound = cost + prices @ (totals - self.caps)
        return Pass(float(cost), found.traded, totals, float(bound))

    def _master(self, passes: list[Pass]) -> tuple[Array, float, Array] | None:
        """The best mix of these passes, its cost and the caps' duals. None if no mix keeps the caps."""
        costs = np.array([own.cost for own in passes])
        excess = np.array([own.totals for own in passes]).T - self.caps[:, None]
        scale = np.abs(excess).max(axis=1, initial=0.0).clip(min=1e-9)
        unit = np.ptp(costs) or 1.0
        rows = excess / scale[:, None], np.zeros(len(scale))
        found = optimize.linprog((costs - costs.min()) / unit, *rows, np.ones((1, len(costs))), [1.0])
        if not found.success:
            return None
        return found.x, float(costs @ found.x), -found.ineqlin.marginals * unit / scale

    def _share_out(
        self, request: Request, prices: Array, sizes: Array, starts: Array, gap: float
    ) -> tuple[Optimum, float] | None:
        """Each hour's emissions, with the best bound and its prices. None if the caps cannot hold."""
        passes: list[Pass] = []
        best = -np.inf, prices
        rise = _FIRST_RISE
        mix = None
        while len(passes) < _MOST_PASSES and (latest := self._pass(request, prices, sizes, starts)):
            passes.append(latest)
            best = max(best, (latest.bound, prices), key=lambda own: own[0])
            mix = self._master(passes)
            log.debug("Caps at %s: %s of %s, bound %.9g.", prices, latest.totals, self.caps, latest.bound)
            if mix is not None and mix[1] - best[0] <= gap * abs(mix[1]):
                break
            is_over = latest.totals > self.caps
            if (
                mix is None
                and prices.max() > 1e3 * IMBALANCE_PRICE * self._usual_price / self.hours.typical_cost
            ):
                break
            if mix is None:
                prices = np.where(is_over, np.where(prices > 0, rise * prices, self._usual_price), prices)
                rise = min(rise**2 if len(passes) > 1 or best[1].any() else 2.0, 8.0)
            else:  # a single pass with room to spare has duals of 0, so they are approached with care
                prices, rise = np.maximum(mix[2], prices / rise), min(rise**2, 1e3)
        if mix is None:
            return None
        emitted = np.tensordot(mix[0], [own.emitted for own in passes], 1)
        return self._optimum(best[1], sizes, emitted), best[0]

    def _cost(self, built: Circuits, near: Evaluation | None, cutoff: float) -> Evaluation:
        is_warm = isinstance(near, ScheduledEvaluation)
        prices = self.prices_of(optimum_of(near)) if near and is_warm else np.zeros(len(self.caps))
        gap = _ROUGH_GAP if cutoff == ESTIMATE else self._gap
        return self._with_sizes(built, prices, np.zeros(0), starts_near(near, len(self.hours)), gap)

    def _with_sizes(
        self, built: Circuits, prices: Array, sizes: Array, starts: Array, gap: float
    ) -> Evaluation:
        found = self._share_out(Request(Additions.of(self.candidates, built)), prices, sizes, starts, gap)
        if found is None:
            return Evaluation(built, np.inf)
        plan = self._under(built, found[0], starts.copy())
        if not plan.feasible:
            return plan
        bound = found[1] + self.candidates.investment(built)
        # Bases at the caps' prices are the better start, as the next pass is at prices too.
        return replace(plan, gap=dispatch_gap(plan.cost, bound), exact=gap <= self._gap, starts=starts)  # type: ignore[call-arg]

    @cached_property
    def _free_candidates(self) -> tuple[float, Optimum]:
        request = Request(Additions.copper_plate(self.hours.grid, self.candidates), unlimited=True)
        found = self._share_out(
            request, np.zeros(len(self.caps)), np.zeros(0), no_starts(len(self.hours)), _ROUGH_GAP
        )
        if found is None:
            raise Infeasible(NEVER_FEASIBLE)
        return found[1], found[0]
