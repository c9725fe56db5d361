"""Lists as planners write them, and official ones in PyPSA-Eur's layout."""

import numpy as np
import pandas as pd
import pytest
from lists import coast, write_list

import pypsa_tepreduce as tep


def test_a_bare_pair_gets_what_the_rules_would_derive(tmp_path, caplog):
    n = coast()
    (tmp_path / "list.csv").write_text("name;bus0;bus1\nNorth link;north;middle\nStep down;south;south220\n")
    rules = tep.Rules.nep(ac_max_length=900)
    table = tep.read_candidates(tmp_path / "list.csv", n, rules=rules)
    derived = tep.generate_candidates(n, rules).set_index(["kind", "bus0", "bus1"])
    assert table.kind.tolist() == ["ac", "transformer"]
    figures = ["capacity", "x", "r", "annual_cost"]
    assert table.loc[0, figures].tolist() == pytest.approx(
        derived.loc["ac", "north", "middle"][figures].tolist()
    )
    assert table.annual_cost[1] == pytest.approx(derived.annual_cost["transformer", "south", "south220"])
    assert table.assumed.tolist() == ["kind, capacity, x, annual_cost", "kind, capacity, x, annual_cost"]
    assert "2 of 2 rows lack" in caplog.text


def test_an_overnight_cost_and_a_name_reach_every_result(tmp_path):
    listed = {"Name": ["=Spine"], "bus0": "north", "bus1": "south", "kind": "dc", "Overnight cost (M€)": 100}
    plan = coast().tep_plan(pd.DataFrame(listed), rules=tep.Rules(charge_rate=0.05), mip_gap=0.01)
    project = plan.projects().iloc[0]
    circuits = plan.circuits.circuits[0]
    assert (project["name"], project.overnight_cost, project.annual_cost) == (
        "=Spine",
        circuits * 1e8,
        circuits * 5e6,
    )
    assert plan.circuits.kind.tolist() == ["dc", "converter", "converter"]
    assert "tep dc =Spine" in plan.network.links.index


@pytest.mark.slow
def test_a_row_may_end_at_a_new_substation_in_a_plan_and_in_a_study():
    n = coast()
    listed = pd.DataFrame(
        {"bus0": ["north", "south"], "bus1": "hub", "x1": [9.5, np.nan], "y1": [51.5, np.nan]}
    )
    plan = n.tep_plan(listed.assign(max_circuits=1))
    assert plan.circuits.circuits.tolist() == [1, 1] and "hub" not in n.buses.index
    assert plan.network.buses.loc["hub", ["x", "y", "v_nom"]].tolist() == [9.5, 51.5, 380]
    assert n.tep_evaluate(plan.circuits).total_cost == pytest.approx(plan.total_cost)
    study = tep.Study(pd.DataFrame({"network": [n], "year": 2030}), last_year=2030)
    timed = study.plan(listed.assign(max_circuits=1))
    assert timed.total_cost == pytest.approx(plan.total_cost) == study.evaluate(timed.circuits).total_cost
    with pytest.raises(tep.InputError, match="x1 and y1"):
        n.tep_plan(listed[["bus0", "bus1"]])


def test_official_projects_are_placed_or_left_out_with_a_reason(tmp_path):
    n = coast()
    table = tep.read_projects(write_list(tmp_path), n)
    assert table.attrs["left_out"] == {
        "abroad": "has an end outside the network",
        "local": "lies inside one region",
        "done": "is already in the grid",
    }
    line = table[table["name"] == "P1 (new line)"]
    assert line[["bus0", "bus1"]].to_numpy().tolist() == [["north", "south"]] * 2
    assert line.capacity.tolist() == pytest.approx([0.7 * np.sqrt(3) * 380 * 2.58] * 2)
    assert line.distance0.iloc[0] == pytest.approx(11.1, abs=0.1)
    assert (line.earliest_year.iloc[0], line.min_circuits.iloc[0]) == (2038, 0)
    link = table[table["name"] == "P1 (new link)"]
    assert link[["kind", "capacity"]].to_numpy().tolist() == [["dc", 2000], *[["converter", 2000]] * 2]
    assert link.annual_cost.sum() / 0.0739 == pytest.approx(2 * (0.6e6 * 900 + 2 * 320e6) + 2 * 4e6)
    rebuilt = table[table["name"] == "rebuilt"]
    assert rebuilt[["min_circuits", "build_year"]].to_numpy().tolist() == [[1, 2027]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("53.1", "153.1", "needs degrees"), ("y1", "lat", "lacks the column 'y1'"), ("Al/St", "Cu", "type 'Cu")],
)
def test_a_faulty_official_file_is_named(tmp_path, old, new, message):
    path = write_list(tmp_path) / "new_lines.csv"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(tep.InputError, match=message):
        tep.read_projects(tmp_path, coast())


def test_a_line_type_is_read_whatever_its_spaces_and_a_missing_one_gets_a_notice(tmp_path, caplog):
    n = coast()
    path = write_list(tmp_path) / "new_lines.csv"
    lines = pd.read_csv(path, index_col=0)
    lines.assign(type="Al/St\u00a0240/40  2-bundle 220.0").to_csv(path)
    assert tep.read_projects(path.parent, n).capacity[0] == pytest.approx(0.7 * np.sqrt(3) * 380 * 1.29)
    caplog.clear()
    lines.assign(type="").to_csv(path)
    tep.read_projects(path.parent, n)
    assert "in new_lines.csv have no type" in caplog.text
