"""The candidate table as arrays in model units."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import ABSENT, Array
from .measures import Measures
from .ties import Ties
from .topology import Grid

_ONE_FOR_MEASURES = ("capacity", "reactance", "efficiency", "most", "short_term", "group_most", "active")
COMMON = -1

# A plan or a search space: whole circuits by candidate.
Circuits = dict[int, int]


def as_arrays(circuits: Circuits) -> tuple[Array, Array]:
    candidates = sorted(candidate for candidate, count in circuits.items() if count > 0)
    return np.array(candidates, dtype=int), np.array(
        [circuits[candidate] for candidate in candidates], dtype=float
    )


def changed(circuits: Circuits, change: Circuits) -> Circuits:
    total = circuits | {candidate: circuits.get(candidate, 0) + count for candidate, count in change.items()}
    return {candidate: count for candidate, count in total.items() if count > 0}


def difference(after: Circuits, before: Circuits) -> Circuits:
    steps = {candidate: after.get(candidate, 0) - before.get(candidate, 0) for candidate in before | after}
    return {candidate: step for candidate, step in steps.items() if step}


def widened(space: Circuits, other: Circuits) -> Circuits:
    return {candidate: max(space.get(candidate, 0), other.get(candidate, 0)) for candidate in space | other}


def whole(amount: Array, tolerance: float = 1e-6) -> Array:
    """Round up, but not from just above a whole number."""
    return np.maximum(np.ceil(amount - tolerance), 1).astype(int)


class Following(NamedTuple):
    """By circuit: the branch whose dynamic gain it follows, and the share of its capacity that needs none."""

    branch: Array  # or absent
    firm: Array

    def of(self, chosen: Array) -> Following:
        return Following(self.branch[chosen], self.firm[chosen])

    def shares(self, gain: Array) -> Array:
        """State × circuit, for the `gain` as state × branch."""
        return self.firm * (1 + gain[:, self.branch] * (self.branch >= 0))


@dataclass(frozen=True)
class Candidates:
    """One candidate per table row and period of construction.

    Nodes below `buses` are buses; node `buses + i` is the DC terminal at bus i. A measure has the ends of
    its line. The expansion limits are the network's, and then the cap on investment if there is one.
    """

    buses: int
    row: Array
    node0: Array
    node1: Array
    is_ac: Array
    capacity: Array
    reactance: Array  # radians per MW, for one AC circuit
    resistance: Array  # an AC circuit loses resistance × flow²
    efficiency: Array
    cost: Array  # of one circuit, in the objective
    most: Array  # circuits; may be infinite
    least: Array  # circuits that every plan must have
    short_term: Array  # its capacity after an outage, over the usual one
    group: Array  # the vintages of a row, which together may have `group_most` circuits
    group_most: Array
    active: Array  # period × candidate
    usage: Array  # expansion limit × candidate: what one circuit counts
    allowance: Array  # by expansion limit: what is left when existing branches are at their least
    measures: Measures = field(default_factory=Measures.none)
    ties: Ties = field(default_factory=Ties)
    future: Array | None = None  # where plans adapt: the only future that builds it, or else `COMMON`
    phase_shift: Array | None = None  # in radians, if any transformer has one
    bays: Array | None = None  # by bus: how many a plan may add, if any bus has a limit
    following: Following | None = None  # if any does. Its `capacity` is then its highest

    def __len__(self) -> int:
        return len(self.row)

    @cached_property
    def has_vintages(self) -> bool:
        return len(np.unique(self.group)) < len(self)

    def phase_shift_of(self, chosen: Array) -> Array:
        """A circuit carries (Δθ − this) / reactance."""
        return np.zeros(len(chosen)) if self.phase_shift is None else self.phase_shift[chosen]

    def shares_of(self, chosen: Array, gain: Array | None) -> Array:
        """The usable share of their capacity, as state × circuit or one row for all states."""
        if self.following is None:
            return np.ones((1, len(chosen)))
        following = self.following.of(chosen)
        return following.firm[None] if gain is None else following.shares(gain)

    @property
    def has_dynamic_ratings(self) -> bool:
        return self.following is not None or bool(self.measures.is_dynamic.any())

    @cached_property
    def futures(self) -> list[Array]:
        """For each future that has a plan of its own, whether that plan can hold each candidate."""
        if self.future is None or (self.future == COMMON).all():
            return [np.ones(len(self), dtype=bool)]
        return [np.isin(self.future, [COMMON, own]) for own in range(self.future.max() + 1)]

    @cached_property
    def decision(self) -> Array:
        """Numbers the candidates by their group and their future. One such set keeps to `group_most`."""
        if self.future is None:
            return self.group
        return self.group * (len(self.futures) + 1) + self.future - COMMON

    @cached_property
    def era(self) -> Array:
        """Numbers the candidates by the set of periods in which they are in service."""
        packed = np.ascontiguousarray(np.packbits(self.active, axis=0).T)
        return np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]

    @cached_property
    def is_converter(self) -> Array:
        return (self.node0 < self.buses) & (self.node1 >= self.buses)

    @cached_property
    def is_measure(self) -> Array:
        return np.isin(np.arange(len(self)), self.measures.candidates)

    @cached_property
    def is_dc(self) -> Array:
        """DC lines and converters."""
        return ~self.is_ac & ~self.is_measure

    @cached_property
    def is_tied(self) -> Array:
        return np.isin(np.arange(len(self)), list(self.ties.project))

    @cached_property
    def required(self) -> Circuits:
        """The circuits that every plan has. What they need is among them only if it has one vintage."""
        least = {int(own): int(self.least[own]) for own in np.flatnonzero(self.least)}
        lacking = self.ties.missing(self.ties.with_needs(self.ties.started(least)), least)
        return least | {row[0]: 1 for row in lacking if len(row) == 1}

    @cached_property
    def least_plan(self) -> Circuits:
        """The required circuits, with all that they need."""
        return self.completed(self.required)

    @cached_property
    def unlimited(self) -> Candidates:
        """The candidates without requirements and ties, to cost a plan that breaks them."""
        return replace(self, least=0 * self.least, ties=Ties(), bays=None)

    def completed(self, built: Circuits) -> Circuits:
        """Add one circuit, as late as will do, in each row that its projects lack or need."""
        while rows := self.ties.missing(self.ties.with_needs(self.ties.started(built)), built):
            built = built | {max(rows[0][::-1], key=lambda candidate: self.most[candidate] > 0): 1}
        return built

    def untangled(self, built: Circuits, change: Circuits) -> Circuits:
        """`change`, with what it needs, and without the projects that it breaks up or rules out."""
        ties = self.ties
        after = changed(built, change)
        if not ties.project:
            return change
        broken = {
            old
            for old in ties.started(built)
            if ties.missing([old], after) and not ties.missing([old], built)
        }
        kept = ties.with_needs(ties.started(self.required))
        for project in ties.started(change) + ties.started(after):
            wanted = ties.needs[project]
            is_open = all(self.most[list(row)].any() for row in ties.missing(wanted, after))
            if is_open and not wanted & broken and not ties.clash(kept | wanted):
                kept |= wanted
        after = {
            own: count for own, count in after.items() if own not in ties.project or ties.project[own] in kept
        }
        return difference(self.completed(after), built)

    def with_measures(self, measures: Measures, grid: Grid) -> Candidates:
        """These follow all others, and are free. Only their physics is known."""
        count = len(self) + len(measures.candidates)
        ends = {"node0": grid.bus0, "node1": grid.bus1}

        def extended(name: str, values: Array) -> Array:
            more = np.full(
                (*values.shape[:-1], len(measures.candidates)), name in _ONE_FOR_MEASURES, values.dtype
            )
            return np.concatenate([values, ends[name][measures.branch] if name in ends else more], axis=-1)

        arrays = {
            f.name: getattr(self, f.name) for f in fields(self) if f.type == "Array" and f.name != "allowance"
        }
        arrays = {name: extended(name, values) for name, values in arrays.items()}
        own: dict[str, Any] = arrays | {"row": np.arange(count), "group": np.arange(count)}
        if self.phase_shift is not None:
            own["phase_shift"] = extended("phase_shift", self.phase_shift)
        return replace(self, **own, measures=measures)

    def converters_of(self, chosen: Array) -> Array:
        """Find the converters that may be built at the ends of the DC lines among these candidates."""
        lines = chosen[self.is_dc[chosen] & ~self.is_converter[chosen]]
        if not len(lines):
            return lines
        converters = np.flatnonzero(self.is_converter & (self.most > 0))
        return converters[np.isin(self.node1[converters], [self.node0[lines], self.node1[lines]])]

    def with_siblings(self, candidates: Array) -> Array:
        """These candidates and all others of their groups, sorted."""
        if not self.has_vintages:
            return np.unique(candidates)
        return np.flatnonzero(np.isin(self.group, self.group[candidates]))

    def room(self, built: Circuits) -> Array:
        """How many more circuits each candidate may get."""
        candidates, counts = as_arrays(built)
        room = self.most.copy()
        room[candidates] -= counts
        for is_held in self.futures if self.has_vintages else ():
            taken = np.bincount(self.group[candidates], counts * is_held[candidates], self.group.max() + 1)
            room = np.where(is_held, np.minimum(room, self.group_most - taken[self.group]), room)
        if self.bays is None:
            return room
        for is_held in self.futures:
            free = np.append(self._free_bays(built, is_held), np.inf)
            room = np.where(is_held, np.minimum(room, free[self.bay_buses].min(axis=0)), room)
        return room

    @cached_property
    def bay_buses(self) -> Array:
        """2 × candidate: where each circuit takes a bay. A converter takes one, and a DC line none."""
        has_bay = [self.is_ac | self.is_converter, self.is_ac]
        return np.where(has_bay, [self.node0, self.node1], ABSENT)

    def _free_bays(self, built: Circuits, is_held: Array) -> Array:
        assert self.bays is not None
        candidates, counts = as_arrays(built)
        buses = self.bay_buses[:, candidates].ravel()
        circuits = np.tile(counts * is_held[candidates], 2)
        return self.bays - np.bincount(buses[buses >= 0], circuits[buses >= 0], self.buses)

    def may_fit(self, built: Circuits) -> bool:
        """Whether these circuits could fit along with more, since one can ease a later limit on growth."""
        easing = np.where(self.usage < 0, self.room(built), 0)
        allowance = self.allowance - (self.usage * easing).sum(axis=1)
        clash = self.ties.clash(self.ties.with_needs(self.ties.started(built)))
        return not clash and replace(self, allowance=allowance, ties=Ties()).fits(built)

    def fits(self, built: Circuits) -> bool:
        """Whether a plan keeps to its ties, its rows' limits and, by itself, to the expansion limits."""
        candidates, counts = as_arrays(built)
        group = np.unique(self.group[candidates], return_inverse=True)[1]
        within = counts <= self.most[candidates]
        for is_held in self.futures:
            within &= np.bincount(group, counts * is_held[candidates])[group] <= self.group_most[candidates]
        has_all = all(built.get(candidate, 0) >= count for candidate, count in self.required.items())
        return bool(has_all and self.ties.hold(built) and within.all()) and self.keeps_limits(built)

    def keeps_limits(self, built: Circuits) -> bool:
        """The expansion limits, the budget and the bays."""
        if self.bays is not None and any((self._free_bays(built, own) < 0).any() for own in self.futures):
            return False
        candidates, counts = as_arrays(built)
        return bool((self.usage[:, candidates] @ counts <= self.allowance * (1 + 1e-9)).all())

    def investment(self, built: Circuits) -> float:
        candidates, counts = as_arrays(built)
        return float(self.cost[candidates] @ counts)
