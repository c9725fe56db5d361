"""The paper's LPs as it states them: every candidate in PyPSA's own model. The reference for pricing."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import Array
from ..._common.steps import Steps
from ..._grid.candidates import Circuits
from ..._network.reduced.all_at_once import program_with_all_candidates
from ..._solvers.highs import SIMPLEX_ROWS
from ..._solvers.task import Task, require_optimal
from .column_generation import ColumnGeneration
from .relaxation import RelaxedSolution


class AllAtOnce(ColumnGeneration):
    """LPs with built circuits are not the paper's, and are still priced."""

    def _solve_whole(self, caps: Circuits) -> RelaxedSolution:
        program, circuits = program_with_all_candidates(self.problem, caps)
        solution = self.runner.solve(Task(program, interior=len(program.row_lower) > SIMPLEX_ROWS))
        unknown = np.full(len(circuits), np.nan)
        if solution.condition == "infeasible":
            return RelaxedSolution(np.inf, unknown, unknown)
        require_optimal(solution, "the LP over all candidates")
        if not caps:
            self.bound = max(self.bound, solution.bound)
        return RelaxedSolution(solution.objective, solution.values[circuits].clip(min=0), unknown)

    def solve_first(self, closely: bool = True) -> Steps[RelaxedSolution]:
        first = self._solve_whole({})
        self.working = np.flatnonzero(first.amount > 1e-3)
        yield
        return first

    def solve(
        self,
        built: Circuits | None = None,
        caps: Circuits | None = None,
        closed: Array | None = None,
        most_rounds: int | None = None,
    ) -> Steps[RelaxedSolution]:
        if caps is not None:
            return self._solve_whole(caps)
        return (yield from super().solve(built, caps, closed, most_rounds))
