"""An LP whose stages each have their own dense block, and are tied together by sparse rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._common.arrays import Array
from ..program import Program


class BlockMatrix(NamedTuple):
    """The sum of the stages' dense blocks and a sparse matrix. Both are stored by column.

    Columns are sorted by stage. A block covers the first few columns of its stage, and that stage's own
    rows. The rows of all blocks come before any other.
    """

    column_start: Array  # by stage, and one beyond, as are the next two
    row_start: Array
    block_start: Array  # in `dense`
    block_columns: Array  # by stage
    dense: Array
    start: Array  # of each column's sparse entries
    row: Array
    value: Array


@dataclass(frozen=True)
class BlockLp:
    """min cost·x subject to matrix·x = target, within finite limits."""

    cost: Array
    lower: Array
    upper: Array
    target: Array
    matrix: BlockMatrix
    guess: Array  # of the solution; it need not be feasible
    guessed_duals: Array
    guessed_gap: float = 1.0  # about how far the objective of the guess is from the optimum
    must_hold: bool = True  # else a solution may miss its rows by as much as its gap is worth

    @property
    def stages(self) -> int:
        return len(self.matrix.block_columns)

    def program(self) -> Program:
        """The same LP as one sparse matrix, for any other solver."""
        matrix = self.matrix
        shape = len(self.target), len(self.cost)
        stage = np.repeat(np.arange(self.stages), np.diff(matrix.block_start))
        place = np.arange(len(stage)) - matrix.block_start[stage]
        column, row = np.divmod(place, np.diff(matrix.row_start)[stage])
        positions = matrix.row_start[stage] + row, matrix.column_start[stage] + column
        blocks = sparse.csc_array((matrix.dense, positions), shape)
        whole = blocks + sparse.csc_array((matrix.value, matrix.row, matrix.start), shape)
        no_integers = np.zeros(len(self.cost), dtype=bool)
        return Program(self.cost, self.lower, self.upper, no_integers, whole, self.target, self.target)
