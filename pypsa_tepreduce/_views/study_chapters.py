"""The report's chapters on years and futures."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from .._candidates.table import labels
from . import tables
from .chapters import StudyChapters
from .charts import chart
from .report_map import Drawing, ReportMap, View, legend_of
from .scene import Scene
from .tables import Columns, Table, table_of
from .timeline import MOST_PROJECTS, draw_timeline
from .units import energy, kilovolts, mass, money, share

_YEAR = "{:.0f}".format


def _ratio(value: float) -> str:
    return money(round(value, 2))


def _projects(scene: Scene, projects: pd.DataFrame) -> Table:
    columns: Columns = {
        "name": ("Project", str),
        "build_year": ("In service", _YEAR),
        "future": ("Only in", str),
        "start": ("Start", str),
        "v_nom": ("Voltage", kilovolts),
        "overnight_cost": ("Capital cost", scene.cash),
        "investment": ("Cost", scene.cash),
        "net_present_value": ("Net present value", scene.cash),
        "benefit_error": ("± (estimate)", scene.cash),
        "least_net_present_value": ("Least", scene.cash),
        "most_net_present_value": ("Most", scene.cash),
        "benefit_cost_ratio": ("Benefit over cost", _ratio),
        "least_ratio": ("Least", _ratio),
        "most_ratio": ("Most", _ratio),
        "pays_in": ("Pays in", str),
        "driver": ("Built for", str),
        "delay_cost": ("A year's delay costs", scene.cash),
    }
    start = np.where(projects.start_now, "now", projects.start_year.astype(str))
    pays_in = np.where(projects.is_robust, "every future", projects.pays_in.replace("", "no future"))
    return table_of(
        projects.assign(start=start, pays_in=pays_in).replace({"driver": tables.DRIVERS}), columns
    )


def _indicators(scene: Scene, figures: pd.DataFrame) -> Table:
    columns = {"year": ("Year", _YEAR), "future": ("Future", str), "weather": ("Weather", str)}
    shown: dict = {
        name: own for name, own in columns.items() if name in figures and figures[name].ne("").any()
    }
    shown["probability"] = ("Probability", share)
    for name, title, text in (
        ("operating_cost", "Operating cost", partial(scene.cash, digits=4)),
        ("unserved_energy", "Lost load", energy),
        ("co2_emissions", "CO₂", mass),
        ("curtailment", "Curtailed", energy),
    ):
        shown |= {name: (title, text), f"{name}_without": ("without the plan", text)}
    return table_of(figures, shown)


def _regrets(scene: Scene, regrets: pd.DataFrame) -> Table:
    numbered = regrets.set_axis([f"future {place}" for place in range(regrets.shape[1])], axis=1)
    columns: dict = {name: (str(future), scene.cash) for name, future in zip(numbered, regrets, strict=True)}
    frame = numbered.assign(worst=numbered.max(axis=1, skipna=False)).reset_index()
    return table_of(frame, {"plan": ("Plan", str), **columns, "worst": ("Worst", scene.cash)})


def year_map(scene: Scene, chapters: StudyChapters) -> ReportMap:
    """One view for each year, and from when the plan adapts, for each future in it."""
    future = labels(scene.rows, "future")
    steps = []
    for year in chapters.years:
        is_built = scene.rows.build_year <= year
        for own in chapters.futures if (future[is_built] != "").any() else [""]:
            steps.append((f"{year} {own}".strip(), scene.rows[is_built & future.isin(["", own])]))
    views: list[View] = []
    for number, (title, rows) in enumerate(steps):
        drawing = Drawing(scene)
        drawing.add_buses()
        drawing.add_circuits(rows)
        views.append(drawing.view("after" if number == len(steps) - 1 else f"step{number}", title))
    return ReportMap(views, legend_of(scene), None)


def study_parts(scene: Scene, projects: pd.DataFrame, study: StudyChapters) -> dict[str, object]:
    """By their names in the template."""
    height = 1.2 + 0.22 * min(len(projects), MOST_PROJECTS)
    errors = study.regrets.attrs.get("error", {})
    return {
        "timeline": chart(partial(draw_timeline, projects, study.last_year), (9, height)),
        "projects": _projects(scene, projects),
        "by_year": _indicators(scene, study.by_year),
        "by_case": _indicators(scene, study.by_case),
        "regrets": _regrets(scene, study.regrets) if len(study.regrets) else tables.Table([], []),
        "regret_error": scene.cash(max(errors.values(), default=0.0)),
    }
