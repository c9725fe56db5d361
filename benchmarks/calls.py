"""Times the public calls on an input of each kind, and lists the slowest for their size."""

import argparse
import cProfile
import logging
import pstats
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
from common import add_shedding, generated_grid, show

import pypsa_tepreduce as tep

Calls = Iterator[tuple[str, Callable[[], Any]]]
SIZES = {"small": (30, 24), "large": (300, 168)}  # buses and snapshots
RULES = tep.Rules(ac_only=True)
SEARCH_SECONDS = 10


def _with_storage(n: pypsa.Network) -> None:
    buses = n.buses.index[::10]
    n.snapshot_weightings["stores"] = 1.0
    n.add("StorageUnit", buses, bus=buses, p_nom=300.0, max_hours=6.0, cyclic_state_of_charge=True)


def _with_cap(n: pypsa.Network) -> None:
    n.add("Carrier", "gas", co2_emissions=0.4)
    gas = n.generators.index[n.generators.marginal_cost > 0]
    n.generators.loc[gas, "carrier"] = "gas"
    n.generators.loc[gas, "efficiency"] = n.generators.marginal_cost[gas] / 160
    demand = n.snapshot_weightings.generators @ n.loads_t.p_set.sum(axis=1)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=0.45 * demand)


def _with_heat(n: pypsa.Network) -> None:
    buses = n.buses.index[::3]
    heat = buses + " heat"
    n.add("Bus", heat, carrier="heat")
    n.add("Load", heat, bus=heat, p_set=150.0)
    n.add("Link", heat, bus0=buses, bus1=heat, efficiency=3.0, p_nom=100.0)


def _with_sites(n: pypsa.Network) -> None:
    _with_cap(n)
    wind = n.generators_t.p_max_pu.columns
    n.generators.loc[wind, ["p_nom_extendable", "capital_cost"]] = True, 9e4


def _with_resistance(n: pypsa.Network) -> None:
    n.lines["r"] = n.lines.x / 10


# What each kind adds to the plain grid, and its options.
KINDS: dict[str, tuple[Callable[[pypsa.Network], None] | None, dict[str, Any]]] = {
    "plain": (None, {}),
    "storage": (_with_storage, {}),
    "cap": (_with_cap, {}),
    "sectors": (_with_heat, {}),
    "sites": (_with_sites, {}),
    "losses": (_with_resistance, {"transmission_losses": 2}),
    "N-1": (None, {"branch_outages": "meshed"}),
    "study": (None, {}),
}


def _results(plan: tep.Plan, folder: Path) -> Calls:
    yield "savings", lambda: plan.savings_by_source
    for name in ("indicators", "projects", "worth", "contributions", "outages"):
        yield name, getattr(plan, name)
    yield "explain", lambda: plan.explain("b0", "b1")
    yield "sizes", lambda: plan.sizes
    yield "connect", lambda: plan.connect("b1", 100, time_limit=SEARCH_SECONDS)
    for name in plan.projects().name[:1]:
        yield "instead_of", lambda name=name: plan.instead_of(name, time_limit=SEARCH_SECONDS)
    yield "check_ac", lambda: plan.check_ac(2)
    for name, suffix in {"to_html": "html", "to_excel": "xlsx", "to_geojson": "json", "save": "nc"}.items():
        yield name, lambda name=name, suffix=suffix: getattr(plan, name)(folder / f"plan.{suffix}")
    yield "read_plan", lambda: tep.read_plan(folder / "plan.nc")


def _by_pypsa(n: pypsa.Network) -> None:
    n = n.copy()
    add_shedding(n)
    n.optimize(log_to_console=False, progress=False)


def _calls(kind: str, n: pypsa.Network, folder: Path) -> Calls:
    options = KINDS[kind][1] | {"progress": False}
    search = options | {"rules": RULES, "time_limit": SEARCH_SECONDS, "saving_gap": 0.2}
    plans: list[tep.Plan] = []
    if kind == "study":
        study = tep.Study(pd.DataFrame({"network": [n] * 3, "year": [2030, 2035, 2040]}))
        yield "evaluate", lambda: study.evaluate(**options)
        yield "plan", lambda: plans.append(study.plan(**search))
    else:
        yield "generate_candidates", lambda: tep.generate_candidates(n, RULES)
        yield "tep_evaluate", lambda: n.tep_evaluate(**options)
        if not KINDS[kind][1]:
            yield "PyPSA's optimize", lambda: _by_pypsa(n)
        yield "tep_plan", lambda: plans.append(n.tep_plan(**search))
        yield "network", lambda: plans[0].network
    yield from _results(plans[0], folder)


def _seconds(call: Callable[[], Any], with_profile: bool) -> float:
    profile = cProfile.Profile()
    began = time.perf_counter()
    (profile.runcall if with_profile else lambda own: own())(call)
    if with_profile:
        pstats.Stats(profile).sort_stats("cumtime").print_stats(25)
    return time.perf_counter() - began


def timings(kinds: list[str], sizes: list[str], profiled: list[str]) -> pd.DataFrame:
    rows = []
    for size in sizes:
        for kind in kinds:
            n = generated_grid(*SIZES[size])
            (KINDS[kind][0] or id)(n)
            with tempfile.TemporaryDirectory() as folder:
                for name, call in _calls(kind, n, Path(folder)):
                    rows.append((name, kind, size, _seconds(call, name in profiled)))
    return pd.DataFrame(rows, columns=["call", "kind", "size", "seconds"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=list(KINDS), default=list(KINDS))
    parser.add_argument("--sizes", nargs="+", choices=list(SIZES), default=list(SIZES))
    parser.add_argument("--profile", nargs="+", default=[], metavar="CALL")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    tep.example("north-sea-year")[0].tep_evaluate(snapshots=slice(48))  # so that no timing compiles
    table = timings(args.kinds, args.sizes, args.profile)
    show("Seconds", table.pivot(index="call", columns=["size", "kind"], values="seconds"))
    costings = table[table.call.isin(["tep_evaluate", "evaluate"])].set_index(["kind", "size"]).seconds
    table["costings"] = table.seconds / costings.reindex(table[["kind", "size"]].itertuples(False)).to_numpy()
    results = table[~table.call.isin(["tep_plan", "plan", "connect", "instead_of", "PyPSA's optimize"])]
    show("The slowest, in costings of their input", results.nlargest(10, "costings"))
    command = [Path(sys.executable).with_name("pypsa-tepreduce"), "--help"]
    helping = _seconds(lambda: subprocess.run(command, capture_output=True, check=True), False)
    print(f"\npypsa-tepreduce --help: {helping:.2f} s")
