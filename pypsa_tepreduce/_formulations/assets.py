"""The LP of some assets with a memory, apart from the grid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._common.arrays import Array, no_indices
from .._common.series import Series
from .._grid.sizes import Sizes
from .._solvers.program import Program
from .._solvers.staged.lp import Columns, Entries, Staged, StagedLp

_NEGLIGIBLE = 1e-7  # a reduced cost that counts as zero against an infinite limit, as in LP solvers


def least_at_prices(prices: Array, lower: Array, upper: Array) -> Array:
    limit = np.where(prices > 0, lower, upper)
    return prices * np.where(np.isinf(limit) & (np.abs(prices) < _NEGLIGIBLE), 0, limit)


class Feeds(NamedTuple):
    """Columns that bring `sign` × their values to nodes of the hours."""

    column: Array
    node: Array
    sign: Array


_NO_FEEDS = Feeds(no_indices(), no_indices(), np.zeros(0))


@dataclass(frozen=True)
class AssetGroup:
    """Each of the `feeds` is a column that brings `sign` × its value to a node of the hours."""

    lp: StagedLp
    feeds: Array
    node: Array
    sign: Array
    outputs: dict[tuple[str, str, str], int]  # the slot for a component, attribute and name
    sizes: Sizes  # the columns of its border
    cap: str | None = None  # the global constraint that is the one row of its border
    closed: Feeds = _NO_FEEDS  # those of stores behind links

    @classmethod
    def of_cap(
        cls, name: str, account: int, least: Array, most: Array, hours: Array, cap: float
    ) -> AssetGroup:
        """Shares a cap out among the states, each of which can emit between `least` and `most` per hour."""
        cost, lower, upper, counted = (Series.of_dense(a[:, None]) for a in (0 * hours, least, most, hours))
        first = np.zeros(1, dtype=int)
        no_rows = cost.chosen(no_indices())
        row = {
            "matrix": sparse.csc_array((1, 0)),
            "row_lower": np.array([-np.inf]),
            "row_upper": np.array([cap]),
        }
        border = replace(Program.without_rows(0), **row)  # type: ignore[arg-type]
        entries = Entries(~first, first, first > 0, counted)
        lp = StagedLp(Columns.plain(cost, lower, upper), no_rows, no_rows, entries, border)
        return cls(lp, first, first + account, np.ones(1), {}, Sizes.joined([]), name)

    def is_like(self, other: AssetGroup, ratio: float) -> bool:
        """Whether the other has the same assets and equations, and this ratio of the sizes' costs."""
        ours, theirs = ((own.node, own.sign, *own.lp.entries[:3]) for own in (self, other))
        is_same = self.outputs == other.outputs and all(map(np.array_equal, ours, theirs))
        return is_same and self.sizes.is_like(other.sizes, ratio)

    def costs_by_state(self, values: Staged) -> Array:
        return (self.lp.columns.cost.dense() * values.stages).sum(axis=1)

    def cost(self, values: Staged) -> float:
        return float(self.costs_by_state(values).sum() + self.sizes.cost @ values.border)

    @property
    def sized_assets(self) -> list[tuple[str, str]]:
        """The component and the name of each of its sizes."""
        sized = sorted(
            (~slot, key[0], key[2]) for key, slot in self.outputs.items() if key[1].endswith("_nom")
        )
        return [(component, name) for _, component, name in sized]

    def injection(self, values: Staged) -> Array:
        return values.stages[:, self.feeds] * self.sign

    @cached_property
    def _implied_range(self) -> Array:
        """The least and the most of each feed.

        A store's power has no limit of its own, but its equation and its size imply one.
        """
        lp = self.lp
        entries = self.lp.entries
        columns = self.lp.columns
        reach = np.where(
            columns.size < 0, np.maximum(columns.lower.largest(), columns.upper.largest()), np.inf
        )
        moved = entries.value.largest() * np.where(
            entries.column < 0, np.inf, reach[entries.column.clip(min=0)]
        )
        least = np.abs(entries.value.dense()).min(axis=0)
        target = lp.row_lower.largest() + lp.row_upper.largest()
        found = np.full(len(self.feeds), np.inf)
        for entry in np.flatnonzero(np.isin(entries.column, self.feeds) & (entries.row >= 0) & (least > 0)):
            others = (entries.row == entries.row[entry]) & (np.arange(len(moved)) != entry)
            feed = self.feeds == entries.column[entry]
            found[feed] = np.fmin(
                found[feed], (moved[others].sum() + target[entries.row[entry]]) / least[entry]
            )
        return found

    def room(self, values: Staged, most: float) -> tuple[Array, Array]:
        """How much less and more each feed could bring in each state, whatever it does in the others."""
        reach = np.minimum(self._implied_range, most)
        ends = [
            end[:, self.feeds].clip(-reach, reach) * self.sign
            for end in self.lp.columns.limits(values.border)
        ]
        now = self.injection(values)
        return (now - np.minimum(*ends)).clip(min=0), (np.maximum(*ends) - now).clip(min=0)

    def priced(self, values: Staged, duals: Staged, is_traded: Array) -> tuple[Array, float]:
        """The feeds' reduced costs per MWh fed in, and the Lagrangian of all else at these duals.

        In the states that are traded, the latter counts the feeds at their `values`.
        """
        lp = self.lp
        border = self.lp.border
        reduced = self.lp.reduced_costs(duals)
        least = least_at_prices(reduced, *lp.columns.limits(values.border))
        traded = np.ix_(is_traded, self.feeds)
        least[traded] = (reduced * values.stages)[traded]
        total = least.sum() + least_at_prices(duals.stages, lp.row_lower.dense(), lp.row_upper.dense()).sum()
        total += least_at_prices(duals.border, border.row_lower, border.row_upper).sum()
        return reduced[:, self.feeds] / self.sign, -np.inf if len(border.cost) else float(total)

    def prices_behind_links(self, duals: Staged) -> Array:
        """State × `closed` feed: the weighted price at its node."""
        return self.lp.reduced_costs(duals)[:, self.closed.column] / self.closed.sign

    def results(self, values: Staged) -> dict[tuple[str, str, str], Array]:
        return dict(
            zip(self.outputs, values.of(np.array(list(self.outputs.values()), dtype=int)).T, strict=True)
        )
