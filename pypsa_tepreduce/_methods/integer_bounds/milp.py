"""Proves a plan optimal over the whole table, by MILPs that are exact only where they need to be."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Array, no_indices
from ..._formulations.contingencies import Cases, define_contingencies
from ..._grid.candidates import Circuits, as_arrays, widened
from ..._network.problem import Problem
from ..._solvers.runner import Runner
from ..._solvers.task import Solution, Task, require_optimal
from ..relaxations.relaxation import Relaxation, RelaxedSolution


@dataclass(frozen=True)
class Outcome:
    solution: Solution
    inside: Circuits  # built within the space
    outside: Circuits  # built beyond it, free of the voltage law
    new_cases: Cases  # outages that the solution does not withstand


def solve_integer(
    problem: Problem,
    runner: Runner,
    space: Circuits,
    start: Circuits,
    cases: Cases,
    most: Array | None = None,
    most_nodes: int | None = None,
) -> Outcome:
    """The MILP with `space` exact. With `most`, any candidate may have that many circuits as mere capacity.

    The latter is a relaxation of the problem over the whole table, so its bound is a true one.
    """
    candidates = problem.candidates
    system = problem.case.system
    formulation = problem.formulation()
    if most is not None:  # a whole measure is exact anyway
        space = widened(space, dict.fromkeys(np.flatnonzero(candidates.is_measure & (most > 0)).tolist(), 1))
    builder = formulation.builder
    exact, sizes = as_arrays(space)
    amount, carried = formulation.add_choices(space)
    beyond = no_indices()
    further = no_indices()
    if most is not None:
        room = most.copy()
        room[exact] -= sizes
        beyond = np.flatnonzero(room > 0)
        further = formulation.add_transport(beyond, room[beyond], whole=True)
        # A corridor's further circuits come only after all its exact ones.
        both, at_exact, at_beyond = np.intersect1d(
            exact, beyond[np.isfinite(room[beyond])], return_indices=True
        )
        full = builder.columns("full", both, 0, 1, integer=True)
        builder.rows("is full", both, (full, sizes[at_exact]), (amount[at_exact], -1), upper=0)
        builder.rows("only if full", both, (further[at_beyond], 1), (full, -room[both]), upper=0)
    measures = formulation.define_measures()
    formulation.define_row_limits()
    formulation.define_bays()
    define_contingencies(
        formulation.angles, formulation.bundles, measures, cases, problem.losses, problem.case.outage_sets
    )
    known = (
        np.concatenate([amount, further]),
        np.array([start.get(o, 0) for o in exact.tolist()] + [0] * len(further)),
    )
    task = Task(
        builder.build(),
        integer=True,
        start=known if len(known[0]) else None,
        gap=problem.options.mip_gap / 4,
        keep_unfinished=True,
        most_nodes=most_nodes,
    )
    solution = runner.solve(task)
    is_of_use = solution.found or solution.condition in ("time_limit", "solution_limit", "infeasible")
    if not is_of_use or (solution.condition == "time_limit" and "time_limit" in runner.solver.options):
        require_optimal(solution, "an integer problem")
    if not solution.found:
        return Outcome(solution, {}, {}, frozenset())

    def circuits(chosen: Array, columns: Array) -> Circuits:
        counts = solution.values[columns].round().astype(int)
        return dict(zip(chosen[counts > 0].tolist(), counts[counts > 0].tolist(), strict=True))

    inside = circuits(exact, amount)
    outside = circuits(beyond, further)
    new = frozenset[tuple[int, int]]()
    if (security := problem.security(system.grid, inside)) is not None:
        carried = carried.of(np.searchsorted(exact, as_arrays(inside)[0]))
        overloads = security.overloads(system, carried, solution.values)
        new = frozenset((state, outage) for state, outage, _ in overloads) - cases
    return Outcome(solution, inside, outside, new)


def useful_circuits(relaxation: Relaxation, first: RelaxedSolution, best_cost: float) -> Array:
    """The most circuits that each candidate can have in a plan that costs no more than `best_cost`."""
    candidates = relaxation.candidates
    margin = 1e-6 * abs(best_cost)
    if not np.isfinite(best_cost):
        return candidates.most.copy()
    with np.errstate(divide="ignore", invalid="ignore"):
        most = np.fmin(
            candidates.most, np.abs(best_cost - relaxation.copper_plate_cost + margin) / candidates.cost
        )
        if relaxation.is_exact and np.isfinite(first.ratio).all():
            # Each circuit adds at least its reduced cost to the first LP, unless a tie has forced it in.
            most = np.fmin(
                most,
                np.abs(best_cost - first.cost + margin)
                / np.abs(candidates.cost * (1 - first.ratio).clip(min=0) * ~candidates.is_tied),
            )
    return np.floor(most)
