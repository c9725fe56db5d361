"""What a table's rows cost to build, and the rate and the lifetime that lead from there to a year's cost."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._common.arrays import Array
from .._common.frames import static
from .table import column, yearly_costs


def charge_rates(table: pd.DataFrame) -> Array:
    """A row that has both costs and no `charge_rate` implies its own."""
    overnight = column(table, "overnight_cost")
    annual = table.annual_cost.to_numpy(dtype=float)
    has_both = (overnight > 0) & (annual > 0)
    if "charge_rate" in table:
        has_both &= table.charge_rate.isna().to_numpy()
    return np.where(has_both, annual / np.where(has_both, overnight, 1), column(table, "charge_rate"))


def with_yearly_annuities(table: pd.DataFrame) -> pd.DataFrame:
    """Give each column such as `overnight_cost_2040` its annual cost, where the table has none."""
    for year, name in yearly_costs(table, "overnight_cost").items():
        given = table.reindex(columns=[f"annual_cost_{year}"]).iloc[:, 0]
        table = table.assign(**{str(given.name): given.fillna(table[name] * charge_rates(table))})
    return table


def with_voltage_and_capital(rows: pd.DataFrame, n: pypsa.Network) -> pd.DataFrame:
    """`v_nom` is the higher one of the two ends, and `overnight_cost` is that of one circuit."""
    voltage = static(n, "Bus").v_nom
    ends = [voltage.reindex(rows[end].astype(object)).to_numpy(dtype=float) for end in ("bus0", "bus1")]
    overnight = rows.annual_cost.to_numpy(dtype=float) / charge_rates(rows)
    return rows.assign(v_nom=np.fmax(*ends), overnight_cost=overnight)


def _span(values: Array) -> str:
    least, most = (f"{end:.3g}" for end in (values.min(), values.max()))
    return least if least == most else f"{least} to {most}"


def capital_text(rows: pd.DataFrame) -> dict[str, str]:
    """The charge rates and lifetimes, for a report's assumptions."""
    if rows.empty:
        return {}
    rates = _span(100 * charge_rates(rows))
    years = _span(column(rows, "lifetime"))
    return {"Capital cost": f"each year costs {rates}% of it, over a lifetime of {years} years"}
