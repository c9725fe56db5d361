"""Planning on representative periods."""

import numpy as np
import pandas as pd
import pytest
from grids import empty, parallel, two_buses
from reference import brute_force, pypsa_cost

import pypsa_tepreduce as tep
from pypsa_tepreduce._machine import needs

pytest.importorskip("tsam")


@pytest.mark.slow
def test_the_plan_is_costed_on_every_snapshot():
    n = two_buses(120)
    n.loads_t["p_set"] = pd.DataFrame({"town": np.random.default_rng(0).uniform(100, 330, 120)})
    plan = n.tep_plan(parallel(), representative_periods=6)
    assert plan.status == "representative" and len(plan.estimate["snapshots"]) <= 8
    assert plan.total_cost == pytest.approx(pypsa_cost(n, plan.circuits, plan.circuits.circuits))
    assert plan.lower_bound <= brute_force(n, parallel()) == pytest.approx(plan.total_cost)
    assert plan.estimate["total_cost"] == pytest.approx(plan.total_cost, rel=0.05)
    assert plan.worth().cost_without[0] == pytest.approx(pypsa_cost(n, parallel(), [0]))


@pytest.mark.slow
def test_a_model_of_independent_snapshots_is_checked_in_chunks(monkeypatch):
    monkeypatch.setattr(needs, "MODEL_BUS_STATES", 24)
    n, table = two_buses(24, load=list(np.linspace(100, 330, 24))), parallel(r=1.0)
    plan = n.tep_plan(table, representative_periods=4, transmission_losses=2)
    cost = pypsa_cost(n, plan.circuits, plan.circuits.circuits, transmission_losses=2)
    assert plan.lower_bound < plan.total_cost == pytest.approx(cost)
    assert plan.indicators().loc["losses", "with"] == pytest.approx(
        plan.network.lines_t.loss.sum().sum() * 365, rel=1e-4
    )


def test_hours_that_shed_load_are_fed_back():
    # The village's one bad hour is no peak of the system, and is lost among the town's swings.
    n = empty("abc", 100)
    n.add("Generator", "plant", bus="a", p_nom=9000.0, marginal_cost=10.0)
    n.add("Line", ["ab", "ac"], bus0="a", bus1=["b", "c"], x=10.0, s_nom=[100.0, 9000.0])
    village = np.where(np.arange(100) == 30, 150.0, 90.0)
    n.add(
        "Load",
        ["b", "c"],
        bus=["b", "c"],
        p_set=pd.DataFrame({"b": village, "c": np.linspace(1000, 8000, 100)}),
    )
    plan = n.tep_plan(parallel(), representative_periods=2)
    assert 30 in plan.estimate["snapshots"]
    assert list(plan.circuits.circuits) == [1] and plan.unserved_energy == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_storage_keeps_its_days_whole():
    n = two_buses()
    n.set_snapshots(pd.date_range("2030", periods=240, freq="h"))
    n.snapshot_weightings.loc[:, :] = 1.0
    n.loads_t["p_set"] = pd.DataFrame(
        {"town": 190 + 80 * np.sin(np.arange(240) * np.pi / 12) + np.arange(240) / 40}, n.snapshots
    )
    n.add("StorageUnit", "battery", bus="b", p_nom=100.0, max_hours=8.0, cyclic_state_of_charge=True)
    plan = n.tep_plan(parallel(), representative_periods=2)
    assert set(plan.estimate["snapshots"].normalize().value_counts()) == {24}
    assert plan.total_cost == pytest.approx(brute_force(n, parallel()))
    assert plan.estimate["total_cost"] == pytest.approx(plan.total_cost, rel=0.02)


def test_scenarios_are_refused():
    n = two_buses(4)
    n.set_scenarios(["one", "two"])
    with pytest.raises(tep.InputError, match="scenarios"):
        n.tep_plan(parallel(), representative_periods=2)


def test_a_store_that_only_fills_is_not_made_to_cycle():
    n = two_buses(8, load=[250.0, 240.0] * 4)
    n.add("Bus", ["fuel", "air"], carrier=["gas", "co2"])
    n.generators.loc["cheap", "bus"] = "fuel"
    n.add("Link", "boiler", bus0="fuel", bus1="a", bus2="air", p_nom=500.0, efficiency2=0.5)
    n.add("Store", "air", bus="air", e_nom=2e6)
    plan = n.tep_plan(parallel(), representative_periods=2, period_length=2)
    assert plan.total_cost == pytest.approx(245 * 10 * 8760 + 1e7) == plan.estimate["total_cost"]
