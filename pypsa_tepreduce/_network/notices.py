"""What a user is told about a problem before it is solved."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._common.frames import ac_buses, active, electric_buses, static
from .._common.messages import listing, log
from .._grid.topology import islands_of
from .checks.preparation import shedding_generators
from .limits import closing_limits
from .problem import Problem
from .reading.system import note_assumed_flows


def note_relaxed_parts(problem: Problem) -> None:
    system = problem.case.system
    if not system.grid.angles_proven and problem.candidates.is_ac.any():
        note_assumed_flows()
    if system.program.integer.any():
        log.warning(
            "The bound treats unit commitment and modular assets as continuous. A plan's cost is exact."
        )


def note_splitting_outages(problem: Problem) -> None:
    request = problem.options.branch_outages
    is_meant = isinstance(request, str) and request == "meshed"
    if problem.splitting_outages and not is_meant:
        names = listing(name for _, name in problem.splitting_outages)
        log.warning("The outage of %s splits the grid whatever is built, so it is not secured.", names)


def closed_by(problem: Problem) -> str:
    """Say which limit shuts out all that it counts, or return an empty text."""
    if names := closing_limits(problem.network, problem.candidates.usage):
        return f"The limit {listing(names)} leaves no room for any circuit that it counts"
    if problem.candidates.most.any() or not len(problem.candidates):
        return ""
    limit = "max_circuits" if problem.options.max_investment is None else "max_investment"
    return f"{limit} leaves no room for any circuit"


def note_closing_limits(problem: Problem) -> None:
    for name in closing_limits(problem.network, problem.candidates.usage):
        is_constraint = name in static(problem.network, "GlobalConstraint").index
        remedy = f"n.remove('GlobalConstraint', {name!r})" if is_constraint else "clear it"
        log.warning(
            "The limit %r leaves no room for any circuit that it counts. To lift it, raise it or %s.",
            *(name, remedy),
        )


def _stranded_buses(problem: Problem) -> pd.Index:
    """Find the electric buses outside the largest part that today's branches and all candidates join."""
    n = problem.network
    buses = static(n, "Bus").index
    electric = electric_buses(n)
    links = active(n, "Link")
    links = links[links.bus0.isin(electric) & links.bus1.isin(electric)]
    candidates = problem.candidates
    first = np.concatenate([problem.grid.bus0, buses.get_indexer(links.bus0), candidates.node0])
    second = np.concatenate([problem.grid.bus1, buses.get_indexer(links.bus1), candidates.node1])
    island = islands_of(2 * len(buses), first, second)[: len(buses)]
    is_grid = buses.isin(ac_buses(n).index)
    if not is_grid.any():
        return buses[:0]
    loaded = buses.isin(static(n, "Load").bus)
    largest = np.bincount(island[is_grid], 1 + loaded[is_grid]).argmax()
    return buses[is_grid & (island != largest)]


def note_unreachable(problem: Problem) -> None:
    n = problem.network
    stranded = _stranded_buses(problem)
    plants = static(n, "Generator").drop(shedding_generators(n).index)
    assets = pd.concat([plants, static(n, "StorageUnit"), static(n, "Load")]).query("active").bus
    assets = assets[assets.isin(stranded)]
    if len(assets):
        log.warning(
            "No branch and no candidate joins the bus %s to the main grid, so %s cannot be reached. "
            "Widen the rules, or add a row to your table.",
            *(listing(assets.unique()), listing(assets.index.unique())),
        )
