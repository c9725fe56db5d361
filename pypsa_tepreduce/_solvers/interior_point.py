"""The driver of Mehrotra's predictor-corrector method, for LPs in stages and for LPs in blocks.

Among thousands of stages, some column always blocks a step. So a step is as long as most stages allow, and
the columns that it would push past a limit are held back. Later iterations remove the residual of that.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Array
from .._machine.budget import OutOfTime
from .staged.blas import single_threaded

TROUBLE = "numerical trouble"
HELD_STAGES = 0.25  # the share of the stages in which columns may be held back
TO_BOUNDARY = 0.9  # the fraction of the longest step that is taken
_LONG_STEP = 0.5  # from which no column is held back
_MOST_CENTRING = 0.25
_MOST_LAG = 0.7


class Method(Protocol):
    """The iterates and the Newton system of one kind of LP."""

    iterations: int

    def start(self, may_hold: bool) -> None: ...

    def condition(self) -> str | None:
        """Why to stop at the present iterate, or None to go on."""

    def step(self) -> None: ...


Own = TypeVar("Own", bound=Method)


def _iterate(method: Method, most_iterations: int, check: Callable[[], None]) -> str:
    for _ in range(most_iterations):
        if (condition := method.condition()) is not None:
            return condition
        check()
        method.step()
        method.iterations += 1
    return method.condition() or TROUBLE


def drive(
    new_method: Callable[[Executor], Own], threads: int, most_iterations: int, check: Callable[[], None]
) -> tuple[Own, str]:
    """Run a method until it has a condition to stop with. `check` ends it by raising `OutOfTime`."""
    with single_threaded(), ThreadPoolExecutor(threads, "tep-newton") as pool, np.errstate(all="ignore"):
        method = new_method(pool)
        try:
            for may_hold in (True, False):  # the textbook's steps are slower, but surer
                method.start(may_hold)
                if (condition := _iterate(method, most_iterations, check)) != TROUBLE:
                    break
        except OutOfTime:
            condition = "time_limit"
    return method, condition


def centring_parameter(predicted: float, least: float, lag: float) -> float:
    """Mehrotra's share of the complementarity gap to aim for, from the share that the predictor would leave.

    It is at least `lag`, so that the gap does not fall far below what the residuals are worth.
    """
    return float(max(np.clip(predicted**3, least, _MOST_CENTRING), min(lag, _MOST_LAG)))


def step_lengths(usual: ArrayLike, unhindered: ArrayLike, may_hold: bool) -> tuple[Array, Array]:
    """The primal and the dual step, and whether each holds columns back.

    Most stages allow the `usual` steps, and all allow the `unhindered` ones.
    """
    is_held = (np.asarray(unhindered) < _LONG_STEP) & may_hold
    return (TO_BOUNDARY * np.where(is_held, usual, unhindered)).clip(max=1), is_held
