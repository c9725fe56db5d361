"""Proposes changes to a plan, ranked by first-order estimates that learn from the true costs."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..._common.arrays import Array
from ..._grid.candidates import Circuits, changed
from ..._machine import needs
from ..._network.problem import Problem
from ..._operation.engine import Flows
from .ac_moves import AcMoves, measure_moves
from .dc_moves import DcMoves
from .experience import Experience, Key, Move, key_of
from .timing_moves import timing_moves

_RECONSIDERED = 40  # moves at the top of a list, after each failure
_WORK_PER_PROPOSAL = 0.004  # as a `WorkMeter` counts it
_WORK_PER_CANDIDATE = 1e-7
_WORK_PER_BUILT_ROW = 3e-4

# A bundle takes moves that are expected to save this many times their cost, and this share of the best ratio.
_LEAST_RATIO = 1.5
_SHARE_OF_BEST_RATIO = 0.03
_MOST_LIKENESS = 0.7  # the cosine between the price differences, over time, of two circuits in a bundle


def _ranked(moves: list[Move]) -> list[Move]:
    return sorted(moves, key=lambda move: -move.expected)


class Moves:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._candidates = problem.candidates
        self.experience = Experience(problem.candidates)
        self._dc = DcMoves(problem.candidates, self.experience)

    def propose(self, built: Circuits, flows: Flows) -> list[Move]:
        """The best come first. Each leads to a plan that keeps to all limits."""
        candidates = self._candidates
        room = candidates.room(built)
        ac = AcMoves(self._problem, self.experience, built, flows)
        moves = ac.additions(room) + ac.removals()
        moves += measure_moves(candidates, self.experience, built, flows, room)
        moves += timing_moves(candidates, self.experience, built, flows)
        if candidates.is_dc.any():
            moves += self._dc.additions(built, flows, room) + self._dc.changes(built, flows)
        moves = [move for move in self._within_ties(built, moves) if move.change]
        if len(candidates.usage) or candidates.bays is not None:  # a perturbation makes room for the others
            moves = [move for move in moves if candidates.keeps_limits(changed(built, move.change))]
        return _ranked(moves)

    def work(self, built: Circuits, flows: Flows) -> float:
        """The work of one proposal."""
        per_candidate = _WORK_PER_CANDIDATE + len(flows.period) / needs.RENTS_PER_SECOND
        return _WORK_PER_PROPOSAL + len(self._candidates) * per_candidate + len(built) * _WORK_PER_BUILT_ROW

    def _within_ties(self, built: Circuits, moves: list[Move]) -> list[Move]:
        """A project is expected to save what its most promising part does."""
        if not self._candidates.ties.project:
            return moves
        found: dict[Key, Move] = {}
        for move in sorted(moves, key=lambda move: move.estimate):
            change = self._candidates.untangled(built, move.change)
            found[key_of(change)] = (
                move if change == move.change else self.experience.move(change, move.estimate)
            )
        return list(found.values())

    def reranked(self, moves: list[Move]) -> list[Move]:
        """The same moves, after what has been learnt since."""
        reconsidered = [self.experience.reconsidered(move) for move in moves[:_RECONSIDERED]]
        return _ranked(reconsidered + moves[_RECONSIDERED:])

    def _profile(self, move: Move, flows: Flows) -> Array | None:
        """The price differences across a new circuit or DC line, scaled to a length of 1."""
        candidates = self._candidates
        circuits = [own for own in move.change if not candidates.is_measure[own]]
        visits = Counter([*candidates.node0[circuits].tolist(), *candidates.node1[circuits].tolist()])
        ends = [node for node, count in visits.items() if count == 1]
        if len(ends) != 2:
            return None
        spread = np.abs(flows.by_node[ends[0]] - flows.by_node[ends[1]])
        return spread / (np.linalg.norm(spread) or 1)

    def bundle(self, built: Circuits, moves: list[Move], flows: Flows, most: int) -> list[Move]:
        """Pick the additions that pay best for their cost, to be tried together.

        Circuits whose price differences rise and fall together would relieve the same branch, so only the
        best of them is taken. A measure has its line's own price.
        """

        def ratio(move: Move) -> float:
            return 1 + move.expected / max(move.cost, 1e-9)

        paying = sorted((move for move in moves if move.only_adds), key=ratio, reverse=True)
        if not paying:
            return []
        least = max(_LEAST_RATIO, _SHARE_OF_BEST_RATIO * ratio(paying[0]))
        chosen: list[Move] = []
        profiles: list[Array] = []
        for move in paying:
            if ratio(move) < least or len(chosen) == most:
                break
            profile = self._profile(move, flows)
            is_alike = profile is not None and any(profile @ other > _MOST_LIKENESS for other in profiles)
            if is_alike or not self._candidates.fits(changed(built, move.change)):
                continue
            built = changed(built, move.change)
            chosen.append(move)
            if profile is not None:
                profiles.append(profile)
        return chosen
