"""Reads transmission costs from the costs.csv of PyPSA-Eur and technology-data."""

from __future__ import annotations

import contextlib
import re
from functools import cached_property

import numpy as np
import pandas as pd

from .._common.files import PathLike
from .._common.messages import InputError, log
from .numbers import with_numbers
from .sheets import Sheet, TableKind, as_name, read_sheet

_DISCOUNT_RATE = 0.07  # what PyPSA-Eur fills in
_PARAMETERS = ("investment", "lifetime", "FOM", "discount rate", "capital_cost")
_ASKED_TECHNOLOGIES = 40
_UNIT_IN_HEADING = re.compile(
    r"^(investment|lifetime|fom|discount.?rate|capital.?cost)( in )?", re.IGNORECASE
)
_PER_MW = {"kw": 1e3, "mw": 1.0, "gw": 1e-3}
_INVESTMENT = re.compile(
    r"(?:eur|usd|gbp|€|\$|£)[_ ]?(?:\d{4})?/\(?([kmg]w)(?:_?el?)?(?:[/*\- ]?(km))?\)?(?:, ?\d{4})?"
)


_LONG = ("technology", "parameter", "value", "unit")
_COSTS = TableKind("costs", (*_LONG, *_PARAMETERS), (*_LONG, "investment", "lifetime"))


def _long_table(sheet: Sheet) -> pd.DataFrame:
    """The costs, one parameter to a row. A processed file has a column for each, in MW and per cent."""
    table = sheet.cells
    if {"technology", "investment", "lifetime"} <= set(table):
        given = table.columns.intersection(_PARAMETERS)
        table = table.melt("technology", given, "parameter", "number", ignore_index=False)
        units = table.parameter.map(
            lambda name: _UNIT_IN_HEADING.sub("", sheet.headings[name]).strip(" ()[]")
        )
        table = table.rename(columns={"number": "value"}).assign(unit=units)
    if not set(_LONG) <= set(table):
        raise InputError("it needs the columns technology, parameter, value and unit, as in technology-data.")
    texts = ("technology", "parameter", "unit")
    return table.assign(**{name: table[name].map(as_name).str.strip() for name in texts})


class CostTable:
    """Only the entries that are asked for must be numbers."""

    def __init__(self, path: PathLike, discount_rate: float | None) -> None:
        sheet = read_sheet(path, _COSTS)
        self._separator = sheet.separator
        self._table = _long_table(sheet)
        self._rate = discount_rate
        entries = self._table.groupby(["technology", self._table.parameter.str.lower()])
        self._rows = {key: np.asarray(places) for key, places in entries.indices.items()}

    def _entry(self, technology: str, parameter: str, default: float | None = None) -> tuple[float, str]:
        rows = self._table.iloc[self._rows.get((technology, parameter.lower()), [])]
        rows = rows.rename(columns={"value": f"the {parameter} of {technology!r}"})
        name = f"the {parameter} of {technology!r}"
        rows = with_numbers(rows, [name], self._separator, self._table.value).dropna(subset=name)
        if rows.empty and default is not None:
            return default, ""
        if len(rows.drop_duplicates([name, "unit"])) != 1:
            remedy = "Keep one." if len(rows) else "Add it."
            raise InputError(f"it has {len(rows)} rows for {name}. {remedy}")
        value = pd.to_numeric(rows[name].iloc[0], errors="coerce")
        if not 0 <= value < np.inf or (parameter == "lifetime" and not value):
            raise InputError(f"{name} is {rows[name].iloc[0]!r}. Give a number like 1.5.")
        return float(value), rows.unit.iloc[0].lower()

    def lifetime(self, technology: str) -> float:
        return self._entry(technology, "lifetime")[0]

    def _own_rate(self, technology: str) -> float:
        rate, unit = self._entry(technology, "discount rate", _DISCOUNT_RATE)
        rate = rate / 100 if "%" in unit else rate
        if rate >= 1:
            raise InputError(f"the discount rate of {technology!r} is {rate:g}. Give it per unit, or in %.")
        return rate

    def discount_rate(self, technology: str) -> float:
        return self._own_rate(technology) if self._rate is None else self._rate

    def charge_rate(self, technology: str, rate: float | None = None) -> float:
        """The annuity, and the fixed costs of operation and maintenance."""
        rate = self.discount_rate(technology) if rate is None else rate
        years = self.lifetime(technology)
        fixed, unit = self._entry(technology, "FOM", 0.0)
        if unit and "%" not in unit:
            raise InputError(f"the FOM of {technology!r} is in {unit!r}. Give it in %/year.")
        return (rate / (1 - (1 + rate) ** -years) if rate else 1 / years) + fixed / 100

    def _capital_cost_in_years(self, technology: str) -> float:
        """Its `capital_cost` over the annual cost that its other entries give. NaN if it has none."""
        stated = self._entry(technology, "capital_cost", np.nan)[0]
        if np.isnan(stated):
            return np.nan
        charge_rate = self.charge_rate(technology, self._own_rate(technology))
        annual = self._entry(technology, "investment")[0] * charge_rate
        return stated / annual if annual else np.nan

    @cached_property
    def _modelled_years(self) -> float:
        """PyPSA-Eur multiplies each `capital_cost` by them, so most technologies show how many they are."""
        years = []
        for technology in self._table.technology.unique()[:_ASKED_TECHNOLOGIES]:
            with contextlib.suppress(InputError):
                years.append(self._capital_cost_in_years(technology))
        known = pd.Series(years, dtype=float).dropna()
        usual = known.median()
        if (np.isclose(known, usual, rtol=1e-2).sum()) > max(len(known) / 2, 1) and usual > 0:
            return float(usual)
        log.warning(
            "The cost table does not show how long its capital_cost is for, so it is taken as a year."
        )
        return 1.0

    def annual_cost(self, technology: str, per_km: bool) -> float:
        """A technology's annual cost per MW.

        A `capital_cost` that a study has set for itself counts instead of the investment.
        """
        value, unit = self._entry(technology, "investment")
        parts = _INVESTMENT.fullmatch(unit)
        if unit and (parts is None or bool(parts[2]) != per_km):
            raise InputError(
                f"the investment of {technology!r} is in {unit!r}. Give it in EUR/MW{'/km' * per_km}."
            )
        cost = value * (_PER_MW[parts[1]] if parts else 1) * self.charge_rate(technology)
        years = self._capital_cost_in_years(technology)
        if np.isfinite(years):
            return cost * years / self._modelled_years
        stated = self._entry(technology, "capital_cost", 0.0)[0]
        return stated / self._modelled_years if stated else cost
