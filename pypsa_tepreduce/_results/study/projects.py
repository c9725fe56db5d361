"""The projects of a timed plan: what each is worth, how that varies, and how urgent it is."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..._candidates.capital import charge_rates
from ..._candidates.table import labels
from ..._common.arrays import Array
from ..._network.problem import new_problem
from ..._network.study.model import without_timing
from ..._network.vintages import years_column
from ..appraisal import SURE
from ..projects import Project, drivers, projects_of
from .case_questions import benefits_of
from .timed_plan import TimedPlan

_COLUMNS = """name kind build_year future start_year start_now v_nom length capacity overnight_cost
annual_cost investment benefit net_present_value least_net_present_value most_net_present_value
benefit_cost_ratio least_ratio most_ratio pays_in is_robust delay_cost benefit_error"""


def timed_projects(plan: TimedPlan) -> list[Project]:
    """Rows are one project only if they are built in the same year and future."""
    rows = plan.circuits.reset_index(drop=True)
    table = without_timing(rows).assign(build_together=labels(rows, "build_together"))
    intact = replace(plan.options, branch_outages=None, short_term_rating=None, dc_outages=False)
    problem = new_problem(plan.grid, table, intact)
    timings = rows.groupby([rows.build_year, labels(rows, "future")])
    return [project for _, own in timings for project in projects_of(problem, own.circuits.to_dict())]


def _times(weights: Array, values: Array) -> float:
    """A value without weight does not count, even if it is infinite."""
    return float(weights[weights > 0] @ values[weights > 0])


def _figures(plan: TimedPlan, rows: list[int], benefit: Array, error: Array) -> dict[str, object]:
    """A project that only one future builds is valued within that future."""
    cases = plan.cases
    timeline = cases.timeline
    own_future = labels(plan.circuits, "future").iloc[rows[0]]
    futures = [own_future] if own_future else cases.futures
    shares = cases.shares_in(own_future) if own_future else cases.probability
    payments = plan.payments[:, rows].sum(axis=1)
    worth = cases.weights(np.ones(len(cases))) * benefit
    investment = _times(shares, payments)
    expected = _times(shares, worth)

    by_case = pd.DataFrame({"worth": worth, "paid": payments, "net": worth - payments})
    by_year = by_case.groupby([cases.table.future.to_numpy(), cases.table.year.to_numpy()]).net

    def under(weather: pd.Series) -> pd.DataFrame:
        """By future, with this one case in each of its years."""
        return by_case.loc[weather].groupby(weather.index.get_level_values(0)).sum().loc[futures]

    least = under(by_year.idxmin())
    most = under(by_year.idxmax())
    paying = [future for future in futures if _times(cases.shares_in(future), by_case.net.to_numpy()) >= 0]

    build_year = int(plan.build_years[rows[0]])
    start_year = build_year - np.nan_to_num(years_column(plan.circuits, "lead_time"))[rows].max()
    first_year = max(build_year, timeline.years[0])
    in_first_year = shares * (cases.year_place == timeline.place_of(np.array(first_year)))
    yearly_gain = benefit - plan.annual_costs[rows].sum() * plan.known["hours"] / 8760
    return {
        "build_year": build_year,
        "future": own_future,
        "start_year": int(np.floor(start_year)),
        "start_now": bool(np.floor(start_year) <= timeline.decision_year),
        "annual_cost": float(plan.annual_costs[rows].sum()),
        "overnight_cost": float(plan.annual_costs[rows] @ (1 / charge_rates(plan.circuits)[rows])),
        "investment": investment,
        "benefit": expected,
        "net_present_value": expected - investment,
        "least_net_present_value": least.net.min(),
        "most_net_present_value": most.net.max(),
        "benefit_cost_ratio": np.divide(expected, investment),
        "least_ratio": (least.worth / least.paid).min(),
        "most_ratio": (most.worth / most.paid).max(),
        "pays_in": ", ".join(paying),
        "is_robust": len(paying) == len(cases.futures),
        "delay_cost": float(timeline.discount_factor(first_year)) * _times(in_first_year, yearly_gain),
        "benefit_error": _times(cases.weights(shares), error),
    }


def value_timed_projects(plan: TimedPlan) -> pd.DataFrame:
    """By year, and within a year the most valuable first."""
    projects = timed_projects(plan)
    rows = [list(project.circuits) for project in projects]
    found = []
    is_needed = np.zeros(0, dtype=bool)
    if projects:
        answers = plan.ask("valuing the projects", partial(benefits_of, rows))
        benefits, errors, misses = np.stack(answers, axis=-1)
        is_needed = misses.any(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            for project, own, benefit, error in zip(projects, rows, benefits, errors, strict=True):
                found.append(project.facts() | _figures(plan, own, benefit, error))
    table = pd.DataFrame(found).reindex(columns=_COLUMNS.split())
    plan.known["benefits"] = table.benefit.tolist()  # in the order of `timed_projects`
    if not (table.benefit_error > SURE * table.benefit.abs()).any():
        table = table.drop(columns="benefit_error")
    if plan.options.max_unserved is not None:
        table["driver"] = drivers(is_needed, table.net_present_value >= 0)
    if "future" not in plan.circuits:
        table = table.drop(columns="future")
    return table.sort_values(["build_year", "net_present_value"], ascending=[True, False], ignore_index=True)
