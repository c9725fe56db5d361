"""Reads a network whose states are independent straight into `Hours`, without PyPSA's model."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from ..._candidates.measures import GAIN, lines_with_gain
from ..._common.arrays import ABSENT, Array
from ..._common.frames import PASSIVE, ac_buses, period_weights, static
from ..._common.series import Series
from ..._grid.dc_outages import DcOutages
from ..._grid.hours import Hours
from ..._grid.topology import Grid
from ..checks.coupling import emission_caps, scheduled_assets
from ..checks.preparation import shedding_generators
from ..extendables import extendable
from .sizes import read_sizes, sunk_cost
from .system import (
    ASSUMED_FLOW_FACTOR,
    grid_of,
    holds_angle_limit,
    passive_branches,
    reactance_of,
    state_weights,
)


class Reader:
    """Any attribute as state × name."""

    def __init__(self, n: pypsa.Network) -> None:
        self.n = n
        self.period, self.weight = state_weights(n, n.snapshots)
        self.count = len(self.weight)

    def _by_scenario(self, values: pd.Series, names: pd.Index) -> Array:
        if not self.n.has_scenarios or not len(names):
            return values.reindex(names).to_numpy(dtype=float)[None]
        return values.unstack(0).loc[names, self.n.scenarios].to_numpy(dtype=float).T

    def _of_cases(self, values: Array, case: Array) -> Series:
        """A series from case × element, and the case of each state."""
        same = (values == values[0]) | (np.isnan(values) & np.isnan(values[0]))
        columns = np.flatnonzero(~same.all(axis=0))
        return Series(values[0].copy(), columns, values[:, columns][case % len(values)])

    def series(self, component: str, attribute: str, names: pd.Index) -> Series:
        table = self.n.components[component]
        snapshots = len(self.n.snapshots)
        if attribute not in table.static and attribute not in table.dynamic:
            return Series.constant(np.full(len(names), np.nan), self.count)
        scenario = np.arange(self.count) // snapshots
        fixed = self._of_cases(
            self._by_scenario(table.static.reindex(columns=[attribute])[attribute], names), scenario
        )
        frame = table.dynamic.get(attribute, pd.DataFrame())
        if frame.empty:
            return fixed
        position = names.get_indexer(frame.columns.get_level_values(-1))
        columns = np.union1d(fixed.columns, position[position >= 0])
        values = np.empty((self.count, len(columns)))
        values[:] = fixed.of(columns)
        owner = np.zeros(len(position), dtype=int)
        if self.n.has_scenarios:
            owner = self.n.scenarios.get_indexer(frame.columns.get_level_values(0))
        given = frame.reindex(self.n.snapshots).to_numpy(dtype=float)
        for number, part in enumerate(np.split(values, self.count // snapshots)):
            own = (owner == number) & (position >= 0)
            part[:, np.searchsorted(columns, position[own])] = given if own.all() else given[:, own]
        return Series(fixed.base, columns, values)

    def active(self, component: str, names: pd.Index) -> Array:
        """Period × scenario × name."""
        table = self.n.components[component]
        years = period_weights(self.n).index if self.n.has_periods else [None]
        return np.array([self._by_scenario(table.get_active_assets(year), names) for year in years])

    def in_service(self, component: str, names: pd.Index) -> Series:
        active = self.active(component, names)
        periods, scenarios, _ = active.shape
        case = self.period * scenarios + np.arange(self.count) // len(self.n.snapshots) % scenarios
        return self._of_cases(active.reshape(periods * scenarios, len(names)), case)

    def limits(self, component: str, names: pd.Index) -> list[Series]:
        """The lower and upper ones of generators or links."""
        shared = [self.series(component, name, names) for name in ("p_nom", "p_set")]
        shared[0].base[names.isin(extendable(self.n, component))] = 1
        shared.append(self.in_service(component, names))

        def limit(tighter: np.ufunc, attribute: str) -> Series:
            def value(per_unit: Array, size: Array, fixed: Array, active: Array) -> Array:
                free = _times(per_unit, size)
                free = (
                    free if np.isnan(fixed).all() else tighter(free, np.where(np.isnan(fixed), free, fixed))
                )
                return free if active.all() else np.where(active > 0, free, 0.0)

            return Series.combined(value, self.series(component, attribute, names), *shared)

        return [limit(np.maximum, "p_min_pu"), limit(np.minimum, "p_max_pu")]

    def demand(self, buses: pd.Index) -> Series:
        loads = static(self.n, "Load")
        withdrawn = Series.combined(
            lambda power, sign, active: power * (-sign * active),
            *(self.series("Load", name, loads.index) for name in ("p_set", "sign")),
            self.in_service("Load", loads.index),
        )
        bus = buses.get_indexer(loads.bus)
        steady = np.nan_to_num(withdrawn.base)
        steady[withdrawn.columns] = 0
        base = np.bincount(bus, steady, len(buses)).astype(float)
        columns, place = np.unique(bus[withdrawn.columns], return_inverse=True)
        shape = len(columns), len(place)
        adding = sparse.csr_array((np.ones(len(place)), (place, np.arange(len(place)))), shape)
        values = np.ascontiguousarray((adding @ np.nan_to_num(withdrawn.values, copy=False).T).T)
        values += base[columns]
        return Series(base, columns, values)

    def emissions(self, attribute: str) -> tuple[Array, Series]:
        """The generators that count towards a cap, and what each feeds into its account per MWh."""
        generators = static(self.n, "Generator")
        content = generators.carrier.map(static(self.n, "Carrier")[attribute]).fillna(0).to_numpy(dtype=float)
        emitting = np.flatnonzero((content != 0) & generators.active)
        efficiency = self.series("Generator", "efficiency", generators.index[emitting])
        return emitting, Series.combined(
            np.divide, Series.constant(-content[emitting], self.count), efficiency
        )

    def shifts(self, names: pd.Index, reactance: Array) -> tuple[Array, list[Series]]:
        """Which of these transformers shift the phase, and the lower and upper limits of that in MW."""
        attributes = ("phase_shift", "phase_shift_min", "phase_shift_max")
        fixed, low, high = (self.series("Transformer", name, names) for name in attributes)
        free = Series.combined(lambda low, high: (low < high) * 1.0, low, high)
        shifting = np.flatnonzero(fixed.largest() + free.largest() > 0)
        names = names[shifting]
        parts = [self.series("Transformer", name, names) for name in attributes]
        parts += [self.in_service("Transformer", names), Series.constant(reactance[shifting], self.count)]

        def limit(end: np.ufunc) -> Series:
            def value(fixed: Array, low: Array, high: Array, active: Array, reactance: Array) -> Array:
                ends = (np.deg2rad(np.where(low < high, angle, fixed)) / reactance for angle in (low, high))
                return np.where(active > 0, end(*ends), 0.0)

            return Series.combined(value, *parts)

        return shifting, [limit(np.minimum), limit(np.maximum)]


def _times(per_unit: Array, size: Array) -> Array:
    return per_unit * (size if np.isfinite(size).all() else np.where(per_unit != 0, size, 0))


def link_ports(n: pypsa.Network) -> list[tuple[str, pd.Series]]:
    """Each port beyond the first: its number, and the buses of the links that have it."""
    ports = static(n, "Link").filter(regex=r"^bus[1-9]\d*$")
    return [(str(name)[3:], ends[ends.notna() & (ends != "")]) for name, ends in ports.items()]


def efficiency_of(port: str) -> str:
    return "efficiency" if port == "1" else f"efficiency{port}"


def failing_links(n: pypsa.Network) -> DcOutages:
    """The links of carrier DC between two AC buses."""
    links = static(n, "Link")
    buses = static(n, "Bus").index
    ac = ac_buses(n).index
    chosen = np.flatnonzero(
        links.active & (links.carrier == "DC") & links.bus0.isin(ac) & links.bus1.isin(ac)
    )
    ends = (buses.get_indexer(links[end].iloc[chosen]) for end in ("bus0", "bus1"))
    units = len(static(n, "Generator")) + chosen
    return DcOutages._make([units, np.full(len(chosen), ABSENT), *ends, np.ones(len(chosen))])


def sized_units(n: pypsa.Network) -> list[tuple[str, str]]:
    """The extendable generators and links that the hours dispatch, in the order of `Hours.sized`."""
    scheduled = scheduled_assets(n)
    return [
        (component, name)
        for component in ("Generator", "Link")
        for name in extendable(n, component).drop(scheduled.get(component, []), errors="ignore")
    ]


def gain_of(n: pypsa.Network, branches: pd.DataFrame) -> Series | None:
    """The share of a dynamic rating that each of these can use, if any line has such a series."""
    if lines_with_gain(n).empty:
        return None
    reader = Reader(n)
    component, name = (branches.index.get_level_values(level) for level in range(2))
    gain = Series.joined([reader.series(c, GAIN, name[component == c]) for c in PASSIVE])
    return Series.combined(np.nan_to_num, gain)


def read_grid(n: pypsa.Network) -> Grid:
    """The grid of any network, but without limits on angles."""
    reader = Reader(n)
    branches = passive_branches(n)
    component, name = (branches.index.get_level_values(level) for level in range(2))
    active = np.hstack([reader.active(c, name[component == c])[:, 0] > 0 for c in PASSIVE])
    return grid_of(n, branches, active, np.full(len(branches), np.inf), proven=False)


def read_hours(n: pypsa.Network) -> Hours | None:
    """None if limits or costs have gaps, which only PyPSA's model can interpret.

    The `scheduled_assets` are left idle.
    """
    reader = Reader(n)
    buses = static(n, "Bus").index
    generators = static(n, "Generator")
    links = static(n, "Link")
    branches = passive_branches(n)
    names = {c: branches.index.get_level_values(1)[branches.index.get_level_values(0) == c] for c in PASSIVE}
    reactance = reactance_of(n, branches)
    lines = len(names["Line"])

    def of_branches(attribute: str) -> Series:
        return Series.joined([reader.series(c, attribute, names[c]) for c in PASSIVE])

    rating = Series.combined(_times, *map(of_branches, ("s_max_pu", "s_nom")))
    angle_limit = of_branches("v_ang_max")
    holds = holds_angle_limit(n, branches)
    largest = np.where(holds & np.isfinite(angle_limit.base), np.deg2rad(angle_limit.base), np.inf)
    shifting, shift_limits = reader.shifts(names["Transformer"], reactance[lines:])
    shifted = lines + shifting
    ends = [buses.get_indexer(branches[end]) for end in ("bus0", "bus1")]

    units = (("Generator", generators.index), ("Link", links.index))
    limits = [*(reader.limits(*unit) for unit in units), shift_limits]
    scheduled = scheduled_assets(n)
    for place, (component, index) in enumerate(units):
        if (idle := index.isin(scheduled.get(component, []))).any():
            mask = Series.constant(idle, reader.count)
            limits[place] = [
                Series.combined(lambda limit, off: np.where(off, 0.0, limit), end, mask)
                for end in limits[place]
            ]
    sized = sized_units(n)
    lower, upper = (Series.joined(parts) for parts in zip(*limits, strict=True))
    unpriced = Series.constant(np.zeros(len(shifted)), reader.count)
    cost = Series.joined([*(reader.series(c, "marginal_cost", index) for c, index in units), unpriced])
    ports = link_ports(n)
    port_unit = [len(generators) + links.index.get_indexer(at.index) for _, at in ports]
    accounts = [reader.emissions(attribute) for attribute in emission_caps(n).carrier_attribute]
    account_of = [np.full(len(emitting), 2 * len(buses) + a) for a, (emitting, _) in enumerate(accounts)]
    port_factor = Series.joined(
        [
            *(reader.series("Link", efficiency_of(port), at.index) for port, at in ports),
            Series.constant(-np.ones(len(shifted)), reader.count),
            *(rate for _, rate in accounts),
        ]
    )
    if (
        len(angle_limit.columns)
        or any(np.isnan(series.largest()).any() for series in (lower, upper, rating))
        or not all(np.isfinite(series.largest()).all() for series in (cost, port_factor))
    ):
        return None

    demand = reader.demand(buses)
    sign = generators.sign.to_numpy(dtype=float)
    peak = max(float(demand.largest().sum()), 1.0)
    most_flow = np.minimum(rating.largest(), ASSUMED_FLOW_FACTOR * peak)
    most_flow[shifted] += reduce(np.maximum, (limit.largest() for limit in shift_limits))
    factor = np.concatenate([sign, -np.ones(len(links)), np.ones(len(shifted))])
    shed = np.zeros(len(factor))
    shed[: len(sign)] = sign * generators.index.isin(shedding_generators(n).index)
    prices = cost.largest() / np.where(factor != 0, np.abs(factor), 1)
    usual = prices[(prices > 0) & (shed == 0)]
    return Hours(
        grid=replace(read_grid(n), largest_angle=np.minimum(np.abs(reactance) * most_flow, largest)),
        period=reader.period,
        weight=reader.weight,
        demand=demand,
        rating=rating,
        angle_limit=largest,
        lower=lower,
        upper=upper,
        cost=cost,
        bus=np.concatenate(
            [buses.get_indexer(generators.bus), buses.get_indexer(links.bus0), ends[0][shifted]]
        ),
        factor=factor,
        shed=shed,
        port_unit=np.concatenate(
            [
                *port_unit,
                len(factor) - len(shifted) + np.arange(len(shifted)),
                *(units for units, _ in accounts),
            ]
        ),
        port_bus=np.concatenate([*(buses.get_indexer(at) for _, at in ports), ends[1][shifted], *account_of]),
        port_factor=port_factor,
        shifted=shifted,
        accounts=len(accounts),
        sized=np.array(
            [dict(units)[c].get_loc(name) + (c == "Link") * len(generators) for c, name in sized], int
        ),
        sizes=read_sizes(n, sized),
        sunk_cost=sunk_cost(n),
        typical_cost=float(np.quantile(usual, 0.75) if len(usual) else 1e-3 * prices.max(initial=0) or 1.0),
        most_power=100 * peak + 1e5,
        rating_range=np.array([rating.largest(), rating.least()]),
        gain=gain_of(n, branches),
        resistance=branches.r_pu_eff.to_numpy(dtype=float),
    )
