"""A study's plan answers all that the plan of one network does."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from grids import parallel, two_buses

import pypsa_tepreduce as tep
from pypsa_tepreduce._cli.commands import main

SAVING = 100 * 40 * 8760  # of a full circuit, a year
ROW = parallel(5e6, 2)


def town(load, wind_price=None):
    n = two_buses()
    n.loads["p_set"] = load
    n.buses["country"] = ["A", "B"]
    n.buses[["x", "y"]] = [[9.0, 50.0], [10.0, 50.0]]
    if wind_price:
        n.add("Generator", "wind", bus="b", p_nom_extendable=True, p_nom_max=30, capital_cost=wind_price)
    return n


def study_of(wind_price=None, **more):
    """Ten years each, undiscounted. A second circuit pays only in the high future of 2040."""
    loads = {(2030, "low"): 200, (2030, "high"): 200, (2040, "low"): 200, (2040, "high"): 300}
    cases = [(town(load, wind_price), *labels) for labels, load in loads.items()]
    table = pd.DataFrame(cases, columns=["network", "year", "future"])
    return tep.Study(table, discount_rate=0, last_year=2049, **more)


@pytest.fixture(scope="module", params=[None, 2e5], ids=["given plants", "sized plants"])
def study(request):
    return study_of(request.param)


@pytest.fixture(scope="module")
def plan(study):
    return study.plan(ROW)


def test_a_study_has_the_one_kind_of_plan(plan):
    assert type(plan) is tep.Plan is tep.StudyPlan
    assert plan.circuits.build_year.tolist() == [2030, 2040]
    assert plan.explain("a", "b").verdict[0] == "built"
    assert plan.unserved_energy == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_the_results_add_up_to_what_evaluate_gives(study, plan):
    assert plan.baseline_cost == pytest.approx(study.evaluate().total_cost)
    assert plan.savings_by_source.sum() == pytest.approx(plan.savings)
    assert plan.welfare().sum().sum() == pytest.approx(plan.savings + plan.investment)
    assert plan.worth().cost_without.iloc[1] == pytest.approx(study.evaluate(plan.circuits[:1]).total_cost)
    assert plan.contributions().benefit_toot[0] == pytest.approx(plan.savings + plan.investment)
    later = study.evaluate(plan.circuits.assign(build_year=[2031, 2040]))
    assert plan.projects().delay_cost[0] == pytest.approx(later.total_cost - plan.total_cost)
    assert plan.indicators().operating_cost.sum() * 5 == pytest.approx(plan.operating_cost)


@pytest.mark.slow
def test_planning_again(study, plan):
    assert plan.replan(forbid=[("a", "b")]).total_cost == pytest.approx(plan.baseline_cost)
    dear = plan.replan(cost_factor=5)
    assert dear.total_cost == pytest.approx(study.plan(ROW.assign(annual_cost=25e6)).total_cost)
    assert plan.sensitivity([5]).share_of_runs.tolist() == [1, 1]
    assert plan.frontier([5e6]).total_cost[0] == pytest.approx(study.plan(ROW, max_investment=5e6).total_cost)
    assert [other.total_cost for other in plan.alternatives(10, count=1)] == pytest.approx(
        [plan.baseline_cost]
    )


@pytest.mark.slow
def test_a_read_study_answers_the_same(plan, tmp_path):
    plan.replan(forbid=[("a", "b")]).save(tmp_path / "without.nc")
    assert tep.read_plan(tmp_path / "without.nc").explain("a", "b").verdict[0] == "ruled_out"
    plan.welfare()
    plan.save(tmp_path / "study.nc")
    read = tep.read_plan(tmp_path / "study.nc")
    pd.testing.assert_frame_equal(read.sizes, plan.sizes, check_dtype=False)
    assert read.replan().total_cost == pytest.approx(plan.total_cost)
    read.to_html(tmp_path / "study.html")
    assert "Who gains" in (tmp_path / "study.html").read_text(encoding="utf-8")
    assert (
        main(["report", str(tmp_path / "study.nc"), "--case", "2040", "high", "-o", str(tmp_path / "n.nc")])
        == 0
    )
    assert len(pypsa.Network(tmp_path / "n.nc").lines) == 3
    assert main(["explain", str(tmp_path / "study.nc"), "a", "b"]) == 0


@pytest.mark.slow
def test_outages_and_ac_flow_name_the_case():
    study = study_of()
    plan = study.plan(ROW.assign(max_circuits=3), branch_outages="all")
    assert set(plan.outages().case) <= {"2030 low", "2030 high", "2040 low", "2040 high"}
    intact = study.plan(ROW.assign(max_circuits=3))
    assert not intact.check_ac(1, power_factor=0.9).is_clean
    assert intact.replan(ac=True).ac_check.overloads.query("grid == 'with'").empty


def test_a_circuit_serves_from_its_own_year_until_it_retires():
    study = study_of(decision_year=2027)
    assert study.plan(parallel(5e6, 1).assign(lead_time=4)).circuits.build_year.tolist() == [2031]
    plan = study.evaluate(parallel(5e6).assign(circuits=1, build_year=2033, lifetime=9))
    assert plan.savings == pytest.approx(9 * (SAVING - 5e6))
    assert [len(plan.case(year, "low").circuits) for year in (2032, 2033, 2041, 2042)] == [0, 1, 1, 0]
    with pytest.raises(tep.InputError, match=r"plan\.case"):
        _ = plan.network


def test_a_plan_that_adapts_hands_on_one_future():
    plan = study_of().plan(ROW, adapt_from=2040)
    with pytest.raises(tep.InputError, match="future="):
        plan.build_on(town(100))
    assert [len(plan.build_on(town(100), future=own).lines) for own in ("low", "high")] == [2, 3]


@pytest.mark.slow
def test_least_regret_adapts_and_resumes(tmp_path, caplog):
    given = {"criterion": "regret", "checkpoint": tmp_path / "state"}
    assert study_of().plan(ROW, **given).worst_regret == pytest.approx(10 * 5e6)
    study_of().plan(ROW, **given)
    assert "Resuming" in caplog.text
    assert study_of().plan(ROW, criterion="regret", adapt_from=2040).worst_regret == pytest.approx(0, abs=1)
    with pytest.raises(tep.InputError, match="extendable"):
        study_of(2e5).plan(ROW, criterion="regret")


def test_a_plan_that_was_never_made_gives_no_regret():
    assert np.isnan(study_of().plan(ROW).regrets(time_limit=1e-6).loc["this plan"]).all()


def test_frozen_lines_keep_the_size_of_the_first_year():
    cases = [town(200), town(200)]
    for n, handed_on in zip(cases, (100.0, 250.0), strict=True):
        n.lines[["s_nom_min", "s_nom_extendable"]] = handed_on, True
    plan = tep.Study(pd.DataFrame({"network": cases, "year": [2030, 2040]})).evaluate()
    assert plan.indicators().operating_cost.nunique() == 1


def test_an_accent_that_is_saved_apart_names_the_same_future():
    n = tep.example("garver")[0]
    cases = pd.DataFrame(
        {"network": [n, n], "year": [2030, 2040], "future": ["\u00e9t\u00e9", "e\u0301te\u0301"]}
    )
    assert tep.Study(cases).cases.future.nunique() == 1
