"""Chooses prices for the DC terminals that an LP does not use, and on which it therefore has no opinion.

Any choice gives valid ratios of benefit to cost. The one with the least squared excess over 1 shows DC grids
that really pay, multi-terminal ones included, and little else.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize, sparse

from ..._common.arrays import Array
from ..._grid.congestion_rent import SitePrices
from .shortlist import best_per_node

_MOST_ATTEMPTS = 12


def benefit_to_cost(prices: SitePrices, charge: Array, chosen: Array) -> Array:
    """Above 1, a candidate would lower the LP's cost. `charge` is what expansion limits add to its cost."""
    return (prices.rent(chosen) - charge[chosen]) / np.maximum(prices.candidates.cost[chosen], 1e-9)


def price_idle_terminals(
    prices: SitePrices, charge: Array, is_idle: Array, available: Array, start: Array | None, slack: float
) -> None:
    """Set the prices of the idle sites, beginning at `start` or else at the prices of their buses."""
    candidates = prices.candidates
    touching = np.flatnonzero(is_idle[prices.ends].any(axis=0) & available)
    if not len(touching):
        return
    terminals = np.flatnonzero(is_idle)
    if start is None:
        prices.values[terminals] = prices.values[prices.home[terminals - prices.buses]]
    else:
        prices.values[terminals] = start[terminals]
    watched = touching[candidates.is_converter[touching]]
    smoothing = 0.05
    least = np.inf
    for attempt in range(_MOST_ATTEMPTS):
        ratio = benefit_to_cost(prices, charge, touching)
        excess = float(np.square((ratio - 1).clip(min=0)).sum())
        if ratio.max() <= 1 + slack or (attempt > 2 and 0.7 * least < excess < 1.3 * least):
            return
        least = min(least, excess)
        near = ~np.isin(touching, watched) & (ratio > 0.97)
        watched = np.union1d(watched, best_per_node(candidates, touching[near], ratio[near], 8))
        smoothing = min(smoothing, (ratio.max() - 1) / 4)
        _minimise_excess(prices, charge, terminals, watched, smoothing)


def _minimise_excess(
    prices: SitePrices, charge: Array, terminals: Array, watched: Array, smoothing: float
) -> None:
    """L-BFGS stalls at the kinks of |price difference|, so `smoothing`, a ratio, rounds them off."""
    candidates = prices.candidates
    cost = np.maximum(candidates.cost[watched] + charge[watched], 1e-9)
    states = len(prices.period)
    efficiency = candidates.efficiency[watched]
    unit = float(np.median(cost / candidates.capacity[watched])) / states
    worth = candidates.capacity[watched] / cost * unit

    def gain(sender: Array, receiver: Array) -> sparse.csr_array:
        entries = np.concatenate([worth * efficiency, -worth])
        places = np.tile(np.arange(len(watched)), 2), np.concatenate([receiver, sender])
        return sparse.csr_array((entries, places), (len(watched), len(prices.values)))

    first, second = prices.ends[:, watched]
    # Without losses the two directions add up to one absolute value, which halves the work.
    lossless = bool((efficiency == 1).all())
    gains = gain(first, second)
    if not lossless:
        gains = sparse.vstack([gains, gain(second, first)]).tocsr()
    active = np.tile(candidates.active[:, watched][prices.period].T, (1 if lossless else 2, 1))
    is_always_active = active.all()
    # Converters are cheap, so their ratios move fastest; this evens out the terminals' steps.
    step = 1 / np.sqrt(np.maximum((gains.T.power(2)).sum(axis=1)[terminals], 1e-12))[:, None]
    transposed = gains.T.tocsr()[terminals]
    scaled = prices.values / unit
    width = smoothing / states

    def squared_excess(guess: Array) -> tuple[float, Array]:
        scaled[terminals] = guess.reshape(-1, states) * step
        gained = gains @ scaled
        if not is_always_active:
            gained *= active
        slope = np.clip(gained / width, -1 if lossless else 0, 1)
        ratio = np.einsum("ij,ij->i", slope, gained - slope * (width / 2))
        excess = np.maximum(ratio.reshape(-1, len(watched)).sum(axis=0) - 1, 0)
        slope *= np.resize(excess, len(slope))[:, None]
        return float(excess @ excess), (2 * step * (transposed @ slope)).ravel()

    options = {"maxiter": 150, "maxcor": 5, "ftol": 0, "gtol": 0}
    found = optimize.minimize(
        squared_excess, (scaled[terminals] / step).ravel(), jac=True, method="L-BFGS-B", options=options
    )
    prices.values[terminals] = found.x.reshape(-1, states) * step * unit
