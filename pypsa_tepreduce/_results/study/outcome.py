"""What planning or costing a study has found, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ..._common.messages import log
from ..._common.options import Options
from ..._grid.candidates import Circuits, as_arrays
from ..._methods.regret import Regrets, RegretSearch
from ..._methods.study_planning import read_study
from ..._network.pypsa_model import copy_network, quiet
from ..._network.study.cases import Cases
from ..._network.study.model import StudyModel
from ..._network.vintages import Budget
from ..._solvers.executors import ExecutorHint
from ..._solvers.runner import Runner
from .case_questions import shortfall_of
from .timed_plan import TimedPlan

THIS_PLAN = "this plan"


@dataclass(frozen=True)
class StudyFigures:
    """Money is in expected present values. The names and types of these are a part of the saved format."""

    total_cost: float
    dispatch_gap: float
    status: str
    method: str
    lower_bound: float | None = None
    history: list[dict[str, Any]] = field(default_factory=list)
    criterion: str = "expected"
    adapt_from: int | None = None
    candidates: pd.DataFrame | None = None
    budget: Budget = None
    regret_bound: float | None = None
    meets_standard: bool | None = None
    notices: list[str] = field(default_factory=list)


def timed_plan(
    cases: Cases, reference: pypsa.Network, circuits: pd.DataFrame, options: Options, spared: list | None
) -> TimedPlan:
    with quiet():
        grid = copy_network(reference)
        grid.set_snapshots(grid.snapshots[:1])
    return TimedPlan(
        cases, grid, circuits, replace(options, executor=None), spared, ExecutorHint(options.executor)
    )


def plan_of_model(model: StudyModel, built: Circuits, adapts: bool, options: Options) -> TimedPlan:
    chosen, counts = as_arrays(built)
    vintages = model.vintages.iloc[chosen]
    rows = model.table.iloc[vintages.row].assign(
        circuits=counts.astype(int), build_year=vintages.build_year.to_numpy()
    )
    rows = rows.drop(columns="future", errors="ignore")
    if adapts:
        rows["future"] = np.array([*model.cases.futures, ""], dtype=object)[vintages.future]
    spared = [model.spared_branches(case) for case in range(len(model.cases))]
    plan = timed_plan(
        model.cases, model.reference, rows.sort_values("build_year", kind="stable"), options, spared
    )
    plan.known["hours"] = model.modelled_hours
    return plan


def note_missed_standard(plan: TimedPlan) -> None:
    texts = plan.ask("finding the lost load", shortfall_of)
    missed = [f"{plan.cases.name_of(case)} sheds load {text}" for case, text in enumerate(texts) if text]
    log.warning(
        "No plan was found that meets max_unserved=%g. This is the closest. In %d cases it does not: %s.",
        *(plan.options.max_unserved, len(missed), "; ".join(missed[:3])),
    )


def regret_table(
    futures: list[str], costs: np.ndarray, found: Regrets
) -> dict[str, pd.DataFrame | pd.Series]:
    """The `costs` of this plan, by future, may be the best that are known."""
    best = np.fmin(np.diag(found.own_costs), costs)
    plans = pd.Index([THIS_PLAN, *(f"the plan for {future}" for future in futures)], name="plan")
    table = pd.DataFrame(np.vstack([costs, found.own_costs]) - best, plans, pd.Index(futures, name="future"))
    return {"regrets": table, "error": pd.Series((best - found.own_bounds).clip(min=0), futures)}


def find_regrets(plan: TimedPlan, figures: StudyFigures, time_limit: float | None) -> dict[str, Any]:
    """Plan for each future alone, on the same candidates."""
    cases = plan.cases
    costs = np.array([plan.present_cost(cases.shares_in(future)) for future in cases.futures])
    options = replace(plan.live_options, time_limit=time_limit, checkpoint=None, max_unserved=None)
    runner = Runner.of(options)
    table = figures.candidates
    model = read_study(cases, options, lambda *_: table, None, figures.budget)
    return regret_table(cases.futures, costs, RegretSearch(model, runner, seeks_compromise=False).find())
