"""A study, a network with periods and scenarios, and brute force share one model of time."""

from dataclasses import replace

import pytest
from reference import EXACT
from timed_reference import random_setting

EXACTLY = {"mip_gap": 1e-8, "time_limit": None}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_same_optimum_three_ways(seed):
    setting = random_setting(seed)
    best = setting.optimum(setting.years)
    study = setting.study()
    for plan in (
        study.plan(setting.table, max_investment=setting.budget, **EXACTLY),
        setting.network().tep_plan(setting.table, max_investment=setting.budget, **EXACTLY),
    ):
        assert (plan.total_cost, plan.lower_bound) == pytest.approx((best, best))
        assert study.evaluate(plan.circuits).total_cost == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20, 24))
def test_a_reduced_network_keeps_the_years_and_ties(seed):
    setting = replace(random_setting(seed), budget=None)
    reduced = setting.network().tep_reduce(setting.table.assign(keep=True), method="paper")
    best = setting.optimum(setting.years)
    assert reduced.tep_plan(**EXACTLY).total_cost == pytest.approx(best)
    reduced.optimize(multi_investment_periods=True, **EXACT)
    assert reduced.objective == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30, 36))
def test_plants_and_circuits_that_follow_the_future(seed):
    setting = replace(random_setting(seed), adapt_from=2040)
    best = setting.optimum(setting.years)
    study = setting.study()
    plan = study.plan(setting.table, adapt_from=2040, max_investment=setting.budget, **EXACTLY)
    assert (plan.total_cost, plan.lower_bound) == pytest.approx((best, best))
    assert study.evaluate(plan.circuits, adapt_from=2040).total_cost == pytest.approx(best)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40, 46))
def test_no_calendar_year_is_better_than_those_that_the_search_tries(seed):
    setting = random_setting(seed, step=3, unit=1, may_have_plants=False)
    best = setting.optimum(range(2030, 2036))
    plan = setting.study().plan(setting.table, **EXACTLY)
    assert (plan.total_cost, plan.lower_bound) == pytest.approx((best, best))


@pytest.mark.parametrize("seed", [1, 2])
def test_plants_are_sized_as_by_pypsas_own_model(seed):
    setting = replace(random_setting(seed), wind_prices=(1e5, 6e4))
    n = setting.network().tep_evaluate().network
    n.optimize(multi_investment_periods=True, **EXACT)
    plan = setting.study().evaluate()
    assert plan.total_cost == pytest.approx(n.objective)
    added = n.generators.p_nom_opt["calm"][["wind 2030", "wind 2040"]]
    assert plan.sizes.added.tolist() == pytest.approx(added.tolist(), abs=1e-4)
    assert plan.case(2045, weather="windy").network.generators.p_nom_opt.wind == pytest.approx(
        plan.sizes["size"][1]
    )
