"""The report and the workbook of a study."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._candidates.table import labels
from . import tables
from .ac_chapter import AcChapter
from .ac_report import ac_section
from .charts import chart
from .report import page_parts, render
from .report_map import Drawing, ReportMap, View, legend_of
from .scene import Scene
from .tables import Columns, Table, table_of
from .timeline import MOST_PROJECTS, draw_timeline
from .units import captured_text, energy, gap_text, kilovolts, mass, money, share

_YEAR = "{:.0f}".format


@dataclass(frozen=True)
class StudyChapters:
    years: list[int]
    last_year: int
    futures: list[str]
    investment: float
    savings: float
    projects: pd.DataFrame
    indicators: pd.DataFrame
    regrets: pd.DataFrame
    assumptions: dict[str, str]
    notices: list[str]
    ac: AcChapter | None

    @property
    def by_year(self) -> pd.DataFrame:
        """The indicators' expected values."""
        cases = self.indicators
        figures = cases.drop(columns=["year", "future", "weather", "probability"])
        return figures.mul(cases.probability, axis=0).groupby(cases.year).sum(skipna=False).reset_index()

    def sheets(self, scene: Scene) -> dict[str, pd.DataFrame]:
        facts = [*(scene.facts | self.assumptions).items(), *(("Notice", notice) for notice in self.notices)]
        sheets = {
            "assumptions": pd.DataFrame(facts, columns=["item", "value"]),
            "projects": self.projects,
            "by year": self.by_year,
            "by case": self.indicators,
        }
        sheets |= self.ac.sheets() if self.ac else {}
        return sheets | ({"regrets": self.regrets.reset_index()} if len(self.regrets) else {})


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


def _year_map(scene: Scene, chapters: StudyChapters) -> ReportMap:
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


def _count(number: int) -> str:
    return f"{number} project{'s' * (number != 1)}"


def _answer(scene: Scene, chapters: StudyChapters) -> str:
    projects = chapters.projects
    if projects.empty:
        return (
            "The search was cut short before it found a plan"
            if scene.answer.is_cut_short
            else "Build nothing"
        )
    sentence = f"Build {_count(len(projects))} by {projects.build_year.max()}"
    sentence += f", and start {projects.start_now.sum()} of them now"
    if np.isinf(chapters.savings):
        return f"{sentence}. Without them, the grid cannot run"
    direction = "less" if chapters.savings >= 0 else "more"
    change = f"{scene.cash(abs(chapters.savings))} {direction}"
    return f"{sentence}. The system then costs {change} up to {chapters.last_year}"


def _figures(scene: Scene, chapters: StudyChapters) -> dict[str, str]:
    figures = {
        "saved, net, in expected present value": scene.cash(chapters.savings),
        "invested, likewise": scene.cash(chapters.investment),
        "pay in every future": _count(int(chapters.projects.is_robust.sum())),
    }
    if scene.answer.has_captured:
        return figures | {"of the possible saving, at least (proven)": captured_text(scene.answer.captured)}
    if scene.gap is not None:
        return figures | {"from optimal, at most (proven)": gap_text(scene.gap)}
    return figures


def study_html(scene: Scene, chapters: StudyChapters) -> str:
    height = 1.2 + 0.22 * min(len(chapters.projects), MOST_PROJECTS)
    errors = chapters.regrets.attrs.get("error", {})
    parts = {
        "title": scene.title,
        "picture": _year_map(scene, chapters),
        "chapters": chapters,
        "ac": ac_section(scene, chapters.ac),
        "answer": _answer(scene, chapters),
        "figures": _figures(scene, chapters),
        "timeline": chart(partial(draw_timeline, chapters.projects, chapters.last_year), (9, height)),
        "projects": _projects(scene, chapters.projects),
        "by_year": _indicators(scene, chapters.by_year),
        "by_case": _indicators(scene, chapters.indicators),
        "regrets": _regrets(scene, chapters.regrets) if len(chapters.regrets) else tables.Table([], []),
        "regret_error": scene.cash(max(errors.values(), default=0.0)),
    }
    return render("study.html", page_parts(scene) | parts)
