"""The one question that methods ask: what do the hours cost with these circuits, and at what prices?"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._arrays import Array
from .._grid.offers import Circuits, Offers

_STEPS_FOR_A_VARIANT = 6


@dataclass(frozen=True)
class Flows:
    """A plan's optimal operation, by state."""

    period: Array
    prices: Array  # weighted as in the objective; by node
    angles: Array  # by bus
    built: Array  # MW, by offer of the plan in rising order; for DC ones only

    @cached_property
    def by_node(self) -> Array:
        """The prices, node × state."""
        return np.ascontiguousarray(self.prices.T)


@dataclass(frozen=True)
class Operation:
    """How a plan runs in some states. Nothing in it is weighted."""

    states: Array
    units: Array  # MW, by generator and then link
    sizes: Array  # of the same, for all states; NaN where that is p_nom
    branches: Array  # MW, by existing branch
    ratings: Array  # of the same
    built: Array  # MW sent from the first end, less that from the second, by offer of the plan
    prices: Array  # per MWh, by node
    losses: Array | None = None  # MW, by existing branch and then offer of the plan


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
    offers: Offers
    work = 0.0  # effort so far, in a measure that does not depend on the clock; see `Solution.work`

    @property
    def has_exact_variants(self) -> bool:
        """Whether `variant` finds the best dispatch."""
        return True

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

    def polish(self, plan: Evaluation) -> Evaluation:
        """The same circuits, after a solve that is too slow for a search."""
        return plan

    def dispatch_gap(self, plan: Evaluation) -> float:
        """By how much the best dispatch of these circuits could cost less."""
        return 0.0

    def cost_of(self, built: Circuits, near: Evaluation) -> float:
        """The true cost: infinite for a plan that cannot run."""
        plan = self.variant(built, near)
        return plan.cost if plan.feasible else np.inf

    def variant(self, built: Circuits, near: Evaluation, steps: int = _STEPS_FOR_A_VARIANT) -> Evaluation:
        """Another plan, even one that lacks a required circuit. A schedule follows it for some `steps`."""
        offers, self.offers = self.offers, self.offers.unlimited
        try:
            self.return_to(near)
            return self.settle(self.evaluate(built, near), steps)
        finally:
            self.offers = offers

    def return_to(self, plan: Evaluation) -> None:  # noqa: B027
        """Go on from this plan's schedule."""

    @abstractmethod
    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        """In parts, for a plan that this engine has evaluated."""

    @abstractmethod
    def flows(self, plan: Evaluation) -> Flows:
        """For a plan that this engine has evaluated."""
