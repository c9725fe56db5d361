"""The only module that talks to solvers."""

from __future__ import annotations

import contextlib
import functools
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import highspy
import linopy
import numpy as np
from scipy import sparse

from .._messages import InputError, SolveError, log
from . import piqp_worker
from .linopy_bridge import append_to_model
from .program import Array, Program

_STATUS = highspy.HighsBasisStatus
_STATUSES = np.array([_STATUS.kLower, _STATUS.kBasic, _STATUS.kUpper, _STATUS.kZero], dtype=object)
_LOWER, _BASIC, _UPPER, _ZERO = range(4)
_CONDITIONS = {
    "kOptimal": "optimal",
    "kModelEmpty": "optimal",
    "kInfeasible": "infeasible",
    "kUnboundedOrInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kTimeLimit": "time_limit",
    "kIterationLimit": "iteration_limit",
    "kSolutionLimit": "solution_limit",
    "kInterrupt": "interrupted",
}
_QUICK_ROWS = 5000
_MOST_WARM_PIVOTS = 8000  # after these, the basis was no help
_SIMPLEX_ROWS = 15_000  # beyond this, a start from nothing is faster by interior point and crossover
_OWN_PROCESS_ROWS = 60_000
_TIME_LIMIT_OPTION = {"gurobi": "TimeLimit", "cplex": "timelimit", "scip": "limits/time", "copt": "TimeLimit"}
_GAP_OPTION = {"gurobi": "MIPGap", "cplex": "mip.tolerances.mipgap", "scip": "limits/gap", "copt": "RelGap"}


class OutOfTime(Exception):
    """The run's own time limit has passed."""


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
    work: float = 0.0  # rows × pivots, or its like: effort that does not depend on the clock

    @property
    def found(self) -> bool:
        return bool(np.isfinite(self.objective))


@dataclass(frozen=True)
class Task:
    """One solve. It holds plain data, so any executor can run it."""

    program: Program
    integer: bool = False
    interior: bool = False  # prefer an interior point method, and skip crossover
    separable: bool = False  # only candidates couple the snapshots, which is where PIQP is fastest
    rough: bool = False  # it only guides the search, so six digits will do
    basis: Basis | None = None
    start: tuple[Array, Array] | None = None  # some columns of an integer solution, and their values
    gap: float = 1e-7
    seconds: float = np.inf
    keep_unfinished: bool = False  # its solution so far is of use when time runs out


@dataclass(frozen=True)
class Solver:
    name: str = "highs"
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.name != "highs" and self.name not in linopy.available_solvers:
            raise InputError(
                f"Solver {self.name!r} is not installed. Install it, or use solver_name='highs'."
            )
        if self.name == "highs":
            _new_highs(self.options)

    def __call__(self, task: Task, stop: threading.Event | None = None) -> Solution:
        if self.name != "highs":
            solution = _solve_with_linopy(self, task)
            if task.integer or not solution.found or _duals_prove_optimum(task.program, solution):
                return solution
            _note_unusable_duals(self.name)
            return Solver()(task, stop)
        began = time.monotonic()
        if (
            task.interior
            and task.separable
            and not self.options
            and (solution := _solve_with_piqp(task, stop)).found
        ):
            return solution
        for attempt, strategy in enumerate(_strategies(task)):
            seconds = max(task.seconds - (time.monotonic() - began), 0.0)
            options = {**strategy, **self.options}
            options["time_limit"] = min(seconds, float(options.get("time_limit", np.inf)))
            solution = _solve_with_highs(task, options, task.basis if attempt == 0 else None, stop)
            gave_up = solution.condition == "iteration_limit" and "simplex_iteration_limit" in strategy
            if solution.condition != "numerical trouble" and not gave_up:
                break
        return solution

    def interruptibly(self, task: Task) -> Solution:
        """Solve in a thread, since Python sees Ctrl-C only while it is not inside the solver."""
        if not task.integer and len(task.program.row_lower) < _QUICK_ROWS:
            return self(task)
        stop, done = threading.Event(), threading.Event()
        outcome: list[Solution | BaseException] = []

        def work() -> None:
            try:
                outcome.append(self(task, stop))
            except BaseException as error:
                outcome.append(error)
            finally:
                done.set()

        threading.Thread(target=work, daemon=True).start()
        try:
            while not done.wait(0.2):
                pass
        except KeyboardInterrupt:
            stop.set()
            done.wait(10)
            raise
        if isinstance(outcome[0], BaseException):
            raise outcome[0]
        return outcome[0]


def require_optimal(solution: Solution, what: str) -> None:
    if solution.condition == "infeasible":
        raise SolveError(
            f"The model is infeasible in {what}, even with load shedding. Check must-run generation, "
            "negative loads, global constraints and extra_functionality."
        )
    if solution.condition == "unbounded":
        raise SolveError(f"The model is unbounded in {what}. Look for unlimited assets with a negative cost.")
    if solution.condition != "optimal":
        raise SolveError(
            f"The solver stopped early in {what}: {solution.condition}. Relax its limits in solver_options."
        )


def _strategies(task: Task) -> list[dict[str, Any]]:
    """HiGHS settings, the fastest first and then those that survive numerical trouble."""
    if task.integer:
        options = {"mip_rel_gap": task.gap, "mip_abs_gap": 0.0, "mip_feasibility_tolerance": 1e-7}
        return [options, {**options, "presolve": "off"}]
    careful: list[dict[str, Any]] = [{"solver": "ipx"}, {"solver": "simplex", "presolve": "off"}]
    if task.basis is not None:
        # Exact edge weights for a given basis cost more than the few pivots that follow.
        warm = {"solver": "simplex", "simplex_dual_edge_weight_strategy": 1}
        return [{**warm, "simplex_iteration_limit": _MOST_WARM_PIVOTS}, *careful]
    if task.interior:
        tolerance = 1e-6 if task.rough else 1e-8
        return [{"solver": "ipx", "run_crossover": "off", "ipm_optimality_tolerance": tolerance}, *careful]
    return careful if len(task.program.row_lower) > _SIMPLEX_ROWS else [{"solver": "simplex"}, *careful]


class _SilentHighs(highspy.Highs):
    def enableCallbacks(self) -> None:
        # The constructor calls this, which prints a banner before any option can be set.
        self.silent()
        super().enableCallbacks()


def _new_highs(options: Mapping[str, Any]) -> highspy.Highs:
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


def _cost_unit(program: Program) -> float:
    """A power of two that brings the network's high costs, but for outliers, into solvers' range."""
    costs = np.abs(program.cost[: len(program.cost) - len(program.column_keys)])
    high = np.quantile(costs[costs > 0], 0.9, method="lower") if costs.any() else 0.0
    return float(2.0 ** np.round(np.log2(high / 1e4))) if high > 1e4 else 1.0


def _piqp_in_process(problem: tuple[Any, ...], seconds: float, stop: threading.Event | None) -> Any:
    deadline, request = time.monotonic() + seconds, pickle.dumps(problem)
    with tempfile.TemporaryFile() as source:
        source.write(request)
        source.seek(0)
        command = [sys.executable, "-P", piqp_worker.__file__]
        with subprocess.Popen(
            command, stdin=source, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as worker:
            while time.monotonic() < deadline and not (stop is not None and stop.is_set()):
                with contextlib.suppress(subprocess.TimeoutExpired):
                    answer = worker.communicate(timeout=0.2)[0]
                    return pickle.loads(answer) if worker.returncode == 0 else None
            worker.kill()
    return None


def _solve_with_piqp(task: Task, stop: threading.Event | None) -> Solution:
    """PIQP only ever reports success here: HiGHS judges the rest."""
    program = task.program
    free, unit = program.lower != program.upper, _cost_unit(program)
    values = np.where(free, 0.0, program.lower)
    matrix, settled = program.matrix[:, free].tocsr(), program.matrix @ values
    lower, upper = program.row_lower - settled, program.row_upper - settled
    equal = lower == upper
    ranged = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    problem = (
        *(sparse.csc_matrix((free.sum(), free.sum())), program.cost[free] / unit),
        *(sparse.csc_matrix(matrix[equal]), lower[equal]),
        *(sparse.csc_matrix(matrix[ranged]), lower[ranged], upper[ranged]),
        *(program.lower[free], program.upper[free]),
    )
    found = (
        piqp_worker.solve(problem)
        if len(lower) < _OWN_PROCESS_ROWS
        else _piqp_in_process(problem, task.seconds, stop)
    )
    if found is None:
        return Solution("numerical trouble")
    duals, constant = np.zeros(len(lower)), float(program.cost @ values)
    values[free], duals[equal], duals[ranged], bound = found
    objective = float(program.cost @ values)
    return Solution("optimal", objective, min(bound * unit + constant, objective), values, duals * unit)


def _solve_with_highs(
    task: Task, options: Mapping[str, Any], basis: Basis | None, stop: threading.Event | None
) -> Solution:
    program, unit = task.program, _cost_unit(task.program)
    matrix = program.matrix
    highs = _new_highs(options)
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
    highs.run()
    highs.clearCallbacks()
    if stop is not None and stop.is_set():
        return Solution("interrupted")
    return _read_highs(highs, program, bool(integer.any()), unit)


def _read_highs(highs: highspy.Highs, program: Program, integer: bool, unit: float) -> Solution:
    condition = _CONDITIONS.get(highs.getModelStatus().name, "numerical trouble")
    info, found = highs.getInfo(), highs.getSolution()
    objective = info.objective_function_value * unit
    if integer:
        bound = info.mip_dual_bound * unit if condition in ("optimal", "time_limit") else -np.inf
        if not found.value_valid or condition == "infeasible":
            return Solution(condition, bound=bound)
        return Solution(condition, objective, bound, np.array(found.col_value))
    if condition != "optimal":
        return Solution(condition)
    values, duals = np.array(found.col_value), np.array(found.row_dual) * unit
    basis = None
    if info.basis_validity and len(duals):
        basic = highs.getBasicVariables()[1]
        columns = _nearest_bound(values, program.lower, program.upper)
        rows = _nearest_bound(program.matrix @ values, program.row_lower, program.row_upper)
        columns[basic[basic >= 0]] = rows[-1 - basic[basic < 0]] = _BASIC
        basis = Basis(columns, rows, program.column_keys, program.row_keys)
    work = len(duals) * (info.simplex_iteration_count + 300.0 * info.ipm_iteration_count)
    # Without a basis, the primal objective may lie above the dual one.
    error = 0.0 if basis else max(info.primal_dual_objective_error, 0) * (unit + 2 * abs(objective))
    return Solution(condition, objective, objective - error, values, duals, basis, work)


def _nearest_bound(values: Array, lower: Array, upper: Array) -> Array:
    status = np.where(upper - values < values - lower, _UPPER, _LOWER).astype(np.int8)
    status[np.isinf(lower) & np.isinf(upper)] = _ZERO
    return status


def _carried_over(basis: Basis, program: Program) -> highspy.HighsBasis:
    def statuses(old: Array, old_keys: Array, keys: Array, new: int) -> Array:
        base, appended = old[: len(old) - len(old_keys)], np.full(len(keys), new, dtype=np.int8)
        if len(old_keys):
            order = np.argsort(old_keys)
            match = order[np.minimum(np.searchsorted(old_keys, keys, sorter=order), len(order) - 1)]
            known = old_keys[match] == keys
            appended[known] = old[len(base) + match[known]]
        return np.concatenate([base, appended])

    columns = statuses(basis.columns, basis.column_keys, program.column_keys, _LOWER)
    rows = statuses(basis.rows, basis.row_keys, program.row_keys, _BASIC)
    result = highspy.HighsBasis()
    result.col_status, result.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
    result.valid = True
    result.alien = True  # HiGHS repairs a basis that has lost columns or rows
    return result


@functools.cache
def _note_unusable_duals(name: str) -> None:
    log.warning("%s returned duals that do not prove its optimum, so HiGHS solves such LPs again.", name)


def _duals_prove_optimum(program: Program, solution: Solution) -> bool:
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


def _solve_with_linopy(solver: Solver, task: Task) -> Solution:
    program, unit = task.program, _cost_unit(task.program)
    model = linopy.Model()
    added = append_to_model(model, program, "tep", integer=task.integer)
    model.objective = added.expression(program.cost / unit)
    options = {}
    if np.isfinite(task.seconds) and solver.name in _TIME_LIMIT_OPTION:
        options[_TIME_LIMIT_OPTION[solver.name]] = task.seconds
    if task.integer and solver.name in _GAP_OPTION:
        options[_GAP_OPTION[solver.name]] = task.gap
    quiet = {"gurobi": {"OutputFlag": 0}, "scip": {"display/verblevel": 0}}.get(solver.name, {})
    _, condition = model.solve(
        solver_name=solver.name, progress=False, **{**quiet, **options, **solver.options}
    )
    if condition != "optimal":
        return Solution("infeasible" if "infeasible" in condition else str(condition))
    values = added.values()
    objective = float(program.cost @ values)
    if task.integer and program.integer.any():
        # The solver's own bound is out of reach, so only a gap that we set proves anything.
        gap_option = _GAP_OPTION.get(solver.name)
        gap = solver.options.get(gap_option, task.gap) if gap_option else np.inf
        return Solution(condition, objective, objective - gap * max(abs(objective), 1e-9), values)
    return Solution(condition, objective, objective, values, added.duals() * unit)
