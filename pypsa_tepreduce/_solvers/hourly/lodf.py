"""Line outage distribution factors (LODFs), from power transfer distribution factors (PTDFs)."""

from __future__ import annotations

from typing import TypeVar

from ..._common.arrays import Array
from ..._machine.compiled import inlined

Numbers = TypeVar("Numbers", float, Array)
_SPLIT = 1e-7


@inlined
def lodf_gain(share: Numbers, own_ptdf: Numbers) -> Numbers:
    """An LODF is this times the PTDF for a transfer across the failing branch; 0 if that splits the grid.

    A `share` of the branch fails, and the whole of it takes `own_ptdf` of that transfer.
    """
    bypass = 1 - share * own_ptdf
    is_meshed = abs(bypass) > _SPLIT
    return is_meshed * share / (bypass + (1 - is_meshed))
