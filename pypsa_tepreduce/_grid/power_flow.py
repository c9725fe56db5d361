"""DC power flow on the grid with a plan's circuits built."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from .._common.arrays import Array
from .._machine.compiled import kernel
from .candidates import Candidates, Circuits, as_arrays
from .topology import Grid, islands_of


@kernel
def _levels(row: Array, column: Array, level: Array) -> Array:
    for step in range(len(row)):
        level[row[step]] = max(level[row[step]], level[column[step]] + 1)
    return level


class Susceptance:
    """The matrix B of injections = B × angles. The root of each island is grounded, to make it regular."""

    def __init__(self, buses: int, bus0: Array, bus1: Array, susceptance: Array) -> None:
        on = susceptance != 0
        bus0 = bus0[on]
        bus1 = bus1[on]
        susceptance = susceptance[on]
        self.island = islands_of(buses, bus0, bus1)
        self.roots = np.unique(self.island, return_index=True)[1]
        ground = np.full(len(self.roots), np.abs(susceptance).max(initial=1))
        values = np.concatenate([susceptance, susceptance, -susceptance, -susceptance, ground])
        rows, columns = ([bus0, bus1, *ends, self.roots] for ends in ((bus0, bus1), (bus1, bus0)))
        self.matrix = sparse.csc_array(
            (values, (np.concatenate(rows), np.concatenate(columns))), (buses, buses)
        )

    @cached_property
    def factors(self) -> linalg.SuperLU:
        return self.factorised()

    def solved(self, injections: Array) -> Array:
        """A solution that any thread may ask for, as the factors are not kept."""
        return self.factorised().solve(injections)

    def factorised(self) -> linalg.SuperLU:
        """New factors. The thread that asks for them must free them, or SciPy leaks them."""
        # Pivots stay on the diagonal unless negative reactances all but cancel there.
        options = {"SymmetricMode": True, "PanelSize": 1, "Relax": 1}
        return linalg.splu(self.matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-4, options=options)

    def steps(self) -> tuple[Array, Array, Array, Array] | None:
        """B = L D Lᵀ by bus, if that exists: the rows, columns and values of L in solving order, and D."""
        try:
            factors = self.factorised()
        except RuntimeError:
            return None
        if (factors.perm_r != factors.perm_c).any():
            return None
        bus = np.argsort(factors.perm_c).astype(np.uint32)
        lower = factors.L.tocoo()
        below = np.flatnonzero((lower.row > lower.col) & (lower.data != 0))
        # Steps of one level do not wait for each other, so the processor overlaps them.
        below = below[
            np.argsort(
                _levels(lower.row[below], lower.col[below], np.zeros(len(bus), np.int32))[lower.col[below]],
                kind="stable",
            )
        ]
        return (
            bus[lower.row[below]],
            bus[lower.col[below]],
            lower.data[below],
            factors.U.diagonal()[factors.perm_c],
        )


@dataclass
class BuiltGrid:
    """The existing branches with the measures and the AC circuits of a plan, in one period."""

    grid: Grid
    candidates: Candidates
    built: Circuits
    period: int

    def __post_init__(self) -> None:
        grid = self.grid
        table = self.candidates
        candidates, counts = as_arrays(self.built)
        self.in_plan = np.flatnonzero(table.is_ac[candidates] & table.active[self.period, candidates])
        self.branches = np.flatnonzero(grid.active[self.period])
        candidates = candidates[self.in_plan]
        counts = counts[self.in_plan]
        self.elements = np.concatenate([self.branches, len(grid.branches) + candidates])
        self.bus0 = np.concatenate([grid.bus0[self.branches], table.node0[candidates]])
        self.bus1 = np.concatenate([grid.bus1[self.branches], table.node1[candidates]])
        self.measures = measures = table.measures.built_in(self.built).in_service(self.period)
        self._stretch = measures.stretches(len(grid.branches))
        self.added_rating = measures.by_branch(measures.rating, len(grid.branches))[self.branches]
        self.reactance = np.concatenate(
            [(grid.reactance * self._stretch)[self.branches], table.reactance[candidates] / counts]
        )
        self.share = np.concatenate([grid.failing_share[self.branches], 1 / counts])
        self.short_term = np.concatenate([grid.short_term[self.branches], table.short_term[candidates]])
        self.new_rating = table.capacity[candidates] * counts
        self._physics = Susceptance(len(grid.buses), self.bus0, self.bus1, 1 / self.reactance)
        self.island = self._physics.island

    def new_ratings(self, gain: Array | None) -> Array:
        """Those of the built lines, by state if they follow the branches' `gain`."""
        return self.new_rating * self.candidates.shares_of(as_arrays(self.built)[0][self.in_plan], gain)

    def incidence(self, bus0: Array, bus1: Array) -> sparse.csr_array:
        count = np.arange(len(bus0))
        entries = np.repeat([1.0, -1.0], len(bus0)), (np.tile(count, 2), np.concatenate([bus0, bus1]))
        return sparse.csr_array(entries, shape=(len(bus0), len(self.island)))

    def angles(self, injections: Array) -> Array:
        """Bus angles for injections (bus × case) that balance in each island."""
        return self._physics.factors.solve(np.asarray(injections, dtype=float))

    def flows(self, injections: Array) -> Array:
        """Element × case, for injections as bus × case."""
        angles = self.angles(injections)
        return (angles[self.bus0] - angles[self.bus1]) / self.reactance[:, None]

    def ptdf(self, bus0: Array, bus1: Array) -> Array:
        """Element × transfer: the flow for each MW that goes from a bus0 to its bus1."""
        return self.flows(self.incidence(bus0, bus1).T.toarray())

    def nodal_ptdf(self, bus0: Array, bus1: Array, reactance: Array) -> Array:
        """Bus × branch: the flow on these branches for each MW that is fed in. The matrix B is symmetric."""
        return self.angles(self.incidence(bus0, bus1).T.toarray()) / reactance

    def angles_of_flows(self, branch_flows: Array, built_flows: Array, shifts: Array) -> Array:
        """Bus angles, state × bus, from flows and phase shifts. A measure's flow is its shift in degrees."""
        shifted = shifts / self.grid.reactance
        measures = self.measures
        degrees = built_flows[:, np.searchsorted(as_arrays(self.built)[0], measures.candidates)]
        np.add.at(shifted.T, measures.branch, (degrees * (measures.shift > 0) / measures.degrees).T)
        existing = (branch_flows + shifted / self._stretch)[:, self.branches]
        own_shift = self.candidates.phase_shift_of(as_arrays(self.built)[0][self.in_plan])
        new = built_flows[:, self.in_plan] + own_shift / self.reactance[len(self.branches) :]
        flows = np.hstack([existing, new])
        return self.angles(self.incidence(self.bus0, self.bus1).T @ flows.T).T
