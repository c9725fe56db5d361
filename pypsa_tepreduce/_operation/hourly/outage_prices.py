"""Splits nodal prices into what the intact grid and what each binding outage adds."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._common.arrays import Array
from ..._grid.candidates import Candidates
from ..._grid.congestion_rent import OutagePrices
from ..._grid.power_flow import BuiltGrid
from ..._grid.topology import Grid
from ..._solvers.hourly.lodf import lodf_gain
from .security import PAIR


class OutageDuals:
    """The weighted duals of pairs of branch and outage in today's grid, by state."""

    def __init__(self, grid: Grid, candidates: Candidates, sites: Array, period: Array) -> None:
        self._grid = grid
        self._sites = sites
        self._period = period
        self._built = [BuiltGrid(grid, candidates, {}, own) for own in range(len(grid.active))]
        self._entries: list[tuple[Array, Array, Array]] = []

    def scale(self, share: float) -> None:
        self._entries = [(pairs, states, share * duals) for pairs, states, duals in self._entries if share]

    def add(self, states: Array, found: Array, weight: Array) -> None:
        for state, (pairs, duals), factor in zip(states, found, weight, strict=True):
            self._entries.append((pairs, np.full(len(pairs), state), factor * duals))

    def _factors(self, built: BuiltGrid, pairs: Array) -> Array:
        grid = self._grid
        line, outage = np.divmod(pairs, PAIR)
        if not len(pairs):
            return np.zeros((len(self._sites), 0))
        branches, place = np.unique(np.append(line, outage), return_inverse=True)
        ptdf = built.nodal_ptdf(grid.bus0[branches], grid.bus1[branches], grid.reactance[branches])
        of_line, of_outage = np.split(place, 2)
        own, taken = (ptdf[grid.bus0[outage], k] - ptdf[grid.bus1[outage], k] for k in (of_outage, of_line))
        lodf = taken * lodf_gain(grid.failing_share[outage], own)
        ptdf = ptdf[self._sites]
        return ptdf[:, of_line] + lodf * ptdf[:, of_outage]

    def prices(self) -> OutagePrices:
        pairs, states, duals = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        known, pair = np.unique(pairs, return_inverse=True)
        rows, row = np.unique(self._period[states] * len(known) + pair, return_inverse=True)
        period = rows // max(len(known), 1)
        pairs = known[rows % max(len(known), 1)]
        matrix = sparse.csr_array((duals, (row, states)), (len(rows), len(self._period))).tocoo()
        self._entries = [(pairs[matrix.row], matrix.col, matrix.data)]
        factors = [self._factors(built, pairs[period == built.period]) for built in self._built]
        return OutagePrices(np.hstack(factors), matrix.tocsr(), period)
