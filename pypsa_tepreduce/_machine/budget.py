"""The time that a call may take, and the shares of it that its steps get."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator
from typing import NamedTuple


class OutOfTime(Exception):
    """The budget, or the share of it in use, is spent."""


class _Share(NamedTuple):
    end: float
    may_overrun: bool


class Budget:
    """Shares nest, and none ends later than the one that it is taken from."""

    def __init__(self, seconds: float | None = None) -> None:
        self.total, self._began = math.inf if seconds is None else seconds, time.monotonic()
        self._shares = [_Share(self._began + self.total, may_overrun=False)]

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._began

    @property
    def patience(self) -> float:
        """The seconds until the share ends, even while it may be overrun."""
        return max(self._shares[-1].end - time.monotonic(), 0.0)

    @property
    def seconds_left(self) -> float:
        return math.inf if self._shares[-1].may_overrun else self.patience

    def check(self) -> None:
        if not self.seconds_left:
            raise OutOfTime

    @contextlib.contextmanager
    def _within(self, share: _Share) -> Iterator[None]:
        self._shares.append(share)
        try:
            yield
        finally:
            self._shares.pop()

    @contextlib.contextmanager
    def share(self, seconds: float) -> Iterator[None]:
        """End the block after this time, and go on behind it."""
        end = time.monotonic() + min(seconds, self.seconds_left)
        with self._within(_Share(end, may_overrun=False)), contextlib.suppress(OutOfTime):
            yield

    def reserving(self, seconds: float) -> contextlib.AbstractContextManager[None]:
        """End the block early enough to leave this much time."""
        return self.share(self.seconds_left - seconds)

    def overrunning(self) -> contextlib.AbstractContextManager[None]:
        """For work without which there would be no answer."""
        return self._within(self._shares[-1]._replace(may_overrun=True))
