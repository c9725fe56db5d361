"""What in a network ties its states together, or is otherwise beyond the hourly engine."""

from __future__ import annotations

import re
from functools import reduce

import numpy as np
import pandas as pd
import pypsa

from ..._common.frames import PASSIVE, static
from ..._common.options import Options
from ..limits import CARRIERS, expansion_limits
from ..pypsa_model import has_piecewise_data
from ..reading.system import state_weights
from ..reversed_links import extendable_reversed_links

# Any other input must be at its default, so one that PyPSA gains later sends the network to its matrix.
_READ = r"""name|bus\d*|active|build_year|lifetime|sign|[ps]_nom|[ps]_m(in|ax)_pu|p_set|marginal_cost
|efficiency\d*|type|x|r|num_parallel|length|model|tap_\w+|phase_shift(_min|_max)?|v_ang_max|carrier"""
# These concern extendable or committable assets, or the non-linear power flow.
_WITHOUT_EFFECT = r"""[ps]_nom_(mod|min|max|set)|(capital|overnight|fom|start_up|shut_down|stand_by)_cost
|discount_rate|terrain_factor|min_(up|down)_time|(up|down)_time_before|maintenance_\w+|cyclic_delay\d*|p_init
|control|q_set|weight|g|b|v_ang_min"""
_HARMLESS = re.compile(f"{_READ}|{_WITHOUT_EFFECT}", re.VERBOSE)
_SCHEDULED = re.compile(r"e_sum_m(in|ax)|ramp_limit_\w+")
STORAGE = ("StorageUnit", "Store")
LEVELS = {"Store": "e", "StorageUnit": "state_of_charge"}
NOMINAL = {"Generator": "p_nom", "Link": "p_nom", "StorageUnit": "p_nom", "Store": "e_nom"}
_COMPONENTS = ("Generator", "Link", "Load", *PASSIVE)
_NOT_DISPATCHED = "Bus Carrier GlobalConstraint LineType TransformerType Shape ShuntImpedance SubNetwork"


def _unusual_attributes(n: pypsa.Network, name: str) -> dict[str, pd.Index]:
    """The inputs that are not at their default, with the active components that have them."""
    component = n.components[name]
    found = {}
    table = component.static[component.static.active.astype(bool)]
    inputs = component.defaults[component.defaults.status != "Output"].default
    further_ports = {column: 0 for column in table if re.fullmatch(r"delay\d+", str(column))}
    for attribute, default in {**further_ports, **inputs}.items():
        if _HARMLESS.fullmatch(attribute) or attribute not in table:
            continue
        varying = component.dynamic.get(attribute, pd.DataFrame())
        given = (table[attribute] != default) & table[attribute].notna()
        given |= table.index.isin(varying.columns[((varying != default) & varying.notna()).any()])
        if given.any():
            found[attribute] = table.index[given].get_level_values(-1).unique()
    return found


def extendable(n: pypsa.Network, component: str) -> pd.Index:
    table = static(n, component)
    return table.index[table[f"{NOMINAL[component]}_extendable"].astype(bool) & table.active]


def has_must_run_sites(n: pypsa.Network) -> bool:
    """Whether an extendable generator or link has to run at a share of its size."""
    for component in ("Generator", "Link"):
        sized = n.components[component].static.query("p_nom_extendable and active").index
        if (n.get_switchable_as_dense(component, "p_min_pu", inds=sized) > 0).any(axis=None):
            return True
    return False


def has_extendables(n: pypsa.Network) -> bool:
    return any(len(extendable(n, component)) for component in NOMINAL)


def scheduled_assets(n: pypsa.Network) -> dict[str, pd.Index]:
    """The active assets that tie states together, but only through their own operation."""
    assets = {name: n.components[name].static.query("active").index for name in STORAGE}
    unusual = _unusual_attributes(n, "Generator")
    generators = [names for attribute, names in unusual.items() if _SCHEDULED.fullmatch(attribute)]
    assets["Generator"] = reduce(pd.Index.union, generators, pd.Index([]))
    return {name: index.get_level_values(-1).unique() for name, index in assets.items() if len(index)}


def emission_caps(n: pypsa.Network) -> pd.DataFrame:
    """The caps on primary energy that count nothing but generators which are free in each hour."""
    caps = n.global_constraints.query("type == 'primary_energy' and sense == '<='")
    if n.has_periods or n.has_scenarios or (n.snapshot_weightings.generators < 0).any():
        return caps[:0]
    assets = scheduled_assets(n)
    remembering = [static(n, name).carrier[assets[name]] for name in assets]
    carriers = n.carriers[n.carriers.index.isin([carrier for part in remembering for carrier in part])]
    usable = [name in carriers and not carriers[name].fillna(0).any() for name in caps.carrier_attribute]
    return caps[np.array(usable, dtype=bool)]


def is_coupled(n: pypsa.Network) -> bool:
    """Whether the snapshots are tied by something that a schedule can hold."""
    return bool(scheduled_assets(n) or len(emission_caps(n)) or has_extendables(n))


def _obstacle_to_sizing(n: pypsa.Network) -> str | None:
    if len(extendable_reversed_links(n)):
        return "an extendable reversed Link"
    for name, nominal in NOMINAL.items():
        table = static(n, name).loc[extendable(n, name)]
        if table.empty:
            continue
        if n.has_periods or n.has_scenarios:
            return f"an extendable {name} with periods or scenarios"
        if len(expansion_limits(n)) and table.carrier.isin(CARRIERS.values()).any():
            return f"an extendable {name} under an expansion limit"
        counted = expansion_limits(n).carrier_attribute
        if name == "Link" and any(counted.str.contains(c, regex=False).any() for c in table.carrier.unique()):
            return "an extendable Link under an expansion limit"
        if (table[f"{nominal}_mod"] > 0).any() or table[f"{nominal}_set"].notna().any():
            return f"{nominal}_mod or {nominal}_set of a {name}"
        if name == "Generator" and table.index.isin(scheduled_assets(n).get(name, [])).any():
            return "a ramp or energy limit of an extendable Generator"
        if name not in STORAGE and n.get_switchable_as_dense(name, "p_set")[table.index].notna().any(
            axis=None
        ):
            return f"p_set of an extendable {name}"
        if len(limits := n.buses.filter(regex="^nom_m(in|ax)_").columns):
            return f"{limits[0]} of a Bus"
    return None


def obstacle(n: pypsa.Network, options: Options, scheduling: bool = False) -> str | None:
    """What keeps the states from being solved one by one in PTDFs, if anything does.

    With `scheduling`, the operation of the `scheduled_assets`, each hour's share of the `emission_caps` and
    the sizes of extendable assets are fixed beforehand.
    """
    for name in ("extra_functionality", "transmission_losses"):
        if getattr(options, name):
            return name
    if n.has_risk_preference:
        return "the risk preference"
    other = n.global_constraints.index.difference(expansion_limits(n).index)
    if len(other := other.difference(emission_caps(n).index) if scheduling and len(other) else other):
        return f"GlobalConstraint {other.get_level_values(-1)[0]!r}"
    if (state_weights(n, n.snapshots)[1] < 0).any():
        return "a negative weighting"
    for name in sorted(n.all_components - {*_NOT_DISPATCHED.split()}):
        table = n.components[name].static
        if has_piecewise_data(n, name):
            return f"a piecewise curve of a {name}"
        if scheduling and name in STORAGE:
            continue
        if name not in _COMPONENTS:
            if len(used := table.index[table.active] if "active" in table else table.index):
                return f"{name} {used.get_level_values(-1)[0]!r}"
        else:
            for attribute in _unusual_attributes(n, name):
                is_scheduled = name == "Generator" and _SCHEDULED.fullmatch(attribute)
                if not (scheduling and (is_scheduled or attribute == "p_nom_extendable")):
                    return f"{attribute} of a {name}"
    signs = (n.components[name].static.sign for name in ("Generator", *STORAGE))
    if n.has_scenarios and any((sign.groupby(level=-1).nunique() > 1).any() for sign in signs):
        return "a sign that differs between scenarios"
    return _obstacle_to_sizing(n)
