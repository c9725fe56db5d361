"""Improves a plan by local search: perturb a part of it, descend under exact costs, keep what is better."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._common.arrays import Array
from ..._grid.candidates import Circuits, changed
from ..._network.problem import Problem
from ..._operation.engine import Engine, Evaluation
from .moves import Move, Moves

_REMOVALS = 0.62  # of the perturbations; the others force a circuit in
_UPHILL = 0.07  # of a typical circuit's cost: by how much an accepted plan may be worse, on average


class LocalSearch:
    def __init__(
        self,
        engine: Engine,
        problem: Problem,
        promise: Array,
        on_plan: Callable[[Evaluation], None],
    ) -> None:
        self.candidates = problem.candidates
        self.moves = Moves(problem, engine, promise)
        self.rng = np.random.default_rng(problem.options.seed)
        self.incumbent: Evaluation | None = None  # by the engine in use, which may be an estimate
        self._on_plan = on_plan
        grid = problem.grid
        self._graph = sparse.csr_matrix(
            (np.abs(grid.reactance) ** 0.5, (grid.bus0, grid.bus1)), (len(grid.buses),) * 2
        )

    @property
    def engine(self) -> Engine:
        return self.moves.engine

    def _note(self, plan: Evaluation) -> None:
        if plan.cost < (np.inf if self.incumbent is None else self.incumbent.cost):
            self.incumbent = plan
        self._on_plan(plan)

    def evaluate(self, built: Circuits, near: Evaluation | None) -> Evaluation:
        plan = self.engine.evaluate(built, near)
        self._note(plan)
        return plan

    def _try(self, plan: Evaluation, move: Move) -> Evaluation:
        trial = self.engine.challenge(changed(plan.built, move.change), plan)
        self._note(trial)
        self.moves.learn(
            move, plan.cost - trial.cost + move.cost if np.isfinite(trial.cost) else min(move.cost, 0)
        )
        return trial

    def descend(
        self, plan: Evaluation, patience: int, barred: Circuits | None = None, most_work: float = np.inf
    ) -> Evaluation:
        """Take improving moves until `patience` in a row fail. None goes in a `barred` direction."""
        barred, work_limit = barred or {}, self.engine.work + most_work
        while True:
            failed: list[Move] = []
            moves = [
                m
                for m in self.moves.propose(plan)
                if all(barred.get(o, 0) * c <= 0 for o, c in m.change.items())
            ]
            while moves and len(failed) < patience and self.engine.work < work_limit:
                move = moves.pop(0)
                trial = self._try(plan, move)
                if trial.cost < plan.cost - 1e-9 * abs(plan.cost):
                    break
                failed.append(move)
                moves = self.moves.reranked(moves)
            else:
                return plan
            plan = trial

    def _region(self, built: Circuits, size: int) -> list[int]:
        """Built candidates near a random one."""
        candidates, chosen = self.candidates, np.array(sorted(built))
        ends = np.array([candidates.node0[chosen], candidates.node1[chosen]]) % candidates.buses
        centre = ends[self.rng.integers(2), self.rng.integers(len(chosen))]
        distance = csgraph.dijkstra(self._graph, directed=False, indices=centre)[ends].min(axis=0)
        return chosen[
            np.argsort(distance * self.rng.uniform(1, 2, len(chosen)), kind="stable")[:size]
        ].tolist()

    def _remove(self, plan: Evaluation) -> Circuits:
        removed = dict.fromkeys(self._region(plan.built, int(self.rng.choice([1, 1, 2, 3]))), -1)
        return self.moves.tidied(plan.built, removed)

    def _force(self, plan: Evaluation) -> Circuits:
        moves = [move for move in self.moves.propose(plan) if max(move.change.values()) > 0]
        return moves[min(int(self.rng.exponential(15)), len(moves) - 1)].change if moves else {}

    def perturb(self, plan: Evaluation) -> Evaluation:
        """One round. It may accept a slightly worse plan, to get out of a local optimum."""
        change = self._remove(plan) if plan.built and self.rng.random() < _REMOVALS else self._force(plan)
        trial = self.evaluate(changed(plan.built, change), plan)
        if not np.isfinite(trial.cost):
            return plan
        typical = float(np.median(self.candidates.cost[list(plan.built or change or [0])]))
        trial = self.descend(trial, 3, {candidate: -count for candidate, count in change.items()})
        if trial.cost < plan.cost + typical and trial.built != plan.built:
            trial = self.descend(trial, 3)
        return trial if trial.cost < plan.cost + _UPHILL * typical * self.rng.exponential() else plan
