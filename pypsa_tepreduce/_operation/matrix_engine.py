"""The general engine: a plan's circuits are added to the matrix of PyPSA's own model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._arrays import Array, take
from .._formulations.circuits import Formulation
from .._formulations.outages import Security, Watch
from .._formulations.system import Carried, System
from .._grid.offers import Circuits
from .._grid.power_flow import BuiltGrid
from .._network.problem import Problem
from .._solvers.program import Program
from .._solvers.runner import Runner
from .._solvers.task import Basis, Solution, Task, require_optimal
from .engine import Engine, Evaluation, Flows, Operation

_WORK_PER_SOLVE = 3e5  # building and loading a program


@dataclass(frozen=True)
class _Block:
    system: System
    formulation: Formulation
    built: Carried
    program: Program
    solution: Solution


@dataclass(frozen=True)
class MatrixEvaluation(Evaluation):
    watch: Watch = frozenset()
    blocks: tuple[_Block, ...] = ()
    final: tuple[_Block, ...] = ()  # with unit commitment, the same blocks in whole numbers


class MatrixEngine(Engine):
    """Solves the parts of the model that a fixed plan leaves independent, each from a near basis."""

    def __init__(self, problem: Problem, runner: Runner) -> None:
        self.problem, self.runner, self.offers = problem, runner, problem.offers
        self.systems = problem.system.blocks()
        self._elastic = False  # set where the grid cannot run without candidates

    def evaluate(self, built: Circuits, near: Evaluation | None = None) -> Evaluation:
        start = near if isinstance(near, MatrixEvaluation) else None
        evaluation = self._evaluate(built, start)
        if built == self.offers.required and not evaluation.feasible and not self._elastic:
            self._elastic = True
            return self._evaluate(built, start)
        return evaluation

    def flows(self, plan: Evaluation) -> Flows:
        assert isinstance(plan, MatrixEvaluation)
        system, blocks = self.problem.system, plan.blocks
        order = np.argsort(np.concatenate([block.system.states for block in blocks]))

        def by_state(of: Callable[[_Block], Array]) -> Array:
            return np.vstack([of(block) for block in blocks])[order]

        existing = by_state(lambda b: take(b.solution.values, b.system.flow))
        built = by_state(lambda b: take(b.solution.values, b.built.flow))
        shifts = by_state(lambda b: b.system.shift + np.deg2rad(take(b.solution.values, b.system.free_shift)))
        angles = np.zeros((len(order), len(system.grid.buses)))
        for period in np.unique(system.period):
            grid, states = (
                BuiltGrid(system.grid, self.problem.offers, plan.built, period),
                system.period == period,
            )
            angles[states] = grid.angles_of_flows(existing[states], built[states], shifts[states])
        prices = by_state(lambda b: take(b.solution.duals, b.formulation.nodes))
        return Flows(system.period, prices, angles, built)

    def operation(self, plan: Evaluation, states: Array) -> Iterator[Operation]:
        assert isinstance(plan, MatrixEvaluation)
        for relaxed, block in zip(plan.blocks, plan.final, strict=True):
            system, formulation, values = block.system, block.formulation, block.solution.values
            if not (own := np.isin(system.states, states)).any():
                continue
            back = 0 if formulation.back is None else take(values, formulation.back)
            weight = np.where(system.weight, system.weight, np.inf)[:, None]
            yield Operation(
                states=system.states[own],
                units=take(values, system.units[own]),
                sizes=np.where(system.unit_sizes >= 0, take(values, system.unit_sizes), np.nan),
                branches=take(values, system.flow[own]),
                ratings=system.rating[own] * np.where(system.capacity >= 0, take(values, system.capacity), 1),
                built=(take(values, block.built.flow) - back)[own],
                prices=(take(relaxed.solution.duals, relaxed.formulation.nodes) / weight)[own],
                losses=take(values, np.hstack([system.loss, block.built.loss])[own]),
            )

    def _evaluate(self, built: Circuits, near: MatrixEvaluation | None) -> Evaluation:
        problem, rejected = self.problem, Evaluation(built, np.inf)
        if not self.offers.fits(built):
            return rejected
        investment = problem.offers.investment(built)
        security = (
            None
            if problem.outages is None
            else Security(problem.system.grid, problem.offers, built, problem.outages)
        )
        watch = near.watch if near is not None else frozenset()
        blocks = dict(enumerate(near.blocks)) if near is not None else {}
        for integer in (False, True) if problem.system.program.integer.any() else (False,):
            pending, latest = list(range(len(self.systems))), dict[int, _Block]()
            while pending:
                bases = [blocks[i].solution.basis if i in blocks else None for i in pending]
                latest.update(
                    zip(pending, self._solve(pending, bases, built, security, watch, integer), strict=True)
                )
                cost = investment + sum(block.solution.objective for block in latest.values())
                if not np.isfinite(cost):
                    return rejected
                if not integer:  # prices and bases come from the relaxed solves
                    blocks.update(latest)
                found = {i: self._overloads(latest[i], security) - watch for i in pending}
                watch = watch.union(*found.values())
                pending = [i for i in pending if found[i]]
        values = [(block, block.solution.values) for block in latest.values()]
        unserved = np.zeros(len(problem.system.states))
        for block, v in values:
            unserved[block.system.states] = (take(v, block.system.shedding) * block.system.shed_energy).sum(
                axis=1
            )
        return MatrixEvaluation(
            built,
            cost,
            feasible=all(block.formulation.is_balanced(v) for block, v in values),
            unserved_by_state=unserved.clip(min=0),
            watch=watch,
            blocks=tuple(blocks[i] for i in range(len(self.systems))),
            final=tuple(latest.values()),
        )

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
    ) -> list[_Block]:
        made = []

        def tasks() -> Iterator[Task]:
            for number, basis in zip(numbers, bases, strict=True):
                system = self.systems[number]
                formulation = self.problem.formulation(system)
                carried = formulation.add_built(built)
                if security is not None:
                    security.define(formulation.builder, system, carried, watch)
                if self._elastic:
                    formulation.allow_imbalance()
                program = formulation.builder.build()
                made.append((system, formulation, carried, program))
                yield Task(program, integer=integer, basis=None if integer else basis)

        solutions = self.runner.solve_all(tasks(), len(numbers))
        for solution in solutions:
            self.work += solution.work + _WORK_PER_SOLVE
            if solution.condition != "infeasible":
                require_optimal(solution, "the power flow of a plan")
        return [_Block(*parts, solution) for parts, solution in zip(made, solutions, strict=True)]
