"""The paper's loop, and pricing against the LP over all candidates."""

import numpy as np
import pytest
from grids import dc_link, empty, parallel, random_grid, rows, seeds, two_buses
from reference import QUIET, angle_model_cost

import pypsa_tepreduce as tep


def first_lp(n, table, **options):
    reduced = n.tep_reduce(table, method="paper", max_iterations=0, **options)
    assert reduced.tep.lower_bound == pytest.approx(reduced.tep.history.total_cost[0], rel=1e-4)
    return reduced.tep.lower_bound


@pytest.mark.slow
@pytest.mark.parametrize("pricing", [True, False])
@pytest.mark.core
def test_garver_loop(garver, pricing):
    n, table = garver
    found = n.tep_reduce(table, method="paper", pricing=pricing).tep
    assert found.lower_bound == pytest.approx(99_000)
    assert found.history.total_cost.is_monotonic_increasing or np.ptp(found.history.total_cost) < 1e-3
    assert found.stop_reason in ("converged", "caps_unchanged")
    assert found.plan_cost is None
    assert set(found.candidates.origin) == {"paper"}


@pytest.mark.slow
@pytest.mark.core
def test_the_fast_path_solves_the_lp_that_extra_functionality_writes():
    n, table = random_grid(3, buses=6, ac_rows=7, dc_buses=3, most=None)
    space = n.tep_reduce(table, method="paper", max_iterations=0).tep.candidates
    costs = n.tep_reduce(table, method="paper", max_iterations=1).tep.history.total_cost
    for caps, cost in zip((None, space.max_circuits[space.kind == "ac"]), costs, strict=True):
        lp, eq_13 = tep.paper_lp(n, table, caps)
        lp.optimize(extra_functionality=eq_13, **QUIET)
        assert lp.objective == pytest.approx(cost, rel=1e-6)
    assert any(name.startswith("tep-eq13") for name in lp.model.constraints) and costs[1] > costs[0] + 1
    with pytest.raises(tep.InputError, match="not the label of an AC row"):
        tep.paper_lp(n, table, {99: 1})


@pytest.mark.parametrize("pricing", [True, False])
def test_eq_13_raises_the_cost_of_a_full_corridor(pricing):
    # As mere capacity, one weak circuit carries all 50 MW that are missing. Capped at one, it must
    # obey the voltage law, takes a tenth of the old line's flow, and so stops paying in full.
    table = rows(("ac", "a", "b", 50.0, 100.0, 1e6))
    history = two_buses(load=150.0).tep_reduce(table, method="paper", pricing=pricing).tep.history
    assert history.total_cost[0] == pytest.approx(150 * 10 * 8760 + 1e6)
    # With f ≤ 50 x and f ≤ 10 + 10 (1 − x), the most is f = 50 / 3 at x = 1 / 3.
    flow = 100 + 50 / 3
    assert history.total_cost[1] == pytest.approx((flow * 10 + (150 - flow) * 50) * 8760 + 1e6 / 3)


@pytest.mark.parametrize("seed", seeds(1, 3))
def test_priced_lp_equals_lp_over_all(seed):
    n, table = random_grid(seed, buses=10, ac_rows=25, dc_buses=7, most=None if seed % 2 else 1, snapshots=3)
    assert first_lp(n, table) == pytest.approx(first_lp(n, table, pricing=False), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("losses", [2, True])
def test_priced_lp_equals_lp_over_all_with_losses(losses):
    n, table = random_grid(7, buses=8, ac_rows=15, dc_buses=5, most=None)
    table = table.assign(r=table.x, efficiency=np.where(table.kind == "ac", 1, 0.95))
    options = {"transmission_losses": {"mode": "secants", "atol": 0.05} if losses is True else losses}
    assert first_lp(n, table, **options) == pytest.approx(
        first_lp(n, table, pricing=False, **options), rel=1e-6
    )


@pytest.mark.parametrize("seed", seeds(1, 3))
def test_the_path_for_large_grids_gives_a_true_bound(seed, force):
    n, table = random_grid(seed, buses=12, ac_rows=30, dc_buses=8, most=None, snapshots=24)
    exact = first_lp(n, table)
    force("interior")
    assert exact * (1 - 1e-4) <= first_lp(n, table) <= exact * (1 + 1e-8)


def test_pricing_finds_a_grid_that_pays_only_with_three_terminals():
    # a supplies b by day and c by night. Each point-to-point link earns less than it costs.
    n = empty("abc", 2)
    n.add("Generator", list("abc"), bus=list("abc"), p_nom=100.0, marginal_cost=[10.0, 20.0, 20.0])
    n.add("Load", "b", bus="b", p_set=[100.0, 0.0])
    n.add("Load", "c", bus="c", p_set=[0.0, 100.0])
    converters = [
        ("converter", bus, bus, 100.0, np.nan, cost) for bus, cost in zip("abc", (4e6, 1e6, 1e6), strict=True)
    ]
    table = rows(*converters, ("dc", "a", "b", 100.0, np.nan, 5e5), ("dc", "a", "c", 100.0, np.nan, 5e5))
    assert first_lp(n, table) == pytest.approx(100 * 10 * 8760 + 7e6)


def test_costs_scale_with_the_modelled_hours():
    n = two_buses()
    n.snapshot_weightings.loc[:, :] = 24.0
    assert first_lp(n, parallel()) == pytest.approx(250 * 10 * 24 + 1.5 * 5e6 * 24 / 8760)


def test_iteration_cap_and_thresholds(garver):
    n, table = garver
    assert n.tep_reduce(table, method="paper", max_iterations=0).tep.stop_reason == "max_iterations"
    assert len(n.tep_reduce(table, method="paper", convergence_threshold=100).tep.history) == 2
    assert two_buses().tep_reduce(parallel(), method="paper", investment_threshold=1.6).tep.candidates.empty


def test_a_whole_number_is_not_rounded_up():
    reduced = two_buses(load=300.0).tep_reduce(parallel(most=np.inf), method="paper")
    assert list(reduced.tep.candidates.max_circuits) == [2]


def test_only_the_needed_dc_buses_are_added():
    table = rows(*dc_link("a", "b", 150.0, 1e6), ("converter", "c", "c", 100.0, np.nan, 1e5))
    n = two_buses()
    n.add("Bus", "c", v_nom=380.0)
    reduced = n.tep_reduce(table)
    assert (reduced.buses.carrier == "DC").sum() == 2
    assert (reduced.links.p_nom_mod == 150).all() and reduced.links.p_nom_extendable.all()


@pytest.mark.slow
def test_solver_options_reach_the_solver(garver, tmp_path, capfd):
    n, table = garver
    n.tep_reduce(table, method="paper")
    assert n.tep_plan(table, mip_gap=0.5).network.is_solved
    assert capfd.readouterr().out == ""
    n.tep_reduce(table, method="paper", solver_options={"log_file": str(tmp_path / "highs.log")})
    assert "Optimal" in (tmp_path / "highs.log").read_text()
    with pytest.raises(tep.SolveError, match=r"stopped early.*time_limit"):
        n.tep_reduce(table, solver_options={"time_limit": 0.0})


@pytest.mark.slow
def test_another_solver():
    pytest.importorskip("pyscipopt")
    reduced = two_buses().tep_reduce(parallel(), method="paper", solver_name="scip")
    plan = two_buses().tep_plan(parallel(), solver_name="scip")
    assert (plan.total_cost, plan.status) == (pytest.approx(250 * 10 * 8760 + 2 * 5e6), "optimal")
    assert reduced.tep.lower_bound == pytest.approx(250 * 10 * 8760 + 1.5 * 5e6)


def test_pricing_ends_where_two_converters_pay_in_turn():
    # With a DC line built, each end's converter looks worthwhile whenever the other is left out.
    n, table = random_grid(17, buses=6, ac_rows=7, dc_buses=3, most=3, snapshots=3)
    found = n.tep_reduce(table, method="grasp").tep
    assert found.lower_bound <= angle_model_cost(n, table) <= found.plan_cost * (1 + 1e-7)
