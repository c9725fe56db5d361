"""Estimates a plan's cost from a sample of the states, and drops a losing plan after a few of them."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import Array, no_indices
from ..._grid.candidates import Circuits, difference
from ..engine import Engine, Evaluation, Flows
from .additions import Additions
from .dispatch import Request
from .evaluation import HourlyEvaluation, starts_near
from .passes import flows_in
from .priced_hours import PricedHours

_FIRST_LOOK = 16  # states
_GROWTH = 3
_LARGEST_OVERLOAD = 1e4  # MW; it stands for one that is not known


def _total_and_error(values: Array, stake: Array, chance: Array) -> tuple[float, float]:
    """Estimate a sum from some of its `values`, each expected to be its `stake` of that sum."""
    total = (values / chance).sum() / (stake / chance).sum()
    residual = (values - total * stake) / chance
    return float(total), float(np.sqrt(residual**2 @ (1 - chance)))


class SampleEngine(Engine):
    """A plan is dropped once it is dearer than the cutoff by `confidence` standard errors.

    For the `gauged` branches, it keeps the rating that each state's dispatch needs. A plan that only lacks
    upgrades of those is then solved again in the few states that have used them.
    """

    def __init__(
        self,
        hours: PricedHours,
        size: int,
        confidence: float,
        rng: np.random.Generator,
        gauged: Array | None = None,
    ) -> None:
        super().__init__(hours.dispatcher.candidates, hours.dispatcher.runner)
        self._dispatcher = hours.dispatcher
        self._schedule = hours.guide
        self._sample = hours.dispatcher.draw(size, rng)
        self._period = hours.dispatcher.hours.period[self._sample.states]
        self._confidence = confidence
        self._rng = rng
        self._gauged = no_indices() if gauged is None else gauged
        self._ratings = hours.dispatcher.hours.rating.chosen(self._gauged).part(self._sample.states).dense()
        self._recent_flows: list[tuple[Evaluation, Flows]] = []

    def flows(self, plan: Evaluation) -> Flows:
        flows = next((flows for other, flows in self._recent_flows if other is plan), None)
        if flows is None:
            sample = self._sample
            starts = starts_near(plan, len(self._dispatcher.states))
            flows = flows_in(
                self._dispatcher, plan.built, sample.states, sample.weight, starts, self._schedule
            )
        others = [pair for pair in self._recent_flows if pair[0] is not plan]
        self._recent_flows = [(plan, flows), *others[:1]]
        return flows

    def _evaluation(self, built: Circuits, costs: Array, needed: Array, starts: Array) -> Evaluation:
        if np.isinf(costs).any():
            return Evaluation(built, np.inf)
        by_state = np.full(len(starts), np.nan)
        by_state[self._sample.states] = costs
        cost = self.candidates.investment(built) + float(costs @ self._sample.weight) + self._schedule.cost
        return HourlyEvaluation(
            built, cost, exact=False, costs=by_state, starts=starts, needed_ratings=needed
        )

    def _stake(self, built: Circuits, near: Evaluation) -> Array:
        """How much the change may matter in each state, by the price differences across what changes."""
        candidates = self.candidates
        # Any recent prices will do, since they only say where to look first.
        priced, flows = self._recent_flows[0] if self._recent_flows else (near, self.flows(near))
        prices = flows.by_node
        weight = self._sample.weight
        stake = np.zeros(len(weight))
        for candidate, change in difference(built, near.built).items():
            first = candidates.node0[candidate] % candidates.buses
            second = candidates.node1[candidate]
            if not (candidates.is_converter[candidate] and candidate in priced.built):
                second %= candidates.buses
            stake += abs(change) * candidates.capacity[candidate] * np.abs(prices[first] - prices[second])
        stress = np.ptp(prices[: candidates.buses], axis=0)  # a circuit that is not full shows no difference
        stake = (
            0.5 * stake / (stake.sum() or 1)
            + 0.25 * stress / (stress.sum() or 1)
            + 0.25 * weight / weight.sum()
        )
        is_changed = np.asarray(candidates.active[:, list(difference(built, near.built))].any(axis=1))
        return (stake + 1e-12) * is_changed[self._period]

    def _overloads(self, built: Circuits, near: HourlyEvaluation) -> Array | None:
        """The overload of the near plan's dispatch, in MW by state. None unless only ratings fall."""
        measures = self.candidates.measures
        change = difference(built, near.built)
        lost = measures.built_in({candidate: 1 for candidate, count in change.items() if count < 0})
        if len(lost.branch) < len(change) or lost.reach.any() or not np.isin(lost.branch, self._gauged).all():
            return None
        branches = len(self._dispatcher.hours.grid.bus0)
        gain = self._dispatcher.hours.gain_in(self._sample.states)
        added = measures.built_in(built).added_ratings(self._period, branches, gain)[:, self._gauged]
        excess = near.needed_ratings - self._ratings - added
        return excess[:, np.isin(self._gauged, lost.branch)].clip(0, _LARGEST_OVERLOAD).sum(axis=1)

    def _cost(self, built: Circuits, near: Evaluation | None, cutoff: float) -> Evaluation:
        """Cost a plan on the sample. With a cutoff, `near` must have been costed by this engine."""
        states = self._sample.states
        request = Request(Additions.of(self.candidates, built), gauged_branches=self._gauged)
        starts = starts_near(near, len(self._dispatcher.states))
        if np.isinf(cutoff) or not isinstance(near, HourlyEvaluation) or len(states) <= 2 * _FIRST_LOOK:
            found = self._dispatcher.dispatch(request, states, starts, self._schedule)
            return self._evaluation(built, found.cost, found.needed_ratings, starts)

        stake = self._stake(built, near)
        overloads = self._overloads(built, near)
        if overloads is not None:
            stake *= overloads
        open_states = np.flatnonzero(stake > 0)
        stake = stake[open_states] / (stake.sum() or 1)
        before = near.costs[states]
        costs = before.copy()
        needed = near.needed_ratings.copy()
        known = near.cost + self.candidates.investment(built) - self.candidates.investment(near.built)
        luck = self._rng.random(len(stake))
        is_solved = np.zeros(len(stake), dtype=bool)
        size = _FIRST_LOOK
        while True:
            chance = np.minimum(size * stake, 1) if 2 * size < len(stake) else np.ones(len(stake))
            size *= _GROWTH
            new = open_states[(luck < chance) & ~is_solved]
            is_solved = luck < chance
            if len(new):
                found = self._dispatcher.dispatch(request, states[new], starts, self._schedule)
                costs[new] = found.cost
                needed[new] = found.needed_ratings
            if is_solved.all() or np.isinf(costs).any():
                return self._evaluation(built, costs, needed, starts)
            if is_solved.sum() < _FIRST_LOOK / 2:
                continue
            changes = (self._sample.weight * (costs - before))[open_states[is_solved]]
            change, error = _total_and_error(changes, stake[is_solved], chance[is_solved])
            is_certain = overloads is not None and known + changes.sum() > cutoff  # no state gets cheaper
            if is_certain or known + change - self._confidence * error > cutoff:
                return Evaluation(built, max(known + change, cutoff), exact=False, gap=error)
