"""The verdict on each project of a list: whether it pays, from when, and what would serve better."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._candidates.capital import with_voltage_and_capital
from .._candidates.geography import distance, locate
from .._candidates.table import column, labels
from .._common.arrays import Array
from .._grid.candidates import Circuits, changed, difference
from .appraisal import SURE
from .own_prices import benefit_to_cost
from .plan import Plan

_COLUMNS = """name status v_nom overnight_cost verdict from_year investment benefit benefit_error
benefit_to_cost better"""
_NEAR_KM = 50.0  # or half a project's length, if that is more
_MOST_NAMED = 3


def _valued(listed: pd.DataFrame, chosen: Plan, seconds: float) -> pd.DataFrame:
    """Each is taken out of the plan or put on top of it, if that many costings fit into these seconds."""
    appraisal = chosen._subject.search
    candidates = appraisal.problem.candidates
    plan = appraisal.plan
    possible_first = np.argsort(candidates.most == 0, kind="stable")
    first = possible_first[
        np.unique(candidates.row[possible_first], return_index=True)[1]
    ]  # its earliest vintage
    names = listed["name"].to_numpy()
    parts: dict[str, Circuits] = {}
    for name in pd.unique(names):
        built = {own: count for own, count in plan.built.items() if names[candidates.row[own]] == name}
        rows = np.flatnonzero(names == name)
        parts[name] = built or dict(
            zip(first[rows].tolist(), listed.circuits.iloc[rows].tolist(), strict=True)
        )
    ratio = benefit_to_cost(appraisal)
    lines = [
        [own for own in part if not candidates.is_converter[own]] or list(part) for part in parts.values()
    ]
    table = pd.DataFrame({"investment": map(candidates.investment, parts.values())}, list(parts))
    table["benefit_to_cost"] = [ratio[own].max() for own in lines]
    if len(parts) * appraisal.coster.seconds_each > seconds:
        return table
    is_built = np.array([part.keys() <= plan.built.keys() for part in parts.values()])
    others = [
        difference(plan.built, part) if has else changed(plan.built, part)
        for part, has in zip(parts.values(), is_built, strict=True)
    ]
    whole, *variants = appraisal.variants(
        [(built, plan) for built in (plan.built, *others)], with_totals=False
    )
    changes = np.array([variant.operating_cost - whole.operating_cost for variant in variants])
    table["benefit"] = np.where(is_built, changes, np.where(np.isfinite(changes), -changes, np.nan))
    errors = np.nan_to_num([appraisal.coster.error(variant, whole) for variant in variants])
    return table.assign(benefit_error=errors) if (errors > SURE * table.investment).any() else table


def _routes(rows: pd.DataFrame, n: pypsa.Network) -> Array:
    """Row × end × (longitude, latitude)."""
    return np.stack(
        [locate(n, pd.Index(rows[end].astype(str))).to_numpy() for end in ("bus0", "bus1")], axis=1
    )


def _km_apart(route: Array, others: Array) -> Array:
    """The larger of the two distances between their ends, whichever way round these are less."""

    def apart(end: int, other_end: int) -> Array:
        return distance(np.tile(route[end], (len(others), 1)), others[:, other_end])

    return np.minimum(np.maximum(apart(0, 0), apart(1, 1)), np.maximum(apart(0, 1), apart(1, 0)))


def better_projects(listed: pd.DataFrame, widest: Plan, n: pypsa.Network) -> pd.Series:
    """The derived projects near the route of each one that the plan from all candidates does without."""
    derived = [project for project in widest._subject.projects if project.name not in set(listed["name"])]
    unbuilt = listed[~listed["name"].isin(labels(widest.circuits, "name"))].drop_duplicates("name")
    if not derived or unbuilt.empty:
        return pd.Series(dtype=object)
    names = np.array([project.name for project in derived for _ in range(len(project.lines))])
    others = _routes(pd.concat([project.lines for project in derived]), n)
    found = {}
    for name, route in zip(unbuilt["name"], _routes(unbuilt, n), strict=True):
        km = _km_apart(route, others)
        reach = max(_NEAR_KM, float(distance(*route[:, None])[0]) / 2)
        found[name] = "; ".join(pd.unique(names[np.argsort(km)][np.sort(km) <= reach])[:_MOST_NAMED])
    return pd.Series(found, dtype=object)


def verdicts_on(listed: pd.DataFrame, chosen: Plan, seconds: float) -> pd.DataFrame:
    """`listed` has each row's `name` and `circuits`. The plan has been `chosen` from it."""
    n = chosen._subject.grid
    rows = with_voltage_and_capital(listed, n)
    by_name = rows.assign(
        overnight_cost=rows.overnight_cost * rows.circuits,
        status=labels(rows, "status"),
        is_committed=column(rows, "min_circuits") > 0,
    ).groupby("name", sort=False)
    table = by_name.agg({"status": "first", "v_nom": "max", "overnight_cost": "sum", "is_committed": "any"})
    table = table.join(_valued(listed, chosen, seconds)).reindex(
        columns=["is_committed", *_COLUMNS.split()[1:]]
    )
    built = chosen.circuits
    if chosen._subject.search.problem.case.years:
        table["from_year"] = built.groupby("name").build_year.min()
    falls_short = table.benefit < table.investment
    is_chosen = table.index.isin(built["name"])
    verdicts = {
        "committed, and does not pay": table.is_committed & falls_short,
        "committed": table.is_committed,
        "needed": is_chosen & falls_short,
        "pays": is_chosen,
        "may pay": table.benefit > table.investment,
        "undecided": table.benefit.isna() & (chosen.status != "optimal"),
    }
    table["verdict"] = np.select(list(verdicts.values()), list(verdicts), "does not pay")
    return table.drop(columns="is_committed").reset_index()
