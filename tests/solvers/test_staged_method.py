"""The interior point method for coupled hours, against HiGHS's simplex on the same LP."""

from dataclasses import replace

import couplings as c
import numpy as np
import pytest
from grids import dc_link, rows, slow

from pypsa_tepreduce._calls import inputs
from pypsa_tepreduce._solvers import in_stages
from pypsa_tepreduce._solvers import solver as solvers
from pypsa_tepreduce._solvers.solver import Solver
from pypsa_tepreduce._solvers.staged import method
from pypsa_tepreduce._solvers.staged.staging import Staging
from pypsa_tepreduce._solvers.task import Task


def first_lp(*kinds, snapshots=27, **options):
    n, table = c.coupled_grid(len(kinds), *kinds, snapshots=snapshots)
    if not n.has_periods:
        table = rows(
            ("ac", "b1", "b3", 60.0, 20.0, 1e6), *dc_link("b0", "b4", 50.0, 1e6), max_circuits=2, r=1.0
        )
    problem = inputs.problem_of(n, table, None, options)[0]
    formulation = problem.formulation()
    formulation.add_transport(np.arange(len(problem.candidates)), problem.candidates.most)
    formulation.define_row_limits()
    return Task(formulation.builder.build(), staged=True)


@pytest.fixture(scope="module")
def task():
    return first_lp(c.co2_cap, c.extendable, c.reservoir, c.ramps, c.uneven_weights)


def optimum(task):
    return Solver()(Task(task.program)).objective


def proven_by(program, duals):
    """The Lagrangian, in plain numpy."""
    total = 0.0
    for prices, lower, upper in (
        (program.cost - program.matrix.T @ duals, program.lower, program.upper),
        (duals, program.row_lower, program.row_upper),
    ):
        side = np.where(prices > 0, lower, upper)
        assert np.abs(prices[np.isinf(side)]).max(initial=0) < 1e-3
        total += prices[np.isfinite(side)] @ side[np.isfinite(side)]
    return total


def assert_feasible(program, values):
    for value, lower, upper in (
        (values, program.lower, program.upper),
        (program.matrix @ values, program.row_lower, program.row_upper),
    ):
        assert (lower - 1e-4 <= value).all() and (value <= upper + 1e-4).all()


@pytest.mark.parametrize(
    ("kinds", "options"),
    [
        pytest.param(
            [c.extendable, c.atmosphere, c.growing_lines], {"transmission_losses": 2}, marks=pytest.mark.core
        ),
        ([c.must_run_plant, c.slow_link, c.energy_limit], {"snapshots": 5}),
        ([c.extendable, c.scenarios], {}),
        slow([c.extendable, c.periods], {}),
        slow([c.battery, c.co2_cap], {"snapshots": 900}),
    ],
)
def test_values_are_feasible_and_duals_prove_them_optimal(kinds, options, caplog):
    task = first_lp(*kinds, **options)
    found, best = Solver()(task), optimum(task)
    assert found.bound <= best * (1 + 1e-9) and found.bound == pytest.approx(best, rel=2e-7)
    assert task.program.cost @ found.values == pytest.approx(best, rel=2e-7)
    assert_feasible(task.program, found.values)
    assert proven_by(task.program, found.duals) == pytest.approx(best, rel=1e-5)
    assert "numerical trouble" not in caplog.text


def test_the_staged_lp_is_the_same_lp(task):
    assert optimum(Task(Staging(task.program).lp.program())) == pytest.approx(optimum(task), rel=1e-9)


def test_any_number_of_threads_gives_the_same_digits(task, monkeypatch):
    found = []
    for threads in (1, 3):
        monkeypatch.setattr(in_stages, "cores", lambda threads=threads: threads)
        found.append(Solver()(task).values)
    assert (found[0] == found[1]).all()


def test_without_time_there_is_no_answer(task):
    assert not Solver()(replace(task, seconds=0)).found


def test_a_cost_above_the_cutoff_is_only_estimated(task):
    best = optimum(task)
    rough = Solver()(replace(task, cutoff=0.9 * best))
    exact = Solver()(replace(task, cutoff=1.01 * best))
    assert (rough.condition, exact.condition) == ("estimate", "optimal")
    assert abs(rough.objective - best) <= rough.error < 0.02 * best
    assert rough.iterations < exact.iterations


def test_where_it_fails_highs_answers(task, monkeypatch, caplog):
    monkeypatch.setattr(method, "_MOST_ITERATIONS", 3)
    assert Solver()(task).objective == pytest.approx(optimum(task), rel=1e-7)
    assert "numerical trouble" in caplog.text


def test_an_infeasible_lp_is_proven_so(task, caplog):
    upper = task.program.row_upper.copy()
    upper[(task.program.row_places < 0) & (upper == 2500)] = -100.0  # the cap
    assert Solver()(replace(task, program=replace(task.program, row_upper=upper))).condition == "infeasible"
    assert "numerical trouble" not in caplog.text


def test_a_named_solver_gets_the_lp(task, monkeypatch):
    monkeypatch.setattr(in_stages, "solve_staged", None)
    assert Solver("highs", {"solver": "simplex"})(task).objective == pytest.approx(optimum(task))
    pytest.importorskip("gurobipy")
    asked, solve = [], solvers.solve_with_linopy
    monkeypatch.setattr(solvers, "solve_with_linopy", lambda *args: asked.append(args[1]) or solve(*args))
    small = first_lp(c.battery, snapshots=8)
    assert Solver("gurobi")(small).objective == pytest.approx(optimum(small)) and asked == ["gurobi"]
