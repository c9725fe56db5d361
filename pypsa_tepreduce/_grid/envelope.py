"""Eq. 13 of Ploussard, Olmos and Ramos (IEEE Trans. Power Systems 35(1), 2020), and its big-M."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.arrays import Array
from .candidates import Candidates
from .topology import Topology


def big_m(topology: Topology, candidates: Candidates, chosen: Array) -> Array:
    """The flow that one circuit would take at the largest angle difference between its ends."""
    angle = topology.largest_difference(candidates.node0[chosen], candidates.node1[chosen])
    if np.isinf(angle).any():
        ac = candidates.is_ac
        across = candidates.reactance[ac] * candidates.capacity[ac] * candidates.short_term[ac]
        across += np.abs(candidates.phase_shift_of(np.flatnonzero(ac)))
        angle[np.isinf(angle)] = topology.spread(candidates.node0[ac], candidates.node1[ac], across)
    return (angle + np.abs(candidates.phase_shift_of(chosen))) / candidates.reactance[chosen]


class Envelope(NamedTuple):
    """|flow − susceptance × Δθ| ≤ big_m × (cap − amount)."""

    susceptance: Array
    big_m: Array
    cap: Array

    def slack(self, amount: Array | float) -> Array:
        return self.big_m * (self.cap - amount)


def envelope(
    topology: Topology, candidates: Candidates, chosen: Array, cap: Array, size: float = 1
) -> Envelope:
    """The envelope of a candidate's voltage law.

    With a cap of 1 and a binary amount, it is the disjunctive voltage law for `size` circuits.
    """
    return Envelope(
        size * cap / candidates.reactance[chosen], size * big_m(topology, candidates, chosen), cap
    )
