"""Sparse linear programs, and a builder that appends columns and rows to one."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from .._common.arrays import ABSENT, Array, no_indices

STATE_BITS = 20
Places = tuple[Array, Array]  # slots and states


def state_of(places: Array) -> Array:
    return places & ((1 << STATE_BITS) - 1)


def slot_of(places: Array) -> Array:
    return places >> STATE_BITS


@dataclass(frozen=True)
class Program:
    """min cost·v subject to row_lower ≤ matrix·v ≤ row_upper and lower ≤ v ≤ upper.

    The keys identify the appended columns and rows, so that a basis carries over between
    programs that extend the same base.

    The places say to which state a column or row belongs, and to which slot: what has the same role in each
    state shares a slot. They are absent for what belongs to the whole horizon.
    """

    cost: Array
    lower: Array
    upper: Array
    integer: Array
    matrix: sparse.csc_array
    row_lower: Array
    row_upper: Array
    column_keys: Array = field(default_factory=no_indices)
    row_keys: Array = field(default_factory=no_indices)
    column_places: Array = field(default_factory=no_indices)
    row_places: Array = field(default_factory=no_indices)

    def __post_init__(self) -> None:
        for name, count in (("column_places", len(self.cost)), ("row_places", len(self.row_lower))):
            if len(getattr(self, name)) != count:
                object.__setattr__(self, name, np.broadcast_to(ABSENT, count))

    @classmethod
    def without_rows(cls, columns: int) -> Program:
        zero = np.zeros(columns)
        none = np.zeros(0)
        return cls(zero, zero, zero, zero > 0, sparse.csc_array((0, columns)), none, none)

    @cached_property
    def entries(self) -> sparse.coo_array:
        return self.matrix.tocoo()

    def least_cost(self) -> float:
        """The cost with each column at its cheaper limit. A row of two columns counts as a limit on each."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        entries = self.matrix.tocsr()
        rows = np.flatnonzero(np.diff(entries.indptr) == 2)
        for own, other in ((0, 1), (1, 0)):
            (column, factor), (partner, weight) = (
                (entries.indices[entries.indptr[rows] + k], entries.data[entries.indptr[rows] + k])
                for k in (own, other)
            )
            reach = np.sort([weight * self.lower[partner], weight * self.upper[partner]], axis=0)
            ends = np.sort(
                [self.row_lower[rows] - reach[1], self.row_upper[rows] - reach[0]] / factor, axis=0
            )
            np.fmax.at(lower, column, ends[0])
            np.fmin.at(upper, column, ends[1])
        return float(self.cost @ np.where(self.cost > 0, lower, np.where(self.cost < 0, upper, 0)))

    def part(self, rows: Array, columns: Array) -> Program:
        return Program(
            self.cost[columns],
            self.lower[columns],
            self.upper[columns],
            self.integer[columns],
            self.matrix[:, columns][rows].tocsc(),
            self.row_lower[rows],
            self.row_upper[rows],
            column_places=self.column_places[columns],
            row_places=self.row_places[rows],
        )


class _Axis:
    """The columns or the rows of a program under construction."""

    def __init__(self, places: Array, *attributes: Array) -> None:
        self.places = [places]
        self.slots = slot_of(places.max(initial=ABSENT)) + 1
        self.size = len(attributes[0])
        self.attributes = [[values] for values in attributes]
        self.keys = [no_indices()]

    def append(self, name: str, ids: Array, places: Places | None, *attributes: ArrayLike) -> Array:
        present = ids >= 0
        if places is not None or ids.ndim == 2:
            role, state = places or (slot_of(ids), state_of(ids))
            slot, slots = pd.factorize(role[present])
            self.places.append(((self.slots + slot) << STATE_BITS) + state[present])
            self.slots += len(slots)
        else:
            self.places.append(np.full(present.sum(), ABSENT))
        count = int(present.sum())
        index = np.full(ids.shape, ABSENT)
        index[present] = np.arange(self.size, self.size + count)
        self.size += count
        self.keys.append(ids[present] + ((zlib.crc32(name.encode()) & 0x7FFFFF) << 40))
        for parts, values in zip(self.attributes, attributes, strict=True):
            spread = np.empty(ids.shape, dtype=parts[0].dtype)
            spread[...] = values
            parts.append(spread[present])
        return index

    def joined(self) -> list[Array]:
        return [np.concatenate(parts) for parts in (*self.attributes, self.keys, self.places)]


class Builder:
    """Appends to a base program. Arguments broadcast, and absent elements are skipped.

    `ids` gives each new element a number that is stable within its `name`; negative means absent.
    Ids of two dimensions are places, whose slots need only differ within the call; others may bring `places`.
    """

    def __init__(self, base: Program) -> None:
        self._columns = _Axis(base.column_places, base.cost, base.lower, base.upper, base.integer)
        self._rows = _Axis(base.row_places, base.row_lower, base.row_upper)
        self._entries = [(base.entries.row, base.entries.col, base.entries.data)]
        self._constants: list[tuple[Array, Array]] = []

    def columns(
        self,
        name: str,
        ids: Array,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        integer: ArrayLike = False,
        places: Places | None = None,
    ) -> Array:
        return self._columns.append(name, ids, places, cost, lower, upper, integer)

    def rows(
        self,
        name: str,
        ids: Array,
        *terms: tuple[Array, ArrayLike],
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        places: Places | None = None,
    ) -> Array:
        """Add lower ≤ Σ factor × column ≤ upper, with `terms` as (column, factor) pairs."""
        rows = self._rows.append(name, ids, places, lower, upper)
        for columns, factor in terms:
            self.add(rows, columns, factor)
        return rows

    def add(self, rows: Array, columns: Array, factor: ArrayLike) -> None:
        rows, columns, values = np.broadcast_arrays(rows, columns, factor)
        present = (rows >= 0) & (columns >= 0) & (values != 0)
        self._entries.append((rows[present], columns[present], values[present]))

    def copy_entries(self, rows: Array, source: Array, target: Array, factor: ArrayLike) -> None:
        """Give the `target` columns `factor` × what the `source` ones have in these rows so far."""
        source, target, factors = np.broadcast_arrays(source, target, factor)
        present = (source >= 0) & (target >= 0)
        width = self._columns.size
        if not present.any():
            return
        row, column, value = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        kept = np.isin(row, rows)
        entries = sparse.csr_array((value[kept], (row[kept], column[kept])), (self._rows.size, width))
        mapping = sparse.csr_array((factors[present], (source[present], target[present])), (width, width))
        copied = (entries @ mapping).tocoo()
        self._entries.append((copied.row, copied.col, copied.data))

    def widen(self, columns: Array, limit: Array, wider: Array) -> None:
        """Move the bounds of these base columns from ± `limit` to ± `wider`. Tighter ones stay."""
        for attribute, sign in ((1, -1), (2, 1)):
            bounds = self._columns.attributes[attribute][0] = self._columns.attributes[attribute][0].copy()
            is_limit = (columns >= 0) & np.isclose(sign * bounds[columns], limit)
            bounds[columns[is_limit]] = sign * wider[is_limit]

    def add_constant(self, rows: Array, constant: Array) -> None:
        rows, constant = np.broadcast_arrays(rows, constant)
        self._constants.append((rows[rows >= 0], constant[rows >= 0]))

    def build(self) -> Program:
        cost, lower, upper, integer, column_keys, column_places = self._columns.joined()
        row_lower, row_upper, row_keys, row_places = self._rows.joined()
        for rows, constant in self._constants:
            np.subtract.at(row_lower, rows, constant)
            np.subtract.at(row_upper, rows, constant)
        row, column, value = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csc_array((value, (row, column)), shape=(self._rows.size, self._columns.size))
        matrix.eliminate_zeros()
        labels = column_keys, row_keys, column_places, row_places
        return Program(cost, lower, upper, integer, matrix, row_lower, row_upper, *labels)
