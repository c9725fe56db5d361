"""Solves with any other solver, through linopy."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import linopy
import numpy as np

from .._common.messages import log
from .linopy_bridge import append_to_model
from .program import Program
from .task import Solution, Task, cost_unit

_TIME_LIMIT_OPTION = {"gurobi": "TimeLimit", "cplex": "timelimit", "scip": "limits/time", "copt": "TimeLimit"}
_GAP_OPTION = {"gurobi": "MIPGap", "cplex": "mip.tolerances.mipgap", "scip": "limits/gap", "copt": "RelGap"}
_BOUND: dict[str, Callable[[Any], float]] = {
    "gurobi": lambda solved: solved.ObjBound,
    "cplex": lambda solved: solved.solution.MIP.get_best_objective(),
    "scip": lambda solved: solved.getDualbound(),
    "copt": lambda solved: solved.BestBnd,
    "xpress": lambda solved: solved.attributes.bestbound,
}


@functools.cache
def note_unusable_duals(name: str) -> None:
    log.warning("%s returned duals that do not prove its optimum, so HiGHS solves such LPs again.", name)


def duals_prove_optimum(program: Program, solution: Solution) -> bool:
    """Bounds rest on duals, and some solvers report wrong ones after presolve."""
    gap = 0.0
    for duals, values, lower, upper in (
        (solution.duals, program.matrix @ solution.values, program.row_lower, program.row_upper),
        (program.cost - program.matrix.T @ solution.duals, solution.values, program.lower, program.upper),
    ):
        distance = np.where(duals > 0, values - lower, upper - values)
        # Noise in a dual must not count infinitely.
        gap += float(np.abs(duals) @ np.where(np.isinf(distance), 1 + np.abs(values), distance))
    return gap <= 1e-6 * (1 + abs(solution.objective))


def _proven_bound(model: linopy.Model, name: str) -> float:
    """ "Optimal" only says that some stopping rule was met, so the bound comes from the solver itself."""
    try:
        return float(_BOUND[name](model.solver_model))
    except Exception:  # each solver fails in its own way where it has none
        return -np.inf


def solve_with_linopy(task: Task, name: str, user_options: Mapping[str, Any]) -> Solution:
    program = task.program
    unit = cost_unit(task.program)
    model = linopy.Model()
    added = append_to_model(model, program, "tep", integer=task.integer)
    model.objective = added.expression(program.cost / unit)
    options = {}
    if np.isfinite(task.seconds) and name in _TIME_LIMIT_OPTION:
        options[_TIME_LIMIT_OPTION[name]] = task.seconds
    if task.integer and name in _GAP_OPTION:
        options[_GAP_OPTION[name]] = task.gap
    quiet = {"gurobi": {"OutputFlag": 0}, "scip": {"display/verblevel": 0}}.get(name, {})
    status, condition = model.solve(solver_name=name, progress=False, **{**quiet, **options, **user_options})
    if task.integer and program.integer.any():
        is_usable = status == "ok" and np.isfinite(model.objective.value)
        bound = _proven_bound(model, name) * unit if "unbounded" not in condition else -np.inf
        if not is_usable:
            return Solution(str(condition), bound=bound if "infeasible" not in condition else -np.inf)
        objective = float(program.cost @ (values := added.values()))
        return Solution(str(condition), objective, min(bound, objective), values)
    if condition != "optimal":
        return Solution(str(condition))
    objective = float(program.cost @ (values := added.values()))
    return Solution(condition, objective, objective, values, added.duals() * unit)
