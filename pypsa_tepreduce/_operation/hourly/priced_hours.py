"""A case as independent hours, in which all that couples them is held at some prices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._common.messages import SolveError
from ..._grid.candidates import Circuits
from ..._grid.schedule import Schedule
from .additions import Additions
from .dispatch import Request, no_starts
from .dispatcher import Dispatcher


class CopperPlate(NamedTuple):
    """The hours without a grid, where no candidate earns anything. Both are weighted, and by state."""

    value: Array  # of the duals; minus infinity where only the grid keeps the cost finite
    price: Array  # at the buses that candidates touch
    rents: Array  # state × sized unit. The `value` is for sizes of 0


@dataclass(frozen=True, eq=False)
class PricedHours:
    """Plans are compared under the `guide`. Under `relaxed`, none costs more than it really does."""

    dispatcher: Dispatcher
    guide: Schedule
    relaxed: Schedule  # its cost is minus infinity where the prices prove nothing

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

    @cached_property
    def plate(self) -> CopperPlate:
        dispatcher = self.dispatcher
        candidates = dispatcher.candidates
        weight = dispatcher.hours.weight
        added = Additions.copper_plate(dispatcher.hours.grid, candidates)
        request = Request(added, candidates.node0[:1] % candidates.buses, with_rents=True, unlimited=True)
        try:
            found = dispatcher.dispatch(request, dispatcher.states, no_starts(len(weight)), self.relaxed)
        except SolveError:
            return CopperPlate(
                np.full(len(weight), -np.inf), np.zeros(len(weight)), np.zeros((len(weight), 0))
            )
        value = found.bound + found.rents @ self.relaxed.sizes
        return CopperPlate(value * weight, found.prices.sum(axis=1) * weight, found.rents * weight[:, None])

    @property
    def has_bound(self) -> bool:
        return bool(np.isfinite(max(self.relaxed.cost, self.relaxed.cost_but_sizes)))

    def bound_from(self, dual_value: float, rents: Array) -> float:
        """The bound that prices prove, given the hours' dual value for sizes of 0, and the sizes' rents."""
        if not len(self.relaxed.sizes):
            return dual_value + self.relaxed.cost
        return self.dispatcher.hours.size_bound(dual_value + self.relaxed.cost_but_sizes, rents)

    def least_cost(self, built: Circuits, starts: Array) -> float:
        """A bound on what these circuits cost with any schedule and any sizes."""
        dispatcher = self.dispatcher
        request = Request(Additions.of(dispatcher.candidates, built), with_rents=True)
        found = dispatcher.dispatch(request, dispatcher.states, starts, self.relaxed)
        rents = dispatcher.hours.weight @ found.rents
        value = float(dispatcher.hours.weight @ found.cost + rents @ self.relaxed.sizes)
        return self.bound_from(value, rents) + dispatcher.candidates.investment(built)

    @property
    def copper_plate_cost(self) -> float:
        """No plan runs for less."""
        if not self.has_bound or np.isinf(self.plate.value).any():
            return -np.inf
        return self.bound_from(float(self.plate.value.sum()), self.plate.rents.sum(axis=0))
