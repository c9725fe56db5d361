"""Proposes changes to a plan, ranked by first-order estimates that learn from the exact costs."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import ABSENT, Array
from ..._grid.candidates import Circuits, as_arrays, changed, difference
from ..._grid.congestion_rent import rent_between
from ..._grid.power_flow import BuiltGrid
from ..._network.problem import Problem
from ..._operation.engine import Engine, Evaluation, Flows
from ..relaxations.reduced_costs import best_per_node

_SHORTLIST = 150
_DC_POOL = 4000
_MOST_ESTIMATES = 500_000  # candidates × states, in numpy; the kernel takes 20 times as many


@dataclass(frozen=True)
class Move:
    change: Circuits
    cost: float  # the change in investment
    estimate: float  # of the saving in operation, to first order
    expected: float  # net gain, after what similar moves have shown

    @property
    def key(self) -> tuple[tuple[int, int], ...]:
        return tuple(sorted(self.change.items()))


class Moves:
    def __init__(self, problem: Problem, engine: Engine, promise: Array) -> None:
        """`promise` ranks the candidates; a DC line between two new terminals must be near the top."""
        self.problem, self.engine, self.candidates = problem, engine, problem.candidates
        candidates = problem.candidates
        self._ac = np.flatnonzero(candidates.is_ac)
        lines = np.flatnonzero(candidates.is_dc & ~candidates.is_converter)
        self._dc, self._promising = lines, np.zeros(len(lines), dtype=bool)
        self._promising[np.argsort(-promise[lines], kind="stable")[:_DC_POOL]] = True
        self._era = np.unique(candidates.active, axis=1, return_inverse=True)[1].ravel()
        # The cheapest DC line or converter for each pair of nodes and period of service.
        dc = np.flatnonzero(candidates.is_dc & (candidates.most > 0))
        dc = dc[np.argsort(-candidates.cost[dc] / candidates.capacity[dc], kind="stable")]
        low, high = np.sort([candidates.node0[dc], candidates.node1[dc]], axis=0)
        self._between = dict(
            zip(
                zip(low.tolist(), high.tolist(), self._era[dc].tolist(), strict=True),
                dc.tolist(),
                strict=True,
            )
        )
        converters = dc[candidates.is_converter[dc]]
        self._converter = np.full((self._era.max() + 1, 2 * candidates.buses), ABSENT)
        self._converter[self._era[converters], candidates.node1[converters]] = converters
        self._costs_from: dict[int, Array] = {}
        self._seen: dict[tuple, tuple[float, float]] = {}
        # What share of its estimate a new circuit at this bus has really saved.
        self._yield = np.full(candidates.buses, 0.5)

    def learn(self, move: Move, saving: float) -> None:
        """Record the true saving in operation."""
        self._seen[move.key] = move.estimate, saving
        if move.estimate > 0 and min(move.change.values()) > 0:
            added = list(move.change)
            buses = (
                np.unique([self.candidates.node0[added], self.candidates.node1[added]])
                % self.candidates.buses
            )
            self._yield[buses] += 0.4 * (np.clip(saving / move.estimate, 0.02, 1) - self._yield[buses])

    def _move(self, change: Circuits, estimate: float, share: float = 1.0) -> Move:
        cost = float(sum(self.candidates.cost[candidate] * count for candidate, count in change.items()))
        saving = estimate * share
        if (seen := self._seen.get(tuple(sorted(change.items())))) is not None:
            then, saved = seen
            saving = (
                estimate * max(saved, 0) / then
                if min(then, estimate) > 0
                else saved + 0.5 * (estimate - then)
            )
        return Move(change, cost, estimate, saving - cost)

    def propose(self, plan: Evaluation) -> list[Move]:
        """The best first."""
        flows, room = self.engine.flows(plan), self.candidates.room(plan.built)
        moves = self._ac_moves(plan.built, flows, room) + self._measure_moves(plan.built, flows, room)
        if len(self._dc):
            moves += self._dc_additions(plan.built, flows, room) + self._dc_changes(plan, flows)
        moves = self._within_limits(plan.built, self._within_ties(plan.built, moves))
        return sorted((move for move in moves if move.change), key=lambda move: -move.expected)

    def _within_ties(self, built: Circuits, moves: list[Move]) -> list[Move]:
        """A project is expected to save what its most promising part does."""
        if not self.candidates.ties.project:
            return moves
        found: dict[tuple, Move] = {}
        for move in sorted(moves, key=lambda move: move.estimate):
            change = self.candidates.untangled(built, move.change)
            move = move if change == move.change else self._move(change, move.estimate)
            found[move.key] = move
        return list(found.values())

    def _within_limits(self, built: Circuits, moves: list[Move]) -> list[Move]:
        """A perturbation makes room for the others."""
        if not len(self.candidates.usage):
            return moves
        return [move for move in moves if self.candidates.keeps_limits(changed(built, move.change))]

    def _measure_moves(self, built: Circuits, flows: Flows, room: Array) -> list[Move]:
        candidates, chosen = self.candidates, self.candidates.measures.candidates
        rent, share = candidates.measures.rents(flows.branch_prices, chosen).sum(axis=0), self._share(chosen)
        paying = np.flatnonzero((room[chosen] > 0) & (rent > candidates.cost[chosen]))
        best = paying[
            np.argsort((candidates.cost[chosen] - rent * share)[paying], kind="stable")[:_SHORTLIST]
        ]
        return [
            *(self._move({int(chosen[i]): 1}, rent[i], share[i]) for i in best),
            *(
                self._move({int(chosen[i]): -1}, -rent[i])
                for i in np.flatnonzero(np.isin(chosen, list(built)))
            ),
        ]

    def reranked(self, moves: list[Move]) -> list[Move]:
        """The same moves, after what has been learnt since."""

        def again(move: Move) -> Move:
            if move.estimate <= 0 or min(move.change.values()) < 0:
                return move
            return self._move(
                move.change, move.estimate, float(self._share(np.array(list(move.change)[:1]))[0])
            )

        return sorted([*map(again, moves[:40]), *moves[40:]], key=lambda move: -move.expected)

    def _spread(self, flows: Flows, chosen: Array) -> Array:
        """Candidate × state."""
        spread = flows.by_node[self.candidates.node1[chosen]] - flows.by_node[self.candidates.node0[chosen]]
        return (
            spread
            if self.candidates.active.all()
            else spread * self.candidates.active[:, chosen][flows.period].T
        )

    def _rent(self, flows: Flows, chosen: Array, ends: Array | None = None) -> Array:
        """Of one circuit of each as mere capacity, between its own ends or others."""
        candidates = self.candidates
        ends = np.array([candidates.node0[chosen], candidates.node1[chosen]]) if ends is None else ends
        gains = rent_between(
            flows.by_node, flows.period, ends, np.ones(len(chosen)), candidates.active[:, chosen]
        )
        return candidates.capacity[chosen] * gains

    def _share(self, chosen: Array) -> Array:
        ends = (
            np.array([self.candidates.node0[chosen], self.candidates.node1[chosen]]) % self.candidates.buses
        )
        return np.sqrt(self._yield[ends].prod(axis=0))

    def _ac_moves(self, plan: Circuits, flows: Flows, room: Array) -> list[Move]:
        """A new circuit takes Δθ / (its reactance + the grid's), which is worth the price difference."""
        candidates, angles = self.candidates, np.ascontiguousarray(flows.angles.T)
        ac = self._ac[room[self._ac] > 0]
        net = self._rent(flows, ac) - candidates.cost[ac]
        most = max(_MOST_ESTIMATES // len(flows.period), 1000)
        ac = np.sort(ac[np.argsort(-net * self._share(ac), kind="stable")[: min((net > 0).sum(), most)]])
        built = np.array([candidate for candidate in plan if candidates.is_ac[candidate]], dtype=int)
        grid = BuiltGrid(self.problem.grid, candidates, plan, flows.period.max())

        def worth(chosen: Array, reactance: Array) -> Array:
            bus0, bus1, capacity = (
                candidates.node0[chosen],
                candidates.node1[chosen],
                candidates.capacity[chosen, None],
            )
            flow = np.clip((angles[bus0] - angles[bus1]) / reactance[:, None], -capacity, capacity)
            spread = self._spread(flows, chosen)
            # Between islands, and where security keeps a spur idle, angles say nothing.
            free = (grid.island[bus0] != grid.island[bus1])[:, None]
            if self.problem.outages is not None:
                free = free | (np.abs(flow) < 1e-3)
            return np.einsum(
                "ij,ij->i", np.where(free, np.sign(spread) * capacity, flow) if free.any() else flow, spread
            )

        rough = worth(ac, 2 * candidates.reactance[ac]) * self._share(ac) - candidates.cost[ac]
        short = np.searchsorted(
            ac,
            best_per_node(candidates, ac[np.argsort(-rough)[:1500]], -np.sort(-rough)[:1500], 6, _SHORTLIST),
        )
        ac, both = ac[short], np.concatenate([ac[short], built])
        incidence = grid.incidence(candidates.node0[both], candidates.node1[both])
        own = np.asarray(incidence.multiply(grid.angles(incidence.T.toarray()).T).sum(axis=1)).ravel()
        gains = worth(ac, candidates.reactance[ac] + own[: len(ac)])
        rest = np.maximum(candidates.reactance[built] - own[len(ac) :], 0.05 * candidates.reactance[built])
        flow = (angles[candidates.node0[built]] - angles[candidates.node1[built]]) / rest[:, None]
        lost = (flow * self._spread(flows, built)).sum(axis=1)
        return [
            *(
                self._move({int(o): 1}, gain, share)
                for o, gain, share in zip(ac, gains, self._share(ac), strict=True)
            ),
            *(self._move({int(o): -1}, -loss) for o, loss in zip(built, lost, strict=True)),
        ]

    def _dc_additions(self, built: Circuits, flows: Flows, room: Array) -> list[Move]:
        """A DC line, with or without a new converter at each end."""
        candidates, live = self.candidates, np.zeros(2 * self.candidates.buses, dtype=bool)
        live[candidates.node0[list(built)]] = live[candidates.node1[list(built)]] = True
        in_reach = live[candidates.node0[self._dc]] | live[candidates.node1[self._dc]]
        if in_reach.sum() * len(flows.period) > 20 * _MOST_ESTIMATES:
            in_reach = live[candidates.node0[self._dc]] & live[candidates.node1[self._dc]]
        lines = self._dc[(self._promising | in_reach) & (room[self._dc] > 0)]
        moves = []
        for fresh in ((False, False), (False, True), (True, False), (True, True)):
            terminals = np.array([candidates.node0[lines], candidates.node1[lines]])
            converters, new = self._converter[self._era[lines], terminals], np.array(fresh)[:, None]
            usable = np.where(new, (converters >= 0) & (room[converters] > 0), live[terminals]).all(axis=0)
            chosen, converters = lines[usable], converters[:, usable]
            nodes = terminals[:, usable] - candidates.buses * new
            gains = self._rent(flows, chosen, nodes)
            share, cost = (
                self._share(chosen),
                candidates.cost[chosen] + (candidates.cost[converters] * new).sum(axis=0),
            )
            for i in np.argsort(cost - gains * share, kind="stable")[:25]:
                if gains[i] > cost[i]:
                    change = {int(chosen[i]): 1} | dict.fromkeys(converters[list(fresh), i].tolist(), 1)
                    moves.append(self._move(change, gains[i], share[i]))
        return moves

    def _dc_changes(self, plan: Evaluation, flows: Flows) -> list[Move]:
        """One circuit more or fewer of what is built, and terminals moved to another bus."""
        candidates, built, moves = self.candidates, as_arrays(plan.built)[0], []
        value = dict(zip(built.tolist(), self._rent(flows, built), strict=True))
        for place, candidate in enumerate(built.tolist()):
            if not candidates.is_dc[candidate]:
                continue
            change = self.tidied(plan.built, {candidate: -1})
            moves.append(self._move(change, sum(value[o] * count for o, count in change.items())))
            if candidates.is_converter[candidate]:
                moves.append(self._move({candidate: 1}, value[candidate], 0.5))
                moves += self._relocations(plan.built, candidate, flows.built[:, place], flows)
            else:
                moves += self._taps(candidate, flows)
        return moves

    def _taps(self, line: int, flows: Flows) -> list[Move]:
        """Lead a DC line through another terminal, with a new converter there."""
        candidates, era = self.candidates, int(self._era[line])
        ends, converters = (
            (int(candidates.node0[line]), int(candidates.node1[line])),
            self._converter[era, candidates.buses :],
        )
        cost = self._line_costs(ends[0]) + self._line_costs(ends[1]) + candidates.cost[converters]
        sites = np.flatnonzero(np.isfinite(cost) & (converters >= 0))
        most = max(_MOST_ESTIMATES // 10 // len(flows.period), 50)
        if len(sites) > most:  # what a site earns against either end is the most that a tap can earn
            against = [
                self._rent(flows, converters[sites], np.array([sites, 0 * sites + end])) for end in ends
            ]
            sites = sites[np.argsort(cost[sites] - np.minimum(*against) * self._yield[sites])[:most]]
        spread = np.minimum(*(np.abs(flows.by_node[sites] - flows.by_node[end]) for end in ends))
        gains = np.zeros(candidates.buses)
        gains[sites] = candidates.capacity[converters[sites]] * spread.sum(axis=1)
        net = gains * self._yield - cost
        moves = []
        for bus in np.argsort(-net, kind="stable")[:3].tolist():
            site = bus + candidates.buses
            legs = [self._between.get((min(site, end), max(site, end), era), ABSENT) for end in ends]
            if min(*legs, converters[bus]) >= 0:
                moves.append(
                    self._move(
                        {line: -1, int(converters[bus]): 1, **dict.fromkeys(legs, 1)},
                        gains[bus],
                        self._yield[bus],
                    )
                )
        return moves

    def _relocations(self, built: Circuits, converter: int, flow: Array, flows: Flows) -> list[Move]:
        """The same flows, fed in at another bus."""
        candidates, terminal = self.candidates, int(self.candidates.node1[converter])
        paid = flows.by_node[: candidates.buses] @ flow
        gains = paid[terminal - candidates.buses] - paid
        saving = np.where(gains > 0, 0.5 * gains, gains)
        net = saving - np.where(self._converter[self._era[converter], candidates.buses :] >= 0, 0, np.inf)
        for candidate, count in built.items():
            ends = int(candidates.node0[candidate]), int(candidates.node1[candidate])
            if terminal in ends and not candidates.is_converter[candidate]:
                net -= count * (self._line_costs(sum(ends) - terminal) - candidates.cost[candidate])
        net[terminal - candidates.buses] = -np.inf
        best = [bus for bus in np.argsort(-net, kind="stable")[:6].tolist() if np.isfinite(net[bus])]
        return [
            self._move(
                self.relocation(built, terminal, bus + candidates.buses),
                gains[bus],
                0.5 if gains[bus] > 0 else 1.0,
            )
            for bus in best
        ]

    def _line_costs(self, terminal: int) -> Array:
        """The cost of a DC line from this terminal to the one at each bus."""
        if terminal not in self._costs_from:
            candidates, costs = self.candidates, np.full(self.candidates.buses, np.inf)
            lines = np.flatnonzero(
                ((candidates.node0 == terminal) | (candidates.node1 == terminal)) & ~candidates.is_converter
            )
            costs[candidates.node0[lines] + candidates.node1[lines] - terminal - candidates.buses] = (
                candidates.cost[lines]
            )
            costs[terminal - candidates.buses] = 0
            self._costs_from[terminal] = costs
        return self._costs_from[terminal]

    def relocation(self, built: Circuits, terminal: int, site: int) -> Circuits:
        """Move everything at one DC terminal to another; empty if the table lacks a row for it."""
        candidates, change = self.candidates, defaultdict[int, int](int)
        for candidate, count in built.items():
            ends = int(candidates.node0[candidate]), int(candidates.node1[candidate])
            if terminal in ends:
                other = (
                    site - candidates.buses if candidates.is_converter[candidate] else sum(ends) - terminal
                )
                new = self._between.get((min(site, other), max(site, other), int(self._era[candidate])))
                if new is None and other != site:
                    return {}
                change[candidate] -= count
                if new is not None:
                    change[new] += count
        return {candidate: count for candidate, count in change.items() if count}

    def tidy(self, built: Circuits) -> Circuits:
        return changed(built, self.tidied(built, {}))

    def tidied(self, built: Circuits, change: Circuits) -> Circuits:
        """`change` within the ties, less the DC circuits that it leaves with nothing to carry."""
        candidates, after = self.candidates, changed(built, self.candidates.untangled(built, change))
        while True:
            at_terminal = defaultdict(list)
            for candidate in after:
                for node in (candidates.node0[candidate], candidates.node1[candidate]):
                    if node >= candidates.buses:
                        at_terminal[node].append(candidate)
            spare = [
                candidate
                for group in at_terminal.values()
                for candidate in group
                if (after[candidate] > 1 or not candidates.is_tied[candidate])
                and (after[candidate] - 1) * candidates.capacity[candidate]
                >= sum(
                    after[o] * candidates.capacity[o] / candidates.efficiency[candidate]
                    for o in group
                    if o != candidate
                )
            ]
            if not spare:
                return difference(after, built)
            after = changed(after, {spare[0]: -1})
