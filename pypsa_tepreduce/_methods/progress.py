"""The status line, and the history of a run's cost and bound."""

from __future__ import annotations

import logging
import sys
from collections.abc import Collection, Iterator
from contextlib import closing
from typing import Any, TypeVar

import numpy as np
from tqdm.auto import tqdm

from .._common.messages import log
from .._machine.budget import Budget

Step = TypeVar("Step")


class Progress:
    def __init__(self, budget: Budget, shown: bool) -> None:
        self.phase = "reading the network"
        self.history: list[dict[str, Any]] = []
        self._budget = budget
        self._cost = np.inf
        self._bound = -np.inf
        self._captured = np.nan
        self._line = tqdm(
            disable=not shown,
            delay=2,
            leave=False,
            miniters=0,
            mininterval=0.5 if sys.stderr.isatty() else 20,
            bar_format="[{elapsed}] {desc}",
        )

    def show(self, cost: float, bound: float, captured: float = np.nan) -> None:
        self._cost = cost
        self._bound = bound
        self._captured = captured
        self.refresh()

    def refresh(self) -> None:
        cost = self._cost
        bound = self._bound
        figures = [
            f"{name} {value:,.0f}" for name, value in (("plan", cost), ("bound", bound)) if np.isfinite(value)
        ]
        if self._captured > 0:
            figures.insert(0, f"{np.floor(1000 * self._captured) / 10:g}% of the possible saving")
        if np.isfinite(left := self._budget.seconds_left):
            figures.append(f"{tqdm.format_interval(left)} left")
        self._line.set_description_str(", ".join([self.phase, *figures]), refresh=False)
        if self._line.update():
            log.addFilter(self._make_room)

    def _make_room(self, _: logging.LogRecord) -> bool:
        """A message would otherwise go on where the status line ends."""
        self._line.clear()
        return True

    @property
    def recorded_bound(self) -> float:
        return self.history[-1]["lower_bound"] if self.history else -np.inf

    def record(self, cost: float, bound: float) -> None:
        """Add a row to the history, unless it would repeat the last one."""
        last = self.history[-1] if self.history else {}
        if (last.get("total_cost"), last.get("lower_bound")) == (cost, bound):
            return
        self.history.append(
            {"seconds": self._budget.elapsed, "step": self.phase, "total_cost": cost, "lower_bound": bound}
        )

    def close(self) -> None:
        log.removeFilter(self._make_room)
        self._line.close()


def in_turn(steps: Collection[Step], phase: str, budget: Budget, shown: bool) -> Iterator[tuple[int, Step]]:
    """Each step with the number that are left, itself included. The status line counts them."""
    with closing(Progress(budget, shown)) as progress:
        for done, step in enumerate(steps):
            progress.phase = f"{phase}: {done} of {len(steps)}"
            progress.refresh()
            yield len(steps) - done, step
