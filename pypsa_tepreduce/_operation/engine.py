"""The one question that methods ask: what do the hours cost with these circuits, and at what prices?"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._common.arrays import Array
from .._formulations.outages import Watch
from .._grid.candidates import Candidates, Circuits
from .._grid.measures import BranchPrices
from .._solvers.runner import Runner


@dataclass(frozen=True)
class Flows:
    """A plan's optimal operation, by state."""

    period: Array
    prices: Array  # weighted as in the objective; by node
    angles: Array  # by bus
    built: Array  # MW, by candidate of the plan in rising order; for DC ones only
    both_ways: Array  # likewise: what a lossy one sends in each direction at once
    rating_prices: Array  # weighted, by branch that has measures, as is the next
    shift_prices: Array

    @property
    def branch_prices(self) -> BranchPrices:
        return BranchPrices(self.rating_prices, self.shift_prices)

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
    built: Array  # MW sent from the first end, less that from the second, by candidate of the plan
    prices: Array  # per MWh, by node
    losses: Array | None = None  # MW, by existing branch and then candidate of the plan
    levels: Array | None = None  # MWh, by store and then storage unit
    assets: dict[tuple[str, str, str], Array] = field(default_factory=dict)  # what a schedule operates


@dataclass(frozen=True)
class Evaluation:
    """`cost` steers the search. It is the true cost only if it is `exact` and the plan `feasible`."""

    built: Circuits
    cost: float
    feasible: bool = False
    unserved_by_state: Array = field(default_factory=lambda: np.zeros(0))  # MWh
    exact: bool = True  # False for an estimate from a sample of the states, or from priced storage
    gap: float = 0.0  # the most by which the best dispatch of these circuits could cost less
    watch: Watch = frozenset()  # the overloads after outages that an LP on PyPSA's model has had to forbid
    coarseness: int = 1  # the states in one step of the LP that the schedule and the prices come from

    @property
    def unserved(self) -> float:
        return float(self.unserved_by_state.sum())


class Engine(ABC):
    candidates: Candidates
    runner: Runner
    work = 0.0  # effort so far, in a measure that does not depend on the clock; see `Solution.work`

    @abstractmethod
    def _cost(self, built: Circuits, near: Evaluation | None) -> Evaluation:
        """Several threads may ask at once."""

    def evaluate(self, built: Circuits, near: Evaluation | None = None) -> Evaluation:
        """`near` is a similar plan to start from. A plan that breaks a limit on circuits costs infinity."""
        return self._cost(built, near) if self.candidates.fits(built) else Evaluation(built, np.inf)

    def challenge(self, built: Circuits, rival: Evaluation) -> Evaluation:
        """Like `evaluate`, but of a plan that is dearer than its rival only a rough cost is needed."""
        return self.evaluate(built, rival)

    def lift_limits(self) -> None:  # noqa: B027
        """From now on, cost exactly, whatever the search has made do with."""

    def variant(self, built: Circuits, near: Evaluation | None) -> Evaluation:
        """Another plan, even one that lacks a required circuit."""
        return self._cost(built, near) if self.candidates.unlimited.fits(built) else Evaluation(built, np.inf)

    def other_investment(self, plan: Evaluation) -> float:
        """What the sizes of extendable assets cost."""
        return 0.0

    def estimator(self, states: int, rng: np.random.Generator) -> Engine:
        """An engine that looks at only this many states, where they can be taken one by one."""
        return self

    def adopt(self, plan: Evaluation) -> None:  # noqa: B027
        """Go on as if this engine had just costed the plan, which another one of the same problem has."""

    @property
    @abstractmethod
    def copper_plate_cost(self) -> float:
        """The operating cost if candidates were free and unlimited: no plan runs for less."""

    @abstractmethod
    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        """In parts, for a plan that this engine has evaluated."""

    @abstractmethod
    def flows(self, plan: Evaluation) -> Flows:
        """For a plan that this engine has evaluated."""
