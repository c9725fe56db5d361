"""Small built-in networks."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd
import pypsa

from .._candidates.geography import distance
from .._common.options import refuse_unknown
from .._network.pypsa_model import copy_network
from .study import Study
from .tables import generate_candidates

# Longitude, latitude, then peak load, wind, solar and gas in MW.
# The places are real; the figures are invented.
_SITES = {
    "Norwich": (1.55, 52.62, 600, 4200, 0, 0),
    "London": (-0.10, 51.50, 5200, 0, 500, 4600),
    "Birmingham": (-1.90, 52.48, 2600, 400, 300, 2800),
    "Dover": (1.30, 51.14, 300, 1500, 0, 0),
    "Calais": (1.87, 50.93, 300, 900, 0, 0),
    "Lille": (3.06, 50.63, 1600, 300, 200, 1700),
    "Paris": (2.35, 48.86, 5600, 0, 1200, 5600),
    "Reims": (4.03, 49.26, 500, 1800, 1500, 0),
    "Brussels": (4.35, 50.85, 2600, 0, 600, 2700),
    "Rotterdam": (4.30, 51.92, 2400, 2200, 500, 2500),
    "Emden": (7.15, 53.38, 300, 7200, 0, 0),
    "Osnabrueck": (8.05, 52.28, 700, 1200, 400, 300),
    "Cologne": (6.96, 50.94, 4800, 300, 900, 5600),
    "Frankfurt": (8.68, 50.11, 3200, 0, 1200, 3400),
    "Stuttgart": (9.18, 48.78, 3800, 0, 4200, 3900),
    "Metz": (6.18, 49.12, 700, 700, 600, 900),
}
_ROUTES = (
    "Norwich-London London-Birmingham Norwich-Birmingham London-Dover Calais-Lille Lille-Paris Paris-Reims "
    "Lille-Reims Lille-Brussels Brussels-Rotterdam Rotterdam-Cologne Emden-Osnabrueck Osnabrueck-Cologne "
    "Cologne-Frankfurt Frankfurt-Stuttgart Stuttgart-Metz Metz-Reims Metz-Brussels"
)
# Share of the year, then load, wind and sun as shares of their peaks.
_WEATHER = {
    "windy night": (0.3, 0.6, 0.85, 0),
    "windy day": (0.2, 0.9, 0.7, 0.3),
    "sunny day": (0.25, 0.8, 0.15, 0.8),
    "calm evening": (0.25, 1, 0.1, 0),
}

# Garver (1970): buses, reactance per unit on 100 MVA, MW, cost in thousands, and existing circuits.
_GARVER = [
    (1, 2, 0.40, 100, 40, 1),
    (1, 3, 0.38, 100, 38, 0),
    (1, 4, 0.60, 80, 60, 1),
    (1, 5, 0.20, 100, 20, 1),
    (1, 6, 0.68, 70, 68, 0),
    (2, 3, 0.20, 100, 20, 1),
    (2, 4, 0.40, 100, 40, 1),
    (2, 5, 0.31, 100, 31, 0),
    (2, 6, 0.30, 100, 30, 0),
    (3, 4, 0.59, 82, 59, 0),
    (3, 5, 0.20, 100, 20, 1),
    (3, 6, 0.48, 100, 48, 0),
    (4, 5, 0.63, 75, 63, 0),
    (4, 6, 0.30, 100, 30, 0),
    (5, 6, 0.61, 78, 61, 0),
]


def _north_sea() -> tuple[pypsa.Network, pd.DataFrame]:
    sites = pd.DataFrame(_SITES, ["x", "y", "load", "wind", "solar", "gas"]).T
    weather = pd.DataFrame(_WEATHER, ["share", "load", "wind", "solar"]).T
    n = pypsa.Network(name="North Sea example")
    n.meta["currency"] = "€"
    n.set_snapshots(list(weather.index))
    n.snapshot_weightings.loc[:, :] = 8760 * weather[["share"] * 3].to_numpy()
    n.add("Carrier", ["AC", "wind", "solar", "gas"], co2_emissions=[0.0, 0.0, 0.0, 0.36])
    n.add("Bus", sites.index, x=sites.x, y=sites.y, v_nom=380.0, carrier="AC")
    n.add("Load", sites.index, bus=sites.index, p_set=weather[["load"]] @ sites[["load"]].T)
    for carrier in ("wind", "solar", "gas"):
        own = sites[sites[carrier] > 0]
        names = own.index + f" {carrier}"
        cost = 70 + np.arange(len(own)) * 3.0 if carrier == "gas" else 0.1
        available = pd.DataFrame(dict.fromkeys(names, weather[carrier])) if carrier in weather else 1.0
        n.add(
            "Generator",
            names,
            bus=own.index,
            p_nom=own[carrier].to_numpy(),
            marginal_cost=cost,
            p_max_pu=available,
            carrier=carrier,
        )
    routes = _ROUTES.split()
    bus0, bus1 = map(list, zip(*(route.split("-") for route in routes), strict=True))
    length = distance(sites.loc[bus0, ["x", "y"]].to_numpy(), sites.loc[bus1, ["x", "y"]].to_numpy())
    n.add(
        "Line",
        routes,
        bus0=bus0,
        bus1=bus1,
        length=length,
        x=0.246 * length,
        r=0.03 * length,
        s_nom=1700.0,
        s_max_pu=0.7,
        carrier="AC",
    )
    return n, generate_candidates(n)


def _north_sea_year() -> tuple[pypsa.Network, pd.DataFrame]:
    """The same grid through 8,760 hours of invented weather, with storage."""
    n, table = _north_sea()
    n.name = "North Sea example, a year"
    hour = np.arange(8760)
    rng = np.random.default_rng(0)
    peak = n.loads_t.p_set.max()
    n.set_snapshots(pd.date_range("2030-01-01", periods=len(hour), freq="h"))
    n.snapshot_weightings.loc[:, :] = 1.0
    season = np.cos(hour / 8760 * 2 * np.pi)
    day = -np.cos((hour - 1) / 24 * 2 * np.pi)
    n.loads_t["p_set"] = pd.DataFrame(
        np.outer(0.76 + 0.1 * season + 0.14 * day, peak), n.snapshots, peak.index
    )
    # Two fronts, one in the west and one in the east, each lasting for about two days.
    fronts = pd.DataFrame(rng.normal(size=(len(hour), 2))).ewm(halflife=30, adjust=False).mean()
    fronts = (fronts / fronts.std()).clip(-3, 3).to_numpy()
    available = {}
    for name, plant in n.generators.query("carrier != 'gas'").iterrows():
        east = np.clip(n.buses.x[plant.bus] / 8, 0, 1)
        wind = 0.38 + 0.1 * season + 0.3 * fronts @ [1 - east, east]
        available[name] = (wind if plant.carrier == "wind" else day * (0.6 - 0.25 * season)).clip(0, 1)
    n.generators_t["p_max_pu"] = pd.DataFrame(available, n.snapshots)
    n.add("Carrier", "storage")
    n.add(
        "StorageUnit",
        ["London battery", "Emden battery", "Stuttgart pumped storage"],
        bus=["London", "Emden", "Stuttgart"],
        carrier="storage",
        p_nom=[500.0, 800.0, 1000.0],
        max_hours=[2.0, 4.0, 8.0],
        efficiency_store=0.9,
        efficiency_dispatch=0.9,
        cyclic_state_of_charge=True,
    )
    return n, table


def _north_sea_congested() -> tuple[pypsa.Network, pd.DataFrame]:
    """Each site can serve its peak load, so circuits save fuel alone."""
    n, table = _north_sea()
    n.name = "North Sea example, congested"
    peak = n.loads_t.p_set.max()
    missing = peak - n.generators.query("carrier == 'gas'").groupby("bus").p_nom.sum().reindex(
        peak.index
    ).fillna(0)
    missing = missing[missing > 0]
    n.add(
        "Generator",
        missing.index,
        suffix=" peaker",
        bus=missing.index,
        p_nom=missing,
        marginal_cost=140.0,
        carrier="gas",
    )
    return n, table


def _garver() -> tuple[pypsa.Network, pd.DataFrame]:
    rows = pd.DataFrame(_GARVER, columns=["bus0", "bus1", "x", "capacity", "annual_cost", "existing"])
    rows = rows.astype({"bus0": str, "bus1": str}).assign(
        kind="ac", x=rows.x * 230**2 / 100, annual_cost=rows.annual_cost * 1000.0
    )
    n = pypsa.Network(name="Garver")
    n.snapshot_weightings.loc[:, :] = 8760.0
    n.add("Carrier", "AC")
    n.add("Bus", list("123456"), v_nom=230.0, carrier="AC")
    n.add("Load", list("12345"), bus=list("12345"), p_set=[80.0, 240.0, 40.0, 160.0, 240.0])
    n.add("Generator", list("136"), bus=list("136"), p_nom=[150.0, 360.0, 600.0])
    lines = rows[rows.existing > 0]
    lines = lines.set_axis((lines.bus0 + "-" + lines.bus1).to_numpy())
    n.add(
        "Line", lines.index, bus0=lines.bus0, bus1=lines.bus1, x=lines.x, s_nom=lines.capacity, carrier="AC"
    )
    return n, rows[["kind", "bus0", "bus1", "capacity", "x", "annual_cost"]]


# By future: how much of the example's wind, solar and load there is in 2030, 2035 and 2040.
_FUTURES = {
    "offshore": {"wind": (0.6, 0.9, 1.3), "solar": (1.0, 1.1, 1.2), "load": (0.9, 0.95, 1.0)},
    "rooftop": {"wind": (0.6, 0.65, 0.7), "solar": (1.0, 2.0, 3.5), "load": (0.9, 0.95, 1.0)},
}
_WINDINESS = {"calm": 0.85, "stormy": 1.1}


def example_study() -> Study:
    """A small study: the network "north-sea-congested" in three years, two futures and two kinds of weather.

    Returns
    -------
    Study
        A new one on each call. Its figures are invented.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> len(tep.example_study().cases)
    12
    """
    today = _north_sea_congested()[0]
    cases = []
    for step, year in enumerate((2030, 2035, 2040)):
        for (future, growth), (weather, windiness) in itertools.product(_FUTURES.items(), _WINDINESS.items()):
            n = copy_network(today)
            for carrier in ("wind", "solar"):
                n.generators.loc[n.generators.carrier == carrier, "p_nom"] *= growth[carrier][step]
            n.loads_t["p_set"] = today.loads_t.p_set * growth["load"][step]
            is_wind = today.generators.carrier[today.generators_t.p_max_pu.columns] == "wind"
            n.generators_t["p_max_pu"] = today.generators_t.p_max_pu * np.where(is_wind, windiness, 1)
            cases.append({"network": n, "year": year, "future": future, "weather": weather})
    return Study(pd.DataFrame(cases), discount_rate=0.04, last_year=2049, decision_year=2026)


EXAMPLES = {
    "north-sea": _north_sea,
    "north-sea-congested": _north_sea_congested,
    "north-sea-year": _north_sea_year,
    "garver": _garver,
}


def example(name: str = "north-sea") -> tuple[pypsa.Network, pd.DataFrame]:
    """A small network and its candidates.

    Parameters
    ----------
    name : str, default "north-sea"
        "north-sea-congested" has 16 real places with invented figures, and serves its load. "north-sea"
        lacks its peaking plants, and sheds load. "north-sea-year" is that with 8,760 hours and storage.
        "garver" is Garver's system of six buses (1970).

    Returns
    -------
    network : pypsa.Network
        A new one on each call.
    candidates : pandas.DataFrame
        Its candidate table.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> n, table = tep.example("garver")
    >>> len(n.buses), len(table)
    (6, 15)
    """
    refuse_unknown([name], EXAMPLES, "example")
    return EXAMPLES[name]()
