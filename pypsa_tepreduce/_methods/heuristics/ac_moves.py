"""Moves that add or remove an AC circuit, an upgrade or a phase shifter."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import Array
from ..._grid.candidates import Candidates, Circuits
from ..._grid.congestion_rent import rent_between
from ..._grid.power_flow import BuiltGrid
from ..._network.problem import Problem
from ..._operation.engine import Flows
from ..relaxations.shortlist import best_per_node
from .experience import Experience, Move

MOST_ESTIMATES = 500_000  # candidates × states, in numpy; the kernel takes 20 times as many
_SHORTLIST = 150
_LONG_LIST = 1500


def transport_rent(candidates: Candidates, flows: Flows, chosen: Array, ends: Array | None = None) -> Array:
    """What one circuit of each earns as mere capacity, between its own ends or others."""
    if ends is None:
        ends = np.array([candidates.node0[chosen], candidates.node1[chosen]])
    lossless = np.ones(len(chosen))
    per_mw = rent_between(flows.by_node, flows.period, ends, lossless, candidates.active[:, chosen])
    return candidates.capacity[chosen] * per_mw


def measure_moves(
    candidates: Candidates, experience: Experience, built: Circuits, flows: Flows, room: Array
) -> list[Move]:
    chosen = candidates.measures.candidates
    rent = candidates.measures.rents(flows.branch_prices, flows.period, chosen).sum(axis=0)
    share = experience.yield_of(chosen)
    paying = np.flatnonzero((room[chosen] > 0) & (rent > candidates.cost[chosen]))
    expected = (rent * share - candidates.cost[chosen])[paying]
    best = paying[np.argsort(-expected, kind="stable")[:_SHORTLIST]]
    in_plan = np.flatnonzero(np.isin(chosen, list(built)))
    additions = [experience.move({int(chosen[i]): 1}, rent[i], share[i]) for i in best]
    removals = [experience.move({int(chosen[i]): -1}, -rent[i]) for i in in_plan]
    return additions + removals


class AcMoves:
    """A new circuit takes Δθ / (its reactance + the grid's), which is worth the price difference."""

    def __init__(self, problem: Problem, experience: Experience, built: Circuits, flows: Flows) -> None:
        self._candidates = problem.candidates
        self._experience = experience
        self._built = built
        self._flows = flows
        self._has_outages = problem.outages is not None
        self._angles = np.ascontiguousarray(flows.angles.T)
        self._grid = BuiltGrid(problem.grid, problem.candidates, built, flows.period.max())

    def _across(self, values: Array, chosen: Array) -> Array:
        return values[self._candidates.node0[chosen]] - values[self._candidates.node1[chosen]]

    def _angle(self, chosen: Array) -> Array:
        return self._across(self._angles, chosen) - self._candidates.phase_shift_of(chosen)[:, None]

    def _spread(self, chosen: Array) -> Array:
        """The price at the second end less that at the first, candidate × state."""
        spread = -self._across(self._flows.by_node, chosen)
        active = self._candidates.active[:, chosen]
        return spread if active.all() else spread * active[self._flows.period].T

    def _worth(self, chosen: Array, reactance: Array) -> Array:
        capacity = self._candidates.capacity[chosen, None]
        flow = np.clip(self._angle(chosen) / reactance[:, None], -capacity, capacity)
        spread = self._spread(chosen)
        # Between islands, and where security keeps a spur idle, angles say nothing.
        is_free = (self._across(self._grid.island, chosen) != 0)[:, None]
        if self._has_outages:
            is_free = is_free | (np.abs(flow) < 1e-3)
        if is_free.any():
            flow = np.where(is_free, np.sign(spread) * capacity, flow)
        return np.einsum("ij,ij->i", flow, spread)

    def _grid_reactance(self, chosen: Array) -> Array:
        """The reactance of the built grid between the ends of each candidate."""
        incidence = self._grid.incidence(self._candidates.node0[chosen], self._candidates.node1[chosen])
        angles = self._grid.angles(incidence.T.toarray())
        return np.asarray(incidence.multiply(angles.T).sum(axis=1)).ravel()

    def _shortlist(self, room: Array) -> Array:
        """Narrow the candidates down by their rent, and then by a guess at their flow."""
        candidates = self._candidates
        chosen = np.flatnonzero(candidates.is_ac & (room > 0))
        net = transport_rent(candidates, self._flows, chosen) - candidates.cost[chosen]
        chosen = chosen[net > 0]
        net = net[net > 0] * self._experience.yield_of(chosen)
        most = max(MOST_ESTIMATES // len(self._flows.period), 1000)
        chosen = chosen[np.argsort(-net, kind="stable")[:most]]
        worth = self._worth(chosen, 2 * candidates.reactance[chosen])
        net = worth * self._experience.yield_of(chosen) - candidates.cost[chosen]
        best = np.argsort(-net, kind="stable")[:_LONG_LIST]
        return best_per_node(candidates, chosen[best], net[best], 6, _SHORTLIST)

    def additions(self, room: Array) -> list[Move]:
        chosen = self._shortlist(room)
        gains = self._worth(chosen, self._candidates.reactance[chosen] + self._grid_reactance(chosen))
        shares = self._experience.yield_of(chosen)
        return [
            self._experience.move({candidate: 1}, gain, share)
            for candidate, gain, share in zip(chosen.tolist(), gains, shares, strict=True)
        ]

    def removals(self) -> list[Move]:
        chosen = np.array([own for own in self._built if self._candidates.is_ac[own]], dtype=int)
        own = self._candidates.reactance[chosen]
        rest = np.maximum(own - self._grid_reactance(chosen), 0.05 * own)
        flow = self._angle(chosen) / rest[:, None]
        losses = (flow * self._spread(chosen)).sum(axis=1)
        return [
            self._experience.move({candidate: -1}, -loss)
            for candidate, loss in zip(chosen.tolist(), losses, strict=True)
        ]
