"""Raises a dual bound by cut-set inequalities: a set of buses gets a whole circuit, or pays without one.

It counts most under N-1, where an LP secures each spur and each thin ring with a sliver of a circuit.
Any plan costs the dual value, plus the reduced costs of its circuits and of its dispatch. So a bound on those
reduced costs may be added (Fischetti and Toth, Operations Research 37(2), 1989).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, sparse

from ..._common.arrays import Array
from ..._grid.cut_sets import Cuts, Ports
from ..._network.problem import Problem
from ..._solvers.runner import Runner

_MOST_ROUNDS = 20
_WORK_PER_BUS = 1.5e-3  # as a `WorkMeter` counts it
_WORK_PER_SPOT = 5e-4
PortsOf = Callable[[Array, Array], Ports]  # of some states and buses


class CutSetBound:
    def __init__(self, problem: Problem, period: Array, rating: Array, runner: Runner) -> None:
        """`period` is by state, and `rating` state × branch, or one row for all."""
        self._problem = problem
        self._runner = runner
        self._states = {int(own): np.flatnonzero(period == own) for own in np.unique(period)}
        self._cuts = {
            own: Cuts(problem.grid, own, rating[states] if len(rating) > 1 else rating, problem.outages)
            for own, states in self._states.items()
        }
        self._spots: list[tuple[int, Array]] | None = None  # periods and buses
        self.cover = np.zeros(len(problem.candidates))  # the circuits that the spots ask for

    def _find_spots(self, ports_of: PortsOf) -> list[tuple[int, Array]]:
        grid = self._problem.grid
        secured = self._problem.secured_spurs
        found = []
        for period, cuts in self._cuts.items():
            wanted = np.zeros((2, len(grid.buses)))
            for bus in range(len(grid.buses)):
                ports = ports_of(self._states[period], np.array([bus]))
                wanted[:, bus] = ports.wanted_import.max(), ports.reversed().wanted_import.max()
            behind_spurs = map(cuts.behind, np.flatnonzero(secured[period]).tolist())
            sets = {*cuts.grown(wanted[0]), *cuts.grown(wanted[1]), *behind_spurs}
            found += [(period, np.array(buses)) for buses in sorted(map(sorted, sets))]
            self._runner.work.add(_WORK_PER_BUS * len(grid.buses))
            self._runner.budget.check()
        return found

    def _penalty(self, period: int, buses: Array, ports_of: PortsOf) -> float:
        """The least reduced cost of the dispatch at these buses, if no new circuit leads to them."""
        self._runner.work.add(_WORK_PER_SPOT)
        self._runner.budget.check()
        ports = ports_of(self._states[period], buses)
        capacity = self._cuts[period].capacity(buses)
        return ports.import_cost(capacity) + ports.reversed().import_cost(capacity)

    def _crossing(self, members: sparse.csr_array, periods: Array) -> sparse.csr_array:
        """Candidate × spot. A converter leads out of any set, and a phase shifter adds no capacity."""
        candidates = self._problem.candidates
        is_idle = candidates.most == 0
        is_idle[candidates.measures.candidates[candidates.measures.rating == 0]] = True
        first = members[candidates.node0]
        second = members[candidates.node1]
        # Even a circuit within a set can burn its surplus as losses.
        candidate, spot = (first != second if self._problem.losses is None else first + second).nonzero()
        kept = candidates.active[periods[spot], candidate] & ~is_idle[candidate]
        shape = len(candidates), len(periods)
        return sparse.csr_array((np.ones(kept.sum()), (candidate[kept], spot[kept])), shape)

    def gain(self, reduced_cost: Array, ports_of: PortsOf, amount: Array) -> float:
        """What may be added to the value of the duals with these reduced costs, found at this `amount`."""
        spots = self._find_spots(ports_of) if self._spots is None else self._spots
        penalty = np.array([self._penalty(*spot, ports_of) for spot in spots])
        is_weak = penalty > 0
        buses = self._problem.candidates.buses
        spots = [own for own, kept in zip(spots, is_weak, strict=True) if kept]
        penalty = penalty[is_weak]
        self._spots = spots if self._spots is None else self._spots
        if not spots:
            return 0.0
        periods = np.array([period for period, _ in spots])
        bus = np.concatenate([own for _, own in spots])
        spot = np.repeat(np.arange(len(spots)), [len(own) for _, own in spots])
        members = sparse.csr_array((np.ones(len(bus)), (bus, spot)), (2 * buses, len(spots)))
        # Spots that overlap share the reduced costs at their common buses.
        shared = sparse.csr_array((1 / penalty[spot], (periods[spot] * buses + bus, spot)))
        rows = sparse.vstack([self._crossing(members, periods), shared], format="csr")
        cost = self._problem.candidates.cost
        whole = np.ones(shared.shape[0])
        reduced_cost = reduced_cost.clip(min=0)
        # A sliver breaks even, but the rest of its circuit would earn less and less.
        completing = reduced_cost + (cost - reduced_cost).clip(min=0) * (1 - amount).clip(min=0) / 2
        self.cover = _packing(rows, np.append(completing, whole), penalty)[1][: len(cost)]
        return float(_packing(rows, np.append(reduced_cost, whole), penalty)[0].sum())


def _packing(rows: sparse.csr_array, limits: Array, most: Array) -> tuple[Array, Array]:
    """Prices from 0 to `most` with the largest sum that keeps `rows` within `limits`, and the rows' duals."""
    prices = most
    duals = np.zeros(len(limits))
    is_kept = np.zeros(len(limits), dtype=bool)
    for number in range(_MOST_ROUNDS + 1):
        used = rows @ prices
        excess = np.where(used > limits, 1 - limits / np.where(used > limits, np.maximum(used, 1e-300), 1), 0)
        worst = (sparse.diags_array(excess) @ sparse.csr_array(rows != 0, dtype=float)).tocsc()
        shrinking = worst.max(axis=0).toarray()
        new = worst.argmax(axis=0)[shrinking > 1e-4]
        if number == _MOST_ROUNDS or is_kept[new].all():
            break
        is_kept[new] = True
        # Each row in units of money, as the solver takes the inverse of a large penalty for zero.
        scale = 1 / rows[is_kept].max(axis=1).toarray()
        found = optimize.linprog(
            -np.ones(len(most)),
            sparse.diags_array(scale) @ rows[is_kept],
            scale * limits[is_kept],
            bounds=np.column_stack([0 * most, most]),
        )
        if found.success:
            prices = found.x.clip(0, most)
            duals[is_kept] = -found.ineqlin.marginals * scale
    return prices * (1 - shrinking), duals
