"""A reduced network that is changed, copied, stored or handed to PyPSA's other methods."""

import subprocess
import sys

import pypsa
import pytest
from grids import dc_link, parallel, rows, two_buses
from reference import EXACT, QUIET

import pypsa_tepreduce as tep

ALL_IMPORTED = 250 * 10 * 8760
NAME = "tep ac a-b"


@pytest.fixture(scope="module")
def _reduced():
    return two_buses().tep_reduce(parallel(keep=True))


@pytest.fixture
def reduced(_reduced):
    return _reduced.copy()


def solved(n):
    assert n.optimize(**EXACT) == ("ok", "optimal")
    n.model.solver_model = None
    return n


@pytest.mark.slow
def test_fixed_circuits_belong_to_the_grid_of_the_next_horizon(reduced):
    solved(reduced).optimize.fix_optimal_capacities()
    assert reduced.tep_evaluate().total_cost == pytest.approx(ALL_IMPORTED) == reduced.tep_plan().total_cost
    reduced.loads["p_set"] = 400.0
    plan = reduced.tep_plan(parallel())
    assert plan.total_cost == pytest.approx(400 * 10 * 8760 + 5e6) and len(plan.network.lines) == 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("attribute", "value", "circuits"),
    [
        ("x", 20.0, 3),
        ("s_nom_max", 100.0, 1),
        ("s_nom_min", 300.0, 3),
        ("capital_cost", 2e5, 1),
        ("active", False, 0),
    ],
)
def test_an_edited_candidate_is_the_truth(reduced, attribute, value, circuits, caplog):
    reduced.lines.loc[NAME, attribute] = value
    plan = reduced.tep_plan()
    assert plan.circuits.circuits.sum() == solved(reduced).tep.circuits.circuits.sum() == circuits
    assert plan.total_cost == pytest.approx(reduced.objective)
    assert solved(reduced.tep.built_network()).objective == pytest.approx(plan.operating_cost)
    assert reduced.tep.gap is not None and "changed since" in caplog.text


def test_an_edit_that_no_table_can_hold_is_named(reduced):
    reduced.lines_t.s_max_pu[NAME] = 0.9
    with pytest.raises(tep.InputError, match="a series of s_max_pu"):
        reduced.tep_plan()
    assert solved(reduced).tep.built_network().lines_t.s_max_pu.shape == (1, 2)


@pytest.mark.slow
def test_renamed_buses_and_merged_networks():
    west = two_buses().tep_reduce(rows(*dc_link("a", "b", 100.0, 1e6)))
    other = two_buses(load=180.0)
    other.rename_component_names("Bus", a="c", b="d")
    for table in (other.generators, other.loads, other.lines):
        table.rename(index=lambda name: f"east {name}", inplace=True)
    both = west.merge(other.tep_reduce(rows(*dc_link("c", "d", 100.0, 1e6))), components_to_skip=["Carrier"])
    both.rename_component_names("Bus", a="north")
    built = solved(both).tep.circuits.query("kind == 'dc'")
    assert built[["bus0", "circuits"]].to_numpy().tolist() == [["north", 2], ["c", 1]]
    assert both.tep_plan().total_cost == pytest.approx(both.objective)


@pytest.mark.slow
@pytest.mark.core
def test_outages_survive_renaming_and_copying_a_model():
    reduced = two_buses().tep_reduce(parallel(), branch_outages=["ab"])
    reduced.lines.rename(index={"ab": "renamed"}, inplace=True)
    reduced.optimize.create_model()
    twin = reduced.copy()
    twin.optimize.solve_model(log_to_console=False)
    assert list(twin.tep.circuits.circuits) == list(reduced.tep_plan().circuits.circuits) == [3]


@pytest.mark.core
def test_power_flows_see_the_built_circuits():
    table = rows(
        ("ac", "a", "b", 100.0, 10.0, 5e6), ("ac", "a", "b", 100.0, 1.0, 1e12), max_circuits=2, keep=True
    )
    reduced = two_buses().tep_reduce(table)
    reduced.optimize.optimize_and_run_non_linear_powerflow(**QUIET)
    assert list(reduced.lines_t.p0.iloc[0]) == pytest.approx([250 / 3, 500 / 3, 0], rel=0.01)
    reduced.lpf()
    assert list(reduced.lines_t.p0.iloc[0]) == pytest.approx([250 / 3, 500 / 3, 0], rel=0.01)
    assert list(reduced.lines.x) == [10, 10, 1] and reduced.lines.active.all()


@pytest.mark.slow
def test_a_rolling_horizon_needs_its_circuits_fixed():
    reduced = two_buses(2, load=[250.0, 90.0]).tep_reduce(parallel())
    with pytest.raises(tep.InputError, match="rolling horizon"):
        reduced.optimize.optimize_with_rolling_horizon(horizon=1)
    solved(reduced).optimize.fix_optimal_capacities()
    reduced.optimize.optimize_with_rolling_horizon(horizon=1, **QUIET)
    assert list(reduced.generators_t.p.cheap) == pytest.approx([250, 90])


@pytest.mark.slow
@pytest.mark.integration
def test_mga_workers_solve_the_exact_model():
    n = two_buses()
    n.generators.loc["dear", ["p_nom", "p_nom_extendable", "capital_cost"]] = [0.0, True, 1.0]
    size = {"size": {"Generator": {"p_nom": {"dear": 1}}}}
    reduced = solved(n.tep_reduce(parallel()))
    _, found = reduced.optimize.optimize_mga_in_multiple_directions(
        [{"size": -1}], size, slack=0.5, max_parallel=1
    )
    assert list(found["size"]) == pytest.approx([0], abs=1e-4)


def test_relaxed_circuits_are_not_rounded(reduced):
    reduced.optimize(**QUIET, solver_options={"solve_relaxation": True})
    with pytest.raises(tep.InputError, match=r"1\.5 circuits"):
        _ = reduced.tep.circuits


@pytest.mark.slow
def test_plain_pypsa_calls_no_stored_reduction_optimal(reduced, tmp_path):
    reduced.export_to_netcdf(tmp_path / "open.nc")
    solved(reduced).optimize.fix_optimal_capacities()
    reduced.export_to_netcdf(tmp_path / "fixed.nc")
    script = "import pypsa, sys; print([pypsa.Network(f).optimize()[1] for f in sys.argv[1:]])"
    command = [sys.executable, "-c", script, *tmp_path.glob("*.nc")]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
    assert said == "['infeasible', 'infeasible']"
    assert solved(pypsa.Network(tmp_path / "fixed.nc")).objective == pytest.approx(ALL_IMPORTED)
    assert reduced.tep.built_network().global_constraints.empty


def test_a_series_that_a_file_drops_is_no_change(tmp_path, caplog):
    n = two_buses(2)
    n.generators_t.p_max_pu["cheap"] = 1.0
    n.tep_reduce(parallel()).export_to_netcdf(tmp_path / "reduced.nc")
    assert pypsa.Network(tmp_path / "reduced.nc").tep.lower_bound > 0 and "changed since" not in caplog.text
