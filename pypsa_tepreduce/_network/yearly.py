"""Scales all that a network states for its whole horizon, when the horizon gets longer or shorter."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._common.frames import electric_buses, period_weights
from .atmosphere import ATMOSPHERE
from .limits import COST

HOURS_A_YEAR = 8760
_ENERGY_CAPS = ("primary_energy", "operational_limit", ATMOSPHERE)
_ASSETS = ("Generator", "StorageUnit", "Store", "Link", "Process", "Line", "Transformer")


def horizon_hours(n: pypsa.Network) -> pd.DataFrame:
    """The sum of each snapshot weighting by investment period, with that period's `years`."""
    if not n.has_periods:
        return n.snapshot_weightings.sum().to_frame().T.assign(years=1.0)
    return n.snapshot_weightings.groupby(level=0).sum().assign(years=n.investment_period_weightings.years)


def _scale_capital_costs(n: pypsa.Network, share: pd.Series) -> None:
    """PyPSA scales an `overnight_cost` by itself. An asset has one cost for all its periods."""
    weights = period_weights(n)
    for name in (name for name in _ASSETS if name in n.all_components):
        component = n.components[name]
        table = component.static
        if table.empty:
            continue
        active = np.array(
            [component.get_active_assets(year if n.has_periods else None) for year in share.index]
        )
        serving = weights.to_numpy() @ active
        factor = np.divide(
            (weights * share).to_numpy() @ active, serving, np.ones(len(table)), where=serving > 0
        )
        for attribute in table.columns.intersection(["capital_cost", "fom_cost"]):
            table[attribute] *= factor
        curves = getattr(component, "piecewise", {}).get("capital_cost", pd.DataFrame())
        for column in (column for column in curves if column[-1] == "capital_cost"):
            curves[column] *= factor[table.index.get_loc(column[0])]


def _fuel_stocks(n: pypsa.Network) -> pd.Series:
    """Find the stores that nothing can refill, such as a year's biomass."""
    filled = [*n.generators.bus, *n.links.filter(regex=r"^bus[1-9]\d*$").to_numpy().ravel()]
    filled += [*n.links.bus0[n.links.p_min_pu < 0], *electric_buses(n)]
    if "Process" in n.all_components:
        filled += list(n.components["Process"].static.filter(regex=r"^bus\d+$").to_numpy().ravel())
    return ~n.stores.e_cyclic & ~n.stores.bus.isin(filled)


def _ratio(after: pd.Series, before: pd.Series) -> pd.Series:
    return (after / before).where(before != 0, 1.0)


def scale_to_horizon(n: pypsa.Network, before: pd.DataFrame) -> None:
    """Scale capital costs, caps and energy limits from the `horizon_hours` that `n` had `before`."""
    after = horizon_hours(n)
    money = _ratio(after.objective, before.objective[after.index])
    energy = _ratio(after.generators, before.generators[after.index])
    all_energy = (after.generators @ after.years) / ((before.generators @ before.years) or 1.0)
    _scale_capital_costs(n, money)

    caps = n.global_constraints
    period = caps.investment_period
    all_money = float(np.average(money, weights=period_weights(n)))
    of_energy = period.map(energy).fillna(all_energy) if n.has_periods else all_energy
    of_money = period.map(money).fillna(all_money) if n.has_periods else all_money
    caps["constant"] *= np.select([caps.type.isin(_ENERGY_CAPS), caps.type == COST], [of_energy, of_money], 1)

    # PyPSA sums a generator's output over all snapshots, without the periods' years.
    n.generators[["e_sum_min", "e_sum_max"]] *= (
        after.generators.sum() / (before.generators.sum() or 1.0) or 1.0
    )
    n.stores.loc[_fuel_stocks(n), "e_initial"] *= all_energy
