"""Who gains from a plan: the surplus of consumers and producers, and the congestion rent, by zone."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pypsa

from .._common.arrays import Array
from .._common.frames import PASSIVE, capital_costs, electric_buses, likelihoods, static
from .._common.messages import InputError, listing
from .._network.checks.coupling import LEVELS
from .._network.checks.preparation import shedding_generators
from .._network.extendables import NOMINAL
from .._network.reading.hours import Reader

PARTS = ["consumers", "producers", "congestion_rent"]
NO_ZONE = "no zone"
_SIZES = NOMINAL | dict.fromkeys(PASSIVE, "s_nom")
_ONE_PORT = ("Generator", "StorageUnit", "Store", "Load")


def zones_of(n: pypsa.Network, by: str | pd.Series) -> pd.Series:
    """The zone of each bus. One without a zone takes that of its `location`, as in PyPSA-Eur."""
    buses = static(n, "Bus")
    if isinstance(by, pd.Series):
        if by.index.has_duplicates or not by.index.astype(str).isin(buses.index).any():
            raise InputError("by must have each bus name at most once in its index, and the zones as values.")
        zones = by.set_axis(by.index.astype(str)).reindex(buses.index).astype(object)
    elif isinstance(by, str) and by in buses:
        zones = buses[by].astype(object)
    else:
        raise InputError(f"by={by!r} is no column of the buses. Use one, or a Series from bus to zone.")
    zones = zones.mask(zones == "")
    if "location" in buses:
        zones = zones.where(zones.notna(), buses.location.map(zones))
    if zones.isna().all():
        raise InputError(
            f"No bus has a zone in {by if isinstance(by, str) else 'by'!r}. Fill it, or pass another."
        )
    return zones.where(zones.notna(), NO_ZONE)


class _Accounts:
    """The accounts of a solved network.

    Each asset sells at the prices of its buses, and pays its own costs.
    """

    def __init__(self, n: pypsa.Network) -> None:
        self._n = n
        self._reader = Reader(n)
        self._buses = static(n, "Bus").index
        self._likelihood = likelihoods(n)
        # In PyPSA, a scenario's prices include its probability.
        included = np.where(self._likelihood > 0, self._likelihood, 1.0)
        self.prices = self.series("Bus", "marginal_price") / included[:, None]

    def series(self, component: str, attribute: str) -> Array:
        return np.nan_to_num(
            self._reader.series(component, attribute, static(self._n, component).index).dense()
        )

    def _worth(self, power: Array, buses: pd.Series) -> Array:
        place = self._buses.get_indexer(buses)
        return np.where(place >= 0, self._reader.weight @ (power * self.prices[:, place]), 0.0)

    def _revenue(self, component: str) -> Array:
        table = static(self._n, component)
        if component in _ONE_PORT:
            return self._worth(self.series(component, "p") * table.sign.to_numpy(), table.bus)
        ports = (name for name in table if re.fullmatch(r"bus\d+", name))
        return -sum(
            (self._worth(self.series(component, f"p{port[3:]}"), table[port]) for port in ports),
            np.zeros(len(table)),
        )

    def _cost(self, component: str) -> Array:
        n = self._n
        table = static(self._n, component)
        size = _SIZES.get(component, "p_nom")
        dispatch = {"StorageUnit": "p_dispatch", "Link": "p0"}.get(component, "p")
        level = LEVELS.get(component, "e")
        cost = np.zeros(len(table))
        for price, amount in {
            "marginal_cost": dispatch,
            "marginal_cost_storage": level,
            "spill_cost": "spill",
            "stand_by_cost": "status",
        }.items():
            if price in table and (prices := self.series(component, price)).any():
                cost += self._reader.weight @ (prices * self.series(component, amount))
        for switch in ("start_up", "shut_down"):
            if f"{switch}_cost" in table and n.components[component].static[f"{switch}_cost"].any():
                cost += self._likelihood @ (
                    self.series(component, f"{switch}_cost") * self.series(component, switch)
                )
        if f"{size}_extendable" in table and table[f"{size}_extendable"].any():
            each = capital_costs(n, component)[table.index]
            periods = n.investment_period_weightings.objective.to_numpy() if n.has_periods else np.ones(1)
            serving = periods @ self._reader.active(component, table.index)[:, 0]
            cost += (each * serving * table[f"{size}_opt"]).where(table[f"{size}_extendable"], 0.0).to_numpy()
        return cost

    def entries(self) -> Iterator[pd.DataFrame]:
        """The `surplus` of each asset, with the `bus` and the `part` that it counts for."""
        n = self._n
        electric = electric_buses(self._n)
        for component in (*_ONE_PORT, *PASSIVE, "Link", *{"Process"} & n.all_components):
            if (table := static(n, component)).empty:
                continue
            surplus = self._revenue(component) - self._cost(component)
            if component in _ONE_PORT:
                is_consumer = table.index.isin(shedding_generators(n).index) & (component == "Generator")
                part = np.where(is_consumer | (component == "Load"), "consumers", "producers")
                yield pd.DataFrame({"bus": table.bus, "part": part, "surplus": surplus})
                continue
            is_grid = (table.bus0.isin(electric) & table.bus1.isin(electric)) | (component in PASSIVE)
            ports = table.filter(regex=r"^bus\d+$").sort_index(axis=1)
            site = ports.where(ports.isin(electric)).bfill(axis=1).bus0.fillna(table.bus1)
            part = np.where(is_grid, "congestion_rent", "producers")
            for end in (table.bus0, table.bus1):
                yield pd.DataFrame({"bus": end.where(is_grid, site), "part": part, "surplus": surplus / 2})


def surplus_by_zone(n: pypsa.Network, zones: pd.Series, sites: Array) -> pd.DataFrame:
    """`sites` has the place in `zones` of each bus of the solved network, DC terminals included."""
    entries = pd.concat(_Accounts(n).entries())
    zone = zones.iloc[sites].set_axis(static(n, "Bus").index)
    table = entries.groupby(
        [entries.bus.map(zone).to_numpy(), entries.part.to_numpy()], sort=False
    ).surplus.sum()
    return table.unstack().reindex(index=zones.unique(), columns=PARTS).fillna(0.0)


def scarce_buses(n: pypsa.Network) -> pd.Index:
    """The buses that shed load, which then sets their price."""
    shedding = shedding_generators(n)
    shed = Reader(n).series("Generator", "p", shedding.index).largest()
    return pd.Index(shedding.bus[shed * shedding.sign.abs() > 1e-3].unique())


def scarcity_notice(buses: pd.Index) -> str:
    return (
        f"Lost load sets prices at {listing(buses)}, so the split between consumers, producers and rent "
        "rests on value_of_lost_load. Their sum does not depend on the prices."
    )
