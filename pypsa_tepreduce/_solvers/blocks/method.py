"""The iterates of the interior point method on a block LP, started from a guess."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._common.messages import log
from ..._machine import needs
from ..interior_point import HELD_STAGES, TO_BOUNDARY, TROUBLE, centring_parameter, drive, step_lengths
from ..task import Solution
from . import columns
from .algebra import Algebra
from .columns import Iterate
from .lp import BlockLp

_MOST_ITERATIONS = 120
_FEASIBLE = 5e-5  # MW or MWh; the hourly engine takes twice that for balanced
_LEAST_WIDTH = 1e-9  # a fixed column gets this much room
_START = 1000.0  # MW or MWh: the farthest that a guess is moved away from a limit
_DAMPING = 1e-12
_KEPT = 0.4  # of the slack or the dual of a column that is held back
_LEAST_CENTRING = 0.1
_LAG = 0.3  # the gap falls no lower than this share of what the residuals are worth


class _Reach(NamedTuple):
    """The ratio test of a Newton direction. The steps are the primal and the dual one."""

    change: Array  # of the rows' duals
    usual_steps: Array  # the longest that most stages allow
    unhindered_steps: Array  # those that all allow


class _Iteration:
    """The primal-dual iterate, with all columns shifted to a lower limit of 0."""

    def __init__(self, lp: BlockLp, algebra: Algebra, wanted_gap: float) -> None:
        self._lp = lp
        self._algebra = algebra
        self._wanted_gap = wanted_gap
        self.iterations = 0
        self.operations = algebra.operations
        self._target = algebra.residual(lp.target, lp.lower)
        self._least_cost = float(lp.cost @ lp.lower)
        self._pairs = 2 * len(lp.cost)
        self._reduced, self._paid, self._softness = np.empty((3, len(lp.cost)))
        moves, *changes = np.zeros((3, len(lp.cost)))
        self._direction = Iterate(moves, moves, *changes)

    def start(self, may_hold: bool) -> None:
        self._may_hold = may_hold
        self.duals = self._lp.guessed_duals.copy()
        self._price()
        self.point = self._starting_point(self._lp.guessed_gap / self._pairs)
        self._measure()

    def _price(self) -> None:
        self._algebra.pay(self.duals, self._reduced)
        np.subtract(self._lp.cost, self._reduced, out=self._reduced)

    def _starting_point(self, product: float) -> Iterate:
        """The guess, moved off its limits until each slack times its reduced cost is about `product`."""
        lp = self._lp
        width = np.maximum(lp.upper - lp.lower, _LEAST_WIDTH)
        margin = np.minimum(np.minimum(width / 2, _START), product / np.abs(self._reduced))
        below = np.clip(lp.guess - lp.lower, margin, width - margin)
        above = np.maximum(width - below, margin)
        rising = self._reduced.clip(min=0)
        falling = rising - self._reduced
        return Iterate(below, above, rising + product / below, falling + product / above)

    def _measure(self) -> None:
        algebra = self._algebra
        sums = algebra.on_columns(
            columns.measure, self.point, self._lp.cost, self._reduced, _DAMPING, self._softness
        )
        objective, lagrangian, self.gap = sums.sum(axis=0)
        self.objective = float(self._least_cost + objective)
        self.bound = float(self._least_cost + lagrangian + self._target @ self.duals)
        self.residual = algebra.residual(self._target, self.point.below)
        self.unmet = np.abs(self.residual) @ np.abs(self.duals)  # what the residuals are worth

    def _find_direction(self, goal: float, curvature: float) -> _Reach:
        algebra = self._algebra
        direction = self._direction
        algebra.on_columns(
            columns.set_out, self.point, self._reduced, self._softness, goal, curvature, direction
        )
        change = algebra.solve(algebra.residual(self.residual, direction.below))
        algebra.pay(change, self._paid)
        speeds = np.empty((self._lp.stages, 2))
        starts = self._lp.matrix.column_start
        algebra.on_stages(columns.follow, starts, self.point, self._paid, self._softness, direction, speeds)
        speeds = speeds.clip(min=1e-9)
        has_block = np.diff(self._lp.matrix.row_start) > 0
        usual = np.quantile(speeds[has_block], 1 - HELD_STAGES, axis=0, method="higher")
        return _Reach(change, 1 / usual, 1 / speeds.max(axis=0))

    def step(self) -> None:
        algebra = self._algebra
        algebra.factor(self._softness)
        predicted = self._find_direction(0.0, 0.0).usual_steps.clip(max=1)
        left = algebra.on_columns(columns.products_after, self.point, self._direction, *predicted).sum()
        centring = centring_parameter(left / self.gap, _LEAST_CENTRING, _LAG * self.unmet / self.gap)
        reach = self._find_direction(centring * self.gap / self._pairs, min(4 * predicted.min(), 1.0))
        (primal, dual), is_held = step_lengths(reach.usual_steps, reach.unhindered_steps, self._may_hold)
        kept = _KEPT if is_held.any() else (1 - TO_BOUNDARY) / 2
        algebra.on_columns(columns.advance, self.point, self._direction, primal, dual, kept)
        self.duals += dual * reach.change
        self._price()
        self._measure()

    def condition(self) -> str | None:
        residual = np.abs(self.residual).max()
        figures = self.iterations, self.objective, self.bound, residual
        log.debug("Iteration %d: %.9g, bound %.9g, residual %.1e", *figures)
        if not np.isfinite(self.gap + self.unmet):
            return TROUBLE
        is_feasible = residual <= _FEASIBLE or not self._lp.must_hold
        return "optimal" if is_feasible and self.gap + self.unmet <= self._wanted_gap else None


def solve_blocks(lp: BlockLp, gap: float, threads: int, check: Callable[[], None]) -> Solution:
    """Solve to an absolute `gap`. `check` ends it by raising `OutOfTime`."""
    last, condition = drive(
        lambda pool: _Iteration(lp, Algebra(lp, pool), gap), threads, _MOST_ITERATIONS, check
    )
    work = last.iterations * needs.block_iteration_seconds(len(lp.cost), last.operations)
    if condition != "optimal":
        return Solution(condition, work=work)
    values = np.minimum(lp.lower + last.point.below, lp.upper)
    return Solution(
        "optimal", last.objective, last.bound, values, last.duals, work=work, iterations=last.iterations
    )
