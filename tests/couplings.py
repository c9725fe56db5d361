"""Small grids whose snapshots are tied together, in each way that they can be."""

import numpy as np
from grids import random_grid, series


def battery(n, rng):
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9, "standing_loss": 0.001}
    n.add(
        "StorageUnit",
        ["x", "y"],
        bus=["b1", "b2"],
        p_nom=40.0,
        max_hours=4.0,
        cyclic_state_of_charge=True,
        **losses,
    )


def reservoir(n, rng):
    inflow = series(rng, n, ["dam"], 0, 40).dam
    sizes = {"p_nom": 60.0, "p_min_pu": 0.0, "max_hours": 10.0, "state_of_charge_initial": 200.0}
    n.add("StorageUnit", "dam", bus="b3", inflow=inflow, marginal_cost=1.0, **sizes)


def store(n, rng):
    n.add("Store", "tank", bus="b2", e_nom=150.0, e_initial=50.0, e_min_pu=0.1)


def linked_stores(n, rng):
    """Each has a bus to itself. One is filled at one bus and drained at two, and one link works both ways."""
    names = ["cavern", "flywheel"]
    n.add("Bus", names, carrier="storage")
    sizes = {"e_nom": [300.0, 60.0], "e_cyclic": [True, False], "e_initial": [0.0, 20.0]}
    n.add("Store", names, bus=names, standing_loss=0.01, marginal_cost=[0.5, 0.0], **sizes)
    ends = {"bus0": ["b1", "cavern", "cavern"], "bus1": ["cavern", "b1", "b4"]}
    n.add(
        "Link", ["fill", "drain", "far"], p_nom=40.0, efficiency=[0.9, 0.8, 0.85], marginal_cost=0.2, **ends
    )
    n.generators_t["marginal_cost"] = series(rng, n, n.generators.index, 5, 100)
    n.add("Link", "spin", bus0="b2", bus1="flywheel", p_nom=25.0, p_min_pu=-1.0)


def ramps(n, rng):
    n.add(
        "Generator", "slow", bus="b1", p_nom=200.0, marginal_cost=3.0, ramp_limit_up=0.05, ramp_limit_down=0.1
    )


def energy_limit(n, rng):
    n.add("Generator", "biomass", bus="b4", p_nom=80.0, marginal_cost=2.0, e_sum_max=700.0, e_sum_min=100.0)


def co2_cap(n, rng):
    n.add("Carrier", ["coal", "gas"], co2_emissions=[0.35, 0.2])
    n.generators["carrier"] = np.where(n.generators.marginal_cost < 50, "coal", "gas")
    n.generators["efficiency"] = 0.4
    n.add("Generator", "wind", bus="b2", p_nom=200.0, p_max_pu=series(rng, n, ["wind"], 0, 1).wind)
    n.add("Generator", "clean", bus="b0", p_nom=300.0, marginal_cost=120.0)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=2500.0)


def extendable(n, rng):
    wind = series(rng, n, ["new wind"], 0, 1)["new wind"]
    n.add(
        "Generator",
        "new wind",
        bus="b3",
        p_max_pu=wind,
        p_nom=20.0,
        p_nom_extendable=True,
        capital_cost=300.0,
    )
    n.add("Bus", "cells", carrier="battery")
    n.add("Store", "cells", bus="cells", e_cyclic=True, e_nom_extendable=True, capital_cost=10.0)
    ends = {"bus0": ["b3", "cells"], "bus1": ["cells", "b3"], "capital_cost": [20.0, 0.0]}
    n.add("Link", ["in", "out"], efficiency=0.95, p_nom_extendable=True, **ends)
    n.add("Link", "cable", bus0="b3", bus1="b0", p_min_pu=-1.0, p_nom_extendable=True, capital_cost=400.0)
    pumps = {"max_hours": 4.0, "cyclic_state_of_charge": True, "capital_cost": 60.0, "p_nom_max": 30.0}
    n.add("StorageUnit", "pumps", bus="b1", p_nom_extendable=True, **pumps)


def atmosphere(n, rng):
    """As in PyPSA-Eur: a turbine with three ports, process emissions, and a budget on the last level."""
    n.add("Carrier", "co2", co2_emissions=-1.0)
    n.add("Bus", ["fuel", "air"], carrier=["fuel", "co2"])
    n.add("Generator", "well", bus="fuel", p_nom_extendable=True, marginal_cost=2.0)
    n.add("Store", "air", bus="air", carrier="co2", e_nom=np.inf, e_min_pu=-1.0)
    n.add("Load", "cement", bus="air", p_set=-3.0)
    ports = {"bus0": "fuel", "bus1": "b2", "bus2": "air", "efficiency2": 0.2}
    n.add("Link", "turbine", p_nom=300.0, efficiency=series(rng, n, ["e"], 0.4, 0.6).e, **ports)
    n.add(
        "GlobalConstraint",
        "budget",
        type="co2_atmosphere",
        carrier_attribute="co2_emissions",
        sense="<=",
        constant=400.0,
    )


def co2_budget(n, snapshots):
    """What PyPSA needs to keep that budget."""
    if "budget" in n.global_constraints.index:
        n.model.add_constraints(
            n.model["Store-e"].loc[snapshots[-1], "air"] <= 400.0, name="GlobalConstraint-budget"
        )


def growing_lines(n, rng):
    sizes = {"s_nom_extendable": True, "s_nom_min": n.lines.s_nom, "s_nom_max": 200.0, "capital_cost": 300.0}
    n.lines = n.lines.assign(**sizes)


def must_run_plant(n, rng):
    n.add(
        "Generator", "base", bus="b2", p_min_pu=0.8, p_max_pu=0.8, p_nom_extendable=True, capital_cost=200.0
    )


def slow_link(n, rng):
    n.add(
        "Link",
        "slow",
        bus0="b0",
        bus1="b3",
        p_nom=80.0,
        p_min_pu=-1.0,
        ramp_limit_up=0.1,
        ramp_limit_down=0.1,
    )


def uneven_weights(n, rng):
    battery(n, rng)
    n.snapshot_weightings.loc[:, :] = rng.uniform(0.5, 3, (len(n.snapshots), 1))


def scenarios(n, rng):
    battery(n, rng)
    n.set_scenarios({"low": 0.3, "high": 0.7})
    n.generators.loc["high", "marginal_cost"] = n.generators.loc["high"].marginal_cost.to_numpy() * 2


def periods(n, rng):
    battery(n, rng)
    n.investment_periods = [2030, 2040]
    n.storage_units.loc["y", "build_year"] = 2040


def coupled_grid(seed, *kinds, snapshots=24):
    n, table = random_grid(seed, ac_rows=2, most=1, snapshots=snapshots)
    n.snapshot_weightings.loc[:, :] = 1.0
    for kind in kinds:
        kind(n, np.random.default_rng(seed))
    return n, table.assign(build_year=2030, lifetime=40) if n.has_periods else table
