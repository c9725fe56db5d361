"""Adds and removes components, in any network and without harm to the user's own columns."""

from __future__ import annotations

import pandas as pd
import pypsa

from ..._common.frames import SHORT_TERM, named, static


def add_carriers(n: pypsa.Network, names: list[str]) -> None:
    missing = pd.Index(names).difference(static(n, "Carrier").index)
    if len(missing):
        add(n, "Carrier", missing)


def add(n: pypsa.Network, component: str, names: pd.Index, **attributes: object) -> None:
    """Like `n.add`, but the user's own columns keep their type and get no gaps."""
    before = n.components[component].static
    known = n.components[component].defaults.index
    own = {
        name: values.dtype for name, values in before.items() if name not in known and values.notna().all()
    }
    own = {name: dtype for name, dtype in own.items() if len(before) and not name.startswith("tep_")}
    n.add(component, names, **attributes)
    table = n.components[component].static
    for name, dtype in own.items():
        if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "Mm":
            table[name] = table[name].astype(object).fillna(before[name].iloc[0]).astype(dtype)
        elif name in table:
            blank = {"b": False, "i": 0, "u": 0, "f": 0.0}.get(dtype.kind, "")
            is_flag = pd.api.types.infer_dtype(before[name]) == "boolean"
            table[name] = table[name].astype(object).fillna(False if is_flag else blank).astype(dtype)


def remove(n: pypsa.Network, component: str, names: pd.Index) -> None:
    """Like `n.remove`, which does not take scenarios."""
    table = n.components[component]
    table.static = table.static[~named(n, component, names)]
    for attribute, frame in table.dynamic.items():
        table.dynamic[attribute] = frame.loc[:, ~frame.columns.get_level_values(-1).isin(names)]


def add_transformers_like(
    n: pypsa.Network, lines: pd.DataFrame, kept: list[str], **attributes: object
) -> None:
    """Add transformers with the names and impedances of `lines`.

    PyPSA takes a transformer's per unit of its rating.
    """
    per_unit = lines.s_nom / lines.bus0.map(static(n, "Bus").v_nom) ** 2
    columns = ["bus0", "bus1", "s_nom", "s_max_pu", "build_year", "lifetime", SHORT_TERM, *kept]
    series = {name: lines[name] * per_unit for name in ("x", "r")}
    shunts = {name: lines[name] / per_unit for name in ("g", "b")}
    own = lines.filter(columns).assign(**series, **shunts, model="pi", **attributes)
    add(n, "Transformer", lines.index, **own)
