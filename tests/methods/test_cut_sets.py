"""Bounds that count whole circuits at weak spots, and outages in any network."""

import couplings as c
import numpy as np
import pytest
from grids import empty, parallel, random_grid, rows, seeds, slow, triangle, two_buses
from reference import angle_model_cost, brute_force, plans

from pypsa_tepreduce._methods.relaxations.cut_set_bound import CutSetBound

BOUNDED = ["search alone", "samples"]
YEAR = 8760


@pytest.fixture
def gains(monkeypatch):
    found, gain = [], CutSetBound.gain
    monkeypatch.setattr(CutSetBound, "gain", lambda *given: found.append(gain(*given)) or found[-1])
    return found


@pytest.mark.parametrize(
    ("cost", "extra", "strategy"),
    [(1e6, 1e6, "search alone"), slow(1e6, 1e6, "samples"), slow(9e6, 10 * 40 * YEAR, "samples")],
)
def test_a_sliver_of_a_circuit_does_not_cover_a_shortfall(cost, extra, strategy, force):
    """10 MW are missing, which the first LP buys as a hundredth of a circuit."""
    n, table = two_buses(load=110.0), rows(("ac", "a", "b", 1000.0, 1.0, cost))
    force(strategy)
    plan = n.tep_plan(table)
    assert plan.total_cost == pytest.approx(110 * 10 * YEAR + extra)
    assert plan.lower_bound == pytest.approx(plan.total_cost, rel=1e-6)


@pytest.mark.parametrize("strategy", ["search alone", slow("samples")])
def test_one_circuit_between_two_spurs_secures_both(strategy, force):
    n = empty("abc")
    n.add("Generator", "plant", bus="a", p_nom=500.0, marginal_cost=10.0)
    n.add("Load", ["b", "c"], bus=["b", "c"], p_set=5.0)
    n.add("Line", ["ab", "ac"], bus0="a", bus1=["b", "c"], x=10.0, r=1.0, s_nom=100.0, carrier="AC")
    table = rows(
        *(("ac", *ends, 1000.0, 10.0, cost) for ends, cost in (("ab", 2e6), ("ac", 2e6), ("bc", 3e6)))
    )
    force(strategy)
    plan = n.tep_plan(table, branch_outages="all")
    assert (plan.total_cost, plan.lower_bound) == pytest.approx((10 * 10 * YEAR + 3e6,) * 2, rel=1e-4)


def with_large_circuits(n, table):
    """A ring of them, so that no outage is left out."""
    buses = n.buses.index[:5]
    table.loc[:4, "bus0"], table.loc[:4, "bus1"] = buses, np.roll(buses, 1)
    return n, table.assign(capacity=5 * table.capacity, x=table.x / 3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 8))
@pytest.mark.parametrize("outages", [None, "all"])
def test_no_plan_costs_less_than_the_bound(outages, seed, force, gains):
    n, table = with_large_circuits(*random_grid(seed, ac_rows=5, dc_buses=2 * (seed % 2), most=1))
    optimum = brute_force(n, table, angle_model_cost, outages=bool(outages))
    for strategy in BOUNDED:
        force(strategy)
        assert n.tep_plan(table, branch_outages=outages).lower_bound <= optimum * (1 + 1e-7)
    assert seed or max(gains) > 0.01 * optimum


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 2))
@pytest.mark.parametrize(
    ("kind", "strategy", "losses"),
    [
        (c.battery, "schedule", 0),
        (c.co2_cap, "schedule", 0),
        (c.periods, "samples", 0),
        (c.periods, "search alone", 0),
        (c.growing_lines, "search alone", 0),
        (c.slow_link, "search alone", 2),
    ],
)
def test_the_same_in_networks_of_other_kinds(kind, strategy, losses, seed, force):
    n, _ = c.coupled_grid(seed, kind, snapshots=4)
    n, table = with_large_circuits(n, random_grid(seed, ac_rows=5, most=1)[1].assign(r=0.5))
    table = table.assign(min_circuits=0, build_year=2030, lifetime=40) if n.has_periods else table
    options = {"branch_outages": "all", "transmission_losses": losses}
    optimum = min(n.tep_evaluate(table.assign(circuits=own), **options).total_cost for own in plans(table))
    force(strategy)
    assert n.tep_plan(table, **options).lower_bound <= optimum * (1 + 1e-6)


def with_periods(n):
    n.investment_periods = [2030, 2040]
    n.lines.loc["cb", ["build_year", "lifetime"]] = [2000, 100.0]


def with_growing_lines(n):
    n.lines.loc[:, ["s_nom_extendable", "s_nom_min", "s_nom_max", "capital_cost"]] = [True, 100.0, 101.0, 1.0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "strategy", "losses"),
    [
        (with_periods, "samples", 0),
        (with_periods, "search alone", 0),
        (with_growing_lines, "search alone", 0),
        (lambda n: None, "search alone", 2),
    ],
)
def test_the_bound_takes_outages_into_account(change, strategy, losses, force):
    """Intact, one more circuit would do, and after an outage it takes 1.5: no cut set asks for that."""
    n, table = triangle(), parallel(r=1.0)
    change(n)
    table = table.assign(build_year=2030, lifetime=40) if n.has_periods else table
    intact = n.tep_plan(table, transmission_losses=losses)
    force(strategy)
    plan = n.tep_plan(table, branch_outages="all", transmission_losses=losses)
    assert intact.total_cost + 0.4 * intact.investment < plan.lower_bound < plan.total_cost
