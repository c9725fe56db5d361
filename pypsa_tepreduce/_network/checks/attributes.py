"""Every input of PyPSA, by what becomes of it. What is in none of these classes is refused if it is used."""

from __future__ import annotations

import re

import pypsa

from ..._common.messages import InputError, listing
from ..atmosphere import ATMOSPHERE

_SIZED = r"""[pse]_nom(_(mod|extendable|min|max|set))?|(capital|overnight|fom)_cost|discount_rate|build_year
|lifetime"""
_COMMITTED = r"""committable|maintainable|maintenance_(duration|pu|events)|(start_up|shut_down|stand_by)_cost
|p_init|min_(up|down)_time|(up|down)_time_before|ramp_limit_(up|down|start_up|shut_down)"""
_RUN = rf"active|carrier|{_SIZED}|p_set|marginal_cost"
_CONVERTS = rf"{_RUN}|{_COMMITTED}|bus\d+|p_m(in|ax)_pu|length|(cyclic_)?delay\d*"
_STORES = rf"{_RUN}|bus|sign|marginal_cost_storage|standing_loss"
_CONDUCTS = rf"bus[01]|type|x|r|active|{_SIZED}|s_max_pu|num_parallel|v_ang_max"
HONOURED = {
    "Bus": r"v_nom|x|y|carrier",
    "Carrier": r"co2_emissions|max_growth|max_relative_growth",
    "Generator": rf"{_RUN}|{_COMMITTED}|bus|sign|p_m(in|ax)_pu|e_sum_m(in|ax)|efficiency",
    "Load": r"bus|p_set|sign|active",
    "Link": rf"{_CONVERTS}|efficiency\d*",
    "Process": rf"{_CONVERTS}|rate\d+",
    "Store": rf"{_STORES}|e_m(in|ax)_pu|e_set|e_(initial|cyclic)(_per_period)?",
    "StorageUnit": rf"""{_STORES}|p_m(in|ax)_pu|p_(dispatch|store)_set|spill_cost|max_hours|inflow
    |state_of_charge_set
    |(state_of_charge_initial|cyclic_state_of_charge)(_per_period)?|efficiency_(store|dispatch)""",
    "Line": rf"{_CONDUCTS}|length|carrier",
    "Transformer": rf"{_CONDUCTS}|tap_(ratio|side|position)|phase_shift(_min|_max)?",
    "LineType": r"[rx]_per_length|i_nom",
    "TransformerType": r"s_nom|v_nom_[01]|vscr?|phase_shift|tap_(side|neutral|step)",
    "GlobalConstraint": r"type|investment_period|bus|carrier_attribute|sense|constant",
}
# Labels, and what only the non-linear power flow reads. PyPSA's own optimisation ignores them too.
IRRELEVANT = r"""name|type|carrier|unit|location|color|nice_name|v_mag_pu_(set|min|max)|control|q_set
|weight|g|b|model|terrain_factor|v_ang_min
|f_nom|c_per_length|mounting|cross_section|references|pfe|i0|tap_(min|max)"""
IRRELEVANT_COMPONENTS = ("ShuntImpedance", "Shape", "SubNetwork")
REFUSED = {
    "marginal_cost_quadratic": "Quadratic costs are not supported. Set it to 0, or use a piecewise curve."
}
CONSTRAINT_TYPES = (
    "primary_energy",
    "operational_limit",
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)


def class_of(component: str, attribute: str) -> str | None:
    if re.fullmatch(HONOURED.get(component, ""), attribute, re.VERBOSE):
        return "honoured"
    if component in IRRELEVANT_COMPONENTS or re.fullmatch(IRRELEVANT, attribute, re.VERBOSE):
        return "irrelevant"
    return "refused" if attribute in REFUSED else None


def refuse_unread_inputs(n: pypsa.Network, has_own_constraints: bool) -> None:
    for component in n.components:
        table = component.static
        inputs = component.defaults[component.defaults.status != "Output"].default
        table = table[table.active] if "active" in table else table
        for attribute, default in inputs.items():
            if attribute not in table or class_of(component.name, attribute) in ("honoured", "irrelevant"):
                continue
            used = (table[attribute] != default) & table[attribute].notna()
            if (series := component.dynamic.get(attribute)) is not None:
                used |= table.index.isin(series.columns[((series != default) & series.notna()).any()])
            if used.any():
                unknown = f"It is new in PyPSA {pypsa.__version__}. Reset it, or upgrade pypsa-tepreduce."
                names = listing(table.index[used].get_level_values(-1).unique())
                raise InputError(
                    f"{component.name} {names} has {attribute}. {REFUSED.get(attribute, unknown)}"
                )
    others = n.global_constraints[~n.global_constraints.type.isin([*CONSTRAINT_TYPES, ATMOSPHERE])]
    if len(others) and not has_own_constraints:
        raise InputError(
            f"GlobalConstraint {listing(others.index.get_level_values(-1).unique())} has the type "
            f"{listing(others.type.unique())}, which PyPSA ignores. Correct or remove it, or pass the "
            "extra_functionality that enforces it."
        )
