"""Sets of branches and plants that fail together, and how their power then flows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._common.arrays import ABSENT, Array

FIRST_SET = 1 << 26  # as a failing element, a set is this plus its number
_SPLIT = 1e-7
_VALUES_AT_ONCE = 2_000_000


class OutageSets(NamedTuple):
    """A member is a branch or a plant. The members of a set follow each other, with its branches first."""

    names: tuple[str, ...]
    owner: Array  # by member, as are the next three
    branch: Array  # absent for a plant
    plant: Array  # absent for a branch
    share: Array  # of the branch, that fails
    made_up: sparse.csc_array  # bus × plant: how the injections change for each MW that it loses
    units: Array  # 2 × entry: a unit, and the plant whose output it is

    @property
    def plants(self) -> int:
        return int(self.made_up.shape[1])


class SetFactors:
    """In one grid: after a set's outage, an element's flow is its own plus `factors` × those of the members.

    Where a set splits the grid, some of its branches are `cuts`, and that sum must be zero for them.
    """

    def __init__(
        self, sets: OutageSets, element: Array, ends: Array, flows_of: Callable[[Array], Array]
    ) -> None:
        """`element` is by branch, and absent if that is out of service. `ends` are the buses of all elements.

        `flows_of` turns injections, bus × case, into flows, element × case.
        """
        own = np.where(sets.branch >= 0, element[sets.branch], ABSENT)
        kept = (own >= 0) | (sets.plant >= 0)
        self.element, self.plant, self.share = own[kept], sets.plant[kept], sets.share[kept]
        self.sets, first = np.unique(sets.owner[kept], return_index=True)
        self.first = np.append(first, kept.sum())
        injections = np.zeros((sets.made_up.shape[0], kept.sum()))
        lines = np.flatnonzero(self.element >= 0)
        for end, sign in zip(ends, (1, -1), strict=True):
            injections[end[self.element[lines]], lines] += sign
        injections[:, self.plant >= 0] = sets.made_up[:, self.plant[self.plant >= 0]].toarray()
        self.factors = np.array(flows_of(injections)) if kept.any() else np.zeros((ends.shape[1], 0))
        self.cuts: set[tuple[int, int]] = set()  # by the place of the set, and the element
        alike = defaultdict(list)
        for place, (begin, end) in enumerate(zip(self.first, self.first[1:], strict=False)):
            alike[end - begin, int((self.element[begin:end] >= 0).sum())].append(place)
        for (size, branches), places in alike.items():
            if branches:
                self._take_out(np.array(places), size, branches)

    def _take_out(self, places: Array, size: int, branches: int) -> None:
        """A transfer across each failing branch cancels the share of its flow that is gone."""
        members = self.first[places, None] + np.arange(size)
        failing = self.element[members[:, :branches]]
        share = self.share[members[:, :branches], None]
        among = self.factors[failing[:, :, None], members[:, None, :]]
        carried = share * np.where(np.arange(size) < branches, np.eye(branches, size), among)
        left, values, right = np.linalg.svd(np.eye(branches) - share * among[:, :, :branches])
        inverse = np.where(values > _SPLIT, 1 / values.clip(min=_SPLIT), 0.0)
        transfers = np.einsum("sji,sj,skj,skm->sim", right, inverse, left, carried)
        shifted = np.einsum("esi,sim->esm", self.factors[:, members[:, :branches]], transfers)
        self.factors[:, members[:, :branches]] = 0
        self.factors[:, members] += shifted
        number, member = np.nonzero(share[:, :, 0] == 1)
        self.factors[failing[number, member, None], members[number]] = -np.eye(size)[member]
        for number, cut in zip(*np.nonzero(values <= _SPLIT), strict=True):
            line = failing[number, share[number, :, 0] == 1][branches - 1 - cut]
            across = left[number, :, cut] @ carried[number]
            self.factors[line, members[number]] += across / np.abs(across).max()
            self.cuts.add((int(places[number]), int(line)))

    def is_cut(self, places: Array, elements: Array) -> Array:
        return np.array(
            [pair in self.cuts for pair in zip(places.tolist(), elements.tolist(), strict=True)], bool
        )

    def terms(self, places: Array, elements: Array) -> sparse.csr_array:
        """Pair × member: the factors for these pairs of a set's place and an element."""
        count = np.diff(self.first)[places]
        pair = np.repeat(np.arange(len(places)), count)
        member = self.first[places][pair] + np.arange(len(pair)) - (np.cumsum(count) - count)[pair]
        values = self.factors[elements[pair], member]
        entries = np.where(np.abs(values) < 1e-9, 0.0, values), (pair, member)
        return sparse.csr_array(entries, (len(places), len(self.element)))

    def of_members(self, by_element: Array, by_plant: Array) -> Array:
        """State × member, from values by state."""
        places = np.where(self.element >= 0, self.element, by_element.shape[1] + self.plant)
        return np.hstack([by_element, by_plant])[:, places]

    def overloads(self, flows: Array, outputs: Array, limits: Array, tolerance: float) -> Array:
        """The state, the set's place and the element of each element's worst overload."""
        found = [np.zeros((4, 0))]
        if len(self.sets):
            members = self.of_members(flows, outputs)
            reach = np.add.reduceat(
                np.abs(self.factors) * np.abs(members).max(axis=0), self.first[:-1], axis=1
            )
            is_near = reach > (limits - np.abs(flows)).min(axis=0)[:, None] + tolerance
            is_cut = np.zeros(is_near.shape, dtype=bool)
            for place, line in self.cuts:
                is_cut[line, place] = True
            pairs = np.argwhere(is_near | is_cut)
            for element, place in (
                part.T for part in np.array_split(pairs, 1 + pairs.size * len(flows) // _VALUES_AT_ONCE)
            ):
                after = flows[:, element] + (self.terms(place, element) @ members.T).T
                excess = np.abs(after) - np.where(is_cut[element, place], 0.0, limits[:, element])
                state, pair = np.nonzero(excess > tolerance)
                found.append(np.array([state, place[pair], element[pair], excess[state, pair]]))
        state, place, element, excess = np.hstack(found)
        order = np.argsort(-excess, kind="stable")
        worst = order[np.unique((state * flows.shape[1] + element)[order], return_index=True)[1]]
        return np.array([state, place, element], dtype=int)[:, worst]
