"""Fills the gaps of a planner's list from the rules, and marks what has been assumed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pypsa

from .._common.frames import ac_buses, static
from .._common.messages import InputError, listing, log
from .generate import common_columns, usual_circuits
from .geography import unplaced
from .levels import SITE_KM, TRANSFORMER_X, are_two_levels, bay_cost
from .measures import measure_rows
from .rules import Rules
from .sites import Sites
from .table import AC_KINDS, MEASURES, ROUTE_TEXTS, TIES, column, labels, names_or_options

_DC_LINES = ("dc", "dc_submarine")
_FILLED = ["capacity", "x", "annual_cost"]
_WITH_X = ["r", "s_max_pu"]  # they come along where nothing of a circuit's make is given


def _gaps(table: pd.DataFrame) -> pd.DataFrame:
    has_cost = table.annual_cost.notna() | ~np.isnan(column(table, "overnight_cost"))
    return pd.DataFrame(
        {
            "kind": table.kind == "",
            "capacity": table.capacity.isna() & (table.kind != "phase_shifter"),
            "x": np.isnan(column(table, "x")) & table.kind.isin([*AC_KINDS, ""]),
            "annual_cost": ~has_cost,
        }
    )


def lacks_converters(table: pd.DataFrame) -> bool:
    return bool(table.kind.isin(_DC_LINES).any() and not (table.kind == "converter").any())


def needs_rules(table: pd.DataFrame) -> bool:
    """Whether a typed table leaves anything to them."""
    return bool(_gaps(table).any(axis=None) or table.annual_cost.isna().any())


def _guessed_kinds(rows: pd.DataFrame, routes: pd.DataFrame, n: pypsa.Network, rules: Rules) -> np.ndarray:
    first, second = (rows[end].map(static(n, "Bus").v_nom).to_numpy() for end in ("bus0", "bus1"))
    is_one_site = routes.length.to_numpy() <= max(SITE_KM, rules.min_length)
    is_wet = (routes.sea > rules.max_sea_crossing).to_numpy() & np.isnan(column(rows, "x"))
    tests = [(rows.bus0 == rows.bus1).to_numpy(), is_one_site & are_two_levels(first, second), is_wet]
    return np.select(tests, ["converter", "transformer", "dc_submarine"], "ac")


def _station_equipment(rows: pd.DataFrame, n: pypsa.Network, rules: Rules) -> dict[str, pd.DataFrame]:
    """A transformer or a converter for each row."""
    first, second = (rows[end].map(static(n, "Bus").v_nom).to_numpy(dtype=float) for end in ("bus0", "bus1"))
    rating = rows.capacity.fillna(rules.transformer_unit_mva)
    cost = rating * rules.transformer_cost_per_mva + bay_cost(rules, first) + bay_cost(rules, second)
    transformers = {"capacity": rating, "x": TRANSFORMER_X * first**2 / rating, "annual_cost": cost}
    rating = rows.capacity.fillna(rules.converter_capacity)
    cost = rating / rules.converter_capacity * rules.converter_cost + bay_cost(rules, first)
    converters = {"capacity": rating, "annual_cost": cost}
    return {
        kind: pd.DataFrame(
            columns | {"annual_cost": columns["annual_cost"] * rules.charge_rate, "length": 0.0}
        )
        for kind, columns in (("transformer", transformers), ("converter", converters))
    }


def _in_proportion(usual: pd.DataFrame, capacity: pd.Series, is_ac: bool) -> pd.DataFrame:
    """A row of twice the usual capacity is taken for two circuits."""
    size = (capacity / usual.capacity).fillna(1.0)
    size = size.round().clip(lower=1) if is_ac else size
    impedances = {name: usual[name] / size for name in ("x", "r") if name in usual}
    return usual.assign(annual_cost=usual.annual_cost * size, **impedances)


def _usual_circuits(
    rows: pd.DataFrame, n: pypsa.Network, rules: Rules, has_places: bool = True
) -> pd.DataFrame:
    """The rules' circuits for these rows. A row whose ends the rules do not know is left out."""
    rules = replace(rules, buses=None, voltages=None, neighbours=False, mixed_routes=True)
    # A list's links get converters of their own.
    rules = replace(rules, dc_point_to_point=False, dc_breaker_cost=0.0)
    sites = Sites(
        n,
        rules if has_places else replace(rules, avoid=None, land_cover=None, land_cover_factors=None),
        has_places,
    )
    rows = rows[rows.bus0.isin(sites.names) & rows.bus1.isin(sites.names)]
    by_kind = {
        kind: _in_proportion(usual.set_axis(rows.index), rows.capacity, kind == "ac")
        for kind, usual in usual_circuits(sites, rows.bus0, rows.bus1, column(rows, "length")).items()
    }
    kinds = rows.kind.mask(rows.kind == "", _guessed_kinds(rows, by_kind["ac"], n, rules))
    by_kind |= _station_equipment(rows, n, rules)
    return pd.concat([usual[kinds == kind].assign(kind=kind) for kind, usual in by_kind.items()])


def _usual_measures(rows: pd.DataFrame, n: pypsa.Network, rules: Rules) -> pd.DataFrame:
    ends = tuple(ac_buses(n).index.intersection([*rows.bus0, *rows.bus1]))
    wanted = {
        "upgrades": (rows.kind == "upgrade").any(),
        "phase_shifters": (rows.kind == "phase_shifter").any(),
    }
    rules = replace(rules, buses=ends, voltages=None, dynamic_ratings=False, **wanted)
    usual = measure_rows(n, rules).set_index(["kind", "line"])
    return usual.reindex(pd.MultiIndex.from_frame(rows[["kind", "line"]])).reset_index().set_axis(rows.index)


def _usual(rows: pd.DataFrame, n: pypsa.Network, rules: Rules) -> pd.DataFrame:
    """What the rules would put in each row. It is empty where neither a length nor coordinates are known."""
    parts = []
    is_measure = rows.kind.isin(MEASURES)
    lacks_place = ~is_measure & (rows.bus0.isin(unplaced(n)) | rows.bus1.isin(unplaced(n)))
    finders: list[tuple[Callable[..., pd.DataFrame], pd.DataFrame]] = [
        (_usual_circuits, rows[~is_measure & ~lacks_place]),
        (partial(_usual_circuits, has_places=False), rows[lacks_place]),
        (_usual_measures, rows[is_measure]),
    ]
    for find, own in finders:
        try:
            parts += [find(own, n, rules)] if len(own) else []
        except InputError as error:
            log.info("The rules cannot fill the gaps of the table: %s", error)
    usual = pd.concat(parts) if parts else rows[:0]
    return usual.reindex(index=rows.index, columns=["kind", "length", *_FILLED, *_WITH_X, *ROUTE_TEXTS])


def _with_converters(
    table: pd.DataFrame, is_priced: pd.Series, n: pypsa.Network, rules: Rules
) -> pd.DataFrame:
    """A list without any converter means whole links. A link's own cost then includes its converters."""
    if not lacks_converters(table):
        return table
    is_link = table.kind.isin(_DC_LINES)
    names = names_or_options(labels(table, "name"), "DC " + table.bus0 + " – " + table.bus1, is_link)
    together = labels(table, "build_together")
    table = table.assign(build_together=together.mask(is_link & (together == ""), names))
    shared = table.columns.intersection(
        ["name", "capacity", "min_circuits", "max_circuits", "circuits", *TIES]
    )
    shared = shared.append(
        table.columns.intersection(["build_year", "earliest_year", "lead_time", "lifetime", "future"])
    )
    converters = []
    for end in ("bus0", "bus1"):
        rows = table.loc[is_link, shared].assign(
            kind="converter", bus0=table[end], bus1=table[end], length=0.0
        )
        cost = _station_equipment(rows, n, rules)["converter"].annual_cost.mask(is_priced[is_link], 0.0)
        converters.append(rows.assign(annual_cost=cost, assumed="the whole row"))
    return pd.concat([table, *converters], ignore_index=True)


def completed(given: pd.DataFrame, n: pypsa.Network, rules: Rules, is_quiet: bool = False) -> pd.DataFrame:
    """The column `assumed` names what each row has from the rules."""
    table = given.reset_index(drop=True)
    gaps = _gaps(table)
    is_bare = gaps.any(axis=1)
    has_only_capital = table.annual_cost.isna() & ~gaps.annual_cost
    if has_only_capital.any():
        rates = table.reindex(columns=["charge_rate"]).charge_rate.fillna(rules.charge_rate)
        table["annual_cost"] = table.annual_cost.fillna(table.overnight_cost * rates)
    if is_bare.any():
        usual = _usual(table[is_bare], n, rules).reindex(table.index)
        table["kind"] = table.kind.mask(gaps.kind & usual.kind.notna(), usual.kind)
        gaps["x"] &= table.kind.isin(AC_KINDS)
        wanted = gaps.assign(length=is_bare, r=gaps.x, s_max_pu=gaps.x & gaps.capacity)
        for name in ("length", *_FILLED, *_WITH_X):
            values = table.reindex(columns=[name])[name].astype(float)
            table[name] = values.fillna(usual[name].astype(float).where(wanted[name]))
        for name in ROUTE_TEXTS if (labels(usual, "crosses") + labels(usual, "route") != "").any() else ():
            table[name] = labels(table, name).mask(labels(table, name) == "", labels(usual, name))
        table["assumed"] = [", ".join(gaps.columns[row]) for row in gaps.to_numpy()]
    if is_bare.any() and not is_quiet and not _gaps(table).any(axis=None):
        log.warning(
            "%d of %d rows lack %s, which the rules have filled in. The column 'assumed' says where.",
            *(is_bare.sum(), len(table), listing(gaps.columns[gaps.any()])),
        )
    table = _with_converters(table, ~gaps.annual_cost, n, rules)
    common = {name: own for name, own in common_columns(table, rules).items() if name not in table}
    table = table.assign(**common)
    return table.set_axis(given.index) if len(table) == len(given) else table
