"""A reduced network under the user's own constraints: its room, its prices and its claims."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from grids import measured_grid, parallel, random_grid, seeds, two_buses
from reference import EXACT, QUIET, angle_model_cost, fix_dispatch

from pypsa_tepreduce._network.pypsa_model import MODELS_ANGLES
from pypsa_tepreduce._network.reduced import solving


def without_corridor(table, bus0, bus1):
    return table[~table[["bus0", "bus1"]].isin([bus0, bus1]).all(axis=1) | (table.bus0 == table.bus1)]


def no_permit(n, snapshots):
    n.model.add_constraints(n.model["Line-s_nom"].sel(name="tep ac 4-6") <= 0, name="no permit")


def test_garver_has_an_answer_to_a_refused_permit_and_says_what_is_proven(garver):
    reduced = garver[0].tep_reduce(garver[1])
    assert "4 x AC line" in str(reduced.tep)
    reduced.optimize(extra_functionality=no_permit, **QUIET)
    assert reduced.objective == pytest.approx(130_000)
    assert "15.39%" in str(reduced.tep)  # from the bound of 110,000


@pytest.mark.parametrize("seed", seeds(3, 20))
def test_the_loss_of_any_corridor_costs_little_more_than_on_the_full_table(seed):
    n, table = random_grid(seed, buses=6, ac_rows=10, dc_buses=2)
    reduced = n.tep_reduce(table)
    for row in n.tep_plan(table).circuits.query("kind != 'converter'").itertuples():
        best, kept = (
            angle_model_cost(n, without_corridor(rows, row.bus0, row.bus1))
            for rows in (table, reduced.tep.candidates)
        )
        assert kept <= 1.05 * best


def test_max_candidates_widens_the_space_and_never_drops_the_plan(garver):
    n, table = garver
    narrow, usual, wide = (n.tep_reduce(table, max_candidates=most).tep for most in (0, None, 11))
    assert set(narrow.candidates.index) < set(usual.candidates.index) < set(wide.candidates.index)
    assert len(wide.candidates) == 11
    assert narrow.plan_cost == pytest.approx(110_000)


def test_the_summary_reports_lost_load_and_claims_nothing_for_another_objective(garver):
    reduced = garver[0].tep_reduce(garver[1], max_candidates=0)

    def subsidised(n, snapshots):
        no_permit(n, snapshots)
        n.model.objective = n.model.objective.expression - n.model["Line-s_nom"].sum()

    reduced.optimize(extra_functionality=subsidised, **QUIET)
    shed = reduced.generators_t.p.filter(like="lost load").sum().sum() * 8760
    assert shed > 0 and f"{shed:,.1f} MWh" in str(reduced.tep)
    assert "at most" not in str(reduced.tep)


@pytest.mark.parametrize("factor, price", [(1, 10), (1000, 50)])
def test_prices_are_those_of_the_built_grid(factor, price):
    reduced = two_buses().tep_reduce(parallel())
    reduced.lines["capital_cost"] *= factor
    reduced.optimize(**QUIET)
    assert reduced.buses_t.marginal_price.b.iloc[0] == pytest.approx(price)
    assert reduced.model.variables["Line-n_mod"].attrs["integer"]


def test_only_a_proven_plan_spares_the_milp(monkeypatch, tmp_path):
    milps = []
    solve_milp = solving._StartedModel._solve_milp
    monkeypatch.setattr(
        solving._StartedModel, "_solve_milp", lambda *own, **more: milps.append(1) or solve_milp(*own, **more)
    )
    two_buses().tep_reduce(parallel()).export_to_netcdf(tmp_path / "reduced.nc")
    reduced = pypsa.Network(tmp_path / "reduced.nc")
    assert reduced.optimize(**QUIET) == ("ok", "optimal") and not milps
    reduced.generators["marginal_cost"] = reduced.generators.marginal_cost.to_numpy()[[1, 0, 2]]
    reduced.optimize(**QUIET)
    assert milps and reduced.tep.circuits.empty


def test_optimize_keeps_the_losses_of_the_reduction():
    reduced = two_buses().tep_reduce(parallel(r=1.0), transmission_losses=2)
    reduced.optimize(**EXACT)
    assert reduced.objective == pytest.approx(reduced.tep.plan_cost)
    assert reduced.lines_t.loss.sum().sum() > 0


@pytest.mark.parametrize("seed", range(3))
def test_the_built_network_has_the_solution_of_pypsa(seed, tmp_path):
    n, table = measured_grid(seed) if MODELS_ANGLES and seed else random_grid(seed, dc_buses=2)
    reduced = n.tep_reduce(table.assign(annual_cost=table.annual_cost / 10))
    reduced.optimize(**EXACT)
    reduced.tep.built_network().export_to_netcdf(tmp_path / "built.nc")
    built = pypsa.Network(tmp_path / "built.nc")
    again = built.copy()
    again.optimize(**QUIET)
    assert built.objective == pytest.approx(again.objective)
    pd.testing.assert_frame_equal(built.buses_t.marginal_price, again.buses_t.marginal_price, check_like=True)

    flowing = fix_dispatch(built, built.copy())
    if len(built.transformers):
        flowing.transformers["phase_shift"] = built.transformers_t.phase_shift_opt.iloc[0]
    flowing.lpf()
    flows = built.lines_t.p0.reindex(columns=flowing.lines_t.p0.columns, fill_value=0.0)
    assert np.allclose(flows.iloc[0], flowing.lines_t.p0.iloc[0], atol=1e-4)
