"""The report's section on the AC check: its tables and its map."""

from __future__ import annotations

from functools import partial
from typing import Any

import pandas as pd

from .ac_chapter import AcChapter
from .report_map import Drawing, ReportMap, legend_of, violations_legend
from .scene import Scene
from .tables import Columns, table_of
from .units import power, share, whole

_MOST_ROWS = 30
_COUNT = partial(whole, unit="")
_CASE: Columns = {"case": ("Case", str)}
_WHEN: Columns = {"snapshot": ("Snapshot", str), "outage": ("Outage", str)}
_SUMMARY: Columns = {
    "grid": ("Grid", str),
    "flows": ("Power flows", _COUNT),
    "flows_not_converged": ("Not converged", _COUNT),
    "overloaded_branches": ("Overloaded branches", _COUNT),
    "worst_loading": ("The worst", share),
    "buses_out_of_band": ("Buses out of band", _COUNT),
    "losses": ("Mean losses", power),
}
_OVERLOADS: Columns = {
    "branch": ("Branch", str),
    "loading": ("Loading", share),
    "intact_loading": ("Intact", share),
    "snapshots": ("In snapshots", _COUNT),
}
_VOLTAGES: Columns = {
    "bus": ("Bus", str),
    "voltage": ("Voltage per unit", "{:.3f}".format),
    "snapshots": ("In snapshots", _COUNT),
}


def _with_the_plan(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.grid == "with"]


def ac_section(scene: Scene, chapter: AcChapter | None) -> dict[str, Any] | None:
    if chapter is None:
        return None
    overloads = _with_the_plan(chapter.overloads).sort_values("loading", ascending=False)
    voltages = _with_the_plan(chapter.voltages).sort_values("voltage", key=lambda own: -(own - 1).abs())
    failures = _with_the_plan(chapter.not_converged)
    drawing = Drawing(scene)
    drawing.add_buses()
    drawing.add_circuits(scene.rows)
    drawing.add_violations(overloads.drop_duplicates("branch"), voltages.drop_duplicates("bus"))
    lists: tuple[tuple[str, pd.DataFrame, Any], ...] = (
        ("Overloads", overloads, _OVERLOADS),
        ("Voltages out of band", voltages, _VOLTAGES),
        ("Flows that did not converge", failures, {}),
    )
    grids = chapter.summary.replace({"grid": {"with": "with the plan", "without": "today"}})
    return {
        "verdict": chapter.verdict,
        "summary": table_of(grids, {**_CASE, **_SUMMARY}),
        "map": ReportMap([drawing.view("after", "")], legend_of(scene) + violations_legend(), None),
        "tables": {
            title + f": the first {_MOST_ROWS} of {len(rows):,}" * (len(rows) > _MOST_ROWS): table_of(
                rows[:_MOST_ROWS], {**_CASE, **columns, **_WHEN}
            )
            for title, rows, columns in lists
            if len(rows)
        },
        "assumptions": chapter.assumptions,
    }
