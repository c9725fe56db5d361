"""One sheet for each project, which a click opens and which can be printed for a filing."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from . import tables
from .chapters import Chapters
from .scene import Scene

# Without these, the table of all projects fits a screen and a page.
ONLY_ON_SHEETS = ("Benefit alone", "Curtailed", "Unserved", "Least ratio", "Most ratio", "Annuities")


class Sheet(NamedTuple):
    name: str
    facts: dict[str, str]
    circuits: tables.Table


def project_sheets(scene: Scene, chapters: Chapters, projects: tables.Table) -> list[Sheet]:
    """`projects` is the whole table, whose first column has their names."""
    headings = [heading.text for heading in projects.headings[1:]]
    sheets = []
    for (name, *cells), rows in zip(projects.rows, chapters.project_rows, strict=True):
        facts = {heading: cell.text for heading, cell in zip(headings, cells, strict=True)}
        facts["Costs and benefits count"] = chapters.span
        own = rows[rows.columns.intersection(scene.rows.columns).drop("future", errors="ignore")]
        own = own.drop(columns=["build_year"] * bool(chapters.study))  # the facts have it
        sheets.append(Sheet(name.text, facts, tables.circuits(replace(scene, rows=own))))
    return sheets
