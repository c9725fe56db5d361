"""Lowers usable ratings, and keeps note of the factor, so that an AC check knows the true ones."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._candidates.table import column
from .._common.frames import DERATING, PASSIVE
from .pypsa_model import copy_network, quiet


def _factors(table: pd.DataFrame) -> pd.Series:
    return table.reindex(columns=[DERATING])[DERATING].astype(float).fillna(1.0)


def derated_network(n: pypsa.Network, shares: pd.Series) -> pypsa.Network:
    with quiet():
        n = copy_network(n)
    for component in PASSIVE:
        own = {name: share for (kind, name), share in shares.items() if kind == component}
        table = n.components[component].static
        before = _factors(table)
        table[DERATING] = np.fmin(before, table.index.get_level_values(-1).map(own).astype(float))
        change = table[DERATING] / before
        table["s_max_pu"] *= change
        series = n.components[component].dynamic
        series["s_max_pu"] = series["s_max_pu"] * change[series["s_max_pu"].columns]
    return n


def derated_table(table: pd.DataFrame, shares: pd.Series) -> pd.DataFrame:
    """The `shares` are by the label of a row."""
    if shares.empty:
        return table
    before = _factors(table).to_numpy()
    after = np.fmin(before, shares.reindex(table.index).to_numpy())
    change = after / before
    return table.assign(
        capacity=table.capacity * change, s_max_pu=column(table, "s_max_pu") * change, **{DERATING: after}
    )


def derating_text(n: pypsa.Network, table: pd.DataFrame) -> dict[str, str]:
    """The deratings, in words for a plan's summary."""
    tables = [n.lines, n.transformers, table]
    factors = np.concatenate([_factors(own) for own in tables if DERATING in own] or [[]])
    if not (factors < 1).any():
        return {}
    count = int((factors < 1).sum())
    text = f"{count:,} lowered after an AC check, by up to {1 - factors.min():.0%}"
    return {"Ratings": f"{text}; the costs and the bound hold for these"}
