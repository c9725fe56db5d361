"""DC power flow on the grid with a plan's circuits built."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from .._arrays import Array
from .offers import Circuits, Offers, as_arrays
from .topology import Grid, islands_of


@dataclass
class BuiltGrid:
    """The existing branches and the AC circuits of a plan, in one period."""

    grid: Grid
    offers: Offers
    built: Circuits
    period: int

    def __post_init__(self) -> None:
        grid, table = self.grid, self.offers
        offers, counts = as_arrays(self.built)
        self.in_plan = np.flatnonzero(table.is_ac[offers] & table.active[self.period, offers])
        self.branches = np.flatnonzero(grid.active[self.period])
        offers, counts = offers[self.in_plan], counts[self.in_plan]
        self.elements = np.concatenate([self.branches, len(grid.branches) + offers])
        self.bus0 = np.concatenate([grid.bus0[self.branches], table.node0[offers]])
        self.bus1 = np.concatenate([grid.bus1[self.branches], table.node1[offers]])
        self.reactance = np.concatenate([grid.reactance[self.branches], table.reactance[offers] / counts])
        self.share = np.concatenate([grid.failing_share[self.branches], 1 / counts])
        self.new_rating = table.capacity[offers] * counts
        self.island = islands_of(len(grid.buses), self.bus0, self.bus1)

    def incidence(self, bus0: Array, bus1: Array) -> sparse.csr_array:
        count = np.arange(len(bus0))
        entries = np.repeat([1.0, -1.0], len(bus0)), (np.tile(count, 2), np.concatenate([bus0, bus1]))
        return sparse.csr_array(entries, shape=(len(bus0), len(self.island)))

    @cached_property
    def _factors(self) -> linalg.SuperLU:
        incidence = self.incidence(self.bus0, self.bus1)
        susceptance = incidence.T @ sparse.diags_array(1 / self.reactance) @ incidence
        grounded = np.zeros(len(self.island))
        grounded[np.unique(self.island, return_index=True)[1]] = np.abs(1 / self.reactance).max(initial=1)
        return linalg.splu((susceptance + sparse.diags_array(grounded)).tocsc(), permc_spec="MMD_AT_PLUS_A")

    def angles(self, injections: Array) -> Array:
        """Bus angles for injections (bus × case) that balance in each island."""
        return self._factors.solve(np.asarray(injections, dtype=float))

    def angles_of_flows(self, branch_flows: Array, built_flows: Array, shifts: Array) -> Array:
        """Bus angles, state × bus, from the flows and phase shifts of those states."""
        existing = (
            branch_flows[:, self.branches] + shifts[:, self.branches] / self.grid.reactance[self.branches]
        )
        flows = np.hstack([existing, built_flows[:, self.in_plan]])
        return self.angles(self.incidence(self.bus0, self.bus1).T @ flows.T).T
