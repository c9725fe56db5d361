"""N-1 for the hourly engine. A pair of branch and outage becomes a row only once it has been violated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._common.arrays import ABSENT, Array
from ..._common.messages import InputError
from ..._grid.contingencies import FIRST_SET, SetFactors
from ..._grid.hours import Hours
from ..._solvers.hourly import screening
from ..._solvers.hourly.dense_basis import Network
from .additions import Additions
from .layout import Layout, WatchedRows

# A pair is numbered branch × PAIR + outage, each an existing branch or else follows them by candidate.
PAIR = 1 << 28
_GRIDS_KEPT = 12
_NEGLIGIBLE = 0.005  # a candidate's effect on a row; leaving it out weakens a bound, but cannot break it


class _StoredLodfs(NamedTuple):
    branches: screening.Branches  # with their gains
    lodfs: screening.Lodfs
    pairs: Array  # of each stored factor, rising, and then one beyond all


_known_lodfs: dict[bytes, _StoredLodfs] = {}  # guarded by the lock under which layouts are made


def _lodfs(network: Network, branches: screening.Branches) -> _StoredLodfs:
    count = len(branches.bus0)
    scratch = np.empty(len(network.island)), np.empty(count)
    room = 200 * count
    while True:
        lodfs = screening.Lodfs(np.zeros(count + 1, np.int64), np.empty(room, np.int64), np.empty(room))
        if screening.store_lodfs(network, branches, lodfs, *scratch):
            break
        room *= 4
    line = np.repeat(np.arange(count), np.diff(lodfs.start))
    pairs = np.append(line * PAIR + lodfs.outage[: len(line)], np.iinfo(np.int64).max)
    return _StoredLodfs(branches, lodfs, pairs)


def _recent_lodfs(network: Network, branches: screening.Branches) -> _StoredLodfs:
    """Plans that differ only in DC circuits and in ratings have the same factors."""
    key = b"".join(values.tobytes() for values in branches)
    found = _known_lodfs.pop(key, None) or _lodfs(network, branches)
    _known_lodfs[key] = found
    if len(_known_lodfs) > _GRIDS_KEPT:
        del _known_lodfs[next(iter(_known_lodfs))]
    return found


class Outages:
    """The outages of one layout. Its candidates that are `corrective` may take any flow after an outage."""

    def __init__(self, hours: Hours, added: Additions, layout: Layout, period: int) -> None:
        assert hours.outages is not None
        grid = hours.grid
        lines = layout.lines
        network = layout.network
        if not layout.has_steps:
            raise InputError(
                "Negative reactances all but cancel in a loop, so outages cannot be worked out. Merge them."
            )
        self._layout = layout
        ac = len(grid.bus0) + len(lines)
        dc = layout.dc_outages
        # A DC circuit is a branch without susceptance or limit, whose flow is read off its gauge.
        none = np.zeros(len(dc.share))
        count = ac + len(dc.share)
        own = np.arange(len(grid.bus0)), len(grid.bus0) + added.key[lines] // 2
        self._elements = np.concatenate([*own, layout.dc_elements])
        self._order = np.argsort(self._elements)
        self._short_term = np.concatenate([grid.short_term, added.short_term[lines], none + 1])
        gauges = sparse.csr_array(
            (none + 1, (np.arange(len(none)), layout.dc_gauges)), (len(none), layout.nodes)
        )
        self._rows = sparse.vstack([layout.row_matrix[:ac], gauges], format="csr")
        self._dc_rating = none + np.inf
        fails = hours.outages[period]
        most = np.concatenate([hours.rating_range[0], added.capacity[lines], self._dc_rating])
        least = np.concatenate(
            [hours.rating_range[1], added.line_ratings(hours, lines).base, self._dc_rating]
        )
        most[: len(added.headroom)] += added.headroom
        branches = screening.Branches(
            bus0=np.append(network.rows.node[:ac], dc.bus0).astype(np.uint32),
            bus1=np.append(network.far[:ac], dc.bus1).astype(np.uint32),
            susceptance=np.append(network.rows.factor[:ac], none),
            share=np.concatenate(
                [grid.failing_share * fails, hours.new_lines_fail / added.circuits[lines], dc.share]
            ),
            most_flow=most.clip(max=hours.most_power),
            least_limit=(least * self._short_term).clip(max=hours.most_power),
            gain=np.zeros(count),
        )
        self._branches, self._lodfs, self._stored = _recent_lodfs(network, branches)
        self._sets = None
        if hours.sets is not None:
            element = np.where(grid.active[period], own[0], ABSENT)
            flows = self._rows[:, : len(grid.buses)]
            ends = np.array([branches.bus0, branches.bus1])
            self._sets = SetFactors(hours.sets, element, ends, lambda fed: flows @ layout.physics.solved(fed))
        self._shifted = np.zeros((count, 0))  # branch × corrective candidate: the flow per MW on that
        if len(free := layout.corrective):
            injections = np.zeros((len(grid.buses), len(free)))
            injections[added.node1[free], np.arange(len(free))] = 1
            injections[added.node0[free], np.arange(len(free))] = -1
            self._shifted = self._rows[:, : len(grid.buses)] @ layout.physics.solved(injections)

    def _scratch(self) -> tuple[Array, Array]:
        return np.empty(self._layout.nodes), np.empty(len(self._elements))

    def _places(self, wanted: Array) -> tuple[Array, Array]:
        """The place of each of these elements, and whether it exists."""
        elements = self._elements
        places = self._order[np.searchsorted(elements[self._order], wanted).clip(max=len(elements) - 1)]
        return places, elements[places] == wanted

    def rows(self, pairs: Array, added: Additions) -> WatchedRows:
        """The rows of those sorted pairs that exist in this grid."""
        single = self._rows_of_single(pairs, added)
        if self._sets is None:
            return single
        joint = self._rows_of_sets(self._sets, pairs)
        row, node, value = joint.entries
        joint = joint._replace(entries=(len(single.pairs) + row, node, value))
        entries = tuple(map(np.append, single.entries, joint.entries))
        parts = zip(single[2:], joint[2:], strict=True)
        return WatchedRows._make([np.append(single.pairs, joint.pairs), entries, *map(np.concatenate, parts)])

    def _rows_of_sets(self, sets: SetFactors, pairs: Array) -> WatchedRows:
        layout = self._layout
        line, exists = self._places(pairs // PAIR)
        exists &= np.isin(pairs % PAIR, FIRST_SET + sets.sets)
        pairs, line = pairs[exists], line[exists]
        place = np.searchsorted(sets.sets, pairs % PAIR - FIRST_SET)
        outputs = sparse.eye_array(layout.nodes, format="csr")[layout.plant_gauges]
        of_members = np.where(sets.element >= 0, sets.element, len(self._elements) + sets.plant)
        members = sparse.vstack([self._rows, outputs], format="csr")[of_members]
        found = (self._rows[line] + sets.terms(place, line) @ members).tocoo()
        none = np.zeros(len(pairs))
        factor = self._short_term[line] * ~sets.is_cut(place, line)
        effect = np.zeros((len(pairs), len(layout.corrective)))
        return WatchedRows(pairs, (found.row, found.col, found.data), line, factor, none, effect, line, none)

    def _rows_of_single(self, pairs: Array, added: Additions) -> WatchedRows:
        branches = self._branches
        layout = self._layout
        places, are_there = self._places(np.array(np.divmod(pairs, PAIR)))
        exists = are_there.all(axis=0)
        pairs = pairs[exists]
        line, outage = places[:, exists]
        is_split = (branches.gain[outage] == 0) & (branches.share[outage] > 0)
        is_real = np.where(line == outage, is_split | (branches.share[outage] < 1), ~is_split)
        pairs, line, outage, is_split = (values[is_real] for values in (pairs, line, outage, is_split))
        place = np.searchsorted(self._stored, line * PAIR + outage)
        factor = self._lodfs.value[place]
        missing = self._stored[place] != line * PAIR + outage
        found = np.zeros(missing.sum())
        screening.pair_lodfs(
            layout.network, branches, np.array([line[missing], outage[missing]]), *self._scratch(), found
        )
        factor[missing] = found
        effect = self._shifted[line] + factor[:, None] * self._shifted[outage]
        effect[np.abs(effect) < _NEGLIGIBLE] = 0
        first = (self._rows[line] + sparse.diags_array(factor) @ self._rows[outage]).tocoo()
        row, candidate = np.nonzero(effect)
        entries = (
            np.append(first.row, row),
            np.append(first.col, layout.corrective_gauges[candidate]),
            np.append(first.data, -effect[row, candidate]),
        )
        correction = np.abs(effect) @ (added.capacity * added.short_term)[layout.corrective]
        return WatchedRows(
            pairs,
            entries,
            line,
            self._short_term[line] * ~is_split,
            correction,
            np.abs(effect),
            outage,
            factor,
        )

    def needed_ratings(self, branches: Array, angles: Array) -> Array:
        """The ratings that outages need.

        They are the highest flow over the short-term factor, state × branch.
        """
        needed = np.zeros((len(angles), len(branches)))
        if not len(branches):
            return needed
        flows = self._rows @ angles.T
        lodfs = self._lodfs
        for place, line in enumerate(branches.tolist()):
            stored = slice(lodfs.start[line], lodfs.start[line + 1])
            after = flows[line] + lodfs.value[stored, None] * flows[lodfs.outage[stored]]
            after_slight = np.abs(flows[line]) + screening.SLIGHT * self._branches.least_limit[line]
            needed[:, place] = np.maximum(np.abs(after).max(axis=0, initial=0), after_slight)
        return needed / self._short_term[branches]

    def violated(
        self, hours: Hours, added: Additions, states: Array, angles: Array, losses: Array
    ) -> tuple[Array, Array]:
        """Each overloaded branch's worst pair, and its place among the `states`. `angles` is state × node."""
        layout = self._layout
        flows = self._rows @ angles.T - self._shifted @ angles[:, layout.corrective_gauges].T
        flows = np.ascontiguousarray(flows)
        new = added.line_ratings(hours, layout.lines).appended(self._dc_rating).part(states).dense()
        limits = np.ascontiguousarray(
            (np.hstack([hours.rating.part(states).dense(), new]) * self._short_term).T
        )
        limits[: losses.shape[1]] -= losses.T
        corrections = self._shifted * (added.capacity * added.short_term)[layout.corrective]
        worst = np.empty(flows.shape)
        by = np.full(flows.shape, -1)
        known = layout.network, self._branches, self._lodfs
        screening.screen(
            *known, flows, limits, np.abs(flows).max(axis=1), corrections, self._scratch(), worst, by
        )
        line, place = np.nonzero(by >= 0)
        pairs = self._elements[line] * PAIR + self._elements[by[line, place]]
        if self._sets is None:
            return pairs, place
        at, own, line = self._sets.overloads(
            flows.T, angles[:, layout.plant_gauges], limits.T, screening.OVERLOAD
        )
        return np.append(pairs, self._elements[line] * PAIR + FIRST_SET + self._sets.sets[own]), np.append(
            place, at
        )
