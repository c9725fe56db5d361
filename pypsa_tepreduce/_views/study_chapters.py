"""The report's chapters on years and futures."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from .._candidates.table import labels
from . import tables
from .chapters import Chapters, StudyChapters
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
        "investment": ("Annuities", scene.cash),
        "net_present_value": ("Net present value", scene.cash),
        "benefit_error": ("± (estimate)", scene.cash),
        "least_net_present_value": ("Least value", scene.cash),
        "most_net_present_value": ("Most value", scene.cash),
        "benefit_cost_ratio": ("Benefit over cost", _ratio),
        "least_ratio": ("Least ratio", _ratio),
        "most_ratio": ("Most ratio", _ratio),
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


def year_map(scene: Scene, chapters: Chapters) -> ReportMap:
    """One view for each year, and from when the plan adapts, for each future in it."""
    assert chapters.study is not None
    projects = chapters.projects.reset_index(drop=True)
    future = labels(projects, "future")
    sizes = chapters.sizes
    steps = []
    for year in chapters.study.years:
        is_built = projects.build_year <= year
        is_branched = (future[is_built] != "").any()
        for own in chapters.study.futures if is_branched else [""]:
            plants = sizes[(sizes.year <= year) & sizes.future.isin(["", own or chapters.study.futures[0]])]
            steps.append((f"{year} {own}".strip(), projects.index[is_built & future.isin(["", own])], plants))
    views: list[View] = []
    for number, (title, built, plants) in enumerate(steps):
        drawing = Drawing(scene)
        drawing.add_buses()
        drawing.add_plants(plants.groupby(["component", "name", "bus"], as_index=False).added.sum())
        drawing.add_projects({project: chapters.project_rows[project] for project in built})
        views.append(drawing.view("after" if number == len(steps) - 1 else f"step{number}", title))
    return ReportMap(views, legend_of(scene, sizes), None)


def study_parts(scene: Scene, projects: pd.DataFrame, study: StudyChapters) -> dict[str, object]:
    """A study's parts, by their names in the template."""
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
