"""Runs the dual simplex method over many hours without returning to Python, so threads run side by side."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common.arrays import ABSENT, Array
from ..._machine.compiled import inner, kernel
from .dense_basis import Basis, Network, products
from .dual_simplex import FAILED, OPTIMAL, OUT_OF_ROOM, Hour, optimise, set_prices

Varying = tuple[Array, Array]  # some elements, and their values as state × element
NO_START = -2
_TIE_BREAK = 1e-9  # relative; equal costs would let the method cycle


class Data(NamedTuple):
    """Costs are by unit, and limits by variable."""

    cost: Array
    lower: Array
    upper: Array
    demand: Array
    varying_cost: Varying
    varying_lower: Varying
    varying_upper: Varying
    varying_rating: Varying
    varying_demand: Varying
    varying_factor: Varying  # of further ports
    injection: Varying  # by place among the hours solved, rather than by state
    leeway_cost: Varying  # likewise, as are the next two
    leeway_lower: Varying
    leeway_upper: Varying
    sizes: tuple[Array, Array]  # some units, and the factors on their limits
    watched: tuple[Array, Array, Array, Array]  # rows whose limit is factor × that of a branch + a correction
    tolls: Array  # place × node, or empty: what feeding in costs on top, by the losses that it causes
    losses: tuple[Array, Array]  # place × the first rows, or empty: the loss of each line, and its most flow
    tie_break: Array  # by unit: a random share, then that share of a typical cost
    most: Array  # by variable: what stands in for an infinite limit
    shed: Array  # by existing unit
    slack_from: int  # the units from here on only keep an hour feasible


class Results(NamedTuple):
    """The kernel's results by hour.

    `prices`, `angles` and the last two have no columns where they are not wanted.
    """

    status: Array
    pivots: Array
    cost: Array
    bound: Array  # the dual value without the added units: a lower bound wherever those earn nothing
    unserved: Array
    imbalance: Array
    top_price: Array
    basis: Array  # marginal units and binding rows, padded with -1
    price_nodes: Array
    prices: Array
    angles: Array
    variables: Array
    values: Array
    reduced: Array

    @classmethod
    def empty(cls, hours: int, basis: int, price_nodes: Array, angles: int, variables: Array) -> Results:
        return cls._make(
            [
                *(np.full(hours, FAILED), np.zeros(hours, dtype=np.int64), *np.zeros((5, hours))),
                *(np.full((hours, basis), ABSENT), price_nodes, np.zeros((hours, len(price_nodes)))),
                *(np.zeros((hours, angles)), variables, *np.zeros((2, hours, len(variables)))),
            ]
        )


@inner
def _vary(varying: Varying, state: int, out: Array) -> None:
    columns, values = varying
    for k in range(len(columns)):
        out[columns[k]] = values[state, k]


@kernel
def load(data: Data, state: int, place: int, hour: Hour, port_factors: Array) -> None:
    """Fill in an hour's limits and demand, and in `data` its costs."""
    units = len(data.cost)
    for variable in range(len(hour.lower)):
        hour.lower[variable] = data.lower[variable]
        hour.upper[variable] = data.upper[variable]
    _vary(data.varying_lower, state, hour.lower)
    _vary(data.varying_upper, state, hour.upper)
    sized, sizes = data.sizes
    for k in range(len(sized)):
        hour.lower[sized[k]] *= sizes[k]
        hour.upper[sized[k]] *= sizes[k]
    _vary(data.varying_cost, state, data.cost)
    _vary(data.leeway_cost, place, data.cost)
    _vary(data.leeway_lower, place, hour.lower)
    _vary(data.leeway_upper, place, hour.upper)
    buses, injection = data.injection
    for bus in buses:
        hour.demand[bus] = data.demand[bus]
    _vary(data.varying_demand, state, hour.demand)
    for k in range(len(buses)):
        hour.demand[buses[k]] -= injection[place, k]
    _vary(data.varying_factor, state, port_factors)
    rows, ratings = data.varying_rating
    for k in range(len(rows)):
        hour.lower[units + rows[k]] = -ratings[state, k]
        hour.upper[units + rows[k]] = ratings[state, k]
    rows, branches, factors, corrections = data.watched
    losses, most_flows = data.losses
    for k in range(len(rows)):
        limit = corrections[k] + (factors[k] * hour.upper[units + branches[k]] if factors[k] else 0.0)
        if factors[k] and branches[k] < losses.shape[1]:
            limit = max(limit - losses[place, branches[k]], 0.0)
        hour.lower[units + rows[k]] = -limit
        hour.upper[units + rows[k]] = limit
    for line in range(most_flows.shape[1]):
        hour.lower[units + line] = -most_flows[place, line]
        hour.upper[units + line] = most_flows[place, line]


@inner
def _add_tolls(network: Network, data: Data, place: int, cost: Array, out: Array) -> None:
    products(network.ports, data.tolls[place], out[: len(cost)])
    for unit in range(len(cost)):
        out[unit] += cost[unit]


@kernel
def report(data: Data, hour: Hour, bound: float, results: Results, place: int) -> None:
    cost = data.cost
    total = 0.0
    unserved = 0.0
    imbalance = 0.0
    for unit in range(len(cost)):
        total += cost[unit] * hour.value[unit]
    for unit in range(len(data.shed)):
        unserved += data.shed[unit] * hour.value[unit]
    for unit in range(data.slack_from, len(cost)):
        imbalance += hour.value[unit]
    results.cost[place] = total
    results.bound[place] = bound
    results.unserved[place] = unserved
    results.imbalance[place] = imbalance
    top = 0.0
    for unit in range(len(data.shed)):  # by way of the units, since a gauge's price means nothing
        top = max(top, abs(cost[unit] - hour.reduced[unit]))
    results.top_price[place] = top
    for k in range(len(results.price_nodes)):
        results.prices[place, k] = hour.price[results.price_nodes[k]]
    for node in range(results.angles.shape[1]):
        results.angles[place, node] = hour.angle[node]
    for k in range(len(results.variables)):
        results.values[place, k] = hour.value[results.variables[k]]
        results.reduced[place, k] = hour.reduced[results.variables[k]]


@inner
def _dual_value(data: Data, basis: Basis, hour: Hour) -> float:
    total = 0.0
    existing = len(data.shed)
    for node in range(len(hour.demand)):
        total += hour.price[node] * hour.demand[node]
    for k in range(existing + basis.size[0]):
        variable = k if k < existing else len(hour.cost) + basis.binding[k - existing]
        reduced = hour.reduced[variable]
        total += reduced * (hour.lower[variable] if reduced > 0 else hour.upper[variable])
    for unit in data.leeway_cost[0]:
        total += hour.reduced[unit] * (hour.lower[unit] if hour.reduced[unit] > 0 else hour.upper[unit])
    return total


@inner
def _choose(network: Network, basis: Basis, start: Array, units: int) -> tuple[int, int]:
    """Put the rows and units of `start` into the basis, and count them."""
    height = width = 0
    first_island = units + len(network.far)
    for variable in start:
        if variable >= first_island:  # their rows are sparse, so they are eliminated first
            basis.binding[height] = variable - units
            height += 1
    for variable in start:
        if units <= variable < first_island:
            basis.binding[height] = variable - units
            height += 1
        elif 0 <= variable < units and width < len(basis.marginal):
            basis.marginal[width] = variable
            width += 1
    return height, width


@inner
def _prepare(data: Data, cost: Array, hour: Hour) -> bool:
    """Break ties and make limits finite. False if some lower limit is above its upper one."""
    for unit in range(len(data.cost)):
        nudge = data.tie_break[0, unit] * abs(data.cost[unit]) + data.tie_break[1, unit]
        hour.cost[unit] = cost[unit] + _TIE_BREAK * nudge
    crossed = 0
    for variable in range(len(hour.lower)):
        lower = hour.lower[variable]
        upper = hour.upper[variable]
        most = data.most[variable]
        crossed += lower > upper
        hour.lower[variable] = max(lower, min(-most, upper))
        hour.upper[variable] = min(upper, max(most, lower))
    return crossed == 0


@inner
def _needs_infinity(data: Data, basis: Basis, hour: Hour) -> bool:
    units = len(hour.cost)
    count = 0
    for unit in range(units):
        count += abs(hour.value[unit]) == data.most[unit]
    for i in range(basis.size[0]):
        count += abs(hour.value[units + basis.binding[i]]) == data.most[units + basis.binding[i]]
    return count > 0


@kernel
def solve_hours(
    network: Network, data: Data, basis: Basis, hour: Hour, states: Array, starts: Array, results: Results
) -> int:
    """An hour without a start takes the basis of the one before. Returns OPTIMAL or OUT_OF_ROOM."""
    units = len(data.cost)
    previous = starts[0, :0]
    for place in range(len(states)):
        load(data, states[place], place, hour, network.ports.more_factor)
        start = starts[place] if starts[place, 0] != NO_START else previous
        status = FAILED
        cost = data.cost
        if len(data.tolls):
            cost = hour.tolled_cost
            _add_tolls(network, data, place, data.cost, cost)
        for attempt in range(2 if _prepare(data, cost, hour) else 0):  # after trouble, start from nothing
            height, width = _choose(network, basis, start[:0] if attempt else start, units)
            status, pivots = optimise(network, basis, hour, height, width)
            results.pivots[place] += pivots
            if status == OUT_OF_ROOM:
                return status
            if status == OPTIMAL:
                break
        results.status[place] = FAILED if status == OPTIMAL and _needs_infinity(data, basis, hour) else status
        if results.status[place] == OPTIMAL:
            size = basis.size[0]
            previous = results.basis[place, : 2 * size]
            for i in range(size):
                previous[i] = basis.marginal[i]
                previous[size + i] = units + basis.binding[i]
            set_prices(network, basis, hour, cost)
            for node in range(data.tolls.shape[1]):
                hour.price[node] -= data.tolls[place, node]
            report(data, hour, _dual_value(data, basis, hour), results, place)
    return OPTIMAL
