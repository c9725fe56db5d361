"""What a new load or plant needs of the grid, beyond a plan."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._common.arrays import no_indices
from .._common.frames import ac_buses
from .._common.messages import Infeasible, InputError, listing
from .._grid.candidates import difference
from .._machine.budget import Budget
from .._methods.costing import cost_plan
from .._methods.outcome import PlanOutcome, relative_gap
from .._methods.replanning import replan, restricted
from .._methods.standard import NOTICEABLE
from .._network.checks.preparation import add_lost_load
from .._network.problem import Problem, with_other_inputs
from .._network.pypsa_model import copy_network, quiet
from .._network.writing.components import free_prefix
from .projects import projects_of

_HALVINGS = 7  # so what fits is known to 1% of the newcomer's size


@dataclass(frozen=True)
class Newcomer:
    """A load, or a plant whose output costs nothing."""

    bus: str
    megawatts: float
    is_plant: bool
    profile: pd.Series  # per unit, by snapshot

    def added_to(self, problem: Problem, is_firm: bool = False) -> Problem:
        """A plant that `is_firm` cannot be curtailed."""
        with quiet():
            n = copy_network(problem.network)
            name = f"{free_prefix(n, ('Generator', 'Load'))} newcomer"
            if self.is_plant:
                limits = {"p_max_pu": self.profile, "p_min_pu": is_firm * self.profile}
                n.add("Generator", name, bus=self.bus, p_nom=self.megawatts, **limits)
            else:
                n.add("Load", name, bus=self.bus, p_set=self.megawatts * self.profile)
                add_lost_load(n, problem.options.value_of_lost_load)
        return with_other_inputs(problem, n, problem.table, problem.options)


def _fits(outcome: PlanOutcome, newcomer: Newcomer) -> bool:
    """Whether the plan's grid serves it in full, and sheds no more than before."""
    problem = replace(outcome.problem, options=replace(outcome.options, progress=False))
    try:
        found = cost_plan(newcomer.added_to(problem, True), outcome.new_runner(), outcome.built, True)
    except Infeasible:
        return False
    return found.plan.unserved <= outcome.plan.unserved * (1 + 1e-6) + NOTICEABLE


def _fitting_megawatts(outcome: PlanOutcome, newcomer: Newcomer) -> float:
    low, high = 0.0, newcomer.megawatts
    if _fits(outcome, newcomer):
        return high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if _fits(outcome, replace(newcomer, megawatts=middle)) else (low, middle)
    return low


def _study_of(outcome: PlanOutcome, newcomer: Newcomer, seconds: float | None) -> dict[str, object]:
    """The plan's circuits stay. What also pays without the newcomer is not charged to it."""
    each = None if seconds is None else seconds / 2
    problem = restricted(outcome, no_indices(), outcome.built, time_limit=each, progress=False)
    with_it = replan(outcome, newcomer.added_to(problem))
    only_those = replace(problem.candidates, most=problem.candidates.least.copy())
    only_those.most[list(with_it.built)] = list(with_it.built.values())
    without = replan(outcome, replace(problem, candidates=only_those))
    caused = projects_of(problem, difference(with_it.built, without.built))
    facts = pd.DataFrame([project.facts() for project in caused], columns=["annual_cost", "overnight_cost"])
    return {
        "fits": _fitting_megawatts(outcome, newcomer),
        "projects": "; ".join(project.name for project in caused),
        **facts.sum().astype(float),
        "extra_cost": with_it.cost - without.cost,
        "extra_unserved": with_it.plan.unserved - without.plan.unserved,
        "gap": relative_gap(with_it.cost, -np.inf if with_it.bound is None else with_it.bound),
    }


def connection_table(
    outcome: PlanOutcome,
    buses: list[str],
    megawatts: float,
    is_plant: bool,
    profile: pd.Series | None,
    time_limit: float | None,
) -> pd.DataFrame:
    n = outcome.problem.network
    if n.has_scenarios:
        raise InputError("connect() takes no network with scenarios. Plan one scenario to get it.")
    if unknown := [bus for bus in buses if bus not in ac_buses(n).index]:
        raise InputError(f"Bus {listing(unknown)} is not an AC bus of the network. Use names from n.buses.")
    shares = pd.Series(1.0 if profile is None else profile, dtype=float, index=n.snapshots)
    if not shares.between(0, 1).all():
        raise InputError("profile needs a share from 0 to 1 for each snapshot. Index it like n.snapshots.")
    budget = Budget(time_limit)
    rows = []
    for left, bus in zip(range(len(buses), 0, -1), buses, strict=True):
        seconds = None if time_limit is None else budget.seconds_left / left
        rows.append(_study_of(outcome, Newcomer(bus, megawatts, is_plant, shares), seconds))
    return pd.DataFrame(rows, pd.Index(buses, name="bus"))
