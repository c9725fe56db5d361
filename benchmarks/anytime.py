"""Draws the best cost and the bound against time, for each network."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
from common import measure, show
from matplotlib.figure import Figure

import pypsa_tepreduce as tep


def plan(path: str, args: argparse.Namespace) -> dict[str, Any]:
    tep.example("north-sea-year")[0].tep_evaluate(snapshots=slice(400), progress=False)  # it compiles
    n = pypsa.Network(path)
    found = n.tep_plan(
        rules=tep.Rules.clustered(n) if args.clustered else tep.Rules(upgrades=args.upgrades),
        branch_outages=args.outages,
        time_limit=args.limit,
        seed=args.seed,
        progress=False,
    )
    figures = {"nothing_built": found.baseline_cost, "cost": found.total_cost, "bound": found.lower_bound}
    return figures | {"captured": found.saving_captured, "status": found.status, "history": found.history}


def draw(results: dict[str, dict[str, Any]], limit: float, path: str) -> None:
    figure = Figure(figsize=(7, 2.8 * len(results)), layout="constrained")
    axes = figure.subplots(len(results), squeeze=False).ravel()
    for ax, (name, found) in zip(axes, results.items(), strict=True):
        curves = found["history"].set_index("seconds")[["total_cost", "lower_bound"]]
        curves.loc[max(limit, curves.index.max())] = curves.iloc[-1]
        curves.plot(ax=ax, drawstyle="steps-post", title=name, xlim=(0, None))
        ax.axhline(found["nothing_built"], color="grey", linestyle=":", label="nothing built")
        saving = found["nothing_built"] - found["cost"]
        ax.set_ylim(found["cost"] - saving, found["nothing_built"] + 0.1 * saving)
        ax.legend()
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="+")
    parser.add_argument("--limit", type=float, default=600, help="seconds for each")
    parser.add_argument("--clustered", action="store_true", help="plan with Rules.clustered")
    parser.add_argument("--upgrades", action="store_true")
    parser.add_argument("--outages", choices=["meshed", "all"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("-o", "--output", default="anytime.png")
    args = parser.parse_args()
    results = {Path(path).name: measure(plan, None, path, args) for path in args.networks}
    draw(results, args.limit, args.output)
    for name, found in results.items():
        show(name, found.pop("history"))
    show("At the limit", pd.DataFrame(results).T)
