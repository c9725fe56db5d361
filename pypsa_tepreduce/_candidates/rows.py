"""Collects a derived table without ever holding it twice."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .table import KINDS, OPTIONAL

# From here on a row takes 18 bytes, not 70: names are categories, numbers have 32 bits, and impedances, which
# most rows lack, are sparse.
COMPACT_PAIRS = 5_000_000


class Rows:
    def __init__(self, buses: pd.Index, numeric: list[str], pairs: int) -> None:
        self._labels = {"kind": pd.Index(KINDS), "bus0": buses, "bus1": buses}
        self._is_compact = pairs >= COMPACT_PAIRS
        self._count = 0
        types: dict[str, Any] = {
            name: np.min_scalar_type(-len(labels) - 1) for name, labels in self._labels.items()
        }
        types |= dict.fromkeys(numeric, np.float32 if self._is_compact else float)
        self._order = list(types)
        self._sparse: dict[str, list[pd.Series]] = {name: [] for name in ("x", "r") if self._is_compact}
        # Pages that are never written take no memory.
        self._columns = {
            name: np.empty(pairs + 4 * len(buses), dtype)
            for name, dtype in types.items()
            if name not in self._sparse
        }

    def append(self, kind: str, chosen: Array, columns: Mapping[str, Any]) -> None:
        end = self._count + int(chosen.sum())
        given = {**OPTIONAL, **columns, "kind": KINDS.index(kind)}
        for name, values in self._columns.items():
            if end > len(values):
                self._columns[name] = np.empty(2 * end, values.dtype)
                self._columns[name][: self._count] = values[: self._count]
            self._columns[name][self._count : end] = np.broadcast_to(np.asarray(given[name]), chosen.shape)[
                chosen
            ]
        for name, parts in self._sparse.items():
            values = np.broadcast_to(np.asarray(given[name], np.float32), chosen.shape)[chosen]
            parts.append(pd.Series(pd.arrays.SparseArray(values)))
        self._count = end

    def frame(self) -> pd.DataFrame:
        columns: dict[str, Any] = {name: values[: self._count] for name, values in self._columns.items()}
        for name, labels in self._labels.items():
            codes = columns[name]
            columns[name] = (
                pd.Categorical.from_codes(codes, labels) if self._is_compact else labels.take(codes).array
            )
        columns |= {name: pd.concat(parts, ignore_index=True) for name, parts in self._sparse.items()}
        return pd.DataFrame({name: columns[name] for name in self._order}, copy=False)
