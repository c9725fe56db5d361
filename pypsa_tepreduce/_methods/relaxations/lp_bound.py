"""A bound from LPs of all states that serve nothing else: with outages, and with cut sets."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._common.arrays import take
from ..._common.messages import Infeasible
from ..._common.steps import Steps
from .column_generation import ColumnGeneration
from .cut_set_bound import CutSetBound
from .relaxation import Relaxation, RelaxedSolution

_MOST_ROUNDS = 20  # of pricing, in one LP
_LPS_WITH_COVER = 2  # the first one still pays for slivers at cuts that only its own prices show


def raise_bound(owner: Relaxation) -> Steps[None]:
    """First for the intact grid, and then with the outages and the circuits that cut sets ask for."""
    problem = owner.problem
    system = problem.case.system
    strategy = replace(owner.strategy, relaxing=owner.strategy.bounding or owner.strategy.relaxing)
    lp = ColumnGeneration(replace(problem, outages=None), strategy, owner.runner)
    most = np.where(system.capacity >= 0, take(system.program.upper, system.capacity), 1)
    rating = np.where(system.rating > 0, most, 0) * system.rating
    cut_sets = CutSetBound(problem, system.period, rating, owner.runner)

    def with_cut_sets(rounds: Steps[RelaxedSolution]) -> Steps[None]:
        for _ in rounds:
            owner.bound = max(owner.bound, lp.bound)
            yield
        duals = lp.feasible_duals()
        gain = cut_sets.gain(duals.of_candidates, partial(system.ports, duals.of_columns), lp.latest_amount)
        owner.bound = max(owner.bound, lp.bound, duals.value + gain)
        yield

    lp.copper_plate_cost = owner.copper_plate_cost
    lp.working = owner.working
    yield from with_cut_sets(lp.solve_first())
    owner.working = lp.working
    outages = None if problem.candidates.measures.changes_reactances else problem.outages
    if outages is not None:
        lp.secure_against(outages)
    for number in range(_LPS_WITH_COVER):
        if np.allclose(lp.floor, cut_sets.cover) and (number or outages is None):
            break
        lp.floor = cut_sets.cover
        try:
            yield from with_cut_sets(lp.solve(most_rounds=_MOST_ROUNDS))
        except Infeasible:  # the cover knows nothing of a budget or of ties
            lp.floor = np.zeros(len(lp.floor))
            yield from with_cut_sets(lp.solve(most_rounds=_MOST_ROUNDS))
            break
