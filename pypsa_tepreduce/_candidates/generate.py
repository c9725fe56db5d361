"""Derives the candidate table from a network's buses by length, voltage and coastline."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._common.messages import InputError
from .circuit_kinds import CircuitKinds
from .geography import Array, Coast
from .measures import measure_rows, with_dynamic_circuits
from .rows import Rows
from .rules import Rules
from .sites import Sites
from .table import KINDS, OPTIONAL, ROUTE_TEXTS

_ROUTE = "the number of its route"


def circuit_table(sites: Sites, time_limit: float | None = None) -> pd.DataFrame:
    rules = sites.rules
    kinds = CircuitKinds(sites)
    count, chunks = sites.pair_chunks(time_limit)
    transformers = sites.transformers
    coast = Coast(sites.shape, sites.places, count)
    coastal = coast.near_sea(sites.places, rules.coast_distance)
    names = ["length", "capacity", "x", "annual_cost", "r"]
    margins = [circuit["s_max_pu"] for circuit, _ in sites.types]
    names += ["s_max_pu"] * any(
        m != 1 for m in [*margins, *(() if transformers is None else transformers.s_max_pu)]
    )
    names += ["efficiency"] * (rules.dc_loss_per_1000_km > 0 or rules.converter_efficiency < 1)
    names += ["phase_shift"] * bool(transformers is not None and transformers.phase_shift.any())
    rows = Rows(sites.names, names + [_ROUTE] * (sites.router is not None), count)
    texts = [pd.DataFrame({"crosses": [""], "route": [""]})]
    has_dc_lines = False
    for first, second in chunks:
        pairs = sites.measure(first, second, coast, coastal)
        common = {"bus0": first, "bus1": second}
        if sites.router is not None:  # no route is shorter than the straight line
            barred = (np.any(list(own.values()), axis=0) for _, own, _ in kinds.between(pairs, coastal))
            pairs = sites.routed(pairs, ~np.all(list(barred), axis=0))
            common[_ROUTE] = sum(map(len, texts)) + np.arange(len(first))
            texts.append(pd.DataFrame({"crosses": pairs.routes.crosses, "route": pairs.routes.shape}))
        for kind, objections, columns in kinds.between(pairs, coastal):
            allowed = ~np.any(list(objections.values()), axis=0) & (sites.is_placed or kind == "ac")
            rows.append(kind, allowed, {**common, "length": pairs.length, **columns})
            has_dc_lines |= kind != "ac" and allowed.any()
    numbers = np.arange(len(sites.names))
    converter = {
        "length": 0.0,
        "capacity": rules.converter_capacity,
        "efficiency": 1.0 if rules.dc_point_to_point else rules.converter_efficiency,
        "annual_cost": (kinds.converter_cost - kinds.paid_with_a_line) * rules.charge_rate,
        _ROUTE: 0,
    }
    has_dc = sites.has_dc | np.isin(numbers, np.divmod(sites.existing_dc, len(numbers)))
    rows.append("converter", has_dc & has_dc_lines, {"bus0": numbers, "bus1": numbers, **converter})
    if transformers is not None:
        ends = {end: sites.names.get_indexer(transformers[end]) for end in ("bus0", "bus1")}
        rows.append(
            "transformer", np.ones(len(transformers), dtype=bool), {**transformers, **ends, _ROUTE: 0}
        )
    table = rows.frame()
    if sites.router is None:
        return table
    own = pd.concat(texts).iloc[table.pop(_ROUTE).astype(int)]
    return table.assign(**{name: own[name].astype(str).to_numpy() for name in ROUTE_TEXTS})


def usual_circuits(sites: Sites, bus0: pd.Series, bus1: pd.Series, lengths: Array) -> dict[str, pd.DataFrame]:
    """The circuits, by kind, that the rules would put between these buses, wherever they are.

    A length may be NaN.
    """
    first, second = (sites.names.get_indexer(end) for end in (bus0, bus1))
    coast = Coast(sites.shape, sites.places, 0)
    everywhere = np.ones(len(sites.names), dtype=bool)
    pairs = sites.measure(first, second, coast, everywhere, in_full=True)
    pairs = sites.routed(pairs, np.isnan(lengths))
    pairs.length = np.where(np.isnan(lengths), pairs.length, lengths)
    route = {"length": pairs.length, "sea": pairs.sea, "sea_share": pairs.sea_share}
    route |= {"crosses": pairs.routes.crosses, "route": pairs.routes.shape}
    *ac, dc, submarine = (
        pd.DataFrame(route | own) for _, _, own in CircuitKinds(sites).between(pairs, everywhere)
    )
    own_type = np.argmax([members[sites.lower_ends(pairs)] for _, members in sites.types], axis=0)
    own_type[sites.is_ac_hub[first] | sites.is_ac_hub[second]] = len(sites.types)
    chosen = pd.concat([rows[own_type == number] for number, rows in enumerate(ac)]).sort_index()
    return {"ac": chosen, "dc": dc, "dc_submarine": submarine}


def objections_to(sites: Sites, bus0: str, bus1: str) -> dict[str, str]:
    """The first rule that excludes each kind of circuit between two buses; allowed kinds are left out."""
    ends = sites.names.get_indexer([bus0, bus1])
    if ends.min() < 0:
        bus = (bus0, bus1)[ends.argmin()]
        rule = "voltages" if sites.rules.buses is None else "buses or voltages"
        return dict.fromkeys(KINDS[:3], f"{rule}: {bus!r} is not among the AC buses that take part")
    coast = Coast(sites.shape, sites.places, 0)
    coastal = np.zeros(len(sites.names), dtype=bool)
    coastal[ends] = coast.near_sea(sites.places[ends], sites.rules.coast_distance)
    if not sites.is_placed:
        return dict.fromkeys(KINDS[:3], "the buses have no coordinates, so only today's lines are doubled")
    pair = sites.measure(ends.min(keepdims=True), ends.max(keepdims=True), coast, coastal, in_full=True)
    pair = sites.routed(pair, np.ones(1, dtype=bool))
    route = f" (route: {pair.length[0]:.0f} km, {pair.sea[0]:.0f} km at sea)"
    reasons: dict[str, list[str]] = {}
    for kind, objections, _ in CircuitKinds(sites).between(pair, coastal):
        reasons.setdefault(kind, []).append(
            next((rule + route for rule, hit in objections.items() if hit[0]), "")
        )
    # Of several circuit types, tell about one that is made for these buses' voltage.
    return {
        kind: min(found, key=lambda text: text.startswith(("voltages", "a hub")))
        for kind, found in reasons.items()
        if all(found)
    }


def common_columns(table: pd.DataFrame, rules: Rules) -> dict[str, object]:
    """What the rules say of all rows alike, where that is not what an empty cell means."""
    columns: dict[str, object] = {
        name: getattr(rules, name)
        for name in ("lifetime", "charge_rate")
        if getattr(rules, name) != OPTIONAL[name]
    }
    if rules.max_new_bays is not None:
        columns |= dict.fromkeys(("max_bays0", "max_bays1"), float(rules.max_new_bays))
    if rules.lead_times:
        columns["lead_time"] = table.kind.astype(str).map(rules.lead_times).fillna(0.0).astype(float)
    return columns


def derive_table(n: pypsa.Network, rules: Rules, time_limit: float | None = None) -> pd.DataFrame:
    """List all that the rules allow to be built, unless that would use up a search's `time_limit`."""
    if not isinstance(rules, Rules):
        raise InputError(f"rules must be a pypsa_tepreduce.Rules, not {type(rules).__name__}.")
    table = circuit_table(Sites(n, rules), time_limit)
    if rules.dynamic_ratings:
        table = with_dynamic_circuits(n, table, rules)
    if rules.upgrades or rules.phase_shifters or rules.dynamic_ratings:
        table = pd.concat([table, measure_rows(n, rules)], ignore_index=True)
    if table.empty:
        raise InputError(
            "There are no candidates: no pair of buses meets the rules. "
            "Raise ac_max_length, check the coordinates x and y "
            "and voltages, or use Rules.clustered(n) for a clustered network."
        )
    return table.assign(**common_columns(table, rules))
