"""Compares the welfare of zones between two solved variants of a plan."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from .._common.frames import static
from .._common.messages import InputError, SolveError, log
from .._common.options import refuse_unknown
from .._grid.candidates import Circuits, changed
from .._network.pypsa_model import quiet
from .._network.writing.matrix_solution import nodes_of
from .appraisal import SURE, Appraisal
from .projects import projects_of
from .solved import solved_network
from .welfare import scarce_buses, scarcity_notice, surplus_by_zone


def _reference(appraisal: Appraisal, project: str | None) -> Circuits:
    """The plan that the change is from."""
    if project is None:
        return {}
    projects = {own.name: own for own in projects_of(appraisal.problem, appraisal.plan.built)}
    if not projects:
        raise InputError("This plan builds nothing, so it has no project. Leave project= out.")
    refuse_unknown([project], projects, "project")
    return changed(appraisal.plan.built, {own: -count for own, count in projects[project].circuits.items()})


def _accounts(appraisal: Appraisal, built: Circuits) -> dict[str, Any] | None:
    """A variant's surplus by bus, its buses that shed load, and its operating cost. None if it cannot run."""
    problem = appraisal.problem
    if built == appraisal.plan.built:
        plan = appraisal.plan
    else:
        plan = appraisal.outcome.new_engine().cost(built, appraisal.plan) if built else appraisal.baseline
    if not plan.feasible:
        return None
    n = solved_network(replace(appraisal.outcome, plan=appraisal.solved(plan)))
    buses = static(problem.network, "Bus").index
    with quiet():
        return {
            "surplus": surplus_by_zone(n, buses.to_series(), nodes_of(problem, n) % len(buses)),
            "scarce": scarce_buses(n),
            "operating_cost": plan.cost - problem.candidates.investment(built),
        }


def welfare_change(appraisal: Appraisal, zones: pd.Series, project: str | None) -> pd.DataFrame:
    before, after = (
        appraisal.remembered(("welfare", frozenset(built.items())), partial(_accounts, appraisal, built))
        for built in (_reference(appraisal, project), appraisal.plan.built)
    )
    if before is None or after is None:
        raise SolveError(
            f"The grid cannot run without {project or 'the plan'}, so there is no change to split."
        )
    scarce = after["scarce"].union(before["scarce"])
    if len(scarce):
        log.warning(scarcity_notice(scarce))
    change = (after["surplus"] - before["surplus"]).groupby(zones.to_numpy(), sort=False).sum()
    benefit = before["operating_cost"] - after["operating_cost"]
    rest = benefit - change.to_numpy().sum()
    if abs(rest) > SURE / 10 * abs(benefit) + 1e-6 * abs(appraisal.plan.cost):
        log.warning(
            "%.6g of the benefit of %.6g belongs to no asset, so the table lacks it. An extra_functionality, "
            "a risk preference or piecewise costs can cause that.",
            *(rest, benefit),
        )
    return change.rename_axis(index="zone", columns=None)
