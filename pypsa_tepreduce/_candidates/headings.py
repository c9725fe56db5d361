"""What a table's headings mean: their column, and the factor that brings their unit to ours."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterable, Sequence

from .._common.messages import InputError, log

_SHARE = {"pu": 1.0, "-": 1.0, "%": 0.01, "percent": 0.01}
_OHMS = dict.fromkeys(("ohm", "ohms", "ω"), 1.0)
_COUNT = dict.fromkeys(("-", "#", "count", "number"), 1.0)
_DEGREES = {**dict.fromkeys(("°", "deg", "degree", "degrees"), 1.0), "rad": math.degrees(1)}
_UNITS = {
    "capacity": {"mw": 1.0, "mva": 1.0, "gw": 1e3, "gva": 1e3, "kw": 1e-3, "kva": 1e-3},
    "v_nom": {"kv": 1.0},
    "length": {"km": 1.0, "m": 1e-3, **dict.fromkeys(("mi", "mile", "miles"), 1.609344)},
    "distance0": {"km": 1.0},
    "distance1": {"km": 1.0},
    "max_angle": _DEGREES,
    "phase_shift": _DEGREES,
    "x": _OHMS,
    "r": _OHMS,
    "efficiency": _SHARE,
    "s_max_pu": _SHARE,
    "charge_rate": _SHARE,
    "b": {"s": 1.0, "siemens": 1.0, "µs": 1e-6, "us": 1e-6},
    "lifetime": dict.fromkeys(("years", "year", "yr", "yrs", "y", "a"), 1.0),
    "build_year": {"year": 1.0},
    **dict.fromkeys(("min_circuits", "max_circuits", "circuits"), _COUNT),
}
_SIZES = {"": 1.0, "k": 1e3, "t": 1e3, "thousand": 1e3, "tsd": 1e3, "bn": 1e9, "billion": 1e9, "mrd": 1e9}
_SIZES |= dict.fromkeys(("m", "mn", "mio", "mln", "million", "millions"), 1e6)
_CURRENCY = r"[€$£¥₹]|us\$|euros?|eur|usd|gbp|chf|jpy|cny|inr|aud|cad|[dns][eko]k|pln|czk|brl|zar|currency"
_MONEY = re.compile(rf"(\w*?)(?:{_CURRENCY})(\w*?)(?:(?:/|per|p)(?:a|y|yr|year|annum))?")
_COSTS = ("annual_cost", "overnight_cost")
_SYNONYMS = {"resistance": "r", "reactance": "x", "km": "length", "distance": "length", "year": "build_year"}
_YEAR = re.compile(r"(?<!\d)2\d{3}(?!\d)")
_SOME_COST = re.compile(r"(annual|yearly|overnight|capital|investment)?(costs?|capex)(from|in)?")
_WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\[](.+)[)\]]|(?:\sin\s|/)(.+))")


def _squeezed(text: str) -> str:
    return re.sub(r"[\s_\-#]", "", text.lower())


def _factor(name: str, unit: str) -> float | None:
    unit = re.sub(r"[\s._]", "", unit.lower())
    if name not in _COSTS:
        return _UNITS.get(name, {}).get(unit)
    money = _MONEY.fullmatch(unit)
    return _SIZES.get(money[1] + money[2]) if money else None


def meaning(heading: object, columns: Sequence[str]) -> tuple[str, float | None] | None:
    """The column and the factor, which is None for a unit that cannot be converted."""
    text = str(heading).replace("\ufeff", "").strip()
    known = {_squeezed(name): name for name in columns}
    if _squeezed(text) in known:
        return known[_squeezed(text)], 1.0
    if (parts := _WITH_UNIT.fullmatch(text)) and (name := known.get(_squeezed(parts[1]))):
        is_label = name not in _COSTS and name not in _UNITS
        return name, 1.0 if is_label else _factor(name, parts[2] or parts[3])
    if "annual_cost" in columns and (year := _YEAR.search(text)):
        rest = re.sub(r"\(\s*\)|\[\s*\]", "", text[: year.start()] + " " + text[year.end() :]).strip(" _-")
        found = meaning(rest, _COSTS) if not _YEAR.search(rest) else None
        if found or _SOME_COST.fullmatch(_squeezed(re.sub(r"[(\[].*", "", rest))):
            return (f"{found[0]}_{year[0]}", found[1]) if found else (f"annual_cost_{year[0]}", None)
    for gap in re.finditer(r"[\s_]", text):  # without brackets, only a known unit makes it one
        name = known.get(_squeezed(text[: gap.start()]))
        if name and (factor := _factor(name, text[gap.end() :])):
            return name, factor
    return None


def read_headings(headings: Iterable[object], columns: Sequence[str]) -> list[tuple[object, float]]:
    """The name and factor of each. Beside the plain column, one with a unit is the user's own."""
    headings = list(headings)
    read = []
    for heading in headings:
        found = meaning(heading, columns)
        if found is None or (found[0] != heading and found[0] in headings):
            read.append((heading, 1.0))
        elif found[1] is None and _YEAR.search(found[0]):
            raise InputError(
                f"the column {heading!r} looks like a cost by year. Call it {found[0]} or "
                f"{found[0].replace('annual', 'overnight')}, in money per circuit, or drop its year."
            )
        elif found[1] is None:
            units = ", ".join(_UNITS.get(found[0], ["a currency, a year and a whole circuit"]))
            raise InputError(f"the unit in the heading {heading!r} cannot be converted. Give it in {units}.")
        else:
            read.append((found[0], found[1]))
    return read


def note_near_misses(headings: Iterable[object], columns: Sequence[str]) -> None:
    headings = list(headings)
    absent = {_squeezed(name): name for name in columns if name not in headings}
    for heading in (heading for heading in headings if heading not in columns):
        bare = _squeezed(re.sub(r"[(\[].*", "", str(heading)))
        close = difflib.get_close_matches(bare, absent, n=1, cutoff=0.8)
        name = absent[close[0]] if close else _SYNONYMS.get(bare)
        if name and name not in headings:
            log.warning("The column %r is carried along, and has no effect. Did you mean %r?", heading, name)
