"""A study's plan beside the best plan for each future alone."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._candidates.rules import Rules
from ..._common.arrays import Array
from ..._common.messages import InputError
from ..._grid.candidates import Circuits
from ..._methods.regret import Regrets, RegretSearch, constant_probabilities, future_probabilities
from ..._network.study.model import StudyModel
from ..._solvers.runner import Runner
from ..subject import Figures
from .timed_plan import TimedPlan

THIS_PLAN = "this plan"


def _regret_table(futures: list[str], costs: Array, found: Regrets) -> dict[str, pd.DataFrame | pd.Series]:
    """The `costs` of this plan, by future, may be the best known. An unmade plan gives no regret."""
    own_costs = np.where(found.was_searched[:, None], found.own_costs, np.nan)
    best = np.where(found.was_searched, np.fmin(np.diag(own_costs), costs), np.nan)
    plans = pd.Index([THIS_PLAN, *(f"the plan for {future}" for future in futures)], name="plan")
    table = pd.DataFrame(np.vstack([costs, own_costs]) - best, plans, pd.Index(futures, name="future"))
    error = np.where(found.was_searched, (best - found.own_bounds).clip(min=0), np.inf)
    return {"regrets": table, "error": pd.Series(error, futures)}


def find_regrets(
    plan: TimedPlan, time_limit: float | None
) -> tuple[dict[str, pd.DataFrame | pd.Series], list[tuple[float, Circuits]]]:
    """Plan for each future alone, on the same candidates. Also returns those plans, with expected costs."""
    costs = plan.costs_by_future()
    model = plan.read_model(time_limit=time_limit, max_unserved=None)
    found = RegretSearch(model, Runner.of(model.options), seeks_compromise=False).find()
    own_plans = []
    if (probabilities := constant_probabilities(model.cases.unsplit)) is not None:
        expected = np.nan_to_num(found.own_costs @ probabilities, nan=np.inf)
        own_plans = list(zip(expected.tolist(), found.own_plans, strict=True))
    return _regret_table(plan.cases.futures, costs, found), own_plans


def plan_of_least_regret(
    model: StudyModel, runner: Runner, rules: Rules | None, notices: list[str]
) -> TimedPlan:
    if model.has_plants:
        raise InputError(
            "criterion='regret' cannot size extendable assets for all futures at once. Fix their sizes, "
            "or plan for the expected cost and call plan.regrets()."
        )
    found = RegretSearch(model, runner, seeks_compromise=True).find()
    probabilities = future_probabilities(model.cases.unsplit)
    cost = float(probabilities @ found.costs)
    figures = Figures(
        total_cost=cost,
        investment=float(
            sum(model.costs(model.cases.probability)[list(found.built)] * list(found.built.values()))
        ),
        dispatch_gap=float(probabilities @ found.dispatch_gaps),
        status=found.status,
        method="The search runs for each future alone, and for all with weights that follow regret.",
        history=found.history,
        notices=notices,
        lower_bound=min(found.expected_bound, cost),
        bound_scope="table",
        regret_bound=found.bound,
    )
    plan = TimedPlan.of_model(model, found.built, figures, rules, criterion="regret")
    plan.known["regrets"] = _regret_table(model.cases.futures, found.costs, found)
    return plan
