"""The AC check, against PyPSA's own `pf()` on the plan's network."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from grids import dc_link, rows, seeds

import pypsa_tepreduce as tep
from pypsa_tepreduce._cli.commands import main
from pypsa_tepreduce._network.pypsa_model import MODELS_ANGLES

pytest.importorskip("lightsim2grid")
EVERYTHING = {"tolerance": 0.0, "voltage_band": (0.99999, 1.00001)}


def ring(town=330.0):
    n = pypsa.Network()
    n.set_snapshots(["night", "day"])
    n.add("Bus", list("abcd"), v_nom=[380, 380, 380, 220], x=[9, 10, 10, 9], y=[50, 50, 51, 51])
    lines = {"r": [4, 5, 9], "x": [40, 50, 80], "b": [4e-4, 2e-4, 5e-4], "s_nom": [400, 400, 260]}
    n.add("Line", ["ab", "bc", "ac"], bus0=list("aba"), bus1=list("bcc"), **lines)
    tap = {"tap_ratio": 1.03, "tap_side": 1}
    n.add("Transformer", "cd", bus0="c", bus1="d", x=0.1, r=0.004, s_nom=200.0, **tap)
    n.add("ShuntImpedance", "capacitor", bus="d", b=2e-4)
    n.add("Generator", ["coal", "gas"], bus=["a", "b"], p_nom=[300, 900], marginal_cost=[20, 60])
    n.add("Load", "town", bus="c", p_set=[200.0, town])
    n.add("Load", "mill", bus="d", p_set=80.0)
    return n


def pypsa_flow(plan, without=None):
    """With the same assumptions, and DC links as injections."""
    solved = plan.network
    n = pypsa.Network()
    n.set_snapshots(solved.snapshots)
    n.add("Bus", list("abcd"), v_nom=solved.buses.v_nom[list("abcd")])
    lines = solved.lines.drop(without or [])
    n.add("Line", lines.index, **lines[["bus0", "bus1", "r", "x", "b", "s_nom"]])
    for name, own in solved.transformers.iterrows():
        n.add(
            "Transformer",
            name,
            **own[["bus0", "bus1", "r", "x", "b", "s_nom", "tap_ratio", "tap_side", "model"]],
        )
    n.add("ShuntImpedance", "capacitor", bus="d", b=2e-4)
    plants = ["coal", "gas"]
    n.add("Generator", plants, bus=["a", "b"], p_set=solved.generators_t.p[plants], control="PV")
    demand = solved.get_switchable_as_dense("Load", "p_set")
    n.add("Load", demand.columns, bus=solved.loads.bus, p_set=demand, q_set=demand * np.tan(np.arccos(0.95)))
    for name, bus in solved.links.bus0[solved.links.bus0.isin(list("abcd"))].items():
        n.add("Load", name, bus=bus, p_set=solved.links_t.p0[name])
    assert n.pf(distribute_slack=True, slack_weights="p_set")["converged"].all(axis=None)
    return n


def loadings(n):
    ends = (
        np.hypot(n.lines_t[f"p{end}"], n.lines_t[f"q{end}"])
        / n.buses_t.v_mag_pu[n.lines[f"bus{end}"]].to_numpy()
        for end in "01"
    )
    return np.maximum(*ends) / n.lines.s_nom


def test_voltages_and_losses_are_those_of_pypsas_pf():
    table = rows(("ac", "a", "c", 200.0, 70.0, 1e5), *dc_link("a", "c", 30.0, 1e5), circuits=1, length=90.0)
    plan = ring().tep_evaluate(table)
    check = plan.check_ac("all", **EVERYTHING)
    theirs = pypsa_flow(plan)
    voltages = check.voltages.query("grid == 'with'").set_index("bus")
    assert set(voltages.index) == {"c", "d"}
    for bus, own in voltages.iterrows():
        assert own.voltage == pytest.approx(theirs.buses_t.v_mag_pu.loc[own.snapshot, bus], abs=1e-6)
    lost = sum((table.p0 + table.p1).sum(axis=1) for table in (theirs.lines_t, theirs.transformers_t))
    assert check.summary.losses[0] == pytest.approx(lost.mean(), rel=1e-5)
    assert "power factor of 0.95" in repr(check)


def test_overloads_after_outages_are_those_of_pypsas_pf(tmp_path):
    plan = ring(town=180.0).tep_evaluate(branch_outages=["ab", "bc"], snapshots=["day"])
    check = plan.check_ac()
    worst = check.overloads.iloc[0]
    assert (worst.branch, worst.outage, check.is_clean) == ("Line ac", "Line bc", False)
    assert worst.loading == pytest.approx(loadings(pypsa_flow(plan, ["bc"])).ac.iloc[0], rel=1e-5)
    assert worst.intact_loading == pytest.approx(loadings(pypsa_flow(plan)).ac.iloc[0], rel=1e-5)
    plan.save(tmp_path / "plan.nc")
    pd.testing.assert_frame_equal(tep.read_plan(tmp_path / "plan.nc").ac_check.overloads, check.overloads)


def test_a_phase_shifter_keeps_its_angle():
    n = ring()
    n.lines.loc["ac", "s_nom"] = 120.0
    shifter = pd.DataFrame({"kind": ["phase_shifter"], "line": "ac", "max_angle": 20.0, "annual_cost": 1.0})
    plan = n.tep_evaluate(shifter.assign(circuits=1), snapshots=["day"])
    assert plan.unserved_energy == 0 < plan.indicators().without.unserved_energy
    overload = plan.check_ac(power_factor=1.0, tolerance=0.0).overloads.query("grid == 'with'")
    assert (overload.loading < 1.15).all()  # without the angle, it would carry over 160% of its rating


def test_a_flow_that_does_not_converge_is_never_clean():
    n = ring()
    n.lines["x"] *= 40
    check = n.tep_evaluate().check_ac()
    assert not check.is_clean and check.overloads.empty
    assert check.not_converged.query("grid == 'with'").snapshot.tolist() == ["night", "day"]
    assert "flows not converged: 2" in repr(check)


def test_the_networks_own_reactive_data_comes_first():
    n = ring()
    n.loads["q_set"] = [-90.0, -20.0]
    n.generators["control"] = ["PV", "PQ"]
    n.buses["v_mag_pu_set"] = 1.04
    n.buses[["v_mag_pu_min", "v_mag_pu_max"]] = 0.95, 1.05
    check = n.tep_evaluate().check_ac()
    assert {"b", "c"} <= set(check.voltages.bus) and (check.voltages.voltage > 1.05).all()
    assert check.assumptions["Reactive load"] == "the loads' q_set"


@pytest.mark.parametrize(
    "settings",
    [{"power_factor": 1.2}, {"voltage_band": (1.1, 0.9)}, {"slack_bus": "z"}, {"snapshots": ["noon"]}],
)
def test_unfit_settings_are_named(settings):
    with pytest.raises(tep.InputError, match=next(iter(settings)).removesuffix("s")):
        ring().tep_evaluate().check_ac(**settings)


def test_replanning_lowers_ratings_until_ac_flow_keeps_to_the_true_ones():
    n = ring(town=180.0)
    n.loads_t.p_set.loc["night"] = 100.0
    n.snapshot_weightings *= 1000
    table = rows(("ac", "a", "c", 260.0, 80.0, 2e6), max_circuits=1)
    plan = n.tep_plan(table, branch_outages=["ab", "bc"])
    assert plan.circuits.empty and len(plan.check_ac(voltage_band=(0.5, 1.5)).overloads)
    better = plan.replan(ac=True)
    assert better.ac_check.is_clean and len(better.circuits) == 1
    assert "the costs and the bound hold for these" in repr(better)
    assert better.network.lines.s_max_pu.ac < 1 == n.lines.s_max_pu.ac


@pytest.mark.slow
def test_the_commands_put_it_in_the_report_of_a_plan_and_of_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ring(town=180.0).export_to_netcdf("ring.nc")
    pd.DataFrame({"network": "ring.nc", "year": [2030, 2040]}).to_csv("cases.csv", index=False)
    options = [
        "--preset",
        "nep",
        "--ac-only",
        "--max-unserved",
        "0",
        "--check-ac",
        "-o",
        "a.html",
        "-o",
        "a.xlsx",
    ]
    for command in (["plan", "ring.nc", "--replan-ac"], ["study", "cases.csv", "--save", "study.nc"]):
        assert main([*command, *options]) == 0
        assert "Under AC power flow" in (tmp_path / "a.html").read_text()
        assert len(pd.read_excel("a.xlsx", "AC summary")) == (2 if command[0] == "plan" else 4)
    assert "AC check" in repr(tep.read_plan("study.nc"))


def random_ac_grid(seed):
    """With every component and attribute that AC power flow reads, and one plant that sets the dispatch."""
    rng = np.random.default_rng(seed)
    n = pypsa.Network()
    high, low = list("abcd"), list("ef")
    n.add("Bus", high + low, v_nom=[380] * 4 + [220] * 2, v_mag_pu_set=rng.uniform(1, 1.03, 6))
    shunts = {"b": rng.uniform(0, 3e-4, 4), "g": rng.uniform(0, 2e-6, 4)}
    impedance = {"r": rng.uniform(1, 5, 4), "x": rng.uniform(15, 50, 4)}
    n.add("Line", high, bus0=high, bus1=list("bcda"), s_nom=2000.0, **impedance, **shunts)
    n.add(
        "Line",
        "typed",
        bus0="e",
        bus1="f",
        type="Al/St 240/40 2-bundle 220.0",
        length=40.0,
        num_parallel=2,
        s_nom=900.0,
    )
    make = {
        "model": rng.choice(["t", "pi"], 2),
        "tap_side": rng.integers(2, size=2),
        "tap_ratio": rng.uniform(0.96, 1.04, 2),
    }
    make |= {
        "g": rng.uniform(0, 2e-3, 2),
        "b": rng.uniform(-2e-2, 0, 2),
        "phase_shift": rng.uniform(-2, 2, 2) * MODELS_ANGLES,
    }
    n.add("Transformer", low, bus0=["c", "d"], bus1=low, x=0.12, r=0.004, s_nom=600.0, **make)
    n.add("ShuntImpedance", "reactor", bus="e", b=rng.uniform(-3e-4, 3e-4), g=1e-5)
    wide = {"q_min": -1e4, "q_max": 1e4}
    n.add("Generator", "slack", bus="a", p_nom=3000.0, marginal_cost=10.0, control="Slack", **wide)
    n.add("Generator", "held", bus="c", p_nom=200.0, p_set=rng.uniform(0, 200), control="PV", **wide)
    n.add("Generator", "wind", bus="f", p_nom=90.0, p_set=40.0, q_set=rng.uniform(-30, 30))
    n.add("Generator", "closed", bus="b", p_nom=500.0, control="PV", active=False)
    n.add("StorageUnit", "battery", bus="d", p_nom=50.0, p_set=0.0, q_set=rng.uniform(-40, 40))
    n.add("Store", "tank", bus="b", e_nom=10.0, p_set=0.0, q_set=rng.uniform(-20, 20))
    n.add("Link", "cable", bus0="a", bus1="f", p_nom=100.0, p_set=60.0, efficiency=0.97)
    n.add("Load", list("bdef"), bus=list("bdef"), p_set=rng.uniform(50, 200, 4), q_set=rng.uniform(0, 70, 4))
    return n


def all_voltages(n, **settings):
    check = n.tep_evaluate().check_ac(voltage_band=(2, 3), **settings)
    return check, check.voltages.query("grid == 'with'").set_index("bus").voltage.sort_index()


@pytest.mark.parametrize("seed", seeds(6, 30))
def test_random_grids_have_the_voltages_and_losses_of_pypsas_power_flow(seed):
    n = random_ac_grid(seed)
    check, voltages = all_voltages(n, slack_bus="a")
    n.remove("Generator", "closed")
    assert n.pf()["converged"].all(axis=None)
    assert voltages.tolist() == pytest.approx(n.buses_t.v_mag_pu.iloc[0].tolist(), abs=1e-6)
    losses = sum((own.p0 + own.p1).sum(axis=1).iloc[0] for own in (n.lines_t, n.transformers_t))
    assert check.summary.losses[0] == pytest.approx(losses, rel=1e-4)


def feeder(circuits=1):
    n = pypsa.Network()
    n.add("Bus", ["a", "b"], v_nom=380.0, x=[9.0, 11.0], y=50.0)
    n.add(
        "Line",
        "ab",
        bus0="a",
        bus1="b",
        r=5.0 / circuits,
        x=60.0 / circuits,
        s_nom=3000.0,
        num_parallel=circuits,
    )
    n.add("Generator", "plant", bus="a", p_nom=2000.0, marginal_cost=10.0)
    n.add("Load", "city", bus="b", p_set=400.0, q_set=250.0)
    return n


def with_feed(n, mvar):
    """PyPSA's voltage at the city, with this much reactive power fed in there."""
    n.loads["q_set"] -= mvar
    n.pf()
    return n.buses_t.v_mag_pu.b.iloc[0]


@pytest.mark.parametrize(
    ("plant", "mvar"),
    [
        ({"p_nom": 5.0}, 5 * np.tan(np.arccos(0.9))),
        ({"p_nom": 5.0, "q_max": 120.0}, 120.0),
        ({"p_nom": 500.0, "q_set": 30.0}, 30.0),
        ({"p_nom_extendable": True, "capital_cost": 1e9}, 0.0),
    ],
)
def test_a_plant_holds_the_voltage_only_within_its_limits(plant, mvar):
    n = feeder()
    n.add("Generator", "local", bus="b", marginal_cost=99.0, **plant)
    assert all_voltages(n)[1].b == pytest.approx(with_feed(feeder(), mvar), abs=1e-6)


def test_a_limit_that_only_an_outage_reaches_holds_too():
    n = feeder(circuits=2)
    n.add("Generator", "local", bus="b", marginal_cost=99.0, p_nom=5.0, q_max=310.0)
    check = n.tep_evaluate(branch_outages="all").check_ac(voltage_band=(0.99999, 1.00001))
    assert check.voltages.outage[0] == "Line ab"
    assert check.voltages.voltage[0] == pytest.approx(with_feed(feeder(), 310.0), abs=1e-6)


def test_a_grid_whose_plants_lack_reactive_power_is_not_clean():
    n = feeder()
    n.generators["q_max"] = 100.0
    assert len(n.tep_evaluate().check_ac(voltage_band=(0.5, 1.5)).not_converged)


def test_a_coupler_a_distribution_link_and_a_one_sided_band():
    n = feeder()
    n.add("Bus", ["busbar", "low"], v_nom=380.0, carrier=["AC", "low voltage"])
    n.add("Line", "coupler", bus0="b", bus1="busbar", x=0.0, s_nom=4000.0)
    n.add("Link", "distribution", bus0="busbar", bus1="low", p_nom=1000.0)
    n.loads[["bus", "q_set"]] = "low", 100.0
    n.buses["v_mag_pu_min"] = 0.97
    found = n.tep_evaluate().check_ac().voltages.query("grid == 'with'").set_index("bus").voltage
    assert found.to_dict() == pytest.approx(
        dict.fromkeys(["b", "busbar"], with_feed(feeder(), 150.0)), abs=1e-5
    )


def test_a_matpower_case_keeps_its_reactive_data(tmp_path):
    (tmp_path / "case.m").write_text(
        "function mpc = c\nmpc.baseMVA = 100;\ndefine_constants;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 138 1 1.1 0.9; 2 1 1e5 1e4 0 30 1 1 0 138 1 1.1 0.9;"
        "3 1 0 0 0 0 1 1 0 69 1 1.1 0.9];\n"
        "mpc.gen = [1 100 0 100 -100 1.05 100 1 200 0];\n"
        "mpc.branch = [1 2 0.02 0.25 0.05 200 0 0 0 0 1 -360 360; 2 3 0 0.1 0 0 0 0 0.95 0 1 -360 360];\n"
        "mpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) / 1000;\n"
    )
    ohms = 138**2 / 100
    n = pypsa.Network()
    n.add("Bus", ["a", "b"], v_nom=138.0, v_mag_pu_set=1.05)
    n.add("Line", "ab", bus0="a", bus1="b", r=0.02 * ohms, x=0.25 * ohms, b=0.05 / ohms)
    n.add("Generator", "plant", bus="a")
    n.add("Load", "town", bus="b", p_set=100, q_set=10)
    n.add("ShuntImpedance", "capacitor", bus="b", b=30 / 138**2)
    town = with_feed(n, 0.0)
    assert all_voltages(tep.read_matpower(tmp_path / "case.m")[0])[1].tolist() == pytest.approx(
        [1.05, town, town / 0.95]
    )
