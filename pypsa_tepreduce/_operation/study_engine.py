"""For a study of large grids with storage: each case has its own engine, and only plans and prices mix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._common.arrays import Array
from .._grid.candidates import Circuits
from .._grid.stacking import stacked_schedule
from .._network.study.stack import CaseStack
from .engine import ESTIMATE, CaseEngine, Evaluation, Flows, Operation
from .hourly.dispatch import no_starts
from .hourly.dispatcher import Dispatcher
from .hourly.passes import flows_in
from .hourly.priced_hours import PricedHours


@dataclass(frozen=True)
class StudyEvaluation(Evaluation):
    cases: tuple[Evaluation, ...] = ()


class StudyEngine(CaseEngine):
    """A case whose circuits are those of the near plan is not solved again."""

    def __init__(
        self, stack: CaseStack, dispatcher: Dispatcher, engines: Sequence[CaseEngine], at_once: int
    ) -> None:
        """The `dispatcher` has the hours of all cases. The memory holds the LPs of `at_once` of them."""
        super().__init__(dispatcher.candidates, dispatcher.runner)
        self._stack = stack
        self._dispatcher = dispatcher
        self._engines = engines
        self._at_once = at_once

    @staticmethod
    def _cost_case(engine: CaseEngine, built: Circuits, near: Evaluation | None, cutoff: float) -> Evaluation:
        if near is not None and near.built == built and (near.exact or cutoff == ESTIMATE):
            return near
        return engine.cost(built, near, cutoff)

    def _cost(self, built: Circuits, near: Evaluation | None, cutoff: float) -> Evaluation:
        """No case alone can tell that the sum is above a cutoff, so only estimates stop early."""
        stack = self._stack
        nears = near.cases if isinstance(near, StudyEvaluation) else [None] * len(self._engines)
        jobs = [
            (engine, stack.model.in_case(case, built), own, ESTIMATE if cutoff == ESTIMATE else np.inf)
            for engine, case, own in zip(self._engines, stack.cases, nears, strict=True)
        ]
        plans = self.runner.side_by_side(self._cost_case, jobs, self._at_once)
        operating_costs = [
            plan.cost - engine.candidates.investment(plan.built)
            for engine, plan in zip(self._engines, plans, strict=True)
        ]
        return StudyEvaluation(
            built,
            self.candidates.investment(built) + float(stack.weights @ operating_costs),
            feasible=all(plan.feasible for plan in plans),
            unserved_by_state=stack.weights * [plan.unserved for plan in plans],
            exact=all(plan.exact for plan in plans),
            gap=float(stack.weights @ [plan.gap for plan in plans]),
            cases=tuple(plans),
        )

    def priced_hours(self, plan: Evaluation, reach: float) -> PricedHours:
        plans = plan.cases if isinstance(plan, StudyEvaluation) else [plan] * len(self._engines)
        priced = [engine.priced_hours(own, reach) for engine, own in zip(self._engines, plans, strict=True)]
        guides, relaxations = zip(*((hours.guide, hours.relaxed) for hours in priced if hours), strict=True)
        weights = self._stack.weights
        return PricedHours(
            self._dispatcher, stacked_schedule(guides, weights), stacked_schedule(relaxations, weights)
        )

    @property
    def copper_plate_cost(self) -> float:
        return float(self._stack.weights @ [engine.copper_plate_cost for engine in self._engines])

    def flows(self, plan: Evaluation) -> Flows:
        dispatcher = self._dispatcher
        states = dispatcher.states
        guide = self.priced_hours(plan, 1.0).guide
        return flows_in(
            dispatcher, plan.built, states, dispatcher.hours.weight, no_starts(len(states)), guide
        )

    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        raise NotImplementedError("Cases have units of their own, so each is operated by itself.")
