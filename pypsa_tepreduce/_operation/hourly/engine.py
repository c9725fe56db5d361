"""The fast engine: where nothing couples the states, each is a small LP in PTDFs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import cast

from ..._common.arrays import Array
from ..._grid.candidates import Circuits
from ..engine import CaseEngine, Evaluation, Flows, Generation, Operation
from .dispatcher import Dispatcher
from .evaluation import HourlyEvaluation, starts_near
from .passes import cost_all_hours, flows_in, generation_in_parts, operation_in_parts
from .priced_hours import PricedHours


class HourlyEngine(CaseEngine):
    def __init__(self, dispatcher: Dispatcher) -> None:
        super().__init__(dispatcher.candidates, dispatcher.runner)
        self._dispatcher = dispatcher
        self._hours = PricedHours.uncoupled(dispatcher)

    def _cost(self, built: Circuits, near: Evaluation | None, cutoff: float) -> Evaluation:
        starts = starts_near(near, len(self._dispatcher.states))
        return cost_all_hours(self._dispatcher, built, starts, self._hours.guide)

    def priced_hours(self, plan: Evaluation, reach: float) -> PricedHours:
        return self._hours

    @property
    def copper_plate_cost(self) -> float:
        return self._hours.copper_plate_cost

    def flows(self, plan: Evaluation) -> Flows:
        dispatcher = self._dispatcher
        starts = starts_near(plan, len(dispatcher.states))
        weight = dispatcher.hours.weight
        return flows_in(dispatcher, plan.built, dispatcher.states, weight, starts, self._hours.guide)

    def generation(self, plan: Evaluation, states: Array) -> Iterator[Generation]:
        return generation_in_parts(self._dispatcher, cast(HourlyEvaluation, plan), states)

    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        return operation_in_parts(self._dispatcher, cast(HourlyEvaluation, plan), states)
