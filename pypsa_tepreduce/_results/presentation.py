"""Gathers what the report shows of a plan, as plain tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._candidates.capital import capital_text
from .._candidates.rules import describe_costs
from .._candidates.table import MEASURES, labels
from .._common.frames import hours_by_period, static
from .._common.messages import collected_notices
from .._grid.candidates import Circuits
from .._methods.replanning import distance
from .._views.chapters import Chapters, GridState, StudyChapters
from .ac.check import ac_chapter
from .appraisal import Appraisal
from .binding import outages_of
from .contributions import value_kinds
from .projects import Project, loading_of, projects_of, value_runners_up
from .settings import settings_text
from .siting import sizes_of
from .statistics import Statistics
from .study.timed_plan import TimedPlan
from .subject import Subject
from .welfare import zones_of
from .zonal import welfare_change

_MAIN_PROJECTS = 4
_RUNNERS_UP = 6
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


def _of_network(appraisal: Appraisal) -> dict[str, str]:
    problem = appraisal.problem
    n = problem.network
    secured = f"N-1 for {len(problem.outage_names or ()):,} branches and all new AC circuits"
    security = [secured] * (problem.outages is not None) + [problem.options.contingencies]
    return {
        "Network": f"{len(static(n, 'Bus')):,} buses, {len(problem.grid.branches):,} lines and transformers",
        "Time": f"{len(n.snapshots):,} snapshots that stand for {hours_by_period(n).sum():,.0f} hours",
        "Physics": f"DC power flow, {'with' if problem.losses else 'without'} losses in AC lines",
        "Security": ", and ".join(map(str, filter(None, security))) or "intact grid",
        "Value of lost load": f"{problem.options.value_of_lost_load:,g} per MWh",
    }


def _of_study(plan: TimedPlan) -> dict[str, str]:
    timeline = plan.cases.timeline
    adapt_from = plan.setting.adapt_from
    weights = (f"{year}: {weight:.3f}" for year, weight in zip(timeline.years, timeline.weights, strict=True))
    aim = "the least worst regret" if plan.choice.criterion == "regret" else "the least expected cost"
    if plan.figures.lower_bound is None:
        decision = "the circuits are as given"
    elif adapt_from is None:
        decision = f"one plan for all futures, with {aim}"
    else:
        decision = f"{aim}; what is started from {adapt_from} on follows the future"
    return {
        "Decision": decision,
        "Years": f"{timeline.years[0]} to {timeline.last_year}, decided in {timeline.decision_year}",
        "Discount rate": f"{100 * timeline.discount_rate:g}%, to {timeline.years[0]}",
        "Weights of the study years": ", ".join(weights),
        **settings_text(plan.options),
    }


def _assumptions(subject: Subject) -> dict[str, str]:
    counts = subject.table.kind.value_counts()
    budget = subject.options.max_investment
    caps = (
        {"": budget}
        if not isinstance(budget, Mapping)
        else {f" in {year}": cap for year, cap in budget.items()}
    )
    own = _of_study(subject) if isinstance(subject, TimedPlan) else _of_network(subject.search)
    rules = subject.rules
    return own | {
        "Candidates": ", ".join(f"{count:,} {kind.replace('_', ' ')}" for kind, count in counts.items())
        or "none",
        "Cost basis": "the annual costs in the table of candidates"
        if rules is None
        else describe_costs(rules),
        **(
            {}
            if budget is None
            else {"Budget": "; ".join(f"{cap:,.0f} a year{when}" for when, cap in caps.items())}
        ),
        **capital_text(subject.rows),
        "Method": subject.figures.method,
    }


def _has_losses(appraisal: Appraisal) -> bool:
    """Whether losses are modelled. Else a report's "0 MWh" would pass for a result."""
    return appraisal.problem.losses is not None or bool(appraisal.indicators().loc["losses"].max() > 0)


def _with_welfare(chapters: Chapters, subject: Subject) -> Chapters:
    """Add who gains, where there is a border and a change. A study has it once it was asked for."""
    countries = labels(static(subject.grid, "Bus"), "country")
    is_wanted = not isinstance(subject, TimedPlan) or ("welfare", frozenset()) in subject.known
    has_border = countries[countries != ""].nunique() > 1
    if not (is_wanted and has_border and subject.built and np.isfinite(subject.savings)):
        return chapters
    zones = zones_of(subject.grid, "country")
    with collected_notices() as notices:
        welfare = welfare_change(subject, zones, None)
    return replace(chapters, welfare=welfare, zones=zones, notices=[*chapters.notices, *notices])


def _with_hours(chapters: Chapters, appraisal: Appraisal, projects: list[Project]) -> Chapters:
    """Add the chapters that follow one network through its snapshots."""
    weight = appraisal.collector.weight
    main = projects[:_MAIN_PROJECTS]
    n = appraisal.problem.network
    hours = hours_by_period(n).sum()
    span = "a year" if abs(hours / 8760 - 1) < 0.01 else f"in {hours:,.0f} hours"
    loadings = {project.name: _duration(100 * loading_of(appraisal, project), weight) for project in main}
    return replace(
        chapters,
        span="over all periods" if n.has_periods else span,
        indicators=appraisal.indicators().drop([] if _has_losses(appraisal) else ["losses"]),
        before=_grid_state(appraisal, appraisal.before, chapters.outages, "hours_without"),
        after=_grid_state(appraisal, appraisal.after, chapters.outages, "hours_with"),
        loadings=pd.DataFrame(loadings),
        spreads=_spreads(appraisal, main),
        timing=_timing(appraisal),
        runners_up=appraisal.remembered("runners-up", lambda: value_runners_up(appraisal, _RUNNERS_UP)),
    )


def chapters_of(subject: Subject, regrets: pd.DataFrame) -> Chapters:
    table, projects = subject.valued_projects
    margin, others = subject.known.get("alternatives", (None, []))
    nothing = pd.DataFrame(), pd.DataFrame(columns=["in_plan"])
    plans, shares = _alternatives(subject.search, others) if others else nothing
    chapters = Chapters(
        savings=subject.savings,
        investment=subject.figures.investment,
        total_cost=subject.figures.total_cost,
        projects=table,
        project_rows=[project.rows for project in projects],
        outages=outages_of(subject),
        margin=margin,
        alternatives=plans,
        corridor_shares=shares,
        frontier=subject.known.get("frontier", pd.DataFrame()),
        contributions=value_kinds(subject) if subject.rows.kind.isin(MEASURES).any() else pd.DataFrame(),
        assumptions=_assumptions(subject),
        notices=[*subject.figures.notices, *filter(None, [subject.caveat, _SPURS * bool(subject.spurs)])],
        ac=ac_chapter(subject.known.get("ac check")),
        sizes=sizes_of(subject).query("added > 1e-3"),
        substitutes=subject.known.get("substitutes", {}),
    )
    chapters = _with_welfare(chapters, subject)
    if not isinstance(subject, TimedPlan):
        return _with_hours(chapters, subject.search, projects)
    timeline = subject.cases.timeline
    years = sorted({*timeline.years, *subject.rows.build_year.clip(timeline.years[0], timeline.last_year)})
    benefits = subject.known.get("benefits", pd.DataFrame(columns=["project"]))
    futures = subject.cases.futures
    study = StudyChapters(years, timeline.last_year, futures, subject.indicators(), regrets, benefits)
    return replace(chapters, span=f"up to {timeline.last_year}, in present value", study=study)
