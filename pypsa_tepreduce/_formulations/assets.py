"""The program of some assets with a memory, apart from the grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._arrays import Array, no_indices, take
from .._solvers.program import Builder, Program


@dataclass(frozen=True)
class AssetGroup:
    """The assets at one bus. The `balance` rows, one for each state, sum up what they feed in."""

    bus: int
    program: Program
    balance: Array
    outputs: dict[tuple[str, str, str], Array]  # columns by state, for a component, attribute and name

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

    def idling(self) -> Program:
        """They exchange as little with the grid as they can."""
        builder = Builder(replace(self.program, cost=0 * self.program.cost))
        for sign in (1, -1):
            builder.add(self.balance, builder.columns(f"exchange {sign}", self.balance, 0, cost=1.0), sign)
        return builder.build()

    def results(self, values: Array) -> dict[tuple[str, str, str], Array]:
        return {key: take(values, columns) for key, columns in self.outputs.items()}
