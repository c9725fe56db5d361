"""The links of a store that has a bus to itself, as PyPSA-Eur models batteries and hydrogen.

Such a store and its links are scheduled as one asset, which the hours see only at the links' other ends.
"""

from __future__ import annotations

import pandas as pd
import pypsa

from .._common.frames import PASSIVE, active

_ELECTRIC = "AC", "DC"  # candidates may join these buses


def _have(n: pypsa.Network, component: str, attribute: str) -> pd.Index:
    """The assets with a value of their own for an attribute that is empty by default."""
    own = n.components[component]
    given = own.static.reindex(columns=[attribute])[attribute].dropna().index
    return given.union(own.dynamic.get(attribute, pd.DataFrame()).dropna(axis=1, how="all").columns)


def _stores_by_own_bus(n: pypsa.Network, links: pd.DataFrame) -> pd.Series:
    """The stores whose buses have nothing else but some of these links."""
    others = [active(n, name) for name in ("Generator", "Load", "StorageUnit", *PASSIVE)]
    others.append(active(n, "Link").drop(links.index))
    taken = pd.concat([ends for table in others for _, ends in table.filter(regex=r"^bus\d*$").items()])
    stores = active(n, "Store").drop_duplicates("bus", keep=False)
    is_alone = ~stores.bus.isin(taken) & ~stores.bus.map(n.buses.carrier).isin(_ELECTRIC)
    stores = stores[is_alone & ~stores.index.isin(_have(n, "Store", "p_set")) & (stores.sign != 0)]
    return pd.Series(stores.index, stores.bus)


def store_links(n: pypsa.Network) -> pd.DataFrame:
    """By link: its `store`, and the `bus` beyond, into which it feeds `sign` × its power."""
    if n.has_periods or n.has_scenarios or n.stores.empty:
        return pd.DataFrame(columns=["store", "bus", "sign"])
    links = active(n, "Link")
    has_more_ports = (links.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("") != "").any(axis=1)
    varies = links.index.isin(_have(n, "Link", "p_set").union(n.links_t.efficiency.columns))
    joins_stores = links.bus0.isin(n.stores.bus) & links.bus1.isin(n.stores.bus)
    links = links[~has_more_ports & ~varies & ~joins_stores & (links.efficiency > 0)]
    stores = _stores_by_own_bus(n, links)
    charges = links.bus1.isin(stores.index)
    found = {
        "store": links.bus1.where(charges, links.bus0).map(stores),
        "bus": links.bus0.where(charges, links.bus1),
        "sign": links.efficiency.mask(charges, -1.0),
    }
    return pd.DataFrame(found).dropna()
