"""Puts the hours of several cases one after another, so that they count as one long horizon.

Cases have their own branches and units. Those that act alike share a slot, which idles in a case that lacks
it. So the stack is about as wide as its widest case.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.arrays import ABSENT, Array
from .._common.series import Series
from .dc_outages import DcOutages
from .hours import Hours
from .schedule import Leeway, Schedule
from .sizes import Sizes
from .topology import Grid


class Slots(NamedTuple):
    keys: list  # by slot
    places: list[Array]  # by case: the slot of each of its elements


def slots_of(keys_by_case: Iterable[Iterable[Hashable]], in_order: bool = True) -> Slots:
    """Elements of one case that have the same key each get a slot."""
    numbered: list[list[tuple]] = []
    for keys in keys_by_case:
        seen = Counter[Hashable]()
        numbered.append([])
        for key in keys:
            numbered[-1].append((key, seen[key]))
            seen[key] += 1
    distinct = list(dict.fromkeys(key for keys in numbered for key in keys))
    slot = {key: place for place, key in enumerate(sorted(distinct) if in_order else distinct)}
    places = [np.array([slot[key] for key in keys], dtype=int) for keys in numbered]
    return Slots([key for key, _ in slot], places)


def spread(values: Array, places: Array, width: int, fill: float = 0) -> Array:
    """Move the last axis to its slots."""
    spread_out = np.full((*values.shape[:-1], width), fill, dtype=values.dtype)
    spread_out[..., places] = values
    return spread_out


def stacked_series(parts: Sequence[Series], places: Sequence[Array], width: int, idles: bool) -> Series:
    """A slot that a case lacks is zero there if it `idles`. Else its value does not matter."""
    usual = np.zeros(width)
    for part, own in zip(parts, places, strict=True) if not idles else ():
        usual[own] = part.base
    bases = np.tile(usual, (len(parts), 1))
    varies = np.zeros(width, dtype=bool)
    for base, part, own in zip(bases, parts, places, strict=True):
        base[own] = part.base
        varies[own[part.columns]] = True
    columns = np.flatnonzero(varies | (bases != bases[0]).any(axis=0))
    values = np.empty((sum(part.states for part in parts), len(columns)))
    blocks = np.split(values, np.cumsum([part.states for part in parts])[:-1])
    for block, base, part, own in zip(blocks, bases, parts, places, strict=True):
        block[:] = base[columns]
        block[:, np.searchsorted(columns, own[part.columns])] = part.values
    return Series(bases[0].copy(), columns, values)


def link_slots(links: Sequence[DcOutages]) -> tuple[DcOutages, list[Array]]:
    """The links that can fail in any case, which are the first units of a stack, and each case's slots."""
    slots = slots_of(zip(own.bus0.tolist(), own.bus1.tolist(), strict=True) for own in links)
    count = len(slots.keys)
    bus0, bus1 = np.array(slots.keys, dtype=int).reshape(count, 2).T
    return DcOutages(np.arange(count), np.full(count, ABSENT), bus0, bus1, np.ones(count)), slots.places


def _unit_keys(hours: Hours, branches: Array, failing: Array, failing_slots: Array) -> list[tuple]:
    """They sort as `Hours` needs it: links that can fail, then all other units, and phase shifters last."""
    ports: list[list[int]] = [[] for _ in hours.bus]
    for unit, bus in zip(hours.port_unit.tolist(), hours.port_bus.tolist(), strict=True):
        ports[unit].append(bus)
    rank = [(1, 0)] * len(hours.bus)
    for unit, slot in zip(failing.tolist(), failing_slots.tolist(), strict=True):
        rank[unit] = 0, slot
    for place, branch in enumerate(hours.shifted.tolist(), len(hours.bus) - len(hours.shifted)):
        rank[place] = 2, int(branches[branch])
    # Units that follow the weather keep apart from the others, which so stay constant.
    varies = np.isin(np.arange(len(hours.bus)), hours.upper.columns)
    is_ranked = np.array([own[0] != 1 for own in rank], dtype=bool)
    site = np.full(len(hours.bus), ABSENT)
    site[hours.sized] = np.arange(len(hours.sized))
    columns = hours.bus, hours.factor, hours.shed, 2 * site + (varies & ~is_ranked & (site < 0))
    return list(zip(rank, *(column.tolist() for column in columns), map(tuple, ports), strict=True))


class StackedCase(NamedTuple):
    hours: Hours
    period: int
    branches: Array  # the slot of each of its branches
    failing: Array  # its units that can fail
    failing_slots: Array


def _with_idle_links(keys: list[list[tuple]], links: DcOutages) -> list[list[tuple]]:
    """A last, unreal case with each link of the study, since the stack may hold only some of the cases."""
    ends = zip(links.bus0.tolist(), links.bus1.tolist(), strict=True)
    return [
        *keys,
        [((0, slot), bus0, -1.0, 0.0, 2 * ABSENT, (bus1,)) for slot, (bus0, bus1) in enumerate(ends)],
    ]


def stacked_hours(cases: Sequence[StackedCase], grid: Grid, links: DcOutages) -> Hours:
    """Each case keeps its own weights and pays its part of the sizes, which must be alike in all."""
    parts = [case.hours for case in cases]
    keys = [_unit_keys(case.hours, case.branches, case.failing, case.failing_slots) for case in cases]
    units = slots_of(_with_idle_links(keys, links))
    rank, bus, factor, shed, _, ports = zip(*units.keys, strict=True) if units.keys else [()] * 6
    first_port = np.cumsum([0, *map(len, ports)])

    def port_slots(hours: Hours, places: Array) -> Array:
        order = np.argsort(hours.port_unit, kind="stable")
        sorted_units = hours.port_unit[order]
        within = np.empty(len(order), dtype=int)
        within[order] = np.arange(len(order)) - np.searchsorted(sorted_units, sorted_units)
        return first_port[places[hours.port_unit]] + within

    def of_units(name: str, idles: bool) -> Series:
        return stacked_series([getattr(own, name) for own in parts], units.places[:-1], len(bus), idles)

    count = len(grid.bus0)
    branches = [case.branches for case in cases]
    angle_limit = np.full(count, np.inf)
    largest_angle, resistance = np.zeros((2, count))
    for own, places in zip(parts, branches, strict=True):
        angle_limit[places] = own.angle_limit
        resistance[places] = own.resistance
        np.maximum.at(largest_angle, places, own.grid.largest_angle)
    buses = np.arange(len(grid.buses))
    rating = stacked_series([own.rating for own in parts], branches, count, idles=False)
    gains = [own.gain or Series.constant(0 * own.resistance, len(own)) for own in parts]
    port_places = [port_slots(own, places) for own, places in zip(parts, units.places, strict=False)]
    return Hours(
        grid=replace(grid, largest_angle=largest_angle, _topologies={}),
        period=np.repeat([case.period for case in cases], [len(own) for own in parts]),
        weight=np.concatenate([own.weight for own in parts]),
        demand=stacked_series([own.demand for own in parts], [buses] * len(parts), len(buses), idles=True),
        rating=rating,
        angle_limit=angle_limit,
        lower=of_units("lower", idles=True),
        upper=of_units("upper", idles=True),
        cost=of_units("cost", idles=False),
        bus=np.array(bus, dtype=int),
        factor=np.array(factor, dtype=float),
        shed=np.array(shed, dtype=float),
        port_unit=np.repeat(np.arange(len(bus)), np.diff(first_port)),
        port_bus=np.array([end for ends in ports for end in ends], dtype=int),
        port_factor=stacked_series([own.port_factor for own in parts], port_places, first_port[-1], False),
        shifted=np.array([branch for kind, branch in rank if kind == 2], dtype=int),
        accounts=max(own.accounts for own in parts),
        sized=units.places[0][parts[0].sized],
        sizes=Sizes.shared([own.sizes for own in parts], np.ones(len(parts))),
        sunk_cost=sum(own.sunk_cost for own in parts),
        typical_cost=float(np.median([own.typical_cost for own in parts])),
        most_power=max(own.most_power for own in parts),
        rating_range=np.array([rating.largest(), rating.least()]),
        resistance=resistance,
        gain=stacked_series(gains, branches, count, idles=True) if any(own.gain for own in parts) else None,
        failing_slot=np.array([slot if kind == 0 else ABSENT for kind, slot in rank], dtype=int),
    )


def stacked_schedule(parts: Sequence[Schedule], weights: Array) -> Schedule:
    """Its cost is the weighted sum of theirs."""
    feeds = slots_of(part.buses.tolist() for part in parts)
    width = len(feeds.keys)

    def stacked(arrays: Iterable[Array]) -> Array:
        return np.vstack(
            [spread(own, places, width) for own, places in zip(arrays, feeds.places, strict=True)]
        )

    nothing = [Leeway._make([part.injection] * 4) for part in parts]
    leeways = zip(*(part.leeway or none for part, none in zip(parts, nothing, strict=True)), strict=True)
    return Schedule(
        buses=np.array(feeds.keys, dtype=int),
        injection=stacked(part.injection for part in parts),
        cost=float(weights @ [part.cost for part in parts]),
        leeway=Leeway._make(map(stacked, leeways)),
    )
