"""A plan's cost by state, with the bases from which the next plan starts."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._common.arrays import Array, no_indices
from ..._grid.schedule import Schedule
from ..engine import Evaluation
from .dispatch import no_starts


@dataclass(frozen=True)
class HourlyEvaluation(Evaluation):
    """The arrays run over all states. One that was not solved has no cost, and a start from another plan."""

    costs: Array = field(default_factory=lambda: np.zeros(0))  # unweighted
    starts: Array = field(default_factory=lambda: no_starts(0))
    needed_ratings: Array = field(default_factory=lambda: np.zeros((0, 0)))  # see `SampleEngine`
    unbalanced: Array = field(default_factory=no_indices)  # the states that cannot run
    schedule: Schedule = field(default_factory=lambda: Schedule.empty(0))


def starts_near(plan: Evaluation | None, states: int) -> Array:
    """A copy of the plan's bases, if it has any."""
    return plan.starts.copy() if isinstance(plan, HourlyEvaluation) else no_starts(states)
