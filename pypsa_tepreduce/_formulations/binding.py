"""The LP that schedules the assets, over only those rows and units of each hour that matter in it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._common.arrays import Array
from .._solvers.blocks.lp import BlockLp, BlockMatrix
from .checked_levels import AssetLp


class HourBlocks(NamedTuple):
    """Some hours, each as a dense LP around a dispatch. The hours' parts follow each other in each array.

    An hour's columns are groups of units, as moves away from that dispatch, and then some feeds. Each row
    is the flow on a branch, today or after an outage, or the balance of an island. Nothing is weighted.
    """

    rows: Array  # by hour: how many, as for the next two
    groups: Array
    feeds: Array
    dispatch_cost: Array  # by hour, as is the next
    penalty: Array  # for each MW by which a row is broken
    row_lower: Array  # by row, as are the next three
    row_upper: Array
    row_value: Array
    row_dual: Array
    cost: Array  # by group, as are the next two
    lower: Array
    upper: Array
    feed: Array  # the number of each feed that has a column
    feed_cost: Array  # what each of those costs in losses
    entries: Array  # by hour, column and row

    @classmethod
    def joined(cls, parts: list[HourBlocks]) -> HourBlocks:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def among(self, states: Array, count: int) -> HourBlocks:
        """The hours as these `states` of a longer horizon, whose other hours are empty."""
        by_hour = {name: np.zeros(count, getattr(self, name).dtype) for name in self._fields[:5]}
        for name, values in by_hour.items():
            values[states] = getattr(self, name)
        return self._replace(**by_hour)


def _starts(lengths: Array | list[int]) -> Array:
    return np.append(0, np.cumsum(lengths))


class _Columns(NamedTuple):
    cost: Array
    lower: Array
    upper: Array
    guess: Array
    stage: Array


def _row_columns(blocks: HourBlocks, weight: Array, most: float) -> tuple[_Columns, sparse.csc_array]:
    """A slack for each range, and two columns that break each row. With those, the LP is always feasible."""
    stage = np.repeat(np.arange(len(weight)), blocks.rows)
    ranged = np.flatnonzero(blocks.row_lower < blocks.row_upper)
    penalty = (blocks.penalty * np.where(weight > 0, weight, weight.max()))[stage]
    none = np.zeros(2 * len(stage))
    columns = _Columns(
        cost=np.concatenate([np.zeros(len(ranged)), penalty, penalty]),
        lower=np.append(blocks.row_lower[ranged], none),
        upper=np.append(blocks.row_upper[ranged], none + most),
        guess=np.append(blocks.row_value[ranged], none),
        stage=np.concatenate([stage[ranged], stage, stage]),
    )
    unit = sparse.eye_array(len(stage), format="csc")
    return columns, sparse.hstack([-unit[:, ranged], unit, -unit], format="csc")


class BindingLp:
    """Its objective plus `fixed_cost` is that of the hours and the assets."""

    def __init__(self, blocks: HourBlocks, assets: list[AssetLp], weight: Array, most_power: float) -> None:
        hours = np.arange(len(weight))
        stage = np.repeat(hours, blocks.groups)
        groups = _Columns(blocks.cost * weight[stage], blocks.lower, blocks.upper, 0 * blocks.cost, stage)
        of_rows, row_matrix = _row_columns(blocks, weight, most_power)
        parts = [groups, of_rows, *(_Columns._make(own[:5]) for own in assets)]
        self._asset_columns = _starts([len(part.cost) for part in parts])[2:]
        self._asset_rows = _starts([len(blocks.row_lower), *(len(own.target) for own in assets)])[1:]
        columns = _Columns._make(map(np.concatenate, zip(*parts, strict=True)))

        feeds = np.hstack(
            [own.feeds + start for own, start in zip(assets, self._asset_columns, strict=False)]
        )
        is_dense = np.zeros(len(columns.cost), dtype=bool)
        is_dense[: len(stage)] = True
        feeding = feeds[np.repeat(hours, blocks.feeds), blocks.feed]
        is_dense[feeding] = True
        columns.cost[feeding] += blocks.feed_cost * np.repeat(weight, blocks.feeds)
        order = np.concatenate([np.arange(len(stage)), feeding, np.flatnonzero(~is_dense)])
        self._order = order = order[np.argsort(columns.stage[order], kind="stable")]

        no_rows = sparse.csc_array((0, len(stage)))
        matrix = _diagonal([no_rows, row_matrix, *(own.matrix for own in assets)])[:, order]
        block_columns = blocks.groups + blocks.feeds
        is_fixed = blocks.row_lower == blocks.row_upper
        row_weight = np.repeat(weight, blocks.rows)
        self.fixed_cost = float(blocks.dispatch_cost @ weight) + sum(own.fixed_cost for own in assets)
        self.lp = BlockLp(
            cost=columns.cost[order],
            lower=columns.lower[order],
            upper=columns.upper[order],
            target=np.concatenate([blocks.row_lower * is_fixed, *(own.target for own in assets)]),
            matrix=BlockMatrix(
                column_start=_starts(np.bincount(columns.stage, minlength=len(hours))),
                row_start=_starts(blocks.rows),
                block_start=_starts(block_columns * blocks.rows),
                block_columns=block_columns,
                dense=blocks.entries,
                start=matrix.indptr.astype(np.int32),
                row=matrix.indices.astype(np.int32),
                value=matrix.data,
            ),
            guess=columns.guess[order],
            guessed_duals=np.concatenate(
                [blocks.row_dual * row_weight, *(own.guessed_duals for own in assets)]
            ),
        )

    def of_assets(self, values: Array, duals: Array) -> list[tuple[Array, Array]]:
        """The values and the duals of each of the assets' LPs."""
        unsorted = np.empty(len(values))
        unsorted[self._order] = values
        by_group = np.split(unsorted, self._asset_columns)[1:-1], np.split(duals, self._asset_rows)[1:-1]
        return list(zip(*by_group, strict=True))


def _diagonal(parts: list[sparse.csc_array]) -> sparse.csc_array:
    """A block diagonal matrix. `sparse.block_diag` would sort all entries anew."""
    heights = _starts([part.shape[0] for part in parts])
    rows = np.concatenate([part.indices + top for part, top in zip(parts, heights, strict=False)])
    start = _starts(np.concatenate([np.diff(part.indptr) for part in parts]))
    values = np.concatenate([part.data for part in parts])
    return sparse.csc_array((values, rows, start), (heights[-1], len(start) - 1))
