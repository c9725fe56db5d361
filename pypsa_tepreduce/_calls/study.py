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
from .._common.options import CostingOptions, Options, PlanOptions, refuse_unknown, require_number
from .._formulations.outages import requested_names
from .._grid.candidates import Circuits
from .._methods import planning
from .._methods.regret import RegretSearch, future_probabilities
from .._methods.standard import searched
from .._methods.study_planning import note_modelled_hours, read_study, without_changing_lines
from .._network.problem import Problem
from .._network.study.cases import Cases, naming_case, read_cases
from .._network.study.common_grid import CommonGrid
from .._network.study.model import StudyModel
from .._network.study.reading import prepared_case, reference_network
from .._network.study.stack import study_problem
from .._results.settings import without_record_of_settings
from .._results.study.outcome import (
    StudyFigures,
    note_missed_standard,
    plan_of_model,
    regret_table,
    timed_plan,
)
from .._results.study.plan import StudyPlan
from .._results.study.timed_plan import TimedPlan
from .._solvers.runner import Runner
from .inputs import TableOrPath, candidate_table, circuit_table, rules_of
from .option_docs import with_options
from .tables import given_table

Found = tuple[TimedPlan, dict[str, Any]]  # a plan, and fields of its `StudyFigures`


def _circuits_of(model: StudyModel, rows: pd.DataFrame) -> Circuits:
    """From those of a plan for all futures, whose labels are their places in the model's table."""
    vintages = pd.MultiIndex.from_frame(model.vintages[["row", "build_year"]])
    places = vintages.get_indexer(pd.MultiIndex.from_arrays([rows.index, rows.build_year]))
    return dict(zip(places.tolist(), rows.circuits.tolist(), strict=True))


def _least_expected_cost(
    model: StudyModel, runner: Runner, adapts: bool, start: pd.DataFrame | None
) -> Found:
    problem = study_problem(model, model.cases.probability)

    def with_surcharge(surcharge: float) -> Problem:
        return study_problem(model.surcharged(surcharge), model.cases.probability) if surcharge else problem

    outcome = searched(problem, with_surcharge, runner, None if start is None else _circuits_of(model, start))
    options = replace(model.options, value_of_lost_load=outcome.problem.options.value_of_lost_load)
    plan = plan_of_model(model, outcome.built, adapts, options)
    if outcome.baseline is not None:
        plan.known["baseline"] = float(outcome.baseline.cost) if outcome.baseline.feasible else np.inf
    if outcome.meets_standard is False:
        note_missed_standard(plan)
    elif outcome.plan.unserved > 1e-3 and outcome.meets_standard is None:
        log.warning("The plan sheds load in some cases. plan.indicators() says in which, and how much.")
    return plan, {
        "total_cost": float(outcome.cost),
        "dispatch_gap": float(outcome.dispatch_gap),
        "status": outcome.status,
        "method": outcome.method,
        "lower_bound": outcome.bound,
        "history": outcome.trace,
        "meets_standard": outcome.meets_standard,
    }


def _least_worst_regret(model: StudyModel, runner: Runner) -> Found:
    found = RegretSearch(model, runner, seeks_compromise=True).find()
    plan = plan_of_model(model, found.built, False, model.options)
    plan.known["regrets"] = regret_table(model.cases.futures, found.costs, found)
    probabilities = future_probabilities(model.cases)
    cost = float(probabilities @ found.costs)
    return plan, {
        "total_cost": cost,
        "dispatch_gap": float(probabilities @ found.dispatch_gaps),
        "status": found.status,
        "method": "The search runs for each future alone, and for all with weights that follow regret.",
        "lower_bound": min(found.expected_bound, cost),
        "history": found.history,
        "regret_bound": found.bound,
    }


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
    circuit pays its annual cost in each year from its `build_year` on. Each case sizes its own extendable
    assets, so only the circuits carry over from year to year.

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

    def _check_decision(self, criterion: str, adapt_from: int | None, options: Options) -> None:
        refuse_unknown([criterion], ("expected", "regret"), "criterion")
        if adapt_from is not None:
            require_number("adapt_from", adapt_from, whole=True)
        if (adapt_from is not None or criterion == "regret") and self._cases.futures == [""]:
            raise InputError("adapt_from and regret need futures. Give the cases the column 'future'.")
        if criterion == "regret":
            future_probabilities(self._cases)
        if criterion == "regret" and (adapt_from is not None or options.checkpoint is not None):
            raise InputError("criterion='regret' takes neither adapt_from nor a checkpoint. Leave that out.")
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
    ) -> StudyPlan:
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
        StudyPlan
            The circuits with their years, their cost and the bound.

        Other Parameters
        ----------------
        {options}

        Examples
        --------
        >>> sorted(set(study.plan(corridors).circuits.build_year))
        [2040]
        """
        given: dict[str, Any] = {"time_limit": time_limit, "mip_gap": mip_gap, **options}
        return self._plan(candidates, rules, given, adapt_from, criterion, None)

    def _plan(
        self,
        candidates: TableOrPath,
        rules: Rules | None,
        given: dict[str, Any],
        adapt_from: int | None,
        criterion: str,
        start: pd.DataFrame | None,
    ) -> StudyPlan:
        budget = given.pop("max_investment", None)
        budget = dict(budget) if isinstance(budget, Mapping | pd.Series) else budget
        settings = Options.of(given)
        self._check_decision(criterion, adapt_from, settings)
        refuse_overwriting(filter(None, [settings.checkpoint]), self._cases.files)
        runner = Runner.of(settings)

        def table_for(reference: pypsa.Network, common: CommonGrid) -> pd.DataFrame:
            table = candidate_table(reference, candidates, rules_of(reference, candidates, rules))
            if "lead_time" in table and not self._has_decision_year:
                year = self._cases.timeline.decision_year
                log.warning(
                    "Lead times count from %d. Pass Study(decision_year=...) to decide earlier.", year
                )
            return table if candidates is not None else without_changing_lines(table, common)

        with collected_notices(once=True) as notices, planning.noting_compilation(settings.time_limit):
            model = read_study(self._cases_for(candidates), settings, table_for, adapt_from, budget)
            if criterion == "regret":
                plan, figures = _least_worst_regret(model, runner)
            else:
                plan, figures = _least_expected_cost(model, runner, adapt_from is not None, start)
        decision: dict[str, Any] = {"criterion": criterion, "adapt_from": adapt_from, "budget": budget}
        return StudyPlan(plan, StudyFigures(**figures | decision, candidates=model.table, notices=notices))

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
    def evaluate(self, circuits: TableOrPath = None, **options: Unpack[CostingOptions]) -> StudyPlan:
        """Cost a timed plan in every case. It reads one case at a time, so the memory need only hold one.

        Parameters
        ----------
        circuits : pandas.DataFrame or path, optional
            A candidate table with the columns `circuits` and `build_year`, and optionally `future`, such as
            `plan.circuits`. Without it, building nothing.

        Returns
        -------
        StudyPlan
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
        settings = Options.of(options)
        with collected_notices(once=True) as notices:
            cases = self._cases_for(circuits)
            reference = self._reference(cases, circuits, settings)
            rows = without_record_of_settings(self._timed_rows(circuit_table(reference, circuits)), settings)
            plan = timed_plan(cases, reference, rows, settings, None)
            del reference
            costs = plan.cost_cases()
            note_modelled_hours([cost.hours for cost in costs])
        secured = {name for cost in costs for name in cost.outages}
        if unknown := [
            key[-1] for key in requested_names(settings.branch_outages) or () if key not in secured
        ]:
            raise InputError(f"branch_outages: {listing(unknown)} is no active line of any case.")
        figures = StudyFigures(
            total_cost=plan.present_cost(self._cases.probability),
            dispatch_gap=float(self.cases.weight @ [cost.gap for cost in costs]),
            status="evaluated",
            method="Each case is costed as by tep_evaluate().",
            notices=notices,
        )
        return StudyPlan(plan, figures)


def plan_study_from(
    study: Study, table: pd.DataFrame, given: dict[str, Any], start: StudyPlan | None
) -> StudyPlan:
    """As `Study.plan`, but from an earlier plan, whose candidates are the first rows of this table."""
    return study._plan(table, None, given, None, "expected", start.circuits if start else None)


def first_network(study: Study) -> pypsa.Network:
    """For the command line, whose rules and snapshots refer to it."""
    return study._cases.sources[0].load()


def refuse_overwriting_cases(study: Study, outputs: list[str]) -> None:
    refuse_overwriting(outputs, study._cases.files)
