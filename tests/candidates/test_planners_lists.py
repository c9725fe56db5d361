"""Lists as planners and PyPSA-Eur write them."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from grids import parallel, two_buses

import pypsa_tepreduce as tep

FEW = tep.Rules(ac_only=True, ac_max_length=1)
SAVING = 100 * 40 * 8760  # of a full circuit, a year


def two_decades():
    n = two_buses(load=200.0)
    return tep.Study(pd.DataFrame({"network": [n, n], "year": [2030, 2040]}), discount_rate=0, last_year=2049)


def test_unnamed_dc_options_get_their_converters_and_are_chosen_apart():
    table = pd.DataFrame({"capacity": [100.0, 150.0], "annual_cost": [2e6, 9e6]})
    plan = two_buses(load=200.0).tep_plan(table.assign(kind="dc", bus0="a", bus1="b", max_circuits=1))
    assert plan.savings == pytest.approx(SAVING - 2e6)


def test_the_converters_of_a_link_are_in_its_future_alone():
    study = tep.Study(pd.DataFrame({"network": [two_buses()] * 2, "year": 2030, "future": ["x", "y"]}))
    link = {
        "kind": "dc",
        "bus0": "a",
        "bus1": "b",
        "capacity": 50,
        "length": 80,
        "circuits": 1,
        "future": "x",
    }
    assert study.evaluate(pd.DataFrame([link])).circuits.future.tolist() == ["x"] * 3


@pytest.mark.parametrize(
    ("heading", "value"),
    [("Annual cost 2040", 1e6), ("annual_cost_2040 (M€)", 1.0), ("overnight_cost_2040", 1e7)],
)
def test_a_cost_by_year_counts_however_it_is_headed(heading, value, tmp_path):
    table = parallel(1e9, 1, charge_rate=0.1).assign(**{heading: value})
    table.to_csv(tmp_path / "list.csv", index=False)
    for given in (table, tmp_path / "list.csv"):
        assert two_decades().plan(given).savings == pytest.approx(10 * (SAVING - 1e6))


@pytest.mark.parametrize(
    "columns",
    [
        {"capex 2040": 1e6},
        {"earliest_year": pd.Timestamp("2034-07-01")},
        {"build_year": pd.Timestamp("2034")},
    ],
)
def test_what_only_looks_like_a_year_or_a_yearly_cost_is_refused(columns):
    with pytest.raises(tep.InputError, match=next(iter(columns))):
        two_decades().plan(parallel().assign(**columns))


def test_lengths_need_no_coordinates(caplog):
    n = two_buses()
    plan = n.tep_plan(pd.DataFrame({"kind": ["ac"], "bus0": "a", "bus1": "b", "length": 1.0}))
    assert plan.circuits.length.tolist() == [1.0]
    assert tep.generate_candidates(n, tep.Rules(upgrades=True))[["kind", "length"]].to_numpy().tolist() == [
        ["ac", 100.0],
        ["upgrade", 100.0],
    ]
    n.lines["length"] = 0.0
    assert (tep.generate_candidates(n, tep.Rules(upgrades=True)).length > 30).all()
    assert "has no length" in caplog.text


@pytest.mark.slow
def test_verdicts_are_for_each_option_and_only_where_they_were_reached():
    options = pd.concat([parallel(1e6, 1), parallel(9e8, 1)], ignore_index=True)
    assert tep.assess(two_buses(), options, rules=FEW).projects.verdict.tolist() == ["pays", "does not pay"]
    assert tep.assess(two_buses(), options[:1], rules=FEW, time_limit=0).projects.verdict[0] != "does not pay"
    judged = tep.assess(two_decades(), options.assign(lead_time=8), rules=FEW)
    assert judged.plans["the whole list"].circuits.build_year.tolist() == [2038, 2038]
    assert judged.projects.investment.tolist() == pytest.approx([12 * 1e6, 12 * 9e8])


def sites(voltage=380.0):
    """Buses a and b, with lines to a third one only."""
    n = pypsa.Network()
    n.add("Bus", ["a", "b", "c"], v_nom=[380.0, voltage, 380.0], x=[9.0, 11.0, 10.0], y=[50.0, 50.0, 51.0])
    n.add("Line", ["ac", "bc"], bus0=["a", "b"], bus1="c", r=3.0, x=30.0, s_nom=1700.0, length=140.0)
    return n


def placed(folder, n, file, **columns):
    row = {"project_status": "confirmed", "length": 150.0, "x0": 9.0, "y0": 50.0, "x1": 11.0, "y1": 50.0}
    rows = pd.DataFrame(
        [row | columns, row | columns | {"x1": 10.0, "y1": 50.7, "project_status": "planned"}]
    )
    rows.set_axis(["P1", "other"]).to_csv(folder / f"{file}.csv")
    return tep.read_projects(folder, n).query("name == 'P1' and kind != 'converter'")


@pytest.mark.parametrize(
    ("there", "latitude", "count"), [(0.0, 50.0, 1), (1000.0, 49.65, 1), (1000.0, 50.0, 0)]
)
def test_a_link_is_a_duplicate_only_on_the_same_route_and_of_the_same_size(tmp_path, there, latitude, count):
    n = sites()
    n.add("Link", "old", bus0="a", bus1="b", carrier="DC", p_nom=there)
    assert len(placed(tmp_path, n, "new_links", p_nom=1000.0, y0=latitude, y1=latitude)) == count


def test_a_listed_line_has_two_circuits_unless_pypsa_eur_has_added_it(tmp_path):
    n = sites()
    lines = placed(tmp_path, n, "new_lines", num_parallel=np.nan)
    assert len(lines) == 2
    assert placed(tmp_path, sites(220.0), "new_lines").overnight_cost.iloc[0] > lines.overnight_cost.iloc[0]
    n.meta["transmission_projects"] = {
        "enable": True,
        "include": {tmp_path.name: True},
        "status": ["confirmed"],
    }
    assert placed(tmp_path, n, "new_lines").empty
