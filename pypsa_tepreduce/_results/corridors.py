"""The candidates that a user means by pairs of buses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._candidates.table import KINDS
from .._common.arrays import Array, no_indices
from .._common.messages import InputError
from .._common.options import refuse_unknown
from .._grid.candidates import Circuits
from .._network.problem import Problem

Corridors = Sequence[Sequence[str]]


def _candidates_between(problem: Problem, corridors: Corridors, what: str) -> Iterator[Array]:
    table = problem.candidate_rows
    for corridor in corridors:
        if isinstance(corridor, str) or len(corridor) not in (2, 3):
            raise InputError(
                f"{what} must be a list of (bus0, bus1) or (bus0, bus1, kind), but holds {corridor!r}."
            )
        first, second, *kinds = map(str, corridor)
        refuse_unknown(kinds, KINDS, f"kind in {what}:")
        rows = ((table.bus0 == first) & (table.bus1 == second)) | (
            (table.bus0 == second) & (table.bus1 == first)
        )
        if not len(found := np.flatnonzero(rows & table.kind.isin(kinds or KINDS))):
            raise InputError(f"{what}: no candidate joins {first!r} and {second!r}. See plan.explain().")
        yield found


def forbidden_candidates(problem: Problem, corridors: Corridors) -> Array:
    return np.concatenate([no_indices(), *_candidates_between(problem, corridors, "forbid")])


def required_circuits(problem: Problem, corridors: Corridors, forbidden: Array, built: Circuits) -> Circuits:
    """One circuit in each: what is built there, else the cheapest. A DC line brings its converters."""
    candidates = problem.candidates
    required = {}
    usable = (candidates.most > 0) & ~np.isin(np.arange(len(candidates)), forbidden)

    is_own_future = ~np.all(candidates.futures, axis=0)

    def choose(choices: Array) -> int:
        return int(min(choices, key=lambda own: (own not in built, is_own_future[own], candidates.cost[own])))

    for corridor, choices in zip(corridors, _candidates_between(problem, corridors, "require"), strict=True):
        if not usable[choices].any():
            raise InputError(
                f"require: {tuple(corridor)!r} is forbidden, or its max_circuits is 0. Drop one of them."
            )
        required[candidate := choose(choices[usable[choices]])] = 1
        for node in (
            (candidates.node0[candidate], candidates.node1[candidate]) if candidate not in built else ()
        ):
            if len(
                converters := np.flatnonzero(usable & candidates.is_converter & (candidates.node1 == node))
            ):
                required[choose(converters)] = 1
    return required
