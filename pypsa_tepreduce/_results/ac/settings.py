"""What AC power flow needs beyond a plan: from the user's choice, the network's data, or a default."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa

from ..._common.arrays import Array
from ..._common.frames import ac_buses, active, electric_buses, static
from ..._common.messages import InputError
from ..._common.options import require_number
from ..._network.checks.preparation import shedding_generators
from ..._network.reading.hours import Reader

POWER_FACTOR = 0.95
BAND = 0.9, 1.1
PLANT_POWER_FACTOR = 0.9  # at full output, which sets the reactive limits of a plant that has none
_LEAST_MW = 1e-3  # below it, a size is a solver's rounding
_FEEDERS = ("Generator", "StorageUnit", "Store")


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


def _has_given_controls(n: pypsa.Network) -> bool:
    """PQ is PyPSA's default, and a solve marks a slack and its bus by itself. Neither tells anything."""
    plants = pd.concat([static(n, name)[["bus", "control"]] for name in ("Generator", "StorageUnit")])
    is_chosen_slack = (plants.control == "Slack") & (plants.bus.map(static(n, "Bus").control) != "Slack")
    return bool((is_chosen_slack | (plants.control == "PV")).any())


def _ac_sites(n: pypsa.Network) -> pd.Series:
    """Each bus's site: the AC bus that feeds it through a distribution link, or else itself."""
    buses = static(n, "Bus")
    ac = ac_buses(n).index
    behind = electric_buses(n).difference(ac).difference(buses.index[buses.carrier == "DC"])
    links = active(n, "Link")
    feeders = links[links.bus0.isin(ac) & links.bus1.isin(behind)].groupby("bus1").bus0.first()
    return feeders.reindex(buses.index).fillna(buses.index.to_series())


class ReactiveData:
    """Arrays are by bus, or state × bus."""

    def __init__(self, n: pypsa.Network, settings: AcSettings) -> None:
        self._n = n
        self._settings = settings
        self._reader = Reader(n)
        self._buses = static(n, "Bus")
        self._generators = static(n, "Generator")
        self._is_shedding = self._generators.index.isin(shedding_generators(n).index)
        self._is_controlled = _has_given_controls(n)
        self._site = _ac_sites(n)
        if settings.slack_bus is not None and settings.slack_bus not in ac_buses(n).index:
            raise InputError(f"slack_bus {settings.slack_bus!r} is no AC bus. Use a name in n.buses.")

    def _by_bus(self, values: Array, buses: pd.Series) -> Array:
        found = np.zeros((len(self._buses), len(values)))
        np.add.at(found, self._buses.index.get_indexer(self._site[buses]), values.T)
        return found.T

    def _series(self, component: str, attribute: str, states: Array) -> Array:
        return (
            self._reader.series(component, attribute, static(self._n, component).index).part(states).dense()
        )

    def _in_service(self, component: str, states: Array) -> Array:
        return self._reader.in_service(component, static(self._n, component).index).part(states).dense() > 0

    def _fed(self, component: str, attribute: str, states: Array, counts: Array | bool = True) -> Array:
        table = static(self._n, component)
        values = np.nan_to_num(self._series(component, attribute, states)) * self._in_service(
            component, states
        )
        return self._by_bus(values * counts * table.sign.to_numpy(), table.bus)

    def demand(self, states: Array) -> Array:
        return -self._fed("Load", "p_set", states)

    @cached_property
    def _has_reactive_loads(self) -> bool:
        has_any = self._n.loads.q_set.any() or self._n.loads_t.q_set.any(axis=None)
        return self._settings.power_factor is None and bool(has_any)

    def generation(self, units: Array, is_shed: bool = False) -> Array:
        """The output of the plants, or else of what stands for lost load. `units` is a dispatch."""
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
        return of_loads + sum(self._fed(name, "q_set", states, ~self._may_hold(name)) for name in _FEEDERS)

    def _may_hold(self, component: str) -> Array:
        """Whether each asset holds its bus's voltage once it is there. Else it feeds in its `q_set`."""
        table = static(self._n, component)
        if component == "Store":
            return np.zeros(len(table), dtype=bool)
        series = self._n.components[component].dynamic["q_set"]
        has_q_set = (table.q_set != 0) | table.index.isin(series.columns[series.any()].get_level_values(-1))
        holds = table.control.isin(["PV", "Slack"]) if self._is_controlled else ~has_q_set
        is_plant = ~self._is_shedding if component == "Generator" else True
        return np.asarray(holds & is_plant & table.bus.isin(ac_buses(self._n).index))

    def voltage_control(self, states: Array, sizes: Array) -> tuple[Array, Array]:
        """Whether plants hold each bus's voltage, and their least and most Mvar. `sizes` is a dispatch's."""
        totals = np.zeros((3, len(states), len(self._buses)))
        for component in ("Generator", "StorageUnit"):
            table = static(self._n, component)
            size = np.where(table.p_nom_extendable, table.p_nom_min, self._series(component, "p_nom", states))
            if component == "Generator":
                size = np.where(np.isnan(sizes[: len(table)]), size, sizes[: len(table)])
            size = size * table.sign.abs().to_numpy()
            holds = self._may_hold(component) & self._in_service(component, states) & (size > _LEAST_MW)
            usual = size * np.tan(np.arccos(PLANT_POWER_FACTOR))
            totals[0] += self._by_bus(1.0 * holds, table.bus)
            for total, name, sign in ((totals[1], "q_min", -1), (totals[2], "q_max", 1)):
                given = self._series(component, name, states)
                total += self._by_bus(
                    np.where(holds, np.where(np.isnan(given), sign * usual, given), 0), table.bus
                )
        return (totals[0] > 0) & (self._buses.index != self._settings.slack_bus), totals[1:]

    def set_points(self, states: Array) -> Array:
        if self._settings.voltage_set_point is not None:
            return np.full((len(states), len(self._buses)), self._settings.voltage_set_point)
        return self._reader.series("Bus", "v_mag_pu_set", self._buses.index).part(states).dense()

    @property
    def _has_band(self) -> pd.Series:
        return (self._buses.v_mag_pu_min > 0) | np.isfinite(self._buses.v_mag_pu_max)

    @property
    def band(self) -> tuple[Array, Array]:
        least, most = self._settings.voltage_band or BAND
        own = self._buses[["v_mag_pu_min", "v_mag_pu_max"]]
        own = own.where((own > 0) & np.isfinite(own) & (self._settings.voltage_band is None))
        return own.v_mag_pu_min.fillna(least).to_numpy(), own.v_mag_pu_max.fillna(most).to_numpy()

    @property
    def assumptions(self) -> dict[str, str]:
        settings = self._settings
        holders = "plants with control PV or Slack" if self._is_controlled else "all plants without a q_set"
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
            "Voltage control": f"{holders} hold {level}; taps stay as they are",
            "Reactive limits": f"q_min and q_max, or else a power factor of {PLANT_POWER_FACTOR:g}",
            "Voltage band": band,
            "Losses are covered by": takers if settings.slack_bus is None else f"bus {settings.slack_bus}",
            "Overload": f"a current over {settings.tolerance:.1%} above the usable rating, with s_max_pu",
            "HVDC and phase shifters": "links feed in active power only, and angles stay as dispatched",
        }
