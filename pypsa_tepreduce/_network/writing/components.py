"""Candidates as PyPSA components: their names, sizes and costs, and how they enter a network."""

from __future__ import annotations

import re
import zlib

import numpy as np
import pandas as pd
import pypsa

from ..._candidates.table import AC_KINDS, MEASURES, TIES, column, flags, labels, refuse_rows
from ..._common.arrays import Array
from ..._common.frames import MARKER, SHORT_TERM, all_periods, hours_by_period, named, period_weights, static
from ..._common.messages import log
from ..._grid.candidates import Candidates
from ..limits import (
    CAPACITY,
    CARRIERS,
    GROWTH,
    activity,
    allowance,
    expansion_limits,
    room_in_limits,
    usage_of,
    use_up,
)
from ..vintages import annual_costs
from .editing import add, add_carriers, add_transformers_like, remove
from .measures import (
    add_placeholders,
    build_measures,
    follow_ratings,
    following_of,
    measures_of,
    shifter_names,
    with_their_lines,
)

GROUP, GROUP_LIMIT = "tep_group", "tep_group_limit"  # candidates that share one max_circuits
TIE_MARKS = {name: f"tep_{name}" for name in TIES}  # the labels of ties, as numbers
BUDGET = "tep_max_investment"
PHASE_SHIFT = "tep_phase_shift"  # in degrees, of a transformer while it is a line
_OUR_OWN = re.compile(r"tep (.* circuit \d+$|(dc|dc_submarine|converter|phase_shifter|lost load) )")
# Of PyPSA's 380 kV four-bundle line, at 50 Hz.
_OHMS_PER_KM = 0.246
_R_OVER_X = 0.03 / _OHMS_PER_KM
_SIEMENS_PER_KM = 2 * np.pi * 50 * 13.8e-9


def candidate_rows_of(
    n: pypsa.Network, table: pd.DataFrame, short_term: Array, vintages: pd.DataFrame
) -> pd.DataFrame:
    """One candidate for each of the `vintages`, with every column filled."""
    candidates = table[["kind", "bus0", "bus1", "capacity", "annual_cost"]].reset_index(drop=True)
    names = (
        "length",
        "x",
        "r",
        "efficiency",
        "s_max_pu",
        "min_circuits",
        "max_circuits",
        "lifetime",
        "build_year",
        "max_angle",
        "phase_shift",
    )
    candidates = candidates.assign(row=candidates.index, **{name: column(table, name) for name in names})
    candidates = with_their_lines(n, table, candidates)
    if "dynamic" in table:
        candidates["dynamic"] = flags(table, "dynamic").to_numpy()
    if "b" in table:
        candidates["charging"] = column(table, "b")
    for name in table.columns.intersection([*TIES, "name"]):
        candidates[name] = labels(table, name).to_numpy()
    candidates["short_term"] = short_term
    candidates["r"] = candidates.r.fillna(candidates.x * _R_OVER_X * (candidates.kind == "ac"))
    candidates = with_timing(candidates, table, vintages)
    if n.has_periods:
        never = candidates.row[~activity(n, candidates, all_periods(n)).any(axis=0)]
        refuse_rows(
            table, np.isin(np.arange(len(table)), never), "it is in service in no period. Correct build_year."
        )
    active = activity(n, candidates)
    weights = period_weights(n).to_numpy()
    candidates["cost"] = candidates.annual_cost * ((weights * hours_by_period(n).to_numpy() / 8760) @ active)
    candidates["nominal"] = candidates.capacity / candidates.s_max_pu
    candidates["capital_cost"] = candidates.cost / np.maximum(weights @ active, 1e-300) / candidates.nominal
    return candidates


def with_timing(rows: pd.DataFrame, table: pd.DataFrame, vintages: pd.DataFrame) -> pd.DataFrame:
    """Repeat the table's filled `rows` for each of the `vintages`, at the cost of its build year."""
    row = vintages.row.to_numpy()
    costs = annual_costs(table, row, vintages.build_year.to_numpy())
    return rows.iloc[row].reset_index(drop=True).assign(**vintages, annual_cost=costs)


def charging_of(candidates: pd.DataFrame) -> pd.Series:
    """A line's charging in siemens.

    Without a given one, it is that of an overhead line of its length, or of its reactance.
    """
    length = candidates.length.fillna(candidates.x / _OHMS_PER_KM)
    overhead = (_SIEMENS_PER_KM * length).where(candidates.kind == "ac", 0.0)
    return candidates.charging.fillna(overhead) if "charging" in candidates else overhead


def candidates_of(n: pypsa.Network, candidates: pd.DataFrame) -> Candidates:
    buses = static(n, "Bus")
    bus0, bus1 = (buses.index.get_indexer(candidates[end]) for end in ("bus0", "bus1"))
    ac = candidates.kind.isin(AC_KINDS).to_numpy()
    converter = (candidates.kind == "converter").to_numpy()
    lines = static(n, "Line")
    measures = measures_of(n, candidates, lines.index[lines.active])
    dc = ~candidates.kind.isin([*AC_KINDS, *MEASURES]).to_numpy()
    capacity = candidates.capacity.to_numpy(dtype=float, copy=True)
    capacity[measures.candidates] = measures.rating + measures.shift
    following = following_of(n, candidates, lines.index[lines.active])
    capacity /= 1.0 if following is None else following.firm
    base = buses.v_nom.to_numpy()[bus0] ** 2
    usage = usage_of(n, candidates)
    is_of_use = room_in_limits(n, usage) & activity(n, candidates).any(axis=0)
    is_possible = (is_of_use | (candidates.min_circuits > 0)) & candidates.is_possible
    return Candidates(
        buses=len(buses),
        row=candidates.row.to_numpy(),
        node0=bus0 + len(buses) * (dc & ~converter),
        node1=bus1 + len(buses) * dc,
        is_ac=ac,
        capacity=capacity,
        reactance=np.where(ac, candidates.x / base, 1.0),
        resistance=np.where(ac, candidates.r / base, 0.0),
        efficiency=candidates.efficiency.to_numpy(),
        cost=candidates.cost.to_numpy(),
        most=np.where(is_possible, candidates.max_circuits, 0.0),
        least=candidates.min_circuits.to_numpy(),
        short_term=candidates.short_term.to_numpy(),
        group=candidates.row.to_numpy(),
        group_most=candidates.max_circuits.to_numpy(),
        active=activity(n, candidates),
        usage=usage,
        allowance=allowance(n),
        measures=measures,
        following=following,
        phase_shift=np.deg2rad(candidates.phase_shift.to_numpy()) if candidates.phase_shift.any() else None,
    )


def free_prefix(
    n: pypsa.Network, components: tuple[str, ...] = ("Bus", "Line", "Link", "Transformer")
) -> str:
    """A start for new names that no such component has yet."""
    taken = {name.split(" ")[0]: name for c in components for name in static(n, c).index}
    prefix = next(p for p in ("tep", *(f"tep{i}" for i in range(2, len(taken) + 3))) if p not in taken)
    if prefix != "tep" and not _OUR_OWN.match(taken["tep"]):
        log.warning("The name %r could clash with new ones, so those start with %r.", taken["tep"], prefix)
    return prefix


def add_anchors(n: pypsa.Network, buses: pd.Index) -> None:
    """Idle generators, since PyPSA gives a bus without assets no balance row for candidates to join."""
    n.add("Generator", "tep-anchor " + buses, bus=buses.to_numpy(), marginal_cost=1.0)


def _add_components(n: pypsa.Network, candidates: pd.DataFrame, prefix: str, **sizes: pd.Series) -> None:
    """Add `candidates` under their index. In `sizes`, 'nom' stands for s_nom or p_nom."""
    buses = static(n, "Bus")
    shared = candidates[["capital_cost"]].assign(
        length=candidates.length.fillna(0.0).mask(candidates.kind == "converter", 0.0), **sizes
    )
    if n.has_periods:
        shared = shared.assign(build_year=candidates.build_year.astype(int), lifetime=candidates.lifetime)

    def add_rows(component: str, rows: pd.DataFrame, suffix: str = "", **attributes: object) -> None:
        letter = "s" if component == "Line" else "p"
        common = shared.loc[rows.index].rename(
            columns=lambda name: f"{letter}_{name}" if name.startswith("nom") else name
        )
        if len(rows):
            table = common.assign(**attributes).rename(lambda name: name + suffix)
            add(n, component, table.index, **table)

    if (is_measure := candidates.kind.isin(MEASURES)).any():
        add_placeholders(
            n,
            candidates[is_measure],
            shared[is_measure].rename(columns=lambda name: f"p_{name}" if name.startswith("nom") else name),
        )
    lines = candidates[candidates.kind.isin(AC_KINDS)]
    links = candidates[~candidates.kind.isin(AC_KINDS) & ~is_measure]
    add_carriers(n, list(candidates.kind.map(CARRIERS).unique()))
    if len(lines):  # PyPSA applies reactances only between buses of this carrier
        n.buses.loc[named(n, "Bus", [*lines.bus0, *lines.bus1]), "carrier"] = "AC"
    if "v_nom" in n.lines.columns.difference(n.components["Line"].defaults.index):
        shared["v_nom"] = candidates.bus0.map(buses.v_nom)
    if (lines.short_term != 1).any():
        shared[SHORT_TERM] = candidates.short_term
    if lines.phase_shift.any():
        shared[PHASE_SHIFT] = candidates.phase_shift
    attributes = lines.filter(["bus0", "bus1", "x", "r", "b", "s_max_pu"])
    add_rows("Line", lines, carrier=lines.kind.map(CARRIERS), **attributes)
    if links.empty:
        return
    shared = shared.drop(columns=["v_nom", SHORT_TERM, PHASE_SHIFT], errors="ignore")
    sites = buses.loc[pd.unique(links[["bus0", "bus1"]].to_numpy().ravel())]
    sites = sites[["x", "y", "v_nom", *sites.columns.difference(n.components["Bus"].defaults.index)]].rename(
        lambda bus: f"{prefix} terminal {bus}"
    )
    add(n, "Bus", sites.index, carrier="DC", **sites)
    start = links.bus0.where(links.kind == "converter", f"{prefix} terminal " + links.bus0)
    end = f"{prefix} terminal " + links.bus1
    lossy = links.efficiency < 1
    common = {"carrier": "DC", "efficiency": links.efficiency, "p_max_pu": links.s_max_pu}
    add_rows("Link", links, bus0=start, bus1=end, p_min_pu=-links.s_max_pu.mask(lossy, 0.0), **common)
    # A lossy link run backwards would make energy, so each direction is a link of its own.
    if expansion_limits(n).type.isin([CAPACITY, GROWTH]).any():  # these would count it a second time
        add_carriers(n, ["DC back"])
        common["carrier"] = "DC back"
    add_rows("Link", links[lossy], " back", bus0=end, bus1=start, capital_cost=0.0, length=0.0, **common)


def _names(n: pypsa.Network, candidates: pd.DataFrame, prefix: str) -> pd.Series:
    ends = candidates.bus0.where(candidates.kind == "converter", candidates.bus0 + "-" + candidates.bus1)
    ends = ends.mask(candidates.kind.isin(MEASURES), labels(candidates, "line"))
    given = labels(candidates, "name")
    ends = ends.mask(given != "", given + (" " + candidates.bus0).where(candidates.kind == "converter", ""))
    names = f"{prefix} " + candidates.kind + " " + ends
    if n.has_periods:
        names += " " + candidates.build_year.astype(int).astype(str)
    return names.mask(names.duplicated(keep=False), names + " #" + candidates.index.astype(str))


def add_candidates(
    n: pypsa.Network, candidates: pd.DataFrame, most: Array, max_investment: float | None
) -> None:
    """Add modular, extendable components that may get up to `most` circuits."""
    prefix = free_prefix(n)
    candidates = candidates.assign(most=most, number=np.arange(len(candidates), dtype=float))
    candidates = candidates.set_axis(_names(n, candidates, prefix).to_numpy())
    sizes = {
        "nom_mod": candidates.nominal,
        "nom_min": candidates.nominal * candidates.min_circuits,
        "nom_max": candidates.nominal * candidates.most,
        MARKER: candidates.number,
    }
    for name in candidates.columns.intersection(TIES):
        sizes[TIE_MARKS[name]] = candidates[name].map(
            lambda label: float(zlib.crc32(label.encode())) if label else np.nan
        )
    if max_investment is not None and np.isfinite(max_investment):
        sizes[BUDGET] = pd.Series(float(max_investment), candidates.index)
    is_tied = candidates.columns.isin(TIES).any() and candidates.row.duplicated().any()
    if is_tied or (candidates.groupby("row").most.transform("sum") > candidates.max_circuits).any():
        sizes |= {GROUP: candidates.row.astype(float), GROUP_LIMIT: candidates.max_circuits}
    _add_components(n, candidates, prefix, nom_extendable=pd.Series(True, candidates.index), **sizes)


def add_circuits(n: pypsa.Network, candidates: pd.DataFrame, counts: Array) -> pd.Series:
    """Add fixed components: one line per AC circuit, so that PyPSA's own outages hit one at a time.

    Returns the transformers that have taken the place of lines, by line.
    """
    prefix = free_prefix(n)
    use_up(n, usage_of(n, candidates) @ counts)
    candidates = candidates.assign(circuits=counts, b=charging_of(candidates))
    candidates = candidates.set_axis(_names(n, candidates, prefix).to_numpy())
    measures, candidates = (candidates[candidates.kind.isin(MEASURES) == wanted] for wanted in (True, False))
    copies = candidates.circuits.where(candidates.kind.isin(AC_KINDS), 1).astype(int)
    candidates = candidates.loc[candidates.index.repeat(copies)]
    ac = candidates.kind.isin(AC_KINDS).to_numpy()
    number = candidates.groupby(level=0).cumcount() + 1
    candidates = candidates.set_axis(
        np.where(ac, candidates.index + " circuit " + number.astype(str).to_numpy(), candidates.index)
    )
    _add_components(n, candidates, prefix, nom=candidates.nominal * candidates.circuits.mask(ac, 1))
    as_transformers(n, candidates.index[candidates.kind == "transformer"])
    if "dynamic" in candidates:
        follow_ratings(n, candidates)
    build_measures(n, measures, prefix)
    return shifter_names(measures, prefix)


def phase_shifts_of(lines: pd.DataFrame) -> pd.Series:
    return lines.reindex(columns=[PHASE_SHIFT])[PHASE_SHIFT].astype(float).fillna(0.0)


def as_transformers(n: pypsa.Network, names: pd.Index) -> None:
    """While it is a candidate, a transformer is a line: PyPSA ties its reactance to a size that is open."""
    if names.empty:
        return
    lines = static(n, "Line").loc[names]
    add_transformers_like(n, lines, ["capital_cost"], phase_shift=phase_shifts_of(lines))
    remove(n, "Line", names)


def candidates_in(n: pypsa.Network, component: str) -> pd.DataFrame:
    table = static(n, component)
    return table[table[MARKER].notna()] if MARKER in table else table.iloc[:0].assign(**{MARKER: 0.0})


def has_candidates(n: pypsa.Network) -> bool:
    return any(MARKER in table and table[MARKER].notna().any() for table in (n.lines, n.links))
