"""Rules that come from PyPSA-Eur's costs, or from the look of the network."""

import pandas as pd
import pytest
from grids import empty

import pypsa_tepreduce as tep
from pypsa_tepreduce._cli.commands import main

COSTS = """technology,parameter,value,unit,source
HVAC overhead,investment,750,EUR/MW/km,"a, b"
HVAC overhead,lifetime,40,years,
HVAC overhead,FOM,1.5,%/year,
HVDC overhead,investment,600,EUR/MW/km,
HVDC overhead,lifetime,40,years,
HVDC underground,investment,3000,EUR2020/MW/km,
HVDC underground,lifetime,40,years,
HVDC submarine,investment,3220,EUR/MW/km,
HVDC submarine,lifetime,40,years,
HVDC inverter pair,investment,640,EUR/kW,
HVDC inverter pair,lifetime,25,years,
HVDC inverter pair,discount rate,0.05,per unit,
"""
ANNUITY = 0.0750091  # of 7% over 40 years


@pytest.fixture
def costs(tmp_path):
    (tmp_path / "costs.csv").write_text(COSTS)
    return tmp_path / "costs.csv"


def test_each_technology_has_its_own_annuity(costs):
    rules = tep.Rules.from_costs(costs)
    assert rules.ac_cost_per_km * rules.charge_rate == pytest.approx(750 * 1700 * (ANNUITY + 0.015))
    assert rules.submarine_cost_per_km * rules.charge_rate == pytest.approx(3220 * 1000 * ANNUITY)
    assert 2 * rules.converter_cost * rules.charge_rate == pytest.approx(640e6 * 0.0709525)
    buried = tep.Rules.from_costs(costs, underground=True, discount_rate=0, dc_capacity=2000)
    assert buried.dc_cost_per_km * buried.charge_rate == pytest.approx(3000 * 2000 / 40)


def test_the_processed_file_gives_the_same_rules(costs):
    wide = pd.read_csv(costs).pivot(index="technology", columns="parameter", values="value")
    wide.loc["HVDC inverter pair", "investment"] *= 1000
    expected = tep.Rules.from_costs(costs)
    wide.to_csv(costs)
    assert tep.Rules.from_costs(costs) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("HVDC submarine,lifetime,40,years,\n", "", "0 rows for the lifetime of 'HVDC submarine'"),
        ("750,EUR/MW/km", "750,EUR/km", "Give it in EUR/MW/km"),
        ("3220", "many", "is 'many'"),
        ("technology,", "name,", "needs the columns"),
    ],
)
def test_a_bad_file_is_refused(costs, old, new, message):
    costs.write_text(COSTS.replace(old, new))
    with pytest.raises(tep.InputError, match=message):
        tep.Rules.from_costs(costs)


def test_the_report_names_its_cost_basis(costs, tmp_path):
    arguments = "plan example:north-sea-congested --ac-only --underground --max-investment 3e7 --mip-gap 0.1"
    assert main([*arguments.split(), "--costs", str(costs), "-o", str(tmp_path / "plan.html")]) == 0
    text = (tmp_path / "plan.html").read_text(encoding="utf-8")
    assert (
        "costs.csv, with HVDC underground and a discount rate of 7%" in text and "30,000,000 a year" in text
    )


def test_regions_get_the_clustered_rules_unless_others_are_named(caplog):
    n = empty(["west", "east", "south"])
    n.buses["x"], n.buses["y"] = [2.0, 10.0, 9.0], [47.0, 51.0, 45.0]
    n.add("Line", ["a", "b"], bus0="east", bus1=["west", "south"], x=150.0, s_nom=500.0, length=750.0)
    n.add("Generator", ["cheap", "dear"], bus=["west", "south"], p_nom=9000.0, marginal_cost=[10.0, 90.0])
    n.add("Load", "south", bus="south", p_set=3000.0)
    verdict = n.tep_plan(mip_gap=0.5).explain("west", "south").set_index("kind").verdict
    assert verdict.ac != "excluded" and "Rules.clustered" in caplog.text
    assert (
        n.tep_plan(rules=tep.Rules(), mip_gap=0.5).explain("west", "south").set_index("kind").verdict.ac
        == "excluded"
    )
