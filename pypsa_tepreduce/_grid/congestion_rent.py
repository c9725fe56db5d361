"""The congestion rent of candidates at the prices of many states, and DC terminal prices that keep it low."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._common.arrays import ABSENT, Array
from .._machine.compiled import inner, kernel
from .candidates import Candidates
from .loss_curves import LossModel
from .measures import BranchPrices

_STATES_IN_CACHE = 128
_GAINS_AT_ONCE = 400_000  # candidates × states, which bounds the memory where numpy does the sums


@inner
def _gain(first: Array, second: Array, efficiency: float) -> float:
    total = 0.0
    if efficiency == 1:
        for t in range(len(first)):
            total += abs(first[t] - second[t])
    else:
        for t in range(len(first)):
            total += max(efficiency * first[t] - second[t], 0.0) + max(efficiency * second[t] - first[t], 0.0)
    return total


@kernel
def _add_rents(
    prices: Array, spans: Array, ends: Array, efficiency: Array, active: Array, out: Array
) -> None:
    for span in range(len(spans)):
        begin = spans[span, 0]
        end = spans[span, 1]
        period = spans[span, 2]
        for k in range(len(out)):
            if active[period, k]:
                out[k] += _gain(prices[ends[0, k], begin:end], prices[ends[1, k], begin:end], efficiency[k])


@kernel
def _project(
    prices: Array,
    weight: Array,
    spans: Array,
    ends: Array,
    efficiency: Array,
    active: Array,
    break_even: Array,
    fixed: int,
    pressure: Array,
) -> None:
    """Project the prices.

    For each candidate in turn, pull the prices at its ends together until its rent is `break_even`.
    """
    for k in range(len(break_even)):
        gain = apart = 0.0
        for span in range(len(spans)):
            if active[spans[span, 2], k]:
                begin = spans[span, 0]
                end = spans[span, 1]
                gain += _gain(prices[ends[0, k], begin:end], prices[ends[1, k], begin:end], efficiency[k])
        if gain <= break_even[k]:
            continue
        share = 0.0 if ends[0, k] < fixed else 0.5  # a bus keeps its price
        eta = efficiency[k]
        level = 0.0
        for shifting in range(2):
            for span in range(len(spans)):
                if not active[spans[span, 2], k]:
                    continue
                begin = spans[span, 0]
                end = spans[span, 1]
                first = prices[ends[0, k], begin:end]
                second = prices[ends[1, k], begin:end]
                hours = weight[begin:end]
                if shifting:
                    for t in range(len(hours)):
                        spread = max(eta * first[t] - second[t], 0.0) - max(eta * second[t] - first[t], 0.0)
                        shift = min(max(spread, -level * hours[t]), level * hours[t])
                        first[t] -= share * shift
                        second[t] += (1 - share) * shift
                else:
                    for t in range(len(hours)):
                        spread = max(eta * first[t] - second[t], eta * second[t] - first[t])
                        apart += hours[t] if spread > 1e-4 * gain / len(weight) else 0.0
            level = 1.5 * (gain - break_even[k]) / apart  # overshooting converges faster
        pressure[k] += level


def rent_between(prices: Array, period: Array, ends: Array, efficiency: Array, active: Array) -> Array:
    """What one MW earns between each pair of `ends`, at weighted prices (node × state)."""
    ends = np.ascontiguousarray(ends)
    active = np.ascontiguousarray(active)
    gains = np.zeros(len(efficiency))
    _add_rents(prices, _spans(period, _STATES_IN_CACHE), ends, efficiency.astype(float), active, gains)
    return gains


class OutagePrices(NamedTuple):
    """The part of the prices that comes from rows after outages, which candidates relieve freely."""

    factors: Array  # site × row: its PTDFs
    duals: sparse.csr_array  # row × state, weighted
    period: Array  # by row


class SitePrices:
    """Weighted prices, node × state, at the buses and DC terminals that candidates touch."""

    def __init__(
        self, candidates: Candidates, weight: Array, period: Array, losses: LossModel | None = None
    ) -> None:
        self.candidates = candidates
        self.weight = weight
        self.period = period
        self._losses = losses
        ends = np.array([candidates.node0, candidates.node1])
        self.nodes = np.union1d(ends, ends % candidates.buses)
        self.place = np.full(2 * candidates.buses, ABSENT)
        self.place[self.nodes] = np.arange(len(self.nodes))
        self.buses = int((self.nodes < candidates.buses).sum())
        self.values = np.zeros((len(self.nodes), len(weight)))
        self.outages: OutagePrices | None = None
        self.branches = BranchPrices.zeros(len(weight), len(candidates.measures.branches))
        self.ends = self.place[ends]
        self.home = self.place[self.nodes[self.buses :] - candidates.buses]
        self._periods = _spans(period, len(period))

    def _of(self, chosen: Array) -> tuple[Array, Array, Array]:
        parts = (
            self.ends[:, chosen],
            self.candidates.efficiency[chosen].astype(float),
            self.candidates.active[:, chosen],
        )
        ends, efficiency, active = map(np.ascontiguousarray, parts)
        return ends, efficiency, active

    def with_values(self, values: Array) -> SitePrices:
        other = copy.copy(self)
        other.values = np.array(values, order="C")
        return other

    def set_buses(self, prices: Array) -> None:
        """Each terminal keeps its distance from its own bus."""
        self.values[self.buses :] += (prices - self.values[: self.buses])[self.home]
        self.values[: self.buses] = prices

    def rent(self, chosen: Array) -> Array:
        """What one circuit of each chosen candidate earns as mere capacity. All pricing goes through here."""
        candidates = self.candidates
        is_ac = candidates.is_ac[chosen]
        is_dc = candidates.is_dc[chosen]
        is_measure = candidates.is_measure[chosen]
        rent = np.zeros(len(chosen))
        if is_measure.any():
            by_state = candidates.measures.rents(self.branches, self.period, chosen[is_measure])
            rent[is_measure] = by_state.sum(axis=0)
        if is_dc.any():
            rent[is_dc] = self._lossless_rent(self.values, self.period, chosen[is_dc])
        if is_ac.any():
            rent[is_ac] = self._ac_rent(chosen[is_ac])
        return rent

    def _lossless_rent(self, prices: Array, period: Array, chosen: Array) -> Array:
        """It counts the fixed efficiency of a DC circuit, but no loss that grows with the flow."""
        per_mw = rent_between(np.ascontiguousarray(prices), period, *self._of(chosen))
        return per_mw * self.candidates.capacity[chosen]

    def _ac_rent(self, chosen: Array) -> Array:
        intact = self.values[: self.buses]
        after_outages: Array | float = 0.0
        if self.outages is not None and len(self.outages.period):
            factors, duals, period = self.outages
            intact = intact - factors @ duals
            # Flows after an outage lose nothing more, and may be higher.
            relief = self._lossless_rent(factors * abs(duals).sum(axis=1), period, chosen)
            after_outages = relief * self.candidates.short_term[chosen]
        if self._losses is None:
            return self._lossless_rent(intact, self.period, chosen) + after_outages
        parts = np.array_split(chosen, -(-len(chosen) * len(self.period) // _GAINS_AT_ONCE))
        return (
            np.concatenate([self._lossy_rent(intact, part, self._losses) for part in parts]) + after_outages
        )

    def _lossy_rent(self, prices: Array, chosen: Array, losses: LossModel) -> Array:
        """The rent of lossy circuits.

        In each state, a circuit runs at the corner of its loss curve that earns most.
        """
        candidates = self.candidates
        first, second = prices[self.ends[:, chosen]]
        spread = np.abs(second - first)
        mean = (first + second) / 2
        gain = np.zeros(spread.shape)
        for flow, loss in losses.corners(candidates.resistance[chosen], candidates.capacity[chosen]):
            np.maximum(gain, flow[:, None] * spread - loss[:, None] * mean, out=gain)
        return (gain * candidates.active[:, chosen][self.period].T).sum(axis=1)

    def scaled(self, share: Array) -> SitePrices:
        other = copy.copy(self)
        other.values = self.values * share
        other.branches = self.branches.scaled(share)
        if self.outages is not None:
            other.outages = self.outages._replace(duals=self.outages.duals @ sparse.diags_array(share))
        return other

    def rent_by_state(self, candidate: int) -> Array:
        candidates = self.candidates
        first, second = self.values[self.ends[:, candidate]]
        if candidates.is_measure[candidate]:
            return candidates.measures.rents(self.branches, self.period, np.array([candidate]))[:, 0]
        if self.outages is not None and candidates.is_ac[candidate]:
            effect = np.subtract(*self.outages.factors[self.ends[:, candidate]])
            duals = self.outages.duals
            correction = candidates.short_term[candidate] * (np.abs(effect) @ abs(duals))
            gains = np.abs(first - second - effect @ duals) + correction
        else:
            efficiency = candidates.efficiency[candidate]
            gains = (efficiency * first - second).clip(min=0) + (efficiency * second - first).clip(min=0)
        return candidates.capacity[candidate] * gains * candidates.active[self.period, candidate]

    def pull_terminals(self, chosen: Array, break_even: Array, passes: int) -> Array:
        """Move the terminals' prices towards where no `chosen` DC candidate earns more than its `break_even`.

        Returns how hard each pulled in the later passes. Where no such prices exist, those that go on
        pulling form a DC grid that pays, and they pull in proportion to its flows.
        """
        pressure = np.zeros(len(chosen))
        parts = self._of(chosen)
        per_mw = break_even / self.candidates.capacity[chosen]
        for number in range(passes):
            if number == passes // 2:
                pressure[:] = 0
            _project(self.values, self.weight, self._periods, *parts, per_mw, self.buses, pressure)
        return pressure


def _spans(period: Array, most: int) -> Array:
    """Runs of at most `most` states of one period, as rows of begin, end and period."""
    begins = np.union1d(np.flatnonzero(np.diff(period)) + 1, np.arange(0, len(period), most))
    return np.ascontiguousarray(np.array([begins, np.append(begins[1:], len(period)), period[begins]]).T)
