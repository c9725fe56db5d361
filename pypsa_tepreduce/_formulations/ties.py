"""The ties of a project list as rows, with a binary for each project."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from .._common.arrays import ABSENT, Array
from .._grid.ties import Ties
from .._solvers.program import Builder


def define_ties(builder: Builder, ties: Ties, candidates: Array, amount: Array, most: Array) -> None:
    """The columns `amount` count at most `most` circuits of these candidates, and no other has any.

    Only a finite limit can tie a row's circuits to its project. Without one, the rows are a relaxation.
    """
    if not ties.rows:
        return
    chosen = builder.columns("project", np.arange(len(ties.rows)), 0, 1, integer=True)
    project = np.array([number for number, rows in enumerate(ties.rows) for _ in rows])
    places = defaultdict(list)  # a candidate may have a column for built circuits and one for further ones
    for column, candidate in enumerate(candidates.tolist()):
        places[candidate].append(column)
    members = enumerate(row for rows in ties.rows for row in rows)
    entries = [(row, place) for row, vintages in members for own in vintages for place in places[own]]
    row, counted = np.array(entries, dtype=int).reshape(-1, 2).T
    limit = np.bincount(row, most[counted], len(project))
    ids = np.arange(len(project))
    for rows in (
        builder.rows("all rows", ids, (chosen[project], -1), lower=0),
        builder.rows("no row", np.where(np.isfinite(limit), ids, ABSENT), (chosen[project], -limit), upper=0),
    ):
        builder.add(rows[row], amount[counted], 1)
    pairs = [(own, other) for own, needs in enumerate(ties.needs) for other in sorted(needs - {own})]
    own, other = chosen[np.array(pairs, dtype=int).reshape(-1, 2).T]
    builder.rows("needs", np.arange(len(pairs)), (own, 1), (other, -1), upper=0)
    for row, choice in zip(
        builder.rows("choose one", np.arange(len(ties.choices)), upper=1), ties.choices, strict=True
    ):
        builder.add(row, chosen[sorted(choice)], 1)
