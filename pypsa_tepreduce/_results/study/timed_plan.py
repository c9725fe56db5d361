"""Circuits with their years, on the cases of a study. It answers questions by asking each case in turn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pypsa

from ..._candidates.capital import charge_rates, with_voltage_and_capital
from ..._candidates.table import labels, yearly_costs
from ..._common.arrays import Array
from ..._common.options import Options
from ..._methods.each_case import for_each_case
from ..._network.problem import BranchName
from ..._network.study.cases import Cases
from ..._network.study.model import without_timing
from ..._network.vintages import annual_costs
from ..._solvers.executors import ExecutorHint
from ..appraisal import Appraisal
from .case_questions import CaseCost, CasePlan, ask_case, cost_of, cost_without_a_plan

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class TimedPlan:
    cases: Cases
    grid: pypsa.Network  # for names and maps
    circuits: pd.DataFrame
    options: Options  # without an executor
    spared: list[list[BranchName]] | None  # by case: the outages that planning has left out
    executor_hint: ExecutorHint = field(default_factory=ExecutorHint)
    known: dict[str, Any] = field(default_factory=dict)  # all results so far; a saved plan holds them

    def remembered(self, key: str, work_out: Callable[[], Answer]) -> Answer:
        if key not in self.known:
            self.known[key] = work_out()
        return self.known[key]

    @property
    def live_options(self) -> Options:
        """With the executor, if that is still open."""
        return replace(self.options, executor=self.executor_hint.executor())

    @property
    def build_years(self) -> Array:
        return self.circuits.build_year.to_numpy(dtype=int)

    @property
    def is_meant_for(self) -> Array:
        """Case × row: whether the case's future builds the row at all."""
        future = labels(self.circuits, "future").to_numpy()
        return (future == "") | (future == self.cases.table.future.to_numpy()[:, None])

    @property
    def annual_costs(self) -> Array:
        """By row, for all its circuits."""
        each = annual_costs(self.circuits, np.arange(len(self.circuits)), self.build_years)
        return each * self.circuits.circuits.to_numpy()

    @property
    def described_circuits(self) -> pd.DataFrame:
        """With the voltage, and the overnight cost in the year of construction."""
        rows = with_voltage_and_capital(self.circuits, self.grid)
        if not yearly_costs(rows):
            return rows
        rates = charge_rates(self.circuits)
        return rows.assign(charge_rate=rates, overnight_cost=self.annual_costs / rows.circuits / rates)

    def _case_plan(self, case: int) -> CasePlan:
        in_service = self.is_meant_for[case] & (self.build_years <= self.cases.table.year.iloc[case])
        rows = without_timing(self.circuits).reset_index(drop=True)[in_service]
        options = replace(self.options, progress=False, time_limit=None, checkpoint=None)
        return CasePlan(rows, options, None if self.spared is None else self.spared[case])

    def ask(self, phase: str, question: Callable[[Appraisal], Answer]) -> list[Answer]:
        arguments = {case: (self._case_plan(case), question) for case in range(len(self.cases))}
        return for_each_case(self.cases, self.live_options, phase, ask_case, arguments)

    def cost_cases(self) -> list[CaseCost]:
        costs = self.ask("costing the plan", cost_of)
        self.known["operating costs"] = np.array([cost.operating_cost for cost in costs])
        self.known["hours"] = np.array([cost.hours for cost in costs])
        return costs

    @property
    def operating_costs(self) -> Array:
        if "operating costs" not in self.known:
            self.cost_cases()
        return self.known["operating costs"]

    def baseline_costs(self) -> Array:
        if self.circuits.empty:
            return self.operating_costs
        arguments = {case: (self._case_plan(case),) for case in range(len(self.cases))}
        phase = "costing the grid as it is"
        return np.array(for_each_case(self.cases, self.live_options, phase, cost_without_a_plan, arguments))

    @property
    def payments(self) -> Array:
        """Case × row: the present value of what the row costs in the years for which that case stands."""
        factors = [self.cases.payments(year, self.known["hours"]) for year in self.build_years]
        return (
            np.reshape(factors, (len(self.circuits), len(self.cases))).T
            * self.is_meant_for
            * self.annual_costs
        )

    def investment(self, shares: Array) -> float:
        """Its present value, given each case's share within its year."""
        return float(shares @ self.payments.sum(axis=1))

    def present_cost(self, shares: Array) -> float:
        operation = float(self.cases.weights(shares) @ self.operating_costs)
        return operation + self.investment(shares)
