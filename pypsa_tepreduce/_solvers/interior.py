"""Solves large LPs with PIQP's interior point method."""

from __future__ import annotations

import contextlib
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from typing import Any

import numpy as np
from scipy import sparse

from . import piqp_worker
from .task import Solution, Task, cost_unit

_OWN_PROCESS_ROWS = 60_000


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


def solve_with_piqp(task: Task, stop: threading.Event | None) -> Solution:
    """PIQP only ever reports success here: HiGHS judges the rest."""
    program = task.program
    free, unit = program.lower != program.upper, cost_unit(program)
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
