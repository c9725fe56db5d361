"""Kirchhoff's voltage law, written on flows: an angle difference is a sum along a path."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._common.arrays import ABSENT, Array
from .._grid.candidates import Candidates
from .._grid.envelope import envelope
from .._grid.measures import Measures
from .._grid.topology import Topology, Walks
from .._solvers.program import Builder
from .system import System

_OFFSET_UNIT = 1e-4  # radians; brings island offsets to the size of flows


class Angles:
    """Writes angle differences over the existing grid, intact or without some branches."""

    def __init__(
        self,
        builder: Builder,
        system: System,
        candidates: Candidates,
        label: str = "",
        without: tuple[int, ...] = (),
    ) -> None:
        self.builder = builder
        self.system = system
        self.candidates = candidates
        self.label = label
        self._without = without
        self._offsets: dict[int, Array] = {}
        self._rows = [system.cycles]

    @property
    def rows(self) -> Array:
        """All in which an existing branch's flow stands for the angle across it."""
        rows = np.concatenate([part.ravel() for part in self._rows])
        return rows[rows >= 0]

    def add_shifts(self, measures: Measures, degrees: Array) -> None:
        """Call it after all other rows. `degrees` are columns, state × measure."""
        flow = self.system.flow[:, measures.branch]
        self.builder.copy_entries(self.rows, flow, degrees, 1 / measures.degrees)

    def _periods(self) -> Iterator[tuple[Array, Topology]]:
        for period in np.unique(self.system.period):
            yield self.system.period == period, self.system.grid.topology(period, self._without)

    def _add_walks(self, rows: Array, states: Array, walks: Walks, factor: Array) -> None:
        system = self.system
        step_rows = rows[:, walks.walk]
        self._rows.append(rows)
        scale = walks.sign * factor[walks.walk]
        steps = np.ix_(states, walks.branch)
        self.builder.add(step_rows, system.flow[steps], scale * system.grid.reactance[walks.branch])
        if (system.free_shift[steps] >= 0).any():
            self.builder.add(step_rows, system.free_shift[steps], np.deg2rad(scale))
        if system.shift[steps].any():
            self.builder.add_constant(step_rows, scale * system.shift[steps])

    def _offset(self, island: int) -> Array:
        if island not in self._offsets:
            # Only differences matter, so the first island is the reference.
            ids = self.system.ids(np.array([island]), bool(self._offsets))
            self._offsets[island] = self.builder.columns(f"{self.label}offset", ids)[:, 0]
        return self._offsets[island]

    def add_difference(self, rows: Array, candidates: Array, factor: Array) -> None:
        """Add factor × (θ_bus0 − θ_bus1 − its phase shift) to `rows`, which are state × candidate."""
        if self.candidates.phase_shift is not None:
            self.builder.add_constant(rows, -factor * self.candidates.phase_shift[candidates])
        bus0 = self.candidates.node0[candidates]
        bus1 = self.candidates.node1[candidates]
        for states, topology in self._periods():
            self._add_walks(rows[states], states, topology.paths(bus0, bus1), factor)
            island0 = topology.island[bus0]
            island1 = topology.island[bus1]
            for i in np.flatnonzero(island0 != island1):
                for island, sign in ((island0[i], 1), (island1[i], -1)):
                    offset = self._offset(int(island))[states]
                    self.builder.add(rows[states, i], offset, sign * factor[i] * _OFFSET_UNIT)

    def define_cycles(self) -> None:
        """Σ reactance × flow + phase shift = 0 around each cycle of existing branches."""
        for states, topology in self._periods():
            cycles = topology.cycles()
            largest = np.zeros(cycles.count)
            np.maximum.at(largest, cycles.walk, np.abs(self.system.grid.reactance[cycles.branch]))
            ids = np.where(states[:, None], self.system.ids(np.arange(cycles.count)), ABSENT)
            rows = self.builder.rows(f"{self.label}cycle", ids, lower=0, upper=0)
            self._add_walks(rows[states], states, cycles, 1 / largest)

    def _ids(self, candidates: Array, flow: Array) -> Array:
        return self.system.ids(candidates, flow >= 0)

    def define_built(self, candidates: Array, counts: Array, flow: Array) -> None:
        """flow = circuits × Δθ / reactance, for a known number of circuits."""
        rows = self.builder.rows(
            f"{self.label}built", self._ids(candidates, flow), (flow, 1), lower=0, upper=0
        )
        self.add_difference(rows, candidates, -counts / self.candidates.reactance[candidates])

    def define_envelope(
        self, name: str, candidates: Array, flow: Array, amount: Array, cap: Array, size: float = 1
    ) -> None:
        """The rows of the paper's eq. 13."""
        big_m, slack = np.zeros((2, *flow.shape))
        for states, topology in self._periods():
            law = envelope(topology, self.candidates, candidates, cap, size)
            big_m[states] = law.big_m
            slack[states] = law.slack(0)
        for sign in (1, -1):
            terms = ((flow, sign), (amount, big_m))
            ids = self._ids(candidates, flow)
            rows = self.builder.rows(f"{self.label}{name}{sign}", ids, *terms, upper=slack)
            self.add_difference(rows, candidates, -sign * law.susceptance)
