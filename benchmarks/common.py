"""What the benchmarks share: their networks, and measuring each job in a fresh process."""

import logging
import multiprocessing
import resource
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy import spatial

import pypsa_tepreduce as tep

VALUE_OF_LOST_LOAD = 10_000.0


def generated_grid(buses: int, snapshots: int = 8, seed: int = 0) -> pypsa.Network:
    """A 380 kV grid over central Europe that may have islands, with wind in the north and load everywhere."""
    rng = np.random.default_rng(seed)
    n, names = pypsa.Network(name=f"generated-{buses}"), pd.Index([f"b{i}" for i in range(buses)])
    n.set_snapshots(range(snapshots))
    n.snapshot_weightings = n.snapshot_weightings * (8760 / snapshots)
    places = rng.uniform((6, 46.5), (24, 53.5), (buses, 2))
    n.add("Bus", names, x=places[:, 0], y=places[:, 1], v_nom=380.0, carrier="AC")
    km = places * (71.5, 111.2)
    triangles = spatial.Delaunay(km).simplices
    edges = np.unique(np.sort(np.column_stack([triangles.ravel(), np.roll(triangles, 1, 1).ravel()])), axis=0)
    length = np.linalg.norm(km[edges[:, 0]] - km[edges[:, 1]], axis=1)
    short = length <= np.quantile(length, 0.6)
    edges, length = edges[short], length[short] + 1
    n.add(
        "Line",
        range(len(edges)),
        bus0=names[edges[:, 0]],
        bus1=names[edges[:, 1]],
        length=length,
        x=0.246 * length,
        s_nom=1200.0,
    )
    peak = rng.uniform(100, 700, buses)
    n.add(
        "Load",
        names,
        bus=names,
        p_set=pd.DataFrame(np.outer(rng.uniform(0.6, 1, snapshots), peak), columns=names),
    )
    n.add("Generator", names, suffix=" gas", bus=names, p_nom=peak, marginal_cost=rng.uniform(60, 100, buses))
    north = names[places[:, 1] > 51.5]
    wind = pd.DataFrame(
        rng.uniform(0.1, 1, (snapshots, 1)) * rng.uniform(0.7, 1, (snapshots, len(north))), columns=north
    )
    n.add("Generator", north, suffix=" wind", bus=north, p_nom=2000.0, p_max_pu=wind)
    return n


def load(network: str | None, candidates: str | None, ac_only: bool) -> tuple[pypsa.Network, pd.DataFrame]:
    n = generated_grid(100) if network is None else pypsa.Network(Path(network))
    table = tep.generate_candidates(n) if candidates is None else tep.read_candidates(candidates, n)
    return n, table[table.kind == "ac"] if ac_only else table


def add_shedding(n: pypsa.Network) -> None:
    demand = n.get_switchable_as_dense("Load", "p_set").T.groupby(n.loads.bus).sum().T.clip(lower=0)
    demand = demand.loc[:, demand.max() > 0]
    peak = demand.max()
    n.add(
        "Generator",
        peak.index,
        suffix=" shed",
        bus=peak.index,
        p_nom=peak,
        p_max_pu=demand / peak,
        marginal_cost=VALUE_OF_LOST_LOAD,
    )


def _measured(
    job: Callable[..., dict[str, Any]], inputs: tuple[Any, ...] | None, *args: Any
) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    loaded = () if inputs is None else load(*inputs)
    began = time.perf_counter()
    result = job(*loaded, *args)
    # A solver process may run beside this one, so the two peaks are added.
    kilobytes = sum(
        resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return {"seconds": time.perf_counter() - began, "peak_gb": kilobytes / 2**20, **result}


def measure(job: Callable[..., dict[str, Any]], inputs: tuple[Any, ...] | None, *args: Any) -> dict[str, Any]:
    """Run job(n, table, *args) in its own process. Reading the `inputs` is not timed."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, job, inputs, *args).result()


def show(title: str, table: pd.DataFrame) -> None:
    text = table.to_string(na_rep="", float_format=lambda v: f"{v:,.0f}" if abs(v) > 999 else f"{v:.4g}")
    print(f"\n{title}\n{text}", flush=True)
