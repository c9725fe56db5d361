"""The weighted cases of a study as one case, which the search takes like any other."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._common.arrays import Array
from ..._formulations.stacking import WeightedSystem, stacked_system, with_worst_cost
from ..._formulations.system import System
from ..._grid.candidates import Candidates
from ..._grid.dc_outages import DcOutages
from ..._grid.hours import Hours
from ..._grid.stacking import StackedCase, stacked_hours
from ..._grid.topology import Grid
from ..case import Case
from ..problem import Problem, capped_candidates
from .model import StudyModel
from .plants import Plants, SizedCase


class CaseStack(Case):
    """The states of several cases, one after another. Its network only shows the grid."""

    def __init__(self, model: StudyModel, cases: Array, weights: Array, candidates: Candidates) -> None:
        super().__init__(model.reference, candidates, model.options)
        self.model = model
        self.cases: list[int] = cases.tolist()
        self.weights = weights
        self._readings = [model.readings[case] for case in self.cases]

    @property
    def states(self) -> int:
        return sum(reading.states for reading in self._readings)

    @property
    def variables(self) -> int:
        return sum(reading.variables for reading in self._readings)

    @property
    def years(self) -> list[int]:
        return list(self.model.cases.unsplit.timeline.years)

    @property
    def limit_count(self) -> int:
        return len(self._candidates.allowance)

    def by_case(self, by_state: Array) -> Array:
        states = np.array([reading.states for reading in self._readings])
        return np.add.reduceat(by_state, np.cumsum(states) - states)

    @property
    def is_hourly(self) -> bool:
        return all(reading.is_hourly for reading in self._readings)

    @property
    def problems(self) -> list[Problem]:
        """Each case by itself."""
        return [self.model.case_problem(case)[0] for case in self.cases]

    @cached_property
    def plants(self) -> Plants:
        model = self.model
        parts = [
            SizedCase(case, reading.sizes, problem.case, weight, model.modelled_hours[case])
            for case, reading, problem, weight in zip(
                self.cases, self._readings, self.problems, self.weights, strict=True
            )
        ]
        return Plants(model.cases, parts, model.plant_years, model.adapt_from)

    @cached_property
    def grid(self) -> Grid:
        return self.model.common.grid

    @cached_property
    def failing_links(self) -> DcOutages | None:
        return self.model.links if self._options.dc_outages else None

    def _places(self, case: int) -> tuple[int, Array, Array, Array]:
        model = self.model
        failing = model.readings[case].failing_links.forward
        return int(model.common.period[case]), model.common.places[case], failing, model.link_slots[case]

    @cached_property
    def _readable_hours(self) -> Hours | None:
        parts = []
        for case, reading, weight in zip(self.cases, self._readings, self.weights, strict=True):
            if reading.hours is None:
                return None
            weighted = replace(reading.hours, weight=weight * reading.hours.weight)
            parts.append(StackedCase(weighted, *self._places(case)))
        return stacked_hours(parts, self.grid, self.model.links)

    @cached_property
    def _stacked_system(self) -> System:
        parts = [
            WeightedSystem(problem.case.system, weight, *self._places(case))
            for case, problem, weight in zip(self.cases, self.problems, self.weights, strict=True)
        ]
        system = stacked_system(parts, self.grid, len(self.model.links.forward))
        return replace(system, program=self.plants.tied(system.program)) if self.model.has_plants else system

    @property
    def system(self) -> System:
        return self._stacked_system

    def _fewer_blocks(self) -> list[System]:
        return self.system.blocks(len(self.system.program.row_lower) // len(self.cases))


class RegretStack(CaseStack):
    """A stack whose cost is the most by which any future exceeds its reference."""

    def __init__(self, stack: CaseStack, references: Array, candidates: Candidates) -> None:
        super().__init__(stack.model, np.array(stack.cases), stack.weights, candidates)
        self._references = references

    @cached_property
    def _worst_system(self) -> System:
        cases = self.model.cases
        future = [cases.futures.index(cases.table.future.iloc[case]) for case in self.cases]
        columns = [len(problem.case.system.program.cost) for problem in self.problems]
        return with_worst_cost(self._stacked_system, np.repeat(future, columns), self._references)

    @property
    def system(self) -> System:
        return self._worst_system


def study_problem(model: StudyModel, shares: Array) -> Problem:
    """Least present cost, given each case's share within its year. A case without a share is left out."""
    cases, candidates = model.weighted(shares)
    stack = CaseStack(model, cases, model.weights(shares)[cases], candidates)
    outages, splitting = model.outages
    rows = model.candidate_rows.assign(cost=candidates.cost)
    problem = Problem(stack, model.table, rows, candidates, model.options, outages, [*splitting.unique()])
    return replace(problem, candidates=capped_candidates(problem))


def regret_problem(model: StudyModel, references: Array) -> Problem:
    """Least worst excess of a future's cost over its reference. Circuits must cost the same in all."""
    shares = [model.cases.shares_in(future) for future in model.cases.futures]
    problem = study_problem(model, np.sum(shares, axis=0))
    assert isinstance(problem.case, CaseStack)
    candidates = replace(problem.candidates, cost=model.costs(shares[0]))
    return replace(problem, case=RegretStack(problem.case, references, candidates), candidates=candidates)
