"""`check_ac` of a saved plan, beside PyPSA's `pf()` on a few of the same snapshots."""

import argparse
import time
from typing import Any

import numpy as np
import pypsa
from common import measure

import pypsa_tepreduce as tep


def ours(args: argparse.Namespace) -> dict[str, Any]:
    plan = tep.read_plan(args.plan)
    began = time.perf_counter()
    summary = plan.check_ac(args.snapshots).summary
    seconds = time.perf_counter() - began
    flows = summary.flows.sum()
    return {"seconds": seconds, "flows": flows, "not_converged": summary.flows_not_converged.sum()}


def _for_power_flow(solved: pypsa.Network) -> pypsa.Network:
    """The largest AC island, with the assumptions of `check_ac`. `pf()` fails on a bus of a DC link."""
    n = solved.copy()
    is_plant = ~n.generators.carrier.str.contains("load|shed")
    n.generators["control"] = np.where(is_plant, "PV", "PQ")
    n.generators_t.p_set = n.generators_t.p
    n.storage_units_t.p_set = n.storage_units_t.p
    n.loads_t.q_set = n.get_switchable_as_dense("Load", "p_set") * np.tan(np.arccos(0.95))
    for end in "01":
        drawn = n.links_t[f"p{end}"].add_suffix(end)
        n.add("Load", drawn.columns, bus=n.links[f"bus{end}"].add_suffix(end)[drawn.columns], p_set=drawn)
    n.determine_network_topology()
    return n[n.buses.sub_network == n.buses.sub_network.mode()[0]]


def plain(args: argparse.Namespace) -> dict[str, Any]:
    """Intact, which spares PyPSA the new topology that each outage would need."""
    n = _for_power_flow(tep.read_plan(args.plan).network)
    began = time.perf_counter()
    converged = n.pf(n.snapshots[: args.plain_snapshots], distribute_slack=True)["converged"].all(axis=1)
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "flows": len(converged), "not_converged": (~converged).sum()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plan", help="a file from plan.save()")
    parser.add_argument("--snapshots", type=int, default=100)
    parser.add_argument("--plain-snapshots", type=int, default=50, help="for pf()")
    args = parser.parse_args()
    other, own = (measure(job, None, args) for job in (plain, ours))
    ratio = (other["seconds"] / other["flows"]) / (own["seconds"] / own["flows"])
    print("ours", own, "\nplain", other, f"\n{ratio:.1f} times as fast for each flow")
