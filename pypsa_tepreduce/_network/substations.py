"""The new substations that a table's rows end at."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._candidates.table import column, refuse_rows
from .._common.frames import static
from .pypsa_model import copy_network, quiet
from .writing.editing import add


def new_substations(table: pd.DataFrame, buses: pd.DataFrame) -> pd.DataFrame:
    """The ends that are none of these buses, and have coordinates. They take the voltage of their lines."""
    stated = column(table, "v_nom")
    ends = []
    for own, other in ("01", "10"):
        voltage = np.where(np.isnan(stated), table[f"bus{other}"].map(buses.v_nom).astype(float), stated)
        places = {"x": column(table, f"x{own}"), "y": column(table, f"y{own}"), "v_nom": voltage}
        ends.append(pd.DataFrame(places, table[f"bus{own}"].to_numpy()))
    found = pd.concat(ends).drop(buses.index, errors="ignore")
    by_name = found.groupby(level=0, sort=False)
    spread = by_name[["x", "y"]].max() - by_name[["x", "y"]].min()
    torn = spread.index[(spread > 1e-6).any(axis=1)]
    is_torn = table.bus0.isin(torn) | table.bus1.isin(torn)
    refuse_rows(table, is_torn, "these rows put one new substation at different places. Give it one.")
    found = by_name.agg({"x": "max", "y": "max", "v_nom": "max"}).dropna(subset=["x", "y"])
    return found.fillna({"v_nom": buses.v_nom.max()})


def with_buses(n: pypsa.Network, buses: pd.DataFrame) -> pypsa.Network:
    """A copy, unless it has them all."""
    buses = buses.drop(static(n, "Bus").index, errors="ignore")
    if buses.empty:
        return n
    with quiet():
        n = copy_network(n)
        add(n, "Bus", buses.index, carrier="AC", **buses)
    return n


def with_substations(n: pypsa.Network, table: pd.DataFrame) -> pypsa.Network:
    has_places = "x0" in table or "x1" in table
    return with_buses(n, new_substations(table, static(n, "Bus"))) if has_places else n
