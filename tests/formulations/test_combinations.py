"""Random mixes of PyPSA's features on tiny grids, against brute force with plain PyPSA.

With `-m slow`, TEP_SEEDS says how many to try.
"""

import numpy as np
import pandas as pd
import pytest
from grids import dc_link, random_grid, rows, seeds, series
from reference import EXACT, plans, pypsa_cost

from pypsa_tepreduce._network.pypsa_model import MODELS_ANGLES


def battery(n, rng):
    cyclic = bool(rng.integers(2))
    n.add("StorageUnit", "battery", bus="b1", p_nom=40.0, max_hours=3000.0, cyclic_state_of_charge=cyclic)


def tank(n, rng):
    n.add("Bus", "gas", carrier="gas")
    n.add("Store", "tank", bus="gas", e_nom=1e6, e_initial=rng.uniform(1e5, 1e6))
    n.add("Link", "turbine", bus0="gas", bus1="b2", p_nom=80.0, efficiency=0.5, marginal_cost=1.0)


def wind(n, rng):
    sized = {
        "p_nom": 10.0,
        "p_nom_extendable": True,
        "overnight_cost": 3e6,
        "discount_rate": 0.05,
        "lifetime": 25,
    }
    n.add(
        "Generator", "wind", bus="b3", p_max_pu=series(rng, n, ["wind"], 0.1, 1).wind, fom_cost=1e4, **sized
    )


def cap(n, rng):
    n.add("Carrier", "coal", co2_emissions=1.0)
    n.generators.loc[n.generators.marginal_cost.idxmin(), "carrier"] = "coal"
    n.add(
        "GlobalConstraint",
        "co2",
        carrier_attribute="co2_emissions",
        sense="<=",
        constant=rng.uniform(5e5, 2e6),
    )


def commitment(n, rng):
    n.add("Generator", "block", bus="b0", p_nom=60.0, p_min_pu=0.6, marginal_cost=20.0, committable=True)


def ramps(n, rng):
    n.generators.loc["b0", ["ramp_limit_up", "ramp_limit_down"]] = 0.1


def ratings(n, rng):
    n.lines_t["s_max_pu"] = series(rng, n, n.lines.index[:2], 0.3, 1)


def growing_line(n, rng):
    n.lines.loc[n.lines.index[0], ["s_nom_extendable", "s_nom_min", "s_nom_max", "capital_cost"]] = [
        True,
        20,
        200,
        4e4,
    ]


def kilowatts(n, rng):
    n.add("Generator", "small", bus="b2", sign=1e-3, p_nom=3e4, marginal_cost=0.03)


def cable(n, rng):
    n.add("Link", "cable", bus0="b0", bus1="b3", p_nom=30.0, p_min_pu=-1.0)


def transformer(n, rng):
    n.add("Transformer", "tap", bus0="b1", bus1="b2", x=0.02, s_nom=70.0, tap_ratio=1.05)
    n.transformers["phase_shift"] = 0.2 * MODELS_ANGLES


def angle_limits(n, rng):
    if MODELS_ANGLES:
        n.lines["v_ang_max"], n.lines["carrier"] = 0.4, rng.choice(["AC", "cable"], len(n.lines))


def coupler(n, rng):
    n.add("Bus", "busbar", v_nom=380.0)
    n.add("Line", "coupler", bus0="b2", bus1="busbar", x=0.0, s_nom=300.0, carrier="AC")
    n.lines.loc[n.lines.index[0], "bus1"] = "busbar"


def spare_line(n, rng):
    n.add("Line", "spare", bus0="b0", bus1="b2", x=5.0, s_nom=500.0, active=False)


def uneven_weights(n, rng):
    n.snapshot_weightings.loc[:, :] = rng.uniform(500, 4000, n.snapshot_weightings.shape)


FEATURES = (battery, tank, wind, cap, commitment, ramps, ratings, growing_line, kilowatts, cable, transformer)
FEATURES += (angle_limits, coupler, spare_line, uneven_weights)


def with_timing(n, table, rng):
    """Two periods, and a first row that comes late. Returns the table with a row for each build year."""
    n.investment_periods = [2030, 2040]
    table["earliest_year"] = [2040, 2030]
    table["annual_cost_2040"] = table.annual_cost * rng.uniform(0.5, 1.5)
    dated = table.iloc[[0, 1, 1]].assign(build_year=[2040, 2030, 2040], lifetime=40).reset_index(drop=True)
    dated["annual_cost"] = dated.annual_cost.where(dated.build_year == 2030, dated.annual_cost_2040)
    return dated, [plan for plan in plans(dated) if plan[1] + plan[2] < 2]


@pytest.mark.slow
@pytest.mark.parametrize("seed", seeds(50, 60))
def test_every_way_to_plan_finds_the_optimum(seed, force):
    """Each seed has four features of the network, and perhaps one of the table and one option."""
    rng = np.random.default_rng(seed)
    n, table = random_grid(seed, buses=4, ac_rows=2, most=1, snapshots=3)
    table["r"] = table.x / 4
    features = [FEATURES[place] for place in np.sort(rng.choice(len(FEATURES), 4, replace=False))]
    for feature in features:
        feature(n, rng)
    options = {"transmission_losses": 2} if rng.random() < 0.2 else {}
    planning = {"freeze_line_expansion": False, **options}
    costed, choices = table, list(plans(table))
    match rng.choice(["plain", "dc", "choose_one", "needs", "committed", "budget", "periods"]):
        case "dc":
            link = rows(
                *dc_link("b0", "b3", 60.0, 4e6), max_circuits=1, efficiency=rng.choice([1, 0.97]), r=0.0
            )
            costed = table = pd.concat([table[:1].assign(efficiency=1.0), link], ignore_index=True)
            choices = [(ac, dc, dc, dc) for ac in (0, 1) for dc in (0, 1)]
        case "choose_one":
            table, choices = table.assign(choose_one="one"), [own for own in choices if sum(own) < 2]
        case "needs":
            table = table.assign(build_together=["first", "second"], needs=["", "first"])
            choices.remove((0, 1))
        case "committed":
            table, choices = table.assign(min_circuits=[1, 0]), [own for own in choices if own[0]]
        case "budget":
            planning["max_investment"] = 1.01 * table.annual_cost.min()
            choices = [own for own in choices if table.annual_cost @ own <= planning["max_investment"]]
        case "periods" if not {wind, tank, cap, coupler, spare_line} & set(features):
            costed, choices = with_timing(n, table, rng)
    plain = n.copy()
    plain.lines["x"] = n.lines.x.clip(lower=1e-5)  # without one, PyPSA fails to work out the angles
    costs = [pypsa_cost(plain, costed, circuits, **options) for circuits in choices]
    best = min(costs)
    given = {name: own for name, own in planning.items() if name != "max_investment"}
    last = n.tep_evaluate(costed.assign(circuits=choices[-1]), **given)
    assert last.total_cost == pytest.approx(costs[-1], rel=1e-5)
    if seed % 2:
        force(rng.choice(["simplex", "interior", "stages", "branching"]))
    plan = n.tep_plan(table, mip_gap=0, **planning)
    assert plan.total_cost == pytest.approx(best, rel=1e-5) and plan.lower_bound <= best * (1 + 1e-5)
    if seed % 4 == 0:
        reduced = n.tep_reduce(table.assign(keep=True), method="paper", max_iterations=0, **planning)
        assert reduced.optimize(**EXACT, **options) == ("ok", "optimal")
        assert reduced.objective == pytest.approx(best, rel=1e-5)
