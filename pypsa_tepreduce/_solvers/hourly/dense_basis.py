"""The linear algebra of the dual simplex method: PTDFs, and the dense inverse of a basis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._machine.compiled import inner

_SINGULAR = 1e-8
_SUMS_PER_STEP = 12  # terms of a dense sum that take as long as one step of L, forwards and backwards


class Vectors(NamedTuple):
    """Sparse vectors over the nodes. Each has a first entry; `start` delimits its further ones."""

    node: Array
    factor: Array
    start: Array
    owner: Array  # of each further entry
    more_node: Array
    more_factor: Array


class Network(NamedTuple):
    """B = L D Lᵀ, the units' ports, and the rows. A row's first entry is an angle minus that at `far`."""

    target: Array  # L, as the steps x[target] -= multiplier × x[source]
    source: Array
    multiplier: Array
    inverse_diagonal: Array
    island: Array  # by node; one past the last island for a node that needs no balance
    islands: int
    ports: Vectors
    rows: Vectors
    far: Array


class Basis(NamedTuple):
    """`inverse` maps the values of the `binding` rows to those of the `marginal` units."""

    size: Array  # of the basis, then the number of `factors` in use
    binding: Array
    marginal: Array
    inverse: Array
    slot: Array  # by row: where `factors` holds its PTDFs, or -1
    factors: Array
    matrix: Array  # scratch space, like `inverse`
    floats: Array  # scratch rows, each as long as there are nodes and variables
    integers: Array


@inner
def solve_angles(network: Network, x: Array) -> None:
    target = network.target
    source = network.source
    multiplier = network.multiplier
    for step in range(len(target)):
        x[target[step]] -= multiplier[step] * x[source[step]]
    for node in range(len(x)):
        x[node] *= network.inverse_diagonal[node]
    last = len(target) - 1
    for back in range(len(target)):
        entry = np.uint64(last - back)  # unsigned, so it needs no test for a negative index
        x[source[entry]] -= multiplier[entry] * x[target[entry]]


@inner
def add_vector(vectors: Vectors, which: int, amount: float, nodal: Array) -> None:
    nodal[vectors.node[which]] += amount * vectors.factor[which]
    for entry in range(vectors.start[which], vectors.start[which + 1]):
        nodal[vectors.more_node[entry]] += amount * vectors.more_factor[entry]


@inner
def products(ports: Vectors, nodal: Array, out: Array) -> None:
    node = ports.node
    factor = ports.factor
    for unit in range(len(node)):
        out[unit] = factor[unit] * nodal[node[unit]]
    for entry in range(len(ports.owner)):
        out[ports.owner[entry]] += ports.more_factor[entry] * nodal[ports.more_node[entry]]


@inner
def _solve_for_sum(network: Network, basis: Basis, binding: Array, weights: Array, out: Array) -> None:
    lines = len(network.far)
    level = basis.floats[0]
    level[: network.islands + 1] = 0
    out[:] = 0
    for i in range(len(binding)):
        row = binding[i]
        if row >= lines:
            level[row - lines] = weights[i]
        else:
            add_vector(network.rows, row, weights[i], out)
            out[network.far[row]] -= weights[i] * network.rows.factor[row]
    solve_angles(network, out)
    for node in range(len(out)):
        out[node] += level[network.island[node]]


@inner
def combine(network: Network, basis: Basis, weights: Array, out: Array) -> None:
    """The weighted sum of the PTDFs of the binding rows."""
    size = basis.size[0]
    if size * len(out) > _SUMS_PER_STEP * len(network.target):
        _solve_for_sum(network, basis, basis.binding[:size], weights, out)
        return
    out[:] = 0
    for i in range(size):
        factors = basis.factors[basis.slot[basis.binding[i]]]
        weight = weights[i]
        for node in range(len(out)):
            out[node] += weight * factors[node]


@inner
def row_value(basis: Basis, place: int, injection: Array) -> float:
    """The value of a binding row, by its PTDFs."""
    factors = basis.factors[basis.slot[basis.binding[place]]]
    total = 0.0
    for node in range(len(injection)):
        total += factors[node] * injection[node]
    return total


@inner
def has_factors(network: Network, basis: Basis, place: int) -> bool:
    """Work out the PTDFs of a binding row, once for each grid."""
    row = basis.binding[place]
    weight = basis.floats[1]
    if basis.slot[row] < 0:
        if basis.size[1] == len(basis.factors):
            return False
        basis.slot[row] = basis.size[1]
        basis.size[1] += 1
        weight[0] = 1
        factors = basis.factors[basis.slot[row]]
        _solve_for_sum(network, basis, basis.binding[place : place + 1], weight, factors)
    return True


@inner
def row_entries(ports: Vectors, factors: Array, units: Array, count: int, out: Array) -> None:
    for j in range(count):
        unit = units[j]
        total = ports.factor[unit] * factors[ports.node[unit]]
        for entry in range(ports.start[unit], ports.start[unit + 1]):
            total += ports.more_factor[entry] * factors[ports.more_node[entry]]
        out[j] = total


@inner
def add_column(ports: Vectors, basis: Basis, unit: int, amount: float, out: Array) -> None:
    slot = basis.slot
    binding = basis.binding
    factors = basis.factors
    node = ports.node[unit]
    scale = amount * ports.factor[unit]
    for i in range(basis.size[0]):
        out[i] += scale * factors[slot[binding[i]], node]
    for entry in range(ports.start[unit], ports.start[unit + 1]):
        node = ports.more_node[entry]
        scale = amount * ports.more_factor[entry]
        for i in range(basis.size[0]):
            out[i] += scale * factors[slot[binding[i]], node]


@inner
def eliminate(matrix: Array, height: int, width: int, pivot: int, column: Array, buffer: Array) -> None:
    """Row operations that turn `column` into the unit vector at `pivot`."""
    for k in range(width):
        buffer[k] = matrix[pivot, k] / column[pivot]
    for i in range(height):
        factor = column[i]
        if abs(factor) > 1e-14:
            for k in range(width):
                matrix[i, k] -= factor * buffer[k]
    for k in range(width):
        matrix[pivot, k] = buffer[k]


@inner
def invert_basis(network: Network, basis: Basis, height: int, width: int) -> bool:
    """Make a basis of as many of the first rows and units as are independent. False if out of room."""
    matrix = basis.matrix
    column = basis.floats[2]
    buffer = basis.floats[3]
    free = basis.floats[4]
    rows = basis.integers[0]
    columns = basis.integers[1]
    units = basis.integers[2]
    for i in range(height):
        if not has_factors(network, basis, i):
            return False
        row_entries(
            network.ports, basis.factors[basis.slot[basis.binding[i]]], basis.marginal, width, matrix[i]
        )
    for j in range(width):
        free[j] = 1.0
        units[j] = basis.marginal[j]
    size = 0
    for i in range(height):
        best = -1
        largest = _SINGULAR
        for j in range(width):
            if abs(matrix[i, j]) * free[j] > largest:
                best = j
                largest = abs(matrix[i, j])
        if best >= 0:
            for k in range(height):
                column[k] = matrix[k, best]
                matrix[k, best] = 0.0
            matrix[i, best] = 1.0
            eliminate(matrix, height, width, i, column, buffer)
            free[best] = 0.0
            rows[size] = i
            columns[size] = best
            size += 1
    for i in range(size):
        basis.binding[i] = basis.binding[rows[i]]
        basis.marginal[i] = units[columns[i]]
        for j in range(size):
            basis.inverse[i, j] = matrix[rows[i], columns[j]]
    basis.size[0] = size
    return True


@inner
def times_inverse(basis: Basis, weights: Array, out: Array) -> None:
    size = basis.size[0]
    inverse = basis.inverse
    out[:size] = 0
    for j in range(size):
        weight = weights[j]
        if weight != 0:
            for i in range(size):
                out[i] += weight * inverse[j, i]


@inner
def inverse_times(basis: Basis, vector: Array, out: Array) -> None:
    size = basis.size[0]
    inverse = basis.inverse
    for j in range(size):
        total = 0.0
        for i in range(size):
            total += inverse[j, i] * vector[i]
        out[j] = total


@inner
def drop(basis: Basis, position: int, row: int) -> None:
    """Remove a basic position and a binding row; the last of each take their places."""
    last = basis.size[0] - 1
    inverse = basis.inverse
    for i in range(last + 1):
        inverse[position, i] = inverse[last, i]
    for j in range(last):
        inverse[j, row] = inverse[j, last]
    basis.marginal[position] = basis.marginal[last]
    basis.binding[row] = basis.binding[last]
    basis.size[0] = last
