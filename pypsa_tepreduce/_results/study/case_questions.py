"""What can be asked of one case with a plan built. Each answer is plain data, so a worker can give it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from ..._candidates.table import MEASURES, labels
from ..._common.arrays import Array
from ..._common.frames import hours_by_period
from ..._common.messages import Infeasible, InputError
from ..._common.options import Options
from ..._formulations.outages import requested_names
from ..._grid.candidates import Circuits
from ..._methods.costing import cost_plan
from ..._methods.standard import Standard
from ..._network.checks.user_constraints import refuse_constraints_on_sample
from ..._network.limits import expansion_limits
from ..._network.problem import BranchName, Problem, new_problem
from ..._network.reading.system import passive_branches
from ..._network.study.reading import prepared_case
from ..._network.study.sources import Source
from ..._solvers.runner import Runner
from ..appraisal import Appraisal
from ..binding import shortfall_text
from ..projects import misses_standard

Answer = TypeVar("Answer")
INDICATORS = ["operating_cost", "unserved_energy", "co2_emissions", "curtailment"]


class CasePlan(NamedTuple):
    rows: pd.DataFrame  # those in service, labelled by their place in the study's plan
    options: Options
    spared: list[BranchName] | None  # the outages that planning has left out, if there was any planning


def _problem(source: Source, buses: pd.Index, plan: CasePlan) -> Problem:
    n = prepared_case(source, buses, plan.options)
    is_there = ~plan.rows.kind.isin(MEASURES) | labels(plan.rows, "line").isin(n.lines.index[n.lines.active])
    options = plan.options
    names = requested_names(options.branch_outages)
    branches = passive_branches(n).index
    if options.with_outages and (names is not None or plan.spared is not None):
        wanted = [name for name in branches if names is None or name in names]
        options = replace(
            options, branch_outages=[name for name in wanted if name not in (plan.spared or ())]
        )
    return new_problem(n, plan.rows[is_there], options, known_splits=plan.spared)


def ask_case(
    source: Source, buses: pd.Index, plan: CasePlan, question: Callable[[Appraisal], Answer]
) -> Answer:
    problem = _problem(source, buses, plan)
    built: Circuits = dict(enumerate(problem.table.circuits.astype(int).tolist()))
    refuse_constraints_on_sample(problem)
    if not problem.candidates.keeps_limits(built):
        limits = ", ".join(map(repr, expansion_limits(problem.network).index))
        raise InputError(
            f"these circuits exceed one of its limits {limits}. Raise its constant, or remove it."
        )
    return question(Appraisal(cost_plan(problem, Runner.of(plan.options), built), None, None, []))


class CaseCost(NamedTuple):
    operating_cost: float
    gap: float
    hours: float
    outages: list[BranchName]  # those that were secured or found to split the grid


def cost_of(appraisal: Appraisal) -> CaseCost:
    problem = appraisal.problem
    return CaseCost(
        operating_cost=appraisal.plan.cost - appraisal.investment,
        gap=appraisal.outcome.dispatch_gap,
        hours=float(hours_by_period(problem.network).sum()),
        outages=[*(problem.outage_names or ()), *problem.splitting_outages],
    )


def cost_without_a_plan(source: Source, buses: pd.Index, plan: CasePlan) -> float:
    """Infinite if the case cannot run."""
    try:
        return ask_case(source, buses, plan._replace(rows=plan.rows[:0]), cost_of).operating_cost
    except Infeasible:
        return np.inf


def shortfall_of(appraisal: Appraisal) -> str:
    """Empty if the case meets the standard."""
    return "" if Standard.of(appraisal.problem).is_met_by(appraisal.plan) else shortfall_text(appraisal)


def indicators_of(appraisal: Appraisal) -> pd.Series:
    table = appraisal.indicators().loc[INDICATORS]
    return pd.concat([table["with"], table["without"].add_suffix("_without")])


def benefits_of(projects: list[list[int]], appraisal: Appraisal) -> Array:
    """For taking out each project: the operating cost that adds, its error, and if it misses the standard."""
    plan = appraisal.plan
    labels_of_rows = appraisal.problem.table.index
    rests = [
        {own: count for own, count in plan.built.items() if labels_of_rows[own] not in rows}
        for rows in projects
    ]
    whole, *others = appraisal.variants([(built, plan) for built in (plan.built, *rests)], with_totals=False)
    found = np.zeros((3, len(projects)))
    if appraisal.problem.options.max_unserved is not None:
        found[2] = misses_standard(appraisal, others)
    for place, (rest, other) in enumerate(zip(rests, others, strict=True)):
        if rest != plan.built:
            error = np.nan_to_num(appraisal.coster.error(other, whole), posinf=np.inf)
            found[:2, place] = other.operating_cost - whole.operating_cost, error
    return found
