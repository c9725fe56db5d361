"""The DC parts of a MATPOWER case: its `dcline` table, and the DC grids and candidates of PowerModelsACDC."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._common.messages import InputError, listing, log
from .case_text import Case

DC_TABLES = ("dcline", "busdc", "convdc", "branchdc", "busdc_ne", "convdc_ne", "branchdc_ne")
_CONVERTER = """busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter rc xc
reactor basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv droop Pdcset Vdcset dVdcset Pacmax
Pacmin Qacmax Qacmin cost"""
_BRANCH = "fbusdc tbusdc r l c rateA rateB rateC status cost"
_DCLINE = "f_bus t_bus br_status pf pt qf qt vf vt pmin pmax qminf qmaxf qmint qmaxt loss0 loss1"


def names_of(numbers: pd.Series, prefix: str = "") -> pd.Series:
    return prefix + numbers.astype(int).astype(str)


def _add_loads(n: pypsa.Network, buses: pd.Series, power: pd.Series) -> None:
    drawn = power.fillna(0) != 0
    n.add("Load", buses.index[drawn], bus=buses[drawn], p_set=power[drawn])


def add_dc_lines(n: pypsa.Network, case: Case, costs: pd.Series) -> None:
    """Add the table `dcline` as links.

    As in MATPOWER, the loss is linear in the flow at the sending end, whatever its sign.
    """
    lines = case.table("dcline", _DCLINE, 17).assign(cost=costs).query("br_status > 0")
    lines = lines.assign(bus0=names_of(lines.f_bus), bus1=names_of(lines.t_bus)).rename("dcline {}".format)
    lines = lines[lines.bus0.isin(n.buses.index) & lines.bus1.isin(n.buses.index)]
    size = np.maximum(lines.pmax.abs(), lines.pmin.abs()).clip(1e-9, 1e7)
    limits = {f"p_{end}_pu": (lines[f"p{end}"] / size).clip(-1, 1) for end in ("min", "max")}
    terms = {"efficiency": 1 - lines.loss1, "marginal_cost": lines.cost.fillna(0.0), **limits}
    n.add("Link", lines.index, bus0=lines.bus0, bus1=lines.bus1, p_nom=size, carrier="DC", **terms)
    _add_loads(n, lines.bus1, lines.loss0)


def _converters(n: pypsa.Network, case: Case, name: str) -> pd.DataFrame:
    raw = case.table(name, _CONVERTER, 2).loc[lambda rows: rows.status != 0]
    by_current = raw.Imax * case.numbers["baseMVA"]
    rows = pd.DataFrame({"bus0": names_of(raw.busac_i), "bus1": names_of(raw.busdc_i, "dc ")}).assign(
        inward=raw.Pacmax.fillna(by_current).clip(lower=0),
        outward=(-raw.Pacmin).fillna(by_current).clip(lower=0),
        efficiency=(1 - raw.LossB / (np.sqrt(3) * raw.basekVac)).fillna(1.0),
        idle_loss=raw.LossA.fillna(0.0),
        annual_cost=raw.cost,
    )
    if (unrated := rows.inward.isna()).any():
        raise InputError(f"{name} row {listing(rows.index[unrated])} has neither Pacmax nor Imax. Add one.")
    return rows[rows.bus0.isin(n.buses.index)]


def _branches(case: Case, name: str) -> pd.DataFrame:
    raw = case.table(name, _BRANCH, 2).loc[lambda rows: rows.status != 0]
    ends = {"bus0": names_of(raw.fbusdc, "dc "), "bus1": names_of(raw.tbusdc, "dc ")}
    return pd.DataFrame(ends).assign(capacity=raw.rateA.where(raw.rateA > 0, 1e6), annual_cost=raw.cost)


def _add_buses(n: pypsa.Network, names: pd.Series | pd.Index) -> None:
    n.add("Bus", pd.Index(names).unique().difference(n.buses.index, sort=False), carrier="DC")


def add_dc_grids(n: pypsa.Network, case: Case) -> None:
    """Add DC buses, converters and branches.

    In PowerModelsACDC's DC approximation, as here, DC branches are lossless and their flows are free.
    """
    buses = case.table("busdc", "busdc_i grid Pdc", 1)
    converters = _converters(n, case, "convdc")
    branches = _branches(case, "branchdc")
    converters = converters.rename("converter {}".format)
    branches = branches.rename("dc branch {}".format)
    names = names_of(buses.busdc_i, "dc ")
    _add_buses(n, pd.concat([names, converters.bus1, branches.bus0, branches.bus1]))
    _add_loads(n, names.set_axis(names), buses.Pdc.set_axis(names))
    n.add(
        "Link",
        branches.index,
        p_nom=branches.capacity,
        p_min_pu=-1.0,
        carrier="DC",
        **branches[["bus0", "bus1"]],
    )
    for suffix, ends, size in (("", ["bus0", "bus1"], "inward"), (" back", ["bus1", "bus0"], "outward")):
        links = converters.rename(f"{{}}{suffix}".format)
        ports = {"bus0": links[ends[0]], "bus1": links[ends[1]], "efficiency": links.efficiency}
        n.add("Link", links.index, p_nom=links[size], carrier="DC", **ports)
    _add_loads(n, converters.bus0, converters.idle_loss)


def dc_candidates(n: pypsa.Network, case: Case) -> pd.DataFrame:
    """A candidate DC bus that only has converters to one AC bus is that bus's terminal.

    Any other becomes a bus of the network. A free converter row joins a bus to its terminal where that is
    only a matter of notation.
    """
    converters = _converters(n, case, "convdc_ne")
    branches = _branches(case, "branchdc_ne")
    if (case.table("busdc_ne", "busdc_i grid Pdc").Pdc.fillna(0) != 0).any():
        raise InputError("busdc_ne: a load Pdc at a candidate bus is not supported. Set it to 0.")
    if (converters.idle_loss != 0).any():
        log.warning("convdc_ne: the no-load losses LossA of candidate converters are left out.")
    if (converters.inward != converters.outward).any():
        log.warning("convdc_ne: where Pacmax and Pacmin differ in size, the smaller one holds both ways.")
    converters = converters.assign(capacity=np.minimum(converters.inward, converters.outward))
    pairs = converters[["bus0", "bus1"]].drop_duplicates()
    is_alone = ~pairs.bus0.duplicated(keep=False) & ~pairs.bus1.duplicated(keep=False)
    pairs = pairs[is_alone & ~pairs.bus1.isin(n.buses.index)]
    site = dict(zip(pairs.bus1, pairs.bus0, strict=True))
    own = converters.bus1.isin(site)
    lines = pd.concat([branches.assign(efficiency=1.0), converters[~own]]).assign(kind="dc")
    lines[["bus0", "bus1"]] = lines[["bus0", "bus1"]].map(lambda bus: site.get(bus, bus))
    ends = pd.Index([*lines.bus0, *lines.bus1]).unique().difference(list(site.values()), sort=False)
    joined = ends[ends.isin(n.buses.index)]
    _add_buses(n, ends)
    free = pd.DataFrame(
        {"bus0": joined, "capacity": lines.capacity.sum(), "annual_cost": 0.0, "efficiency": 1.0}
    )
    converters = pd.concat([converters[own], free]).assign(kind="converter", bus1=lambda rows: rows.bus0)
    return pd.concat([lines, converters])[["kind", "bus0", "bus1", "capacity", "annual_cost", "efficiency"]]
