"""Gives each row of the candidate table one candidate for each year, and future, in which it can be built.

A network with investment periods and a study both get their years, ties and budgets from here.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from .._candidates.table import LATEST_YEAR, column, labels, refuse_rows, yearly_costs
from .._candidates.ties import ties_of
from .._common.arrays import Array
from .._common.messages import InputError
from .._grid.candidates import COMMON
from .._grid.ties import Ties
from .timeline import Timeline

Budget = float | Mapping[int, float] | None
Timing = tuple[int, int]  # a build year and a future
VINTAGE = ["row", "build_year", "future"]  # the columns that tell candidates apart


def numbers_among(wanted: pd.DataFrame, vintages: pd.DataFrame) -> Array:
    """The candidate that each of the `wanted` is among other `vintages`, or -1."""
    own, others = (
        pd.MultiIndex.from_frame(rows[VINTAGE].astype(float).fillna(-1)) for rows in (wanted, vintages)
    )
    return others.get_indexer(own)


def years_column(table: pd.DataFrame, name: str) -> Array:
    """Read years or a number of years, with NaN where the cell is empty."""
    if name not in table:
        return np.full(len(table), np.nan)
    given = table[name].astype(object)
    given = given.mask(given.astype(str).str.strip() == "")
    years = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float)
    is_bad = given.notna().to_numpy() & ~((years >= 0) & (years <= LATEST_YEAR))
    refuse_rows(table, is_bad, f"{name} must be a number of 0 or more, or empty. For a date, give its year.")
    return years


def annual_costs(table: pd.DataFrame, row: Array, build_year: Array) -> Array:
    """A column such as `annual_cost_2035` holds for circuits built from that year on, unless it is empty."""
    costs = table.annual_cost.to_numpy(dtype=float)[row]
    for year, name in yearly_costs(table).items():
        later = table[name].to_numpy(dtype=float)
        refuse_rows(table, (later < 0) | np.isinf(later), f"{name} must be a cost of 0 or more, or empty.")
        costs = np.where((build_year >= year) & ~np.isnan(later[row]), later[row], costs)
    return costs


def timing_of_rows(table: pd.DataFrame, timeline: Timeline, adapt_from: int | None = None) -> pd.DataFrame:
    """Each row's `fixed` year, the year in which it can be `ready`, and that from which it `adapts`.

    Rows that are built together share a year, so the slowest of them sets the pace.
    """
    timing = pd.DataFrame(
        {
            "fixed": np.ceil(column(table, "build_year")),
            "earliest": np.nan_to_num(years_column(table, "earliest_year")),
            "lead_time": np.nan_to_num(years_column(table, "lead_time")),
            "is_committed": column(table, "min_circuits") > 0,
        }
    )
    together = labels(table, "build_together").to_numpy()
    project = np.where(together == "", np.arange(len(table)), len(table) + pd.factorize(together)[0])
    years = timing.fixed.groupby(project).transform("nunique")
    refuse_rows(table, years > 1, "these rows are built together, but differ in build_year. Give them one.")
    timing = timing.groupby(project).transform("max")
    is_committed = timing.is_committed.astype(bool)
    refuse_rows(
        table,
        is_committed & timing.fixed.isna(),
        "it is committed, so min_circuits needs a build_year in which it is in service.",
    )
    refuse_rows(table, timing.fixed < timing.earliest, "build_year is before earliest_year. Correct one.")
    ready = np.maximum(timing.earliest, (timeline.decision_year + timing.lead_time) * (timing.lead_time > 0))
    # What must be started before the future is known cannot follow it.
    adapts = timing.lead_time + (np.inf if adapt_from is None else adapt_from)
    years = {"fixed": timing.fixed, "ready": ready.mask(is_committed, 0), "adapts": adapts}
    return np.ceil(pd.DataFrame(years).assign(adapts=adapts.mask(is_committed, np.inf)))


def deciding_years(table: pd.DataFrame, timeline: Timeline, adapt_from: int | None) -> set[int]:
    """The years in which it can be best to build a row. Between them, waiting changes nothing."""
    timing = timing_of_rows(table, timeline, adapt_from)
    first = timing.fixed.fillna(timing.ready)
    lifetime = np.ceil(column(table, "lifetime"))
    is_open = timing.fixed.isna().to_numpy()
    # A circuit can be best built just before its price rises.
    prices = [year - step for year in yearly_costs(table) for step in (0, 1)] if is_open.any() else []
    years = [*first.unique(), *(first + lifetime)[~is_open].unique(), *timing.adapts[is_open].unique()]
    return timeline.with_lifetimes([*years, *prices], lifetime[is_open], may_count_back=True)


def dated_vintages(table: pd.DataFrame, futures: Sequence[str] = ()) -> pd.DataFrame:
    """One candidate for each row of circuits that are given with their `build_year` and `future`."""
    named = labels(table, "future")
    return pd.DataFrame(
        {
            "row": np.arange(len(table)),
            "build_year": column(table, "build_year"),
            "future": np.where(named == "", COMMON, pd.Index(futures, dtype=object).get_indexer(named)),
            "is_possible": True,
        }
    )


def vintages_of(
    table: pd.DataFrame, timeline: Timeline, futures: int = 1, adapt_from: int | None = None
) -> pd.DataFrame:
    """The `row`, `build_year` and `future` of each candidate.

    A row that cannot be ready in time keeps one candidate, for which `is_possible` is false.
    """
    timing = timing_of_rows(table, timeline, adapt_from).rename_axis("row").reset_index()
    is_open = timing.fixed.isna()
    dated = [timing[is_open].assign(build_year=year) for year in timeline.years]
    found = pd.concat([timing.assign(build_year=timing.fixed)[~is_open], *dated], ignore_index=True)
    found["is_possible"] = found.build_year.between(found.ready, timeline.last_year)
    found = found[found.is_possible | ~found.row.duplicated(keep="last")].assign(future=COMMON)
    adapts = found.is_possible & (found.build_year >= found.adapts)
    own = [found[adapts].assign(future=future) for future in range(futures)]
    found = pd.concat([found[~adapts], *own]).sort_values(["row", "build_year", "future"], ignore_index=True)
    return found[["row", "build_year", "future", "is_possible"]].astype({"build_year": int})


class _TimedProjects:
    """The projects of a list, each with the years and futures in which all its rows can be built."""

    def __init__(self, ties: Ties, timings: list[Timing]) -> None:
        self._vintages = [[{timings[own]: own for own in row} for row in rows] for rows in ties.rows]
        self.timings = [
            [own for own in rows[0] if all(own in row for row in rows)] for rows in self._vintages
        ]

    def rows(self, project: int, timings: Iterable[Timing]) -> tuple[tuple[int, ...], ...]:
        timings = list(timings)
        return tuple(tuple(row[timing] for timing in timings) for row in self._vintages[project])

    def in_time(self, project: int, year: int, future: int) -> list[Timing]:
        return [own for own in self.timings[project] if own[0] <= year and own[1] in (COMMON, future)]


def timed_ties(table: pd.DataFrame, vintages: pd.DataFrame, group: Array) -> tuple[Ties, Array]:
    """Make a project of each project's year and future. Also returns the candidates that can never be built.

    What a project needs must be there in the same year or before, in each future that has it. That is a
    further project, which is never started by itself: its rows hold all the vintages that would do.
    """
    ties = ties_of(table, vintages.row.to_numpy(), group)
    if not ties.rows:
        return ties, np.zeros(0, dtype=int)
    projects = _TimedProjects(ties, list(zip(vintages.build_year, vintages.future, strict=True)))
    timed = [(project, *timing) for project, timings in enumerate(projects.timings) for timing in timings]
    futures = list(range(vintages.future.max() + 1)) or [COMMON]
    needed = {
        (project, year, future): [
            (other, year, own)
            for other in sorted(ties.needs[project] - {project})
            for own in (futures if future == COMMON else [future])
        ]
        for project, year, future in timed
    }
    prerequisites = [
        key for key in dict.fromkeys(itertools.chain(*needed.values())) if projects.in_time(*key)
    ]
    prerequisite = {key: place for place, key in enumerate(prerequisites)}
    number = {own: place for place, own in enumerate(timed, len(prerequisites))}
    rows = [projects.rows(key[0], projects.in_time(*key)) for key in prerequisites]
    rows += [projects.rows(own[0], [own[1:]]) for own in timed]
    needs = [frozenset([place]) for place in range(len(prerequisites))]
    needs += [
        frozenset([number[own], *(prerequisite[key] for key in needed[own] if key in prerequisite)])
        for own in timed
    ]
    choices = [
        frozenset([number[first], number[second]])
        for rivals in ties.choices
        for first, second in itertools.combinations([own for own in timed if own[0] in rivals], 2)
        if first[0] != second[0] and (first[2] == second[2] or COMMON in (first[2], second[2]))
    ]
    in_time = [own for own in timed if prerequisite.keys() >= set(needed[own])]
    never = ties.project.keys() - {candidate for own in in_time for (candidate,) in rows[number[own]]}
    return Ties(tuple(rows), tuple(needs), tuple(choices)), np.array(sorted(never), dtype=int)


def budget_limits(
    budget: Budget, candidate_rows: pd.DataFrame, futures: list[Array], years: Sequence[int]
) -> tuple[Array, Array]:
    """The annual cost that each candidate counts towards each cap, and those caps."""
    cost = candidate_rows.annual_cost.to_numpy()
    if isinstance(budget, Mapping):
        for year in budget.keys() - set(years):
            remedy = f"Use {list(years)}." if years else "Without years, give one number."
            raise InputError(f"max_investment names {year!r}, which is no study year or period. {remedy}")
        place = (np.searchsorted(years, candidate_rows.build_year, side="right") - 1).clip(min=0)
        limits = [(cost * (np.take(years, place) == year), cap) for year, cap in budget.items()]
    else:
        limits = [] if budget is None else [(cost, budget)]
    limits = [(usage * is_held, cap) for usage, cap in limits if np.isfinite(cap) for is_held in futures]
    usage = np.reshape([usage for usage, _ in limits], (len(limits), len(cost)))
    return usage, np.array([cap for _, cap in limits], dtype=float)
