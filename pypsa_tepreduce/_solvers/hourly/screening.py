"""Compiled kernels that find what overloads after an outage, without holding all LODFs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._machine.compiled import inner, kernel
from .dense_basis import Network, solve_angles
from .lodf import lodf_gain

# An outage that can add less than this share of a line's rating is not stored for that line.
SLIGHT = 0.02
OVERLOAD = 1e-5  # MW


class Branches(NamedTuple):
    """The AC branches of a built grid."""

    bus0: Array
    bus1: Array
    susceptance: Array
    share: Array  # of the branch that fails; 0 where it does not
    most_flow: Array
    least_limit: Array  # after an outage
    gain: Array  # see `lodf_gain`


class Lodfs(NamedTuple):
    """The LODFs of each branch, for the outages that are not `SLIGHT` for it."""

    start: Array
    outage: Array
    value: Array


@inner
def _ptdfs(network: Network, branches: Branches, line: int, angle: Array, out: Array) -> None:
    """What `line` takes of a transfer across each branch. B is symmetric, so one solve gives them all."""
    angle[:] = 0
    angle[branches.bus0[line]] += branches.susceptance[line]
    angle[branches.bus1[line]] -= branches.susceptance[line]
    solve_angles(network, angle)
    for k in range(len(out)):
        out[k] = angle[branches.bus0[k]] - angle[branches.bus1[k]]


@kernel
def store_lodfs(network: Network, branches: Branches, factors: Lodfs, angle: Array, row: Array) -> bool:
    """Fill in `branches.gain` and the factors. False if those need more room."""
    count = 0
    for line in range(len(row)):
        _ptdfs(network, branches, line, angle, row)
        branches.gain[line] = lodf_gain(branches.share[line], row[line])
    for line in range(len(row)):
        if count + len(row) > len(factors.outage):
            return False
        _ptdfs(network, branches, line, angle, row)
        for k in range(len(row)):
            factor = row[k] * branches.gain[k]
            if (
                abs(factor) > 1e-12
                and abs(factor) * branches.most_flow[k] > SLIGHT * branches.least_limit[line]
            ):
                factors.outage[count] = k
                factors.value[count] = factor
                count += k != line or branches.share[k] < 1
        factors.start[line + 1] = count
    return True


@kernel
def pair_lodfs(
    network: Network, branches: Branches, pairs: Array, angle: Array, row: Array, out: Array
) -> None:
    """The LODFs of pairs of line and outage, sorted by line."""
    for place in range(len(out)):
        line = pairs[0, place]
        outage = pairs[1, place]
        if place == 0 or line != pairs[0, place - 1]:
            _ptdfs(network, branches, line, angle, row)
        out[place] = row[outage] * branches.gain[outage]


@inner
def _try(
    flows: Array,
    limit: Array,
    line: int,
    outage: int,
    factor: float,
    correction: float,
    worst: Array,
    by: Array,
) -> None:
    for hour in range(len(limit)):
        excess = abs(flows[line, hour] + factor * flows[outage, hour]) - limit[hour] - correction
        if excess > worst[hour]:
            worst[hour] = excess
            by[hour] = outage


@kernel
def screen(
    network: Network,
    branches: Branches,
    factors: Lodfs,
    flows: Array,
    limits: Array,
    peak: Array,
    corrections: Array,
    scratch: tuple[Array, Array],
    worst: Array,
    by: Array,
) -> None:
    """The `worst` excess of each branch in each hour, and the outage `by` which it comes about.

    `corrections`, branch × candidate, is what free flows on candidates can shift. With any, `SLIGHT` outages
    are skipped, which only weakens a bound.
    """
    for line in range(len(flows)):
        worst[line, :] = OVERLOAD
        slack = np.inf
        for hour in range(flows.shape[1]):
            slack = min(slack, limits[line, hour] - abs(flows[line, hour]))
        if slack < SLIGHT * branches.least_limit[line] and corrections.shape[1] == 0:
            _ptdfs(network, branches, line, scratch[0], scratch[1])
            for k in range(len(flows)):
                factor = scratch[1][k] * branches.gain[k]
                if abs(factor) * peak[k] > slack + OVERLOAD and (k != line or branches.share[k] < 1):
                    _try(flows, limits[line], line, k, factor, 0.0, worst[line], by[line])
        else:
            for entry in range(factors.start[line], factors.start[line + 1]):
                k = factors.outage[entry]
                factor = factors.value[entry]
                if abs(factor) * peak[k] > slack:
                    correction = 0.0
                    for candidate in range(corrections.shape[1]):
                        correction += abs(corrections[line, candidate] + factor * corrections[k, candidate])
                    _try(flows, limits[line], line, k, factor, correction, worst[line], by[line])
        if branches.share[line] > 0 and branches.gain[line] == 0:  # what splits the grid may carry nothing
            correction = 0.0
            for candidate in range(corrections.shape[1]):
                correction += abs(corrections[line, candidate])
            for hour in range(flows.shape[1]):
                if abs(flows[line, hour]) - correction > worst[line, hour]:
                    worst[line, hour] = abs(flows[line, hour]) - correction
                    by[line, hour] = line
