"""Runs the interior point method on a staged LP, and keeps only what is proven.

An answer is a feasible point with a Lagrangian bound, so it does not rest on how the iterates got there.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from ..._common.arrays import Array
from ..._common.messages import log
from ..interior_point import TROUBLE, drive
from ..task import Task
from .barrier import Point
from .check import worst_violation
from .form import Form
from .iteration import FEASIBLE, Iteration, Measures
from .lp import Staged, StagedLp
from .newton import Newton

_MOST_ITERATIONS = 200
_STALLED_ITERATIONS = 25
_ESTIMATED = 1.5e-2  # the relative error at which the prices are of use; it takes a third of the iterations
_OUTLIER = 1000  # times the median
_SAMPLED_STAGES = 64
_DIVERGED = 100  # times as far off as at the start
_STALLED_GAP, _LAST_ITERATIONS = 1e-5, 4  # an answer so close stands once rounding stops it; it has its bound


@dataclass
class Result:
    """The cheapest feasible point, and the duals of the best bound."""

    condition: str = TROUBLE
    objective: float = np.inf
    bound: float = -np.inf
    values: Staged | None = None
    duals: Staged | None = None
    iterations: int = 0
    error: float = 0.0  # of an estimate, whose point is not quite feasible


def _typical(magnitudes: Array) -> float | None:
    """The mean of those that are not far above the lower median, so that no outlier moves it."""
    magnitudes = magnitudes[np.isfinite(magnitudes) & (magnitudes > 0)]
    if not len(magnitudes):
        return None
    median = np.quantile(magnitudes, 0.5, method="lower")
    return float(magnitudes[magnitudes <= _OUTLIER * median].mean())


def _typical_power(lp: StagedLp) -> float:
    """The scale of the primal values. It comes from the demands, as a limit may be any large number."""
    stages = np.linspace(0, lp.stages - 1, min(lp.stages, _SAMPLED_STAGES)).astype(int)
    lower = lp.row_lower.part(stages).dense()
    upper = lp.row_upper.part(stages).dense()
    # A store's initial level is in one stage only, and so stays out of this quantile.
    demands = np.quantile(np.where(lower == upper, np.abs(lower), 0), 0.75, axis=0, method="lower")
    return _typical(demands) or _typical(lp.columns.upper.largest()) or 1.0


def _typical_price(lp: StagedLp) -> float:
    """The scale of the duals, weighted as in the objective."""
    costs = np.append(lp.columns.cost.largest(), np.abs(lp.border.cost) / lp.stages)
    return float(np.exp(np.log(costs[costs > 0]).mean())) if costs.any() else 1.0


class _Best:
    """The cheapest feasible iterate and the one with the highest bound, in the kernels' layout."""

    def __init__(self, lp: StagedLp, form: Form, power: float) -> None:
        self._lp = lp
        self._form = form
        self._power = power
        self.objective = np.inf
        self.bound = -np.inf
        self.feasible = FEASIBLE  # the residual up to which an iterate counts; a failed check lowers it
        self._columns: Array | None = None
        self._sizes = np.zeros(0)
        self._residual = 0.0
        self._unknowns: Array | None = None

    def consider(self, point: Point, now: Measures) -> None:
        if now.residual <= self.feasible and now.objective < self.objective:
            self.objective = float(now.objective)
            self._columns = _copied(point.x, self._columns)
            self._sizes = self._form.border_of(point.unknowns)[0]
            self._residual = now.residual
        if now.bound > self.bound:
            self.bound = float(now.bound)
            self._unknowns = _copied(point.unknowns, self._unknowns)
            self._unknowns *= now.share

    def values(self) -> Staged | None:
        if self._columns is None or np.isinf(self.objective):
            return None
        return self._form.values(self._columns, self._sizes)

    def duals(self) -> Staged | None:
        return None if self._unknowns is None else self._form.duals(self._unknowns)

    def passes_check(self) -> bool:
        """Drop the point if it breaks a row or costs less than the bound, and ask more of the next one."""
        values = self.values()
        if values is None:
            return False
        violation = worst_violation(self._lp, values, self._power)
        if violation <= 1 and self.bound <= self.objective:
            return True
        log.debug("The point fails its check, at %.3g times a row's tolerance.", violation)
        self.objective = np.inf
        self.feasible = self._residual / (2 * max(violation, 5))
        return False


def _copied(values: Array, memory: Array | None) -> Array:
    if memory is None:
        return values.copy()
    np.copyto(memory, values)
    return memory


class _Method:
    """The termination tests of the interior point method on a staged LP."""

    def __init__(self, lp: StagedLp, task: Task, pool: Executor, check: Callable[[], None]) -> None:
        self._task = task
        self._form = Form(lp)
        self._power = _typical_power(lp)
        self._price = _typical_price(lp)
        self._newton = Newton(self._form, pool, check)
        self.best = _Best(lp, self._form, self._power)
        self.estimate = Result()
        self.iterations = 0

    def start(self, may_hold: bool) -> None:
        self._iteration = Iteration(self._form, self._newton, self._power, self._price, may_hold)
        self._progress: list[float] = []
        self._gaps: list[float] = []

    def _is_optimal(self) -> bool:
        gaps = self._gaps
        gaps.append((self.best.objective - self.best.bound) / self._scale)
        is_stuck = gaps[-1] > min(gaps[:-_LAST_ITERATIONS], default=np.inf) / 2
        if not gaps[-1] <= (max(self._task.gap, _STALLED_GAP) if is_stuck else self._task.gap):
            return False
        gaps.clear()
        return self.best.passes_check()

    def _is_above_cutoff(self, now: Measures) -> bool:
        """Keep the iterate as an estimate, if that will do or may have to."""
        error = now.mean_product * now.pairs + now.unmet / 3
        is_above = error <= _ESTIMATED * self._scale and now.objective - error > self._task.cutoff
        if is_above or (
            self._task.may_stall and (self.estimate.values is None or error < self.estimate.error)
        ):
            point = self._iteration.point
            self.estimate = Result(
                # The optimum lies about midway between the objectives of the point and of its duals.
                objective=float(now.objective - now.mean_product * now.pairs / 2),
                values=self._form.values(point.x, self._iteration.sizes),
                duals=self._form.duals(point.unknowns),
                error=float(error),
            )
        return bool(is_above)

    def _failure(self, now: Measures) -> str | None:
        iteration = self._iteration
        progress = self._progress
        progress.append(now.mean_product * now.pairs + now.unmet)
        if (
            now.residual > self.best.feasible
            and progress[-1] > 10 * min(progress)
            and iteration.is_infeasible()
        ):
            return "infeasible"
        if iteration.may_hold and progress[-1] > _DIVERGED * progress[0]:
            return TROUBLE
        if min(progress[-_STALLED_ITERATIONS:]) > min(progress[:-_STALLED_ITERATIONS], default=np.inf) / 2:
            return "infeasible" if iteration.is_infeasible() else TROUBLE
        return None

    def condition(self) -> str | None:
        now = self._now = self._iteration.measure()
        figures = self.iterations, now.objective, now.bound, now.residual
        log.debug("Iteration %d: %.9g, bound %.9g, residual %.1e", *figures)
        if not np.isfinite(now.objective + now.residual + now.mean_product):
            return TROUBLE
        self.best.consider(self._iteration.point, now)
        self._scale = max(abs(now.objective), self._power * self._price)
        if self._is_optimal():
            return "optimal"
        return "estimate" if self._is_above_cutoff(now) else self._failure(now)

    def step(self) -> None:
        self._iteration.step(self._now, self._task.gap * self._scale, self.best.feasible)


def solve_staged(lp: StagedLp, task: Task, threads: int, check: Callable[[], None]) -> Result:
    """Solve to the task's relative gap, or only estimate the objective where the task allows that.

    `check` ends it by raising `OutOfTime`.
    """
    method, condition = drive(lambda pool: _Method(lp, task, pool, check), threads, _MOST_ITERATIONS, check)
    best = method.best
    result = replace(method.estimate, condition=condition, iterations=method.iterations)
    del method  # its memory goes before the result's comes
    if result.condition == TROUBLE and result.values is not None:
        return replace(result, condition="stalled")
    if result.condition != "estimate":
        result = Result(result.condition, iterations=result.iterations)
    if result.condition == "infeasible":
        return result
    result.bound = best.bound
    if result.condition == "optimal":
        result.duals = best.duals()
        result.objective = best.objective
        result.values = best.values()
    return result
