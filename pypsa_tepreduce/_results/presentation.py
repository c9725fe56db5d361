"""Gathers what the report shows of a plan, as plain tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._candidates.capital import capital_text
from .._candidates.rules import describe_costs
from .._common.frames import hours_by_period, static
from .._grid.candidates import Circuits
from .._methods.replanning import distance
from .._views.chapters import Chapters, GridState
from .appraisal import Appraisal
from .projects import Project, loading_of, projects_of, value_kinds
from .statistics import Statistics

_MAIN_PROJECTS = 4
_SPURS = (
    "In the tables, the grid without the plan has its spurs carry nothing, as their outages demand. The load "
    "that it so loses is no saving. With branch_outages='meshed', those outages are left out."
)
_POINTS = 200
_MOST_BARS = 52


def _duration(values: np.ndarray, weight: np.ndarray) -> pd.Series:
    """The value that is reached for each share of the time."""
    order = np.argsort(-values)
    shares = np.linspace(0, 1, _POINTS)
    place = np.searchsorted(np.cumsum(weight[order]) / weight.sum(), shares).clip(max=len(order) - 1)
    return pd.Series(values[order][place], 100 * shares)


def _grid_state(
    appraisal: Appraisal, statistics: Statistics | None, outages: pd.DataFrame, hours: str
) -> GridState | None:
    if statistics is None:
        return None
    grid = appraisal.problem.grid
    names = pd.Index([" ".join(key) for key in grid.branches])
    binding = outages.groupby("limits")[hours].sum().reindex(names).astype(float).fillna(0).to_numpy()
    congested = np.maximum(statistics.congested, binding / appraisal.collector.hours.sum())
    branches = pd.DataFrame(
        {"bus0": grid.buses[grid.bus0], "bus1": grid.buses[grid.bus1], "congested": congested}, names
    )
    return GridState(branches[grid.active.any(axis=0)], pd.Series(statistics.mean_prices, grid.buses))


def _timing(appraisal: Appraisal) -> pd.Series:
    """The saving in dispatch, by month or by groups of snapshots."""
    before = appraisal.before
    snapshots = appraisal.problem.network.snapshots
    if before is None:
        return pd.Series(dtype=float)
    saved = (before.hourly.dispatch_cost - appraisal.after.hourly.dispatch_cost) * appraisal.collector.weight
    saved = saved.to_numpy().reshape(-1, len(snapshots)).sum(axis=0)
    times = snapshots.get_level_values(-1)
    if isinstance(times, pd.DatetimeIndex) and times.max() - times.min() > pd.Timedelta(days=80):
        months = pd.Series(saved).groupby(times.month).sum()
        return months.set_axis(pd.to_datetime(months.index.astype(str), format="%m").strftime("%b"))
    step = -(-len(snapshots) // _MOST_BARS)
    is_dated = isinstance(snapshots, pd.DatetimeIndex)
    labels = snapshots.strftime("%d %b %H:%M") if is_dated else snapshots.to_flat_index().astype(str)
    return pd.Series(np.add.reduceat(saved, np.arange(0, len(saved), step)), labels[::step])


def _spreads(appraisal: Appraisal, projects: list[Project]) -> pd.DataFrame:
    curves = {}
    buses = appraisal.problem.grid.buses[appraisal.ends]
    for project in (project for project in projects if len(project.sites) > 1):
        for case, statistics in (("without", appraisal.before), ("with", appraisal.after)):
            if statistics is not None:
                spread = np.ptp(statistics.watched_prices[:, buses.get_indexer(project.sites)], axis=1)
                curves[project.name, case] = _duration(spread, appraisal.collector.weight)
    return pd.DataFrame(curves)


def _alternatives(
    appraisal: Appraisal, others: list[tuple[float, Circuits]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The plans, and for each corridor the share of them that build it."""
    problem = appraisal.problem
    own = appraisal.outcome

    def corridors(built: Circuits) -> set[str]:
        lines = (candidate for candidate in built if not problem.candidates.is_converter[candidate])
        return {projects_of(problem, {candidate: 1})[0].name for candidate in lines}

    ours = corridors(own.built)
    theirs = [corridors(built) for _, built in others]
    plans = [
        (
            cost,
            cost / own.cost - 1 if own.cost else 0.0,
            distance(problem.candidates, own.built, built),
            *("; ".join(sorted(part)) for part in (ours - names, names - ours)),
        )
        for (cost, built), names in zip(others, theirs, strict=True)
    ]
    shares = [
        (name, name in ours, np.mean([name in names for names in theirs]))
        for name in sorted(ours.union(*theirs))
        if theirs
    ]
    return (
        pd.DataFrame(plans, columns=["total_cost", "extra_cost", "differs_by", "drops", "adds"]),
        pd.DataFrame(shares, columns=["corridor", "in_plan", "share"]).sort_values(
            ["share", "in_plan"], ascending=False
        ),
    )


def _assumptions(appraisal: Appraisal) -> dict[str, str]:
    problem = appraisal.problem
    n = appraisal.problem.network
    options = appraisal.problem.options
    rules = appraisal.rules
    counts = problem.table.kind.value_counts()
    return {
        "Network": f"{len(static(n, 'Bus')):,} buses, {len(problem.grid.branches):,} lines and transformers",
        "Time": f"{len(n.snapshots):,} snapshots that stand for {hours_by_period(n).sum():,.0f} hours",
        "Candidates": ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in counts.items())
        or "none",
        "Cost basis": "the annual costs in the table of candidates"
        if rules is None
        else describe_costs(rules),
        **({} if options.max_investment is None else {"Budget": f"{options.max_investment:,.0f} a year"}),
        **capital_text(problem.table.iloc[problem.candidates.row[list(appraisal.plan.built)]]),
        "Physics": f"DC power flow, {'with' if problem.losses else 'without'} losses in AC lines",
        "Security": "intact grid"
        if problem.outages is None
        else f"N-1 for {len(problem.outage_names or ()):,} branches and all new AC circuits",
        "Method": appraisal.outcome.method,
        "Value of lost load": f"{options.value_of_lost_load:,g} per MWh",
    }


def _has_losses(appraisal: Appraisal) -> bool:
    """Else a report's "0 MWh" would pass for a result."""
    return appraisal.problem.losses is not None or bool(appraisal.indicators().loc["losses"].max() > 0)


def chapters_of(
    appraisal: Appraisal,
    table: pd.DataFrame,
    projects: list[Project],
    runners_up: pd.DataFrame,
    outages: pd.DataFrame,
    margin: float | None,
    others: list[tuple[float, Circuits]],
    frontier: pd.DataFrame,
    notices: list[str],
) -> Chapters:
    weight = appraisal.collector.weight
    main = projects[:_MAIN_PROJECTS]
    n = appraisal.problem.network
    hours = hours_by_period(n).sum()
    plans, shares = _alternatives(appraisal, others)
    has_measures = appraisal.problem.candidates.is_measure[list(appraisal.plan.built)].any()
    return Chapters(
        span="over all periods"
        if n.has_periods
        else "a year"
        if abs(hours / 8760 - 1) < 0.01
        else f"in {hours:,.0f} hours",
        indicators=appraisal.indicators().drop([] if _has_losses(appraisal) else ["losses"]),
        projects=table,
        project_rows=[project.rows for project in projects],
        before=_grid_state(appraisal, appraisal.before, outages, "hours_without"),
        after=_grid_state(appraisal, appraisal.after, outages, "hours_with"),
        loadings=pd.DataFrame(
            {project.name: _duration(100 * loading_of(appraisal, project), weight) for project in main}
        ),
        spreads=_spreads(appraisal, main),
        timing=_timing(appraisal),
        outages=outages,
        margin=margin,
        alternatives=plans,
        corridor_shares=shares,
        runners_up=runners_up,
        assumptions=_assumptions(appraisal),
        frontier=frontier,
        contributions=value_kinds(appraisal) if has_measures else pd.DataFrame(),
        notices=[*notices, *filter(None, [appraisal.coster.caveat, _SPURS * bool(appraisal.spurs)])],
    )
