"""The circuits and transformers that suit each voltage level of a network."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pypsa
from scipy import spatial

from .._common.frames import active, static
from .._common.messages import listing, log
from .geography import Array, direct_km, distance, unit_vectors
from .table import flags

if TYPE_CHECKING:
    from .rules import Rules

LEAST_KV = 50.0  # below it is distribution, which gets no new corridors
# Cost per km over that at 345 to 400 kV. docs/candidates.md names the source.
_RELATIVE_COST = {161: 0.524, 220: 0.571, 230: 0.571, 345: 1.0, 400: 1.0, 500: 1.667, 765: 2.667}
_STANDARD_TYPES = {
    110: "243-AL1/39-ST1A 110.0",
    220: "Al/St 240/40 2-bundle 220.0",
    300: "Al/St 240/40 3-bundle 300.0",
    380: "Al/St 240/40 4-bundle 380.0",
    750: "Al/St 560/50 4-bundle 750.0",
}
_USABLE = 0.6  # of a standard type's thermal rating, as in the paper's circuit
_MOST_KA = 4.2  # of any standard type; a line with more stands for several circuits
SITE_KM = 1.0
TRANSFORMER_X = 0.12  # per unit of its rating


def are_two_levels(first: Array, second: Array) -> Array:
    """380 and 400 kV are one."""
    return np.maximum(first, second) > 1.1 * np.minimum(first, second)


def bay_cost(rules: Rules, voltage: Array) -> Array:
    """The cost of a bay at the nearest voltage level."""
    if not rules.bay_costs:
        return np.zeros(len(voltage))
    levels, costs = np.array(list(rules.bay_costs.items()), dtype=float).T
    return costs[np.abs(np.log(voltage[:, None] / levels)).argmin(axis=1)]


def is_cable(lines: pd.DataFrame) -> pd.Series:
    """Whether each line is a cable, by PyPSA-Eur's column `underground`."""
    return flags(lines, "underground")


def line_lengths(n: pypsa.Network, lines: pd.DataFrame, rules: Rules) -> pd.Series:
    """Each line's own length, or else that between its ends, or else what its reactance suggests."""
    length = lines.length.astype(float).where(lines.length > 0)
    unknown = lines[length.isna()]
    length[unknown.index] = np.maximum(direct_km(n, unknown) * rules.detour_factor, rules.min_length)
    if length.isna().any():
        log.warning(
            "The line %s has no length and no coordinates, so its length is taken as x over %g ohm per km.",
            *(listing(length.index[length.isna()]), rules.ac_reactance_per_km),
        )
    suggested = lines.x.abs() * lines.num_parallel.clip(lower=1) / rules.ac_reactance_per_km
    return length.fillna(suggested.clip(lower=rules.min_length))


def _circuits(n: pypsa.Network, voltage: float, places: pd.DataFrame) -> pd.DataFrame:
    """What one circuit of each line at this level is like."""
    lines = static(n, "Line")
    kv = static(n, "Bus").v_nom
    lines = lines[
        lines.active
        & (lines.num_parallel > 0)
        & lines.bus0.isin(places.index)
        & lines.bus1.isin(places.index)
    ]
    lines = lines[(kv[lines.bus0].to_numpy() == voltage) & (kv[lines.bus1].to_numpy() == voltage)]
    direct = distance(places.loc[lines.bus0].to_numpy(), places.loc[lines.bus1].to_numpy())
    length = lines.length.where(lines.length > 0, direct)
    types = static(n, "LineType").reindex(lines.type).set_axis(lines.index)
    nominal = (lines.s_nom / lines.num_parallel).where(lines.s_nom > 0, np.sqrt(3) * voltage * types.i_nom)
    per_km = lines.num_parallel / length.where(length > 0)
    found = {
        "nominal": nominal,
        "s_max_pu": lines.s_max_pu.clip(upper=1),
        "reactance_per_km": types.x_per_length.fillna(lines.x * per_km),
        "resistance_per_km": types.r_per_length.fillna(lines.r * per_km),
        "length": length,
    }
    return pd.DataFrame(found).astype(float).where(lambda values: np.isfinite(values) & (values > 0))


def circuit_for(n: pypsa.Network, rules: Rules, voltage: float, places: pd.DataFrame) -> dict[str, float]:
    """The median of the network's own at that level, and else PyPSA's nearest standard type."""
    own = _circuits(n, voltage, places)
    name = _STANDARD_TYPES[min(_STANDARD_TYPES, key=lambda level: abs(np.log(level / voltage)))]
    types = static(n, "LineType")
    standard = (types if name in types.index else pypsa.Network().line_types).loc[name]
    circuit = own.median().fillna(
        {
            "nominal": _USABLE * np.sqrt(3) * voltage * standard.i_nom,
            "s_max_pu": 1.0,
            "reactance_per_km": standard.x_per_length,
            "resistance_per_km": standard.r_per_length,
        }
    )
    usual = max(voltage / 380 * rules.ac_max_length, np.nan_to_num(own.length.quantile(0.9)))
    return {
        "capacity": min(circuit.nominal, np.sqrt(3) * voltage * _MOST_KA) * circuit.s_max_pu,
        "cost_per_km": rules.ac_cost_per_km
        * np.interp(voltage, [*_RELATIVE_COST], [*_RELATIVE_COST.values()]),
        "max_length": min(usual, rules.ac_max_length) * (voltage >= LEAST_KV),
        **circuit[["s_max_pu", "reactance_per_km", "resistance_per_km"]],
    }


def _lines_as_transformers(n: pypsa.Network, places: pd.DataFrame) -> pd.DataFrame:
    """The lines between two levels at one site, as MATPOWER's transformers are."""
    lines = static(n, "Line")
    kv = static(n, "Bus").v_nom
    lines = lines[lines.active & lines.bus0.isin(places.index) & lines.bus1.isin(places.index)]
    lines = lines[are_two_levels(kv[lines.bus0].to_numpy(), kv[lines.bus1].to_numpy())]
    lines = lines[distance(*(places.loc[lines[end]].to_numpy() for end in ("bus0", "bus1"))) <= SITE_KM]
    per_unit = lines.s_nom / lines.bus0.map(kv) ** 2
    kept = lines[["bus0", "bus1", "s_nom", "s_max_pu", "num_parallel", "active"]]
    return kept.assign(x=lines.x * per_unit, r=lines.r * per_unit, type="", tap_ratio=1.0, phase_shift=0.0)


def shifted_lines(n: pypsa.Network, places: pd.DataFrame) -> pd.DataFrame:
    """The transformers that join two sites at one level. Each stands for a line with a phase shifter."""
    table = static(n, "Transformer")
    table = table[table.bus0.isin(places.index) & table.bus1.isin(places.index)]
    kv = static(n, "Bus").v_nom
    is_one_level = ~are_two_levels(kv[table.bus0].to_numpy(), kv[table.bus1].to_numpy())
    length = distance(*(places.loc[table[end]].to_numpy() for end in ("bus0", "bus1")))
    return table[is_one_level & (length > SITE_KM)]


def _with_moving_shift(n: pypsa.Network) -> pd.Index:
    """A candidate has a fixed phase shift, so it can be no twin of these."""
    return n.transformers_t.get("phase_shift", pd.DataFrame()).columns.get_level_values(-1)


def _unit_rating(table: pd.DataFrame, largest: float) -> pd.Series:
    rating = table.s_nom / table.num_parallel.clip(lower=1)
    return rating.mask(np.isfinite(rating) & (rating > largest), largest)


def _existing_transformers(n: pypsa.Network, places: pd.DataFrame, largest: float) -> pd.DataFrame:
    """One unit of each, with its impedance per unit of its rating. Only a type may exceed the `largest`."""
    table = static(n, "Transformer").drop(shifted_lines(n, places).index)
    table = table[~(table.get("phase_shift_min", 0) < table.get("phase_shift_max", 0 * table.x))]
    table = table[~table.index.isin(_with_moving_shift(n))]
    sites = places.index
    if len(lines := _lines_as_transformers(n, places)):
        table = pd.concat([table[lines.columns], lines], ignore_index=True) if len(table) else lines
    table = table[table.active & table.bus0.isin(sites) & table.bus1.isin(sites) & (table.bus0 != table.bus1)]
    types = static(n, "TransformerType").reindex(table.type).set_axis(table.index)
    units = table[["bus0", "bus1"]].assign(
        nominal=types.s_nom.fillna(_unit_rating(table, largest)),
        s_max_pu=table.s_max_pu.clip(upper=1),
        x=(types.vsc / 100).fillna(table.x * table.tap_ratio),
        r=(types.vscr / 100).fillna(table.r * table.tap_ratio),
        phase_shift=types.phase_shift.fillna(table.phase_shift),
    )
    return units[
        (units.x > 0) & (units.nominal * units.s_max_pu).between(0, np.inf, "neither")
    ].drop_duplicates()


def _commonest(values: pd.Series) -> float:
    return float(values.mode().iloc[0])


def transformer_rows(
    n: pypsa.Network, rules: Rules, places: pd.DataFrame, capacity: pd.Series
) -> pd.DataFrame:
    """One beside each existing one, and new ones where two levels share a site. `capacity` is by level."""
    kv = static(n, "Bus").v_nom
    units = _existing_transformers(n, places, rules.transformer_unit_mva)
    sites = places[(kv[places.index] >= LEAST_KV) & bool(places.any(axis=None))]
    pairs = spatial.KDTree(unit_vectors(sites.to_numpy()).T).query_pairs(
        SITE_KM / 6371, output_type="ndarray"
    )
    joined = {frozenset(ends) for ends in active(n, "Transformer")[["bus0", "bus1"]].to_numpy()} | {
        frozenset(ends) for ends in units[["bus0", "bus1"]].to_numpy()
    }
    downwards = np.where(kv[units.bus0].to_numpy() >= kv[units.bus1].to_numpy(), 1, -1)
    by_levels = (
        units.drop(columns=["bus0", "bus1"])
        .assign(phase_shift=units.phase_shift * downwards)
        .groupby(list(np.sort([kv[units.bus0], kv[units.bus1]], axis=0).reshape(2, -1)))
        .agg({**dict.fromkeys(("nominal", "s_max_pu", "x", "r"), "median"), "phase_shift": _commonest})
    )
    new = []
    for pair in sorted(pairs.tolist()):
        low, high = sorted(sites.index[pair], key=kv.__getitem__)
        if are_two_levels(kv[high], kv[low]) and frozenset((low, high)) not in joined:
            nominal = min(2 * capacity[kv[low]], rules.transformer_unit_mva)
            usual = {"nominal": nominal, "s_max_pu": 1.0, "x": TRANSFORMER_X, "r": 0.0}
            known = (kv[low], kv[high]) in by_levels.index
            new.append({"bus0": high, "bus1": low, **(by_levels.loc[kv[low], kv[high]] if known else usual)})
    units = pd.concat([units, pd.DataFrame(new)] if new else [units], ignore_index=True)
    bays = bay_cost(rules, kv[units.bus0].to_numpy()) + bay_cost(rules, kv[units.bus1].to_numpy())
    ohms = kv[units.bus0].to_numpy() ** 2 / units.nominal
    return units[["bus0", "bus1", "s_max_pu"]].assign(
        length=0.0,
        phase_shift=units.phase_shift.fillna(0.0),
        capacity=units.nominal * units.s_max_pu,
        x=units.x * ohms,
        r=units.r * ohms,
        annual_cost=(units.nominal * rules.transformer_cost_per_mva + bays) * rules.charge_rate,
    )
