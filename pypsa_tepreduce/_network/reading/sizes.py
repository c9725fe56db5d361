"""Reads the costs and limits of extendable assets."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from ..._common.messages import Infeasible
from ..._grid.sizes import Sizes
from ..extendables import extendable_sites, has_extendables, limited_sites

_ROUNDING = 1e-9


def _with_costs(n: pypsa.Network, sites: pd.DataFrame) -> pd.DataFrame:
    cost = pd.Series(0.0, sites.index)
    for component, own in sites.groupby(level=0):
        names = own.index.get_level_values(1)
        cost[own.index] = n.components[component].periodized_cost.sel(name=names).to_numpy()
    return sites.assign(cost=cost)


def sunk_cost(n: pypsa.Network) -> float:
    """What today's sizes cost, which PyPSA's objective leaves out."""
    if not has_extendables(n):
        return 0.0
    sites = _with_costs(n, extendable_sites(n))
    return float(sites.cost @ sites.today)


def read_sizes(n: pypsa.Network, assets: list[tuple[str, str]]) -> Sizes:
    """Those of these components and names. A limit by carrier on a single site becomes that site's own."""
    if not assets:
        return Sizes.joined([])
    sites = extendable_sites(n)
    limits = limited_sites(n).set_index(["component", "name"])
    alone = limits[~limits.is_shared].groupby(level=[0, 1]).agg({"least": "max", "most": "min"})
    least = np.fmax(sites.least, alone.least.reindex(sites.index))
    most = np.fmin(sites.most, alone.most.reindex(sites.index))
    module = sites.module.where(sites.module > 0)
    least = (np.ceil(least / module - _ROUNDING) * module).fillna(least)
    most = (np.floor(most / module + _ROUNDING) * module).fillna(most)
    shared = limits[limits.is_shared].reindex(sites.index)
    totals = (end.groupby(shared.limit).transform("sum") for end in (least, most))
    is_crossed = (least > most) | (
        np.maximum(next(totals), shared.least) > np.minimum(next(totals), shared.most)
    )
    for component, name in sites.index[is_crossed]:
        raise Infeasible(
            f"No size of the {component} {name!r} keeps its limits and its carrier's. Widen one."
        )
    sites = _with_costs(n, sites).assign(least=least, most=most, module=module.fillna(0))
    columns = [sites[name] for name in Sizes._fields[:4]] + [
        shared.limit.fillna(-1),
        shared.least,
        shared.most,
    ]
    places = sites.index.get_indexer(pd.MultiIndex.from_tuples(assets))
    return Sizes._make(values.to_numpy(dtype=float)[places] for values in columns)
