"""The network's limits on expansion, and what candidates count towards them."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
import pypsa

from .._candidates.table import refuse_rows
from .._common.arrays import Array
from .._common.frames import all_periods, period_weights
from .._common.messages import InputError, listing, log

VOLUME = "transmission_volume_expansion_limit"
COST = "transmission_expansion_cost_limit"
CAPACITY = "tech_capacity_expansion_limit"
GROWTH = "max_growth"
# PyPSA-Eur sets these to a multiple of today's whole grid, also where it then fixes every branch.
_OF_THE_WHOLE_GRID = re.compile(r"l[vc]_limit([-_ ]\d{4})?")
_IS_NET = "tep_net"  # a column of global constraints: 1 once the fixed branches have left the constant
CARRIERS = {
    "ac": "AC",
    "transformer": "transformer",
    "dc": "DC",
    "dc_submarine": "DC",
    "converter": "DC",
    "upgrade": "AC",
    "phase_shifter": "phase_shifter",
}
_MOST_MW = 1e9  # stands in for an infinite capacity


def activity(n: pypsa.Network, candidates: pd.DataFrame, periods: pd.Index | None = None) -> Array:
    """Whether each candidate is in service, period × candidate. By default in the modelled periods."""
    if not n.has_periods:
        return np.ones((1, len(candidates)), dtype=bool)
    years = (period_weights(n).index if periods is None else periods).to_numpy()[:, None]
    built = candidates.build_year.to_numpy()
    return (built <= years) & (years < built + candidates.lifetime.to_numpy())


def _growth_limits(n: pypsa.Network) -> pd.DataFrame:
    """The limits by `max_growth`.

    As in PyPSA, they hold only with periods, and the strictest scenario's for all.
    """
    columns = ["type", "carrier_attribute", "investment_period", "sense", "constant", "relative"]
    if not n.has_periods:
        return pd.DataFrame(np.zeros((0, len(columns))), columns=columns)
    carriers = n.carriers[["max_growth", "max_relative_growth"]].groupby(level=-1).min()
    carriers = carriers[carriers.index.isin(CARRIERS.values()) & np.isfinite(carriers.max_growth)]
    limits = {
        f"max_growth of {name} in {year}": (GROWTH, name, year, "<=", most, max(relative, 0))
        for name, most, relative in carriers.itertuples()
        for year in period_weights(n).index
    }
    frame = pd.DataFrame.from_dict(limits, "index", columns=columns)
    return pd.concat({n.scenarios[0]: frame}) if n.has_scenarios and limits else frame


def expansion_limits(n: pypsa.Network) -> pd.DataFrame:
    """The global constraints that can count candidates, and then the carriers' limits on growth."""
    constraints = n.global_constraints
    growth = _growth_limits(n)
    on_capacity = (constraints.type == CAPACITY) & constraints.carrier_attribute.isin(CARRIERS.values())
    constraints = constraints[constraints.type.isin([VOLUME, COST]) | on_capacity]
    return pd.concat([constraints, growth]) if len(growth) else constraints


def use_up(n: pypsa.Network, used: Array | pd.Series) -> None:
    """PyPSA counts only extendable branches, so what is fixed must leave the constants."""
    limits = expansion_limits(n)
    for (label, limit), amount in zip(limits.iterrows(), used, strict=True):
        if limit.type != GROWTH:
            n.global_constraints.loc[label, "constant"] -= amount
    if len(limits):
        n.global_constraints[_IS_NET] = n.global_constraints.index.isin(limits.index).astype(float)


def fill_up_at_most(n: pypsa.Network, before: pd.Series) -> None:
    """Let what has been fixed since the constants were `before` close a limit, but not exceed it."""
    installed = sum(
        existing_usage(n, name, table[[size, f"{size}_min"]].max(axis=1)[table[f"{size}_extendable"]])
        for name, table, size in (("Line", n.lines, "s_nom"), ("Link", n.links, "p_nom"))
    )
    constants = n.global_constraints.constant
    n.global_constraints["constant"] = np.fmax(
        constants, np.minimum(before, installed).reindex(constants.index)
    )


def _branch_usage(n: pypsa.Network, extendable: bool) -> pd.Series:
    """What today's lines and links take of a limit. An extendable one counts even without capacity."""
    lines, links = (
        existing_usage(
            n, name, table[size][table[f"{size}_extendable"] == extendable].clip(1.0 * extendable, _MOST_MW)
        )
        for name, table, size in (("Line", n.lines, "s_nom"), ("Link", n.links, "p_nom"))
    )
    return lines + links


def count_fixed_grid(n: pypsa.Network, is_ours: bool) -> None:
    """Where no branch is extendable, PyPSA drops a limit on volume or cost, and we must interpret it.

    A network that `is_ours`, though of a release without the mark, has net constants.
    """
    limits = expansion_limits(n)
    if is_ours or not limits.type.isin([VOLUME, COST]).any():
        return
    fixed, extendable = (_branch_usage(n, wanted) for wanted in (False, True))
    is_open = limits.type.isin([VOLUME, COST]) & (limits.sense == "<=") & (fixed > 0) & (extendable == 0)
    for label, limit in limits[is_open & (limits.get(_IS_NET, 0) != 1)].iterrows():
        name = label[-1] if n.has_scenarios else label
        if _OF_THE_WHOLE_GRID.fullmatch(name):
            left = limit.constant - fixed[label]
            n.global_constraints.loc[label, ["constant", _IS_NET]] = left * (left > 1e-6 * fixed[label]), 1.0
        else:
            log.warning(
                "GlobalConstraint %r limits the candidates alone, as PyPSA counts no fixed branches. "
                "If its constant includes today's grid, take %.6g off it.",
                *(name, fixed[label]),
            )


def _fits(n: pypsa.Network, usage: Array) -> Array:
    """Limit × candidate: whether one circuit fits."""
    is_eased = (usage < 0).any(axis=1, keepdims=True)
    return (usage <= allowance(n)[:, None] * (1 + 1e-9)) | is_eased


def room_in_limits(n: pypsa.Network, usage: Array) -> Array:
    """Whether one circuit of each candidate fits all limits."""
    return np.asarray(_fits(n, usage).all(axis=0))


def closing_limits(n: pypsa.Network, usage: Array) -> list[str]:
    """Name the limits that leave no room for any circuit that they count."""
    names = expansion_limits(n).index.get_level_values(-1)
    usage = usage[: len(names)]
    is_closing = (usage > 0).any(axis=1) & ~((usage > 0) & _fits(n, usage)).any(axis=1)
    return list(names[is_closing].unique())


def limit_usage(n: pypsa.Network, limit: pd.Series, assets: pd.DataFrame, active: Array) -> Array:
    """What assets with a `carrier`, `bus0`, `nominal`, `length` and `capital_cost` count towards a limit."""
    carriers = [name.strip(" []()") for name in limit.carrier_attribute.split(",")]
    weights = period_weights(n)
    chosen = assets.carrier.isin(carriers).to_numpy()
    if n.has_periods and pd.notna(limit.investment_period):
        weights = pd.Series(weights.index == limit.investment_period, dtype=float)
    if limit.type == GROWTH:
        periods = all_periods(n)
        counts = pd.Series(periods == limit.investment_period, dtype=float)
        counts -= limit.relative * counts.shift(-1, fill_value=0)
        serving = activity(n, assets, periods) & active.any(axis=0)
        is_new = serving & (serving.cumsum(axis=0) == 1)
        return counts.to_numpy() @ is_new * chosen * assets.nominal.to_numpy()
    if limit.type == CAPACITY and isinstance(limit.get("bus"), str) and limit.bus:
        chosen = chosen & (assets.bus0 == limit.bus).to_numpy()
    counted = weights.to_numpy() @ active * chosen
    per_mw = {VOLUME: assets.length, COST: assets.capital_cost * counted, CAPACITY: 1.0}[limit.type]
    return np.where(counted > 0, per_mw * assets.nominal, 0.0)


def usage_of(n: pypsa.Network, candidates: pd.DataFrame) -> Array:
    """What one circuit counts, expansion limit × candidate."""
    if expansion_limits(n).empty:
        return np.zeros((0, len(candidates)))
    assets = candidates.assign(
        carrier=candidates.kind.map(CARRIERS),
        bus0=candidates.bus0.mask(candidates.kind.str.startswith("dc")),  # DC lines start at a terminal
        length=candidates.length.mask(candidates.kind == "converter", 0.0),
    )
    usage = np.zeros((len(expansion_limits(n)), len(candidates)))
    for i, (name, limit) in enumerate(expansion_limits(n).iterrows()):
        usage[i] = limit_usage(n, limit, assets, activity(n, candidates))
        refuse_rows(
            candidates.set_index("row"),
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
    table = n.components[component]
    years = period_weights(n).index
    assets = table.static.loc[nominal.index]
    usage = {}
    assets = assets.assign(
        nominal=nominal, capital_cost=table.capital_cost[nominal.index] if len(nominal) else 0.0
    )
    for label, limit in expansion_limits(n).iterrows():
        own = assets[assets.index.get_level_values(0) == label[0]] if n.has_scenarios else assets
        active = np.array(
            [table.get_active_assets(year if n.has_periods else None)[own.index] for year in years]
        )
        usage[label] = limit_usage(n, limit, own, active.astype(bool)).sum()
    return pd.Series(list(usage.values()), expansion_limits(n).index, dtype=float)


def allowance(n: pypsa.Network) -> Array:
    limits = expansion_limits(n)
    left = limits.constant - existing_usage(n, "Line", n.lines.s_nom_min[n.lines.s_nom_extendable])
    left -= existing_usage(n, "Link", n.links.p_nom_min[n.links.p_nom_extendable])
    return left.clip(lower=0).where(limits.sense == "<=", np.inf).to_numpy(dtype=float)


def refuse_shared_growth(n: pypsa.Network) -> None:
    for name, carrier in _growth_limits(n).carrier_attribute.items():
        for component in n.components:
            table = component.static
            if (extendable := table.filter(like="_nom_extendable")).empty or "carrier" not in table:
                continue
            if len(shared := table.index[extendable.any(axis=1) & (table.carrier == carrier) & table.active]):
                raise InputError(
                    f"{name} would be shared between the candidates and the extendable {component.name} "
                    f"{listing(shared)}. Leave freeze_line_expansion on, or give those another carrier."
                )
