"""What is built at each site, and what it saves to plan plants and lines together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from .._common.frames import static
from .._common.messages import InputError
from .._methods.replanning import replan
from .._network.problem import with_other_inputs
from .._network.pypsa_model import copy_network, quiet
from .._network.study.plants import ASSET, SIZES, extendable_assets, size_table
from .._operation.engine import Evaluation
from .appraisal import Appraisal
from .solved import optimal_sizes
from .study.timed_plan import TimedPlan
from .subject import Subject


def _solved_sizes(appraisal: Appraisal, plan: Evaluation) -> pd.DataFrame:
    n = appraisal.problem.network
    if extendable_assets(n).empty:
        return size_table(n)
    return size_table(n, optimal_sizes(replace(appraisal.outcome, plan=appraisal.solved(plan))))


def _own_sizes(subject: Subject) -> pd.DataFrame:
    if "network" in subject.known:
        return size_table(subject.known["network"])
    return _solved_sizes(subject.search, subject.search.plan)


def sizes_of(subject: Subject) -> pd.DataFrame:
    """The table of `Plan.sizes`."""
    if not isinstance(subject, TimedPlan):
        return _with_sites(subject.remembered("sizes", lambda: _own_sizes(subject)), subject.grid)
    keys = [*ASSET, "year", "future"]
    by_case = subject.sizes_under(subject.built)
    if by_case is None:
        return pd.DataFrame(columns=[*keys, "size", "added", "carrier", "bus"])
    return _with_sites(by_case.groupby(keys, as_index=False)[["size", "added"]].max(), subject.grid)


def _with_sites(sizes: pd.DataFrame, n: pypsa.Network) -> pd.DataFrame:
    """Add each asset's `carrier` and `bus`. A branch stands at its `bus1`."""
    tables = {
        component: static(n, component).rename(columns={"bus1": "bus"}).reindex(columns=["carrier", "bus"])
        for component in ("Generator", *sizes.component.unique())
    }
    return sizes.join(pd.concat(tables, names=ASSET), on=ASSET)


def _with_given_sizes(n: pypsa.Network, sizes: pd.DataFrame) -> pypsa.Network:
    with quiet():
        n = copy_network(n)
    for component, own in sizes.groupby("component"):
        size = SIZES[str(component)]
        table = n.components[component].static
        places = table.index.get_level_values("name")
        is_sized = places.isin(own["name"])
        table.loc[is_sized, size] = own.set_index("name")["size"][places[is_sized]].to_numpy()
        table.loc[is_sized, f"{size}_extendable"] = False
    return n


def joint_saving(appraisal: Appraisal, time_limit: float | None) -> pd.Series:
    """The saving against the best plants for today's grid, with the best lines for those."""
    outcome = appraisal.outcome
    problem = outcome.problem
    if extendable_assets(problem.network).empty:
        raise InputError("Nothing in this network is extendable, so plants cannot adapt to the lines.")
    if not appraisal.baseline.feasible:
        raise InputError("Today's grid cannot run, so it has no best plants to compare with.")
    today = appraisal.solved(appraisal.baseline)
    sizes = _solved_sizes(appraisal, today)
    options = replace(problem.options, time_limit=time_limit, checkpoint=None)
    given = with_other_inputs(problem, _with_given_sizes(problem.network, sizes), problem.table, options)
    lines = replan(outcome, given, start={})
    plants = today.cost - Appraisal(lines, None, None, []).baseline_cost
    first = plants + lines.cost
    least = plants - today.gap + (-np.inf if lines.bound is None else lines.bound)
    return pd.Series(
        {
            "together": outcome.cost,
            "plants_first": first,
            "saving": first - outcome.cost,
            "least_saving": least - outcome.cost,
        }
    )
