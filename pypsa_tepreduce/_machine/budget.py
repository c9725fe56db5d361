"""The time that a call may take, and the work that it has done."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Iterator

from .compiled import compile_seconds


class OutOfTime(Exception):
    """The time limit has passed."""


def clock() -> float:
    """The seconds that count towards a time limit. It stands still while kernels compile."""
    return time.monotonic() - compile_seconds()


class Budget:
    """A time limit, which starts when it is made."""

    def __init__(self, seconds: float | None = None) -> None:
        self.total = math.inf if seconds is None else seconds
        self._began = clock()
        self._may_overrun = False

    @property
    def elapsed(self) -> float:
        return clock() - self._began

    @property
    def seconds_left(self) -> float:
        return math.inf if self._may_overrun else max(self.total - self.elapsed, 0.0)

    def check(self) -> None:
        if not self.seconds_left:
            raise OutOfTime

    @contextlib.contextmanager
    def reserving(self, share: float) -> Iterator[None]:
        """Hold back this share of the limit for later work."""
        total = self.total
        self.total *= 1 - share
        try:
            yield
        finally:
            self.total = total

    @contextlib.contextmanager
    def overrunning(self) -> Iterator[None]:
        """Ignore the limit, for work without which there would be no answer."""
        before = self._may_overrun
        self._may_overrun = True
        try:
            yield
        finally:
            self._may_overrun = before


class WorkMeter:
    """Counts work in the seconds that it would take on the benchmarks' machine.

    The count comes from pivots, iterations and array sizes, and never from a clock. So whatever is decided
    by it comes out the same on any machine, and under any time limit.
    """

    def __init__(self) -> None:
        self._microseconds = 0  # whole numbers add up to the same in any order
        self._lock = threading.Lock()

    @property
    def total(self) -> float:
        return self._microseconds / 1e6

    def add(self, work: float) -> None:
        with self._lock:
            self._microseconds += round(1e6 * work)
