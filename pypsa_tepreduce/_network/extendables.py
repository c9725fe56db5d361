"""The plants, links and storage whose sizes are open, and the limits on their sums."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._common.frames import static
from .limits import CAPACITY, expansion_limits

BY_CARRIER = r"^nom_m(in|ax)_"  # the columns of buses that limit a carrier's sizes there
NOMINAL = {"Generator": "p_nom", "Link": "p_nom", "StorageUnit": "p_nom", "Store": "e_nom"}


def extendable(n: pypsa.Network, component: str) -> pd.Index:
    table = static(n, component)
    return table.index[table[f"{NOMINAL[component]}_extendable"].astype(bool) & table.active]


def has_must_run_sites(n: pypsa.Network) -> bool:
    """Whether an extendable generator or link has to run at a share of its size."""
    for component in ("Generator", "Link"):
        table = n.components[component].static
        sized = table.index[table.p_nom_extendable & table.active]
        if (n.get_switchable_as_dense(component, "p_min_pu", inds=sized) > 0).any(axis=None):
            return True
    return False


def has_extendables(n: pypsa.Network) -> bool:
    return any(len(extendable(n, component)) for component in NOMINAL)


def extendable_sites(n: pypsa.Network) -> pd.DataFrame:
    """Each extendable asset's bus and carrier, and its size `today`, `least`, `most` and `module`."""
    found = {}
    for component, size in NOMINAL.items():
        bus = "bus0" if component == "Link" else "bus"
        names = {
            size: "today",
            f"{size}_min": "least",
            f"{size}_max": "most",
            f"{size}_mod": "module",
            bus: "bus",
        }
        table = static(n, component).loc[extendable(n, component), [*names, "carrier"]]
        found[component] = table.rename(columns=names)
    return pd.concat(found)


def carrier_limits(n: pypsa.Network) -> pd.DataFrame:
    """The limits on the sum of a carrier's sizes: their `carrier`, `bus` or "", `least` and `most`."""
    constraints = n.global_constraints.drop(expansion_limits(n).index)
    own = constraints[constraints.type == CAPACITY]
    at = own.reindex(columns=["bus"]).bus.fillna("").astype(str)
    ends = {"least": own.constant.where(own.sense != "<="), "most": own.constant.where(own.sense != ">=")}
    parts = [pd.DataFrame({"carrier": own.carrier_attribute, "bus": at, **ends})]
    for name, values in n.buses.filter(regex=BY_CARRIER).items():
        _, end, carrier = str(name).split("_", 2)
        end = "least" if end == "min" else "most"
        parts.append(pd.DataFrame({"carrier": carrier, "bus": values.index, end: values}).dropna())
    limits = (
        pd.concat(parts).astype({"least": float, "most": float}).fillna({"least": -np.inf, "most": np.inf})
    )
    return limits.groupby(["carrier", "bus"], as_index=False).agg({"least": "max", "most": "min"})


def limited_sites(n: pypsa.Network) -> pd.DataFrame:
    """Each of the `extendable_sites` under each of the `carrier_limits`, whose number is `limit`."""
    sites = extendable_sites(n)[["carrier", "bus", "module"]].rename_axis(["component", "name"]).reset_index()
    limits = carrier_limits(n).rename_axis("limit").reset_index()
    pairs = pd.concat([sites, sites.assign(bus="")]).merge(limits, on=["carrier", "bus"])
    return pairs.assign(is_shared=pairs.duplicated("limit", keep=False))


def has_tied_sizes(n: pypsa.Network) -> bool:
    """Whether sizes come in modules, or under limits by carrier."""
    return bool((extendable_sites(n).module > 0).any() or len(limited_sites(n)))
