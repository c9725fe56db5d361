"""The LP over a working set of candidates, with the outages that have mattered so far."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._common.arrays import Array, take
from ..._formulations.circuits import Formulation, is_balanced
from ..._formulations.contingencies import Cases, Contingency, define_contingencies
from ..._formulations.corrective import CorrectiveRows
from ..._formulations.measures import MeasureColumns
from ..._formulations.outages import Security, Watch
from ..._formulations.system import Carried
from ..._grid.candidates import Circuits
from ..._grid.congestion_rent import OutagePrices, SitePrices
from ..._network.problem import Problem
from ..._solvers.program import Program
from ..._solvers.task import Solution, require_optimal


@dataclass(frozen=True)
class LpResult:
    """The solution of one restricted LP, in the terms that pricing needs."""

    solution: Solution
    amount: Array  # by candidate
    prices: SitePrices
    charge: Array  # by candidate: what expansion limits add to the cost of a circuit
    has_measure_prices: bool  # else the LP holds all measures
    reduced: Array  # by column
    floor_cost: float  # the part of the LP's value that its lower limits on circuits account for
    is_secure: bool  # no outage that it left out turned out to matter
    is_balanced: bool


class RestrictedLp:
    """It holds outages in one of three ways: by copies of the flows, by corrective rows, or by LODFs."""

    def __init__(self, problem: Problem, copies_outages: bool, solve: Callable[[Program], Solution]) -> None:
        self._problem = problem
        self._copies_outages = copies_outages and problem.outages is not None
        self._solve = solve
        self.cases: Cases = frozenset()  # the states and outages whose flows are copied
        self._watch: Watch = frozenset()  # the overloads that the other two ways forbid
        self.corrective: CorrectiveRows | None = None
        self._is_elastic = False  # set where the grid cannot run with the working set
        system = problem.case.system
        self._no_prices = SitePrices(problem.candidates, system.weight, system.period, problem.losses)

    def solve(self, inside: Array, room: Array, floor: Array, built: Circuits, caps: Circuits) -> LpResult:
        """Each candidate `inside` may get between its `floor` and its `room`, on top of what is `built`."""
        problem = self._problem
        candidates = problem.candidates
        formulation = problem.formulation()
        columns = formulation.add_transport(inside, room, caps, lower=np.minimum(floor, room))
        carried = formulation.add_built(built)
        measures = formulation.define_measures()
        formulation.define_row_limits()
        security = None
        if problem.outages is not None:
            security = Security(problem.case.system.grid, candidates, built, problem.outages)
        copies = self._copies_outages and not built
        if copies:
            contingencies = self._define_copies(formulation, measures, caps)
        else:
            contingencies = []
            self._define_watched_rows(formulation, measures, carried, security)
        if self._is_elastic:
            formulation.allow_imbalance([(case.states, case.balance) for case in contingencies])

        program = formulation.builder.build()
        solution = self._solve(program)
        if solution.condition == "infeasible" and not self._is_elastic:
            self._is_elastic = True
            return self.solve(inside, room, floor, built, caps)
        if solution.condition != "estimate":
            require_optimal(solution, "a relaxation")

        reduced = program.cost - program.matrix.T @ solution.duals
        amount = np.zeros(len(candidates))
        amount[inside] = solution.values[columns].clip(min=0)
        if solution.iterations:  # the interior point method leaves traces of what does not pay
            amount[inside[amount[inside] * candidates.cost[inside] < reduced[columns]]] = 0
        prices = self._prices(formulation, contingencies, solution.duals)
        has_measure_prices = len(candidates.measures.branches) > 0 and not contingencies
        has_measure_prices &= problem.losses is None
        if has_measure_prices:
            sheet = measures.price_sheet(formulation.angles, program, candidates.measures.branches)
            prices.branches = sheet.prices(solution.duals)
        return LpResult(
            solution=solution,
            amount=amount,
            prices=prices,
            charge=(-take(solution.duals, formulation.limits)).clip(min=0) @ candidates.usage,
            has_measure_prices=has_measure_prices,
            reduced=reduced,
            floor_cost=float(reduced[columns].clip(min=0) @ program.lower[columns]),
            is_secure=not self._learns_outages(formulation, carried, security, copies, solution.values),
            is_balanced=is_balanced(solution.values, formulation.imbalance),
        )

    def _define_copies(
        self, formulation: Formulation, measures: MeasureColumns, caps: Circuits
    ) -> list[Contingency]:
        system = formulation.system
        first = len(system.grid.branches)
        self.cases |= {(state, first + candidate) for candidate in caps for state in system.states.tolist()}
        return define_contingencies(formulation.angles, formulation.bundles, measures, self.cases)

    def _define_watched_rows(
        self, formulation: Formulation, measures: MeasureColumns, carried: Carried, security: Security | None
    ) -> None:
        if self.corrective is not None:
            self.corrective.define(formulation.builder, formulation.bundles[0], self._watch, measures)
        elif security is not None:
            security.define(formulation.builder, formulation.system, carried, self._watch, measures)

    def _learns_outages(
        self,
        formulation: Formulation,
        carried: Carried,
        security: Security | None,
        copies: bool,
        values: Array,
    ) -> bool:
        known = len(self.cases) + len(self._watch)
        if self.corrective is not None:
            self._watch |= self.corrective.violated(formulation.bundles[0], values)
        elif security is not None:
            overloads = security.overloads(formulation.system, carried, values)
            if copies:
                self.cases |= {(state, outage) for state, outage, _ in overloads}
            else:
                self._watch |= overloads
        return len(self.cases) + len(self._watch) > known

    def _prices(self, formulation: Formulation, contingencies: list[Contingency], duals: Array) -> SitePrices:
        prices = self._no_prices.with_values(take(duals, formulation.nodes[:, self._no_prices.nodes]).T)
        if self.corrective is not None:
            states, after = self.corrective.prices(duals)
        elif contingencies:
            states = np.concatenate([case.states for case in contingencies])
            after = np.vstack([take(duals, case.balance) for case in contingencies])
        else:
            return prices
        in_state = sparse.eye_array(len(prices.period), format="csr")[states]
        prices.outages = OutagePrices(after.T[prices.nodes[: prices.buses]], in_state, prices.period[states])
        return prices
