"""Turns a network and its linopy model into a `System`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

from ..._common.arrays import ABSENT, Array, no_indices
from ..._common.frames import PASSIVE, SHORT_TERM, period_weights, static
from ..._common.messages import log
from ..._formulations.system import System
from ..._grid.measures import Measures
from ..._grid.topology import Grid
from ..._solvers.program import Program
from ..pypsa_model import MODELS_ANGLES, ModelView

# Where nothing limits a flow, it is assumed to stay below this many times the peak load.
ASSUMED_FLOW_FACTOR = 10


def passive_branches(n: pypsa.Network, leave_out: pd.Index | None = None) -> pd.DataFrame:
    """The active lines and transformers, by component and name."""
    columns = ["bus0", "bus1", "x_pu_eff", "r_pu_eff", "num_parallel", "active", SHORT_TERM]
    tables = {component: static(n, component).reindex(columns=columns) for component in PASSIVE}
    if leave_out is not None:
        tables["Line"] = tables["Line"].drop(leave_out)
    branches = pd.concat(tables, names=["component", "name"])
    return branches[branches.active.astype(bool)].fillna({SHORT_TERM: 1.0})


def reactance_of(n: pypsa.Network, branches: pd.DataFrame) -> Array:
    """The branches' reactances. In a DC grid, the resistance takes its place."""
    is_ac = branches.bus0.map(static(n, "Bus").carrier).to_numpy() == "AC"
    return np.where(is_ac, branches.x_pu_eff, branches.r_pu_eff).astype(float)


def holds_angle_limit(n: pypsa.Network, branches: pd.DataFrame) -> Array:
    """PyPSA holds that of a line only if its carrier is AC."""
    carrier = static(n, "Line").carrier
    return np.array(
        [MODELS_ANGLES and (kind != "Line" or carrier[name] == "AC") for kind, name in branches.index], bool
    )


def grid_of(n: pypsa.Network, branches: pd.DataFrame, active: Array, angle: Array, proven: bool) -> Grid:
    buses = static(n, "Bus").index
    return Grid(
        buses=buses,
        branches=branches.index,
        bus0=buses.get_indexer(branches.bus0),
        bus1=buses.get_indexer(branches.bus1),
        reactance=reactance_of(n, branches),
        active=active,
        largest_angle=angle,
        angles_proven=proven,
        failing_share=1 / branches.num_parallel.astype(float).fillna(1).clip(lower=1).to_numpy(),
        short_term=branches[SHORT_TERM].to_numpy(dtype=float),
    )


def state_weights(n: pypsa.Network, snapshots: pd.Index) -> tuple[Array, Array]:
    """The period of each state, and its factor in the objective."""
    weights = period_weights(n)
    period = weights.index.get_indexer(snapshots.get_level_values(0)) if n.has_periods else 0
    likelihood = n.scenario_weightings.weight.to_numpy() if n.has_scenarios else np.ones(1)
    period = np.tile(np.broadcast_to(period, len(snapshots)), len(likelihood))
    hours = np.outer(likelihood, n.snapshot_weightings.objective.loc[snapshots]).ravel()
    return period, hours * weights.to_numpy()[period]


def _most(view: ModelView, component: str, names: pd.Index, nominal: str) -> Array:
    """The largest capacity that each asset can have."""
    extendable = view.series(component, f"{nominal}_extendable", names) > 0
    return np.where(
        extendable, view.series(component, f"{nominal}_max", names), view.series(component, nominal, names)
    )


def _times(per_unit: Array, capacity: Array) -> Array:
    return np.where(per_unit != 0, capacity, 0) * per_unit


def _largest_flow(view: ModelView, lossless: bool) -> tuple[float, float]:
    """A limit on any passive flow, from what can enter and leave the grid, and the peak load.

    Power flows from high angles to low ones and never in a circle, so no branch carries more than all of it.
    """
    n = view.n
    buses = static(n, "Bus")
    electric = buses.index[buses.carrier.isin(["AC", "DC"])].union(
        pd.Index(passive_branches(n)[["bus0", "bus1"]].to_numpy().ravel()).unique()
    )

    def attached(component: str) -> pd.Index:
        table = static(n, component)
        return table.index[table.filter(regex=r"^bus\d*$").isin(electric).any(axis=1) & table.active]

    loads = attached("Load")
    injection = view.series("Load", "p_set", loads) * view.series("Load", "sign", loads)
    peak = float(np.abs(injection).sum(axis=1).max())
    entering = injection.clip(min=0).sum(axis=1)
    leaving = (-injection).clip(min=0).sum(axis=1)
    for component in ("Generator", "StorageUnit"):
        names = attached(component)
        capacity = _most(view, component, names, "p_nom") * view.series(component, "sign", names)
        ends = np.array(
            [_times(view.series(component, end, names), capacity) for end in ("p_min_pu", "p_max_pu")]
        )
        entering = entering + ends.max(axis=0).clip(min=0).sum(axis=1)
        leaving = leaving + (-ends.min(axis=0)).clip(min=0).sum(axis=1)
    links = attached("Link")
    per_unit = np.maximum(*(np.abs(view.series("Link", end, links)) for end in ("p_min_pu", "p_max_pu")))
    ports = static(n, "Link").filter(regex=r"^efficiency\d*$")
    gain = 1 + sum(np.abs(np.nan_to_num(view.series("Link", port, links))) for port in ports)
    carried = _times(per_unit * gain, _most(view, "Link", links, "p_nom")).sum(axis=1)
    if len(attached("Store")) or ("Process" in n.all_components and len(attached("Process"))):
        return np.inf, peak
    return float(((np.minimum(entering, leaving) if lossless else entering) + carried).max()), peak


def note_assumed_flows() -> None:
    log.warning(
        "Nothing limits the flow on some lines, so the voltage law of AC candidates "
        "assumes at most %d times the peak "
        "load there, and no bound is drawn from it. Give them a finite s_nom or s_nom_max.",
        ASSUMED_FLOW_FACTOR,
    )


def read_system(
    view: ModelView,
    program: Program,
    leave_out: pd.Index | None = None,
    extra_transfer: float = 0.0,
    with_outages: bool = False,
    measures: Measures | None = None,
) -> System:
    """Locate the existing branches in `program`. Balance and limit rows are left for the caller.

    `leave_out` names lines that are candidates; `extra_transfer` is what converters outside the
    network could add to its flows. The limits on angles hold whichever `measures` are built.
    """
    n = view.n
    buses = static(view.n, "Bus")
    branches = passive_branches(n, leave_out)
    names = {c: branches.index.get_level_values(1)[branches.index.get_level_values(0) == c] for c in PASSIVE}

    def columns(attribute: str) -> Array:
        return np.hstack([view.columns(f"{c}-{attribute}", names[c]) for c in PASSIVE])

    def series(attribute: str) -> Array:
        return np.hstack([view.series(c, attribute, names[c]) for c in PASSIVE])

    flow = columns("s")
    capacity = columns("s_nom")[0]
    free_shift = columns("phase_shift")
    shift = np.zeros(flow.shape)
    most_shift = np.zeros(len(branches))
    transformers = slice(len(names["Line"]), None)
    shift[:, transformers] = np.deg2rad(view.series("Transformer", "phase_shift", names["Transformer"]))
    if (free_shift >= 0).any():
        ends = [
            view.series("Transformer", f"phase_shift_{end}", names["Transformer"]) for end in ("min", "max")
        ]
        most_shift[transformers] = np.deg2rad(np.abs(np.nan_to_num(ends)).max(axis=(0, 1)))
    most_shift = np.maximum(most_shift, np.abs(shift).max(axis=0))
    shift[free_shift >= 0] = 0

    is_ac = branches.bus0.map(buses.carrier).to_numpy() == "AC"
    measures = measures or Measures.none()
    reactance = reactance_of(n, branches)
    count = len(branches)
    most_shift += measures.by_branch(measures.shift * measures.reactance, count)
    np.maximum.at(reactance := reactance.copy(), measures.branch, measures.reactance * measures.stretch)
    per_unit = series("s_max_pu")
    most = np.hstack([_most(view, c, names[c], "s_nom") for c in PASSIVE])
    most_flow = (_times(per_unit, most).max(axis=0) + measures.by_branch(measures.rating, count)) * branches[
        SHORT_TERM
    ].to_numpy(dtype=float)
    angle = np.abs(reactance) * most_flow + most_shift
    if not with_outages:  # PyPSA does not hold angle limits after an outage
        limit = np.deg2rad(series("v_ang_max")).max(axis=0)
        angle = np.where(holds_angle_limit(n, branches), np.minimum(angle, limit), angle)

    any_flow, peak = _largest_flow(view, "Line-loss" not in view.model.variables)
    any_flow = any_flow + extra_transfer if (reactance[is_ac] > 0).all() else np.inf
    angle = np.minimum(angle, np.abs(reactance) * any_flow + 2 * most_shift.sum())
    unlimited = np.isinf(angle) & is_ac
    assumed = ASSUMED_FLOW_FACTOR * max(peak, 1.0)
    angle = np.where(np.isinf(angle), np.abs(reactance) * assumed + most_shift, angle)

    period, weight = state_weights(n, view.snapshots)
    active = np.array([(flow[period == p] >= 0).any(axis=0) for p in range(len(period_weights(n)))])
    return System(
        program=program,
        grid=grid_of(n, branches, active, angle, proven=not unlimited.any()),
        states=np.arange(view.count),
        period=period,
        weight=weight,
        balance=np.full((view.count, len(buses)), ABSENT),
        flow=flow,
        rating=np.where(capacity >= 0, per_unit, _times(per_unit, most)),
        capacity=capacity,
        shift=shift,
        free_shift=free_shift,
        limits=no_indices(),
        shedding=flow[:, :0],
        shed_energy=shift[:, :0],
        units=flow[:, :0],
        levels=flow[:, :0],
        unit_sizes=no_indices(),
        loss=columns("loss"),
        resistance=np.broadcast_to(branches.r_pu_eff.to_numpy(dtype=float), flow.shape),
    )


def with_unserved(system: System, view: ModelView, generators: pd.Index) -> System:
    energy = system.weight[:, None] * view.series("Generator", "sign", generators)
    return replace(system, shedding=view.columns("Generator-p", generators), shed_energy=energy)
