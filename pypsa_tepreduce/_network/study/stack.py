"""The weighted cases of a study as one case, which the search takes like any other."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from ..._formulations.assets import AssetGroup
from ..._formulations.stacked_assets import stacked_groups
from ..._formulations.stacking import WeightedSystem, stacked_system, with_worst_cost
from ..._formulations.system import System
from ..._grid.candidates import Candidates
from ..._grid.dc_outages import DcOutages
from ..._grid.hours import Hours
from ..._grid.sizes import Sizes
from ..._grid.stacking import StackedCase, stacked_hours
from ..._grid.topology import Grid
from ..case import Case
from ..problem import Problem, capped_candidates
from ..reading.hours import sized_units
from ..yearly import HOURS_A_YEAR
from .model import StudyModel
from .plants import ASSET, Plants, SizedCase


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

    def shared_plants(self, sizes: Array, costs: Array) -> tuple[pd.DataFrame, Array]:
        """What `Plants` gives as sizes and yearly costs, from one size for all cases and costs by state."""
        first = self.problems[0].case
        names = [
            *sized_units(first.network),
            *(name for own in first.asset_groups for name in own.sized_assets),
        ]
        size = pd.Series(sizes, pd.MultiIndex.from_tuples(names, names=ASSET)).reindex(
            self._readings[0].sizes.index
        )
        built = pd.DataFrame(
            {"size": size, "added": size - self._readings[0].sizes.existing, "surcharge": 0.0}
        )
        hours = self.model.modelled_hours[self.cases]
        capital = Sizes.joined([first.hours.sizes, *(own.sizes for own in first.asset_groups)]).cost @ sizes
        yearly = np.zeros(len(self.model.cases))
        yearly[self.cases] = (
            self.by_case(costs) / self.weights / hours + (capital - first.hours.sunk_cost) / hours[0]
        )
        by_span = pd.concat(dict.fromkeys(self.cases, built), names=["span"]).reset_index()
        return by_span, HOURS_A_YEAR * yearly

    @cached_property
    def grid(self) -> Grid:
        return self.model.common.grid

    @cached_property
    def failing_links(self) -> DcOutages | None:
        return self.model.links if self._options.dc_outages else None

    @property
    def _unit_names(self) -> pd.Index:
        """The stack's first units are the links that can fail, and then the generators that can."""
        contingencies = self._options.contingencies
        plants = dict.fromkeys(() if contingencies is None else contingencies.plants)
        return pd.Index([*[None] * len(self.model.links.forward), *plants], dtype=object)

    def _places(self, case: int) -> tuple[int, Array, Array, Array]:
        model = self.model
        reading = model.readings[case]
        units = reading.generators.get_indexer(self._unit_names)
        failing = np.append(reading.failing_links.forward, units[units >= 0])
        slots = np.append(model.link_slots[case], np.flatnonzero(units >= 0))
        return int(model.common.period[case]), model.common.places[case], failing, slots

    @cached_property
    def _readable_hours(self) -> Hours | None:
        parts = []
        for case, reading, weight in zip(self.cases, self._readings, self.weights, strict=True):
            if reading.hours is None:
                return None
            parts.append(StackedCase(reading.hours.weighted(weight), *self._places(case)))
        return stacked_hours(parts, self.grid, self.model.links)

    @cached_property
    def differs_only_in_weather(self) -> bool:
        """Whether all cases are of one year, and have the same sites and stores at the same yearly costs."""
        first = self._readings[0]
        if len(self.model.plant_years) > 1 or self.model.cases.table.future.iloc[self.cases].nunique() > 1:
            return False
        if not all(own.hours is not None and own.sizes.equals(first.sizes) for own in self._readings):
            return False
        cases = [problem.case for problem in self.problems]
        for case, reading in zip(cases[1:], self._readings[1:], strict=True):
            ratio = reading.modelled_hours / first.modelled_hours
            ours, theirs = ([g for g in own.asset_groups if g.cap is None] for own in (cases[0], case))
            if len(ours) != len(theirs) or not cases[0].hours.sizes.is_like(case.hours.sizes, ratio):
                return False
            if not all(group.is_like(other, ratio) for group, other in zip(ours, theirs, strict=True)):
                return False
        return True

    @cached_property
    def asset_groups(self) -> list[AssetGroup]:
        """Those of cases that differ only in weather."""
        cases = [problem.case for problem in self.problems]
        return stacked_groups(
            [case.asset_groups for case in cases], [case.states for case in cases], self.weights
        )

    @cached_property
    def _stacked_system(self) -> System:
        parts = [
            WeightedSystem(problem.case.system, weight, *self._places(case))
            for case, problem, weight in zip(self.cases, self.problems, self.weights, strict=True)
        ]
        system = stacked_system(parts, self.grid, len(self._unit_names))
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
