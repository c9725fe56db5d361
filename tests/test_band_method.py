"""The interior point method for wide years, against HiGHS's simplex."""

from dataclasses import replace

import numpy as np
import pytest
from couplings import battery, co2_cap, coupled_grid, energy_limit, extendable, periods, ramps, reservoir
from grids import dc_link, rows, slow
from reference import brute_force, pypsa_cost

from pypsa_tepreduce import _inputs, _sizes
from pypsa_tepreduce._clock import OutOfTime
from pypsa_tepreduce._methods import long_horizon, steps
from pypsa_tepreduce._solvers import band_method
from pypsa_tepreduce._solvers.band_form import BandForm
from pypsa_tepreduce._solvers.solver import Solver
from pypsa_tepreduce._solvers.task import Task


def scenarios(n, rng):
    n.set_scenarios({"low": 0.3, "high": 0.7})
    n.generators.loc["high", "marginal_cost"] = n.generators.loc["high"].marginal_cost.to_numpy() * 2


def first_lp(seed, *kinds):
    n, table = coupled_grid(seed, *kinds)
    if not n.has_periods:
        table = rows(("ac", "b1", "b3", 60.0, 20.0, 1e6), *dc_link("b0", "b4", 50.0, 1e6), max_circuits=2)
    problem = _inputs.problem_of(n, table, None, {})[0]
    formulation = problem.formulation()
    formulation.add_transport(np.arange(len(problem.offers)), problem.offers.most)
    formulation.define_row_limits()
    return Task(formulation.builder.build(), stages=problem.system.balance, gap=1e-6)


@pytest.mark.parametrize(
    "kinds",
    [
        pytest.param([extendable], marks=pytest.mark.core),
        [co2_cap, extendable, reservoir],
        [extendable, ramps, energy_limit],
        slow([extendable, periods]),
        slow([extendable, battery, scenarios]),
        [ramps],
    ],
    ids=lambda kinds: "-".join(kind.__name__ for kind in kinds),
)
def test_values_and_duals_enclose_the_optimum(kinds):
    task = first_lp(len(kinds), *kinds)
    program, found, best = task.program, Solver()(task), Solver()(Task(task.program)).objective
    assert found.bound <= best * (1 + 1e-9) and found.bound == pytest.approx(best, rel=1e-6)
    assert program.cost @ found.values == pytest.approx(best, rel=2e-6)
    sums, reduced = program.matrix @ found.values, program.cost - program.matrix.T @ found.duals
    proven = 0.0
    for value, lower, upper, price in (
        (found.values, program.lower, program.upper, reduced),
        (sums, program.row_lower, program.row_upper, found.duals),
    ):
        assert (lower - 1e-4 <= value).all() and (value <= upper + 1e-4).all()
        side = np.where(price > 0, lower, upper)
        assert np.abs(price[np.isinf(side)]).max(initial=0) < 1e-4
        proven += price[np.isfinite(side)] @ side[np.isfinite(side)]
    assert proven == pytest.approx(best, rel=1e-5)
    assert BandForm(program, task.stages).bandwidth < 40


def test_an_early_end_still_encloses_the_optimum(monkeypatch):
    task, step = replace(first_lp(1, extendable), gap=0), band_method._Search.step

    def until_feasible(search):
        if search.residual <= band_method._FEASIBLE:
            raise OutOfTime
        step(search)

    monkeypatch.setattr(band_method._Search, "step", until_feasible)
    found, best = Solver()(task), Solver()(Task(task.program)).objective
    assert found.condition == "time_limit" and found.bound < best < found.objective


def test_no_answer_is_given_without_time_or_without_a_solution():
    task = first_lp(1, extendable)
    assert Solver()(replace(task, seconds=0)).condition == "time_limit"
    bounds = {name: getattr(task.program, name).copy() for name in ("row_lower", "row_upper")}
    for side in bounds.values():
        side[task.stages[0]] = -1e7
    impossible = replace(task.program, **bounds, upper=task.program.upper.clip(max=1e3))
    assert not Solver()(replace(task, program=impossible)).found


@pytest.fixture
def wide(monkeypatch):
    monkeypatch.setattr(_sizes, "SCHEDULED_VARIABLES", 0)
    monkeypatch.setattr(_sizes, "NARROW_ROWS", 0)
    monkeypatch.setattr(long_horizon, "_PATIENCE", 0)
    monkeypatch.setattr(long_horizon, "_SWEEPS_PER_ROUND", 0.3)
    return coupled_grid(3, extendable)


def test_a_wide_network_with_extendable_assets_is_bounded_by_its_first_lp(wide):
    n, table = wide
    plan, optimum = n.tep_plan(table), brute_force(n, table)
    first = n.tep_reduce(table, method="paper", pricing=False, max_iterations=0).tep.lower_bound
    assert first * (1 - 2e-3) <= plan.lower_bound <= first * (1 + 1e-7)
    assert optimum * (1 - 1e-7) <= plan.total_cost <= 1.005 * optimum
    assert plan.dispatch_gap <= plan.total_cost - plan.lower_bound


@pytest.mark.slow
def test_the_copper_plates_bound_stays_where_the_method_fails(wide, monkeypatch):
    monkeypatch.setattr(band_method, "_MOST_ITERATIONS", 2)
    n, table = wide
    assert 0 < n.tep_plan(table).lower_bound <= brute_force(n, table)


@pytest.mark.parametrize("kinds", [slow([extendable]), [co2_cap, extendable]])
def test_given_circuits_get_their_best_sizes(kinds, wide):
    n, table = coupled_grid(1, *kinds)
    plan, best = n.tep_evaluate(table.assign(circuits=[1, 0])), pypsa_cost(n, table, [1, 0])
    assert plan.total_cost - plan.dispatch_gap <= best * (1 + 1e-7) <= plan.total_cost * (1 + 2e-7)
    assert plan.dispatch_gap < 1e-5 * best
    solved = plan.network
    assert (solved.stores_t.e.cells <= solved.stores.e_nom_opt.cells + 1e-4).all()
    assert solved.statistics.capex().sum() + solved.statistics.opex().sum() == pytest.approx(
        plan.operating_cost + solved.objective_constant + solved.lines.capital_cost @ solved.lines.s_nom
    )
    assert plan.baseline_cost == pytest.approx(pypsa_cost(n, table, [0, 0]), rel=1e-5)


def test_each_variant_of_a_plan_gets_its_own_sizes(wide, caplog):
    n, table = coupled_grid(1, co2_cap, extendable)
    plan = n.tep_evaluate(table.assign(circuits=1))
    without = [pypsa_cost(n, table, counts) for counts in ([0, 1], [1, 0])]
    assert plan.worth().cost_without.tolist() == pytest.approx(without, rel=1e-5)
    projects = plan.projects()
    net = plan.total_cost + projects.benefit_toot - projects.investment
    assert sorted(net) == pytest.approx(sorted(without), rel=1e-5) and "overrated" not in caplog.text


@pytest.mark.slow
def test_variants_without_their_own_sizes_come_with_a_notice(wide, monkeypatch, caplog):
    monkeypatch.setattr(_sizes, "BAND_SECONDS", 0)
    n, table = wide
    plan = n.tep_evaluate(table.assign(circuits=1))
    assert plan.worth().cost_without[0] >= pypsa_cost(n, table, [0, 1]) * (1 - 1e-7)
    assert "overrated" in caplog.text
    assert plan.projects().attrs["sampled_snapshots"] and "off by several times" in caplog.text


@pytest.mark.slow
def test_a_reduction_holds_the_plan_that_its_whole_lp_suggests(wide, monkeypatch):
    monkeypatch.setattr(steps, "paper_loop", lambda _: None)
    monkeypatch.setattr(long_horizon, "solve_whole_first_lp", lambda _: {0: 1, 1: 1})
    for step in ("dive", "search"):
        monkeypatch.setattr(long_horizon.Horizon, step, lambda _: None)
    n, table = wide
    table = table.assign(annual_cost=1.0)
    reduced = n.tep_reduce(table)
    assert len(reduced.tep.candidates) == 2
    assert reduced.tep.plan_cost == pytest.approx(pypsa_cost(n, table, [1, 1]), rel=1e-5)


def test_a_search_takes_the_band_method_earlier_than_a_single_costing(monkeypatch):
    n, table = coupled_grid(1, extendable)
    monkeypatch.setattr(_sizes, "NARROW_ROWS", 0)
    monkeypatch.setattr(_sizes, "BANDED_SEARCH_VARIABLES", 0)

    def is_banded(is_searched, **options):
        problem = _inputs.problem_of(n, table, None, options)[0]
        problem.is_searched = is_searched
        return problem.is_banded

    assert is_banded(True) and is_banded(True, branch_outages="all") and not is_banded(False)
    monkeypatch.setattr(_sizes, "BANDED_VARIABLES", 0)
    assert is_banded(False) and not is_banded(False, branch_outages="all")


@pytest.mark.slow
def test_with_time_for_one_lp_it_goes_to_the_sizes_of_the_plan(wide, monkeypatch):
    for module in ("_network.problem", "_operation.whole_lp"):
        monkeypatch.setattr(f"pypsa_tepreduce.{module}.band_seconds", lambda _: 6e4)
    n, table = wide
    plan = n.tep_plan(table.assign(annual_cost=1.0), time_limit=1e5)
    counts = plan.circuits.circuits.reindex(table.index, fill_value=0).tolist()
    assert plan.total_cost == pytest.approx(pypsa_cost(n, table.assign(annual_cost=1.0), counts), rel=3e-4)
    assert plan.dispatch_gap < 3e-4 * plan.total_cost


def test_sizes_from_an_lp_that_is_cut_short_are_still_used(wide, monkeypatch):
    step = band_method._Search.step

    def until_near(search):
        if search.residual <= band_method._FEASIBLE and search.bound > 0.998 * search.objective:
            raise OutOfTime
        step(search)

    monkeypatch.setattr(band_method._Search, "step", until_near)
    n, table = wide
    plan, best = n.tep_evaluate(table.assign(circuits=[1, 0])), pypsa_cost(n, table, [1, 0])
    assert plan.total_cost - plan.dispatch_gap <= best <= plan.total_cost
    assert plan.dispatch_gap < 0.003 * best
