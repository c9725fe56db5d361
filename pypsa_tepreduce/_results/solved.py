"""A plan's network, with its dispatch, flows and prices."""

from __future__ import annotations

import gc
from dataclasses import replace
from typing import Any

import numpy as np
import pypsa

from .. import _sizes
from .._arrays import ABSENT
from .._formulations.outages import select_outages
from .._frames import PASSIVE, static
from .._grid.dc_outages import DcOutages, ac_ends
from .._grid.hours import Hours
from .._grid.offers import Circuits, as_arrays
from .._grid.schedule import Schedule
from .._messages import SolveError
from .._network.hourly_reading import failing_links, read_hours
from .._network.memory import require_memory, series_bytes
from .._network.problem import Problem, model_options
from .._network.pypsa_model import (
    ModelView,
    quiet,
)
from .._network.reduced_model import CandidateModel, screen_known_grid
from .._network.solution import SolutionWriter
from .._operation.additions import Additions
from .._operation.dispatch import Request, no_starts
from .._operation.hourly_engine import HourlyEngine
from .._options import Options
from .._solvers.highs import SIMPLEX_ROWS
from .._solvers.runner import Runner
from .networks import with_circuits


def _highs_defaults(n: pypsa.Network) -> dict[str, Any]:
    large_lp = n.model.type == "LP" and n.model.ncons > SIMPLEX_ROWS
    return {"output_flag": False, "mip_rel_gap": 1e-7, "solver": "ipx" if large_lp else "choose"}


def _fill_from_engine(n: pypsa.Network, hours: Hours, problem: Problem, schedule: Schedule) -> None:
    runner, writer, objective, offers = (
        Runner.of(Options()),
        SolutionWriter(n, hours),
        schedule.cost,
        problem.offers,
    )
    engine, starts = HourlyEngine(hours, offers, runner), no_starts(len(hours))
    request = Request(
        Additions.of(offers, {}), np.arange(len(hours.grid.buses)), with_angles=True, with_units=True
    )
    # The built grid has more buses, and the accounts' numbers follow theirs.
    moved = 2 * (len(hours.grid.buses) - offers.buses) * (schedule.buses >= offers.buses)
    schedule = replace(schedule, buses=schedule.buses + moved)
    for begin in range(0, len(hours), 4 * _sizes.BLOCK_STATES):
        states = slice(begin, begin + 4 * _sizes.BLOCK_STATES)
        found = engine.dispatch(request, engine.states[states], starts, schedule)
        writer.add(states, found.units, found.prices, found.angles)
        objective += float(found.cost @ hours.weight[states])
    for group, values in zip(problem.asset_groups, schedule.values, strict=True):
        writer.add_assets(group.results(values))
    writer.add_sizes(schedule.sizes)
    writer.finish(objective)


def _built_links(problem: Problem, built: Circuits) -> DcOutages:
    """As units of the built network: they follow its other links, and their ways back follow them."""
    offers, (chosen, counts) = problem.offers, as_arrays(built)
    chosen, counts = chosen[~offers.is_ac[chosen]], counts[~offers.is_ac[chosen]]
    first, lossy = (
        sum(len(static(problem.network, c)) for c in ("Generator", "Link")),
        offers.efficiency[chosen] < 1,
    )
    back = np.where(lossy, first + len(chosen) + np.cumsum(lossy) - 1, ABSENT)
    ends = ac_ends(offers.node0[chosen], offers.node1[chosen], offers.capacity[chosen] * counts, offers.buses)
    return DcOutages._make([first + np.arange(len(chosen)), back, *ends, 1 / counts])


def solved_network(problem: Problem, built: Circuits, schedule: Schedule | None) -> pypsa.Network:
    """The grid with a plan built, solved by the fast engine where that is exact, else by PyPSA itself."""
    offers, counts = as_arrays(built)
    if schedule is None:
        problem.require_room()
    else:
        assert problem.hours is not None
        gc.collect()  # the finished run holds a gigabyte in reference cycles
        columns = 3 * problem.offers.buses + 2 * len(problem.grid.branches) + len(problem.hours.bus)
        needed = 8 * columns * len(problem.hours) + 2 * series_bytes(problem.network)
        require_memory(needed, "The plan's solved network", "Use tep_evaluate(plan.circuits, snapshots=...).")
    n, options = with_circuits(problem.network, problem.offer_table.iloc[offers], counts), problem.options
    failing = None if problem.outage_names is None else list(problem.outage_names)
    if failing is not None:
        failing += [
            (c, name)
            for c in PASSIVE
            for name in static(n, c).index.difference(static(problem.network, c).index)
        ]
    if schedule is not None:
        with quiet():
            n.calculate_dependent_values()
            hours = read_hours(n)
            assert hours is not None
            hours = replace(hours, outages=select_outages(hours.grid, None, failing)[0])
            if options.dc_outages:
                hours = replace(hours, dc_outages=failing_links(n).joined(_built_links(problem, built)))
            _fill_from_engine(n, hours, problem, schedule)
        return n

    with quiet():
        n.optimize.create_model(**model_options(n, options), include_objective_constant=True)
        if options.extra_functionality is not None:
            options.extra_functionality(n, ModelView(n).model_snapshots)
        if failing is not None:
            model = CandidateModel(n)
            outages = select_outages(model.system.grid, None, failing)[0]
            assert outages is not None
            screen_known_grid(model, outages)
        defaults = _highs_defaults(n) if options.solver_name == "highs" else {}
        _, condition = n.optimize.solve_model(
            solver_name=options.solver_name,
            solver_options={**defaults, **(options.solver_options or {})},
            progress=False,
        )
    if condition != "optimal":
        raise SolveError(
            f"PyPSA's solve of the built grid ended with {condition!r}. Relax the limits in solver_options."
        )
    n.model.solver_model = None  # PyPSA cannot copy a network that holds one
    return n
