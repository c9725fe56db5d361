"""Finds a table in a CSV file or a workbook, however people have saved it. Every table is read this way."""

from __future__ import annotations

import contextlib
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import charset_normalizer
import numpy as np
import openpyxl
import pandas as pd
from openpyxl.worksheet.worksheet import Worksheet

from .._common.files import PathLike
from .._common.messages import InputError, listing, log
from .headings import meaning, read_headings
from .table import cell_text

Rows = list[tuple[int, Any]]  # each with its number in the file
FORMULA = re.compile(r"'*[=+\-@\t\r]")
_HEADER_SEARCH_ROWS = 50
# One for each script. No detection tells the Latin code pages apart by the few accents of a table.
_ENCODINGS = "utf_8 utf_16 utf_16_le utf_16_be utf_32 cp1252 cp1251 cp1253 cp932 gb18030 cp949"
# A table copied from a chat or a wiki has a fence and a rule, which count as empty lines.
_DECORATION = re.compile(r"\s*((```|~~~)\w*|[|:\-\s]*\|[|:\-\s]*)\s*")


@dataclass(frozen=True)
class TableKind:
    """What a reader looks for. A row that names two of the `required` columns is the header."""

    name: str
    columns: tuple[str, ...]
    required: tuple[str, ...]
    amounts: tuple[str, ...] = ()  # columns in which a merged cell could be meant for each row or for all
    index: str = ""  # the name of a first column without a heading, which is else dropped

    def column_of(self, cell: object) -> str | None:
        return (meaning(cell, self.columns) or (None,))[0]

    def required_in(self, cells: Iterable[object]) -> int:
        return len(set(map(self.column_of, cells)) & set(self.required))


class Sheet(NamedTuple):
    cells: pd.DataFrame  # by the row's number in the file; an empty cell is ""
    separator: str  # empty for a workbook
    factors: dict[str, float]  # by column: what brings the unit in its heading to ours
    headings: dict[str, str]  # by column: as the file spells it


def _text_rows(text: str, kind: TableKind) -> tuple[Rows, str]:
    lines = io.StringIO(text.lstrip("\ufeff").rstrip("\x1a"), newline=None).readlines()
    lines = ["\n" if _DECORATION.fullmatch(line) else line for line in lines]
    for start, line in enumerate(lines[:_HEADER_SEARCH_ROWS]):
        for separator in ",;\t| ":
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            if kind.required_in(cells) >= 2:
                reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
                # The garbage collector soon leaves tuples of text alone, but never lists.
                return [(start + reader.line_num, tuple(cells)) for cells in reader], separator
    return [], ""


def _unescaped(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return re.sub(r"_x(00[01][\dA-F])_", lambda code: chr(int(code[1], 16)), cell)


def _refuse_open_formulas(values: Worksheet, formulas: Worksheet) -> None:
    for row in formulas.iter_rows():
        for cell in row:
            result = values[cell.coordinate]
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError(
                    f"cell {cell.coordinate} is a formula without a result. Open and save the workbook."
                )


def _fill_merged_cells(sheet: Worksheet, rows: Rows, header: int, kind: TableKind) -> None:
    """A cell that is merged over several rows holds for each of them."""
    for merged in sheet.merged_cells.ranges:
        place = merged.min_col - 1
        if merged.min_row <= header + 1 or merged.min_row == merged.max_row:
            continue
        column = kind.column_of(rows[header][1][place])
        if column in kind.amounts:
            raise InputError(
                f"the {column} in the merged cells {merged.coord} could be that of each row or of all. "
                "Give each row its own."
            )
        for _, cells in rows[merged.min_row : merged.max_row]:
            cells[place] = rows[merged.min_row - 1][1][place]


def _workbook_rows(data: bytes, kind: TableKind) -> Rows:
    values = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(data))
    found = {}
    for sheet in values.worksheets:
        rows = list(enumerate(([*map(_unescaped, cells)] for cells in sheet.iter_rows(values_only=True)), 1))
        headers = [i for i, row in enumerate(rows[:_HEADER_SEARCH_ROWS]) if kind.required_in(row[1]) >= 2]
        if headers:
            _refuse_open_formulas(sheet, formulas[sheet.title])
            _fill_merged_cells(sheet, rows, headers[0], kind)
            found[sheet.title] = rows[headers[0] :]
    most = max((kind.required_in(rows[0][1]) for rows in found.values()), default=0)
    best = {title: rows for title, rows in found.items() if kind.required_in(rows[0][1]) == most}
    if len(best) > 1:
        raise InputError(f"the sheets {listing(best)} all hold {kind.name}. Keep one.")
    return next(iter(best.values()), [])


def _without_idle_rows(table: pd.DataFrame, last_column: int, separator: str) -> pd.DataFrame:
    """Drop the header and its repeats, empty rows and comments."""
    cells = table.to_numpy(copy=True)
    cells[np.equal(cells, None)] = ""  # type: ignore[call-overload]
    is_filled = np.array([bool(str(cell).strip()) for cell in cells.ravel().tolist()]).reshape(cells.shape)
    is_idle = ~is_filled.any(axis=1) | (cells == cells[0]).all(axis=1)
    lone = np.flatnonzero(~is_filled[:, 1:].any(axis=1))
    is_idle[lone] |= np.char.startswith(cells[lone, 0].astype(str), "#")
    if len(long := table.index[~is_idle & is_filled[:, last_column + 1 :].any(axis=1)]):
        raise InputError(
            f"row {long[0]} has more cells than the header. Quote values that contain {separator!r}."
        )
    return pd.DataFrame(cells[~is_idle], table.index[~is_idle], dtype=object)


def _sheet_of(rows: Rows, separator: str, kind: TableKind) -> Sheet:
    if not rows:
        raise InputError(f"no header row was found. It must name the columns {', '.join(kind.required)}.")
    spelled = ["" if cell is None else cell_text(cell).replace("\ufeff", "").strip() for cell in rows[0][1]]
    meanings = read_headings(spelled, kind.columns)
    header = [str(name) for name, _ in meanings]
    header[0] = header[0] or (kind.index if kind.index not in header else "")
    named = [place for place, name in enumerate(header) if name]
    numbers, cells = zip(*rows, strict=True)
    table = _without_idle_rows(pd.DataFrame(list(cells), list(numbers), dtype=object), named[-1], separator)
    table = table[named].set_axis([header[place] for place in named], axis=1)
    if table.columns.has_duplicates:
        repeated = listing(table.columns[table.columns.duplicated()])
        raise InputError(f"the header repeats {repeated}. Keep one.")
    factors = {str(name): factor for name, factor in meanings if factor != 1}
    return Sheet(table, separator, factors, dict(zip(header, spelled, strict=True)))


def _text_of(data: bytes) -> str:
    readings = charset_normalizer.from_bytes(data, cp_isolation=_ENCODINGS.split(), threshold=1.0)
    found = max(readings, key=lambda own: own.encoding == "utf_8" and "\0" not in str(own), default=None)
    if found is None or "\0" in str(found):
        raise InputError("it holds NUL bytes or other data, so it is damaged or not text. Save it again.")
    if not found.encoding.startswith(("utf", "ascii")):
        log.warning("The file is read as %s. Save it as UTF-8 if text looks wrong.", found.encoding)
    return str(found)


def read_sheet(path: PathLike, kind: TableKind) -> Sheet:
    """Read the table of this kind from a file. Call it within `naming_file`."""
    data = Path(path).read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("old .xls workbooks are not read. Save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _sheet_of(_workbook_rows(data, kind), "", kind)
    return _sheet_of(*_text_rows(_text_of(data), kind), kind)


def as_name(cell: object) -> str:
    """A cell's text, without the apostrophe that keeps a spreadsheet from running it as a formula."""
    text = cell_text(cell)
    return text[1:] if text.startswith("'") and FORMULA.match(text) else text


@contextlib.contextmanager
def naming_file(path: PathLike) -> Iterator[None]:
    """Whatever goes wrong meanwhile is blamed on this file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, EOFError, KeyError, UnicodeError, csv.Error, zipfile.BadZipFile, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: cannot be read as CSV, gzip or xlsx ({reason}). Check the path and the file."
        ) from error
