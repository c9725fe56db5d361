"""Time and memory of planning or costing a study, for growing parts of its cases, and on Dask workers."""

import argparse
import time
from pathlib import Path
from typing import Any

import pandas as pd
from common import measure, show

import pypsa_tepreduce as tep


def _study(args: argparse.Namespace, count: int | None) -> tep.Study:
    """With `count` cases: the first few of each year."""
    cases = pd.read_csv(args.cases)
    cases["network"] = [Path(args.cases).parent / name for name in cases.network]
    if count is not None:
        cases = cases.groupby("year").head(count // cases.year.nunique())
    return tep.Study(cases, discount_rate=0.04, last_year=args.last_year)


def _circuits(args: argparse.Namespace) -> pd.DataFrame | None:
    return args.circuits and pd.read_csv(args.circuits, dtype={"bus0": str, "bus1": str})


def plan(args: argparse.Namespace, count: int | None) -> dict[str, Any]:
    options = {"adapt_from": args.adapt_from, "criterion": args.criterion, "saving_gap": args.saving_gap}
    found = _study(args, count).plan(args.candidates, time_limit=args.limit, progress=False, **options)
    figures = {"cost": found.total_cost, "bound": found.lower_bound, "captured": found.saving_captured}
    return figures | {"worst_regret": found.worst_regret, "status": found.status}


def evaluate(args: argparse.Namespace, count: int | None) -> dict[str, Any]:
    return {"cost": _study(args, count).evaluate(_circuits(args), progress=False).total_cost}


def workers(args: argparse.Namespace, count: int | None) -> dict[str, Any]:
    """`evaluate` on one and on two Dask workers of one core, once they have loaded the package."""
    from distributed import Client, LocalCluster

    study = _study(args, count)
    result = {}
    for size in (1, 2):
        loopback = {"host": "127.0.0.1", "dashboard_address": None, "env": {"OMP_NUM_THREADS": "1"}}
        with (
            LocalCluster(n_workers=size, threads_per_worker=1, **loopback) as cluster,
            Client(cluster) as client,
        ):
            client.run(lambda: tep.example("north-sea")[0].tep_evaluate().total_cost)
            began = time.perf_counter()
            cost = study.evaluate(_circuits(args), executor=client.get_executor(), progress=False).total_cost
            result |= {f"seconds_{size}": time.perf_counter() - began, f"cost_{size}": cost}
    return result


JOBS = {job.__name__: job for job in (plan, evaluate, workers)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", help="the table of cases")
    parser.add_argument("--jobs", nargs="+", choices=list(JOBS), default=["plan"])
    parser.add_argument("--counts", nargs="+", type=int, default=[None], help="of cases; default: all")
    parser.add_argument("--candidates", help="default: derived by the default rules")
    parser.add_argument("--circuits", metavar="FILE", help="the timed plan to evaluate; default: none")
    parser.add_argument("--last-year", type=int, default=2049)
    parser.add_argument("--limit", type=float, default=600, help="seconds for a plan")
    parser.add_argument("--saving-gap", type=float)
    parser.add_argument("--adapt-from", type=int)
    parser.add_argument("--criterion", default="expected")
    args = parser.parse_args()
    for name in args.jobs:
        show(
            name,
            pd.DataFrame({count or "all": measure(JOBS[name], None, args, count) for count in args.counts}).T,
        )
