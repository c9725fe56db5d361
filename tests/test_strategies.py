"""One suite of small networks through every strategy, against the reference."""

import functools

import couplings as c
import pytest
from grids import random_grid, slow
from reference import angle_model_cost, brute_force, plans, pypsa_cost
from strategies import FOR_COUPLED_HOURS, STRATEGIES

import pypsa_tepreduce as tep
from pypsa_tepreduce._strategy import Costing

QUICK = {"simplex", "samples", "slow stages", "schedule"}


@functools.cache
def independent_hours():
    n, table = random_grid(3, ac_rows=3, dc_buses=2, most=1, snapshots=4)
    return n, table, functools.partial(angle_model_cost, n, table), angle_model_cost(n, table)


@functools.cache
def storage_and_hydro():
    n, table = c.coupled_grid(3, c.battery, c.reservoir)
    costs = {circuits: pypsa_cost(n, table, circuits) for circuits in plans(table)}
    return n, table, costs.get, brute_force(n, table, lambda n, table, circuits: costs[circuits])


def case(network, name):
    return (pytest.param if name in QUICK else slow)(network, name)


@pytest.mark.parametrize(
    ("network", "name"),
    [
        *(
            case(independent_hours, name)
            for name in STRATEGIES
            if STRATEGIES[name].costing is not Costing.SCHEDULED and "slow" not in name
        ),
        *(case(storage_and_hydro, name) for name in FOR_COUPLED_HOURS),
    ],
)
def test_plan_and_bound_enclose_the_optimum(network, name, force):
    n, table, cost_of, optimum = network()
    force(name)
    plan = n.tep_plan(table)
    true_cost, slack = (
        cost_of(tuple(plan.circuits.circuits.reindex(table.index, fill_value=0))),
        2e-7 * optimum,
    )
    assert plan.total_cost - plan.dispatch_gap - slack <= true_cost <= plan.total_cost + slack
    assert 0.8 * optimum < plan.lower_bound <= optimum + slack
    assert plan.total_cost - plan.dispatch_gap <= optimum * (1 + 1e-4)


def test_the_log_names_the_strategy_and_its_reason(caplog):
    n, table = c.coupled_grid(1, c.battery)
    with caplog.at_level("INFO", tep.__name__):
        n.tep_evaluate(table.assign(circuits=0))
    assert "all snapshots together, as StorageUnit 'x'" in caplog.text
