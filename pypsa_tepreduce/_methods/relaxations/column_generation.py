"""Column generation: a small LP, which candidates join while their reduced cost is negative."""

from __future__ import annotations

import copy
import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array, no_indices, take
from ..._common.messages import log
from ..._formulations.circuits import Formulation, is_balanced
from ..._formulations.contingencies import Contingency, define_contingencies
from ..._formulations.corrective import CorrectiveRows
from ..._formulations.outages import Security, Watch
from ..._grid.candidates import Circuits, as_arrays
from ..._grid.measures import BranchPrices
from ..._network.problem import Problem
from ..._solvers.program import Program
from ..._solvers.runner import Runner
from ..._solvers.task import Basis, Solution, Task, copper_plate_bound, require_optimal
from ..._strategy import Strategy
from .dual_mixing import DualMix
from .reduced_costs import Prices, benefit_to_cost, best_per_node, price_idle_terminals
from .relaxation import IDLE, Relaxation, RelaxedSolution

_LARGE_TOLERANCE = 3e-5  # relative; smaller LPs are priced to the solver's own accuracy
_SLOW_TOLERANCE = 1e-3  # where the time holds few LPs
_NEARLY = 0.95  # benefit to cost, from which a candidate joins those that pay
_CANDIDATES = 100  # in a typical LP


@dataclass
class _Round:
    """One restricted LP and its solution."""

    formulation: Formulation
    solution: Solution
    amount: Array
    contingencies: list[Contingency]
    is_complete: bool  # no outage that it left out turned out to matter
    branch_prices: BranchPrices | None
    reduced: Array  # by column
    floor_cost: float  # the part of the LP's value that its lower limits on circuits account for


class FeasibleDuals(NamedTuple):
    """A bound, and the reduced costs that any plan pays on top of it."""

    value: float
    of_candidates: Array
    of_columns: Array


class _Duals(NamedTuple):
    """What is kept of an LP that gave a bound. Its matrix and its solution may take gigabytes."""

    value: float
    ratio: Array  # by candidate: the benefit that `value` does not account for, over the cost
    reduced: Array  # by column


class ColumnGeneration(Relaxation):
    """Keeps its working set between solves, since consecutive LPs need much the same candidates."""

    def __init__(
        self,
        problem: Problem,
        strategy: Strategy,
        runner: Runner,
        on_round: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(problem, strategy, runner)
        self._on_round = on_round
        self._tolerance = _SLOW_TOLERANCE if strategy.coarseness > 1 else _LARGE_TOLERANCE
        self._stands_for: Relaxation | None = None  # set where its states are a sample
        self._corrective: CorrectiveRows | None = None  # set by `secure_against`
        self._is_branching = False
        self.is_enough: Callable[[], bool] = lambda: False  # whether pricing may stop at the bound so far
        self.watch: Watch = frozenset()
        self.floor = np.zeros(
            len(self.candidates)
        )  # circuits that it must have, though no bound counts on that
        self._duals: _Duals | None = None
        # Of the latest LP: its time, its basis while branching, what it had built, and what it added.
        self.seconds = 0.0
        self.basis: Basis | None = None
        self.latest: tuple[Circuits, Array] = {}, np.zeros(len(self.candidates))
        self._elastic = False
        self._node_prices: Array | None = None

    def solve_copper_plate(self, coarseness: int) -> float:
        task = self._task(self.problem.formulation().copper_plate())
        task = replace(task, coarseness=coarseness, weight=self.problem.case.system.weight)
        return copper_plate_bound(self.runner.solve(task))

    @cached_property
    def copper_plate_cost(self) -> float:
        """The operating cost if candidates were free and unlimited: no plan runs for less."""
        return self.solve_copper_plate(self.strategy.coarseness)

    @property
    def trivial_bound(self) -> float:
        return self.problem.case.system.program.least_cost()

    def _task(self, program: Program) -> Task:
        if self.is_exact or self._is_branching:
            return Task(program, basis=self.basis)
        return Task(program, staged=True, gap=self._tolerance / 10)

    @property
    def proven(self) -> float:
        return self.bound if self._stands_for is None else self._stands_for.proven

    def on_sample(self, states: Array) -> ColumnGeneration:
        """A guide, without outages. It proves nothing."""
        case = copy.copy(self.problem.case)
        case._model = case.system.sample(states), case.labels
        sample = replace(self.problem, case=case, outages=None)
        other = ColumnGeneration(sample, self.strategy, self.runner, self._on_round)
        other._stands_for = self
        return other

    def seed_columns(self, candidates: Array, earlier: RelaxedSolution | None) -> None:
        """Start from these, and all that nearly paid in an `earlier` LP: each round is a whole solve."""
        self.working = np.union1d(self.working, candidates)
        if earlier is not None:
            used = np.union1d(self.working, np.flatnonzero(earlier.amount))
            near = np.flatnonzero((earlier.ratio > 0.8) & ~self.candidates.is_dc)
            self.working = np.union1d(
                used, best_per_node(self.candidates, near, earlier.ratio[near], 4, _CANDIDATES)
            )

    def solve(
        self,
        built: Circuits | None = None,
        caps: Circuits | None = None,
        closed: Array | None = None,
        most_rounds: int | None = None,
    ) -> RelaxedSolution:
        built, caps = built or {}, caps or {}
        room = self.candidates.room(built)
        if closed is not None:
            room[closed] = 0
        available = room > 0
        bounding = self._is_branching or (
            not built and not caps and closed is None and self.first_lp_is_bound
        )
        # A ratio says nothing about a free candidate, so those never leave the LP.
        # Nor do those that ease a limit, without which the built circuits might break it.
        is_pinned = (self.candidates.cost == 0) | (self.candidates.usage < 0).any(axis=0) & self._is_branching
        # Nor do tied ones, and measures where each outage has its own flows.
        is_pinned |= self.candidates.is_tied | self.candidates.is_measure & self.strategy.copies_outages
        pinned = np.union1d(as_arrays(caps)[0], np.flatnonzero(is_pinned | (self.floor > 0)))
        dropped, previous, large = no_indices(), np.inf, not self.is_exact
        mix = DualMix(self.copper_plate_cost) if bounding else None
        for rounds in itertools.count(1):
            inside = self.candidates.with_siblings(np.union1d(self.working, pinned))
            inside, outside = inside[available[inside]], available.copy()
            outside[inside] = False
            last = self._solve_restricted(inside, room[inside], built, caps)
            cost = last.solution.objective + self.candidates.investment(built)
            slack = self._slack(cost, bounding) if large else 1e-7
            ratio, unpaid, paying = self._price(last, outside, available, built, slack)
            if mix is not None:
                self._duals = _Duals(last.solution.bound - last.floor_cost, unpaid, last.reduced)
                proven = mix.add(self._duals.value, unpaid) + self.candidates.investment(built)
                self.bound = max(self.bound, proven)
            figures = len(inside), cost, unpaid.max(initial=0), self.bound
            log.debug("LP over %d candidates: %.8g, best ratio outside %.4f, bound %.8g", *figures)
            self._on_round()
            # Dropping each candidate at most once keeps the duals from cycling. Converters may come and
            # go with their lines, but only while the cost falls.
            idle = inside[(last.amount[inside] < IDLE) & ~np.isin(inside, dropped)]
            idle = idle[(ratio[idle] < 1 - slack) | self.candidates.is_converter[idle]]
            falling = cost < previous - 1e-9 * abs(cost)
            dropped = np.union1d(dropped, idle[~self.candidates.is_converter[idle]] if falling else idle)
            outside[idle] = True
            self.working = self._next_working(np.setdiff1d(inside, idle), paying, ratio, outside)
            gain = cost - last.floor_cost - proven if bounding else abs(previous - cost) * 3
            settled = not len(paying) or (large and gain <= self._tolerance * abs(cost))
            is_cut_short = last.solution.condition != "optimal" or (bounding and self.is_enough())
            if (last.is_complete and settled) or rounds == most_rounds or is_cut_short:
                break
            previous = cost
        balanced = is_balanced(last.solution.values, last.formulation.imbalance)
        error = self._tolerance * abs(cost) if self._stands_for else 0.0
        return RelaxedSolution(cost if balanced or not settled else np.inf, last.amount, ratio, error)

    def for_branching(self, tolerance: float) -> ColumnGeneration:
        """Each solve of it starts from `basis`, and raises `bound` for the plans that it stands for."""
        other = ColumnGeneration(self.problem, self.strategy, self.runner)
        other.copper_plate_cost, other.working = self.copper_plate_cost, self.working
        other._is_branching, other._tolerance = True, tolerance
        return other

    def _slack(self, cost: float, bounding: bool) -> float:
        """By how much a left-out candidate's benefit may exceed its cost."""
        if not bounding:
            return 0.01
        return float(
            np.clip(self._tolerance * abs(cost) / max(cost - self.copper_plate_cost, 1e-9), 1e-6, 0.01)
        )

    def solve_first(self, closely: bool = True) -> RelaxedSolution:
        """The paper's first LP, priced so closely that `bound` all but equals its cost."""
        if self._stands_for is not None:
            return self.solve(closed=no_indices())
        self.bound = max(self.bound, self.copper_plate_cost)
        return self.solve()

    def secure_against(self, outages: Array) -> None:
        """From now on, by the rows of `CorrectiveRows`."""
        self._corrective = CorrectiveRows(self.problem.case.system, self.candidates, outages)

    def feasible_duals(self) -> FeasibleDuals:
        """Those of the latest LP that gave a bound, mixed with the copper plate's until no candidate pays."""
        assert self._duals is not None
        (value, ratio, reduced), candidates = self._duals, self.candidates
        share = 1 / ratio.max(initial=1)
        if share < 1:
            value = share * value + (1 - share) * self.copper_plate_cost
        # The duals of ties may have taken up what a tied candidate costs.
        return FeasibleDuals(
            value, candidates.cost * (1 - share * ratio) * ~candidates.is_tied, share * reduced
        )

    def _solve_restricted(self, inside: Array, room: Array, built: Circuits, caps: Circuits) -> _Round:
        problem, system = self.problem, self.problem.case.system
        formulation = problem.formulation()
        columns = formulation.add_transport(inside, room, caps, lower=np.minimum(self.floor[inside], room))
        carried = formulation.add_built(built)
        measures = formulation.define_measures()
        formulation.define_row_limits()
        security = (
            None
            if problem.outages is None
            else Security(system.grid, self.candidates, built, problem.outages)
        )
        copies, contingencies = self.strategy.copies_outages and problem.outages is not None and not built, []
        if copies:
            self.cases |= {
                (state, len(system.grid.branches) + candidate)
                for candidate in caps
                for state in system.states.tolist()
            }
            contingencies = define_contingencies(
                formulation.angles, formulation.bundles, measures, self.cases
            )
        elif self._corrective is not None:
            self._corrective.define(formulation.builder, formulation.bundles[0], self.watch, measures)
        elif security is not None:
            security.define(formulation.builder, system, carried, self.watch, measures)
        if self._elastic:
            formulation.allow_imbalance([(case.states, case.balance) for case in contingencies])
        program, began = formulation.builder.build(), time.monotonic()
        solution = self.runner.solve(task := self._task(program))
        if solution.condition == "infeasible" and not self._elastic:
            self._elastic = True
            return self._solve_restricted(inside, room, built, caps)
        if not (solution.found and solution.condition == "time_limit"):
            require_optimal(solution, "a relaxation")
        self.basis = solution.basis if self._is_branching else None

        known = len(self.cases) + len(self.watch)
        if self._corrective is not None:
            self.watch |= self._corrective.violated(formulation.bundles[0], solution.values)
        elif security is not None:
            overloads = security.overloads(system, carried, solution.values)
            if copies:
                self.cases |= {(state, outage) for state, outage, _ in overloads}
            else:
                self.watch |= overloads
        amount = np.zeros(len(self.candidates))
        amount[inside] = solution.values[columns].clip(min=0)
        reduced = program.cost - program.matrix.T @ solution.duals
        if task.staged:  # it stops inside the limits, and so leaves traces of what does not pay
            amount[inside[amount[inside] * self.candidates.cost[inside] < reduced[columns]]] = 0
        self.latest, self.seconds = (built, amount), time.monotonic() - began
        priced, branch_prices = self.candidates.measures.branches, None
        if len(priced) and not contingencies:
            branch_prices = measures.price_sheet(formulation.angles, program, priced).prices(solution.duals)
        return _Round(
            formulation,
            solution,
            amount,
            contingencies,
            known == len(self.cases) + len(self.watch),
            branch_prices,
            reduced,
            float(reduced[columns].clip(min=0) @ program.lower[columns]),
        )

    def _prices(self, last: _Round) -> Prices:
        system, duals = self.problem.case.system, last.solution.duals
        nodes = np.ascontiguousarray(take(duals, last.formulation.nodes).T)
        charge = (-take(duals, last.formulation.limits)).clip(min=0) @ self.candidates.usage
        prices = Prices(nodes, system.period, nodes, system.period, charge, last.branch_prices)
        if last.contingencies or self._corrective is not None:
            if self._corrective is not None:
                states, after = self._corrective.prices(duals)
            else:
                states = np.concatenate([case.states for case in last.contingencies])
                after = np.vstack([take(duals, case.balance) for case in last.contingencies])
            before = nodes[: self.candidates.buses].T.copy()
            np.subtract.at(before, states, after)
            ac = np.ascontiguousarray(np.vstack([before, after]).T)
            prices = replace(prices, ac=ac, ac_period=np.concatenate([system.period, system.period[states]]))
        return prices

    def _price(
        self, last: _Round, outside: Array, available: Array, built: Circuits, slack: float
    ) -> tuple[Array, Array, Array]:
        """All ratios, the same less what the LP's value accounts for, and the candidates outside that pay."""
        candidates, inside = self.candidates, np.flatnonzero(available & ~outside)
        busy = np.union1d(as_arrays(built)[0], np.flatnonzero(last.amount > IDLE))
        if self._is_branching:  # terminals are slow to price, so they wait until no AC row pays
            ratio = benefit_to_cost(candidates, self._prices(last), self.problem.losses) * (
                available & ~candidates.is_dc
            )
            if len(paying := np.flatnonzero(outside & (ratio > 1 + slack))):
                return np.where(candidates.is_dc, ~outside, ratio), np.full(len(ratio), np.inf), paying
        # First choose prices for all terminals without flow; failing that, trust the LP's own.
        for settled in (busy, np.union1d(busy, inside)):
            idle = np.zeros(2 * candidates.buses, dtype=bool)
            idle[candidates.node0] = idle[candidates.node1] = True
            idle[: candidates.buses] = idle[candidates.node0[settled]] = idle[candidates.node1[settled]] = (
                False
            )
            prices = self._prices(last)
            price_idle_terminals(candidates, prices, idle, available, self._node_prices, slack)
            self._node_prices = prices.nodes
            ratio = np.where(available, benefit_to_cost(candidates, prices, self.problem.losses), 0.0)
            repriced = (
                idle[candidates.node0]
                | idle[candidates.node1]
                | (candidates.is_ac & (self._corrective is not None))
            )
            unpaid = np.where(outside | repriced, ratio, ratio.clip(max=1))
            paying = np.flatnonzero(outside & (ratio > 1 + slack))
            if len(paying) or unpaid.max(initial=0) <= 1 + slack:
                break
        return ratio, unpaid, paying

    def _next_working(self, kept: Array, paying: Array, ratio: Array, outside: Array) -> Array:
        """Few enough to keep the LP fast: its cost grows with the cube of the candidates."""
        candidates = self.candidates
        # AC rows that nearly pay would cost another round if they came to.
        ac = np.flatnonzero(outside & candidates.is_ac & (ratio > _NEARLY) & bool(len(paying)))
        measures = np.flatnonzero(outside & candidates.is_measure & (ratio > _NEARLY) & bool(len(paying)))
        dc = paying[candidates.is_dc[paying] & ~candidates.is_converter[paying]]
        lines = [
            best_per_node(candidates, ac, ratio[ac], 2, 100),
            best_per_node(candidates, dc, ratio[dc], 3, 80),
            best_per_node(candidates, measures, ratio[measures], 3, 100),
        ]
        working = np.concatenate([kept, *lines])
        # A DC line is no use without a way in and out, nor a converter without a line.
        ends = working[~candidates.is_converter[working]]
        reached = np.isin(candidates.node1, [candidates.node0[ends], candidates.node1[ends]])
        converters = np.flatnonzero(outside & candidates.is_converter & reached)
        working = np.union1d(working, converters)
        return working if np.isin(paying, working).any() else np.union1d(working, paying)
