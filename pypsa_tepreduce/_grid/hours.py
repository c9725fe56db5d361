"""A network whose states are independent, as plain arrays. A state is one snapshot of one scenario."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Array
from .._common.series import Series
from .contingencies import OutageSets
from .cut_sets import Ports
from .dc_outages import DcOutages
from .loss_curves import LossModel
from .measures import Measures
from .schedule import Schedule
from .site_rents import SizeSteps
from .sizes import Sizes
from .topology import Grid

_NEGLIGIBLE = 1e-6  # of a typical cost: a reduced cost that counts as zero against an infinite limit


@dataclass(frozen=True)
class Hours:
    """Units are whatever is dispatched: generators, then links, then phase shifters.

    A unit feeds `factor` × its value into its `bus`, and likewise into each of its further ports. A phase
    shifter's value is its angle over its reactance, in MW.

    An account holds each hour's share of a cap on emissions. Ports draw on it as on a bus, whose number
    follows those of all buses and their DC terminals, and it may keep a surplus.

    The limits of a `sized` unit are per unit of a size that the schedule sets.
    """

    grid: Grid
    period: Array  # by state
    weight: Array  # by state: its factor in the objective
    demand: Series  # by bus
    rating: Series  # by branch
    angle_limit: Array  # by branch, in radians
    lower: Series  # by unit, as are the next five
    upper: Series
    cost: Series
    bus: Array
    factor: Array
    shed: Array  # MW of lost load per unit of value
    port_unit: Array  # by further port, as are the next two
    port_bus: Array
    port_factor: Series
    shifted: Array  # the branch of each phase shifter
    accounts: int
    sized: Array
    sizes: Sizes
    sunk_cost: float  # of what extendable assets have today, which PyPSA's objective leaves out
    typical_cost: float
    most_power: float  # far beyond any flow; it stands in for infinite limits
    rating_range: Array  # the most and the least of each branch, over all states
    resistance: Array  # by branch: it loses about resistance × flow², if there are `losses`
    losses: LossModel | None = None
    outages: Array | None = None  # period × branch: whether it may fail, as all built lines then do
    dc_outages: DcOutages | None = None  # likewise for links, and all built DC lines and converters

    gain: Series | None = None  # by branch: the share of a dynamic rating that it can use
    sets: OutageSets | None = None
    new_lines_fail: bool = True  # where there are `outages`
    failing_slot: Array | None = None  # by unit of a study: which of those that can fail it is

    def __len__(self) -> int:
        return len(self.weight)

    def part(self, states: slice) -> Hours:
        series = {name: value.part(states) for name, value in vars(self).items() if isinstance(value, Series)}
        return replace(self, period=self.period[states], weight=self.weight[states], **series)  # type: ignore[arg-type]

    def weighted(self, factor: float) -> Hours:
        """The hours with all their costs counted this many times."""
        sizes = self.sizes._replace(cost=factor * self.sizes.cost)
        return replace(self, weight=factor * self.weight, sizes=sizes, sunk_cost=factor * self.sunk_cost)

    def rents(self, states: Array, reduced_costs: Array) -> Array:
        """State × sized unit: what a unit of size earns in an hour, given the units' reduced costs."""
        lower, upper = (end.part(states).of(self.sized) for end in (self.lower, self.upper))
        is_rounding = self.sizes.are_costless & (np.abs(reduced_costs) < _NEGLIGIBLE * self.typical_cost)
        return np.where(is_rounding, 0.0, -reduced_costs) * np.where(reduced_costs > 0, lower, upper)

    def size_steps(self, start: Array) -> SizeSteps:
        output = np.abs(self.factor * np.maximum(self.upper.largest(), self.lower.largest()))[self.sized]
        per_power = 1 / np.where(output > 0, output, 1.0)
        is_ample = self.sizes.are_costless  # any rent of theirs would lose the bound
        sizes = self.sizes.held_at(self.ample_power * per_power, is_ample)
        return SizeSteps(
            sizes, np.where(is_ample, sizes.least, start), self.demand.largest().sum() * per_power
        )

    @property
    def ample_power(self) -> float:
        """More than any plant or link needs, and yet within `most_power`."""
        return self.most_power / 10

    @property
    def mean_running_cost(self) -> float:
        """That of the units which are there today, by their power."""
        power = self.upper.largest().clip(max=self.most_power / 100) * (self.shed == 0)
        power[self.sized] = 0
        return float(self.cost.largest() @ power / (np.abs(self.factor) @ power or 1.0))

    @property
    def cannot_earn(self) -> bool:
        """Whether no dispatch costs less than nothing."""
        has_costs = self.cost.largest() > 0
        return bool((self.cost.least() >= 0).all() and (self.lower.least()[has_costs] >= 0).all())

    def ports(self, states: Array, buses: Array, prices: Array, schedule: Schedule) -> Ports:
        """The ports of these rising buses. Their weighted `prices`, state × bus, are NaN where not known."""
        count = len(self.bus) - len(self.shifted)
        weight = self.weight[states, None]
        own = np.flatnonzero(np.isin(self.bus[:count], buses))
        further = np.flatnonzero(np.isin(self.port_bus, buses) & (self.port_unit < count))
        feeds = np.flatnonzero(np.isin(schedule.buses, buses))
        units = np.append(own, self.port_unit[further])

        def of(series: Series, elements: Array) -> Array:
            return series.chosen(elements).dense()[states]

        factor = np.hstack([np.tile(self.factor[own], (len(states), 1)), of(self.port_factor, further)])
        first, second = (
            np.where(factor != 0, of(end, units), 0) * factor for end in (self.lower, self.upper)
        )
        low = np.minimum(first, second)
        high = np.maximum(first, second)
        cost = of(self.cost, units) / np.where(
            (factor != 0) & ~np.isin(units, self.port_unit), factor, np.nan
        )
        at = np.append(self.bus[own], self.port_bus[further])
        if (leeway := schedule.leeway) is not None:
            fed, price, below, above = (a[:, feeds][states] for a in (schedule.injection, *leeway[:3]))
            low = np.hstack([low, fed - below])
            high = np.hstack([high, fed + above])
            cost = np.hstack([cost, price])
            at = np.append(at, schedule.buses[feeds])
        reduced = np.nan_to_num(weight * cost - prices[:, np.searchsorted(buses, at)])
        return Ports(low, high, reduced, of(self.demand, buses).sum(axis=1))

    def gain_in(self, states: Array) -> Array | None:
        return None if self.gain is None else self.gain.part(states).dense()

    def with_measures(self, measures: Measures, amount: Array | float = 1.0) -> Hours:
        """The hours with this `amount` of each measure. Only whole ones may change a reactance."""
        if not len(measures.candidates):
            return self
        grid = self.grid
        count = len(self.grid.bus0)
        stretch = measures.stretches(count)
        shifted = np.unique(measures.branch[measures.shift > 0])
        shift = (measures.by_branch(measures.shift * amount, count) / stretch)[shifted]
        units = len(self.bus) + np.arange(len(shifted))
        none = np.zeros(len(shifted))
        added = measures.by_branch(measures.rating * amount, count)
        dynamic = np.unique(measures.branch[measures.is_dynamic & (self.gain is not None)])
        rating = self.rating.raised(added * ~np.isin(np.arange(count), dynamic))
        if self.gain is not None and len(dynamic):
            parts = (
                rating.chosen(dynamic),
                self.gain.chosen(dynamic),
                Series.constant(added[dynamic], len(self)),
            )
            rating = rating.replaced(
                dynamic, Series.combined(lambda old, gain, more: old + gain * more, *parts)
            )
        return replace(
            self,
            grid=replace(grid, reactance=grid.reactance * stretch),
            rating=rating,
            lower=self.lower.appended(-shift),
            upper=self.upper.appended(shift),
            cost=self.cost.appended(none),
            bus=np.append(self.bus, grid.bus0[shifted]),
            factor=np.append(self.factor, none + 1),
            shed=np.append(self.shed, none),
            port_unit=np.append(self.port_unit, units),
            port_bus=np.append(self.port_bus, grid.bus1[shifted]),
            port_factor=self.port_factor.appended(none - 1),
            shifted=np.append(self.shifted, shifted),
        )
