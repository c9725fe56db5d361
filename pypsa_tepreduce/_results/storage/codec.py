"""Turns nested results into JSON and a list of arrays, and back. It never runs what a file names."""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._common.arrays import Array

_SEQUENCES: dict[str, type] = {"tuple": tuple, "frozenset": frozenset}
_EXACT_AS_FLOAT = 2**53


class Encoder:
    """JSON's own values stand for themselves. Any other becomes an object with one key, its kind."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind not in "mM":
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list):
            return self._all(value)
        if isinstance(value, tuple | frozenset):
            return {"tuple" if isinstance(value, tuple) else "frozenset": self._all(value)}
        if isinstance(value, Mapping):
            return {"dict": [self._all(item) for item in value.items()]}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            return self._table(value)
        if value is pd.NA or value is pd.NaT:
            return None
        if isinstance(value, datetime.date | np.datetime64):
            return {"time": pd.Timestamp(value).isoformat()}
        return str(value)  # a user's own column may hold anything

    def _all(self, values: Iterable[Any]) -> list[Any]:
        return [self.encode(value) for value in values]

    def _array(self, values: Array) -> Any:
        is_too_long = values.dtype.kind in "iu" and (np.abs(values) > _EXACT_AS_FLOAT).any()
        if values.dtype.kind not in "biuf" or is_too_long:
            return {"objects": self._all(values)}
        self.arrays.append(values)
        return {"array": [len(self.arrays) - 1, values.dtype.name, list(values.shape)]}

    def _column(self, values: pd.Series | pd.Index) -> list[Any]:
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
            return [self._array(values.to_numpy()), None, str(values.dtype)]
        objects = np.asarray(values, dtype=object)
        if pd.api.types.infer_dtype(objects, skipna=False) != "string":
            return [{"objects": self._all(objects)}, None, str(values.dtype)]
        codes, names = pd.factorize(objects)  # a long table repeats few names
        return [self._array(names), self._array(codes.astype(np.int32)), str(values.dtype)]

    def _table(self, table: pd.DataFrame | pd.Series | pd.Index) -> Any:
        if isinstance(table, pd.Index):
            levels = [self._column(table.get_level_values(level)) for level in range(table.nlevels)]
            return {"index": [levels, self._all(table.names)]}
        index = self._table(table.index)
        if isinstance(table, pd.Series):
            return {"series": [self._column(table), index, self.encode(table.name)]}
        columns = [self._column(column) for _, column in table.items()]
        return {"frame": [columns, index, self._table(table.columns)]}


class Decoder:
    def __init__(self, arrays: list[Array]) -> None:
        self._arrays = arrays

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        ((kind, content),) = value.items()
        if kind in _SEQUENCES:
            return _SEQUENCES[kind](self.decode(content))
        readers = {
            "instance": self._instance,
            "dict": lambda items: dict(self.decode(items)),
            "array": self._array,
            "objects": lambda items: np.fromiter(self.decode(items), dtype=object, count=len(items)),
            "time": pd.Timestamp,
            "index": self._index,
            "series": self._series,
            "frame": self._frame,
        }
        return readers[kind](content)  # type: ignore[operator]

    def _instance(self, content: list[Any]) -> Any:
        """Format version 1 tagged its records, and the name of a method."""
        fields = content[1]
        return fields if isinstance(fields, str) else {name: self.decode(own) for name, own in fields.items()}

    def _array(self, content: list[Any]) -> Array:
        number, dtype, shape = content
        return self._arrays[number].astype(dtype).reshape(shape)

    def _column(self, content: list[Any]) -> pd.Series:
        values, codes, dtype = self.decode(content)
        column = pd.Series(values if codes is None else values[codes], dtype=values.dtype)
        try:
            return column.astype(dtype)
        except (TypeError, ValueError):  # a type of the user's own, whose values were written as text
            return column

    def _index(self, content: list[Any]) -> pd.Index:
        levels = [self._column(level) for level in content[0]]
        names = self.decode(content[1])
        if len(levels) > 1:
            return pd.MultiIndex.from_arrays(levels, names=names)
        return pd.Index(levels[0], tupleize_cols=False).rename(names[0])

    def _series(self, content: list[Any]) -> pd.Series:
        return self._column(content[0]).set_axis(self.decode(content[1])).rename(self.decode(content[2]))

    def _frame(self, content: list[Any]) -> pd.DataFrame:
        index = self.decode(content[1])
        columns = dict(enumerate(self._column(column) for column in content[0]))
        frame = pd.DataFrame(columns, index=pd.RangeIndex(len(index)))
        return frame.set_axis(index).set_axis(self.decode(content[2]), axis=1)
