"""Reads MATPOWER cases, with the candidates and DC grids that PowerModels and PowerModelsACDC add."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from .._common.files import PathLike
from .._common.messages import InputError, listing, log
from .._common.options import require_flag, require_number
from .case_dc import DC_TABLES, add_dc_grids, add_dc_lines, dc_candidates, names_of
from .case_generators import add_generators, dc_line_costs
from .case_text import COLUMNS, Case, parse_case
from .table import checked_table

_READ = ("bus", "gen", "branch", "gencost", "dclinecost", "ne_branch", *DC_TABLES)
_REFUSED = ("storage", "switch", "pst", "sssc", "gendc")
_LABELS = re.compile(r"areas.*|zones|.*_names?|gentype|genfuel")


def _branches(case: Case, name: str, voltage: pd.Series) -> pd.DataFrame:
    """The branches in service, in ohms at bus0, with angle limits folded into the rating."""
    raw = case.table(name, COLUMNS["branch"] + " construction_cost", 2)
    base_power = case.numbers["baseMVA"]
    if (lacking := raw[["br_x", "construction_cost"][: 1 + (name != "branch")]].isna().any()).any():
        raise InputError(f"{name} lacks numbers in the column {lacking.idxmax()}. Add them.")
    raw = (
        raw.fillna({"br_status": 1.0}).fillna(0.0).assign(bus0=names_of(raw.f_bus), bus1=names_of(raw.t_bus))
    )
    raw = raw[(raw.br_status > 0) & raw.bus0.isin(voltage.index) & raw.bus1.isin(voltage.index)]
    x = raw.br_x * raw.tap.replace(0, 1)
    rating = raw.rate_a.where(raw.rate_a > 0, np.inf)
    forward, backward = (
        (np.deg2rad(angle - sign * raw["shift"]) / x.abs() * base_power)
        .where((angle != 0) & (angle < 360), np.inf)
        .clip(upper=rating)
        for angle, sign in ((raw.angmax, 1), (-raw.angmin, -1))
    )
    if (uneven := ~np.isclose(forward, backward)).any():
        raise InputError(
            f"{name} row {listing(raw.index[uneven])}: uneven angle limits that can bind are not supported. "
            "Widen angmin and angmax, or make them even."
        )
    ohms = voltage[raw.bus0].to_numpy() ** 2 / base_power
    columns = {"x": x * ohms, "r": raw.br_r * ohms, "capacity": forward, "annual_cost": raw.construction_cost}
    return raw[["bus0", "bus1", "shift"]].assign(**columns, b=raw.br_b / ohms, tap=raw.tap.replace(0, 1))


def _add_branches(n: pypsa.Network, branches: pd.DataFrame) -> None:
    """A branch with a phase shift or with a tap off 1 is a transformer."""
    is_line = (branches["shift"] == 0) & (branches.tap == 1)
    lines = branches[is_line]
    n.add("Line", lines.index, s_nom=lines.capacity, carrier="AC", **lines[["bus0", "bus1", "x", "r", "b"]])
    others = branches[~is_line]
    size = others.capacity.clip(upper=1e6)  # a transformer's reactance is relative to its size
    per_unit = size / n.buses.v_nom[others.bus0].to_numpy() ** 2
    impedance = {"x": others.x * per_unit / others.tap, "r": others.r * per_unit, "b": others.b / per_unit}
    ratio = {"tap_ratio": others.tap, "phase_shift": others["shift"]}
    n.add(
        "Transformer", others.index, s_nom=size, model="pi", **others[["bus0", "bus1"]], **impedance, **ratio
    )


def _check_tables(case: Case) -> None:
    if "baseMVA" not in case.numbers or not {"bus", "gen", "branch"} <= set(case.tables):
        raise InputError("not a MATPOWER case with baseMVA, bus, gen and branch.")
    others = [name for name, table in case.tables.items() if len(table) and name not in _READ]
    if refused := [name for name in others if name in _REFUSED]:
        raise InputError(
            f"the table {refused[0]!r} is not supported. Remove it, and add those assets in PyPSA."
        )
    if unread := [name for name in others if not _LABELS.fullmatch(name)]:
        log.warning("The table %s is not read, so what it says has no effect.", listing(unread, 20))
    known = case.table("bus", "bus_i", 1).bus_i
    for name, columns in (("gen", "gen_bus"), ("branch", "f_bus t_bus"), ("ne_branch", "f_bus t_bus")):
        if (unknown := ~case.table(name, columns).isin(known.tolist()).all(axis=1)).any():
            raise InputError(f"{name} row {unknown.idxmax()} is at a bus that the table bus lacks. Add that.")


def _candidates(n: pypsa.Network, case: Case) -> pd.DataFrame | None:
    rows = _branches(case, "ne_branch", n.buses.v_nom[n.buses.carrier == "AC"])
    if rows["shift"].any():
        raise InputError(
            f"ne_branch row {listing(rows.index[rows['shift'] != 0])}: "
            "phase shifters are not supported as candidates. Set shift to 0."
        )
    parts = [rows.assign(kind="ac", capacity=rows.capacity.clip(upper=1e6)), dc_candidates(n, case)]
    if not any(map(len, parts)):
        return None
    columns = ["kind", "bus0", "bus1", "capacity", "x", "r", "annual_cost"] + ["efficiency"] * bool(
        len(parts[1])
    )
    rows = checked_table(pd.concat([part for part in parts if len(part)]).reindex(columns=columns), n)
    # Each row is one circuit, so equal rows are a corridor with several.
    equal = rows.groupby(columns, sort=False, dropna=False).size()
    return equal.astype(float).rename("max_circuits").reset_index()


def _read(case: Case, name: str, cost_factor: float) -> tuple[pypsa.Network, pd.DataFrame | None]:
    _check_tables(case)
    n = pypsa.Network(name=name)
    n.snapshot_weightings.loc[:, :] = 8760.0
    n.add("Carrier", ["AC", "DC"][: 1 + any(len(case.tables.get(name, ())) for name in DC_TABLES)])
    buses = case.table("bus", COLUMNS["bus"], 5).query("bus_type != 4")
    buses = buses.set_axis(names_of(buses.bus_i).to_numpy())
    band = {"v_mag_pu_min": buses.vmin.fillna(0.0), "v_mag_pu_max": buses.vmax.where(buses.vmax > 0, np.inf)}
    n.add("Bus", buses.index, v_nom=buses.base_kv.where(buses.base_kv > 0, 1.0), carrier="AC", **band)
    # As in MATPOWER's DC power flow, a shunt's conductance is a load.
    loads = pd.DataFrame({"p_set": buses["pd"] + buses.gs, "q_set": buses.qd}).query(
        "p_set != 0 or q_set != 0"
    )
    n.add("Load", loads.index, bus=loads.index, **loads)
    shunts = buses.index[buses.bs.fillna(0.0) != 0]
    n.add("ShuntImpedance", shunts, bus=shunts, b=buses.bs[shunts] / n.buses.v_nom[shunts] ** 2)
    add_generators(n, case, cost_factor, buses.bus_type)
    _add_branches(n, _branches(case, "branch", n.buses.v_nom).rename("branch {}".format))
    add_dc_lines(n, case, cost_factor * dc_line_costs(case) if cost_factor else pd.Series(dtype=float))
    add_dc_grids(n, case)
    return n, _candidates(n, case)


def read_matpower(
    path: PathLike, *, generator_costs: bool = False, hours: float = 8760.0
) -> tuple[pypsa.Network, pd.DataFrame | None]:
    """Read a case of MATPOWER, PowerModels or PowerModelsACDC.

    The one snapshot stands for a year, and a candidate's cost counts in full.

    Parameters
    ----------
    path : path
        A `.m` file.
    generator_costs : bool, default False
        Else generation is free, as in PowerModels' expansion problem.
    hours : float, default 8760
        For how long generation costs count. PowerModelsACDC counts one hour.

    Returns
    -------
    network : pypsa.Network
        The grid, its loads and its generators.
    candidates : pandas.DataFrame or None
        The AC and DC candidates, if the case has any.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> n, table = tep.read_matpower("case5_tnep.m")  # doctest: +SKIP
    """
    require_flag("generator_costs", generator_costs)
    require_number("hours", hours, strictly=True)
    if not Path(path).is_file():
        raise InputError(f"There is no file {str(path)!r}. Correct the path.")
    try:
        case = parse_case(Path(path).read_text(encoding="utf-8-sig", errors="replace"))
        if not generator_costs and len(case.tables.get("gencost", ())):
            log.info("Generation is free, as in PowerModels' expansion problem. See generator_costs.")
        return _read(case, Path(path).stem, generator_costs * hours / 8760)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
