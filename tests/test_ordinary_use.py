"""PyPSA-Eur's conventions, tables as people save them, executors that close, and exports."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openpyxl
import pandas as pd
import pytest
import threadpoolctl
from grids import parallel, triangle, two_buses

import pypsa_tepreduce as tep
from pypsa_tepreduce._solvers.staged.blas import single_threaded

YEAR = 8760


def test_freezing_keeps_to_the_largest_size():
    n = two_buses()
    n.lines[["s_nom_extendable", "s_nom_max"]] = True, 70.0
    assert n.tep_evaluate(freeze_line_expansion=True).total_cost == pytest.approx(YEAR * (700 + 180 * 50))


def test_a_volume_limit_of_a_horizon_includes_todays_grid():
    n = two_buses()
    limit = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "AC", "sense": "<="}
    n.add("GlobalConstraint", "lv_limit-2045", **limit, constant=2 * 100 * 100.0)
    assert n.tep_plan(parallel(length=100.0)).circuits.circuits.tolist() == [1]


def test_a_plant_counts_in_the_zone_of_whichever_port_is_electric():
    n = two_buses(load=190.0)
    n.add("Bus", ["biogas", "steam"], carrier=["biogas", "steam"])
    n.add("Generator", "digester", bus="biogas", p_nom=100.0)
    n.add("Generator", "vent", bus="steam", p_nom=100.0, sign=-1.0)
    n.add("Link", "engine", bus0="biogas", bus1="steam", bus2="b", efficiency2=0.3, p_nom=50.0)
    table = n.tep_plan(parallel()).welfare(pd.Series({"a": "north", "b": "south"}))
    assert table.producers["south"] == pytest.approx(-15 * 40 * YEAR)


def costs(years=1.0):
    names = ["HVAC overhead", "HVDC overhead", "HVDC submarine", "HVDC inverter pair"]
    table = pd.DataFrame({"technology": names, "investment": [700.0, 1200.0, 3100.0, 550_000.0]})
    table = table.assign(lifetime=20.0, FOM=1.0, **{"discount rate": 0.0})
    return table.assign(capital_cost=0.06 * table.investment * years)


def cable_cost(path):
    rules = tep.Rules.from_costs(path)
    return rules.submarine_cost_per_km * rules.charge_rate / rules.submarine_capacity


@pytest.mark.parametrize("years", [1.0, 7 / 365])
def test_a_studys_own_capital_cost_counts_for_a_year(years, tmp_path):
    table = costs(years)
    table.to_csv(tmp_path / "plain.csv", index=False)
    table.loc[2, "capital_cost"] = 400 * years
    table.to_excel(tmp_path / "own.xlsx", index=False, startrow=2)
    assert (cable_cost(tmp_path / "plain.csv"), cable_cost(tmp_path / "own.xlsx")) == pytest.approx(
        (186, 400)
    )


def test_points_between_thousands_need_a_sign_that_they_are_no_decimals(tmp_path):
    lines = ["sep=;", "technology;parameter;value;unit"]
    for name, cost in zip(costs().technology, ["700", "1.200", "3.100", "550.000"], strict=True):
        unit = "EUR/MW" if "pair" in name else "EUR/MW/km"
        lines += [f"{name};investment;{cost};{unit}", f"{name};lifetime;20;years", f"{name};discount rate;0;"]
    (tmp_path / "doubtful.csv").write_text("\n".join(lines))
    (tmp_path / "clear.csv").write_text("\n".join([*lines, "boiler;efficiency;0,9;"]))
    assert cable_cost(tmp_path / "clear.csv") == pytest.approx(155)
    with pytest.raises(tep.InputError, match="decimals or thousands"):
        cable_cost(tmp_path / "doubtful.csv")


def test_a_merged_label_holds_for_its_rows_and_a_merged_cost_is_refused(tmp_path):
    pd.concat([parallel(), parallel()]).assign(choose_one=["route", None]).to_excel(
        tmp_path / "a.xlsx", index=False
    )
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    book.active.merge_cells("H2:H3")
    book.save(tmp_path / "a.xlsx")
    assert tep.read_candidates(tmp_path / "a.xlsx").choose_one.tolist() == ["route"] * 2
    book.active.merge_cells("F2:F3")
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(tep.InputError, match="annual_cost in the merged cells F2:F3"):
        tep.read_candidates(tmp_path / "a.xlsx")


def test_labels_that_differ_in_case_or_spacing_are_one(caplog):
    table = pd.concat([parallel(most=1)] * 2, ignore_index=True).assign(
        choose_one=["North Ring", "north  ring"]
    )
    assert two_buses().tep_plan(table).circuits.circuits.sum() == 1
    assert "'north  ring' is taken for 'North Ring'" in caplog.text


def test_a_plan_outlives_its_executor():
    n = two_buses(snapshots=2)
    n.add("StorageUnit", "battery", bus="b", p_nom=5.0)
    with ThreadPoolExecutor(1) as pool:
        plan = n.tep_evaluate(parallel().assign(circuits=1), executor=pool)
    assert plan.savings == pytest.approx(100 * 40 * YEAR - 5e6)


def test_thread_limits_return_whichever_solve_ends_last():
    def threads():
        return [library["num_threads"] for library in threadpoolctl.threadpool_info()]

    with ThreadPoolExecutor(1) as passing:
        limits = passing.submit(threadpoolctl.threadpool_limits, 2, "blas").result()
    before = threads()
    first, second = single_threaded(), single_threaded()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        other.submit(second.__exit__, None, None, None).result()
    after = threads()
    with ThreadPoolExecutor(1) as passing:
        passing.submit(limits.restore_original_limits).result()
    assert after == before


def test_exports_take_time_zones_and_the_antimeridian(tmp_path):
    n = two_buses()
    n.buses[["x", "y"]] = [[-179.5, -16.0], [179.0, -19.0]]
    plan = n.tep_plan(parallel(consent=pd.Timestamp("2033-02-01 09:00", tz="Pacific/Fiji")))
    plan.to_excel(tmp_path / "plan.xlsx")
    assert pd.read_excel(tmp_path / "plan.xlsx").consent[0].startswith("2033-02-01T09:00")
    plan.to_geojson(tmp_path / "plan.geojson")
    parts = json.loads((tmp_path / "plan.geojson").read_text())["features"][0]["geometry"]["coordinates"]
    np.testing.assert_allclose(parts, [[[-179.5, -16], [-180, -17]], [[180, -17], [179, -19]]])


def test_a_line_type_without_a_current_is_named(caplog):
    n = two_buses()
    n.buses[["x", "y"]] = [[5.0, 50.0], [9.0, 50.0]]
    n.add("LineType", "bare", r_per_length=0.04, x_per_length=0.3)
    n.lines["type"] = "bare"
    assert tep.Rules.clustered(n).ac_capacity == 1700 and "'bare' has no i_nom" in caplog.text


def test_a_loss_from_required_circuits_is_explained(caplog):
    plan = two_buses(load=50.0).tep_plan(parallel(min_circuits=1))
    assert plan.savings == pytest.approx(-5e6) and "5,000,000 more than building nothing" in caplog.text


def test_a_project_is_not_credited_with_an_outage_that_binds_no_less():
    table = triangle().tep_evaluate(parallel().assign(circuits=1), branch_outages="all").outages()
    assert (table.hours_with > 0).any()
    assert table.answered_by[table.hours_with >= table.hours_without].isna().all()
