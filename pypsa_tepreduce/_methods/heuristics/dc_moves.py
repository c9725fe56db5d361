"""Moves that add, remove, tap or relocate DC lines and their converters.

A DC grid changes only in steps of several rows, so additions and removals alone get stuck.
"""

from __future__ import annotations

import itertools
from collections import defaultdict

import numpy as np

from ..._common.arrays import ABSENT, Array, no_indices
from ..._grid.candidates import Candidates, Circuits, as_arrays
from ..._grid.projects import tidied
from ..._operation.engine import Flows
from .ac_moves import MOST_ESTIMATES, transport_rent
from .experience import Experience, Move

_POOL = 4000  # lines between two new terminals that are looked at
_USES_OF_POOL = 10  # before it is drawn anew
_ADDITIONS = 25  # for each choice of which ends get a new converter
_TAPS = 3
_RELOCATIONS = 6


class DcMoves:
    """An era is a set of periods in service. A move keeps within one."""

    def __init__(self, candidates: Candidates, experience: Experience) -> None:
        self._candidates = candidates
        self._experience = experience
        self._lines = np.flatnonzero(candidates.is_dc & ~candidates.is_converter & (candidates.most > 0))
        self._era = candidates.era
        # Of several rows for the same ends, the cheapest comes last, and stays.
        usable = np.flatnonzero(candidates.is_dc & (candidates.most > 0))
        usable = usable[np.argsort(-candidates.cost[usable] / candidates.capacity[usable], kind="stable")]
        low, high = np.sort([candidates.node0[usable], candidates.node1[usable]], axis=0)
        keys = zip(low.tolist(), high.tolist(), self._era[usable].tolist(), strict=True)
        self._between = dict(zip(keys, usable.tolist(), strict=True))
        converters = usable[candidates.is_converter[usable]]
        self._converter = np.full((self._era.max(initial=0) + 1, 2 * candidates.buses), ABSENT)
        self._converter[self._era[converters], candidates.node1[converters]] = converters
        self._costs_from: dict[tuple[int, int], Array] = {}
        self._pool = no_indices()
        self._uses = 0

    def _row_between(self, first: int, second: int, era: int) -> int:
        return self._between.get((min(first, second), max(first, second), era), ABSENT)

    def _line_costs(self, terminal: int, era: int) -> Array:
        """The cost of a DC line from this terminal to the one at each bus."""
        if (terminal, era) not in self._costs_from:
            candidates = self._candidates
            lines = self._lines[self._era[self._lines] == era]
            lines = lines[(candidates.node0[lines] == terminal) | (candidates.node1[lines] == terminal)]
            far_ends = candidates.node0[lines] + candidates.node1[lines] - terminal
            costs = np.full(candidates.buses, np.inf)
            costs[far_ends - candidates.buses] = candidates.cost[lines]
            costs[terminal - candidates.buses] = 0
            self._costs_from[terminal, era] = costs
        return self._costs_from[terminal, era]

    def _promising_lines(self, flows: Flows) -> Array:
        """The DC lines that earn most between their buses, beyond their cost."""
        if len(self._lines) <= _POOL:
            return self._lines
        if self._uses % _USES_OF_POOL == 0:
            candidates = self._candidates
            buses = (
                np.array([candidates.node0[self._lines], candidates.node1[self._lines]]) - candidates.buses
            )
            rent = transport_rent(candidates, flows, self._lines, buses)
            net = rent * self._experience.yield_of(self._lines) - candidates.cost[self._lines]
            self._pool = self._lines[np.argsort(-net, kind="stable")[:_POOL]]
        self._uses += 1
        return self._pool

    def additions(self, built: Circuits, flows: Flows, room: Array) -> list[Move]:
        """A DC line, with or without a new converter at each end."""
        candidates = self._candidates
        is_live = np.zeros(2 * candidates.buses, dtype=bool)
        is_live[candidates.node0[list(built)]] = True
        is_live[candidates.node1[list(built)]] = True
        first = is_live[candidates.node0[self._lines]]
        second = is_live[candidates.node1[self._lines]]
        is_near = first | second
        if is_near.sum() * len(flows.period) > 20 * MOST_ESTIMATES:
            is_near = first & second
        lines = np.union1d(self._promising_lines(flows), self._lines[is_near])
        lines = lines[room[lines] > 0]
        terminals = np.array([candidates.node0[lines], candidates.node1[lines]])
        converters = self._converter[self._era[lines], terminals]
        has_room = (converters >= 0) & (room[converters] > 0)

        moves = []
        for ends in itertools.product((False, True), repeat=2):
            is_new = np.array(ends)[:, None]
            usable = np.where(is_new, has_room, is_live[terminals]).all(axis=0)
            chosen = lines[usable]
            stations = converters[:, usable][list(ends)]
            gains = transport_rent(
                candidates, flows, chosen, terminals[:, usable] - candidates.buses * is_new
            )
            shares = self._experience.yield_of(chosen)
            costs = candidates.cost[chosen] + candidates.cost[stations].sum(axis=0)
            for i in np.argsort(costs - gains * shares, kind="stable")[:_ADDITIONS]:
                if gains[i] > costs[i]:
                    change = {int(chosen[i]): 1} | dict.fromkeys(stations[:, i].tolist(), 1)
                    moves.append(self._experience.move(change, gains[i], shares[i]))
        return moves

    def changes(self, built: Circuits, flows: Flows) -> list[Move]:
        """One circuit more or fewer of what is built, and terminals moved to another bus."""
        candidates = self._candidates
        chosen = as_arrays(built)[0]
        rent = dict(zip(chosen.tolist(), transport_rent(candidates, flows, chosen), strict=True))
        moves = []
        for place, candidate in enumerate(chosen.tolist()):
            if not candidates.is_dc[candidate]:
                continue
            removal = tidied(candidates, built, {candidate: -1})
            loss = sum(rent[own] * count for own, count in removal.items())
            moves.append(self._experience.move(removal, loss))
            if candidates.is_converter[candidate]:
                moves.append(self._experience.move({candidate: 1}, rent[candidate], 0.5))
                moves += self._relocations(built, candidate, flows.built[:, place], flows)
            else:
                moves += self._taps(candidate, flows)
        return moves

    def _taps(self, line: int, flows: Flows) -> list[Move]:
        """Lead a DC line through another terminal, with a new converter there."""
        candidates = self._candidates
        bus_yield = self._experience.bus_yield
        era = int(self._era[line])
        ends = int(candidates.node0[line]), int(candidates.node1[line])
        converters = self._converter[era, candidates.buses :]
        costs = self._line_costs(ends[0], era) + self._line_costs(ends[1], era) + candidates.cost[converters]
        sites = np.flatnonzero(np.isfinite(costs) & (converters >= 0))
        most = max(MOST_ESTIMATES // 10 // len(flows.period), 50)
        if len(sites) > most:  # what a site earns against either end is the most that a tap can earn
            against = [
                transport_rent(candidates, flows, converters[sites], np.array([sites, 0 * sites + end]))
                for end in ends
            ]
            sites = sites[np.argsort(costs[sites] - np.minimum(*against) * bus_yield[sites])[:most]]
        spread = np.minimum(*(np.abs(flows.by_node[sites] - flows.by_node[end]) for end in ends))
        in_service = candidates.active[flows.period, line]
        gains = np.zeros(candidates.buses)
        gains[sites] = candidates.capacity[converters[sites]] * (spread @ in_service)
        moves = []
        for bus in np.argsort(costs - gains * bus_yield, kind="stable")[:_TAPS].tolist():
            legs = [self._row_between(bus + candidates.buses, end, era) for end in ends]
            if min(*legs, converters[bus]) >= 0:
                change = {line: -1, int(converters[bus]): 1, **dict.fromkeys(legs, 1)}
                moves.append(self._experience.move(change, gains[bus], bus_yield[bus]))
        return moves

    def _relocations(self, built: Circuits, converter: int, flow: Array, flows: Flows) -> list[Move]:
        """The same flows, fed in at another bus."""
        candidates = self._candidates
        terminal = int(candidates.node1[converter])
        own_bus = terminal - candidates.buses
        paid = flows.by_node[: candidates.buses] @ flow
        gains = paid[own_bus] - paid
        shares = np.where(gains > 0, 0.5, 1.0)
        has_converter = self._converter[self._era[converter], candidates.buses :] >= 0
        net = np.where(has_converter, gains * shares, -np.inf)
        for candidate, count in built.items():
            ends = int(candidates.node0[candidate]), int(candidates.node1[candidate])
            if terminal in ends and not candidates.is_converter[candidate]:
                costs = self._line_costs(sum(ends) - terminal, int(self._era[candidate]))
                net -= count * (costs - candidates.cost[candidate])
        net[own_bus] = -np.inf
        best = [
            bus for bus in np.argsort(-net, kind="stable")[:_RELOCATIONS].tolist() if np.isfinite(net[bus])
        ]
        changes = (self._relocation(built, terminal, bus + candidates.buses) for bus in best)
        return [
            self._experience.move(change, gains[bus], shares[bus])
            for bus, change in zip(best, changes, strict=True)
        ]

    def _relocation(self, built: Circuits, terminal: int, site: int) -> Circuits:
        """Move everything at one DC terminal to another. It is empty if the table lacks a row for that."""
        candidates = self._candidates
        change = defaultdict[int, int](int)
        for candidate, count in built.items():
            ends = int(candidates.node0[candidate]), int(candidates.node1[candidate])
            if terminal not in ends:
                continue
            other = site - candidates.buses if candidates.is_converter[candidate] else sum(ends) - terminal
            new = self._row_between(site, other, int(self._era[candidate]))
            if new == ABSENT and other != site:
                return {}
            change[candidate] -= count
            if new != ABSENT:
                change[new] += count
        return {candidate: count for candidate, count in change.items() if count}
