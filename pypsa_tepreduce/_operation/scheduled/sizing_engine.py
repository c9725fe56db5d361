"""Sizes thousands of plants and stores on a long horizon by their rents, with the hourly engine alone."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._common.arrays import Array, no_indices
from ..._common.messages import SolveError, log
from ..._formulations.assets import AssetGroup
from ..._formulations.circuits import IMBALANCE_PRICE
from ..._formulations.horizon import Optimum
from ..._formulations.stores import Stores
from ..._grid.candidates import Circuits
from ..._grid.schedule import Leeway, Schedule
from ..._grid.sizes import needed_sizes
from ..engine import ESTIMATE, Evaluation
from ..hourly.additions import Additions
from ..hourly.dispatch import BALANCED, Request, no_starts
from ..hourly.dispatcher import Dispatcher
from ..hourly.evaluation import starts_near
from ..hourly.priced_hours import PricedHours
from ..hourly.storage_steps import StorageState, StorageSteps
from .caps import Caps
from .descent import Descent, Effort
from .engine import ScheduledEngine, ScheduledEvaluation, optimum_of
from .scheduler import Scheduler

_COLD = Effort(2500, 60, 1.0, 0.04)
_WARM = Effort(700, 20, 0.1, 0.04)
_ROUGHLY = 0.4  # of that effort, for an estimate
_PROVING = 0.7  # likewise, for the bound
_ROUNDED_SHARES = 0.3, 0.4, 0.5, 1.0  # of the sites between two modules; the others adapt after each
_LIKELY_ERROR = 0.01  # of an estimate
_CAP_GAP = 2e-4  # of the cost; what a cap's slack may be worth
_MOST_ADJUSTMENTS = 8
_TELLING_LOSS = 2e-3  # of the cost; beyond it, a dearer way to a dispatch that can run is worth trying
# In each round of a repair: times its usual kink, that an hour must gain to call on storage. At last it
# gets only what it cannot run without, as wishes that no store can meet would keep them all moving.
_STEEPNESSES = (20, 200, 200, 200, *[np.inf] * 8)
_SHIFTING_ROUNDS = 4  # the first ones, in which storage may move to other hours what one cannot take
_FIRMNESS = 1000  # times as hard as elsewhere, a store keeps to what an hour has needed of it
_MARGIN = 0.02  # MW beyond that need
_SPARE = 1.001  # so that the hours can be dispatched again
_OVERSHOOT = 1.5  # in the later rounds, as one store's giving way adds to what is needed of the next


def _without_caps(storage: StorageSteps, sizes: Array) -> Optimum:
    return Optimum(*storage.state, sizes, np.zeros((0, 0)), no_indices())


class SizingEngine(ScheduledEngine):
    def __init__(self, dispatcher: Dispatcher, groups: list[AssetGroup], gap: float) -> None:
        """The `groups` are plain stores, and then caps. Those are shared out to this relative `gap`."""
        super().__init__(dispatcher, groups)
        self._gap = gap
        self._caps = Caps(dispatcher, [group for group in groups if group.cap is not None])
        self._stores = [Stores(group, self.hours.most_power) for group in groups if group.cap is None]
        self._of_stores = Scheduler(self.hours, [own.group for own in self._stores])

    def _storage(self, optimum: Optimum) -> StorageSteps:
        count = len(self._stores)
        return StorageSteps(
            self.hours, self._stores, StorageState(optimum.values[:count], optimum.duals[:count])
        )

    def _optimum(self, storage: StorageState, of_caps: Optimum) -> Optimum:
        return of_caps._replace(values=storage.values + of_caps.values, duals=storage.duals + of_caps.duals)

    def _given(self, storage: StorageSteps, sizes: Array) -> Schedule:
        return self._of_stores.fixed(_without_caps(storage, sizes))

    def _descent(self, request: Request, near: Evaluation | None, starts: Array) -> tuple[Descent, Effort]:
        caps = self._caps
        if is_warm := isinstance(near, ScheduledEvaluation):
            start = optimum_of(near)
        else:
            idle = [own.idle(self.hours.mean_running_cost * self.hours.weight.mean()) for own in self._stores]
            of_caps = caps.optimum(caps.usual_prices, self.hours.sizes.least)
            start = self._optimum(StorageState([own[0] for own in idle], [own[1] for own in idle]), of_caps)
        prices = np.maximum(caps.prices_of(start), 1e-3 * caps.usual_prices)
        descent = Descent(self._dispatcher, caps, request, starts, self._storage(start), start.sizes, prices)
        return descent, _WARM if is_warm else _COLD

    def _within_caps(
        self, request: Request, prices: Array, storage: StorageSteps, sizes: Array, starts: Array
    ) -> Array:
        """Scale the clean plants that are between their limits, until the hours just keep the caps.

        Those earn what they cost, so this is mostly next to free, where a higher price would shed load.
        """
        hours = self.hours
        limits = hours.sizes
        is_clean = ~np.isin(hours.sized, hours.port_unit[hours.port_bus >= 2 * len(hours.grid.buses)])
        room = np.minimum(sizes - limits.least, limits.most - sizes) * is_clean * (limits.module == 0)

        def scaled(scale: float) -> Array:
            return limits.within_limits(sizes + scale * room, room, 0 * room)[0]

        tried: list[tuple[float, float]] = []  # each scale with the excess at it, in money
        kept = [(np.inf, 0.0)]  # each cost within the caps, with its scale
        scale = 0.0
        unscaled = np.inf  # the Lagrangian
        for _ in range(_MOST_ADJUSTMENTS if room.any() and len(prices) else 0):
            found = self._caps.run(request, prices, self._given(storage, scaled(scale)), starts)
            if found is None:
                break
            unscaled = unscaled if tried else found.bound
            allowed = _CAP_GAP * abs(found.cost)
            excess = float((prices * (found.totals - self._caps.limits)).max())
            log.debug("With %+.4f of the free sizes, the caps' excess is worth %.4g.", scale, excess)
            kept += [(found.cost, scale)] * (excess <= 0)
            if excess <= 0 and (-excess <= allowed or min(kept)[0] < found.cost):
                break
            tried.append((scale, excess + allowed / 3))
            slope = -float(limits.cost @ room) / 2  # the caps' prices pay a part of these plants
            if len(tried) > 1 and tried[-1][0] != tried[-2][0]:
                slope = min((tried[-1][1] - tried[-2][1]) / (tried[-1][0] - tried[-2][0]), slope / 1000)
            scale = float(np.clip(scale - tried[-1][1] / (slope or -1.0), -0.5, 1.0))
        cost, scale = min(kept) if len(kept) > 1 else (np.inf, scale)
        if scale > 0 and cost - unscaled > _TELLING_LOSS * abs(unscaled):
            shared = self._caps.share_out(request, prices, self._given(storage, sizes), starts, self._gap)
            if shared is not None and shared[1] < cost:
                return sizes
        return scaled(scale)

    def _adapted(
        self, request: Request, descent: Descent, storage: StorageSteps, starts: Array
    ) -> tuple[Array, Array]:
        """The sizes and the caps' prices, once the plants have made up for what storage cannot deliver."""

        def cost() -> float:
            given = self._given(storage, descent.sizes)
            found = self._caps.run(request, descent.prices, given, starts)
            return found.bound if found else np.inf

        before = descent.sizes, descent.prices
        if not len(descent.sizes):
            return before
        first = cost()
        if first - descent.estimate < _TELLING_LOSS * abs(first):
            return before
        descent.hold_storage(self._given(storage, descent.sizes))
        descent.descend(_WARM)
        return (descent.sizes, descent.prices) if cost() < first else before

    def _repair(
        self, request: Request, prices: Array, storage: StorageSteps, sizes: Array, starts: Array
    ) -> None:
        """Have storage do what the hours need of it, as the mean of the passes is a little off."""
        request = replace(request, with_trades=True)
        priced = self._caps.at_prices(prices, sizes)
        firmness = np.ones(self._given(storage, sizes).injection.shape)
        for number, steepness in enumerate(_STEEPNESSES if storage else ()):
            guide = self._of_stores.priced(_without_caps(storage, sizes))[0]
            assert guide.leeway is not None
            own, below, above, kink = guide.leeway
            kink = np.minimum(np.abs(own) + steepness * kink, IMBALANCE_PRICE / 10)
            schedule = Schedule.side_by_side([replace(guide, leeway=Leeway(own, below, above, kink)), priced])
            found = self._dispatcher.dispatch(request, self._dispatcher.states, starts, schedule)
            needed = found.traded[:, : len(guide.buses)]
            needed = np.where(np.abs(needed) > BALANCED / 10, needed + _MARGIN * np.sign(needed), 0.0)
            log.debug(
                "In %d hours, storage is off by %.4g MW.", needed.any(axis=1).sum(), np.abs(needed).sum()
            )
            if not needed.any() and storage.holds:
                return
            firmness[needed != 0] = _FIRMNESS
            is_ceiling = number >= _SHIFTING_ROUNDS
            storage.give_way(needed * (_OVERSHOOT if is_ceiling else 1), firmness, is_ceiling)
        if not storage.holds:
            raise SolveError("Some storage cannot keep its limits. Check its inflow, and its set levels.")

    def _cost(self, built: Circuits, near: Evaluation | None, cutoff: float) -> Evaluation:
        caps = self._caps
        request = Request(Additions.of(self.candidates, built))
        starts = starts_near(near, len(self.hours))
        descent, effort = self._descent(request, near, starts)
        is_rough = cutoff == ESTIMATE
        if not descent.descend(effort.times(_ROUGHLY if is_rough else 1)):
            return Evaluation(built, np.inf)
        investment = self.candidates.investment(built)
        prices = descent.prices
        if is_rough:
            optimum = self._optimum(descent.storage.state, caps.optimum(prices, descent.sizes))
            cost = descent.estimate + investment
            error = _LIKELY_ERROR * abs(cost)
            return ScheduledEvaluation(built, cost, exact=False, gap=error, starts=starts, optimum=optimum)
        bound, mean = descent.prove(effort.times(_PROVING))
        log.debug("The mean prices prove %.8g.", bound)
        if self.hours.sizes.module.any() or descent.storage.sizes.module.any():
            for share in _ROUNDED_SHARES:
                if descent.round_up(share):
                    descent.descend(_WARM.times(_ROUGHLY))
            mean = descent.prove(_WARM.times(_ROUGHLY))[1]
            prices = descent.prices
        storage = StorageSteps(self.hours, self._stores, mean)
        storage.settle()
        sizes, held_prices = descent.sizes, prices
        if storage:
            self._repair(request, prices, storage, sizes, starts)
            sizes, held_prices = self._adapted(request, descent, storage, starts)
        sizes = self._within_caps(request, held_prices, storage, sizes, starts)
        if storage:
            self._repair(request, held_prices, storage, sizes, starts)
            sizes = self._within_caps(request, held_prices, storage, sizes, starts)
        shared = caps.share_out(request, held_prices, self._given(storage, sizes), starts, self._gap)
        if shared is None:
            return Evaluation(built, np.inf)
        storage.trim()
        # With given sizes a cap can be worth anything. These prices let the sizes adapt.
        optimum = self._optimum(storage.state, shared[0]._replace(duals=caps.optimum(prices, sizes).duals))
        plan = self._under(built, optimum, starts.copy())
        if not isinstance(plan, ScheduledEvaluation) or not plan.feasible:
            return plan
        return self._trimmed(replace(plan, gap=max(plan.cost - bound - investment, 0.0), starts=starts))

    def _trimmed(self, plan: ScheduledEvaluation) -> ScheduledEvaluation:
        """With the plants and links that cost nothing only as large as their use."""
        hours = self.hours
        is_costless = hours.sizes.are_costless
        units = hours.sized[is_costless]
        needed = hours.sizes.least[is_costless]
        for part in self.generation(plan, self._dispatcher.states) if len(units) else ():
            shares = (end.part(part.states).of(units) for end in (hours.lower, hours.upper))
            needed = np.maximum(needed, _SPARE * needed_sizes(part.units[:, units], *shares))
        sizes = plan.schedule.sizes.copy()
        sizes[is_costless] = needed
        optimum = optimum_of(plan)._replace(sizes=sizes)
        return replace(plan, schedule=replace(plan.schedule, sizes=sizes), optimum=optimum)

    def sizes_and_costs(self, plan: Evaluation) -> tuple[Array, Array]:
        """The sizes of the hours' units and then of storage, and the weighted running cost of each state."""
        assert isinstance(plan, ScheduledEvaluation)
        optimum = optimum_of(plan)
        pairs = list(zip(self._groups, optimum.values, strict=True))
        sizes = np.concatenate([optimum.sizes, *(values.border for _, values in pairs)])
        costs = sum((g.costs_by_state(values) for g, values in pairs), self.hours.weight * plan.costs)
        of_shares = plan.schedule.cost - self._scheduler.fixed(optimum).cost  # what hours paid for loose ones
        return sizes, costs + of_shares * self.hours.weight / self.hours.weight.sum()

    def priced_hours(self, plan: Evaluation, reach: float) -> PricedHours:
        optimum = optimum_of(plan) if isinstance(plan, ScheduledEvaluation) else self._free_candidates[1]
        guide = self._scheduler.priced(optimum, reach)[0]
        of_caps = self._caps.at_prices(self._caps.prices_of(optimum), optimum.sizes)
        return PricedHours(self._dispatcher, guide, of_caps, lambda: self._storage(optimum))

    @cached_property
    def _free_candidates(self) -> tuple[float, Optimum]:
        request = Request(Additions.copper_plate(self.hours, self.candidates), unlimited=True)
        descent, effort = self._descent(request, None, no_starts(len(self.hours)))
        descent.descend(effort.times(_ROUGHLY))
        bound, mean = descent.prove(_WARM.times(_PROVING))
        return bound, self._optimum(mean, self._caps.optimum(descent.prices, descent.sizes))
