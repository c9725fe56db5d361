"""Reads transmission costs from the costs.csv of PyPSA-Eur and technology-data."""

from __future__ import annotations

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from .._common.files import PathLike
from .._common.messages import InputError
from .decoding import decode

_DISCOUNT_RATE = 0.07  # what PyPSA-Eur fills in
_PARAMETERS = ("investment", "lifetime", "FOM", "discount rate")
_PER_MW = {"kw": 1e3, "mw": 1.0, "gw": 1e-3}
_INVESTMENT = re.compile(
    r"(?:eur|usd|gbp|€|\$|£)[_ ]?(?:\d{4})?/\(?([kmg]w)(?:_?el?)?(?:[/*\- ]?(km))?\)?(?:, ?\d{4})?"
)


def _long_table(path: PathLike) -> pd.DataFrame:
    """Also of the processed file, which has a column for each parameter, in MW and per cent."""
    try:
        text = decode(Path(path).read_bytes(), []).lstrip("\ufeff")
        first = text.lstrip().partition("\n")[0]
        table = pd.read_csv(io.StringIO(text), sep=max(",;\t", key=first.count), dtype=str, index_col=False)
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(
            f"cannot be read as CSV ({getattr(error, 'strerror', None) or error}). Check it."
        ) from error
    table = table.rename(columns=lambda name: name.strip().lower()).rename(columns={"fom": "FOM"})
    if {"technology", "investment", "lifetime"} <= set(table):
        table = table.melt("technology", table.columns.intersection(_PARAMETERS), "parameter").assign(unit="")
    if not {"technology", "parameter", "value", "unit"} <= set(table):
        raise InputError("it needs the columns technology, parameter, value and unit, as in technology-data.")
    return table.fillna("").map(str.strip)


class CostTable:
    def __init__(self, path: PathLike, discount_rate: float | None) -> None:
        self._table, self._rate = _long_table(path), discount_rate

    def _entry(self, technology: str, parameter: str, default: float | None = None) -> tuple[float, str]:
        table = self._table
        rows = table[
            (table.technology == technology)
            & (table.parameter.str.lower() == parameter.lower())
            & (table.value != "")
        ]
        if rows.empty and default is not None:
            return default, ""
        if len(rows.drop_duplicates(["value", "unit"])) != 1:
            remedy = "Keep one." if len(rows) else "Add it."
            raise InputError(f"it has {len(rows)} rows for the {parameter} of {technology!r}. {remedy}")
        value = pd.to_numeric(rows.value.iloc[0], errors="coerce")
        if not 0 <= value < np.inf or (parameter == "lifetime" and not value):
            raise InputError(
                f"the {parameter} of {technology!r} is {rows.value.iloc[0]!r}. Give a number like 1.5."
            )
        return float(value), rows.unit.iloc[0].lower()

    def lifetime(self, technology: str) -> float:
        return self._entry(technology, "lifetime")[0]

    def discount_rate(self, technology: str) -> float:
        rate, unit = self._entry(technology, "discount rate", _DISCOUNT_RATE)
        rate = rate / 100 if "%" in unit else rate
        if rate >= 1:
            raise InputError(f"the discount rate of {technology!r} is {rate:g}. Give it per unit, or in %.")
        return rate if self._rate is None else self._rate

    def charge_rate(self, technology: str) -> float:
        """The annuity, and the fixed costs of operation and maintenance."""
        rate, years = self.discount_rate(technology), self.lifetime(technology)
        fixed, unit = self._entry(technology, "FOM", 0.0)
        if unit and "%" not in unit:
            raise InputError(f"the FOM of {technology!r} is in {unit!r}. Give it in %/year.")
        return (rate / (1 - (1 + rate) ** -years) if rate else 1 / years) + fixed / 100

    def annual_cost(self, technology: str, per_km: bool) -> float:
        """Per MW."""
        value, unit = self._entry(technology, "investment")
        parts = _INVESTMENT.fullmatch(unit)
        if unit and (parts is None or bool(parts[2]) != per_km):
            raise InputError(
                f"the investment of {technology!r} is in {unit!r}. Give it in EUR/MW{'/km' * per_km}."
            )
        return value * (_PER_MW[parts[1]] if parts else 1) * self.charge_rate(technology)
