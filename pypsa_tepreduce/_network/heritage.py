"""The circuits that a network has from earlier plans, and how they reach the next horizon."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from .._candidates.measures import RESTRUNG, usable_share
from .._candidates.table import checked_table, column, flags, labels
from .._common.frames import named, period_weights, static
from .._common.messages import InputError, listing, log
from .._common.options import require_number
from .limits import count_fixed_grid, existing_usage, fill_up_at_most, use_up
from .pypsa_model import copy_network, forget_solution, quiet
from .record import PLAN_KEY, pack_frame, unpack_frame
from .reduced.guard import is_reduced
from .substations import with_substations
from .vintages import dated_vintages
from .writing.components import add_circuits, candidate_rows_of

HERITAGE_KEY = "pypsa_tepreduce_built"  # of n.meta
Heritage = list[dict[str, Any]]  # for each plan, the oldest first: its `id`, `circuits` and `line_sizes`

_ROW_IDENTITY = ["kind", "bus0", "bus1", "line", "name"]
_LIMITS = ("min_circuits", "max_circuits")


def heritage_with(n: pypsa.Network, circuits: pd.DataFrame) -> Heritage:
    """Append a plan to the heritage of the network `n` that it was made for."""
    earlier = list(n.meta.get(HERITAGE_KEY, []))
    if circuits.empty:
        return earlier
    upgrades = circuits[circuits.kind == "upgrade"]
    lines = labels(upgrades, "line")
    added = (upgrades.capacity.astype(float) / lines.map(usable_share(n)).astype(float)).groupby(lines).sum()
    plan = {
        "circuits": pack_frame(circuits.reset_index(drop=True)),
        "line_sizes": (added + static(n, "Line").s_nom[added.index]).to_dict(),
    }
    digest = hashlib.sha256(json.dumps([earlier, plan]).encode()).hexdigest()[:16]
    return [*earlier, {"id": digest, **plan}]


def _in_service(rows: pd.DataFrame, year: int | None) -> pd.DataFrame:
    if year is None:
        return rows
    built = column(rows, "build_year")
    return rows[np.isnan(built) | ((built <= year) & (year < built + column(rows, "lifetime")))]


def _add_plan(n: pypsa.Network, rows: pd.DataFrame, line_sizes: dict[str, float]) -> None:
    """PyPSA-Eur hands a line's size on by itself, so a line may have its upgrade already."""
    sizes = static(n, "Line").s_nom
    upgraded = [name for name, size in line_sizes.items() if np.isclose(sizes.get(name, np.nan), size)]
    is_there = (rows.kind == "upgrade") & labels(rows, "line").isin(upgraded)
    rows = rows.assign(capacity=rows.capacity.mask(is_there, 1e-9))
    if n.has_periods:
        rows["build_year"] = np.nan_to_num(column(rows, "build_year"), nan=period_weights(n).index[0])
    short_term = np.nan_to_num(column(rows, "short_term_rating"), nan=1.0)
    before = n.lines.s_nom.copy()
    candidates = candidate_rows_of(n, rows, short_term, dated_vintages(rows))
    add_circuits(n, candidates, rows.circuits.to_numpy(dtype=float))

    growing = n.lines.index[named(n, "Line", list(line_sizes)) & n.lines.s_nom_extendable]
    for limit in ("s_nom_min", "s_nom_max"):
        n.lines.loc[growing, limit] = n.lines.loc[growing, [limit, "s_nom"]].max(axis=1)
    # An extendable line counts towards the limits by itself.
    use_up(n, -existing_usage(n, "Line", n.lines.s_nom[growing] - before[growing]))


def inherit(n: pypsa.Network, heritage: Heritage, year: int | None) -> pypsa.Network:
    """Return a copy of `n` with the circuits of the plans that it lacks."""
    if not isinstance(n, pypsa.Network) or is_reduced(n):
        raise InputError("build_on takes a pypsa.Network that is not reduced. Reduce it afterwards.")
    require_number("year", 0 if year is None else year, whole=True)
    own = list(n.meta.get(HERITAGE_KEY, []))
    with quiet():
        n = copy_network(n)
        forget_solution(n)
        count_fixed_grid(n, is_ours=PLAN_KEY in n.meta)
        constants = n.global_constraints.constant.copy()
        for plan in (plan for plan in heritage if plan["id"] not in {known["id"] for known in own}):
            rows = _in_service(unpack_frame(plan["circuits"]), year)
            if len(rows):
                n = with_substations(n, rows)
                _add_plan(n, checked_table(rows, n), plan["line_sizes"])
                own.append(plan | {"circuits": pack_frame(rows)})
        if len(constants):
            fill_up_at_most(n, constants)
    n.meta[HERITAGE_KEY] = own
    return n


def _identities(rows: pd.DataFrame) -> pd.MultiIndex:
    capacity = rows.capacity.astype(float).round(6).fillna(0.0)
    return pd.MultiIndex.from_arrays([*(labels(rows, name) for name in _ROW_IDENTITY), capacity])


def _without_second_upgrades(table: pd.DataFrame, n: pypsa.Network) -> pd.DataFrame:
    lines = static(n, "Line")
    is_second = (table.kind == "upgrade") & labels(table, "line").isin(lines.index[flags(lines, RESTRUNG)])
    if not is_second.any():
        return table
    log.warning(
        "The line %s is restrung already, so it gets no upgrade. To allow one, clear its %s.",
        *(listing(table.line[is_second].unique()), RESTRUNG),
    )
    return table.assign(**{name: np.where(is_second, 0, column(table, name)) for name in _LIMITS})


def without_inherited(table: pd.DataFrame, n: pypsa.Network) -> pd.DataFrame:
    """Count what earlier plans have built of a user's rows towards their limits and their ties."""
    table = _without_second_upgrades(table, n)
    if not n.meta.get(HERITAGE_KEY):
        return table
    built = pd.concat([unpack_frame(plan["circuits"]) for plan in n.meta[HERITAGE_KEY]], ignore_index=True)
    counts = (
        built.circuits.astype(float)
        .set_axis(_identities(built))
        .groupby(level=list(range(len(_ROW_IDENTITY) + 1)))
        .sum()
    )
    there = counts.reindex(_identities(table), fill_value=0.0).to_numpy()
    if not there.any():
        return table
    limits = {name: (column(table, name) - there).clip(min=0) for name in _LIMITS}
    chosen, done = (set(labels(table, name)[there > 0]) - {""} for name in ("choose_one", "build_together"))
    limits["max_circuits"][labels(table, "choose_one").isin(chosen).to_numpy() & (there == 0)] = 0
    met = {name: table[name].mask(labels(table, name).isin(done)) for name in ("needs",) if name in table}
    return table.assign(**limits, **met)
