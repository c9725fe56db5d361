"""Stochastic subgradient steps on the sizes of plants and the caps' prices, for one grid.

Storage follows after each pass over the states. The mean duals of the last passes prove a bound, and their
mean sizes and storage are the answer.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array, no_indices
from ..._common.messages import log
from ..._grid.schedule import Schedule
from ..._grid.site_rents import CapSteps
from ..._solvers.staged.lp import Staged
from ..hourly.dispatch import Dispatch, Request
from ..hourly.dispatcher import Dispatcher
from ..hourly.storage_steps import StorageState, StorageSteps
from .caps import Caps

_BATCH = 64  # states in a step
_MOST_VISITS = 12  # to one state in a pass
_STEPS_WITH_STORAGE = 0.35  # of the usual number: it smooths the prices, and with them the rents


class Effort(NamedTuple):
    """A stage ends after both its `steps` and, with storage, its `passes`.

    The steps' length falls geometrically from the `first` to the `last`.
    """

    steps: int
    passes: int
    first: float
    last: float

    def times(self, factor: float) -> Effort:
        return self._replace(steps=int(factor * self.steps), passes=int(factor * self.passes))


class _Sums:
    """Adds arrays up by name, for their means."""

    def __init__(self) -> None:
        self._sums: dict[object, Array] = {}
        self._counts: dict[object, int] = {}

    def add(self, name: object, values: Array) -> None:
        self._sums[name] = self._sums.get(name, 0) + values
        self._counts[name] = self._counts.get(name, 0) + 1

    def mean(self, name: object) -> Array:
        return self._sums[name] / self._counts[name]


class Descent:
    def __init__(
        self,
        dispatcher: Dispatcher,
        caps: Caps,
        request: Request,
        starts: Array,
        storage: StorageSteps,
        sizes: Array,
        prices: Array,
    ) -> None:
        self._dispatcher = dispatcher
        self._hours = hours = dispatcher.hours
        self._caps = caps
        self._request = replace(request, price_nodes=storage.nodes, with_rents=True, with_trades=True)
        self._starts = starts
        self._steps = hours.size_steps(sizes)
        self._rng = np.random.default_rng(0)
        self._top_price = np.full(len(hours), hours.typical_cost)
        self._at_one = caps.at_prices(np.ones(len(caps)), sizes)
        self._count = max(len(hours) // _BATCH, 1)  # of steps in a pass
        self._held = Schedule.empty(len(hours))
        self.storage = storage
        self.sizes = sizes
        self.prices = prices
        self.estimate = np.inf  # of the operating cost

    def _batches(self) -> list[tuple[Array, Array]]:
        """The states and shares of each step in one pass, in which the dearest hours come more often."""
        count = self._count
        dearness = np.sqrt(self._top_price / np.quantile(self._top_price, 0.75).clip(min=1e-9))
        visits = dearness.round().clip(1, min(_MOST_VISITS, count)).astype(int)
        order = np.argsort(self._top_price * self._rng.uniform(0.8, 1.25, len(visits)))
        states = np.repeat(order, visits[order])
        # Hours that are alike, and so the visits to one, go to different steps.
        step = self._rng.permutation(count)[np.arange(len(states)) % count]
        batches = (np.sort(states[step == own]) for own in range(count))
        return [(own, 1 / visits[own]) for own in batches]

    def _passes(self, effort: Effort) -> int:
        passes = -(-effort.steps // self._count)
        return max(int(_STEPS_WITH_STORAGE * passes), effort.passes) if self.storage else passes

    def _visit(self, states: Array, prices: Array) -> Dispatch:
        priced = self._at_one.part(states)
        assert priced.leeway is not None
        leeway = priced.leeway._replace(prices=priced.leeway.prices * prices)
        priced = replace(priced, leeway=leeway, sizes=self._steps.size)
        schedule = Schedule.side_by_side(
            [self.storage.schedule.part(states), self._held.part(states), priced]
        )
        found = self._dispatcher.dispatch_part(self._request, states, self._starts, schedule)
        self._top_price[states] = np.maximum(found.top_price, 0.6 * self._top_price[states])
        self.storage.note(states, found.traded, found.prices)
        return found

    def _counted(self, states: Array, found: Dispatch) -> Array:
        return self._caps.counted[states] * self._caps.emitted_in(found.traded)

    def _estimate_of(self, states: Array, shares: Array, found: Dispatch, prices: Array) -> float:
        """These states' part of the Lagrangian of the caps."""
        hours = self._hours
        fixed = hours.sizes.cost @ self._steps.size - hours.sunk_cost - prices @ self._caps.limits
        return float((shares * hours.weight[states]) @ found.cost + fixed / self._count)

    def descend(self, effort: Effort) -> bool:
        """Move sizes and prices, and take the mean of the last quarter. False if an hour cannot run."""
        cap_steps = CapSteps(self.prices, self._caps.limits, self._caps.usual_prices)
        passes = self._passes(effort)
        pace = self._passes(effort._replace(passes=1)) / passes
        sums = _Sums()
        for number, lengths in enumerate(np.split(np.geomspace(*effort[2:], passes * self._count), passes)):
            is_late = number >= 3 * passes // 4
            estimate = self.storage.cost
            for length, (states, shares) in zip(lengths, self._batches(), strict=True):
                prices = cap_steps.prices
                found = self._visit(states, prices)
                if np.isinf(found.cost).any():
                    return False
                estimate += self._estimate_of(states, shares, found, prices)
                if is_late:
                    sums.add("sizes", self._steps.size)
                    sums.add("prices", prices)
                factor = self._count * shares
                self._steps.step((factor * self._hours.weight[states]) @ found.rents, length)
                cap_steps.step(factor @ self._counted(states, found), length, pace)
            if is_late:
                sums.add("estimate", np.array(estimate))
            self.storage.step(lengths[-1])
            log.debug("Pass %d of %d: about %.7g, with caps at %s.", number + 1, passes, estimate, prices)
        self.sizes, self.prices, self.estimate = (
            *map(sums.mean, ("sizes", "prices")),
            float(sums.mean("estimate")),
        )
        return True

    def hold_storage(self, schedule: Schedule) -> None:
        """From now on storage feeds in this, and only the plants and the caps' prices move."""
        self._held = Schedule(schedule.buses, schedule.injection)
        self._request = replace(self._request, price_nodes=no_indices())
        self.storage = StorageSteps(self._hours)

    def round_up(self, share: float) -> bool:
        """Fix this share of the sites that are not yet in whole modules. False if there were none."""
        self._steps.size = self.sizes
        has_moved = self._steps.round_up(share) | self.storage.round_up(share)
        self.sizes = self._steps.size
        return has_moved

    def prove(self, effort: Effort) -> tuple[float, StorageState]:
        """Take short steps. Returns the bound of the mean duals, and the mean storage.

        The caps' prices change only between passes, as a bound needs the same in all states.
        """
        cap_steps = CapSteps(self.prices, self._caps.limits, self._caps.usual_prices)
        hours = self._hours
        storage = self.storage
        sums = _Sums()
        for _ in range(self._passes(effort)):
            cap_prices = cap_steps.prices
            dual_value = np.array(-cap_prices @ self._caps.limits)
            totals = np.zeros(len(cap_prices))
            rents = np.zeros(len(self.sizes))
            prices = np.zeros((len(hours), len(storage.nodes)))
            for states, shares in self._batches():
                found = self._visit(states, cap_prices)
                totals += shares @ self._counted(states, found)
                weight = shares * hours.weight[states]
                own = weight @ found.rents
                of_storage = storage.dual_value(states, found.prices)
                dual_value += weight @ (found.bound - of_storage) + own @ self._steps.size
                rents += own
                prices[states] += weight[:, None] * found.prices
                sums.add("sizes", self._steps.size)
                self._steps.step(self._count * own, effort.last, is_steady=True)
            storage.step()
            cap_steps.after_pass(totals)
            sums.add("caps", cap_prices)
            for name, values in {"value": dual_value, "rents": rents, "prices": prices}.items():
                sums.add(name, values)
            for kind, by_group in enumerate(storage.state):
                for group, staged in enumerate(by_group):
                    for part, values in enumerate(staged):
                        sums.add((kind, group, part), values)
        self.sizes = sums.mean("sizes")
        self.prices = sums.mean("caps")
        value = float(sums.mean("value"))
        groups = range(len(storage.state.values))
        mean = ([Staged(*(sums.mean((kind, g, part)) for part in (0, 1))) for g in groups] for kind in (0, 1))
        return storage.bound(value, sums.mean("rents"), sums.mean("prices")), StorageState._make(mean)
