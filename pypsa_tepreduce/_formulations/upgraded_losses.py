"""The losses of a line that can be upgraded. PyPSA spreads its tangents over the rating, so they move.

PyPSA's own rows for such a line make way for two sets: one for today's rating and one for the higher. Each
set is eased, while it does not apply, by the most that it lies above the other.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common.arrays import Array
from .._grid.loss_curves import LossModel
from .._grid.measures import Measures
from .._solvers.program import Builder, Program
from .measures import MeasureColumns
from .system import System


def _upgradable(measures: Measures) -> Array:
    return np.unique(measures.branch[measures.rating > 0])


def without_losses_of_upgradable_lines(system: System, balance: Array, measures: Measures) -> Program:
    """Their losses stay in the `balance` rows, but every other row that holds them is lifted."""
    program = system.program
    losses = system.loss[:, _upgradable(measures)]
    if not (losses >= 0).any():
        return program
    rows = np.setdiff1d(program.matrix[:, losses[losses >= 0]].tocoo().row, balance)
    is_kept = ~np.isin(np.arange(len(program.row_lower)), rows)
    matrix = program.matrix.multiply(is_kept[:, None]).tocsc()
    matrix.eliminate_zeros()
    flows = system.flow[:, _upgradable(measures)]
    rating = system.rating[:, _upgradable(measures)]
    lower = program.lower.copy()
    upper = program.upper.copy()
    upper[losses[losses >= 0]] = np.inf
    lower[flows[flows >= 0]] = -rating[flows >= 0]
    upper[flows[flows >= 0]] = rating[flows >= 0]
    row_lower = np.where(is_kept, program.row_lower, -1.0)
    row_upper = np.where(is_kept, program.row_upper, 1.0)
    return replace(program, matrix=matrix, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)


def _excess(pieces: tuple[Array, Array], corners: list[tuple[Array, Array]]) -> Array:
    """The most by which each piece lies above a curve with these corners."""
    slope, offset = pieces
    return np.max([slope * flow + offset - loss for flow, loss in corners], axis=0).clip(min=0)


def define_upgraded_losses(
    builder: Builder, system: System, columns: MeasureColumns, every: Measures, losses: LossModel
) -> None:
    """`every` holds all measures of the table, and `columns` those of this program."""
    lines = _upgradable(every)
    state, place = np.nonzero(system.loss[:, lines] >= 0)
    line = lines[place]
    flow = system.flow[state, line]
    loss = system.loss[state, line]
    resistance = system.resistance[state, line]
    gain = np.zeros(len(system.grid.bus0))
    np.maximum.at(gain, every.branch, every.rating)
    today = system.rating[state, line]
    higher = today + gain[line]
    ids = system.ids(lines)[state, place]
    measures = columns.measures
    is_own = (
        (measures.branch == line[:, None]) & (measures.rating > 0) & measures.in_periods(system.period[state])
    )
    entry, measure = np.nonzero(is_own)

    def add_rows(name: str, *terms: tuple[Array, Array | float], upper: Array, if_built: Array) -> Array:
        """The limit is `upper`, and `if_built` more with the upgrade."""
        rows = builder.rows(name, ids, *terms, upper=upper, places=(line, system.states[state]))
        builder.add(rows[entry], columns.amount[measure], -if_built[entry])
        return rows

    certain = measures.added_ratings(system.period, len(gain), None, columns.is_built)[state, line]
    for sign in (1, -1):
        rows = add_rows(
            f"lossy rating {sign}", (flow, sign), (loss, 1), upper=today + certain, if_built=0 * today
        )
        columns.add_ratings(builder, rows, state, line, np.ones(1))
    add_rows(
        "most loss", (loss, 1), upper=resistance * today**2, if_built=resistance * (higher**2 - today**2)
    )
    for name, own, other, applies_if_built in (
        ("today", today, higher, False),
        ("higher", higher, today, True),
    ):
        pieces = losses.pieces(resistance, own)
        easing = _excess(pieces, losses.corners(resistance, other))
        for piece, (slope, offset, eased) in enumerate(zip(*pieces, easing, strict=True)):
            for sign in (1, -1):
                add_rows(
                    f"{name} loss {piece} {sign}",
                    (flow, sign * slope),
                    (loss, -1),
                    upper=eased * applies_if_built - offset,
                    if_built=-eased if applies_if_built else eased,
                )
