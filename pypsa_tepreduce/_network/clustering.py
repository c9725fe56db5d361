"""Chooses representative periods, and restricts a problem to them."""

from __future__ import annotations

from dataclasses import replace
from importlib import metadata, util

import numpy as np
import pandas as pd
import pypsa

from .._common.arrays import Array
from .._common.messages import InputError
from .checks.preparation import restrict_snapshots
from .problem import Problem, on_other_snapshots
from .pypsa_model import copy_network, quiet

_STORAGE = {
    "StorageUnit": ("state_of_charge", "cyclic_state_of_charge", "state_of_charge_initial"),
    "Store": ("e", "e_cyclic", "e_initial"),
}


def _features(n: pypsa.Network) -> tuple[pd.DataFrame, list[int]]:
    """Series in MW that tell snapshots apart, and the snapshots of peak load and peak residual load."""
    load = n.get_switchable_as_dense("Load", "p_set")
    size = n.generators.p_nom.where(
        ~n.generators.p_nom_extendable, n.generators.p_nom.clip(lower=load.mean().mean())
    )
    varying = n.generators_t.p_max_pu.columns.difference(
        n.generators.index[n.generators.carrier == "lost load"]
    )
    supply = n.generators_t.p_max_pu[varying] * size[varying].clip(upper=load.sum(axis=1).max())
    stressed = [int(load.sum(axis=1).argmax()), int((load.sum(axis=1) - supply.sum(axis=1)).argmax())]
    series = pd.concat([load, supply, n.storage_units_t.inflow], axis=1, ignore_index=True)
    series = series.loc[:, series.std().nlargest(300).index]
    return series.set_axis(map(str, range(series.shape[1])), axis=1), stressed


def cluster(n: pypsa.Network, count: int, length: int) -> Array:
    """The representative of each period. Stressed ones stand for themselves."""
    try:
        from tsam.timeseriesaggregation import TimeSeriesAggregation
    except ImportError:
        found = f", but version {metadata.version('tsam')} is installed" if util.find_spec("tsam") else ""
        raise InputError(
            f"representative_periods needs tsam 2{found}. Install this package with its 'year' extra."
        ) from None
    series, stressed = _features(n)
    stands_for = np.arange(-(-len(series) // length))
    complete = len(series) // length
    if count < complete:
        series = series.iloc[: complete * length].set_axis(
            pd.date_range("2000", periods=complete * length, freq="h")
        )
        spread = series.max() - series.min()
        aggregation = TimeSeriesAggregation(
            series,
            resolution=1,
            noTypicalPeriods=count,
            hoursPerPeriod=length,
            clusterMethod="hierarchical",
            rescaleClusterPeriods=False,
            weightDict=(spread / (spread.max() or 1)).clip(lower=1e-3).to_dict(),
        )
        with quiet():
            aggregation.createTypicalPeriods()
        stands_for[:complete] = np.asarray(aggregation.clusterCenterIndices)[
            np.asarray(aggregation.clusterOrder)
        ]
    for snapshot in stressed:
        stands_for[snapshot // length] = snapshot // length
    return stands_for


def _tie_periods(n: pypsa.Network, component: str, ends: Array, repeats: Array) -> None:
    """Periods of unequal weight must not trade energy.

    Cyclic storage ends each as it began. Any other must hold what all their repeats add or take.
    """
    attribute, cyclic, initial = _STORAGE[component]
    table = n.components[component].static.query("active")
    name = f"{component}-{attribute}"
    if table.empty:
        return
    levels = [n.model.variables[name].isel(snapshot=end, drop=True) for end in ends]
    if len(names := table.index[table[cyclic]]):
        for end, level in zip(ends[1:], levels[1:], strict=True):
            same = level.sel(name=names) - levels[0].sel(name=names) == 0
            n.model.add_constraints(same, name=f"{name} after period {end}")
    if len(table := table[~table[cyclic]]):
        shares = -np.diff(repeats, append=0)
        last = sum(
            float(share) * level.sel(name=table.index) for share, level in zip(shares, levels, strict=True)
        )
        start = ((1 - repeats[0]) * table[initial]).to_xarray()
        nominal, hours = ("e_nom", 1.0) if component == "Store" else ("p_nom", table.max_hours)
        size = hours * table[f"{nominal}_max"].where(table[f"{nominal}_extendable"], table[nominal])
        least = (size.clip(upper=1e15) * table.get("e_min_pu", 0.0)).clip(upper=0)
        n.model.add_constraints(last >= least.to_xarray() - start, name=f"{name} at the end, least")
        n.model.add_constraints(
            last <= size.clip(upper=1e15).to_xarray() - start, name=f"{name} at the end, most"
        )


def representative_problem(whole: Problem, stands_for: Array, length: int) -> Problem:
    n = copy_network(whole.network)
    position = np.arange(len(whole.network.snapshots))
    standing = stands_for[position // length] * length + position % length
    weights = n.snapshot_weightings.groupby(standing).sum()
    # Storage keeps its own clock: a weight there would stretch each hour.
    weights["stores"] = n.snapshot_weightings.stores.to_numpy()[weights.index]
    with quiet():
        restrict_snapshots(n, n.snapshots[weights.index])
    n.snapshot_weightings = weights.set_axis(n.snapshots)
    ends = np.flatnonzero(np.diff(weights.index // length, append=-1))
    repeats = np.bincount(stands_for)[np.unique(stands_for)]

    def functionality(n: pypsa.Network, snapshots: pd.Index) -> None:
        for component in _STORAGE:
            _tie_periods(n, component, ends, repeats)
        if whole.options.extra_functionality is not None:
            whole.options.extra_functionality(n, snapshots)

    options = replace(whole.options, extra_functionality=functionality, checkpoint=None)
    return on_other_snapshots(whole, n, options)


def part_of_horizon(whole: Problem, positions: slice) -> Problem:
    with quiet():
        n = copy_network(whole.network)
        restrict_snapshots(n, positions)
    return on_other_snapshots(whole, n, whole.options)
