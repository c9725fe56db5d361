"""Recognises a clustered network, and reads its line type, margin and detour."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from .._common.frames import ac_buses, is_built_by_us, static
from .._common.messages import log
from .geography import distance, has_coordinates, locate, unplaced

STANDARD_RATING = 1700.0  # thermal MVA of a four-bundle circuit at 380 kV. The paper uses 60% of it


def sign_of_clustering(n: pypsa.Network, longest: float) -> str | None:
    """What shows that the buses stand for regions. New corridors between substations are below `longest`."""
    sites = ac_buses(n).drop(unplaced(n), errors="ignore")
    if len(sites) < 2 or not has_coordinates(sites) or sites.v_nom.nunique() > 1:
        return None
    wildcards = n.meta.get("wildcards")
    is_marked = isinstance(wildcards, dict) and str(wildcards.get("clusters", "all")) != "all"
    if is_marked or sites.index.astype(str).str.fullmatch(r"[A-Z]{2} ?\d+ \d+( AC)?").mean() > 0.5:
        return "it bears PyPSA-Eur's marks of that"
    ends = pd.concat([static(n, name)[["bus0", "bus1"]] for name in ("Line", "Link")])
    ends = ends[ends.isin(sites.index).all(axis=1)]
    places = locate(n, sites.index)
    spans = distance(places.loc[ends.bus0].to_numpy(), places.loc[ends.bus1].to_numpy())
    return (
        f"most of its corridors span over {longest:g} km"
        if (spans > longest).sum() > len(spans) / 2
        else None
    )


def calibrate(n: pypsa.Network) -> dict[str, Any]:
    """Fields of `Rules`. What the network does not show keeps its default."""
    rules: dict[str, Any] = {"neighbours": True, "mixed_routes": True}
    lines = static(n, "Line")
    sites = ac_buses(n).drop(unplaced(n), errors="ignore")
    lines = lines[(lines.length > 0) & lines.bus0.isin(sites.index) & lines.bus1.isin(sites.index)]
    lines = lines[~is_built_by_us(lines)]
    if lines.empty:
        return rules
    places = locate(n, pd.Index([*lines.bus0, *lines.bus1]).unique())
    direct = distance(places.loc[lines.bus0].to_numpy(), places.loc[lines.bus1].to_numpy())
    # The network's costs are per km of its own lengths, so only its own detour may apply.
    rules["detour_factor"] = (
        max(float(np.median(lines.length[direct > 0] / direct[direct > 0])), 1.0) if direct.any() else 1.0
    )
    margin = float(lines.s_max_pu.median())
    rules["ac_s_max_pu"] = margin = min(margin, 1.0) or 1.0
    nominal = STANDARD_RATING
    if (lines.type != "").any():
        kind = static(n, "LineType").loc[lines.type[lines.type != ""].mode()[0]]
        if kind.i_nom > 0:
            nominal = float(np.sqrt(3) * kind.i_nom * lines.bus0.map(sites.v_nom).median())
        else:
            log.warning("The line type %r has no i_nom, so new circuits get %.0f MVA.", kind.name, nominal)
        rules |= {
            "ac_reactance_per_km": float(kind.x_per_length),
            "ac_resistance_per_km": float(kind.r_per_length),
        }
    rules["ac_capacity"] = nominal * margin
    return rules
