"""The first LP of a long horizon in one piece, where steps on samples prove no close bound."""

from __future__ import annotations

import contextlib
import time

import numpy as np

from .._arrays import Array
from .._clock import OutOfTime
from .._grid.offers import Circuits
from .._messages import SolveError
from .._operation.sizing_engine import SizingEngine
from .._operation.whole_lp import setting_of
from . import steps
from .priced_relaxation import PricedRelaxation
from .run import Run

_WORKING_SET = 30  # offers
_BAND_AC_OFFERS = 120  # they add no rows, so beside hundreds of sizes they cost less than another round
_TIME_KEPT = 0.4  # of what is left, for the search


def _first_working_set(run: Run) -> Array:
    first = steps.first_lp(run)
    ranked = np.argsort(-first.ratio)
    is_ac = run.offers.is_ac[ranked]
    promising = ranked[is_ac][:_BAND_AC_OFFERS] if run.problem.is_banded else ranked[:_WORKING_SET]
    return np.union1d(np.flatnonzero(first.amount), promising)


def solve_whole_first_lp(run: Run) -> Circuits | None:
    """Raise the run's bound, and return circuits that are worth a try, if any.

    Each round proves a bound, so the time may run out. If the band method fails, the bound stays as it is:
    no other solver would finish.
    """
    problem, clock, rounded = run.problem, run.clock, run.found.built
    if problem.is_banded and problem.outages is not None:
        problem = problem.without_outages()
    whole = PricedRelaxation(problem, run.runner, lambda _: run.tick())
    whole.working, whole.floor = _first_working_set(run), run.relaxation.floor
    kept, began = 0 if np.isinf(clock.deadline) else _TIME_KEPT * clock.seconds_left, time.monotonic()
    tolerated = (OutOfTime, SolveError) if problem.is_banded else (OutOfTime,)
    clock.deadline -= kept
    try:
        with contextlib.suppress(*tolerated):
            if problem.outages is not None and not problem.copies_outages:
                whole.bound_outages()
            else:
                amount = whole.solve_first().amount
                rounded = {int(offer): round(amount[offer]) for offer in np.flatnonzero(amount > 0.5)}
    finally:
        clock.deadline += kept
        run.relaxation.bound = max(run.relaxation.bound, whole.bound)
    if whole.latest is not None and isinstance(run.engine, SizingEngine):
        run.engine.whole_lp.seconds = (time.monotonic() - began) / whole.solves
        run.engine.adopt(setting_of(problem, whole.latest), {})
        return rounded
    return None if rounded == run.found.built else rounded
