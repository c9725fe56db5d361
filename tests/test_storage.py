"""Storage, ramps and energy limits scheduled apart from the grid, against PyPSA's single LP."""

import numpy as np
import pytest
from couplings import (
    battery,
    co2_cap,
    coupled_grid,
    energy_limit,
    extendable,
    periods,
    ramps,
    reservoir,
    store,
)
from grids import dc_link, rows
from reference import brute_force, fix_dispatch, pypsa_cost

from pypsa_tepreduce import _sizes
from pypsa_tepreduce._methods import long_horizon
from pypsa_tepreduce._network import problem
from pypsa_tepreduce._network.problem import build_model


@pytest.fixture(autouse=True)
def scheduled(monkeypatch):
    monkeypatch.setattr(_sizes, "SCHEDULED_VARIABLES", 0)
    monkeypatch.setattr(_sizes, "NARROW_ROWS", 0)
    monkeypatch.setattr(_sizes, "BAND_SECONDS", 0)
    monkeypatch.setattr(long_horizon, "_PATIENCE", 1)
    monkeypatch.setattr(long_horizon, "_SWEEPS_PER_ROUND", 0.3)
    monkeypatch.setattr(problem, "build_model", None)


@pytest.mark.parametrize(
    "kind",
    [pytest.param(battery, marks=pytest.mark.core), reservoir, store, ramps, energy_limit, co2_cap, periods],
)
def test_the_best_dispatch_lies_within_the_stated_gap(kind):
    n, table = coupled_grid(1, kind)
    plan, best = n.tep_evaluate(table.assign(circuits=[1, 0])), pypsa_cost(n, table, [1, 0])
    assert plan.total_cost - plan.dispatch_gap <= best * (1 + 1e-7) <= plan.total_cost * (1 + 2e-7)
    assert plan.total_cost == pytest.approx(best, rel=2e-3) and plan.dispatch_gap < 0.05 * best


def test_the_plans_network_holds_a_dispatch_that_can_run():
    n, table = coupled_grid(2, battery, ramps)
    plan = n.tep_evaluate(table.assign(circuits=1))
    solved = plan.network
    units, level = solved.storage_units_t, solved.storage_units_t.state_of_charge
    expected = 0.999 * np.roll(level, 1, axis=0) + 0.9 * units.p_store - units.p_dispatch / 0.9
    assert level.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-5) and units.p.abs().max().max() > 1
    assert solved.generators_t.p.slow.diff().max() <= 10 + 1e-6
    assert solved.statistics.opex().sum() == pytest.approx(plan.operating_cost, rel=1e-6)
    flowed = fix_dispatch(solved, solved.copy())
    flowed.storage_units_t["p_set"] = units.p
    flowed.lpf()
    assert flowed.lines_t.p0.to_numpy() == pytest.approx(solved.lines_t.p0.to_numpy(), abs=1e-5)
    assert (solved.lines_t.p0.abs() <= solved.lines.s_nom + 1e-5).all(axis=None)
    assert "above the best dispatch" in repr(plan)


def test_plan_and_bound_enclose_the_optimum():
    n, table = coupled_grid(3, battery, reservoir)
    plan, optimum = n.tep_plan(table), brute_force(n, table)
    assert 0.7 * optimum < plan.lower_bound <= optimum * (1 + 1e-7) <= plan.total_cost * (1 + 2e-7)
    assert plan.total_cost == pytest.approx(optimum, rel=5e-3)


@pytest.mark.slow
def test_a_cap_binds_beside_storage_and_dc_lines():
    n, table = coupled_grid(4, co2_cap, battery)
    table = rows(*dc_link("b0", "b3", 80.0, 1e6), max_circuits=1)
    plan, optimum = n.tep_plan(table), brute_force(n, table)
    assert 0.9 * optimum < plan.lower_bound <= optimum * (1 + 1e-7) <= plan.total_cost * (1 + 2e-7)
    assert plan.total_cost == pytest.approx(optimum, rel=5e-3)
    solved = n.tep_evaluate(table.assign(circuits=1)).network
    content = (
        solved.generators.carrier.map(solved.carriers.co2_emissions).fillna(0) / solved.generators.efficiency
    )
    assert 2490 < solved.generators_t.p.sum() @ content <= 2500 + 1e-3


@pytest.mark.parametrize("kinds", [pytest.param([extendable], marks=pytest.mark.core), [co2_cap, extendable]])
def test_extendable_assets_get_sizes_that_can_run(kinds):
    n, table = coupled_grid(1, *kinds)
    plan, best = n.tep_evaluate(table.assign(circuits=[1, 0])), pypsa_cost(n, table, [1, 0])
    assert plan.total_cost - plan.dispatch_gap <= best * (1 + 1e-7) <= plan.total_cost * (1 + 2e-7)
    assert plan.total_cost == pytest.approx(best, rel=0.03)
    solved = plan.network
    spent = solved.statistics.capex().sum() + solved.statistics.opex().sum() - solved.objective_constant
    assert spent - solved.lines.capital_cost @ solved.lines.s_nom == pytest.approx(
        plan.operating_cost, rel=1e-5
    )
    solved.optimize.fix_optimal_capacities()
    solved.optimize(log_to_console=False)
    assert solved.statistics.opex().sum() <= plan.operating_cost


def test_a_narrow_network_takes_its_bound_from_the_whole_first_lp(monkeypatch):
    monkeypatch.setattr(problem, "build_model", build_model)
    monkeypatch.setattr(_sizes, "NARROW_ROWS", 60)
    n, table = coupled_grid(3, battery, reservoir)
    bound = n.tep_plan(table).lower_bound
    first_lp = n.tep_reduce(table, method="paper", pricing=False, max_iterations=0).tep.lower_bound
    assert bound == pytest.approx(first_lp, rel=1e-5)


def test_a_search_by_schedule_ends_with_the_best_dispatch_where_one_lp_fits(monkeypatch):
    monkeypatch.setattr(problem, "build_model", build_model)
    for name, size in (
        ("SCHEDULED_VARIABLES", 1e6),
        ("SCHEDULED_SEARCH_VARIABLES", 0),
        ("SCHEDULED_SEARCH_BUSES", 0),
    ):
        monkeypatch.setattr(_sizes, name, size)
    n, table = coupled_grid(3, battery, reservoir)
    plan = n.tep_plan(table)
    assert "scheduling storage" in set(plan.history.step) and plan.dispatch_gap == 0
    assert plan.total_cost == pytest.approx(pypsa_cost(n, plan.circuits, plan.circuits.circuits), rel=1e-7)
    assert plan.network.objective == pytest.approx(plan.operating_cost, rel=1e-7)
    exact = n.tep_evaluate(plan.circuits).projects().set_index("name").benefit_toot
    monkeypatch.setattr(_sizes, "APPRAISED_VARIABLES", 0)
    estimated = plan.projects()
    assert estimated.attrs["sampled_snapshots"] == len(n.snapshots)
    assert list(estimated.benefit_toot) == pytest.approx(list(exact[estimated.name]), rel=0.2)


def test_scenarios_and_a_checkpoint_of_other_storage(tmp_path, caplog, monkeypatch):
    n, table = coupled_grid(2, battery)
    n.set_scenarios({"small": 0.4, "large": 0.6})
    n.storage_units.loc[("large", "y"), "max_hours"] = 9.0
    plan = n.tep_plan(table, mip_gap=0.5, checkpoint=tmp_path / "run")
    assert plan.network.storage_units_t.state_of_charge["small"].max(axis=None) <= 160 + 1e-6
    n.storage_units["p_nom"] = 50.0
    n.tep_plan(table, time_limit=0, checkpoint=tmp_path / "run")
    assert "Starting afresh" in caplog.text
    scheduled = n.tep_evaluate()
    low, high = scheduled.total_cost - scheduled.dispatch_gap, scheduled.total_cost
    monkeypatch.undo()
    assert low <= n.tep_evaluate().total_cost * (1 + 1e-7) <= high * (1 + 2e-7)
