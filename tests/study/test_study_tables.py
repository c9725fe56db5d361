"""The table of cases, and what a board reads of a study's plan."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
import pypsa
import pytest
import studies as s
from grids import parallel, two_buses

import pypsa_tepreduce as tep
from pypsa_tepreduce._cli.commands import main

SAVING = 100 * 40 * 8760  # of a full circuit in a year


def growing():
    """A first circuit is full from 2040 on. A second is of use only in the future "high"."""
    loads = {(2030, "low"): 100.0, (2030, "high"): 100.0, (2040, "low"): 200.0, (2040, "high"): 300.0}
    rows = [
        {"network": two_buses(load=load), "year": year, "future": future, "probability": s.FUTURES[future]}
        for (year, future), load in loads.items()
    ]
    return pd.DataFrame(rows)


@pytest.fixture
def on_disk(tmp_path):
    cases = growing()
    names = cases.year.astype(str) + cases.future + ".nc"
    for n, name in zip(cases.network, names, strict=True):
        n.export_to_netcdf(tmp_path / name)
    table = cases.assign(network=names).rename(columns=str.title).to_csv(index=False, sep=";", decimal=",")
    (tmp_path / "cases.csv").write_text("Our study;;;\n" + table)
    return tmp_path / "cases.csv"


def with_another_bus(cases):
    cases.network[3].add("Bus", "c", v_nom=380.0)
    return cases


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_another_bus, "row 3 .*AC bus 'c'"),
        (lambda cases: cases[:3], "row 1: the future 'high' has no case in 2040"),
        (lambda cases: cases.assign(probability=[0.5, 0.5, 0.5, 0.4]), "row 2, 3: .* of 2040 add up to 0.9"),
        (lambda cases: cases.assign(year=[2030, 2030, "soon", 2040]), "row 2: year must"),
        (lambda cases: cases.assign(network="absent.nc"), "row 0 .*no file"),
        (lambda cases: cases.drop(columns="future"), "the same year, future and weather"),
    ],
)
def test_a_bad_table_names_the_row(change, message):
    with pytest.raises(tep.InputError, match=message):
        tep.Study(change(growing()))


@pytest.mark.slow
def test_a_file_a_frame_and_a_collection_are_the_same_study(on_disk):
    cases = growing()
    from_file = s.study_of(on_disk)
    assert from_file.cases.weight.tolist() == pytest.approx(cases.probability * cases.year.map(s.WEIGHTS))
    index = pd.MultiIndex.from_frame(cases[["year", "future", "probability"]])
    collection = pypsa.NetworkCollection(list(cases.network), index=index)
    costs = [study.evaluate().total_cost for study in (from_file, s.study_of(cases), s.study_of(collection))]
    assert costs == pytest.approx(
        [from_file.cases.weight @ [n.tep_evaluate().total_cost for n in cases.network]] * 3
    )


def test_a_file_that_has_changed_is_refused(on_disk):
    study = tep.Study(on_disk)
    two_buses(snapshots=3).export_to_netcdf(on_disk.with_name("2040low.nc"))
    with pytest.raises(tep.InputError, match=r"row 5 .*has changed"):
        study.evaluate()


@pytest.fixture(scope="module")
def bet():
    """Two circuits in 2040, of which the second pays only in the future "high"."""
    table = pd.concat([parallel(5e6, 1), parallel(6e6, 1)], ignore_index=True)
    table = table.assign(lead_time=[14, 2], build_together=["first", "second"])
    return s.study_of(growing(), decision_year=2026).plan(table)


def test_the_value_of_a_project_over_futures():
    rows = parallel(5e6).assign(circuits=1, build_year=2040, lead_time=14)
    cases = growing()
    cases.network[2].loads["p_set"] = 110.0
    project = s.study_of(cases, decision_year=2026).evaluate(rows).projects().iloc[0]
    weight = s.WEIGHTS[2040]
    gain = (0.7 * 0.1 + 0.3) * SAVING
    assert project.net_present_value == pytest.approx(weight * (gain - 5e6))
    assert project.benefit_cost_ratio == pytest.approx(gain / 5e6)
    assert (project.least_ratio, project.most_ratio) == pytest.approx((0.1 * SAVING / 5e6, SAVING / 5e6))
    assert (project.pays_in, project.is_robust) == ("high", False)
    assert (project.start_year, project.start_now) == (2026, True)
    assert project.delay_cost == pytest.approx(s.discounted(2040, 2040) * (gain - 5e6))


def test_indicators_are_not_discounted():
    cases = growing()
    cases.network[3].generators.loc["dear", "p_nom"] = 50.0
    table = s.study_of(cases).evaluate(parallel().assign(circuits=1, build_year=2040)).indicators()
    assert table.unserved_energy.tolist() == pytest.approx([0, 0, 0, 50 * 8760])
    assert table.unserved_energy_without[3] == pytest.approx(150 * 8760)


@pytest.mark.slow
def test_the_regret_of_each_plan_in_each_future(bet):
    weight = s.WEIGHTS[2040]
    regrets = bet.regrets()
    assert bet.circuits.build_year.tolist() == [2040, 2040]
    assert regrets.loc["this plan"].tolist() == pytest.approx([weight * 6e6, 0], abs=1)
    assert regrets.loc["the plan for low"].tolist() == pytest.approx([0, weight * (SAVING - 6e6)])
    assert bet.worst_regret == pytest.approx(weight * 6e6)


@pytest.mark.slow
def test_a_saved_study_gives_the_same_report_and_the_workbook_reads_back(bet, tmp_path):
    bet.save(tmp_path / "bare.nc")
    bet.to_html(tmp_path / "first.html")
    pd.testing.assert_frame_equal(tep.read_plan(tmp_path / "bare.nc").projects(), bet.projects())
    bet.save(tmp_path / "full.nc")
    assert main(["report", str(tmp_path / "full.nc"), "-o", str(tmp_path / "second.html")]) == 0
    assert (tmp_path / "first.html").read_bytes() == (tmp_path / "second.html").read_bytes()
    bet.to_excel(tmp_path / "study.xlsx")
    assert s.study_of(growing()).evaluate(tmp_path / "study.xlsx").total_cost == pytest.approx(bet.total_cost)


@pytest.mark.slow
def test_the_command(on_disk, capsys):
    parallel().to_csv(on_disk.with_name("list.csv"), index=False)
    flags = ["--candidates", on_disk.with_name("list.csv"), "--adapt-from", 2040, "--last-year", 2044]
    outputs = ["-o", on_disk.with_name("plan.csv"), "-o", on_disk.with_name("report.html")]
    assert main([str(part) for part in ("study", on_disk, *flags, *outputs)]) == 0
    built = pd.read_csv(on_disk.with_name("plan.csv")).set_index("future").circuits
    assert built.to_dict() == {"low": 1, "high": 2}
    assert "2040 high" in on_disk.with_name("report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_workers_read_the_cases_and_one_that_dies_loses_nothing(on_disk):
    study = s.study_of(on_disk)
    alone = study.plan(parallel())
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        plan = study.plan(parallel(), executor=pool)
        assert plan.total_cost == pytest.approx(alone.total_cost)
        pool.submit(os._exit, 1).exception()
        pd.testing.assert_frame_equal(plan.projects(), alone.projects())
