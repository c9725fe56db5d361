"""Estimates a plan's cost from a sample of the states, and drops a losing plan after a few of them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..._common.arrays import Array
from ..._grid.candidates import Circuits
from ..engine import Engine, Evaluation, Flows, Operation
from .additions import Additions
from .dispatch import Request
from .evaluation import HourlyEvaluation
from .sample import Sample

if TYPE_CHECKING:
    from .engine import HourlyEngine

_FIRST_LOOK = 16  # states
_GROWTH = 3
_CONFIDENCE = 1.5  # standard errors by which a plan must trail to be dropped


class SampleEngine(Engine):
    def __init__(self, whole: HourlyEngine, sample: Sample, rng: np.random.Generator) -> None:
        self.whole, self.sample, self.candidates, self._rng = whole, sample, whole.candidates, rng
        self._flows: list[tuple[Evaluation, Flows]] = []

    @property
    def work(self) -> float:  # type: ignore[override]
        return self.whole.work

    @property
    def copper_plate_cost(self) -> float:
        return self.whole.copper_plate_cost

    def _evaluation(self, built: Circuits, costs: Array, starts: Array) -> Evaluation:
        if np.isinf(costs).any():
            return Evaluation(built, np.inf)
        by_state = np.full(len(starts), np.nan)
        by_state[self.sample.states] = costs
        cost = (
            self.candidates.investment(built) + float(costs @ self.sample.weight) + self.whole.schedule.cost
        )
        return HourlyEvaluation(built, cost, exact=False, costs=by_state, starts=starts)

    def _cost(self, built: Circuits, near: Evaluation | None) -> Evaluation:
        starts = self.whole.starts_near(near)
        found = self.whole.dispatch(Request(Additions.of(self.candidates, built)), self.sample.states, starts)
        return self._evaluation(built, found.cost, starts)

    def flows(self, plan: Evaluation) -> Flows:
        known = next((flows for other, flows in self._flows if other is plan), None)
        flows = known or self.whole.flows_in(plan, self.sample.states, self.sample.weight)
        self._flows = [(plan, flows), *(pair for pair in self._flows if pair[0] is not plan)][:2]
        return flows

    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        return self.whole.operation(plan, states)

    def _stake(self, built: Circuits, rival: Evaluation) -> Array:
        """How much the change may matter in each state, by the price differences across what changes."""
        candidates, prices = self.candidates, self.flows(rival).by_node
        stake = np.zeros(len(self.sample))
        for candidate in built | rival.built:
            if change := abs(built.get(candidate, 0) - rival.built.get(candidate, 0)):
                first, second = (
                    prices[node[candidate] % candidates.buses]
                    for node in (candidates.node0, candidates.node1)
                )
                if candidates.is_converter[candidate] and candidate in rival.built:
                    second = prices[candidates.node1[candidate]]
                stake += change * candidates.capacity[candidate] * np.abs(first - second)
        return 0.75 * stake / (stake.sum() or 1) + 0.25 * self.sample.weight / self.sample.weight.sum()

    def challenge(self, built: Circuits, rival: Evaluation) -> Evaluation:
        if not self.candidates.fits(built) or not isinstance(rival, HourlyEvaluation):
            return self.evaluate(built, rival)
        sample, request, starts = (
            self.sample,
            Request(Additions.of(self.candidates, built)),
            rival.starts.copy(),
        )
        extra = self.candidates.investment(built) - self.candidates.investment(rival.built)
        stake, luck = self._stake(built, rival), self._rng.random(len(sample))
        before, costs, size = rival.costs[sample.states], np.full(len(sample), np.nan), _FIRST_LOOK
        while True:
            chance = np.minimum(size * stake, 1) if 2 * size < len(sample) else np.ones(len(sample))
            seen, size = luck < chance, size * _GROWTH
            if len(new := np.flatnonzero(seen & np.isnan(costs))):
                costs[new] = self.whole.dispatch(request, sample.states[new], starts).cost
            if seen.all() or np.isinf(costs).any():
                return self._evaluation(built, costs, starts)
            if seen.sum() < _FIRST_LOOK / 2:
                continue
            change, chance = (sample.weight * (costs - before))[seen], chance[seen]
            estimate = (change / chance).sum() / (stake[seen] / chance).sum() * stake.sum()
            residual = (change - estimate * stake[seen] / stake.sum()) / chance
            if extra + estimate > _CONFIDENCE * np.sqrt(residual**2 @ (1 - chance)):
                return Evaluation(built, rival.cost + extra + estimate, exact=False)
