"""What each candidate would earn at a solution's nodal prices, relative to its cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from ..._common.arrays import Array
from ..._grid.candidates import Candidates
from ..._grid.loss_curves import LossModel
from ..._grid.measures import BranchPrices

_MOST_ATTEMPTS = 12
_CHUNK = 400_000  # candidate-states at a time, which bounds memory


@dataclass
class Prices:
    """Weighted duals, node × state. AC candidates see their own, with further columns for outages."""

    nodes: Array
    period: Array
    ac: Array
    ac_period: Array
    charge: Array  # by candidate: what expansion limits add to the cost of a circuit
    branches: BranchPrices | None = None  # None where the LP holds all measures


def _directed_gain(price0: Array, price1: Array, efficiency: Array) -> tuple[Array, Array]:
    return (efficiency * price1 - price0).clip(min=0), (efficiency * price0 - price1).clip(min=0)


def _rent(
    candidates: Candidates, chosen: Array, prices: Array, period: Array, losses: LossModel | None
) -> Array:
    rent = np.zeros(len(chosen))
    step = max(_CHUNK // prices.shape[1], 1)
    for start in range(0, len(chosen), step):
        part = chosen[start : start + step]
        price0, price1, capacity = (
            prices[candidates.node0[part]],
            prices[candidates.node1[part]],
            candidates.capacity[part],
        )
        if losses is not None:
            spread, mean = np.abs(price1 - price0), (price0 + price1) / 2
            gain = np.zeros(spread.shape)
            for flow, loss in losses.corners(candidates.resistance[part], capacity):
                np.maximum(gain, flow[:, None] * spread - loss[:, None] * mean, out=gain)
        elif (candidates.efficiency[part] < 1).any():
            gain = capacity[:, None] * sum(_directed_gain(price0, price1, candidates.efficiency[part, None]))
        else:
            gain = capacity[:, None] * np.abs(price1 - price0)
        if not candidates.active.all():
            gain *= candidates.active[:, part][period].T
        rent[start : start + step] = gain.sum(axis=1)
    return rent


def _relative(candidates: Candidates, chosen: Array, prices: Prices, rent: Array) -> Array:
    return (rent - prices.charge[chosen]) / np.maximum(candidates.cost[chosen], 1e-9)


def _dc_ratios(candidates: Candidates, chosen: Array, prices: Prices) -> Array:
    return _relative(candidates, chosen, prices, _rent(candidates, chosen, prices.nodes, prices.period, None))


def benefit_to_cost(candidates: Candidates, prices: Prices, losses: LossModel | None) -> Array:
    """Above 1, a candidate that is not in the LP would lower its cost."""
    ratio = np.zeros(len(candidates))
    ac, dc = np.flatnonzero(candidates.is_ac), np.flatnonzero(candidates.is_dc)
    intact = len(prices.period)
    rent = _rent(candidates, ac, np.ascontiguousarray(prices.ac[:, :intact]), prices.period, losses)
    if len(prices.ac_period) > intact:  # flows after an outage lose nothing more, and may be higher
        after = np.ascontiguousarray(prices.ac[:, intact:])
        rent += _rent(candidates, ac, after, prices.ac_period[intact:], None) * candidates.short_term[ac]
    ratio[ac] = _relative(candidates, ac, prices, rent)
    ratio[dc] = _dc_ratios(candidates, dc, prices)
    measures = candidates.measures.candidates
    ratio[measures] = 1
    if prices.branches is not None:
        rent = candidates.measures.rents(prices.branches, measures).sum(axis=0)
        ratio[measures] = _relative(candidates, measures, prices, rent)
    return ratio


def price_idle_terminals(
    candidates: Candidates, prices: Prices, idle: Array, available: Array, start: Array | None, slack: float
) -> None:
    """Set the prices of the `idle` DC terminals, on which the LP has no opinion.

    Any choice gives valid ratios. The one with the least squared excess over 1 shows DC grids that
    really pay, multi-terminal ones included, and little else.
    """
    touching = np.flatnonzero((idle[candidates.node0] | idle[candidates.node1]) & available)
    if not len(touching):
        return
    terminals = np.flatnonzero(idle)
    prices.nodes[terminals] = (
        prices.nodes[terminals - candidates.buses] if start is None else start[terminals]
    )
    watched, smoothing, least = touching[candidates.is_converter[touching]], 0.05, np.inf
    for attempt in range(_MOST_ATTEMPTS):
        ratio = _dc_ratios(candidates, touching, prices)
        excess = float(np.square((ratio - 1).clip(min=0)).sum())
        if ratio.max() <= 1 + slack or (attempt > 2 and 0.7 * least < excess < 1.3 * least):
            return
        least = min(least, excess)
        near = ~np.isin(touching, watched) & (ratio > 0.97)
        watched = np.union1d(watched, best_per_node(candidates, touching[near], ratio[near], 8))
        smoothing = min(smoothing, (ratio.max() - 1) / 4)
        _minimise_excess(candidates, prices, terminals, watched, smoothing)


def _minimise_excess(
    candidates: Candidates, prices: Prices, terminals: Array, watched: Array, smoothing: float
) -> None:
    """L-BFGS stalls at the kinks of |price difference|, so `smoothing`, a ratio, rounds them off."""
    cost = np.maximum(candidates.cost[watched] + prices.charge[watched], 1e-9)
    states, efficiency = prices.nodes.shape[1], candidates.efficiency[watched]
    unit = float(np.median(cost / candidates.capacity[watched])) / states
    worth = candidates.capacity[watched] / cost * unit
    count, shape = np.arange(len(watched)), (len(watched), len(prices.nodes))

    def gain(sender: Array, receiver: Array) -> sparse.csr_array:
        entries = np.concatenate([worth * efficiency, -worth])
        return sparse.csr_array((entries, (np.tile(count, 2), np.concatenate([receiver, sender]))), shape)

    forward, backward = (
        gain(candidates.node0[watched], candidates.node1[watched]),
        gain(candidates.node1[watched], candidates.node0[watched]),
    )
    # Without losses the two directions add up to one absolute value, which halves the work.
    lossless = bool((efficiency == 1).all())
    gains = forward if lossless else sparse.vstack([forward, backward]).tocsr()
    active = np.tile(candidates.active[:, watched][prices.period].T, (1 if lossless else 2, 1))
    # Converters are cheap, so their ratios move fastest; this evens out the terminals' steps.
    step = 1 / np.sqrt(np.maximum((gains.T.power(2)).sum(axis=1)[terminals], 1e-12))[:, None]
    transposed, scaled, width = gains.T.tocsr()[terminals], prices.nodes / unit, smoothing / states

    def squared_excess(guess: Array) -> tuple[float, Array]:
        scaled[terminals] = guess.reshape(-1, states) * step
        gained = gains @ scaled
        if not candidates.active.all():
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
    prices.nodes[terminals] = found.x.reshape(-1, states) * step * unit


def best_per_node(
    candidates: Candidates, chosen: Array, score: Array, per_node: int, most: int | None = None
) -> Array:
    """The best candidates first, with at most `per_node` at a node, so that they are not all alike."""
    order = chosen[np.argsort(-score, kind="stable")]
    taken: list[int] = []
    used = [0] * (2 * candidates.buses)
    for candidate, node0, node1 in zip(
        order.tolist(), candidates.node0[order].tolist(), candidates.node1[order].tolist(), strict=True
    ):
        if used[node0] < per_node and used[node1] < per_node:
            used[node0] += 1
            used[node1] += 1
            taken.append(candidate)
            if len(taken) == most:
                break
    return np.array(taken, dtype=int)
