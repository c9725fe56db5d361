"""What a reader is told first, and what a further search hands over."""

import couplings as c
import pytest
from couplings import coupled_grid
from grids import parallel, two_buses
from reference import brute_force, pypsa_solved

import pypsa_tepreduce as tep
from pypsa_tepreduce._common.messages import figure_text


def test_figures_have_no_exponent():
    figures = [1.1558939e10, 3.05176e-05, -1e-9, float("-inf")]
    assert list(map(figure_text, figures)) == ["11,558,939,000", "0", "0", "none"]


def test_a_cheaper_alternative_is_handed_over_also_after_saving(tmp_path):
    n, _ = tep.example("north-sea-congested")
    plan = n.tep_plan(mip_gap=0.5)
    cheaper = plan.replan(mip_gap=0.02, time_limit=20)
    assert plan.cheaper_plan is None and cheaper.total_cost < plan.total_cost
    plan._note_cheaper([(cheaper.total_cost, cheaper._outcome.built)])
    plan.save(tmp_path / "plan.nc")
    for own in (plan, tep.read_plan(tmp_path / "plan.nc")):
        assert own.status == "beaten" and "cheaper_plan" in str(own)
        assert own.cheaper_plan.total_cost == pytest.approx(cheaper.total_cost)


def test_a_proven_plan_is_not_beaten_by_its_alternatives():
    plan = two_buses().tep_plan(parallel())
    plan.alternatives(0.5, count=1)
    assert plan.status == "optimal" and plan.cheaper_plan is None


@pytest.mark.slow
def test_planning_together_saves_what_pypsa_says(tmp_path):
    n, table = coupled_grid(3, c.extendable, snapshots=8)
    plan = n.tep_plan(table, mip_gap=1e-7)
    today = pypsa_solved(n, table, [0, 0])
    given = n.copy()
    for component, size in {
        "Generator": "p_nom",
        "Link": "p_nom",
        "StorageUnit": "p_nom",
        "Store": "e_nom",
    }.items():
        own = given.c[component].static
        sized = own.index[own[f"{size}_extendable"]]
        own.loc[sized, f"{size}_min"] = own.loc[sized, f"{size}_max"] = today.c[component].static[
            f"{size}_opt"
        ][sized]
    found = plan.joint_saving()
    assert found.plants_first == pytest.approx(brute_force(given, table), rel=1e-5)
    assert found.saving >= found.least_saving and found.saving >= -1e-6 * plan.total_cost
    assert plan.sizes.set_index("name").bus["new wind"] == "b3"
    plan.to_html(tmp_path / "report.html")
    assert "Planning together saves" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_given_plants_have_no_joint_saving():
    with pytest.raises(tep.InputError, match="Nothing in this network is extendable"):
        two_buses().tep_plan(parallel()).joint_saving()
