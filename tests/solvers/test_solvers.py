"""What a solver says is taken for no more than it is."""

import pytest
from grids import parallel, two_buses

import pypsa_tepreduce as tep
from pypsa_tepreduce._methods.heuristics.local_search import LocalSearch
from pypsa_tepreduce._methods.run import Run


def test_options_for_one_large_lp_keep_the_integers(garver):
    barrier = {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 1e-4, "threads": 1}
    plan = garver[0].tep_plan(garver[1], solver_options=barrier)
    assert (plan.total_cost, plan.status) == (pytest.approx(110_000), "optimal")


def test_the_number_of_threads_may_change():
    costs = [two_buses().tep_plan(parallel(), solver_options={"threads": k}).total_cost for k in (1, 2, 1)]
    assert costs == pytest.approx([250 * 10 * 8760 + 1e7] * 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("highs", {"mip_abs_gap": 1e9}),
        ("highs", {"mip_max_improving_sols": 1}),
        ("scip", {"limits/absgap": 1e9}),
        ("gurobi", {"MIPGapAbs": 1e9}),
        ("gurobi", {"SolutionLimit": 1}),
    ],
)
def test_an_early_stop_proves_only_what_the_solver_proved(garver, solver, options, force, monkeypatch):
    pytest.importorskip({"highs": "highspy", "scip": "pyscipopt", "gurobi": "gurobipy"}[solver])
    force("simplex", perturbations=0)
    monkeypatch.setattr(LocalSearch, "improve", lambda *_: None)  # the MILP then starts from a poor plan
    monkeypatch.setattr(Run, "suggest", lambda *_: None)
    plan = garver[0].tep_plan(garver[1], solver_name=solver, solver_options=options)
    assert 99_000 - 1e-3 <= plan.lower_bound <= 110_000 * (1 + 1e-7)


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_an_unbounded_model_is_called_so(solver):
    pytest.importorskip({"highs": "highspy", "gurobi": "gurobipy"}[solver])
    n = two_buses()
    n.add("Generator", "subsidised", bus="a", p_nom_extendable=True, capital_cost=-1.0)
    with pytest.raises(tep.SolveError, match="is unbounded"):
        n.tep_plan(parallel(), solver_name=solver)
