"""Compares the welfare of zones between two solved variants of a plan."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import pandas as pd

from .._common.frames import static
from .._common.messages import InputError, SolveError, log
from .._common.options import refuse_unknown
from .._grid.candidates import Circuits
from .._network.pypsa_model import quiet
from .._network.writing.matrix_solution import nodes_of
from .appraisal import SURE, Appraisal
from .solved import solved_network
from .subject import Subject
from .welfare import scarce_buses, scarcity_notice, surplus_by_zone

_OPERATING_COST = "operating_cost"
_SCARCE = "is_scarce"


def _reference(subject: Subject, project: str | None) -> Circuits:
    """The plan that the change is from."""
    if project is None:
        return {}
    if not subject.built:
        raise InputError("This plan builds nothing, so it has no project. Leave project= out.")
    refuse_unknown([project], (own.name for own in subject.projects), "project")
    taken_out = {row for own in subject.projects if own.name == project for row in own.circuits}
    return {row: count for row, count in subject.built.items() if row not in taken_out}


def _accounts(appraisal: Appraisal, built: Circuits) -> pd.DataFrame | None:
    """A variant's accounts by bus: surpluses, whether it sheds load, and an equal share of the cost."""
    problem = appraisal.problem
    plan = appraisal.costed(built)
    if not plan.feasible:
        return None
    n = solved_network(replace(appraisal.outcome, plan=appraisal.solved(plan)))
    buses = static(problem.network, "Bus").index
    with quiet():
        surplus = surplus_by_zone(n, buses.to_series(), nodes_of(problem, n) % len(buses))
        is_scarce = surplus.index.isin(scarce_buses(n))
    cost = (plan.cost - problem.candidates.investment(built)) / len(surplus)
    return surplus.assign(**{_SCARCE: 1.0 * is_scarce, _OPERATING_COST: cost})


def welfare_change(subject: Subject, zones: pd.Series, project: str | None) -> pd.DataFrame:
    weighted = partial(subject.weighted, "finding who gains", _accounts)
    before, after = (
        subject.remembered(("welfare", frozenset(built.items())), partial(weighted, built))
        for built in (_reference(subject, project), subject.built)
    )
    if before is None or after is None:
        raise SolveError(
            f"The grid cannot run without {project or 'the plan'}, so there is no change to split."
        )
    scarce = after.index[after[_SCARCE] + before[_SCARCE] > 0].sort_values()
    if len(scarce):
        log.warning(scarcity_notice(scarce))
    change = (after - before).drop(columns=_SCARCE)
    benefit = -change.pop(_OPERATING_COST).sum()
    change = change.groupby(zones.reindex(change.index).to_numpy(), sort=False, dropna=False).sum()
    rest = benefit - change.to_numpy().sum()
    if abs(rest) > SURE / 10 * abs(benefit) + 1e-6 * abs(subject.figures.total_cost):
        log.warning(
            "%.6g of the benefit of %.6g belongs to no asset, so the table lacks it. An extra_functionality, "
            "a risk preference, piecewise costs or a plant's price of an earlier year can cause that.",
            *(rest, benefit),
        )
    return change.rename_axis(index="zone", columns=None)
