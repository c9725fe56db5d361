"""A case as independent hours, in which all that couples them is held at some prices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._common.messages import SolveError
from ..._grid.candidates import Circuits
from ..._grid.schedule import Schedule
from .additions import Additions
from .dispatch import Dispatch, Request, no_starts
from .dispatcher import Dispatcher
from .storage_steps import StorageSteps


class CopperPlate(NamedTuple):
    """The hours without a grid, where no candidate earns anything. Both are weighted, and by state."""

    value: Array  # of the duals; minus infinity where only the grid keeps the cost finite
    price: Array  # at the buses that candidates touch
    rents: Array  # state × sized unit. The `value` is for sizes of 0, and without storage that takes steps
    storage_prices: Array  # state × node of that storage


@dataclass(frozen=True, eq=False)
class PricedHours:
    """Plans are compared under the `guide`. Under `relaxed`, none costs more than it really does."""

    dispatcher: Dispatcher
    guide: Schedule
    relaxed: Schedule  # its cost is minus infinity where the prices prove nothing
    new_storage: Callable[[], StorageSteps] | None = (
        None  # that which `relaxed` leaves out, as it takes steps
    )

    @classmethod
    def uncoupled(cls, dispatcher: Dispatcher) -> PricedHours:
        nothing = Schedule.empty(len(dispatcher.states))
        return cls(dispatcher, nothing, nothing)

    def look_at(self, built: Circuits) -> None:
        """Pass over all states unless that has been done, so that samples know the hours of stress."""
        dispatcher = self.dispatcher
        if dispatcher.is_unseen:
            request = Request(Additions.of(dispatcher.candidates, built))
            dispatcher.dispatch(request, dispatcher.states, no_starts(len(dispatcher.states)), self.guide)

    def storage_steps(self) -> StorageSteps:
        return self.new_storage() if self.new_storage else StorageSteps(self.dispatcher.hours)

    @cached_property
    def _storage(self) -> StorageSteps:
        return self.storage_steps()

    @property
    def answering(self) -> Schedule:
        """The `relaxed` schedule with all storage."""
        return Schedule.side_by_side([self._storage.schedule, self.relaxed])

    def _duals(self, request: Request, starts: Array) -> tuple[Dispatch, Array, Array]:
        """A pass over all states. Also returns the storage's prices and the dual values, as in a plate."""
        dispatcher = self.dispatcher
        storage = self._storage
        request = replace(request, price_nodes=np.append(request.price_nodes, storage.nodes), with_rents=True)
        found = dispatcher.dispatch(request, dispatcher.states, starts, self.answering)
        prices = found.prices[:, found.prices.shape[1] - len(storage.nodes) :]
        beside = found.rents @ self.relaxed.sizes - storage.dual_value(dispatcher.states, prices)
        return found, prices * dispatcher.hours.weight[:, None], beside

    @cached_property
    def plate(self) -> CopperPlate:
        candidates = self.dispatcher.candidates
        hours = self.dispatcher.hours
        weight = hours.weight
        site = candidates.node0[:1] % candidates.buses
        request = Request(Additions.copper_plate(hours, candidates), site, unlimited=True)
        try:
            found, storage_prices, beside = self._duals(request, no_starts(len(weight)))
        except SolveError:
            return CopperPlate(np.full(len(weight), -np.inf), 0 * weight, *np.zeros((2, len(weight), 0)))
        price = found.prices[:, : len(site)].sum(axis=1) * weight
        return CopperPlate(
            (found.bound + beside) * weight, price, found.rents * weight[:, None], storage_prices
        )

    @property
    def has_steps(self) -> bool:
        """Whether sizes or storage move with the prices, so that a bound has to cover their moves."""
        return self.new_storage is not None or len(self.relaxed.sizes) > 0

    @property
    def has_bound(self) -> bool:
        return bool(np.isfinite(max(self.relaxed.cost, self.relaxed.cost_but_sizes)))

    def bound_from(self, dual_value: float, rents: Array, storage_prices: Array) -> float:
        """The bound that prices prove, given their dual value, rents and storage's prices as in a plate."""
        if not self.has_steps:
            return dual_value + self.relaxed.cost
        return self._storage.bound(dual_value + self.relaxed.cost_but_sizes, rents, storage_prices)

    def least_cost(self, built: Circuits, starts: Array) -> float:
        """A bound on what these circuits cost with any schedule and any sizes."""
        candidates = self.dispatcher.candidates
        weight = self.dispatcher.hours.weight
        found, prices, beside = self._duals(Request(Additions.of(candidates, built)), starts)
        bound = self.bound_from(
            float(weight @ (found.cost - found.gap + beside)), weight @ found.rents, prices
        )
        return bound + candidates.investment(built)

    @property
    def copper_plate_cost(self) -> float:
        """No plan runs for less."""
        if not self.has_bound or np.isinf(self.plate.value).any():
            return -np.inf
        return self.bound_from(
            float(self.plate.value.sum()), self.plate.rents.sum(axis=0), self.plate.storage_prices
        )
