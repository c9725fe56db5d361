"""A plan is data: it outlives its process and its executor."""

import gc
import pickle
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import couplings as c
import netCDF4
import numpy as np
import pandas as pd
import pytest
from grids import parallel, random_grid, slow, triangle, two_buses

import pypsa_tepreduce as tep
from pypsa_tepreduce._cli.commands import main
from pypsa_tepreduce._operation.engine import Engine
from pypsa_tepreduce._operation.hourly.dispatcher import Dispatcher
from pypsa_tepreduce._solvers.solver import Solver

FIGURES = [
    "total_cost",
    "lower_bound",
    "gap",
    "status",
    "investment",
    "unserved_energy",
    "bound_scope",
    "dispatch_gap",
    "savings",
]


def results(plan):
    buses = plan.network.buses.index.get_level_values(-1).unique()
    row = plan.circuits.iloc[0]
    return [
        plan.circuits,
        plan.history,
        plan.projects(),
        plan.indicators(),
        plan.worth(),
        plan.outages(),
        plan.welfare(pd.Series(np.arange(len(buses)) % 2, buses)),
        plan.explain(row.bus0, row.bus1),
        plan.savings_by_source.to_frame(),
    ]


def assert_same(first, second, **tolerance):
    for name in FIGURES:
        assert getattr(first, name) == pytest.approx(getattr(second, name))
    for one, other in zip(results(first), results(second), strict=True):
        pd.testing.assert_frame_equal(one, other, **tolerance)


def secured():
    n, table = random_grid(1, ac_rows=4, dc_buses=2, snapshots=3)
    own = {"owner": "Zoë; Ltd", "permitted": pd.Timestamp("2031-05-17 12:00", tz="Europe/Oslo")}
    return n.tep_plan(table.assign(**own), branch_outages="meshed", mip_gap=0.05, max_investment=1e9)


def with_storage():
    n, table = c.coupled_grid(1, c.battery, c.co2_cap)
    return n.tep_plan(table, transmission_losses=2)


def with_periods():
    n, table = c.coupled_grid(1, c.periods, snapshots=4)
    return n.tep_plan(table)


def with_scenarios():
    n, table = c.coupled_grid(1, c.scenarios, snapshots=4)
    return n.tep_plan(table)


@pytest.mark.parametrize(
    "make", [slow(secured), slow(with_storage), slow(with_periods), slow(with_scenarios)]
)
def test_a_read_plan_gives_the_same_results_and_repeats_no_solve(make, tmp_path, monkeypatch):
    plan = make()
    plan.save(tmp_path / "bare.nc")
    assert_same(tep.read_plan(tmp_path / "bare.nc"), plan, rtol=1e-6, atol=1e-3)

    plan.to_html(tmp_path / "first.html")
    plan.save(tmp_path / "full.nc")
    for owner, method in ((Engine, "cost"), (Dispatcher, "dispatch"), (Solver, "__call__")):
        monkeypatch.setattr(owner, method, None)
    again = tep.read_plan(tmp_path / "full.nc")
    assert_same(again, plan, check_exact=True)
    again.to_html(tmp_path / "second.html")
    assert (tmp_path / "second.html").read_bytes() == (tmp_path / "first.html").read_bytes()


def test_a_read_plan_keeps_its_conditions_when_it_plans_again(tmp_path):
    table = pd.concat([parallel(), parallel(6e6).assign(bus1="c")], ignore_index=True)
    plan = triangle().tep_plan(table, value_of_lost_load=40).replan(forbid=[("a", "b")])
    plan.save(tmp_path / "plan.nc")
    again = tep.read_plan(tmp_path / "plan.nc").replan()
    assert again.total_cost == pytest.approx(plan.total_cost) and "b" not in set(again.circuits.bus1)
    assert again.unserved_energy > 0


def test_a_series_at_its_default_still_overrides_the_static_value(tmp_path):
    n = two_buses(2)
    n.generators.loc["cheap", "p_max_pu"] = 0.01
    n.generators_t["p_max_pu"] = pd.DataFrame({"cheap": [1.0, 1.0]})
    plan = n.tep_evaluate(parallel().assign(circuits=1))
    plan.save(tmp_path / "plan.nc")
    assert tep.read_plan(tmp_path / "plan.nc").savings == pytest.approx(100 * 40 * 8760 - 5e6)


def test_an_extra_functionality_must_be_passed_again(tmp_path):
    def at_most_120(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sel(name="cheap") <= 120, name="own")

    two_buses().tep_evaluate(parallel().assign(circuits=1), extra_functionality=at_most_120).save(
        tmp_path / "p.nc"
    )
    with pytest.raises(tep.InputError, match="Pass it again"):
        _ = tep.read_plan(tmp_path / "p.nc").savings
    plan = tep.read_plan(tmp_path / "p.nc", extra_functionality=at_most_120)
    assert plan.savings == pytest.approx(20 * 40 * 8760 - 5e6)


def test_other_files_are_refused_by_name(tmp_path):
    plan = two_buses().tep_plan(parallel())
    plan.network.export_to_netcdf(tmp_path / "network.nc")
    plan.save(tmp_path / "plan.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "plan.nc").read_bytes()[:3000])
    with netCDF4.Dataset(tmp_path / "plan.nc", "a") as file:
        file.format_version = 99
    for name, message in (
        ("network", "not a saved plan"),
        ("cut", "damaged"),
        ("plan", "Upgrade"),
        ("no", "no file"),
    ):
        with pytest.raises(tep.InputError, match=message):
            tep.read_plan(tmp_path / f"{name}.nc")


def test_a_plan_neither_needs_nor_keeps_its_executor():
    with ThreadPoolExecutor(1) as pool:
        plan = two_buses().tep_evaluate(parallel().assign(circuits=1), executor=pool, transmission_losses=1)
    assert plan.savings > 0
    assert pickle.loads(pickle.dumps(plan)).worth().worth[0] == pytest.approx(plan.savings)
    reference = weakref.ref(pool)
    del pool
    gc.collect()
    assert reference() is None and len(plan.projects()) == 1


@pytest.mark.slow
@pytest.mark.integration
def test_the_command_line_reports_on_a_saved_plan_in_another_process(tmp_path):
    saved, table = str(tmp_path / "plan.nc"), str(tmp_path / "plan.csv")
    assert main(["plan", "example:garver", "-o", table, "--save", saved]) == 0
    command = [sys.executable, "-m", "pypsa_tepreduce", "report", saved, "-o", str(tmp_path / "plan.html")]
    assert "110,000" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert main(["explain", saved, "4", "6"]) == 0


def test_whatever_could_be_planned_is_saved_and_opens_again(tmp_path):
    kind = "Al/St 240/40 4-bundle 380.0"
    n = two_buses()
    n.to_crs(25832)
    n.line_types.loc[kind, "x_per_length"] = 0.5
    n.add("Line", "typed", bus0="a", bus1="b", type=kind, length=20.0, s_nom=100.0)
    n.generators["owner"] = pd.Categorical(["north", "south"])
    n.generators["block"] = pd.Series([1, "B2"], n.generators.index)
    plan = n.tep_evaluate(parallel().assign(circuits=1, asset_id=20300101123456789))
    plan.save(tmp_path / "plan.nc")
    read = tep.read_plan(tmp_path / "plan.nc")
    assert read.circuits.asset_id.tolist() == [20300101123456789]
    assert read.network.crs == n.crs
    assert read.network.lines_t.p0.iloc[0].tolist() == pytest.approx(plan.network.lines_t.p0.iloc[0].tolist())
