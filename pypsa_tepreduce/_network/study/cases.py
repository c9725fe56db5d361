"""Reads and checks the table of a study's cases."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from ..._candidates.headings import note_near_misses, read_headings
from ..._candidates.numbers import with_numbers
from ..._candidates.sheets import TableKind, as_name, naming_file, read_sheet
from ..._candidates.table import LATEST_YEAR, as_numbers, labels
from ..._common.arrays import Array
from ..._common.frames import static
from ..._common.messages import InputError, SolveError, listing
from ..._grid.candidates import COMMON
from ..substations import new_substations
from ..timeline import Timeline
from .sources import Source

_COLUMNS = ("network", "year", "future", "weather", "probability")
_CASES = TableKind("cases", _COLUMNS, ("network", "year"), amounts=("probability",))
_LEVEL_NAMES = {"horizon": "year", "planning_horizons": "year", "period": "year", "scenario": "future"}
_ROUNDED = 0.002  # by which probabilities such as 0.333 may miss 1 together


@dataclass(frozen=True)
class Cases:
    """The `table` has each case's year, future, weather and probability, under the label of its row.

    Once they are `split`, each row is a span: the years of one case in which the grid stays the same.
    """

    table: pd.DataFrame
    sources: list[Source]
    buses: pd.Index  # those of all cases
    timeline: Timeline
    whole: Cases | None = None  # the cases of which these are the spans

    @property
    def unsplit(self) -> Cases:
        return self.whole or self

    @property
    def origin(self) -> Array:
        """The place of each span's case."""
        return self.table.case.to_numpy() if self.whole else np.arange(len(self))

    def split(self, years: Iterable[float]) -> Cases:
        """Split each case at those of these years that it stands for."""
        whole = self.unsplit
        timeline = whole.timeline.split(years)
        starts = np.array(timeline.years)
        case, span = np.nonzero(whole.year_place[:, None] == whole.timeline.place_of(starts))
        table = whole.table.iloc[case].assign(year=starts[span], case=case)
        return Cases(table, [whole.sources[own] for own in case], self.buses, timeline, whole)

    @property
    def future_place(self) -> Array:
        return pd.Index(self.futures).get_indexer(self.table.future)

    @property
    def names(self) -> list[str]:
        """Such as "2030 high dry"."""
        parts = self.table[["year", "future", "weather"]].astype(str).to_numpy()
        return [" ".join(filter(None, own)) for own in parts]

    def in_service(self, vintages: pd.DataFrame) -> Array:
        """Span × vintage: whether it serves, by its `build_year`, `lifetime` and `future`."""
        year = self.table.year.to_numpy()[:, None]
        built = vintages.build_year.to_numpy()
        future = vintages.future.to_numpy()
        is_meant = (future == COMMON) | (future == self.future_place[:, None])
        return is_meant & (built <= year) & (year < built + vintages.lifetime.to_numpy())

    def with_substations(self, table: pd.DataFrame) -> Cases:
        """The cases with the new substations at which the rows of this typed table end."""
        if "x0" not in table and "x1" not in table:
            return self
        first = self.sources[0].load()
        new = new_substations(table, static(first, "Bus"))
        sources = [replace(source, substations=new) for source in self.sources]
        return replace(self, sources=sources, buses=self.buses.append(new.index).unique())

    @property
    def files(self) -> list[Path]:
        """The files from which the cases are read, each time that a result needs one."""
        return [source.origin for source in self.sources if isinstance(source.origin, Path)]

    def __len__(self) -> int:
        return len(self.table)

    @property
    def futures(self) -> list[str]:
        return list(self.table.future.unique())

    @property
    def probability(self) -> Array:
        return self.table.probability.to_numpy()

    @property
    def year_place(self) -> Array:
        return self.timeline.place_of(self.table.year.to_numpy())

    def shares_in(self, future: str) -> Array:
        """Each case's share within its year, if this future comes."""
        own = self.table.probability * (self.table.future == future)
        return (own / own.groupby(self.table.year.to_numpy()).transform("sum")).to_numpy()

    def weights(self, shares: Array) -> Array:
        """What each case's cost counts in a present value, given its share within its year."""
        return shares * self.timeline.weights[self.year_place]

    def name_of(self, case: int) -> str:
        if self.whole:
            return self.whole.name_of(self.origin[case])
        row = self.table.iloc[case]
        parts = ", ".join(str(part) for part in (row.year, row.future, row.weather) if part != "")
        return f"row {self.table.index[case]} ({parts})"


@contextlib.contextmanager
def naming_case(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, SolveError) as error:
        raise type(error)(f"The case in {name}: {error}") from None


def _from_file(path: str | os.PathLike[str]) -> pd.DataFrame:
    with naming_file(path):
        sheet = read_sheet(path, _CASES)
        table = sheet.cells
        table = table.assign(**{name: table[name].map(as_name) for name in table if name != "probability"})
        if "probability" not in table:
            return table
        is_percent = table.probability.map(lambda cell: str(cell).strip().endswith("%"))
        bare = table.probability.map(lambda cell: cell.strip(" %") if isinstance(cell, str) else cell)
        table = with_numbers(table.assign(probability=bare), ["probability"], sheet.separator)
        is_percent |= "%" in sheet.headings["probability"]
        return table.assign(probability=table.probability / np.where(is_percent, 100, 1))


def _from_collection(collection: pypsa.NetworkCollection) -> pd.DataFrame:
    table = collection.index.to_frame(index=False).rename(columns=_LEVEL_NAMES)
    if table.shape[1] == 1:
        name = table.columns[0]
        if name not in ("year", "name", "network", 0, None):
            raise InputError(
                f"The collection's index is {name!r}, and so gives no study years. Give it a level 'year'."
            )
        table.columns = ["year"]
    networks = np.empty(len(table), dtype=object)
    for place, n in enumerate(collection.networks):
        networks[place] = n
    return table.assign(network=networks)


def _given_table(given: object) -> tuple[pd.DataFrame, Path]:
    """The table of cases, and the folder from which its paths count."""
    if isinstance(given, str | os.PathLike):
        return _from_file(given), Path(given).parent
    if isinstance(given, pypsa.NetworkCollection):
        return _from_collection(given), Path()
    if isinstance(given, pd.DataFrame):
        return given.set_axis([name for name, _ in read_headings(given.columns, _COLUMNS)], axis=1), Path()
    raise InputError(
        f"cases must be a DataFrame, the path of one, or a NetworkCollection, not {type(given).__name__}."
    )


def _refuse(table: pd.DataFrame, bad: object, problem: str) -> None:
    rows = table.index[np.asarray(bad)]
    if len(rows):
        raise InputError(f"The cases, row {', '.join(map(str, rows[:9]))}: {problem}")


def _labelled(given: pd.DataFrame) -> pd.DataFrame:
    year = as_numbers(given.year).to_numpy()
    _refuse(
        given, ~(year <= LATEST_YEAR) | (year != np.round(year)), "year must be a whole number, and no date."
    )
    names = {name: labels(given, name).str.normalize("NFC").to_numpy() for name in ("future", "weather")}
    table = pd.DataFrame({"year": year.astype(int), **names}, given.index)
    if (table.future != "").any():
        _refuse(table, table.future == "", "it names no future. Give it a row for each future that it is in.")
    _refuse(
        table,
        table.duplicated(keep=False),
        "they have the same year, future and weather. Drop one, or tell them apart by their weather.",
    )
    for future, own in table.groupby("future", sort=False):
        missing = np.setdiff1d(table.year, own.year)
        problem = f"the future {future!r} has no case in {', '.join(map(str, missing))}. Add one."
        _refuse(own, np.full(len(own), len(missing) > 0), problem)
    return table


def _probabilities(table: pd.DataFrame, given: pd.DataFrame) -> Array:
    years = table.year.to_numpy()
    if "probability" not in given or given.probability.isna().all():
        return 1 / table.groupby(years).year.transform("size").to_numpy()
    values = pd.to_numeric(given.probability, errors="coerce").to_numpy(dtype=float)
    _refuse(table, ~(values > 0), "probability must be a number above 0. Drop a case that cannot happen.")
    totals = pd.Series(values).groupby(years).transform("sum").to_numpy()
    for year, total in dict(zip(years, totals, strict=True)).items():
        problem = f"the probabilities of {year} add up to {total:g}. Each is a case's share within its year."
        _refuse(table, (years == year) & (abs(total - 1) > _ROUNDED), problem)
    return values / totals


def _require_same_buses(first: pd.DataFrame, other: pd.DataFrame, name: str) -> None:
    """Only AC buses must match, since later years may bring new fuels and stores."""
    ours = first[first.is_ac]
    theirs = other[other.is_ac]
    remedy = "Cases match buses by name, so give each the same AC buses."
    if len(lacking := ours.index.difference(theirs.index)):
        raise InputError(f"it lacks the AC bus {listing(lacking)}, which {name} has. {remedy}")
    if len(extra := theirs.index.difference(ours.index)):
        raise InputError(f"it has the AC bus {listing(extra)}, which {name} lacks. {remedy}")
    differs = ~np.isclose(ours.v_nom, theirs.v_nom[ours.index])
    if differs.any():
        raise InputError(f"its bus {listing(ours.index[differs])} has another v_nom than in {name}. Use one.")


def read_cases(
    given: object, discount_rate: float, last_year: int | None, decision_year: int | None
) -> Cases:
    raw, folder = _given_table(given)
    note_near_misses(raw.columns, _COLUMNS)
    if missing := [name for name in _CASES.required if name not in raw]:
        raise InputError(f"The cases lack the column {listing(missing)}. They need network and year.")
    if raw.empty:
        raise InputError("There are no cases: the table has no rows.")
    table = _labelled(raw)
    table["probability"] = _probabilities(table, raw)
    timeline = Timeline.of(table.year.to_numpy(), discount_rate, last_year, decision_year)
    unread = Cases(table, [], pd.Index([]), timeline)
    sources = []
    buses: list[pd.DataFrame] = []
    for case, network in enumerate(raw.network):
        with naming_case(unread.name_of(case)):
            sources.append(Source.of(network, folder))
            buses.append(sources[-1].buses())
            _require_same_buses(buses[0], buses[-1], unread.name_of(0))
    earliest = table.reset_index(drop=True).groupby("future").year.transform("idxmin")
    sources = [
        source if year == timeline.years[0] else replace(source, today=sources[first])
        for source, year, first in zip(sources, table.year, earliest, strict=True)
    ]
    return Cases(table, sources, pd.concat(buses).index.unique(), timeline)
