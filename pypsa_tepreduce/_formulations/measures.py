"""Upgrades and phase shifters in a program. The same rows serve whole, continuous and built ones."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from .._common.arrays import ABSENT, Array, take
from .._grid.measures import BranchPrices, Measures
from .._solvers.program import Builder, Program
from .voltage import Angles


def define_new_reactances(angles: Angles, measures: Measures, amount: Array, degrees: Array) -> None:
    """shift = (stretch − 1) × flow if it is built, and else 0: McCormick's rows for that product."""
    system = angles.system
    slope = measures.stretch - 1
    flow = system.flow[:, measures.branch]
    reach = measures.reach
    is_stretched = (flow >= 0) & (slope != 0) & measures.in_periods(system.period)
    ids = system.ids(measures.candidates, is_stretched)
    shift = 1 / measures.degrees
    for sign in (1, -1):
        terms = (degrees, sign * shift), (flow, -sign * slope), (amount, reach)
        angles.builder.rows(f"{angles.label}new reactance {sign}", ids, *terms, upper=reach)


def define_shifts(angles: Angles, measures: Measures, amount: Array, is_wanted: Array) -> Array:
    """Columns in degrees, state × measure, within amount × reach."""
    builder = angles.builder
    reach = measures.reach
    in_service = measures.in_periods(angles.system.period)
    ids = angles.system.ids(measures.candidates, is_wanted & (reach > 0) & in_service)
    most = reach * measures.degrees
    degrees = builder.columns(f"{angles.label}shift", ids, -most, most)
    for sign in (1, -1):
        terms = (degrees, sign / measures.degrees), (amount, -reach)
        builder.rows(f"{angles.label}shift {sign}", ids, *terms, upper=0)
    return degrees


@dataclass
class MeasureColumns:
    """The measures of one program. It notes all rows that hold a rating, and so can price other measures."""

    measures: Measures
    period: Array  # by state
    amount: Array  # column, by measure
    degrees: Array  # column, state × measure
    is_built: Array  # for certain; `Security` counts those ratings itself
    uprating: Array | None = None  # as in `Measures`, for all of the table
    _ratings: list[tuple[Array, ...]] = field(default_factory=list)

    def is_upgraded(self, branch: Array) -> Array:
        """Whether each branch has an upgrade that is still open."""
        return np.isin(branch, self.measures.branch[(self.measures.rating > 0) & ~self.is_built])

    def add_ratings(self, builder: Builder, rows: Array, state: Array, branch: Array, factor: Array) -> None:
        """These rows keep a flow below `factor` × the rating of `branch`, which open upgrades raise."""
        rows, state, branch, factor = (a.ravel() for a in np.broadcast_arrays(rows, state, branch, factor))
        measures = self.measures
        present = rows >= 0
        self._ratings.append((rows[present], state[present], branch[present], factor[present]))
        if self.is_upgraded(branch).any():
            entries = measures.rating * ~self.is_built, (measures.branch, np.arange(len(self.amount)))
            height = max(branch.max(), measures.branch.max()) + 1
            found = sparse.csr_array(entries, (height, len(self.amount)))[branch].tocoo()
            added = found.data * measures.active[found.col, self.period[state[found.row]]]
            if self.uprating is not None:
                added *= self.uprating[state[found.row], branch[found.row]]
            builder.add(rows[found.row], self.amount[found.col], -factor[found.row] * added)

    def define(self, angles: Angles) -> None:
        """Define the measures in the intact grid, but for `Angles.add_shifts`."""
        builder = angles.builder
        system = angles.system
        measures = self.measures
        count = len(system.grid.bus0)
        lines = np.unique(measures.branch[measures.rating > 0])
        if len(lines):
            flow = system.flow[:, lines]
            rating = system.rating[:, lines]
            builder.widen(
                flow, rating, rating + measures.added_ratings(self.period, count, system.gain)[:, lines]
            )
            rating = rating + measures.added_ratings(self.period, count, system.gain, self.is_built)[:, lines]
            ids = system.ids(lines, (flow >= 0) & self.is_upgraded(lines))
            states = np.arange(len(flow))
            for sign in (1, -1):
                rows = builder.rows(f"upgraded rating {sign}", ids, (flow, sign), upper=rating)
                self.add_ratings(builder, rows, states[:, None], lines, np.ones(1))
        define_new_reactances(angles, measures, self.amount, self.degrees)

    def define_after_outage(self, angles: Angles, states: Array) -> None:
        """A phase shifter keeps its angle, while the shift of a new reactance follows the flow."""
        measures = self.measures._replace(
            most_flow=self.measures.most_flow * angles.system.grid.short_term[self.measures.branch]
        )
        own = define_shifts(angles, measures, self.amount, measures.stretch != 1)
        define_new_reactances(angles, measures, self.amount, own)
        angles.add_shifts(measures, np.where(own == ABSENT, self.degrees[states], own))

    def price_sheet(self, angles: Angles, program: Program, branches: Array) -> PriceSheet:
        """The price sheet for these sorted branches, of the program that was built."""
        flow = angles.system.flow[:, branches]
        height = len(program.row_lower)
        entries = program.matrix[:, flow.ravel().clip(min=0)].T.tocsr()
        rows, state, branch, factor = (
            np.concatenate(part) for part in zip((np.zeros(0, dtype=int),) * 4, *self._ratings, strict=True)
        )
        own = np.isin(branch, branches)
        places = state[own] * len(branches) + np.searchsorted(branches, branch[own])
        ratings = sparse.csr_array((factor[own].astype(float), (places, rows[own])), (flow.size, height))
        uprating = 1.0 if self.uprating is None else self.uprating[:, branches]
        return PriceSheet(flow.shape, entries, np.isin(np.arange(height), angles.rows), ratings, uprating)


@dataclass(frozen=True)
class PriceSheet:
    """Turns a program's duals into the prices of branches."""

    shape: tuple[int, ...]
    entries: sparse.csr_array  # flow × row
    is_angle: Array  # by row
    ratings: sparse.csr_array  # flow × row

    uprating: Array | float

    def prices(self, duals: Array) -> BranchPrices:
        duals = take(duals, np.arange(len(self.is_angle)))
        rating = np.abs(self.entries @ duals) + self.ratings @ np.abs(duals)
        return BranchPrices(
            rating.reshape(self.shape) * self.uprating,
            (self.entries @ (duals * self.is_angle)).reshape(self.shape),
        )
