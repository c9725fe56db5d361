"""N-1 rows that hold for every plan, and so give a bound without a copy of the flows.

After an outage in today's grid, each candidate can take any flow within its capacity. It therefore shifts at
most |its effect on a branch| × capacity × circuits, and the rest must stay within the branch's rating.

Each row chooses those flows for itself. One flow for each outage and candidate would be tighter, but on
SciGRID it lifts the LP by 0.3% and takes 40 times as long: the gap comes mostly from fractions of circuits.
"""

from __future__ import annotations

import numpy as np

from .._common.arrays import ABSENT, Array, take
from .._grid.candidates import Candidates
from .._solvers.program import Builder
from .circuits import Bundle
from .measures import MeasureColumns
from .outages import Security, Watch
from .system import System

_NEGLIGIBLE = 2e-4  # an effect that rows leave out, to stay sparse; pricing counts it, so the bound holds
_NEW_PER_STATE = 80


class CorrectiveRows:
    """The outage rows of branches of fixed reactance.

    A `Watch` numbers outages and branches by their place in a period.
    """

    def __init__(self, system: System, candidates: Candidates, outages: Array) -> None:
        security = Security(system.grid, candidates, {}, outages)
        self._periods = [_Period(system, candidates, security, own) for own in np.unique(system.period)]

    def define(self, builder: Builder, bundle: Bundle, watch: Watch, measures: MeasureColumns) -> None:
        for period in self._periods:
            period.define(builder, bundle, watch, measures)

    def violated(self, bundle: Bundle, values: Array) -> Watch:
        return frozenset().union(*(period.violated(bundle, values) for period in self._periods))

    def prices(self, duals: Array) -> tuple[Array, Array]:
        """Outage prices.

        For each state and outage that binds, that state and what it adds to the price of each bus.
        """
        states, added = zip(*(period.prices(duals) for period in self._periods), strict=True)
        return np.concatenate(states), np.vstack(added)


class _Period:
    def __init__(self, system: System, candidates: Candidates, security: Security, period: int) -> None:
        self._system = system
        self._candidates = candidates
        self._grid = security.grids[period]
        self._failing, self._lodfs, self._splits = security.lodfs(period)
        self._ptdf = self._grid.nodal_ptdf(self._grid.bus0, self._grid.bus1, self._grid.reactance).T
        self._limits = system.rating[:, self._grid.branches] * self._grid.short_term
        self._capacity = system.capacity[self._grid.branches]
        self._loss = system.loss[:, self._grid.branches]
        self._is_telling = np.abs(self._lodfs) > 0.01
        self._is_telling[self._failing, np.arange(len(self._failing))] |= self._splits
        self._rows = np.zeros((3, 0), dtype=int), np.zeros(0, dtype=int)

    def _effects(self, bundle: Bundle) -> Array:
        """Branch × candidate."""
        ends = self._candidates.node0[bundle.candidates], self._candidates.node1[bundle.candidates]
        return self._ptdf[:, ends[1]] - self._ptdf[:, ends[0]]

    def _reach(self, bundle: Bundle) -> Array:
        candidates = self._candidates
        return (candidates.capacity * candidates.short_term * candidates.active[self._grid.period])[
            bundle.candidates
        ]

    def _is_split(self, outage: Array, line: Array) -> Array:
        return self._splits[outage] & (self._failing[outage] == line)

    def _terms(self, state: Array, outage: Array, line: Array) -> tuple[Array, Array]:
        """The factor on the lost flow, and the limit. What splits the grid carries nothing."""
        cut = self._is_split(outage, line)
        return np.where(cut, 0, self._lodfs[line, outage]), np.where(cut, 0, self._limits[state, line])

    def define(self, builder: Builder, bundle: Bundle, watch: Watch, measures: MeasureColumns) -> None:
        watched = np.array(sorted(watch), dtype=int).reshape(-1, 3).T
        period = self._grid.period
        state, outage, line = watched = watched[:, self._system.period[watched[0]] == period]
        factor, limit = self._terms(state, outage, line)
        effects = self._effects(bundle)
        lost = self._failing[outage]
        effect = effects[line] + factor[:, None] * effects[lost]
        effect[np.abs(effect) < _NEGLIGIBLE] = 0
        flow = self._system.flow[:, self._grid.branches]
        ids = (period << 28) + np.arange(len(state))
        places = outage * len(self._grid.bus0) + line, self._system.states[state]
        # As two columns, the dense sums appear once and not in both rows.
        after, correction = (builder.columns(name, ids, places=places) for name in ("after", "correction"))
        rows = builder.rows(
            "after",
            ids,
            (flow[state, line], 1),
            (flow[state, lost], factor),
            (after, -1),
            lower=0,
            upper=0,
            places=places,
        )
        builder.add(rows[:, None], bundle.flow[state], -effect)
        sums = builder.rows("correction", ids, (correction, -1), lower=0, upper=0, places=places)
        builder.add(sums[:, None], bundle.amount, np.abs(effect) * self._reach(bundle))
        is_loaded = ~self._is_split(outage, line)
        capacity = self._capacity[line]
        for sign in (1, -1):
            limited = builder.rows(
                f"corrected {sign}",
                np.where(np.isfinite(limit), ids, ABSENT),
                (after, sign),
                (correction, -1),
                (self._loss[state, line], 1.0 * is_loaded),
                (capacity, -limit),
                upper=np.where(capacity >= 0, 0, limit),
                places=places,
            )
            factor = self._grid.short_term[line] * is_loaded
            measures.add_ratings(builder, limited, state, self._grid.branches[line], factor)
        self._rows = watched, rows

    def violated(self, bundle: Bundle, values: Array) -> Watch:
        effects = self._effects(bundle)
        reach = self._reach(bundle) * values[bundle.amount]
        found = []
        flows = (
            take(values, self._system.flow[:, self._grid.branches]) - take(values, bundle.flow) @ effects.T
        )
        effects = effects[:, reach > 1e-3] * reach[reach > 1e-3]
        sizes = np.where(self._capacity >= 0, take(values, self._capacity), 1)
        for state in np.flatnonzero(self._system.period == self._grid.period).tolist():
            flow = flows[state]
            limits = self._limits[state] * sizes - take(values, self._loss[state])
            excess = np.abs(flow[:, None] + self._lodfs * flow[self._failing]) - limits[:, None]
            cuts = np.flatnonzero(self._splits)
            excess[self._failing[cuts], cuts] = np.abs(flow[self._failing[cuts]])
            line, outage = np.nonzero((excess > 0.1) & self._is_telling)
            factor = self._terms(np.full(len(line), state), outage, line)[0]
            excess = excess[line, outage] - np.abs(
                effects[line] + factor[:, None] * effects[self._failing[outage]]
            ).sum(axis=1)
            order = np.argsort(-excess)[: (excess > 1 + 0.01 * limits[line].clip(max=1e4)).sum()]
            order = order[np.sort(np.unique(line[order], return_index=True)[1])][:_NEW_PER_STATE]
            found += [
                (state, *pair) for pair in zip(outage[order].tolist(), line[order].tolist(), strict=True)
            ]
        return frozenset(found)

    def prices(self, duals: Array) -> tuple[Array, Array]:
        watched, rows = self._rows
        binding = np.abs(duals[rows]) > 1e-7 * np.abs(duals[rows]).max(initial=0)
        state, outage, line = watched[:, binding]
        dual = duals[rows][binding]
        factor = self._terms(state, outage, line)[0]
        shift = self._ptdf[line] + factor[:, None] * self._ptdf[self._failing[outage]]
        _, first, case = np.unique(
            state * len(self._failing) + outage, return_index=True, return_inverse=True
        )
        added = np.zeros((len(first), shift.shape[1]))
        np.add.at(added, case, dual[:, None] * shift)
        return state[first], added
