"""Seeded grids and small hand-made ones."""

import os

import numpy as np
import pandas as pd
import pypsa
import pytest

from pypsa_tepreduce._network.pypsa_model import MODELS_ANGLES


def slow(*values):
    """A variant of a test that only runs with `-m slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def _further_seed(seed):
    """Only these are left out of CI."""
    return pytest.param(seed, marks=[pytest.mark.slow, pytest.mark.exhaustive])


def seeds(quick, total):
    """TEP_SEEDS asks for more of the exhaustive ones."""
    return [*range(quick), *map(_further_seed, range(quick, int(os.environ.get("TEP_SEEDS", total))))]


def empty(buses, snapshots=1, v_nom=380.0):
    n = pypsa.Network()
    n.set_snapshots(range(snapshots))
    n.snapshot_weightings = n.snapshot_weightings * (8760 / snapshots)
    n.add("Carrier", "AC")
    n.add("Bus", list(buses), v_nom=v_nom, carrier="AC")
    return n


def rows(*records, **columns):
    """Candidates from (kind, bus0, bus1, capacity, x, annual_cost)."""
    return pd.DataFrame(records, columns=["kind", "bus0", "bus1", "capacity", "x", "annual_cost"]).assign(
        **columns
    )


def dc_link(bus0, bus1, capacity, cost):
    ends = [("converter", bus, bus, capacity, np.nan, cost / 4) for bus in (bus0, bus1)]
    return [("dc", bus0, bus1, capacity, np.nan, cost / 2), *ends]


def two_buses(snapshots=1, load=250.0):
    """Cheap power at a, demand and dear power at b, and 100 MW between them."""
    n = empty("ab", snapshots)
    n.add("Generator", ["cheap", "dear"], bus=["a", "b"], p_nom=1000.0, marginal_cost=[10.0, 50.0])
    n.add("Load", "town", bus="b", p_set=load)
    n.add("Line", "ab", bus0="a", bus1="b", x=10.0, r=1.0, s_nom=100.0, length=100.0, carrier="AC")
    return n


def parallel(cost=5e6, most=3, **columns):
    return rows(("ac", "a", "b", 100.0, 10.0, cost), max_circuits=most, **columns)


def triangle(snapshots=1):
    n = two_buses(snapshots)
    n.add("Bus", "c", v_nom=380.0, carrier="AC")
    n.add(
        "Line",
        ["ac", "cb"],
        bus0=["a", "c"],
        bus1=["c", "b"],
        x=10.0,
        r=1.0,
        s_nom=100.0,
        length=100.0,
        carrier="AC",
    )
    return n


def random_grid(seed, buses=5, ac_rows=3, dc_buses=0, most=2, snapshots=2):
    """Often with islands and parallel lines. `most=None` leaves the circuits unlimited."""
    rng = np.random.default_rng(seed)
    names = [f"b{i}" for i in range(buses)]
    n = empty(names, snapshots)
    pairs = [(names[rng.integers(i)], names[i]) for i in range(1, buses) if rng.random() < 0.8]
    pairs += [tuple(map(str, rng.choice(names, 2, replace=False))) for _ in range(buses // 2)]
    for i, (bus0, bus1) in enumerate(pairs):
        x = rng.uniform(5, 50)
        n.add("Line", f"l{i}", bus0=bus0, bus1=bus1, x=x, r=x / 4, s_nom=rng.uniform(30, 120), carrier="AC")
    cheap = rng.permutation(buses) < max(buses // 3, 1)
    size, cost = (
        np.where(cheap, 500.0, rng.uniform(0, 200, buses)),
        np.where(cheap, 5, 60) + rng.uniform(0, 30, buses),
    )
    n.add("Generator", names, bus=names, p_nom=size, marginal_cost=cost)
    n.add(
        "Load",
        names,
        bus=names,
        p_set=pd.DataFrame(rng.uniform(0, 160, (snapshots, buses)), n.snapshots, names),
    )

    records = []
    for _ in range(ac_rows):
        bus0, bus1 = map(str, rng.choice(names, 2, replace=False))
        records.append(("ac", bus0, bus1, rng.uniform(30, 100), rng.uniform(5, 50), rng.uniform(1e6, 1.5e7)))
    terminals = list(map(str, rng.choice(names, dc_buses, replace=False)))
    for i, bus in enumerate(terminals):
        records.append(("converter", bus, bus, 80.0, np.nan, rng.uniform(5e5, 3e6)))
        records += [
            ("dc", other, bus, rng.uniform(50, 90), np.nan, rng.uniform(1e6, 8e6)) for other in terminals[:i]
        ]
    table = rows(*records)
    return n, table if most is None else table.assign(max_circuits=most)


def series(rng, n, names, low, high):
    return pd.DataFrame(rng.uniform(low, high, (len(n.snapshots), len(names))), n.snapshots, names)


def ordinary_grid(seed, snapshots=6):
    """A random grid with a random choice of all that leaves its snapshots independent."""
    n, table = random_grid(seed, buses=8, ac_rows=6, dc_buses=3, snapshots=snapshots)
    rng = np.random.default_rng(seed)
    n.snapshot_weightings["objective"] = rng.uniform(100, 2000, snapshots)
    lines, plants = n.lines.index[:3], n.generators.index[:4]

    def chosen():
        return rng.random() < 0.6

    if chosen():
        n.lines_t["s_max_pu"] = series(rng, n, lines, 0.4, 1)
    if chosen():
        n.generators_t["marginal_cost"] = series(rng, n, plants, -5, 80)
        n.generators_t["p_max_pu"] = series(rng, n, plants, 0.2, 1)
    if chosen():
        n.add("Generator", "must run", bus="b1", p_nom=20.0, p_min_pu=0.5, marginal_cost=200.0)
        n.add("Generator", "sink", bus="b1", p_nom=np.inf, sign=-1.0, marginal_cost=1.0)
    if chosen():
        n.add("Bus", ["gas", "heat"], carrier=["gas", "heat"])
        n.add("Generator", "well", bus="gas", p_nom=np.inf, marginal_cost=12.0)
        n.add("Load", "homes", bus="heat", p_set=30.0)
        efficiency = series(rng, n, ["chp"], 0.3, 0.5).chp
        n.add(
            "Link",
            "chp",
            bus0="gas",
            bus1="b2",
            bus2="heat",
            p_nom=90.0,
            efficiency=efficiency,
            efficiency2=0.4,
        )
    if chosen():
        n.add("Link", "cable", bus0="b0", bus1="b5", p_nom=60.0, efficiency=0.9, marginal_cost=0.5)
        n.add("Link", "both ways", bus0="b3", bus1="b7", p_nom=40.0, p_min_pu=-1.0)
    if chosen():
        n.add("Load", "panels", bus="b4", p_set=5.0, sign=1.0)
        n.add("Generator", "spill", bus="b4", p_nom=50.0, p_min_pu=-1.0, p_max_pu=0.0)
        n.add("Generator", "off", bus="b4", p_nom=500.0, active=False)
    if chosen():
        table["efficiency"] = np.where(table.kind == "ac", 1, 0.95)
    if chosen() and MODELS_ANGLES:
        ends = {end: n.lines[end].iloc[:2].to_numpy() for end in ("bus0", "bus1")}
        free = {"phase_shift_min": [0.0, -1.0], "phase_shift_max": [0.0, 0.5]}
        n.add("Transformer", ["fixed", "free"], x=0.02, s_nom=80.0, phase_shift=0.3, **ends, **free)
        n.lines.loc[n.lines.index[-1], "v_ang_max"] = 0.4
    return n, table


def measured_grid(seed, snapshots=2):
    """A meshed grid with a new circuit, two upgrades and two phase shifters on offer."""
    n, table = random_grid(seed, ac_rows=1, most=1, snapshots=snapshots)
    rng, buses = np.random.default_rng(seed), n.buses.index
    ends = {
        "bus0": buses,
        "bus1": np.roll(buses, 1),
        "x": rng.uniform(5, 50, 5),
        "s_nom": rng.uniform(20, 60, 5),
    }
    n.add("Line", "ring " + buses, r=1.0, carrier="AC", **{name: np.array(v) for name, v in ends.items()})
    cheapest = n.generators.bus[n.generators.marginal_cost.idxmin()]
    first, second = n.lines.s_nom[(n.lines.bus0 == cheapest) | (n.lines.bus1 == cheapest)].nsmallest(2).index
    measures = {
        "kind": ["upgrade", "upgrade", "phase_shifter", "phase_shifter"],
        "line": [first, second, first, rng.choice(n.lines.index)],
        "capacity": [40.0, 30.0, np.nan, np.nan],
        "x": [n.lines.x[first] * rng.choice([0.6, 1.5]), np.nan, np.nan, np.nan],
        "max_angle": [np.nan, np.nan, 0.3, 1.0],
        "annual_cost": rng.uniform(2e5, 4e6, 4),
    }
    return n, pd.concat([table, pd.DataFrame(measures)], ignore_index=True).assign(max_circuits=1)
