"""Mehrotra's interior point method on a block LP, started from a guess.

Among a million columns, some always block a long step. So a step is as long as most stages allow, and the
columns that it would take to a limit are held back. That leaves residuals, which later steps remove.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._common.messages import log
from ..._machine import needs
from ..staged.blas import single_threaded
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
_TO_BOUNDARY = 0.9
_HELD_STAGES = 0.25  # the share of the stages in which columns may be held back
_LONG_STEP = 0.5  # from which none is
_KEPT = 0.4  # of the slack or the dual of such a column
_CENTRING = 0.1, 0.25  # the least and the most of the gap that a step aims to leave
_LAG, _MOST_LAG = 0.3, 0.7  # it leaves more while the residuals are worth over this share of the gap


class _Reach(NamedTuple):
    """Of a direction. The steps are the primal and the dual one."""

    change: Array  # of the rows' duals
    usual_steps: Array  # the longest that most stages allow
    unhindered_steps: Array  # those that all allow


class _Iteration:
    """All columns are shifted to a lower limit of 0."""

    def __init__(self, lp: BlockLp, algebra: Algebra) -> None:
        self._lp = lp
        self._algebra = algebra
        self._target = algebra.residual(lp.target, lp.lower)
        self._least_cost = float(lp.cost @ lp.lower)
        self._pairs = 2 * len(lp.cost)
        self._reduced, self._paid, self._softness = np.empty((3, len(lp.cost)))
        moves, *changes = np.zeros((3, len(lp.cost)))
        self._direction = Iterate(moves, moves, *changes)
        self.duals = lp.guessed_duals.copy()
        self._price()
        self.point = self._start(lp.guessed_gap / self._pairs)
        self._measure()

    def _price(self) -> None:
        self._algebra.pay(self.duals, self._reduced)
        np.subtract(self._lp.cost, self._reduced, out=self._reduced)

    def _start(self, product: float) -> Iterate:
        """Each column is as far from its limits as a slack times its reduced cost of `product` allows."""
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
        usual = np.quantile(speeds[has_block], 1 - _HELD_STAGES, axis=0, method="higher")
        return _Reach(change, 1 / usual, 1 / speeds.max(axis=0))

    def step(self, may_hold: bool) -> None:
        algebra = self._algebra
        algebra.factor(self._softness)
        predicted = self._find_direction(0.0, 0.0).usual_steps.clip(max=1)
        left = algebra.on_columns(columns.products_after, self.point, self._direction, *predicted).sum()
        centring = max(
            np.clip((left / self.gap) ** 3, *_CENTRING), min(_LAG * self.unmet / self.gap, _MOST_LAG)
        )
        reach = self._find_direction(centring * self.gap / self._pairs, min(4 * predicted.min(), 1.0))
        is_held = (reach.unhindered_steps < _LONG_STEP) & may_hold
        primal, dual = (_TO_BOUNDARY * np.where(is_held, reach.usual_steps, reach.unhindered_steps)).clip(
            max=1
        )
        kept = _KEPT if is_held.any() else (1 - _TO_BOUNDARY) / 2
        algebra.on_columns(columns.advance, self.point, self._direction, primal, dual, kept)
        self.duals += dual * reach.change
        self._price()
        self._measure()

    def is_within(self, gap: float) -> bool:
        is_feasible = np.abs(self.residual).max() <= _FEASIBLE
        return self.gap + self.unmet <= gap and (is_feasible or not self._lp.must_hold)


def solve_blocks(lp: BlockLp, gap: float, threads: int, check: Callable[[], None]) -> Solution:
    """Solve to an absolute `gap`. `check` ends it by raising."""
    count = 0
    with single_threaded(), ThreadPoolExecutor(threads, "tep-blocks") as pool, np.errstate(all="ignore"):
        algebra = Algebra(lp, pool)
        for may_hold in (True, False):  # the textbook's steps are slower, but surer
            iteration = _Iteration(lp, algebra)
            for _ in range(_MOST_ITERATIONS):
                if iteration.is_within(gap) or not np.isfinite(iteration.gap + iteration.unmet):
                    break
                check()
                iteration.step(may_hold)
                count += 1
                figures = count, iteration.objective, iteration.bound, np.abs(iteration.residual).max()
                log.debug("Iteration %d: %.9g, bound %.9g, residual %.1e", *figures)
            if iteration.is_within(gap):
                break
    work = count * needs.block_iteration_seconds(len(lp.cost), algebra.operations)
    if not iteration.is_within(gap):
        return Solution("numerical trouble", work=work)
    values = np.minimum(lp.lower + iteration.point.below, lp.upper)
    return Solution(
        "optimal", iteration.objective, iteration.bound, values, iteration.duals, work=work, iterations=count
    )
