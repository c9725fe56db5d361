"""Calls PIQP. It holds the interpreter lock and has no time limit, so long solves run this file as a process.

It imports nothing of the package, which keeps that process quick to start.
"""

import pickle
import sys
from typing import Any

import piqp


def solve(problem: tuple[Any, ...]) -> tuple[Any, Any, Any, float] | None:
    """The values, the duals of equations and of ranges, and the dual objective; None unless solved."""
    solver = piqp.SparseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel = 1e-6, 1e-9
    solver.settings.eps_duality_gap_abs, solver.settings.eps_duality_gap_rel = 1e-6, 1e-8
    solver.settings.max_iter = 150
    solver.setup(*problem)
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    result = solver.result
    return result.x.copy(), -result.y, result.z_l - result.z_u, result.info.dual_obj


if __name__ == "__main__":
    pickle.dump(solve(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
