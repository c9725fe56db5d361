"""Dispatches some hours of one period. This is all that a worker runs."""

from __future__ import annotations

import itertools
import threading
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from ..._common.arrays import ABSENT, Array, no_indices
from ..._grid.hours import Hours
from ..._grid.measures import BranchPrices
from ..._grid.schedule import Schedule
from ..._solvers.highs import solve_with_highs
from ..._solvers.hourly import dual_simplex, many_hours
from ..._solvers.hourly.dense_basis import Basis
from ..._solvers.hourly.dual_simplex import FAILED, INFEASIBLE, OPTIMAL, OUT_OF_ROOM
from ..._solvers.program import Program
from ..._solvers.task import Task, require_optimal
from .additions import Additions
from .layout import Layout, WatchedRows, watched_pairs
from .losses import Losses, LossyHours
from .security import Outages

BALANCED = 1e-4  # MW
_LAYOUTS_KEPT = 12
_layout_lock = threading.Lock()
_layouts: dict[tuple, tuple[Layout, Outages | None]] = {}


@dataclass(frozen=True)
class Request:
    added: Additions
    price_nodes: Array = field(default_factory=no_indices)  # numbered as for candidates
    priced_branches: Array = field(default_factory=no_indices)  # rising; their ends are among those nodes
    gauged_branches: Array = field(default_factory=no_indices)  # those whose `needed_ratings` are wanted
    with_angles: bool = False
    with_entries: bool = False
    with_units: bool = False
    with_trades: bool = False
    with_rents: bool = False
    with_outage_duals: bool = False
    unlimited: bool = False  # ignore the limits of existing branches


@dataclass(frozen=True)
class Dispatch:
    """Dispatched hours, by state and unweighted.

    The two-dimensional arrays are empty unless they were requested.
    """

    cost: Array  # infinite where even an imbalance is no way out
    bound: Array  # a dual value: with links that earn nothing at these prices, the hour costs no less
    gap: Array  # with losses, the most by which the best dispatch costs less
    unserved: Array
    imbalance: Array
    top_price: Array  # the highest that any unit meets
    pivots: Array
    starts: Array  # of arrays: the keys of each optimal basis
    outage_duals: Array  # of arrays: the pairs that bind, and their duals
    prices: Array  # zero at a DC terminal that is not in use
    angles: Array  # by bus
    flows: Array  # by entry of the additions, as are the next two; for links only
    capacity_worth: Array  # of another MW; for links only
    slack_worth: Array
    backflows: Array  # of lossy entries, which have a flow for each direction
    units: Array
    traded: Array  # MW by feed of the schedule, within its leeway
    rents: Array  # by sized unit: what a unit of its size earns
    rating_prices: Array  # by priced branch, as is the next
    shift_prices: Array
    needed_ratings: Array  # by gauged branch: a rating under which this dispatch is still allowed
    losses: Array  # by existing branch and then by line that is built, as is the next; see `Losses`
    tolls: Array

    def put(self, places: Array, other: Dispatch) -> None:
        for name, values in vars(other).items():
            getattr(self, name)[places] = values

    @classmethod
    def joined(cls, parts: list[Dispatch]) -> Dispatch:
        if len(parts) == 1:
            return parts[0]
        return cls(
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])}
        )


def no_starts(count: int) -> Array:
    starts = np.empty(count, dtype=object)
    starts.fill(np.zeros(0, dtype=np.int64))
    return starts


def _layout(
    key: tuple, hours: Hours, added: Additions, scheduled: Array, period: int, elastic: bool, secure: bool
) -> tuple[Layout, Outages | None]:
    """Threads ask for the same one at once, and the first makes it for all."""
    with _layout_lock:
        if key not in _layouts:
            layout = Layout(hours, added, scheduled, period, elastic)
            _layouts[key] = layout, Outages(hours, added, layout, period) if secure else None
        _layouts[key] = _layouts.pop(key)
        if len(_layouts) > _LAYOUTS_KEPT:
            del _layouts[next(iter(_layouts))]
        return _layouts[key]


class _Workspace(threading.local):
    """A thread's memory for the kernel, with the PTDFs that it has worked out for its last layout.

    It is kept from plan to plan, since fresh pages cost as much as a few hours.
    """

    layout: Layout
    _buffer = np.zeros(0)

    def use(self, layout: Layout) -> None:
        if layout is not getattr(self, "layout", None):
            self.layout = layout
            ports = layout.network.ports
            self.network = layout.network._replace(ports=ports._replace(more_factor=ports.more_factor.copy()))
            self.make_room(layout.network.islands + 256)

    def make_room(self, size: int) -> None:
        layout = self.layout
        rows = len(layout.keys) - layout.units
        longest = len(layout.keys) + layout.nodes + 4
        room = min(size, rows + 2)
        square = room, (room // 16 * 2 + 3) * 8  # an odd number of cache lines a row
        shapes = square, square, (min(4 * room, rows), layout.nodes), (11, longest), (3, longest)
        ends = np.cumsum([height * width for height, width in shapes])
        if len(self._buffer) < ends[-1]:
            self._buffer = np.empty(int(1.5 * ends[-1]))
        inverse, matrix, factors, floats, integers = map(np.reshape, np.split(self._buffer, ends), shapes)
        self.basis = Basis(
            size=np.zeros(2, dtype=np.int64),
            binding=np.zeros(room, dtype=np.int64),
            marginal=np.zeros(room, dtype=np.int64),
            inverse=inverse,
            slot=np.full(rows, ABSENT),
            factors=factors,
            matrix=matrix,
            floats=floats,
            integers=integers.view(np.int64),
        )


workspace = _Workspace()


def _solve_by_highs(
    space: _Workspace,
    data: many_hours.Data,
    hour: dual_simplex.Hour,
    state: int,
    results: many_hours.Results,
    place: int,
) -> None:
    """Solve the rare hour on which the kernel fails, or in which an infinite limit matters."""
    layout = space.layout
    network = space.network
    many_hours.load(data, state, place, hour, network.ports.more_factor)
    tolls = data.tolls[place] if len(data.tolls) else np.zeros(layout.nodes)
    cost = data.cost + layout.spread(network.ports) @ tolls
    units = layout.units
    nodes = layout.nodes
    rows = len(network.far)
    totals = np.bincount(network.island, hour.demand, network.islands + 1)[:-1]
    lower, upper = (
        np.append(ends[:units], np.full(nodes, free))
        for ends, free in ((hour.lower, -np.inf), (hour.upper, np.inf))
    )
    row_ends = (
        np.concatenate([hour.demand, ends[units : units + rows], ends[units + rows :] + totals])
        for ends in (hour.lower, hour.upper)
    )
    program = Program(
        np.append(cost, np.zeros(nodes)),
        lower,
        upper,
        lower > np.inf,
        layout.matrix(network.ports),
        *row_ends,
    )
    solution = solve_with_highs(Task(program), {}, None)
    results.status[place] = INFEASIBLE if solution.condition == "infeasible" else OPTIMAL
    if solution.condition == "infeasible":
        return
    require_optimal(solution, "the power flow of a plan")
    hour.value[:units], hour.angle[:] = np.split(solution.values, [units])
    hour.price[:] = solution.duals[:nodes] + np.append(solution.duals[nodes + rows :], 0)[network.island]
    hour.price[:] -= tolls
    hour.reduced[:units] = (program.cost - program.matrix.T @ solution.duals)[:units]
    hour.reduced[units:] = solution.duals[nodes:]
    added = np.setdiff1d(np.arange(len(data.shed), units), layout.leeway)
    bound = solution.objective - float(hour.reduced[added] @ hour.value[added] + tolls @ hour.demand)
    many_hours.report(data, hour, bound, results, place)


def empty_hour(layout: Layout, data: many_hours.Data) -> dual_simplex.Hour:
    by_variable = np.zeros((5, len(layout.keys)))
    by_node = np.zeros((3, layout.nodes))
    return dual_simplex.Hour._make(
        [*np.zeros((2, layout.units)), *by_variable[:2], data.demand.copy(), *by_variable[2:], *by_node]
    )


def run_kernel(
    space: _Workspace, data: many_hours.Data, states: Array, starts: Array, wanted: tuple[Array, int, Array]
) -> many_hours.Results:
    layout = space.layout
    count = len(states)
    price_nodes, angles, variables = wanted
    lengths = np.fromiter(map(len, starts), int, count)
    padded = np.full((count, lengths.max() + 1), ABSENT)
    padded[np.arange(padded.shape[1]) < lengths[:, None]] = layout.variables_of(np.concatenate(starts))
    padded[lengths == 0, 0] = many_hours.NO_START
    hour = empty_hour(layout, data)
    while True:
        room = len(space.basis.binding)
        results = many_hours.Results.empty(count, 2 * room, price_nodes, angles, variables)
        fits = lengths.max() < 2 * room or room > len(layout.keys) - layout.units
        if not layout.has_steps or (
            fits
            and many_hours.solve_hours(space.network, data, space.basis, hour, states, padded, results)
            != OUT_OF_ROOM
        ):
            break
        space.make_room(2 * room)
    for place in np.flatnonzero(results.status == FAILED).tolist():
        _solve_by_highs(space, data, hour, states[place], results, place)
    return results


def _solve(
    data: many_hours.Data, states: Array, starts: Array, wanted: tuple[Array, int, Array]
) -> tuple[many_hours.Results, Array]:
    """The results in the thread's layout, and the keys of each optimal basis."""
    results = run_kernel(workspace, data, states, starts, wanted)
    bases = no_starts(len(states))
    used = results.basis >= 0
    keys = workspace.layout.keys[results.basis[used]]
    ends = np.cumsum(used.sum(axis=1)).tolist()
    for place, (begin, end) in enumerate(itertools.pairwise([0, *ends])):
        bases[place] = keys[begin:end]
    return results, bases


def laid_out(
    token: str, hours: Hours, request: Request, states: Array, schedule: Schedule, elastic: bool
) -> tuple[Hours, Layout, Outages | None]:
    """The hours with the request's measures, and their grid in the period of these states."""
    added = request.added
    period = int(hours.period[states[0]])
    hours = added.applied_to(hours, period)
    secure = hours.outages is not None and not request.unlimited
    if request.with_outage_duals or not secure:  # a bound holds without them
        hours = replace(hours, dc_outages=None, sets=None)
    key = token, added.shape, period, elastic, secure, request.with_outage_duals, schedule.buses.tobytes()
    return hours, *_layout(key, hours, added, schedule.buses, period, elastic, secure)


def dispatch(
    token: str,
    hours: Hours,
    request: Request,
    states: Array,
    starts: Array,
    schedule: Schedule,
    elastic: bool = False,
) -> Dispatch:
    """The result depends on the arguments alone, whoever computes it.

    `token` names the grid of `hours`. `starts` and `schedule` hold only these `states`.
    """
    today = hours
    hours, layout, outages = laid_out(token, today, request, states, schedule, elastic)
    if outages is None:
        found = _dispatch(layout, hours, today, request, states, starts, schedule)
    else:
        found = _dispatch_securely(layout, outages, hours, today, request, states, starts, schedule)
    if not elastic and len(stuck := np.flatnonzero(np.isinf(found.cost))):
        found.put(
            stuck, dispatch(token, today, request, states[stuck], starts[stuck], schedule.part(stuck), True)
        )
    return found


def _dispatch_securely(
    layout: Layout,
    outages: Outages,
    hours: Hours,
    today: Hours,
    request: Request,
    states: Array,
    starts: Array,
    schedule: Schedule,
) -> Dispatch:
    """Begin with the outages that bound before, and repeat the states in which others overload."""
    pairs = watched_pairs(np.concatenate(starts))
    places = np.arange(len(states))
    found = None
    while len(places):
        watching = layout.watching(outages.rows(pairs, request.added))
        begun = starts if found is None else found.starts[places]
        part = _dispatch(
            watching, hours, today, request, states[places], begun, schedule.part(places), every_angle=True
        )
        new, at = outages.violated(hours, request.added, states[places], part.angles, part.losses)
        if found is None:
            found = part
        else:
            found.put(places, replace(part, pivots=part.pivots + found.pivots[places]))
        is_new = ~np.isin(new, pairs) & np.isfinite(part.cost[at])
        pairs = np.union1d(pairs, new[is_new])
        places = places[np.unique(at[is_new])]
    assert found is not None
    after_outages = outages.needed_ratings(request.gauged_branches, found.angles)
    return replace(
        found,
        angles=found.angles[:, : len(hours.grid.buses) * request.with_angles].copy(),
        needed_ratings=np.maximum(found.needed_ratings, after_outages),
    )


def _flows_on(hours: Hours, branches: Array, angles: Array) -> Array:
    """Their magnitudes, state × branch. They count as infinite where a rating changes more.

    That is so with a phase shifter in the branch, and with losses or sets of outages.
    """
    grid = hours.grid
    across = angles[:, grid.bus0[branches]] - angles[:, grid.bus1[branches]]
    is_open = np.isin(branches, hours.shifted) | (hours.losses is not None or hours.sets is not None)
    return np.where(is_open, np.inf, np.abs(across / grid.reactance[branches]))


def _branch_prices(
    hours: Hours, request: Request, watched: WatchedRows, prices: Array, rows: Array, pairs: Array
) -> BranchPrices:
    """Branch prices from the duals of the branches' own `rows`, and of all watched `pairs`."""
    priced = request.priced_branches
    if not len(priced):
        return BranchPrices(rows, rows)

    def by_branch(duals: Array, branch: Array) -> Array:
        own = np.flatnonzero(np.isin(branch, priced))
        entries = np.ones(len(own)), (own, np.searchsorted(priced, branch[own]))
        return duals @ sparse.csr_array(entries, (len(branch), len(priced)))

    first, second = (
        np.searchsorted(request.price_nodes, end[priced]) for end in (hours.grid.bus0, hours.grid.bus1)
    )
    limits = rows + by_branch(pairs, watched.branch) + by_branch(pairs * watched.lodf, watched.outage)
    rating = np.abs(rows) + by_branch(np.abs(pairs) * watched.factor, watched.branch)
    return BranchPrices(rating, prices[:, second] - prices[:, first] + limits)


def _dispatch(
    layout: Layout,
    hours: Hours,
    today: Hours,
    request: Request,
    states: Array,
    starts: Array,
    schedule: Schedule,
    every_angle: bool = False,
) -> Dispatch:
    """The `hours` have the request's measures, and those of `today` do not."""
    added = request.added
    existing = len(hours.bus)
    workspace.use(layout)
    price_nodes = layout.node[request.price_nodes]
    watched = layout.watched
    entries = layout.variable[:, : len(added.key) * request.with_entries]
    trades = layout.leeway[: len(layout.leeway) * request.with_trades]
    priced = request.priced_branches
    with_pairs = request.with_outage_duals or len(priced) > 0
    sized = hours.sized[: len(hours.sized) * request.with_rents]
    variables = np.concatenate(
        [
            entries.ravel().clip(min=0),
            np.arange(existing * request.with_units),
            trades,
            sized,
            layout.units + priced,
            layout.watched_variables[: len(watched.pairs) * with_pairs],
        ]
    )
    units_end, leeway_end = entries.size + np.cumsum([existing * request.with_units, len(trades)])
    with_angles = request.with_angles or len(request.gauged_branches) > 0
    angles = layout.nodes if every_angle else len(hours.grid.buses) * with_angles
    wanted = price_nodes.clip(min=0), angles, variables
    data = layout.data(hours, added, schedule, request.unlimited)
    losses = Losses(*np.zeros((2, len(states), 0)))
    if hours.losses is not None:
        lossy = LossyHours(layout, hours, added, states)
        settled = lossy.settle(_solve, data, starts, with_flows=not request.unlimited)
        losses, starts = settled[:2]
        data = data if request.unlimited else lossy.loaded(data, np.arange(len(states)), losses)
    results, bases = _solve(data, states, starts, wanted)

    shape = len(states), *entries.shape
    values, reduced = (
        a[:, : entries.size].reshape(shape) * (entries >= 0) for a in (results.values, results.reduced)
    )
    one_way = entries[1] >= 0
    results.prices[:, price_nodes < 0] = 0
    of_sized, row_duals, pair_duals = np.hsplit(
        results.reduced[:, leeway_end:], np.cumsum([len(sized), len(priced)])
    )
    branch_prices = _branch_prices(hours, request, watched, results.prices, row_duals, pair_duals)
    found = Dispatch(
        cost=np.where(results.status == OPTIMAL, results.cost, np.inf),
        bound=results.bound,
        gap=np.zeros(len(states)),
        unserved=results.unserved,
        imbalance=results.imbalance,
        top_price=results.top_price,
        pivots=results.pivots,
        starts=bases,
        outage_duals=np.full(len(states), None),
        prices=results.prices,
        angles=results.angles,
        flows=values[:, 0],
        capacity_worth=np.where(one_way, (-reduced[:, :2]).clip(min=0).sum(axis=1), np.abs(reduced[:, 0])),
        slack_worth=np.abs(reduced[:, 2]),
        backflows=values[:, 1],
        units=results.values[:, entries.size : units_end],
        traded=np.add(*np.hsplit(results.values[:, units_end:leeway_end], 2)),
        rents=hours.rents(states, of_sized) if len(sized) else of_sized,
        rating_prices=branch_prices.rating,
        shift_prices=branch_prices.shift,
        needed_ratings=_flows_on(hours, request.gauged_branches, results.angles),
        losses=losses.loss,
        tolls=losses.toll,
    )
    if hours.losses is not None:
        more_value, rating_prices = lossy.dual_value(settled, today, added, priced)
        found.cost[np.isposinf(settled.bound)] = np.inf
        found.gap[:] = (results.cost - settled.bound).clip(min=0)
        found.bound[:] += more_value
        found.pivots[:] += settled.pivots
        found.rating_prices[:] += rating_prices - np.abs(row_duals)
        found.shift_prices[:] -= losses.toll[:, priced]
    if hours.gain is not None and len(priced):
        found.rating_prices[:] *= np.where(
            np.isin(priced, added.dynamic), hours.gain.part(states).of(priced), 1.0
        )
    for place, duals in enumerate(pair_duals if request.with_outage_duals else ()):
        found.outage_duals[place] = watched.pairs[duals != 0], duals[duals != 0]
    if len(watched.pairs) and request.with_outage_duals:
        pressure = np.abs(pair_duals)
        found.bound[:] += pressure @ watched.correction
        if request.with_entries:
            found.capacity_worth[:, layout.corrective] += (
                pressure @ watched.effect * added.short_term[layout.corrective]
            )
    return found
