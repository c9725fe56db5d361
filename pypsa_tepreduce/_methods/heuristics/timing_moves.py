"""Moves that build a project in another year."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._common.arrays import Array
from ..._grid.candidates import Candidates, Circuits, changed, difference
from ..._grid.projects import projects_in
from ..._operation.engine import Flows
from .ac_moves import transport_rent
from .experience import Experience, Move


def _parts(candidates: Candidates, built: Circuits) -> Iterator[Circuits]:
    """Each row by itself, and what each larger project builds in one year."""
    yield from ({candidate: 1} for candidate in built)
    for era in np.unique(candidates.era[list(built)]):
        in_era = {candidate: count for candidate, count in built.items() if candidates.era[candidate] == era}
        yield from (project for project in projects_in(candidates, in_era) if len(project) > 1)


def _rents(candidates: Candidates, flows: Flows, chosen: Array) -> Array:
    """A DC line counts between its buses, since its terminals have no price before it is built."""
    ends = np.array([candidates.node0[chosen], candidates.node1[chosen]]) % candidates.buses
    rents = transport_rent(candidates, flows, chosen, ends)
    is_measure = candidates.is_measure[chosen]
    by_state = candidates.measures.rents(flows.branch_prices, flows.period, chosen[is_measure])
    rents[is_measure] = by_state.sum(axis=0)
    return rents


def timing_moves(candidates: Candidates, experience: Experience, built: Circuits, flows: Flows) -> list[Move]:
    if not candidates.has_vintages or not built:
        return []
    vintages = candidates.with_siblings(np.array(list(built)))
    rent = dict(zip(vintages.tolist(), _rents(candidates, flows, vintages), strict=True))
    vintage_in = {(candidates.group[own], candidates.era[own]): own for own in rent}
    moves = []
    for part in _parts(candidates, built):
        for era in np.unique(candidates.era[vintages]):
            keys = {(candidates.group[own], era): count for own, count in part.items()}
            if not keys.keys() <= vintage_in.keys():
                continue
            change = difference({vintage_in[key]: count for key, count in keys.items()}, part)
            if change and candidates.fits(changed(built, change)):
                estimate = sum(rent[own] * count for own, count in change.items())
                moves.append(experience.move(change, estimate, 0.5 if estimate > 0 else 1.0))
    return moves
