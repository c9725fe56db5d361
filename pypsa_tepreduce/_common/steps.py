"""Long computations that can be paused, so that the search can share its time between them."""

from __future__ import annotations

from collections.abc import Generator
from typing import TypeAlias, TypeVar

Result = TypeVar("Result")

# A generator that yields wherever it may be paused, and returns its result at the end.
Steps: TypeAlias = Generator[None, None, Result]


def finish(steps: Steps[Result]) -> Result:
    """Take all the steps without a pause."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
