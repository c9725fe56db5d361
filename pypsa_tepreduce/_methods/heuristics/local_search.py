"""Improves a plan by local search: descend by moves that pay, perturb a part of it, and descend again."""

from __future__ import annotations

from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..._grid.candidates import Circuits, changed
from ..._grid.projects import tidied
from ..._network.problem import Problem
from ..._operation.engine import Engine, Evaluation
from .experience import Move
from .moves import Moves

_FAILURES = 25  # in a row, which end a descent unless further moves are expected to pay
_MOST_FAILURES = 100
_FAILURES_AFTER_PERTURBATION = 3
_LARGEST_BUNDLE = 16
_REMOVALS = 0.62  # of the perturbations; the others force a circuit in


def is_cheaper(plan: Evaluation, other: Evaluation) -> bool:
    """Whether a plan is cheaper by more than rounding."""
    return plan.cost < other.cost - (1e-9 * abs(other.cost) if np.isfinite(other.cost) else 0.0)


def trial_of(engine: Engine, plan: Evaluation, change: Circuits) -> Evaluation:
    """Cost a changed plan, but only roughly if it is dearer. It costs infinity if it breaks a rule."""
    built = changed(plan.built, change)
    return engine.cost(built, plan, plan.cost) if engine.candidates.fits(built) else Evaluation(built, np.inf)


class LocalSearch:
    """What it learns about its moves carries over from one engine to the next."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._candidates = problem.candidates
        self._moves = Moves(problem)
        self._rng = rng
        self._bundle_size = 4
        grid = problem.grid
        lengths = np.abs(grid.reactance) ** 0.5
        self._graph = sparse.csr_matrix((lengths, (grid.bus0, grid.bus1)), (len(grid.buses),) * 2)

    def _propose(self, engine: Engine, plan: Evaluation) -> list[Move]:
        flows = engine.flows(plan)
        engine.runner.work.add(self._moves.work(plan.built, flows))
        return self._moves.propose(plan.built, flows)

    def _try(self, engine: Engine, plan: Evaluation, moves: list[Move]) -> Evaluation:
        """Try these moves together. They share the saving in proportion to their estimates."""
        change = moves[0].change if len(moves) == 1 else reduce(changed, (move.change for move in moves))
        trial = trial_of(engine, plan, change)
        cost = sum(move.cost for move in moves)
        saving = plan.cost - trial.cost + cost if np.isfinite(trial.cost) else min(cost, 0)
        if len(moves) == 1:
            self._moves.experience.learn(moves[0], saving)
        return trial

    def _better_by_bundle(self, engine: Engine, plan: Evaluation, moves: list[Move]) -> Evaluation | None:
        bundle = self._moves.bundle(plan.built, moves, engine.flows(plan), self._bundle_size)
        if not bundle:
            return None
        trial = self._try(engine, plan, bundle)
        if is_cheaper(trial, plan):
            self._bundle_size = min(2 * self._bundle_size, _LARGEST_BUNDLE)
            return trial
        self._bundle_size = max(len(bundle) // 4, 1)
        return None

    def _better_by_one(
        self, engine: Engine, plan: Evaluation, moves: list[Move], failures: int, most_failures: int
    ) -> Evaluation | None:
        for failed in range(min(most_failures, len(moves))):
            if failed >= failures and moves[0].expected <= 0:
                break
            trial = self._try(engine, plan, moves[:1])
            if is_cheaper(trial, plan):
                return trial
            moves = self._moves.reranked(moves[1:])
        return None

    def improve(self, engine: Engine, plan: Evaluation) -> Evaluation | None:
        """Take one step of a descent. None says that the plan is a local optimum."""
        moves = self._propose(engine, plan)
        bundled = self._better_by_bundle(engine, plan, moves)
        return bundled or self._better_by_one(
            engine, plan, self._moves.reranked(moves), _FAILURES, _MOST_FAILURES
        )

    def descend_briefly(self, engine: Engine, plan: Evaluation, barred: Circuits) -> Evaluation:
        """No move goes in a `barred` direction."""
        while True:
            moves = [
                move
                for move in self._propose(engine, plan)
                if all(barred.get(candidate, 0) * count <= 0 for candidate, count in move.change.items())
            ]
            failures = _FAILURES_AFTER_PERTURBATION
            better = self._better_by_one(engine, plan, moves, failures, failures)
            if better is None:
                return plan
            plan = better

    def _region(self, built: Circuits, size: int) -> list[int]:
        """Built candidates near a random one."""
        candidates = self._candidates
        chosen = np.array(sorted(built))
        ends = np.array([candidates.node0[chosen], candidates.node1[chosen]]) % candidates.buses
        centre = ends[self._rng.integers(2), self._rng.integers(len(chosen))]
        distance = csgraph.dijkstra(self._graph, directed=False, indices=centre)[ends].min(axis=0)
        blurred = distance * self._rng.uniform(1, 2, len(chosen))
        return chosen[np.argsort(blurred, kind="stable")[:size]].tolist()

    def _perturbation(self, engine: Engine, plan: Evaluation) -> Circuits:
        if plan.built and self._rng.random() < _REMOVALS:
            region = self._region(plan.built, int(self._rng.choice([1, 1, 2, 3])))
            return tidied(self._candidates, plan.built, dict.fromkeys(region, -1))
        moves = [move for move in self._propose(engine, plan) if max(move.change.values()) > 0]
        return moves[min(int(self._rng.exponential(15)), len(moves) - 1)].change if moves else {}

    def perturb(self, engine: Engine, plan: Evaluation) -> Evaluation:
        """Remove a few circuits or force one in, and mend the plan. Returns the better of the two."""
        change = self._perturbation(engine, plan)
        built = changed(plan.built, change)
        if not change or not self._candidates.fits(built):
            return plan
        trial = engine.cost(built, plan)
        if np.isinf(trial.cost):
            return plan
        undoing = {candidate: -count for candidate, count in change.items()}
        trial = self.descend_briefly(engine, trial, undoing)
        typical_cost = float(np.median(self._candidates.cost[list(plan.built or change)]))
        if trial.cost < plan.cost + typical_cost and trial.built != plan.built:
            trial = self.descend_briefly(engine, trial, {})
        return trial if trial.cost <= plan.cost else plan
