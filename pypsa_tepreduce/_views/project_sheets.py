"""One sheet for each project, which a click opens and which can be printed for a filing."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from . import tables
from .chapters import Chapters
from .scene import Scene
from .tables import Columns, Table, table_of
from .units import energy

# Without these, the table of all projects fits a screen and a page.
ONLY_ON_SHEETS = ("Benefit alone", "Curtailed", "Unserved", "Least ratio", "Most ratio", "Annuities")


class Sheet(NamedTuple):
    name: str
    facts: dict[str, str]
    tables: dict[str, Table]  # by their titles


def _benefits(scene: Scene, benefits: pd.DataFrame) -> Table:
    by_year = benefits.pivot(index="year", columns="future", values="benefit")
    columns: Columns = {f"in {future}": (future or "Benefit", scene.cash) for future in by_year}
    return table_of(by_year.add_prefix("in ").reset_index(), {"year": ("From", "{:.0f}".format), **columns})


def _substitutes(scene: Scene, answers: pd.DataFrame) -> Table:
    columns: Columns = {
        "answer": ("Answer", str),
        "builds": ("Builds", str),
        "annual_cost": ("Costs a year", scene.cash),
        "extra_cost": ("The system costs more", scene.cash),
        "error": ("± at most", scene.cash),
        "extra_curtailment": ("More curtailed", energy),
        "extra_unserved_energy": ("More unserved", energy),
    }
    return table_of(answers.reset_index(), columns)


def project_sheets(scene: Scene, chapters: Chapters, projects: tables.Table) -> list[Sheet]:
    """`projects` is the whole table, whose first column has their names."""
    headings = [heading.text for heading in projects.headings[1:]]
    sheets = []
    for number, ((name, *cells), rows) in enumerate(zip(projects.rows, chapters.project_rows, strict=True)):
        facts = {heading: cell.text for heading, cell in zip(headings, cells, strict=True)}
        facts["Costs and benefits count"] = chapters.span
        own = rows[rows.columns.intersection(scene.rows.columns).drop("future", errors="ignore")]
        own = own.drop(columns=["build_year"] * bool(chapters.study))  # the facts have it
        parts = {"Circuits": tables.circuits(replace(scene, rows=own))}
        if chapters.study and len(benefits := chapters.study.benefits.query(f"project == {number}")):
            parts["Its benefit by year and future, in present value"] = _benefits(scene, benefits)
        if name.text in chapters.substitutes:
            parts["What else would do"] = _substitutes(scene, chapters.substitutes[name.text])
        sheets.append(Sheet(name.text, facts, parts))
    return sheets
