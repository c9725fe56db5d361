"""A plan's workbook: numbers stay numbers, and each heading has its unit."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._candidates.headings import meaning
from .._candidates.table import COLUMNS
from .._common.options import Options
from .._views.scene import Scene
from .settings import settings_text, with_record_of_settings

FIGURES = (
    "total_cost",
    "investment",
    "operating_cost",
    "baseline_cost",
    "savings",
    "lower_bound",
    "gap",
    "saving_captured",
    "dispatch_gap",
)
_MONEY = """total_cost investment operating_cost baseline_cost savings lower_bound most_savings saving benefit
benefit_toot benefit_pint benefit_error benefit_toot_error benefit_pint_error net_present_value delay_cost
least_net_present_value most_net_present_value consumers producers congestion_rent overnight_cost
break_even_cost dispatch_gap most_left difference"""
_UNITS = {
    "capacity": "MW",
    "length": "km",
    "v_nom": "kV",
    "lifetime": "years",
    "voltage": "pu",
    "co2_emissions": "t",
    **dict.fromkeys(("x", "r"), "ohm"),
    **dict.fromkeys(("max_angle", "phase_shift"), "degrees"),
    **dict.fromkeys(("curtailment", "unserved_energy", "losses"), "MWh"),
    **dict.fromkeys(("hours_without", "hours_with", "congested_hours"), "h"),
    **dict.fromkeys(("distance0", "distance1"), "km"),
}
_IN_AC_SHEETS = {"losses": "MW"}


def _units(currency: str) -> dict[str, str]:
    """The first sheet must be read back, so a label that no reader knows is not used."""
    is_known = currency and (meaning(f"annual_cost ({currency})", COLUMNS) or ("", None))[1] == 1
    money = currency if is_known else "currency"
    yearly = dict.fromkeys(("annual_cost", "max_investment"), f"{money}/a")
    return _UNITS | dict.fromkeys(_MONEY.split(), money) | yearly | {"value_of_lost_load": f"{money}/MWh"}


def _with_units(table: pd.DataFrame, units: Mapping[str, str]) -> pd.DataFrame:
    headings = {}
    for name in table.select_dtypes("number").columns:
        if unit := units.get(str(name).removesuffix("_without") if name != "hours_without" else name):
            headings[name] = f"{name} ({unit})"
    if "indicator" in table:
        table = table.assign(unit=table.indicator.map(units))
    return table.rename(columns=headings)


def with_units(sheets: Mapping[str, pd.DataFrame], currency: str) -> dict[str, pd.DataFrame]:
    units = _units(currency)
    return {
        name: _with_units(table, units | (_IN_AC_SHEETS if name.startswith("AC ") else {}))
        for name, table in sheets.items()
    }


def plan_sheets(
    scene: Scene, options: Options, figures: Mapping[str, float | None], tables: Mapping[str, pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    """`tables` has the `assumptions` in words, among others."""
    units = _units(scene.currency)
    figures = {**figures, "value_of_lost_load": options.value_of_lost_load}
    numbers = [
        (name, np.nan if value is None else value, units.get(name, "share"))
        for name, value in figures.items()
    ]
    texts = pd.concat(
        [tables["assumptions"], pd.DataFrame(settings_text(options).items(), columns=["item", "value"])]
    )
    unsecured = pd.DataFrame(scene.splitting_outages, columns=["component", "name"])
    sheets = {
        "candidates": with_record_of_settings(scene.rows, options),
        "summary": pd.DataFrame(numbers, columns=["item", "value", "unit"]),
        **tables,
        "assumptions": texts.drop_duplicates(),
    }
    return with_units(sheets | ({"unsecured outages": unsecured} if len(unsecured) else {}), scene.currency)
