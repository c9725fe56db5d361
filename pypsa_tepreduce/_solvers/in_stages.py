"""Solves an LP that runs along time, by our own method or by another solver."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from dataclasses import replace

from .._common.messages import log
from .._machine import needs
from .._machine.budget import OutOfTime, clock
from .._machine.cores import cores
from .blocks.method import solve_blocks
from .program import Program
from .staged.lp import StagedLp
from .staged.method import solve_staged
from .staged.staging import Staging
from .task import Solution, Task

_LEAST_SECONDS = 5  # for the other solver, after ours has stalled
_MOST_BORDER_ROWS = 3000  # that reach beyond neighbouring snapshots; our method treats them as dense


def _time_check(task: Task, began: float, stop: threading.Event | None) -> Callable[[], None]:
    def check() -> None:
        if clock() > began + task.seconds or (stop is not None and stop.is_set()):
            raise OutOfTime

    return check


def _by_own_method(lp: StagedLp, task: Task, began: float, stop: threading.Event | None) -> Solution:
    found = solve_staged(lp, task, cores(), _time_check(task, began, stop))
    work = found.iterations * needs.iteration_seconds(lp.stages, *lp.widths)
    if found.values is None or found.duals is None:
        return Solution(found.condition, bound=found.bound, work=work)
    answer = found.objective, found.bound, found.values.flat, found.duals.flat
    return Solution(found.condition, *answer, work=work, error=found.error, iterations=found.iterations)


def solve_in_blocks(
    task: Task, other: Callable[[Task], Solution], is_ours: bool, stop: threading.Event | None
) -> Solution:
    """Solve a `BlockLp`. Its task's gap is absolute."""
    began = clock()
    if is_ours:
        solution = solve_blocks(task.program, task.gap, cores(), _time_check(task, began, stop))
        if solution.found or solution.condition == "time_limit":
            return solution
        log.info("The interior point method found no solution, so HiGHS solves this LP.")
    seconds = max(task.seconds - (clock() - began), 0.0)
    return other(Task(task.program.program(), interior=True, seconds=seconds))


def solve_in_stages(
    task: Task, other: Callable[[Task], Solution], is_ours: bool, stop: threading.Event | None
) -> Solution:
    """The `other` solver gets the LP unless it `is_ours`, and wherever our method fails."""
    began = clock()
    program = task.program

    def by_other(program: Program, most_seconds: float = math.inf) -> Solution:
        seconds = min(max(task.seconds - (clock() - began), 0.0), most_seconds)
        return other(replace(task, program=program, seconds=seconds, staged=False, interior=True, basis=None))

    staging = Staging(program) if isinstance(program, Program) else None
    lp = staging.lp if staging is not None else program
    assert isinstance(lp, StagedLp)
    solution = None
    if is_ours and lp.stages > 1 and lp.shape.border_row <= _MOST_BORDER_ROWS:
        solution = _by_own_method(lp, task, began, stop)
        if solution.condition == "stalled":
            log.info("The interior point method has stalled, so HiGHS tries this LP for as long again.")
            second = by_other(lp.program(), max(clock() - began, _LEAST_SECONDS))
            if second.condition == "time_limit":
                solution = replace(solution, condition="estimate", work=solution.work + second.work)
            else:
                solution = second
        if solution.condition == "numerical trouble":
            log.warning("The interior point method ran into numerical trouble, so HiGHS solves this LP.")
            solution = None
    if solution is None and isinstance(program, Program):
        return by_other(program)
    solution = solution or by_other(lp.program())
    if not solution.found:
        return solution
    values, duals = lp.split(solution.values, solution.duals)
    flat = staging.restored(values, duals) if staging is not None else (values.flat, duals.flat)
    return replace(solution, values=flat[0], duals=flat[1], basis=None)
