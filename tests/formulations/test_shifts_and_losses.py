"""Transformers with a fixed phase shift, and measures on lines with losses."""

import numpy as np
import pandas as pd
import pytest
from grids import empty, rows, slow, triangle
from reference import EXACT, QUIET

import pypsa_tepreduce as tep
from pypsa_tepreduce._network.pypsa_model import MODELS_ANGLES

pytestmark = pytest.mark.skipif(not MODELS_ANGLES, reason="this PyPSA has no phase shifts")


def substation(shifts):
    n = empty(["high", "low"], snapshots=2)
    n.buses["v_nom"] = [220.0, 110.0]
    n.buses[["x", "y"]] = 8.0, 49.0
    n.add("Generator", ["cheap", "dear"], bus=["high", "low"], p_nom=900.0, marginal_cost=[10.0, 70.0])
    n.add("Load", "town", bus="low", p_set=pd.Series([130.0, 260.0]))
    for unit, shift in enumerate(shifts):
        n.add("Transformer", f"unit {unit}", bus0="high", bus1="low", x=0.1, s_nom=100.0, phase_shift=shift)
    return n


def by_pypsa(n, **options):
    n = n.copy()
    n.optimize(**QUIET, **options)
    return n.objective


@pytest.mark.parametrize("path", [slow("simplex"), "samples"])
def test_a_twin_has_the_vector_group_of_its_transformer(path, force):
    force(path)
    plan = substation([150.0]).tep_plan(rules=tep.Rules(ac_only=True))
    assert plan.circuits[["phase_shift", "circuits"]].to_numpy().tolist() == [[150, 2]]
    assert plan.operating_cost == pytest.approx(by_pypsa(substation([150.0] * 3))) == by_pypsa(plan.network)


@pytest.mark.parametrize("outages", [None, "all"])
def test_both_engines_give_a_row_its_own_shift(outages, force):
    row = rows(("transformer", "high", "low", 100.0, 0.1 * 220**2 / 100, 0.0), phase_shift=31.5, circuits=1)
    expected = substation([30.0, 30.0, 31.5]).tep_evaluate(branch_outages=outages).total_cost
    assert outages or expected == pytest.approx(by_pypsa(substation([30.0, 30.0, 31.5])))
    for path in ("simplex", "ptdf"):
        force(path)
        assert substation([30.0] * 2).tep_evaluate(row, branch_outages=outages).total_cost == pytest.approx(
            expected
        )


@pytest.mark.slow
def test_a_reduced_network_keeps_the_shift():
    reduced = substation([150.0]).tep_reduce(rules=tep.Rules(ac_only=True))
    reduced.optimize(**EXACT)
    assert reduced.objective == pytest.approx(reduced.tep.plan_cost)
    assert reduced.tep.built_network().transformers.phase_shift.tolist() == [150] * 3


@pytest.mark.parametrize("path", ["simplex", "samples", slow("branching")])
def test_a_row_that_a_shift_would_overload_stays_unbuilt(path, force):
    force(path)
    plan = substation([150.0]).tep_plan(rows(("transformer", "high", "low", 100.0, 48.0, 1e5)))
    assert plan.circuits.empty and plan.total_cost == pytest.approx(by_pypsa(substation([150.0])))


def lossy():
    n = triangle(snapshots=2)
    n.buses[["x", "y"]] = [[8.0, 49.0], [9.4, 49.0], [8.7, 49.7]]
    n.lines[["r", "b"]] = 40.0, 2e-4
    n.loads_t.p_set["town"] = [90.0, 260.0]
    return n


def shifter():
    return pd.DataFrame(
        [{"kind": "phase_shifter", "line": "ab", "max_angle": 3.0, "annual_cost": 1.0, "circuits": 1}]
    )


def test_a_shifted_line_keeps_its_charging_and_its_losses_and_is_no_cheap_transformer():
    plan = lossy().tep_evaluate(shifter(), transmission_losses=2)
    gains = plan.welfare(pd.Series("all", list("abc"))).to_numpy().sum()
    assert gains == pytest.approx(plan.savings + plan.investment)
    plan.network.calculate_dependent_values()
    assert plan.network.transformers.b_pu.item() == pytest.approx(2e-4 * 380**2)
    assert set(tep.generate_candidates(plan.network, tep.Rules(ac_only=True)).kind) == {"ac"}


@pytest.mark.parametrize(("losses", "cost"), [(2, 1e5), slow(3, 1e9), slow(True, 1e5)])
def test_an_upgrade_moves_the_tangents_of_its_losses(losses, cost):
    upgrade = pd.DataFrame([{"kind": "upgrade", "line": "ab", "capacity": 90.0, "annual_cost": cost}])
    stronger = lossy()
    stronger.lines.loc["ab", "s_nom"] = 190.0
    options = [by_pypsa(n, transmission_losses=losses) for n in (lossy(), stronger)]
    plan = lossy().tep_plan(upgrade, transmission_losses=losses, mip_gap=1e-7)
    assert (plan.total_cost, plan.lower_bound) == pytest.approx([min(np.add(options, [0, cost]))] * 2)
    assert plan.baseline_cost == pytest.approx(options[0])
