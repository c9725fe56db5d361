"""A year like PyPSA-Eur's, with extendable plants, storage and a CO2 cap, beside PyPSA's own solve of it."""

import argparse
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from common import measure
from scipy import signal, spatial

import pypsa_tepreduce as tep

_CIRCUIT_MW = 1698.0


def _weather(rng: np.random.Generator, km: np.ndarray, steps: int, reach: float, memory: float) -> np.ndarray:
    """Standard normal, snapshot × region, correlated over `reach` km and from step to step."""
    mixing = np.linalg.cholesky(np.exp(-spatial.distance_matrix(km, km) / reach))
    noise = rng.standard_normal((steps, len(km))) @ mixing.T
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)


def regional_year(regions: int = 50, snapshots: int = 2920, seed: int = 0) -> pypsa.Network:
    """Three-hourly and synthetic. Fewer snapshots leave out whole days, and capital costs shrink to match."""
    rng, n = np.random.default_rng(seed), pypsa.Network(name=f"regions-{regions}")
    days = np.linspace(0, 364, snapshots // 8).round().astype(int)
    kept, years = (8 * days[:, None] + np.arange(8)).ravel(), len(days) / 365
    n.set_snapshots(pd.date_range("2030-01-01", periods=2920, freq="3h")[kept])
    n.snapshot_weightings.loc[:, :] = 3.0
    names = pd.Index([f"r{i}" for i in range(regions)])
    places = rng.uniform((7, 47), (22, 53), (regions, 2))
    km, north = places * (71.5, 111.2), (places[:, 1] - 47) / 6
    n.add("Bus", names, x=places[:, 0], y=places[:, 1], v_nom=380.0, carrier="AC")
    corners = spatial.Delaunay(km).simplices
    edges = np.unique(np.sort(np.column_stack([corners.ravel(), np.roll(corners, 1, 1).ravel()])), axis=0)
    length = 1.25 * np.linalg.norm(km[edges[:, 0]] - km[edges[:, 1]], axis=1)
    edges, length = edges[length <= np.quantile(length, 0.8)], length[length <= np.quantile(length, 0.8)]
    circuits = rng.integers(1, 4, len(edges))
    n.add(
        "Line",
        range(len(edges)),
        bus0=names[edges[:, 0]],
        bus1=names[edges[:, 1]],
        type="Al/St 240/40 4-bundle 380.0",
        length=length,
        num_parallel=circuits,
        s_nom=_CIRCUIT_MW * circuits,
        s_max_pu=0.7,
        capital_cost=45.0 * length * years,
        carrier="AC",
    )

    def series(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values[kept], n.snapshots, names)

    winter = np.cos(2 * np.pi * np.arange(2920) / 2920)[:, None]
    noon = -np.cos(2 * np.pi * (np.arange(2920) % 8 + 0.5) / 8)[:, None]
    peak = rng.lognormal(7.6, 0.6, regions) * (1.4 - 0.8 * north)
    n.add("Load", names, bus=names, p_set=series(peak * (0.75 + 0.1 * winter + 0.12 * noon)))
    speed = 5.6 + 2.2 * north + 0.9 * winter + 2.6 * _weather(rng, km, 2920, 600, 0.93)
    wind = ((speed.clip(min=3) - 3) / 9).clip(max=1) ** 2
    clear = (0.7 + 0.2 * _weather(rng, km, 2920, 400, 0.85)).clip(0.15, 1)
    sun = (0.62 * noon + 0.08 - 0.25 * winter).clip(min=0) * clear * (1.1 - 0.25 * north)

    n.add("Carrier", ["AC", "onwind", "solar", "battery", "H2", "hydro"])
    n.add("Carrier", ["CCGT", "OCGT"], co2_emissions=0.2)
    for carrier, capital_cost, attributes in (
        ("onwind", 96_000, {"p_max_pu": series(wind), "p_nom_max": 15_000.0, "marginal_cost": 0.015}),
        ("solar", 35_000, {"p_max_pu": series(sun), "p_nom_max": 30_000.0, "marginal_cost": 0.01}),
        ("CCGT", 100_000, {"efficiency": 0.58, "marginal_cost": 46.0}),
        ("OCGT", 47_000, {"efficiency": 0.41, "marginal_cost": 64.0}),
    ):
        sizing = {"p_nom_extendable": True, "capital_cost": capital_cost * years}
        n.add("Generator", names, suffix=f" {carrier}", bus=names, carrier=carrier, **sizing, **attributes)
    for carrier, (energy, charging, discharging), (inward, outward) in (
        ("battery", (13_000, 19_000, 0), (0.98, 0.98)),
        ("H2", (150, 125_000, 70_000), (0.62, 0.5)),
    ):
        side = names + f" {carrier}"
        n.add("Bus", side, carrier=carrier, x=places[:, 0], y=places[:, 1])
        common = {"carrier": carrier, "p_nom_extendable": True}
        for suffix, ends, efficiency, cost in (
            (" in", (names, side), inward, charging),
            (" out", (side, names), outward, discharging),
        ):
            ports = {"bus0": ends[0].to_numpy(), "bus1": ends[1].to_numpy(), "efficiency": efficiency}
            n.add("Link", side + suffix, capital_cost=cost * years, **ports, **common)
        tank = {"e_nom_extendable": True, "e_cyclic": True, "capital_cost": energy * years}
        n.add("Store", side, bus=side, carrier=carrier, **tank)
    hills = names[np.argsort(north)[: regions // 6]]
    dam = {"p_nom": 1000.0, "p_min_pu": 0.0, "max_hours": 600.0, "cyclic_state_of_charge": True}
    inflow = series(np.tile(300 - 150 * winter, regions))[hills]
    n.add("StorageUnit", hills, suffix=" hydro", bus=hills, carrier="hydro", inflow=inflow, **dam)
    cap = 0.05 * 3 * n.loads_t.p_set.sum().sum()  # 50 g per kWh
    n.add("GlobalConstraint", "CO2Limit", carrier_attribute="co2_emissions", sense="<=", constant=cap)
    return n


def plan(args: argparse.Namespace) -> dict[str, Any]:
    n = regional_year(args.regions, args.snapshots)
    found = n.tep_plan(rules=tep.Rules.clustered(n), time_limit=args.limit, progress=False)
    print(found.history.to_string(), flush=True)
    return {
        "cost": found.total_cost,
        "bound": found.lower_bound,
        "gap": found.gap,
        "n": len(found.circuits),
    }


def continuous_lines(args: argparse.Namespace) -> dict[str, Any]:
    """PyPSA-Eur's way: existing lines grow continuously and keep their impedance. Barrier, no crossover."""
    n = regional_year(args.regions, args.snapshots)
    n.lines["s_nom_min"], n.lines["s_nom_extendable"] = n.lines.s_nom, True
    options = {"solver": "ipm", "run_crossover": "off", "time_limit": args.limit}
    _, condition = n.optimize(solver_options=options, log_to_console=False, progress=False)
    return {"condition": condition, "cost": n.objective if condition == "optimal" else None}


JOBS = {job.__name__: job for job in (plan, continuous_lines)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regions", type=int, default=50)
    parser.add_argument("--snapshots", type=int, default=2920)
    parser.add_argument("--limit", type=float, default=1800, help="seconds for each job")
    parser.add_argument("--jobs", nargs="+", choices=list(JOBS), default=list(JOBS))
    args = parser.parse_args()
    for name in args.jobs:
        print(name, measure(JOBS[name], None, args), flush=True)
