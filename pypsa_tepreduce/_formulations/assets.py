"""The program of some assets with a memory, apart from the grid."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._arrays import Array, no_indices, renumber, take
from .._grid.hours import Sizes
from .._solvers.program import Builder, Program


@dataclass(frozen=True)
class AssetGroup:
    """The assets at one bus. The `balance` rows, one for each state, sum up what they feed in."""

    bus: int
    program: Program
    balance: Array
    outputs: dict[tuple[str, str, str], Array]  # columns by state, for a component, attribute and name
    sizes: Array = field(default_factory=no_indices)  # the columns of those that are extendable

    @classmethod
    def of_cap(cls, account: int, least: Array, most: Array, hours: Array, cap: float) -> AssetGroup:
        """Shares a cap out among the states, each of which can emit between `least` and `most` per hour."""
        builder, states = Builder(Program.without_rows(0)), np.arange(len(hours))
        share = builder.columns("share", states, least, most)
        balance = builder.rows("balance", states, (share, 1), lower=0, upper=0)
        builder.add(builder.rows("cap", states[:1], upper=cap), share, hours)
        return cls(
            account, replace(builder.build(), column_keys=no_indices(), row_keys=no_indices()), balance, {}
        )

    @cached_property
    def feeding(self) -> sparse.csr_array:
        """State × column. A state in which no asset is in service has no row, and so no entries."""
        return sparse.diags_array((self.balance >= 0) * 1.0) @ self.program.matrix.tocsr()[self.balance]

    @cached_property
    def span(self) -> float:
        """The widest range of what they can feed in."""
        ranges = (self.program.upper - self.program.lower).clip(max=1e12)
        return float((abs(self.feeding) @ ranges).max())

    def trading(
        self, prices: Array, lower: Array | float = -np.inf, upper: Array | float = np.inf
    ) -> Program:
        """They are paid these weighted prices for what they feed in, which stays within the limits."""
        program, present = self.program, self.balance >= 0
        row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
        for rows, limit in ((row_lower, lower), (row_upper, upper)):
            rows[self.balance[present]] = np.broadcast_to(limit, present.shape)[present]
        return replace(
            program, cost=program.cost - prices @ self.feeding, row_lower=row_lower, row_upper=row_upper
        )

    def idling(self, wanted: Array | float = 0.0) -> Program:
        """They feed in as nearly what is `wanted` as they can."""
        program = self.trading(np.zeros(len(self.balance)), wanted, wanted)
        builder = Builder(replace(program, cost=0 * program.cost))
        for sign in (1, -1):
            builder.add(self.balance, builder.columns(f"exchange {sign}", self.balance, 0, cost=1.0), sign)
        return builder.build()

    def results(self, values: Array) -> dict[tuple[str, str, str], Array]:
        return {key: take(values, columns) for key, columns in self.outputs.items()}


class SizedGroup:
    """A group at given sizes. Its rows "operation ≤ share × size" become bounds, which is 50 times faster."""

    def __init__(self, group: AssetGroup) -> None:
        program, matrix = group.program, group.program.matrix.tocsr()
        on_sizes = matrix[:, group.sizes]
        rest = matrix @ sparse.diags_array(1.0 * ~np.isin(np.arange(matrix.shape[1]), group.sizes))
        rest.eliminate_zeros()
        is_limit = (np.diff(on_sizes.indptr) == 1) & (np.diff(rest.indptr) == 1)
        is_limit &= (program.row_lower == 0) != (program.row_upper == 0)
        is_limit &= np.isinf(program.row_lower) | np.isinf(program.row_upper)
        limits, kept = np.flatnonzero(is_limit), np.flatnonzero(~is_limit)
        self._column, factor = rest[limits].indices, rest[limits].data
        self._size, self._share = on_sizes[limits].indices, -on_sizes[limits].data / factor
        self._is_upper = (program.row_upper[limits] == 0) == (factor > 0)
        part = program.part(kept, np.arange(matrix.shape[1]))
        self._group = replace(group, program=part, balance=renumber(group.balance, kept, len(is_limit)))
        self.sizes = Sizes(*(values[group.sizes] for values in (program.cost, program.lower, program.upper)))

    def at(self, sizes: Array) -> AssetGroup:
        group, limit = self._group, self._share * sizes[self._size]
        lower, upper = group.program.lower.copy(), group.program.upper.copy()
        np.maximum.at(lower, self._column[~self._is_upper], limit[~self._is_upper])
        np.minimum.at(upper, self._column[self._is_upper], limit[self._is_upper])
        lower[group.sizes] = upper[group.sizes] = sizes
        return replace(group, program=replace(group.program, lower=lower, upper=upper))

    def used(self, values: Array) -> Array:
        """The least sizes that hold this operation."""
        needed, holding = np.zeros(len(self.sizes.cost)), (self._share > 0) == self._is_upper
        np.maximum.at(needed, self._size[holding], (values[self._column] / self._share)[holding])
        return needed

    def slopes(self, program: Program, duals: Array) -> Array:
        """What another unit of each size would add to the optimum of a `program` made from `at`."""
        reduced = program.cost - program.matrix.T @ duals
        held = np.where(self._is_upper, reduced[self._column].clip(max=0), reduced[self._column].clip(min=0))
        return reduced[self._group.sizes] + np.bincount(self._size, held * self._share, len(self.sizes.cost))
