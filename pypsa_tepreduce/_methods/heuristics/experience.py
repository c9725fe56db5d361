"""What the search has learnt about its moves: how their first-order estimates compare with the truth.

Prices overrate some kinds of move far more than others. Uncorrected, those would be tried first, in vain.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Array
from ..._grid.candidates import Candidates, Circuits

_FIRST_YIELD = 0.5  # as if the price difference fell evenly to nothing
_LEAST_YIELD = 0.02
_LEARNING_RATE = 0.4

Key = tuple[tuple[int, int], ...]


def key_of(change: Circuits) -> Key:
    return tuple(sorted(change.items()))


@dataclass(frozen=True)
class Move:
    """A change to a plan."""

    change: Circuits
    cost: float  # the change in investment
    estimate: float  # of the saving in operation, to first order
    expected: float  # net gain, after what similar moves have shown

    @property
    def only_adds(self) -> bool:
        return min(self.change.values()) > 0


def _removed(change: Circuits) -> Key:
    return key_of({candidate: count for candidate, count in change.items() if count < 0})


class Experience:
    def __init__(self, candidates: Candidates) -> None:
        self._candidates = candidates
        self._outcomes: dict[Key, tuple[float, float]] = {}  # by change: its estimate, and what it saved
        self._losses: dict[
            Key, float
        ] = {}  # by what moves removed: how far they fell short of their estimates
        self.bus_yield = np.full(candidates.buses, _FIRST_YIELD)  # what additions saved, over their estimate

    def _buses(self, chosen: Array) -> Array:
        candidates = self._candidates
        return np.array([candidates.node0[chosen], candidates.node1[chosen]]) % candidates.buses

    def yield_of(self, chosen: Array) -> Array:
        """The share of its estimate that another circuit of each is expected to save."""
        return np.sqrt(self.bus_yield[self._buses(chosen)].prod(axis=0))

    def learn(self, move: Move, saving: float) -> None:
        """Record what a move has really saved in operation."""
        self._outcomes[key_of(move.change)] = move.estimate, saving
        if not move.only_adds:
            removed = _removed(move.change)
            loss = max(move.estimate - saving, 0.0)
            self._losses[removed] = (self._losses.get(removed, 0.0) + loss) / 2
        elif move.estimate > 0:
            buses = np.unique(self._buses(np.array(list(move.change))))
            share = np.clip(saving / move.estimate, _LEAST_YIELD, 1)
            self.bus_yield[buses] += _LEARNING_RATE * (share - self.bus_yield[buses])

    def move(self, change: Circuits, estimate: float, share: float = 1.0) -> Move:
        """Make a move that is expected to save this `share` of its estimate, unless experience says more."""
        cost = float(sum(self._candidates.cost[candidate] * count for candidate, count in change.items()))
        removed = _removed(change)
        outcome = self._outcomes.get(key_of(change))
        if outcome is None:
            saving = min(estimate * share, estimate - self._losses.get(removed, 0.0))
        elif not removed and min(outcome[0], estimate) > 0:
            saving = estimate * max(outcome[1], 0) / outcome[0]
        else:
            saving = outcome[1] + _FIRST_YIELD * (estimate - outcome[0])
        return Move(change, cost, estimate, saving - cost)

    def reconsidered(self, move: Move) -> Move:
        """The same move, after what has been learnt since it was made."""
        if move.estimate <= 0:
            return move
        if not move.only_adds:
            return self.move(move.change, move.estimate, _FIRST_YIELD)
        first = np.array(list(move.change)[:1])
        return self.move(move.change, move.estimate, float(self.yield_of(first)[0]))
