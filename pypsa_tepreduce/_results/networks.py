"""The networks that users get back: one with candidates, and one with circuits built."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._frames import PASSIVE, static
from .._grid.offers import Circuits, as_arrays
from .._messages import InputError, listing, log
from .._network.components import (
    MARKER,
    add_candidates,
    add_circuits,
    candidates_in,
    offer_table_of,
    remove,
    remove_candidates,
)
from .._network.problem import Problem
from .._network.pypsa_model import (
    closes_loops_through_inactive_branches,
    copy_network,
    forget_solution,
    quiet,
)
from .._record import KEY, Record, unpack_frame


def rows_of(problem: Problem, circuits: Circuits, name: str) -> pd.DataFrame:
    """The table's rows for these offers, with their counts in the column `name`."""
    offers, counts = as_arrays(circuits)
    rows = problem.table.iloc[problem.offers.row[offers]].assign(**{name: counts.astype(int)})
    if problem.network.has_periods:
        rows["build_year"] = problem.offer_table.build_year.to_numpy()[offers].astype(int)
    return rows


def reduced_network(problem: Problem, space: Circuits, record: Record) -> pypsa.Network:
    offers, most = as_arrays(space)
    with quiet():
        n = copy_network(problem.network)
        add_candidates(n, problem.offer_table.iloc[offers], most)
    record.store_in(n)
    return n


def without_candidates(n: pypsa.Network) -> pypsa.Network:
    with quiet():
        n = copy_network(n)
        remove_candidates(n)
    n.meta.pop(KEY, None)
    return n


def _candidate_sizes(n: pypsa.Network, attributes: list[str]) -> pd.DataFrame:
    """Attributes of the candidates by their number, with 'nom' standing for s_nom or p_nom."""
    parts = []
    for component, letter in (("Line", "s_"), ("Link", "p_")):
        table = (
            candidates_in(n, component)
            .drop_duplicates(MARKER)
            .rename(columns=lambda name, letter=letter: name.removeprefix(letter))
        )
        parts.append(table.reset_index().set_index(MARKER).reindex(columns=["name", *attributes]))
    return pd.concat(parts).sort_index()


def require_unedited(n: pypsa.Network, record: Record) -> None:
    """The stored table is what `tep_plan` works from, so the components must still say the same."""
    table, attributes = (
        unpack_frame(record.candidates),
        ["nom_mod", "nom_max", "nom_min", "nom_extendable", "capital_cost", "x", "active"],
    )
    fresh = without_candidates(n)
    with quiet():
        add_candidates(fresh, offer_table_of(fresh, table), table.max_circuits.to_numpy())
    expected = _candidate_sizes(fresh, attributes)
    found = _candidate_sizes(n, attributes).reindex(expected.index)
    same = np.isclose(
        expected[attributes].astype(float), found[attributes].astype(float), equal_nan=True
    ).all(axis=1)
    if not same.all():
        raise InputError(
            f"Candidate {listing(expected.name[~same])} was fixed, edited or removed after "
            "the reduction, or the snapshots "
            "changed. Pass the table to use, such as candidates=n.tep.candidates."
        )


def solved_counts(n: pypsa.Network) -> pd.Series | None:
    """The circuits that PyPSA's solution or `fix_optimal_capacities` gave each candidate, by its number."""
    sizes = _candidate_sizes(n, ["nom", "nom_opt", "nom_mod", "nom_extendable"])
    if not n.is_solved and sizes.nom_extendable.any():
        return None
    counts = sizes.nom_opt.where(sizes.nom_extendable.astype(bool), sizes.nom) / sizes.nom_mod
    return counts.astype(float).round().astype(int).rename(int)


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


def with_circuits(base: pypsa.Network, offers: pd.DataFrame, counts: np.ndarray) -> pypsa.Network:
    with quiet():
        n = copy_network(base)
        forget_solution(n)
        add_circuits(n, offers, counts)
        _drop_branches_that_pypsa_would_misread(n)
    return n
