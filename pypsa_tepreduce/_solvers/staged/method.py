"""Runs the interior point method on a staged LP, and keeps only what is proven.

An answer is a feasible point with a Lagrangian bound, so it does not rest on how the iterates got there.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ..._common.arrays import Array
from ..._common.messages import log
from ..._machine.budget import OutOfTime
from ..task import Task
from .barrier import Point
from .blas import single_threaded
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

    condition: str = "numerical trouble"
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
    """It comes from the demands, since a limit may be any large number that stands for infinity."""
    stages = np.linspace(0, lp.stages - 1, min(lp.stages, _SAMPLED_STAGES)).astype(int)
    lower = lp.row_lower.part(stages).dense()
    upper = lp.row_upper.part(stages).dense()
    # A store's initial level is in one stage only, and so stays out of this quantile.
    demands = np.quantile(np.where(lower == upper, np.abs(lower), 0), 0.75, axis=0, method="lower")
    return _typical(demands) or _typical(lp.columns.upper.largest()) or 1.0


def _typical_price(lp: StagedLp) -> float:
    """It is weighted as in the objective."""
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


def _iterate(iteration: Iteration, best: _Best, result: Result, task: Task) -> str:
    """Return the condition at the end."""
    gap = task.gap
    progress: list[float] = []
    gaps: list[float] = []
    for _ in range(_MOST_ITERATIONS):
        now = iteration.measure()
        figures = result.iterations, now.objective, now.bound, now.residual
        log.debug("Iteration %d: %.9g, bound %.9g, residual %.1e", *figures)
        if not np.isfinite(now.objective + now.residual + now.mean_product):
            break
        best.consider(iteration.point, now)
        scale = max(abs(now.objective), iteration.power * iteration.price)
        gaps.append((best.objective - best.bound) / scale)
        is_stuck = gaps[-1] > min(gaps[:-_LAST_ITERATIONS], default=np.inf) / 2
        if gaps[-1] <= (max(gap, _STALLED_GAP) if is_stuck else gap):
            if best.passes_check():
                return "optimal"
            gaps.clear()
        error = now.mean_product * now.pairs + now.unmet / 3
        is_above_cutoff = error <= _ESTIMATED * scale and now.objective - error > task.cutoff
        if is_above_cutoff or (task.may_stall and (result.values is None or error < result.error)):
            # The optimum lies about midway between the objectives of the point and of its duals.
            result.objective = float(now.objective - now.mean_product * now.pairs / 2)
            result.error = float(error)
            result.values = iteration.form.values(iteration.point.x, iteration.sizes)
            result.duals = iteration.form.duals(iteration.point.unknowns)
            if is_above_cutoff:
                return "estimate"
        progress.append(now.mean_product * now.pairs + now.unmet)
        if now.residual > best.feasible and progress[-1] > 10 * min(progress) and iteration.is_infeasible():
            return "infeasible"
        if iteration.may_hold and progress[-1] > _DIVERGED * progress[0]:
            break
        if min(progress[-_STALLED_ITERATIONS:]) > min(progress[:-_STALLED_ITERATIONS], default=np.inf) / 2:
            return "infeasible" if iteration.is_infeasible() else "numerical trouble"
        iteration.step(now, gap * scale, best.feasible)
        result.iterations += 1
    return "numerical trouble"


def solve_staged(lp: StagedLp, task: Task, threads: int, check: Callable[[], None]) -> Result:
    """Solve to the task's relative gap, or only estimate the objective where the task allows that.

    `check` ends it by raising `OutOfTime`.
    """
    result = Result()
    form = Form(lp)
    power = _typical_power(lp)
    price = _typical_price(lp)
    best = _Best(lp, form, power)
    with single_threaded(), ThreadPoolExecutor(threads, "tep-stages") as pool, np.errstate(all="ignore"):
        newton = Newton(form, pool, check)
        try:
            for may_hold in (True, False):  # the textbook's steps are slower, but surer
                iteration = Iteration(form, newton, power, price, may_hold)
                result.condition = _iterate(iteration, best, result, task)
                if result.condition != "numerical trouble":
                    break
        except OutOfTime:
            result.condition = "time_limit"
        del newton  # its memory goes before the result's comes
    if result.condition == "numerical trouble" and result.values is not None:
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
