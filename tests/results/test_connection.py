"""Connection studies and schemes, on grids whose answers can be worked out by hand."""

import pandas as pd
import pytest
from grids import empty, parallel, two_buses

import pypsa_tepreduce as tep


def chain(load):
    """a - b - c - d with 100 MW on each line, and a load at the far end."""
    n = empty(list("abcd"))
    n.add("Line", ["ab", "bc", "cd"], bus0=list("abc"), bus1=list("bcd"), x=10.0, s_nom=100.0)
    n.add("Generator", "cheap", bus="a", p_nom=1000.0, marginal_cost=10.0)
    n.add("Load", "town", bus="d", p_set=load)
    return n


def upgrades():
    return pd.DataFrame({"kind": "upgrade", "line": ["ab", "bc", "cd"], "capacity": 60.0, "annual_cost": 1e5})


def test_the_segments_of_one_route_are_one_project():
    (project,) = chain(150.0).tep_plan(upgrades()).projects().to_dict("records")
    assert (project["name"], project["capacity"]) == ("Upgrade of 3 lines, a – d", 60)
    assert project["benefit_pint"] == pytest.approx(50 * 9990 * 8760)


def test_a_load_is_charged_the_segments_up_to_its_bus():
    found = chain(80.0).tep_plan(upgrades()).connect(["a", "c"], 64)
    assert found.fits.tolist() == pytest.approx([64, 20], abs=0.64)
    assert found.projects.tolist() == ["", "Upgrade of 2 lines, a – c"]
    assert found.extra_cost.tolist() == pytest.approx([64 * 87600, 64 * 87600 + 2e5])


def test_a_plant_fits_as_far_as_it_is_never_curtailed():
    found = chain(80.0).tep_plan(upgrades()).connect("b", 128, kind="plant")
    assert found.fits.b == pytest.approx(80, abs=1.28) and found.annual_cost.b == 0


def test_what_pays_anyway_is_not_charged_to_the_newcomer():
    plan = two_buses().tep_plan(parallel(), time_limit=0)
    assert plan.circuits.empty
    found = plan.connect("b", 0.001)
    assert found.projects.b == "" and abs(found.extra_cost.b) < 1e3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"buses": "nowhere"}, "not an AC bus"), ({"kind": "store"}, "kind"), ({"profile": 2.0}, "profile")],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(tep.InputError, match=message):
        chain(80.0).tep_plan(upgrades()).connect(**{"buses": "a", "megawatts": 1, **arguments})


def test_a_met_standard_names_the_load_behind_spurs():
    n = chain(80.0)
    n.add("Line", ["ab2", "bc2"], bus0=list("ab"), bus1=list("bc"), x=10.0, s_nom=100.0)
    plan = n.tep_plan(upgrades(), branch_outages="meshed", max_unserved=0)
    assert "with up to 80 MW behind" in " ".join(str(plan).split())


def test_a_new_corridor_among_cables_is_a_cable():
    n = chain(80.0)
    n.buses["x"], n.buses["y"] = [9.0, 9.2, 9.2, 9.0], [50.0, 50.0, 50.1, 50.1]
    rules = tep.Rules.nep(ac_only=True)
    costs = []
    for is_buried in (False, True):
        n.lines["underground"] = is_buried
        costs.append(tep.generate_candidates(n, rules).set_index(["bus0", "bus1"]).annual_cost["a", "d"])
    assert costs[1] > 1.5 * costs[0]


def test_more_pairs_than_the_time_limit_holds_are_refused(monkeypatch):
    monkeypatch.setattr(tep._candidates.sites, "_FEW_PAIRS", 0)
    with pytest.raises(tep.InputError, match="need a time_limit of at least"):
        tep.example("north-sea")[0].tep_plan(time_limit=0)
