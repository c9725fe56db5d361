"""Dynamic ratings, the alternatives to a project, and what a battery replaces."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from grids import random_grid, seeds, series
from reference import pypsa_cost

import pypsa_tepreduce as tep
from pypsa_tepreduce._cli.commands import main

LINE = pd.DataFrame(
    [{"kind": "ac", "bus0": "wind", "bus1": "town", "capacity": 100.0, "x": 10.0, "annual_cost": 1e6}]
)


@pytest.fixture
def windy():
    """The line is full for half of the year, when wind also cools it."""
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.snapshot_weightings.loc[:, ["objective", "generators"]] = 4380.0
    n.add("Bus", ["wind", "town"], v_nom=380.0, x=[-4.0, -3.0], y=40.0)
    n.add("Line", "old", bus0="wind", bus1="town", x=10.0, s_nom=100.0, length=100.0)
    n.add("Generator", "wind", bus="wind", p_nom=160.0, p_max_pu=[1.0, 0.0])
    n.add("Generator", "gas", bus="town", p_nom=300.0, marginal_cost=50.0)
    n.add("Load", "town", bus="town", p_set=200.0)
    return n


def with_gain(n, gain):
    n.lines_t["dynamic_gain"] = gain
    return n


@pytest.mark.parametrize("seed", seeds(1, 6))
@pytest.mark.parametrize("path", ["simplex", pytest.param("samples", marks=pytest.mark.slow)])
def test_dynamic_ratings_are_planned_as_their_series_say(path, seed, force, tmp_path):
    rng = np.random.default_rng(seed)
    n, table = random_grid(seed, buses=5, ac_rows=1, most=1, snapshots=4)
    lines = n.lines.index[:3]
    with_gain(n, series(rng, n, lines, 0, 1)).export_to_netcdf(tmp_path / "n.nc")
    rows = pd.DataFrame(
        {"kind": "upgrade", "line": lines, "capacity": 60.0, "annual_cost": 3e5, "dynamic": True}
    )

    def cost(chosen):
        plain = n.copy()
        plain.lines_t["s_max_pu"] = 1 + n.lines_t.dynamic_gain * 60 * chosen / n.lines.s_nom[lines]
        return (
            pypsa_cost(plain, table, [0]) + 3e5 * sum(chosen) * n.snapshot_weightings.objective.sum() / 8760
        )

    best = min(cost(np.array(chosen)) for chosen in np.ndindex(2, 2, 2))
    force(path)
    plan = pypsa.Network(tmp_path / "n.nc").tep_plan(rows, time_limit=10)
    assert plan.total_cost == pytest.approx(best, rel=1e-5) and plan.lower_bound <= best * (1 + 1e-7)
    assert plan.network.objective == pytest.approx(plan.operating_cost, rel=1e-6)
    secure = n.tep_evaluate(rows.assign(circuits=1), branch_outages="meshed", snapshots=slice(1, 3))
    again = secure.network.tep_evaluate(branch_outages="meshed")
    assert secure.operating_cost == pytest.approx(again.operating_cost, rel=1e-6)


@pytest.mark.parametrize("seed", seeds(1, 6))
@pytest.mark.parametrize(
    "path", ["simplex", *(pytest.param(own, marks=pytest.mark.slow) for own in ("samples", "schedule"))]
)
def test_a_new_circuit_follows_the_rated_line_beside_it(path, seed, force):
    rng = np.random.default_rng(seed)
    n, _ = random_grid(seed, buses=4, ac_rows=1, most=1, snapshots=4)
    if path == "schedule":
        n.add("StorageUnit", "battery", bus="b1", p_nom=10.0, max_hours=3000.0, cyclic_state_of_charge=True)
    old = n.lines[:2]
    gain = series(rng, n, old.index, 0, 1)
    rows = old[["bus0", "bus1", "x"]].assign(
        kind="ac", capacity=0.6 * old.s_nom, annual_cost=2e5, max_circuits=1
    )
    rows = rows.assign(dynamic=True).reset_index(drop=True)

    def by_hand(chosen):
        plain = n.copy()
        for row, line in zip(rows[chosen].itertuples(), old.index[chosen], strict=True):
            ends = {"bus0": row.bus0, "bus1": row.bus1}
            plain.add("Line", f"new {line}", x=row.x, s_nom=row.capacity, s_max_pu=1 + gain[line], **ends)
        return plain

    choices = [np.array(own, dtype=bool) for own in np.ndindex(2, 2)]
    yearly = 2e5 * n.snapshot_weightings.objective.sum() / 8760
    best = min(pypsa_cost(by_hand(own), rows[:1], [0]) + yearly * own.sum() for own in choices)
    secure = by_hand(choices[-1]).tep_evaluate(branch_outages="all").operating_cost
    rated = with_gain(n.copy(), gain)
    force(path)
    plan = rated.tep_plan(rows, time_limit=10)
    assert plan.total_cost == pytest.approx(best, rel=1e-5) and plan.lower_bound <= best * (1 + 1e-7)
    both = rated.tep_evaluate(rows.assign(circuits=1), branch_outages="all")
    assert both.operating_cost == pytest.approx(secure, rel=1e-5) and both.outages() is not None
    assert both.network.lines_t.s_max_pu.to_numpy()[:, -2:] == pytest.approx(1 + gain.to_numpy())


@pytest.mark.slow
def test_a_circuit_follows_each_weather_of_a_study(windy):
    cases = [with_gain(windy.copy(), pd.DataFrame({"old": [own, 0.0]})) for own in (0.1, 0.5)]
    row = LINE.assign(capacity=40.0, x=10.0 * 100 / 60, annual_cost=1e4, dynamic=True, max_circuits=1)
    study = tep.Study(pd.DataFrame({"network": cases, "year": 2030, "weather": ["a", "b"]}), last_year=2030)
    alone = [n.tep_evaluate(row.assign(circuits=1)).total_cost for n in cases]
    plan = study.plan(row)
    assert plan.total_cost == pytest.approx(np.mean(alone)) and plan.lower_bound <= np.mean(alone) + 1
    assert alone[0] - alone[1] == pytest.approx(4380 * 50 * (60 - 44) * 160 / 60)
    derived = tep.generate_candidates(cases[0], tep.Rules(ac_only=True, dynamic_ratings=True))
    assert derived.dynamic.tolist() == [1, 1]


def test_a_dynamic_rating_without_a_series_is_refused(windy):
    row = pd.DataFrame(
        [{"kind": "upgrade", "line": "old", "capacity": 50.0, "annual_cost": 1.0, "dynamic": "yes"}]
    )
    with pytest.raises(tep.InputError, match=r"line old.*dynamic_gain"):
        windy.tep_plan(row)


def of_a_study(n):
    return tep.Study(
        pd.DataFrame({"network": [n, n], "year": 2030, "weather": ["a", "b"]}), last_year=2030
    ).plan


@pytest.mark.parametrize("planner", [lambda n: n.tep_plan, pytest.param(of_a_study, marks=pytest.mark.slow)])
def test_a_project_is_compared_with_each_kind_of_answer(windy, planner, tmp_path):
    plan = planner(with_gain(windy, pd.DataFrame({"old": [0.4, 0.1]})))(LINE)
    table = plan.instead_of("AC wind – town")
    curtailed = 4380 * pd.Series({"the project": 0, "redispatch": 60, "upgrades": 10, "dynamic ratings": 20})
    assert table.extra_curtailment[curtailed.index].to_numpy() == pytest.approx(curtailed.to_numpy(), abs=1)
    costs = 50 * curtailed + table.annual_cost[curtailed.index] - 1e6
    assert table.extra_cost[curtailed.index].to_numpy() == pytest.approx(costs.to_numpy(), abs=100)
    assert table.builds["dynamic ratings"].startswith("Dynamic rating in line old")
    assert table.builds["batteries"] == "60 MW of batteries"
    assert table.error["redispatch"] == pytest.approx(0, abs=1)
    plan.save(tmp_path / "plan.nc")
    tep.read_plan(tmp_path / "plan.nc").to_html(tmp_path / "report.html")
    assert "60 MW of batteries" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_study_connects_a_load_in_every_case(windy):
    windy.generators["p_nom"] = 100.0, 600.0
    alone = windy.tep_plan(LINE).connect("wind", 150.0)
    pd.testing.assert_frame_equal(of_a_study(windy)(LINE).connect("wind", 150.0), alone, atol=10)
    assert alone.projects.wind == "AC wind – town"


def test_the_commands_ask_a_saved_plan(windy, tmp_path, capsys):
    saved = str(tmp_path / "plan.nc")
    windy.tep_plan(LINE).save(saved)
    assert main(["connect", saved, "50", "town", "wind", "-o", str(tmp_path / "sites.csv")]) == 0
    assert pd.read_csv(tmp_path / "sites.csv").fits.tolist() == [50, 50]
    assert (
        main(["instead-of", saved, "typo"]) == 2 and "It builds 'AC wind – town'" in capsys.readouterr().err
    )


def test_a_battery_says_which_line_it_replaces(windy):
    offer = {"p_nom_extendable": True, "capital_cost": 3e3, "cyclic_state_of_charge": True}
    windy.add("StorageUnit", "battery", bus="wind", **offer)
    plan = windy.tep_plan(LINE)
    verdict = plan.explain("battery").iloc[0]
    assert plan.circuits.empty and "builds AC wind – town" in verdict.reason
    assert verdict.benefit_to_cost == pytest.approx(1e6 / (60 * 3e3), rel=1e-4)
