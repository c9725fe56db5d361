"""Losses in the hourly engine, against PyPSA's own piecewise linear ones."""

import couplings as c
import numpy as np
import pandas as pd
import pytest
from couplings import coupled_grid
from grids import seeds, series
from reference import brute_force, pypsa_cost

from pypsa_tepreduce._grid.loss_curves import LossCurves, LossModel

MODELS = [2, {"mode": "secants", "atol": 0.05}]


def lossy_grid(seed, *kinds):
    n, table = coupled_grid(seed, *kinds)
    n.lines["r"] = 2 * n.lines.x
    return n, table.assign(r=2 * table.x)


def assert_encloses(plan, best, gap):
    assert plan.total_cost - plan.dispatch_gap <= best * (1 + 1e-6) <= plan.total_cost * (1 + 1e-5)
    assert plan.dispatch_gap <= gap * best


@pytest.mark.parametrize("seed", seeds(1, 8))
@pytest.mark.parametrize("losses", [MODELS[0], pytest.param(MODELS[1], marks=pytest.mark.slow)], ids=str)
def test_the_cost_encloses_pypsas(losses, seed, force):
    force("ptdf")
    n, table = lossy_grid(seed)
    n.lines_t["s_max_pu"] = series(np.random.default_rng(seed), n, n.lines.index[:2], 0.5, 1)
    plan = n.tep_evaluate(table.assign(circuits=[2, 0], max_circuits=2), transmission_losses=losses)
    best = pypsa_cost(n, table, [2, 0], transmission_losses=losses)
    assert_encloses(plan, best, 0.02)
    assert best > 1.001 * pypsa_cost(n, table, [2, 0])

    solved = plan.network
    lost = (solved.lines_t.p0 + solved.lines_t.p1).sum(axis=1)
    surplus = solved.generators_t.p.sum(axis=1) - solved.loads_t.p.sum(axis=1)
    assert lost.to_numpy() == pytest.approx(surplus.to_numpy(), abs=1e-3)
    reported = plan.indicators().loc["losses"].iloc[-2:].min()
    assert reported > 0 and solved.objective == pytest.approx(plan.operating_cost, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(1, 4))
@pytest.mark.parametrize(
    "path, kinds",
    [("schedule", [c.battery, c.reservoir]), ("priced caps", [c.co2_cap])],
    ids=["stores", "cap"],
)
def test_losses_go_with_storage_and_caps(path, kinds, seed, force):
    force(path)
    n, table = lossy_grid(seed, *kinds)
    n.global_constraints["constant"] *= 1.3  # so that it sheds no load
    plan = n.tep_evaluate(table.assign(circuits=[1, 0]), transmission_losses=2)
    assert_encloses(plan, pypsa_cost(n, table, [1, 0], transmission_losses=2), 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(2, 8))
def test_losses_go_with_outages_and_negative_prices(seed, force):
    n, table = lossy_grid(seed)
    if seed % 2:
        n.add("Generator", "paid", bus="b0", p_nom=900.0, marginal_cost=-5.0)
    options = {"transmission_losses": 2, "branch_outages": "meshed", "short_term_rating": 1.2}
    best = n.tep_evaluate(table.assign(circuits=[1, 1]), **options).total_cost
    force("ptdf")
    assert_encloses(n.tep_evaluate(table.assign(circuits=[1, 1]), **options), best, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(2, 8))
def test_the_bound_holds_with_losses_and_upgrades(seed, force):
    n, table = lossy_grid(seed)
    if seed % 2:
        best = brute_force(n, table, transmission_losses=2)
    else:
        lines = n.lines[:3]
        cost = table.annual_cost.min() / 8
        upgrades = {"kind": "upgrade", "line": lines.index, "capacity": lines.s_nom, "annual_cost": cost}
        table = pd.DataFrame(upgrades).reset_index(drop=True)
        best = n.tep_plan(table, transmission_losses=2, mip_gap=0).total_cost
    force("samples")
    plan = n.tep_plan(table, transmission_losses=2, mip_gap=0.002, time_limit=8)
    assert 0.2 * best < plan.lower_bound <= best * (1 + 1e-6)
    assert best * (1 - 1e-5) <= plan.total_cost <= 1.005 * best


@pytest.mark.parametrize("setting", MODELS, ids=str)
def test_the_least_cost_of_a_line_is_that_of_its_best_flow(setting):
    rng = np.random.default_rng(0)
    curves = LossCurves(
        LossModel.of(setting), rng.uniform(0, 5e-4, 50), rng.uniform(20, 200, (1, 50)), np.ones(50)
    )
    price, toll = rng.normal(20, 30, (1, 50)), rng.normal(0, 2, (1, 50))
    flows = np.linspace(-1, 1, 20001)[:, None] * curves.limit
    costs = price * np.where(price > 0, curves.at(flows)[0], curves.most) - toll * flows
    assert curves.least_cost(price, toll)[0] == pytest.approx(costs.min(axis=0), abs=0.02)
