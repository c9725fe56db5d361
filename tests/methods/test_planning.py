"""The safe reduction, `tep_plan`, and the rival methods."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from grids import empty, parallel, random_grid, rows, seeds, triangle, two_buses
from reference import EXACT, QUIET, angle_model_cost, pypsa_cost

import pypsa_tepreduce as tep
from pypsa_tepreduce._methods.heuristics import local_search
from pypsa_tepreduce._methods.reductions import paper
from pypsa_tepreduce._strategy import Costing


@pytest.mark.core
def test_garver(garver):
    n, table = garver
    plan = n.tep_plan(table)
    assert (plan.status, plan.bound_scope) == ("optimal", "table")
    assert (plan.total_cost, plan.lower_bound, plan.investment) == pytest.approx((110_000,) * 3, rel=1e-4)
    assert plan.unserved_energy == pytest.approx(0, abs=1e-6)
    assert plan.gap == pytest.approx(1 - plan.lower_bound / plan.total_cost, abs=1e-12)
    assert pypsa_cost(n, plan.circuits, plan.circuits.circuits) == pytest.approx(110_000)


@pytest.mark.parametrize("seed", seeds(2, 5))
def test_plan_equals_the_full_milp(seed):
    n, table = random_grid(
        seed, buses=6, ac_rows=7, dc_buses=(0, 3)[seed % 2], most=3, snapshots=1 + seed % 3
    )
    optimum = angle_model_cost(n, table)
    plan = n.tep_plan(table, mip_gap=0)
    assert plan.status == "optimal"
    assert plan.lower_bound <= optimum * (1 + 1e-7)
    assert plan.total_cost == pytest.approx(optimum, rel=1e-6)
    assert angle_model_cost(n, plan.circuits, plan.circuits.circuits) == pytest.approx(
        plan.total_cost, rel=1e-7
    )


@pytest.mark.parametrize("seed", seeds(1, 4))
def test_branching_alone_raises_the_bound_to_the_optimum_and_no_further(seed, force, monkeypatch):
    force("branching")
    monkeypatch.setattr(local_search.LocalSearch, "improve", lambda *_: None)
    n, table = random_grid(seed, buses=5, ac_rows=6, dc_buses=(0, 3)[seed % 2], most=2, snapshots=2)
    plan, optimum = n.tep_plan(table, mip_gap=0), angle_model_cost(n, table)
    assert plan.lower_bound == pytest.approx(optimum, rel=1e-5)
    assert plan.total_cost == pytest.approx(optimum, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 3))
def test_search_alone_gives_an_honest_plan_and_is_reproducible(seed, force):
    force("search alone", costing=Costing.PTDF)
    n, table = random_grid(seed, buses=8, ac_rows=12, dc_buses=5, most=2)
    plan, again = (n.tep_plan(table, seed=4) for _ in range(2))
    pd.testing.assert_frame_equal(plan.circuits, again.circuits)
    assert plan.status == "stalled"
    assert plan.lower_bound <= angle_model_cost(n, table) <= plan.total_cost * (1 + 1e-7)
    assert angle_model_cost(n, plan.circuits, plan.circuits.circuits) == pytest.approx(
        plan.total_cost, rel=1e-7
    )


@pytest.mark.slow
def test_safe_space_holds_its_plan(garver):
    n, table = garver
    reduced = n.tep_reduce(table)
    assert set(reduced.tep.candidates.origin) <= {"paper", "dive", "search", "refine", "answer"}
    assert reduced.tep.plan_cost == pytest.approx(110_000)
    assert reduced.tep.gap < 1e-4
    plan = reduced.tep_plan(time_limit=0)
    assert (plan.total_cost, plan.bound_scope) == (pytest.approx(110_000), "reduced")
    assert reduced.tep_plan().status == "optimal"
    assert reduced.tep_plan(table).bound_scope == "table"


def test_nothing_pays(caplog):
    reduced = two_buses().tep_reduce(parallel(cost=1e10))
    assert "No candidate pays" in caplog.text
    reduced.optimize(**QUIET)
    assert reduced.tep.circuits.empty and len(reduced.tep.built_network().lines) == 1
    assert "none" in repr(reduced.tep)
    plan = reduced.tep_plan()
    assert plan.circuits.empty and plan.status == "optimal"
    assert plan.total_cost == plan.network.objective == pytest.approx((100 * 10 + 150 * 50) * 8760)


def test_max_circuits_and_free_candidates():
    assert list(two_buses().tep_plan(parallel(most=1)).circuits.circuits) == [1]
    assert two_buses().tep_plan(parallel(most=0)).circuits.empty
    assert two_buses().tep_plan(parallel(cost=0, most=np.inf)).total_cost == pytest.approx(250 * 10 * 8760)


def test_no_time_still_returns_the_grid_as_it_is(garver):
    n, table = garver
    plan = n.tep_plan(table, time_limit=0)
    assert plan.status == "time_limit" and plan.circuits.empty
    assert plan.total_cost == pytest.approx(angle_model_cost(n, table[:0], []))
    assert plan.unserved_energy == pytest.approx(plan.total_cost / 10_000)


def test_ctrl_c_returns_the_best_plan_so_far(garver, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(paper, "record", interrupt)
    n, table = garver
    before = n.copy()
    plan = n.tep_plan(table)
    assert plan.status == "interrupted" and len(plan.circuits)
    assert plan.total_cost == pytest.approx(angle_model_cost(n, plan.circuits, plan.circuits.circuits))
    assert n.equals(before)


def test_worth_is_the_cost_without_each_corridor(garver):
    n, table = garver
    worth = n.tep_plan(table).worth()
    for label, row in worth.iterrows():
        rest = worth.drop(label)
        assert row.cost_without == pytest.approx(angle_model_cost(n, rest, rest.circuits))
        assert row.worth == pytest.approx(row.cost_without - 110_000)


@pytest.mark.slow
@pytest.mark.core
def test_the_plans_network_is_ordinary(tmp_path):
    n, table = random_grid(1, ac_rows=5, dc_buses=3)
    plan = n.tep_plan(table)
    plan.network.copy().export_to_netcdf(tmp_path / "plan.nc")
    loaded = pypsa.Network(tmp_path / "plan.nc")
    assert not loaded.lines.s_nom_extendable.any() and "tep_candidate" not in loaded.lines
    loaded.optimize(**QUIET)
    assert loaded.objective + plan.investment == pytest.approx(plan.total_cost)


def test_a_grid_that_cannot_run_without_candidates():
    n = empty("ab")
    n.add("Load", ["plant", "town"], bus=["a", "b"], p_set=[-150.0, 150.0])
    plan = n.tep_plan(parallel())
    assert (plan.total_cost, plan.status) == (pytest.approx(1e7), "optimal")
    assert n.tep_reduce(parallel()).tep.plan_cost == pytest.approx(1e7)
    with pytest.raises(tep.SolveError, match="infeasible"):
        n.tep_plan(parallel(most=1))


@pytest.mark.slow
def test_a_killed_run_resumes(garver, tmp_path, monkeypatch, caplog):
    n, table = garver
    checkpoint, iterate, solved = tmp_path / "run.checkpoint", paper.record, []

    def counting(problem, loop, *result):
        solved.append(len(loop.history))
        if solved == [0, 1]:
            raise KeyboardInterrupt
        iterate(problem, loop, *result)

    monkeypatch.setattr(paper, "record", counting)
    with pytest.raises(KeyboardInterrupt):
        n.tep_reduce(table, checkpoint=checkpoint)
    assert n.tep_reduce(table, checkpoint=checkpoint, max_candidates=0).tep.plan_cost == pytest.approx(
        110_000
    )
    assert solved[:3] == [0, 1, 1] and solved.count(0) == 1

    n.loads["p_set"] = n.loads.p_set.to_numpy()[::-1]
    n.tep_reduce(table, method="paper", checkpoint=checkpoint)
    assert "Starting afresh" in caplog.text
    checkpoint.write_text("my notes")
    with pytest.raises(tep.InputError, match="not a checkpoint"):
        n.tep_reduce(table, checkpoint=checkpoint)
    assert checkpoint.read_text() == "my notes"


@pytest.mark.parametrize(
    ("method", "circuits"), [("hybrid_ceil", 2), ("hybrid_floor", 1), ("hybrid_round", 1)]
)
def test_hybrid_roundings(method, circuits):
    n = two_buses(load=230.0)
    found = n.tep_reduce(parallel(), method=method).tep
    assert list(found.candidates.max_circuits) == [circuits]
    assert found.plan_cost == pytest.approx(angle_model_cost(n, parallel(), [circuits]))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nodal_prices", "grasp"])
def test_rivals_hold_their_plans(garver, method):
    n, table = garver
    reduced = n.tep_reduce(table, method=method)
    reduced.optimize(**EXACT)
    assert reduced.tep.lower_bound <= 110_000 <= reduced.objective + 1e-3 <= reduced.tep.plan_cost + 1e-2
    assert reduced.tep.plan_cost < 300_000


def test_nodal_prices_adds_dc_projects_whole():
    converters = [("converter", bus, bus, 150.0, np.nan, 1e6) for bus in "ab"]
    reduced = two_buses().tep_reduce(
        rows(("dc", "a", "b", 150.0, np.nan, 1e6), *converters), method="nodal_prices"
    )
    assert reduced.tep.plan_cost == pytest.approx(250 * 10 * 8760 + 3e6)


def test_a_costing_that_outlasts_the_limit_is_announced(force, caplog):
    force("simplex", lp_seconds=1448.0)
    n = two_buses(128)
    n.add("StorageUnit", "battery", bus="b", p_nom=10.0)
    assert n.tep_plan(parallel(), time_limit=0).circuits.empty
    assert "about 1448 s, beyond time_limit=0" in caplog.text


def test_a_checkpoint_lends_no_bound_once_a_plant_has_moved(tmp_path, caplog):
    n = triangle()
    n.tep_plan(parallel(), checkpoint=tmp_path / "run")
    n.generators.loc["cheap", "bus"] = "c"
    n.tep_plan(parallel(), checkpoint=tmp_path / "run")
    assert "Starting afresh" in caplog.text
