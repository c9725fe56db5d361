"""Finds the stages of a program from the states and slots of its rows and columns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._common.arrays import ABSENT, Array
from ..._common.series import Series
from ..program import Program, slot_of, state_of
from .lp import Columns, Entries, Staged, StagedLp


def _numbered(slots: Array, is_staged: Array, is_border: Array) -> Array:
    """Slots from 0 on, and ~0, ~1, … for the border."""
    number = np.zeros(len(slots), dtype=np.int32)
    used = np.bincount(slots[is_staged]) > 0
    number[is_staged] = (np.cumsum(used) - 1)[slots[is_staged]]
    number[is_border] = ~np.arange(is_border.sum())
    return number


def _any(rows: Array, chosen: Array, count: int) -> Array:
    return np.bincount(rows[chosen], minlength=count) > 0


def _without(program: Program, constants: Array) -> Program:
    """The program without these columns, whose terms move to the right-hand sides."""
    part = program.matrix[:, constants]
    if not part.nnz:
        return program
    settled = part @ program.lower[constants]
    kept = np.ones(len(program.cost))
    kept[constants] = 0
    matrix = sparse.csc_array(program.matrix @ sparse.diags_array(kept))
    matrix.eliminate_zeros()
    return replace(
        program, matrix=matrix, row_lower=program.row_lower - settled, row_upper=program.row_upper - settled
    )


class Staging:
    """`lp` is the program in stages, and `column` and `row` are the slots there of the program's own.

    A row that reaches beyond its stage and the one before joins the border. So any labels give the same LP,
    and poor ones only make it slow.
    """

    def __init__(self, program: Program) -> None:
        is_constant = (program.column_places < 0) & (program.lower == program.upper) & (program.cost == 0)
        self._constants = np.flatnonzero(is_constant)
        program = _without(program, self._constants)
        self._program = program
        places = (program.column_places, program.row_places)
        states = np.flatnonzero(np.bincount(state_of(places[0][places[0] >= 0])))
        self.states = states
        self._count = len(states)
        stage_of = np.full(max(state_of(p).max(initial=0) for p in places) + 1, ABSENT, dtype=np.int32)
        stage_of[states] = np.arange(len(states))
        self._column_stage, self._row_stage = (
            np.where(p >= 0, stage_of[state_of(p)], ABSENT) for p in places
        )
        self.column = _numbered(slot_of(places[0]), places[0] >= 0, (places[0] < 0) & ~is_constant)
        matrix = program.matrix.tocsr()
        entries = matrix.tocoo()
        height = matrix.shape[0]
        own = self._row_stage[entries.row]
        other = self._column_stage[entries.col]
        onward = (other >= 0) & (own >= 0) & (own != other)
        far = onward & ((other + 1) % max(self._count, 1) != own)
        self._row_stage[_any(entries.row, far, height)] = ABSENT

        columns, is_limit = self._columns(matrix, ~_any(entries.row, onward, height))
        is_staged = (self._row_stage >= 0) & ~is_limit
        is_border = self._row_stage < 0
        self.row = _numbered(slot_of(places[1]), is_staged, is_border)
        self._is_limit = is_limit
        ends = (
            self._series(self._row_stage[is_staged], self.row[is_staged], end[is_staged])
            for end in (program.row_lower, program.row_upper)
        )
        kept = ~is_limit[entries.row] & (is_staged[entries.row] | (other >= 0))
        onward &= is_staged[entries.row]
        border = program.part(np.flatnonzero(is_border), np.flatnonzero(self.column < 0))
        found = self._entries(entries, kept, onward, np.where(other >= 0, other, own))
        self.lp = StagedLp(columns, next(ends), next(ends), found, border)

    def _dense(self, stage: Array, slot: Array, values: Array) -> Array:
        dense = np.zeros((self._count, slot.max(initial=-1) + 1))
        dense[stage, slot] = values
        return dense

    def _series(self, stage: Array, slot: Array, values: Array) -> Series:
        return Series.of_dense(self._dense(stage, slot, values))

    def _entries(self, entries: sparse.coo_array, kept: Array, onward: Array, stage: Array) -> Entries:
        row = self.row[entries.row[kept]].astype(np.int64)
        column = self.column[entries.col[kept]]
        slot, keys = pd.factorize((row << 32) + 2 * (column + np.int64(1 << 30)) + onward[kept])
        column = ((keys & 0xFFFFFFFF) >> 1) - (1 << 30)
        return Entries(keys >> 32, column, keys & 1 == 1, self._series(stage[kept], slot, entries.data[kept]))

    def _columns(self, matrix: sparse.csr_array, is_local: Array) -> tuple[Columns, Array]:
        """Rows such as "dispatch ≤ availability × size" become limits of their column. Says which did."""
        program = self._program
        own = self._column_stage >= 0
        whole = self.column < 0
        cost, lower, upper = (
            self._dense(self._column_stage[own], self.column[own], values[own])
            for values in (program.cost, program.lower, program.upper)
        )
        is_pair = (np.diff(matrix.indptr) == 2) & (self._row_stage >= 0) & is_local
        rows = np.flatnonzero(is_pair & (np.isfinite(program.row_lower) != np.isfinite(program.row_upper)))
        first = matrix.indptr[rows]
        is_second = self.column[matrix.indices[first]] < 0
        entry = first + is_second
        sizing = first + ~is_second
        slot = self.column[matrix.indices[entry]]
        size = ~self.column[matrix.indices[sizing]]
        rows, entry, sizing, slot, size = (
            a[(slot >= 0) & (size >= 0)] for a in (rows, entry, sizing, slot, size)
        )
        stage = self._row_stage[rows]
        factor = matrix.data[entry]
        sizes = np.full(cost.shape[1], ABSENT)
        sizes[slot] = size
        is_upper = np.isfinite(program.row_upper[rows]) == (factor > 0)
        limit = np.where(
            np.isfinite(program.row_upper[rows]), program.row_upper[rows], program.row_lower[rows]
        )
        ends = np.array([lower, upper])
        shares = np.zeros((2, *cost.shape))
        place = (is_upper.astype(int), stage, slot)
        owner = np.full(shares.shape, ABSENT)
        owner[place] = np.arange(len(rows))
        fits = (owner[place] == np.arange(len(rows))) & (sizes[slot] == size) & np.isinf(ends[place])
        taken = tuple(index[fits] for index in place)
        ends[taken] = (limit / factor)[fits]
        shares[taken] = (-matrix.data[sizing] / factor)[fits]
        # The method stays strictly within these limits, so they must leave room at any size.
        least = np.append(program.lower[whole], 0.0)[sizes].clip(min=-1e30)
        most = np.append(program.upper[whole], 0.0)[sizes].clip(max=1e30)
        widths = [ends[1] - ends[0] + (shares[1] - shares[0]) * end for end in (least, most)]
        is_tight = (shares != 0).any(axis=0) & ((np.minimum(*widths) < 0) | (np.maximum(*widths) <= 0))
        is_tight &= least < most
        ends[:, is_tight] = np.array([lower[is_tight], upper[is_tight]])
        shares[:, is_tight] = 0
        fits &= ~is_tight[stage, slot]
        ends += shares * np.where(least == most, least, 0)
        shares[:, :, least == most] = 0
        self._limits = rows[fits], matrix.indices[entry[fits]], factor[fits], is_upper[fits]
        sizes[~shares.any(axis=(0, 1))] = ABSENT
        series = map(Series.of_dense, (cost, *ends, *shares))
        return Columns._make([*series, sizes]), _any(rows, fits, len(is_pair))

    def restored(self, values: Staged, duals: Staged) -> tuple[Array, Array]:
        """The program's own values and duals."""

        def flat(found: Staged, stage: Array, slot: Array, wanted: Array) -> Array:
            result = np.zeros(len(slot))
            own = wanted & (slot >= 0)
            whole = slot < 0
            result[own] = found.stages[stage[own], slot[own]]
            result[whole] = found.border
            return result

        program = self._program
        rows, columns, factor, is_upper = self._limits
        prices = flat(duals, self._row_stage, self.row, ~self._is_limit)
        reduced = (program.cost - program.matrix.T @ prices)[columns]
        prices[rows] = np.where(is_upper, reduced.clip(max=0), reduced.clip(min=0)) / factor
        found = flat(values, self._column_stage, self.column, self._column_stage >= 0)
        found[self._constants] = program.lower[self._constants]
        return found, prices
