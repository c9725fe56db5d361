"""`Study`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
import pypsa

from .._candidates.rules import Rules
from .._candidates.table import column, labels, refuse_rows
from .._common.files import PathLike, refuse_overwriting
from .._common.messages import InputError, collected_notices, listing, log, no_notices
from .._common.options import (
    PLAN_KEYWORDS,
    CostingOptions,
    Options,
    PlanOptions,
    refuse_unknown,
    require_number,
)
from .._formulations.outages import requested_names
from .._methods import planning
from .._methods.regret import future_probabilities
from .._methods.standard import searched
from .._methods.study_planning import read_study, without_changing_lines
from .._network.contingencies import with_contingencies
from .._network.study.cases import Cases, naming_case, read_cases
from .._network.study.common_grid import CommonGrid
from .._network.study.reading import prepared_case, reference_network
from .._network.study.stack import study_problem
from .._network.timeline import Timeline
from .._results.plan import Plan
from .._results.settings import without_record_of_settings
from .._results.study.costing import StudySetting, cost_spans, payments
from .._results.study.regrets import plan_of_least_regret
from .._results.study.timed_plan import Choice, TimedPlan, one_snapshot_of
from .._results.subject import Figures
from .._solvers.executors import ExecutorHint
from .._solvers.runner import Runner
from .inputs import TableOrPath, candidate_table, circuit_table, rules_of
from .network import Start
from .option_docs import with_options
from .tables import given_table


def _prepared(cases: Cases, case: int, options: Options) -> pypsa.Network:
    with naming_case(cases.name_of(case)):
        return prepared_case(cases.sources[case], cases.buses, options)


def _quietly_read(table: TableOrPath) -> pd.DataFrame:
    """Its notices come when it is read again, with the network."""
    with no_notices():
        return given_table(None, table, "the table", allow_empty=True)


class Study:
    """Many networks that share a grid: study years, futures and weather years.

    A study year stands for the years up to the next one, and weighs the sum of their discount factors. A
    circuit serves, and pays its annual cost, from its `build_year` until it retires. An extendable asset of
    one name has one size for all weather, and what is built of it stays for its lifetime.

    Parameters
    ----------
    cases : pandas.DataFrame, path or pypsa.NetworkCollection
        One row per case, with the columns `network` and `year`, and optionally `future`, `weather` and
        `probability`. A network may be a path, which counts from the table's folder. A probability is the
        case's share within its year, and by default all are equal. A collection has these names in its index.
    discount_rate : float, default 0.04
        Money is discounted to the first study year.
    last_year : int, optional
        The last year that counts. By default, the last study year stands for as many as the one before it.
    decision_year : int, optional
        The year from which lead times count. By default, the first study year.

    Attributes
    ----------
    cases : pandas.DataFrame
        Each case's `year`, `future`, `weather`, `probability`, and `weight` in an expected present value.

    Examples
    --------
    >>> import pandas as pd
    >>> import pypsa_tepreduce as tep
    >>> later, corridors = tep.example("garver")
    >>> sooner = later.copy()
    >>> sooner.loads["p_set"] *= 0.3
    >>> study = tep.Study(pd.DataFrame({"network": [sooner, later], "year": [2030, 2040]}), last_year=2049)
    >>> study.cases.weight.round(2).tolist()
    [8.44, 5.7]
    """

    def __init__(
        self,
        cases: pd.DataFrame | PathLike | pypsa.NetworkCollection,
        *,
        discount_rate: float = 0.04,
        last_year: int | None = None,
        decision_year: int | None = None,
    ) -> None:
        self._cases = read_cases(cases, discount_rate, last_year, decision_year)
        self._has_decision_year = decision_year is not None
        self.cases = self._cases.table.assign(weight=self._cases.weights(self._cases.probability))

    def __repr__(self) -> str:
        timeline = self._cases.timeline
        heading = f"Study of {len(self._cases)} cases, up to {timeline.last_year}"
        return f"{heading}, discounted at {100 * timeline.discount_rate:g}%\n{self.cases}"

    def _options(self, given: Mapping[str, Any]) -> Options:
        """Contingencies are those of the first case."""
        options = Options.of(given)
        if options.contingencies is None:
            return options
        return with_contingencies(options, _prepared(self._cases, 0, options))

    def _check_decision(self, criterion: str, adapt_from: int | None, options: Options) -> None:
        refuse_unknown([criterion], ("expected", "regret"), "criterion")
        if adapt_from is not None:
            require_number("adapt_from", adapt_from, whole=True)
        if (adapt_from is not None or criterion == "regret") and self._cases.futures == [""]:
            raise InputError("adapt_from and regret need futures. Give the cases the column 'future'.")
        if criterion == "regret":
            future_probabilities(self._cases)
        if criterion == "regret" and options.max_unserved is not None:
            raise InputError("criterion='regret' cannot hold max_unserved. Leave one of them out.")
        if not options.pricing:
            raise InputError("pricing=False is for comparing with the paper on one network. Leave it out.")

    @with_options(PlanOptions)
    def plan(
        self,
        candidates: TableOrPath = None,
        *,
        rules: Rules | None = None,
        time_limit: float | None = 600,
        mip_gap: float = 1e-4,
        adapt_from: int | None = None,
        criterion: Literal["expected", "regret"] = "expected",
        **options: Unpack[PlanOptions],
    ) -> Plan:
        """Find what to build and when, and prove how far that can be from the best.

        Parameters
        ----------
        candidates : pandas.DataFrame or path, optional
            As for `tep_plan`. A row may also have an `earliest_year`, a `lead_time`, a fixed `build_year`,
            and costs for later years in columns such as `annual_cost_2040`.
        rules : Rules, optional
            How to derive the candidates from the first case, with the lines of all.
        time_limit : float or None, default 600
            Seconds. The best plan so far is returned then, and on Ctrl-C.
        mip_gap : float, default 0.0001
            Stop once the proven gap is this small.
        adapt_from : int, optional
            The year in which the future becomes known. What is started before it is the same in all futures.
        criterion : str, default "expected"
            "expected" minimises the expected present cost. "regret" minimises the most by which the plan
            costs more, in any future, than that future's own best plan.

        Returns
        -------
        Plan
            The circuits with their years, their cost and the bound.

        Other Parameters
        ----------------
        {options}

        Examples
        --------
        >>> sorted(set(study.plan(corridors).circuits.build_year))
        [2040]
        """
        refuse_unknown(options, PLAN_KEYWORDS, "option")
        given: dict[str, Any] = {"time_limit": time_limit, "mip_gap": mip_gap, **options}
        return self._plan(candidates, rules, given, adapt_from, criterion, None)

    def _plan(
        self,
        candidates: TableOrPath,
        rules: Rules | None,
        given: dict[str, Any],
        adapt_from: int | None,
        criterion: str,
        start: Start | None,
    ) -> Plan:
        settings = self._options(given)
        self._check_decision(criterion, adapt_from, settings)
        refuse_overwriting(filter(None, [settings.checkpoint]), self._cases.files)
        runner = Runner.of(settings)

        def table_for(reference: pypsa.Network, common: CommonGrid) -> pd.DataFrame:
            nonlocal rules
            rules = rules_of(reference, candidates, rules)
            table = candidate_table(reference, candidates, rules, settings)
            if "lead_time" in table and not self._has_decision_year:
                year = self._cases.timeline.decision_year
                log.warning(
                    "Lead times count from %d. Pass Study(decision_year=...) to decide earlier.", year
                )
            return table if candidates is not None else without_changing_lines(table, common)

        with collected_notices(once=True) as notices, planning.noting_compilation(settings.time_limit):
            model = read_study(self._cases_for(candidates), settings, table_for, adapt_from)
            if criterion == "regret":
                return Plan(plan_of_least_regret(model, runner, rules, notices))
            problem = study_problem(model, model.cases.probability)
            outcome = searched(problem, runner, start(model.vintages) if start else None)
            return Plan(TimedPlan.of_outcome(outcome, rules, notices))

    def _cases_for(self, table: TableOrPath) -> Cases:
        return self._cases if table is None else self._cases.with_substations(_quietly_read(table))

    def _reference(self, cases: Cases, circuits: TableOrPath, options: Options) -> pypsa.Network:
        """Later cases are read only for the lines that have measures, and that the first lacks."""
        first = _prepared(cases, 0, options)
        rows = None if circuits is None else _quietly_read(circuits)

        def further_lines() -> Iterator[pd.DataFrame]:
            missing = set(labels(rows, "line")) - {"", *first.lines.index[first.lines.active]}
            for case in range(1, len(self._cases)):
                if missing:
                    lines = _prepared(cases, case, options).lines.query("active")
                    missing -= set(lines.index)
                    yield lines

        return reference_network(first, () if rows is None else further_lines())

    def _timed_rows(self, rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows[rows.circuits > 0]
        years = self._cases.timeline.years
        build_year = np.nan_to_num(column(rows, "build_year"), nan=years[0] if len(years) == 1 else np.nan)
        refuse_rows(rows, ~np.isfinite(build_year), "the study has several years, so it needs a build_year.")
        future = labels(rows, "future")
        remedy = f"Use one of {listing(self._cases.futures)}, or leave it empty for all."
        refuse_rows(rows, ~future.isin(["", *self._cases.futures]), f"the study has no such future. {remedy}")
        rows = rows.assign(build_year=np.ceil(build_year).astype(int))
        return rows.assign(future=future) if "future" in rows else rows

    @with_options(CostingOptions)
    def evaluate(
        self,
        circuits: TableOrPath = None,
        *,
        adapt_from: int | None = None,
        **options: Unpack[CostingOptions],
    ) -> Plan:
        """Cost a timed plan in every case. Without extendable assets, the memory need only hold one case.

        Parameters
        ----------
        circuits : pandas.DataFrame or path, optional
            A candidate table with the columns `circuits` and `build_year`, and optionally `future`, such as
            `plan.circuits`. Without it, building nothing.
        adapt_from : int, optional
            The year from which the sizes of extendable assets follow the future.

        Returns
        -------
        Plan
            It has no bound.

        Other Parameters
        ----------------
        {options}

        Examples
        --------
        >>> early = study.evaluate(corridors.assign(circuits=1, build_year=2030))
        >>> round(early.investment / float(corridors.annual_cost.sum()), 2)
        14.13
        """
        refuse_unknown(options, CostingOptions.__annotations__, "option")
        settings = self._options(options)
        self._check_decision("expected", adapt_from, settings)
        with collected_notices(once=True) as notices:
            cases = self._cases_for(circuits)
            reference = self._reference(cases, circuits, settings)
            rows = without_record_of_settings(self._timed_rows(circuit_table(reference, circuits)), settings)
            grid = one_snapshot_of(reference)
            del reference
            hint = ExecutorHint(settings.executor)
            setting = StudySetting(cases, replace(settings, executor=None), adapt_from, None, hint)
            costs = cost_spans(setting, rows, [dict(enumerate(rows.circuits.tolist()))])
        if unknown := [
            key[-1] for key in requested_names(settings.branch_outages) or () if key not in costs.outages
        ]:
            raise InputError(f"branch_outages: {listing(unknown)} is no active line of any case.")
        weights = costs.spans.weights(costs.spans.probability)
        investment = float(weights @ payments(costs.spans, rows) @ rows.circuits.to_numpy())
        figures = Figures(
            total_cost=float(weights @ costs.operating_cost[0]) + investment,
            investment=investment,
            dispatch_gap=float(weights @ costs.below[0]),
            status="evaluated",
            method="Each case is costed as by tep_evaluate(), for each grid that it sees.",
            history=[],
            notices=notices,
        )
        plan = TimedPlan(setting, grid, rows, Choice(rows, np.arange(len(rows)), is_dated=True), figures)
        plan.known["sizes"] = costs.sizes[0]
        return Plan(plan)


def plan_study_from(study: Study, table: pd.DataFrame, given: dict[str, Any], start: Start | None) -> Plan:
    """Plan a study from an earlier plan."""
    return study._plan(table, None, given, None, "expected", start)


def timeline_of(study: Study) -> Timeline:
    return study._cases.timeline


def first_network(study: Study) -> pypsa.Network:
    """The first case's network, to which the command line's rules and snapshots refer."""
    return study._cases.sources[0].load()


def refuse_overwriting_cases(study: Study, outputs: list[str]) -> None:
    refuse_overwriting(outputs, study._cases.files)
