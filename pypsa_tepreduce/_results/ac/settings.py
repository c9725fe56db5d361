"""What AC power flow needs beyond a plan: from the user's choice, the network's data, or a default."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa

from ..._common.arrays import Array
from ..._common.frames import ac_buses, static
from ..._common.messages import InputError
from ..._common.options import require_number
from ..._network.checks.preparation import shedding_generators
from ..._network.reading.hours import Reader

POWER_FACTOR = 0.95
BAND = 0.9, 1.1


@dataclass(frozen=True)
class AcSettings:
    """See `Plan.check_ac`."""

    power_factor: float | None = None
    voltage_set_point: float | None = None
    voltage_band: tuple[float, float] | None = None
    slack_bus: str | None = None
    tolerance: float = 0.01

    def __post_init__(self) -> None:
        require_number("tolerance", self.tolerance)
        for name in ("power_factor", "voltage_set_point"):
            if getattr(self, name) is not None:
                require_number(name, getattr(self, name), strictly=True)
        if (self.power_factor or 0) > 1:
            raise InputError(f"power_factor is at most 1, and cannot be {self.power_factor!r}.")
        band = self.voltage_band
        if band is not None and not (np.shape(band) == (2,) and 0 <= band[0] < band[1]):
            raise InputError(
                f"voltage_band is the least and the most per unit, such as {BAND}, not {band!r}."
            )


class ReactiveData:
    """Arrays are by bus, or state × bus."""

    def __init__(self, n: pypsa.Network, settings: AcSettings) -> None:
        self._n = n
        self._settings = settings
        self._reader = Reader(n)
        self._buses = static(n, "Bus")
        self._generators = static(n, "Generator")
        self._is_shedding = self._generators.index.isin(shedding_generators(n).index)
        self._is_controlled = (self._generators.control == "PV").any()
        if settings.slack_bus is not None and settings.slack_bus not in ac_buses(n).index:
            raise InputError(f"slack_bus {settings.slack_bus!r} is no AC bus. Use a name in n.buses.")

    def _by_bus(self, values: Array, buses: pd.Series) -> Array:
        found = np.zeros((len(self._buses), len(values)))
        np.add.at(found, self._buses.index.get_indexer(buses), values.T)
        return found.T

    def _fed(self, component: str, attribute: str, states: Array) -> Array:
        table = static(self._n, component)
        values = self._reader.series(component, attribute, table.index).part(states).dense()
        is_active = self._reader.in_service(component, table.index).part(states).dense()
        return self._by_bus(np.nan_to_num(values) * is_active * table.sign.to_numpy(), table.bus)

    def demand(self, states: Array) -> Array:
        return -self._fed("Load", "p_set", states)

    @cached_property
    def _has_reactive_loads(self) -> bool:
        has_any = self._n.loads.q_set.any() or self._n.loads_t.q_set.any(axis=None)
        return self._settings.power_factor is None and bool(has_any)

    def generation(self, units: Array, is_shed: bool = False) -> Array:
        """Of the plants, or else of what stands for lost load. `units` is a dispatch."""
        chosen = np.flatnonzero(self._is_shedding == is_shed)
        generators = self._generators.iloc[chosen]
        return self._by_bus(units[:, chosen] * generators.sign.to_numpy(), generators.bus)

    def reactive_power(self, states: Array, units: Array) -> Array:
        """Mvar fed in. Load that is shed draws none."""
        demand = self.demand(states).clip(min=0)
        served = (demand - self.generation(units, is_shed=True)).clip(min=0)
        if self._has_reactive_loads:
            share = np.divide(served, demand, out=np.ones(demand.shape), where=demand > 0)
            of_loads = share * self._fed("Load", "q_set", states)
        else:
            of_loads = -served * np.tan(np.arccos(self._settings.power_factor or POWER_FACTOR))
        return of_loads + self._fed("Generator", "q_set", states)

    @cached_property
    def is_held(self) -> Array:
        """Whether something holds each bus's voltage."""
        plants = self._generators[~self._is_shedding & self._generators.active]
        if self._is_controlled:
            buses = list(plants.bus[plants.control.isin(["PV", "Slack"])])
        else:
            plants = pd.concat([plants, static(self._n, "StorageUnit").query("active")])
            buses = list(plants.bus[(plants.p_nom > 0) | plants.p_nom_extendable])
        return self._buses.index.isin([*buses, self._settings.slack_bus])

    def set_points(self, states: Array) -> Array:
        if self._settings.voltage_set_point is not None:
            return np.full((len(states), len(self._buses)), self._settings.voltage_set_point)
        return self._reader.series("Bus", "v_mag_pu_set", self._buses.index).part(states).dense()

    @property
    def _has_band(self) -> pd.Series:
        return (self._buses.v_mag_pu_min > 0) & np.isfinite(self._buses.v_mag_pu_max)

    @property
    def band(self) -> tuple[Array, Array]:
        least, most = self._settings.voltage_band or BAND
        is_own = self._has_band & (self._settings.voltage_band is None)
        return np.where(is_own, self._buses.v_mag_pu_min, least), np.where(
            is_own, self._buses.v_mag_pu_max, most
        )

    @property
    def assumptions(self) -> dict[str, str]:
        settings = self._settings
        holders = "generators with control PV or Slack" if self._is_controlled else "all buses with a plant"
        level = (
            "v_mag_pu_set"
            if settings.voltage_set_point is None
            else f"{settings.voltage_set_point:g} per unit"
        )
        band = "{:g} to {:g} per unit".format(*(settings.voltage_band or BAND))
        if settings.voltage_band is None and self._has_band.any():
            band = f"v_mag_pu_min to v_mag_pu_max, and else {band}"
        takers = "the plants that hold a voltage, by their output"
        return {
            "Reactive load": "the loads' q_set"
            if self._has_reactive_loads
            else f"a power factor of {settings.power_factor or POWER_FACTOR:g}, lagging",
            "Voltage control": f"{holders} hold {level}, without reactive limits; taps stay as they are",
            "Voltage band": band,
            "Losses are covered by": takers if settings.slack_bus is None else f"bus {settings.slack_bus}",
            "Overload": f"a current over {settings.tolerance:.1%} above the usable rating, with s_max_pu",
            "HVDC and phase shifters": "links feed in active power only, and angles stay as dispatched",
        }
