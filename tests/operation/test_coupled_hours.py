"""Every kind of coupling on every path, against PyPSA's single LP."""

import couplings as c
import numpy as np
import pytest
from couplings import coupled_grid
from grids import dc_link, rows, seeds, slow
from reference import brute_force, fix_dispatch, investment, pypsa_cost, pypsa_solved

from pypsa_tepreduce import _strategy
from pypsa_tepreduce._operation.engine import Engine

SCHEDULABLE = [c.co2_cap, c.battery, c.reservoir, c.store, c.ramps, c.energy_limit, c.extendable]
OTHERS = [c.atmosphere, c.growing_lines, c.must_run_plant, c.slow_link]


@pytest.fixture(autouse=True)
def no_other_solver_steps_in(caplog):
    yield
    assert not any("numerical trouble" in record.message for record in caplog.get_records("call"))


def assert_encloses(plan, best):
    assert (
        plan.total_cost - plan.dispatch_gap <= best + 1e-7 * abs(best) <= plan.total_cost + 2e-7 * abs(best)
    )


def assert_is_pypsas_solution(n, table, counts, **options):
    plan = n.tep_evaluate(table.assign(circuits=counts), freeze_line_expansion=False, **options)
    best = pypsa_solved(n, table, counts, extra_functionality=c.co2_budget, **options)
    assert_encloses(plan, best.objective + investment(n, table, counts))
    assert plan.dispatch_gap < 2e-6 * plan.total_cost
    solved, buses = plan.network, n.buses.index
    assert solved.objective == pytest.approx(plan.operating_cost, rel=1e-6)
    assert list(solved.global_constraints.mu) == pytest.approx(
        list(best.global_constraints.mu), rel=2e-3, abs=0.02
    )
    # Where prices are not unique, a vertex has an extreme one.
    ours, theirs = (network.buses_t.marginal_price.reindex(columns=buses) for network in (solved, best))
    assert ours.notna().all(axis=None) and np.isclose(ours, theirs, rtol=0.01, atol=0.1).mean() > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("path", ["stages", "schedule"])
@pytest.mark.parametrize(
    "kinds",
    [
        pytest.param([c.battery, c.reservoir, c.ramps], marks=pytest.mark.core),
        [c.co2_cap, c.extendable],
        slow([c.store, c.energy_limit, c.uneven_weights]),
        slow([c.periods]),
    ],
    ids=lambda kinds: "-".join(kind.__name__ for kind in kinds),
)
def test_costs_and_prices_are_pypsas(kinds, path, force):
    force(path)
    assert_is_pypsas_solution(*coupled_grid(1, *kinds), [1, 0])


@pytest.mark.slow
@pytest.mark.parametrize("path", ["schedule", "whole grid"])
def test_stores_are_scheduled_with_their_links(path, force):
    force(path)
    n, table = coupled_grid(1, c.linked_stores, c.uneven_weights)
    assert_is_pypsas_solution(n, table, [1, 0])
    solved = n.tep_evaluate().network
    links, stores = solved.links_t, solved.stores_t
    assert links.p0.fill.max() > 1 and links.p0.spin.min() < -1
    assert np.allclose(stores.p.cavern, links.p1.fill + links.p0.drain + links.p0.far)
    assert np.allclose(stores.p.flywheel, links.p1.spin) and np.allclose(links.p1.far, -0.85 * links.p0.far)
    hours = solved.snapshot_weightings.stores
    level = 0.99**hours * np.roll(stores.e.cavern, 1) - hours * stores.p.cavern
    assert np.allclose(stores.e.cavern, level, atol=1e-3)
    assert solved.statistics.opex().sum() == pytest.approx(solved.objective, rel=1e-6)
    prices = solved.buses_t.marginal_price
    is_marginal = links.p0.fill.between(1, 39)
    assert is_marginal.any()
    assert np.allclose(0.9 * prices.cavern[is_marginal], prices.b1[is_marginal] + 0.2, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("path", [slow("simplex"), pytest.param("stages", marks=pytest.mark.core)])
def test_sectors_with_extendable_lines_and_losses(path, force):
    force(path)
    n, table = coupled_grid(2, *OTHERS, c.battery)
    assert_is_pypsas_solution(n, table.assign(r=table.x / 4), [1, 1], transmission_losses=2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 2))
@pytest.mark.parametrize("path", [slow("stages"), slow("schedule"), "whole grid"])
def test_random_couplings(seed, path, force):
    force(path)
    rng, kinds = np.random.default_rng(seed), SCHEDULABLE + OTHERS * (path == "stages")
    chosen = [kinds[place] for place in np.sort(rng.choice(len(kinds), 3, replace=False))]
    n, table = coupled_grid(seed, *chosen, snapshots=int(rng.integers(17, 60)))
    counts = list(rng.integers(0, 2, 2))
    plan = n.tep_evaluate(table.assign(circuits=counts))
    best, nothing = (
        pypsa_cost(n, table, built, extra_functionality=c.co2_budget) for built in (counts, [0, 0])
    )
    assert_encloses(plan, best)
    least, most = plan.savings_interval
    assert least - 2e-7 * best <= nothing - best <= most + 2e-7 * best
    assert plan.dispatch_gap < 2e-6 * best


@pytest.mark.slow
@pytest.mark.parametrize("path", ["stages", slow("schedule"), "whole grid"])
def test_the_plans_network_holds_a_dispatch_that_can_run(path, force):
    force(path)
    n, table = coupled_grid(2, c.battery, c.ramps)
    plan = n.tep_evaluate(table.assign(circuits=1))
    solved = plan.network
    units, level = solved.storage_units_t, solved.storage_units_t.state_of_charge
    expected = 0.999 * np.roll(level, 1, axis=0) + 0.9 * units.p_store - units.p_dispatch / 0.9
    assert level.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-4) and units.p.abs().max().max() > 1
    assert solved.generators_t.p.slow.diff().max() <= 10 + 1e-4
    assert solved.statistics.opex().sum() == pytest.approx(plan.operating_cost, rel=1e-6)
    flowed = fix_dispatch(solved, solved.copy())
    flowed.storage_units_t["p_set"] = units.p
    flowed.lpf()
    assert flowed.lines_t.p0.to_numpy() == pytest.approx(solved.lines_t.p0.to_numpy(), abs=1e-4)
    assert (solved.lines_t.p0.abs() <= solved.lines.s_nom + 1e-4).all(axis=None)


@pytest.mark.parametrize("path", [slow("slow stages"), slow("schedule")])
def test_a_reduction_holds_its_plan(path, force):
    force(path)
    n, table = coupled_grid(3, c.co2_cap, c.extendable)
    found = n.tep_reduce(table).tep
    assert found.lower_bound <= brute_force(n, table) * (1 + 1e-7)
    assert found.plan_cost == pytest.approx(brute_force(n, found.candidates), rel=1e-4)


@pytest.mark.slow
def test_a_cap_binds_beside_storage_and_dc_lines(force):
    force("schedule")
    n, _ = coupled_grid(4, c.co2_cap, c.battery)
    table = rows(*dc_link("b0", "b3", 80.0, 1e6), max_circuits=1)
    plan, optimum = n.tep_plan(table), brute_force(n, table)
    assert 0.9 * optimum < plan.lower_bound <= optimum * (1 + 1e-7) <= plan.total_cost * (1 + 2e-7)
    assert plan.total_cost == pytest.approx(optimum, rel=1e-5)
    assert plan.indicators()["with"].co2_emissions == pytest.approx(2500, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("path", [slow("stages"), "schedule"])
def test_outages_of_lines_and_links_with_storage(path, force):
    n, table = coupled_grid(5, c.battery, c.co2_cap)
    n.add("Link", "cable", bus0="b0", bus1="b2", p_nom=60.0, p_min_pu=-1.0, carrier="DC")
    n.lines_t["s_max_pu"] = c.series(np.random.default_rng(0), n, n.lines.index[:3], 0.6, 1)
    circuits, options = table.assign(circuits=1), {"branch_outages": "all", "dc_outages": True}
    best = n.tep_evaluate(circuits, **options).total_cost
    assert best > n.tep_evaluate(circuits, branch_outages="all").total_cost * (1 + 1e-5)
    force(path)
    plan = n.tep_evaluate(circuits, **options)
    assert plan.total_cost == pytest.approx(best, rel=2e-6) and plan.dispatch_gap < 2e-6 * best


@pytest.mark.slow
@pytest.mark.parametrize("path", ["stages", slow("schedule")])
def test_each_variant_is_solved_once_with_its_own_sizes(path, force, monkeypatch):
    force(path)
    n, table = coupled_grid(1, c.co2_cap, c.extendable)
    plan = n.tep_evaluate(table.assign(circuits=1))
    solved, cost = [], Engine.cost
    monkeypatch.setattr(
        Engine, "cost", lambda self, built, *more: solved.append(built) or cost(self, built, *more)
    )
    without = [pypsa_cost(n, table, counts) for counts in ([0, 1], [1, 0])]
    assert plan.worth().cost_without.tolist() == pytest.approx(without, rel=1e-5)
    projects = plan.projects()
    net = plan.total_cost + projects.benefit_toot - projects.investment
    assert sorted(net) == pytest.approx(sorted(without), rel=1e-5) and len(solved) == 3


@pytest.mark.slow
def test_benefits_on_priced_storage_carry_their_error(force, monkeypatch, caplog):
    force("schedule")
    monkeypatch.setattr(_strategy, "choose_variants", lambda *_: _strategy.Variants.PRICED)
    n, table = coupled_grid(1, c.co2_cap, c.battery)
    plan = n.tep_evaluate(table.assign(circuits=1))
    without = np.array([pypsa_cost(n, table, counts) for counts in ([0, 1], [1, 0])])
    worth, slack = plan.worth(), 1e-6 * plan.total_cost
    assert (abs(worth.cost_without - without) <= worth.worth_error + slack).all()
    assert (
        np.isfinite(plan.projects().benefit_pint_error).any() and "only answer to their prices" in caplog.text
    )


@pytest.mark.slow
@pytest.mark.parametrize("path", [slow("stages"), "schedule"])
def test_scenarios_and_a_checkpoint_of_other_storage(path, force, tmp_path, caplog):
    n, table = coupled_grid(2, c.scenarios)
    n.storage_units.loc[("high", "y"), "max_hours"] = 9.0
    best = n.tep_evaluate().total_cost
    force(path)
    assert n.tep_evaluate().total_cost == pytest.approx(best, rel=2e-6)
    plan = n.tep_plan(table, mip_gap=0.01, checkpoint=tmp_path / "run")
    assert plan.network.storage_units_t.state_of_charge["low"].max(axis=None) <= 160 + 1e-6
    n.storage_units["p_nom"] = 50.0
    n.tep_plan(table, time_limit=0, checkpoint=tmp_path / "run")
    assert "Starting afresh" in caplog.text


@pytest.mark.parametrize("path", [slow("stages"), "schedule"])
def test_a_grid_that_runs_only_with_a_circuit(path, force):
    force(path)
    n, _ = coupled_grid(1, c.battery)
    n.add("Bus", "far", v_nom=380.0)
    n.add("Generator", "stubborn", bus="far", p_nom=20.0, p_min_pu=1.0)
    table = rows(("ac", "far", "b1", 50.0, 10.0, 1e6), max_circuits=1)
    plan = n.tep_plan(table)
    assert plan.baseline_cost == np.inf
    assert plan.total_cost == pytest.approx(pypsa_cost(n, table, [1]), rel=2e-6)
