"""Which lines can take an upgrade or a phase shifter, and the rows that the rules derive for them."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._common.frames import ac_buses, is_built_by_us, static
from .._common.messages import listing, log
from .levels import bay_cost, is_cable, line_lengths
from .rules import Rules
from .table import flags

# Germany's grid development plan NEP 2025 restrings a circuit for 0.2 M€ per km at 380 kV, and 0.15 at 220.
_LOWER_LEVEL_KV = 300
_LOWER_LEVEL_COST = 0.75

GAIN = "dynamic_gain"  # a series of lines: the share of its capacity that a dynamic rating adds
RESTRUNG = "tep_restrung"  # a column of lines: 1 once a plan has upgraded it


def hindrances(lines: pd.DataFrame) -> dict[str, pd.Series]:
    """Why a line can take no measure, with the remedy."""
    return {
        "is not active. Drop the row": ~lines.active,
        "is extendable. Leave freeze_line_expansion on": lines.s_nom_extendable,
        "has no finite and positive s_nom. Give it one": ~((lines.s_nom > 0) & np.isfinite(lines.s_nom)),
        "has a v_ang_max. Clear that": np.isfinite(lines.v_ang_max),
    }


def lines_with_gain(n: pypsa.Network) -> pd.Index:
    return n.lines_t.get(GAIN, pd.DataFrame()).columns.get_level_values(-1)


def rated_lines_beside(n: pypsa.Network, rows: pd.DataFrame) -> pd.Series:
    """For each AC row, the first line with a dynamic gain between its buses. Empty without one."""
    lines = static(n, "Line")
    lines = lines[lines.index.isin(lines_with_gain(n)) & lines.active]
    known = {frozenset(ends): name for name, *ends in lines[["bus0", "bus1"]][::-1].itertuples()}
    is_near = ((rows.kind == "ac") & rows.bus0.isin({*lines.bus0, *lines.bus1})).to_numpy()
    near = rows[is_near]
    beside = np.full(len(rows), "", dtype=object)
    beside[is_near] = [known.get(frozenset(ends), "") for ends in zip(near.bus0, near.bus1, strict=True)]
    return pd.Series(beside, rows.index)


def _sensor_cost(length: pd.Series, rules: Rules) -> pd.Series:
    """What a dynamic rating costs a year."""
    return length * rules.dynamic_rating_cost_per_km * rules.charge_rate


def with_dynamic_circuits(n: pypsa.Network, table: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """Each circuit beside a rated line follows its series, and pays for sensors."""
    is_beside = rated_lines_beside(n, table) != ""
    sensors = is_beside * _sensor_cost(table.length, rules)
    return table.assign(annual_cost=table.annual_cost + sensors, dynamic=1.0 * is_beside)


def usable_share(n: pypsa.Network) -> pd.Series:
    """Each line's mean s_max_pu, or 1 for a line that may carry nothing."""
    varying = n.lines_t.s_max_pu.mean().groupby(level=-1).mean()
    share = varying.reindex(static(n, "Line").index).fillna(static(n, "Line").s_max_pu)
    return share.where(share > 0, 1.0)


def measure_rows(n: pypsa.Network, rules: Rules) -> pd.DataFrame:
    lines = static(n, "Line")
    buses = ac_buses(n)
    buses = buses[
        buses.index.isin(rules.buses or buses.index) & buses.v_nom.isin(rules.voltages or buses.v_nom)
    ]
    lines = lines[lines.bus0.isin(buses.index) & lines.bus1.isin(buses.index) & lines.active]
    for cause, applies in hindrances(lines).items():
        if applies.any():
            log.warning("No measure is derived for the line %s: it %s.", listing(lines.index[applies]), cause)
    lines = lines[~pd.DataFrame(hindrances(lines)).any(axis=1).astype(bool)]
    rows = lines[["bus0", "bus1"]].assign(line=lines.index)
    is_as_built = ~flags(lines, RESTRUNG) & ~is_built_by_us(lines)
    is_dynamic = lines.index.isin(lines_with_gain(n)) & rules.dynamic_ratings
    if rules.dynamic_ratings and not is_dynamic.any():
        log.warning("No dynamic rating is derived: no line has a series in n.lines_t[%r].", GAIN)
    parts = []
    if rules.upgrades:
        length = line_lengths(n, lines, rules)
        per_km = rules.upgrade_cost_per_km * np.where(
            lines.bus0.map(buses.v_nom) < _LOWER_LEVEL_KV, _LOWER_LEVEL_COST, 1
        )
        capacity = rules.upgrade_share * lines.s_nom * usable_share(n)[lines.index]
        bays = sum(bay_cost(rules, lines[end].map(buses.v_nom).to_numpy()) for end in ("bus0", "bus1"))
        cost = (per_km * length + rules.upgrade_bay_share * bays) * lines.num_parallel.clip(lower=1)
        cost *= rules.charge_rate
        upgrades = rows.assign(kind="upgrade", length=length, capacity=capacity, annual_cost=cost)
        parts.append(upgrades[~is_cable(lines) & is_as_built & ~is_dynamic])
    if rules.dynamic_ratings:
        length = line_lengths(n, lines, rules)
        cost = _sensor_cost(length, rules)
        capacity = lines.s_nom * usable_share(n)[lines.index]
        ratings = rows.assign(kind="upgrade", length=length, capacity=capacity, annual_cost=cost, dynamic=1.0)
        parts.append(ratings[is_dynamic & is_as_built])
    if rules.phase_shifters:
        cost = rules.phase_shifter_cost_per_mva * lines.s_nom * rules.charge_rate
        angle = rules.phase_shifter_max_angle
        parts.append(rows.assign(kind="phase_shifter", length=0.0, max_angle=angle, annual_cost=cost))
    return pd.concat(parts, ignore_index=True)
