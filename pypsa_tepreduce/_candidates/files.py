"""Reads candidate tables as people save them, and writes them so that names stay text."""

from __future__ import annotations

import datetime
import re
from functools import lru_cache
from pathlib import Path

import pandas as pd
import pypsa

from .._common.files import PathLike, replacing
from .._common.messages import InputError
from .._common.options import refuse_unknown
from .numbers import with_numbers
from .sheets import FORMULA, Sheet, TableKind, as_name, read_sheet
from .table import COLUMNS, NUMERIC, REQUIRED, typed_table, yearly_costs

_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f]"
_CANDIDATES = TableKind("candidates", COLUMNS, REQUIRED, amounts=("annual_cost", "overnight_cost"))


def _table_of(sheet: Sheet) -> pd.DataFrame:
    table = sheet.cells
    numeric = [*table.columns.intersection(NUMERIC), *yearly_costs(table).values()]
    numeric += yearly_costs(table, "overnight_cost").values()
    texts = table.columns.difference(numeric)
    padded = texts.intersection(["bus0", "bus1", "line"]) if sheet.separator == "|" else []
    table = table.assign(**{name: table[name].map(lru_cache(None, typed=True)(as_name)) for name in texts})
    table = table.assign(**{name: table[name].str.strip() for name in padded})
    table = with_numbers(table, numeric, sheet.separator)
    return table.assign(**{name: table[name] * factor for name, factor in sheet.factors.items()})


def read_rows(path: PathLike, n: pypsa.Network | None, allow_empty: bool = False) -> pd.DataFrame:
    """A typed table, labelled by the rows' numbers in the file."""
    table = _table_of(read_sheet(path, _CANDIDATES))
    if n is None:
        table = table.assign(**{end: table[end].str.strip() for end in ("bus0", "bus1") if end in table})
    return typed_table(table, allow_empty)


TABLE_SUFFIXES = (".csv", ".csv.gz", ".xlsx")


def _defused(cell: object) -> object:
    """A leading apostrophe keeps spreadsheets from running a name as a formula."""
    is_risky = isinstance(cell, str) and FORMULA.match(cell) and not re.fullmatch(r"[+-][\d.]+", cell)
    return f"'{cell}" if is_risky else cell


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    suffix = next(
        (suffix for suffix in TABLE_SUFFIXES if str(path).lower().endswith(suffix)), Path(path).suffix
    )
    refuse_unknown([suffix], TABLE_SUFFIXES, "table format")
    if suffix == ".xlsx":
        return write_workbook({"candidates": table}, path)
    with replacing(path) as draft:
        texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
        defused = table.assign(**{name: table[name].map(_defused) for name in texts})
        defused.rename(columns=_defused).to_csv(draft, index=False)


def _escaped(cell: object) -> object:
    """A worksheet holds a control character as _x000B_, and a time with a zone only as text."""
    if isinstance(cell, datetime.datetime | datetime.time) and cell.tzinfo is not None:
        return cell.isoformat()
    return re.sub(_CONTROL, lambda found: f"_x{ord(found[0]):04X}_", cell) if isinstance(cell, str) else cell


def write_workbook(sheets: dict[str, pd.DataFrame], path: PathLike) -> None:
    refuse_unknown([Path(path).suffix.lower()], [".xlsx"], "workbook format")
    if (rows := max(map(len, sheets.values()))) >= 2**20:
        raise InputError(f"{rows:,} rows do not fit in a worksheet. Write .csv or .csv.gz.")
    with replacing(path) as draft, pd.ExcelWriter(draft, engine="openpyxl") as workbook:
        for name, table in sheets.items():
            texts = [column for column in table if not pd.api.types.is_numeric_dtype(table[column])]
            table = table.assign(**{column: table[column].map(_escaped) for column in texts})
            table.rename(columns=_escaped).to_excel(workbook, sheet_name=name, index=False)
            for column in workbook.sheets[name].iter_cols():
                widest = max(len(str(cell.value or "")) for cell in column[:200])
                workbook.sheets[name].column_dimensions[column[0].column_letter].width = min(widest + 2, 60)
                for cell in column:
                    if isinstance(cell.value, str):
                        cell.data_type = "s"
