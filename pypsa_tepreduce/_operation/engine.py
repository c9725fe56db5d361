"""The one question that methods ask: what do the hours cost with these circuits, and at what prices?"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._arrays import Array
from .._grid.offers import Circuits


@dataclass(frozen=True)
class Flows:
    """A plan's optimal operation, by state."""

    period: Array
    prices: Array  # weighted as in the objective; by node
    angles: Array  # by bus
    built: Array  # MW, by offer of the plan in rising order

    @cached_property
    def by_node(self) -> Array:
        """The prices, node × state."""
        return np.ascontiguousarray(self.prices.T)


@dataclass(frozen=True)
class Evaluation:
    """`cost` steers the search. It is the true cost only if it is `exact` and the plan `feasible`."""

    built: Circuits
    cost: float
    feasible: bool = False
    unserved_by_state: Array = field(default_factory=lambda: np.zeros(0))  # MWh
    exact: bool = True  # False for an estimate from a sample of the states

    @property
    def unserved(self) -> float:
        return float(self.unserved_by_state.sum())


class Engine(ABC):
    work = 0.0  # effort so far, in a measure that does not depend on the clock; see `Solution.work`

    @abstractmethod
    def evaluate(self, built: Circuits, near: Evaluation | None = None) -> Evaluation:
        """`near` is a similar plan to start from. A plan that breaks a limit on circuits costs infinity."""

    def challenge(self, built: Circuits, rival: Evaluation) -> Evaluation:
        """Like `evaluate`, but of a plan that is dearer than its rival only a rough cost is needed."""
        return self.evaluate(built, rival)

    def settle(
        self, plan: Evaluation, most_steps: int = 0, on_plan: Callable[[Evaluation], None] = lambda _: None
    ) -> Evaluation:
        """The same circuits, with their dispatch as good as this engine can make it."""
        return plan

    def dispatch_gap(self, plan: Evaluation) -> float:
        """By how much the best dispatch of these circuits could cost less."""
        return 0.0

    def cost_of(self, built: Circuits, near: Evaluation) -> float:
        """The true cost: infinite for a plan that cannot run."""
        plan = self.evaluate(built, near)
        return plan.cost if plan.feasible else np.inf

    @abstractmethod
    def flows(self, plan: Evaluation) -> Flows:
        """For a plan that this engine has evaluated."""
