"""Time, memory, cost, bound and size of the space, for the package and its baselines side by side."""

import argparse
import time
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from common import add_shedding, measure, show

import pypsa_tepreduce as tep

Result = dict[str, Any]


def power_flow(n: pypsa.Network, table: pd.DataFrame, limit: float) -> Result:
    """The unit of time: PyPSA's plain optimal power flow with nothing built."""
    n = n.copy()
    add_shedding(n)
    n.optimize(log_to_console=False, progress=False)
    return {"cost": n.objective}


def _reduction(n: pypsa.Network, table: pd.DataFrame, **options: Any) -> Result:
    found = n.tep_reduce(table, progress=False, **options).tep
    last = {"last_lp": found.history.total_cost.iloc[-1], "lps": len(found.history)}
    return {"cost": found.plan_cost, "bound": found.lower_bound, "corridors": len(found.candidates), **last}


def first_lp(n: pypsa.Network, table: pd.DataFrame, limit: float) -> Result:
    return _reduction(n, table, method="paper", max_iterations=0)


def all_at_once(n: pypsa.Network, table: pd.DataFrame, limit: float) -> Result:
    """HiGHS's interior point method without crossover, on the LP over all candidates."""
    try:
        return _reduction(n, table, method="paper", max_iterations=0, pricing=False, time_limit=limit)
    except tep.SolveError:
        return {"note": "capped"}


def first_lp_highs(n: pypsa.Network, table: pd.DataFrame, limit: float) -> Result:
    """Pricing with the baseline's solver: any option sends all LPs to HiGHS."""
    return _reduction(n, table, method="paper", max_iterations=0, solver_options={"presolve": "on"})


def paper(n: pypsa.Network, table: pd.DataFrame, limit: float) -> Result:
    return _reduction(n, table, method="paper")


def safe(n: pypsa.Network, table: pd.DataFrame, limit: float) -> Result:
    return _reduction(n, table)


def plan(n: pypsa.Network, table: pd.DataFrame, limit: float) -> Result:
    found = n.tep_plan(table, time_limit=limit, progress=False)
    return {
        "cost": found.total_cost,
        "bound": found.lower_bound,
        "corridors": len(found.circuits),
        "note": found.status,
    }


def pypsa_iterative(n: pypsa.Network, table: pd.DataFrame, limit: float) -> Result:
    """PyPSA's own heuristic. It can only reinforce existing lines, here at the table's costs."""
    began, grid = time.perf_counter(), n.copy()
    add_shedding(grid)
    grid.calculate_dependent_values()
    ac = table[table.kind == "ac"]
    ac = ac.set_axis([frozenset(ends) for ends in zip(ac.bus0, ac.bus1, strict=True)])
    ac = ac[~ac.index.duplicated()]
    corridor = pd.Series(
        [frozenset(ends) for ends in zip(grid.lines.bus0, grid.lines.bus1, strict=True)], grid.lines.index
    )
    corridor = corridor[corridor.isin(ac.index) & ~corridor.duplicated()]
    rows, lines = (
        ac.iloc[ac.index.get_indexer(corridor)].set_axis(corridor.index),
        grid.lines.loc[corridor.index],
    )
    unit, years = rows.capacity / lines.s_max_pu, grid.snapshot_weightings.objective.sum() / 8760
    grid.lines.loc[lines.index, ["s_nom_extendable", "s_nom_min", "capital_cost"]] = pd.DataFrame(
        {"s_nom_extendable": True, "s_nom_min": lines.s_nom, "capital_cost": rows.annual_cost * years / unit}
    )
    # PyPSA rounds a line's total capacity, where the table adds whole circuits to what is there.
    # So its continuous result is rounded here, at PyPSA-Eur's threshold.
    grid.optimize.optimize_transmission_expansion_iteratively(
        max_iterations=4,
        log_to_console=False,
        progress=False,
        solver_options={"solver": "ipm", "time_limit": limit},
    )
    circuits = np.floor((grid.lines.s_nom_opt[lines.index] - lines.s_nom) / unit + 0.7).clip(lower=0)
    seconds, built = time.perf_counter() - began, rows.assign(circuits=circuits)[circuits > 0]
    exact = n.copy()
    exact.add(
        "Line",
        built.index,
        suffix=" new",
        bus0=built.bus0,
        bus1=built.bus1,
        x=built.x / built.circuits,
        s_nom=built.capacity * built.circuits,
    )
    cost = power_flow(exact, table, limit)["cost"] + years * built.annual_cost @ built.circuits
    return {"seconds": seconds, "cost": cost, "corridors": len(built)}


JOBS = {
    job.__name__: job
    for job in (power_flow, first_lp, first_lp_highs, all_at_once, paper, safe, plan, pypsa_iterative)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", help="default: a seeded grid of 100 buses")
    parser.add_argument("--candidates", help="default: derived by the default rules")
    parser.add_argument("--ac-only", action="store_true")
    parser.add_argument("--jobs", nargs="+", choices=list(JOBS), default=list(JOBS))
    parser.add_argument("--limit", type=float, default=300, help="seconds for the plan and each baseline")
    args = parser.parse_args()
    results = {}
    for name in args.jobs:
        results[name] = measure(JOBS[name], (args.network, args.candidates, args.ac_only), args.limit)
        print(name, results[name], flush=True)
    table = pd.DataFrame(results).T.infer_objects()
    if "power_flow" in results:
        table.insert(1, "units", table.seconds / results["power_flow"]["seconds"])
    show(args.network or "generated grid", table)
