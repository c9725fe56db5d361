"""Checks a candidate table against a network, and gives it one clean form."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd
import pypsa

from .._common.arrays import Array
from .._common.frames import ac_buses, static
from .._common.messages import InputError, listing, log
from .headings import note_near_misses, read_headings

KINDS = ("ac", "dc", "dc_submarine", "converter", "transformer", "upgrade", "phase_shifter")
MEASURES = KINDS[5:]  # on an existing line
AC_KINDS = ("ac", "transformer")
REQUIRED = ("kind", "bus0", "bus1", "capacity", "annual_cost")
# Optional numeric columns, with what an empty cell means.
OPTIONAL = {
    "length": np.nan,
    "x": np.nan,
    "r": np.nan,
    "efficiency": 1.0,
    "s_max_pu": 1.0,
    "short_term_rating": np.nan,
    "min_circuits": 0.0,
    "max_circuits": np.inf,
    "lifetime": 40.0,
    "build_year": np.nan,
    "max_angle": np.nan,
    "phase_shift": 0.0,
    "b": np.nan,
    **dict.fromkeys(("v_nom", "distance0", "distance1"), np.nan),  # they only describe a row
    "overnight_cost": np.nan,
    "charge_rate": 0.0739,
    "max_bays0": np.inf,
    "max_bays1": np.inf,
    **dict.fromkeys(("x0", "y0", "x1", "y1"), np.nan),
}
NUMERIC = ("capacity", "annual_cost", *OPTIONAL)
TIES = ("build_together", "choose_one", "needs")
ROUTE_TEXTS = ("crosses", "route")
COLUMNS = (
    "kind",
    "bus0",
    "bus1",
    "line",
    "name",
    *NUMERIC,
    *TIES,
    "keep",
    "circuits",
    "dynamic",
    *ROUTE_TEXTS,
)
_KIND_REMEDY = f"kind must be one of {', '.join(KINDS)}."
_TOTAL = r"(?i)total|^\W*sum|gesamt"
_TRUTH = {
    "true": True,
    "yes": True,
    "1": True,
    "1.0": True,
    "false": False,
    "no": False,
    "0": False,
    "0.0": False,
    "": False,
}


LATEST_YEAR = 9999  # a spreadsheet's date is a larger number


def column(table: pd.DataFrame, name: str) -> np.ndarray:
    """An optional numeric column, with its default filled in."""
    values = np.full(len(table), OPTIONAL[name])
    if name in table:
        values = table[name].astype(float).fillna(OPTIONAL[name]).to_numpy()
    return (
        np.where(table.kind.isin(MEASURES), values.clip(max=1), values) if name == "max_circuits" else values
    )


def yearly_costs(table: pd.DataFrame, cost: str = "annual_cost") -> dict[int, str]:
    """The columns such as `annual_cost_2035`, by their rising years."""
    found = (re.fullmatch(rf"{cost}_(\d{{4}})", str(name)) for name in table.columns)
    return dict(sorted((int(match[1]), match[0]) for match in found if match))


def cell_text(cell: object) -> str:
    """A spreadsheet may have made 7.0 of 7."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def labels(table: pd.DataFrame, name: str) -> pd.Series:
    """An optional column as text, which is empty where it has none."""
    if name not in table:
        return pd.Series("", table.index, dtype=str)
    return (
        table[name]
        .astype(object)
        .map(lambda cell: cell_text(cell).strip(), na_action="ignore")
        .fillna("")
        .astype(str)
    )


def names_or_options(given: pd.Series, usual: pd.Series, counts: pd.Series | bool = True) -> pd.Series:
    """The given names, or else the `usual` ones. Unnamed rows that would share one are separate options."""
    option = ((given == "") & counts).groupby(usual.to_numpy()).cumsum()
    return given.mask(given == "", usual.mask(option > 1, usual + ", option " + option.astype(str)))


def flags(table: pd.DataFrame, name: str) -> pd.Series:
    """An optional column that files hold as flags, numbers or text."""
    return labels(table, name).str.lower().isin(["true", "t", "1", "yes"])


def refuse_rows(table: pd.DataFrame, bad: object, problem: str) -> None:
    rows = table[np.asarray(bad)]
    if len(rows):
        shown = [
            f"{label} (line {row.get('line')})"
            if row.get("kind") in MEASURES
            else f"{label} ({row.bus0}–{row.bus1})"
            for label, row in rows.head(3).iterrows()
        ]
        more = f" and {len(rows) - 3} more" if len(rows) > 3 else ""
        raise InputError(f"Candidate row {', '.join(shown)}{more}: {problem}")


def known_names(values: pd.Series, known: pd.Index) -> pd.Series:
    """Names as text. One that a spreadsheet turned into a number is matched, if only one known name fits."""
    names = values.astype(object).where(values.notna(), "").map(str)
    unknown = names[~names.isin(known)].unique()
    if not len(unknown):
        return names.astype(str)

    def meanings(name: str) -> list[object]:
        number = pd.to_numeric(name, errors="coerce")
        text = unicodedata.normalize("NFC", name.strip())  # macOS saves accents as separate marks
        return [text] if pd.isna(number) else [text, float(number)]

    buses: dict[object, list[str]] = {}
    for bus in known:
        for meaning in meanings(bus):
            buses.setdefault(meaning, []).append(bus)
    # A number in a DataFrame has lost its spelling, so it cannot tell bus "7" from bus "007".
    fits = {name: next((buses[m] for m in meanings(name) if m in buses), []) for name in unknown}
    return names.map(lambda name: fits[name][0] if len(fits.get(name, [])) == 1 else name).astype(str)


def _with_one_spelling(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Labels of ties that differ only in case or spacing are one, as they are to a spreadsheet's user."""
    columns = {name: labels(table, name) for name in names if name in table}
    first: dict[str, str] = {}
    spelling = {}
    for label in dict.fromkeys(label for values in columns.values() for label in values):
        plain = "".join(unicodedata.normalize("NFKC", label).casefold().split())
        if first.setdefault(plain, label) != label:
            spelling[label] = first[plain]
            log.warning("The label %r is taken for %r. Rename one if they differ.", label, first[plain])
    if not spelling:
        return table
    return table.assign(**{name: values.replace(spelling) for name, values in columns.items()})


def as_numbers(cells: pd.Series) -> pd.Series:
    """NaN for what is no number. pandas alone would turn a column of dates into nanoseconds."""
    return pd.to_numeric(cells.astype(object) if cells.dtype.kind in "mM" else cells, errors="coerce").astype(
        float
    )


def typed_table(table: pd.DataFrame, allow_empty: bool = False) -> pd.DataFrame:
    """A copy with all required columns, each of its type. Its rows may have gaps."""
    headings = read_headings(table.columns, COLUMNS)
    table = table.set_axis([name for name, _ in headings], axis=1)
    by_year = [*yearly_costs(table).values(), *yearly_costs(table, "overnight_cost").values()]
    note_near_misses(table.columns.drop(by_year), COLUMNS)
    if table.columns.has_duplicates:
        raise InputError(
            f"The candidates repeat the column {listing(table.columns[table.columns.duplicated()])}. "
            "Keep one."
        )
    kinds = labels(table, "kind").str.lower()
    missing = [name for name in ("bus0", "bus1") if name not in table]
    if missing and not kinds.isin(MEASURES).any():
        raise InputError(f"The candidates lack the column {listing(missing)}. Each row needs its two ends.")
    blanks = {"kind": "", "bus0": "", "bus1": "", "capacity": np.nan, "annual_cost": np.nan}
    table = table.assign(**{name: blank for name, blank in blanks.items() if name not in table})
    if table.empty and not allow_empty:
        raise InputError("There are no candidates: the table has no rows.")
    table = table.copy()
    table["kind"] = kinds
    table = _with_one_spelling(table, ["build_together", "needs"])
    table = _with_one_spelling(table, ["choose_one"])
    is_total = table.kind.str.contains(_TOTAL) | table.bus0.astype(str).str.contains(_TOTAL)
    is_total |= table.kind.isin(["", "nan"]) & (table.bus0.isna() | (table.bus0 == ""))
    refuse_rows(table, is_total & ~table.kind.isin(KINDS), "this looks like a row of totals. Remove it.")
    refuse_rows(table, ~table.kind.isin([*KINDS, ""]), _KIND_REMEDY)
    for name in [*table.columns.intersection(NUMERIC), *by_year]:
        numbers = as_numbers(table[name])
        refuse_rows(table, numbers.isna() & table[name].notna(), f"{name} is not a number.")
        table[name] = numbers * dict(headings).get(name, 1.0)
    if "keep" in table:
        keep = (
            table.keep.astype(object)
            .where(table.keep.notna(), "")
            .map(lambda v: _TRUTH.get(str(v).strip().lower()))
        )
        refuse_rows(table, keep.isna(), "keep must be true, false or empty.")
        table["keep"] = keep.astype(bool)
    return table


def refuse_unfit_rows(table: pd.DataFrame, allow_gaps: bool = False) -> None:
    """The checks that need no network. Gaps are what rules could fill."""

    def is_missing(values: Array | pd.Series) -> Array:
        return np.asarray(~np.isfinite(values) & ~(np.isnan(values) & allow_gaps))

    refuse_rows(table, (table.kind == "") & (not allow_gaps), _KIND_REMEDY)
    ac = table.kind.isin(AC_KINDS).to_numpy()
    least = column(table, "min_circuits")
    cost = table.annual_cost
    x = column(table, "x")
    most = column(table, "max_circuits")
    efficiency = column(table, "efficiency")
    margin = column(table, "s_max_pu")
    shifter = (table.kind == "phase_shifter").to_numpy()
    angle = column(table, "max_angle")
    rate = column(table, "charge_rate")
    bays = np.array([column(table, "max_bays0"), column(table, "max_bays1")])
    for bad, problem in (
        (
            table.kind.isin(MEASURES) & (labels(table, "line") == ""),
            "it needs the name of its line, in the column 'line'.",
        ),
        (shifter & ~((angle > 0) & (angle <= 180)), "max_angle must be above 0 and at most 180, in degrees."),
        (
            (table.kind == "upgrade") & ((x <= 0) | np.isinf(x)),
            "x must be a positive reactance in ohms, or empty.",
        ),
        (
            flags(table, "dynamic") & ~table.kind.isin(["upgrade", "ac"]),
            "only an upgrade or an AC line can be dynamic. Clear that.",
        ),
        (is_missing(cost), "annual_cost is missing. Give the cost of one circuit for one year."),
        (cost < 0, "annual_cost is negative. Give a cost of 0 or more."),
        (
            (is_missing(table.capacity) | (table.capacity <= 0)) & ~shifter,
            "capacity must be a positive number of MW.",
        ),
        (
            ac & (is_missing(x) | (x <= 0)),
            "an AC circuit needs a positive reactance x in ohms; it is zero, negative or missing.",
        ),
        (
            (column(table, "phase_shift") != 0) & (table.kind != "transformer"),
            "only a transformer has a phase_shift. Clear it.",
        ),
        (column(table, "r") < 0, "r is negative. Give the resistance in ohms."),
        (column(table, "length") < 0, "length is negative. Give it in km, or leave it empty."),
        ((efficiency <= 0) | (efficiency > 1), "efficiency must be above 0 and at most 1."),
        (ac & (efficiency != 1), "an AC circuit has no efficiency. Give r and use transmission_losses."),
        ((margin <= 0) | (margin > 1), "s_max_pu must be above 0 and at most 1."),
        (
            (most < 0) | (most != np.floor(most)),
            "max_circuits must be a whole number of 0 or more, or empty.",
        ),
        (
            (least < 0) | (least != np.floor(least)) | (least > most) | np.isinf(least),
            "min_circuits must be a whole number between 0 and max_circuits, or empty.",
        ),
        (column(table, "short_term_rating") < 1, "short_term_rating is a factor of 1 or more, or empty."),
        (column(table, "b") < 0, "b is negative. Give the charging susceptance in siemens."),
        (column(table, "overnight_cost") < 0, "overnight_cost is negative. Give a cost of 0 or more."),
        (~((rate > 0) & (rate <= 1)), "charge_rate is a share, such as 0.07, or empty."),
        (
            ((bays < 0) | (bays != np.floor(bays))).any(axis=0),
            "max_bays0 and max_bays1 must be whole numbers of 0 or more, or empty.",
        ),
        (column(table, "build_year") > LATEST_YEAR, "build_year must be a year. For a date, give its year."),
        (column(table, "lifetime") <= 0, "lifetime must be a positive number of years."),
    ):
        refuse_rows(table, bad, problem)


def _with_ends_of_lines(table: pd.DataFrame, n: pypsa.Network) -> pd.DataFrame:
    lines = static(n, "Line")
    own = table.kind.isin(MEASURES).to_numpy()
    if not own.any():
        return table
    table["line"] = labels(table, "line").mask(own, known_names(table.line, lines.index).to_numpy())
    refuse_rows(table, own & ~table.line.isin(lines.index), "there is no such line. Use a name in n.lines.")
    first, second = (table.line.map(lines[end]).to_numpy() for end in ("bus0", "bus1"))
    for end, bus in (("bus0", first), ("bus1", second)):
        given = known_names(table[end], static(n, "Bus").index).to_numpy()
        is_other = own & (given != "") & (given != first) & (given != second)
        refuse_rows(
            table, is_other, f"its {end} is no end of that line. Correct one of them, or clear {end}."
        )
        table[end] = np.where(own, bus, given)
    return table


def with_known_names(table: pd.DataFrame, n: pypsa.Network) -> pd.DataFrame:
    """A typed table whose lines and buses are spelt as in the network, where that has them."""
    table = _with_ends_of_lines(table, n)
    return table.assign(**{end: known_names(table[end], static(n, "Bus").index) for end in ("bus0", "bus1")})


def checked_table(table: pd.DataFrame, n: pypsa.Network, allow_empty: bool = False) -> pd.DataFrame:
    """A clean copy whose rows are whole, and all fit the network."""
    table = typed_table(table, allow_empty)
    refuse_unfit_rows(table)
    table = with_known_names(table, n)
    refuse_misplaced_rows(table, n)
    return table


def refuse_misplaced_rows(table: pd.DataFrame, n: pypsa.Network) -> None:
    buses = static(n, "Bus")
    for end in ("bus0", "bus1"):
        unknown = ~table[end].isin(buses.index)
        refuse_rows(
            table,
            unknown,
            f"unknown bus {listing(table[end][unknown].unique())}. Use the names in n.buses, "
            f"or give a new substation its x{end[-1]} and y{end[-1]}.",
        )
    ac = table.kind.isin([*AC_KINDS, *MEASURES])
    converter = table.kind == "converter"
    loop = table.bus0 == table.bus1
    refuse_rows(
        table, converter & ~loop, "a converter joins a bus to its own DC terminal, so bus1 must equal bus0."
    )
    refuse_rows(table, ~converter & loop, "a line needs two different buses.")
    for end in ("bus0", "bus1"):
        is_ac = table[end].isin(ac_buses(n).index)
        refuse_rows(
            table,
            ac & ~is_ac,
            f"{end} is not an AC bus. Set its carrier to 'AC', or drop the row.",
        )
        refuse_rows(
            table,
            ~is_ac & ~table[end].isin(buses.index[buses.carrier == "DC"]),
            f"{end} is not an electrical bus. Set its carrier to 'AC' or 'DC', or drop the row.",
        )
