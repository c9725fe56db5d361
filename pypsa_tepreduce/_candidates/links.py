"""The HVDC corridors that a network has today."""

from __future__ import annotations

import itertools

import networkx as nx
import pandas as pd
import pypsa

from .._common.frames import MARKER, ac_buses, static


def dc_corridors(n: pypsa.Network) -> list[tuple[str, str]]:
    """Pairs of AC buses that one link joins, or a DC grid with its converters."""
    buses = static(n, "Bus")
    ac = ac_buses(n).index
    dc = buses.index[buses.carrier == "DC"]
    branches = pd.concat([static(n, "Link"), static(n, "Line").query("bus0 in @dc")]).query("active")
    ends = branches.loc[branches.reindex(columns=[MARKER])[MARKER].isna(), ["bus0", "bus1"]]
    graph = nx.Graph(ends[ends.isin(ac.union(dc)).all(axis=1)].itertuples(index=False))
    pairs = list(graph.subgraph(ac).edges)
    for grid in nx.connected_components(graph.subgraph(dc)):
        pairs += itertools.combinations(sorted(nx.node_boundary(graph, grid)), 2)
    return pairs
