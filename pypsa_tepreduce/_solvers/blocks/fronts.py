"""Kernels that factor and solve the normal equations on some nodes. A front is an upper triangle."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._machine.compiled import inner, kernel
from ..staged.blas import Blas, add_products, as_matrix, cholesky, eliminate_rows
from .lp import BlockMatrix
from .tree import Tree

_INFLATION = 3e-15  # of the diagonal, so that rows which depend on others keep a positive pivot
_LEAST_PIVOT = 1e-30


class Scratch(NamedTuple):
    """The workspace of one thread."""

    numbers: Array
    blas: Blas


@inner
def _size(tree: Tree, node: int) -> int:
    return tree.front_start[node + 1] - tree.front_start[node]


@inner
def _own(tree: Tree, node: int) -> int:
    return tree.first_own[node + 1] - tree.first_own[node]


@inner
def _assemble(
    matrix: BlockMatrix, tree: Tree, softness: Array, stage: int, front: Array, scratch: Scratch
) -> None:
    first = matrix.column_start[stage]
    count = matrix.block_columns[stage]
    height = matrix.row_start[stage + 1] - matrix.row_start[stage]
    block = as_matrix(matrix.dense[matrix.block_start[stage] :], count, height)
    scaled = as_matrix(scratch.numbers, count, height)
    for k in range(count):
        root = np.sqrt(softness[first + k])
        for i in range(height):
            scaled[k, i] = root * block[k, i]
    if count and height:
        add_products(scratch.blas, scaled, front)
    for j in range(first, matrix.column_start[stage + 1]):
        for entry in range(matrix.start[j], matrix.start[j + 1]):
            place = tree.in_leaf[entry]
            weighted = softness[j] * matrix.value[entry]
            if j - first < count:
                for i in range(height):
                    front[i, place] += weighted * block[j - first, i]
            for other in range(matrix.start[j], entry + 1):
                second = tree.in_leaf[other]
                front[min(place, second), max(place, second)] += weighted * matrix.value[other]
    for i in range(len(front)):
        front[i, i] += _INFLATION * front[i, i] + _LEAST_PIVOT


@inner
def _take_child(tree: Tree, memory: Array, child: int, front: Array) -> None:
    source = as_matrix(memory[tree.memory_start[child] :], _size(tree, child), _size(tree, child))
    places = tree.in_parent[tree.front_start[child] : tree.front_start[child + 1]]
    own = _own(tree, child)
    tail = len(places) - 1  # the rows of slow stores come last, and stay together from front to front
    while tail > own and places[tail - 1] == places[tail] - 1:
        tail -= 1
    for i in range(own, len(source)):
        into = front[places[i]]
        for j in range(i, tail):
            into[np.uint32(places[np.uint32(j)])] += source[i, np.uint32(j)]
        values = source[i, max(i, tail) :]
        together = into[places[max(i, tail)] :]
        for j in range(len(values)):
            together[j] += values[j]


@inner
def _eliminate(front: Array, own: int, factor: Array, scratch: Scratch) -> None:
    """`factor` gets the inverse Cholesky factor of the first rows, and beside it what they pass on."""
    square = as_matrix(scratch.numbers, own, own)
    cholesky(scratch.blas, front, square)
    if own < len(front):
        eliminate_rows(scratch.blas, square, front)
    for i in range(own):
        for j in range(own):
            factor[i, j] = square[i, j]
        kept = factor[i, own:]
        passed = front[i, own:]
        for j in range(len(kept)):
            kept[j] = passed[j]


@kernel
def factor_nodes(
    nodes: Array,
    matrix: BlockMatrix,
    tree: Tree,
    softness: Array,
    memory: Array,
    factors: Array,
    scratch: Scratch,
) -> None:
    """The multifrontal Cholesky factor of matrix × diag(softness) × matrixᵀ."""
    for node in nodes:
        front = as_matrix(memory[tree.memory_start[node] :], _size(tree, node), _size(tree, node))
        flat = memory[tree.memory_start[node] :]
        for place in range(front.size):
            flat[place] = 0.0
        if tree.children[node, 0] < 0:
            _assemble(matrix, tree, softness, node, front, scratch)
        for child in tree.children[node]:
            if child >= 0:
                _take_child(tree, memory, child, front)
        factor = as_matrix(factors[tree.factor_start[node] :], _own(tree, node), _size(tree, node))
        if len(factor):
            _eliminate(front, len(factor), factor, scratch)


@kernel
def solve_forward(
    nodes: Array, tree: Tree, factors: Array, vector: Array, shared: Array, work: Array
) -> None:
    """What goes to the last rows, which other threads also reach, is added to `shared` instead."""
    first_shared = len(vector) - len(shared)
    for node in nodes:
        factor = as_matrix(factors[tree.factor_start[node] :], _own(tree, node), _size(tree, node))
        own = len(factor)
        if not own:
            continue
        rows = tree.front_rows[tree.front_start[node] : tree.front_start[node + 1]]
        work[: len(rows)] = 0.0
        for i in range(own):
            value = vector[rows[i]]
            for j in range(i, own):
                work[j] += value * factor[i, j]
        rest = work[own : len(rows)]
        for i in range(own):
            value = work[i]
            vector[rows[i]] = value
            passed = factor[i, own:]
            for j in range(len(rest)):
                rest[j] -= value * passed[j]
        for j in range(own, len(rows)):
            if rows[j] < first_shared:
                vector[rows[j]] += work[j]
            else:
                shared[rows[j] - first_shared] += work[j]


@kernel
def solve_backward(nodes: Array, tree: Tree, factors: Array, vector: Array, work: Array) -> None:
    for place in range(len(nodes) - 1, -1, -1):
        node = nodes[place]
        factor = as_matrix(factors[tree.factor_start[node] :], _own(tree, node), _size(tree, node))
        own = len(factor)
        if not own:
            continue
        rows = tree.front_rows[tree.front_start[node] : tree.front_start[node + 1]]
        for j in range(len(rows)):
            work[j] = vector[rows[j]]
        rest = work[own : len(rows)]
        for i in range(own):
            passed = factor[i, own:]
            total = 0.0
            for j in range(len(rest)):
                total += passed[j] * rest[j]
            work[i] -= total
        for i in range(own):
            total = 0.0
            for j in range(i, own):
                total += factor[i, j] * work[j]
            vector[rows[i]] = total
