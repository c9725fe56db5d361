"""Runs solves within a call's time limit, on its cores or its executor."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import TypeVar

from .._common.options import Options
from .._machine import needs
from .._machine.budget import Budget, OutOfTime, WorkMeter
from .executors import if_open, result_of, submitted, worker_count
from .program import Program
from .solver import Solver
from .task import Solution, Task

Result = TypeVar("Result")


@dataclass
class Runner:
    solver: Solver
    budget: Budget
    executor: Executor | None = None
    work: WorkMeter = field(default_factory=WorkMeter)

    @classmethod
    def of(cls, options: Options) -> Runner:
        """Its budget starts now."""
        solver = Solver(options.solver_name, dict(options.solver_options or {}))
        return cls(solver, Budget(options.time_limit), if_open(options.executor))

    def with_budget(self, seconds: float | None) -> Runner:
        return replace(self, budget=Budget(seconds))

    def _timed(self, task: Task) -> Task:
        self.budget.check()
        return replace(task, seconds=min(task.seconds, self.budget.seconds_left))

    def _in_time(self, solution: Solution, task: Task) -> Solution:
        entries = task.program.matrix.nnz if isinstance(task.program, Program) else 0
        self.work.add(solution.work + needs.SECONDS_PER_SOLVE + needs.SECONDS_PER_ENTRY * entries)
        if solution.condition == "time_limit" and self.budget.seconds_left < 1 and not task.keep_unfinished:
            raise OutOfTime
        return solution

    def solve(self, task: Task) -> Solution:
        return self._in_time(self.solver.interruptibly(self._timed(task)), task)

    @property
    def workers(self) -> int:
        return worker_count(self.executor)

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
                timed = self._timed(task)
                futures.append((submitted(self.executor, self.solver, timed), timed))
            return [self._in_time(result_of(future, self.solver, task), task) for future, task in futures]
        finally:
            for future, _ in futures:
                future.cancel()
