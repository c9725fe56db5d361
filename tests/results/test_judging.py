"""Assessing a list, comparing and varying plans, and what their files hand over."""

import json

import numpy as np
import pandas as pd
import pytest
from grids import rows
from lists import coast, write_list
from reference import pypsa_cost

import pypsa_tepreduce as tep
from pypsa_tepreduce._cli.commands import main

TABLE = rows(
    ("ac", "north", "south", 1200.0, 73.0, 1e8),
    ("ac", "south", "north", 600.0, 146.0, 9e7),
    max_circuits=1,
    name=["spine", "spare"],
)


@pytest.fixture(scope="module")
def plan():
    return coast().tep_plan(TABLE)


def test_a_comparison_has_what_is_shared_and_what_differs(plan, tmp_path, caplog):
    n = coast()
    other = n.tep_evaluate(
        pd.concat([TABLE[:1], rows(("ac", "middle", "south", 9.0, 9e3, 1e8))]).assign(circuits=1)
    )
    both = tep.compare({"ours": plan, "<theirs>": other})
    assert both.shared.ours.to_dict() == {("ac", "north", "south", ""): 1800}
    assert len(both.differences) == 2
    assert both.summary.shared.tolist() == pytest.approx([2 / 3, 1 / 2])
    assert both.summary.difference.iloc[1] == pytest.approx(other.total_cost - plan.total_cost)
    assert both.summary.is_within_gap.tolist() == [True, False]
    both.to_html(tmp_path / "both.html")
    assert "<theirs>" not in (tmp_path / "both.html").read_text()
    assert len(both.plot().get_legend().get_texts()) == 4
    tep.compare(plan, n.tep_evaluate(value_of_lost_load=5))
    assert "differ in their outages, losses or value of lost load" in caplog.text
    with pytest.raises(tep.InputError, match="two or more"):
        tep.compare(plan)


@pytest.mark.slow
def test_a_plan_is_kept_up_to_its_break_even_cost_and_the_margin(plan, caplog):
    table = plan.sensitivity([0.5, 1.5], [500]).set_index("name")
    worth = pypsa_cost(coast(), TABLE, [1, 0]) - pypsa_cost(coast(), TABLE, [1, 1]) + 9e7
    assert table.break_even_cost.spare == pytest.approx(worth / 0.0739)
    assert table.share_of_runs.to_dict() == pytest.approx({"spine": 1, "spare": 2 / 3})
    assert [run["is_kept"] for run in table.attrs["runs"].values()] == [True, False, True]
    just_above = 1.005 * table.break_even_factor.spare
    kept = plan.replan(cost_factor=just_above)
    assert (len(kept.circuits), kept.status) == (2, "kept") and "The plan is kept" in caplog.text
    changed = plan.replan(cost_factor={"ac": just_above}, margin=0)
    dearer = TABLE.assign(annual_cost=just_above * TABLE.annual_cost)
    assert kept.lower_bound <= changed.total_cost + 1 == pytest.approx(pypsa_cost(coast(), dearer, [1, 0]))


def test_another_value_of_lost_load_is_that_of_a_new_plan(plan):
    assert plan.replan(value_of_lost_load=5.0).total_cost == pytest.approx(
        coast().tep_plan(TABLE, value_of_lost_load=5.0).total_cost
    )


@pytest.mark.slow
def test_files_hand_over_numbers_units_and_settings(tmp_path, caplog):
    n = coast()
    n.meta["currency"] = "€"
    plan = n.tep_evaluate(TABLE.assign(circuits=1), branch_outages="meshed")
    plan.to_excel(tmp_path / "plan.xlsx")
    sheets = pd.read_excel(tmp_path / "plan.xlsx", None)
    assert sheets["summary"].set_index("item").value.total_cost == pytest.approx(plan.total_cost)
    assert {"capacity (MW)", "annual_cost (€/a)", "v_nom (kV)"} <= set(sheets["candidates"])
    assert "benefit_toot (€)" in sheets["projects"]
    assert sheets["unsecured outages"]["name"].tolist() == ["upper", "lower", "step"]
    assert n.tep_evaluate(tmp_path / "plan.xlsx", branch_outages="meshed").total_cost == pytest.approx(
        plan.total_cost
    )
    assert "other settings" not in caplog.text
    n.tep_evaluate(tmp_path / "plan.xlsx")
    assert "other settings (Security: N-1 for meshed branches)" in caplog.text

    plan.to_geojson(tmp_path / "plan.geojson", existing=True)
    found = json.loads((tmp_path / "plan.geojson").read_text())
    first = found["features"][0]["properties"]
    benefit = plan.projects().set_index("name").benefit_toot.spine
    assert (first["project"], first["v_nom"], first["benefit"]) == ("spine", 380, pytest.approx(benefit))
    assert len(found["features"]) == 2 + 3 and found["settings"]["Security"] == "N-1 for meshed branches"


@pytest.mark.slow
def test_the_command_judges_an_official_list(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "list").mkdir()
    write_list(tmp_path / "list")
    coast().export_to_netcdf("coast.nc")
    outputs = [part for name in ("a.html", "a.xlsx", "a.csv", "a.png") for part in ("-o", name)]
    assert main(["assess", "coast.nc", "list", "--mip-gap", "0.001", *outputs]) == 0
    costs = pd.read_excel("a.xlsx", "summary").iloc[:, 1]
    assert costs[0] > costs[1] > costs[2]
    table = pd.read_csv("a.csv").set_index("name")
    assert table.verdict.to_dict() == {
        "P1 (new line)": "pays",
        "rebuilt": "committed, and does not pay",
        "P1 (new link)": "does not pay",
    }
    assert 0 <= table.benefit["P1 (new link)"] < table.investment["P1 (new link)"]
    assert "AC " in table.better["P1 (new line)"] or "DC " in table.better["P1 (new line)"]
    assert "has an end outside the network: &#39;abroad&#39;" in (tmp_path / "a.html").read_text()


@pytest.mark.slow
def test_a_study_says_from_when_a_project_pays():
    study = tep.Study(pd.DataFrame({"network": [coast(wind=1000.0), coast()], "year": [2030, 2040]}))
    result = tep.assess(study, TABLE.assign(annual_cost=[1e8, 9e9]), rules=tep.Rules(ac_only=True))
    table = result.projects.set_index("name")
    assert table.verdict.tolist() == ["pays", "does not pay"]
    assert table.from_year.tolist() == pytest.approx([2040, np.nan], nan_ok=True)
    assert result.summary.total_cost.is_monotonic_decreasing


@pytest.mark.slow
def test_a_choice_without_time_is_no_dearer_than_the_whole_list():
    study = tep.Study(pd.DataFrame({"network": [coast(), coast()], "year": [2030, 2040]}))
    listed = TABLE.assign(annual_cost=1e6, needs="")
    costs = tep.assess(study, listed, rules=tep.Rules(ac_only=True), time_limit=0).summary.total_cost
    assert costs.iloc[1] <= costs.iloc[0] * (1 + 1e-9)


def test_the_command_lifts_a_limit_and_leaves_the_file_alone(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    n = coast()
    limit = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "AC, DC", "sense": "<="}
    n.add("GlobalConstraint", "lv_limit", constant=float(n.lines.s_nom @ n.lines.length), **limit)
    n.export_to_netcdf("coast.nc")
    stored = (tmp_path / "coast.nc").read_bytes()
    TABLE.assign(circuits=1, length=300.0).to_csv("plan.csv", index=False)
    command = ["evaluate", "coast.nc", "--circuits", "plan.csv"]
    assert main(command) == 2
    assert "--lift-limit" in capsys.readouterr().err
    assert main([*command, "--lift-limit", "lc_limit"]) == 2
    assert main([*command, "--lift-limit", "lv_limit"]) == 0
    assert (tmp_path / "coast.nc").read_bytes() == stored
