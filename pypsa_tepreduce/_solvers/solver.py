"""Chooses the solver for a task, and keeps Ctrl-C working while it runs."""

from __future__ import annotations

import os
import threading
from collections.abc import Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import linopy

from .._common.messages import InputError
from .blocks.lp import BlockLp
from .highs import new_highs, solve_with_highs
from .in_stages import solve_in_blocks, solve_in_stages
from .others import duals_prove_optimum, note_unusable_duals, solve_with_linopy
from .task import Solution, Task

_QUICK_ROWS = 5000


@cache
def _quick_thread(process: int) -> Executor:
    return ThreadPoolExecutor(thread_name_prefix="tep-solver")


@dataclass(frozen=True)
class Solver:
    name: str = "highs"
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.name != "highs" and self.name not in linopy.available_solvers:
            raise InputError(
                f"Solver {self.name!r} is not installed. Install it, or use solver_name='highs'."
            )
        if self.name == "highs":
            new_highs(self.options)

    def __call__(self, task: Task, stop: threading.Event | None = None) -> Solution:
        if task.staged:
            is_ours = self.name == "highs" and not self.options
            solve = solve_in_blocks if isinstance(task.program, BlockLp) else solve_in_stages
            return solve(task, lambda general: self(general, stop), is_ours, stop)
        solution = self._solve(task, stop)
        if solution.condition != "infeasible_or_unbounded":
            return solution
        without_costs = replace(task, program=replace(task.program, cost=0 * task.program.cost), basis=None)
        feasibility = self._solve(without_costs, stop)
        if feasibility.found:
            return Solution("unbounded")
        return Solution("infeasible" if "infeasible" in feasibility.condition else feasibility.condition)

    def _solve(self, task: Task, stop: threading.Event | None) -> Solution:
        if self.name != "highs":
            solution = solve_with_linopy(task, self.name, self.options)
            if task.integer or not solution.found or duals_prove_optimum(task.program, solution):
                return solution
            note_unusable_duals(self.name)
            return Solver()(task, stop)
        return solve_with_highs(task, self.options, stop)

    def interruptibly(self, task: Task) -> Solution:
        """Solve in a thread, since Python sees Ctrl-C only while it is not inside the solver."""
        if not task.integer and not task.staged and len(task.program.row_lower) < _QUICK_ROWS:
            # HiGHS fixes a thread's workers at its first solve, and the caller's thread is the caller's.
            return _quick_thread(os.getpid()).submit(self, task).result()
        stop = threading.Event()
        done = threading.Event()
        outcome: list[Solution | BaseException] = []

        def work() -> None:
            try:
                outcome.append(self(task, stop))
            except BaseException as error:
                outcome.append(error)
            finally:
                done.set()

        threading.Thread(target=work, daemon=True).start()
        try:
            while not done.wait(0.2):
                pass
        except KeyboardInterrupt:
            stop.set()
            done.wait(10)
            raise
        if isinstance(outcome[0], BaseException):
            raise outcome[0]
        return outcome[0]
