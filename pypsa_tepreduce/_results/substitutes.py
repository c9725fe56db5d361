"""What could stand in for one project of a plan, and what a battery or a plant stands in for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from .._candidates.measures import lines_with_gain, measure_rows
from .._candidates.rules import Rules, fitting_rules
from .._candidates.table import labels
from .._common.frames import hours_by_period
from .._common.messages import InputError, SolveError, figure_text, listing, no_notices
from .._grid.candidates import Circuits, as_arrays, difference
from .._machine.budget import Budget
from .._methods.changed_cases import with_addition, with_only
from .._methods.costing import cost_plan
from .._methods.outcome import PlanOutcome
from .._methods.progress import in_turn
from .._methods.replanning import replan
from .._network.additions import BATTERY, Batteries, ClosedSite
from .._network.problem import Problem
from .._network.pypsa_model import MODELS_ANGLES
from .._network.study.plants import SIZES
from .._network.yearly import HOURS_A_YEAR
from .appraisal import Appraisal
from .connection import caused_by, costs_of
from .projects import Project, projects_of
from .siting import sizes_of
from .subject import Subject

_MEASURES = "upgrades", "dynamic_ratings", "phase_shifters"
_ENERGIES = ["curtailment", "unserved_energy"]
_MOST_BATTERY = 5  # times the project's capacity
_COLUMNS = ["builds", "annual_cost", "extra_cost", "error", *(f"extra_{name}" for name in _ENERGIES)]


def _energies(appraisal: Appraisal, built: Circuits) -> pd.Series:
    years = hours_by_period(appraisal.problem.network).sum() / HOURS_A_YEAR
    return pd.concat([appraisal.collector.totals(appraisal.after)[_ENERGIES], pd.Series({"years": years})])


def _yearly_energies(subject: Subject) -> pd.Series:
    totals = subject.weighted("adding up", _energies, subject.built)
    return totals[_ENERGIES] / totals.years


def _batteries(subject: Subject) -> float:
    sizes = sizes_of(subject)
    return float(sizes.added[sizes.carrier == BATTERY].sum())


class _Comparison:
    """The plan with and without a project, where both may also take what is on offer.

    So an offer gets no credit for what it would save anyway.
    """

    def __init__(self, subject: Subject, project: Project, battery_cost: float) -> None:
        self._subject = subject
        self._outcome = subject.search.outcome
        self._project = project
        self._battery_cost = battery_cost

    def _best(self, problem: Problem, kept: Circuits, barred: list[int], start: Circuits) -> PlanOutcome:
        if problem.options.time_limit == 0:
            return cost_plan(problem, self._outcome.new_runner(), start, is_quiet=True)
        least, most = problem.candidates.least.copy(), problem.candidates.most.copy()
        rows = problem.candidates.row
        most[np.isin(rows, rows[barred])] = 0
        chosen, counts = as_arrays(kept)
        least[chosen] = most[chosen] = counts
        problem = replace(problem, candidates=replace(problem.candidates, least=least, most=most))
        return replan(self._outcome, problem, start)

    def row(self, offers: pd.DataFrame, with_batteries: bool, seconds: float | None) -> dict[str, object]:
        built = self._outcome.built
        seconds = seconds if len(offers) else 0  # without a choice, there is nothing to search or to prove
        problem = replace(self._outcome.problem, options=replace(self._outcome.options, time_limit=seconds))
        problem, number = with_only(problem, built, offers)
        if with_batteries:
            most = _MOST_BATTERY * float((self._project.rows.capacity * self._project.rows.circuits).max())
            problem = with_addition(problem, Batteries(tuple(self._project.sites), self._battery_cost, most))
        plans = built, difference(built, self._project.circuits)
        whole, rest = ({number[own]: count for own, count in plan.items()} for plan in plans)
        is_the_plan = not len(offers) and not with_batteries
        with_it = self._outcome if is_the_plan else self._best(problem, whole, list(whole), whole)
        its_circuits = whole if is_the_plan else with_it.built
        anyway = difference(its_circuits, whole)
        try:
            without = self._best(problem, rest, list(whole), rest | anyway)
        except SolveError:
            return {"builds": "nothing lets the grid run", "extra_cost": np.inf}
        more = {own: count for own, count in difference(without.built, its_circuits).items() if count > 0}
        projects = projects_of(problem, more)
        names = [project.name for project in projects]
        cost = costs_of(projects).annual_cost
        before = self._subject if is_the_plan else self._subject.following(with_it, None, [])
        after = self._subject.following(without, None, [])
        if with_batteries and (megawatts := _batteries(after) - _batteries(before)) > 0.5:
            names.append(f"{megawatts:,.0f} MW of batteries")
            cost += megawatts * self._battery_cost
        return {
            "builds": "; ".join(names),
            "annual_cost": cost,
            "extra_cost": without.cost - with_it.cost,
            "error": max(
                own.cost - (own.bound or 0.0) if len(offers) else own.plan.gap for own in (with_it, without)
            ),
            **(_yearly_energies(after) - _yearly_energies(before)).add_prefix("extra_"),
        }


def _offers(problem: Problem, built: Circuits, rules: Rules, kind: str) -> pd.DataFrame | None:
    """The rows of this kind on lines that the plan leaves alone. None where the model has no such measure."""
    n = problem.network
    if kind == "phase_shifters" and not MODELS_ANGLES:
        return None
    if kind == "dynamic_ratings" and (lines_with_gain(n).empty or problem.losses is not None):
        return None
    rows = measure_rows(n, replace(rules, **{name: name == kind for name in _MEASURES}))  # type: ignore[arg-type]
    return rows[~rows.line.isin(labels(problem.table.iloc[problem.candidates.row[list(built)]], "line"))]


def substitutes(subject: Subject, name: str, battery_cost: float, time_limit: float | None) -> pd.DataFrame:
    outcome = subject.search.outcome
    problem = outcome.problem
    projects = [project for project in projects_of(problem, outcome.built) if project.name == name]
    if not projects:
        known = listing(project.name for project in projects_of(problem, outcome.built)) or "nothing"
        raise InputError(f"The plan has no project {name!r}. It builds {known}; see plan.projects().name.")
    circuits = {own: count for project in projects for own, count in project.circuits.items()}
    comparison = _Comparison(
        subject, Project(circuits, pd.concat([own.rows for own in projects])), battery_cost
    )
    rows: dict[str, dict[str, object]] = {
        "the project": dict.fromkeys(_COLUMNS, 0.0) | {"builds": name, **costs_of(projects)}
    }
    budget = Budget(time_limit)
    with no_notices():
        rules = subject.rules or fitting_rules(problem.network)
        nothing = problem.table[:0]
        offers = {"redispatch": nothing} | {
            kind: _offers(problem, outcome.built, rules, kind) for kind in _MEASURES
        }
        offers["batteries"] = None if problem.network.has_scenarios else nothing
        kinds = {kind: own for kind, own in offers.items() if own is not None}
        for left, (kind, own) in in_turn(kinds.items(), "answers compared", budget, problem.options.progress):
            seconds = None if time_limit is None else budget.seconds_left / left / 2
            rows[kind.replace("_", " ")] = comparison.row(own, kind == "batteries", seconds)
    return pd.DataFrame.from_dict(rows, "index").reindex(columns=_COLUMNS).rename_axis("answer")


def _capital_cost(component: str, name: str, appraisal: Appraisal, built: Circuits) -> float:
    return float(appraisal.problem.network.components[component].periodized_cost.sel(name=name).mean())


def site_verdict(subject: Subject, name: str, time_limit: float | None) -> pd.DataFrame:
    """What the plan would cost and build if this extendable asset could not grow."""
    sizes = sizes_of(subject)
    sizes = sizes[sizes.name == name]
    if sizes.empty:
        raise InputError(
            f"The plan adds nothing at a site {name!r}. Use a name in plan.sizes, or give two buses."
        )
    component = sizes.component.iloc[0]
    with no_notices():
        closed = ClosedSite(component, name, SIZES[component])
        caused, without, with_it = caused_by(subject.search.outcome, closed, time_limit)
    price: Callable[[Appraisal, Circuits], float] = partial(_capital_cost, component, name)
    cost = sizes.added.sum() * subject.weighted("adding up", price, subject.built)
    saving = without.cost - with_it.cost
    error = max(with_it.dispatch_gap, without.cost - (without.bound or 0.0))
    instead = "; ".join(project.name for project in caused) or "no further circuit"
    reason = f"without it, the best plan found builds {instead}, and costs {figure_text(saving)} more"
    row = {"kind": component, "verdict": "built", "benefit_to_cost": 1 + np.divide(saving, cost)}
    return pd.DataFrame([row | {"reason": f"{reason}, give or take {figure_text(error)}"}])
