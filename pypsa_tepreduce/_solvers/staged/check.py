"""Checks an answer of the interior point method against the LP, with none of that method's own arithmetic."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._common.arrays import Array
from .lp import Staged, StagedLp

_TOLERANCE = 1e-6  # of a row's own scale
_LEAST_SCALE = 100.0  # in the units of a column, such as MW; a row in which nothing flows has no scale
_ROUNDING = 1e-14  # of the sum of a row's terms, which no arithmetic gets below
_ENTRIES_AT_ONCE = 2_000_000


def _excess(total: Array, terms: Array, lower: Array, upper: Array, factor: Array, power: float) -> float:
    """The worst violation of these rows, over what it may be. `terms` sums the magnitudes within a row."""
    violation = np.maximum(lower - total, total - upper)
    # Large terms that cancel, such as two levels of a full store, must not excuse an error in the others.
    scale = np.minimum(np.maximum(terms, _LEAST_SCALE * factor), power * factor)
    allowed = _TOLERANCE * scale + _ROUNDING * terms
    return float((violation / allowed).max(initial=0))


def worst_violation(lp: StagedLp, values: Staged, power: float) -> float:
    """Return the largest violation of a row, as a multiple of that row's tolerance.

    A row's scale is the size of its own terms, and at most that of a typical `power`.
    """
    entries = lp.entries
    border = lp.border
    height = lp.shape.row
    row = np.where(entries.row < 0, height + ~entries.row, entries.row)
    adding = sparse.eye_array(height + lp.shape.border_row, format="csr")[row]

    factor = np.zeros(adding.shape[1])  # each row's largest entry
    np.maximum.at(factor, row, entries.value.largest())
    np.maximum.at(factor, height + border.entries.row, np.abs(border.entries.data))
    factor[factor == 0] = 1

    border_total = border.matrix @ values.border
    border_terms = abs(border.matrix) @ np.abs(values.border)
    worst = 0.0
    step = max(_ENTRIES_AT_ONCE // max(len(row), 1), 1)
    for first in range(0, lp.stages, step):
        stages = np.arange(first, min(first + step, lp.stages))
        with_previous = np.append(first - 1, stages)
        products = Staged(values.stages[with_previous], values.border).of(entries.column)
        products *= entries.value.part(with_previous).dense()
        products = np.where(entries.onward, products[:-1], products[1:])
        total = products @ adding
        terms = np.abs(products) @ adding
        border_total += total[:, height:].sum(axis=0)
        border_terms += terms[:, height:].sum(axis=0)
        lower = lp.row_lower.part(stages).dense()
        upper = lp.row_upper.part(stages).dense()
        excess = _excess(total[:, :height], terms[:, :height], lower, upper, factor[:height], power)
        worst = max(worst, excess)

    # A row of the border sums over the horizon, and so do its errors.
    border_factor = factor[height:] * np.sqrt(lp.stages)
    excess = _excess(border_total, border_terms, border.row_lower, border.row_upper, border_factor, power)
    return max(worst, excess)
