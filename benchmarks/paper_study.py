"""The paper's Tables II to IV, and all methods under equal time limits, for a folder of cases.

A case is NAME.nc with NAME-candidates.csv, or west-europe-8.nc with west-europe-candidates.csv.gz.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
from common import measure, show

import pypsa_tepreduce as tep

CASES = ("garver", "garver-fixed", "ieee24", "brazil46", "west-europe-ac", "west-europe")
METHODS = ("paper", "safe", "nodal_prices", "hybrid_ceil", "hybrid_floor", "hybrid_round", "grasp")
HISTORIES = {"paper": "Table II: the paper's loop", "nodal_prices": "Table III: nodal prices"}


def reduce_and_plan(
    n: pypsa.Network, table: pd.DataFrame, method: str, limit: float, plan_limit: float
) -> dict[str, Any]:
    began = time.perf_counter()
    try:
        reduced = n.tep_reduce(table, method=method, time_limit=limit, progress=False)
    except tep.SolveError:
        return {"stopped_by": "time_limit, with no result"}
    found = reduced.tep
    result = {
        "seconds": time.perf_counter() - began,
        "stopped_by": found.stop_reason,
        "corridors": len(found.candidates),
        "circuits": found.candidates.max_circuits.sum(),
        "history": found.history,
    }
    # As in the paper's Table IV, a rounding is itself the plan.
    if method.startswith("hybrid"):
        return {**result, "cost": found.plan_cost}
    plan = reduced.tep_plan(time_limit=plan_limit, progress=False)
    return {
        **result,
        "cost": plan.total_cost,
        "unserved_mwh": round(plan.unserved_energy),
        "best_in_space": plan.status == "optimal",
    }


def inputs_of(folder: Path, case: str) -> tuple[str, str, bool]:
    if case.startswith("west-europe"):
        return (
            str(folder / "west-europe-8.nc"),
            str(folder / "west-europe-candidates.csv.gz"),
            case.endswith("-ac"),
        )
    return str(folder / f"{case}.nc"), str(folder / f"{case}-candidates.csv"), False


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", nargs="+", default=CASES)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--limit", type=float, default=120, help="seconds for each reduction")
    parser.add_argument("--plan-limit", type=float, default=30, help="seconds for planning in each space")
    args = parser.parse_args()
    for case in args.cases:
        results = {
            m: measure(reduce_and_plan, inputs_of(args.folder, case), m, args.limit, args.plan_limit)
            for m in args.methods
        }
        for method, result in results.items():
            history = result.pop("history", None)
            if method in HISTORIES and history is not None:
                show(f"{case}, {HISTORIES[method]}", history)
        show(f"{case}, all methods; the hybrid rows are Table IV", pd.DataFrame(results).T.infer_objects())
