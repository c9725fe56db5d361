"""Arrays of row and column numbers, in which an element may be absent."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
ABSENT = -1  # in arrays of row or column numbers: this element has none


def no_indices() -> Array:
    return np.empty(0, dtype=np.int64)


def take(values: Array, index: Array) -> Array:
    """Index `values`, with zero for absent elements."""
    return np.where(index >= 0, values[index], 0.0) if len(values) else np.zeros(index.shape)


def renumber(index: Array, kept: Array, size: int) -> Array:
    """Translate row or column numbers to their position among `kept`."""
    position = np.full(size + 1, ABSENT)
    position[kept] = np.arange(len(kept))
    return position[index]
