"""N-1 security for a known set of circuits, through line outage distribution factors (LODFs).

Security is preventive, as in PyPSA: injections, DC flows and losses stay, and AC flows shift.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from .._common.arrays import ABSENT, Array, no_indices, renumber, take
from .._common.messages import InputError, listing
from .._grid.candidates import Candidates, Circuits, as_arrays
from .._grid.contingencies import FIRST_SET, OutageSets, SetFactors
from .._grid.dc_outages import FIRST_DC, DcOutages, ac_ends
from .._grid.power_flow import BuiltGrid
from .._grid.topology import Grid
from .._solvers.hourly.lodf import lodf_gain
from .._solvers.program import Builder
from .measures import MeasureColumns
from .system import Carried, System

# (state, outage, overloaded element). An element is a branch, or the number of branches plus a candidate.
Watch = frozenset[tuple[int, int, int]]
_OVERLOAD = 1e-4  # MW
_EVERY_BRANCH = ("all", "meshed")


def requested_names(request: Any) -> list[tuple] | None:
    """The branches in a list of outages, by component and name. None if the request is no list."""
    if (
        request is None
        or isinstance(request, bool)
        or (isinstance(request, str) and request in _EVERY_BRANCH)
    ):
        return None
    if isinstance(request, str) or not np.iterable(request):
        raise InputError(
            f"branch_outages={request!r} is not understood. Pass 'meshed', 'all', or a list of line names."
        )
    return [tuple(item) if isinstance(item, tuple | list) else ("Line", str(item)) for item in request]


def _requested(grid: Grid, request: Any) -> Array:
    keys = requested_names(request)
    if keys is None:
        return np.arange(len(grid.branches))
    known = set(grid.branches)
    unknown = [key[-1] for key in keys if key not in known]
    if unknown:
        raise InputError(
            f"branch_outages: {listing(unknown)} is no active line. "
            "Give transformers as ('Transformer', name)."
        )
    return np.flatnonzero(grid.branches.isin(keys)) if keys else np.zeros(0, dtype=int)


def spurs(grid: Grid, candidates: Candidates | None = None) -> Array:
    """Period × branch: whether its outage splits today's grid, or even that with all these candidates."""
    splitting = np.zeros(grid.active.shape, dtype=bool)
    for period, active in enumerate(grid.active):
        graph = nx.MultiGraph(list(zip(grid.bus0[active], grid.bus1[active], strict=True)))
        if candidates is not None:
            usable = candidates.is_ac & candidates.active[period] & (candidates.most > 0)
            graph.add_edges_from(zip(candidates.node0[usable], candidates.node1[usable], strict=True))
        bridges = {frozenset(ends) for ends in nx.bridges(graph)}
        is_bridge = [frozenset(ends) in bridges for ends in zip(grid.bus0, grid.bus1, strict=True)]
        splitting[period] = active & np.array(is_bridge, dtype=bool)
    return splitting & (grid.failing_share == 1)


def select_outages(
    grid: Grid, candidates: Candidates | None, request: Any, known_splits: Sequence[tuple[str, str]] = ()
) -> tuple[Array | None, pd.MultiIndex]:
    """Return which branches may fail, period × branch, and the spurs that are left out in some period.

    Without candidates, a list of outages is taken as it is. Only its `known_splits` are then left out, in
    the periods in which they are spurs.
    """
    if request is None or request is False:
        return None, grid.branches[:0]
    is_wanted = np.zeros(len(grid.branches), dtype=bool)
    is_wanted[_requested(grid, request)] = True
    if isinstance(request, str) and request == "meshed":
        is_skipped = spurs(grid)
    elif candidates is not None:
        is_skipped = spurs(grid, candidates)
    else:
        is_known = np.array([branch in known_splits for branch in grid.branches], dtype=bool)
        is_skipped = spurs(grid) & is_known if (is_known & is_wanted).any() else np.zeros_like(grid.active)
    return is_wanted & grid.active & ~is_skipped, grid.branches[is_wanted & is_skipped.any(axis=0)]


def _of_elements(grid: BuiltGrid, system: System, built: Carried) -> tuple[Array, Array]:
    """The columns of their flows and losses."""
    return (
        np.hstack([system.flow[:, grid.branches], built.flow[:, grid.in_plan]]),
        np.hstack([system.loss[:, grid.branches], built.loss[:, grid.in_plan]]),
    )


class _Failures(NamedTuple):
    """The outages of AC elements, and then those of DC circuits."""

    elements: Array
    factors: Array  # element × failure
    splits: Array
    flow: Array  # column, state × failure, as is the next
    back: Array


class _LostFlows(NamedTuple):
    """Watched overloads, and the terms of what each outage adds to its element's flow."""

    watch: Array
    is_cut: Array  # so that the sum must be zero
    row: Array  # by term, as are the next two
    column: Array
    factor: Array


class Security:
    """Finds and forbids overloads after outages, for one plan. With `links`, DC circuits fail too.

    Without `outages`, only the `sets` fail, and no single circuit.
    """

    def __init__(
        self,
        grid: Grid,
        candidates: Candidates,
        built: Circuits,
        outages: Array | None,
        links: DcOutages | None = None,
        sets: OutageSets | None = None,
    ) -> None:
        self.grids = [BuiltGrid(grid, candidates, built, period) for period in range(len(grid.active))]
        self._outages = outages
        self._links = links
        self._sets = sets
        self._of_sets: dict[int, SetFactors] = {}
        self._known: dict[int, tuple[Array, Array, Array]] = {}

    def _failures(self, period: int, system: System, built: Carried) -> _Failures:
        grid = self.grids[period]
        failing, factors, splits = self.lodfs(period)
        links = self._links
        flow = _of_elements(grid, system, built)[0][:, failing]
        found = _Failures(grid.elements[failing], factors, splits, flow, np.full(flow.shape, ABSENT))
        if links is None:
            return found
        candidates = grid.candidates
        chosen, counts = as_arrays(grid.built)
        own = np.flatnonzero(candidates.is_dc[chosen] & candidates.active[period, chosen])
        chosen = chosen[own]
        counts = counts[own]
        existing = system.units[:, links.forward]
        ends = ac_ends(
            candidates.node0[chosen],
            candidates.node1[chosen],
            candidates.capacity[chosen] * counts,
            candidates.buses,
        )
        bus0, bus1 = np.hstack([[links.bus0, links.bus1], ends])
        kept = (bus0 >= 0) & (grid.island[bus0] == grid.island[bus1])  # else reserves step in
        more = _Failures(
            FIRST_DC + np.append(2 * links.forward, 2 * chosen + 1),
            grid.ptdf(bus0 * kept, bus1 * kept) * np.append(links.share, 1 / counts),
            np.zeros(len(kept), dtype=bool),
            np.hstack([existing, built.flow[:, own]]),
            np.hstack([np.full(existing.shape, ABSENT), built.back[:, own]]),
        )
        return _Failures(*map(np.hstack, zip(found, more, strict=True)))

    def lodfs(self, period: int) -> tuple[Array, Array, Array]:
        """The failing elements, their LODFs (element × outage), and which split the grid."""
        if period not in self._known:
            grid = self.grids[period]
            failing = no_indices()
            if self._outages is not None:
                new_circuits = np.ones(len(grid.in_plan), dtype=bool)
                failing = np.flatnonzero(np.append(self._outages[period, grid.branches], new_circuits))
            ptdf = grid.ptdf(grid.bus0[failing], grid.bus1[failing])
            own = (failing, np.arange(len(failing)))
            share = grid.share[failing]
            gain = lodf_gain(share, ptdf[own])
            factors = ptdf * gain
            splits = gain == 0
            # What is left of a corridor is loaded like the whole at this flow. One circuit leaves none.
            factors[own] = np.where(share == 1, -1.0, factors[own])
            self._known[period] = failing, factors, splits
        return self._known[period]

    def set_factors(self, period: int) -> SetFactors | None:
        if self._sets is not None and period not in self._of_sets:
            grid = self.grids[period]
            count = len(grid.grid.bus0)
            element = renumber(np.arange(count), grid.branches, count)
            self._of_sets[period] = SetFactors(
                self._sets, element, np.array([grid.bus0, grid.bus1]), grid.flows
            )
        return self._of_sets.get(period)

    def of_plants(self, by_unit: Array, absent: float) -> Array:
        """State × plant of the sets."""
        assert self._sets is not None
        found = np.full((len(by_unit), self._sets.plants), absent, dtype=by_unit.dtype)
        found[:, self._sets.units[1]] = by_unit[:, self._sets.units[0]]
        return found

    def _ratings(self, system: System, grid: BuiltGrid) -> tuple[Array, Array]:
        new = np.broadcast_to(grid.new_ratings(system.gain), (len(system.states), len(grid.new_rating)))
        capacity = np.concatenate([system.capacity[grid.branches], np.full(len(grid.new_rating), ABSENT)])
        added = grid.measures.added_ratings(0 * system.period + grid.period, len(grid.grid.bus0), system.gain)
        return np.hstack([(system.rating + added)[:, grid.branches], new]) * grid.short_term, capacity

    def overloads(self, system: System, built: Carried, values: Array) -> Watch:
        """The worst outage of each overloaded element, and each split that cuts off a flow."""
        found: list[tuple[int, int, int]] = []
        for period in np.unique(system.period):
            grid = self.grids[period]
            failures = self._failures(period, system, built)
            rating, capacity = self._ratings(system, grid)
            flows, losses = (take(values, columns) for columns in _of_elements(grid, system, built))
            lost = take(values, failures.flow) - take(values, failures.back)
            rating = rating * np.where(capacity >= 0, take(values, capacity), 1) - losses
            states = np.flatnonzero(system.period == period)
            if (sets := self.set_factors(period)) is not None:
                outputs = take(values, self.of_plants(system.units[states], ABSENT))
                state, place, element = sets.overloads(flows[states], outputs, rating[states], _OVERLOAD)
                triples = system.states[states[state]], FIRST_SET + sets.sets[place], grid.elements[element]
                found += zip(*(own.tolist() for own in triples), strict=True)
            for i in states if len(failures.elements) else ():
                after = np.abs(flows[i, :, None] + failures.factors * lost[i])
                over = np.flatnonzero(after.max(axis=1) > rating[i] + _OVERLOAD)
                cut = failures.elements[failures.splits & (np.abs(lost[i]) > _OVERLOAD)]
                outage = np.append(failures.elements[after[over].argmax(axis=1)], cut)
                element = np.append(grid.elements[over], cut)
                found += [
                    (int(system.states[i]), *pair)
                    for pair in zip(outage.tolist(), element.tolist(), strict=True)
                ]
        return frozenset(found)

    def _lost_flows(self, period: int, system: System, built: Carried, watch: Array) -> _LostFlows:
        """For those of the watched overloads that can occur in this period."""
        grid = self.grids[period]
        failures = self._failures(period, system, built)
        sets = self.set_factors(period)
        watch = watch[np.isin(watch[:, 2], grid.elements)]

        def of(outages: Array) -> tuple[Array, Array, Array, Array]:
            own = watch[np.isin(watch[:, 1], outages)]
            state = np.searchsorted(system.states, own[:, 0])
            return (
                own,
                state,
                pd.Index(outages).get_indexer(own[:, 1]),
                np.searchsorted(grid.elements, own[:, 2]),
            )

        here, state, outage, element = of(failures.elements)
        cut = failures.splits[outage] & (here[:, 1] == here[:, 2])
        factor = failures.factors[element, outage]
        factor = np.where(cut | (np.abs(factor) < 1e-9), 0, factor)
        columns = np.append(failures.flow[state, outage], failures.back[state, outage])
        single = _LostFlows(here, cut, np.tile(np.arange(len(here)), 2), columns, np.append(factor, -factor))
        if sets is None:
            return single
        here, state, place, element = of(FIRST_SET + sets.sets)
        members = sets.of_members(_of_elements(grid, system, built)[0], self.of_plants(system.units, ABSENT))
        terms = sets.terms(place, element).tocoo()
        columns = members[state[terms.row], terms.col]
        joint = here, sets.is_cut(place, element), len(single.watch) + terms.row, columns, terms.data
        return _LostFlows._make(map(np.concatenate, zip(single, joint, strict=True)))

    def define(
        self,
        builder: Builder,
        system: System,
        built: Carried,
        watch: Watch,
        measures: MeasureColumns | None = None,
    ) -> tuple[Array, Array]:
        """|flow + factor × lost flow| + loss ≤ rating where watched. What splits the grid is idle.

        Returns the rows, and the element that each limits. Without losses or sizes, one row serves both ways.
        """
        watched = np.array(sorted(watch), dtype=np.int64).reshape(-1, 3)
        watched = watched[np.isin(watched[:, 0], system.states)]
        defined = []
        for period in np.unique(system.period):
            grid = self.grids[period]
            in_period = system.period[np.searchsorted(system.states, watched[:, 0])] == period
            lost = self._lost_flows(period, system, built, watched[in_period])
            here, cut = lost.watch, lost.is_cut
            state = np.searchsorted(system.states, here[:, 0])
            element = np.searchsorted(grid.elements, here[:, 2])
            rating, capacity = self._ratings(system, grid)
            flow, loss = _of_elements(grid, system, built)
            rating = np.where(cut, 0, rating[state, element])
            capacity = capacity[element]
            loss = loss[state, element]
            ids = (here @ np.array([1, 8191, 8191 * 200_003])) % (1 << 40)
            is_plain = (capacity < 0) & (loss < 0)
            if measures is not None:
                is_plain &= ~measures.is_upgraded(here[:, 2])
            for sign in (-1, 1):
                rows = builder.rows(
                    f"secure {sign}",
                    np.where(is_plain & (sign < 0), ABSENT, ids),
                    (flow[state, element], sign),
                    (loss, 1.0 * ~cut),
                    (capacity, -rating),
                    lower=np.where(is_plain, -rating, -np.inf),
                    upper=np.where(capacity >= 0, 0, rating),
                    places=((here[:, 1] << 32) + here[:, 2], here[:, 0]),
                )
                builder.add(rows[lost.row], lost.column, sign * lost.factor)
                if measures is not None:
                    measures.add_ratings(builder, rows, state, here[:, 2], grid.short_term[element] * ~cut)
            defined.append((rows, here[:, 2]))
        rows, elements = map(np.concatenate, zip(*defined, strict=True))
        return rows, elements
