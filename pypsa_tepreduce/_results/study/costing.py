"""Costs dated circuits in each span of a study: case by case, or all together where they share plants."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ... import _strategy
from ..._candidates.table import column
from ..._common.arrays import Array
from ..._common.options import Options
from ..._grid.candidates import Circuits
from ..._methods.costing import cost_plan
from ..._methods.each_case import for_each_case
from ..._methods.outcome import PlanOutcome
from ..._methods.study_planning import read_study
from ..._network.problem import BranchName
from ..._network.study.cases import Cases
from ..._network.study.model import service_years, without_timing
from ..._network.study.stack import CaseStack, study_problem
from ..._network.vintages import annual_costs, dated_vintages
from ..._operation.engine import Evaluation
from ..._operation.matrix_engine import MatrixEngine
from ..._operation.scheduled.sizing_engine import SizingEngine
from ..._solvers.executors import ExecutorHint
from ..._solvers.runner import Runner
from .case_questions import CasePlan, SharedSizes, cost_case


@dataclass(frozen=True)
class StudySetting:
    """The cases of a plan, and how they are costed."""

    cases: Cases
    options: Options  # without an executor
    adapt_from: int | None
    spared: list[list[BranchName]] | None  # by case: the outages that planning has left out
    executor_hint: ExecutorHint = field(default_factory=ExecutorHint)

    @property
    def live_options(self) -> Options:
        """The options with the executor, if that is still open."""
        return replace(self.options, executor=self.executor_hint.executor())

    def case_plan(self, case: int, rows: pd.DataFrame, places: Array) -> CasePlan:
        options = replace(self.options, progress=False, time_limit=None, checkpoint=None, max_investment=None)
        spared = None if self.spared is None else self.spared[case]
        return CasePlan(without_timing(rows).iloc[places], places, options, spared)


class SpanCosts(NamedTuple):
    """The arrays are plan × span, and for one year."""

    spans: Cases
    operating_cost: Array
    below: Array  # by how much the true cost can be lower
    above: Array
    unserved: Array
    sizes: list[pd.DataFrame | None]  # by plan: those of the extendable assets, by `case` and `year`
    outages: set[BranchName]  # those that were secured or found to split the grid


def in_service(spans: Cases, rows: pd.DataFrame) -> Array:
    """Span × dated row."""
    return spans.in_service(dated_vintages(rows, spans.futures).assign(lifetime=column(rows, "lifetime")))


def payments(spans: Cases, rows: pd.DataFrame) -> Array:
    """Span × dated row: what one circuit costs a year."""
    return in_service(spans, rows) * annual_costs(rows, np.arange(len(rows)), column(rows, "build_year"))


def serving(is_in_service: Array, built: Circuits) -> Circuits:
    return {row: count for row, count in built.items() if is_in_service[row]}


def _case_by_case(
    setting: StudySetting, rows: pd.DataFrame, plans: Sequence[Circuits], twins: Array
) -> SpanCosts:
    """A case is costed once for each grid that it sees."""
    cases = setting.cases
    spans = cases.split(service_years(rows))
    serves = in_service(spans, rows)
    grids: list[dict[frozenset, int]] = [{} for _ in range(len(cases))]
    grid = np.zeros((len(plans), len(spans)), dtype=int)
    for number, span in np.ndindex(grid.shape):
        key = frozenset(
            (int(twins[row]), count) for row, count in serving(serves[span], plans[number]).items()
        )
        known = grids[spans.origin[span]]
        grid[number, span] = known.setdefault(key, len(known))
    arguments = {}
    for case, known in enumerate(grids):
        is_own = spans.origin == case
        places = np.unique(twins[serves[is_own].any(axis=0)])
        required = grid[0, is_own].max() + 1
        arguments[case] = setting.case_plan(case, rows, places), list(map(dict, known)), required
    costs = for_each_case(cases, setting.live_options, "costing the plan", cost_case, arguments)
    figures = np.array([costs[case].figures[grid[:, span]] for span, case in enumerate(spans.origin)]).T
    outages = {name for own in costs for name in own.outages}
    return SpanCosts._make([spans, *figures, [None] * len(plans), outages])


def sizes_in(outcome: PlanOutcome, plan: Evaluation) -> tuple[pd.DataFrame, Array]:
    """The sizes of a study's extendable assets under a solved plan, and what each span costs a year."""
    stack = cast(CaseStack, outcome.problem.case)
    engine = outcome.new_engine()
    if isinstance(engine, SizingEngine):
        sizes, costs = stack.shared_plants(*engine.sizes_and_costs(plan))
    else:
        values = cast(MatrixEngine, engine).solved(plan).values
        sizes, costs = stack.plants.sizes(values), stack.plants.yearly_costs(values)
    spans = stack.model.cases.table.iloc[sizes.span]
    sizes = sizes.assign(**{name: spans[name].to_numpy() for name in ("case", "year", "future")})
    sizes = sizes[sizes.year.isin(stack.model.plant_years)].drop(columns="span")
    return sizes.reset_index(drop=True), costs


def _all_together(setting: StudySetting, rows: pd.DataFrame, plans: Sequence[Circuits]) -> SpanCosts:
    """The plants adapt to each plan."""
    options = replace(setting.live_options, time_limit=None, checkpoint=None, max_investment=None)
    model = read_study(setting.cases, options, lambda *_: rows, setting.adapt_from, is_dated=True)
    if setting.spared is not None:
        model.spare(setting.spared)
    spans = model.cases
    problem = study_problem(model, spans.probability)
    stack = cast(CaseStack, problem.case)
    first = cost_plan(problem, Runner.of(options), plans[0], is_quiet=True)
    engine = first.new_engine()
    at_once = _strategy.variants_at_once(problem, first.strategy)
    others = engine.runner.side_by_side(engine.cost, [(built, first.plan) for built in plans[1:]], at_once)
    cost, below, above, unserved = np.zeros((4, len(plans), len(spans)))
    sizes: list[pd.DataFrame | None] = [None] * len(plans)
    weights = spans.weights(spans.probability)
    for number, plan in enumerate([first.plan, *others]):
        cost[number] = unserved[number] = np.inf
        if plan.feasible:
            sizes[number], cost[number] = sizes_in(first, plan)
            below[number] = plan.gap / weights.sum()
            unserved[number, stack.cases] = stack.by_case(plan.unserved_by_state) / weights[stack.cases]
    outages = {*(problem.outage_names or ()), *problem.splitting_outages}
    return SpanCosts(spans, cost, below, above, unserved, sizes, outages)


def cost_spans(
    setting: StudySetting, rows: pd.DataFrame, plans: Sequence[Circuits], twins: Array | None = None
) -> SpanCosts:
    """Cost choices from these dated rows. The first must be able to run.

    `twins` gives each row the first that differs from it only in its year.
    """
    try:
        return _case_by_case(setting, rows, plans, np.arange(len(rows)) if twins is None else twins)
    except SharedSizes:
        return _all_together(setting, rows, plans)
