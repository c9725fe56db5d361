"""What earlier releases offered keeps working: their calls, their flags and the files that they wrote."""

import inspect
import json
import shutil
from pathlib import Path

import pypsa
import pytest
from grids import parallel, two_buses
from reference import EXACT

import pypsa_tepreduce as tep
from pypsa_tepreduce_command.parser import build_parser

STORED = Path(__file__).parent / "released" / "0.1.0"
OPTIMUM = 40_098_000  # of the stored network and table, by `reference.angle_model_cost`
OPTIONS = {
    "snapshots": None,
    "value_of_lost_load": 10_000.0,
    "freeze_line_expansion": False,
    "transmission_losses": False,
    "branch_outages": None,
    "extra_functionality": None,
    "solver_name": "highs",
    "solver_options": None,
    "time_limit": None,
    "mip_gap": 1e-4,
    "seed": 0,
    "progress": True,
    "executor": None,
    "checkpoint": None,
    "pricing": True,
}
OF_THE_PAPERS_LOOP = {"investment_threshold": 1e-3, "convergence_threshold": 1e-2, "max_iterations": 20}
VIEWS = "explain explore plot plot_convergence to_html"
RULES = """ac_max_length ac_cost_per_km ac_capacity ac_reactance_per_km ac_resistance_per_km ac_s_max_pu
circuit_types ac_only dc_min_length dc_max_length dc_cost_per_km dc_capacity dc_loss_per_1000_km
submarine_cost_per_km submarine_capacity converter_cost converter_capacity converter_efficiency charge_rate
lifetime detour_factor min_length voltages buses neighbours land max_sea_crossing coast_distance
min_sea_share mixed_routes"""
SOLVING = """-q --output o --config c --ac-only --clustered --candidates t --snapshots 0:1 --time-limit 1
--mip-gap 0.1 --value-of-lost-load 1 --freeze-line-expansion --transmission-losses 2 --branch-outages a b
--solver-name highs --seed 1"""


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (tep.generate_candidates, "n rules"),
        (tep.read_candidates, "path n"),
        (tep.read_matpower, "path"),
        (tep.example, "name"),
        (tep.extra_functionality, "n snapshots"),
        (tep.Rules.clustered, "network"),
        (tep.Plan.to_geojson, "self path"),
        (tep.Plan.to_transmission_projects, "self directory build_year"),
        (tep.Plan.explain, "self bus0 bus1"),
        (pypsa.Network.tep_reduce, "n candidates"),
        (pypsa.Network.tep_plan, "n candidates"),
    ],
)
def test_positional_arguments(function, names):
    assert list(inspect.signature(function).parameters)[: len(names.split())] == names.split()


def test_rules_and_errors():
    assert set(RULES.split()) <= set(inspect.signature(tep.Rules).parameters)
    assert issubclass(tep.InputError, ValueError) and issubclass(tep.SolveError, RuntimeError)


def test_every_option_and_result_attribute():
    n = two_buses()
    reduced = n.tep_reduce(
        candidates=parallel(), rules=None, method="safe", keep=(), **OPTIONS, **OF_THE_PAPERS_LOOP
    )
    plan = n.tep_plan(parallel(), rules=None, representative_periods=None, period_length=None, **OPTIONS)
    assert plan.total_cost == pytest.approx(reduced.tep.plan_cost) == 250 * 10 * 8760 + 2 * 5e6
    of_plan = """circuits total_cost investment operating_cost unserved_energy lower_bound gap bound_scope
    status history splitting_outages estimate network worth to_geojson to_transmission_projects"""
    of_reduction = """candidates history lower_bound plan_cost gap stop_reason splitting_outages circuits
    built_network"""
    assert set(f"{of_plan} {VIEWS}".split()) <= set(dir(plan))
    assert set(f"{of_reduction} {VIEWS}".split()) <= set(dir(reduced.tep))
    assert {"seconds", "step", "total_cost", "lower_bound"} <= set(plan.history)


@pytest.mark.parametrize(
    "line",
    [
        "candidates n --quiet -o o --config c --ac-only --clustered",
        f"reduce n {SOLVING} --keep a b --method safe",
        *(f"reduce n -o o --method {m}" for m in ("paper", "nodal_prices", "grasp")),
        *(f"reduce n -o o --method hybrid_{m}" for m in ("ceil", "floor", "round")),
        f"plan n {SOLVING} --representative-periods 2 --period-length 2 --transmission-projects d",
        "plan n -o o --build-year 2030",
        "report n -q -o o --reduced r",
        "explain n a b -q",
        "workflow d",
    ],
    ids=lambda line: line.split()[0],
)
def test_flags(line):
    assert build_parser().parse_args(line.split()).command == line.split()[0]


@pytest.mark.parametrize("name", ["reduced.nc", "reduced.h5", "reduced"])
def test_reduced_network(name):
    if name.endswith(".h5"):
        pytest.importorskip("tables")
    reduced = pypsa.Network(STORED / name)
    found = reduced.tep
    assert list(found.candidates.kind) == ["ac", "dc", "converter", "converter"]
    assert list(found.history.total_cost) == pytest.approx([38_846_000] * 2)
    assert (found.lower_bound, found.plan_cost) == pytest.approx((OPTIMUM, OPTIMUM))
    assert (found.stop_reason, found.splitting_outages) == ("converged", [])
    assert found.explain("a", "c").verdict[0] == "priced_out"
    assert reduced.tep_plan(time_limit=0).total_cost == pytest.approx(OPTIMUM)
    reduced.optimize(**EXACT)
    assert reduced.objective == pytest.approx(OPTIMUM)
    assert list(found.circuits.circuits) == [1, 2, 2, 2]


@pytest.mark.parametrize(("release", "version", "upgrades"), [("0.2.0", 2, 0), ("0.3.0", 3, 1)])
def test_later_reduced_networks(release, version, upgrades):
    reduced = pypsa.Network(STORED.with_name(release) / "reduced.nc")
    assert reduced.meta["pypsa_tepreduce"]["format_version"] == version
    assert (
        list(reduced.tep.candidates.kind) == ["ac", "dc", "converter", "converter"] + ["upgrade"] * upgrades
    )
    reduced.optimize(**EXACT)
    assert (reduced.objective, reduced.tep.plan_cost) == pytest.approx((OPTIMUM, OPTIMUM))


@pytest.mark.parametrize("release", ["0.4.0", "0.5.0"])
def test_a_saved_plan(release):
    plan = tep.read_plan(STORED.with_name(release) / "plan.nc")
    assert (plan.total_cost, plan.lower_bound) == pytest.approx((OPTIMUM, OPTIMUM))
    assert list(plan.projects().name) == ["DC a – b", "AC a – b"]
    assert plan.indicators().loc["total_cost", "with"] == pytest.approx(OPTIMUM)
    assert plan.network.generators_t.p.sum().sum() > 0  # it was not stored, so it is solved again


@pytest.mark.parametrize("release", ["0.4.0", "0.5.0"])
def test_a_saved_study(release):
    plan = tep.read_plan(STORED.with_name(release) / "study.nc")  # that network twice, undiscounted
    assert plan.total_cost == pytest.approx(2 * OPTIMUM)
    assert list(plan.projects().build_year) == [2030, 2030]
    assert len(plan.indicators()) == 2
    assert plan.investment == pytest.approx(2 * plan.circuits.annual_cost @ plan.circuits.circuits)
    assert plan.explain("a", "b").verdict[0] == "built"


def test_network_of_a_plan():
    n = pypsa.Network(STORED / "plan.nc")
    stored = n.meta["pypsa_tepreduce_plan"]
    n.optimize(**EXACT)
    assert n.objective + stored["investment"] == pytest.approx(stored["total_cost"]) == OPTIMUM


def test_checkpoint(tmp_path, caplog):
    checkpoint = shutil.copy(STORED / "run.checkpoint", tmp_path)
    reduced = pypsa.Network(STORED / "network.nc").tep_reduce(
        STORED / "candidates.csv", checkpoint=checkpoint
    )
    assert "Resuming" in caplog.text
    stored = json.loads((STORED / "run.checkpoint").read_text())["pypsa_tepreduce"]
    assert list(reduced.tep.history.seconds) == [step["seconds"] for step in stored["history"]]
    assert reduced.tep.plan_cost == pytest.approx(OPTIMUM)


def test_a_checkpoint_of_scheduled_storage_gives_its_plan(tmp_path, caplog):
    stored = STORED.with_name("0.2.0")
    checkpoint = shutil.copy(stored / "storage.checkpoint", tmp_path)
    n = pypsa.Network(stored / "storage.nc")
    plan = n.tep_plan(stored / "candidates.csv", checkpoint=checkpoint, mip_gap=0.5)
    assert "Resuming from the plan" in caplog.text
    assert len(plan.circuits) and plan.total_cost <= 2_937_161.5  # the cost that 0.2.0 reported
