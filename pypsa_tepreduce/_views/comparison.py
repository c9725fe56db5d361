"""Several plans side by side: one map of what they share, and a page."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import pandas as pd
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._candidates.table import labels
from .report import page_parts, render
from .report_map import Drawing, ReportMap, legend_of
from .scene import EXISTING, Scene
from .static import draw_background, draw_strokes
from .tables import Columns, Table, table_of
from .units import gap_text, kilovolts, power, printable, share

_SHARED = "#111111"
_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")


def draw_comparison(
    scene: Scene, shared: pd.DataFrame, own: Mapping[str, pd.DataFrame], ax: Axes | None
) -> Axes:
    """Each plan's strokes are thinner than those before, so that all show where they overlap."""
    ax = ax or plt.subplots(figsize=(9, 7), layout="constrained")[1]
    draw_background(ax, scene)
    handles = [
        Line2D([], [], color=EXISTING, label="Existing grid"),
        Line2D([], [], color=_SHARED, label="In all plans"),
    ]
    draw_strokes(ax, scene, shared, _SHARED, 3, zorder=3)
    for number, (name, rows) in enumerate(own.items()):
        colour = _COLOURS[number % len(_COLOURS)]
        draw_strokes(ax, scene, rows, colour, 1.5 * (len(own) - number) + 0.5, zorder=4 + number)
        handles.append(Line2D([], [], color=colour, label=printable(name).replace("$", r"\$")))
    ax.set_title(scene.title)
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _map(scene: Scene, rows: Mapping[str, pd.DataFrame], projects: pd.DataFrame | None) -> ReportMap:
    """A view for each plan. With `projects`, each listed one tells its name and its verdict."""
    tips = (
        {}
        if projects is None
        else {own.name: f". {own.name}: {own.verdict}" for own in projects.itertuples()}
    )
    views = []
    for number, (name, own) in enumerate(rows.items()):
        drawing = Drawing(scene)
        drawing.add_buses()
        drawing.add_circuits(own.assign(tip=labels(own, "name").map(tips)))
        views.append(drawing.view("after" if number == 0 else f"step{number}", printable(name)))
    return ReportMap(views, legend_of(scene), None)


def _summary(scene: Scene, summary: pd.DataFrame) -> Table:
    columns: Columns = {
        "plan": ("Plan", str),
        "total_cost": ("Total cost", partial(scene.cash, digits=6)),
        "difference": ("Over the first", scene.cash),
        "is_within_gap": ("Within the gap", str),
        "investment": ("Investment", scene.cash),
        "overnight_cost": ("Capital cost", scene.cash),
        "shared": ("Of it in all plans", share),
        "gap": ("Gap", lambda gap: "–" if pd.isna(gap) else gap_text(gap)),
    }
    words = summary.is_within_gap.map({True: "yes", False: "no"})
    return table_of(summary.assign(is_within_gap=words).reset_index(), columns)


def _corridors(corridors: pd.DataFrame, names: list[str]) -> Table:
    columns: Columns = {
        "kind": ("Kind", str),
        "bus0": ("From", str),
        "bus1": ("To", str),
        "line": ("Line", str),
    }
    numbered = corridors[names].set_axis([f"plan {number}" for number in range(len(names))], axis=1)
    sizes: Columns = {column: (name, power) for column, name in zip(numbered, names, strict=True)}
    return table_of(
        pd.concat([numbered, corridors.v_nom], axis=1).reset_index(),
        {**columns, "v_nom": ("Voltage", kilovolts), **sizes},
    )


def _verdicts(scene: Scene, projects: pd.DataFrame) -> Table:
    columns: Columns = {
        "name": ("Project", str),
        "v_nom": ("Voltage", kilovolts),
        "overnight_cost": ("Capital cost", scene.cash),
        "verdict": ("Verdict", str),
        "from_year": ("From", lambda year: "–" if pd.isna(year) else f"{year:.0f}"),
        "investment": ("Cost", scene.cash),
        "benefit": ("Benefit", scene.cash),
        "benefit_error": ("± at most", scene.cash),
        "benefit_to_cost": (
            "Another MW, over its cost",
            lambda ratio: "–" if pd.isna(ratio) else f"{ratio:.2f}",
        ),
        "better": ("What would serve better", str),
    }
    return table_of(projects.dropna(axis=1, how="all"), columns)


def comparison_html(
    scene: Scene,
    rows: Mapping[str, pd.DataFrame],
    summary: pd.DataFrame,
    corridors: pd.DataFrame,
    projects: pd.DataFrame | None,
    notices: list[str],
) -> str:
    parts = {
        "picture": _map(scene, rows, projects),
        "summary": _summary(scene, summary),
        "corridors": _corridors(corridors, list(summary.index)),
        "verdicts": None if projects is None else _verdicts(scene, projects),
        "notices": notices,
    }
    return render("comparison.html", page_parts(replace(scene, curves=scene.curves[:0])) | parts)
