"""Reads line type, margin, detour and costs off a clustered network."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy import optimize

from .._common.frames import ac_buses, capital_costs, hours_by_period, static
from .._common.messages import log
from .geography import distance, has_coordinates, locate, unplaced

_UNIT_MW = 1000.0  # the default size of DC circuits and converters


def _priced(n: pypsa.Network, component: str) -> pd.DataFrame:
    """With the cost in the objective as `capital_cost`, which may come from overnight and fixed costs."""
    table = static(n, component)
    if table.empty:
        return table
    return table.assign(capital_cost=capital_costs(n, component))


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


def calibrate(n: pypsa.Network, charge_rate: float) -> dict[str, Any]:
    """Fields of `Rules`. What the network does not show keeps its default."""
    rules: dict[str, Any] = {"neighbours": True, "mixed_routes": True}
    lines = _priced(n, "Line")
    sites = ac_buses(n).drop(unplaced(n), errors="ignore")
    lines = lines[(lines.length > 0) & lines.bus0.isin(sites.index) & lines.bus1.isin(sites.index)]
    # Capital costs cover the modelled hours, while rules hold overnight costs.
    overnight = 8760 / hours_by_period(n).mean() / charge_rate
    rules |= _dc_costs(_priced(n, "Link"), overnight)
    if "dc_cost_per_km" in rules:
        rules["cost_basis"] = "the network's own links, and the defaults for AC"
    if lines.empty:
        log.warning(
            "The network has no AC line with a length to take a type and costs from, so the defaults apply."
        )
        return rules

    places = locate(n, pd.Index([*lines.bus0, *lines.bus1]).unique())
    direct = distance(places.loc[lines.bus0].to_numpy(), places.loc[lines.bus1].to_numpy())
    # Costs below are per km of the network's own lengths, so only its own detour may apply.
    rules["detour_factor"] = (
        max(float(np.median(lines.length[direct > 0] / direct[direct > 0])), 1.0) if direct.any() else 1.0
    )
    margin = float(lines.s_max_pu.median())
    rules["ac_s_max_pu"] = margin = min(margin, 1.0) or 1.0
    nominal = 1020.0 / margin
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
    priced = lines[lines.capital_cost > 0]
    if len(priced):
        rules["ac_cost_per_km"] = float((priced.capital_cost / priced.length).median() * overnight * nominal)
        rest = " and links" if "dc_cost_per_km" in rules else ", and the defaults for DC"
        rules["cost_basis"] = f"the network's own lines{rest}"
    return rules


def _dc_costs(links: pd.DataFrame, overnight: float) -> dict[str, float | bool]:
    """PyPSA-Eur prices a link by its km over land, its km under water and a pair of converters."""
    links = links[(links.carrier == "DC") & (links.capital_cost > 0) & (links.length > 0)]
    if "underwater_fraction" not in links:
        return {}
    wet = links.underwater_fraction.astype(float).fillna(0)
    parts = np.column_stack([links.length * (1 - wet), links.length * wet, np.full(len(links), 2.0)])
    if len(links) < 3 or np.linalg.matrix_rank(parts) < 3:
        return {}
    costs = optimize.nnls(parts, links.capital_cost.to_numpy())[0] * overnight * _UNIT_MW
    names = ("dc_cost_per_km", "submarine_cost_per_km", "converter_cost")
    return dict(zip(names, costs.tolist(), strict=True)) if (costs > 0).all() else {}
