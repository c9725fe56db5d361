"""Checks a plan and today's grid under AC power flow, in the snapshots that matter most."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from ..._common.messages import InputError, listing
from ..._common.options import require_number
from ..._operation.engine import Evaluation
from ..._solvers.ac_flow import require_solver
from ..appraisal import Appraisal
from ..subject import Subject, with_cases
from .check import AcCheck
from .flows import AcFlows, Findings
from .settings import AcSettings, ReactiveData

Snapshots: TypeAlias = int | str | Iterable[Any]
USUAL_SNAPSHOTS = 24
_STRESS_POWER = 4  # on each loading, so that the nearly full branches count most


def _stressed_states(appraisal: Appraisal, count: int) -> Array:
    """The states with the highest and the lowest demand, where voltages suffer, and then the most loaded."""
    states = np.arange(appraisal.problem.case.states)
    stress = np.zeros(len(states))
    demand = np.zeros(len(states))
    data = ReactiveData(appraisal.problem.network, AcSettings())
    for part in appraisal.outcome.new_engine().operation(appraisal.solved(appraisal.plan), states):
        loading = np.abs(part.branches) / part.ratings.clip(min=1e-9)
        stress[part.states] = (loading.clip(max=1) ** _STRESS_POWER).sum(axis=1)
        demand[part.states] = data.demand(part.states).sum(axis=1)
    extremes = [demand.argmax(), demand.argmin()] * (count > 2)
    return np.sort(pd.unique(np.append(extremes, np.argsort(-stress, kind="stable")).astype(int))[:count])


def chosen_states(appraisal: Appraisal, snapshots: Snapshots) -> Array:
    count = appraisal.problem.case.states
    if isinstance(snapshots, Integral):
        require_number("snapshots", snapshots, 1, whole=True)
        wanted = int(snapshots)
        return np.arange(count) if wanted >= count else _stressed_states(appraisal, wanted)
    if isinstance(snapshots, str) and snapshots == "all":
        return np.arange(count)
    if isinstance(snapshots, str) or not isinstance(snapshots, Iterable) or not (labels := list(snapshots)):
        raise InputError(f"snapshots must be a number, 'all' or a list of labels, not {snapshots!r}.")
    known = appraisal.problem.network.snapshots
    places = known.get_indexer(labels)
    if (places < 0).any():
        unknown = (label for label, place in zip(labels, places, strict=True) if place < 0)
        raise InputError(f"The plan has no snapshot {listing(unknown)}. Use labels of n.snapshots.")
    return np.flatnonzero(np.isin(np.arange(count) % len(known), places))


def findings_of(appraisal: Appraisal, plan: Evaluation, states: Array, settings: AcSettings) -> Findings:
    operations = appraisal.outcome.new_engine().operation(appraisal.solved(plan), states)
    return AcFlows(appraisal.problem, plan.built, settings).findings(list(operations))


def _labelled(appraisal: Appraisal, rows: pd.DataFrame) -> pd.DataFrame:
    n = appraisal.problem.network
    scenario, snapshot = np.divmod(rows.state.to_numpy(dtype=int), len(n.snapshots))
    labels = {
        "snapshot": [str(label) if isinstance(label, tuple) else label for label in n.snapshots[snapshot]]
    }
    if n.has_scenarios:
        labels["scenario"] = list(n.scenarios[scenario])
    return rows.assign(**labels).drop(columns="state")


def _worst(rows: pd.DataFrame, key: str, badness: pd.Series) -> pd.DataFrame:
    """One row for each, the worst first."""
    counts = rows.groupby(key).state.nunique()
    worst = rows.loc[badness.astype(float).sort_values(ascending=False).index].drop_duplicates(key)
    return worst.assign(snapshots=worst[key].map(counts).astype(int))


def _tables(appraisal: Appraisal, found: Findings) -> list[pd.DataFrame]:
    overloads = _worst(found.overloads, "element", found.overloads.loading)
    overloads["intact_loading"] = overloads.element.map(
        found.overloads.groupby("element").intact_loading.max()
    )
    voltages = _worst(found.voltages, "bus", (found.voltages.voltage - 1).abs())
    summary = {
        "snapshots": len(found.losses),
        "flows": found.flows,
        "flows_not_converged": len(found.failures),
        "overloaded_branches": len(overloads),
        "worst_loading": float(overloads.loading.max()),
        "buses_out_of_band": len(voltages),
        "losses": found.losses.mean(),
    }
    tables = overloads.drop(columns=["element", "active_loading"]), voltages, found.failures
    return [pd.DataFrame([summary]), *(_labelled(appraisal, table) for table in tables)]


def _outages_text(appraisal: Appraisal) -> str:
    problem = appraisal.problem
    if not problem.options.is_secured:
        return "none, as the plan has no branch_outages"
    kinds = ["one circuit at a time"] * (problem.outages is not None)
    kinds += ["its contingencies"] * (problem.options.contingencies is not None)
    text = f"the plan's, {' and '.join(kinds)}, but for those that split the grid"
    return text + "; those of DC circuits are not checked" * problem.options.dc_outages


def _check_of(snapshots: Snapshots, settings: AcSettings, appraisal: Appraisal) -> AcCheck:
    assumptions = ReactiveData(appraisal.problem.network, settings).assumptions
    states = chosen_states(appraisal, snapshots)
    grids = {"with": _tables(appraisal, findings_of(appraisal, appraisal.plan, states, settings))}
    if not appraisal.plan.built:
        grids["without"] = grids["with"]
    elif appraisal.baseline.feasible:
        grids["without"] = _tables(appraisal, findings_of(appraisal, appraisal.baseline, states, settings))
    summary, overloads, voltages, failures = (
        pd.concat(dict(zip(grids, parts, strict=True)), names=["grid", None])
        .reset_index("grid")
        .reset_index(drop=True)
        for parts in zip(*grids.values(), strict=True)
    )
    scope = {
        "Snapshots": f"{len(states):,} of {appraisal.problem.case.states:,}, with each grid's own dispatch",
        "Outages": _outages_text(appraisal),
    }
    return AcCheck(summary, overloads, voltages, failures, scope | assumptions)


def checked(subject: Subject, snapshots: Snapshots, settings: AcSettings) -> AcCheck:
    """Check each case, and keep that as the plan's latest check."""
    require_solver()
    checks = subject.by_case("checking AC flows", partial(_check_of, snapshots, settings))
    summary, overloads, voltages, failures = (
        with_cases({case: getattr(check, table) for case, check in checks.items()})
        for table in ("summary", "overloads", "voltages", "not_converged")
    )
    texts = pd.DataFrame([check.assumptions for check in checks.values()])
    assumptions = {str(name): "; or ".join(own.dropna().unique()) for name, own in texts.items()}
    check = AcCheck(summary, overloads, voltages, failures, assumptions)
    subject.known |= {"ac check": check, "ac settings": (snapshots, settings)}
    return check
