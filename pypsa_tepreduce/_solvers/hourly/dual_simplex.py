"""A compiled dual simplex method for one hour of a grid.

    min cost·u   subject to   lower ≤ u ≤ upper,   low ≤ rows · B⁻¹ (ports · u − demand) ≤ high,
                              and ports · u − demand sums to zero over each island.

Few rows bind, so the basis is a small dense inverse over the binding rows and as many marginal units. A
general solver would carry all angles in it. Variables are numbered units first, then rows, then islands.
Every variable has two finite bounds, so any basis becomes dual feasible by moving variables between them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._machine.compiled import inner
from .dense_basis import (
    Basis,
    Network,
    add_column,
    add_vector,
    combine,
    drop,
    eliminate,
    has_factors,
    inverse_times,
    invert_basis,
    products,
    row_entries,
    row_value,
    solve_angles,
    times_inverse,
)

OPTIMAL, INFEASIBLE, FAILED, OUT_OF_ROOM = range(4)
_PRIMAL = 1e-6  # MW
_PIVOT = 1e-9
_PIVOTS_PER_INVERSION = 400


class Hour(NamedTuple):
    """The data and the solution. All but the nodal arrays are by variable."""

    cost: Array  # by unit, as is the next
    tolled_cost: Array
    lower: Array
    upper: Array
    demand: Array
    value: Array
    reduced: Array
    side: Array  # +1 at the lower bound, -1 at the upper, 0 if basic or fixed
    injection: Array
    angle: Array
    price: Array


@inner
def set_prices(network: Network, basis: Basis, hour: Hour, cost: Array) -> None:
    """The prices and reduced costs at which the marginal units break even."""
    size = basis.size[0]
    units = len(cost)
    marginal = basis.floats[2]
    duals = basis.floats[3]
    for j in range(size):
        marginal[j] = cost[basis.marginal[j]]
    times_inverse(basis, marginal, duals)
    combine(network, basis, duals, hour.price)
    products(network.ports, hour.price, hour.reduced)
    for unit in range(units):
        hour.reduced[unit] = cost[unit] - hour.reduced[unit]
    hour.reduced[units:] = 0
    for i in range(size):
        hour.reduced[units + basis.binding[i]] = duals[i]


@inner
def _settle(hour: Hour, variable: int, tolerance: float) -> None:
    """Put a variable at the bound that its reduced cost asks for, unless that is all but zero."""
    side = hour.side[variable]
    reduced = hour.reduced[variable]
    if side == 0 or side * reduced < -tolerance:
        side = 1.0 if reduced >= 0 else -1.0
    hour.value[variable] = hour.lower[variable] if side > 0 else hour.upper[variable]
    hour.side[variable] = side if hour.lower[variable] < hour.upper[variable] else 0.0


@inner
def _set_rows(network: Network, hour: Hour, out: Array) -> None:
    """The value of each row at the hour's injections."""
    lines = len(network.far)
    rows = network.rows
    angle = hour.angle
    far = network.far
    for row in range(lines, len(out)):
        out[row] = 0
    island = network.island[0]
    total = 0.0
    for node in range(len(angle)):  # neighbours mostly share an island, so its sum stays in a register
        angle[node] = hour.injection[node]
        if network.island[node] != island:
            out[lines + island] += total
            island = network.island[node]
            total = 0.0
        total += angle[node]
    out[lines + island] += total
    solve_angles(network, angle)
    for row in range(lines):
        out[row] = rows.factor[row] * (angle[rows.node[row]] - angle[far[row]])
    for entry in range(len(rows.owner)):
        out[rows.owner[entry]] += rows.more_factor[entry] * angle[rows.more_node[entry]]


@inner
def _absorb(network: Network, basis: Basis, hour: Hour, shortfall: Array, step: Array) -> None:
    """Let the marginal units make up what the binding rows lack."""
    inverse_times(basis, shortfall, step)
    for j in range(basis.size[0]):
        hour.value[basis.marginal[j]] += step[j]
        add_vector(network.ports, basis.marginal[j], step[j], hour.injection)


@inner
def _restart(network: Network, basis: Basis, hour: Hour, flows: Array) -> float:
    """Work the solution out afresh from the basis. Returns how far the binding rows were off."""
    size = basis.size[0]
    units = len(hour.cost)
    ports = network.ports
    set_prices(network, basis, hour, hour.cost)
    kept = basis.floats[2]
    tolerance = 0.0
    for j in range(size):
        kept[j] = hour.value[basis.marginal[j]]
        tolerance = max(tolerance, 1e-11 * abs(hour.cost[basis.marginal[j]]))
    for j in range(size):
        tolerance = max(tolerance, 2 * abs(hour.reduced[basis.marginal[j]]))
    for variable in range(units + size):
        _settle(hour, variable if variable < units else units + basis.binding[variable - units], tolerance)
    for j in range(size):
        hour.value[basis.marginal[j]] = kept[j]
        hour.side[basis.marginal[j]] = 0.0
    for node in range(len(hour.demand)):
        hour.injection[node] = -hour.demand[node]
    for unit in range(units):
        hour.injection[ports.node[unit]] += ports.factor[unit] * hour.value[unit]
    for entry in range(len(ports.owner)):
        hour.injection[ports.more_node[entry]] += ports.more_factor[entry] * hour.value[ports.owner[entry]]
    shortfall = basis.floats[3]
    for i in range(size):  # so that one power flow mostly both checks the basis and finds the overloads
        shortfall[i] = hour.value[units + basis.binding[i]] - row_value(basis, i, hour.injection)
    _absorb(network, basis, hour, shortfall, kept)
    _set_rows(network, hour, flows)
    worst = 0.0
    for i in range(size):
        shortfall[i] = hour.value[units + basis.binding[i]] - flows[basis.binding[i]]
        worst = worst if abs(shortfall[i]) < worst else abs(shortfall[i])
    if not worst < _PRIMAL / 10:
        _absorb(network, basis, hour, shortfall, kept)
    return worst


@inner
def _worst_unit(basis: Basis, hour: Hour) -> tuple[int, float]:
    """The marginal unit whose excess is steepest in the duals, by position, and its score."""
    size = basis.size[0]
    best = -1
    score = 0.0
    for j in range(size):
        unit = basis.marginal[j]
        excess = max(hour.lower[unit] - hour.value[unit], hour.value[unit] - hour.upper[unit])
        if excess > _PRIMAL:
            norm = 0.0
            for i in range(size):
                norm += basis.inverse[j, i] ** 2
            if excess**2 > score * norm:
                best = j
                score = excess**2 / norm
    return best, score


@inner
def _worst_row(basis: Basis, hour: Hour, flows: Array) -> tuple[int, float]:
    units = len(hour.cost)
    best = -1
    largest = _PRIMAL
    lower = hour.lower[units:]
    upper = hour.upper[units:]
    for i in range(basis.size[0]):
        flows[basis.binding[i]] = lower[basis.binding[i]]
    for row in range(len(lower)):
        excess = max(lower[row] - flows[row], flows[row] - upper[row])
        if excess > largest:
            best = row
            largest = excess
    return best, largest


@inner
def _long_step(ratio: Array, slope: Array, count: int, excess: float, order: Array) -> int:
    """Sort out the variables that the dual step passes. Returns how many; the next in `order` enters.

    Passing a variable moves it to its other bound, which removes its `slope` from the `excess`.
    """
    reach = 1.0
    total = 0.0
    for _ in range(12):
        total = 0.0
        for k in range(count):
            total += slope[k] if ratio[k] <= reach else 0.0
        if total >= excess - _PRIMAL / 2:
            break
        reach *= 30
    if total < excess - _PRIMAL / 2 or total == 0:
        return -1
    end = 0
    for k in range(count):
        order[end] = k
        end += (ratio[k] <= reach) & (slope[k] > 0)
    begin = 0
    left = excess - _PRIMAL / 2
    while end - begin > 1:  # quickselect, by cumulative slope
        middle = (begin + end) // 2
        order[middle], order[end - 1] = order[end - 1], order[middle]
        split = begin
        below = 0.0
        level = ratio[order[end - 1]]
        for place in range(begin, end - 1):
            k = order[place]
            if ratio[k] < level:
                order[place] = order[split]
                order[split] = k
                below += slope[k]
                split += 1
        order[split], order[end - 1] = order[end - 1], order[split]
        if below >= left and split > begin:
            end = split
        elif below + slope[order[split]] >= left or split == end - 1:
            return split
        else:
            begin = split + 1
            left = left - below - slope[order[split]]
    return begin


@inner
def optimise(network: Network, basis: Basis, hour: Hour, height: int, width: int) -> tuple[int, int]:
    """Solve from the first `height` rows and `width` units in the basis. Returns status and pivots."""
    ports = network.ports
    units = len(hour.cost)
    room = len(basis.binding)
    value = hour.value
    side = hour.side
    reduced = hour.reduced
    lower = hour.lower
    upper = hour.upper
    scratch = basis.floats
    order = basis.integers[0]
    entries = scratch[2]
    weights = scratch[3]
    shortfall = scratch[4]
    buffer = scratch[5]
    alpha = scratch[6]
    ratio = scratch[7]
    slope = scratch[8]
    flows = scratch[9, : len(value) - units + 1]
    nodal = scratch[10, : len(hour.price)]
    value[:] = 0
    side[:] = 0
    pivots = 0
    checks = 0
    invert = True
    restart = True
    row_won = True
    while pivots < 2000 + 50 * room and checks < 20:
        if invert and not invert_basis(network, basis, height, width):
            return OUT_OF_ROOM, pivots
        drift = _restart(network, basis, hour, flows) if restart else np.inf
        invert = restart = False
        size = basis.size[0]
        if size + 1 >= room:
            return OUT_OF_ROOM, pivots
        position, score = _worst_unit(basis, hour)
        row = -1
        excess = 0.0
        if position < 0 or row_won or pivots % 4 == 0:  # looking at all rows is a third of a pivot
            if not drift < _PRIMAL / 10:
                _set_rows(network, hour, flows)
            row, excess = _worst_row(basis, hour, flows)
        row_won = False
        if row >= 0 and excess**2 > score:
            basis.binding[size] = row
            if not has_factors(network, basis, size):
                return OUT_OF_ROOM, pivots
            row_entries(ports, basis.factors[basis.slot[row]], basis.marginal, size, entries)
            times_inverse(basis, entries, weights)
            norm = 1.0
            for i in range(size):
                norm += weights[i] ** 2
            if excess**2 > score * norm:
                # The row joins the basis with its own slack, which then leaves like any unit.
                for i in range(size):
                    basis.inverse[size, i] = weights[i]
                    basis.inverse[i, size] = 0.0
                basis.inverse[size, size] = -1.0
                basis.marginal[size] = units + row
                value[units + row] = flows[row]
                side[units + row] = 0.0
                reduced[units + row] = 0.0
                position = size
                size = size + 1
                basis.size[0] = size
                row_won = True
        if position < 0:
            if drift < _PRIMAL / 10:
                return OPTIMAL, pivots
            checks += 1  # updates drift, so only a solution worked out afresh counts
            invert = checks % 3 == 0
            restart = True
            height = size
            width = size
            continue

        leaving = basis.marginal[position]
        bound = lower[leaving] if value[leaving] < lower[leaving] else upper[leaving]
        move = bound - value[leaving]
        direction = 1.0 if move > 0 else -1.0
        for i in range(size):
            weights[i] = -direction * basis.inverse[position, i]
        combine(network, basis, weights, nodal)
        products(ports, nodal, alpha)  # by how much raising each variable helps the leaving one
        for k in range(units):
            helps = alpha[k] * side[k]
            slope[k] = helps * (upper[k] - lower[k]) if helps > _PIVOT else 0.0
            ratio[k] = max(reduced[k] * side[k], 0.0) / max(helps, _PIVOT)
        for i in range(size):
            k = units + i
            variable = units + basis.binding[i]
            alpha[k] = -weights[i]
            helps = alpha[k] * side[variable]
            slope[k] = helps * (upper[variable] - lower[variable]) if helps > _PIVOT else 0.0
            ratio[k] = max(reduced[variable] * side[variable], 0.0) / max(helps, _PIVOT)
        passed = _long_step(ratio, slope, units + size, abs(move), order)
        if passed < 0:
            if leaving >= units:
                basis.size[0] = size - 1
            return INFEASIBLE, pivots

        chosen = order[passed]
        step = ratio[order[passed]]
        for k in range(units):
            reduced[k] -= step * alpha[k]
        for i in range(size):
            reduced[units + basis.binding[i]] -= step * alpha[units + i]
        reduced[leaving] = direction * step
        side[leaving] = direction if lower[leaving] < upper[leaving] else 0.0
        shortfall[:size] = 0
        for place in range(passed + 1):  # those passed change sides, and the leaving one meets its bound
            k = order[place] if place < passed else leaving if leaving < units else units + size - 1
            variable = k if k < units else units + basis.binding[k - units]
            new = bound
            if place < passed:
                side[variable] = -side[variable]
                new = lower[variable] if side[variable] > 0 else upper[variable]
            if k < units:
                add_column(ports, basis, k, value[k] - new, shortfall)
                add_vector(ports, k, new - value[k], hour.injection)
            else:
                shortfall[k - units] += new - value[variable]
            value[variable] = new

        entries[:size] = 0
        if chosen < units:
            add_column(ports, basis, chosen, 1.0, entries)
        else:
            entries[chosen - units] = -1.0
        inverse_times(basis, entries, weights)
        if not abs(abs(weights[position]) - abs(alpha[chosen])) < 1e-4 * abs(alpha[chosen]):
            return FAILED, pivots
        eliminate(basis.inverse, size, size, position, weights, buffer)
        if chosen < units:
            basis.marginal[position] = chosen
            side[chosen] = 0.0
        else:
            shortfall[chosen - units] = shortfall[size - 1]
            drop(basis, position, chosen - units)
        _absorb(network, basis, hour, shortfall, buffer)
        pivots += 1
        invert = restart = pivots % _PIVOTS_PER_INVERSION == 0
        height = width = basis.size[0]
    return FAILED, pivots
