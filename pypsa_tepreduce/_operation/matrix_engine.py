"""The general engine: a plan's circuits are added to the matrix of PyPSA's own model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from .._common.arrays import Array, no_indices, take
from .._formulations.circuits import is_balanced
from .._formulations.measures import PriceSheet
from .._formulations.outages import Security, Watch
from .._formulations.system import Carried, Solved, System
from .._grid.candidates import Circuits, as_arrays
from .._grid.dc_outages import DcOutages
from .._grid.measures import BranchPrices
from .._grid.power_flow import BuiltGrid
from .._grid.schedule import Schedule
from .._network.problem import Problem
from .._solvers.program import Program
from .._solvers.runner import Runner
from .._solvers.task import Basis, Solution, Task, copper_plate_bound, require_optimal
from .engine import ESTIMATE, CaseEngine, Evaluation, Flows, Operation
from .hourly.dispatcher import Dispatcher, secured
from .hourly.priced_hours import PricedHours
from .price_response import SolvedGrid, responding_hours


class _Request(NamedTuple):
    """What all the blocks of one solve have in common."""

    built: Circuits
    security: Security | None
    watch: Watch
    cutoff: float  # on the operating cost
    integer: bool = False


class _Written(NamedTuple):
    """A block's program, and where the plan's parts are in it."""

    program: Program
    nodes: Array
    carried: Carried
    imbalance: Array
    price_sheet: PriceSheet | None


@dataclass(frozen=True)
class _Block:
    system: System
    nodes: Array  # row, state × node
    built: Carried
    solution: Solution
    is_balanced: bool
    exchange: tuple[Array, ...]  # see `_exchange`; it is empty after the simplex method
    price_sheet: PriceSheet | None  # where there are measures to price

    @property
    def rating(self) -> Array:
        """Ratings in MW, state × branch, and without any upgrade."""
        system = self.system
        return system.rating * np.where(system.capacity >= 0, take(self.solution.values, system.capacity), 1)

    @property
    def shift(self) -> Array:
        return self.system.shift + np.deg2rad(take(self.solution.values, self.system.free_shift))

    @property
    def branch_prices(self) -> BranchPrices:
        if self.price_sheet is None:
            return BranchPrices.zeros(len(self.system.states), 0)
        return self.price_sheet.prices(self.solution.duals)


@dataclass(frozen=True)
class MatrixEvaluation(Evaluation):
    blocks: tuple[_Block, ...] = ()
    final: tuple[_Block, ...] = ()  # with unit commitment, the same blocks in whole numbers
    watch: Watch = frozenset()  # the overloads after outages that the LP has had to forbid


def _exchange(system: System, program: Program, values: Array) -> tuple[Array, Array]:
    """What each bus feeds into the grid, and what passes through its assets. Both are state × bus."""
    is_grid = np.arange(len(values)) >= len(system.program.cost)
    is_grid[system.flow[system.flow >= 0]] = True
    injection = -take(program.matrix @ (values * is_grid), system.balance)
    turnover = take(abs(program.matrix) @ np.abs(values * ~is_grid), system.balance)
    demand = take(program.row_lower, system.balance)
    return injection, (turnover + np.abs(demand) + np.abs(injection)) / 2


def _by_state(plan: MatrixEvaluation, of: Callable[[_Block], Array]) -> Array:
    order = np.argsort(np.concatenate([block.system.states for block in plan.blocks]))
    return np.vstack([of(block) for block in plan.blocks])[order]


class MatrixEngine(CaseEngine):
    """Solves the parts of the model that a fixed plan leaves independent, each from a near basis."""

    def __init__(self, problem: Problem, runner: Runner, in_stages: bool, gap: float = 1e-7) -> None:
        """`in_stages` asks for the interior point method, which stops at this relative `gap`."""
        super().__init__(problem.candidates, runner)
        self.problem = problem
        self._systems = problem.case.blocks
        self._in_stages = in_stages
        self._gap = gap
        self._is_elastic = False  # set where the grid cannot run without candidates

    def priced_hours(self, plan: Evaluation, reach: float) -> PricedHours | None:
        if not isinstance(plan, MatrixEvaluation) or not self._in_stages:
            return None
        problem = self.problem
        grid = problem.case.system.grid
        is_site = np.zeros(len(grid.buses), dtype=bool)
        for ends in (grid.bus0, grid.bus1, self.candidates.node0, self.candidates.node1):
            is_site[ends % len(is_site)] = True
        hours = responding_hours(grid, self._solved_grid(plan), is_site, reach)
        # Existing links are a part of what the buses offer, so only new DC circuits can fail.
        new_links = DcOutages(*[no_indices()] * 5) if problem.options.dc_outages else None
        sets = problem.case.outage_sets
        sets = None if sets is None else sets._replace(units=sets.units[:, :0])  # and so are plants
        hours = secured(replace(hours, dc_outages=new_links), problem.outages, sets)
        nothing = Schedule.empty(len(hours))
        dispatcher = Dispatcher(hours, self.candidates, self.runner)
        return PricedHours(dispatcher, nothing, replace(nothing, cost=-np.inf))

    def _solved_grid(self, plan: MatrixEvaluation) -> SolvedGrid:
        system = self.problem.case.system
        weight = np.where(system.weight > 0, system.weight, np.inf)[:, None]
        return SolvedGrid(
            period=system.period,
            weight=system.weight.clip(min=0),
            prices=_by_state(plan, lambda block: take(block.solution.duals, block.system.balance)) / weight,
            injection=_by_state(plan, lambda block: block.exchange[0]),
            rating=_by_state(plan, lambda block: block.rating),
            shift=_by_state(plan, lambda block: block.shift),
            throughput=_by_state(plan, lambda block: block.exchange[1]).mean(axis=0),
        )

    @cached_property
    def copper_plate_cost(self) -> float:
        task = Task(self.problem.formulation().copper_plate(), interior=True, staged=self._in_stages)
        return copper_plate_bound(self.runner.solve(task))

    @cached_property
    def _size_columns(self) -> tuple[list[tuple[str, str]], Array]:
        """The component and the name of each extendable asset, and their columns."""
        sizes = {
            (variable.split("-")[0], name): column
            for variable, labels in self.problem.case.labels.items()
            if variable.endswith("_nom") and labels.dims == ("name",)
            for name, column in labels.to_series().items()
        }
        return list(sizes), np.array(list(sizes.values()), dtype=int)

    def sizes(self, plan: Evaluation) -> dict[tuple[str, str], float]:
        assets, columns = self._size_columns
        return dict(zip(assets, take(self.solved(plan).values, columns), strict=True))

    def other_investment(self, plan: Evaluation) -> float:
        columns = self._size_columns[1]
        return float(
            take(self.problem.case.system.program.cost, columns) @ take(self.solved(plan).values, columns)
        )

    def solved(self, plan: Evaluation) -> Solved:
        plan = cast(MatrixEvaluation, plan)
        system = self.problem.case.system
        order = np.argsort(np.concatenate([b.system.states for b in plan.blocks]))
        values = np.zeros(len(system.program.cost))
        for block in plan.final:
            own = block.solution.values[: len(block.system.program.cost)]
            values[slice(None) if block.system.columns is None else block.system.columns] = own
        carried = np.hstack([take(b.solution.values, np.array(b.built)) for b in plan.final])[:, order]
        prices = np.vstack([take(b.solution.duals, b.nodes) for b in plan.blocks])[order]
        caps = np.sum([take(b.solution.duals, b.system.caps).sum(axis=1) for b in plan.blocks], axis=0)
        return Solved(values, Carried(*carried), prices, caps)

    def flows(self, plan: Evaluation) -> Flows:
        plan = cast(MatrixEvaluation, plan)
        system = self.problem.case.system
        existing = _by_state(plan, lambda block: take(block.solution.values, block.system.flow))
        built = _by_state(plan, lambda block: take(block.solution.values, block.built.flow))
        back = _by_state(plan, lambda block: take(block.solution.values, block.built.back))
        shifts = _by_state(plan, lambda block: block.shift)
        angles = np.zeros((len(system.states), len(system.grid.buses)))
        for period in np.unique(system.period):
            grid = BuiltGrid(system.grid, self.candidates, plan.built, period)
            states = system.period == period
            angles[states] = grid.angles_of_flows(existing[states], built[states], shifts[states])
        return Flows(
            period=system.period,
            prices=_by_state(plan, lambda block: take(block.solution.duals, block.nodes)),
            angles=angles,
            built=built,
            both_ways=np.minimum(built, back),
            rating_prices=_by_state(plan, lambda block: block.branch_prices.rating),
            shift_prices=_by_state(plan, lambda block: block.branch_prices.shift),
        )

    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        plan = cast(MatrixEvaluation, plan)
        measures = self.candidates.measures.built_in(plan.built)
        is_circuit = ~self.candidates.is_measure[as_arrays(plan.built)[0]]
        for relaxed, block in zip(plan.blocks, plan.final, strict=True):
            system = block.system
            values = block.solution.values
            if not (own := np.isin(system.states, states)).any():
                continue
            weight = np.where(system.weight, system.weight, np.inf)[:, None]
            yield Operation(
                states=system.states[own],
                gain=None if system.gain is None else system.gain[own],
                units=take(values, system.units[own]),
                sizes=np.where(system.unit_sizes >= 0, take(values, system.unit_sizes), np.nan),
                branches=take(values, system.flow[own]),
                ratings=block.rating[own]
                + measures.added_ratings(system.period, len(system.grid.bus0), system.gain)[own],
                built=(take(values, block.built.flow) - take(values, block.built.back))[own] * is_circuit,
                prices=(take(relaxed.solution.duals, relaxed.nodes) / weight)[own],
                losses=take(values, np.hstack([system.loss, block.built.loss])[own]),
                levels=take(values, system.levels[own]),
            )

    def _cost(self, built: Circuits, near: Evaluation | None, cutoff: float) -> Evaluation:
        plan = self._cost_once(built, near if isinstance(near, MatrixEvaluation) else None, cutoff)
        if np.isinf(plan.cost) and built == self.candidates.least_plan and not self._is_elastic:
            self._is_elastic = True
            return self._cost_once(built, None, cutoff)
        return plan

    def _cost_once(self, built: Circuits, near: MatrixEvaluation | None, cutoff: float) -> Evaluation:
        problem = self.problem
        system = problem.case.system
        investment = self.candidates.investment(built)
        security = problem.security(system.grid, built, with_links=True)
        if len(self._systems) > 1 and cutoff > ESTIMATE:  # no block alone can tell that the sum is above it
            cutoff = np.inf
        request = _Request(built, security, near.watch if near else frozenset(), cutoff - investment)
        bases: list[Basis | None] = [None] * len(self._systems)
        if near is not None:
            bases = [block.solution.basis for block in near.blocks]

        blocks, watch = self._solve_securely(request, bases)
        final = blocks
        is_exact = all(block.solution.condition != "estimate" for block in blocks)
        if system.program.integer.any() and is_exact and all(block.solution.found for block in blocks):
            request = request._replace(watch=watch, integer=True)
            final, watch = self._solve_securely(request, [None] * len(blocks))
        if not all(block.solution.found for block in final):
            return Evaluation(built, np.inf)

        solutions = [block.solution for block in final]
        unserved = np.zeros(len(system.states))
        for block in final:
            shed = take(block.solution.values, block.system.shedding).clip(min=0)
            unserved[block.system.states] = (shed * block.system.shed_energy).sum(axis=1)
        gaps = (own.error or own.objective - own.bound for own in solutions)
        return MatrixEvaluation(
            built,
            investment + sum(solution.objective for solution in solutions),
            feasible=is_exact and all(block.is_balanced for block in final),
            exact=is_exact,
            gap=sum(gaps) if self._in_stages else 0.0,
            unserved_by_state=unserved.clip(min=0),
            blocks=tuple(blocks),
            final=tuple(final),
            watch=watch,
        )

    def _solve_securely(self, request: _Request, bases: list[Basis | None]) -> tuple[list[_Block], Watch]:
        """Solve each block again, until no outage overloads a branch."""
        blocks: dict[int, _Block] = {}
        pending = dict(enumerate(bases))
        while pending:
            solved = self._solve(request, pending)
            blocks.update(solved)
            if request.security is None or not all(block.solution.found for block in solved.values()):
                break
            pending = {}
            watch = request.watch
            for number, block in solved.items():
                new = request.security.overloads(block.system, block.built, block.solution.values) - watch
                if new:
                    pending[number] = block.solution.basis
                    watch |= self._spread(block.system, new)
            request = request._replace(watch=watch)
        return list(blocks.values()), request.watch

    def _spread(self, system: System, watch: Watch) -> Watch:
        """The interior point method gives all states the same rows anyway, and a round is a whole solve."""
        if not self._in_stages:
            return watch
        pairs = {overload[1:] for overload in watch}
        return frozenset((state, *pair) for state in system.states.tolist() for pair in pairs)

    def _write(self, system: System, request: _Request) -> _Written:
        formulation = self.problem.formulation(system)
        carried = formulation.add_built(request.built)
        measures = formulation.define_measures()
        if request.security is not None:
            request.security.define(formulation.builder, system, carried, request.watch, measures)
        if self._is_elastic:
            formulation.allow_imbalance()
        program = formulation.builder.build()
        priced = self.candidates.measures.branches
        sheet = measures.price_sheet(formulation.angles, program, priced) if len(priced) else None
        return _Written(program, formulation.nodes, carried, formulation.imbalance, sheet)

    def _solve(self, request: _Request, bases: dict[int, Basis | None]) -> dict[int, _Block]:
        """Solve the blocks of these numbers side by side."""
        written: list[_Written] = []
        is_staged = self._in_stages and not request.integer

        def tasks() -> Iterator[Task]:
            for number, basis in bases.items():
                written.append(self._write(self._systems[number], request))
                task = Task(written[-1].program, integer=request.integer, basis=basis)
                yield replace(task, staged=True, gap=self._gap, cutoff=request.cutoff) if is_staged else task

        blocks = {}
        solutions = self.runner.solve_all(tasks(), len(bases))
        for number, own, solution in zip(bases, written, solutions, strict=True):
            if solution.condition not in ("infeasible", "estimate"):
                require_optimal(solution, "the power flow of a plan")
            system = self._systems[number]
            blocks[number] = _Block(
                system=system,
                nodes=own.nodes,
                built=own.carried,
                solution=solution,
                is_balanced=solution.found and is_balanced(solution.values, own.imbalance),
                exchange=_exchange(system, own.program, solution.values)
                if is_staged and solution.found
                else (),
                price_sheet=own.price_sheet,
            )
        return blocks
