"""Graph questions about the existing passive branches: islands, paths, cycles and angle limits."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from .._common.arrays import Array

# Branch numbers, and +1 or -1 for the direction in which each is walked.
Walk = tuple[list[int], list[float]]


def islands_of(size: int, bus0: Array, bus1: Array) -> Array:
    graph = sparse.coo_array((np.ones(len(bus0)), (bus0, bus1)), shape=(size, size))
    return csgraph.connected_components(graph, directed=False)[1]


@dataclass
class Walks:
    """Many walks as flat arrays: step i belongs to walk `walk[i]`."""

    count: int
    walk: Array
    branch: Array
    sign: Array

    @classmethod
    def of(cls, walks: list[Walk]) -> Walks:
        return cls(
            len(walks),
            np.repeat(np.arange(len(walks)), [len(branches) for branches, _ in walks]),
            np.array([branch for branches, _ in walks for branch in branches], dtype=int),
            np.array([sign for _, signs in walks for sign in signs], dtype=float),
        )


@dataclass
class Grid:
    """The existing lines and transformers. Angles are in radians and flows in MW."""

    buses: pd.Index
    branches: pd.MultiIndex
    bus0: Array
    bus1: Array
    reactance: Array  # radians per MW
    active: Array  # period × branch
    largest_angle: Array  # across each branch, in any state
    angles_proven: bool  # False if `largest_angle` rests on an assumed flow limit
    failing_share: Array  # of the branch, when one of its circuits fails
    short_term: Array  # its rating after an outage, over the usual one
    _topologies: dict[tuple[bytes, tuple[int, ...]], Topology] = field(default_factory=dict)

    def topology(self, period: int, without: tuple[int, ...] = ()) -> Topology:
        key = (self.active[period].tobytes(), without)
        if key not in self._topologies:
            present = np.flatnonzero(self.active[period])
            self._topologies[key] = Topology(self, present[~np.isin(present, without)])
        return self._topologies[key]


class Topology:
    """The grid with one set of branches in service."""

    def __init__(self, grid: Grid, branches: Array) -> None:
        self.grid = grid
        self.branches = branches
        self.island = islands_of(len(grid.buses), grid.bus0[branches], grid.bus1[branches])
        self._roots = np.unique(self.island, return_index=True)[1]
        self._paths: dict[tuple[int, int], Walk] = {}
        self._distances: dict[int, Array] = {}
        self._cycles: Walks | None = None
        self._graph = nx.Graph()
        self._graph.add_nodes_from(range(len(grid.buses)))
        # Of parallel branches, the last one added stays: that with the tightest angle limit.
        for branch in branches[np.argsort(-grid.largest_angle[branches], kind="stable")]:
            self._connect(self._graph, branch)

    def _connect(self, graph: nx.Graph, branch: int) -> None:
        graph.add_edge(int(self.grid.bus0[branch]), int(self.grid.bus1[branch]), branch=int(branch))

    def _walk(self, graph: nx.Graph, start: int, end: int) -> Walk:
        steps = list(pairwise(nx.bidirectional_shortest_path(graph, start, end)))
        branches = [graph[here][there]["branch"] for here, there in steps]
        signs = [
            1.0 if self.grid.bus0[b] == here else -1.0 for b, (here, _) in zip(branches, steps, strict=True)
        ]
        return branches, signs

    def _path(self, start: int, end: int) -> Walk:
        if (start, end) not in self._paths:
            if self.island[start] == self.island[end]:
                path = self._walk(self._graph, start, end)
            else:
                out = self._walk(self._graph, start, int(self._roots[self.island[start]]))
                back = self._walk(self._graph, int(self._roots[self.island[end]]), end)
                path = (out[0] + back[0], out[1] + back[1])
            self._paths[start, end] = path
        return self._paths[start, end]

    def paths(self, bus0: Array, bus1: Array) -> Walks:
        """Walk from each bus0 to its bus1. Between islands, the walk jumps from root to root."""
        return Walks.of([self._path(*ends) for ends in zip(bus0.tolist(), bus1.tolist(), strict=True)])

    def cycles(self) -> Walks:
        """A basis of short cycles, which keeps the voltage law sparse."""
        if self._cycles is None:
            self._cycles = Walks.of(self._find_cycles())
        return self._cycles

    def _find_cycles(self) -> list[Walk]:
        # The grid grows outwards from a root. Each branch that closes a loop is in no earlier
        # cycle, so the cycles are independent.
        bus0 = self.grid.bus0
        bus1 = self.grid.bus1
        order = np.zeros(len(self.island), dtype=int)
        for root in self._roots:
            reached = list(nx.single_source_shortest_path_length(self._graph, int(root)))
            order[reached] = np.arange(len(reached))
        grown = nx.Graph()
        joined = nx.utils.UnionFind()
        cycles = []
        grown.add_nodes_from(self._graph)
        ends = np.sort([order[bus0[self.branches]], order[bus1[self.branches]]], axis=0)
        for branch in self.branches[np.lexsort(ends)]:
            start = int(bus0[branch])
            end = int(bus1[branch])
            if joined[start] == joined[end]:
                branches, signs = self._walk(grown, end, start)
                cycles.append(([int(branch), *branches], [1.0, *signs]))
            joined.union(start, end)
            self._connect(grown, branch)
        return cycles

    def _distance_from(self, buses: Array) -> Array:
        missing = [bus for bus in np.unique(buses).tolist() if bus not in self._distances]
        if missing:
            edges = np.array(list(self._graph.edges(data="branch")), dtype=int).reshape(-1, 3)
            weights = np.maximum(self.grid.largest_angle[edges[:, 2]], 1e-12)
            graph = sparse.csr_matrix((weights, (edges[:, 0], edges[:, 1])), shape=(len(self.island),) * 2)
            found = csgraph.dijkstra(graph, directed=False, indices=missing)
            self._distances.update(zip(missing, found, strict=True))
        return np.array([self._distances[bus] for bus in buses.tolist()]).reshape(-1, len(self.island))

    def largest_difference(self, bus0: Array, bus1: Array) -> Array:
        """The largest angle difference between buses of one island; infinite between islands."""
        return self._distance_from(bus0)[np.arange(len(bus0)), bus1]

    def spread(self, bus0: Array, bus1: Array, across: Array) -> float:
        """A range that holds the angles at the ends of all these candidates that join islands.

        `across` is each candidate's angle difference at full load. Whatever is built, a walk
        passes each island once and uses one joining circuit fewer than there are islands. Parts
        that stay apart can be turned freely, and so fit in the same range.
        """
        joining = self.island[bus0] != self.island[bus1]
        ends = np.unique([bus0[joining], bus1[joining]])
        if not len(ends):
            return 0.0
        distance = self._distance_from(ends)[:, ends]
        farthest = np.where(np.isfinite(distance), distance, 0.0).max(axis=1)
        diameters = pd.Series(farthest).groupby(self.island[ends]).max()
        return float(diameters.sum() + np.sort(across[joining])[::-1][: len(diameters) - 1].sum())
