"""Parses the MATLAB text of a MATPOWER case. It runs no code, and refuses what it would have to run."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._common.messages import InputError

_STRING = r"""'[^'\n]*'|"[^"\n]*\""""
_STATEMENT = re.compile(rf"(?:{_STRING}|\[(?:{_STRING}|[^\]])*\]|\{{(?:{_STRING}|[^}}])*\}}|[^;\n])+")
_ASSIGNMENT = re.compile(r"\w+\.([\w.]+)\s*=\s*(.*)", re.DOTALL)
_SCALING = re.compile(r"(\w+\.(\w+)\(:,\[?([\w, ]+)\]?\))=\1\.?([*/])([\d.eE+-]+)")
_HARMLESS = re.compile(
    r"function\b.*|end|return|define_constants|\[[\w\s,]*\]\s*=\s*idx_\w+|\w+\s*=[^=].*", re.DOTALL
)
COLUMNS = {
    "bus": "bus_i bus_type pd qd gs bs bus_area vm va base_kv zone vmax vmin",
    "gen": "gen_bus pg qg qmax qmin vg mbase gen_status pmax pmin",
    "branch": "f_bus t_bus br_r br_x br_b rate_a rate_b rate_c tap shift br_status angmin angmax",
}
_HEADER = "%column_names%"


@dataclass
class Case:
    """Its numbers, and its tables with rows counted from 1. Text in a table reads as NaN."""

    numbers: dict[str, float] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def table(self, name: str, columns: str, needed: int = 0) -> pd.DataFrame:
        """A table with these columns: by the table's own header if it has one, and else by position."""
        table = self.tables.get(name, pd.DataFrame())
        names = columns.split()
        if pd.api.types.is_integer_dtype(table.columns):
            table = table.iloc[:, : len(names)].set_axis(names[: table.shape[1]], axis=1)
        table = table.reindex(columns=names).astype(float)
        for column in names[:needed]:
            if (gaps := table[column].isna()).any():
                raise InputError(f"{name} row {gaps.idxmax()} has no number in the column {column}. Add it.")
        return table


def _table(body: str, header: list[str] | None) -> pd.DataFrame:
    rows = [re.findall(rf"{_STRING}|[^\s,]+", row) for row in re.findall(rf"(?:{_STRING}|[^;\n])+", body)]
    cells = pd.DataFrame([row for row in rows if row], dtype=object)
    table = cells.apply(pd.to_numeric, errors="coerce").set_axis(range(1, len(cells) + 1))
    if not pd.isna(unread := cells.where(table.isna().to_numpy()).stack().dropna()).all():
        formulas = [cell for cell in unread if cell[0] not in "'\"" and cell.lower() != "nan"]
        if formulas:
            raise InputError(
                f"a table holds {formulas[0]!r}, which is not a number. Work it out, and write that."
            )
    if header is None or table.empty:
        return table
    return table.iloc[:, : len(header)].set_axis(header[: table.shape[1]], axis=1)


def parse_case(text: str) -> Case:
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", "", text.replace("\r\n", "\n").replace("\r", "\n"))
    text = re.sub(rf"{_STRING}|{_HEADER}.*|[%#].*|\.\.\..*\n", lambda m: _without_comment(m[0]), text)
    text = re.sub(r"(?ms)^\s*if\s+nargout\s*(==\s*0|<\s*1)\b.*?^\s*end\b", "", text)  # loading never runs it
    case = Case()
    header = None
    for statement in filter(None, map(str.strip, _STATEMENT.findall(text))):
        assignment = _ASSIGNMENT.fullmatch(statement)
        scaling = _SCALING.fullmatch(_squeezed(statement))
        if statement.startswith(_HEADER):
            header = statement.removeprefix(_HEADER).split()
            continue
        if assignment and assignment[2][:1] + assignment[2][-1:] in ("[]", "{}"):
            case.tables[assignment[1]] = _table(assignment[2][1:-1], header)
        elif assignment and re.fullmatch(_STRING, assignment[2]):
            pass
        elif assignment and not np.isnan(number := pd.to_numeric(assignment[2], errors="coerce")):
            case.numbers[assignment[1]] = float(number)
        elif scaling and scaling[2] in case.tables and (columns := _places(scaling[2], scaling[3])):
            table = case.tables[scaling[2]] = case.tables[scaling[2]].astype(float)
            table.iloc[:, columns] *= float(scaling[5]) ** (1 if scaling[4] == "*" else -1)
        elif not _HARMLESS.fullmatch(statement) or re.match(r"mpc\s*=", statement):
            raise InputError(
                f"the statement {statement[:60]!r} is code that is not run. "
                "Load the case in MATPOWER, and write it again with savecase."
            )
        header = None
    return case


def _places(table: str, columns: str) -> list[int]:
    """The places of columns that are given by number or by MATPOWER's name. Empty if one is unknown."""
    names = COLUMNS.get(table, "").upper().split()
    given = re.findall(r"\w+", columns)
    if not all(own.isdigit() or own in names for own in given):
        return []
    return [int(own) - 1 if own.isdigit() else names.index(own) for own in given]


def _without_comment(found: str) -> str:
    return found if found[0] in "'\"" or found.startswith(_HEADER) else " "


def _squeezed(statement: str) -> str:
    return re.sub(r"(?<!\w)\s+|\s+(?!\w)", "", statement)
