"""What planning found, whichever way it went."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._grid.offers import Circuits
from .._network.problem import Problem


def relative_gap(cost: float, bound: float) -> float:
    if cost == bound:
        return 0.0
    return (cost - bound) / abs(cost) if cost and np.isfinite(cost) else np.inf


@dataclass(frozen=True)
class PlanOutcome:
    problem: Problem
    built: Circuits
    cost: float
    unserved: float
    bound: float | None
    status: str
    trace: list[dict[str, Any]]
    ratio: Array | None
    cost_of: Callable[[Circuits], float]  # the exact cost of another plan
    estimate: dict[str, Any] | None = None
