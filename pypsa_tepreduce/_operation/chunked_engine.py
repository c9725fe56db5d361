"""Costs independent snapshots on PyPSA's model a few at a time, and so in bounded memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from .._common.arrays import Array
from .._grid.candidates import Circuits
from .._machine import needs
from .._network.clustering import part_of_horizon
from .._network.problem import Problem
from .._solvers.runner import Runner
from .engine import CaseEngine, Evaluation, Flows, Operation
from .matrix_engine import MatrixEngine


class ChunkedEngine(CaseEngine):
    """It keeps no solution, so every question solves the chunks again."""

    def __init__(self, problem: Problem, runner: Runner) -> None:
        super().__init__(problem.candidates, runner)
        self._problem = problem

    def priced_hours(self, plan: Evaluation, reach: float) -> None:
        return None

    def _chunks(self, states: Array | None = None) -> Iterator[tuple[int, MatrixEngine]]:
        """The chunks that hold any of the `states`, each with its first."""
        step = max(needs.MODEL_BUS_STATES // self.candidates.buses, 1)
        for number in np.unique((np.arange(self._problem.case.states) if states is None else states) // step):
            chunk = part_of_horizon(self._problem, slice(number * step, (number + 1) * step))
            yield number * step, MatrixEngine(chunk, self.runner, in_stages=True)

    def _cost(self, built: Circuits, near: Evaluation | None, cutoff: float) -> Evaluation:
        cost = self.candidates.investment(built)
        gap = 0.0
        unserved = []
        for _, engine in self._chunks():
            part = engine.cost(built)
            if not part.feasible:
                return Evaluation(built, np.inf)
            cost += part.cost - engine.candidates.investment(built)
            gap += part.gap
            unserved.append(part.unserved_by_state)
        return Evaluation(built, cost, feasible=True, gap=gap, unserved_by_state=np.concatenate(unserved))

    @cached_property
    def copper_plate_cost(self) -> float:
        return sum(engine.copper_plate_cost for _, engine in self._chunks())

    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        for first, engine in self._chunks(states):
            for part in engine.operation(engine.cost(plan.built), states - first):
                yield replace(part, states=part.states + first)

    def flows(self, plan: Evaluation) -> Flows:
        parts = [engine.flows(engine.cost(plan.built)) for _, engine in self._chunks()]
        return Flows(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Flows)))
