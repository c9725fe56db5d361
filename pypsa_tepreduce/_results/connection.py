"""What a new load or plant needs of the grid, beyond a plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._common.arrays import no_indices
from .._common.frames import ac_buses
from .._common.messages import Infeasible, InputError, listing
from .._grid.candidates import difference
from .._machine.budget import Budget
from .._methods.changed_cases import with_addition
from .._methods.costing import cost_plan
from .._methods.outcome import PlanOutcome, relative_gap
from .._methods.progress import in_turn
from .._methods.replanning import replan, restricted
from .._methods.standard import NOTICEABLE
from .._network.additions import Addition, Newcomer
from .projects import Project, projects_of

_HALVINGS = 7  # so what fits is known to 1% of the newcomer's size


def _fits(outcome: PlanOutcome, newcomer: Newcomer) -> bool:
    """Whether the plan's grid serves it in full, and sheds no more than before."""
    problem = with_addition(outcome.problem, replace(newcomer, is_firm=True))
    try:
        found = cost_plan(problem, outcome.new_runner(), outcome.built, True)
    except Infeasible:
        return False
    return found.plan.unserved <= outcome.plan.unserved * (1 + 1e-6) + NOTICEABLE


def _fitting_megawatts(outcome: PlanOutcome, newcomer: Newcomer) -> float:
    low, high = 0.0, newcomer.megawatts
    if _fits(outcome, newcomer):
        return high
    for _ in in_turn(range(_HALVINGS), "sizes tried", Budget(), outcome.options.progress):
        middle = (low + high) / 2
        low, high = (middle, high) if _fits(outcome, replace(newcomer, megawatts=middle)) else (low, middle)
    return low


def caused_by(
    outcome: PlanOutcome, addition: Addition, seconds: float | None
) -> tuple[list[Project], PlanOutcome, PlanOutcome]:
    """The projects that a change causes, and the plans with it and without.

    The plan's circuits stay. What also pays without the change is not charged to it.
    """
    each = None if seconds is None else seconds / 2
    problem = restricted(outcome, no_indices(), outcome.built, time_limit=each)
    with_it = replan(outcome, with_addition(problem, addition))
    only_those = replace(problem.candidates, most=problem.candidates.least.copy())
    only_those.most[list(with_it.built)] = list(with_it.built.values())
    without = replan(outcome, replace(problem, candidates=only_those))
    return projects_of(problem, difference(with_it.built, without.built)), with_it, without


def costs_of(projects: list[Project]) -> pd.Series:
    facts = pd.DataFrame([project.facts() for project in projects], columns=["annual_cost", "overnight_cost"])
    return facts.sum().astype(float)


def _study_of(outcome: PlanOutcome, newcomer: Newcomer, seconds: float | None) -> dict[str, object]:
    caused, with_it, without = caused_by(outcome, newcomer, seconds)
    return {
        "fits": _fitting_megawatts(outcome, newcomer),
        "projects": "; ".join(project.name for project in caused),
        **costs_of(caused),
        "extra_cost": with_it.cost - without.cost,
        "extra_unserved": with_it.plan.unserved - without.plan.unserved,
        "gap": relative_gap(with_it.cost, -np.inf if with_it.bound is None else with_it.bound),
    }


def connection_table(
    outcome: PlanOutcome, newcomers: list[Newcomer], time_limit: float | None
) -> pd.DataFrame:
    n = outcome.problem.network
    buses = [newcomer.bus for newcomer in newcomers]
    if n.has_scenarios:
        raise InputError("connect() takes no network with scenarios. Make them the cases of a Study.")
    if unknown := [bus for bus in buses if bus not in ac_buses(n).index]:
        raise InputError(f"Bus {listing(unknown)} is not an AC bus of the network. Use names from n.buses.")
    budget = Budget(time_limit)
    rows = []
    for left, newcomer in in_turn(newcomers, "buses studied", budget, outcome.options.progress):
        rows.append(_study_of(outcome, newcomer, None if time_limit is None else budget.seconds_left / left))
    return pd.DataFrame(rows, pd.Index(buses, name="bus"))
