"""Caps as prices and sizes by their rents, against PyPSA's one LP."""

import couplings as c
import numpy as np
import pandas as pd
import pypsa
import pytest
from couplings import coupled_grid
from grids import seeds, series
from reference import brute_force, pypsa_cost

import pypsa_tepreduce as tep
from pypsa_tepreduce import _strategy
from pypsa_tepreduce._common.options import Options
from pypsa_tepreduce._grid.sizes import Sizes
from pypsa_tepreduce._network.lp_shape import lp_seconds


def sites(n, rng):
    """Wind at each bus up to a limit, and turbines without one."""
    buses = list(n.buses.index)
    wind = [f"site {bus}" for bus in buses]
    limits = {"p_nom_extendable": True, "p_nom_min": 5.0, "p_nom_max": 150.0}
    costs = rng.uniform(600, 1500, len(buses))
    n.add("Generator", wind, bus=buses, p_max_pu=series(rng, n, wind, 0, 1), capital_cost=costs, **limits)
    n.add("Generator", "turbine", bus="b1", p_nom_extendable=True, capital_cost=400.0, marginal_cost=70.0)


def a_second_cap(n, rng):
    n.carriers["nox"] = np.where(n.carriers.index == "gas", 1.0, 0.1)
    n.add("GlobalConstraint", "nox", carrier_attribute="nox", sense="<=", constant=6000.0)


def emissions(solved):
    plants = solved.generators
    rates = plants.carrier.map(solved.carriers.co2_emissions).fillna(0) / plants.efficiency
    return float(solved.snapshot_weightings.generators @ solved.generators_t.p @ rates)


def assert_encloses_the_optimum(n, table, gap):
    plan = n.tep_evaluate(table.assign(circuits=[1, 0]))
    best = pypsa_cost(n, table, [1, 0])
    assert plan.total_cost - plan.dispatch_gap <= best * (1 + 1e-7) <= plan.total_cost * (1 + 2e-7)
    assert plan.dispatch_gap <= gap * best
    assert emissions(plan.network) <= 2500 * (1 + 1e-6)
    return plan


@pytest.mark.parametrize("seed", seeds(1, 5))
@pytest.mark.parametrize("kinds", [[], [a_second_cap]], ids=["one", "two"])
def test_prices_of_caps_give_pypsas_optimum(kinds, seed, force):
    force("priced caps")
    assert_encloses_the_optimum(*coupled_grid(seed, c.co2_cap, *kinds), gap=1e-6)


def test_a_cap_that_must_run_plants_exceed_is_refused(force):
    force("priced caps")
    n, _ = coupled_grid(0, c.co2_cap)
    n.add("Generator", "base", bus="b0", carrier="coal", p_nom=20.0, p_min_pu=1.0, efficiency=0.01)
    with pytest.raises(tep.SolveError, match="infeasible"):
        n.tep_evaluate()


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 4))
def test_sizes_by_rents_come_close_to_pypsas_optimum(seed, force, tmp_path):
    force("priced caps", costing_gap=5e-4)
    n, table = coupled_grid(seed, c.co2_cap, sites, snapshots=48)
    plan = assert_encloses_the_optimum(n, table, gap=0.01)
    sizes = plan.network.generators.filter(like="site", axis=0).p_nom_opt
    assert sizes.between(5, 150).all()
    plan.save(tmp_path / "plan.nc")
    assert tep.read_plan(tmp_path / "plan.nc").sizes.equals(plan.sizes)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 6))
def test_the_bound_covers_sizes_and_circuits_together(seed, force):
    force("priced caps", costing_gap=5e-4)
    n, table = coupled_grid(seed, c.co2_cap, sites, snapshots=48)
    plan = n.tep_plan(table, mip_gap=0.002, time_limit=12)
    optimum = brute_force(n, table)
    assert 0.9 * optimum < plan.lower_bound <= optimum * (1 + 1e-7)
    assert optimum * (1 - 1e-7) <= plan.total_cost <= 1.01 * optimum


def test_a_site_without_a_limit_that_earns_too_much_scales_the_prices():
    sizes = Sizes._make(np.array([[10.0, 0, np.inf, 0, -1, np.nan, np.nan]]).T)
    assert sizes.bound(1000.0, rents=np.array([20.0]), floor=0.0) == pytest.approx(500)
    assert sizes.bound(1000.0, rents=np.array([20.0]), floor=-np.inf) == -np.inf


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(2, 6))
def test_rents_hold_with_outages_links_and_uneven_weights(seed, force):
    rng = np.random.default_rng(seed)
    n, table = coupled_grid(seed, c.co2_cap, sites, snapshots=32)
    n.add("Link", "cable", bus0="b3", bus1="b0", p_min_pu=-1.0, p_nom_extendable=True, capital_cost=400.0)
    n.snapshot_weightings.loc[:, :] = rng.uniform(0.5, 1.5, (32, 3))
    n.lines_t["s_max_pu"] = series(rng, n, n.lines.index[:2], 0.5, 1)
    options = {"branch_outages": "meshed" if seed % 2 else None, "freeze_line_expansion": False}
    best = n.tep_evaluate(table.assign(circuits=[1, 0]), **options).total_cost
    force("priced caps", costing_gap=5e-4)
    plan = n.tep_evaluate(table.assign(circuits=[1, 0]), **options)
    assert plan.total_cost - plan.dispatch_gap <= best * (1 + 1e-7) <= plan.total_cost * (1 + 2e-7)
    assert plan.total_cost <= 1.02 * best
    assert plan.network.objective == pytest.approx(plan.operating_cost, rel=1e-4)


def batteries(n, rng):
    """One on offer at each bus, and a reservoir that is there."""
    buses = list(n.buses.index)
    losses = {"efficiency_store": 0.95, "efficiency_dispatch": 0.9, "standing_loss": 0.002}
    offer = {"p_nom_extendable": True, "p_nom_max": 80.0, "capital_cost": rng.uniform(150, 400, len(buses))}
    names = [f"battery {bus}" for bus in buses]
    n.add("StorageUnit", names, bus=buses, max_hours=4, cyclic_state_of_charge=True, **losses, **offer)
    inflow = series(rng, n, ["lake"], 0, 15).lake
    lake = {"p_nom": 30.0, "max_hours": 20, "p_min_pu": 0.0, "state_of_charge_initial": 200.0}
    n.add("StorageUnit", "lake", bus="b2", inflow=inflow, marginal_cost=1.0, **lake)


def a_store(n, rng):
    n.add("Bus", "tank", carrier="hydrogen")
    n.add(
        "Store", "tank", bus="tank", e_cyclic=True, e_nom_extendable=True, e_nom_max=500.0, capital_cost=20.0
    )
    n.add("Link", "pump", bus0="b1", bus1="tank", efficiency=0.9, p_nom_extendable=True, capital_cost=50.0)
    n.add("Link", "cell", bus0="tank", bus1="b1", efficiency=0.9, p_nom=40.0)


def a_store_beside_a_load(n, rng):
    a_store(n, rng)
    n.add("Load", "buses", bus="tank", p_set=1.0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(4, 6))
@pytest.mark.parametrize("storage", [batteries, a_store, a_store_beside_a_load])
def test_storage_is_sized_close_to_pypsas_optimum(storage, seed, force):
    force("priced caps", costing_gap=5e-4)
    n, table = coupled_grid(seed, c.co2_cap, sites, storage, snapshots=48)
    plan = assert_encloses_the_optimum(n, table, gap=0.03)
    assert plan.network.objective == pytest.approx(plan.operating_cost, rel=1e-4)
    assert plan.total_cost <= 1.01 * pypsa_cost(n, table, [1, 0])


def sun_and_batteries_alone(n, rng):
    """At night the batteries serve all load, so an hour has no taker for a little more."""
    n.remove("Generator", n.generators.index.drop("turbine"))
    n.generators["carrier"] = "gas"
    buses = n.buses.index
    daylight = np.sin(np.arange(len(n.snapshots)) * np.pi / 4).clip(min=0)
    sun = series(rng, n, list(buses), 0.2, 1).mul(daylight, axis=0)
    n.add("Generator", buses, bus=buses, p_max_pu=sun, p_nom_extendable=True, capital_cost=300.0)
    offer = {"p_nom_extendable": True, "capital_cost": 300.0, "cyclic_state_of_charge": True}
    n.add("StorageUnit", buses, bus=buses, max_hours=6, efficiency_store=0.96, **offer)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(2, 8))
def test_a_grid_that_lives_on_storage_can_run(seed, force):
    force("priced caps", costing_gap=5e-4)
    n, table = coupled_grid(seed, c.co2_cap, sites, sun_and_batteries_alone, snapshots=96)
    plan = assert_encloses_the_optimum(n, table, gap=0.25)
    assert plan.total_cost <= 1.04 * pypsa_cost(n, table, [1, 0])


def stores_as_in_pypsa_eur(n, rng):
    """All three parts are extendable without a limit, and the discharger costs nothing."""
    buses = n.buses.index[:3]
    own = buses + " battery"
    n.add("Bus", own, carrier="battery")
    n.add("Store", own, bus=own, e_cyclic=True, e_nom_extendable=True, capital_cost=rng.uniform(30, 60, 3))
    common = {"efficiency": 0.95, "p_nom_extendable": True}
    n.add("Link", own + " in", bus0=buses.to_numpy(), bus1=own.to_numpy(), capital_cost=80.0, **common)
    n.add("Link", own + " out", bus0=own.to_numpy(), bus1=buses.to_numpy(), **common)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(2, 6))
def test_a_store_and_its_links_are_sized_together(seed, force):
    force("priced caps", costing_gap=5e-4)
    n, table = coupled_grid(seed, c.co2_cap, sites, stores_as_in_pypsa_eur, snapshots=48)
    plan = assert_encloses_the_optimum(n, table, gap=0.12)
    assert plan.total_cost <= 1.01 * pypsa_cost(n, table, [1, 0])
    solved = plan.network
    assert solved.objective == pytest.approx(plan.operating_cost, rel=1e-4)
    spare = (solved.links.p_nom_opt - solved.links_t.p0.max()).filter(like="battery")
    assert spare.min() > -1e-6 and spare.filter(like="out").max() < 1e-6
    assert np.allclose(
        solved.stores_t.e, np.roll(solved.stores_t.e, 1, axis=0) - solved.stores_t.p, atol=1e-3
    )


@pytest.mark.slow
def test_a_link_that_costs_nothing_keeps_the_bound_and_is_as_large_as_its_use(force):
    force("priced caps", costing_gap=5e-4)
    n, table = coupled_grid(1, c.co2_cap, sites, snapshots=48)
    n.add("Bus", "field", carrier="gas")
    n.add("Generator", "well", bus="field", p_nom_extendable=True, marginal_cost=20.0)
    n.add("Link", "engine", bus0="field", bus1="b1", efficiency=0.3, p_nom_extendable=True, capital_cost=90.0)
    solved = assert_encloses_the_optimum(n, table, gap=0.02).network
    assert 1 < solved.generators.p_nom_opt.well == pytest.approx(solved.generators_t.p.well.max(), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 4))
def test_the_bound_covers_batteries_and_circuits_together(seed, force):
    force("priced caps", costing_gap=5e-4)
    n, table = coupled_grid(seed, c.co2_cap, sites, batteries, snapshots=48)
    plan = n.tep_plan(table, mip_gap=0.02, time_limit=30)
    optimum = brute_force(n, table)
    assert 0.9 * optimum < plan.lower_bound <= optimum * (1 + 1e-7)
    assert optimum * (1 - 1e-7) <= plan.total_cost <= 1.02 * optimum
    units, level = plan.network.storage_units_t, plan.network.storage_units_t.state_of_charge
    expected = 0.998 * np.roll(level, 1, axis=0) + 0.95 * units.p_store - units.p_dispatch / 0.9
    assert (level - expected).filter(like="battery").abs().max(axis=None) < 1e-4
    assert (level <= plan.network.storage_units.eval("p_nom_opt * max_hours") + 1e-6).all(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("sense, total", [("<=", 100.0), (">=", 550.0)])
def test_sizes_keep_limits_by_carrier(sense, total, force):
    n, table = coupled_grid(1, sites, batteries, snapshots=48)
    n.add("Carrier", ["new wind", "battery"])
    n.generators.loc[n.generators.index.str.startswith("site"), "carrier"] = "new wind"
    n.storage_units.loc[n.storage_units.p_nom_extendable, "carrier"] = "battery"
    kind = "tech_capacity_expansion_limit"
    n.add("GlobalConstraint", "wind", type=kind, carrier_attribute="new wind", sense=sense, constant=total)
    n.add("GlobalConstraint", "all", type=kind, carrier_attribute="battery", sense="<=", constant=12.0)
    n.add(
        "GlobalConstraint",
        "one",
        type=kind,
        carrier_attribute="new wind",
        bus="b0",
        sense="<=",
        constant=20.0,
    )
    best = pypsa_cost(n, table, [0, 0])
    force("priced caps", costing_gap=5e-4)
    plan = n.tep_evaluate()
    assert (
        0.98 * best < plan.total_cost - plan.dispatch_gap <= best * (1 + 1e-7) <= plan.total_cost * (1 + 2e-7)
    )
    assert plan.total_cost < 1.01 * best
    wind = plan.network.generators.query("carrier == 'new wind'").p_nom_opt
    assert (wind.sum() - total) * (1 if sense == "<=" else -1) <= 1e-6 and wind["site b0"] <= 20
    assert plan.network.storage_units.query("carrier == 'battery'").p_nom_opt.sum() <= 12 + 1e-6


@pytest.mark.slow
def test_modular_plants_come_in_whole_units(force):
    n, table = coupled_grid(2, c.co2_cap, sites, batteries, snapshots=48)
    n.generators.loc[n.generators.p_nom_extendable, "p_nom_mod"] = 8.0
    n.storage_units.loc[n.storage_units.p_nom_extendable, "p_nom_mod"] = 5.0
    force("priced caps", costing_gap=5e-4)
    solved = assert_encloses_the_optimum(n, table, gap=0.04).network
    for plants, module in ((solved.generators, 8), (solved.storage_units, 5)):
        units = plants.p_nom_opt[plants.p_nom_extendable] / module
        assert units.to_numpy() == pytest.approx(units.round().to_numpy(), abs=1e-6)


@pytest.mark.slow
def test_weather_years_share_their_sizes(priced_when_small, monkeypatch):
    n, table = coupled_grid(3, c.co2_cap, sites, batteries, snapshots=32)
    calm = n.copy()
    calm.generators_t.p_max_pu *= 0.7
    study = tep.Study(
        pd.DataFrame({"network": [n, calm], "year": 2030, "weather": ["usual", "calm"], "weight": [2, 1]})
    )
    plan = study.plan(table, mip_gap=0.03, time_limit=30)
    assert "Caps are prices" in plan._subject.figures.method
    sizes = plan.sizes
    monkeypatch.setattr(tep._strategy, "_SIZING_SECONDS", np.inf)
    exact = study.plan(table)
    assert 0.9 * exact.total_cost < plan.lower_bound <= exact.total_cost * (1 + 1e-7)
    assert exact.lower_bound <= plan.total_cost <= 1.02 * exact.total_cost
    assert sizes.added.sum() == pytest.approx(exact.sizes.added.sum(), rel=0.2)


def test_a_must_run_plant_is_sized_in_one_lp(monkeypatch):
    monkeypatch.setattr(tep._strategy, "_SIZING_SECONDS", 0)
    n, table = coupled_grid(4, sites, c.must_run_plant)
    assert n.tep_evaluate().total_cost == pytest.approx(pypsa_cost(n, table, [0, 0]), rel=1e-6)


@pytest.fixture
def priced_when_small(monkeypatch):
    """The usual choice of strategy, which takes these small grids for large ones."""
    for limit in ("_SCHEDULED_BUSES", "_MANY_STATES", "_SCHEDULED_SEARCH_VARIABLES", "_SIZING_SECONDS"):
        monkeypatch.setattr(tep._strategy, limit, 0)


@pytest.mark.slow
def test_a_study_of_capped_cases_costs_what_pypsa_says(priced_when_small):
    n, table = coupled_grid(3, c.co2_cap)
    study = tep.Study(pd.DataFrame({"network": [n, n], "year": [2030, 2040]}))
    plan = study.plan(table, time_limit=10)
    assert "Caps are prices" in plan._subject.figures.method
    assert plan.total_cost == pytest.approx(study.cases.weight.sum() * 365 * brute_force(n, table), rel=1e-4)
    assert plan.lower_bound <= plan.total_cost


@pytest.mark.slow
def test_results_let_sized_plants_adapt(priced_when_small, tmp_path):
    n, table = coupled_grid(3, c.co2_cap, sites, snapshots=32)
    table["min_circuits"] = [1, 0]
    plan = n.tep_plan(table, mip_gap=0.05, time_limit=20)
    assert "Caps are prices" in plan._subject.figures.method and len(plan.circuits)
    counts = plan.circuits.circuits.reindex(table.index, fill_value=0)
    row = plan.worth().iloc[0]
    without = pypsa_cost(n, table, counts.mask(counts.index == row.name, 0))
    assert row.cost_without == pytest.approx(without, abs=row.get("worth_error", 0.01 * abs(row.worth)))
    plan.to_html(tmp_path / "report.html")
    assert "Plants and storage" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_thousands_of_sites_without_storage_are_not_left_to_one_lp():
    n = pypsa.Network(snapshots=range(200))
    n.add("Bus", "bus")
    n.add("Load", "town", bus="bus", p_set=100.0)
    offers = {"p_nom_extendable": True, "capital_cost": np.linspace(100, 200, 2500), "marginal_cost": 1.0}
    n.add("Generator", range(2500), bus="bus", **offers)
    assert lp_seconds(n, Options()) > _strategy._SIZING_SECONDS
