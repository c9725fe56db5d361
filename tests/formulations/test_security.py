"""N-1."""

import numpy as np
import pypsa
import pytest
from grids import dc_link, ordinary_grid, parallel, random_grid, rows, seeds, triangle, two_buses
from reference import EXACT, angle_model_cost, brute_force, build, investment, worst_outage_loading

import pypsa_tepreduce as tep


@pytest.mark.slow
def test_matches_pypsas_security_constrained_optimisation(tmp_path):
    n, table = triangle(), parallel()
    optimum = brute_force(n, table, secure=True)
    plan = n.tep_plan(table, branch_outages="all")
    assert plan.total_cost == pytest.approx(optimum) and plan.total_cost > n.tep_plan(table).total_cost
    assert worst_outage_loading(plan.network) == pytest.approx((1, 0), abs=1e-5)

    n.tep_reduce(table, branch_outages="all").export_to_netcdf(tmp_path / "reduced.nc")
    reduced = pypsa.Network(tmp_path / "reduced.nc")
    assert reduced.tep_plan().total_cost == pytest.approx(optimum)
    reduced.optimize(**EXACT)
    assert reduced.objective == pytest.approx(optimum)
    reduced.optimize.fix_optimal_capacities()
    reduced.optimize(**EXACT)
    assert reduced.objective == pytest.approx(plan.operating_cost)


def covered_grid(seed):
    """A ring of candidates, so that no outage is left out."""
    n, table = random_grid(seed, buses=4, ac_rows=4, dc_buses=2 * (seed % 2))
    table.loc[:3, "bus0"], table.loc[:3, "bus1"] = ["b0", "b1", "b2", "b3"], ["b1", "b2", "b3", "b0"]
    return n, table


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 3))
def test_random_grids_match_the_full_milp(seed):
    n, table = covered_grid(seed)
    optimum = angle_model_cost(n, table, outages=True)
    plan = n.tep_plan(table, branch_outages="all", mip_gap=0)
    assert (plan.total_cost, plan.status) == (pytest.approx(optimum, rel=1e-6), "optimal")
    reduced = n.tep_reduce(table.assign(keep=True), branch_outages="all", method="paper")
    assert reduced.tep.lower_bound <= optimum * (1 + 1e-7)
    reduced.optimize(**EXACT)
    assert reduced.objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 2))
def test_the_path_for_large_grids_is_secure_and_bounded(seed, force):
    n, table = covered_grid(seed)
    intact = n.tep_reduce(table, method="paper").tep.lower_bound
    force("samples")
    reduced = n.tep_reduce(table, branch_outages="all")
    assert 0.97 * intact < reduced.tep.lower_bound <= angle_model_cost(n, table, outages=True)
    plan = reduced.tep_plan(time_limit=0)
    assert plan.total_cost == pytest.approx(
        angle_model_cost(n, plan.circuits, plan.circuits.circuits, outages=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 3))
def test_the_engines_agree_on_secure_costs(seed):
    n, table = ordinary_grid(seed)
    n.lines.loc[n.lines.index[0], "num_parallel"] = 2.0
    circuits = table.assign(circuits=np.random.default_rng(seed).integers(0, 3, len(table)))
    options = {"branch_outages": "all", "short_term_rating": 1 + seed % 2 / 5}
    hourly = n.tep_evaluate(circuits, **options)
    by_matrix = n.tep_evaluate(circuits, extra_functionality=lambda *_: None, **options)
    assert hourly.total_cost == pytest.approx(by_matrix.total_cost, rel=1e-7)
    assert hourly.network.objective == pytest.approx(hourly.operating_cost, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("most", [3, np.nan])
@pytest.mark.parametrize(("strategy", "snapshots"), [("search alone", 2), ("samples", 16)])
def test_the_bound_for_large_grids_covers_outages(most, strategy, snapshots, force):
    force(strategy)
    n, table = triangle(snapshots), parallel(most=most)
    # Intact, 150 MW pass and one more circuit would do. After an outage only 100 MW pass, so it takes 1.5.
    bound = n.tep_reduce(table, branch_outages="all").tep.lower_bound
    assert (
        bound == pytest.approx(250 * 10 * 8760 + 1.5 * 5e6, rel=0.02)
        and bound <= 250 * 10 * 8760 + 1.5001 * 5e6
    )


@pytest.mark.core
def test_one_circuit_of_a_double_line_fails():
    n = two_buses(load=300.0)
    n.lines.loc["ab", ["s_nom", "x", "num_parallel"]] = [200.0, 5.0, 2.0]
    optimum = 300 * 10 * 8760 + 2 * 5e6  # three of four equal circuits carry the load
    assert n.tep_plan(parallel(), branch_outages=["ab"]).total_cost == pytest.approx(optimum)
    reduced = n.tep_reduce(parallel(), branch_outages=["ab"])
    reduced.optimize(**EXACT)
    assert reduced.objective == pytest.approx(optimum)


def test_built_circuits_fail_even_if_no_line_is_listed():
    assert list(two_buses(load=200.0).tep_plan(parallel(), branch_outages=[]).circuits.circuits) == [2]


@pytest.mark.slow
def test_a_split_is_secured_where_a_candidate_can_and_else_reported(caplog):
    n = two_buses(load=50.0)
    n.add("Bus", "spur", v_nom=380.0)
    n.add("Line", "tail", bus0="b", bus1="spur", x=5.0, s_nom=100.0)
    n.add("Load", "farm", bus="spur", p_set=20.0)
    plan = n.tep_plan(parallel(), branch_outages="all")
    assert (
        plan.splitting_outages
        == n.tep_reduce(parallel(), branch_outages="all").tep.splitting_outages
        == [("Line", "tail")]
    )
    assert "'tail' splits the grid" in caplog.text
    assert plan.total_cost == pytest.approx(70 * 10 * 8760 + 5e6)
    table = rows(("ac", "a", "spur", 100.0, 10.0, 1e6))
    assert n.tep_plan(table, branch_outages="all").splitting_outages == []


def test_bad_outages():
    with pytest.raises(tep.InputError, match="'nowhere'"):
        triangle().tep_plan(parallel(), branch_outages=["nowhere"])
    with pytest.raises(tep.InputError, match="column 'rate_b'"):
        triangle().tep_plan(parallel(), branch_outages="all", short_term_rating="rate_b")


@pytest.mark.slow
@pytest.mark.parametrize("rating", [1.5, "emergency"])
def test_a_short_term_rating_saves_a_circuit(rating):
    n, table = two_buses(load=300.0), parallel(short_term_rating=1.5)
    n.lines["emergency"] = 1.5
    optimum = 300 * 10 * 8760 + 2 * 5e6  # after an outage, two circuits carry 150 MW each
    options = {"branch_outages": "all", "short_term_rating": rating}
    plan = n.tep_plan(table, **options)
    assert (plan.total_cost, plan.status) == (pytest.approx(optimum), "optimal")
    assert plan.network.objective == pytest.approx(plan.operating_cost)
    reduced = n.tep_reduce(table, **options)
    assert reduced.tep_plan().total_cost == pytest.approx(optimum)
    reduced.optimize(**EXACT)
    assert reduced.objective == pytest.approx(optimum)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("converters", "lines", "imported"), [(1, 1, 100), (2, 1, 100), (1, 2, 100), (2, 2, 200)]
)
def test_dc_lines_and_converters_fail_when_asked_for(converters, lines, imported):
    """The AC line must take what one failed circuit carried, on top of its own flow."""
    n, table = two_buses(), rows(*dc_link("a", "b", 100.0, 1e6), circuits=[lines, converters, converters])
    plan = n.tep_evaluate(table, branch_outages=[], dc_outages=True)
    assert plan.operating_cost == pytest.approx((10 * imported + 50 * (250 - imported)) * 8760)
    assert plan.network.objective == pytest.approx(plan.operating_cost)
    assert n.tep_evaluate(table, branch_outages=[]).operating_cost < plan.operating_cost


@pytest.mark.slow
def test_a_plan_covers_the_loss_of_an_existing_link():
    n = two_buses(load=200.0)
    n.add("Link", "cable", bus0="a", bus1="b", p_nom=100.0, carrier="DC")
    options = {"branch_outages": [], "dc_outages": True}
    plan = n.tep_plan(parallel(), **options)
    assert plan.total_cost == pytest.approx(200 * 10 * 8760 + 5e6) and plan.lower_bound <= plan.total_cost
    lossy = n.tep_plan(parallel(r=1e-4), transmission_losses=2, **options)
    assert list(lossy.circuits.circuits) == [1]


@pytest.mark.slow
def test_outages_together_with_losses():
    n, table = triangle(), parallel(r=1.0)
    options = {"transmission_losses": 2}

    def secured(n, table, circuits):
        built = build(n, table, circuits)
        built.optimize.optimize_security_constrained(model_kwargs=options, log_to_console=False)
        return built.objective + investment(n, table, circuits)

    optimum = brute_force(n, table, secured)
    plan = n.tep_plan(table, branch_outages="all", **options)
    assert plan.total_cost == pytest.approx(optimum) and plan.lower_bound <= optimum * (1 + 1e-7)
    assert plan.total_cost > n.tep_plan(table, branch_outages="all").total_cost * 1.0001
    reduced = n.tep_reduce(table, branch_outages="all", **options)
    reduced.optimize(**EXACT, **options)
    assert reduced.objective == pytest.approx(optimum)


@pytest.mark.slow
def test_meshed_leaves_out_spurs_and_all_gives_their_cost_apart(tmp_path):
    n = triangle()
    n.add("Bus", "d", v_nom=380.0, carrier="AC")
    n.add("Line", "spur", bus0="b", bus1="d", x=10.0, s_nom=100.0, carrier="AC")
    n.add("Load", "village", bus="d", p_set=20.0)
    table = rows(("ac", "a", "b", 100.0, 10.0, 5e6), ("ac", "b", "d", 100.0, 10.0, 2e6), max_circuits=1)
    meshed, every = (n.tep_plan(table, branch_outages=outages) for outages in ("meshed", "all"))
    assert meshed.splitting_outages == [("Line", "spur")] and list(meshed.circuits.bus1) == ["b"]
    assert meshed.baseline_cost == pytest.approx((100 * 10 + 170 * 50) * 8760)
    assert every.total_cost == pytest.approx(meshed.total_cost + 2e6) and every.savings > 1e9
    saving = repr(meshed).split("Saving")[1].split()[:2]
    assert repr(every).split("Saving")[1].split()[:2] == saving and "lost load" not in repr(every)
    every.to_html(tmp_path / "plan.html")
    assert "securing its spurs costs 2" in (tmp_path / "plan.html").read_text(encoding="utf-8")
