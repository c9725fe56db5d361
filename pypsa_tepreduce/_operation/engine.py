"""The one question that methods ask: what do the hours cost with these circuits, and at what prices?"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._common.arrays import Array
from .._common.messages import SolveError
from .._grid.candidates import Candidates, Circuits
from .._grid.measures import BranchPrices
from .._solvers.runner import Runner
from .hourly.priced_hours import PricedHours

_ROUNDING = 1e-6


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
class Generation:
    """How the assets run in some states. Nothing in it is weighted."""

    states: Array
    units: Array  # MW, by generator and then link
    sizes: Array  # of the same, for all states; NaN where that is p_nom
    levels: Array | None = None  # MWh, by store and then storage unit
    assets: dict[tuple[str, str, str], Array] = field(default_factory=dict)  # what a schedule operates


@dataclass(frozen=True, kw_only=True)
class Operation(Generation):
    """The same, with the grid's flows and prices."""

    branches: Array  # MW, by existing branch
    ratings: Array  # of the same
    built: Array  # MW sent from the first end, less that from the second, by candidate of the plan
    prices: Array  # per MWh, by node
    losses: Array | None = None  # MW, by existing branch and then candidate of the plan
    gain: Array | None = None  # of the dynamic ratings, by existing branch


@dataclass(frozen=True)
class Evaluation:
    """What a plan costs, with its investment. Only an `exact` cost of a `feasible` plan may be reported."""

    built: Circuits
    cost: float
    feasible: bool = False
    unserved_by_state: Array = field(default_factory=lambda: np.zeros(0))  # MWh
    exact: bool = True  # False for an estimate, which only steers the search
    gap: float = 0.0  # the most by which the best dispatch could cost less, or an estimate's likely error

    @property
    def unserved(self) -> float:
        return float(self.unserved_by_state.sum())


@dataclass(frozen=True)
class StoredEvaluation(Evaluation):
    """One from a file. It has the figures, but no dispatch and no prices."""


def dispatch_gap(cost: float, bound: float) -> float:
    """How far a dispatch can be from the best. A bound above its cost shows that one of the two is wrong."""
    if bound > cost + _ROUNDING * abs(cost) + 1e-3:
        raise SolveError(
            f"A dispatch costs {cost:.10g}, less than its own bound of {bound:.10g}. "
            "That is a fault of this package or of the solver: please report it."
        )
    return abs(cost - bound)


ESTIMATE = -np.inf  # as a cutoff, it asks for no more than an estimate and its prices


class Engine(ABC):
    """Costs plans on one case. Several threads may ask at once."""

    def __init__(self, candidates: Candidates, runner: Runner) -> None:
        self.candidates = candidates
        self.runner = runner

    def cost(self, built: Circuits, near: Evaluation | None = None, cutoff: float = np.inf) -> Evaluation:
        """Cost these circuits, starting from what is known of a `near` plan.

        A cost above `cutoff` need only be estimated. Circuits that exceed a limit cost infinity, but they
        may lack a required circuit or a part of a project.
        """
        if not self.candidates.unlimited.fits(built):
            return Evaluation(built, np.inf)
        return self._cost(built, near, cutoff)

    @abstractmethod
    def _cost(self, built: Circuits, near: Evaluation | None, cutoff: float) -> Evaluation: ...

    @abstractmethod
    def flows(self, plan: Evaluation) -> Flows:
        """The prices and flows of a plan that this engine has costed."""


class CaseEngine(Engine):
    """Costs plans on the real horizon of a case, and knows how to make that case cheaper."""

    @abstractmethod
    def priced_hours(self, plan: Evaluation, reach: float) -> PricedHours | None:
        """Turn the case into independent hours, by holding what couples them at this plan's prices.

        The larger `reach` is, the more freely assets answer to other prices. None if the plan has no prices.
        """

    @abstractmethod
    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        """How a plan that this engine has costed runs, in parts."""

    def generation(self, plan: Evaluation, states: Array) -> Iterator[Generation]:
        """The assets' share of that, which may take much less work."""
        return self.operation(plan, states)

    def other_investment(self, plan: Evaluation) -> float:
        """What the sizes of extendable assets cost."""
        return 0.0

    @property
    @abstractmethod
    def copper_plate_cost(self) -> float:
        """The operating cost if candidates were free and unlimited: no plan runs for less."""
