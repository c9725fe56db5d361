"""Turns a call's arguments into a problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pypsa

from .._candidates.generate import derive_table
from .._candidates.margin import shared_margin
from .._candidates.rules import Rules, fitting_rules
from .._candidates.table import REQUIRED, ROUTE_TEXTS, checked_table, column, refuse_rows
from .._candidates.ties import ties_of
from .._common.files import PathLike
from .._common.frames import SHORT_TERM, period_weights
from .._common.messages import InputError, log
from .._common.options import CostingOptions, Options, refuse_unknown, require_number
from .._grid.candidates import Circuits
from .._machine import needs
from .._network.building import prepared
from .._network.checks.memory import require_memory
from .._network.heritage import without_inherited
from .._network.limits import expansion_limits
from .._network.problem import Problem, RowGroups, capped_candidates, new_problem
from .._network.record import PLAN_KEY, Record, read_record
from .._network.reduced.components import (
    candidate_components,
    current_table,
    existing_counts,
    groups_of,
    refuse_what_no_table_holds,
    stored_settings,
)
from .._network.reduced.guard import is_reduced
from .._network.substations import with_substations
from .._network.vintages import dated_vintages
from .._network.writing.components import MARKER, has_candidates
from .._results.networks import with_fixed_candidates
from .._results.settings import without_record_of_settings
from .._solvers.runner import Runner
from .tables import given_table

TableOrPath: TypeAlias = pd.DataFrame | PathLike | None


def candidate_table(
    n: pypsa.Network, candidates: TableOrPath, rules: Rules | None, options: Options
) -> pd.DataFrame:
    if candidates is None:
        table = derive_table(n, fitting_rules(n) if rules is None else rules, options.time_limit)
        remedy = "Narrow them with Rules(buses=...), dc_max_length or ac_only=True."
        require_memory(
            needs.BYTES_PER_CANDIDATE * len(table), f"Planning with {len(table):,} candidates", remedy
        )
        texts = (*REQUIRED[:3], "line", *ROUTE_TEXTS)
        return table.fillna(dict.fromkeys(texts[3:], "")).astype(
            {name: str if name in texts else float for name in table}
        )
    return without_inherited(given_table(n, candidates, "candidates", rules), n)


def _options_for(n: pypsa.Network, given: Mapping[str, Any]) -> Options:
    """A reduced network is planned as its `optimize()` solves it, with the lines and ratings that it has."""
    stored: dict[str, Any] = dict(stored_settings(n))
    if read_record(n):
        stored["freeze_line_expansion"] = False
    is_secured = stored.get("branch_outages") is not None and "branch_outages" not in given
    if is_secured and SHORT_TERM not in n.lines and shared_margin(n):
        stored["short_term_rating"] = 1.0
    return Options.of({**stored, **given})


def _base_network(n: pypsa.Network, options: Options) -> pypsa.Network:
    if read_record(n) or is_reduced(n):
        return prepared(with_fixed_candidates(n), options, is_ours=True)
    return prepared(n, options, is_ours=PLAN_KEY in n.meta)


def derived_candidates(n: pypsa.Network, rules: Rules, options: Options) -> pd.DataFrame:
    """The candidates that `tep_plan` would derive."""
    return candidate_table(_base_network(n, options), None, rules, options)


def _note_assumed_resistance(table: pd.DataFrame, options: Options) -> None:
    if options.transmission_losses and np.isnan(column(table, "r")[table.kind == "ac"]).any():
        log.warning(
            "Some AC candidates have no resistance r, so their losses assume that of a 380 kV line, 0.122 x."
        )


def circuit_table(n: pypsa.Network, circuits: TableOrPath) -> pd.DataFrame:
    """A checked table with a whole number of `circuits` in each row."""
    nothing = pd.DataFrame(columns=[*REQUIRED, "circuits"])
    table = given_table(n, nothing if circuits is None else circuits, "circuits", allow_empty=True)
    if "circuits" not in table:
        raise InputError(
            "The table lacks the column 'circuits'. Add it, with the number to build of each row."
        )
    counts = pd.to_numeric(table.circuits, errors="coerce").to_numpy(dtype=float)
    is_whole = np.isfinite(counts) & (counts >= 0) & (np.abs(counts - counts.round()) < 1e-9)
    refuse_rows(table, ~is_whole, "circuits must be a whole number of 0 or more.")
    refuse_rows(
        table, counts > column(table, "max_circuits"), "circuits exceeds max_circuits. Raise or clear that."
    )
    return table.assign(circuits=counts.round().astype(int))


def costing_problem(
    n: pypsa.Network, circuits: TableOrPath, given: Mapping[str, Any]
) -> tuple[Problem, Runner, Circuits]:
    """The problem whose table is the plan's own rows, and that plan."""
    refuse_unknown(given, CostingOptions.__annotations__, "option")
    options = _options_for(n, {**given, "max_investment": None})
    runner = Runner.of(options)
    network = _base_network(n, options)
    table = circuit_table(network, circuits)
    network = with_substations(network, table)
    table = without_record_of_settings(table, options)
    counts = table.circuits.to_numpy(dtype=float)
    if len(period_weights(network)) > 1:
        undated = (counts > 0) & np.isnan(column(table, "build_year"))
        refuse_rows(table, undated, "the network has investment periods, so it needs a build_year.")
    _note_assumed_resistance(table, options)
    record = None if "branch_outages" in given else read_record(n)
    splits = None if record is None else record.splitting_outages
    free_table = table.drop(columns=["min_circuits", "max_bays0", "max_bays1"], errors="ignore")
    if network.has_periods:
        years = np.nan_to_num(column(table, "build_year"), nan=period_weights(network).index[0])
        vintages = dated_vintages(table).assign(build_year=years)
    else:
        vintages = None
    problem = new_problem(network, free_table, options, known_splits=splits, vintages=vintages)
    candidates = problem.candidates
    counts = counts.round()[problem.candidates.row]
    for name, used, left in zip(
        expansion_limits(network).index, candidates.usage @ counts, candidates.allowance, strict=True
    ):
        if used > left * (1 + 1e-9):
            raise InputError(
                f"These circuits take {used:.6g} of the limit {name!r}, which leaves them {left:.6g}. "
                "Raise its constant, or remove it. On the command line, --lift-limit does that."
            )
    built = {int(candidate): int(counts[candidate]) for candidate in np.flatnonzero(counts)}
    ties = ties_of(table, candidates.row, candidates.group)
    if not ties.hold(built):
        started = set(ties.started(built))
        rivals = set[int]().union(*(choice for choice in ties.choices if len(choice & started) > 1))
        torn = rivals | {project for project in started if ties.missing(ties.needs[project], built)}
        rows = candidates.row[[own for own in built if ties.project.get(own) in torn]]
        problem_text = "these circuits break one of its ties. To cost them anyway, drop that column."
        refuse_rows(table, np.isin(np.arange(len(table)), rows), problem_text)
    # A circuit that is in service in none of the chosen periods is no use, but it may be given.
    most = np.maximum(candidates.most, counts)
    return replace(problem, candidates=replace(candidates, most=most, ties=ties)), runner, built


def _own_table(n: pypsa.Network, record: Record) -> tuple[pd.DataFrame, RowGroups, Circuits]:
    """What is left to decide in a reduced network, its groups, and the stored plan for it."""
    refuse_what_no_table_holds(n)
    found = candidate_components(n)
    table = current_table(n, found, record)
    there = existing_counts(found)
    if there.any():
        limits = {name: column(table, name) - there for name in ("min_circuits", "max_circuits")}
        table = table.assign(**limits).assign(min_circuits=lambda rows: rows.min_circuits.clip(lower=0))
    is_open = found.nom_extendable.to_numpy(dtype=bool)
    groups = pd.DataFrame(groups_of(found), columns=["first", "most"]).assign(there=there)
    groups["most"] -= groups.groupby("first").there.transform("sum")
    planned = pd.Series(record.plan, dtype=int).reindex(found[MARKER].astype(int), fill_value=0).to_numpy()
    left = np.minimum(planned - there, column(table, "max_circuits"))[is_open]
    plan = {int(candidate): int(left[candidate]) for candidate in np.flatnonzero(left > 0)}
    groups = groups[is_open]
    return table[is_open], (groups["first"].to_numpy(dtype=int), groups.most.to_numpy(dtype=float)), plan


def rules_of(n: pypsa.Network, candidates: TableOrPath, rules: Rules | None) -> Rules | None:
    """The rules that will derive the candidates, if any do."""
    is_open = candidates is None and rules is None and read_record(n) is None and not has_candidates(n)
    return fitting_rules(n) if is_open else rules


def problem_of(
    n: pypsa.Network, candidates: TableOrPath, rules: Rules | None, given: Mapping[str, Any]
) -> tuple[Problem, Runner, Circuits | None]:
    """The problem. If it is about a reduced network's own candidates, also the plan stored for them."""
    record = read_record(n)
    own = record if candidates is None and rules is None else None
    if record is None and has_candidates(n) and candidates is None and rules is None:
        raise InputError(
            "This network has candidates but lost its record in n.meta. Pass candidates= or rules=."
        )
    options = _options_for(n, given)
    runner = Runner.of(options)
    network = _base_network(n, options)
    if own is None:
        table = candidate_table(network, candidates, rules, options)
        network = with_substations(network, table)
        groups = None
        stored = None
        vintages = None
    else:
        table, groups, stored = _own_table(n, own)
        # A reduction may have kept nothing, and then building nothing is the plan.
        table = checked_table(table, network) if len(table) else table
        vintages = dated_vintages(table)
    _note_assumed_resistance(table, options)
    splits = None if own is None or "branch_outages" in given else own.splitting_outages
    problem = new_problem(network, table, options, groups, splits, vintages)
    return replace(problem, candidates=capped_candidates(problem)), runner, stored


def kept_circuits(problem: Problem, pairs: Sequence[Sequence[str]]) -> Circuits:
    table = problem.table
    keep = table.keep.to_numpy(dtype=bool).copy() if "keep" in table else np.zeros(len(table), dtype=bool)
    for pair in pairs:
        if isinstance(pair, str) or len(pair) != 2:
            raise InputError(f"keep must be a list of (bus0, bus1) pairs, but holds {pair!r}.")
        first, second = map(str, pair)
        rows = ((table.bus0 == first) & (table.bus1 == second)) | (
            (table.bus0 == second) & (table.bus1 == first)
        )
        if not rows.any():
            raise InputError(
                f"keep: no candidate joins {first!r} and {second!r}. "
                "Widen the rules, or add the row to your table."
            )
        keep |= rows.to_numpy()
    candidates = problem.candidates
    kept = (keep[candidates.row] & (candidates.most > 0)) | (candidates.least > 0)
    kept[candidates.converters_of(np.flatnonzero(kept))] = True
    return {
        int(o): int(candidates.most[o])
        if np.isfinite(candidates.most[o])
        else max(int(candidates.least[o]), 1)
        for o in np.flatnonzero(kept)
    }


def capped_circuits(problem: Problem, caps: Mapping[Any, int]) -> Circuits:
    """The most circuits of each candidate, from caps by the label of a table row."""
    labels = problem.table.index[problem.candidates.row]
    found = Circuits()
    for label, cap in caps.items():
        require_number(f"The cap of row {label!r}", cap, whole=True)
        if not len(chosen := np.flatnonzero((labels == label) & problem.candidates.is_ac)):
            raise InputError(
                f"caps: {label!r} is not the label of an AC row. Use the index of the candidates."
            )
        found |= dict.fromkeys(chosen.tolist(), int(cap))
    return found
