"""The one search, under a clock that moves only with the work done."""

import itertools

import couplings as c
import pandas as pd
import pytest
from grids import parallel, random_grid, slow, triangle, two_buses
from reference import angle_model_cost, pypsa_cost

from pypsa_tepreduce._machine import budget, compiled
from pypsa_tepreduce._methods.search import proposer
from pypsa_tepreduce._operation.engine import Engine
from pypsa_tepreduce._solvers import runner


@pytest.fixture
def clock(monkeypatch):
    """A second passes for each unit of work. The solvers' own limits, which read a real clock, are lifted."""
    now, add = [0.0], budget.WorkMeter.add

    def add_and_tick(meter, work):
        now[0] += work
        add(meter, work)

    def timed(self, task):
        self.budget.check()
        return task

    monkeypatch.setattr(budget.WorkMeter, "add", add_and_tick)
    monkeypatch.setattr(budget, "clock", lambda: now[0])
    monkeypatch.setattr(runner.Runner, "_timed", timed)
    return now


def independent():
    return random_grid(2, buses=12, ac_rows=25, dc_buses=4, snapshots=120)


def coupled():
    n, _ = c.coupled_grid(3, c.battery, c.reservoir)
    return n, random_grid(3, ac_rows=8, snapshots=24)[1]


@pytest.mark.parametrize(
    ("network", "path"),
    [(independent, "samples"), slow(coupled, "slow stages"), slow(coupled, "schedule")],
)
def test_a_longer_limit_continues_the_same_run(network, path, force, clock):
    force(path)
    n, table = network()
    plans = [n.tep_plan(table, time_limit=limit, mip_gap=0) for limit in (0.3, 0.6, 1.2)]
    assert plans[0].status == "time_limit" and plans[-1].savings > 0
    for short, long in itertools.pairwise(plans):
        assert long.total_cost <= short.total_cost and long.lower_bound >= short.lower_bound
        rows = short.history[:-1].drop(columns="step")
        pd.testing.assert_frame_equal(long.history[: len(rows)].drop(columns="step"), rows)


@pytest.mark.parametrize("limit", [0.25, slow(0.5), slow(1.0)])
def test_the_limit_is_kept_and_every_project_pays(limit, force, clock):
    force("samples")
    n, table = independent()
    plan = n.tep_plan(table, time_limit=limit, mip_gap=0)
    assert plan.status == "time_limit"
    assert 0.9 * limit <= clock[0] <= 1.1 * limit
    projects = plan.projects()
    assert len(projects) and (projects.benefit_toot >= projects.investment).all()
    assert (plan.worth().worth >= 0).all()


@pytest.mark.parametrize("path", ["simplex", slow("slow stages"), slow("schedule")])
def test_ctrl_c_at_any_costing_gives_an_exactly_costed_plan(path, force, monkeypatch):
    force(path)
    n, table = coupled()
    cost = Engine.cost
    for interrupted in (2, 5):
        calls = itertools.count(1)

        def cost_or_interrupt(*arguments, calls=calls, interrupted=interrupted):
            if next(calls) == interrupted:
                raise KeyboardInterrupt
            return cost(*arguments)

        monkeypatch.setattr(Engine, "cost", cost_or_interrupt)
        plan = n.tep_plan(table)
        assert plan.status == "interrupted"
        assert plan.total_cost == pytest.approx(
            pypsa_cost(n, plan.circuits, plan.circuits.circuits), rel=2e-5
        )
    assert len(plan.circuits)


def test_a_limit_too_short_for_a_plan_says_what_would_do(force, clock, caplog):
    force("samples")
    n, table = independent()
    plan = n.tep_plan(table, time_limit=0.02)
    assert plan.circuits.empty and "Allow about" in caplog.text


def test_compiling_is_not_charged_to_the_limit_and_is_named(monkeypatch, caplog):
    spent, now, best_of_round = [0.0], [0.0], proposer.Proposer._best_of_round

    def compile_for_a_minute(*arguments):
        spent[0] = now[0] = 60.0
        return best_of_round(*arguments)

    monkeypatch.setattr(budget, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    monkeypatch.setattr(compiled._timer, "seconds", lambda: spent[0])
    monkeypatch.setattr(proposer.Proposer, "_best_of_round", compile_for_a_minute)
    assert two_buses().tep_plan(parallel(), time_limit=10).status == "optimal"
    assert "Compiling took 60 s" in caplog.text


def test_it_stalls_only_when_no_single_candidate_pays(force):
    force("samples")
    n, table = random_grid(5, buses=8, ac_rows=10, snapshots=3)
    plan = n.tep_plan(table, mip_gap=0)
    counts = plan.circuits.circuits.reindex(table.index, fill_value=0)
    assert plan.status == "stalled"
    for label in table.index[counts < table.max_circuits]:
        more = counts + (counts.index == label)
        assert angle_model_cost(n, table, more) >= plan.total_cost * (1 - 1e-9)


def test_explain_uses_the_plans_own_prices_under_outages():
    n = triangle()
    upgrade = pd.DataFrame([{"kind": "upgrade", "line": "ab", "capacity": 50.0, "annual_cost": 1e5}])
    n.lines.loc[["ac", "cb"], "s_nom"] = 500.0
    today = n.tep_plan(upgrade, branch_outages="all", time_limit=0)
    answer = today.explain("a", "b").set_index("kind").loc["upgrade"]
    assert answer.verdict == "promising"
    assert answer.benefit_to_cost == pytest.approx(50 * 40 * 8760 / 1e5, rel=1e-3)
