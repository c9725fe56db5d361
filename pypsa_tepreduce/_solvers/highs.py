"""Solves with HiGHS, from a carried-over basis where there is one."""

from __future__ import annotations

import threading
import time
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from .._common.arrays import Array
from .._common.messages import InputError
from .._machine import needs
from .program import Program
from .task import Basis, Solution, Task, cost_unit

_STATUS = highspy.HighsBasisStatus
_STATUSES = np.array([_STATUS.kLower, _STATUS.kBasic, _STATUS.kUpper, _STATUS.kZero], dtype=object)
_LOWER, _BASIC, _UPPER, _ZERO = range(4)
_CONDITIONS = {
    "kOptimal": "optimal",
    "kModelEmpty": "optimal",
    "kInfeasible": "infeasible",
    "kUnboundedOrInfeasible": "infeasible_or_unbounded",
    "kUnbounded": "unbounded",
    "kTimeLimit": "time_limit",
    "kIterationLimit": "iteration_limit",
    "kSolutionLimit": "solution_limit",
    "kObjectiveBound": "objective_bound",
    "kObjectiveTarget": "objective_target",
    "kMemoryLimit": "memory_limit",
    "kInterrupt": "interrupted",
}
_MOST_WARM_PIVOTS = 8000  # after these, the basis was no help
SIMPLEX_ROWS = 15_000  # beyond this, a start from nothing is faster by interior point and crossover


def solve_with_highs(task: Task, user_options: Mapping[str, Any], stop: threading.Event | None) -> Solution:
    began = time.monotonic()
    for attempt, strategy in enumerate(_strategies(task)):
        seconds = max(task.seconds - (time.monotonic() - began), 0.0)
        options = {**strategy, **_applicable(user_options, task)}
        options["time_limit"] = min(seconds, float(options.get("time_limit", np.inf)))
        solution = _solve_once(task, options, task.basis if attempt == 0 else None, stop)
        gave_up = solution.condition == "iteration_limit" and "simplex_iteration_limit" in strategy
        if solution.condition != "numerical trouble" and not gave_up:
            break
    return solution


def _applicable(options: Mapping[str, Any], task: Task) -> dict[str, Any]:
    """Options written for one large LP must not cost a MILP its integers, or a plan its vertex."""
    return {
        name: value
        for name, value in options.items()
        if name != "solve_relaxation" and (task.interior or name not in ("solver", "run_crossover"))
    }


def _strategies(task: Task) -> list[dict[str, Any]]:
    """HiGHS settings, the fastest first and then those that survive numerical trouble."""
    if task.integer:
        options = {"mip_rel_gap": task.gap, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-7}
        if task.most_nodes is not None:
            options["mip_max_nodes"] = task.most_nodes
        return [options, {**options, "presolve": "off"}]
    careful: list[dict[str, Any]] = [{"solver": "ipx"}, {"solver": "simplex", "presolve": "off"}]
    if task.basis is not None:
        # Exact edge weights for a given basis cost more than the few pivots that follow.
        warm = {"solver": "simplex", "simplex_dual_edge_weight_strategy": 1}
        return [{**warm, "simplex_iteration_limit": _MOST_WARM_PIVOTS}, *careful]
    if task.interior:
        return [{"solver": "ipx", "run_crossover": "off", "ipm_optimality_tolerance": 1e-8}, *careful]
    is_large = len(task.program.row_lower) > SIMPLEX_ROWS
    return careful if is_large else [{"solver": "simplex"}, *careful]


class _SilentHighs(highspy.Highs):
    def enableCallbacks(self) -> None:
        # The constructor calls this, which prints a banner before any option can be set.
        self.silent()
        super().enableCallbacks()


def new_highs(options: Mapping[str, Any]) -> highspy.Highs:
    highs = _SilentHighs()
    loud = any(options.get(key) for key in ("output_flag", "log_to_console", "log_file"))
    for key, value in {
        "log_to_console": bool(options.get("output_flag")),
        **options,
        "output_flag": loud,
    }.items():
        if highs.setOptionValue(key, value) == highspy.HighsStatus.kError:
            raise InputError(f"HiGHS does not accept {key}={value!r}. Correct it in solver_options.")
    return highs


def _solve_once(
    task: Task, options: Mapping[str, Any], basis: Basis | None, stop: threading.Event | None
) -> Solution:
    program = task.program
    unit = cost_unit(task.program)
    matrix = program.matrix
    highs = new_highs(options)
    integer = program.integer & task.integer
    loaded = highs.passModel(
        *(matrix.shape[1], matrix.shape[0], matrix.nnz, 1, 1, 0.0),
        *(program.cost / unit, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        integer.astype(np.int32),
    )
    if loaded == highspy.HighsStatus.kError:
        raise InputError("The model has infinite or missing coefficients. Run n.consistency_check().")
    if basis is not None:
        highs.setBasis(_carried_over(basis, program))
    if task.start is not None:
        columns, values = task.start
        highs.setSolution(len(columns), columns.astype(np.int32), values.astype(float))
    if stop is not None:
        for callback in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
            callback.subscribe(lambda event: event.interrupt(stop.is_set()))
    if highs.run() == highspy.HighsStatus.kError and "threads" in options:
        highs.resetGlobalScheduler(True)  # this thread's workers were started with another number
        highs.run()
    highs.clearCallbacks()
    if stop is not None and stop.is_set():
        return Solution("interrupted")
    return _read_highs(highs, program, bool(integer.any()), unit)


def _read_highs(highs: highspy.Highs, program: Program, integer: bool, unit: float) -> Solution:
    condition = _CONDITIONS.get(highs.getModelStatus().name, "numerical trouble")
    info = highs.getInfo()
    found = highs.getSolution()
    objective = info.objective_function_value * unit
    pivots = max(info.simplex_iteration_count, 0) + 300.0 * max(info.ipm_iteration_count, 0)
    work = len(program.row_lower) * pivots / needs.SIMPLEX_ROW_PIVOTS_PER_SECOND
    if integer:
        bound = (
            info.mip_dual_bound * unit if condition == "optimal" or condition.endswith("_limit") else -np.inf
        )
        if not found.value_valid or "infeasible" in condition or condition == "unbounded":
            return Solution(condition, bound=bound, work=work)
        return Solution(condition, objective, bound, np.array(found.col_value), work=work)
    if condition != "optimal":
        return Solution(condition)
    values = np.array(found.col_value)
    duals = np.array(found.row_dual) * unit
    basis = None
    if info.basis_validity and len(duals):
        basic = highs.getBasicVariables()[1]
        columns = _nearest_bound(values, program.lower, program.upper)
        rows = _nearest_bound(program.matrix @ values, program.row_lower, program.row_upper)
        columns[basic[basic >= 0]] = rows[-1 - basic[basic < 0]] = _BASIC
        basis = Basis(columns, rows, program.column_keys, program.row_keys)
    # Without a basis, the primal objective may lie above the dual one.
    error = 0.0 if basis else max(info.primal_dual_objective_error, 0) * (unit + 2 * abs(objective))
    return Solution(condition, objective, objective - error, values, duals, basis, work)


def _nearest_bound(values: Array, lower: Array, upper: Array) -> Array:
    status = np.where(upper - values < values - lower, _UPPER, _LOWER).astype(np.int8)
    status[np.isinf(lower) & np.isinf(upper)] = _ZERO
    return status


def _carried_over(basis: Basis, program: Program) -> highspy.HighsBasis:
    def statuses(old: Array, old_keys: Array, keys: Array, new: int) -> Array:
        base = old[: len(old) - len(old_keys)]
        appended = np.full(len(keys), new, dtype=np.int8)
        if len(old_keys):
            order = np.argsort(old_keys)
            match = order[np.minimum(np.searchsorted(old_keys, keys, sorter=order), len(order) - 1)]
            known = old_keys[match] == keys
            appended[known] = old[len(base) + match[known]]
        return np.concatenate([base, appended])

    columns = statuses(basis.columns, basis.column_keys, program.column_keys, _LOWER)
    rows = statuses(basis.rows, basis.row_keys, program.row_keys, _BASIC)
    result = highspy.HighsBasis()
    result.col_status = _STATUSES[columns].tolist()
    result.row_status = _STATUSES[rows].tolist()
    result.valid = True
    result.alien = True  # HiGHS repairs a basis that has lost columns or rows
    return result
