"""Prices the whole table on many states: which candidates pay, and what bound the prices prove."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import Array, no_indices
from ..._grid.congestion_rent import SitePrices
from ..._machine import needs
from ..._solvers.runner import Runner
from .shortlist import best_per_node

_PASSES = 10
_PRICE_TOLERANCE = 1e-7  # per MWh, as for an LP solver's duals


class LagrangianPricing:
    """`break_even` is what a circuit may earn without paying for itself; infinite if it is not available."""

    def __init__(self, prices: SitePrices, rng: np.random.Generator, runner: Runner) -> None:
        candidates = prices.candidates
        self.candidates = candidates
        self.prices = prices
        self._rng = rng
        self._runner = runner
        self.rent = np.zeros(len(candidates))
        self.pressure = np.zeros(len(candidates))
        self.allowed = np.zeros(
            len(candidates)
        )  # what candidates at their limit may earn, whatever their break_even
        self._watched = no_indices()

    def _with_tolerance(self, break_even: Array) -> Array:
        return np.maximum(break_even, _PRICE_TOLERANCE * self.candidates.capacity * self.prices.weight.sum())

    def update(self, break_even: Array, rounds: int) -> Array:
        """Fit the terminals' prices to the buses', and return each candidate's rent over its break_even."""
        candidates = self.candidates
        available = np.isfinite(break_even)
        ac, dc = (np.flatnonzero(available & kind) for kind in (~candidates.is_dc, candidates.is_dc))
        break_even = self._with_tolerance(break_even)
        most = np.maximum(break_even, self.allowed)
        self.rent[:] = self.pressure[:] = 0
        self.rent[ac] = self.prices.rent(ac)
        self._runner.work.add(len(ac) * len(self.prices.period) / needs.RENTS_PER_SECOND)
        for number in range(rounds + 1 if len(dc) else 0):
            self._runner.budget.check()
            self._runner.work.add(len(dc) * len(self.prices.period) / needs.RENTS_PER_SECOND)
            self.rent[dc] = self.prices.rent(dc)
            ratio = self.rent / most
            if number == rounds or ratio[dc].max() <= 1:
                break
            near = dc[(ratio[dc] > 0.97) & ~candidates.is_converter[dc]]
            near = near[np.argsort(-ratio[near], kind="stable")[:20_000]]
            kept = self._watched[(ratio[self._watched] > 0.97) & ~candidates.is_converter[self._watched]]
            self._watched = np.union1d(kept, best_per_node(candidates, near, ratio[near], 8))
            order = np.append(self._rng.permutation(self._watched), dc[candidates.is_converter[dc]])
            self.pressure[:] = 0
            self.pressure[order] = self.prices.pull_terminals(order, 0.999 * most[order], _PASSES)
        return self.rent / break_even

    def most_promising(self, ratio: Array, break_even: Array, inside: Array, count: int) -> Array:
        """Candidates to join those `inside`. By ratio alone, short lines would starve the long ones."""
        candidates = self.candidates
        outside = np.isfinite(break_even)
        outside[inside] = False
        ac = np.flatnonzero(outside & candidates.is_ac & (ratio > 1.01))
        pulling = np.flatnonzero(outside & candidates.is_dc & (self.pressure > 0))
        dc = pulling[~candidates.is_converter[pulling]]
        lines = [
            best_per_node(candidates, ac, ratio[ac], 1, count // 2),
            best_per_node(candidates, ac, self.rent[ac] - break_even[ac], 1, count // 2),
            best_per_node(candidates, dc, self.pressure[dc], 2, count),
        ]
        measures = np.flatnonzero(outside & candidates.is_measure & (ratio > 1.01))
        lines += [
            best_per_node(candidates, measures, score[measures], 2, count // 2)
            for score in (ratio, self.rent - break_even)
        ]
        ends = np.append(lines[2], inside[~candidates.is_converter[inside]])
        reached = np.isin(candidates.node1[pulling], [candidates.node0[ends], candidates.node1[ends]])
        return np.unique(np.concatenate([*lines, pulling[reached & candidates.is_converter[pulling]]]))

    def feasible_duals(self, worth: Array, cost: Array) -> tuple[Array, float, Array]:
        """The share of each state's prices that proves a bound, what to take off it, and the reduced costs.

        The rest are a copper plate's prices, at which nothing earns, and which are `worth` that much less.
        A candidate that still earns more than its `cost` counts as if all its circuits were built.
        """
        candidates = self.candidates
        plain = cost
        cost = self._with_tolerance(cost)
        self.update(np.where(candidates.most > 0, cost, np.inf), 5)
        kept = self._kept_shares(cost, worth)
        rent = np.where(candidates.most > 0, self.prices.scaled(kept).rent(np.arange(len(candidates))), 0)
        scale = 1 / max((rent / cost)[np.isinf(candidates.most)].max(initial=1), 1)  # only rounding is left
        excess = np.where(np.isinf(candidates.most), 0, scale * rent - cost)
        over = np.flatnonzero(excess > 0)
        reduced = plain - scale * rent
        group = np.unique(candidates.decision[over], return_inverse=True)[1]
        apart = np.bincount(group, excess[over] * candidates.most[over])
        together = np.zeros(len(over))
        np.maximum.at(together, group, excess[over] * candidates.group_most[over])
        return scale * kept, float(np.minimum(apart, together[: len(apart)]).sum()), reduced

    def _kept_shares(self, cost: Array, worth: Array) -> Array:
        """A candidate whose rent is too high gives up the states that are `worth` least for their rent."""
        kept = (worth > 0).astype(float)
        over = np.flatnonzero(self.rent > cost)
        for candidate in over[np.argsort(-self.rent[over] / cost[over], kind="stable")].tolist():
            gains = self.prices.rent_by_state(candidate)
            excess = gains @ kept - cost[candidate]
            if excess > 0:
                states = np.flatnonzero(gains * kept > 0)
                loss = worth[states] / gains[states]
                states = states[np.argsort(loss, kind="stable")][
                    : (loss <= self.candidates.most[candidate]).sum()
                ]
                correction = gains[states] * kept[states]
                kept[states] *= ((np.cumsum(correction) - excess) / correction).clip(0, 1)
        return kept
