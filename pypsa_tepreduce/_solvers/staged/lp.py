"""An LP in which every stage has the same pattern. A stage is one snapshot of one scenario."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._common.arrays import ABSENT, Array, no_indices
from ..._common.series import Series
from ..program import Builder, Program

_LABELS = "column_keys", "row_keys", "column_places", "row_places"


class Entries(NamedTuple):
    """The nonzeros of a stage's columns, and those of the border's columns in a stage's rows.

    A negative row or column i is number ~i of the border. An entry that goes `onward` is in a row of the next
    stage, which for the last one is the first.
    """

    row: Array
    column: Array
    onward: Array
    value: Series

    @classmethod
    def joined(cls, parts: Sequence[Entries]) -> Entries:
        row, column, onward, value = zip(*parts, strict=True)
        return cls(np.concatenate(row), np.concatenate(column), np.concatenate(onward), Series.joined(value))

    def chosen(self, which: Array) -> Entries:
        return Entries(self.row[which], self.column[which], self.onward[which], self.value.chosen(which))

    def summed(self) -> Entries:
        """The same nonzeros, with one entry for each row and column."""
        keys, first, group = np.unique(self[:3], return_index=True, return_inverse=True, axis=1)
        value = self.value
        group = group.ravel()
        varying = np.unique(group[value.columns])
        members = np.flatnonzero(np.isin(group, varying))
        adding = sparse.eye_array(len(varying), format="csr")[np.searchsorted(varying, group[members])]
        values = np.ascontiguousarray(value.chosen(members).dense() @ adding)
        return Entries(
            keys[0], keys[1], self.onward[first], Series(np.bincount(group, value.base), varying, values)
        )


class Columns(NamedTuple):
    """lower + lower_share × size ≤ value ≤ upper + upper_share × size, with a `size` of the border."""

    cost: Series
    lower: Series
    upper: Series
    lower_share: Series
    upper_share: Series
    size: Array  # absent where there is none

    @classmethod
    def plain(cls, cost: Series, lower: Series, upper: Series) -> Columns:
        none = Series.constant(0 * cost.base, cost.states)
        return cls(cost, lower, upper, none, none, np.full(len(cost.base), ABSENT))

    @classmethod
    def joined(cls, parts: Sequence[Columns]) -> Columns:
        *series, sizes = zip(*parts, strict=True)
        return cls._make([*map(Series.joined, series), np.concatenate(sizes)])

    def chosen(self, which: Array) -> Columns:
        return Columns._make([*(series.chosen(which) for series in self[:5]), self.size[which]])

    def limits(self, sizes: Array) -> tuple[Array, Array]:
        size = np.append(sizes, 0.0)[self.size]
        return (
            self.lower.dense() + self.lower_share.dense() * size,
            self.upper.dense() + self.upper_share.dense() * size,
        )


class Staged(NamedTuple):
    """Values or duals: stage × slot, and those of the border."""

    stages: Array
    border: Array

    @property
    def flat(self) -> Array:
        return np.append(self.stages, self.border)

    def of(self, slots: Array) -> Array:
        """Stage × these. One of the border is the same in all stages."""
        values = np.empty((len(self.stages), len(slots)))
        values[:, slots >= 0] = self.stages[:, slots[slots >= 0]]
        values[:, slots < 0] = self.border[~slots[slots < 0]]
        return values


class Offsets(NamedTuple):
    """Where the slots of one LP begin within a larger one."""

    column: int
    row: int
    border_column: int
    border_row: int

    def columns(self, slots: Array) -> Array:
        return slots + np.where(slots < 0, -self.border_column, self.column)

    def rows(self, slots: Array) -> Array:
        return slots + np.where(slots < 0, -self.border_row, self.row)


@dataclass(frozen=True)
class StagedLp:
    """The `border` holds the columns and rows of the whole horizon, such as sizes and caps."""

    columns: Columns
    row_lower: Series
    row_upper: Series
    entries: Entries
    border: Program
    restarts: tuple[int, ...] = ()  # the first stages of further horizons, which only `Stores` can solve

    @property
    def stages(self) -> int:
        return self.row_lower.states

    @property
    def horizons(self) -> list[slice]:
        return [slice(*ends) for ends in itertools.pairwise([0, *self.restarts, self.stages])]

    def rolled(self, values: Array, shift: int) -> Array:
        """Values by stage, shifted round each horizon."""
        return np.concatenate([np.roll(values[own], shift, axis=0) for own in self.horizons])

    @property
    def shape(self) -> Offsets:
        return Offsets(len(self.columns.size), len(self.row_lower.base), *self.border.matrix.shape[::-1])

    @property
    def widths(self) -> tuple[int, int, int]:
        """A stage's columns and linking rows, and the border's size: what the time of a solve depends on."""
        links = len(np.unique(self.entries.row[self.entries.onward]))
        return self.shape.column, links, sum(self.border.matrix.shape)

    def with_entries(self, *more: Entries) -> StagedLp:
        return replace(self, entries=Entries.joined([self.entries, *more]))

    def in_stages(self, stages: Array) -> StagedLp:
        """A copy of each of these."""
        *series, size = self.columns
        columns = Columns._make([*(part.part(stages) for part in series), size])  # type: ignore[union-attr]
        entries = self.entries._replace(value=self.entries.value.part(stages))
        return StagedLp(
            columns, self.row_lower.part(stages), self.row_upper.part(stages), entries, self.border
        )

    def split(self, values: Array, duals: Array) -> tuple[Staged, Staged]:
        """The inverse of `Staged.flat`. Any further duals are left out."""
        shape = self.shape
        count = self.stages
        columns = count * shape.column
        rows = count * shape.row
        return (
            Staged(values[:columns].reshape(count, shape.column), values[columns:]),
            Staged(duals[:rows].reshape(count, shape.row), duals[rows : rows + shape.border_row]),
        )

    def reduced_costs(self, duals: Staged) -> Array:
        """The reduced costs of the stages' columns."""
        own = self.entries.chosen(np.flatnonzero(self.entries.column >= 0))
        paid = duals.of(own.row)
        paid[:, own.onward] = self.rolled(paid[:, own.onward], -1)
        adding = sparse.eye_array(self.shape.column, format="csr")[own.column]
        return self.columns.cost.dense() - (paid * own.value.dense()) @ adding

    def program(self) -> Program:
        """One sparse matrix, in the order of `Staged.flat`. Limits that depend on a size come last."""
        builder = Builder(Program.without_rows(0))
        count = self.stages
        shape = self.shape
        columns = self.columns
        border = self.border
        entries = self.entries

        def ids(*lengths: int) -> Array:
            return np.zeros(lengths, dtype=int)

        lower = columns.lower.dense()
        upper = columns.upper.dense()
        is_sized = columns.size >= 0
        ends = np.where(is_sized, -np.inf, lower), np.where(is_sized, np.inf, upper)
        own = builder.columns("stage", ids(count, shape.column), *ends, columns.cost.dense())
        sizes = builder.columns("border", ids(shape.border_column), border.lower, border.upper, border.cost)
        ends = self.row_lower.dense(), self.row_upper.dense()
        rows = builder.rows("stage", ids(count, shape.row), lower=ends[0], upper=ends[1])
        whole = builder.rows("border", ids(shape.border_row), lower=border.row_lower, upper=border.row_upper)
        builder.add(whole[border.entries.row], sizes[border.entries.col], border.entries.data)
        row = Staged(rows, whole).of(entries.row).astype(int)
        row[:, entries.onward] = np.roll(row[:, entries.onward], -1, axis=0)
        builder.add(row, Staged(own, sizes).of(entries.column).astype(int), entries.value.dense())
        size = np.append(sizes, ABSENT)[columns.size]
        for end, limit, share in (
            ("lower", lower, columns.lower_share),
            ("upper", upper, columns.upper_share),
        ):
            limited = np.where(is_sized & np.isfinite(limit), own, ABSENT)
            ends_of: dict[str, Any] = {end: limit}
            builder.rows(end, limited, (own, 1), (size, -share.dense()), **ends_of)
        return replace(builder.build(), **dict.fromkeys(_LABELS, no_indices()))


def side_by_side(parts: Sequence[StagedLp]) -> tuple[StagedLp, list[Offsets]]:
    starts = np.cumsum([(0, 0, 0, 0), *(part.shape for part in parts[:-1])], axis=0)
    offsets = [Offsets(*start) for start in starts.tolist()]
    columns = []
    entries = []
    for part, offset in zip(parts, offsets, strict=True):
        size = part.columns.size
        own = part.entries
        columns.append(part.columns._replace(size=np.where(size < 0, ABSENT, size + offset.border_column)))
        entries.append(own._replace(row=offset.rows(own.row), column=offset.columns(own.column)))
    names = "cost", "lower", "upper", "integer", "row_lower", "row_upper"
    border: dict[str, Any] = {n: np.concatenate([getattr(part.border, n) for part in parts]) for n in names}
    border["matrix"] = sparse.csc_array(sparse.block_diag([part.border.matrix for part in parts]))
    ends = (Series.joined([getattr(part, end) for part in parts]) for end in ("row_lower", "row_upper"))
    return StagedLp(
        Columns.joined(columns), next(ends), next(ends), Entries.joined(entries), Program(**border)
    ), offsets
