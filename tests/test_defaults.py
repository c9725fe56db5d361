"""The question that is asked when no option is given."""

import logging

import numpy as np
import pandas as pd
import pypsa
import pytest
from grids import dc_link, parallel, rows, two_buses
from reference import QUIET

import pypsa_tepreduce as tep

YEAR = 8760


def placed(n, east=10.0):
    n.buses[["x", "y"]] = [[9.0, 50.0], [east, 50.0]]
    return n


def per_mw(table, kind):
    row = table[table.kind == kind].iloc[0]
    return row.annual_cost / row.capacity * row.get("s_max_pu", 1.0)


def test_default_costs_are_todays_with_bays_and_a_detour():
    n = placed(two_buses(), east=12.5)
    today, paper = (
        tep.generate_candidates(n, rules).set_index("kind") for rules in (tep.Rules(), tep.Rules.paper())
    )
    km = 1.25 * paper.length["ac"]
    assert today.annual_cost["ac"] == pytest.approx(0.0739 * (750 * 1700 * km + 2 * 4e6))
    assert today.annual_cost["dc"] == pytest.approx(0.0739 * 600e3 * km)
    assert list(today.annual_cost["converter"]) == pytest.approx([0.0739 * 324e6] * 2)
    assert paper.annual_cost["ac"] == pytest.approx(0.0739 * 1.21e6 * km / 1.25)


@pytest.mark.parametrize("kv", [380.0, 220.0])
def test_all_costs_follow_a_networks_own(kv):
    tables = []
    for price in (40.0, 80.0):
        n = placed(two_buses(), east=11.5)
        n.buses["v_nom"] = kv
        n.lines["capital_cost"] = price * n.lines.length
        tables.append(tep.generate_candidates(n))
    assert list(tables[1].annual_cost) == pytest.approx(list(2 * tables[0].annual_cost))
    circuit = tables[0].query("kind == 'ac'").iloc[0]
    of_line = 40 * circuit.length * (1700 if kv == 380 else 100)
    assert of_line < circuit.annual_cost < 1.1 * of_line  # and its bays
    assert "the network's own lines" in str(n.tep_plan(mip_gap=0.5))


def test_one_link_sets_the_price_of_dc():
    n = placed(two_buses(), east=16.0)
    n.lines[["length", "capital_cost"]] = 600.0, 600 * 50.0
    n.add("Link", "cable", bus0="a", bus1="b", carrier="DC", p_nom=10.0, length=600.0, capital_cost=45_000.0)
    table = tep.generate_candidates(n)
    assert per_mw(table, "ac") == pytest.approx(600 * 50)
    assert per_mw(table, "dc") + 2 * per_mw(table, "converter") == pytest.approx(45_000, rel=1e-3)


def test_lines_grow_by_fractions_only_on_request():
    n = two_buses(load=200.0)
    n.lines[["s_nom_min", "capital_cost", "s_nom_extendable"]] = 100.0, 40_000.0, True
    assert n.tep_plan(parallel()).circuits.circuits.sum() == 1
    assert n.tep_plan(parallel(), freeze_line_expansion=False).circuits.empty
    reduced = n.tep_reduce(parallel(), freeze_line_expansion=False, keep=[("a", "b")])
    assert reduced.tep_plan().circuits.empty


def yearly_limit(n, kind):
    n.add("Carrier", "coal", co2_emissions=1.0)
    n.generators.loc["cheap", "carrier"] = "coal"
    if kind in ("primary_energy", "operational_limit"):
        counted = "co2_emissions" if kind == "primary_energy" else "coal"
        n.add(
            "GlobalConstraint", "cap", type=kind, carrier_attribute=counted, sense="<=", constant=50.0 * YEAR
        )
    elif kind == "e_sum_max":
        n.generators.loc["cheap", "e_sum_max"] = 50.0 * YEAR
    elif kind == "stock":
        n.add("Bus", "wood", carrier="wood")
        n.add("Store", "wood", bus="wood", e_nom=50.0 * YEAR, e_initial=50.0 * YEAR)
        n.add("Link", "boiler", bus0="wood", bus1="b", p_nom=500.0)
    else:
        costs = {"overnight_cost": 1e6, "discount_rate": 0.05, "lifetime": 20} if kind == "overnight" else {}
        own = {"capital_cost": 1e5, "fom_cost": 1e4, "p_nom_extendable": True, "p_nom_max": 70.0}
        n.add("Generator", "wind", bus="b", **own, **costs)
    return n


@pytest.mark.parametrize(
    "kind", ["primary_energy", "operational_limit", "e_sum_max", "stock", "capital", "overnight"]
)
def test_two_of_ten_equal_snapshots_cost_a_fifth(kind):
    n = yearly_limit(two_buses(10), kind)
    part = n.tep_evaluate(snapshots=slice(2)).total_cost
    n.optimize(**QUIET)
    assert part == pytest.approx(n.objective / 5)


def test_the_margin_for_n_1_counts_once():
    n = two_buses(load=200.0)
    n.add("Line", "second", bus0="a", bus1="b", x=10.0, s_nom=100.0)
    n.lines["s_max_pu"] = 0.7
    third = rows(("ac", "a", "b", 70.0, 10.0, 0.0), s_max_pu=0.7, circuits=1)
    secure = {"branch_outages": "meshed"}
    assert n.tep_evaluate(third, **secure).total_cost == pytest.approx(200 * 10 * YEAR)
    assert n.tep_evaluate(third).network.tep_evaluate(**secure).total_cost == pytest.approx(200 * 10 * YEAR)
    twice = n.tep_evaluate(third, short_term_rating=1.0, **secure)
    assert twice.total_cost == pytest.approx((140 * 10 + 60 * 50) * YEAR)
    n.lines.loc["second", "s_max_pu"] = 0.71  # no margin that all share
    assert n.tep_evaluate(third, **secure).total_cost == pytest.approx(twice.total_cost)


@pytest.mark.parametrize("cost, size", [(1e6, 0.0), (1e5, 150.0)])
def test_a_reversed_link_is_as_large_as_its_partner(cost, size):
    n = two_buses()
    ends = {"bus0": ["b", "a"], "bus1": ["a", "b"], "reversed": [False, True]}
    n.add("Link", ["pipe-2030", "pipe-reversed-2030"], p_nom_extendable=True, capital_cost=[cost, 0], **ends)
    assert list(n.tep_evaluate().network.links.p_nom_opt) == pytest.approx([size] * 2, abs=1e-4)
    reduced = n.tep_reduce(parallel(cost=1e9), keep=[("a", "b")])
    reduced.optimize(**QUIET)
    assert list(reduced.links.p_nom_opt) == pytest.approx([size] * 2, abs=1e-4)


def test_what_cannot_be_reached_or_built_is_named(caplog):
    n = two_buses()
    n.add("Bus", "hub", v_nom=66.0)
    n.add("Generator", "offshore", bus="hub", p_nom=500.0)
    limit = {"type": "transmission_volume_expansion_limit", "sense": "<=", "carrier_attribute": "AC, DC"}
    n.add("GlobalConstraint", "lv_limit", constant=100.0 * 100, **limit)
    with caplog.at_level(logging.WARNING):
        reduced = n.tep_reduce(parallel(length=100.0))
    assert "'offshore' cannot be reached" in caplog.text and "pays" not in caplog.text
    assert "'lv_limit' leaves no room" in str(reduced.tep)
    assert reduced.tep.explain("a", "b").verdict[0] == "ruled_out"


def test_circuits_reach_every_later_horizon_once(tmp_path):
    upgrade = {"kind": "upgrade", "line": "ab", "capacity": 50.0, "annual_cost": 1e5}
    table = pd.concat([rows(*dc_link("a", "b", 100.0, 4e6)), pd.DataFrame([upgrade])], ignore_index=True)
    table["max_circuits"] = 2

    def horizon(load, inherited=100.0):
        n = two_buses(load=load)
        n.lines[["s_nom_min", "s_nom_extendable"]] = inherited, True  # as add_brownfield leaves it
        return n

    first = horizon(250.0).tep_plan(table)
    first.build_on(horizon(350.0)).export_to_netcdf(tmp_path / "2040.nc")
    second = pypsa.Network(tmp_path / "2040.nc").tep_plan(table)
    assert (first.investment, second.investment) == pytest.approx((4.1e6, 4e6))
    for target in (horizon(450.0, 150.0), first.build_on(horizon(450.0))):
        third = second.build_on(target).tep_plan(table)
        assert third.circuits.empty
        assert third.total_cost == pytest.approx((350 * 10 + 100 * 50) * YEAR)
    assert np.all(target.links.p_nom == 100)


def test_a_restrung_line_gets_no_second_derived_upgrade():
    rules = tep.Rules(upgrades=True, ac_only=True)
    n = placed(two_buses())
    built = n.tep_plan(tep.generate_candidates(n, rules).query("kind == 'upgrade'")).network
    assert built.lines.s_nom.ab == 150
    assert "upgrade" not in set(tep.generate_candidates(built, rules).kind)
