"""How wide a network's LP is, and how long the band method takes on it, before any model is built."""

from __future__ import annotations

import pypsa

from .. import _sizes
from .._frames import static
from .coupling import NOMINAL, extendable, has_extendables
from .memory import model_variables


def _count(n: pypsa.Network, *components: str) -> int:
    return sum(len(static(n, component)) for component in components)


def band_seconds(n: pypsa.Network) -> float:
    """For one LP of all snapshots."""
    rows = _count(n, "Bus", "StorageUnit") + _count(n, "Line", "Transformer") / 2
    border = _count(n, "Store", "StorageUnit") + sum(len(extendable(n, component)) for component in NOMINAL)
    work = len(n.snapshots) * max(len(n.scenarios), 1) * rows * (rows + border) ** 2
    variables = model_variables(n, len(n.snapshots))
    return work / _sizes.BAND_WORK_PER_SECOND + variables / _sizes.BAND_VARIABLES_PER_SECOND


def is_faster_as_band(n: pypsa.Network, is_searched: bool) -> bool:
    """Extendable assets slow a general solver down long before the LP is large."""
    least = _sizes.BANDED_SEARCH_VARIABLES if is_searched else _sizes.BANDED_VARIABLES
    rows = _count(n, "Bus", "Line", "Transformer") + 2 * _count(n, "Store", "StorageUnit")
    is_large = len(n.snapshots) >= _sizes.LONG_STATES and model_variables(n, len(n.snapshots)) >= least
    is_wide = rows > _sizes.NARROW_ROWS
    return is_large and is_wide and has_extendables(n) and band_seconds(n) <= _sizes.BAND_SECONDS
