"""Solves with any other solver, through linopy."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import linopy
import numpy as np

from .._messages import log
from .linopy_bridge import append_to_model
from .program import Program
from .task import Solution, Task, cost_unit

_TIME_LIMIT_OPTION = {"gurobi": "TimeLimit", "cplex": "timelimit", "scip": "limits/time", "copt": "TimeLimit"}
_GAP_OPTION = {"gurobi": "MIPGap", "cplex": "mip.tolerances.mipgap", "scip": "limits/gap", "copt": "RelGap"}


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


def solve_with_linopy(task: Task, name: str, user_options: Mapping[str, Any]) -> Solution:
    program, unit = task.program, cost_unit(task.program)
    model = linopy.Model()
    added = append_to_model(model, program, "tep", integer=task.integer)
    model.objective = added.expression(program.cost / unit)
    options = {}
    if np.isfinite(task.seconds) and name in _TIME_LIMIT_OPTION:
        options[_TIME_LIMIT_OPTION[name]] = task.seconds
    if task.integer and name in _GAP_OPTION:
        options[_GAP_OPTION[name]] = task.gap
    quiet = {"gurobi": {"OutputFlag": 0}, "scip": {"display/verblevel": 0}}.get(name, {})
    _, condition = model.solve(solver_name=name, progress=False, **{**quiet, **options, **user_options})
    if condition != "optimal":
        return Solution("infeasible" if "infeasible" in condition else str(condition))
    values = added.values()
    objective = float(program.cost @ values)
    if task.integer and program.integer.any():
        # The solver's own bound is out of reach, so only a gap that we set proves anything.
        gap_option = _GAP_OPTION.get(name)
        gap = user_options.get(gap_option, task.gap) if gap_option else np.inf
        return Solution(condition, objective, objective - gap * max(abs(objective), 1e-9), values)
    return Solution(condition, objective, objective, values, added.duals() * unit)
