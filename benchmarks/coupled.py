"""`tep_evaluate` of today's grid, beside plain PyPSA with HiGHS on the same LP."""

import argparse
import time
from typing import Any

import pypsa
from common import add_shedding, measure

import pypsa_tepreduce as tep


def _network(args: argparse.Namespace) -> pypsa.Network:
    n = pypsa.Network(args.network)
    n.set_snapshots(n.snapshots[: args.snapshots])
    return n


def _co2_budget(n: pypsa.Network, snapshots: Any) -> None:
    """PyPSA by itself ignores this type of constraint."""
    for name, budget in n.global_constraints.query("type == 'co2_atmosphere'").iterrows():
        content = n.stores.bus.map(n.buses.carrier).map(n.carriers[budget.carrier_attribute]).fillna(0)
        stores = n.stores.index[(content != 0) & ~n.stores.e_cyclic]
        last = n.model["Store-e"].sel(snapshot=snapshots[-1], name=stores)
        n.model.add_constraints(last <= budget.constant, name=f"budget-{name}")


def ours(args: argparse.Namespace) -> dict[str, Any]:
    n, began = _network(args), time.perf_counter()
    plan = tep.tep_evaluate(
        n,
        transmission_losses=args.losses,
        branch_outages=args.outages,
        progress=False,
    )
    return {"seconds": time.perf_counter() - began, "cost": plan.total_cost, "error": plan.dispatch_gap}


def plain(args: argparse.Namespace) -> dict[str, Any]:
    n = _network(args)
    add_shedding(n)
    n.lines["s_nom_extendable"] = False
    n.links.loc[n.links.carrier == "DC", "p_nom_extendable"] = False
    options = {"time_limit": args.limit} | ({"solver": "ipm", "run_crossover": "off"} if args.ipm else {})
    began = time.perf_counter()
    _, condition = n.optimize(
        transmission_losses=args.losses,
        extra_functionality=_co2_budget,
        include_objective_constant=True,
        solver_options=options,
        log_to_console=False,
        progress=False,
    )
    cost = n.objective if condition == "optimal" else None
    return {"seconds": time.perf_counter() - began, "cost": cost, "condition": condition}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    parser.add_argument("--snapshots", type=int, help="only the first of them")
    parser.add_argument("--losses", type=int, default=0, help="transmission_losses")
    parser.add_argument("--limit", type=float, default=600, help="seconds for HiGHS")
    parser.add_argument("--ipm", action="store_true", help="HiGHS's interior point method, without crossover")
    parser.add_argument("--alone", action="store_true", help="without PyPSA, which cannot finish a year")
    parser.add_argument("--outages", choices=["meshed", "all"], help="branch_outages; it implies --alone")
    args = parser.parse_args()
    own = measure(ours, None, args)
    print("ours", own, flush=True)
    if not args.alone and not args.outages:
        other = measure(plain, None, args)
        print("plain", other, f"\n{other['seconds'] / own['seconds']:.1f} times as fast")
