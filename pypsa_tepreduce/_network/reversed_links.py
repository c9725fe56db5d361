"""PyPSA-Eur's lossy links. Each is two, and the one marked `reversed` is as large as its partner."""

from __future__ import annotations

import pandas as pd
import pypsa

from .._candidates.table import flags
from .._common.frames import named, static
from .._common.messages import InputError, listing

_TIES = "tep-reversed-links"


def extendable_reversed_links(n: pypsa.Network) -> pd.Series:
    """Map each to the name of its partner, which is its own without '-reversed'."""
    links = static(n, "Link")
    names = links.index[flags(links, "reversed") & links.p_nom_extendable & links.active]
    return pd.Series([name.replace("-reversed", "") for name in names], names, dtype=object)


def size_reversed_links(n: pypsa.Network) -> None:
    """Fix those whose partner has a fixed size. The model ties the others."""
    partners = extendable_reversed_links(n)
    links = static(n, "Link")
    is_alone = (partners == partners.index) | ~partners.isin(links.index)
    if is_alone.any():
        raise InputError(
            f"Link {listing(partners.index[is_alone])} is reversed and extendable, but has no partner whose "
            "name is the same without '-reversed'. Rename it, or clear its column 'reversed'."
        )
    sizes = (links.p_nom * links.active)[~links.p_nom_extendable | ~links.active]
    fixed = partners.map(sizes).dropna()
    chosen = named(n, "Link", fixed.index)
    if chosen.any():
        n.links.loc[chosen, "p_nom"] = fixed[n.links.index[chosen].get_level_values(-1)].to_numpy(dtype=float)
        n.links.loc[chosen, "p_nom_extendable"] = False


def tie_reversed_links(n: pypsa.Network) -> None:
    """Add to `n.model` what PyPSA-Eur's solve rule adds."""
    partners = extendable_reversed_links(n)
    if partners.empty or _TIES in n.model.constraints:
        return
    sizes = n.model["Link-p_nom"]
    partners = partners[partners.isin(sizes.indexes["name"])]
    back = sizes.sel(name=list(partners.index)).to_linexpr()
    forth = sizes.sel(name=list(partners)).to_linexpr().assign_coords(name=back.indexes["name"])
    n.model.add_constraints(back - forth == 0, name=_TIES)
