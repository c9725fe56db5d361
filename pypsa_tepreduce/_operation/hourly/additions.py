"""What is added to today's grid, as the little data that a worker needs."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._common.arrays import Array, no_indices
from ..._common.series import Series
from ..._grid.candidates import Candidates, Circuits, Following, as_arrays
from ..._grid.hours import Hours
from ..._grid.measures import Measures
from ..._grid.topology import islands_of


@dataclass(frozen=True)
class Additions:
    """One entry for each candidate that is built, and one for each that serves as mere capacity.

    An entry with a `susceptance` and no `slack` is a line. Any other is a link, whose flow is free but for
    eq. 13: it stays within `slack` of susceptance × Δθ. The entry of a measure is idle, as that changes the
    hours instead.
    """

    key: Array  # the same for the same entry in any plan, so that a basis carries over
    node0: Array
    node1: Array
    efficiency: Array
    susceptance: Array
    resistance: Array
    phase_shift: Array
    is_line: Array
    is_corrective: Array  # an AC candidate that takes any flow after an outage, so that a bound holds
    circuits: Array
    short_term: Array
    active: Array  # period × entry
    capacity: Array
    slack: Array
    measures: Measures = field(default_factory=Measures.none)
    measure_amounts: Array | float = 1.0
    headroom: Array = field(default_factory=lambda: np.zeros(0))  # by branch: what all upgrades together add

    dynamic: Array = field(default_factory=no_indices)  # the branches whose upgrades are dynamic ratings
    following: Following | None = None

    @classmethod
    def of(
        cls,
        candidates: Candidates,
        built: Circuits,
        relaxed: Array | None = None,
        envelopes: Array | None = None,
        corrective: bool = False,
    ) -> Additions:
        """The `relaxed` ones come last, without capacity. `envelopes` are their susceptances in eq. 13."""
        relaxed = no_indices() if relaxed is None else relaxed
        real, counts = as_arrays(built)
        chosen = np.concatenate([real, relaxed])
        is_real = np.arange(len(real) + len(relaxed)) < len(real)
        circuits = np.concatenate([counts, np.zeros(len(relaxed))])
        susceptance = candidates.is_ac[chosen] * circuits / candidates.reactance[chosen]
        susceptance[~is_real] = 0 if envelopes is None else envelopes
        measures = candidates.measures.of(chosen)
        is_open = np.isin(measures.candidates, relaxed)  # its new reactance is relaxed to a free shift
        return cls(
            key=2 * chosen + ~is_real,
            node0=candidates.node0[chosen],
            node1=candidates.node1[chosen],
            efficiency=candidates.efficiency[chosen],
            susceptance=susceptance,
            resistance=np.nan_to_num(candidates.resistance[chosen]) / circuits.clip(min=1),
            phase_shift=candidates.phase_shift_of(chosen),
            is_line=candidates.is_ac[chosen] & is_real,
            is_corrective=candidates.is_ac[chosen] & ~is_real & corrective,
            circuits=circuits,
            short_term=candidates.short_term[chosen],
            active=candidates.active[:, chosen] & ~candidates.is_measure[chosen],
            capacity=candidates.capacity[chosen] * circuits,
            slack=np.zeros(len(chosen)),
            measures=measures._replace(
                stretch=np.where(is_open, 1, measures.stretch),
                shift=np.where(is_open, measures.reach, measures.shift),
            ),
            measure_amounts=1.0 * ~is_open,
            dynamic=candidates.measures.branch[candidates.measures.is_dynamic],
            following=candidates.following and candidates.following.of(chosen),
            headroom=np.bincount(candidates.measures.branch, candidates.measures.rating).astype(float),
        )

    @classmethod
    def copper_plate(cls, hours: Hours, candidates: Candidates) -> Additions:
        """Unlimited links between all islands that candidates touch. Where those lose power, a sink too."""
        grid = hours.grid
        sites = np.unique(np.append(candidates.node0, candidates.node1) % candidates.buses)
        active = np.zeros((len(grid.active), len(sites)), dtype=bool)
        for period, on in enumerate(grid.active):
            island = islands_of(candidates.buses, grid.bus0[on], grid.bus1[on])
            active[period, np.unique(island[sites], return_index=True)[1]] = True
        active[:, :1] = (candidates.efficiency < 1).any() or hours.losses is not None
        used = np.flatnonzero(active.any(axis=0))
        none = np.zeros(len(used))
        return cls(
            key=used,
            node0=np.repeat(sites[:1], len(used)),
            node1=sites[used],
            efficiency=none + (used > 0),
            susceptance=none,
            resistance=none,
            phase_shift=none,
            is_line=none > 0,
            is_corrective=none > 0,
            circuits=none,
            short_term=none + 1,
            active=active[:, used],
            capacity=none + np.inf,
            slack=none,
        )

    def sized(self, candidates: Candidates, relaxed: Array, amount: Array, slack: Array) -> Additions:
        """The additions with this `amount` of the `relaxed` ones, which rise."""
        keep = len(self.key) - len(relaxed)
        amounts = np.ones(len(self.measures.candidates))
        amounts[np.isin(self.measures.candidates, relaxed)] = amount[candidates.is_measure[relaxed]]
        return replace(
            self,
            capacity=np.append(self.capacity[:keep], candidates.capacity[relaxed] * amount),
            slack=np.append(self.slack[:keep], slack),
            measure_amounts=amounts,
        )

    def line_ratings(self, hours: Hours, lines: Array) -> Series:
        """The ratings of these entries, which are lines."""
        capacity = Series.constant(self.capacity[lines], len(hours))
        if self.following is None:
            return capacity
        branch, firm = self.following.of(lines)
        capacity = capacity._replace(base=capacity.base * firm)
        if hours.gain is None or not len(own := np.flatnonzero(branch >= 0)):
            return capacity
        return Series(
            capacity.base,
            own,
            capacity.base[own] * (1 + hours.gain.of(branch[own])) * np.ones((len(hours), 1)),
        )

    def applied_to(self, hours: Hours, period: int) -> Hours:
        """A phase shifter that is not in service stays, without any range, so all periods have its unit."""
        active = self.measures.in_periods(period)
        measures = self.measures._replace(stretch=np.where(active, self.measures.stretch, 1))
        return hours.with_measures(measures, self.measure_amounts * active)

    @cached_property
    def shape(self) -> bytes:
        """Equal for additions that differ only in their limits."""
        limits = "capacity", "slack", "measures", "measure_amounts", "following"
        parts = (value for name, value in vars(self).items() if name not in limits)
        return hashlib.sha256(b"".join(np.ascontiguousarray(part).tobytes() for part in parts)).digest()
