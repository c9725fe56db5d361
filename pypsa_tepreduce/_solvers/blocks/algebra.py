"""Products with the matrix of a block LP, and its normal equations, spread over threads."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..._common.arrays import Array
from ..staged.blas import Blas
from . import columns, fronts
from .columns import Iterate
from .lp import BlockLp
from .tree import dissect


class Algebra:
    """The parts depend on the LP alone, so any number of threads gives the same digits."""

    def __init__(self, lp: BlockLp, pool: Executor) -> None:
        self._matrix = lp.matrix
        self._pool = pool
        self._dissection = dissection = dissect(lp)
        self._tree = tree = dissection.tree
        self._stages = list(itertools.pairwise(dissection.subtree_stages.tolist()))
        self._columns = [slice(*lp.matrix.column_start[list(ends)]) for ends in self._stages]
        self._memory = np.empty(dissection.memory)
        self._factors = np.empty(tree.factor_start[-1])
        self._shared_rows = len(lp.target) - tree.first_own[len(tree.children) - len(dissection.top)]
        self._widest = int(np.diff(tree.front_start).max())
        self._scratch = max(dissection.most_own**2, int(np.diff(lp.matrix.block_start).max()))
        self.operations = dissection.operations

    def on_columns(self, function: Callable[..., Any], *arguments: Any) -> Array:
        """Call a kernel on each part of those arguments that run over the columns."""

        def part_of(argument: Any, part: slice) -> Any:
            if isinstance(argument, Iterate):
                return Iterate._make(values[part] for values in argument)
            return argument[part] if isinstance(argument, np.ndarray) else argument

        def call(part: slice) -> Any:
            return function(*(part_of(argument, part) for argument in arguments))

        return np.array(list(self._pool.map(call, self._columns)))

    def residual(self, target: Array, x: Array) -> Array:
        """target − matrix × x."""

        def part(ends: tuple[int, int]) -> Array:
            out = np.zeros(len(target))
            columns.subtract_product(*ends, self._matrix, x, out)
            return out

        return sum(self._pool.map(part, self._stages), target)

    def on_stages(self, function: Callable[..., None], *arguments: Any) -> None:
        """`function` gets the first and the end of each part's stages."""
        list(self._pool.map(lambda ends: function(*ends, *arguments), self._stages))

    def pay(self, duals: Array, out: Array) -> None:
        self.on_stages(columns.pay, self._matrix, duals, out)

    def factor(self, softness: Array) -> None:
        def part(nodes: Array) -> None:
            scratch = fronts.Scratch(np.empty(self._scratch), Blas.new())
            known = self._matrix, self._tree, softness
            fronts.factor_nodes(nodes, *known, self._memory, self._factors, scratch)

        list(self._pool.map(part, self._dissection.subtrees))
        part(self._dissection.top)

    def solve(self, right: Array) -> Array:
        dissection = self._dissection
        vector = right[dissection.order]
        known = self._tree, self._factors, vector

        def forward(nodes: Array, shared_rows: int = self._shared_rows) -> Array:
            shared = np.zeros(shared_rows)
            fronts.solve_forward(nodes, *known, shared, np.empty(self._widest))
            return shared

        def backward(nodes: Array) -> None:
            fronts.solve_backward(nodes, *known, np.empty(self._widest))

        vector[len(vector) - self._shared_rows :] += sum(self._pool.map(forward, dissection.subtrees))
        forward(dissection.top, 0)
        backward(dissection.top)
        list(self._pool.map(backward, dissection.subtrees))
        solution = np.empty(len(vector))
        solution[dissection.order] = vector
        return solution
