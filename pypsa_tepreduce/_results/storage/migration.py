"""Turns the tree of a saved plan of format version 1 into that of today's."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ..._candidates.table import column, labels, yearly_costs
from ..._common.frames import hours_by_period, period_weights
from ..._network.study.plants import extendable_assets
from ..._network.timeline import Timeline
from ..._network.vintages import annual_costs, dated_vintages
from .archive import STUDY

Tree = dict[str, Any]

_COSTINGS = {"PTDF": "hourly", "STAGED": "interior point"}
_OTHER_MODEL = (
    "This study was saved by release 0.4.0, in which circuits never retired, served only from a study "
    "year, and were paid for the modelled hours, and in which each case sized its own plants. Its stored "
    "figures are of that model, and new results are of today's. Plan it again to have them agree."
)


def _results(known: dict[Any, Any]) -> Tree:
    results: Tree = {name: own for name, own in known.items() if isinstance(name, str)}
    if "ac settings" in known:
        snapshots, settings = known["ac settings"]
        results["ac settings"] = {"snapshots": snapshots, **settings}
    results["variants"] = [
        {"built": dict(key[1]), "has_totals": key[2], **own}
        for key, own in known.items()
        if key[0] == "variant"
    ]
    results["welfare"] = [
        {"built": dict(key[1]), "by_bus": None if own is None else _accounts(**own)}
        for key, own in known.items()
        if key[0] == "welfare"
    ]
    return results


def _accounts(surplus: pd.DataFrame, scarce: pd.Index, operating_cost: float) -> pd.DataFrame:
    return surplus.assign(
        is_scarce=1.0 * surplus.index.isin(scarce), operating_cost=operating_cost / len(surplus)
    )


def _plan(tree: Tree, n: pypsa.Network) -> Tree:
    problem = tree["problem"]
    table = problem["table"]
    candidates = dated_vintages(table)
    if n.has_periods or "build_year" in table:
        table = table.rename(columns={name: f"{name} (not counted)" for name in yearly_costs(table).values()})
    if n.has_periods:  # each undated row had a candidate in every period
        is_open = candidates.build_year.isna()
        dated = (candidates[is_open].assign(build_year=year) for year in period_weights(n).index)
        candidates = pd.concat([candidates[~is_open], *dated]).sort_values(
            ["row", "build_year"], ignore_index=True
        )
    group, group_most = problem["groups"]
    strategy = tree["strategy"]
    figures = {
        **dict.fromkeys(
            ("total_cost", "investment", "dispatch_gap", "regret_bound")
        ),  # they follow from the plan
        **{
            name: tree[name] for name in ("status", "method", "history", "notices", "bound_scope", "estimate")
        },
        "lower_bound": tree["bound"],
        "meets_standard": tree["meets_standard"],
    }
    return {
        **{name: problem[name] for name in ("options", "outages", "splitting_outages")},
        **{name: tree[name] for name in ("plan", "baseline", "rules")},
        "table": table,
        "candidates": candidates.assign(
            group=group, group_most=group_most, least=problem["least"], most=problem["most"]
        ),
        "dispatch": strategy
        | {"prices_caps": False, "method": _COSTINGS.get(strategy["costing"], strategy["costing"].lower())},
        "figures": figures,
        "results": _results(tree["known"]),
    }


def _investment(tree: Tree, hours: np.ndarray) -> float:
    """The investment as version 1 counted it: from the build year to the last, and for the modelled hours."""
    timeline = Timeline(**tree["timeline"])
    cases = tree["cases"]
    rows = tree["circuits"]
    calendar = np.arange(timeline.years[0], timeline.last_year + 1)
    build_year = column(rows, "build_year")
    stands_for = np.take(timeline.years, timeline.place_of(calendar)) == cases.year.to_numpy()[:, None]
    paid = (stands_for * timeline.discount_factor(calendar)) @ (calendar[:, None] >= build_year)
    future = labels(rows, "future").to_numpy()
    paid *= (future == "") | (future == cases.future.to_numpy()[:, None])
    costs = annual_costs(rows, np.arange(len(rows)), build_year) * rows.circuits.to_numpy()
    return float((cases.probability * hours / 8760) @ paid @ costs)


def _study(tree: Tree, networks: list[pypsa.Network]) -> Tree:
    old = tree["figures"]
    rows = tree["circuits"]
    timeline = tree["timeline"]
    hours = np.array([hours_by_period(n).sum() for n in networks])
    build_year = column(rows, "build_year")
    is_same_model = (
        np.allclose(hours, 8760)
        and not any(len(extendable_assets(n)) for n in networks)
        and (np.isin(build_year, timeline["years"]) | (build_year < timeline["years"][0])).all()
        and (build_year + column(rows, "lifetime") > timeline["last_year"]).all()
    )
    options = tree["options"] | {"max_investment": old["budget"]}
    if options["branch_outages"] and options["short_term_rating"] is None:
        options["short_term_rating"] = 1.0
    results = _results(tree["known"])
    if "baseline" in results:
        nothing = {"totals": pd.Series(dtype=float), "by_state": None, "below": 0.0, "above": 0.0}
        results["baseline"] = {"operating_cost": results["baseline"], "unserved": np.nan, **nothing}
    if "projects" in results:  # its index is now the order in which the benefits were stored
        ranks = results["projects"].benefit.to_numpy(dtype=float).argsort().argsort()
        results["projects"].index = np.argsort(results["benefits"])[ranks]
    is_dated = old["candidates"] is None
    table = rows if is_dated else old["candidates"]
    first_of_label = np.flatnonzero(~table.index.duplicated())
    return {
        **{name: tree[name] for name in ("cases", "buses", "circuits", "spared")},
        **{name: timeline[name] for name in ("last_year", "discount_rate", "decision_year")},
        **{name: old[name] for name in ("adapt_from", "criterion")},
        **dict.fromkeys(("rules", "limits")),
        "table": table,
        "places": np.arange(len(rows))
        if is_dated
        else first_of_label[table.index.unique().get_indexer(rows.index)],
        "is_dated": is_dated,
        "options": options,
        "results": results,
        "figures": old
        | {
            "investment": _investment(tree, hours),
            "bound_scope": None if is_dated else "table",
            "estimate": None,
            "notices": old["notices"] + [_OTHER_MODEL] * (not is_same_model),
        },
    }


def from_version_1(kind: str, tree: Tree, networks: dict[str, pypsa.Network]) -> Tree:
    if kind == STUDY:
        return _study(tree, [networks[f"case_{case}"] for case in range(len(tree["cases"]))])
    return _plan(tree, networks["case"])
