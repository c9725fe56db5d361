"""On seeded grids small enough for the full MILP: is the plan optimal, and whose space holds the optimum?"""

import argparse
import logging
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import show

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from grids import random_grid
from reference import angle_model_cost

METHODS = ("safe", "paper", "nodal_prices", "hybrid_ceil", "grasp")


def check(seed: int, methods: list[str]) -> dict[str, bool]:
    n, table = random_grid(
        seed, buses=5 + seed % 4, ac_rows=7, dc_buses=(0, 3)[seed % 2], most=3, snapshots=1 + seed % 3
    )
    optimum, plan = angle_model_cost(n, table), n.tep_plan(table, mip_gap=0, progress=False)
    result = {
        "bound at most the optimum": plan.lower_bound <= optimum * (1 + 1e-7),
        "plan equals the optimum": np.isclose(plan.total_cost, optimum, rtol=1e-6),
        "plan proven optimal": plan.status == "optimal",
    }
    for method in methods:
        space = n.tep_reduce(table, method=method, mip_gap=0, progress=False).tep.candidates
        result[f"{method} space holds it"] = np.isclose(angle_model_cost(n, space), optimum, rtol=1e-6)
    if not all(list(result.values())[:3]):
        print(
            f"seed {seed}: optimum {optimum}, plan {plan.total_cost}, bound "
            f"{plan.lower_bound}, {plan.status}",
            flush=True,
        )
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grids", type=int, default=200)
    parser.add_argument("--methods", nargs="*", default=METHODS)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    results = pd.DataFrame([check(seed, args.methods) for seed in range(args.grids)])
    show(f"Of {args.grids} grids", results.sum().to_frame("count"))
