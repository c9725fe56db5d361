"""The schedule over only what binds, against PyPSA's LP of the whole grid."""

import couplings as c
import numpy as np
import pytest
from couplings import coupled_grid
from grids import parallel, rows, seeds, slow, two_buses
from reference import pypsa_cost

from pypsa_tepreduce._operation.scheduled import binding_engine, binding_lps


def slow_stores(n, rng):
    """Each takes days to fill, and still meets both of its limits."""
    hours = np.arange(len(n.snapshots))
    flood = 70.0 * (hours % 150 < 40)
    common = {"p_nom": 25.0, "max_hours": 52, "p_min_pu": 0.0}
    n.add("StorageUnit", "dam", bus="b1", inflow=flood, cyclic_state_of_charge=True, **common)
    n.add("StorageUnit", "lake", bus="b3", inflow=flood / 9, standing_loss=0.002, **common)


def many_plants(n, rng):
    """So many that most share a column."""
    names = [f"small {number}" for number in range(80)]
    buses = rng.choice(n.buses.index, len(names))
    n.add("Generator", names, bus=buses, p_nom=rng.uniform(1, 4, 80), marginal_cost=rng.uniform(5, 90, 80))


def assert_is_the_optimum(n, table, counts, gap=2e-6):
    plan = n.tep_evaluate(table.assign(circuits=counts))
    best = pypsa_cost(n, table, counts)
    assert plan.total_cost - plan.dispatch_gap <= best * (1 + 1e-7) <= plan.total_cost * (1 + 2e-7)
    assert plan.dispatch_gap <= gap * best
    return plan


@pytest.mark.parametrize("seed", seeds(1, 3))
def test_unchecked_levels_and_merged_plants_give_pypsas_optimum(seed, force):
    force("schedule")
    n, table = coupled_grid(seed, slow_stores, many_plants, c.battery, snapshots=200)
    levels = assert_is_the_optimum(n, table, [1, 0]).network.storage_units_t.state_of_charge
    assert levels.min().min() >= -1e-3
    assert levels.dam.max() == pytest.approx(25 * 52, abs=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kinds",
    [
        [c.co2_cap, c.uneven_weights],
        slow([c.store, c.ramps, c.energy_limit]),
        slow([c.reservoir, c.scenarios]),
    ],
    ids=lambda kinds: "-".join(kind.__name__ for kind in kinds),
)
def test_other_couplings_give_it_too(kinds, force):
    force("schedule")
    assert_is_the_optimum(*coupled_grid(4, many_plants, *kinds, snapshots=40), [0, 1])


@pytest.mark.slow
def test_a_schedule_is_mended_in_the_few_hours_where_it_is_off(force, monkeypatch):
    force("schedule", costing_gap=5e-4)
    monkeypatch.setattr(binding_engine, "_WINDOWS", (2, 4))
    mended = []
    solve = binding_lps.BindingLps.solve

    def recording(self, near, gap, is_rough, states=None):
        mended.append(states)
        return solve(self, near, gap, is_rough, states)

    monkeypatch.setattr(binding_lps.BindingLps, "solve", recording)
    # Nothing is learnt from the first round, so the second misses limits of the levels.
    monkeypatch.setattr(binding_engine.BindingEngine, "_learn_from", lambda *_: None)
    n, table = coupled_grid(1, slow_stores, many_plants, c.battery, snapshots=300)
    assert_is_the_optimum(n, table, [1, 0], gap=5e-4)
    assert any(states is not None and len(states) < 150 for states in mended)


@pytest.mark.slow
def test_highs_gives_the_same_schedule(force):
    force("schedule")
    n, _ = coupled_grid(2, c.battery, many_plants)
    ours, theirs = (n.tep_evaluate(solver_options=options) for options in (None, {"threads": 1}))
    assert ours.total_cost == pytest.approx(theirs.total_cost, rel=1e-6)


@pytest.mark.slow
def test_a_priced_variant_has_a_finite_error_where_the_plans_schedule_cannot_run(force):
    force("schedule", lp_seconds=1e4)
    n, _ = coupled_grid(1, c.battery, snapshots=120)
    n.add("Bus", "valley", v_nom=380.0)
    n.add("Line", "spur", bus0="b0", bus1="valley", x=10.0, s_nom=10.0)
    n.add("StorageUnit", "dam", bus="valley", p_nom=60.0, max_hours=99, inflow=12.0, p_min_pu=0.0)
    table = rows(("ac", "b0", "valley", 60.0, 2.0, 1e4))
    worth = n.tep_evaluate(table.assign(circuits=1)).worth().iloc[0]
    assert np.isfinite(worth.worth_error)
    assert worth.cost_without == pytest.approx(pypsa_cost(n, table, [0]), abs=worth.worth_error + 1)


@pytest.mark.slow
def test_storage_at_most_buses_gets_one_lp_of_the_whole_grid(monkeypatch):
    monkeypatch.setattr("pypsa_tepreduce._strategy._SCHEDULED_BUSES", 0)
    monkeypatch.setattr("pypsa_tepreduce._strategy._SCHEDULED_VARIABLES", 0)
    n, table = coupled_grid(1, slow_stores, c.battery, snapshots=24)
    assert assert_is_the_optimum(n, table, [1, 0])._outcome.strategy.holds_whole_grid


@pytest.mark.parametrize("is_planned", [True, False])
def test_a_slow_lp_of_todays_grid_never_starts_from_a_plan(is_planned, force, monkeypatch):
    n, table = two_buses(2), parallel()
    n.add("StorageUnit", "battery", bus="b", p_nom=10.0)
    force("schedule", lp_seconds=100, perturbations=0, bounds=())
    plan = n.tep_plan(table) if is_planned else n.tep_evaluate(table.assign(circuits=1))
    starts = []
    cost = binding_engine.BindingEngine.cost
    monkeypatch.setattr(
        binding_engine.BindingEngine, "cost", lambda *own: starts.append(own[2]) or cost(*own)
    )
    assert plan.baseline_cost == pytest.approx(pypsa_cost(n, table, (0,) * len(table)), rel=1e-5)
    assert len(plan.circuits) and starts == [None]
