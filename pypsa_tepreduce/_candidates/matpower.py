"""Reads MATPOWER cases, with the `ne_branch` table of candidates that PowerModels adds."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
from matpowercaseframes import CaseFrames

from .._files import PathLike
from .._messages import InputError, listing, log
from .table import checked_table

_BRANCH = [
    "from",
    "to",
    "r",
    "x",
    "b",
    "rate",
    "rate_b",
    "rate_c",
    "tap",
    "shift",
    "status",
    "angmin",
    "angmax",
]


def _names(numbers: pd.Series) -> pd.Series:
    return numbers.astype(float).astype(int).astype(str)


def _branches(table: pd.DataFrame, voltage: pd.Series, base_power: float, what: str) -> pd.DataFrame:
    """The branches in service, in ohms at bus0, with angle limits folded into the rating."""
    raw = table.iloc[:, : len(_BRANCH)].astype(float).set_axis(_BRANCH[: table.shape[1]], axis=1)
    raw = raw.reindex(columns=_BRANCH, fill_value=0.0).set_axis(np.arange(1, len(table) + 1))
    raw = raw[raw.status > 0]
    x = raw.x * raw.tap.replace(0, 1)
    angle = raw.angmax.where((raw.angmax != 0) & (raw.angmax < 360), np.inf)
    uneven = np.isfinite(angle) & ((raw.angmin != -raw.angmax) | (raw["shift"] != 0))
    rating = raw.rate.where(raw.rate > 0, np.inf)
    slack = (
        np.deg2rad(np.minimum(raw.angmax, -raw.angmin) - raw["shift"].abs()) / x.abs() * base_power >= rating
    )
    if (uneven & ~slack).any():
        raise InputError(
            f"{what} row {listing(raw.index[uneven & ~slack])}: "
            "uneven angle limits that can bind are not supported. Widen them."
        )
    bus0 = _names(raw["from"])
    ohms = bus0.map(voltage) ** 2 / base_power
    return pd.DataFrame(
        {
            "bus0": bus0,
            "bus1": _names(raw["to"]),
            "x": x * ohms,
            "r": raw.r * ohms,
            "shift": raw["shift"],
            "capacity": np.minimum(rating, np.deg2rad(angle) / x.abs() * base_power),
        }
    )


def read_matpower(path: PathLike) -> tuple[pypsa.Network, pd.DataFrame | None]:
    """Read a `.m` case as a network and its `ne_branch` candidates, or None if it has none.

    As in PowerModels' expansion problem, generation is free and `construction_cost` is the whole
    cost of a circuit. The one snapshot stands for a year.
    """
    if not Path(path).is_file():
        raise InputError(f"There is no file {str(path)!r}. Correct the path.")
    try:
        case = CaseFrames(str(path), allow_any_keys=True, update_index=False)
        buses, generators, base_power, existing = case.bus, case.gen, float(case.baseMVA), case.branch
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: not a MATPOWER case with baseMVA, bus, gen and branch ({error})."
        ) from error
    for name in ("dcline", "storage", "switch"):
        if len(getattr(case, name, ())):
            raise InputError(
                f"{path}: the table {name!r} is not supported. Remove it, and add those assets in PyPSA."
            )
    log.info("Generation costs in the MATPOWER case are left out, as in PowerModels' expansion problem.")

    n = pypsa.Network(name=Path(path).stem)
    n.snapshot_weightings.loc[:, :] = 8760.0
    n.add("Carrier", "AC")
    buses = buses.set_axis(_names(buses.BUS_I).to_numpy())
    voltage = buses.BASE_KV.astype(float).replace(0, 1.0)
    n.add("Bus", buses.index, v_nom=voltage, carrier="AC")
    demand = (buses.PD + buses.GS).astype(float)[buses.BUS_TYPE != 4].loc[lambda load: load != 0]
    n.add("Load", demand.index, bus=demand.index, p_set=demand)
    generators = generators.set_axis([f"gen {number + 1}" for number in range(len(generators))])
    generators = generators[generators.GEN_STATUS > 0]
    size = np.maximum(generators.PMAX.abs(), generators.PMIN.abs()).replace(0, 1.0)
    n.add(
        "Generator",
        generators.index,
        bus=_names(generators.GEN_BUS),
        p_nom=size,
        p_max_pu=generators.PMAX / size,
        p_min_pu=generators.PMIN / size,
    )

    branches = _branches(existing, voltage, base_power, "branch").rename(lambda number: f"branch {number}")
    lines, shifters = branches[branches["shift"] == 0], branches[branches["shift"] != 0]
    n.add("Line", lines.index, s_nom=lines.capacity, carrier="AC", **lines[["bus0", "bus1", "x", "r"]])
    if len(shifters):
        size = shifters.capacity.clip(upper=1e6)  # a transformer's reactance is relative to its size
        per_unit = size / shifters.bus0.map(voltage) ** 2
        n.add(
            "Transformer",
            shifters.index,
            bus0=shifters.bus0,
            bus1=shifters.bus1,
            s_nom=size,
            x=shifters.x * per_unit,
            r=shifters.r * per_unit,
            phase_shift=shifters["shift"],
        )
    if not len(getattr(case, "ne_branch", ())):
        return n, None
    return n, _candidates(n, case.ne_branch, voltage, base_power)


def _candidates(n: pypsa.Network, table: pd.DataFrame, voltage: pd.Series, base_power: float) -> pd.DataFrame:
    if table.shape[1] != len(_BRANCH) + 1:
        raise InputError("ne_branch must have the 13 columns of branch, and then construction_cost.")
    rows = _branches(table, voltage, base_power, "ne_branch")
    if rows["shift"].any():
        raise InputError(
            f"ne_branch row {listing(rows.index[rows['shift'] != 0])}: "
            "phase shifters are not supported as candidates."
        )
    rows = rows.drop(columns="shift").assign(
        kind="ac", annual_cost=table.iloc[rows.index - 1, -1].to_numpy(dtype=float)
    )
    # Each row is one circuit, so equal rows are a corridor with several.
    rows = checked_table(rows, n)[["kind", "bus0", "bus1", "capacity", "x", "r", "annual_cost"]]
    return rows.groupby(list(rows), sort=False).size().astype(float).rename("max_circuits").reset_index()
