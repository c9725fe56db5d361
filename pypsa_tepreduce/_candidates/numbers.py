"""Reads numbers with either decimal mark, and refuses those that a file leaves in doubt."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .._common.messages import InputError

_BLANKS = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–")


def _parse(text: str, decimal: str) -> float | None:
    """The number that `text` spells with this decimal mark, if any."""
    text = re.sub(r"[\s'’]", " ", text.replace("−", "-")).strip()
    if text.lower() in _BLANKS:
        return np.nan
    groups = " ," if decimal == "." else " ."
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{groups}]\d{{3}})+(\{decimal}\d*)?", text):
        text = re.sub(f"[{groups}]", "", text)
    plain = rf"[+-]?((\d+\{decimal}?\d*|\{decimal}\d+)(e[+-]?\d+)?|inf(inity)?)"
    return float(text.replace(decimal, ".")) if re.fullmatch(plain, text, re.IGNORECASE) else None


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
    texts = [value for value in pd.unique(cells.ravel()) if isinstance(value, str)]
    readings = {mark: {text: _parse(text, mark) for text in texts} for mark in ".,"}
    failures = {mark: [text for text in texts if readings[mark][text] is None] for mark in ".,"}

    def refusal(text: str, problem: str) -> InputError:
        row, place = np.argwhere(cells == text)[0]
        return InputError(f"row {table.index[row]}: {names[place]} is {text!r}, {problem}")

    fitting = [mark for mark in ".," if not failures[mark]]
    if not fitting:
        neither = [text for text in failures["."] if text in failures[","]]
        if neither:
            raise refusal(neither[0], "which is not a number. Write it without units or other text.")
        odd = min(failures.values(), key=len)[0]
        raise refusal(odd, "but other rows use the other decimal mark. Use one throughout.")
    mark = fitting[0] if len(fitting) == 1 else _telling_mark(other_cells)
    for text in texts if mark is None else ():
        differs = readings["."][text] != readings[","][text] and text.strip().lower() not in _BLANKS
        if differs and ("," in text or separator != ","):
            raise refusal(
                text,
                "where the mark could set off decimals or thousands. "
                "Remove it, or add a digit after the decimals.",
            )
    reading = readings[mark or "."]
    return table.assign(**{name: table[name].map(lambda value: reading.get(value, value)) for name in names})
