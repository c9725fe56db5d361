"""Each input of PyPSA is honoured, irrelevant or refused. The values here are worked out by hand."""

import inspect
import re

import pypsa
import pytest
from grids import dc_link, parallel, rows, two_buses
from pypsa.optimization import global_constraints
from reference import EXACT

import pypsa_tepreduce as tep
from pypsa_tepreduce._network.checks import attributes

pytestmark = pytest.mark.core


def cost(circuits):
    """Of `two_buses` with that many of `parallel`."""
    imported = min(100 * (1 + circuits), 250)
    return (10 * imported + 50 * (250 - imported)) * 8760 + 5e6 * circuits


def both_ways(n, table, **options):
    """The cost by `tep_plan` and by `optimize()`."""
    reduced = n.tep_reduce(table.assign(keep=True), **options)
    reduced.optimize(**EXACT)
    return [n.tep_plan(table, **options).total_cost, reduced.objective]


def test_every_input_of_this_pypsa_is_classified():
    unknown = [
        (component.name, attribute)
        for component in pypsa.Network().components.values()
        for attribute in component.defaults.index[component.defaults.status != "Output"]
        if attributes.class_of(component.name, attribute) is None
    ]
    assert unknown == []


def test_every_kind_of_global_constraint_is_classified():
    source = inspect.getsource(global_constraints)
    defined = set(re.findall(r"^def define_(\w+)", source, re.MULTILINE))
    elsewhere = {"growth_limit", "nominal_constraints_per_bus_carrier"}  # on carriers and buses
    assert {name.replace("energy_limit", "energy") for name in defined - elsewhere} == set(
        attributes.CONSTRAINT_TYPES
    )


def test_an_unclassified_input_is_refused_where_it_is_used(monkeypatch):
    monkeypatch.setitem(attributes.HONOURED, "Load", "bus|sign|active")
    with pytest.raises(tep.InputError, match="Load 'town' has p_set"):
        two_buses().tep_evaluate()


@pytest.mark.slow
@pytest.mark.parametrize(("bus", "circuits"), [("", 1), ("a", 1)])
def test_a_limit_on_new_capacity(bus, circuits):
    n = two_buses()
    limit = {"type": "tech_capacity_expansion_limit", "carrier_attribute": "AC", "sense": "<="}
    n.add("GlobalConstraint", "cap", constant=150.0, bus=bus, **limit)
    assert both_ways(n, parallel()) == pytest.approx([cost(circuits)] * 2)


@pytest.mark.slow
@pytest.mark.parametrize(("relative", "built"), [(0.0, (1, 2)), (1.0, (1, 3))])
def test_a_carriers_growth_is_limited_in_each_period(relative, built):
    n = two_buses(load=400.0)
    n.investment_periods = [2030, 2040]
    n.carriers.loc["AC", ["max_growth", "max_relative_growth"]] = [100.0, relative]
    optimum = sum((1000 * (1 + k) + 50 * (300 - 100 * k)) * 8760 + 5e6 * k for k in built)
    assert both_ways(n, parallel()) == pytest.approx([optimum] * 2)


@pytest.mark.slow
def test_overnight_costs_count_in_a_budget_and_in_clustered_rules():
    n = two_buses()
    n.buses[["x", "y"]] = [[8.0, 50.0], [9.0, 50.0]]
    priced = {"s_nom_extendable": True, "s_nom_min": 100.0, "overnight_cost": 1e6, "discount_rate": 0.0}
    n.lines = n.lines.assign(lifetime=25.0, **priced)  # 4 million a year
    limit = {"type": "transmission_expansion_cost_limit", "carrier_attribute": "AC", "sense": "<="}
    n.add("GlobalConstraint", "budget", constant=11e6, **limit)
    assert n.tep_plan(parallel(), freeze_line_expansion=True).total_cost == pytest.approx(cost(1))
    (row,) = tep.generate_candidates(n, tep.Rules.clustered(n, ac_only=True)).itertuples()
    assert row.annual_cost / row.capacity == pytest.approx(4e4)


@pytest.mark.slow
def test_freezing_a_line_that_was_never_built_removes_it():
    n = two_buses()
    n.add("Line", "idea", bus0="a", bus1="b", x=5.0, s_nom_extendable=True, capital_cost=1.0)
    assert both_ways(n, parallel(), freeze_line_expansion=True) == pytest.approx([cost(2)] * 2)


@pytest.mark.slow
def test_a_snapshot_without_weight_is_served():
    n = two_buses(2, load=[80.0, 280.0])
    n.remove("Generator", "dear")
    n.snapshot_weightings["objective"] = [8760.0, 0.0]
    assert both_ways(n, parallel()) == pytest.approx([800 * 8760 + 2 * 5e6] * 2)


def test_a_sink_of_carrier_load_sheds_nothing():
    n = two_buses()
    n.remove("Generator", "dear")
    n.add("Generator", "sink", bus="b", carrier="load", sign=-1.0, p_nom=500.0)
    assert n.tep_evaluate().unserved_energy == pytest.approx(150 * 8760)


def test_a_coupler_without_reactance():
    n = two_buses()
    n.add("Bus", "busbar", v_nom=380.0)
    n.add("Line", ["one", "two"], bus0="b", bus1="busbar", x=0.0, s_nom=[100.0, 160.0])
    n.loads["bus"] = "busbar"
    assert both_ways(n, parallel()) == pytest.approx([cost(2)] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("table", [parallel(), rows(*dc_link("a", "b", 100.0, 5e6), max_circuits=3)])
def test_zones_of_carrier_electricity(table):
    n = two_buses()
    n.remove("Line", "ab")
    n.buses["carrier"] = "electricity"
    assert both_ways(n, table) == pytest.approx([cost(2) + 5e6] * 2)


def test_notices_name_what_does_not_fit(caplog):
    n = two_buses()
    n.generators["marginal_cost"] = [-10.0, 2e4]
    n.add("Bus", "lost", v_nom=380.0)
    n.buses.loc[["a", "b"], ["x", "y"]] = [[8.0, 50.0], [9.0, 50.0]]
    assert set(tep.generate_candidates(n).bus1) == {"b"} and "'lost' is still at (0, 0)" in caplog.text
    n.tep_evaluate(rows(*dc_link("a", "b", 500.0, 1e6), efficiency=0.9, circuits=1))
    assert "'dear' costs more than value_of_lost_load" in caplog.text and "runs both ways" in caplog.text


def test_the_users_columns_get_no_gaps():
    n = two_buses()
    n.buses["zone"], n.lines["planned"], n.generators["owner"] = [1, 2], False, "town"
    reduced = n.tep_reduce(rows(*dc_link("a", "b", 100.0, 1e6), ("ac", "a", "b", 50.0, 9.0, 1e6), keep=True))
    assert list(reduced.buses.zone) == [1, 2, 1, 2] and reduced.lines.planned.dtype == bool
    assert reduced.generators.owner.notna().all()
