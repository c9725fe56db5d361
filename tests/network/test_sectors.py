"""PyPSA-Eur's CO2 budget, and emissions as a cap counts them."""

import couplings as c
import numpy as np
import pytest
from grids import parallel, two_buses
from reference import EXACT, brute_force

import pypsa_tepreduce as tep


@pytest.fixture
def sectors():
    return c.coupled_grid(1, c.atmosphere)


@pytest.mark.slow
def test_the_budget_is_kept_by_plans_and_reduced_networks(sectors):
    n, table = sectors
    best = brute_force(n, table, extra_functionality=c.co2_budget)
    assert best > 1.01 * brute_force(n, table)
    plan = n.tep_plan(table)
    assert plan.total_cost == pytest.approx(best)
    assert plan.indicators().loc["co2_emissions"].tolist() == pytest.approx([400, 400])
    reduced = n.tep_reduce(table.assign(keep=True), method="paper")
    reduced.optimize(**EXACT)
    assert reduced.objective == pytest.approx(best)


@pytest.mark.slow
def test_pypsa_eurs_own_constraint_leaves_the_budget_its_whole_price(sectors):
    prices = [
        sectors[0].tep_evaluate(extra_functionality=own).network.global_constraints.mu["budget"]
        for own in (None, c.co2_budget)
    ]
    assert prices[0] < -1 and prices[0] == pytest.approx(prices[1])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"type": "co2_limit"}, "PyPSA ignores"),
        ({"sense": "=="}, "sense"),
        ({"carrier_attribute": "x"}, "limits nothing"),
    ],
)
def test_a_constraint_that_would_be_ignored_is_refused(sectors, edit, message):
    n = sectors[0]
    n.global_constraints = n.global_constraints.assign(**edit)
    with pytest.raises(tep.InputError, match=f"'budget'.*{message}"):
        n.tep_evaluate()


def test_any_type_passes_with_an_extra_functionality(sectors):
    n = sectors[0]
    kept = n.tep_evaluate().total_cost
    n.global_constraints["type"] = "own"
    assert n.tep_evaluate(extra_functionality=c.co2_budget).total_cost == pytest.approx(kept)


@pytest.mark.slow
@pytest.mark.parametrize("per_period", [False, True])
def test_emissions_from_generators_and_stocks_are_what_a_binding_cap_allows(per_period):
    n = two_buses(2)
    n.add("Carrier", "coal", co2_emissions=0.5)
    n.generators.loc["cheap", "carrier"] = "coal"
    n.add(
        "StorageUnit", "heap", bus="b", carrier="coal", p_nom=10.0, max_hours=1e4, state_of_charge_initial=2e4
    )
    n.add(
        "Store", "stock", bus="b", carrier="coal", e_nom=3e4, e_initial=3e4, e_initial_per_period=per_period
    )
    n.storage_units["state_of_charge_initial_per_period"] = per_period
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [8.0, 5.0]
    n.investment_period_weightings["years"] = 10.0 if per_period else 1.0
    n.add("GlobalConstraint", "cap", sense="<=", constant=(cap := 4e6 if per_period else 4e5))
    plan = n.tep_evaluate(parallel(circuits=1, build_year=2030))
    assert np.allclose(plan.indicators().loc["co2_emissions"], cap)
