"""Each PyPSA feature changes the answer, and all three ways of solving agree with PyPSA on the built grid."""

import numpy as np
import pandas as pd
import pytest
from grids import dc_link, empty, parallel, rows, slow, triangle, two_buses
from reference import EXACT, QUIET, brute_force, pypsa_cost

import pypsa_tepreduce as tep
from pypsa_tepreduce._network.pypsa_model import MODELS_ANGLES

needs_angles = pytest.mark.skipif(
    not MODELS_ANGLES, reason="this PyPSA optimises without phase shifts and angle limits"
)
PLAIN = 250 * 10 * 8760 + 2 * 5e6


def agree(n, table, optimum, proven=True, **options):
    before = n.copy()
    plan = n.tep_plan(table, mip_gap=0, **options)
    assert plan.total_cost == pytest.approx(optimum, rel=1e-6)
    assert plan.status == "optimal" or not proven
    assert plan.lower_bound <= optimum + 1e-6 * abs(optimum)
    assert plan.network.objective + plan.investment == pytest.approx(optimum, rel=1e-6)
    reduced = n.tep_reduce(table.assign(keep=True), **options)
    assert reduced.tep.history.total_cost[0] <= optimum + 1e-6 * abs(optimum)
    again = {
        name: options[name] for name in ("transmission_losses", "extra_functionality") if name in options
    }
    reduced.optimize(**EXACT, **again)
    assert reduced.objective == pytest.approx(optimum, rel=1e-6)
    assert n.equals(before)
    return plan


def storage(n):
    n.loads_t["p_set"] = pd.DataFrame({"town": [50.0, 300.0]})
    n.snapshot_weightings["stores"] = 1.0
    n.add("StorageUnit", "battery", bus="b", p_nom=120.0, cyclic_state_of_charge=True, efficiency_store=0.9)


def extendable_generator(n):
    n.add(
        "Generator",
        "solar",
        bus="b",
        p_nom=10.0,
        p_nom_min=10.0,
        p_nom_extendable=True,
        p_nom_max=90.0,
        capital_cost=6e4,
    )


def extendable_line(n):
    n.lines[["s_nom", "s_nom_min", "s_nom_max", "capital_cost"]] = [60.0, 60.0, 130.0, 2e4]
    n.lines["s_nom_extendable"] = True


def co2_cap(n):
    n.add("Carrier", "coal", co2_emissions=1.0)
    n.generators.loc["cheap", "carrier"] = "coal"
    n.add("GlobalConstraint", "co2", sense="<=", constant=190 * 8760.0, carrier_attribute="co2_emissions")


def dc_grid(n):
    n.add("Bus", ["x", "y"], carrier="DC", v_nom=200.0)
    n.add("Line", ["xy1", "xy2"], bus0="x", bus1="y", r=[1.0, 3.0], s_nom=45.0)
    n.add("Link", ["ax", "yb"], bus0=["a", "y"], bus1=["x", "b"], p_nom=100.0, efficiency=0.95)


def multi_port_link(n):
    n.add("Bus", ["gas", "heat"], carrier=["gas", "heat"])
    n.add("Generator", "well", bus="gas", p_nom=500.0, marginal_cost=8.0)
    n.add("Load", "homes", bus="heat", p_set=60.0)
    n.add(
        "Link",
        "chp",
        bus0="gas",
        bus1="b",
        bus2="heat",
        efficiency=0.4,
        efficiency2=0.4,
        p_nom_extendable=True,
        capital_cost=100.0,
    )


def varying_rating(n):
    n.lines_t["s_max_pu"] = pd.DataFrame({"ab": [1.0, 0.5]})


def angle_limit(n):
    n.lines["v_ang_max"] = np.rad2deg(65 * 10 / 380**2)


def phase_shifter(n):
    n.add("Transformer", "shifter", bus0="b", bus1="a", x=0.02, s_nom=100.0, phase_shift=0.6)


def optimised_phase_shifter(n):
    n.add(
        "Transformer",
        "shifter",
        bus0="a",
        bus1="b",
        x=0.2,
        s_nom=60.0,
        phase_shift_min=-20.0,
        phase_shift_max=20.0,
    )


def fractional_parallel(n):
    n.lines.loc["ab", ["type", "num_parallel"]] = ["Al/St 240/40 4-bundle 380.0", 0.6]


def inactive(n):
    n.lines["active"] = False
    n.add("Load", "closed", bus="a", p_set=0.0, active=False)


def infinite_capacity(n):
    n.lines.loc["ab", ["s_nom", "x"]] = [np.inf, 30.0]


def negative_load(n):
    n.add("Load", "rooftops", bus="b", p_set=-60.0)


def unit_commitment(n):
    n.loads_t["p_set"] = pd.DataFrame({"town": [150.0, 280.0]})
    n.generators.loc["cheap", ["committable", "p_min_pu"]] = [True, 0.22]


def modular_generator(n):
    n.add(
        "Generator", "block", bus="b", p_nom_extendable=True, p_nom_mod=70.0, p_nom_max=70.0, capital_cost=1e5
    )


FEATURES = [
    slow(storage),
    slow(extendable_generator),
    extendable_line,
    slow(co2_cap),
    slow(dc_grid),
    slow(multi_port_link),
    slow(varying_rating),
    slow(fractional_parallel),
    pytest.param(inactive, marks=pytest.mark.core),
    slow(infinite_capacity),
    slow(negative_load),
    unit_commitment,
    slow(modular_generator),
    *(
        pytest.param(feature, marks=needs_angles)
        for feature in (angle_limit, phase_shifter, optimised_phase_shifter)
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize("feature", FEATURES)
def test_feature(feature, caplog):
    n = two_buses(2)
    feature(n)
    optimum = brute_force(n, parallel())
    assert optimum != pytest.approx(PLAIN)
    agree(n, parallel(), optimum, freeze_line_expansion=feature is not extendable_line)
    assert ("as continuous" in caplog.text) == (feature in (unit_commitment, modular_generator))


@pytest.mark.skipif(MODELS_ANGLES, reason="this PyPSA honours them")
@pytest.mark.parametrize("feature", [angle_limit, phase_shifter])
@pytest.mark.core
def test_angles_are_refused_where_pypsa_ignores_them(feature):
    n = two_buses()
    feature(n)
    with pytest.raises(tep.InputError, match="phase_shift and v_ang_max"):
        n.tep_plan(parallel())


@pytest.mark.slow
@pytest.mark.core
def test_a_line_without_circuits_is_out_of_service():
    n = two_buses()
    n.add(
        "Line",
        "planned",
        bus0="a",
        bus1="b",
        type="Al/St 240/40 4-bundle 380.0",
        length=50.0,
        num_parallel=0.0,
    )
    agree(n, parallel(), PLAIN)


@pytest.mark.slow
def test_unlimited_flows_give_no_integer_bound(caplog):
    n = two_buses()
    n.lines.loc["ab", ["s_nom_extendable", "s_nom_min", "capital_cost"]] = [True, 100.0, 3e5]
    n.add("Store", "tank", bus="b", e_nom=1.0, e_cyclic=True)
    plan = agree(n, parallel(), brute_force(n, parallel()), proven=False, freeze_line_expansion=False)
    assert "no bound is drawn" in caplog.text
    assert plan.status == "stalled" and plan.lower_bound == pytest.approx(250 * 10 * 8760 + 1.5 * 5e6)


@pytest.mark.slow
def test_the_networks_own_shedding_keeps_its_price():
    n = two_buses()
    n.generators.loc["dear", ["carrier", "marginal_cost", "sign", "p_nom"]] = ["load", 20.0, 1e-3, 1e9]
    plan = agree(n, parallel(most=1), (200 * 10 + 50 * 20_000) * 8760 + 5e6)
    assert plan.unserved_energy == pytest.approx(50 * 8760)


@pytest.mark.slow
def test_a_solved_network():
    n = two_buses()
    n.optimize(**QUIET)
    reduced = n.tep_reduce(parallel())
    assert n.is_solved and not reduced.is_solved and reduced.lines_t.p0.empty
    assert n.tep_plan(parallel()).network.tep_plan(parallel()).total_cost == pytest.approx(PLAIN - 1e7)


@pytest.mark.slow
def test_a_subset_of_snapshots():
    n = two_buses(4)
    n.loads_t["p_set"] = pd.DataFrame({"town": [400.0, 190.0, 400.0, 180.0]})
    agree(n, parallel(), brute_force(n.copy(snapshots=[1, 3]), parallel()), snapshots=[1, 3])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "per_mw", "freeze"),
    [
        ("volume_expansion", 100.0, False),
        ("expansion_cost", 5e4, True),
        slow("volume_expansion", 100.0, True),
        slow("expansion_cost", 5e4, False),
    ],
)
def test_expansion_limits_count_candidates(kind, per_mw, freeze):
    n, table = two_buses(), parallel(length=100.0)
    if freeze:
        n.lines.loc["ab", ["s_nom_extendable", "s_nom_min", "capital_cost"]] = [True, 100.0, 5e4]
    constant = per_mw * (120 + 100 * freeze)
    n.add(
        "GlobalConstraint",
        "limit",
        type=f"transmission_{kind}_limit",
        sense="<=",
        constant=constant,
        carrier_attribute="AC, DC",
    )
    agree(n, table, pypsa_cost(two_buses(), table, [1]), freeze_line_expansion=freeze)
    first = n.tep_reduce(table, method="paper", freeze_line_expansion=freeze).tep.lower_bound
    assert first == pytest.approx((220 * 10 + 30 * 50) * 8760 + 1.2 * 5e6)


@pytest.mark.core
def test_the_dual_of_a_limit_enters_pricing():
    n = two_buses()
    n.add(
        "GlobalConstraint",
        "limit",
        type="transmission_volume_expansion_limit",
        sense="<=",
        constant=1e4,
        carrier_attribute="AC",
    )
    table = rows(
        *[("ac", "a", "b", 100.0, 10.0, 1e6 * (i + 1)) for i in range(8)], length=np.linspace(400, 100, 8)
    )
    found = n.tep_reduce(table, method="paper", max_iterations=0).tep
    assert found.lower_bound == pytest.approx((200 * 10 + 50 * 50) * 8760 + 8e6)
    assert (found.explain("a", "b").benefit_to_cost.dropna() <= 1.0001).all()


@pytest.mark.slow
def test_the_users_constraint_holds():
    def quota(n, snapshots):
        n.model.add_constraints(n.model["Generator-p"].sel(name="cheap") <= 190, name="quota")

    n = two_buses()
    plan = agree(
        n, parallel(), brute_force(n, parallel(), extra_functionality=quota), extra_functionality=quota
    )
    assert list(plan.circuits.circuits) == [1]


@pytest.mark.parametrize("variable", ["Line-s", "Line-s_nom"])
@pytest.mark.core
def test_a_constraint_on_candidates_is_refused(variable):
    def on_all_lines(n, snapshots):
        n.model.add_constraints(n.model[variable].sum() <= 150, name="all lines")

    with pytest.raises(tep.InputError, match=r"extra_functionality.*candidates"):
        two_buses().tep_plan(parallel(), extra_functionality=on_all_lines)


@pytest.mark.slow
def test_two_circuit_types_in_one_corridor():
    n, table = (
        triangle(),
        rows(("ac", "a", "b", 40.0, 25.0, 1e6), ("ac", "a", "b", 100.0, 16.0, 1.7e6), max_circuits=2),
    )
    assert len(agree(n, table, brute_force(n, table)).circuits) == 2


@pytest.mark.slow
@pytest.mark.parametrize("losses", [slow(3), slow(True), {"mode": "secants", "atol": 0.2, "rtol": 0.3}])
def test_ac_losses_follow_the_circuit_count_and_not_the_cap(losses):
    n, table = two_buses(load=195.0), parallel(cost=1e6, r=80.0)
    n.lines["r"] = 80.0
    optimum = brute_force(n, table, transmission_losses=losses)
    assert list(n.tep_plan(table).circuits.circuits) == [1]
    for most in (3, 9):
        assert list(
            agree(n, table.assign(max_circuits=most), optimum, transmission_losses=losses).circuits.circuits
        ) == [2]


@pytest.mark.slow
def test_dc_efficiency_works_both_ways():
    n = two_buses(2)
    n.generators_t["marginal_cost"] = pd.DataFrame({"cheap": [10.0, 90.0]})
    n.add("Load", "village", bus="a", p_set=240.0)
    table = rows(*dc_link("a", "b", 150.0, 1e7), max_circuits=1, efficiency=0.95)
    assert len(agree(n, table, brute_force(n, table)).circuits) == 3


def with_periods(loads):
    n = two_buses()
    n.investment_periods = [2030, 2040, 2050]
    n.investment_period_weightings["objective"] = [10.0, 7.0, 4.0]
    n.loads_t["p_set"] = pd.DataFrame({"town": loads}, n.snapshots)
    return n


@pytest.mark.slow
@pytest.mark.parametrize(("lifetime", "most", "years"), [(40, 2, [2040, 2050]), slow(10, 2, None)])
def test_periods_say_when_to_build(lifetime, most, years):
    n, table = with_periods([100.0, 200.0, 300.0]), parallel(most=most, lifetime=lifetime)
    vintages = pd.concat(
        [table.assign(build_year=year, max_circuits=2) for year in (2030, 2040, 2050)], ignore_index=True
    )
    optimum = brute_force(n, vintages, allowed=lambda circuits: sum(circuits) <= most and circuits[0] < 2)
    plan = agree(n, table, optimum)
    assert years is None or list(plan.circuits.build_year) == years
    assert plan.circuits.circuits.sum() <= most
    assert n.tep_reduce(table.assign(keep=True)).tep_plan().total_cost == pytest.approx(optimum)


@pytest.mark.core
@pytest.mark.slow
def test_a_line_that_retires():
    n, table = with_periods([200.0] * 3), parallel(most=2, lifetime=40, build_year=2040)
    n.lines.loc["ab", ["build_year", "lifetime"]] = [2000, 45.0]
    agree(n, table, brute_force(n, table))


@pytest.mark.core
@pytest.mark.slow
def test_a_copy_of_a_reduction_with_periods_solves():
    n, table = with_periods([100.0, 200.0, 200.0]), parallel(most=2, lifetime=40, build_year=2040)
    copied = n.tep_reduce(table).copy()
    copied.optimize(**EXACT)
    assert copied.objective == pytest.approx(brute_force(n, table), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("risk", [slow(False), True])
def test_one_plan_serves_all_scenarios(risk):
    n = two_buses(load=100.0)
    n.set_scenarios({"flat": 0.9, "boom": 0.1})
    n.loads.loc[("boom", "town"), "p_set"] = 300.0
    if risk:
        n.set_risk_preference(alpha=0.9, omega=0.5)
    table = rows(("ac", "a", "b", 100.0, 10.0, 3e6), ("ac", "b", "a", 100.0, 10.0, 5e6), max_circuits=1)
    assert len(agree(n, table, brute_force(n, table)).circuits) == 1 + risk


@pytest.mark.slow
def test_scenarios_with_dc_shedding_and_a_limit():
    n = empty("ab")
    n.add("Generator", "plant", bus="a", p_nom=500.0, marginal_cost=10.0)
    n.add("Load", "town", bus="b", p_set=50.0)
    n.add(
        "GlobalConstraint",
        "limit",
        type="transmission_volume_expansion_limit",
        sense="<=",
        constant=1.5e4,
        carrier_attribute="DC",
    )
    n.set_scenarios({"low": 0.5, "high": 0.5})
    n.loads.loc[("high", "town"), "p_set"] = 120.0
    plan = agree(n, rows(*dc_link("a", "b", 100.0, 4e6), length=100.0), (75 * 10 + 10 * 10_000) * 8760 + 4e6)
    assert plan.unserved_energy == pytest.approx(10 * 8760)
