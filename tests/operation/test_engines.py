"""The two engines against each other and against PyPSA, through `tep_evaluate`."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from grids import empty, ordinary_grid, parallel, random_grid, seeds, two_buses
from reference import QUIET, angle_model_cost, fix_dispatch, pypsa_cost

import pypsa_tepreduce as tep
from pypsa_tepreduce._grid.power_flow import Susceptance
from pypsa_tepreduce._network.pypsa_model import MODELS_ANGLES
from pypsa_tepreduce._network.reading import model
from pypsa_tepreduce._operation.hourly import dispatch
from pypsa_tepreduce._solvers.hourly import many_hours


def with_circuits(table, seed):
    return table.assign(circuits=np.random.default_rng(seed).integers(0, 3, len(table)))


def evaluate_fast(n, table, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(model, "build_model", None)
        patch.setattr(dispatch, "solve_with_highs", None)
        return n.tep_evaluate(table)


def evaluate_by_matrix(n, table):
    return n.tep_evaluate(table, extra_functionality=lambda n, snapshots: None)


@pytest.mark.parametrize("seed", [pytest.param(0, marks=pytest.mark.core), *seeds(1, 5)[1:]])
def test_ordinary_grids_cost_what_pypsa_says(seed, monkeypatch):
    n, table = ordinary_grid(seed)
    table = with_circuits(table, seed)
    plan = evaluate_fast(n, table, monkeypatch)
    assert plan.total_cost == pytest.approx(pypsa_cost(n, table, table.circuits), rel=1e-8)
    if seed < 3:
        by_matrix = evaluate_by_matrix(n, table)
        assert plan.total_cost == pytest.approx(by_matrix.total_cost, rel=1e-8)
        assert plan.unserved_energy == pytest.approx(by_matrix.unserved_energy, abs=1e-2)


@pytest.mark.parametrize("seed", seeds(1, 3))
def test_larger_grids_cost_what_the_angle_model_says(seed, monkeypatch):
    n, table = random_grid(seed, buses=60, ac_rows=20, dc_buses=6, snapshots=5)
    if seed % 2:
        n.generators["marginal_cost"] = n.generators.marginal_cost.round(-2)  # ties everywhere
    table = with_circuits(table, seed)
    cost = evaluate_fast(n, table, monkeypatch).total_cost
    assert cost == pytest.approx(angle_model_cost(n, table, table.circuits), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [pytest.param(2, marks=pytest.mark.core), 3])
def test_the_plans_network_holds_pypsas_solution(seed):
    n, table = ordinary_grid(seed)
    ours = n.tep_evaluate(table.query("kind == 'ac'").assign(circuits=1)).network
    theirs = ours.copy()
    theirs.optimize(**QUIET)
    assert ours.objective == pytest.approx(theirs.objective)
    for component, attribute in (("generators_t", "p"), ("loads_t", "p"), ("buses_t", "marginal_price")):
        found, expected = (getattr(network, component)[attribute] for network in (ours, theirs))
        assert found[expected.columns].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-4)
    # Free links leave the flows open, so PyPSA's power flow checks them for our own injections.
    flowed = fix_dispatch(ours, ours.copy())
    if MODELS_ANGLES:
        flowed.transformers_t["phase_shift"] = ours.transformers_t.phase_shift_opt
    flowed.lpf()
    for component, attribute in (
        ("lines_t", "p0"),
        ("transformers_t", "p1"),
        ("links_t", "p1"),
        ("buses_t", "p"),
    ):
        found, expected = (getattr(network, component)[attribute] for network in (ours, flowed))
        assert found[expected.columns].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-4), component
    pd.testing.assert_series_equal(ours.statistics.opex(), theirs.statistics.opex(), rtol=1e-6)
    angles, lines = ours.buses_t.v_ang, ours.lines
    flows = (angles[lines.bus0].to_numpy() - angles[lines.bus1].to_numpy()) / lines.x_pu_eff.to_numpy()
    assert flows == pytest.approx(ours.lines_t.p0[lines.index].to_numpy(), abs=1e-5)


def test_highs_stands_in_for_the_kernel(monkeypatch):
    n, table = ordinary_grid(2)
    table = with_circuits(table, 2)
    plan = n.tep_evaluate(table)
    prices = plan.network.buses_t.marginal_price[n.buses.index]
    monkeypatch.setattr(Susceptance, "steps", lambda self: None)
    again = n.tep_evaluate(table)
    assert again.total_cost == pytest.approx(plan.total_cost, rel=1e-8)
    assert again.network.buses_t.marginal_price[n.buses.index].to_numpy() == pytest.approx(prices.to_numpy())


def test_more_binding_lines_than_the_kernel_first_has_room_for():
    towns = [f"t{i}" for i in range(300)]
    n = empty(["hub", *towns])
    n.add("Generator", "hub", bus="hub", p_nom=1e5, marginal_cost=1.0)
    n.add("Generator", towns, bus=towns, p_nom=20.0, marginal_cost=3.0)
    n.add("Load", towns, bus=towns, p_set=15.0)
    n.add("Line", towns, bus0="hub", bus1=towns, x=1.0, s_nom=10.0)
    assert n.tep_evaluate().total_cost == pytest.approx(300 * (10 * 1 + 5 * 3) * 8760)


def test_series_compensation_and_unlimited_assets():
    n = two_buses()
    n.add("Bus", "c", v_nom=380.0)
    n.add("Line", ["ac", "cb"], bus0=["a", "c"], bus1=["c", "b"], x=[30.0, -10.0], s_nom=[np.inf, 70.0])
    n.add("Link", ["there", "back"], bus0=["a", "c"], bus1=["c", "a"], p_nom=np.inf, p_min_pu=-1.0)
    assert n.tep_evaluate().total_cost == pytest.approx(pypsa_cost(n, parallel(), [0]))


def test_periods(monkeypatch):
    n, table = random_grid(4, snapshots=2)
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [7.0, 4.0]
    n.generators.loc["b0", "build_year"] = 2040
    n.add("Line", "late", bus0="b0", bus1="b3", x=9.0, s_nom=70.0, build_year=2040)
    table = table.assign(build_year=[2030, 2040, 2030], lifetime=[10, 40, 40], circuits=[1, 2, 1])
    plan = evaluate_fast(n, table, monkeypatch)
    assert plan.total_cost == pytest.approx(pypsa_cost(n, table, table.circuits))
    assert plan.network.objective == pytest.approx(plan.operating_cost)
    with pytest.raises(tep.InputError, match="build_year"):
        n.tep_evaluate(table.drop(columns="build_year"))


@pytest.mark.slow
def test_scenarios_and_the_networks_own_shedding(monkeypatch):
    n, table = random_grid(5, snapshots=3)
    n.add("Generator", "shed", bus="b1", carrier="load", sign=1e-3, p_nom=1e9, marginal_cost=0.04)
    n.set_scenarios({"low": 0.3, "high": 0.7})
    n.generators.loc[("high", "b0"), "marginal_cost"] = 300.0
    n.loads_t.p_set.loc[:, ("high", "b1")] *= 3
    table = with_circuits(table, 5)
    plan, by_matrix = evaluate_fast(n, table, monkeypatch), evaluate_by_matrix(n, table)
    assert (plan.total_cost, plan.unserved_energy) == pytest.approx(
        (by_matrix.total_cost, by_matrix.unserved_energy)
    )
    expected = by_matrix.network.generators_t.p
    expected = expected.loc[:, ~expected.columns.get_level_values(1).str.contains("lost load")]  # a tie
    assert plan.network.generators_t.p[expected.columns].to_numpy() == pytest.approx(
        expected.to_numpy(), abs=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "attribute",
    [{"ramp_limit_up": 0.05}, {"e_sum_max": 1e5}, {"p_nom_extendable": True, "capital_cost": 3e5}],
)
def test_what_couples_snapshots_goes_to_the_matrix(attribute):
    n = two_buses(2)
    n.loads_t["p_set"] = pd.DataFrame({"town": [10.0, 250.0]})
    free = n.tep_evaluate().total_cost
    n.generators.loc["cheap", list(attribute)] = list(attribute.values())
    assert free != n.tep_evaluate().total_cost == pytest.approx(pypsa_cost(n, parallel(), [0]))


@pytest.mark.core
def test_a_plan_is_costed_again_from_its_file(garver, tmp_path):
    n, table = garver
    table.assign(circuits=[0] * 10 + [1, 0, 0, 3, 0]).to_csv(tmp_path / "plan.csv", index=False)
    before, plan = n.copy(), n.tep_evaluate(tmp_path / "plan.csv")
    assert (plan.total_cost, plan.status, plan.lower_bound, plan.gap) == (
        pytest.approx(110_000),
        "evaluated",
        None,
        None,
    )
    assert list(plan.circuits.circuits) == [1, 3] and n.equals(before)
    assert plan.explain("4", "6").verdict[0] == "built" and (plan.worth().worth > 0).all()
    assert "bound" not in repr(plan)
    plan.to_html(tmp_path / "plan.html")
    plan.network.export_to_netcdf(tmp_path / "plan.nc")
    assert pypsa.Network(tmp_path / "plan.nc").meta["pypsa_tepreduce_plan"]["lower_bound"] is None
    table[:0].assign(circuits=0).to_csv(tmp_path / "none.csv", index=False)
    today = n.tep_evaluate(tmp_path / "none.csv").total_cost
    assert today == n.tep_evaluate().total_cost == pytest.approx(angle_model_cost(n, table[:0], []))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (parallel(), {}, "lacks the column 'circuits'"),
        (parallel(circuits=1.5), {}, "whole number"),
        (parallel(circuits=-1), {}, "whole number"),
        (parallel(circuits=4), {}, "max_circuits"),
        (parallel(circuits=1), {"mip_gap": 0.1}, "Unknown option 'mip_gap'"),
    ],
)
def test_bad_circuits(table, options, message):
    with pytest.raises(tep.InputError, match=message):
        two_buses().tep_evaluate(table, **options)


def test_a_grid_that_cannot_run():
    n = two_buses()
    n.generators.loc["cheap", "p_min_pu"] = 0.2
    with pytest.raises(tep.SolveError, match="cannot run"):
        n.tep_evaluate()
    assert n.tep_evaluate(parallel(circuits=1)).operating_cost == pytest.approx((200 * 10 + 50 * 50) * 8760)


def test_a_tiny_plan_does_not_wait_for_the_compiler(garver, monkeypatch):
    monkeypatch.undo()
    monkeypatch.delattr(many_hours, "solve_hours")
    n, table = garver
    assert n.tep_plan(table).projects().investment.sum() == pytest.approx(110_000)
