"""Reads the costs of circuits off a network's own lines and links, and scales all others to them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pypsa
from scipy import optimize

from .._common.arrays import Array
from .._common.frames import ac_buses, capital_costs, hours_by_period, is_built_by_us, static
from .clustered import STANDARD_RATING
from .geography import Coast, distance, has_coordinates, locate, unit_vectors, unplaced
from .levels import circuit_for

if TYPE_CHECKING:
    from .rules import Rules

_DC_COSTS = ("dc_cost_per_km", "submarine_cost_per_km", "converter_cost")
_OTHER_COSTS = (
    "transformer_cost_per_mva",
    "upgrade_cost_per_km",
    "phase_shifter_cost_per_mva",
    "dc_cable_cost_per_km",
    "ac_platform_cost_per_mw",
    "dc_platform_cost_per_mw",
    "dynamic_rating_cost_per_km",
)
_DEFAULT_DC_MW = 1000.0  # of a line or converter, for which the default costs stand
# How firmly each DC cost keeps to its scaled default where the links leave it open. A DC line over land is
# most like the AC lines that set the scale.
_FIRMNESS = np.array([1e-4, 1e-5, 1e-5])
_WIDEST_FACTOR = 20  # between a fitted cost and its scaled default; noisy links would drive one to 0


def _priced(n: pypsa.Network, component: str, detour: float) -> pd.DataFrame:
    """List the priced branches between AC buses, with their length and their `annual` cost per MW."""
    table = static(n, component)
    sites = ac_buses(n).drop(unplaced(n), errors="ignore")
    table = table[table.bus0.isin(sites.index) & table.bus1.isin(sites.index) & ~is_built_by_us(table)]
    if table.empty or not has_coordinates(sites):
        return table[:0].assign(annual=0.0)
    table = table.assign(annual=capital_costs(n, component) * 8760 / hours_by_period(n).mean())
    table = table[table.annual > 0]
    places = locate(n, sites.index)
    start, end = (places.loc[table[end]].to_numpy() for end in ("bus0", "bus1"))
    direct = distance(start, end)
    table = table.assign(length=table.length.where(table.length > 0, detour * direct))
    if component == "Link" and len(table):
        unlimited = np.full(len(table), np.inf)
        at_sea = Coast(None, places.to_numpy(), 0).km_at_sea(
            unit_vectors(start), unit_vectors(end), direct, unlimited
        )
        given = table.reindex(columns=["underwater_fraction"]).underwater_fraction.astype(float)
        table["wet"] = given.fillna(pd.Series(at_sea / direct.clip(min=1e-9), table.index))
    return table[table.length > 0]


def _fitted_dc_costs(amounts: Array, costs: Array, prior: Array) -> Array:
    """Fit a cost per km of land, per km of sea and per converter to the links, as PyPSA-Eur prices them."""
    start = np.full(3, np.median(np.log(costs / (amounts @ prior))))

    def misfit(logs: Array) -> Array:
        return np.append(np.log((amounts @ (prior * np.exp(logs))).clip(min=1e-9) / costs), _FIRMNESS * logs)

    reach = np.log(_WIDEST_FACTOR)
    tolerances = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)
    fit = optimize.least_squares(misfit, start, bounds=(start - reach, start + reach), **tolerances)
    return prior * np.exp(fit.x)


def _ac_costs(
    n: pypsa.Network, lines: pd.DataFrame, rules: Rules, rating: float | None
) -> tuple[float, float]:
    """Return the cost per km of a circuit at the top level: by the network's lines, and by the `rules`."""
    voltage = lines.bus0.map(static(n, "Bus").v_nom)
    is_main = voltage.between(380, 400)
    lines = lines[is_main if is_main.any() else voltage == voltage.max()]
    usual = rules.ac_cost_per_km * (rating or STANDARD_RATING) / STANDARD_RATING
    if rating is None and not is_main.any() and voltage.max() > 1:
        sites = ac_buses(n).index.drop(unplaced(n), errors="ignore")
        circuit = circuit_for(n, rules, voltage.max(), locate(n, sites))
        rating = circuit["capacity"] / circuit["s_max_pu"]
        usual = circuit["cost_per_km"]
    per_mw = (lines.annual / lines.length).median() / rules.charge_rate
    return float(per_mw * (rating or STANDARD_RATING)), usual


def own_costs(n: pypsa.Network, rules: Rules, ac_rating: float | None) -> dict[str, Any]:
    """Return the cost fields of `rules` at the network's prices, or none if it has no prices.

    The rules have the default costs. `ac_rating` is the MVA of their AC circuit, unless that is the default.
    """
    lines = _priced(n, "Line", rules.detour_factor)
    links = _priced(n, "Link", rules.detour_factor).query("carrier == 'DC'")
    if lines.empty and links.empty:
        return {}

    dc = np.array([getattr(rules, name) for name in _DC_COSTS]) / _DEFAULT_DC_MW
    if len(links):
        land, sea = links.length * (1 - links.wet), links.length * links.wet
        amounts = np.column_stack([land, sea, np.full(len(links), 2.0)])
        costs = links.annual.to_numpy() / rules.charge_rate
    if len(lines):
        ac, usual = _ac_costs(n, lines, rules, ac_rating)
        scale = ac / usual
    else:
        scale = float(np.median(costs / (amounts @ dc)))
        ac = scale * rules.ac_cost_per_km
    dc = _fitted_dc_costs(amounts, costs, scale * dc) if len(links) else scale * dc

    sizes = [rules.dc_capacity, rules.submarine_capacity, rules.converter_capacity]
    sources = " and ".join(name for name, own in (("lines", lines), ("links", links)) if len(own))
    return {
        "ac_cost_per_km": ac,
        "cable_cost_per_km": ac * (rules.cable_cost_per_km or 0) / rules.ac_cost_per_km,
        **dict(zip(_DC_COSTS, (dc * sizes).tolist(), strict=True)),
        **{name: scale * getattr(rules, name) for name in _OTHER_COSTS},
        "bay_costs": {kv: scale * cost for kv, cost in (rules.bay_costs or {}).items()},
        "cost_basis": f"the network's own {sources}, and the rest scaled to them",
    }
