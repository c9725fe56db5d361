"""Runs solves within a call's time limit, on its cores or its executor."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeVar

from .._common.options import Options
from .._machine.budget import Budget, OutOfTime
from .._machine.cores import cores
from .solver import Solver
from .task import Solution, Task

Result = TypeVar("Result")


@cache
def _pool_of(process: int, threads: int) -> Executor:
    return ThreadPoolExecutor(threads, thread_name_prefix="tep")


def local_pool() -> Executor:
    """The solvers release the interpreter lock, so threads use the cores without copying any data."""
    return _pool_of(os.getpid(), cores())  # threads do not survive a fork


@dataclass
class Runner:
    solver: Solver
    budget: Budget
    executor: Executor | None = None

    @classmethod
    def of(cls, options: Options) -> Runner:
        """Its budget starts now."""
        solver = Solver(options.solver_name, dict(options.solver_options or {}))
        return cls(solver, Budget(options.time_limit), options.executor)

    def with_budget(self, seconds: float | None) -> Runner:
        return replace(self, budget=Budget(seconds))

    def _timed(self, task: Task) -> Task:
        self.budget.check()
        return replace(
            task, seconds=min(task.seconds, self.budget.seconds_left), patience=self.budget.patience
        )

    def _in_time(self, solution: Solution, task: Task) -> Solution:
        is_of_use = task.keep_unfinished or (task.staged and solution.found)
        if solution.condition == "time_limit" and self.budget.seconds_left < 1 and not is_of_use:
            raise OutOfTime
        return solution

    def solve(self, task: Task) -> Solution:
        return self._in_time(self.solver.interruptibly(self._timed(task)), task)

    @property
    def workers(self) -> int:
        if self.executor is None:
            return 1
        client = getattr(self.executor, "_client", None)  # Dask's
        return sum(client.nthreads().values()) if client else getattr(self.executor, "_max_workers", cores())

    def side_by_side(self, job: Callable[..., Result], arguments: Iterable[tuple], most: int) -> list[Result]:
        """Jobs that each give the executor one solve after another. A thread waits for each, up to `most`."""
        if self.executor is None or most == 1:
            return [job(*own) for own in arguments]
        # One more than the workers, so that a task is ready when one of them is.
        threads = ThreadPoolExecutor(min(self.workers + 1, most), thread_name_prefix="tep-jobs")
        try:
            return list(threads.map(lambda own: job(*own), arguments))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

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
