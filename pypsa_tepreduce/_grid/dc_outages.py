"""Where the power of a failed DC circuit goes: through the AC grid, between two buses."""

from __future__ import annotations

from typing import NamedTuple

import networkx as nx
import numpy as np

from .._common.arrays import ABSENT, Array

FIRST_DC = 1 << 27  # as failing elements, links are FIRST_DC + 2 × unit, and candidates one more than that


class DcOutages(NamedTuple):
    """Links that can fail. Their flow is that of the unit `forward`, less that of `back` if there is one."""

    forward: Array
    back: Array
    bus0: Array
    bus1: Array
    share: Array  # of the flow that is lost with one circuit

    def joined(self, other: DcOutages) -> DcOutages:
        return DcOutages(*map(np.append, self, other))


def ac_ends(node0: Array, node1: Array, capacity: Array, buses: int) -> Array:
    """The AC ends of DC lines and converters, end × element. One without a way out is absent.

    The largest other converter makes up for a failed one. For a line, the nearest on each side back off.
    """
    graph = nx.Graph()
    is_converter = node0 < buses
    graph.add_nodes_from(node1.tolist())
    graph.add_edges_from(zip(node0[~is_converter].tolist(), node1[~is_converter].tolist(), strict=True))
    size = np.bincount(node1[is_converter], capacity[is_converter], 2 * buses)
    ends = np.full((2, len(node0)), ABSENT)
    for place, (start, end) in enumerate(zip(node0.tolist(), node1.tolist(), strict=True)):
        if is_converter[place]:
            others = [node for node in nx.node_connected_component(graph, end) if node != end and size[node]]
            found = [end, max(sorted(others), key=size.__getitem__, default=None)]
        else:
            sides = (
                nx.bfs_tree(nx.restricted_view(graph, [far], []), near)
                for near, far in ((start, end), (end, start))
            )
            found = [next((node for node in side if size[node]), None) for side in sides]
        if None not in found:
            ends[:, place] = np.array(found) - buses
    return ends
