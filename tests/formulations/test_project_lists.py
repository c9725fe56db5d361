"""Ties between rows and the cap on investment, against brute force."""

import functools

import numpy as np
import pandas as pd
import pytest
from grids import parallel, random_grid, seeds, slow, two_buses
from reference import EXACT, angle_model_cost, plans

import pypsa_tepreduce as tep

TIES = {
    "build_together": ["north", "north", "south", "", ""],
    "choose_one": ["", "", "route", "route", ""],
    "needs": ["", "", "", "", "north"],
}


@functools.cache
def all_plans(seed):
    """With the cost of each. The third row may have two circuits."""
    n, table = random_grid(seed, ac_rows=5, most=1, snapshots=1)
    table = table.assign(max_circuits=[1, 1, 2, 1, 1], annual_cost=table.annual_cost / 3)
    return n, table, {circuits: angle_model_cost(n, table, circuits) for circuits in plans(table)}


def keeps_ties(circuits):
    first, second, third, fourth, fifth = np.array(circuits) > 0
    return first == second and not (third and fourth) and first >= fifth


def best_cost(seed, budget=np.inf, allowed=keeps_ties):
    _, table, costs = all_plans(seed)
    return min(cost for plan, cost in costs.items() if allowed(plan) and table.annual_cost @ plan <= budget)


@pytest.mark.parametrize("seed", seeds(1, 3))
@pytest.mark.parametrize("strategy", ["simplex", "samples", slow("branching"), slow("search alone")])
def test_plans_and_bounds_keep_to_ties_and_budget(seed, strategy, force):
    n, table, costs = all_plans(seed)
    budget = 0.45 * table.annual_cost.sum() if seed % 2 else np.inf
    force(strategy)
    plan, best = n.tep_plan(table.assign(**TIES), max_investment=budget), best_cost(seed, budget)
    circuits = tuple(plan.circuits.circuits.reindex(table.index, fill_value=0))
    assert (
        keeps_ties(circuits)
        and plan.investment <= budget
        and plan.total_cost == pytest.approx(costs[circuits])
    )
    assert plan.lower_bound <= best * (1 + 1e-7)
    if strategy in ("simplex", "branching"):
        assert (plan.total_cost, plan.lower_bound) == pytest.approx((best, best), rel=1e-3)


def test_cut_sets_may_ask_for_more_than_the_budget(force):
    n, table, _ = all_plans(1)
    budget = 0.45 * table.annual_cost.sum()
    force("search alone")
    plan = n.tep_plan(table.assign(**TIES), max_investment=budget)
    assert plan.lower_bound <= best_cost(1, budget) * (1 + 1e-7)


@pytest.mark.core
@pytest.mark.parametrize("seed", seeds(1, 2))
def test_a_reduced_network_keeps_them_without_its_record(seed):
    n, table, _ = all_plans(seed)
    budget = 0.6 * table.annual_cost.sum()
    reduced = n.tep_reduce(table.assign(keep=True, **TIES), max_investment=budget)
    assert reduced.tep_plan().total_cost == pytest.approx(best_cost(seed, budget))
    reduced.meta = {}
    reduced.optimize(**EXACT)
    assert reduced.objective == pytest.approx(best_cost(seed, budget))


@pytest.mark.slow
def test_the_frontier_is_the_best_saving_within_each_budget(tmp_path):
    n, table, _ = all_plans(0)
    plan = n.tep_plan(table)
    frontier = plan.frontier()
    best = [best_cost(0, budget * (1 + 1e-9), lambda _: True) for budget in frontier.max_investment]
    assert len(frontier) == 5 and list(frontier.savings) == pytest.approx(
        plan.baseline_cost - np.array(best), abs=1e3
    )
    assert (frontier.most_savings >= frontier.savings).all()
    assert list(plan.plot_frontier().lines[0].get_ydata()) == list(frontier.savings)
    plan.to_html(tmp_path / "plan.html")
    assert "What a smaller budget buys" in (tmp_path / "plan.html").read_text(encoding="utf-8")


def listed(**columns):
    return pd.concat([parallel(most=1)] * 3, ignore_index=True).assign(**columns)


def test_rows_that_are_built_together_are_one_project_of_that_name():
    plan = two_buses(load=450.0).tep_plan(listed(build_together=["Ultra", "Ultra", None]))
    assert plan.projects().set_index("name").capacity.to_dict() == {"Ultra": 200, "AC a – b": 100}
    assert list(plan.worth().worth) == pytest.approx([100 * 40 * 8760 - 5e6] * 3)


def test_a_required_row_brings_its_project_and_what_that_needs():
    table = listed(build_together=["A", "A", "B"], needs=["", "B", ""], min_circuits=[1, 0, 0])
    assert list(two_buses(load=50.0).tep_plan(table).circuits.circuits) == [1, 1, 1]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"needs": ["", "Nord", ""]}, {}, "row 1 .*unknown project 'Nord'"),
        (
            {"build_together": list("ABC"), "needs": list("BCA"), "choose_one": ["x", "", "x"]},
            {},
            "row 0 .*never be built",
        ),
        ({"choose_one": "x", "min_circuits": [0, 1, 1]}, {}, "row 1 .*choose_one"),
        (
            {"min_circuits": [0, 0, 1]},
            {"max_investment": 1e6},
            "row 2 .*5,000,000 a year. Raise max_investment",
        ),
    ],
)
def test_what_cannot_hold_is_refused_by_its_row(columns, options, message):
    with pytest.raises(tep.InputError, match=message):
        two_buses().tep_plan(listed(**columns), **options)


def test_given_circuits_that_break_a_tie_are_refused():
    with pytest.raises(tep.InputError, match=r"row 0 .*break one of its ties"):
        two_buses().tep_evaluate(listed(build_together=["A", "A", ""], circuits=[1, 0, 1]))
