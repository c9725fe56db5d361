"""Reads candidate tables as people save them, and writes them so that names stay text."""

from __future__ import annotations

import csv
import gzip
import io
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
import pypsa

from .._common.files import PathLike, replacing
from .._common.frames import static
from .._common.messages import InputError, listing
from .._common.options import refuse_unknown
from .decoding import decode
from .headings import meaning, read_headings
from .table import COLUMNS, NUMERIC, REQUIRED, cell_text, checked_table, clean_table

Rows = list[tuple[int, list[Any]]]  # each with its number in the file
_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f]"
_HEADER_SEARCH_ROWS = 50


def _heading(cell: object) -> str:
    return "" if cell is None else str(cell).replace("\ufeff", "").strip()


def _column(cell: object) -> str | None:
    return (meaning(cell, COLUMNS) or (None,))[0]


def _header_position(rows: Rows) -> int | None:
    found = (
        i
        for i, (_, cells) in enumerate(rows[:_HEADER_SEARCH_ROWS])
        if len(set(map(_column, cells)) & set(REQUIRED)) >= 2
    )
    return next(found, None)


def _text_rows(text: str) -> tuple[Rows, str]:
    lines = io.StringIO(text.lstrip("\ufeff").rstrip("\x1a"), newline=None).readlines()
    # A table copied from a chat or a wiki: its fence and its rule count as empty lines.
    lines = [
        "\n" if re.fullmatch(r"\s*((```|~~~)\w*|[|:\-\s]*\|[|:\-\s]*)\s*", line) else line for line in lines
    ]
    for start, line in enumerate(lines[:_HEADER_SEARCH_ROWS]):
        for separator in ",;\t| ":
            if (
                _header_position(
                    [(0, next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))]
                )
                == 0
            ):
                reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
                return [(start + reader.line_num, cells) for cells in reader], separator
    return [], ""


def _unescaped(cell: Any) -> Any:
    return (
        re.sub(r"_x(00[01][\dA-F])_", lambda code: chr(int(code[1], 16)), cell)
        if isinstance(cell, str)
        else cell
    )


def _sheet_rows(data: bytes) -> Rows:
    sheets = {}
    values, formulas = (openpyxl.load_workbook(io.BytesIO(data), data_only=flag) for flag in (True, False))
    for sheet in values.worksheets:
        rows = list(enumerate(([*map(_unescaped, cells)] for cells in sheet.iter_rows(values_only=True)), 1))
        if (position := _header_position(rows)) is not None:
            sheets[sheet.title] = rows[position:]
            for cell in (
                cell for row in formulas[sheet.title].iter_rows() for cell in row if cell.data_type == "f"
            ):
                if sheet[cell.coordinate].value is None and sheet[cell.coordinate].data_type == "n":
                    raise InputError(
                        f"cell {cell.coordinate} is a formula without a result. Open and save the workbook."
                    )
    complete = {
        title: rows for title, rows in sheets.items() if set(map(_column, rows[0][1])) >= set(REQUIRED)
    }
    sheets = complete or sheets
    if len(sheets) > 1:
        raise InputError(f"the sheets {listing(sheets)} all hold candidates. Keep one.")
    return next(iter(sheets.values()), [])


def _parse(text: str, decimal: str) -> float | None:
    """The number that `text` spells with this decimal mark, if any."""
    text = re.sub(r"[\s'’]", " ", text.replace("−", "-")).strip()
    if text.lower() in _BLANKS:
        return np.nan
    groups = " ," if decimal == "." else " ."
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{groups}]\d{{3}})+(\{decimal}\d*)?", text):
        text = re.sub(f"[{groups}]", "", text)
    if re.fullmatch(
        rf"[+-]?((\d+\{decimal}?\d*|\{decimal}\d+)(e[+-]?\d+)?|inf(inity)?)", text, re.IGNORECASE
    ):
        return float(text.replace(decimal, "."))
    return None


def _with_numbers(table: pd.DataFrame, separator: str) -> pd.DataFrame:
    """One decimal mark must explain the whole file, and leave no doubt about any value."""
    names = list(table.columns.intersection(NUMERIC))
    texts = [value for value in pd.unique(table[names].to_numpy().ravel()) if isinstance(value, str)]
    dot, comma = ({text: _parse(text, mark) for text in texts} for mark in ".,")

    def refuse(text: str, problem: str) -> None:
        row, place = np.argwhere(table[names].to_numpy() == text)[0]
        raise InputError(f"row {table.index[row]}: {names[place]} is {text!r}, {problem}")

    failures = [[text for text in texts if reading[text] is None] for reading in (dot, comma)]
    if all(failures):
        neither = [text for text in failures[0] if comma[text] is None]
        if neither:
            refuse(neither[0], "which is not a number. Write it without units or other text.")
        refuse(min(failures, key=len)[0], "but other rows use the other decimal mark. Use one throughout.")
    if not any(failures):
        for text in texts:
            if (
                dot[text] != comma[text]
                and text.strip().lower() not in _BLANKS
                and ("," in text or separator != ",")
            ):
                refuse(
                    text,
                    "where the mark could set off decimals or thousands. "
                    "Remove it, or add a digit after the decimals.",
                )
    reading = comma if failures[0] else dot
    return table.assign(**{name: table[name].map(lambda value: reading.get(value, value)) for name in names})


def _as_name(cell: object) -> str:
    text = cell_text(cell)
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _table_of(rows: Rows, separator: str) -> pd.DataFrame:
    if not rows:
        raise InputError(f"no header row was found. It must name the columns {', '.join(REQUIRED)}.")
    header, body = [_heading(cell) for cell in rows[0][1]], {}
    meanings = read_headings(header, COLUMNS)
    header = [str(name) for name, _ in meanings]
    named = [place for place, name in enumerate(header) if name]
    for number, cells in rows[1:]:
        cells = ["" if cell is None else cell for cell in cells]
        filled = [place for place, cell in enumerate(cells) if not isinstance(cell, str) or cell.strip()]
        if not filled or cells == rows[0][1] or (filled == [0] and str(cells[0]).startswith("#")):
            continue
        if filled[-1] > named[-1]:
            raise InputError(
                f"row {number} has more cells than the header. Quote values that contain {separator!r}."
            )
        body[number] = [cells[place] if place < len(cells) else "" for place in named]
    table = pd.DataFrame(list(body.values()), list(body), [header[place] for place in named], dtype=object)
    if table.columns.has_duplicates:
        raise InputError(
            f"the header repeats {listing(table.columns[table.columns.duplicated()])}. Keep one."
        )
    texts = table.columns.difference(NUMERIC)
    padded = texts.intersection(["bus0", "bus1", "line"]) if separator == "|" else []
    table = table.assign(**{name: table[name].map(_as_name) for name in texts})
    table = _with_numbers(table.assign(**{name: table[name].str.strip() for name in padded}), separator)
    return table.assign(**{str(name): table[name] * factor for name, factor in meanings if factor != 1})


def read_candidates(path: PathLike, n: pypsa.Network | None = None) -> pd.DataFrame:
    """Read a candidate table.

    Parameters
    ----------
    path : path
        CSV, gzipped CSV or xlsx.
    n : pypsa.Network, optional
        With it, the buses are checked too.

    Returns
    -------
    pandas.DataFrame
        With typed columns, in MW and km.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> tep.example("garver")[1].to_csv("candidates.csv", index=False)
    >>> len(tep.read_candidates("candidates.csv"))
    15
    """
    return read_table(path, n)


def read_table(path: PathLike, n: pypsa.Network | None, allow_empty: bool = False) -> pd.DataFrame:
    try:
        data = Path(path).read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("old .xls workbooks are not read. Save it as .xlsx or CSV.")
        if data.startswith(b"PK\x03\x04"):
            table = _table_of(_sheet_rows(data), "")
        else:
            table = _table_of(*_text_rows(decode(data, [] if n is None else static(n, "Bus").index)))
        if n is None:
            table = clean_table(
                table.assign(**{end: table[end].str.strip() for end in ("bus0", "bus1") if end in table})
            )
        return (table if n is None else checked_table(table, n, allow_empty)).reset_index(drop=True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, EOFError, KeyError, UnicodeError, csv.Error, zipfile.BadZipFile, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: cannot be read as CSV, gzip or xlsx ({reason}). Check the path and the file."
        ) from error


TABLE_SUFFIXES = (".csv", ".csv.gz", ".xlsx")


def _defused(cell: object) -> object:
    """A leading apostrophe keeps spreadsheets from running a name as a formula."""
    is_risky = isinstance(cell, str) and _FORMULA.match(cell) and not re.fullmatch(r"[+-][\d.]+", cell)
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
    """A worksheet holds a control character as _x000B_, which Excel shows as that character."""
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
