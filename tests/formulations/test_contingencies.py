"""Sets of outages, against an LP with a copy of the angles for each."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from grids import random_grid, seeds
from reference import plans
from scipy import optimize

import pypsa_tepreduce as tep
from pypsa_tepreduce._cli.commands import main

LOST_LOAD = 10_000.0


def secured_cost(n, table, circuits, sets):
    """`sets` are the shares of lines that fail, with a plant that trips and those that make up for it."""
    buses = n.buses.index
    lines = n.lines[["bus0", "bus1", "x", "s_nom"]]
    new = table.assign(x=table.x / np.maximum(circuits, 1), s_nom=table.capacity * circuits)
    lines = pd.concat([lines, new.loc[np.array(circuits) > 0, lines.columns]])
    leaves = 1.0 * (lines.bus0.to_numpy()[:, None] == buses.to_numpy())
    leaves -= lines.bus1.to_numpy()[:, None] == buses.to_numpy()
    flow = leaves / lines.x.to_numpy()[:, None]
    plants = n.generators
    feeds = 1.0 * (buses.to_numpy()[:, None] == plants.bus.to_numpy())
    cases = [({}, None, {}), *sets]
    total = table.annual_cost @ circuits * n.snapshot_weightings.objective.sum() / 8760
    for snapshot, weight in n.snapshot_weightings.objective.items():
        demand = n.get_switchable_as_dense("Load", "p_set").loc[snapshot].groupby(n.loads.bus).sum()
        demand = demand.reindex(buses, fill_value=0.0).to_numpy()
        balances, limits, ratings = [], [], []
        for number, (failing, plant, shares) in enumerate(cases):
            left = 1 - pd.Series(failing, dtype=float).reindex(lines.index, fill_value=0.0).to_numpy()
            fed = feeds.copy()
            if plant is not None:
                fed[:, plants.index.get_loc(plant)] = feeds @ pd.Series(shares).reindex(
                    plants.index, fill_value=0.0
                )
            own = np.eye(len(cases))[[number]]
            balances.append(
                np.hstack([fed, np.eye(len(buses)), np.kron(own, -leaves.T @ (left[:, None] * flow))])
            )
            limits.append(
                np.hstack([np.zeros((len(lines), len(plants) + len(buses))), np.kron(own, flow)])[left > 0]
            )
            ratings.append(lines.s_nom.to_numpy()[left > 0])
        angles = len(cases) * len(buses)
        found = optimize.linprog(
            np.concatenate([plants.marginal_cost, np.full(len(buses), LOST_LOAD), np.zeros(angles)]),
            np.vstack([*limits, *(-own for own in limits)]),
            np.concatenate(ratings * 2),
            np.vstack(balances),
            np.tile(demand, len(cases)),
            [*((0, own) for own in [*plants.p_nom, *demand]), *[(None, None)] * angles],
        )
        total += weight * found.fun
    return total


def grid_with_sets(seed):
    rng = np.random.default_rng(seed)
    n, table = random_grid(seed, buses=5, ac_rows=3, most=1, snapshots=2)
    for name, bus in (("big", "b1"), ("helper", "b3"), ("spare", "b4")):
        n.add("Generator", name, bus=bus, p_nom=rng.uniform(60, 150), marginal_cost=rng.uniform(1, 60))
    n.add(
        "Line",
        [f"chain {k}" for k in range(4)],
        bus0=n.buses.index[:4],
        bus1=n.buses.index[1:],
        x=30.0,
        s_nom=60.0,
    )
    first, second, third = rng.choice(n.lines.index, 3, replace=False)
    given = {"tower": [first, second], "both": [third, "big", {"helper": 3, "spare": 1}]}
    sets = [({first: 1, second: 1}, None, {}), ({third: 1}, "big", {"helper": 0.75, "spare": 0.25})]
    return n, table, given, sets


@pytest.mark.parametrize("seed", seeds(2, 12))
@pytest.mark.parametrize("path", ["simplex", "ptdf"])
def test_a_plan_costs_what_copies_of_the_angles_say(path, seed, force):
    n, table, given, sets = grid_with_sets(seed)
    force(path)
    for circuits in ([0, 0, 0], [1, 0, 1]):
        plan = n.tep_evaluate(table.assign(circuits=circuits), contingencies=given)
        assert plan.total_cost == pytest.approx(secured_cost(n, table, circuits, sets), rel=1e-6)
    assert plan.network.objective == pytest.approx(plan.operating_cost, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(3, 12))
@pytest.mark.parametrize("path", [None, "samples"])
def test_the_search_finds_the_secure_optimum(path, seed, force):
    n, table, given, sets = grid_with_sets(seed)
    best = min(secured_cost(n, table, circuits, sets) for circuits in plans(table))
    if path:
        force(path)
    plan = n.tep_plan(table, contingencies=given, time_limit=10)
    assert plan.total_cost == pytest.approx(best, rel=1e-4) and plan.lower_bound <= best * (1 + 1e-7)
    assert path or plan.status == "optimal"


@pytest.fixture
def ring():
    """A double line from a cheap plant to a town, a weak way round, and a double spur to a village."""
    n = pypsa.Network()
    n.snapshot_weightings.loc[:, :] = 8760.0
    n.add("Bus", ["plant", "town", "hill", "village"], v_nom=380.0, x=[0, 1, 0.5, 2], y=[50, 50, 51, 50])
    n.add("Line", "double", bus0="plant", bus1="town", x=10.0, r=1.0, s_nom=400.0, num_parallel=2)
    n.add("Line", "up", bus0="plant", bus1="hill", x=20.0, r=1.0, s_nom=100.0)
    n.add("Line", "down", bus0="hill", bus1="town", x=20.0, r=1.0, s_nom=150.0)
    n.add("Line", "spur", bus0="town", bus1="village", x=10.0, r=1.0, s_nom=400.0, num_parallel=2)
    n.add("Generator", ["coal", "gas"], bus=["plant", "town"], p_nom=500.0, marginal_cost=[10.0, 50.0])
    n.add("Load", ["town", "village"], bus=["town", "village"], p_set=[200.0, 30.0])
    return n


def test_towers_are_derived_and_what_they_would_cut_off_is_stated(ring, tmp_path):
    plan = ring.tep_evaluate(contingencies="towers")
    assert plan.total_cost == pytest.approx(8760 * (100 * 10 + 130 * 50))
    assert plan.outages()[["outage", "limits"]].to_numpy().tolist() == [["tower of double", "Line up"]]
    plan.save(tmp_path / "plan.nc")
    again = tep.read_plan(tmp_path / "plan.nc")
    again.to_html(tmp_path / "report.html")
    assert "not 1 that split the grid, with 30 MW" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert again.network.objective == pytest.approx(plan.total_cost)


def test_the_ac_check_runs_each_set(ring):
    pytest.importorskip("lightsim2grid")
    check = ring.tep_evaluate(contingencies={"mast": ["double"]}).check_ac(1, tolerance=0.0)
    assert check.summary.flows.tolist() == [2, 2]
    assert check.overloads[["branch", "outage"]].iloc[0].tolist() == ["Line up", "mast"]


@pytest.mark.parametrize(
    "lost_load", [{}, pytest.param({"max_unserved": 0}, marks=pytest.mark.slow)], ids=str
)
def test_a_study_keeps_them_in_each_case(ring, lost_load):
    ring.add("Generator", "hydro", bus="hill", p_nom=50.0, marginal_cost=90.0)
    ring.generators.loc["gas", ["bus", "marginal_cost"]] = "village", 5.0
    sets = {"trip": ["gas", "double", {"coal": 1}]}
    table = pd.DataFrame(
        [{"kind": "ac", "bus0": "plant", "bus1": "town", "capacity": 300.0, "x": 10.0, "annual_cost": 1e6}]
    )
    alone = ring.tep_plan(table, contingencies=sets, **lost_load)
    study = tep.Study(
        pd.DataFrame({"network": [ring, ring], "year": 2030, "weather": ["a", "b"]}), last_year=2030
    )
    plan = study.plan(table, contingencies=sets, **lost_load)
    assert len(alone.circuits) == 1 and plan.total_cost == pytest.approx(alone.total_cost)
    assert study.evaluate(plan.circuits, contingencies=sets).total_cost == pytest.approx(alone.total_cost)


def test_the_command_reads_them_from_a_table(ring, tmp_path, capsys):
    ring.export_to_netcdf(tmp_path / "n.nc")
    (tmp_path / "sets.csv").write_text("Contingency;Name;Share\ntrip;gas;\ntrip;double;\ntrip;coal;0,5\n")
    assert main(["evaluate", str(tmp_path / "n.nc"), "--contingencies", str(tmp_path / "sets.csv")]) == 0
    assert "sheds" in capsys.readouterr().out  # all but 100 MW, which the way round can bring


@pytest.mark.parametrize(
    "given, message",
    [
        ({"a": ["double", "typo"]}, "'a': 'typo' is no line"),
        ({"a": "double"}, "needs a list"),
        ({"a": ["coal", {"gas": -1}]}, "share above 0"),
        ({"a": ["coal", "gas"]}, "others of their island"),
        (["double"], "not understood"),
    ],
)
def test_bad_sets_are_refused_by_name(ring, given, message):
    with pytest.raises(tep.InputError, match=message):
        ring.tep_evaluate(contingencies=given)
