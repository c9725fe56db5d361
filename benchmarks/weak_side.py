"""Is the plan or the bound further from the optimum? Regions around the outages that bind are solved exactly.

Each region is cut out with the exchange that it has in the plan for the whole grid. A MILP gives its optimum,
and the method for large grids gives a plan and a bound to set beside that.
"""

import argparse
import logging
import warnings
from dataclasses import replace
from unittest import mock

import networkx as nx
import pandas as pd
import pypsa
from common import load, show

from pypsa_tepreduce import _strategy
from pypsa_tepreduce._strategy import Bound, Costing, Picture, Relaxing

LARGE = _strategy.Strategy(
    costing=Costing.PTDF,
    reason="a benchmark says so",
    picture=Picture.SAMPLED_HOURS,
    relaxing=Relaxing.SUBGRADIENT,
    bounds=(Bound.FIRST_LP, Bound.CUT_SETS),
    bounding=Relaxing.SIMPLEX,
    perturbations=3,
)
EXACT = replace(
    LARGE,
    relaxing=Relaxing.SIMPLEX,
    bounds=(Bound.FIRST_LP, Bound.MILP),
    copies_outages=True,
)


def cut_out(n: pypsa.Network, solved: pypsa.Network, buses: list[str]) -> pypsa.Network:
    """A bus with a border may exchange up to what it did in the plan, at its price there."""
    region = n[buses].copy()
    for component in ("Line", "Transformer", "Link"):
        branches, flows = solved.components[component].static, solved.components[component].dynamic
        for own, other in ("01", "10"):
            border = branches[branches[f"bus{own}"].isin(buses) & ~branches[f"bus{other}"].isin(buses)]
            for name, bus in border[f"bus{own}"].items():
                fed = -flows[f"p{own}"][name]
                size = fed.abs().max() + 1e-6
                region.add(
                    "Generator",
                    f"{component} {name}",
                    bus=bus,
                    p_nom=size,
                    p_min_pu=fed.clip(upper=0) / size,
                    p_max_pu=fed.clip(lower=0) / size,
                    marginal_cost=solved.buses_t.marginal_price[bus],
                )
    return region


def main(args: argparse.Namespace) -> None:
    n, table = load(args.network, args.candidates, ac_only=True)
    every = max(len(n.snapshots) // args.snapshots, 1)
    n.set_snapshots(n.snapshots[every // 2 :: every][: args.snapshots])
    n.snapshot_weightings *= every
    options = {"branch_outages": "meshed", "progress": False}
    plan = n.tep_plan(table, time_limit=args.limit, **options)
    graph, used, found = nx.Graph(n.graph()), set[str](), {}
    for centre in plan.circuits.bus0.sample(frac=1, random_state=0):
        buses = list(nx.single_source_shortest_path_length(graph, centre))[: args.buses]
        if used.intersection(buses) or len(found) == args.regions:
            continue
        used.update(buses)
        region = cut_out(n, plan.network, buses)
        rows = table[table.bus0.isin(buses) & table.bus1.isin(buses)].assign(max_circuits=2)
        results = []
        for strategy, limit in ((LARGE, 10), (EXACT, args.exact_limit)):
            with mock.patch.object(_strategy, "choose_strategy", return_value=strategy):
                results.append(region.tep_plan(rows, time_limit=limit, mip_gap=1e-6, **options))
        large, exact = results
        found[centre] = {
            "rows": len(rows),
            "investment": exact.investment,
            "gap": large.total_cost - large.lower_bound,
            "the plan's, at most": large.total_cost - exact.lower_bound,
            "the bound's, at least": exact.lower_bound - large.lower_bound,
        }
    regions = pd.DataFrame(found).T.round()
    show(
        f"The whole plan costs {plan.total_cost:,.0f}.", pd.concat([regions, regions.sum().to_frame("all").T])
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", help="with independent snapshots")
    parser.add_argument("--candidates", help="default: derived by the default rules. Only AC rows count")
    parser.add_argument("--snapshots", type=int, default=4, help="spread evenly")
    parser.add_argument("--regions", type=int, default=8)
    parser.add_argument("--buses", type=int, default=9, help="in each region")
    parser.add_argument("--limit", type=float, default=30, help="seconds for the whole plan")
    parser.add_argument("--exact-limit", type=float, default=30, help="seconds for each region's optimum")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    main(parser.parse_args())
