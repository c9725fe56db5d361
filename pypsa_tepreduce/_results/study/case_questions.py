"""Builds a plan in one case of a study, and asks it. Each answer is plain data, so a worker can give it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from ..._candidates.table import MEASURES, labels
from ..._common.arrays import Array
from ..._common.frames import hours_by_period
from ..._common.messages import Infeasible, InputError
from ..._common.options import Options
from ..._formulations.outages import requested_names
from ..._grid.candidates import Circuits
from ..._methods.costing import cost_plan
from ..._network.checks.user_constraints import refuse_constraints_on_sample
from ..._network.limits import expansion_limits
from ..._network.problem import BranchName, Problem, new_problem
from ..._network.reading.system import passive_branches
from ..._network.study.plants import extendable_assets, fix_sizes
from ..._network.study.reading import prepared_case
from ..._network.study.sources import Source
from ..._network.yearly import HOURS_A_YEAR
from ..._solvers.runner import Runner
from ..appraisal import Appraisal


class SharedSizes(Exception):
    """A case has extendable assets, so it cannot be costed by itself."""


class CasePlan(NamedTuple):
    rows: pd.DataFrame  # those that serve in the case at some time
    places: Array  # their numbers in the study's plan
    options: Options
    spared: list[BranchName] | None  # the outages that planning has left out, if there was any planning


class Request(NamedTuple):
    """What serves in some years of a case."""

    built: Circuits
    sizes: pd.Series | None = None  # of its extendable assets


class CaseCosts(NamedTuple):
    figures: (
        Array  # request × (operating cost, how far below and above it the truth can be, MWh shed); a year
    )
    outages: list[BranchName]  # those that were secured or found to split the grid


class _BuiltCase:
    def __init__(self, source: Source, buses: pd.Index, plan: CasePlan, sizes: pd.Series | None) -> None:
        n = prepared_case(source, buses, plan.options)
        if sizes is not None:
            fix_sizes(n, sizes)
        elif len(extendable_assets(n)):
            raise SharedSizes
        lines = n.lines.index[n.lines.active]
        is_there = (~plan.rows.kind.isin(MEASURES) | labels(plan.rows, "line").isin(lines)).to_numpy()
        self.problem: Problem = new_problem(n, plan.rows[is_there], _secured(n, plan), None, plan.spared)
        self.a_year = HOURS_A_YEAR / float(hours_by_period(n).sum())
        self._candidate = {place: own for own, place in enumerate(plan.places[is_there].tolist())}
        refuse_constraints_on_sample(self.problem)

    def own(self, built: Circuits) -> Circuits:
        return {self._candidate[place]: count for place, count in built.items() if place in self._candidate}

    def require_room(self, built: Circuits) -> None:
        if not self.problem.candidates.keeps_limits(self.own(built)):
            limits = ", ".join(map(repr, expansion_limits(self.problem.network).index))
            raise InputError(
                f"these circuits exceed one of its limits {limits}. Raise its constant, or remove it."
            )

    def appraisal(self, built: Circuits) -> Appraisal:
        self.require_room(built)
        outcome = cost_plan(self.problem, Runner.of(self.problem.options), self.own(built), is_quiet=True)
        return Appraisal(outcome, None, None, [])


def _secured(n: pypsa.Network, plan: CasePlan) -> Options:
    """The options with the outages that this case has."""
    options = plan.options
    names = requested_names(options.branch_outages)
    if not options.with_outages or (names is None and plan.spared is None):
        return options
    wanted = [name for name in passive_branches(n).index if names is None or name in names]
    return replace(options, branch_outages=[name for name in wanted if name not in (plan.spared or ())])


def ask_case(
    source: Source,
    buses: pd.Index,
    plan: CasePlan,
    requests: Sequence[Request],
    question: Callable[[Appraisal], Any],
) -> tuple[float, list[Any]]:
    """The factor from its hours to a year, and an answer for each request: None where it cannot run."""
    answers = []
    case = None
    for built, sizes in requests:
        if case is None or sizes is not None:
            case = _BuiltCase(source, buses, plan, sizes)
        try:
            answers.append(question(case.appraisal(built)))
        except Infeasible:
            answers.append(None)
    assert case is not None
    return case.a_year, answers


def cost_case(
    source: Source, buses: pd.Index, plan: CasePlan, plans: Sequence[Circuits], required: int
) -> CaseCosts:
    """The first `required` plans must be able to run. Others cost infinity if they cannot."""
    case = _BuiltCase(source, buses, plan, None)
    first = case.appraisal(plans[0])
    variants = first.variants([(case.own(built), first.plan) for built in plans], with_totals=False)
    for built, variant in zip(plans[:required], variants, strict=False):
        if np.isinf(variant.operating_cost):
            case.appraisal(built)  # it raises the reason
    figures = [(own.operating_cost, own.below, own.above, own.unserved) for own in variants]
    outages = [*(case.problem.outage_names or ()), *case.problem.splitting_outages]
    return CaseCosts(case.a_year * np.array(figures), outages)
