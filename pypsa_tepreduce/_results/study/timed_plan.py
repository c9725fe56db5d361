"""The plan of a study: circuits with their years, on cases that are read one at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import pypsa

from ... import _strategy
from ..._candidates.rules import Rules
from ..._common.arrays import Array
from ..._common.messages import InputError, log
from ..._grid.candidates import Circuits
from ..._methods.each_case import for_each_case
from ..._methods.outcome import PlanOutcome
from ..._methods.standard import Standard
from ..._methods.study_planning import read_study
from ..._network.problem import capped_candidates
from ..._network.pypsa_model import copy_network, quiet
from ..._network.study.cases import Cases
from ..._network.study.model import StudyModel, service_years
from ..._network.study.plants import ASSET
from ..._network.study.stack import CaseStack, study_problem
from ..._network.vintages import VINTAGE, dated_vintages, numbers_among
from ..._operation.engine import StoredEvaluation
from ..._solvers.executors import ExecutorHint
from ..appraisal import Appraisal
from ..binding import shortfall_text
from ..projects import Project
from ..subject import Answer, Figures, Question, Subject
from ..variants import NO_TOTALS, Variant
from .case_questions import CasePlan, Request, ask_case
from .costing import SpanCosts, StudySetting, cost_spans, in_service, payments, serving, sizes_in
from .projects import timed_projects, value_timed_projects

_INDICATORS = ["operating_cost", "unserved_energy", "co2_emissions", "curtailment"]


@dataclass(frozen=True)
class Choice:
    """What a study's plan was chosen from, and how."""

    table: pd.DataFrame
    places: Array  # of the plan's rows in that table
    is_dated: bool  # whether the table is of given circuits, with their years and futures
    rules: Rules | None = None
    criterion: str = "expected"
    limits: pd.DataFrame | None = None  # the `least` and the `most` of the vintages that `replan` has limited


class Answers(NamedTuple):
    spans: Cases
    a_year: Array  # by span: the factor from its hours to a year
    answers: list[Any]  # by span. Those of one case with the same grid are the same object


def _in_its_case(question: Question, appraisal: Appraisal) -> Any:
    return question(appraisal, appraisal.plan.built)


def _indicators(appraisal: Appraisal) -> pd.DataFrame:
    return appraisal.indicators().loc[_INDICATORS]


def _unserved_energy(appraisal: Appraisal) -> float:
    return appraisal.unserved_energy


def _shortfall(appraisal: Appraisal) -> str:
    """Where a case misses the standard, or nothing if it meets it."""
    return "" if Standard.of(appraisal.problem).is_met_by(appraisal.plan) else shortfall_text(appraisal)


def one_snapshot_of(reference: pypsa.Network) -> pypsa.Network:
    with quiet():
        grid = copy_network(reference)
        grid.set_snapshots(grid.snapshots[:1])
    return grid


class TimedPlan(Subject):
    def __init__(
        self, setting: StudySetting, grid: pypsa.Network, rows: pd.DataFrame, choice: Choice, figures: Figures
    ) -> None:
        self.setting = setting
        self.cases = setting.cases
        self.choice = choice
        self.figures = figures
        self.grid = grid
        self.table = choice.table
        self.rows = rows
        self.built = dict(enumerate(rows.circuits.astype(int).tolist()))
        self.options = setting.options
        self.rules = choice.rules
        self.splitting_outages = list(dict.fromkeys(name for names in setting.spared or () for name in names))
        self.known = {}

    @classmethod
    def of_model(
        cls, model: StudyModel, built: Circuits, figures: Figures, rules: Rules | None, **choice: Any
    ) -> TimedPlan:
        vintages = model.vintages.iloc[sorted(built)].sort_values("build_year", kind="stable")
        rows = model.table.iloc[vintages.row].drop(columns="future", errors="ignore")
        rows = rows.assign(
            circuits=np.array([built[own] for own in vintages.index], dtype=int),
            build_year=vintages.build_year.to_numpy(dtype=int),
        )
        if model.adapt_from is not None or (model.is_dated and "future" in model.table):
            rows["future"] = np.array([*model.cases.futures, ""], dtype=object)[vintages.future]
        first_spans = np.unique(model.cases.origin, return_index=True)[1]
        setting = StudySetting(
            model.cases.unsplit,
            replace(model.options, executor=None),
            model.adapt_from,
            [model.spared_branches(span) for span in first_spans],
            ExecutorHint(model.options.executor),
        )
        chosen_from = Choice(model.table, vintages.row.to_numpy(), model.is_dated, rules, **choice)
        plan = cls(setting, one_snapshot_of(model.reference), rows, chosen_from, figures)
        if not model.has_plants:
            plan.known["sizes"] = None
        return plan

    @classmethod
    def of_outcome(cls, outcome: PlanOutcome, rules: Rules | None, notices: Sequence[str]) -> TimedPlan:
        """The plan that a search of all cases has just found. It tells the user what needs saying."""
        problem = outcome.problem
        model = cast(CaseStack, problem.case).model
        limits = model.vintages[VINTAGE].assign(least=problem.candidates.least, most=problem.candidates.most)
        limits = limits[(limits.least != model.candidates.least) | (limits.most != model.candidates.most)]
        plan = cls.of_model(model, outcome.built, Figures.of(outcome, "table", notices), rules, limits=limits)
        plan.options = problem.options
        plan.setting = replace(plan.setting, options=problem.options)
        plan.search = Appraisal(outcome, rules, "table", notices)
        if plan.search.known_baseline is not None:
            plan.known["baseline"] = Variant(
                plan.search.baseline_cost, NO_TOTALS, below=plan.search.baseline.gap
            )
        if model.has_plants:
            plan.known["sizes"] = sizes_in(outcome, outcome.plan)[0]
        if outcome.meets_standard is False:
            plan._note_missed_standard()
        elif outcome.plan.unserved > 1e-3 and outcome.meets_standard is None:
            log.warning("The plan sheds load in some cases. plan.indicators() says in which, and how much.")
        return plan

    def _note_missed_standard(self) -> None:
        spans, _, texts = self.ask("finding the lost load", _shortfall)
        missed = {spans.name_of(span): text for span, text in enumerate(texts) if text}
        log.warning(
            "No plan was found that meets max_unserved=%g. This is the closest. In %d cases it does not: %s.",
            self.options.max_unserved,
            len(missed),
            "; ".join([f"{name} sheds load {text}" for name, text in missed.items()][:3]),
        )

    def circuits_among(self, vintages: pd.DataFrame) -> Circuits:
        own = dated_vintages(self.rows, self.cases.futures).assign(row=self.choice.places)
        return dict(zip(numbers_among(own, vintages).tolist(), self.built.values(), strict=True))

    def read_model(self, **options: Any) -> StudyModel:
        given = replace(self.setting.live_options, checkpoint=None, **options)
        adapt_from = self.setting.adapt_from
        return read_study(self.cases, given, lambda *_: self.table, adapt_from, self.choice.is_dated)

    @cached_property
    def search(self) -> Appraisal:
        model = self.read_model()
        problem = study_problem(model, model.cases.probability)
        least, most = problem.candidates.least.copy(), problem.candidates.most.copy()
        if (limits := self.choice.limits) is not None:
            places = model.vintages.reset_index().merge(limits, on=VINTAGE)
            least[places["index"]] = places.least
            most[places["index"]] = places.most
        problem = replace(problem, candidates=replace(problem.candidates, least=least, most=most))
        problem = replace(problem, candidates=capped_candidates(problem))
        figures = self.figures
        plan = StoredEvaluation(
            self.circuits_among(model.vintages), figures.total_cost, True, gap=figures.dispatch_gap
        )
        strategy = _strategy.choose_strategy(problem, _strategy.Job.SEARCH)
        found = {"bound": figures.lower_bound, "status": figures.status, "trace": figures.history}
        outcome = PlanOutcome.of(problem, strategy, plan, **found, meets_standard=figures.meets_standard)
        return Appraisal(outcome, self.rules, figures.bound_scope, figures.notices)

    def following(self, outcome: PlanOutcome, rules: Rules | None, notices: Sequence[str]) -> Subject:
        return self.of_outcome(outcome, rules, notices)

    def cost(self, plans: Sequence[Circuits]) -> SpanCosts:
        """Cost the plan, and after it these other choices from its rows."""
        costs = cost_spans(self.setting, self.rows, [self.built, *plans])
        self.known.setdefault("sizes", costs.sizes[0])
        if {} in plans:
            self.known.setdefault("sizes without", costs.sizes[1 + plans.index({})])
        return costs

    def sizes_under(self, built: Circuits) -> pd.DataFrame | None:
        """The sizes of the extendable assets. None without any, or if the grid cannot run."""
        own = self.remembered("sizes", lambda: self.cost([]).sizes[0])
        if own is None or built == self.built:
            return own
        return (
            self.cost([built]).sizes[1]
            if built or "sizes without" not in self.known
            else self.known["sizes without"]
        )

    def _requests(self, built: Circuits) -> tuple[Cases, list[CasePlan], list[Request]]:
        """The spans, the rows that ever serve in each case, and what each span is to be asked about."""
        sizes = self.sizes_under(built)
        sizes = self.known["sizes"] if sizes is None else sizes
        spans = self.cases.split([*service_years(self.rows), *([] if sizes is None else sizes.year)])
        serves = in_service(spans, self.rows)
        requests = []
        for is_serving, case, year in zip(serves, spans.origin, spans.table.year, strict=True):
            own = None
            if sizes is not None:
                own = sizes[(sizes.case == case) & (sizes.year <= year)].sort_values("year")
                own = own.groupby(ASSET)["size"].last()
            requests.append(Request(serving(is_serving, built), own))
        ever = (np.flatnonzero(serves[spans.origin == case].any(axis=0)) for case in range(len(self.cases)))
        plans = [self.setting.case_plan(case, self.rows, rows) for case, rows in enumerate(ever)]
        return spans, plans, requests

    def ask(self, phase: str, question: Callable[[Appraisal], Any], built: Circuits | None = None) -> Answers:
        """Ask each case once for each grid that it sees, under the plan or under some of its rows."""
        spans, plans, requests = self._requests(self.built if built is None else built)
        distinct: list[dict[Any, Request]] = [{} for _ in range(len(self.cases))]
        places = []
        for case, request in zip(spans.origin, requests, strict=True):
            key = (
                frozenset(request.built.items()),
                None if request.sizes is None else tuple(request.sizes.round(6)),
            )
            distinct[case].setdefault(key, request)
            places.append(list(distinct[case]).index(key))
        arguments = {case: (plans[case], list(own.values()), question) for case, own in enumerate(distinct)}
        found = for_each_case(self.cases, self.setting.live_options, phase, ask_case, arguments)
        a_year = np.array([factor for factor, _ in found])[spans.origin]
        return Answers(
            spans, a_year, [found[case][1][own] for case, own in zip(spans.origin, places, strict=True)]
        )

    def appraisal_of(self, year: int | None, future: str | None, weather: str | None) -> Appraisal:
        """The one case that has these labels, with what serves in that year."""
        spans, plans, requests = self._requests(self.built)
        table = spans.table
        is_meant = np.ones(len(spans), dtype=bool)
        if year is not None:
            is_meant = (table.year <= year) & (year < table.year + spans.timeline.lengths[spans.year_place])
        for name, label in (("future", future), ("weather", weather)):
            is_meant = is_meant & (True if label is None else table[name] == str(label))
        if np.sum(is_meant) != 1:
            raise InputError(
                f"{np.sum(is_meant)} of the study's cases fit. Use plan.case(year, future, weather): "
                f"{'; '.join(spans.names[:12])}."
            )
        span = int(np.argmax(is_meant))
        case = spans.origin[span]
        source = self.cases.sources[case]
        _, (appraisal,) = ask_case(source, self.cases.buses, plans[case], [requests[span]], lambda own: own)
        return appraisal

    def weighted(self, phase: str, question: Question, built: Circuits) -> Any:
        spans, a_year, answers = self.ask(phase, partial(_in_its_case, question), built)
        if any(answer is None for answer in answers):
            return None
        weights = spans.weights(spans.probability) * a_year
        weighted = pd.concat([weight * answer for weight, answer in zip(weights, answers, strict=True)])
        return weighted.groupby(level=0, sort=False).sum()

    def by_case(self, phase: str, question: Callable[[Appraisal], Answer]) -> dict[str, Answer]:
        spans, _, answers = self.ask(phase, question)
        is_new = ~pd.DataFrame({"case": spans.origin, "answer": map(id, answers)}).duplicated()
        return {name: answer for name, answer, own in zip(spans.names, answers, is_new, strict=True) if own}

    def variants(self, plans: Sequence[Circuits], is_near_today: bool = False) -> list[Variant]:
        costs = self.cost(plans)
        weights = costs.spans.weights(costs.spans.probability)
        figures = (values[1:] @ weights for values in (costs.operating_cost, costs.below, costs.above))
        return [
            Variant(float(cost), NO_TOTALS, None, below, above)
            for cost, below, above in zip(*figures, strict=True)
        ]

    def investment_of(self, built: Circuits) -> float:
        spans = self.cases.split(service_years(self.rows))
        by_row = spans.weights(spans.probability) @ payments(spans, self.rows)
        return float(sum(by_row[row] * count for row, count in built.items()))

    def costs_by_future(self) -> Array:
        costs = self.cost([])
        spans = costs.spans
        yearly = costs.operating_cost[0] + payments(spans, self.rows) @ self.rows.circuits.to_numpy()
        return np.array([spans.weights(spans.shares_in(future)) @ yearly for future in spans.futures])

    @property
    def baseline(self) -> Variant:
        if not self.built:
            return Variant(self.figures.total_cost, NO_TOTALS, below=self.figures.dispatch_gap)
        return self.remembered("baseline", lambda: self.variants([{}])[0])

    def is_at_hand(self, result: str) -> bool:
        return result in self.known

    def _unserved_energy(self) -> float:
        spans, a_year, answers = self.ask("finding the lost load", _unserved_energy)
        return float((spans.probability * spans.timeline.lengths[spans.year_place] * a_year) @ answers)

    @property
    def unserved_energy(self) -> float:
        return self.remembered("unserved energy", self._unserved_energy)

    def _mean_year(self, built: Circuits) -> pd.DataFrame:
        """Each case's indicators with these circuits and without any, as the mean of its years."""
        spans, a_year, answers = self.ask("operating the plan", _indicators, built)
        unknown = pd.DataFrame(np.nan, _INDICATORS, ["without", "with"])
        yearly = pd.DataFrame([(unknown if own is None else own).unstack() for own in answers]).mul(
            a_year, axis=0
        )
        years = spans.timeline.lengths[spans.year_place]
        shares = years / np.bincount(spans.origin, years)[spans.origin]
        return yearly.mul(shares, axis=0).groupby(spans.origin).sum(min_count=1)

    def _by_case_indicators(self) -> pd.DataFrame:
        figures = self._mean_year(self.built)
        has_other_plants = self.built and self.known["sizes"] is not None
        without = self._mean_year({})["with"] if has_other_plants else figures["without"]
        parts = self.cases.table.reset_index(drop=True), figures["with"], without.add_suffix("_without")
        return pd.concat(parts, axis=1)

    def indicators(self) -> pd.DataFrame:
        return self.remembered("indicators", self._by_case_indicators).copy()

    @cached_property
    def projects(self) -> list[Project]:
        return timed_projects(self.grid, self.rows, self.choice.places, self.options)

    @property
    def valued_projects(self) -> tuple[pd.DataFrame, list[Project]]:
        if "projects" not in self.known:
            found = value_timed_projects(self.setting, self.rows, self.projects)
            self.known["projects"], self.known["benefits"] = found
        table = self.known["projects"]
        return table.reset_index(drop=True), [self.projects[place] for place in table.index]

    @property
    def are_benefits_at_hand(self) -> bool:
        return "projects" in self.known
