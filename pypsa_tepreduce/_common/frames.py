"""Reads a network's tables the same way with and without scenarios."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .arrays import Array
from .messages import InputError, listing

PASSIVE = ("Line", "Transformer")
SHORT_TERM = "tep_short_term"  # a column of theirs: the rating after an outage, over the usual one
DERATING = "tep_derating"  # a column of branches and of candidates: the usable rating over the true one
MARKER = "tep_candidate"  # a column of lines and links: the candidate's number, else NaN
ALL_PERIODS = "tep_periods"  # a key of n.meta
_ELECTRIC = r"ac|el|elec|electric(ity|al)?|power|strom|(extra[ -]?)?high[ -]voltage|e?hv(ac)?"
_OTHER_ELECTRIC = r"(hv)?dc|(low|medium)[ -]voltage|lv|mv|distribution|"


def static(n: pypsa.Network, component: str) -> pd.DataFrame:
    """The component's table by name; with scenarios, that of the first."""
    table = n.components[component].static
    if not isinstance(table.index, pd.MultiIndex):
        return table
    return table.droplevel(0) if table.empty else table.xs(n.scenarios[0], level=0)


def active(n: pypsa.Network, component: str) -> pd.DataFrame:
    """The rows of `static` that are switched on. `query` would take milliseconds for each column."""
    table = static(n, component)
    return table[table.active.astype(bool)]


def named(n: pypsa.Network, component: str, names: object) -> pd.Series:
    """A mask over the component's table that picks these names in every scenario."""
    index = n.components[component].static.index
    return pd.Series(index.get_level_values(-1).isin(names), index)


def is_built_by_us(table: pd.DataFrame) -> Array:
    """Whether each branch is a circuit or a candidate of an earlier plan, as its name shows."""
    names = table.index.get_level_values(-1).astype(str)
    return np.asarray(names.str.match(r"tep\d* (ac|dc|dc_submarine|converter|transformer) "), dtype=bool)


def require_same_in_scenarios(n: pypsa.Network, component: str, attributes: list[str]) -> None:
    table = n.components[component].static
    if not n.has_scenarios or table.empty:
        return
    for attribute in attributes:
        values = table[attribute].groupby(level=-1).nunique(dropna=False)
        if (values > 1).any():
            raise InputError(
                f"{component} {listing(values.index[values > 1])}: {attribute} differs between scenarios, "
                "which is not supported. Give it one value."
            )


def is_named_electric(carriers: pd.Series) -> pd.Series:
    return carriers.astype(str).str.fullmatch(_ELECTRIC, case=False)


def ac_buses(n: pypsa.Network) -> pd.DataFrame:
    """The AC buses, with the zones of a model without lines, whatever it calls electricity."""
    buses = static(n, "Bus")
    wired = pd.concat([static(n, name)[end] for name in PASSIVE for end in ("bus0", "bus1")])
    is_zone = is_named_electric(buses.carrier) & ~buses.index.isin(wired)
    return buses[(buses.carrier == "AC") | is_zone]


def electric_buses(n: pypsa.Network) -> pd.Index:
    """The buses of AC grids, DC grids and distribution, such as PyPSA-Eur's 'low voltage'."""
    buses = static(n, "Bus")
    return buses.index[buses.carrier.str.fullmatch(f"{_ELECTRIC}|{_OTHER_ELECTRIC}", case=False)]


def hours_by_period(n: pypsa.Network) -> pd.Series:
    """Modelled hours, by investment period or under the single label 0."""
    hours = n.snapshot_weightings.objective
    return hours.groupby(level=0).sum() if n.has_periods else pd.Series([hours.sum()])


def period_weights(n: pypsa.Network) -> pd.Series:
    if not n.has_periods:
        return pd.Series([1.0])
    return n.investment_period_weightings.objective.loc[n.snapshots.unique(0)]


def all_periods(n: pypsa.Network) -> pd.Index:
    """The investment periods, with those that `snapshots=` has left out."""
    return pd.Index(sorted({*n.meta.get(ALL_PERIODS, ()), *period_weights(n).index}))


def likelihoods(n: pypsa.Network) -> Array:
    """The probability of each state's scenario."""
    return np.repeat(n.scenario_weightings.weight.to_numpy() if n.has_scenarios else 1.0, len(n.snapshots))


def state_hours(n: pypsa.Network) -> Array:
    """The hours that each state is expected to stand for. Unlike money, they are not discounted."""
    hours = n.snapshot_weightings.objective
    if n.has_periods:
        hours = hours * n.investment_period_weightings.years[hours.index.get_level_values(0)].to_numpy()
    return likelihoods(n) * np.tile(hours, max(len(n.scenarios), 1))


def capital_costs(n: pypsa.Network, component: str) -> pd.Series:
    """Capital costs by name, as in the objective, so with overnight and fixed costs.

    With scenarios, their expectation.
    """
    cost = n.components[component].periodized_cost
    if "scenario" in cost.dims:
        likelihood = n.scenario_weightings.weight.rename_axis("scenario").to_xarray()
        cost = cost.weighted(likelihood).mean("scenario")
    return cost.mean([dim for dim in cost.dims if dim != "name"]).to_series()
