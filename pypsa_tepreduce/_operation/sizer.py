"""Moves the sizes of extendable assets, the operation of storage and the prices of caps together."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._formulations.assets import AssetGroup
from .._formulations.copper_plate import CopperPlate
from .._grid.hours import Hours
from .._grid.schedule import Schedule
from .._solvers.runner import Runner, local_pool
from .._solvers.task import Solution
from .dispatch import Dispatch
from .size_steps import SizedStorage, SizeSteps

_LONGEST, _SHORTEST, _DECAY = 0.04, 0.001, 0.93  # of the steps of sizes
_LEAST_REACH_AFTER_CHANGE = 0.004
_STORAGE_PACE = 1.5
_CAP_MARGIN = 0.005  # the aim is this far below a cap, since an excess is paid for with lost load
_CAP_STIFFNESS, _CAP_DRIFT = 3.0, 0.5


class Setting(NamedTuple):
    """All that a sizer moves."""

    sizes: Array  # of the hours' sized units
    values: Sequence[Array]  # by storage
    prices: Sequence[Array]  # by storage; weighted
    cap_prices: Array


class _Cap:
    """Its price follows the excess, and the sum of the earlier ones."""

    def __init__(self, group: AssetGroup, hours: Hours) -> None:
        self.account, self.limit = group.bus, float(group.program.row_upper[-1])
        self.counted = group.program.matrix[[-1]].toarray()[0]  # hours, by state
        self.ports = np.flatnonzero(hours.port_bus == group.bus)
        self._usual = hours.typical_cost / hours.port_factor.largest()[self.ports].max(initial=1e-6)
        self.level = self.price = self._usual

    def step(self, emitted: Array) -> None:
        total = self.counted @ emitted
        excess = (total - self.limit) / max(abs(self.limit), abs(total), 1e-9) + _CAP_MARGIN
        excess = np.clip(excess, -0.2, 0.2) * (self.level + self._usual)
        self.level = max(self.level + _CAP_DRIFT * excess, 0)
        self.price = max(self.level + _CAP_STIFFNESS * excess, 1e-3 * self._usual)


class Sizer:
    """Its `schedule` prices the caps rather than sharing them out, so that the hours can answer to sizes."""

    def __init__(self, hours: Hours, groups: list[AssetGroup], runner: Runner) -> None:
        self._hours, self._clock, peak = hours, runner.clock, max(hours.demand.largest().sum(), 1.0)
        self._buses = np.array([group.bus for group in groups], dtype=np.int64)
        self._caps = [_Cap(group, hours) for group in groups if not group.outputs]
        stores = [group for group in groups if group.outputs]
        self._storages = [
            SizedStorage(group, peak / 5 / len(stores), hours.most_power / 500, runner.solver)
            for group in stores
        ]
        self._steps, self._length = SizeSteps(hours.sizes, 3 * peak / max(len(hours.sized), 1)), _LONGEST
        self._answers: list[tuple[Array, float]] = []  # since storage last moved
        with self._clock.ignoring_deadline():
            self._for_storages(SizedStorage.start)

    def _for_storages(self, function: Callable[..., None], *arguments: Iterable[Any]) -> None:
        for _ in local_pool().map(function, self._storages, *arguments):
            self._clock.check()

    def start_from(self, plate: CopperPlate, solution: Solution) -> None:
        self._steps.move_to(plate.unit_sizes(solution.values))
        for cap in self._caps:
            cap.level = plate.prices(solution.duals, cap.account).sum() / cap.counted.sum()
            cap.price = max(cap.level, 0.01 * cap.price)
        for storage in self._storages:
            storage.prices = plate.prices(solution.duals, storage.group.bus)
        places = range(len(self._storages))
        self._for_storages(SizedStorage.start, (plate.group_values(solution.values, k) for k in places))

    def adopt(self, setting: Setting) -> None:
        """One that is close to the best, so the next steps are short."""
        self._steps.move_to(setting.sizes)
        for storage, values, prices in zip(self._storages, setting.values, setting.prices, strict=True):
            storage.adopt(values, prices)
        for cap, price in zip(self._caps, setting.cap_prices, strict=True):
            cap.level = cap.price = price
        self._length = _SHORTEST
        self._answers.clear()

    def setting_of(self, schedule: Schedule) -> Setting:
        assert schedule.prices is not None
        count, prices = len(self._storages), schedule.prices.T * self._price_weight
        counted = np.array([cap.counted.sum() for cap in self._caps])
        return Setting(
            schedule.sizes,
            schedule.values[:count],
            list(prices[:count]),
            prices[count:].sum(axis=1) / counted,
        )

    @property
    def _price_weight(self) -> Array:
        return np.maximum(self._hours.weight, 1e-3 * self._hours.weight.max())

    @property
    def schedule(self) -> Schedule:
        hours, storages, caps = self._hours, self._storages, self._caps
        injection, prices = np.zeros((2, len(hours), len(self._buses)))
        for place, storage in enumerate(storages):
            injection[:, place], prices[:, place] = storage.injection, storage.prices
        for place, cap in enumerate(caps, len(storages)):
            prices[:, place] = cap.counted * cap.price
        cost = sum(float(storage.group.program.cost @ storage.values) for storage in storages)
        return Schedule(
            self._buses,
            injection,
            cost + float(hours.sizes.cost @ self._steps.sizes) - hours.sunk_cost,
            tuple(storage.values for storage in storages),
            prices / self._price_weight[:, None],
            np.repeat([0.0, hours.most_power / 2], [len(storages), len(caps)]),
            self._steps.sizes,
        )

    @property
    def loosened(self) -> Schedule:
        """For a search: storage answers a little to the grid, too."""
        schedule, caps = self.schedule, self._caps
        leeway = [0.1 * storage.span for storage in self._storages] + [self._hours.most_power / 2] * len(caps)
        cost = schedule.cost - sum(cap.price * cap.limit for cap in caps)
        return replace(schedule, leeway=np.array(leeway), cost=cost)

    def shared_out(self, found: Dispatch) -> tuple[Schedule, bool]:
        """With each hour's emissions as its share, cut back where they break a cap. Says if none was."""
        schedule, first, fits = self.schedule, len(self._storages), True
        for place, cap in enumerate(self._caps, first):
            emitted = found.traded[:, place]
            if cap.counted @ emitted > cap.limit:
                least, fits = np.minimum(self._must_emit(cap), emitted), False
                room, excess = cap.limit - cap.counted @ least, cap.counted @ (emitted - least)
                emitted = (
                    least + (emitted - least) * room / excess
                    if room > 0
                    else least + room / cap.counted.sum()
                )
            schedule.injection[:, place] = emitted
        schedule = replace(schedule, values=(*schedule.values, *schedule.injection[:, first:].T), leeway=None)
        return (self._without_spare(schedule, found.sized_values) if fits else schedule), fits

    def _without_spare(self, schedule: Schedule, values: Array) -> Schedule:
        hours, (cost, least, _) = self._hours, self._hours.sizes
        limit = np.where(values > 0, hours.upper.of(hours.sized), hours.lower.of(hours.sized))
        used = np.divide(values, limit, out=np.zeros(values.shape), where=limit != 0).max(axis=0)
        sizes = np.where(cost >= 0, np.clip(used * (1 + 1e-6), least, schedule.sizes), schedule.sizes)
        return replace(schedule, sizes=sizes, cost=schedule.cost - float(cost @ (schedule.sizes - sizes)))

    def _must_emit(self, cap: _Cap) -> Array:
        hours, size = self._hours, np.ones(len(self._hours.bus))
        size[hours.sized], units = self._steps.sizes, hours.port_unit[cap.ports]
        return (-hours.port_factor.of(cap.ports) * hours.lower.of(units).clip(min=0) * size[units]).sum(
            axis=1
        )

    def widen(self, length: float) -> None:
        """For another grid."""
        self._length = max(self._length, length)
        for storage in self._storages:
            storage.reach = np.maximum(storage.reach, _LEAST_REACH_AFTER_CHANGE)

    def step(self, found: Dispatch, with_storage: bool) -> None:
        """`found` is the hours' answer to the present schedule."""
        hours, reduced = self._hours, found.reduced_costs
        held = np.where(reduced < 0, hours.upper.of(hours.sized), hours.lower.of(hours.sized))
        slopes = hours.sizes.cost + hours.weight @ (reduced * held)
        cost = max(np.abs(hours.sizes.cost).sum() / max(len(slopes), 1), 1e-6)
        # Lost load lets some assets earn a hundred times their cost. All steps are cut alike then.
        damping = 1 / max(-slopes.min(initial=0) / (2 * cost), 1)
        self._steps.step(damping * slopes, cost, self._length)
        for cap, emitted in zip(self._caps, found.traded.T[len(self._storages) :], strict=True):
            cap.step(emitted)
        self._answers.append((found.prices.T * hours.weight, damping))
        if with_storage:
            prices, damping = (np.mean(part, axis=0) for part in zip(*self._answers, strict=True))
            self._answers.clear()
            self._length = max(_DECAY * self._length, _SHORTEST)
            self._for_storages(
                partial(SizedStorage.step, length=_STORAGE_PACE * self._length, damping=damping), prices
            )
