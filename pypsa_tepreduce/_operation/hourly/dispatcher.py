"""Dispatches the independent hours of a case, and remembers which of them are under stress."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._common.arrays import Array
from ..._formulations.binding import HourBlocks
from ..._formulations.circuits import IMBALANCE_PRICE
from ..._grid.candidates import Candidates
from ..._grid.contingencies import OutageSets
from ..._grid.hours import Hours
from ..._grid.schedule import Schedule
from ..._network.problem import Problem
from ..._solvers.runner import Runner
from .blocks import BlockRequest, dispatch_into_blocks
from .dispatch import Dispatch, Request
from .sample import Sample
from .workers import Workers

# Work, as a `WorkMeter` counts it.
_PER_DISPATCH = 0.002
_PER_BUS_AND_PIVOT = 8e-9
_PER_PAIR_OF_BRANCHES = 1e-8  # for the LODFs
_WITH_BLOCKS = 3  # times as much as the dispatch alone
_WITH_OUTAGES = 3  # times as much for each pivot


def secured(hours: Hours, outages: Array | None, sets: OutageSets | None) -> Hours:
    """The hours with these outages. With sets alone, no single branch fails."""
    if sets is None:
        return replace(hours, outages=outages)
    if hours.failing_slot is not None:
        unit, entry = np.nonzero(hours.failing_slot[:, None] == sets.units[0])
        sets = sets._replace(units=np.array([unit, sets.units[1, entry]]))
    single = np.zeros_like(hours.grid.active) if outages is None else outages
    return replace(hours, outages=single, sets=sets, new_lines_fail=outages is not None)


def secured_hours(problem: Problem) -> Hours:
    case = problem.case
    hours = replace(case.hours, losses=problem.losses, dc_outages=case.failing_links)
    return secured(hours, problem.outages, case.outage_sets)


class Dispatcher:
    """What it remembers only shapes the samples that it draws, and never changes a dispatch."""

    def __init__(
        self,
        hours: Hours,
        candidates: Candidates,
        runner: Runner,
        on_progress: Callable[[], None] = lambda: None,
    ) -> None:
        self.hours = hours
        self.candidates = candidates
        self.runner = runner
        self.states = np.arange(len(hours))
        self._stress = np.zeros(len(hours))  # how high each state's prices have been of late
        self._latest = np.zeros(len(hours))  # its cost in the latest pass over all states
        self._plate_cost = np.zeros(len(hours))  # its cost without a grid
        self._workers = Workers(hours, runner, on_progress)

    @property
    def is_unseen(self) -> bool:
        return not self._latest.any()

    def dispatch(self, request: Request, states: Array, starts: Array, schedule: Schedule) -> Dispatch:
        """`starts` run over all states, and take on the new bases."""
        return self.dispatch_part(request, states, starts, schedule.part(states))

    def dispatch_part(self, request: Request, states: Array, starts: Array, schedule: Schedule) -> Dispatch:
        """The same with a schedule of only these states."""
        found = self._workers.dispatch(request, states, starts[states], schedule)
        starts[states] = found.starts
        is_whole = len(states) == len(self.states)
        if request.unlimited:
            self._plate_cost[states] = found.bound
        else:
            fading = 0.5 if is_whole else 1.0
            self._stress[states] = np.maximum(found.top_price, fading * self._stress[states])
            if is_whole and np.isfinite(found.cost).all():
                self._latest = found.cost
        self.runner.work.add(self._work(found, request))
        return found

    def blocks(
        self, wanted: BlockRequest, states: Array, starts: Array, schedule: Schedule, keys: Array
    ) -> HourBlocks | None:
        """Dispatch these states, and boil each down to what matters in it. None if one cannot run."""
        job = wanted, states, starts[states], schedule.part(states), keys[states]
        dispatches, blocks = zip(*self._workers.on_chunks(dispatch_into_blocks, *job), strict=True)
        found = Dispatch.joined(list(dispatches))
        starts[states] = found.starts
        self.runner.work.add(_WITH_BLOCKS * self._work(found, wanted.request))
        if np.isinf(found.cost).any():
            return None
        return HourBlocks.joined(list(blocks)).among(states, len(self.states))

    def _work(self, found: Dispatch, request: Request) -> float:
        grid = self.hours.grid
        pivots = found.pivots.sum() + 4 * len(found.pivots)
        work = _PER_DISPATCH + _PER_BUS_AND_PIVOT * len(grid.buses) * pivots
        if self.hours.outages is None or request.unlimited:
            return work
        return _WITH_OUTAGES * work + _PER_PAIR_OF_BRANCHES * len(grid.bus0) ** 2

    def draw(self, size: int, rng: np.random.Generator) -> Sample:
        """States are alike if the grid adds as much to their cost. One that cannot run always counts."""
        cannot_run = (self.hours.weight == 0) & (self._stress > IMBALANCE_PRICE / 100)
        weight = np.where(cannot_run, 1, self.hours.weight)
        return Sample.draw(weight, self._stress, self._latest - self._plate_cost, size, rng)

    def estimate(self, sample: Sample, costs: Array) -> float:
        """The cost of all states. The sample tells how it differs from the latest pass over them."""
        change = (costs - self._latest[sample.states]) @ sample.weight
        return float(self._latest @ self.hours.weight + change)
