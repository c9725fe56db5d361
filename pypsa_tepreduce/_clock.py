"""The time that a call has taken, and has left."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator


class OutOfTime(Exception):
    """The call's own time limit has passed."""


class Clock:
    def __init__(self, limit: float | None = None) -> None:
        self.began = time.monotonic()
        self.deadline = math.inf if limit is None else self.began + limit

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    def check(self) -> None:
        if not self.seconds_left:
            raise OutOfTime

    @contextlib.contextmanager
    def ignoring_deadline(self) -> Iterator[None]:
        deadline, self.deadline = self.deadline, math.inf
        try:
            yield
        finally:
            self.deadline = deadline
