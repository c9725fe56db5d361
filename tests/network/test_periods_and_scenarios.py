"""What is weighed, limited or secured by period or by scenario."""

import numpy as np
import pandas as pd
import pytest
from grids import parallel, slow, triangle, two_buses
from reference import QUIET

import pypsa_tepreduce as tep
from pypsa_tepreduce._network.pypsa_model import MODELS_ANGLES

YEAR = 8760


def running(cheap, load=250):
    return YEAR * (10 * cheap + 50 * (load - cheap))


def in_periods(n, objective=(1.0, 1.0)):
    n.set_investment_periods([2030, 2040])
    n.investment_period_weightings["objective"] = objective
    n.investment_period_weightings["years"] = 10.0
    return n


def in_scenarios(n):
    n.set_scenarios({"likely": 0.9, "rare": 0.1})
    return n


@pytest.mark.parametrize(("period", "cheap"), [(2040, (100, 40)), slow(np.nan, (40, 40))])
def test_a_budget_of_the_atmosphere_holds_in_each_period_that_it_is_for(period, cheap):
    n = in_periods(two_buses())
    n.remove("Generator", "cheap")
    n.add("Carrier", "co2", co2_emissions=-1.0)
    n.add("Bus", ["lignite", "sky"], carrier=["lignite", "co2"])
    n.add("Generator", "pit", bus="lignite", p_nom=500.0, marginal_cost=10.0)
    n.add("Link", "plant", bus0="lignite", bus1="a", bus2="sky", efficiency2=1.0, p_nom=500.0)
    n.add("Store", "sky", bus="sky", e_nom=1e8, e_initial_per_period=True)
    limit = {"type": "co2_atmosphere", "carrier_attribute": "co2_emissions", "sense": "<="}
    n.add("GlobalConstraint", "cap", **limit, constant=40.0 * YEAR, investment_period=period)
    assert n.tep_evaluate().total_cost == pytest.approx(sum(map(running, cheap)))


@pytest.mark.slow
def test_prices_in_scenarios_are_pypsas_and_welfare_counts_each_probability_once():
    n = in_scenarios(two_buses(load=150.0))
    plan = n.tep_evaluate(parallel().assign(circuits=1))
    again = plan.network.copy()
    again.optimize(**QUIET)
    prices = plan.network.buses_t.marginal_price
    np.testing.assert_allclose(prices, again.buses_t.marginal_price[prices.columns])
    zones = pd.Series({"a": "north", "b": "south"})
    for result in (plan, n.tep_plan(parallel())):
        assert result.welfare(zones).consumers["south"] == pytest.approx(150 * 40 * YEAR)


@pytest.mark.slow
def test_welfare_weighs_capital_and_starts_by_scenario():
    n = two_buses(load=200.0)
    n.generators.loc["dear", ["p_nom", "committable", "up_time_before"]] = 50.0, True, 0
    n.add("Generator", "new", bus="b", p_nom_extendable=True, marginal_cost=60.0)
    in_scenarios(n)
    n.generators.loc[[("likely", "new"), ("rare", "new")], "capital_cost"] = [2e4, 7e4]
    n.generators.loc[[("likely", "dear"), ("rare", "dear")], "start_up_cost"] = [1e5, 3e5]
    plan = n.tep_evaluate(parallel().assign(circuits=1))
    gain = plan.welfare(pd.Series({"a": "all", "b": "all"})).to_numpy().sum()
    assert gain == pytest.approx(50 * (40 + 50) * YEAR + 50 * 2.5e4 + 1.2e5)


def test_one_period_of_a_plan_can_be_costed_by_itself():
    n = in_periods(two_buses())
    n.carriers.loc["AC", "max_growth"] = 100.0
    limit = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "AC", "sense": "<="}
    n.add("GlobalConstraint", "early", **limit, constant=100.0, investment_period=2030)
    rows = pd.concat([parallel(build_year=year) for year in (2030, 2040)]).assign(circuits=1, length=1.0)
    first, second = (n.tep_evaluate(rows, snapshots=[(year, 0)]).total_cost for year in (2030, 2040))
    assert (first, second) == pytest.approx((running(200) + 5e6, running(250) + 1e7))


@pytest.mark.parametrize("path", ["simplex", slow("ptdf")])
def test_a_line_is_secured_where_it_is_meshed_and_spared_where_it_is_a_spur(path, force):
    n = in_periods(two_buses())
    n.add("Line", "later", bus0="a", bus1="b", x=10.0, s_nom=60.0, build_year=2040, lifetime=50)
    force(path, copies_outages=True)
    plan = n.tep_evaluate(branch_outages="meshed")
    assert plan.total_cost == pytest.approx(running(100) + running(60)) == plan.network.objective
    assert plan.splitting_outages == [("Line", "ab")]


def test_hours_and_energy_are_not_discounted():
    n = in_periods(two_buses(), objective=(8.0, 5.0))
    n.generators.loc["dear", "p_nom"] = 140.0
    plan = n.tep_evaluate()
    assert plan.unserved_energy == pytest.approx(10 * 20 * YEAR)
    assert plan.indicators()["with"][["unserved_energy", "congested_hours"]].tolist() == pytest.approx(
        [10 * 20 * YEAR, 20 * YEAR]
    )


@pytest.mark.parametrize("path", [slow("simplex"), "samples"])
def test_an_upgrade_comes_in_the_period_that_needs_it(path, force):
    n = in_periods(two_buses())
    n.loads_t.p_set["town"] = [100.0, 250.0]
    force(path)
    plan = n.tep_plan(pd.DataFrame([{"kind": "upgrade", "line": "ab", "capacity": 80.0, "annual_cost": 1e6}]))
    assert plan.circuits.build_year.tolist() == [2040]
    assert plan.total_cost == pytest.approx(running(100, 100) + running(180) + 1e6)
    assert plan.network.lines_t.s_max_pu.ab.tolist() == pytest.approx([100 / 180, 1])


@pytest.mark.slow
@pytest.mark.skipif(not MODELS_ANGLES, reason="this PyPSA has no phase shifts")
def test_measures_in_scenarios_cost_what_pypsa_finds_for_the_built_grid():
    n = in_scenarios(triangle())
    n.lines.loc[("rare", "ab"), "s_nom"] = 60.0
    measures = {"kind": ["upgrade", "phase_shifter"], "line": ["ab", "ac"], "capacity": [20.0, np.nan]}
    plan = n.tep_plan(pd.DataFrame(measures).assign(max_angle=[np.nan, 5.0], annual_cost=1e5))
    assert plan.operating_cost == pytest.approx(0.9 * running(220) + 0.1 * running(180))
    again = plan.network.copy()
    again.lines["s_nom_opt"] = 0.0  # PyPSA refuses results that differ between scenarios
    again.optimize(**QUIET)
    assert again.objective == pytest.approx(plan.operating_cost)
    with pytest.raises(tep.InputError, match="Use tep_plan"):
        n.tep_reduce(plan.circuits)
