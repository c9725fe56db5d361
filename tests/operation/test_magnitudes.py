"""Sizes over twelve orders of magnitude. Beyond what the grid can use, a size must not change the cost."""

import couplings as c
import numpy as np
import pytest
from grids import seeds, slow, two_buses
from reference import pypsa_cost

import pypsa_tepreduce as tep

AMPLE = 1e5  # MW or MWh; far more than these grids can use
RAMPS = {"ramp_limit_up": 0.5, "ramp_limit_down": 0.5}


def fuel_stock(n, size):
    n.add("Bus", "gas", carrier="gas")
    n.add("Store", "gas", bus="gas", e_nom=size, e_initial=size)
    n.add("Link", "turbine", bus0="gas", bus1="b2", p_nom=60.0, efficiency=0.5, marginal_cost=20.0)


def ramping_link(n, size):
    n.add("Bus", "oil", carrier="oil")
    n.add("Generator", "oil", bus="oil", p_nom=200.0, marginal_cost=20.0)
    n.add("Link", "diesel", bus0="oil", bus1="b1", p_nom=size, efficiency=0.4, **RAMPS)


def ramping_import(n, size):
    n.add("Generator", "import", bus="b3", p_nom=size, marginal_cost=70.0, **RAMPS)


def empty_cavern(n, size):
    n.add("Store", "cavern", bus="b0", e_nom=size)


def two_way_cable(n, size):
    n.add("Link", "cable", bus0="b0", bus1="b4", p_nom=size, p_min_pu=-1.0)


def loose_energy_limit(n, size):
    n.add("Generator", "biomass", bus="b4", p_nom=30.0, marginal_cost=2.0, e_sum_max=size)


ASSETS = [fuel_stock, ramping_link, ramping_import, empty_cavern, two_way_cable, loose_energy_limit]


@pytest.mark.parametrize("seed", seeds(1, 12))
@pytest.mark.parametrize("path", ["stages", slow("schedule")])
def test_any_mix_of_sizes_costs_what_pypsa_finds(seed, path, force):
    # A network with a link's ramp never takes the schedule.
    assets = [asset for asset in ASSETS if path == "stages" or asset is not ramping_link]
    rng = np.random.default_rng(seed)
    n, table = c.coupled_grid(seed, c.battery, snapshots=40)
    modest = n.copy()
    for asset in rng.choice(assets, 4, replace=False):
        size = 10.0 ** rng.choice([0, 2, 6, 9, 11, 12])
        asset(n, size)
        asset(modest, min(size, AMPLE))
    best = pypsa_cost(modest, table, [0, 0])
    force(path)
    today = n.tep_evaluate()
    assert today.total_cost == pytest.approx(best, rel=3e-6)
    assert 0 <= today.dispatch_gap < 3e-6 * best


def test_a_schedule_takes_ramps_a_vast_stock_and_a_loose_limit(force):
    n, table = c.coupled_grid(7, c.battery, snapshots=40)
    ramping_import(n, 100.0)
    empty_cavern(n, 1.0)
    modest = n.copy()
    for asset in (fuel_stock, loose_energy_limit):
        asset(n, 1e9)
        asset(modest, AMPLE)
    best = pypsa_cost(modest, table, [0, 0])
    force("schedule")
    today = n.tep_evaluate()
    assert today.total_cost == pytest.approx(best, rel=3e-6)
    assert 0 <= today.dispatch_gap < 3e-6 * best


@pytest.mark.parametrize("stock", [1e9, slow(1e12)])
def test_a_large_stock_does_not_hide_that_a_grid_cannot_run(stock, force):
    n = two_buses(snapshots=48)
    n.generators.loc["cheap", "p_min_pu"] = 0.11  # 10 MW more than the line carries
    n.add("Bus", "gas", carrier="gas")
    n.add("Store", "gas", bus="gas", e_nom=stock, e_initial=stock)
    n.add("Link", "turbine", bus0="gas", bus1="b", p_nom=300.0, efficiency=0.5)
    force("stages")
    with pytest.raises(tep.SolveError, match="cannot run"):
        n.tep_evaluate()
