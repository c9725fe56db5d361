"""A bound is a proof."""

import couplings as c
import numpy as np
import pandas as pd
import pytest
from grids import parallel, rows, slow, two_buses
from reference import pypsa_cost

from pypsa_tepreduce._methods.relaxations.column_generation import ColumnGeneration


@pytest.mark.slow
@pytest.mark.parametrize(
    ("strategy", "most"), [("samples", 200.0), ("branching", 250.0), slow("simplex", 200.0)]
)
def test_an_idle_circuit_may_make_room_under_relative_growth(strategy, most, force):
    n = two_buses(2, load=600.0)
    n.add("Bus", "c", v_nom=380.0, carrier="AC")
    n.add("Line", "ac", bus0="a", bus1="c", x=10.0, s_nom=100.0, carrier="AC")
    n.investment_periods = [2030, 2040]
    n.carriers.loc["AC", ["max_growth", "max_relative_growth"]] = most, 1.0
    timing = {"max_circuits": [1, 5], "build_year": [2030, 2040], "lifetime": 40}
    table = rows(("ac", "a", "c", 100.0, 10.0, 1e6), ("ac", "a", "b", 100.0, 10.0, 1e6), **timing)
    force(strategy)
    assert n.tep_plan(table).lower_bound <= pypsa_cost(n, table, [1, 3]) * (1 + 1e-7)


def test_unlimited_load_shedding_does_not_cost_the_bound():
    n, table = two_buses(), pd.concat([parallel(most=1), parallel(2e7)], ignore_index=True)
    n.add("Generator", "shed", bus="b", carrier="load", p_nom=np.inf, marginal_cost=1e4)
    bound = n.tep_reduce(table, method="paper", max_iterations=0).tep.lower_bound
    assert bound == pytest.approx(250 * 10 * 8760 + 5e6 + 0.5 * 2e7)


def test_a_bound_above_a_plan_is_dropped_with_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(ColumnGeneration, "copper_plate_cost", 1e12)
    plan = two_buses().tep_plan(parallel())
    assert "exceeds the cost of a plan" in caplog.text and plan.status != "optimal"
    assert plan.lower_bound == 0
    caplog.clear()


def test_a_run_that_is_cut_short_has_a_bound_and_gives_no_advice(tmp_path, caplog):
    n = two_buses()
    n.remove("Generator", "dear")
    plan = n.tep_plan(parallel(), time_limit=0)
    plan.to_html(tmp_path / "plan.html")
    assert (plan.status, plan.lower_bound) == ("time_limit", 0) and "cut short" in caplog.text
    assert "Build nothing" not in (tmp_path / "plan.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("strategy", ["samples", "schedule"])
def test_a_run_on_samples_that_is_cut_short_has_the_copper_plates_bound(strategy, force):
    n = two_buses()
    if strategy == "schedule":
        n.add("StorageUnit", "empty", bus="b", p_nom=1.0)
    force(strategy)
    plan = n.tep_plan(parallel(), time_limit=0)
    without_a_grid = 250 * 10 * 8760
    assert 0.98 * without_a_grid < plan.lower_bound <= without_a_grid * (1 + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["slow stages", "schedule"])
def test_a_plan_with_its_own_sizes_is_no_worse_than_building_nothing(strategy, force):
    n, table = c.coupled_grid(7, c.ramps, c.energy_limit, c.store, c.extendable, snapshots=16)
    force(strategy)
    assert n.tep_plan(table).total_cost <= pypsa_cost(n, table, [0, 0]) * (1 + 1e-4)
