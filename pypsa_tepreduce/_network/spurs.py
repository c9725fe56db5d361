"""The load that outages would cut off."""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx
import numpy as np
import pandas as pd
import pypsa

from .._common.frames import PASSIVE, active


def load_behind(n: pypsa.Network, circuits: pd.DataFrame, spurs: Sequence[tuple[str, str]]) -> float:
    """The peak MW of all load that one of these outages would cut off, with the circuits built."""
    branches = pd.concat({c: active(n, c)[["bus0", "bus1"]] for c in PASSIVE})
    new = circuits.loc[circuits.kind.isin(["ac", "transformer"]), ["bus0", "bus1"]]
    whole, meshed = (
        nx.from_pandas_edgelist(pd.concat([own, new]), "bus0", "bus1")
        for own in (branches, branches.drop(list(spurs), errors="ignore"))
    )
    meshed.add_nodes_from(whole)
    cut_off: set[str] = set()
    for island in nx.connected_components(whole):
        cut_off |= island - max(nx.connected_components(meshed.subgraph(island)), key=len)
    loads = n.loads[n.loads.bus.isin(cut_off) & n.loads.active]
    demand = n.get_switchable_as_dense("Load", "p_set")[loads.index]
    if n.has_scenarios:
        return float(np.max(demand.T.groupby(level=0).sum().to_numpy(), initial=0.0))
    return float(demand.sum(axis=1).max())
