"""The fast engine: where nothing couples the states, each is a small LP in shift factors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._arrays import Array
from .._grid.hours import Hours
from .._grid.offers import Circuits, Offers, as_arrays
from .._messages import SolveError
from .._solvers.runner import Runner
from .._solvers.task import Solution, require_optimal
from .additions import Additions
from .dispatch import Dispatch, Request, no_starts
from .engine import Engine, Evaluation, Flows
from .sample import Sample
from .workers import Workers

_BALANCED = 1e-4  # MW
# In the matrix engine's units, by the time that each takes.
_WORK_PER_PLAN = 3e4
_WORK_PER_BUS_AND_PIVOT = 0.2


@dataclass(frozen=True)
class HourlyEvaluation(Evaluation):
    """The arrays run over all states. One that was not solved has no cost, and a start from another plan."""

    costs: Array = field(default_factory=lambda: np.zeros(0))  # unweighted
    starts: Array = field(default_factory=lambda: no_starts(0))


class HourlyEngine(Engine):
    def __init__(
        self, hours: Hours, offers: Offers, runner: Runner, on_chunk: Callable[[], None] = lambda: None
    ) -> None:
        self.hours, self.offers = hours, offers
        self.states = np.arange(len(hours))
        self._stress = np.zeros(len(hours))  # how high each state's prices have been of late
        self._latest = np.zeros(len(hours))  # its cost in the latest sweep
        self._workers = Workers(hours, runner, on_chunk)

    def dispatch(self, request: Request, states: Array, starts: Array) -> Dispatch:
        """`starts` run over all states, and take on the new bases."""
        found = self._workers.dispatch(request, states, starts[states])
        starts[states] = found.starts
        if not request.unlimited:
            is_sweep = len(states) == len(self.states)
            self._stress[states] = np.maximum(
                found.top_price, self._stress[states] * (0.5 if is_sweep else 1)
            )
            if is_sweep and np.isfinite(found.cost).all():
                self._latest = found.cost
        pivots = found.pivots.sum() + 4 * len(states)
        self.work += _WORK_PER_PLAN + _WORK_PER_BUS_AND_PIVOT * len(self.hours.grid.buses) * pivots
        return found

    def draw(self, size: int, rng: np.random.Generator) -> Sample:
        """States are alike if the grid adds about as much to their cost."""
        return Sample.draw(
            self.hours.weight, self._stress, self._latest - np.nan_to_num(self.floor), size, rng
        )

    def estimate(self, sample: Sample, costs: Array) -> float:
        """The operating cost of all states. The sample tells how it differs from the latest sweep."""
        return float(self._latest @ self.hours.weight + (costs - self._latest[sample.states]) @ sample.weight)

    def require_feasible(self, found: Dispatch) -> None:
        if np.isinf(found.cost).any():
            require_optimal(Solution("infeasible"), "some snapshot")

    def starts_near(self, plan: Evaluation | None) -> Array:
        return plan.starts.copy() if isinstance(plan, HourlyEvaluation) else no_starts(len(self.hours))

    def evaluate(self, built: Circuits, near: Evaluation | None = None) -> Evaluation:
        if not self.offers.fits(built):
            return Evaluation(built, np.inf)
        starts, weight = self.starts_near(near), self.hours.weight
        found = self.dispatch(Request(Additions.of(self.offers, built)), self.states, starts)
        if np.isinf(found.cost).any():
            return Evaluation(built, np.inf)
        return HourlyEvaluation(
            built,
            self.offers.investment(built) + cost_of(found, weight),
            feasible=bool(found.imbalance.max() < _BALANCED),
            unserved_by_state=(weight * found.unserved).clip(min=0),
            costs=found.cost,
            starts=starts,
        )

    @cached_property
    def floor(self) -> Array:
        """By state, unweighted: the cost on a copper plate, below which no plan runs."""
        request = Request(Additions.copper_plate(self.hours.grid, self.offers), unlimited=True)
        try:
            return self.dispatch(request, self.states, self.starts_near(None)).bound
        except SolveError:  # only the grid keeps the cost finite
            return np.full(len(self.states), -np.inf)

    def flows(self, plan: Evaluation) -> Flows:
        return self.flows_in(plan, self.states, self.hours.weight)

    def flows_in(self, plan: Evaluation, states: Array, weight: Array) -> Flows:
        added, buses = Additions.of(self.offers, plan.built), self.offers.buses
        ends = np.array([self.offers.node0, self.offers.node1])[:, as_arrays(plan.built)[0]]
        nodes = np.union1d(np.arange(buses), ends)
        request = Request(added, nodes, with_angles=True, with_entries=True)
        found = self.dispatch(request, states, self.starts_near(plan))
        prices = np.zeros((2 * buses, len(states))).T  # stored by node, so unused terminals take no memory
        prices[:, nodes] = found.prices * weight[:, None]
        return Flows(self.hours.period[states], prices, found.angles, found.flows - found.backflows)


def cost_of(found: Dispatch, weight: Array) -> float:
    """An imbalance counts even in a state without weight, so that the search removes it."""
    return float(found.cost @ np.where(found.imbalance < _BALANCED, weight, np.maximum(weight, 1)))
