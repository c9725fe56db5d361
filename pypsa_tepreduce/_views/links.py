"""Where the names in the report's tables lead: to a project's sheet, or to a place on the map."""

from __future__ import annotations

import pandas as pd

from .chapters import Chapters
from .report_map import on_map
from .scene import Scene

Link = dict[str, str]  # the attributes of an anchor
_BUS_HEADINGS = "From", "To", "Bus", "The most at"
_BRANCH_HEADINGS = "Line", "Branch", "Outage", "Limits the flow on"


def _to_places(scene: Scene, rows: pd.DataFrame) -> dict[str, Link]:
    """By the index of these rows, the middle between their ends."""
    rows = rows[rows.reindex(columns=["bus0", "bus1"]).isin(scene.positions.index).all(axis=1)]
    if rows.empty:
        return {}
    places = on_map(scene, scene.segments(rows).mean(axis=1))
    return {
        str(name): {"href": "#map", "data-at": f"{x:.1f} {y:.1f}"}
        for name, (x, y) in zip(rows.index, places, strict=True)
    }


def links_of(scene: Scene, chapters: Chapters | None) -> dict[str, dict[str, Link]]:
    """By the heading of a column, and then by the text of a cell."""
    buses = scene.positions.index
    links = dict.fromkeys(
        _BUS_HEADINGS, _to_places(scene, pd.DataFrame({"bus0": buses, "bus1": buses}, buses))
    )
    links |= dict.fromkeys(_BRANCH_HEADINGS, _to_places(scene, scene.existing))
    if chapters is None:
        return links
    names = chapters.projects["name"]
    links["Answered by"] = {name: {"href": f"#project{number}"} for number, name in enumerate(names)}
    if len(chapters.runners_up):
        links["Candidate"] = _to_places(scene, chapters.runners_up.set_index("name"))
    return links
