"""What a run has found so far: its incumbent, its integer bound and its search space."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._common.messages import SolveError
from .._grid.candidates import Circuits, widened
from .._operation.engine import Evaluation
from .reductions.paper import PaperLoop


@dataclass
class SearchState:
    loop: PaperLoop = field(default_factory=PaperLoop)
    incumbent: Evaluation | None = None  # always a plan that can run, costed on all states
    baseline: Evaluation | None = None  # the best costing of today's grid, which may be an estimate
    integer_bound: float = -np.inf
    bounds_are_refuted: bool = False  # by a plan that costs less
    space: Circuits = field(default_factory=dict)
    origin: dict[int, str] = field(
        default_factory=dict
    )  # the step that brought each candidate into the space
    resumed: Circuits = field(default_factory=dict)  # a checkpoint's plan
    unchecked_loop: PaperLoop | None = None  # that of a checkpoint which may be of another network

    @property
    def cost(self) -> float:
        return np.inf if self.incumbent is None else self.incumbent.cost

    @property
    def built(self) -> Circuits:
        return {} if self.incumbent is None else self.incumbent.built

    def widen(self, circuits: Circuits, origin: str) -> None:
        self.origin = dict.fromkeys(circuits, origin) | self.origin
        self.space = widened(self.space, circuits)

    def take_up_unchecked_loop(self) -> None:
        """If its first LP is the one that has just been solved."""
        old = self.unchecked_loop
        new = self.loop.first
        self.unchecked_loop = None
        if (
            old
            and old.first
            and new
            and abs(old.first.cost - new.cost) <= max(new.error, 1e-6 * abs(new.cost))
        ):
            self.loop = replace(old, first=new)

    def require_plan(self) -> Evaluation:
        if self.incumbent is None:
            raise SolveError(
                "No plan was found under which the grid can run: "
                "the model is infeasible as built, even with load shedding. "
                "Check must-run generation, negative loads and max_circuits, or allow more time."
            )
        return self.incumbent
