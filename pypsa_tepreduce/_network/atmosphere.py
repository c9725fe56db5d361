"""PyPSA-Eur's CO2 budget: a global constraint on the atmosphere's last level, which PyPSA ignores."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from .._common.arrays import Array
from .._common.frames import static
from .._common.messages import InputError
from .._solvers.program import Builder
from .pypsa_model import ModelView

ATMOSPHERE = "co2_atmosphere"


def _stores(n: pypsa.Network, attribute: str) -> list[str]:
    stores = static(n, "Store")
    content = static(n, "Carrier")[attribute].fillna(0)
    counted = stores.bus.map(static(n, "Bus").carrier).isin(content.index[content != 0])
    return list(stores.index[counted & stores.active & ~stores.e_cyclic])


def check_budgets(n: pypsa.Network) -> None:
    for name, budget in static(n, "GlobalConstraint").query("type == @ATMOSPHERE").iterrows():
        if budget.sense != "<=":
            problem = f"has the sense {budget.sense!r}. Only '<=' is supported."
        elif budget.carrier_attribute not in n.carriers or not _stores(n, budget.carrier_attribute):
            problem = (
                "limits nothing: no Store that is not cyclic stands at a bus whose carrier has "
                f"{budget.carrier_attribute}. Add the atmosphere's store, or remove the constraint."
            )
        else:
            continue
        raise InputError(f"GlobalConstraint {name!r} of type {ATMOSPHERE} {problem}")


def _closing(view: ModelView, budget: pd.Series, stores: list[str]) -> Array:
    """Snapshot × store: whether the budget limits that level. A store that starts anew closes each period."""
    is_last = np.arange(len(view.snapshots)) == len(view.snapshots) - 1
    if not view.has_periods:
        return np.tile(is_last[:, None], len(stores))
    period = view.snapshots.get_level_values(0).to_numpy()
    ends_period = is_last | (period != np.roll(period, -1))
    if pd.notna(budget.investment_period):
        return np.tile((ends_period & (period == budget.investment_period))[:, None], len(stores))
    starts_anew = static(view.n, "Store").e_initial_per_period[stores].to_numpy(dtype=bool)
    return np.where(starts_anew, ends_period[:, None], is_last[:, None])


def define_budgets(builder: Builder, view: ModelView) -> dict[Any, tuple[Array, Array]]:
    """Define the CO2 budgets.

    As in PyPSA-Eur, each store keeps to the constant by itself. Returns each budget's rows and columns.
    """
    n = view.n
    found = {}
    for label, budget in n.global_constraints.query("type == @ATMOSPHERE").iterrows():
        scenario = view.scenarios.index(label[0]) if n.has_scenarios else 0
        stores = _stores(n, budget.carrier_attribute)
        levels = view.columns("Store-e", stores)
        last = levels[scenario * len(view.snapshots) :][: len(view.snapshots)][_closing(view, budget, stores)]
        last = last[last >= 0]
        found[label] = builder.rows("budget", last, (last, 1), upper=budget.constant), last
    return found
