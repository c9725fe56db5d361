"""Storage that agrees with the hours pass by pass, by the alternating direction method of multipliers.

The hours may depart from what each store feeds in, at a price that rises with the departure. The stores then
find their best operation near what the hours took, and their prices move by what is left between the two.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np

from ..._common.arrays import Array, no_indices
from ..._formulations.stores import Pull, Stores
from ..._grid.hours import Hours
from ..._grid.proportions import Parts
from ..._grid.schedule import Leeway, Schedule
from ..._grid.site_rents import StorageSizeSteps
from ..._grid.sizes import Sizes
from ..._solvers.executors import local_pool
from ..._solvers.staged.lp import Staged
from .even_rents import evenly_paid

Result = TypeVar("Result")

_STIFFNESS = 0.6  # of its price; by so much more, a store departs by its whole range
_NEAR_STAIR = 0.15  # of its range; the hours' LPs have two stairs on each side in place of a slope
_SPILL_STIFFNESS = 0.1  # likewise, for taps that feed nothing
_LEAST_SIZE = 0.05  # MW; a site that small only shows what it would earn
_FADING_PULLS = (0.1, 1e-2, 1e-3, 1e-4)  # on the way to the best answer to given prices
_SHORTEST_STEP = 0.6  # of the sizes, which take only one in a pass
_AT_LIMIT = 1e-6  # MW


class StorageState(NamedTuple):
    """By group."""

    values: list[Staged]
    duals: list[Staged]


class _GroupSteps:
    """The arrays are state × feed, in MW fed in and per MWh."""

    def __init__(self, stores: Stores, weight: Array, values: Staged, duals: Staged) -> None:
        self.stores = stores
        self.group = group = stores.group
        self._weight = weight[:, None]
        self._rng = np.random.default_rng(0)
        self.values = values
        self.duals = duals
        self.prices = group.lp.reduced_costs(duals)[:, group.feeds] / group.sign / self._weight
        self.taken = group.injection(values)
        self.nodal_prices = self.prices.copy()

    def _paid(self, prices: Array) -> Array:
        paid = np.zeros(self.values.stages.shape)
        paid[:, self.group.feeds] = self._weight * prices * self.group.sign
        return paid

    def pull(self, prices: Array, wanted: Array, factor: Array | float = 1.0) -> Pull:
        group = self.group
        centre = self.values.stages.copy()
        centre[:, group.feeds] = wanted / group.sign
        curvature = self._weight * (_SPILL_STIFFNESS * self._usual_price / self._width)
        curvature[:, group.feeds] = self._weight * self._slope * factor * group.sign**2
        return Pull(self._paid(prices), centre, curvature)

    def _any_state(self) -> int:
        """Where cyclic stores are cut open. It changes, as their level there is held."""
        return int(self._rng.integers(len(self._weight)))

    def operate(self, pull: Pull) -> tuple[Staged, Staged]:
        return self.stores.operate(self.values, self.duals, pull, self._any_state())

    def offer(self, sizes: Array, usual_price: float) -> list[Schedule]:
        """Take on these sizes, and return the stairs by which the hours may depart."""
        group = self.group
        self.values = self.stores.resized(self.values, sizes)
        self._usual_price = usual_price
        lower, upper = self.stores.limits(sizes)
        self._width = (upper - lower).max(axis=0).clip(min=1e-3)
        self._width[group.feeds] = self._width[group.feeds].clip(max=self.stores.likely_range(self.values))
        ends = [end[:, group.feeds] * group.sign for end in (lower, upper)]
        fed = group.injection(self.values)
        self._room = (fed - np.minimum(*ends)).clip(min=0), (np.maximum(*ends) - fed).clip(min=0)
        width = self._width[group.feeds] * np.abs(group.sign)
        self._slope = _STIFFNESS * (usual_price + np.abs(self.prices)) / width
        near = (
            _NEAR_STAIR * width * 2 ** self._rng.uniform(-1, 1, len(width))
        )  # so that no price is a fixture
        within = Leeway._make(
            [self.prices, *(room.clip(max=near) for room in self._room), self._slope * near / 2]
        )
        beyond = [(room.clip(max=width) - near).clip(min=0) for room in self._room]
        further = Leeway._make([self.prices, *beyond, self._slope * (near + width) / 2])
        return [Schedule(group.node, fed, leeway=within), Schedule(group.node, 0 * fed, leeway=further)]

    def follow(self) -> Array:
        """Answer to what the hours have taken. Returns the rent of each size."""
        group = self.group
        fed = group.injection(self.values)
        departure = self.taken - fed
        below, above = self._room
        is_held = (departure >= above - _AT_LIMIT) | (departure <= _AT_LIMIT - below)
        unpaid = is_held * (self.nodal_prices - self.prices - self._slope * departure)
        self.values, self.duals = self.operate(self.pull(self.prices, self.taken))
        self.prices += self._slope * (self.taken - group.injection(self.values))
        sizes = self.values.border
        of_limits = (self._weight * unpaid * self.taken).sum(axis=0)
        in_hours = np.bincount(group.lp.columns.size[group.feeds] + 1, of_limits, len(sizes) + 1)[1:]
        return self.lagrangian(self.duals, self.prices)[1] + in_hours / sizes.clip(min=1e-9)

    def lagrangian(self, duals: Staged, prices: Array) -> tuple[float, Array]:
        return self.stores.lagrangian(duals, self._paid(prices))

    def best_lagrangian(self, weighted_prices: Array) -> tuple[float, Array]:
        prices = weighted_prices / self._weight
        pull = self.pull(prices, self.group.injection(self.values))
        values, duals = self.values, self.duals
        for factor in _FADING_PULLS:
            fading = Pull(pull.paid, values.stages, factor * pull.curvature)
            values, duals = self.stores.operate(values, duals, fading, self._any_state())
        if len(self.group.closed.node) and len(self.stores.sizes.cost):
            duals = evenly_paid(self.stores, values, duals, pull, self._any_state)
        return self.lagrangian(duals, prices)


class StorageSteps:
    """Without any stores, it offers nothing and changes nothing."""

    def __init__(
        self, hours: Hours, stores: Sequence[Stores] = (), start: StorageState | None = None
    ) -> None:
        start = start or StorageState([], [])
        self._hours = hours
        self._groups = [_GroupSteps(own, hours.weight, *at) for own, *at in zip(stores, *start, strict=True)]
        feeds = np.concatenate([no_indices(), *(own.group.node for own in stores)])
        self.nodes = np.unique(feeds)
        self._places = [np.searchsorted(self.nodes, own.group.node) for own in stores]
        self.sizes = Sizes.joined([own.sizes for own in stores])
        self._ends = np.cumsum([len(own.sizes.cost) for own in stores])
        size = np.concatenate([np.zeros(0), *(values.border for values in start.values)])
        shape = np.concatenate([np.zeros(0), *(own.size_per_power for own in stores)])
        firsts = np.cumsum([0, *(own.group.lp.shape.row for own in stores)])
        store = np.concatenate([no_indices(), *map(np.add, firsts, (own.parts.store for own in stores))])
        peak = hours.demand.largest().sum()
        is_costless = np.concatenate([np.zeros(0, dtype=bool), *(own.is_costless for own in stores)])
        sizes = self.sizes.held_at(hours.ample_power * shape, is_costless)
        size = np.where(is_costless, sizes.least, size)
        self._steps = StorageSizeSteps(Parts(sizes, store), size, shape, peak)
        self._prices = np.zeros((len(hours), len(self.nodes)))
        for own, places in zip(self._groups, self._places, strict=True):
            self._prices[:, places] = own.prices
        self._offer()

    def __bool__(self) -> bool:
        return bool(self._groups)

    def _each(self, job: Callable[..., Result], *by_group: Sequence) -> list[Result]:
        return list(local_pool().map(job, self._groups, *by_group))

    @property
    def state(self) -> StorageState:
        return StorageState([own.values for own in self._groups], [own.duals for own in self._groups])

    @property
    def holds(self) -> bool:
        """Whether all stores keep their equations."""
        return all(own.stores.holds(own.values) for own in self._groups)

    @property
    def cost(self) -> float:
        return sum(own.group.cost(own.values) for own in self._groups)

    @property
    def fed_at_nodes(self) -> Array:
        """State × node."""
        return self.schedule.injection @ (self.schedule.buses[:, None] == self.nodes)

    def _offer(self) -> None:
        prices = np.abs(self._prices).mean(axis=1) if self else np.zeros(1)
        usual = self._hours.typical_cost + float(prices.clip(max=np.quantile(prices, 0.99)).mean()) / 2
        sizes = np.split(self._tried, self._ends)
        stairs = self._each(lambda own, size: own.offer(size, usual), sizes)
        self.schedule = Schedule.side_by_side([Schedule.empty(len(self._hours)), *chain(*stairs)])

    @property
    def least_in_steps(self) -> Array:
        return np.minimum(_LEAST_SIZE * self._steps.shape, self.sizes.most)

    @property
    def _tried(self) -> Array:
        return self._steps.size.clip(min=self.least_in_steps)

    def dual_value(self, states: Array, prices: Array) -> Array:
        """What the `schedule` adds to the dual value of these states, at these prices of the `nodes`."""
        offer = self.schedule.part(states)
        if offer.leeway is None:
            return np.zeros(len(states))
        own, below, above, kink = offer.leeway
        prices = prices[:, np.searchsorted(self.nodes, offer.buses)]
        gains = below * (own - kink - prices).clip(min=0) + above * (prices - own - kink).clip(min=0)
        return -(gains + prices * offer.injection).sum(axis=1)

    def note(self, states: Array, traded: Array, prices: Array) -> None:
        """Remember a dispatch under a schedule that begins with ours."""
        self._prices[states] = prices
        taken = self.schedule.injection[states] + traded[:, : len(self.schedule.buses)]
        first = 0
        for own, places in zip(self._groups, self._places, strict=True):
            near, far = np.hsplit(taken[:, first : (first := first + 2 * len(places))], 2)
            own.taken[states] = near + far
            own.nodal_prices[states] = prices[:, places]

    def step(self, length: float = 0.0) -> None:
        """Follow a pass over all states, move the sizes, and offer anew. Steps of no length are steady."""
        if self:
            rents = np.concatenate(self._each(_GroupSteps.follow))
            self._steps.step(self._tried, rents, max(length, _SHORTEST_STEP), not length)
            self._offer()

    def bound(self, dual_value: float, rents: Array, weighted_prices: Array) -> float:
        """The least cost over all sizes and schedules.

        The hours have this dual value without sized plants and stores, and these prices at the `nodes`.
        """
        found = self._each(_GroupSteps.best_lagrangian, [weighted_prices[:, own] for own in self._places])
        dual_value += sum(value for value, _ in found)
        hours = self._hours
        cannot_earn = hours.cannot_earn and all(own.stores.cannot_earn for own in self._groups)
        sizes = Sizes.joined([hours.sizes, self.sizes])
        rents = np.concatenate([rents, *(own for _, own in found)])
        return sizes.bound(dual_value, rents, 0.0 if cannot_earn else -np.inf) - hours.sunk_cost

    def give_way(self, needed: Array, firmness: Array, is_ceiling: bool) -> None:
        """Come as near as can be to feeding in this much more. Both arrays are state × feed.

        Under a ceiling, the energy that one hour refuses is given up, as another might refuse it too.
        """

        def move(own: _GroupSteps, more: Array, factor: Array) -> None:
            wanted = own.group.injection(own.values) + more
            pull = own.pull(own.prices, wanted, factor)
            if is_ceiling:  # prices would keep all stores moving, and so upset the hours again
                pull = pull._replace(paid=own.group.lp.columns.cost.dense())
            values = own.operate(pull._replace(is_ceiling=is_ceiling))[0]
            own.values = own.operate(pull)[0] if is_ceiling and not own.stores.holds(values) else values

        ends = np.cumsum([len(places) for places in self._places])
        self._each(move, np.hsplit(needed, ends), np.hsplit(firmness, ends))

    def round_up(self, share: float) -> bool:
        return self._steps.round_up(share)

    def trim(self) -> None:
        for own in self._groups:
            own.values = own.stores.trimmed(own.values)

    def settle(self) -> None:
        """Close the sites that are open only to show what they would earn."""
        sizes = self._steps.size
        sizes = np.where(sizes < 2 * self.least_in_steps, self.sizes.least, sizes)
        sizes = self.sizes.within_limits(sizes, sizes - self.sizes.least, 0 * sizes)[0]
        for own, size in zip(self._groups, np.split(sizes, self._ends), strict=False):
            own.values = own.stores.resized(own.values, size)
