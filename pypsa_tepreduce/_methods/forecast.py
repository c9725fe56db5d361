"""Says beforehand if the one costing that cannot be skipped will outlast the time limit."""

from __future__ import annotations

import contextlib
import time
from dataclasses import replace

import numpy as np

from .. import _sizes
from .._clock import Clock
from .._messages import InputError, SolveError, log
from .._network.problem import Problem
from .._operation.choice import engine_for
from .._solvers.runner import Runner

_SHARES = (64, 16)  # the horizon's parts that are timed


def _seconds(problem: Problem, runner: Runner, snapshots: int) -> float:
    part = problem.on_first(snapshots)
    engine, began = engine_for(part, replace(runner, clock=Clock(), executor=None)), time.monotonic()
    engine.evaluate({})
    return time.monotonic() - began


def note_slow_costing(problem: Problem, runner: Runner) -> None:
    """Times two short parts of the horizon. One LP grows faster than its snapshots; single hours do not."""
    count, limit = len(problem.network.snapshots), problem.options.time_limit
    least = _sizes.FORECAST_VARIABLES if problem.hours is None else _sizes.FORECAST_HOURLY_VARIABLES
    if limit is None or count < 2 * _SHARES[0] or problem.variables < least:
        return
    if problem.hours is None:
        problem.require_room()
    with contextlib.suppress(InputError, SolveError):  # a part need not make sense by itself
        short, longer = (_seconds(problem, runner, count // share) for share in _SHARES)
        growth = np.clip(np.log(longer / short) / np.log(_SHARES[0] / _SHARES[1]), 1, 2)
        expected = longer * _SHARES[1] ** (growth if problem.hours is None else 1)
        if expected > runner.clock.seconds_left + max(0.1 * limit, 10):
            log.warning(
                "Costing today's grid on all %d snapshots cannot be skipped, and is expected to take about "
                "%.0f s, beyond time_limit=%g. Raise that, or pass fewer snapshots=.",
                *(count, expected, limit),
            )
