"""An interior point method for LPs in which capacities and storage tie many wide snapshots together.

It is Mehrotra's predictor and corrector, with Gondzio's corrections for centrality.
"""

from __future__ import annotations

import threading
import time
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import Array
from .._clock import OutOfTime
from .band_form import BandForm
from .band_system import BandSystem
from .task import Solution, Task

_MOST_ITERATIONS = 200
_FEASIBLE = 1e-7  # the largest residual, in the units of `_Search`
_DIVERGED = 1e14
_REGULARISATION = 1e-10
_CORRECTIONS = 3
_TO_BOUNDARY = 0.95
_START = 10.0


class _Point(NamedTuple):
    """Or a direction."""

    x: Array
    slack: Array
    y: Array  # duals of the equations
    z: Array  # duals of the limits

    def moved(self, direction: _Point, primal: float, dual: float) -> _Point:
        lengths = primal, primal, dual, dual
        return _Point(*(a + length * b for a, b, length in zip(self, direction, lengths, strict=True)))

    def reach(self, direction: _Point, share: float = 1.0) -> tuple[float, float]:
        """The primal and dual steps, of at most 1, that go this share of the way to the boundary."""
        primal, dual = (direction.slack / self.slack).min(), (direction.z / self.z).min()
        return share / max(-primal, share), share / max(-dual, share)

    def products_after(self, direction: _Point, primal: float, dual: float) -> Array:
        return (self.slack + primal * direction.slack) * (self.z + dual * direction.z)


def _typical(values: Array) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.quantile(sizes, 0.75)) if len(sizes) else 1.0


class _Search:
    """Works in units of a typical load, and of what a typical capacity costs per snapshot."""

    def __init__(self, form: BandForm, system: BandSystem, stages: int) -> None:
        self.power = _typical(form.target)
        self.price = max(_typical(form.cost[form.local :]) / stages, _typical(form.cost[: form.local]) / 1e4)
        self._cost, self._constant = form.cost / self.price, form.constant
        self._target, self._least = form.target / self.power, form.least / self.power
        self._system, self._equations, self._limits = system, form.equations, form.limits
        self._is_free = np.bincount(form.limits.indices, minlength=len(form.cost)) == 0
        # A capacity earns its cost over all snapshots, so its error is a sum of as many terms.
        self._terms = np.where(np.arange(len(form.cost)) < form.local, 1, stages)
        slack = np.maximum(-self._least, _START)
        is_bound = np.diff(form.limits.indptr) == 1
        z = (form.limits @ self._cost).clip(min=0) * is_bound + _START**2 / slack
        self._arrive(_Point(np.zeros(len(form.cost)), slack, np.zeros(len(form.target)), z))

    def _arrive(self, point: _Point) -> None:
        self.point, unit = point, self.power * self.price
        self._unmet = self._target - self._equations @ point.x
        self._overrun = self._least + point.slack - self._limits @ point.x
        self._unpriced = self._cost - self._equations.T @ point.y - self._limits.T @ point.z
        self.objective = float(self._cost @ point.x) * unit + self._constant
        doubt = 2 * np.abs(self._unpriced) @ np.abs(point.x)  # what the tolerance could hide
        self.bound = float(self._target @ point.y + self._least @ point.z - doubt) * unit + self._constant
        residuals = self._unmet, self._overrun, self._unpriced / self._terms
        self.residual = max(np.abs(r).max(initial=0) for r in residuals)

    def _direction(self, products: Array, unmet: Array, overrun: Array, unpriced: Array) -> _Point:
        """The Newton step that changes slack × z by `products` and removes these residuals."""
        _, slack, _, z = self.point
        dx, dy = self._system.solve(self._limits.T @ ((products + z * overrun) / slack) - unpriced, unmet)
        change = self._limits @ dx - overrun
        return _Point(dx, change, dy, (products - z * change) / slack)

    def _centred(self, direction: _Point, goal: float) -> _Point:
        point = self.point
        nothing = 0 * self._unmet, 0 * self._overrun, 0 * self._unpriced
        for _ in range(_CORRECTIONS):
            if min(reach := point.reach(direction)) > 0.9:
                break
            products = point.products_after(direction, *(min(1.3 * step + 0.2, 1) for step in reach))
            outliers = np.maximum(products.clip(0.1 * goal, 10 * goal) - products, -10 * goal)
            correction = self._direction(outliers, *nothing)
            trials = (direction.moved(correction, weight, weight) for weight in (1.0, 0.5))
            best = max(trials, key=lambda trial: sum(point.reach(trial)))
            if sum(point.reach(best)) < 1.01 * sum(reach):
                break
            direction = best
        return direction

    def step(self) -> None:
        point, residuals = self.point, (self._unmet, self._overrun, self._unpriced)
        products = point.slack * point.z
        mean = products.mean()
        # A free column is as soft as one that is far from its bounds.
        rho = np.where(self._is_free, 0.1 * mean / (1 + point.x**2), 0) + _REGULARISATION
        self._system.factor(point.z / point.slack, rho, _REGULARISATION)
        guess = self._direction(-products, *residuals)
        reach = point.reach(guess)
        goal = mean * np.clip((point.products_after(guess, *reach).mean() / mean) ** 3, 0.02, 0.5)
        curvature = guess.slack * guess.z * min(4 * min(reach), 1)
        direction = self._centred(self._direction(goal - products - curvature, *residuals), goal)
        unpriced = self._unpriced - self._equations.T @ direction.y - self._limits.T @ direction.z
        unmet = self._unmet - self._equations @ direction.x
        error = self._direction(0 * products, unmet, 0 * self._overrun, unpriced + rho * direction.x)
        direction = direction.moved(error, 1, 1)
        self._arrive(point.moved(direction, *point.reach(direction, _TO_BOUNDARY)))


def solve_as_band(task: Task, stop: threading.Event | None) -> Solution:
    """If it ends early, its last feasible point still gives a solution and a bound.

    It cannot tell an infeasible or unbounded LP from one that it fails on.
    """
    assert task.stages is not None
    deadline = time.monotonic() + task.seconds

    def check() -> None:
        if time.monotonic() > deadline or (stop is not None and stop.is_set()):
            raise OutOfTime

    form = BandForm(task.program, task.stages)
    search = _Search(form, BandSystem(form, check), len(task.stages))
    condition, latest = "numerical trouble", None
    try:
        for _ in range(_MOST_ITERATIONS):
            check()
            search.step()
            if search.residual <= _FEASIBLE:
                latest = search.point, search.objective, search.bound
                if search.objective - search.bound <= task.gap * abs(search.objective):
                    condition = "optimal"
                    break
            elif not search.residual < _DIVERGED:
                break
    except OutOfTime:
        condition = "time_limit"
    except linalg.LinAlgError:
        pass
    if latest is None:
        return Solution(condition)
    (x, _, y, z), objective, bound = latest
    values, duals = form.restore(x * search.power, y * search.price, z * search.price)
    return Solution(condition, objective, bound, values, duals)
