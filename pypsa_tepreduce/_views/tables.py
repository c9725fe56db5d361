"""The report's tables, as cells of text."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .chapters import Chapters
from .scene import STYLES, Scene
from .units import energy, kilometres, kilovolts, mass, money, power, share, size_text, whole

# For each column of a frame: its heading, and what turns a value into text. `str` marks a text column.
Columns = Mapping[str, tuple[str, Callable[[Any], str]]]
_MOST_OUTAGES = 40
_HOURS = partial(whole, unit="h")
DRIVERS = {"standard": "the standard", "pays": "its benefit", "neither": "neither"}
_INDICATORS = {
    "total_cost": ("Total cost", None),
    "investment": ("Investment", None),
    "operating_cost": ("Operating cost", None),
    "unserved_energy": ("Unserved energy", energy),
    "curtailment": ("Curtailed renewables", energy),
    "co2_emissions": ("CO₂ emissions", mass),
    "congestion_rent": ("Congestion rent", None),
    "congested_hours": ("Hours with congestion", _HOURS),
    "losses": ("Losses", energy),
}


class Cell(NamedTuple):
    text: str
    value: float | None = None  # to sort by; None for text


class Table(NamedTuple):
    headings: list[Cell]
    rows: list[list[Cell]]


def _cell(value: Any, text: Callable[[Any], str]) -> Cell:
    if text is str:
        return Cell("–" if pd.isna(value) or value == "" else str(value))
    return Cell(text(value), np.nan_to_num(float(value), nan=-1e300))


def table_of(frame: pd.DataFrame, columns: Columns) -> Table:
    columns = {name: column for name, column in columns.items() if name in frame}
    return Table(
        [Cell(title, None if text is str else 0) for title, text in columns.values()],
        [[_cell(row[name], text) for name, (_, text) in columns.items()] for row in frame.to_dict("records")],
    )


def without(table: Table, headings: Collection[str]) -> Table:
    is_kept = [heading.text not in headings for heading in table.headings]
    return Table(
        list(compress(table.headings, is_kept)), [list(compress(row, is_kept)) for row in table.rows]
    )


def circuits(scene: Scene, most: int | None = None) -> Table:
    rows = scene.rows.sort_values("kind", kind="stable")[:most]
    columns: Columns = {
        "name": ("Name", str),
        "kind": ("Kind", str),
        "bus0": ("From", str),
        "bus1": ("To", str),
        "line": ("Line", str),
        "build_year": ("Year", "{:.0f}".format),
        "future": ("Only in", str),
        scene.count: ("Circuits" if scene.count == "circuits" else "Most circuits", "{:.0f}".format),
        "v_nom": ("Voltage", kilovolts),
        "capacity": ("Each", power),
        "max_angle": ("Range", lambda angle: "–" if pd.isna(angle) else f"±{angle:g}°"),
        "length": ("Length", kilometres),
        "overnight_cost": ("Capital cost of each", scene.cash),
        "annual_cost": ("Annual cost of each", scene.cash),
        "crosses": ("Crosses", str),
        "origin": ("Origin", str),
        "assumed": ("Assumed", str),
    }
    return table_of(rows.assign(kind=[STYLES[kind][0] for kind in rows.kind]), columns)


def _projects(scene: Scene, chapters: Chapters) -> Table:
    columns: Columns = {
        "name": ("Project", str),
        "v_nom": ("Voltage", kilovolts),
        "length": ("Length", kilometres),
        "capacity": ("Capacity", power),
        "overnight_cost": ("Capital cost", scene.cash),
        "investment": ("Cost", scene.cash),
        "benefit_toot": ("Benefit in the plan", scene.cash),
        "benefit_toot_error": ("± (estimate)", scene.cash),
        "benefit_pint": ("Benefit alone", scene.cash),
        "benefit_cost_ratio": ("Benefit over cost", lambda ratio: money(round(ratio, 2))),
        "driver": ("Built for", str),
        "utilisation": ("Use", share),
        "co2_emissions": ("CO₂", mass),
        "curtailment": ("Curtailed", energy),
        "unserved_energy": ("Unserved", energy),
    }
    return table_of(chapters.projects.replace({"driver": DRIVERS}), columns)


def _indicators(scene: Scene, chapters: Chapters) -> Table:
    rows = []
    for name, (before, after) in chapters.indicators.iterrows():
        label, text = _INDICATORS[name]
        text = text or partial(scene.cash, digits=4)
        change = text(after - before)
        change = "+" * (after > before and change != text(0)) + change
        rows.append([Cell(label), _cell(before, text), _cell(after, text), Cell(change, 0)])
    headings = (Cell(heading, 0) for heading in ("Without", "With the plan", "Change"))
    return Table([Cell(chapters.span.capitalize()), *headings], rows)


def _outages(scene: Scene, chapters: Chapters) -> Table:
    columns: Columns = {
        "case": ("Case", str),
        "outage": ("Outage", str),
        "limits": ("Limits the flow on", str),
        "hours_without": ("Without the plan", _HOURS),
        "hours_with": ("With it", _HOURS),
        "answered_by": ("Answered by", str),
    }
    return table_of(chapters.outages[:_MOST_OUTAGES], columns)


def _corridor_shares(scene: Scene, chapters: Chapters) -> Table:
    shares = chapters.corridor_shares
    columns: Columns = {
        "corridor": ("Corridor", str),
        "in_plan": ("In the plan", str),
        "share": ("Share of the alternatives", share),
    }
    return table_of(shares.assign(in_plan=shares.in_plan.map({True: "yes", False: "no"})), columns)


def _alternatives(scene: Scene, chapters: Chapters) -> Table:
    columns: Columns = {
        "total_cost": ("Total cost", partial(scene.cash, digits=5)),
        "extra_cost": ("Over the plan", "{:+.2%}".format),
        "differs_by": ("Other investment", share),
        "drops": ("Drops", str),
        "adds": ("Adds", str),
    }
    return table_of(chapters.alternatives, columns)


def _contributions(scene: Scene, chapters: Chapters) -> Table:
    columns: Columns = {
        "kind": ("Kind", str),
        "rows": ("Rows", "{:.0f}".format),
        "investment": ("Cost", scene.cash),
        "benefit_toot": ("Benefit in the plan", scene.cash),
        "benefit_pint": ("Benefit alone", scene.cash),
    }
    return table_of(
        chapters.contributions.replace({kind: label for kind, (label, _) in STYLES.items()}), columns
    )


def _frontier(scene: Scene, chapters: Chapters) -> Table:
    columns: Columns = {
        "max_investment": ("Budget a year", scene.cash),
        "annual_cost": ("Spent a year", scene.cash),
        "savings": ("Saving", scene.cash),
        "most_savings": ("No plan saves over", scene.cash),
    }
    return table_of(chapters.frontier, columns)


def _welfare(scene: Scene, chapters: Chapters) -> Table:
    columns: Columns = {
        "zone": ("Country", str),
        "consumers": ("Consumers", scene.cash),
        "producers": ("Producers", scene.cash),
        "congestion_rent": ("Congestion rent", scene.cash),
        "total": ("Together", scene.cash),
    }
    table = chapters.welfare.assign(total=chapters.welfare.sum(axis=1))
    return table_of(table.sort_values("total", ascending=False).reset_index(), columns)


def _plants(scene: Scene, chapters: Chapters) -> Table:
    columns: Columns = {
        "carrier": ("Carrier", str),
        "component": ("Kind", str),
        "year": ("Year", "{:.0f}".format),
        "future": ("Future", str),
        "sites": ("Sites", "{:,.0f}".format),
        "added": ("Added", str),
        "largest": ("The most at", str),
    }
    sizes = chapters.sizes.sort_values("added", ascending=False).fillna({"carrier": ""})
    keys = [name for name in ("year", "future", "carrier", "component") if name in sizes]
    sums = sizes.groupby(keys, as_index=False).agg(
        sites=("added", "size"), added=("added", "sum"), largest=("bus", "first")
    )
    return table_of(sums.assign(added=list(map(size_text, sums.component, sums.added))), columns)


def _why_not(row: pd.Series) -> str:
    if row.benefit <= 0:
        return "It saves nothing on top of the plan."
    if row.benefit <= row.investment:
        return f"It saves {share(row.benefit / row.investment)} of its cost."
    return "It seems to pay. The search had stopped: allow a smaller gap or more time."


def _runners_up(scene: Scene, chapters: Chapters) -> Table:
    others = chapters.runners_up
    columns: Columns = {
        "name": ("Candidate", str),
        "v_nom": ("Voltage", kilovolts),
        "overnight_cost": ("Capital cost", scene.cash),
        "investment": ("Cost", scene.cash),
        "benefit": ("Benefit", scene.cash),
        "benefit_to_cost": ("First MW, at the plan's prices", "{:.2f} × its cost".format),
        "why": ("Why not", str),
    }
    return table_of(others.assign(why=[_why_not(row) for _, row in others.iterrows()]), columns)


def of_plan(scene: Scene, chapters: Chapters) -> dict[str, Table]:
    """A plan's tables, by their names in the template."""
    makers = (
        _projects,
        _indicators,
        _outages,
        _corridor_shares,
        _alternatives,
        _runners_up,
        _contributions,
        _frontier,
        _welfare,
        _plants,
    )
    return {make.__name__.removeprefix("_"): make(scene, chapters) for make in makers}
