"""Real networks with reference figures. These skip where the cases are not at hand."""

import runpy

import pypsa
import pytest
from grids import dc_link, rows
from reference import EXACT, worst_outage_loading

import pypsa_tepreduce as tep

pytestmark = pytest.mark.slow
CLASSIC = {
    "garver": (99_000, 110_000),
    "garver-fixed": (175_750, 200_000),
    "ieee24": (74_529_006, 152e6),
    "brazil46": (41_018_237, 72.87e6),
}


@pytest.mark.parametrize("name", CLASSIC)
def test_classic_case(cases, name):
    n, table = pypsa.Network(cases / f"{name}.nc"), cases / f"{name}-candidates.csv"
    first_lp, optimum = CLASSIC[name]
    reduced = n.tep_reduce(table)
    assert reduced.tep.history.total_cost[0] == pytest.approx(first_lp, rel=1e-6)
    reduced.optimize(**EXACT)
    assert reduced.objective == pytest.approx(optimum, rel=1e-6)
    plan = n.tep_plan(table)
    assert (plan.total_cost, plan.status) == (pytest.approx(optimum, rel=1e-6), "optimal")
    judge = runpy.run_path(str(cases.parent / "judge.py"))["judge"]
    assert judge(n, plan.circuits)["total_cost"] == pytest.approx(plan.total_cost, rel=1e-6)


def test_ieee24_survives_every_outage(cases):
    plan = pypsa.Network(cases / "ieee24.nc").tep_plan(
        cases / "ieee24-candidates.csv", branch_outages="all", mip_gap=0.7
    )
    loading, imbalance = worst_outage_loading(plan.network)
    assert loading < 1 + 1e-5 and imbalance < 1e-3
    assert plan.unserved_energy < 1e-3 and not plan.splitting_outages


def test_western_europe(cases):
    n = pypsa.Network(cases / "west-europe-8.nc")
    counts = tep.generate_candidates(n, tep.Rules.paper()).kind.value_counts()
    assert list(counts[["ac", "dc", "converter"]]) == pytest.approx([25_770, 138_752, 835], rel=0.05)
    table = tep.read_candidates(cases / "west-europe-candidates.csv.gz").query("kind == 'ac'")
    assert n.tep_reduce(table, method="paper", max_iterations=0).tep.lower_bound == pytest.approx(
        17_233.30e6, rel=1e-4
    )


@pytest.mark.parametrize("name", ["ac-dc-meshed", "pypsa-eur-belgium-6"])
def test_networks_as_users_have_them(cases, name):
    n = pypsa.Network(cases / f"{name}.nc")
    reduced = n.tep_reduce(
        rules=tep.Rules.clustered(n), freeze_line_expansion=True, snapshots=n.snapshots[:24]
    )
    reduced.optimize(**EXACT)
    slack = 1e-6 * abs(reduced.objective)
    assert reduced.tep.lower_bound - slack <= reduced.objective <= reduced.tep.plan_cost + slack


def test_a_network_without_coordinates_needs_a_table_for_new_corridors(cases):
    n = pypsa.Network(cases / "storage-hvdc.nc")
    derived = tep.generate_candidates(n)
    corridors = set(map(frozenset, n.lines[["bus0", "bus1"]].to_numpy()))
    assert set(map(frozenset, derived[["bus0", "bus1"]].to_numpy())) == corridors
    reduced = n.tep_reduce(rows(("ac", "0", "3", 500.0, 0.1, 1e3), *dc_link("1", "4", 500.0, 1e3)))
    reduced.optimize(**EXACT)
    assert len(reduced.tep.circuits)
    assert reduced.objective == pytest.approx(reduced.tep.plan_cost, rel=1e-4)


def test_a_single_bus_has_no_candidates(cases):
    with pytest.raises(tep.InputError, match="no candidates: they need two AC buses"):
        pypsa.Network(cases / "stochastic-network.nc").tep_reduce()
