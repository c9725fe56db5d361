"""PyPSA's piecewise linear losses, for a number of circuits that is itself a variable.

One circuit obeys loss ≥ slope × |flow| + offset. Equal circuits share a flow equally, so k of them
obey loss ≥ slope × |flow| + offset × k. That is linear in k, and needs no cap on k.
"""

from __future__ import annotations

from .._common.arrays import Array
from .._solvers.program import Builder


def define_losses(
    builder: Builder,
    name: str,
    ids: Array,
    columns: tuple[Array, Array, Array],
    pieces: tuple[Array, Array],
    most_loss: Array,
) -> None:
    """Tie the (flow, loss, circuits) `columns` together; `most_loss` is per circuit."""
    flow, loss, amount = columns
    builder.rows(f"{name}most loss", ids, (loss, 1), (amount, -most_loss), upper=0)
    for piece, (slope, offset) in enumerate(zip(*pieces, strict=True)):
        for sign in (1, -1):
            terms = (loss, 1), (flow, sign * slope), (amount, -offset)
            builder.rows(f"{name}loss {piece} {sign}", ids, *terms, lower=0)
