"""The general engine: a plan's circuits are added to the matrix of PyPSA's own model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from .._common.arrays import Array, no_indices, take
from .._formulations.circuits import is_balanced
from .._formulations.measures import PriceSheet
from .._formulations.outages import Security, Watch
from .._formulations.system import Carried, Solved, System
from .._grid.candidates import Circuits, as_arrays
from .._grid.measures import BranchPrices
from .._grid.power_flow import BuiltGrid
from .._network.problem import Problem
from .._solvers.runner import Runner
from .._solvers.task import Basis, Solution, Task, copper_plate_bound, require_optimal
from .engine import Engine, Evaluation, Flows, Operation

_GAP = 1e-7  # of the interior point method
_WORK_PER_SOLVE = 3e5  # building and loading a program


@dataclass(frozen=True)
class _Block:
    system: System
    nodes: Array  # row, state × node
    built: Carried
    solution: Solution
    is_balanced: bool
    price_sheet: PriceSheet | None  # where there are measures to price

    @property
    def branch_prices(self) -> BranchPrices:
        if self.price_sheet is None:
            return BranchPrices.zeros(len(self.system.states), 0)
        return self.price_sheet.prices(self.solution.duals)


@dataclass(frozen=True)
class MatrixEvaluation(Evaluation):
    blocks: tuple[_Block, ...] = ()
    final: tuple[_Block, ...] = ()  # with unit commitment, the same blocks in whole numbers


class MatrixEngine(Engine):
    """Solves the parts of the model that a fixed plan leaves independent, each from a near basis."""

    def __init__(self, problem: Problem, runner: Runner, in_stages: bool) -> None:
        self.problem, self.runner, self.candidates = problem, runner, problem.candidates
        self.systems, self._in_stages = problem.case.blocks, in_stages
        self.gap = _GAP
        self._elastic = False  # set where the grid cannot run without candidates

    def evaluate(self, built: Circuits, near: Evaluation | None = None) -> Evaluation:
        evaluation = super().evaluate(built, near)
        if built == self.candidates.required and not evaluation.feasible and not self._elastic:
            self._elastic = True
            return super().evaluate(built, near)
        return evaluation

    def challenge(self, built: Circuits, rival: Evaluation) -> Evaluation:
        return (
            self._cost(built, rival, rival.cost) if self.candidates.fits(built) else Evaluation(built, np.inf)
        )

    def lift_limits(self) -> None:
        self.gap = _GAP

    @cached_property
    def copper_plate_cost(self) -> float:
        task = Task(self.problem.formulation().copper_plate(), interior=True, staged=self._in_stages)
        return copper_plate_bound(self.runner.solve(task))

    def other_investment(self, plan: Evaluation) -> float:
        sizes = [
            labels.values.ravel()
            for name, labels in self.problem.case.labels.items()
            if name.endswith("_nom")
        ]
        columns = np.concatenate([no_indices(), *sizes])
        return float(
            take(self.problem.case.system.program.cost, columns) @ take(self.solved(plan).values, columns)
        )

    def solved(self, plan: Evaluation) -> Solved:
        plan = cast(MatrixEvaluation, plan)
        system, order = (
            self.problem.case.system,
            np.argsort(np.concatenate([b.system.states for b in plan.blocks])),
        )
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
        system, blocks = self.problem.case.system, plan.blocks
        order = np.argsort(np.concatenate([block.system.states for block in blocks]))

        def by_state(of: Callable[[_Block], Array]) -> Array:
            return np.vstack([of(block) for block in blocks])[order]

        existing = by_state(lambda b: take(b.solution.values, b.system.flow))
        built = by_state(lambda b: take(b.solution.values, b.built.flow))
        shifts = by_state(lambda b: b.system.shift + np.deg2rad(take(b.solution.values, b.system.free_shift)))
        angles = np.zeros((len(order), len(system.grid.buses)))
        for period in np.unique(system.period):
            grid, states = (
                BuiltGrid(system.grid, self.problem.candidates, plan.built, period),
                system.period == period,
            )
            angles[states] = grid.angles_of_flows(existing[states], built[states], shifts[states])
        prices = by_state(lambda b: take(b.solution.duals, b.nodes))
        back = by_state(lambda b: take(b.solution.values, b.built.back))
        return Flows(
            system.period,
            prices,
            angles,
            built,
            np.minimum(built, back),
            by_state(lambda b: b.branch_prices.rating),
            by_state(lambda b: b.branch_prices.shift),
        )

    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        plan = cast(MatrixEvaluation, plan)
        measures, is_circuit = (
            self.candidates.measures.built_in(plan.built),
            ~self.candidates.is_measure[as_arrays(plan.built)[0]],
        )
        added = measures.by_branch(measures.rating, len(self.problem.grid.branches))
        for relaxed, block in zip(plan.blocks, plan.final, strict=True):
            system, values = block.system, block.solution.values
            if not (own := np.isin(system.states, states)).any():
                continue
            weight = np.where(system.weight, system.weight, np.inf)[:, None]
            yield Operation(
                states=system.states[own],
                units=take(values, system.units[own]),
                sizes=np.where(system.unit_sizes >= 0, take(values, system.unit_sizes), np.nan),
                branches=take(values, system.flow[own]),
                ratings=system.rating[own] * np.where(system.capacity >= 0, take(values, system.capacity), 1)
                + added,
                built=(take(values, block.built.flow) - take(values, block.built.back))[own] * is_circuit,
                prices=(take(relaxed.solution.duals, relaxed.nodes) / weight)[own],
                losses=take(values, np.hstack([system.loss, block.built.loss])[own]),
                levels=take(values, system.levels[own]),
            )

    def _cost(self, built: Circuits, near: Evaluation | None, cutoff: float = np.inf) -> Evaluation:
        problem, near = self.problem, near if isinstance(near, MatrixEvaluation) else None
        investment = problem.candidates.investment(built)
        cutoff = cutoff - investment if len(self.systems) == 1 else np.inf
        security = (
            None
            if problem.outages is None
            else Security(
                problem.case.system.grid,
                problem.candidates,
                built,
                problem.outages,
                problem.case.failing_links,
            )
        )
        watch = near.watch if near is not None else frozenset()
        blocks = dict(enumerate(near.blocks)) if near is not None else {}
        for integer in (False, True) if problem.case.system.program.integer.any() else (False,):
            pending, latest = list(range(len(self.systems))), dict[int, _Block]()
            while pending:
                bases = [blocks[i].solution.basis if i in blocks else None for i in pending]
                latest.update(
                    zip(
                        pending,
                        self._solve(pending, bases, built, security, watch, integer, cutoff),
                        strict=True,
                    )
                )
                cost = investment + sum(block.solution.objective for block in latest.values())
                least = investment + sum(block.solution.bound for block in latest.values())
                if not np.isfinite(cost):
                    is_beaten = latest[0].solution.condition == "objective_bound"
                    return Evaluation(built, least if is_beaten else np.inf, exact=not is_beaten)
                if not integer:  # prices and bases come from the relaxed solves
                    blocks.update(latest)
                found = {i: self._overloads(latest[i], security) - watch for i in pending}
                watch = watch.union(*(self._spread(self.systems[i], new) for i, new in found.items()))
                pending = [i for i in pending if found[i]]
        values = [(block, block.solution.values) for block in latest.values()]
        unserved = np.zeros(len(problem.case.system.states))
        for block, v in values:
            unserved[block.system.states] = (
                take(v, block.system.shedding).clip(min=0) * block.system.shed_energy
            ).sum(axis=1)
        return MatrixEvaluation(
            built,
            cost,
            feasible=all(block.is_balanced for block, _ in values),
            gap=cost - least if self._in_stages else 0.0,
            unserved_by_state=unserved.clip(min=0),
            watch=watch,
            blocks=tuple(blocks[i] for i in range(len(self.systems))),
            final=tuple(latest.values()),
        )

    def _spread(self, system: System, watch: Watch) -> Watch:
        """The interior point method gives all states the same rows anyway, and a round is a whole solve."""
        if not watch or not self._in_stages:
            return watch
        pairs = {overload[1:] for overload in watch}
        return frozenset((state, *pair) for state in system.states.tolist() for pair in pairs)

    @staticmethod
    def _overloads(block: _Block, security: Security | None) -> Watch:
        return (
            frozenset()
            if security is None
            else security.overloads(block.system, block.built, block.solution.values)
        )

    def _solve(
        self,
        numbers: list[int],
        bases: list[Basis | None],
        built: Circuits,
        security: Security | None,
        watch: Watch,
        integer: bool,
        cutoff: float,
    ) -> list[_Block]:
        made = []

        def tasks() -> Iterator[Task]:
            for number, basis in zip(numbers, bases, strict=True):
                system = self.systems[number]
                formulation = self.problem.formulation(system)
                carried = formulation.add_built(built)
                measures, priced = formulation.define_measures(), self.candidates.measures.branches
                if security is not None:
                    security.define(formulation.builder, system, carried, watch, measures)
                if self._elastic:
                    formulation.allow_imbalance()
                program = formulation.builder.build()
                sheet = measures.price_sheet(formulation.angles, program, priced) if len(priced) else None
                made.append((system, formulation.nodes, carried, formulation.imbalance, sheet))
                task = Task(program, integer=integer, basis=None if integer else basis)
                if not integer and self._in_stages:
                    task = replace(task, staged=True, gap=self.gap, cutoff=cutoff)
                del formulation
                yield task

        solutions, blocks = self.runner.solve_all(tasks(), len(numbers)), []
        for (system, nodes, carried, imbalance, sheet), solution in zip(made, solutions, strict=True):
            self.work += solution.work + _WORK_PER_SOLVE
            is_in_time = solution.condition != "time_limit" or not solution.found or integer
            if is_in_time and solution.condition != "infeasible" and not solution.bound > cutoff:
                require_optimal(solution, "the power flow of a plan")
            blocks.append(
                _Block(
                    system,
                    nodes,
                    carried,
                    solution,
                    solution.found and is_balanced(solution.values, imbalance),
                    sheet,
                )
            )
        return blocks
