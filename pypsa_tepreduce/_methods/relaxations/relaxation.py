"""The relaxed problem: circuits are continuous, and new ones are free of the voltage law."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Array, no_indices
from ..._common.steps import Steps
from ..._grid.candidates import Circuits
from ..._network.problem import Problem
from ..._solvers.runner import Runner
from ..._strategy import Relaxing, Strategy

IDLE = 1e-5  # circuits; interior point methods leave such traces


@dataclass(frozen=True)
class RelaxedSolution:
    cost: float  # including the built circuits
    amount: Array  # by candidate, beyond the built circuits
    ratio: Array  # benefit to cost, by candidate
    error: float = 0.0  # above 0, `cost` is an estimate, and smaller differences in it mean nothing


class Relaxation(ABC):
    def __init__(self, problem: Problem, strategy: Strategy, runner: Runner) -> None:
        self.problem = problem
        self.strategy = strategy
        self.runner = runner
        self.candidates = problem.candidates
        self.is_exact = strategy.relaxing in (
            Relaxing.SIMPLEX,
            Relaxing.ALL_AT_ONCE,
        )  # else it stops near its optimum
        self.bound = -np.inf  # proven for every plan over the table
        self.working = no_indices()  # candidates that the next solve starts with

    @property
    def first_lp_is_bound(self) -> bool:
        """Through LODFs, an LP holds a candidate's flow through an outage, which is no relaxation."""
        return self.problem.outages is None or self.strategy.copies_outages

    @property
    @abstractmethod
    def copper_plate_cost(self) -> float:
        """No plan runs for less, however free its circuits."""

    @property
    def trivial_bound(self) -> float:
        """One that takes less than a costing, for a run that ends without any."""
        return -np.inf

    @abstractmethod
    def solve_first(self, closely: bool = True) -> Steps[RelaxedSolution]:
        """The paper's first LP. It need not be solved `closely` where it only starts a search."""

    @abstractmethod
    def solve(
        self,
        built: Circuits | None = None,
        caps: Circuits | None = None,
        closed: Array | None = None,
        most_rounds: int | None = None,
    ) -> Steps[RelaxedSolution]:
        """Solve with `built` as real circuits, eq. 13 on `caps`, and no more of the `closed` ones."""

    def resume(self, first: RelaxedSolution | None, last: RelaxedSolution | None) -> None:  # noqa: B027
        """Go on from a checkpoint's solutions."""
