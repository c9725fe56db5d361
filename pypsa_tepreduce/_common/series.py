"""Data by state and element, of which most elements never change."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .arrays import Array, renumber


class Series(NamedTuple):
    """State × element. Only the elements in `columns` vary; the others keep their `base` value."""

    base: Array
    columns: Array
    values: Array

    @classmethod
    def constant(cls, base: Array, states: int) -> Series:
        return cls(np.array(base, dtype=float), np.zeros(0, dtype=np.int64), np.zeros((states, 0)))

    @classmethod
    def of_dense(cls, values: Array) -> Series:
        columns = np.flatnonzero((values != values[0]).any(axis=0))
        return cls(values[0].astype(float), columns, np.ascontiguousarray(values[:, columns], dtype=float))

    @classmethod
    def joined(cls, parts: Sequence[Series]) -> Series:
        starts = np.cumsum([0, *(len(part.base) for part in parts)])
        return cls(
            np.concatenate([part.base for part in parts]),
            np.concatenate([part.columns + start for part, start in zip(parts, starts, strict=False)]),
            np.ascontiguousarray(np.hstack([part.values for part in parts])),
        )

    @classmethod
    def combined(cls, function: Callable[..., Array], *parts: Series) -> Series:
        """Apply an elementwise function."""
        columns = np.unique(np.concatenate([part.columns for part in parts]))
        values = function(*(part.of(columns) for part in parts))
        if len(values) < len(parts[0].values):
            values = np.tile(values, (len(parts[0].values), 1))
        return cls(function(*(part.base for part in parts)), columns, np.ascontiguousarray(values))

    @property
    def states(self) -> int:
        return len(self.values)

    def chosen(self, elements: Array) -> Series:
        place = renumber(elements, self.columns, len(self.base))
        return Series(self.base[elements], np.flatnonzero(place >= 0), self.values[:, place[place >= 0]])

    def appended(self, base: Array) -> Series:
        """The series with further constant elements. It copies no values."""
        return self._replace(base=np.append(self.base, base))

    def raised(self, amount: Array) -> Series:
        """The series, raised by an amount for each element."""
        varying = amount[self.columns]
        return Series(
            self.base + amount, self.columns, self.values + varying if varying.any() else self.values
        )

    def replaced(self, elements: Array, other: Series) -> Series:
        source = np.arange(len(self.base))
        source[elements] = len(source) + np.arange(len(elements))
        return Series.joined([self, other]).chosen(source)

    def weighted(self, weight: Array) -> Series:
        """Times a factor for each state."""
        if (weight == weight[0]).all():
            return Series(self.base * weight[0], self.columns, self.values * weight[0])
        return Series.of_dense(self.dense() * weight[:, None])

    def of(self, elements: Array) -> Array:
        """State × element, or a single row if none of them varies."""
        if np.array_equal(elements, self.columns):
            return self.values
        _, here, there = np.intersect1d(self.columns, elements, return_indices=True)
        values = np.tile(self.base[elements], (len(self.values) if len(here) else 1, 1))
        if len(here):
            values[:, there] = self.values[:, here]
        return values

    def dense(self) -> Array:
        values = np.tile(self.base, (len(self.values), 1))
        values[:, self.columns] = self.values
        return values

    def largest(self) -> Array:
        """The largest magnitude of each element."""
        values = np.abs(self.base)
        values[self.columns] = np.maximum(self.values.max(axis=0), -self.values.min(axis=0))
        return values

    def least(self) -> Array:
        values = self.base.copy()
        values[self.columns] = self.values.min(axis=0)
        return values

    def part(self, states: Array | slice) -> Series:
        return self._replace(values=self.values[states])
