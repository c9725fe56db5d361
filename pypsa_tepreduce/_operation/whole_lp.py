"""The best sizes and schedule for given circuits, from one LP of the whole horizon."""

from __future__ import annotations

import time
from typing import NamedTuple

from .._arrays import Array, take
from .._grid.offers import Circuits
from .._network.lp_shape import band_seconds
from .._network.problem import Problem
from .._solvers.runner import Runner
from .._solvers.task import Solution, Task
from .sizer import Setting

_ROUGH_GAP, _CLOSE_GAP = 2e-4, 5e-7
_ALONE = 1.6  # times the share of the time that the bound's LPs get, of which there can be several
_USEFUL_SHARE = 0.5  # of an LP's time; its sizes are then about as good as those of the steps
_SPENT_SHARE = 0.96  # of the time left; the rest is for costing the sizes


class Optimum(NamedTuple):
    setting: Setting
    bound: float  # on the operating cost


def setting_of(problem: Problem, solution: Solution) -> Setting:
    """Of a program that extends the problem's system."""
    system, hours = problem.system, problem.hours
    assert hours is not None and system.groups is not None
    values, duals, groups = solution.values, solution.duals, problem.asset_groups
    prices: list[Array] = [take(duals, system.balance[:, group.bus]) for group in groups if group.outputs]
    return Setting(
        sizes=take(values, system.unit_sizes[hours.sized]),
        values=[values[columns] for columns in system.groups.columns],
        prices=prices,
        cap_prices=-take(duals, system.groups.cap_rows),
    )


class WholeLp:
    def __init__(self, problem: Problem, runner: Runner) -> None:
        self._problem, self._runner = problem, runner
        self.seconds = 0.0  # that the latest one took

    @property
    def expected_seconds(self) -> float:
        return self.seconds or band_seconds(self._problem.network)

    @property
    def is_affordable(self) -> bool:
        """Once one has been solved, so is any that is asked for without a time limit: costs must compare."""
        problem, left = self._problem, self._runner.clock.seconds_left
        if not problem.is_banded or problem.options.with_outages:
            return False
        return (
            _USEFUL_SHARE * self.seconds < left if self.seconds else problem.affords_whole_lp(_ALONE * left)
        )

    def solve(self, built: Circuits) -> Optimum | None:
        """None where the method fails, as it does if the grid cannot run. It may be cut short."""
        began, formulation = time.monotonic(), self._problem.formulation()
        formulation.add_built(built)
        gap = _CLOSE_GAP if self._problem.affords_close_band else _ROUGH_GAP
        program, seconds = formulation.builder.build(), _SPENT_SHARE * self._runner.clock.seconds_left
        task = Task(
            program, seconds=seconds, stages=self._problem.system.balance, gap=gap, keep_unfinished=True
        )
        solution = self._runner.solve(task)
        self.seconds = time.monotonic() - began
        return Optimum(setting_of(self._problem, solution), solution.bound) if solution.found else None
