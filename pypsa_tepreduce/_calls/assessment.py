"""`assess`: a list of projects as a whole, the best choice from it, and the best with derived candidates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
import pypsa

from .._candidates.rules import Rules, fitting_rules
from .._candidates.table import MEASURES, TIES, column, labels, names_or_options
from .._common.messages import InputError, collected_notices, log
from .._common.options import PLAN_KEYWORDS, CostingOptions, Options, PlanOptions, refuse_unknown
from .._grid.candidates import Circuits
from .._machine.budget import Budget
from .._network.substations import with_substations
from .._network.timeline import Timeline
from .._network.vintages import timing_of_rows
from .._results.comparison import Comparison
from .._results.plan import Plan
from .._results.verdicts import better_projects, verdicts_on
from .inputs import TableOrPath, derived_candidates
from .network import Start, plan_from, tep_evaluate
from .official_lists import read_projects
from .option_docs import with_options
from .study import Study, first_network, plan_study_from, timeline_of
from .tables import given_table

WHOLE, CHOSEN, WIDEST = "the whole list", "our choice from it", "with derived candidates"
_CHOOSING = 0.35  # of the time that is left after costing the whole list
_VALUING = 0.3  # of the whole limit, at most


@dataclass(frozen=True)
class _Subject:
    """A network or a study."""

    network: pypsa.Network
    timeline: Timeline | None  # None for a network without periods
    evaluate: Callable[..., Plan]
    plan: Callable[[pd.DataFrame, dict[str, Any], Start | None], Plan]  # from a table and options

    @classmethod
    def of(cls, given: object) -> _Subject:
        if isinstance(given, Study):
            timeline = timeline_of(given)
            return cls(
                first_network(given), timeline, given.evaluate, lambda *own: plan_study_from(given, *own)
            )
        if not isinstance(given, pypsa.Network):
            raise InputError(f"assess takes a pypsa.Network or a Study, not {type(given).__name__}.")
        return cls(
            given,
            Timeline.of_periods(given.periods) if given.has_periods else None,
            lambda *own, **more: tep_evaluate(given, *own, **more),
            lambda *own: plan_from(given, *own),
        )


def _named(table: pd.DataFrame) -> pd.DataFrame:
    """Each row belongs to a project with a name, and has one circuit unless it says otherwise."""
    places = (table.bus0 + " – " + table.bus1).mask(table.kind.isin(MEASURES), labels(table, "line"))
    names = labels(table, "name").mask(lambda own: own == "", labels(table, "build_together"))
    most = column(table, "max_circuits")
    return table.assign(
        name=names_or_options(names, "listed " + table.kind + " " + places),
        max_circuits=np.where(np.isinf(most), np.maximum(column(table, "min_circuits"), 1), most),
    ).reset_index(drop=True)


def _as_listed(table: pd.DataFrame, timeline: Timeline | None) -> pd.DataFrame:
    """All built, each as early as it may be."""
    rows = table.drop(columns=[*TIES, "min_circuits"], errors="ignore").assign(
        circuits=table.max_circuits.astype(int)
    )
    if timeline is None:
        return rows
    timing = timing_of_rows(table, timeline)
    year = timing.fixed.fillna(timing.ready.clip(lower=timeline.years[0])).to_numpy()
    return rows.assign(build_year=year)[year <= timeline.last_year]


def _among(rows: pd.DataFrame, vintages: pd.DataFrame) -> Circuits:
    """The `rows`, whose index has their places in the table, as candidates."""
    own = rows.reindex(vintages.row).set_axis(vintages.index)
    year = column(own, "build_year")
    is_built = own.circuits.notna() & (
        np.isnan(year) | (year == vintages.build_year) | vintages.build_year.isna()
    )
    return dict(zip(np.flatnonzero(is_built).tolist(), own.circuits[is_built].astype(int), strict=True))


@with_options(PlanOptions)
def assess(
    network: pypsa.Network | Study,
    projects: TableOrPath,
    *,
    rules: Rules | None = None,
    time_limit: float | None = 600,
    mip_gap: float = 1e-4,
    **options: Unpack[PlanOptions],
) -> Comparison:
    """Judge a list of projects: all of it, the best choice from it, and the best with derived candidates too.

    Parameters
    ----------
    network : pypsa.Network or Study
        A study also says from when each project pays.
    projects : pandas.DataFrame or path
        A table of candidates, or a folder for `read_projects`. A row without `max_circuits` is one circuit.
    rules : Rules, optional
        They fill the list's gaps, and derive the further candidates. By default as for `tep_plan`.
    time_limit : float or None, default 600
        Seconds for all three plans and the verdicts. Each plan is costed at least once, whatever that takes.
    mip_gap : float, default 0.0001
        At which each search stops.

    Returns
    -------
    Comparison
        Its `projects` has each listed one's `verdict`, `from_year` and `benefit`, and what would be `better`.

    Other Parameters
    ----------------
    {options}

    Examples
    --------
    >>> import pandas as pd
    >>> import pypsa_tepreduce as tep
    >>> n, _ = tep.example("north-sea-congested")
    >>> listed = pd.DataFrame({"name": ["Marne"], "bus0": ["Paris"], "bus1": ["Reims"]})
    >>> tep.assess(n, listed, mip_gap=0.5).projects.verdict.tolist()  # doctest: +SKIP
    ['does not pay']
    """
    refuse_unknown(options, PLAN_KEYWORDS, "option")
    settings = Options.of({"time_limit": time_limit, "mip_gap": mip_gap, **options})
    if settings.checkpoint is not None:
        raise InputError("assess makes several plans, so it takes no checkpoint. Leave that out.")
    subject = _Subject.of(network)
    budget = Budget(time_limit)

    def planned(table: pd.DataFrame, share: float, start: Start | None) -> Plan:
        seconds = None if time_limit is None else share * budget.seconds_left
        return subject.plan(table, {**options, "time_limit": seconds, "mip_gap": mip_gap}, start)

    with collected_notices(once=True) as notices:
        rules = rules or fitting_rules(subject.network)
        if isinstance(projects, str | Path) and Path(projects).is_dir():
            projects = read_projects(projects, subject.network, rules=rules)
        listed = _named(given_table(subject.network, projects, "projects", rules, may_ignore_rules=True))
        listed.attrs = {}
        costing = {name: value for name, value in options.items() if name in CostingOptions.__annotations__}
        as_listed = _as_listed(listed, subject.timeline)
        whole = subject.evaluate(as_listed, **costing)
        chosen = planned(listed, _CHOOSING, None)
        if whole.total_cost < chosen.total_cost:
            again = planned(listed, _CHOOSING / 4, partial(_among, as_listed))
            chosen = min(chosen, again, key=lambda plan: plan.total_cost)
        table = verdicts_on(
            listed.assign(circuits=listed.max_circuits.astype(int)), chosen, _VALUING * budget.total
        )
        n = with_substations(subject.network, listed)
        # The listed rows keep their places, so that a plan of them carries over.
        derived = derived_candidates(subject.network, rules, settings)
        widest = planned(pd.concat([listed, derived], ignore_index=True), 0.9, chosen._subject.circuits_among)
        table["better"] = better_projects(listed, widest, n).reindex(table["name"]).fillna("").to_numpy()
        if table.benefit.isna().all():
            log.warning("A costing for each project would take too long, so the verdicts have no benefits.")
    return Comparison({WHOLE: whole, CHOSEN: chosen, WIDEST: widest}, table, notices)
