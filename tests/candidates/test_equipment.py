"""Transformer units, bays and cables, and the capital cost of what is built."""

import itertools

import numpy as np
import pypsa
import pytest
from grids import rows
from reference import pypsa_cost

import pypsa_tepreduce as tep


@pytest.fixture
def two_levels():
    n = pypsa.Network()
    n.add(
        "Bus", ["a", "b", "a220", "c220"], v_nom=[380, 380, 220, 220], x=[9, 9.5, 9, 9], y=[50, 50, 50, 50.2]
    )
    ends = {"bus0": ["a", "a220"], "bus1": ["b", "c220"]}
    n.add("Line", ["overhead", "cable"], **ends, x=10.0, s_nom=500.0, length=40.0, underground=[False, True])
    n.add("Transformer", "lumped", bus0="a", bus1="a220", x=0.1, s_nom=5000.0)
    return n


def overnight(n, **rules):
    table = tep.generate_candidates(n, tep.Rules.paper(ac_only=True, voltages=None, **rules))
    return table.set_index(["kind", "bus0", "bus1"]).annual_cost / 0.0739


def test_a_lumped_transformer_gives_a_real_unit(two_levels):
    unit = tep.generate_candidates(two_levels).query("kind == 'transformer'").iloc[0]
    assert (unit.capacity, unit.x) == pytest.approx((600, 0.1 * 380**2 / 600))
    as_it_is = tep.generate_candidates(two_levels, tep.Rules(transformer_unit_mva=np.inf))
    assert as_it_is.query("kind == 'transformer'").capacity.tolist() == [5000]


def test_each_end_pays_for_a_bay_at_its_own_voltage(two_levels):
    extra = overnight(two_levels, bay_costs={225: 1e6, 400: 3e6}) - overnight(two_levels)
    assert extra["ac", "a", "b"] == pytest.approx(6e6)
    assert extra["ac", "a220", "c220"] == pytest.approx(2e6)
    assert extra["transformer", "a", "a220"] == pytest.approx(4e6)


def test_a_cable_is_reinforced_by_cable_and_never_restrung(two_levels):
    ratio = overnight(two_levels, cable_cost_per_km=5 * 1.21e6) / overnight(two_levels)
    assert (ratio["ac", "a", "b"], ratio["ac", "a220", "c220"]) == pytest.approx((1, 5))
    table = tep.generate_candidates(two_levels, tep.Rules.nep(upgrades=True))
    assert table.query("kind == 'upgrade'").line.tolist() == ["overhead"]
    assert set(table.max_bays0) == {4}


@pytest.mark.parametrize("rules", [{"bay_costs": [1]}, {"bay_costs": {"high": 1}}, {"max_new_bays": 1.5}])
def test_unfit_rules_are_named(rules):
    with pytest.raises(tep.InputError, match=next(iter(rules))):
        tep.Rules(**rules)


@pytest.mark.slow
def test_a_limit_on_bays_gives_the_best_plan_within_it(garver):
    n, table = garver
    table = table[table.bus1.isin(["5", "6"]) & table.bus0.isin(["2", "3", "4"])].assign(max_circuits=2)
    table = table[(table.bus1 == "6") | (table.bus0 == "3")]
    free = n.tep_plan(table).circuits
    assert free.circuits[free.bus1 == "6"].sum() > 2
    plan = n.tep_plan(table.assign(max_bays1=np.where(table.bus1 == "6", 2, np.nan)))
    plans = [own for own in itertools.product(range(3), repeat=len(table)) if (table.bus1 == "6") @ own == 2]
    assert plan.circuits.circuits[plan.circuits.bus1 == "6"].sum() == 2
    assert plan.status == "optimal"
    assert all(plan.total_cost <= pypsa_cost(n, table, list(own)) * (1 + 1e-7) for own in plans[::5])
    with pytest.raises(tep.InputError, match="limit on bays"):
        n.tep_reduce(table.assign(max_bays0=1))


def test_results_have_the_voltage_the_capital_cost_and_charging(two_levels):
    two_levels.add("Generator", "plant", bus="a", p_nom=900.0, marginal_cost=10.0)
    two_levels.add("Load", "town", bus="b", p_set=800.0)
    table = rows(("ac", "a", "b", 500.0, 10.0, 1e6), circuits=2, length=50.0, charge_rate=0.05)
    plan = two_levels.tep_evaluate(table)
    assert plan.circuits[["v_nom", "overnight_cost"]].to_numpy().tolist() == [[380, 2e7]]
    assert plan.projects()[["v_nom", "overnight_cost"]].to_numpy().tolist() == [[380, 4e7]]
    new = plan.network.lines.filter(like="tep", axis=0)
    standard = pypsa.Network().line_types.loc["Al/St 240/40 4-bundle 380.0"]
    assert new.b.tolist() == pytest.approx([2 * np.pi * 50 * standard.c_per_length * 1e-9 * 50] * 2)
    assert (new.r > 0).all()
