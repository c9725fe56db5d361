"""Turns dispatched hours into the small dense LPs from which storage is scheduled. A worker runs this."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array, no_indices
from ..._formulations.binding import HourBlocks
from ..._grid.hours import Hours
from ..._grid.schedule import Schedule
from ..._solvers.hourly import many_hours, merging
from .dispatch import Dispatch, Request, dispatch, empty_hour, laid_out, run_kernel, workspace
from .layout import Layout, watched_pairs
from .losses import Losses, LossyHours

_AT_LIMIT = 1e-6  # MW
_PENALTY = 10  # times the highest price of an hour
_ALIKE = 0.02  # of a typical cost: reduced costs below it count as equal
_NEAR_ROWS = 6  # beyond as many as have bound in an hour


@dataclass(frozen=True)
class BlockRequest:
    request: Request
    known_keys: Array  # of the rows that have bound in any hour


class _Loaded(NamedTuple):
    """Hour × unit, and for the limits hour × variable."""

    cost: Array
    lower: Array
    upper: Array
    fed: Array  # by node: what goes into it, less its demand
    port_factors: Array


def _loaded(layout: Layout, data: many_hours.Data, states: Array, values: Array) -> _Loaded:
    hour = empty_hour(layout, data)
    ports = workspace.network.ports
    count = len(states)
    widths = layout.units, len(layout.keys), len(layout.keys), layout.nodes, len(ports.more_factor)
    found = _Loaded._make(np.empty((count, width)) for width in widths)
    for place, state in enumerate(states.tolist()):
        many_hours.load(data, state, place, hour, ports.more_factor)
        np.negative(hour.demand, out=found.fed[place])
        merging.feed(ports, values[place], found.fed[place])
        found.cost[place] = data.cost
        found.lower[place] = hour.lower
        found.upper[place] = hour.upper
        found.port_factors[place] = ports.more_factor
    np.maximum(found.lower, np.minimum(-data.most, found.upper), out=found.lower)
    np.minimum(found.upper, np.maximum(data.most, found.lower), out=found.upper)
    return found


def _units(layout: Layout, loaded: _Loaded, values: Array, reduced: Array, is_single: Array) -> merging.Units:
    """Hour × unit."""
    below = (values - loaded.lower[:, : layout.units]).clip(min=0)
    above = (loaded.upper[:, : layout.units] - values).clip(min=0)
    brings = layout.net_power * np.sign(above - below)
    kind = np.select([brings > 0, brings < 0], [merging.RAISING, merging.LOWERING], merging.NEUTRAL)
    kind[np.minimum(below, above) > _AT_LIMIT] = merging.MARGINAL
    kind[is_single] = merging.MARGINAL
    kind[np.maximum(below, above) <= _AT_LIMIT] = merging.IDLE
    kind[:, layout.leeway] = merging.IDLE
    slacks = kind[:, layout.slack_from :]
    slacks[slacks != merging.MARGINAL] = merging.IDLE
    distance = np.abs(reduced) / np.where(layout.net_power != 0, np.abs(layout.net_power), 1)
    ranking = np.argsort(kind + distance / (distance + np.median(distance) + 1), axis=1)
    return merging.Units(ranking, kind, distance, loaded.cost, below, above)


def _with_near_rows(is_watched: Array, room: Array, swing: Array) -> Array:
    """Add those rows that one feed alone could overload, the nearest first. All are hour × row."""
    nearness = np.where(is_watched, np.inf, room / swing.clip(min=1e-9))
    rank = np.argsort(np.argsort(nearness, axis=1), axis=1)
    most = _NEAR_ROWS + is_watched.sum(axis=1, keepdims=True)
    return is_watched | ((nearness < 1) & (rank < most))


def _blocks(
    layout: Layout,
    hours: Hours,
    data: many_hours.Data,
    states: Array,
    starts: Array,
    schedule: Schedule,
    own_keys: Array,
    known_keys: Array,
) -> HourBlocks:
    """Losses stay as they are in the `data`, and their tolls count as costs."""
    rows = layout.rows_of(np.concatenate([known_keys, *own_keys]))
    variables = np.append(np.arange(layout.units), layout.units + rows)
    results = run_kernel(workspace, data, states, starts, (no_indices(), 0, variables))
    values = np.ascontiguousarray(results.values[:, : layout.units])
    reduced, duals = np.hsplit(results.reduced, [layout.units])
    loaded = _loaded(layout, data, states, values)
    tolls = data.tolls if len(data.tolls) else np.zeros(loaded.fed.shape)
    dispatch_cost = (loaded.cost * values).sum(axis=1) - (loaded.cost * values)[:, layout.leeway].sum(axis=1)
    if len(data.tolls):
        loaded.cost[:] += tolls @ layout.spread(layout.network.ports).T
    is_own = np.zeros((len(states), len(layout.keys) + 1), dtype=bool)
    places = np.repeat(np.arange(len(states)), list(map(len, own_keys)))
    is_own[places, layout.variables_of(np.concatenate(own_keys))] = True  # the last column takes absent ones
    units = _units(layout, loaded, values, reduced, is_own[:, : layout.units])

    factors = layout.sensitivities(rows)
    flows = loaded.fed @ factors
    lower, upper = (end[:, layout.units + rows] for end in (loaded.lower, loaded.upper))
    assert schedule.leeway is not None
    span = schedule.leeway.below + schedule.leeway.above
    fed = schedule.injection + np.add(*np.hsplit(values[:, layout.leeway], 2))
    of_feeds = factors[layout.node[schedule.buses]]
    spread = of_feeds - factors[: len(hours.grid.buses)].mean(axis=0)
    swing = (np.abs(spread) * span.max(axis=0)[:, None]).max(axis=0)
    is_watched = is_own[:, layout.units + rows]
    is_watched |= (duals != 0) | (rows >= len(layout.network.far))
    is_watched = _with_near_rows(is_watched, np.minimum(flows - lower, upper - flows), swing)
    moves = span > 0
    by_feeds = (fed * moves) @ of_feeds

    room = np.empty((3, layout.units))
    memory = np.empty(layout.units * is_watched.sum(axis=1).max())
    ports = workspace.network.ports
    columns = []
    entries = []
    for place, chosen in enumerate(map(np.flatnonzero, is_watched)):
        ports.more_factor[:] = loaded.port_factors[place]
        groups = merging.Groups._make([*room, memory[: layout.units * len(chosen)].reshape(layout.units, -1)])
        own = merging.Units._make(part[place] for part in units)
        count = merging.merge_units(ports, factors, chosen, own, hours.typical_cost * _ALIKE, groups)
        columns.append(room[:, :count].copy())
        entries += [groups.entries[:count].flatten(), of_feeds[moves[place]][:, chosen].ravel()]
    feed_cost = tolls[:, layout.node[schedule.buses]] * moves

    cost, least, most = np.hstack(columns)
    dearest = np.abs(loaded.cost[:, : len(data.shed)]).max(axis=1, initial=hours.typical_cost)
    return HourBlocks(
        rows=is_watched.sum(axis=1),
        groups=np.array([own.shape[1] for own in columns]),
        feeds=moves.sum(axis=1),
        dispatch_cost=dispatch_cost - (feed_cost * fed).sum(axis=1),
        penalty=_PENALTY * np.maximum(dearest, np.abs(duals).max(axis=1)),
        row_lower=(lower - flows + by_feeds)[is_watched],
        row_upper=(upper - flows + by_feeds)[is_watched],
        row_value=by_feeds[is_watched],
        row_dual=duals[is_watched],
        cost=cost,
        lower=least,
        upper=most,
        feed=np.nonzero(moves)[1],
        feed_cost=feed_cost[moves],
        entries=np.concatenate(entries),
    )


def dispatch_into_blocks(
    token: str,
    hours: Hours,
    wanted: BlockRequest,
    states: Array,
    starts: Array,
    schedule: Schedule,
    own_keys: Array,
) -> tuple[Dispatch, HourBlocks | None]:
    """Each hour gets the rows and units of its `own_keys`. No blocks come if an hour cannot run."""
    request = wanted.request
    found = dispatch(token, hours, request, states, starts, schedule)
    if np.isinf(found.cost).any():
        return found, None
    is_elastic = bool(found.imbalance.max() > 0)
    hours, layout, outages = laid_out(token, hours, request, states, schedule, is_elastic)
    keys = np.unique(np.concatenate([wanted.known_keys, *found.starts]))
    if outages is not None:
        layout = layout.watching(outages.rows(watched_pairs(keys), request.added))
    workspace.use(layout)
    data = layout.data(hours, request.added, schedule, request.unlimited)
    if hours.losses is not None and not request.unlimited:
        lossy = LossyHours(layout, hours, request.added, states)
        data = lossy.loaded(data, np.arange(len(states)), Losses(found.losses, found.tolls))
    return found, _blocks(layout, hours, data, states, found.starts, schedule, own_keys, keys)
