"""Compares the welfare of zones between two solved variants of a plan."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from .._common.messages import InputError, SolveError, log
from .._common.options import refuse_unknown
from .._grid.candidates import changed
from .._network.pypsa_model import quiet
from .._network.writing.matrix_solution import nodes_of
from .._operation.engine import Evaluation
from .appraisal import SURE, Appraisal
from .projects import projects_of
from .solved import solved_network
from .welfare import scarce_buses, scarcity_notice, surplus_by_zone


def _reference(appraisal: Appraisal, project: str | None) -> Evaluation:
    if project is None:
        return appraisal.baseline
    projects = {own.name: own for own in projects_of(appraisal.problem, appraisal.plan.built)}
    if not projects:
        raise InputError("This plan builds nothing, so it has no project. Leave project= out.")
    refuse_unknown([project], projects, "project")
    fewer = changed(appraisal.plan.built, {own: -count for own, count in projects[project].circuits.items()})
    return appraisal.engine.variant(fewer, appraisal.plan)


def welfare_change(appraisal: Appraisal, zones: pd.Series, project: str | None) -> pd.DataFrame:
    problem, plan, reference = appraisal.problem, appraisal.plan, _reference(appraisal, project)
    if not reference.feasible:
        raise SolveError(
            f"The grid cannot run without {project or 'the plan'}, so there is no change to split."
        )
    tables, scarce = [], pd.Index([])
    for case in (plan, reference):
        n = solved_network(replace(appraisal.outcome, plan=case))
        with quiet():
            tables.append(surplus_by_zone(n, zones, nodes_of(problem, n) % len(zones)))
            scarce = scarce.union(scarce_buses(n))
    if len(scarce):
        log.warning(scarcity_notice(scarce))
    change, investment = tables[0] - tables[1], problem.candidates.investment
    benefit = reference.cost - investment(reference.built) - plan.cost + investment(plan.built)
    if abs(rest := benefit - change.to_numpy().sum()) > SURE / 10 * abs(benefit) + 1e-6 * abs(plan.cost):
        log.warning(
            "%.6g of the benefit of %.6g belongs to no asset, so the table lacks it. An extra_functionality, "
            "a risk preference or piecewise costs can cause that.",
            *(rest, benefit),
        )
    return change.rename_axis(index="zone", columns=None)
