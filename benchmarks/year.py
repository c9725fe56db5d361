"""Time, memory, cost and bound on thousands of snapshots."""

import argparse
import runpy
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
from common import measure

import pypsa_tepreduce as tep

Result = dict[str, Any]


def _timed(call: Any, *args: Any, **options: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return call(*args, **options), time.perf_counter() - began


def _circuits(n: pypsa.Network, table: pd.DataFrame, args: argparse.Namespace) -> pd.DataFrame:
    """Also compiles the kernel, so that no timing includes that."""
    tep.example("garver")[0].tep_evaluate()
    if args.circuits is None:
        return table[:0].assign(circuits=0)
    return pd.read_csv(args.circuits, dtype={"bus0": str, "bus1": str})


def evaluate(n: pypsa.Network, table: pd.DataFrame, args: argparse.Namespace) -> Result:
    """Beside PyPSA on the first eight snapshots, and an independent checker on all."""
    circuits = _circuits(n, table, args)
    plan, seconds = _timed(n.tep_evaluate, circuits, progress=False)
    few = n.tep_evaluate(circuits, snapshots=slice(8), progress=False).network
    by_pypsa = _timed(few.optimize, log_to_console=False, progress=False)[1] / 8 * len(n.snapshots)
    result = {"seconds": seconds, "cost": plan.total_cost, "times_faster_than_pypsa": by_pypsa / seconds}
    if args.checker:
        path, function = args.checker.rsplit(":", 1)
        sys.path.append(str(Path(path).parent))
        checked, slower = _timed(runpy.run_path(path)[function], n, circuits)
        result |= {
            "times_faster_than_checker": slower / seconds,
            "error": plan.total_cost / checked["total_cost"] - 1,
        }
    return result


def workers(n: pypsa.Network, table: pd.DataFrame, args: argparse.Namespace) -> Result:
    """`worth()` of the plan's four dearest rows, on one and two threads, and on Dask workers of one core."""
    from distributed import Client, LocalCluster

    circuits, result = _circuits(n, table, args), {}

    def sweeps(name: str, executor: Any) -> None:
        plan = n.tep_evaluate(circuits.nlargest(4, "annual_cost"), executor=executor, progress=False)
        worth, result[name] = _timed(plan.worth)
        result[f"{name}_sum"] = worth.cost_without.sum()

    for count in (1, 2):
        with ThreadPoolExecutor(count) as pool:
            sweeps(f"threads_{count}", pool)
        cluster = LocalCluster(
            n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
        with cluster, Client(cluster) as client:
            sweeps(f"dask_{count}", client.get_executor())
    return result


def _options(n: pypsa.Network, table: pd.DataFrame, args: argparse.Namespace) -> dict[str, Any]:
    source = {"rules": tep.Rules.clustered(n)} if args.clustered else {"candidates": table}
    return source | {
        "transmission_losses": args.losses,
        "branch_outages": args.outages,
        "snapshots": slice(args.snapshots),
        "progress": False,
    }


def plan(n: pypsa.Network, table: pd.DataFrame, args: argparse.Namespace) -> Result:
    found, seconds = _timed(n.tep_plan, time_limit=args.limit, mip_gap=args.gap, **_options(n, table, args))
    print(found.history.to_string(), flush=True)
    if args.save:
        found.circuits.to_csv(args.save, index=False)
    result = {"seconds": seconds, "cost": found.total_cost, "bound": found.lower_bound, "gap": found.gap}
    result["nothing_built"], result["baseline_seconds"] = _timed(lambda: found.baseline_cost)
    result["captured"] = found.saving_captured
    if args.with_network:
        result["network_seconds"] = _timed(lambda: found.network)[1]
    if args.with_projects:
        result["projects_seconds"] = _timed(lambda: (found.indicators(), found.projects()))[1]
    return result | {"status": found.status, "corridors": len(found.circuits)}


def _reduction(n: pypsa.Network, table: pd.DataFrame | None, **options: Any) -> Result:
    found = n.tep_reduce(table, progress=False, **options).tep
    loop = {"lps": found.history.total_cost.round(-5).tolist(), "loop_seconds": found.history.seconds.sum()}
    return {"cost": found.plan_cost, "bound": found.lower_bound, "corridors": len(found.candidates), **loop}


def safe(n: pypsa.Network, table: pd.DataFrame, args: argparse.Namespace) -> Result:
    return _reduction(n, table)


def paper(n: pypsa.Network, table: pd.DataFrame, args: argparse.Namespace) -> Result:
    return _reduction(n, table, method="paper")


def no_arguments(n: pypsa.Network, table: pd.DataFrame, args: argparse.Namespace) -> Result:
    return _reduction(n, None)


def optimize(n: pypsa.Network, table: pd.DataFrame, args: argparse.Namespace) -> Result:
    reduced = n.tep_reduce(**_options(n, table, args))
    options = {"solver_options": {"time_limit": args.limit}, "log_to_console": False, "progress": False}
    status, seconds = _timed(reduced.optimize, **options)
    return {"seconds": seconds, "status": status, "cost": reduced.objective, "stored": reduced.tep.plan_cost}


JOBS = {job.__name__: job for job in (evaluate, workers, plan, safe, paper, no_arguments, optimize)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("--candidates", help="default: derived by the default rules")
    parser.add_argument("--ac-only", action="store_true")
    parser.add_argument("--clustered", action="store_true", help="plan with Rules.clustered")
    parser.add_argument("--losses", type=int, default=0, help="plan with transmission_losses")
    parser.add_argument("--outages", choices=["meshed", "all"], help="plan with these branch_outages")
    parser.add_argument("--snapshots", type=int, help="plan on only the first of them")
    parser.add_argument("--jobs", nargs="+", choices=list(JOBS), default=["evaluate", "plan", "safe"])
    parser.add_argument("--limit", type=float, default=600, help="seconds for the plan")
    parser.add_argument("--gap", type=float, default=1e-4, help="at which the plan stops")
    parser.add_argument("--save", metavar="FILE", help="write the plan's circuits here")
    parser.add_argument("--with-network", action="store_true", help="also fill the plan's network")
    parser.add_argument("--with-projects", action="store_true", help="also time indicators and projects")
    parser.add_argument("--circuits", metavar="FILE", help="the plan to evaluate; default: today's grid")
    parser.add_argument("--checker", metavar="FILE:FUNCTION", help="of (n, circuits), returning a total_cost")
    args = parser.parse_args()
    for name in args.jobs:
        print(name, measure(JOBS[name], (args.network, args.candidates, args.ac_only), args), flush=True)
