"""Upgrades and phase shifters, against brute force and PyPSA."""

import functools
import json

import numpy as np
import pandas as pd
import pypsa
import pytest
from grids import measured_grid, seeds, slow, triangle, two_buses
from reference import EXACT, QUIET, angle_model_cost, brute_force

import pypsa_tepreduce as tep
from pypsa_tepreduce._cli.commands import main

UPGRADE = pd.DataFrame([{"kind": "upgrade", "line": "ab", "capacity": 100.0, "annual_cost": 1e6}])
SHIFTER = pd.DataFrame([{"kind": "phase_shifter", "line": "ab", "max_angle": 1.0, "annual_cost": 1e6}])


@functools.cache
def optimum(seed, outages=False, new_x=True):
    n, table = measured_grid(seed)
    table = table if new_x else table.assign(x=table.x.where(table.kind == "ac"))
    return n, table, brute_force(n, table, angle_model_cost, outages=outages)


def pypsa_agrees(plan, **options):
    again = plan.network.copy()
    again.optimize(**QUIET, **options)
    return again.objective == pytest.approx(plan.operating_cost, rel=1e-6) == plan.network.objective


@pytest.mark.core
def test_an_upgrade_adds_its_capacity_to_the_usable_rating_in_each_snapshot():
    n = two_buses(2)
    n.lines_t["s_max_pu"] = pd.DataFrame({"ab": [0.5, 1.0]})
    plan = n.tep_plan(UPGRADE)
    assert plan.total_cost == pytest.approx((175 * 10 + 75 * 50) * 8760 + 1e6)
    assert list(plan.network.lines_t.p0.ab) == pytest.approx([150, 200]) and pypsa_agrees(plan)
    assert list(plan.circuits.iloc[0][["bus0", "bus1", "line"]]) == ["a", "b", "ab"]


@pytest.mark.slow
@pytest.mark.parametrize("losses", [0, 2])
def test_a_phase_shifter_fills_the_parallel_path(losses):
    plan = triangle().tep_plan(SHIFTER, transmission_losses=losses)
    assert plan.total_cost == pytest.approx((200 * 10 + 50 * 50) * 8760 + 1e6, rel=0.01 if losses else 1e-9)
    solved = plan.network
    angle = (solved.transformers_t.p0 - 0).iloc[0, 0] * 10 / 380**2 + np.deg2rad(
        solved.transformers_t.phase_shift_opt.iloc[0, 0]
    )
    assert angle == pytest.approx(solved.lines_t.p0.iloc[0].sum() * 10 / 380**2, rel=0.01)
    assert pypsa_agrees(plan, transmission_losses=losses)


@pytest.mark.parametrize("seed", seeds(1, 2))
@pytest.mark.parametrize(
    "strategy", ["simplex", "ptdf", slow("branching"), slow("stages"), slow("all at once")]
)
def test_the_plan_is_the_best_of_all(seed, strategy, force):
    n, table, best = optimum(seed)
    force(strategy)
    plan = n.tep_plan(table)
    assert plan.total_cost == pytest.approx(best, rel=1e-4) and plan.lower_bound <= best * (1 + 1e-7)
    assert pypsa_agrees(plan)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 2))
@pytest.mark.parametrize("copies", [True, False])
def test_the_secure_plan_is_the_best_of_all(seed, copies, force):
    n, table, best = optimum(seed, outages=True, new_x=copies)
    force("simplex", copies_outages=True) if copies else force("search alone")
    plan = n.tep_plan(table, branch_outages="all")
    counts = plan.circuits.circuits.reindex(table.index, fill_value=0)
    assert plan.total_cost == pytest.approx(angle_model_cost(n, table, counts, outages=True))
    assert plan.lower_bound <= best * (1 + 1e-7) and (
        not copies or plan.total_cost == pytest.approx(best, rel=1e-4)
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 2))
@pytest.mark.parametrize("outages", [False, True])
def test_samples_price_measures_as_the_lp_does(seed, outages, force):
    n, table, best = optimum(seed, outages, new_x=False)
    options = {"branch_outages": "all" if outages else None}
    force("search alone")
    first_lp = (
        n.tep_plan(table, mip_gap=0.9, **options).lower_bound
        if outages
        else n.tep_reduce(table, method="paper").tep.lower_bound
    )
    force("samples")
    plan = n.tep_plan(table, **options)
    assert 0.97 * first_lp <= plan.lower_bound <= best * (1 + 1e-7)
    assert plan.total_cost == pytest.approx(best, rel=0.02) and plan.network.objective == pytest.approx(
        plan.operating_cost
    )


@pytest.mark.slow
@pytest.mark.parametrize("outages", [None, slow("all")])
def test_scheduled_storage_meets_the_same_grid(outages, force):
    n, table = measured_grid(0, snapshots=6)
    n.add("StorageUnit", "battery", bus="b1", p_nom=30.0, max_hours=3000.0, cyclic_state_of_charge=True)
    expected = n.tep_evaluate(table.assign(circuits=1), branch_outages=outages)
    force("schedule")
    plan = n.tep_evaluate(table.assign(circuits=1), branch_outages=outages)
    assert plan.total_cost == pytest.approx(expected.total_cost, rel=1e-5)
    assert outages or pypsa_agrees(plan)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "outages"), [(0, None), (0, "all"), slow(1, None), slow(2, "all")])
def test_a_reduced_network_solves_to_the_optimum_from_a_file_without_its_record(seed, outages, tmp_path):
    n, table, best = optimum(seed, outages=bool(outages))
    n.tep_reduce(table.assign(keep=True), branch_outages=outages).export_to_netcdf(tmp_path / "reduced.nc")
    reduced = pypsa.Network(tmp_path / "reduced.nc")
    assert reduced.tep_plan().total_cost == pytest.approx(best, rel=1e-4)
    record, reduced.meta = reduced.meta, {}
    reduced.optimize(**EXACT)
    reduced.meta = record
    assert reduced.objective == pytest.approx(best)
    built, rows = reduced.tep.built_network(), reduced.tep.circuits
    cost = built.tep_evaluate(branch_outages=outages).total_cost + rows.annual_cost @ rows.circuits
    assert cost == pytest.approx(best) == n.tep_evaluate(rows, branch_outages=outages).total_cost


@pytest.mark.slow
def test_measures_show_in_every_result(tmp_path):
    n = triangle()
    n.buses["x"], n.buses["y"] = [9.0, 10.0, 9.5], [50.0, 50.0, 50.5]
    plan = n.tep_plan(pd.concat([UPGRADE.assign(capacity=30.0), SHIFTER], ignore_index=True))
    assert set(plan.projects().name) == {"Upgrade in line ab", "Phase shifter in line ab"}
    assert list(plan.projects().utilisation) == pytest.approx([1, 1])
    gains = plan.contributions().set_index("kind") / (40 * 8760)
    assert gains.benefit_toot.to_dict() == pytest.approx({"upgrade": 30, "phase_shifter": 35})
    assert gains.benefit_pint.to_dict() == pytest.approx({"upgrade": 45, "phase_shifter": 50})
    assert plan.explain("b", "a").set_index("kind").verdict[["upgrade", "phase_shifter"]].eq("built").all()
    assert "Phase shifter" in [text.get_text() for text in plan.plot().get_legend().texts]
    assert "Upgrade" in [trace.name for trace in plan.explore().data]
    plan.to_html(tmp_path / "plan.html")
    assert "What each kind contributes" in (tmp_path / "plan.html").read_text(encoding="utf-8")
    plan.to_geojson(tmp_path / "plan.geojson")
    assert len(json.loads((tmp_path / "plan.geojson").read_text())["features"]) == 2
    plan.to_excel(tmp_path / "plan.xlsx")
    assert n.tep_evaluate(tmp_path / "plan.xlsx").total_cost == pytest.approx(plan.total_cost)


def test_the_rules_derive_measures_only_on_request(tmp_path):
    n, usual = tep.example("north-sea-congested")
    arguments = "candidates example:north-sea-congested --upgrades --phase-shifters -o"
    assert main([*arguments.split(), str(tmp_path / "rows.csv")]) == 0
    table = tep.read_candidates(tmp_path / "rows.csv", n)
    assert len(table) == len(usual) + 2 * len(n.lines)
    own = table[table.line == "Paris-Reims"].set_index("kind")
    assert own.capacity.upgrade == pytest.approx(0.5 * 0.7 * 1700) and own.max_angle.phase_shifter == 10
    assert list(own.annual_cost / 0.0739) == pytest.approx(
        [0.2e6 * n.lines.length["Paris-Reims"] + 0.25 * 2 * 4e6, 13_330 * 1700]
    )


def test_an_upgrade_counts_towards_a_limit_on_volume():
    n = two_buses()
    limit = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "AC, DC", "sense": "<="}
    n.add("GlobalConstraint", "lv_limit", constant=1.5 * 100 * 100, **limit)
    table = pd.concat([UPGRADE, UPGRADE.assign(capacity=50.0)], ignore_index=True)
    assert list(n.tep_plan(table).circuits.capacity) == [50]


@pytest.mark.parametrize(
    ("table", "edit", "options", "message"),
    [
        (UPGRADE.assign(line="ba"), {}, {}, r"row 0 \(line ba\): there is no such line"),
        (UPGRADE.drop(columns="line"), {}, {}, "needs the name of its line"),
        (UPGRADE.assign(bus0="a", bus1="c"), {}, {}, "bus1 is no end of that line"),
        (SHIFTER.assign(max_angle=0), {}, {}, "max_angle must be above 0"),
        (UPGRADE, {"s_nom_extendable": True}, {"freeze_line_expansion": False}, "freeze_line_expansion"),
        (pd.concat([UPGRADE] * 2), {}, {"transmission_losses": 2}, "only one row of upgrades"),
    ],
)
def test_what_a_measure_cannot_be_is_refused(table, edit, options, message):
    n = triangle()
    n.lines = n.lines.assign(**edit)
    with pytest.raises(tep.InputError, match=message):
        n.tep_plan(table, **options)
