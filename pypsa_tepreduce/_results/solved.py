"""A plan's network, with its dispatch, flows and prices."""

from __future__ import annotations

import gc
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
import pypsa

from .._common.arrays import ABSENT
from .._common.frames import static
from .._common.options import Options
from .._grid.candidates import Circuits, as_arrays
from .._grid.dc_outages import DcOutages, ac_ends
from .._grid.hours import Hours
from .._machine import needs
from .._methods.outcome import PlanOutcome
from .._network.building import require_room_for_model
from .._network.checks.memory import require_memory, series_bytes
from .._network.contingencies import outage_sets
from .._network.problem import Problem
from .._network.pypsa_model import quiet
from .._network.reading.hours import failing_links, read_hours, sized_units
from .._network.writing.hourly_solution import SolutionWriter
from .._network.writing.matrix_solution import fill_from_matrix, nodes_of
from .._operation.hourly.additions import Additions
from .._operation.hourly.dispatch import Request, no_starts
from .._operation.hourly.dispatcher import Dispatcher, secured
from .._operation.hourly.evaluation import HourlyEvaluation
from .._operation.matrix_engine import MatrixEngine
from .._operation.scheduled.engine import ScheduledEngine
from .._solvers.runner import Runner
from .._strategy import Costing
from .networks import BuiltNetwork, with_circuits


def _built_hours(network: BuiltNetwork, problem: Problem, built: Circuits) -> Hours:
    n, shifters = network
    hours = read_hours(n)
    assert hours is not None
    hours = replace(hours, losses=problem.losses)
    outages = sets = None
    lines = {("Transformer", name): ("Line", line) for line, name in shifters.items()}
    names = [lines.get(own, own) for own in hours.grid.branches]
    if problem.outages is not None:
        known = {branch: place for place, branch in enumerate(problem.grid.branches)}
        places = np.array([known.get(own, ABSENT) for own in names], dtype=int)
        new_circuits = np.ones((len(problem.outages), 1), dtype=bool)
        outages = np.hstack([problem.outages, new_circuits])[:, places] & hours.grid.active
    if problem.options.contingencies is not None:
        grid = replace(hours.grid, branches=pd.MultiIndex.from_tuples(names))
        sets = outage_sets(problem.options.contingencies, grid, static(n, "Generator").index)
    hours = secured(hours, outages, sets)
    if problem.options.dc_outages:
        hours = replace(hours, dc_outages=failing_links(n).joined(_built_links(problem, built)))
    return hours


def _written_hours(
    network: BuiltNetwork, problem: Problem, plan: HourlyEvaluation
) -> tuple[SolutionWriter, float]:
    """A writer that holds all hours, and the objective."""
    gc.collect()  # the finished run holds a gigabyte in reference cycles
    columns = 3 * problem.candidates.buses + 2 * len(problem.grid.branches) + len(problem.case.hours.bus)
    needed = 8 * columns * len(problem.case.hours) + 2 * series_bytes(problem.network)
    require_memory(needed, "The plan's solved network", "Use tep_evaluate(plan.circuits, snapshots=...).")
    hours = _built_hours(network, problem, plan.built)
    schedule = plan.schedule
    candidates = problem.candidates
    writer = SolutionWriter(network.n, hours)
    objective = schedule.cost
    dispatcher = Dispatcher(hours, candidates, Runner.of(Options()))
    starts = no_starts(len(hours))
    request = Request(
        Additions.of(candidates, {}), np.arange(len(hours.grid.buses)), with_angles=True, with_units=True
    )
    # The built grid has more buses, and the accounts' numbers follow theirs.
    moved = 2 * (len(hours.grid.buses) - candidates.buses) * (schedule.buses >= candidates.buses)
    schedule = replace(schedule, buses=schedule.buses + moved)
    for begin in range(0, len(hours), 4 * needs.BLOCK_STATES):
        states = slice(begin, begin + 4 * needs.BLOCK_STATES)
        found = dispatcher.dispatch(request, dispatcher.states[states], starts, schedule)
        writer.add(states, found.units, found.prices, found.angles, found.losses)
        objective += float(found.cost @ hours.weight[states])
    return writer, objective


def _fill_from_hours(network: BuiltNetwork, outcome: PlanOutcome) -> None:
    writer, objective = _written_hours(network, outcome.problem, cast(HourlyEvaluation, outcome.plan))
    writer.finish(objective)


def _fill_from_schedule(network: BuiltNetwork, outcome: PlanOutcome) -> None:
    n = network.n
    engine = cast(ScheduledEngine, outcome.new_engine())
    plan = cast(HourlyEvaluation, outcome.plan)
    writer, objective = _written_hours(network, outcome.problem, plan)
    writer.add_assets(engine.results(plan))
    writer.set_sizes(optimal_sizes(outcome))
    writer.set_prices(engine.prices(plan, np.arange(len(engine.hours)))[:, nodes_of(outcome.problem, n)])
    for name, price in engine.cap_prices(plan).items():
        n.global_constraints.loc[name, "mu"] = price
    writer.finish(objective)


def _fill_from_matrix(network: BuiltNetwork, outcome: PlanOutcome) -> None:
    require_room_for_model(outcome.problem.network, outcome.problem.options)
    problem = outcome.problem
    solved = cast(MatrixEngine, outcome.new_engine()).solved(outcome.plan)
    fill_from_matrix(
        network.n,
        problem,
        outcome.built,
        solved,
        outcome.cost - problem.candidates.investment(outcome.built),
        network.shifters,
    )


def _fill_from_chunks(network: BuiltNetwork, outcome: PlanOutcome) -> None:
    whole = replace(outcome, strategy=replace(outcome.strategy, costing=Costing.STAGED))
    _fill_from_matrix(network, replace(whole, plan=whole.new_engine().cost(outcome.built)))


_FILLERS = {
    Costing.PTDF: _fill_from_hours,
    Costing.SCHEDULED: _fill_from_schedule,
    Costing.SIMPLEX: _fill_from_matrix,
    Costing.STAGED: _fill_from_matrix,
    Costing.CHUNKED: _fill_from_chunks,
}


def _built_links(problem: Problem, built: Circuits) -> DcOutages:
    """The built DC circuits as units.

    They follow the network's other links, and their ways back follow them.
    """
    candidates = problem.candidates
    chosen, counts = as_arrays(built)
    chosen, counts = chosen[candidates.is_dc[chosen]], counts[candidates.is_dc[chosen]]
    first = sum(len(static(problem.network, c)) for c in ("Generator", "Link"))
    lossy = candidates.efficiency[chosen] < 1
    back = np.where(lossy, first + len(chosen) + np.cumsum(lossy) - 1, ABSENT)
    ends = ac_ends(
        candidates.node0[chosen],
        candidates.node1[chosen],
        candidates.capacity[chosen] * counts,
        candidates.buses,
    )
    return DcOutages._make([first + np.arange(len(chosen)), back, *ends, 1 / counts])


def optimal_sizes(outcome: PlanOutcome) -> dict[tuple[str, str], float]:
    """The size of each extendable asset, by component and name. It takes far less than the solved network."""
    engine = outcome.new_engine()
    if isinstance(engine, MatrixEngine):
        return engine.sizes(outcome.plan)
    plan = cast(HourlyEvaluation, outcome.plan)
    sizes = dict(zip(sized_units(outcome.problem.network), plan.schedule.sizes, strict=True))
    for (component, attribute, name), values in cast(ScheduledEngine, engine).results(plan).items():
        if attribute.endswith("_nom"):
            sizes[component, name] = values[0]
    return sizes


def solved_network(outcome: PlanOutcome) -> pypsa.Network:
    """The grid with a plan built, and the very dispatch that the plan's cost is of."""
    problem = outcome.problem
    candidates, counts = as_arrays(outcome.built)
    network = with_circuits(problem.network, problem.candidate_rows.iloc[candidates], counts)
    with quiet():
        network.n.calculate_dependent_values()
        _FILLERS[outcome.strategy.costing](network, outcome)
    return network.n
