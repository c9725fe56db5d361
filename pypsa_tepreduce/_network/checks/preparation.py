"""Makes the private copy of the user's network that a problem works on."""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from ..._candidates.table import flags
from ..._common.frames import (
    ALL_PERIODS,
    PASSIVE,
    all_periods,
    named,
    period_weights,
    require_same_in_scenarios,
    static,
)
from ..._common.messages import InputError, listing, log
from ..limits import GROWTH, existing_usage, expansion_limits, use_up
from ..pypsa_model import MODELS_ANGLES
from ..reading.system import state_weights
from ..writing.components import free_prefix
from ..writing.editing import add, add_carriers, remove

LOST_LOAD = "lost load"
FROZEN_KEY = "tep_frozen"  # of n.meta: how many extendable lines and DC links keep today's size
_SHEDDING_CARRIERS = (LOST_LOAD, "load", "load shedding", "load_shedding", "load-shedding")


def shedding_generators(n: pypsa.Network) -> pd.DataFrame:
    """The generators of a shedding carrier that can ever feed in. The others are sinks."""
    generators = static(n, "Generator")
    named_so = generators[generators.carrier.str.lower().isin(_SHEDDING_CARRIERS) & generators.active]
    varying = n.generators_t.p_max_pu.max().groupby(level=-1).max()
    most = varying.reindex(named_so.index).fillna(named_so.p_max_pu)
    has_size = (named_so.p_nom > 0) | named_so.p_nom_extendable
    return named_so[(most * named_so.sign > 0) & (named_so.sign > 0) & has_size]


def restrict_snapshots(n: pypsa.Network, snapshots: Sequence | slice) -> None:
    try:
        chosen = (
            n.snapshots[snapshots]
            if isinstance(snapshots, slice)
            else n.snapshot_weightings.loc[list(snapshots)].index
        )
    except (KeyError, TypeError) as error:
        raise InputError(f"snapshots must be a subset of n.snapshots: {error}") from error
    if chosen.empty:
        raise InputError("snapshots is empty. Choose at least one.")
    if n.has_periods and len(chosen.unique(0)) < len(period_weights(n)):
        n.meta[ALL_PERIODS] = all_periods(n).tolist()
        period = n.global_constraints.investment_period
        is_moot = period.notna() & ~period.isin(chosen.unique(0))
        remove(n, "GlobalConstraint", period.index[is_moot].get_level_values(-1))
    n.set_snapshots(n.snapshots[n.snapshots.isin(chosen)])


def _refuse(component: str, bad: pd.Series, problem: str) -> None:
    if bad.any():
        raise InputError(f"{component} {listing(bad.index[bad].get_level_values(-1).unique())}: {problem}")


def switch_off_empty_branches(n: pypsa.Network) -> None:
    for name in PASSIVE:
        table = n.components[name].static
        empty = (table.type != "") & (table.num_parallel == 0) & table.active
        if empty.any():
            log.info("%s %s: num_parallel is 0, so it is out of service.", name, listing(table.index[empty]))
            # An infinite reactance would poison PyPSA's matrices even when inactive.
            table.loc[empty, ["active", "s_nom_extendable", "num_parallel"]] = [False, False, 1.0]


def check_network(n: pypsa.Network) -> None:
    """Refuse what the model cannot honour, and switch off lines with no circuits."""
    buses = static(n, "Bus")
    for component in n.components:
        ports = (
            component.static.filter(regex=r"^bus\d*$")
            if component.name not in ("SubNetwork", "GlobalConstraint")
            else pd.DataFrame()
        )
        for port, ends in ports.items():
            unused = (ends.isna() | (ends == "")) & (port not in ("bus", "bus0", "bus1"))
            _refuse(
                component.name,
                ~ends.isin(buses.index) & ~unused,
                f"{port} is not a bus of the network. Add that bus.",
            )
    if n.snapshots.has_duplicates:
        raise InputError(
            f"The snapshot {n.snapshots[n.snapshots.duplicated()][0]} occurs twice, as an autumn hour does "
            "in local time. Give each snapshot its own label, for example in UTC."
        )
    if not n.snapshot_weightings.objective.sum() > 0:
        raise InputError(
            "The snapshots have no objective weight. Set n.snapshot_weightings.objective to hours."
        )
    switch_off_empty_branches(n)
    n.calculate_dependent_values()
    for name in PASSIVE:
        require_same_in_scenarios(n, name, ["bus0", "bus1", "x_pu_eff", "active", "build_year", "lifetime"])
        table = n.components[name].static
        table = table[table.active]
        is_ac = table.bus0.map(buses.carrier) == "AC"
        impedance = table.x_pu_eff.where(is_ac, table.r_pu_eff).astype(float)
        _refuse(name, ~np.isfinite(impedance), "its reactance is missing. Set x or a type, and s_nom.")
        _refuse(
            name,
            (impedance == 0) & ~is_ac,
            "its buses are not of carrier 'AC', so r sets its flow, and that is zero. "
            "Set r, or the buses' carrier to 'AC', or make it a Link.",
        )
        if len(idle := table.index[(table.s_nom == 0) & ~table.s_nom_extendable]):
            log.warning(
                "%s %s has no capacity, and so, as in PyPSA, forces equal angles at its ends. "
                "Set active=False if it is not there.",
                *(name, listing(idle.get_level_values(-1).unique())),
            )
        if not MODELS_ANGLES:
            uses_angles = np.isfinite(table.v_ang_max.astype(float)) | (table.get("phase_shift", 0) != 0)
            _refuse(
                name,
                uses_angles,
                f"PyPSA {pypsa.__version__} optimises without phase_shift and v_ang_max. "
                "Upgrade it, or clear them.",
            )
    _give_couplers_a_reactance(n)


def _give_couplers_a_reactance(n: pypsa.Network) -> None:
    """PTDFs need one. It is a millionth of the grid's, and shares a flow out by the ratings."""
    tables = [n.components[name].static for name in PASSIVE]
    zero = [
        table.active & (table.x_pu_eff == 0) & (table.bus0.map(static(n, "Bus").carrier) == "AC")
        for table in tables
    ]
    if not any(mask.any() for mask in zero):
        return
    usual = pd.concat([table.x_pu_eff[table.active] for table in tables]).abs().loc[lambda x: x > 0]
    tiny = 1e-6 * (usual.median() if len(usual) else 1e-4)
    for name, table, mask in zip(PASSIVE, tables, zero, strict=True):
        couplers = table[mask]
        base = couplers.bus0.map(static(n, "Bus").v_nom) ** 2 if name == "Line" else couplers.s_nom
        table.loc[mask, "x"] = tiny * base * 1e3 / couplers.s_nom.clip(1e2, 1e4)
        table.loc[mask, "type"] = ""
    n.calculate_dependent_values()
    couplers = pd.concat([table[mask] for table, mask in zip(tables, zero, strict=True)])
    if loops := nx.cycle_basis(nx.Graph(zip(couplers.bus0, couplers.bus1, strict=True))):
        log.warning(
            "Branches without reactance form a loop through the buses %s. It shares a flow by their ratings, "
            "where PyPSA would share it freely. Set x to choose.",
            listing(loops[0]),
        )


def _note_cheap_lost_load(n: pypsa.Network, price: float) -> None:
    names = n.generators.index[(n.generators.sign > 0) & n.generators.active]
    cost = n.generators.marginal_cost.copy()
    cost.update(n.generators_t.marginal_cost.max())
    dearer = (cost / n.generators.sign)[names].loc[lambda cost: cost >= price].index.get_level_values(-1)
    if len(dearer := dearer.difference(shedding_generators(n).index)):
        log.warning(
            "Generator %s costs more than value_of_lost_load=%g, so load is shed before it runs. "
            "Pass a higher value, in the network's currency.",
            *(listing(dearer), price),
        )


def add_lost_load(n: pypsa.Network, price: float) -> None:
    """Let each bus shed its demand, unless the network has a generator for that there already."""
    carriers = static(n, "Generator").carrier
    earlier = carriers.index[carriers == LOST_LOAD]
    remove(n, "Generator", earlier[earlier.astype(str).str.match(rf"tep\d* {LOST_LOAD} ")])
    loads = n.loads[n.loads.active]
    if loads.empty:
        return
    withdrawn = n.get_switchable_as_dense("Load", "p_set")[loads.index] * -loads.sign
    if withdrawn.isna().any(axis=None):
        _refuse("Load", withdrawn.isna().any(), "p_set has missing values. Fill them.")
    by = [loads.index.get_level_values(0), loads.bus] if n.has_scenarios else loads.bus
    demand = withdrawn.T.groupby(by).sum().T.clip(lower=0)
    peak = demand.max().groupby(level=-1).max()
    peak = peak[(peak > 0) & ~peak.index.isin(shedding_generators(n).bus)]
    if peak.empty:
        return
    _note_cheap_lost_load(n, price)
    names = f"{free_prefix(n, ('Generator',))} {LOST_LOAD} " + peak.index
    add_carriers(n, [LOST_LOAD])
    add(
        n,
        "Generator",
        names,
        bus=peak.index.to_numpy(),
        p_nom=peak.to_numpy(),
        marginal_cost=price,
        carrier=LOST_LOAD,
    )

    def share(demand: pd.DataFrame) -> pd.DataFrame:
        return (demand.reindex(columns=peak.index, fill_value=0.0) / peak).set_axis(names, axis=1)

    shares = (
        pd.concat({s: share(demand[s]) for s in n.scenarios}, axis=1) if n.has_scenarios else share(demand)
    )
    # Where a snapshot has no weight, shedding would be free. As in PyPSA, its load must then be served.
    weight = state_weights(n, n.snapshots)[1].reshape(-1, len(n.snapshots)).T
    if (weight == 0).any():
        shares *= np.repeat(weight != 0, len(names), axis=1)
    old = n.generators_t.p_max_pu
    n.generators_t["p_max_pu"] = pd.concat([old, shares], axis=1).rename_axis(
        columns=n.generators.index.names
    )


def expandable_branches(n: pypsa.Network) -> dict[str, tuple[str, pd.Series]]:
    """A reversed link follows its partner."""
    links = n.links.p_nom_extendable & (n.links.carrier == "DC") & ~flags(n.links, "reversed")
    return {
        "Line": ("s_nom", n.lines.s_nom_extendable & n.lines.active),
        "Link": ("p_nom", links & n.links.active),
    }


def freeze_line_expansion(n: pypsa.Network) -> None:
    """Fix lines and DC links at today's capacity. A line that has none is then not there."""
    count = sum(
        mask.index[mask].get_level_values(-1).nunique() for _, mask in expandable_branches(n).values()
    )
    if not count:
        return
    n.meta[FROZEN_KEY] = int(count)
    limits = expansion_limits(n).loc[lambda limit: limit.type != GROWTH]
    for name, (nominal, mask) in expandable_branches(n).items():
        table = n.components[name].static
        installed = table.loc[mask, f"{nominal}_set"].fillna(
            table.loc[mask, [nominal, f"{nominal}_min"]].max(axis=1)
        )
        installed = installed.clip(upper=table.loc[mask, f"{nominal}_max"])
        use_up(n, existing_usage(n, name, installed))
        table.loc[mask, nominal] = installed
        table.loc[mask, f"{nominal}_extendable"] = False
        if name == "Line":
            built = installed.groupby(level=-1).max() > 0
            table.loc[named(n, name, built.index[~built]), "active"] = False
    for label, before in limits.constant.items():
        left = n.global_constraints.constant[label]
        if left < -1e-6 * abs(before) and limits.sense[label] == "<=":
            raise InputError(
                f"GlobalConstraint {label!r} is below what is installed already. Raise its constant."
            )
        n.global_constraints.loc[label, "constant"] = max(left, 0.0)
