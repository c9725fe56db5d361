"""The stores and caps of several cases along one horizon, with one size for all of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common.arrays import Array
from .._common.series import Series
from .._grid.sizes import Sizes
from .._grid.stacking import stacked_series
from .._solvers.staged.lp import Columns
from .assets import AssetGroup


def _in_turn(parts: Sequence[Series]) -> Series:
    width = len(parts[0].base)
    return stacked_series(parts, [np.arange(width)] * len(parts), width, idles=True)


def _stacked_stores(groups: Sequence[AssetGroup], weights: Array) -> AssetGroup:
    lps = [group.lp for group in groups]
    costs = [
        lp.columns.cost.weighted(np.full(lp.stages, weight)) for lp, weight in zip(lps, weights, strict=True)
    ]
    limits = zip(*(lp.columns[1:5] for lp in lps), strict=True)
    lp = replace(
        lps[0],
        columns=Columns._make([_in_turn(costs), *map(_in_turn, limits), lps[0].columns.size]),
        row_lower=_in_turn([lp.row_lower for lp in lps]),
        row_upper=_in_turn([lp.row_upper for lp in lps]),
        entries=lps[0].entries._replace(value=_in_turn([lp.entries.value for lp in lps])),
        restarts=tuple(np.cumsum([lp.stages for lp in lps])[:-1].tolist()),
    )
    return replace(groups[0], lp=lp, sizes=Sizes.shared([group.sizes for group in groups], weights))


def _cap_among(group: AssetGroup, before: int, after: int) -> AssetGroup:
    """A case's cap, which counts nothing in the states before and after its own."""
    lp = group.lp
    own = lp.columns.lower, lp.columns.upper, lp.entries.value
    least, most, counted = (np.pad(series.dense()[:, 0], (before, after)) for series in own)
    return AssetGroup.of_cap(str(group.cap), int(group.node[0]), least, most, counted, lp.border.row_upper[0])


def stacked_groups(by_case: list[list[AssetGroup]], states: list[int], weights: Array) -> list[AssetGroup]:
    """The cases' stores must be alike. Each keeps its own levels, and its own caps."""
    stores = zip(*([group for group in groups if group.cap is None] for groups in by_case), strict=True)
    caps = [
        _cap_among(group, sum(states[:case]), sum(states[case + 1 :]))
        for case, groups in enumerate(by_case)
        for group in groups
        if group.cap is not None
    ]
    return [*(_stacked_stores(alike, weights) for alike in stores), *caps]
