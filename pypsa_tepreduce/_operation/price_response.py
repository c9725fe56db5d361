"""Independent hours that stand in for any LP near one solution of it, from its nodal prices alone.

Each bus feeds in what it did in that solution, and offers more or less at prices that move away from its own
along a line. That line stands for all that the LP could change: dispatch, storage, caps and sizes. Holding
those fixed would make every other plan look far too dear. The slope is a guess, which the search corrects.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.arrays import Array, no_indices
from .._common.series import Series
from .._grid.hours import Hours
from .._grid.site_rents import Sizes
from .._grid.topology import Grid

# A bus changes its injection by this many times its usual power, if its price changes by the hour's mean.
_ELASTICITY = 2.0
_STEPS = np.array([0.0, 0.03, 0.1, 0.25, 0.6, 1.5])  # the price changes between which an offer is flat
_LAST_STEP = 10.0  # the price change of an offer without a limit
_IDLE = 1e-3  # MW
_LEAST_LEVEL = 0.2  # of the mean price, so that an hour of zero prices has a slope too


class SolvedGrid(NamedTuple):
    """What an LP's solution says of the grid. The arrays are by state, and unweighted."""

    period: Array
    weight: Array
    prices: Array  # by bus
    injection: Array  # by bus: MW into the branches and the built circuits
    rating: Array  # by branch, without any upgrade
    shift: Array  # by branch, in radians
    throughput: Array  # by bus: the mean of all that flows through it, from and to its assets


def responding_hours(grid: Grid, solved: SolvedGrid, is_site: Array, reach: float) -> Hours:
    """Only the buses that `is_site` marks are in the grid. Their offers grow with `reach`."""
    states = len(solved.weight)
    sites = np.flatnonzero(is_site & (solved.throughput > _IDLE))
    prices = solved.prices[:, sites]
    power = float(solved.throughput[sites].mean()) if len(sites) else 1.0
    most_power = 100 * solved.throughput[sites].sum() + 1e5
    mean_price = float(np.abs(prices).mean()) if prices.any() else 1.0
    level = np.abs(prices).sum(axis=1, keepdims=True) / max(len(sites), 1) + _LEAST_LEVEL * mean_price

    changes = np.append((_STEPS[1:] + _STEPS[:-1]) / 2, _LAST_STEP)
    widths = np.append(np.diff(_STEPS) * _ELASTICITY * reach * power, most_power / 10)
    offers = np.hstack([prices + change * level for change in (*changes, *-changes)])
    widths = np.repeat(widths, len(sites))
    shifted = np.flatnonzero(solved.shift.any(axis=0))
    shifts = Series.of_dense(solved.shift[:, shifted] / grid.reactance[shifted])

    def with_shifts(limits: Array) -> Series:
        return Series.joined([Series.constant(limits, states), shifts])

    units = offers.shape[1] + len(shifted)
    return Hours(
        grid=grid,
        period=solved.period,
        weight=solved.weight,
        demand=Series.of_dense(-solved.injection),
        rating=Series.of_dense(solved.rating),
        angle_limit=np.full(len(grid.bus0), np.inf),
        lower=with_shifts(np.append(0 * widths, -widths)),
        upper=with_shifts(np.append(widths, 0 * widths)),
        cost=Series.of_dense(offers).appended(np.zeros(len(shifted))),
        bus=np.append(np.tile(sites, 2 * len(changes)), grid.bus0[shifted]),
        factor=np.ones(units),
        shed=np.zeros(units),
        port_unit=np.arange(offers.shape[1], units),
        port_bus=grid.bus1[shifted],
        port_factor=Series.constant(-np.ones(len(shifted)), states),
        shifted=shifted,
        accounts=0,
        sized=no_indices(),
        sizes=Sizes.joined([]),
        sunk_cost=0.0,
        typical_cost=mean_price,
        most_power=float(most_power),
        rating_range=np.array([solved.rating.max(axis=0), solved.rating.min(axis=0)]),
        resistance=np.zeros(solved.rating.shape[1]),
    )
