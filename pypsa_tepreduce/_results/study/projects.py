"""The projects of a timed plan: what each is worth, how that varies, and how urgent it is."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from ..._candidates.capital import charge_rates
from ..._candidates.table import column, labels
from ..._common.arrays import Array
from ..._common.options import Options
from ..._grid.candidates import Circuits, difference
from ..._methods.standard import NOTICEABLE
from ..._network.problem import new_problem
from ..._network.study.cases import Cases
from ..._network.study.model import without_timing
from ..._network.vintages import annual_costs, years_column
from ..appraisal import SURE
from ..projects import Project, drivers, projects_of
from .costing import StudySetting, cost_spans, payments

_COLUMNS = """name kind build_year future start_year start_now v_nom length capacity overnight_cost
annual_cost investment benefit net_present_value least_net_present_value most_net_present_value
benefit_cost_ratio least_ratio most_ratio pays_in is_robust delay_cost benefit_error"""


def timed_projects(grid: pypsa.Network, rows: pd.DataFrame, places: Array, options: Options) -> list[Project]:
    """Rows are one project only if they are built in the same year and future.

    They have these `places` in the table of candidates.
    """
    rows = rows.reset_index(drop=True)
    table = without_timing(rows).assign(build_together=labels(rows, "build_together"))
    problem = new_problem(
        grid,
        table,
        replace(options, branch_outages=None, short_term_rating=None, dc_outages=False, contingencies=None),
    )
    timings = rows.groupby([rows.build_year, labels(rows, "future")])
    projects = (project for _, own in timings for project in projects_of(problem, own.circuits.to_dict()))
    return [replace(own, rows=own.rows.assign(row=places[own.rows.row])) for own in projects]


def _times(weights: Array, values: Array) -> float:
    """A weighted sum, in which a value without weight does not count even if it is infinite."""
    return float(weights[weights > 0] @ values[weights > 0])


def _timing(cases: Cases, rows: pd.DataFrame) -> dict[str, object]:
    build_year = int(rows.build_year.iloc[0])
    start_year = int(np.floor(build_year - np.nan_to_num(years_column(rows, "lead_time")).max()))
    yearly = annual_costs(rows, np.arange(len(rows)), column(rows, "build_year")) * rows.circuits.to_numpy()
    return {
        "build_year": build_year,
        "future": labels(rows, "future").iloc[0],
        "start_year": start_year,
        "start_now": start_year <= cases.timeline.decision_year,
        "annual_cost": float(yearly.sum()),
        "overnight_cost": float(yearly @ (1 / charge_rates(rows))),
    }


def _values(spans: Cases, own_future: str, yearly: dict[str, Array]) -> dict[str, object]:
    """Sum up what a project is `worth`, is `paid` and so on in each span, within its own future if any."""
    cases = spans.unsplit
    futures = [own_future] if own_future else cases.futures
    shares = cases.shares_in(own_future) if own_future else cases.probability
    discounted = pd.DataFrame(yearly).mul(spans.weights(np.ones(len(spans))), axis=0)
    by_case = discounted.groupby(spans.origin).sum().eval("net = worth - paid")
    expected = {name: _times(shares, values.to_numpy()) for name, values in by_case.items()}
    by_year = by_case.groupby([cases.table.future.to_numpy(), cases.table.year.to_numpy()]).net

    def under(weather: pd.Series) -> pd.DataFrame:
        """The values by future, with this one case in each of its years."""
        return by_case.loc[weather].groupby(weather.index.get_level_values(0)).sum().loc[futures]

    least = under(by_year.idxmin())
    most = under(by_year.idxmax())
    paying = [future for future in futures if _times(cases.shares_in(future), by_case.net.to_numpy()) >= 0]
    weighted = {
        future: by_case.worth.mul(cases.shares_in(future))[cases.shares_in(future) > 0] for future in futures
    }
    years = cases.table.year.reset_index(drop=True)
    return {
        "benefits": [
            (year, future, worth)
            for future, own in weighted.items()
            for year, worth in own.groupby(years).sum().items()
        ],
        "investment": expected["paid"],
        "benefit": expected["worth"],
        "net_present_value": expected["net"],
        "least_net_present_value": least.net.min(),
        "most_net_present_value": most.net.max(),
        "benefit_cost_ratio": np.divide(expected["worth"], expected["paid"]),
        "least_ratio": (least.worth / least.paid).min(),
        "most_ratio": (most.worth / most.paid).max(),
        "pays_in": ", ".join(paying),
        "is_robust": len(paying) == len(cases.futures),
        "delay_cost": expected["delay"],
        "benefit_error": expected["error"],
    }


def _valued(setting: StudySetting, rows: pd.DataFrame, projects: list[Project]) -> list[dict[str, Any]]:
    """Value each project by taking it out of the plan, and by building it a year later."""
    count = len(rows)
    built: Circuits = dict(enumerate(rows.circuits.tolist()))
    first_year = setting.cases.timeline.years[0]
    both = pd.concat([rows, rows.assign(build_year=rows.build_year.clip(lower=first_year) + 1)])
    rests = [difference(built, project.circuits) for project in projects]
    delayed = [{count + row: own for row, own in project.circuits.items()} for project in projects]
    plans = [built, *rests, *map(dict.__or__, rests, delayed)]
    costs = cost_spans(setting, both, plans, np.tile(np.arange(count), 2))
    spans = costs.spans
    paid = payments(spans, both) * both.circuits.to_numpy()
    allowed = np.maximum(costs.unserved[0], setting.options.max_unserved or 0.0) + NOTICEABLE
    found = []
    for number, project in enumerate(projects, 1):
        own = np.array(list(project.circuits))
        serves = paid[:, own].any(axis=1) | (costs.operating_cost[number] != costs.operating_cost[0])
        later = costs.operating_cost[number + len(projects)] + paid[:, count + own].sum(axis=1)
        error = np.maximum(costs.below[number] + costs.above[0], costs.above[number] + costs.below[0])
        yearly = {
            "worth": costs.operating_cost[number] - costs.operating_cost[0],
            "paid": paid[:, own].sum(axis=1),
            "delay": later - costs.operating_cost[0] - paid[:, own].sum(axis=1),
            "error": error * serves,
        }
        timing = _timing(spans, rows.iloc[own])
        values = _values(spans, str(timing["future"]), yearly)
        is_needed = not (costs.unserved[number] <= allowed).all()
        found.append(project.facts() | timing | values | {"is_needed": is_needed})
    return found


def value_timed_projects(
    setting: StudySetting, rows: pd.DataFrame, projects: list[Project]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table by year, the most valuable first, whose index has the places in `projects`.

    Also the benefits by year and future of each `project`, which is its place in that table.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        found = _valued(setting, rows, projects) if projects else []
    table = pd.DataFrame(found).reindex(
        columns=[*_COLUMNS.split(), *["crosses"] * ("crosses" in rows), "is_needed"]
    )
    is_needed = table.pop("is_needed").astype(bool)
    if not (table.benefit_error > SURE * table.benefit.abs()).any():
        table = table.drop(columns="benefit_error")
    if setting.options.max_unserved is not None:
        table["driver"] = drivers(is_needed, table.net_present_value >= 0)
    if "future" not in rows:
        table = table.drop(columns="future")
    table = table.sort_values(["build_year", "net_present_value"], ascending=[True, False])
    benefits = [
        (number, *own) for number, place in enumerate(table.index) for own in found[place]["benefits"]
    ]
    return table, pd.DataFrame(benefits, columns=["project", "year", "future", "benefit"])
