"""Who gains, by hand and against PyPSA's statistics."""

import couplings as c
import pandas as pd
import pypsa
import pytest
from grids import dc_link, parallel, rows, slow, two_buses

import pypsa_tepreduce as tep


def two_countries():
    """Exports of over 150 MW lift the price in A from 10 to 20, and imports of over 180 lower B's to 40."""
    n = two_buses()
    n.buses["country"], n.generators["p_nom"] = ["A", "B"], [200.0, 1000.0]
    n.add("Generator", ["next", "small"], bus=["a", "b"], p_nom=[500.0, 70.0], marginal_cost=[20.0, 40.0])
    n.add("Load", "village", bus="a", p_set=50.0)
    return n


def test_two_zones_by_hand(tmp_path):
    plan = two_countries().tep_evaluate(parallel(circuits=1))
    table = plan.welfare()
    assert list(table) == ["consumers", "producers", "congestion_rent"]
    assert (table / 8760).loc["A"].tolist() == pytest.approx(
        [-50 * 10, 200 * 10, (200 * 20 - 100 * 40) / 2], abs=1e-6
    )
    assert (table / 8760).loc["B"].tolist() == pytest.approx([250 * 10, -70 * 10, 0], abs=1e-6)
    assert table.sum().sum() == pytest.approx(plan.savings + plan.investment)
    plan.to_html(tmp_path / "plan.html")
    plan.to_excel(tmp_path / "plan.xlsx")
    assert (tmp_path / "plan.html").read_text(encoding="utf-8").count("Who gains") >= 2
    assert list(pd.read_excel(tmp_path / "plan.xlsx", "welfare").zone) == ["A", "B"]


@pytest.mark.slow
def test_a_project_has_its_own_part_and_lost_load_gets_a_notice(caplog):
    n = two_countries()
    n.remove("Generator", "dear")
    plan = n.tep_evaluate(rows(*dc_link("a", "b", 30.0, 1e6), ("ac", "a", "b", 100.0, 10.0, 1e6), circuits=1))
    for project in plan.projects().itertuples():
        assert plan.welfare(project=project.name).sum().sum() == pytest.approx(project.benefit_toot)
    assert "Lost load sets prices at 'b'" in caplog.text
    with pytest.raises(tep.InputError, match="no column of the buses"):
        plan.welfare("province")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kinds", "strategy"),
    [
        ([c.extendable, c.atmosphere, c.growing_lines], "simplex"),
        slow([c.co2_cap, c.reservoir, c.ramps], "schedule"),
        slow([c.periods], "simplex"),
        slow([c.scenarios], "simplex"),
    ],
)
def test_every_cost_has_its_place(kinds, strategy, force):
    force(strategy)
    n, table = c.coupled_grid(1, *kinds)
    plan = n.tep_evaluate(table.assign(circuits=1))
    welfare = plan.welfare(pd.Series({"b0": 1, "b1": 1, "b2": 2, "b3": 2}))
    assert list(welfare.index) == [1, 2, "no zone"]
    assert welfare.sum().sum() == pytest.approx(plan.savings + plan.investment, rel=1e-4)


@pytest.mark.slow
def test_a_real_year_against_pypsas_statistics(cases):
    n = pypsa.Network(cases / "pypsa-eur-de-es-fr-4.nc")
    n.set_snapshots(n.snapshots[:168])
    line = n.lines.iloc[0]
    plan = n.tep_evaluate(rows(("ac", line.bus0, line.bus1, 2000.0, 100.0, 1e7), circuits=1))

    def surplus(solved, components):
        statistics, options = solved.statistics, {"groupby": "country", "components": components}
        return (
            statistics.revenue(**options)
            .sub(statistics.opex(**options), fill_value=0)
            .groupby("country")
            .sum()
        )

    plants = ["Generator", "StorageUnit", "Load"]
    change = surplus(plan.network, plants) - surplus(n.tep_evaluate().network, plants)
    welfare = plan.welfare()
    assert (welfare.consumers + welfare.producers).to_dict() == pytest.approx(
        change.to_dict(), rel=1e-3, abs=1e3
    )
    assert welfare.sum().sum() == pytest.approx(plan.savings + plan.investment, rel=1e-4)
