"""The path for more snapshots than one LP holds, on grids small enough to know the answer."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
from grids import dc_link, ordinary_grid, parallel, random_grid, rows, two_buses
from reference import angle_model_cost, pypsa_cost
from tqdm import tqdm

from pypsa_tepreduce._machine.budget import Budget
from pypsa_tepreduce._methods import progress
from pypsa_tepreduce._methods.reductions import rivals
from pypsa_tepreduce._methods.search import lp_steps, proposer
from pypsa_tepreduce._network.reading import model
from pypsa_tepreduce._operation.hourly.sample import Sample


@pytest.fixture
def as_long(force, monkeypatch):
    """From the call on, every horizon is long, and building PyPSA's model fails."""

    def switch():
        force("samples")
        monkeypatch.setattr(model, "build_model", None)

    return switch


def with_volume_limit(n, table):
    limit = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "AC, DC", "sense": "<="}
    n.add("GlobalConstraint", "volume", constant=12_000.0, **limit)
    return n, table.assign(length=100.0)


def with_periods(n, table):
    n.investment_periods = [2030, 2040]
    n.loads_t.p_set.loc[2040] = 1.4 * n.loads_t.p_set.loc[2040].to_numpy()
    return n, table


GRIDS = {
    "multi-terminal": lambda: random_grid(1, buses=10, ac_rows=12, dc_buses=6, most=None, snapshots=24),
    "one circuit each": lambda: random_grid(2, buses=10, ac_rows=12, dc_buses=5, most=1, snapshots=24),
    "ordinary": lambda: ordinary_grid(2, snapshots=24),
    "volume limit": lambda: with_volume_limit(*random_grid(3, buses=8, ac_rows=9, dc_buses=3, snapshots=24)),
    "periods": lambda: with_periods(*random_grid(4, buses=6, ac_rows=6, dc_buses=3, most=1, snapshots=12)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", GRIDS)
def test_the_bound_is_below_the_first_lp_and_near_it(name, as_long):
    n, table = GRIDS[name]()
    first_lp = n.tep_reduce(table, method="paper", max_iterations=0, pricing=False).tep.lower_bound
    as_long()
    found = n.tep_reduce(table, method="paper", max_iterations=0).tep
    assert 0.97 * first_lp <= found.lower_bound <= first_lp * (1 + 1e-7)
    assert found.history.total_cost[0] == pytest.approx(first_lp, rel=0.02)
    assert found.history.is_estimate.all() and found.plan_cost is None


def test_eq_13_raises_the_cost_of_a_full_corridor(as_long):
    # The same case as for the single LP, whose costs are worked out there.
    as_long()
    table = parallel(cost=1e6, most=np.inf).assign(capacity=50.0, x=100.0)
    reduced = two_buses(4, load=145.0).tep_reduce(table, method="paper")
    flow = 100 + 50 / 3
    expected = [145 * 10 * 8760 + 0.9e6, (flow * 10 + (145 - flow) * 50) * 8760 + 1e6 / 3]
    assert list(reduced.tep.history.total_cost[:2]) == pytest.approx(expected, rel=0.02)
    assert "estimated" in reduced.tep.plot_convergence().get_legend().get_texts()[0].get_text()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.core), 1])
def test_plan_and_bound_enclose_the_optimum(seed, as_long):
    n, table = random_grid(seed, buses=6, ac_rows=6, dc_buses=3, snapshots=6)
    optimum = angle_model_cost(n, table)
    as_long()
    plan = n.tep_plan(table)
    assert plan.lower_bound <= optimum * (1 + 1e-7) and plan.total_cost <= 1.02 * optimum
    assert plan.total_cost == pytest.approx(angle_model_cost(n, plan.circuits, plan.circuits.circuits))


def test_a_rare_hour_is_not_lost_in_the_samples(as_long):
    as_long()
    n = two_buses(3000)
    n.remove("Generator", "dear")
    n.loads_t["p_set"] = pd.DataFrame({"town": np.where(np.arange(3000) == 1234, 190.0, 90.0)})
    plan = n.tep_plan(parallel(cost=1e6), mip_gap=0.03)
    assert list(plan.circuits.circuits) == [1] and plan.status == "optimal"
    assert plan.total_cost == pytest.approx(pypsa_cost(n, parallel(cost=1e6), [1]))


def test_the_safe_space_holds_its_plan_and_a_checkpoint_resumes(as_long, tmp_path, caplog):
    as_long()
    (n, table), checkpoint = random_grid(3, ac_rows=5, dc_buses=2, snapshots=20), tmp_path / "run"
    reduced = n.tep_reduce(table, checkpoint=checkpoint)
    plan = reduced.tep_plan(time_limit=0)
    assert plan.total_cost == pytest.approx(reduced.tep.plan_cost)
    assert plan.total_cost == pytest.approx(angle_model_cost(n, plan.circuits, plan.circuits.circuits))
    resumed = n.tep_plan(table, time_limit=0, checkpoint=checkpoint)
    assert "Resuming" in caplog.text
    assert (resumed.total_cost, resumed.lower_bound) == pytest.approx(
        (plan.total_cost, reduced.tep.lower_bound)
    )
    assert json.loads(checkpoint.read_text())["pypsa_tepreduce"]["format_version"] == 1
    n.loads_t.p_set.iloc[3, 0] += 1
    n.tep_plan(table, time_limit=0, checkpoint=checkpoint)
    assert "Starting afresh" in caplog.text


def test_ctrl_c_on_a_sample_returns_an_exact_cost(as_long, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    as_long()
    monkeypatch.setattr(lp_steps, "suggest_by_diving", interrupt)
    n, table = random_grid(1, ac_rows=5, snapshots=200)
    plan = n.tep_plan(table)
    assert plan.status == "interrupted" and len(plan.circuits)
    assert plan.total_cost == pytest.approx(angle_model_cost(n, plan.circuits, plan.circuits.circuits))


def test_samples_are_unbiased_and_hold_the_stressed_states():
    rng = np.random.default_rng(0)
    weight, value, stress = rng.uniform(1, 3, 1000), rng.exponential(size=1000), np.ones(1000)
    stress[[5, 700]], value[[5, 700]] = 1e4, 1e3
    samples = [Sample.draw(weight, stress, rng.random(1000), 50, rng) for _ in range(300)]
    assert all({5, 700} <= set(sample.states) and len(sample) == 50 for sample in samples)
    mean = np.mean([sample.weight @ value[sample.states] for sample in samples])
    assert mean == pytest.approx(weight @ value, rel=0.01)


def test_the_status_line(capsys):
    line = progress.Progress(Budget(90), shown=True)
    line.phase = "bound"
    line.show(2000.0, 1500.0)
    assert line._line.desc.startswith("bound, plan 2,000, bound 1,500, 01:") and line._line.desc.endswith(
        "left"
    )
    line.close()


def test_slow_steps_are_counted(capsys, monkeypatch):
    monkeypatch.setattr(progress, "tqdm", lambda **options: tqdm(**options | {"delay": 0, "mininterval": 0}))
    assert list(progress.in_turn("ab", "buses studied", Budget(), shown=True)) == [(2, "a"), (1, "b")]
    assert "buses studied: 1 of 2" in capsys.readouterr().err


def test_a_message_does_not_run_into_the_status_line(capsys, monkeypatch):
    monkeypatch.setattr(progress, "tqdm", lambda **options: tqdm(**options | {"delay": 0, "mininterval": 0}))
    monkeypatch.setattr(progress.log, "handlers", [logging.StreamHandler()])
    filters = list(progress.log.filters)
    for _ in progress.in_turn("a", "buses studied", Budget(), shown=True):
        progress.log.warning("A notice.")
    assert "A notice." in capsys.readouterr().err.splitlines()
    assert progress.log.filters == filters


def test_nothing_pays(as_long):
    as_long()
    n, today = two_buses(30), (100 * 10 + 150 * 50) * 8760
    reduced = n.tep_reduce(parallel(cost=1e10))
    for plan in (reduced.tep_plan(), n.tep_plan(parallel(cost=1e10)), n.tep_plan(parallel(most=0))):
        assert plan.circuits.empty and (plan.total_cost, plan.status) == (pytest.approx(today), "optimal")
    assert n.tep_reduce(parallel(most=0)).tep.candidates.empty


def test_zones_without_lines_and_free_candidates(as_long):
    as_long()
    n = two_buses(30)
    n.remove("Line", "ab")
    assert n.tep_plan(rows(*dc_link("a", "b", 300.0, 4e6))).total_cost == pytest.approx(250 * 10 * 8760 + 4e6)
    free = n.tep_plan(parallel(cost=0, most=np.inf))
    assert (free.total_cost, free.status) == (pytest.approx(250 * 10 * 8760), "optimal")


@pytest.mark.parametrize("method", ["hybrid_ceil", "grasp"])
def test_the_rivals_need_no_matrix(as_long, monkeypatch, method):
    as_long()
    monkeypatch.setattr(rivals, "_CONSTRUCTIONS", 2)
    found = two_buses(30).tep_reduce(parallel(), method=method).tep
    assert found.plan_cost == pytest.approx(250 * 10 * 8760 + 2 * 5e6)


def test_ctrl_c_keeps_what_the_search_has_found_on_its_sample(as_long, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    as_long()
    monkeypatch.setattr(proposer, "pruned", interrupt)
    plan = two_buses(20).tep_plan(parallel())
    assert plan.status == "interrupted" and plan.savings > 3e7
