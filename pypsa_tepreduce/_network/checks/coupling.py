"""What in a network ties its states together, or is otherwise beyond the hourly engine."""

from __future__ import annotations

import re
from functools import reduce

import numpy as np
import pandas as pd
import pypsa

from ..._common.arrays import Array
from ..._common.contingencies import Contingencies
from ..._common.frames import PASSIVE, static
from ..._common.options import Options
from ..extendables import BY_CARRIER, NOMINAL, extendable, has_extendables, limited_sites
from ..limits import CAPACITY, CARRIERS, expansion_limits
from ..pypsa_model import has_piecewise_data
from ..reading.system import state_weights
from ..reversed_links import extendable_reversed_links
from ..store_links import store_links

# Any other input must be at its default, so one that PyPSA gains later sends the network to its matrix.
_READ = r"""name|bus\d*|active|build_year|lifetime|sign|[ps]_nom|[ps]_m(in|ax)_pu|p_set|marginal_cost
|efficiency\d*|type|x|r|num_parallel|length|model|tap_\w+|phase_shift(_min|_max)?|v_ang_max|carrier"""
# These concern extendable or committable assets, or the non-linear power flow.
_WITHOUT_EFFECT = r"""[ps]_nom_(mod|min|max|set)|(capital|overnight|fom|start_up|shut_down|stand_by)_cost
|discount_rate|terrain_factor|min_(up|down)_time|(up|down)_time_before|maintenance_\w+|cyclic_delay\d*|p_init
|control|q_set|weight|g|b|v_ang_min"""
_HARMLESS = re.compile(f"{_READ}|{_WITHOUT_EFFECT}", re.VERBOSE)
_SCHEDULED = re.compile(r"e_sum_m(in|ax)|ramp_limit_\w+")
_SET_VALUES = "p_set", "p_dispatch_set", "p_store_set", "state_of_charge_set", "e_set"
STORAGE = ("StorageUnit", "Store")
LEVELS = {"Store": "e", "StorageUnit": "state_of_charge"}
_COMPONENTS = ("Generator", "Link", "Load", *PASSIVE)
_NOT_DISPATCHED = "Bus Carrier GlobalConstraint LineType TransformerType Shape ShuntImpedance SubNetwork"


def _differs(inputs: pd.Series | pd.DataFrame, default: object) -> Array:
    values = inputs.to_numpy()
    is_given = pd.notna(values)
    is_given[is_given] = values[is_given] != default
    return is_given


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
        given = _differs(table[attribute], default)
        if (varying := component.dynamic.get(attribute)) is not None and varying.size:
            given |= table.index.isin(varying.columns[_differs(varying, default).any(axis=0)])
        if given.any():
            found[attribute] = table.index[given].get_level_values(-1).unique()
    return found


def scheduled_assets(n: pypsa.Network) -> dict[str, pd.Index]:
    """The active assets that tie states together, but only through their own operation."""
    assets = {name: n.components[name].active_assets for name in STORAGE}
    unusual = _unusual_attributes(n, "Generator")
    generators = [names for attribute, names in unusual.items() if _SCHEDULED.fullmatch(attribute)]
    assets["Generator"] = reduce(pd.Index.union, generators, pd.Index([]))
    assets["Link"] = store_links(n).index
    return {name: index.get_level_values(-1).unique() for name, index in assets.items() if len(index)}


def emission_caps(n: pypsa.Network) -> pd.DataFrame:
    """The caps on primary energy that count nothing but generators which are free in each hour."""
    caps = n.global_constraints
    caps = caps[(caps.type == "primary_energy") & (caps.sense == "<=")]
    if n.has_periods or n.has_scenarios or (n.snapshot_weightings.generators < 0).any():
        return caps[:0]
    assets = scheduled_assets(n)
    remembering = [static(n, name).carrier[assets[name]] for name in assets if name != "Link"]
    carriers = n.carriers[n.carriers.index.isin([carrier for part in remembering for carrier in part])]
    usable = [name in carriers and not carriers[name].fillna(0).any() for name in caps.carrier_attribute]
    return caps[np.array(usable, dtype=bool)]


def _obstacle_among_limits(n: pypsa.Network) -> str | None:
    """Steps on sizes keep one shared limit for each site, and do not mix storage with other plants in one."""
    if (n.global_constraints.type != CAPACITY).all() and n.buses.filter(regex=BY_CARRIER).columns.empty:
        return None
    if n.has_periods or n.has_scenarios or n.global_constraints.investment_period.notna().any():
        return "a limit by carrier in a period or scenario"
    shared = limited_sites(n).query("is_shared")
    is_store_link = (shared.component == "Link") & shared.name.isin(store_links(n).index)
    is_storage = shared.component.isin(STORAGE) | is_store_link
    is_mixed = is_storage.groupby(shared.limit).transform("nunique") > 1
    unfit = shared[shared.duplicated(["component", "name"]) | is_mixed | (shared.module > 0)]
    return f"the limit on the carrier {unfit.carrier.iloc[0]!r}" if len(unfit) else None


def has_plain_stores(n: pypsa.Network) -> bool:
    """Whether all that has a memory is storage with one level along the whole horizon, and no set values."""
    assets = scheduled_assets(n)
    if "Generator" in assets or (assets and (n.has_periods or n.has_scenarios)):
        return False
    storage = [n.components[name] for name in STORAGE if name in assets]
    inputs = ((own, attribute) for own in storage for attribute in _SET_VALUES)
    tables = (table.get(attribute) for own, attribute in inputs for table in (own.static, own.dynamic))
    return not any(pd.notna(values.to_numpy()).any() for values in tables if values is not None)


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
        if table[f"{nominal}_set"].notna().any():
            return f"{nominal}_set of a {name}"
        if name == "Generator" and table.index.isin(scheduled_assets(n).get(name, [])).any():
            return "a ramp or energy limit of an extendable Generator"
        if name not in STORAGE and n.get_switchable_as_dense(name, "p_set")[table.index].notna().any(
            axis=None
        ):
            return f"p_set of an extendable {name}"
    return _obstacle_among_limits(n)


def obstacle(n: pypsa.Network, options: Options, scheduling: bool = False) -> str | None:
    """What keeps the states from being solved one by one in PTDFs, if anything does.

    With `scheduling`, the operation of the `scheduled_assets`, each hour's share of the `emission_caps` and
    the sizes of extendable assets are fixed beforehand.
    """
    if options.extra_functionality:
        return "extra_functionality"
    if (
        isinstance(options.contingencies, Contingencies)
        and scheduled_assets(n).get("Generator", pd.Index([])).isin(options.contingencies.plants).any()
    ):
        return "the outage of a generator with a ramp or an energy limit"
    if n.has_risk_preference:
        return "the risk preference"
    other = n.global_constraints.index.difference(expansion_limits(n).index)
    if scheduling and len(other):
        other = other.difference(emission_caps(n).index).difference(
            n.global_constraints.index[n.global_constraints.type == CAPACITY]
        )
    if len(other):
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
