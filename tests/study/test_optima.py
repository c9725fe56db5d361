"""A study's plan and bound, against brute force and against sums of single networks."""

import functools

import couplings as c
import pandas as pd
import pytest
import studies as s
from grids import random_grid, seeds, slow
from reference import pypsa_cost

import pypsa_tepreduce as tep
from pypsa_tepreduce._network.pypsa_model import MODELS_ANGLES
from pypsa_tepreduce._strategy import Bound


@functools.cache
def solved(seed, with_measures=False, outages=False):
    cases, table = s.random_study(seed, with_measures)
    return s.study_of(cases), table, s.costs_by_timing(cases, table, outages)


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_one_plan_for_all_futures(seed):
    study, table, costs = solved(seed)
    plan = study.plan(table, mip_gap=1e-7)
    assert plan.status == "optimal"
    assert (plan.total_cost, plan.lower_bound) == pytest.approx([s.expected(costs).min()] * 2)
    assert plan.baseline_cost == pytest.approx(s.expected(costs)[0])
    assert study.evaluate(plan.circuits).total_cost == pytest.approx(plan.total_cost)


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_a_plan_that_adapts(seed):
    study, table, costs = solved(seed)
    plan = study.plan(table, adapt_from=2040, mip_gap=1e-7)
    assert (plan.total_cost, plan.lower_bound) == pytest.approx([s.adaptive_optimum(costs)] * 2)
    assert ((plan.circuits.future == "") == (plan.circuits.build_year == 2030)).all()
    assert study.evaluate(plan.circuits).total_cost == pytest.approx(plan.total_cost)


@pytest.mark.parametrize("seed", seeds(1, 6))
def test_the_least_worst_regret(seed):
    study, table, costs = solved(seed)
    costs = costs[list(s.FUTURES)]
    least = (costs - costs.min()).max(axis=1).min()
    plan = study.plan(table, criterion="regret", mip_gap=1e-7)
    assert plan.status == "optimal"
    assert (plan.worst_regret, plan.regret_bound) == pytest.approx([least] * 2, abs=1e-6 * costs.min().max())
    assert plan.lower_bound <= s.expected(costs).min() * (1 + 1e-9)
    assert study.evaluate(plan.circuits).total_cost == pytest.approx(plan.total_cost)


@pytest.mark.skipif(not MODELS_ANGLES, reason="this PyPSA has no phase shifts")
@pytest.mark.parametrize(
    ("seed", "path", "outages"),
    [
        slow(0, None, None),
        slow(0, "samples", None),
        slow(1, "samples", "all"),
        *(
            slow(seed, path, outages)
            for seed in (1, 2, 3)
            for path in (None, "ptdf")
            for outages in (None, "all")
        ),
    ],
)
def test_measures_and_outages(seed, path, outages, force):
    study, table, costs = solved(seed, True, bool(outages))
    if path:
        force(path, copies_outages=path == "ptdf")
    plan = study.plan(table, branch_outages=outages, adapt_from=2040, mip_gap=1e-7, time_limit=60)
    assert plan.total_cost == pytest.approx(s.adaptive_optimum(costs))
    assert plan.lower_bound <= plan.total_cost


@pytest.mark.parametrize(
    ("columns", "options", "allowed"),
    [
        ({"earliest_year": [2040, None, 2045]}, {}, lambda a, b, c: a != 2030 and c is None),
        slow({"lead_time": [0, 10, 0]}, {}, lambda a, b, c: b != 2030),
        slow({"build_year": [None, 2040, None], "min_circuits": [0, 1, 0]}, {}, lambda a, b, c: b == 2040),
        slow({"build_together": ["x", "", "x"]}, {}, lambda a, b, c: a == c),
        slow({"choose_one": ["x", "x", "x"]}, {}, lambda *years: years.count(None) >= 2),
        slow(
            {"build_together": ["", "", "x"], "needs": ["x", "x", ""]},
            {},
            lambda a, b, c: min(a or 9999, b or 9999) >= (c or 9999),
        ),
        slow({}, {"max_investment": {2030: 0}}, lambda *years: 2030 not in years),
    ],
)
@pytest.mark.parametrize("seed", seeds(1, 4))
def test_time_and_ties_in_the_table(seed, columns, options, allowed):
    study, table, costs = solved(seed)
    plan = study.plan(table.assign(**columns), mip_gap=1e-7, **options)
    best = s.expected(costs[[allowed(*timing) for timing in costs.timing]]).min()
    assert (plan.total_cost, plan.lower_bound) == pytest.approx((best, best))


def test_costs_that_change_with_the_build_year_and_a_year_between_study_years():
    study, table, _ = solved(0)
    rows = table[:2].assign(circuits=1, build_year=[2035, 2040], annual_cost=7.0, annual_cost_2038=3.0)
    plan = study.evaluate(rows)
    assert plan.investment == pytest.approx(7 * s.discounted(2035, 2044) + 3 * s.discounted(2040, 2044))
    sooner, later = (study.evaluate(rows.assign(build_year=[year, 2040])) for year in (2030, 2040))
    share = s.discounted(2035, 2039) / s.WEIGHTS[2030]
    assert plan.operating_cost == pytest.approx(
        share * sooner.operating_cost + (1 - share) * later.operating_cost
    )


@pytest.mark.slow
@pytest.mark.parametrize("path", list(map(slow, ("schedule", "simplex", "each case", "stages"))))
def test_cases_with_storage_beside_cases_without(path, force, monkeypatch):
    networks = [c.coupled_grid(3, *parts)[0] for parts in ([c.battery], [c.battery, c.reservoir], [])]
    table = random_grid(3, ac_rows=4, snapshots=24)[1]
    cases = pd.DataFrame({"network": networks, "year": [2030, 2040, 2040], "weather": ["", "wet", "dry"]})
    study = s.study_of(cases)
    if path == "each case":
        force("slow stages", bounds=(Bound.EACH_CASE,))
    else:
        force(path)
        monkeypatch.setattr("pypsa_tepreduce._strategy._SCHEDULED_BUSES", 0)
        monkeypatch.setattr("pypsa_tepreduce._strategy._SCHEDULED_SEARCH_VARIABLES", 0)
        monkeypatch.setattr("pypsa_tepreduce._strategy._DENSE_LINKS", float("inf"))
    plan = study.plan(table, time_limit=10)
    by_pypsa = 0.0
    for case, weight in zip(cases.itertuples(), study.cases.weight, strict=True):
        rows = plan.circuits.query("build_year <= @case.year").drop(columns="build_year").reset_index()
        by_pypsa += 365 * weight * pypsa_cost(case.network, rows, rows.circuits)  # a day stands for a year
    assert plan.total_cost == pytest.approx(by_pypsa, rel=2e-5)
    assert plan.savings > 0 and 0.5 * plan.total_cost < plan.lower_bound <= plan.total_cost


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "figure", "optimum"),
    [
        ({}, "total_cost", 3_599_688.338),
        ({"adapt_from": 2035}, "total_cost", 3_339_309.536),
        ({"criterion": "regret"}, "worst_regret", 447_612.924),
    ],
)
def test_garver_over_three_years_and_three_futures(cases, options, figure, optimum):
    study = tep.Study(cases / "garver-study" / "cases.csv", discount_rate=0.04, last_year=2049)
    plan = study.plan(cases / "garver-study" / "candidates.csv", **options)
    assert (plan.status, getattr(plan, figure)) == ("optimal", pytest.approx(optimum))
