"""Column generation: a small LP, which candidates join while their reduced cost is negative."""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array, no_indices
from ..._common.messages import log
from ..._common.steps import Steps
from ..._formulations.corrective import CorrectiveRows
from ..._grid.candidates import Circuits, as_arrays
from ..._network.problem import Problem
from ..._solvers.program import Program
from ..._solvers.runner import Runner
from ..._solvers.task import Basis, Solution, Task, copper_plate_bound
from ..._strategy import Strategy
from .lp_pricing import LpPricing, Priced, next_working_set, price_all_but_dc
from .relaxation import IDLE, Relaxation, RelaxedSolution
from .restricted_lp import LpResult, RestrictedLp

_WORK_PER_DC_CANDIDATE = 3e-6  # to price the idle terminals, as a `WorkMeter` counts it


class FeasibleDuals(NamedTuple):
    """A bound, and the reduced costs that any plan pays on top of it."""

    value: float
    of_candidates: Array
    of_columns: Array


class _Duals(NamedTuple):
    """What is kept of an LP that gave a bound. Its matrix and its solution may take gigabytes."""

    value: float
    unpaid: Array  # by candidate: the benefit that `value` does not account for, over the cost
    reduced: Array  # by column


class ColumnGeneration(Relaxation):
    """It keeps its working set between solves, since consecutive LPs need much the same candidates.

    While it `is_branching`, each solve starts from `basis`, and `bound` holds for the plans of that branch.
    """

    def __init__(
        self, problem: Problem, strategy: Strategy, runner: Runner, is_branching: bool = False
    ) -> None:
        super().__init__(problem, strategy, runner)
        self.lp = RestrictedLp(problem, strategy.copies_outages, self._solve_program)
        self.floor = np.zeros(len(self.candidates))  # circuits that it must have; no bound counts on them
        self.latest_amount = np.zeros(len(self.candidates))
        self.basis: Basis | None = None
        self._is_branching = is_branching
        self._pricing = LpPricing()
        self._duals: _Duals | None = None

    def _task(self, program: Program) -> Task:
        if self.is_exact or self._is_branching:
            return Task(program, basis=self.basis)
        return Task(program, staged=True, gap=self.strategy.pricing_tolerance / 10)

    def _solve_program(self, program: Program) -> Solution:
        solution = self.runner.solve(replace(self._task(program), may_stall=True))
        if self._is_branching and solution.found:
            self.basis = solution.basis
        return solution

    @cached_property
    def copper_plate_cost(self) -> float:
        return copper_plate_bound(self.runner.solve(self._task(self.problem.formulation().copper_plate())))

    @property
    def trivial_bound(self) -> float:
        return self.problem.case.system.program.least_cost()

    def secure_against(self, outages: Array) -> None:
        """From now on, hold these outages by rows that are valid for every plan."""
        self.lp.corrective = CorrectiveRows(self.problem.case.system, self.candidates, outages)

    def solve_first(self, closely: bool = True) -> Steps[RelaxedSolution]:
        self.bound = max(self.bound, self.copper_plate_cost)
        yield
        return (yield from self.solve())

    def solve(
        self,
        built: Circuits | None = None,
        caps: Circuits | None = None,
        closed: Array | None = None,
        most_rounds: int | None = None,
    ) -> Steps[RelaxedSolution]:
        built = built or {}
        caps = caps or {}
        room = self.candidates.room(built)
        if closed is not None:
            room[closed] = 0
        available = room > 0
        is_first = not built and not caps and closed is None
        is_bound = self._is_branching or (is_first and self.first_lp_is_bound)
        investment = self.candidates.investment(built)
        pinned = self._pinned(caps)
        dropped = no_indices()
        previous = np.inf

        for rounds in itertools.count(1):
            inside = self.candidates.with_siblings(np.union1d(self.working, pinned))
            inside = inside[available[inside]]
            outside = available.copy()
            outside[inside] = False
            lp = self.lp.solve(inside, room[inside], self.floor[inside], built, caps)
            cost = lp.solution.objective + investment
            self.latest_amount = lp.amount
            slack = self._slack(cost, is_bound)
            priced = self._price(lp, outside, available, built, slack)
            if not is_bound:
                still_to_gain = 3 * abs(previous - cost)
            else:
                self._duals = _Duals(lp.solution.bound - lp.floor_cost, priced.unpaid, lp.reduced)
                proven = self.feasible_duals().value + investment
                self.bound = max(self.bound, proven)
                still_to_gain = cost - lp.floor_cost - proven
            figures = len(inside), cost, priced.unpaid.max(initial=0), self.bound
            log.debug("LP over %d candidates: %.8g, best ratio outside %.4f, bound %.8g", *figures)

            # Dropping each candidate at most once keeps the duals from cycling. Converters may come and
            # go with their lines, but only while the cost falls.
            is_converter = self.candidates.is_converter
            idle = inside[(lp.amount[inside] < IDLE) & ~np.isin(inside, dropped)]
            idle = idle[(priced.ratio[idle] < 1 - slack) | is_converter[idle]]
            is_falling = cost < previous - 1e-9 * abs(cost)
            dropped = np.union1d(dropped, idle[~is_converter[idle]] if is_falling else idle)
            outside[idle] = True
            self.working = next_working_set(self.candidates, np.setdiff1d(inside, idle), priced, outside)

            is_close = not self.is_exact and still_to_gain <= self.strategy.pricing_tolerance * abs(cost)
            is_settled = not len(priced.paying) or is_close
            if (lp.is_secure and is_settled) or rounds == most_rounds:
                break
            previous = cost
            yield
        is_infeasible = is_settled and not lp.is_balanced
        return RelaxedSolution(np.inf if is_infeasible else cost, lp.amount, priced.ratio)

    def _pinned(self, caps: Circuits) -> Array:
        """The candidates that never leave the LP, because a ratio says too little about them."""
        candidates = self.candidates
        is_pinned = (candidates.cost == 0) | candidates.is_tied | (self.floor > 0)
        if self._is_branching:  # without those that ease a limit, the built circuits might break it
            is_pinned |= (candidates.usage < 0).any(axis=0)
        # Prices miss the flows after a copied outage, and the tangents that an upgrade moves.
        if self.strategy.copies_outages or self.problem.losses is not None:
            is_pinned |= candidates.is_measure
        return np.union1d(as_arrays(caps)[0], np.flatnonzero(is_pinned))

    def _slack(self, cost: float, is_bound: bool) -> float:
        """The slack by which a left-out candidate's benefit may exceed its cost."""
        if self.is_exact:
            return 1e-7
        if not is_bound:
            return 0.01
        allowed = self.strategy.pricing_tolerance * abs(cost)
        return float(np.clip(allowed / max(cost - self.copper_plate_cost, 1e-9), 1e-6, 0.01))

    def _price(self, lp: LpResult, outside: Array, available: Array, built: Circuits, slack: float) -> Priced:
        if self._is_branching:  # terminals are slow to price, so they wait until no AC row pays
            priced = price_all_but_dc(lp, outside, available, slack)
            if len(priced.paying):
                return priced
        self.runner.work.add(_WORK_PER_DC_CANDIDATE * int(self.candidates.is_dc.sum()))
        return self._pricing.price(lp, outside, available, built, slack, self.lp.corrective is not None)

    def feasible_duals(self) -> FeasibleDuals:
        """The latest duals that gave a bound, mixed with the copper plate's until no candidate pays."""
        assert self._duals is not None
        value, unpaid, reduced = self._duals
        share = 1 / unpaid.max(initial=1)
        if share == 0:  # some candidate has not been priced
            return FeasibleDuals(self.copper_plate_cost, self.candidates.cost, 0 * reduced)
        if share < 1:
            value = share * value + (1 - share) * self.copper_plate_cost
        # The duals of ties may have taken up what a tied candidate costs.
        of_candidates = self.candidates.cost * (1 - share * unpaid) * ~self.candidates.is_tied
        return FeasibleDuals(value, of_candidates, share * reduced)
