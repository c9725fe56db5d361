"""Raises the bound by branch and price, where a MILP over all candidates would be too large.

A corridor either gets one more real circuit, which obeys the voltage law, or no more than it has. All that
is undecided stays mere capacity, so each node's LP is a bound for its plans, and the least is one for all.
It pays on meshed grids, where cut sets find few groups of buses that are hard to supply.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..._common.arrays import Array, no_indices
from ..._common.messages import Infeasible
from ..._common.steps import finish
from ..._grid.candidates import Circuits, changed
from ..._solvers.executors import local_pool
from ..._solvers.task import Basis
from ..relaxations.column_generation import ColumnGeneration

_TOLERANCE = 4e-4  # relative; how closely a node is priced
_USED = 1e-3  # circuits


@dataclass(frozen=True, order=True)
class _Node:
    bound: float
    built: Circuits = field(compare=False)
    closed: Array = field(compare=False)
    asked: dict[int, float] = field(compare=False)  # what its LP adds
    working: Array = field(compare=False)
    basis: Basis | None = field(compare=False)


def _solve(parent: _Node, relaxation: ColumnGeneration, built: Circuits, closed: Array) -> _Node:
    relaxation.bound = parent.bound
    relaxation.working = parent.working
    relaxation.basis = parent.basis
    try:
        amount = finish(relaxation.solve(built, closed=closed)).amount
    except Infeasible:  # the circuits break an expansion limit
        return _Node(np.inf, built, closed, {}, parent.working, None)
    asked = {int(candidate): float(amount[candidate]) for candidate in np.flatnonzero(amount > _USED)}
    return _Node(relaxation.bound, built, closed, asked, relaxation.working, relaxation.basis)


class BranchAndPrice:
    def __init__(self, relaxation: ColumnGeneration) -> None:
        strategy = replace(relaxation.strategy, pricing_tolerance=_TOLERANCE)
        self._sides = [
            ColumnGeneration(relaxation.problem, strategy, relaxation.runner, is_branching=True)
            for _ in ("without the circuit", "with it")
        ]
        for side in self._sides:
            side.copper_plate_cost = relaxation.copper_plate_cost
        self._candidates = relaxation.candidates
        self._gains = defaultdict[int, list[Array]](list)  # by candidate: what its two branches have added
        start = _Node(relaxation.bound, {}, no_indices(), {}, relaxation.working, None)
        self._open = [_solve(start, self._sides[0], self._candidates.required, start.closed)]
        self._settled = np.inf  # the least bound of the nodes that ask for nothing

    @property
    def bound(self) -> float:
        return min([self._settled, *(node.bound for node in self._open[:1])])

    @property
    def can_rise(self) -> bool:
        return bool(self._open) and self._open[0].bound < self._settled

    @staticmethod
    def _shares(amount: float) -> Array:
        """How far each branch moves the LP. A circuit that it has in full still gains the voltage law."""
        return np.array([min(amount, 1), max(1 - amount, 0.3)])

    def _children(self, node: _Node, candidate: int) -> list[_Node]:
        more = changed(node.built, {candidate: 1})
        plans = [node.built, *[more] * self._candidates.may_fit(more)]
        closed = [np.append(node.closed, candidate), node.closed]
        children = list(local_pool().map(partial(_solve, node), self._sides, plans, closed))
        gains = np.resize([child.bound - node.bound for child in children], 2)
        gains[np.isinf(gains)] = abs(node.bound)
        self._gains[candidate].append(gains / self._shares(node.asked[candidate]))
        return children

    def _promise(self, node: _Node, candidate: int) -> float:
        gains = np.mean(self._gains[candidate][-8:], axis=0) * self._shares(node.asked[candidate])
        return float(np.prod(gains + _TOLERANCE * abs(node.bound) / 10))

    def branch(self) -> Circuits:
        """Split the node with the least bound. Returns its circuits, with what it asks for rounded."""
        node = self._open[0]
        by_size = sorted(node.asked, key=lambda candidate: -min(node.asked[candidate], 1))
        untried = [candidate for candidate in by_size if not self._gains[candidate]]
        first_tried = untried[:1] if node.built else untried
        tried = {candidate: self._children(node, candidate) for candidate in first_tried}
        known = [candidate for candidate in by_size if self._gains[candidate]]
        if known:
            candidate = max(known, key=lambda candidate: self._promise(node, candidate))
            children = tried.get(candidate) or self._children(node, candidate)
        else:
            children = []
            self._settled = min(self._settled, node.bound)
        heapq.heappop(self._open)
        for child in children:
            heapq.heappush(self._open, child)
        return changed(node.built, {candidate: round(amount) for candidate, amount in node.asked.items()})
