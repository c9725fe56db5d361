"""The networks that users get back: one with candidates, and one with circuits built."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import pypsa

from .._common.frames import PASSIVE, static
from .._common.messages import listing, log
from .._grid.candidates import Circuits, as_arrays
from .._network.problem import Problem
from .._network.pypsa_model import (
    closes_loops_through_inactive_branches,
    copy_network,
    forget_solution,
    quiet,
)
from .._network.record import KEY, Record
from .._network.reduced.components import (
    candidate_components,
    checksums,
    existing_counts,
    fix_candidates,
    mark_outages,
    placement_checksum,
)
from .._network.reduced.guard import add_guard
from .._network.reduced.proof import SOLVED_KEY
from .._network.reduced.solution import carry_solution
from .._network.writing.components import add_candidates, add_circuits
from .._network.writing.editing import remove


def rows_of(problem: Problem, circuits: Circuits, name: str) -> pd.DataFrame:
    """The table's rows for these candidates, with their counts in the column `name`."""
    candidates, counts = as_arrays(circuits)
    rows = problem.table.iloc[problem.candidates.row[candidates]].assign(**{name: counts.astype(int)})
    if problem.network.has_periods:
        rows["build_year"] = problem.candidate_rows.build_year.to_numpy()[candidates].astype(int)
    return rows


def reduced_network(problem: Problem, space: Circuits, record: Record) -> pypsa.Network:
    candidates, most = as_arrays(space)
    with quiet():
        n = copy_network(problem.network)
        budget = cast(float | None, problem.options.max_investment)
        add_candidates(n, problem.candidate_rows.iloc[candidates], most, budget)
        if problem.outage_names is not None:
            mark_outages(n, problem.outage_names)
        add_guard(n, problem.outages is not None)
    placement = None if problem.options.extra_functionality else placement_checksum(n)
    replace(record, checksums=checksums(n), placement_checksum=placement).store_in(n)
    return n


def _fixed(n: pypsa.Network, found: pd.DataFrame, counts: np.ndarray) -> tuple[pypsa.Network, pd.DataFrame]:
    with quiet():
        n = copy_network(n)
        successors = fix_candidates(n, found, counts)
        _drop_branches_that_pypsa_would_misread(n)
    for key in (KEY, SOLVED_KEY):
        n.meta.pop(key, None)
    return n, successors


def with_fixed_candidates(reduced: pypsa.Network) -> pypsa.Network:
    """An ordinary, unsolved network with the circuits that are fixed already."""
    found = candidate_components(reduced)
    n = _fixed(reduced, found, existing_counts(found))[0]
    forget_solution(n)
    return n


def built_with_solution(reduced: pypsa.Network, counts: np.ndarray) -> pypsa.Network:
    """An ordinary network with these circuits of each candidate, and with the solution if there is one."""
    found = candidate_components(reduced)
    n, successors = _fixed(reduced, found, counts)
    if reduced.is_solved:
        with quiet():
            carry_solution(reduced, n, successors, found, counts)
    return n


def _drop_branches_that_pypsa_would_misread(n: pypsa.Network) -> None:
    for component in PASSIVE:
        inactive = static(n, component).query("not active").index
        if len(inactive) and closes_loops_through_inactive_branches():
            log.warning(
                "The built grid leaves out the inactive %s %s: PyPSA %s would let it constrain the flows.",
                component,
                listing(inactive),
                pypsa.__version__,
            )
            remove(n, component, inactive)


class BuiltNetwork(NamedTuple):
    n: pypsa.Network
    shifters: pd.Series  # by line: the transformer that has taken its place


def with_circuits(base: pypsa.Network, candidates: pd.DataFrame, counts: np.ndarray) -> BuiltNetwork:
    with quiet():
        n = copy_network(base)
        forget_solution(n)
        shifters = add_circuits(n, candidates, counts)
        _drop_branches_that_pypsa_would_misread(n)
    return BuiltNetwork(n, shifters)
