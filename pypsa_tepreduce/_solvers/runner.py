"""Runs solves within a call's time limit, on its cores or its executor."""

from __future__ import annotations

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache

from .._clock import Clock, OutOfTime
from .._options import Options
from .solver import Solver
from .task import Solution, Task


def cores() -> int:
    """What a scheduler or OMP_NUM_THREADS grants. Building the tasks limits the gain beyond 8."""
    granted = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(granted, int(wanted) if wanted.isdigit() else granted, 8), 1)


@cache
def _pool_of(process: int, threads: int) -> Executor:
    return ThreadPoolExecutor(threads, thread_name_prefix="tep")


def local_pool() -> Executor:
    """The solvers release the interpreter lock, so threads use the cores without copying any data."""
    return _pool_of(os.getpid(), cores())  # threads do not survive a fork


@dataclass
class Runner:
    solver: Solver
    clock: Clock
    executor: Executor | None = None

    @classmethod
    def of(cls, options: Options) -> Runner:
        """The clock starts now."""
        solver = Solver(options.solver_name, dict(options.solver_options or {}))
        return cls(solver, Clock(options.time_limit), options.executor)

    def _timed(self, task: Task) -> Task:
        self.clock.check()
        return replace(task, seconds=min(task.seconds, self.clock.seconds_left))

    def _in_time(self, solution: Solution, task: Task) -> Solution:
        if solution.condition == "time_limit" and self.clock.seconds_left < 1 and not task.keep_unfinished:
            raise OutOfTime
        return solution

    def solve(self, task: Task) -> Solution:
        return self._in_time(self.solver.interruptibly(self._timed(task)), task)

    def solve_all(self, tasks: Iterator[Task], count: int) -> list[Solution]:
        """Solve independent tasks side by side, each as soon as it is made."""
        if self.executor is None and (count == 1 or self.solver.name != "highs"):
            return [self.solve(task) for task in tasks]
        futures = []
        try:
            for task in tasks:
                futures.append(((self.executor or local_pool()).submit(self.solver, self._timed(task)), task))
            return [self._in_time(future.result(), task) for future, task in futures]
        finally:
            for future, _ in futures:
                future.cancel()
