"""Reads one case of a study. It may run on a worker, and returns arrays in place of a network if it can."""

from __future__ import annotations

import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pypsa

from ..._common.arrays import Array
from ..._common.frames import hours_by_period, static
from ..._common.options import Options
from ..._grid.dc_outages import DcOutages
from ..._grid.hours import Hours
from ..._grid.topology import Grid
from ..building import prepared
from ..checks.coupling import obstacle
from ..checks.memory import model_variables, series_bytes
from ..checks.preparation import expandable_branches
from ..derating import derated_network
from ..limits import expansion_limits
from ..pypsa_model import copy_network, quiet
from ..reading.hours import failing_links, read_grid, read_hours
from ..reading.system import passive_branches
from ..record import PLAN_KEY
from ..writing.editing import add, remove
from .plants import extendable_assets
from .sources import Source

_one_reader = threading.Lock()  # netCDF cannot be read by two threads at once


@dataclass(frozen=True)
class CaseReading:
    grid: Grid
    hours: Hours | None  # with storage left idle; None if only PyPSA's model can interpret the network
    is_hourly: bool  # whether nothing couples its snapshots
    has_limits: bool  # on expansion
    failing_links: DcOutages
    generators: pd.Index
    lines: pd.DataFrame  # the active ones
    largest_ratings: Array  # of those
    sizes: pd.DataFrame  # what is `existing` of each extendable asset, and its `lifetime`
    is_extendable: Array  # by branch, as is the next
    angle_limit: Array
    modelled_hours: float
    states: int
    variables: int
    series_bytes: float
    network: pypsa.Network | None  # kept only if more than its arrays will be needed

    def surcharged(self, surcharge: float) -> CaseReading:
        """The reading with dearer lost load in its hours. Its network stays as it is."""
        hours = self.hours
        if hours is None:
            return self
        return replace(self, hours=replace(hours, cost=hours.cost.raised(surcharge * hours.shed)))


def _with_todays_sizes(n: pypsa.Network, today: Source) -> pypsa.Network:
    """Take back the least sizes that PyPSA-Eur hands on from what its earlier horizon has chosen."""
    grown = {}
    for name, (size, mask) in expandable_branches(n).items():
        table = static(n, name)
        grown[name, size] = table.index[mask & (table[f"{size}_min"] > table[size])]
    if not any(map(len, grown.values())):
        return n
    first = today.load()
    with quiet():
        n = copy_network(n)
    for (name, size), names in grown.items():
        table = n.components[name].static
        installed = static(first, name)[[size, f"{size}_min"]].max(axis=1).reindex(names)
        table.loc[names, f"{size}_min"] = np.fmin(table.loc[names, f"{size}_min"], installed)
    return n


def prepared_case(source: Source, buses: pd.Index, options: Options) -> pypsa.Network:
    """A private copy that has all the study's buses, in the study's order."""
    with _one_reader:
        given = source.load()
        if source.today is not None and options.freeze_line_expansion:
            given = _with_todays_sizes(given, source.today)
        n = prepared(given, options, is_ours=PLAN_KEY in given.meta)
    if source.derating is not None:
        n = derated_network(n, source.derating)
    if not n.buses.index.equals(buses):
        with quiet():
            add(n, "Bus", buses.difference(n.buses.index), carrier="absent")
            n.components["Bus"].static = n.buses.loc[buses].rename_axis(n.buses.index.name)
    with quiet():
        for addition in source.additions:
            addition.add_to(n, options)
    return n


def _of_branches(n: pypsa.Network, attribute: str) -> Array:
    values = pd.concat({name: static(n, name)[attribute] for name in ("Line", "Transformer")})
    return values.reindex(passive_branches(n).index).to_numpy(dtype=float)


def read_case(source: Source, buses: pd.Index, options: Options, keep: bool) -> CaseReading:
    with quiet():
        n = prepared_case(source, buses, options)
        hours = read_hours(n) if obstacle(n, options, scheduling=True) is None else None
        is_hourly = hours is not None and obstacle(n, options) is None
        has_limits = len(expansion_limits(n)) > 0
        share = n.lines_t.s_max_pu.max().reindex(n.lines.index).fillna(n.lines.s_max_pu)
        return CaseReading(
            grid=read_grid(n) if hours is None else hours.grid,
            hours=hours,
            is_hourly=is_hourly,
            has_limits=has_limits,
            failing_links=failing_links(n),
            generators=n.generators.index,
            lines=n.lines[n.lines.active],
            largest_ratings=(n.lines.s_nom * share)[n.lines.active].to_numpy(dtype=float),
            is_extendable=_of_branches(n, "s_nom_extendable") > 0,
            angle_limit=np.nan_to_num(_of_branches(n, "v_ang_max"), nan=np.inf, posinf=np.inf),
            modelled_hours=float(hours_by_period(n).sum()),
            states=len(n.snapshots),
            variables=model_variables(n, len(n.snapshots)),
            series_bytes=series_bytes(n),
            sizes=extendable_assets(n),
            network=n if keep or has_limits or not is_hourly else None,
        )


def reference_network(first: pypsa.Network, lines_of_others: Iterable[pd.DataFrame]) -> pypsa.Network:
    """The first case with the lines that only others have. Candidates are derived and checked on it."""
    with quiet():
        n = copy_network(first)
        remove(n, "GlobalConstraint", n.global_constraints.index)
        for lines in lines_of_others:
            new = lines[~lines.index.isin(n.lines.index[n.lines.active])]
            if len(new):
                remove(n, "Line", new.index)
                kept = ["bus0", "bus1", "x", "r", "length", "num_parallel", "v_ang_max"]
                add(n, "Line", new.index, **new[[*kept, "s_nom", "s_max_pu", "s_nom_extendable"]])
        n.calculate_dependent_values()
    return n
