"""The fast engine: where nothing couples the states, each is a small LP in PTDFs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from ..._common.arrays import Array
from ..._common.messages import SolveError
from ..._formulations.circuits import IMBALANCE_PRICE
from ..._grid.candidates import Candidates, Circuits, as_arrays
from ..._grid.hours import Hours
from ..._grid.measures import BranchPrices
from ..._grid.schedule import Schedule
from ..._machine import needs
from ..._network.problem import Problem
from ..._solvers.runner import Runner
from ..._solvers.task import Solution, require_optimal
from ..engine import Engine, Evaluation, Flows, Operation
from .additions import Additions
from .dispatch import BALANCED, Dispatch, Request, no_starts
from .evaluation import HourlyEvaluation
from .sample import Sample
from .sample_engine import SampleEngine
from .workers import Workers

# In the matrix engine's units, by the time that each takes.
_WORK_PER_PLAN = 3e4
_WORK_PER_BUS_AND_PIVOT = 0.2


def secured_hours(problem: Problem) -> Hours:
    return replace(problem.case.hours, outages=problem.outages, dc_outages=problem.case.failing_links)


class HourlyEngine(Engine):
    def __init__(
        self,
        hours: Hours,
        candidates: Candidates,
        runner: Runner,
        on_chunk: Callable[[], None] = lambda: None,
    ) -> None:
        self.hours, self.candidates, self.runner = hours, candidates, runner
        self.states = np.arange(len(hours))
        self._stress = np.zeros(len(hours))  # how high each state's prices have been of late
        self._latest = np.zeros(len(hours))  # its cost in the latest sweep
        self._plate_cost = np.zeros(len(hours))
        self.schedule = Schedule.empty(len(hours))  # the one under which plans are costed
        self.plate_price = np.zeros(len(hours))  # weighted, at the buses that candidates touch
        self._plate: tuple[Schedule, Array] | None = None
        self._workers = Workers(hours, runner, on_chunk)

    def dispatch(
        self, request: Request, states: Array, starts: Array, schedule: Schedule | None = None
    ) -> Dispatch:
        """`starts` run over all states, and take on the new bases."""
        found = self._workers.dispatch(
            request, states, starts[states], (schedule or self.schedule).part(states)
        )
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
        """States are alike if the grid adds as much to their cost. One that cannot run always counts."""
        weight = np.where(
            (self.hours.weight == 0) & (self._stress > IMBALANCE_PRICE / 100), 1, self.hours.weight
        )
        return Sample.draw(weight, self._stress, self._latest - self._plate_cost, size, rng)

    def estimator(self, states: int, rng: np.random.Generator) -> Engine:
        return SampleEngine(self, self.draw(states, rng), rng)

    def estimate(self, sample: Sample, costs: Array) -> float:
        """The operating cost of all states. The sample tells how it differs from the latest sweep."""
        return self.schedule.cost + float(
            self._latest @ self.hours.weight + (costs - self._latest[sample.states]) @ sample.weight
        )

    def require_feasible(self, found: Dispatch) -> None:
        if np.isinf(found.cost).any():
            require_optimal(Solution("infeasible"), "some snapshot")

    def starts_near(self, plan: Evaluation | None) -> Array:
        return plan.starts.copy() if isinstance(plan, HourlyEvaluation) else no_starts(len(self.hours))

    def _cost(self, built: Circuits, near: Evaluation | None) -> Evaluation:
        return self.sweep(built, self.starts_near(near), self.schedule)

    def screen(self, built: Circuits, near: Evaluation | None = None) -> Evaluation:
        """On all states, as the search sees them. Without a schedule, that is exact."""
        if not self.candidates.fits(built):
            return Evaluation(built, np.inf)
        return self.sweep(built, self.starts_near(near), self.schedule)

    def sweep(self, built: Circuits, starts: Array, schedule: Schedule) -> Evaluation:
        found = self.dispatch(Request(Additions.of(self.candidates, built)), self.states, starts, schedule)
        return self._evaluation(built, found, starts, schedule)

    def _evaluation(self, built: Circuits, found: Dispatch, starts: Array, schedule: Schedule) -> Evaluation:
        weight = self.hours.weight
        if np.isinf(found.cost).any():
            return Evaluation(built, np.inf)
        return HourlyEvaluation(
            built,
            self.candidates.investment(built) + _weighted_cost(found, weight) + schedule.cost,
            feasible=bool(found.imbalance.max() < BALANCED),
            unserved_by_state=(weight * found.unserved).clip(min=0),
            costs=found.cost,
            starts=starts,
            schedule=schedule,
        )

    @property
    def relaxed(self) -> Schedule:
        """Under it, the states' dual values and its own cost add up to a bound."""
        return self.schedule

    @property
    def plate(self) -> Array:
        """The weighted dual value of each state on a copper plate, where no candidate earns anything."""
        if self._plate is None or self._plate[0] is not self.relaxed:
            added = Additions.copper_plate(self.hours.grid, self.candidates)
            request = Request(added, self.candidates.node0[:1] % self.candidates.buses, unlimited=True)
            try:
                found = self.dispatch(request, self.states, self.starts_near(None), self.relaxed)
                self._plate_cost, self.plate_price = found.bound, found.prices.sum(axis=1) * self.hours.weight
                self._plate = self.relaxed, self._plate_cost * self.hours.weight
            except SolveError:  # only the grid keeps the cost finite
                self._plate = self.relaxed, np.full(len(self.states), -np.inf)
        return self._plate[1]

    @property
    def copper_plate_cost(self) -> float:
        return float(self.plate.sum()) + self.relaxed.cost

    def flows(self, plan: Evaluation) -> Flows:
        return self.flows_in(plan, self.states, self.hours.weight)

    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        plan = cast(HourlyEvaluation, plan)
        starts = plan.starts.copy()
        for part in np.array_split(states, -(-len(states) // (4 * needs.BLOCK_STATES))):
            yield self.operate(plan.built, part, starts, plan.schedule)[0]

    def operate(
        self, built: Circuits, states: Array, starts: Array, schedule: Schedule
    ) -> tuple[Operation, Array]:
        """Also returns the cost of each state."""
        added, nodes = Additions.of(self.candidates, built), self._priced_nodes(built)
        hours = added.applied_to(self.hours)
        request, grid = (
            Request(added, nodes, with_angles=True, with_entries=True, with_units=True),
            hours.grid,
        )
        found = self.dispatch(request, states, starts, schedule)
        flows = (found.angles[:, grid.bus0] - found.angles[:, grid.bus1]) / grid.reactance
        units, shifts = np.split(found.units, [len(hours.bus) - len(hours.shifted)], axis=1)
        flows[:, hours.shifted] -= shifts
        flows *= grid.active[hours.period[states]]
        prices = np.zeros((len(states), 2 * self.candidates.buses))
        prices[:, nodes] = found.prices
        sizes, ratings = np.full(units.shape[1], np.nan), hours.rating.part(states).dense()
        sizes[hours.sized] = schedule.sizes
        carried = found.flows - found.backflows
        lines = np.flatnonzero(added.is_line)
        across = found.angles[:, added.node0[lines]] - found.angles[:, added.node1[lines]]
        carried[:, lines] = across * (added.susceptance * added.active[hours.period[states]])[:, lines]
        operation = Operation(states, units, sizes, flows, ratings, carried, prices)
        return operation, np.where(found.imbalance < BALANCED, found.cost, np.inf)

    def _priced_nodes(self, built: Circuits) -> Array:
        chosen = as_arrays(built)[0]
        return np.union1d(
            np.arange(self.candidates.buses), [self.candidates.node0[chosen], self.candidates.node1[chosen]]
        )

    def flows_in(self, plan: Evaluation, states: Array, weight: Array) -> Flows:
        added, buses = Additions.of(self.candidates, plan.built), self.candidates.buses
        nodes = self._priced_nodes(plan.built)
        request = Request(
            added, nodes, self.candidates.measures.branches, with_angles=True, with_entries=True
        )
        found = self.dispatch(request, states, self.starts_near(plan))
        prices = np.zeros((2 * buses, len(states))).T  # stored by node, so unused terminals take no memory
        prices[:, nodes] = found.prices * weight[:, None]
        net, both_ways = found.flows - found.backflows, np.minimum(found.flows, found.backflows)
        return Flows(
            self.hours.period[states],
            prices,
            found.angles,
            net,
            both_ways,
            *BranchPrices(found.rating_prices, found.shift_prices).scaled(weight),
        )


def _weighted_cost(found: Dispatch, weight: Array) -> float:
    """An imbalance counts even in a state without weight, so that the search removes it."""
    return float(found.cost @ np.where(found.imbalance < BALANCED, weight, np.maximum(weight, 1)))
