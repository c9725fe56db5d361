"""The network's limits on expansion, and what candidates count towards them."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._arrays import Array
from .._candidates.table import refuse_rows
from .._frames import period_weights
from .._messages import InputError

_LIMIT_TYPES = ("transmission_volume_expansion_limit", "transmission_expansion_cost_limit")


def activity(n: pypsa.Network, offers: pd.DataFrame) -> Array:
    """Whether each offer is in service, period × offer."""
    if not n.has_periods:
        return np.ones((1, len(offers)), dtype=bool)
    years, built = period_weights(n).index.to_numpy()[:, None], offers.build_year.to_numpy()
    return (built <= years) & (years < built + offers.lifetime.to_numpy())


def expansion_limits(n: pypsa.Network) -> pd.DataFrame:
    constraints = n.global_constraints
    return constraints[constraints.type.isin(_LIMIT_TYPES)]


def limit_usage(n: pypsa.Network, limit: pd.Series, assets: pd.DataFrame, active: Array) -> Array:
    """What assets with a `carrier`, `nominal`, `length` and `capital_cost` count towards a limit."""
    carriers = [name.strip(" []()") for name in limit.carrier_attribute.split(",")]
    weights = period_weights(n)
    if n.has_periods and pd.notna(limit.investment_period):
        weights = pd.Series(weights.index == limit.investment_period, dtype=float)
    counted = weights.to_numpy() @ active * assets.carrier.isin(carriers).to_numpy()
    per_mw = assets.length * (counted > 0) if limit.type == _LIMIT_TYPES[0] else assets.capital_cost * counted
    return np.where(counted > 0, per_mw * assets.nominal, 0.0)


def usage_of(n: pypsa.Network, offers: pd.DataFrame) -> Array:
    """What one circuit counts, expansion limit × offer."""
    assets = offers.assign(
        carrier=np.where(offers.kind == "ac", "AC", "DC"),
        length=offers.length.mask(offers.kind == "converter", 0.0),
    )
    usage = np.zeros((len(expansion_limits(n)), len(offers)))
    for i, (name, limit) in enumerate(expansion_limits(n).iterrows()):
        usage[i] = limit_usage(n, limit, assets, activity(n, offers))
        refuse_rows(
            offers.set_index("row"),
            np.isnan(usage[i]),
            f"the volume limit {name!r} needs its length. Add it in km.",
        )
        if limit.sense != "<=" and usage[i].any():
            raise InputError(
                f"GlobalConstraint {name!r} counts candidates with sense {limit.sense!r}. "
                "Only '<=' is supported."
            )
    return usage


def existing_usage(n: pypsa.Network, component: str, nominal: pd.Series) -> pd.Series:
    """What these capacities of existing lines or links count towards each expansion limit."""
    table, years = n.components[component], period_weights(n).index
    assets, usage = table.static.loc[nominal.index].assign(nominal=nominal), {}
    for label, limit in expansion_limits(n).iterrows():
        own = assets[assets.index.get_level_values(0) == label[0]] if n.has_scenarios else assets
        active = np.array(
            [table.get_active_assets(year if n.has_periods else None)[own.index] for year in years]
        )
        usage[label] = limit_usage(n, limit, own, active).sum()
    return pd.Series(list(usage.values()), expansion_limits(n).index, dtype=float)


def allowance(n: pypsa.Network) -> Array:
    limits = expansion_limits(n)
    left = limits.constant - existing_usage(n, "Line", n.lines.s_nom_min[n.lines.s_nom_extendable])
    left -= existing_usage(n, "Link", n.links.p_nom_min[n.links.p_nom_extendable])
    return left.clip(lower=0).where(limits.sense == "<=", np.inf).to_numpy(dtype=float)
