"""Prices the whole table at the duals of a restricted LP, and picks the candidates that join it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..._grid.candidates import Candidates, Circuits, as_arrays
from ..._grid.congestion_rent import SitePrices
from .idle_terminals import benefit_to_cost, price_idle_terminals
from .relaxation import IDLE
from .restricted_lp import LpResult
from .shortlist import best_per_node

_NEARLY = 0.95  # benefit to cost, from which a candidate joins those that pay


class Priced(NamedTuple):
    """The ratios are of benefit to cost, by candidate."""

    ratio: Array
    unpaid: Array  # the same, less what the LP's value accounts for
    paying: Array  # the candidates outside the LP that would lower its cost


def _ratios(lp: LpResult, prices: SitePrices, is_wanted: Array) -> Array:
    ratio = np.zeros(len(is_wanted))
    ratio[is_wanted] = benefit_to_cost(prices, lp.charge, np.flatnonzero(is_wanted))
    if not lp.has_measure_prices:
        ratio[is_wanted & prices.candidates.is_measure] = 1
    return ratio


def price_all_but_dc(lp: LpResult, outside: Array, available: Array, slack: float) -> Priced:
    """It is quick, as it needs no prices for terminals, but it proves no bound."""
    is_dc = lp.prices.candidates.is_dc
    ratio = _ratios(lp, lp.prices, available & ~is_dc)
    paying = np.flatnonzero(outside & (ratio > 1 + slack))
    return Priced(np.where(is_dc, ~outside, ratio), np.full(len(ratio), np.inf), paying)


class LpPricing:
    """It remembers the prices of idle terminals, from which the next LP's start."""

    def __init__(self) -> None:
        self._last: Array | None = None

    def price(
        self, lp: LpResult, outside: Array, available: Array, built: Circuits, slack: float, reprices_ac: bool
    ) -> Priced:
        """Price the candidates.

        With `reprices_ac`, the LP has left out slight effects of its own AC candidates.
        """
        candidates = lp.prices.candidates
        busy = np.union1d(as_arrays(built)[0], np.flatnonzero(lp.amount > IDLE))
        inside = np.flatnonzero(available & ~outside)
        # First choose prices for all terminals without flow. Failing that, trust the LP's own.
        for settled in (busy, np.union1d(busy, inside)):
            prices = lp.prices.with_values(lp.prices.values)
            is_idle = np.arange(len(prices.nodes)) >= prices.buses
            is_idle[prices.ends[:, settled]] = False
            price_idle_terminals(prices, lp.charge, is_idle, available, self._last, slack)
            self._last = prices.values
            ratio = _ratios(lp, prices, available)
            is_repriced = is_idle[prices.ends].any(axis=0) | (candidates.is_ac & reprices_ac)
            unpaid = np.where(outside | is_repriced, ratio, ratio.clip(max=1))
            paying = np.flatnonzero(outside & (ratio > 1 + slack))
            if len(paying) or unpaid.max(initial=0) <= 1 + slack:
                break
        return Priced(ratio, unpaid, paying)


def next_working_set(candidates: Candidates, kept: Array, priced: Priced, outside: Array) -> Array:
    """Add few enough to keep the LP fast: its cost grows with the cube of the candidates."""
    ratio, _, paying = priced
    # Rows that nearly pay would cost another round if they came to.
    is_near = outside & (ratio > _NEARLY) & bool(len(paying))
    ac = np.flatnonzero(is_near & candidates.is_ac)
    measures = np.flatnonzero(is_near & candidates.is_measure)
    dc = paying[candidates.is_dc[paying] & ~candidates.is_converter[paying]]
    working = np.concatenate(
        [
            kept,
            best_per_node(candidates, ac, ratio[ac], 2, 100),
            best_per_node(candidates, dc, ratio[dc], 3, 80),
            best_per_node(candidates, measures, ratio[measures], 3, 100),
        ]
    )
    # A DC line is no use without a way in and out, nor a converter without a line.
    lines = working[~candidates.is_converter[working]]
    is_reached = np.isin(candidates.node1, [candidates.node0[lines], candidates.node1[lines]])
    working = np.union1d(working, np.flatnonzero(outside & candidates.is_converter & is_reached))
    return working if np.isin(paying, working).any() else np.union1d(working, paying)
