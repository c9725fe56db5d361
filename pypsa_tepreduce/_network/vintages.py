"""Gives each row of the candidate table one candidate for each year, and future, in which it can be built."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._candidates.table import column, refuse_rows, yearly_costs
from .._common.arrays import Array
from .._common.messages import InputError
from .._common.options import require_number
from .._grid.candidates import COMMON
from .._grid.ties import Ties
from .study.cases import Cases

Budget = float | Mapping[int, float] | None


def years_column(table: pd.DataFrame, name: str) -> Array:
    """NaN where it is empty."""
    if name not in table:
        return np.full(len(table), np.nan)
    given = table[name].mask(table[name].astype(str).str.strip() == "")
    years = pd.to_numeric(given, errors="coerce").to_numpy(dtype=float)
    is_bad = given.notna().to_numpy() & ~(np.isfinite(years) & (years >= 0))
    refuse_rows(table, is_bad, f"{name} must be a number of 0 or more, or empty.")
    return years


def annual_costs(table: pd.DataFrame, row: Array, build_year: Array) -> Array:
    """A column such as `annual_cost_2035` holds for circuits built from that year on, unless it is empty."""
    costs = table.annual_cost.to_numpy(dtype=float)[row]
    for year, name in yearly_costs(table).items():
        later = table[name].to_numpy(dtype=float)
        refuse_rows(table, (later < 0) | np.isinf(later), f"{name} must be a cost of 0 or more, or empty.")
        costs = np.where((build_year >= year) & ~np.isnan(later[row]), later[row], costs)
    return costs


def _timing_of_rows(table: pd.DataFrame, ties: Ties, cases: Cases) -> pd.DataFrame:
    """Rows that are built together share a year, so the slowest of them sets the pace."""
    timing = pd.DataFrame(
        {
            "fixed": column(table, "build_year"),
            "earliest": np.nan_to_num(years_column(table, "earliest_year")),
            "lead_time": np.nan_to_num(years_column(table, "lead_time")),
            "is_committed": column(table, "min_circuits") > 0,
        }
    )
    project = np.array([ties.project.get(row, len(ties.rows) + row) for row in range(len(table))])
    years = timing.fixed.groupby(project).transform("nunique")
    refuse_rows(table, years > 1, "these rows are built together, but differ in build_year. Give them one.")
    timing = timing.groupby(project).transform("max")
    refuse_rows(
        table,
        timing.is_committed & timing.fixed.isna(),
        "min_circuits commits it, so it needs the build_year in which it is in service.",
    )
    refuse_rows(table, timing.fixed < timing.earliest, "build_year is before earliest_year. Correct one.")
    refuse_rows(
        table,
        timing.is_committed & (timing.fixed > cases.timeline.years[-1]),
        "it is committed for a year after the last study year, so no case has it. Drop the row.",
    )
    ready = np.maximum(
        timing.earliest, (cases.timeline.decision_year + timing.lead_time) * (timing.lead_time > 0)
    )
    return timing.assign(earliest=np.where(timing.is_committed, 0, ready))


def vintages_of(table: pd.DataFrame, ties: Ties, cases: Cases, adapt_from: int | None) -> pd.DataFrame:
    """The `row`, `build_year`, `future` and `annual_cost` of each candidate. `ties` are between rows."""
    timing = _timing_of_rows(table, ties, cases).rename_axis("row").reset_index()
    is_open = timing.fixed.isna()
    dated = [timing[is_open].assign(build_year=year) for year in cases.timeline.years]
    found = pd.concat([timing.assign(build_year=timing.fixed)[~is_open], *dated])
    found = found[found.build_year.between(found.earliest, cases.timeline.years[-1])].assign(future=COMMON)
    if adapt_from is not None:
        # What must be started before the future is known cannot follow it.
        adapts = (found.build_year - found.lead_time >= adapt_from) & ~found.is_committed.astype(bool)
        own = [found[adapts].assign(future=future) for future in range(len(cases.futures))]
        found = pd.concat([found[~adapts], *own])
    found = found.sort_values(["row", "build_year", "future"], ignore_index=True)
    costs = annual_costs(table, found.row.to_numpy(), found.build_year.to_numpy())
    return found[["row", "future"]].assign(
        build_year=np.ceil(found.build_year).astype(int), annual_cost=costs
    )


def timed_ties(ties: Ties, vintages: pd.DataFrame) -> tuple[Ties, Array]:
    """Make a project of each project's year and future. Also returns the candidates that can never be built.

    What a project needs must be there in the same year or before. That is a further project, which is never
    started by itself: its rows hold all the vintages that would do.
    """
    tied = vintages[vintages.row.isin(list(ties.project))]
    vintage = {(own.row, own.build_year, own.future): own.Index for own in tied.itertuples()}
    timed = list(dict.fromkeys((ties.project[row], year, future) for row, year, future in vintage))

    def rows_of(project: int, timings: list[tuple[int, int]]) -> tuple[tuple[int, ...], ...]:
        return tuple(tuple(vintage[row, *timing] for timing in timings) for (row,) in ties.rows[project])

    def in_time(project: int, year: int, future: int) -> list[tuple[int, int]]:
        return [
            own[1:] for own in timed if own[0] == project and own[1] <= year and own[2] in (COMMON, future)
        ]

    needed = {own: [(other, *own[1:]) for other in sorted(ties.needs[own[0]] - {own[0]})] for own in timed}
    prerequisites = [key for key in dict.fromkeys(itertools.chain(*needed.values())) if in_time(*key)]
    prerequisite = {key: place for place, key in enumerate(prerequisites)}
    number = {own: place for place, own in enumerate(timed, len(prerequisites))}
    rows = [rows_of(key[0], in_time(*key)) for key in prerequisites]
    rows += [rows_of(own[0], [own[1:]]) for own in timed]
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
    too_early = [own for own in timed if not prerequisite.keys() >= set(needed[own])]
    never = [candidate for own in too_early for (candidate,) in rows[number[own]]]
    return Ties(tuple(rows), tuple(needs), tuple(choices)), np.array(never, dtype=int)


def budget_limits(
    budget: Budget, vintages: pd.DataFrame, futures: list[Array], cases: Cases
) -> tuple[list[Array], list[float]]:
    """The annual cost that each candidate counts towards each cap, and those caps."""
    cost = vintages.annual_cost.to_numpy()
    years = np.array(cases.timeline.years)
    if isinstance(budget, Mapping):
        for year, cap in budget.items():
            if year not in years:
                raise InputError(
                    f"max_investment names {year!r}, which is no study year. Use {years.tolist()}."
                )
            require_number(f"max_investment of {year}", cap)
        paid_in = years[cases.timeline.place_of(vintages.build_year.to_numpy())]
        limits = [(cost * (paid_in == year), float(cap)) for year, cap in budget.items()]
    elif budget is not None:
        require_number("max_investment", budget)
        limits = [(cost, float(budget))]
    else:
        limits = []
    limits = [(usage * is_held, cap) for usage, cap in limits if np.isfinite(cap) for is_held in futures]
    return [usage for usage, _ in limits], [cap for _, cap in limits]
