"""Sizes thousands of plants on a long horizon by their rents, with the hourly engine alone.

Stochastic subgradient steps move all sizes and the caps' prices. The mean duals of the last passes prove a
bound, and one dispatch of all hours at the mean sizes gives the cost.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._common.messages import log
from ..._formulations.horizon import Optimum
from ..._grid.candidates import Circuits
from ..._grid.schedule import Schedule
from ..._grid.site_rents import Adam
from ..engine import ESTIMATE, Evaluation
from ..hourly.additions import Additions
from ..hourly.dispatch import Dispatch, Request, no_starts
from ..hourly.evaluation import starts_near
from .cap_engine import CapEngine
from .engine import ScheduledEvaluation, optimum_of

_BATCH = 64  # states in a step
_MOST_VISITS = 12  # to one state in a pass
_PRICE_STEP = 0.05  # of the logarithm of a cap's price, when the sizes take their longest step
_CAP_GAP = 2e-4  # of the cost; what a cap's slack may be worth
_MOST_ADJUSTMENTS = 5


class _Effort(NamedTuple):
    """The steps fall geometrically from the `first` length to the `last`. The bound takes further ones."""

    steps: int
    first: float
    last: float
    proving_steps: int


_COLD = _Effort(2500, 1.0, 0.04, 1800)
_WARM = _Effort(700, 0.1, 0.04, 500)
_ROUGHLY = 0.4  # of the steps, for an estimate


class _Descent:
    """The sizes and the caps' prices for one grid."""

    def __init__(self, engine: SizingEngine, request: Request, start: Optimum, starts: Array) -> None:
        self._engine = engine
        self._hours = engine.hours
        self._request = replace(request, with_rents=True, with_trades=True)
        self._starts = starts
        self._sizes = engine.hours.size_steps(start.sizes)
        self._rng = np.random.default_rng(0)
        self._top_price = np.full(len(self._hours), self._hours.typical_cost)
        self.prices = engine.prices_of(start)
        self.sizes = start.sizes

    def _batches(self) -> list[tuple[Array, Array]]:
        """The states and weights of each step in one pass, in which the dearest hours come more often."""
        count = max(len(self._hours) // _BATCH, 1)
        dearness = np.sqrt(self._top_price / np.quantile(self._top_price, 0.75).clip(min=1e-9))
        visits = dearness.round().clip(1, min(_MOST_VISITS, count)).astype(int)
        order = np.argsort(self._top_price * self._rng.uniform(0.8, 1.25, len(visits)))
        states = np.repeat(order, visits[order])
        # Hours that are alike, and so the visits to one, go to different steps.
        step = self._rng.permutation(count)[np.arange(len(states)) % count]
        batches = (np.sort(states[step == own]) for own in range(count))
        return [(own, 1 / visits[own]) for own in batches]

    def _visit(self, states: Array, schedule: Schedule) -> Dispatch:
        found = self._engine.dispatch(
            self._request, states, self._starts, replace(schedule, sizes=self._sizes.size)
        )
        self._top_price[states] = np.maximum(found.top_price, 0.6 * self._top_price[states])
        return found

    def _steps(self) -> Iterator[tuple[Array, Array]]:
        """The states of each step, with the factors by which they stand for all."""
        while True:
            batches = self._batches()
            yield from ((states, len(batches) * shares) for states, shares in batches)

    def descend(self, effort: _Effort) -> bool:
        """Move sizes and prices, and take the mean of the last quarter. False if an hour cannot run."""
        engine = self._engine
        adam = Adam(len(self.prices))
        prices = self.prices
        at_one = engine.at_prices(np.ones(len(prices)), self._hours.sizes.least)
        trail = []
        lengths = np.geomspace(effort.first, effort.last, effort.steps)
        for length, (states, factor) in zip(lengths, self._steps(), strict=False):
            assert at_one.leeway is not None
            leeway = at_one.leeway._replace(prices=at_one.leeway.prices * prices)
            found = self._visit(states, replace(at_one, leeway=leeway))
            if np.isinf(found.cost).any():
                return False
            weight = factor * self._hours.weight[states]
            excess = factor @ (engine.counted[states] * found.traded) - engine.caps
            trail.append((self._sizes.size, prices))
            self._sizes.step(weight @ found.rents, length)
            prices = prices * np.exp(_PRICE_STEP * np.sqrt(length) * adam.direction(excess))
        last_quarter = trail[-len(trail) // 4 :]
        self.sizes, self.prices = (np.mean(own, axis=0) for own in zip(*last_quarter, strict=True))
        return True

    def prove(self, effort: _Effort) -> float:
        """Pass over all states with short steps, at fixed prices. Returns the bound of the mean duals."""
        hours = self._hours
        schedule = self._engine.at_prices(self.prices, hours.sizes.least)
        dual_value = 0.0
        rents, sizes = np.zeros((2, len(self.sizes)))
        steps = passes = 0
        while steps < effort.proving_steps:
            batches = self._batches()
            for states, shares in batches:
                found = self._visit(states, schedule)
                weight = shares * hours.weight[states]
                own = weight @ found.rents
                dual_value += weight @ found.bound + own @ self._sizes.size
                rents += own
                sizes += self._sizes.size
                self._sizes.step(len(batches) * own, effort.last, is_steady=True)
            steps += len(batches)
            passes += 1
        self.sizes = sizes / steps
        return hours.size_bound(dual_value / passes + schedule.cost_but_sizes, rents / passes)


class SizingEngine(CapEngine):
    def dispatch(self, request: Request, states: Array, starts: Array, schedule: Schedule) -> Dispatch:
        return self._dispatcher.dispatch(request, states, starts, schedule)

    def _descent(self, request: Request, near: Evaluation | None, starts: Array) -> tuple[_Descent, _Effort]:
        if isinstance(near, ScheduledEvaluation):
            start = optimum_of(near)
            prices = np.maximum(self.prices_of(start), 1e-3 * self._usual_price)
            return _Descent(self, request, self._optimum(prices, start.sizes), starts), _WARM
        start = self._optimum(np.full(len(self.caps), self._usual_price), self.hours.sizes.least)
        return _Descent(self, request, start, starts), _COLD

    def _within_caps(self, request: Request, prices: Array, sizes: Array, starts: Array) -> Array:
        """Scale the clean plants that are between their limits, until the hours just keep the caps.

        Those earn what they cost, so this is next to free. A higher price would instead shed load.
        """
        hours = self.hours
        limits = hours.sizes
        is_clean = ~np.isin(hours.sized, hours.port_unit[hours.port_bus >= 2 * len(hours.grid.buses)])
        room = np.minimum(sizes - limits.least, limits.most - sizes) * is_clean
        tried: list[tuple[float, float]] = []  # each scale with the excess at it, in money
        scale = 0.0
        for _ in range(_MOST_ADJUSTMENTS if room.any() and len(prices) else 0):
            found = self._pass(request, prices, sizes + scale * room, starts)
            if found is None:
                break
            allowed = _CAP_GAP * abs(found.cost)
            excess = float((prices * (found.totals - self.caps)).max())
            log.debug("With %+.4f of the free sizes, the caps' excess is worth %.4g.", scale, excess)
            if -allowed <= excess <= 0:
                break
            tried.append((scale, excess + allowed / 3))
            slope = -float(limits.cost @ room) / 2  # the caps' prices pay a part of these plants
            if len(tried) > 1 and tried[-1][0] != tried[-2][0]:
                slope = min((tried[-1][1] - tried[-2][1]) / (tried[-1][0] - tried[-2][0]), slope / 100)
            scale = float(np.clip(scale - tried[-1][1] / (slope or -1.0), -0.5, 1.0))
        return sizes + scale * room

    def _cost(self, built: Circuits, near: Evaluation | None, cutoff: float) -> Evaluation:
        request = Request(Additions.of(self.candidates, built))
        starts = starts_near(near, len(self.hours))
        descent, effort = self._descent(request, near, starts)
        is_rough = cutoff == ESTIMATE
        if not descent.descend(effort._replace(steps=int(effort.steps * (_ROUGHLY if is_rough else 1)))):
            return Evaluation(built, np.inf)
        investment = self.candidates.investment(built)
        if is_rough:
            found = self._pass(request, descent.prices, descent.sizes, starts)
            if found is None:
                return Evaluation(built, np.inf)
            optimum = self._optimum(descent.prices, descent.sizes, found.emitted)
            cost = found.bound + investment
            return ScheduledEvaluation(
                built, cost, exact=False, gap=0.01 * abs(cost), starts=starts, optimum=optimum
            )
        bound = descent.prove(effort) + investment
        sizes = self._within_caps(request, descent.prices, descent.sizes, starts)
        plan = self._with_sizes(built, descent.prices, sizes, starts, self._gap)
        if not isinstance(plan, ScheduledEvaluation) or not plan.feasible:
            return plan
        # With given sizes a cap can be worth anything. These prices let the sizes adapt.
        optimum = optimum_of(plan)._replace(duals=self._optimum(descent.prices, sizes).duals)
        return replace(plan, gap=max(plan.cost - bound, 0.0), optimum=optimum)

    @cached_property
    def _free_candidates(self) -> tuple[float, Optimum]:
        request = Request(Additions.copper_plate(self.hours.grid, self.candidates), unlimited=True)
        descent, effort = self._descent(request, None, no_starts(len(self.hours)))
        descent.descend(effort._replace(steps=int(effort.steps * _ROUGHLY)))
        return descent.prove(_WARM), self._optimum(descent.prices, descent.sizes)
