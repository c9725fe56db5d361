"""Tells the cost of securing spurs from what a plan saves in the meshed grid."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._grid.topology import islands_of
from .._methods.outcome import PlanOutcome
from .._operation.choice import engine_for
from .._views.scene import Spurs


def secured_spurs(outcome: PlanOutcome) -> np.ndarray:
    if outcome.problem.outages is None:
        return np.zeros(0, dtype=int)
    return np.flatnonzero(outcome.problem.secured_spurs.any(axis=0))


def spurs_apart(outcome: PlanOutcome) -> Spurs | None:
    """The costs without the spurs' outages. The plan then need not keep the circuits along a spur."""
    problem = outcome.problem
    grid = outcome.problem.grid
    secured = secured_spurs(outcome)
    if problem.outages is None or not len(secured):
        return None
    meshed = replace(problem, outages=problem.outages & ~problem.secured_spurs)
    engine = engine_for(meshed, outcome.strategy, outcome.new_runner())
    candidates = problem.candidates
    mesh = islands_of(candidates.buses, np.delete(grid.bus0, secured), np.delete(grid.bus1, secured))
    within = {
        own: count
        for own, count in outcome.built.items()
        if not candidates.is_ac[own] or mesh[candidates.node0[own]] == mesh[candidates.node1[own]]
    }
    today = engine.cost({}, None)
    near = today if today.feasible else None
    plans = [outcome.built] if within == outcome.built else [outcome.built, within]
    others = [engine.cost(built, near) for built in plans if built]
    cost = min((plan.cost for plan in (today, *others) if plan.feasible), default=outcome.cost)
    return Spurs(len(secured), today.cost if today.feasible else np.inf, cost, outcome.cost - cost)
