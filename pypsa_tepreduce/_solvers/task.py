"""What goes into a solve and what comes out, whichever solver runs it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._common.arrays import Array
from .._common.messages import Infeasible, SolveError
from .program import Program


@dataclass(frozen=True)
class Basis:
    columns: Array
    rows: Array
    column_keys: Array
    row_keys: Array


@dataclass(frozen=True)
class Solution:
    condition: str
    objective: float = np.inf
    bound: float = -np.inf
    values: Array = field(default_factory=lambda: np.zeros(0))
    duals: Array = field(default_factory=lambda: np.zeros(0))
    basis: Basis | None = None
    work: float = 0.0  # see `WorkMeter`
    error: float = 0.0  # about how far off the objective is, if the condition is "estimate"
    iterations: int = 0  # of our interior point method

    @property
    def found(self) -> bool:
        return bool(np.isfinite(self.objective))


@dataclass(frozen=True)
class Task:
    """One solve. It holds plain data, so any executor can run it."""

    program: Any  # a `Program`; if `staged`, it may be a `StagedLp`
    integer: bool = False
    interior: bool = False  # prefer an interior point method, and skip crossover
    staged: bool = False  # it is for `solve_in_stages`, as are the next two
    cutoff: float = np.inf  # if the objective is above this, an estimate will do
    may_stall: bool = False  # an estimate without a bound will do, if our method stalls and the other is slow
    basis: Basis | None = None
    start: tuple[Array, Array] | None = None  # some columns of an integer solution, and their values
    gap: float = 1e-7
    most_nodes: int | None = None  # of a MILP's tree; only HiGHS keeps to it
    seconds: float = np.inf
    keep_unfinished: bool = False  # its solution so far is of use when time runs out


def require_optimal(solution: Solution, what: str) -> None:
    if solution.condition == "infeasible":
        raise Infeasible(
            f"The model is infeasible in {what}, even with load shedding. Check must-run generation, "
            "negative loads, global constraints and extra_functionality."
        )
    if solution.condition == "unbounded":
        raise SolveError(f"The model is unbounded in {what}. Look for unlimited assets with a negative cost.")
    if solution.condition != "optimal":
        raise SolveError(
            f"The solver stopped early in {what}: {solution.condition}. Relax its limits in solver_options."
        )


def copper_plate_bound(solution: Solution) -> float:
    """Minus infinity where only the grid keeps the cost finite."""
    if solution.condition != "unbounded":
        require_optimal(solution, "the relaxation with free candidates")
    return solution.bound


def cost_unit(program: Program) -> float:
    """A power of two that brings the network's high costs, but for outliers, into solvers' range."""
    costs = np.abs(program.cost[: len(program.cost) - len(program.column_keys)])
    high = np.quantile(costs[costs > 0], 0.9, method="lower") if costs.any() else 0.0
    return float(2.0 ** np.round(np.log2(high / 1e4))) if high > 1e4 else 1.0
