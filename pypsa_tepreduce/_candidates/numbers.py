"""Reads numbers with either decimal mark, and refuses those that a file leaves in doubt."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._common.messages import InputError

_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–")


_PLAIN = {
    mark: re.compile(rf"[+-]?((\d+\{mark}?\d*|\{mark}\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
    for mark in ".,"
}


def _parse(text: str, decimal: str) -> float | None:
    """The number that `text` spells with this decimal mark, if any."""
    if _PLAIN[decimal].fullmatch(text):
        return float(text.replace(decimal, "."))
    text = re.sub(r"[\s'’]", " ", text.replace("−", "-")).strip()
    if text.lower() in _BLANKS:
        return np.nan
    groups = " ," if decimal == "." else " ."
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{groups}]\d{{3}})+(\{decimal}\d*)?", text):
        text = re.sub(f"[{groups}]", "", text)
    return float(text.replace(decimal, ".")) if _PLAIN[decimal].fullmatch(text) else None


def _read_all(texts: Sequence[str], decimal: str) -> Array | None:
    """None as soon as one is no number with this decimal mark."""
    numbers = np.empty(len(texts))
    for place, text in enumerate(texts):
        if (number := _parse(text, decimal)) is None:
            return None
        numbers[place] = number
    return numbers


def _telling_mark(cells: Iterable[object]) -> str | None:
    """The decimal mark that these cells call for, if they agree."""
    marks: set[str] = set()
    for text in {cell for cell in cells if isinstance(cell, str)}:
        fitting = [mark for mark in ".," if _parse(text, mark) is not None]
        marks.update(fitting if len(fitting) == 1 else ())
    return marks.pop() if len(marks) == 1 else None


def with_numbers(
    table: pd.DataFrame, names: Sequence[str], separator: str, other_cells: Iterable[object] = ()
) -> pd.DataFrame:
    """One decimal mark must explain these columns. Where both do, the file's `other_cells` may decide."""
    cells = table[list(names)].to_numpy()
    codes, values = pd.factorize(cells.ravel().astype(object), use_na_sentinel=False)
    is_text = np.array([isinstance(value, str) for value in values], dtype=bool)
    texts = values[is_text].tolist()
    readings = {mark: found for mark in ".," if (found := _read_all(texts, mark)) is not None}

    def refusal(text: str, problem: str) -> InputError:
        row, place = np.argwhere(cells == text)[0]
        return InputError(f"row {table.index[row]}: {names[place]} is {text!r}, {problem}")

    if not readings:
        failures = {mark: [text for text in texts if _parse(text, mark) is None] for mark in ".,"}
        neither = [text for text in failures["."] if text in failures[","]]
        if neither:
            raise refusal(neither[0], "which is not a number. Write it without units or other text.")
        odd = min(failures.values(), key=len)[0]
        raise refusal(odd, "but other rows use the other decimal mark. Use one throughout.")
    mark = next(iter(readings)) if len(readings) == 1 else _telling_mark(other_cells)
    for text, point, comma in zip(texts, *readings.values(), strict=True) if mark is None else ():
        if point != comma and not np.isnan(point) and ("," in text or separator != ","):
            raise refusal(
                text,
                "where the mark could set off decimals or thousands. "
                "Remove it, or add a digit after the decimals.",
            )
    values[is_text] = readings[mark or "."]
    numbers = pd.DataFrame(values[codes].reshape(cells.shape), table.index, list(names))
    return table.assign(**numbers.infer_objects())
