"""A limit on unserved energy, against all plans costed by PyPSA."""

import itertools

import pandas as pd
import pypsa
import pytest
from grids import rows, slow
from reference import investment, pypsa_solved

import pypsa_tepreduce as tep

TABLE = rows(
    ("ac", "plant", "town", 40.0, 25.0, 9e6),
    ("ac", "plant", "village", 10.0, 100.0, 4e6),
    ("ac", "wind", "plant", 100.0, 10.0, 1e6),
    max_circuits=1,
)


def peaky_grid(peak_hours=5.0):
    """Both loads exceed their lines in a short peak, too short for any circuit to pay."""
    n = pypsa.Network()
    n.set_snapshots(["usual", "peak"])
    n.snapshot_weightings = n.snapshot_weightings.mul([8760 - peak_hours, peak_hours], axis=0)
    n.add("Bus", ["plant", "town", "village", "wind"], v_nom=380.0)
    n.add(
        "Line", ["to town", "to village"], bus0="plant", bus1=["town", "village"], x=[10, 50], s_nom=[100, 20]
    )
    n.add("Generator", "gas", bus="plant", p_nom=500.0, marginal_cost=50.0)
    n.add("Generator", "wind", bus="wind", p_nom=60.0)
    n.add("Load", "town", bus="town", p_set=[80.0, 130.0])
    n.add("Load", "village", bus="village", p_set=[10.0, 24.0])
    return n


@pytest.fixture(scope="module")
def all_plans():
    n = peaky_grid()
    found = {}
    for counts in itertools.product((0, 1), (0, 1), (1,)):
        solved = pypsa_solved(n, TABLE, list(counts))
        served = solved.generators_t.p[["gas", "wind"]].sum(axis=1)
        shed = (n.loads_t.p_set.sum(axis=1) - served) @ n.snapshot_weightings.objective
        found[counts] = solved.objective + investment(n, TABLE, list(counts)), shed
    return pd.DataFrame(found, ["cost", "shed"]).T


@pytest.mark.parametrize("most", [0, 25, 200])
def test_the_plan_is_the_cheapest_that_meets_it_and_the_bound_holds(most, all_plans):
    plan = peaky_grid().tep_plan(TABLE, max_unserved=most)
    best = all_plans.cost[all_plans.shed <= most + 1e-6].min()
    assert plan.meets_standard and plan.unserved_energy <= most + 1e-6
    assert plan.lower_bound <= best * (1 + 1e-9)
    assert plan.total_cost == pytest.approx(best)
    assert (plan.status == "optimal") == (most != 25)


def test_each_project_is_marked_by_what_it_is_built_for(tmp_path):
    plan = peaky_grid().tep_plan(TABLE, max_unserved=0)
    drivers = plan.projects().set_index("name").driver
    assert drivers.to_dict() == {
        "AC wind – plant": "pays",
        "AC plant – village": "standard",
        "AC plant – town": "standard",
    }
    assert "0 MWh unserved a year: met" in repr(plan) and "may be left, beside an investment" in repr(plan)
    plan.save(tmp_path / "plan.nc")
    assert tep.read_plan(tmp_path / "plan.nc").meets_standard is True


def test_it_is_met_where_no_price_would_be_high_enough():
    plan = peaky_grid(peak_hours=0.01).tep_plan(TABLE, max_unserved=0)
    assert plan.meets_standard and len(plan.circuits) == 3


def test_where_no_plan_meets_it_the_closest_comes_with_buses_and_outages(caplog):
    n = peaky_grid()
    n.add("Line", "second", bus0="plant", bus1="village", x=50.0, s_nom=20.0)
    plan = n.tep_plan(TABLE.iloc[[0]].assign(max_circuits=4), max_unserved=0, branch_outages="meshed")
    assert (plan.meets_standard, plan.status) == (False, "standard_missed")
    assert plan.unserved_energy == pytest.approx(4 * 5)
    assert "sheds load at 'village', in hours when the outages of 'Line " in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(("most", "years"), [(0, [2030, 2030, 2030]), slow(45, [2030, 2040])])
def test_a_study_meets_it_in_every_case(most, years):
    cases = {"network": [peaky_grid(1), peaky_grid(0.5), peaky_grid(5), peaky_grid(0.5)]}
    study = tep.Study(pd.DataFrame(cases | {"year": [2030, 2030, 2040, 2040], "weather": [*"abab"]}))
    plan = study.plan(TABLE, max_unserved=most)
    assert plan.meets_standard and plan.indicators().unserved_energy.max() <= most + 1e-6
    assert plan.circuits.build_year.tolist() == years
    assert plan.total_cost == pytest.approx(study.evaluate(plan.circuits).total_cost)
    assert sorted(plan.projects().driver) == ["pays"] + ["standard"] * (len(years) - 1)


def test_what_cannot_hold_it_says_so():
    n = peaky_grid()
    with pytest.raises(tep.InputError, match="reduced network cannot hold max_unserved"):
        n.tep_reduce(TABLE, max_unserved=0)
    with pytest.raises(tep.InputError, match="Use mip_gap"):
        n.tep_plan(TABLE, max_unserved=0, saving_gap=0.1)
