"""Lays a grid with its additions out for the dual simplex method, in one period.

Nodes are the buses, the DC terminals in use, the accounts, and gauges. A gauge is a node without branches
or balance, whose angle therefore equals what one unit feeds into it: that lets a row depend on a unit.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._common.arrays import ABSENT, Array, no_indices
from ..._common.series import Series
from ..._formulations.circuits import IMBALANCE_PRICE
from ..._grid.dc_outages import FIRST_DC, DcOutages, ac_ends
from ..._grid.hours import Hours
from ..._grid.power_flow import Susceptance
from ..._grid.schedule import Leeway, Schedule
from ..._solvers.hourly.dense_basis import Network, Vectors
from ..._solvers.hourly.many_hours import Data
from .additions import Additions

_UNIT, _LINK, _BACK, _SLACK, _BRANCH, _ANGLE, _ADDED_ROW, _ISLAND, _LEEWAY, _WATCHED, _SHIFT = range(11)
_KINDS = 11
_LOSSES_OF_LINKS = 0.2  # a unit that gives back all but this share of what it takes only moves power


class WatchedRows(NamedTuple):
    """The flow of a `branch` after an outage, within `factor` × its rating + `correction`."""

    pairs: Array
    entries: tuple[Array, Array, Array]  # row, node and value
    branch: Array
    factor: Array
    correction: Array
    effect: Array  # row × corrective candidate: the correction per MW
    outage: Array
    lodf: Array


def watched_pairs(keys: Array) -> Array:
    """The outage pairs that bind in a basis."""
    return np.unique(keys[keys % _KINDS == _WATCHED] // _KINDS)


def _vectors(node: Array, factor: Array, *more: tuple[Array, Array, Array | float]) -> tuple[Vectors, Array]:
    """The injection vectors. Also returns where each of the further (owner, node, factor) entries went."""
    owner, nodes, factors = (
        np.concatenate(part) for part in zip(*(np.broadcast_arrays(*m) for m in more), strict=True)
    )
    order = np.argsort(owner, kind="stable")
    start = np.searchsorted(owner[order], np.arange(len(node) + 1))
    # Unsigned indices spare the kernel a test for negative ones.
    indices = [a.astype(np.uint32) for a in (node, start, owner[order], nodes[order])]
    first, starts, owners, others = indices
    vectors = Vectors(first, factor.astype(float), starts, owners, others, factors[order].astype(float))
    return vectors, np.argsort(order)


class Layout:
    def __init__(self, hours: Hours, added: Additions, scheduled: Array, period: int, elastic: bool) -> None:
        """With `elastic`, buses may be out of balance at a prohibitive price.

        Each of the `scheduled` feeds gets two units for the schedule's leeway: one for less and one for more.
        """
        scheduled = np.tile(scheduled, 2)
        grid = hours.grid
        buses = len(hours.grid.buses)
        on = added.active[period]
        self.lines = np.flatnonzero(on & added.is_line)
        self.links = np.flatnonzero(on & ~added.is_line)
        self.lossy = self.links[added.efficiency[self.links] < 1]
        susceptance = np.append(grid.active[period] / grid.reactance, added.susceptance[self.lines])
        bus0 = np.append(grid.bus0, added.node0[self.lines])
        bus1 = np.append(grid.bus1, added.node1[self.lines])
        self.physics = Susceptance(buses, bus0, bus1, susceptance)
        island = self.physics.island
        tied = self.links[added.susceptance[self.links] > 0]
        self.tied = tied[island[added.node0[tied]] == island[added.node1[tied]]]
        self.limited = np.flatnonzero(np.isfinite(hours.angle_limit) & grid.active[period])

        ends = np.concatenate([added.node0[self.links], added.node1[self.links]])
        terminals = np.append(np.unique(ends[ends >= buses]), 2 * buses + np.arange(hours.accounts))
        self.node = np.append(
            np.arange(buses), np.full(buses + hours.accounts, ABSENT)
        )  # by node of the candidates
        self.node[terminals] = buses + np.arange(len(terminals))
        self.corrective = np.flatnonzero(on & added.is_corrective)
        self.dc_outages, self.dc_elements = self._dc_outages(hours, added)
        with_rows = np.append(self.lines, self.tied)
        offset = (added.susceptance * added.phase_shift)[with_rows]  # MW; a gauge that reads 1 brings it
        sizes = (
            len(hours.shifted),
            len(self.tied),
            len(self.corrective),
            len(self.dc_elements),
            hours.sets.plants if hours.sets else 0,
        )
        tripping, plant = hours.sets.units if hours.sets else np.zeros((2, 0), dtype=int)
        counts = np.cumsum([*sizes, int(offset.any())])
        gauges = buses + len(terminals) + np.arange(counts[-1])
        shift_gauge, tie_gauge, self.corrective_gauges, self.dc_gauges, self.plant_gauges, one_gauge = (
            np.split(gauges, counts[:5])
        )
        shifting = self.lines[added.phase_shift[self.lines] != 0]
        driven = (added.susceptance * added.phase_shift)[shifting]
        self._steady_nodes = np.concatenate([added.node0[shifting], added.node1[shifting], one_gauge])
        self._steady_feeds = np.concatenate([driven, -driven, np.ones(len(one_gauge))])
        self.nodes = buses + len(terminals) + len(gauges)
        self._power_nodes = buses + len(terminals) - hours.accounts
        islands = island.max() + 1 + len(terminals)

        slacks = np.tile(np.arange(buses), 2) if elastic else np.zeros(0, dtype=int)
        existing = len(hours.bus)
        self.slack_from = existing + len(self.links) + len(self.lossy) + len(scheduled)
        self.leeway = np.arange(self.slack_from - len(scheduled), self.slack_from)
        self.units = self.slack_from + len(slacks)
        link, back, _ = np.split(
            np.arange(existing, self.slack_from), np.cumsum([len(self.links), len(self.lossy)])
        )
        node0 = self.node[added.node0]
        node1 = self.node[added.node1]
        ports, place = _vectors(
            np.concatenate([hours.bus, node0[self.links], node1[self.lossy], self.node[scheduled], slacks]),
            np.concatenate(
                [
                    hours.factor,
                    -np.ones(len(link) + len(back)),
                    np.ones(len(scheduled)),
                    np.repeat([1, -1], len(slacks) // 2),
                ]
            ),
            (hours.port_unit, self.node[hours.port_bus], hours.port_factor.base),
            (np.arange(existing - len(shift_gauge), existing), shift_gauge, 1.0),
            (link, node1[self.links], added.efficiency[self.links]),
            (back, node0[self.lossy], added.efficiency[self.lossy]),
            (link[np.searchsorted(self.links, self.tied)], tie_gauge, 1.0),
            (link[np.searchsorted(self.links, self.corrective)], self.corrective_gauges, 1.0),
            (tripping, self.plant_gauges[plant], 1.0),
            (self.dc_outages.forward, self.dc_gauges, 1.0),
            (self.dc_outages.back[has_back := self.dc_outages.back >= 0], self.dc_gauges[has_back], -1.0),
        )
        self._varying_ports = place[hours.port_factor.columns]

        added_rows = len(grid.bus0) + np.arange(len(self.lines) + len(self.tied))
        line_row, tie_row = np.split(added_rows, [len(self.lines)])
        rows, _ = _vectors(
            np.concatenate([bus0, added.node0[self.tied], grid.bus0[self.limited]]),
            np.concatenate([susceptance, added.susceptance[self.tied], np.abs(susceptance[self.limited])]),
            (hours.shifted, shift_gauge, -1.0),
            (tie_row, tie_gauge, -1.0),
            (added_rows[offset != 0], one_gauge, -offset[offset != 0]),
        )
        far = np.concatenate([bus1, added.node1[self.tied], grid.bus1[self.limited]]).astype(np.uint32)
        steps = self.physics.steps()
        self.has_steps = steps is not None
        target, source, multiplier, diagonal = steps or (far[:0], far[:0], np.zeros(0), np.ones(buses))
        own_island = np.append(island.max() + 1 + np.arange(len(terminals)), np.full(len(gauges), islands))
        self.network = Network(
            target=target,
            source=source,
            multiplier=multiplier,
            inverse_diagonal=np.append(1 / diagonal, np.ones(self.nodes - buses)),
            island=np.append(island, own_island).astype(np.uint32),
            islands=int(islands),
            ports=ports,
            rows=rows,
            far=far,
        )

        # Where each entry's flow, its flow back, and its row of eq. 13 are among the variables.
        self.variable = np.full((3, len(added.key)), ABSENT)
        self.variable[0, self.links] = link
        self.variable[0, self.lines] = self.units + line_row
        self.variable[1, self.lossy] = back
        self.variable[2, self.tied] = self.units + tie_row
        kinds = (
            (_UNIT, np.arange(existing - len(hours.shifted))),
            (_SHIFT, hours.shifted),
            (_LINK, added.key[self.links]),
            (_BACK, added.key[self.lossy]),
            (_LEEWAY, np.arange(len(scheduled))),
            (_SLACK, np.arange(len(slacks))),
            (_BRANCH, np.arange(len(grid.bus0))),
            (_ADDED_ROW, added.key[np.append(self.lines, self.tied)]),
            (_ANGLE, self.limited),
            (_ISLAND, np.append(self.physics.roots, terminals)),
        )
        self.keys = np.concatenate([_KINDS * numbers + kind for kind, numbers in kinds])
        none = no_indices()
        self.watched = WatchedRows(
            none, (none, none, none), none, np.zeros(0), np.zeros(0), np.zeros((0, 0)), none, np.zeros(0)
        )
        self.watched_variables = none
        self._order = np.argsort(self.keys)
        self._sorted = self.keys[self._order]
        size = np.abs(ports.factor) + (ports.factor == 0)
        share = (self.keys[: self.units] * 0.6180339887498949 % 1) + 0.5
        self._tie_break = np.array([share, share * size * hours.typical_cost])
        self._most = hours.most_power / np.append(size, np.ones(len(self.keys) - self.units))

    def _dc_outages(self, hours: Hours, added: Additions) -> tuple[DcOutages, Array]:
        """The DC outages, and their numbers as elements, which follow all others.

        Between islands, reserves must step in.
        """
        if hours.dc_outages is None:
            return DcOutages(*[no_indices()] * 5), no_indices()
        is_built = (added.key[self.links] % 2 == 0) & (added.susceptance[self.links] == 0)
        built = self.links[is_built]
        existing = len(hours.bus)
        back = existing + len(self.links) + np.searchsorted(self.lossy, built)
        ends = ac_ends(added.node0[built], added.node1[built], added.capacity[built], len(hours.grid.buses))
        new = existing + np.flatnonzero(is_built), np.where(added.efficiency[built] < 1, back, ABSENT)
        found = hours.dc_outages.joined(DcOutages._make([*new, *ends, 1 / added.circuits[built]]))
        elements = FIRST_DC + np.append(2 * hours.dc_outages.forward, added.key[built] + 1)
        island = self.physics.island
        kept = (found.bus0 >= 0) & (island[found.bus0] == island[found.bus1])
        return DcOutages(*(values[kept] for values in found)), elements[kept]

    def spread(self, vectors: Vectors) -> sparse.csr_array:
        owner = np.append(np.arange(len(vectors.node)), vectors.owner)
        entries = (
            np.append(vectors.factor, vectors.more_factor),
            (owner, np.append(vectors.node, vectors.more_node)),
        )
        return sparse.csr_array(entries, (len(vectors.node), self.nodes))

    @property
    def row_matrix(self) -> sparse.csr_array:
        """The rows over the nodes' angles."""
        network = self.network
        count = len(self.network.far)
        far = sparse.csr_array((network.rows.factor, (np.arange(count), network.far)), (count, self.nodes))
        return self.spread(network.rows) - far

    def watching(self, watched: WatchedRows) -> Layout:
        """The layout with these rows before the islands' balances."""
        other = copy.copy(self)
        rows = self.network.rows
        count = len(self.network.far)
        none = np.zeros(len(watched.pairs), dtype=np.uint32)
        row, node, value = watched.entries
        more = (rows.owner, rows.more_node, rows.more_factor), (count + row, node, value)
        rows = _vectors(np.append(rows.node, none), np.append(rows.factor, none), *more)[0]
        other.network = self.network._replace(rows=rows, far=np.append(self.network.far, none))
        other.watched = watched
        place = self.units + count
        other.watched_variables = place + np.arange(len(none))
        other.keys = np.insert(self.keys, place, _KINDS * watched.pairs + _WATCHED)
        other._most = np.insert(self._most, place, none + self._most[-1])
        other._order = np.argsort(other.keys, kind="stable")
        other._sorted = other.keys[other._order]
        return other

    @property
    def net_power(self) -> Array:
        """What each unit brings to all buses together, for each unit of its value."""
        is_bus = np.arange(self.nodes) < self._power_nodes
        total = self.spread(self.network.ports) @ is_bus
        return np.where(np.abs(total) > _LOSSES_OF_LINKS * np.abs(self.network.ports.factor), total, 0.0)

    def rows_of(self, keys: Array) -> Array:
        """The rows among these variables, and all balances."""
        variables = self.variables_of(np.unique(keys))
        balances = len(self.network.far) + np.arange(self.network.islands)
        return np.union1d(variables[variables >= self.units] - self.units, balances)

    def sensitivities(self, rows: Array) -> Array:
        """Node × row: how the value of each of these rising rows changes with what is fed in."""
        network = self.network
        buses = len(self.physics.island)
        is_flow = rows < len(network.far)
        of_flows = self.row_matrix[rows[is_flow]].T.toarray()
        of_flows[:buses] = self.physics.solved(of_flows[:buses])
        of_balances = network.island[:, None] == rows[~is_flow] - len(network.far)
        return np.ascontiguousarray(np.hstack([of_flows, of_balances]))

    def variables_of(self, keys: Array) -> Array:
        """Absent where this layout has no such variable."""
        place = np.minimum(np.searchsorted(self._sorted, keys), len(self.keys) - 1)
        return np.where(self._sorted[place] == keys, self._order[place], ABSENT)

    def data(self, hours: Hours, added: Additions, schedule: Schedule, unlimited: bool) -> Data:
        """The hours' data for the kernel. With `unlimited`, existing branches have no limits."""
        slacks = self.units - self.slack_from
        capacity = added.capacity
        watched = self.watched
        angle = hours.angle_limit[self.limited] / np.abs(hours.grid.reactance[self.limited])
        rating = hours.rating
        new = added.line_ratings(hours, self.lines)
        rating = Series.joined([rating, new]) if len(new.columns) else rating.appended(new.base)
        ratings = np.concatenate([rating.base, added.slack[self.tied], angle])
        ratings = np.append(
            ratings + (np.inf if unlimited else 0), np.zeros(len(watched.pairs) + self.network.islands)
        )
        surplus = np.where(np.arange(len(ratings)) < len(ratings) - hours.accounts, 0, np.inf)
        least = np.where(added.efficiency < 1, 0, -capacity)[self.links]
        free = np.zeros(self.slack_from - len(hours.bus))
        leeway = np.zeros(len(self.leeway))
        traded = schedule.leeway
        less, more = np.split(self.leeway[: 0 if traded is None else None], 2)
        prices, below, above, kink = traded or Leeway._make([schedule.injection[:, :0]] * 4)
        steady = np.tile(self._steady_feeds, (len(schedule.injection), 1))
        return Data(
            cost=np.concatenate([hours.cost.base, free, np.full(slacks, IMBALANCE_PRICE)]),
            lower=np.concatenate(
                [hours.lower.base, least, np.zeros(len(self.lossy)), leeway, np.zeros(slacks), -ratings]
            ),
            upper=np.concatenate(
                [
                    hours.upper.base,
                    capacity[self.links],
                    capacity[self.lossy],
                    leeway,
                    np.full(slacks, np.inf),
                    ratings + surplus,
                ]
            ),
            demand=np.append(hours.demand.base, np.zeros(self.nodes - len(hours.demand.base))),
            varying_cost=hours.cost[1:],
            varying_lower=hours.lower[1:],
            varying_upper=hours.upper[1:],
            varying_rating=(rating.columns[:0] if unlimited else rating.columns, rating.values),
            varying_demand=hours.demand[1:],
            varying_factor=(self._varying_ports, hours.port_factor.values),
            injection=(
                np.append(self.node[schedule.buses], self._steady_nodes),
                np.ascontiguousarray(np.hstack([schedule.injection, steady])),
            ),
            leeway_cost=(
                np.append(less, more),
                np.array(np.hstack([prices - kink, prices + kink]), order="C"),
            ),
            leeway_lower=(less, np.array(-below, order="C")),
            leeway_upper=(more, np.array(above, order="C")),
            sizes=(hours.sized, np.array(schedule.sizes)),
            watched=(self.watched_variables - self.units, watched.branch, watched.factor, watched.correction),
            tolls=np.zeros((0, 0)),
            losses=(np.zeros((0, 0)), np.zeros((0, 0))),
            tie_break=self._tie_break,
            most=self._most,
            shed=hours.shed,
            slack_from=self.slack_from,
        )

    def matrix(self, ports: Vectors) -> sparse.csc_array:
        """The same hour over units and angles: the nodes' equations, the rows, and the islands' balances."""
        network = self.network
        member = sparse.eye_array(network.islands, network.islands + 1).tocsc()[:, network.island]
        others = sparse.eye_array(self.nodes - len(self.physics.island))
        feeding = self.spread(ports).T
        angles = sparse.block_diag([self.physics.matrix, others])
        return sparse.block_array(
            [[feeding, -angles], [None, self.row_matrix], [member @ feeding, None]]
        ).tocsc()
