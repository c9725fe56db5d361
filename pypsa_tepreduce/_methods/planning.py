"""Plans or reduces by the search, or by one of the paper's methods, and tells the user what to expect."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator

from .._common.messages import SolveError, log
from .._common.steps import finish
from .._grid.candidates import Circuits
from .._machine.budget import OutOfTime
from .._machine.compiled import compile_seconds
from .._network.notices import (
    note_closing_limits,
    note_relaxed_parts,
    note_splitting_outages,
    note_unreachable,
)
from .._strategy import Relaxing
from .reductions import paper, rivals
from .relaxations.subgradient import StochasticSubgradient
from .run import Run
from .search import lp_steps
from .search.bounding import bound_after_first_lp
from .search.loop import GivesUp, never, search

_NOTICEABLE_SECONDS = 1.0
_KEPT_LIMIT = 1.1  # times the limit


def announce(run: Run) -> None:
    """Say what the strategy is, what it relaxes, and whether one costing outlasts the limit."""
    log.info("%s", run.strategy)
    log.debug("%r", run.strategy)
    note_splitting_outages(run.problem)
    note_closing_limits(run.problem)
    note_unreachable(run.problem)
    if run.strategy.relaxing is not Relaxing.SUBGRADIENT:
        note_relaxed_parts(run.problem)
    seconds = run.strategy.lp_seconds
    if run.strategy.is_slow and seconds > _KEPT_LIMIT * run.budget.total:
        log.warning(
            "Costing one grid on all %d snapshots cannot be skipped, and is expected to take about "
            "%.0f s, beyond time_limit=%g. Raise that to %.0f, or pass fewer snapshots=.",
            *(run.problem.case.states, seconds, run.budget.total, 2 * seconds),
        )


@contextlib.contextmanager
def noting_compilation(time_limit: float | None) -> Iterator[None]:
    before = compile_seconds()
    yield
    seconds = compile_seconds() - before
    if time_limit is not None and seconds > max(_NOTICEABLE_SECONDS, (_KEPT_LIMIT - 1) * time_limit):
        log.warning(
            "Compiling took %.0f s, which time_limit does not count. It happens once after installing.",
            seconds,
        )


def _note_short_limit(run: Run) -> None:
    """Say which limit would do, if the first answer came late or is still today's grid."""
    budget = run.budget
    is_late = budget.elapsed > _KEPT_LIMIT * budget.total + _NOTICEABLE_SECONDS
    if is_late:
        log.warning(
            "The first plan could not be costed within time_limit=%g. It took %.0f s, so allow %.0f or more.",
            *(budget.total, budget.elapsed, math.ceil(_KEPT_LIMIT * budget.elapsed)),
        )
    elif budget.total and not run.rounds:
        log.warning(
            "time_limit=%g passed before the search had a plan to cost. Allow about %.0f s or more.",
            *(budget.total, math.ceil(2 * budget.elapsed + 2 * run.costing_seconds)),
        )


def _note_unproven_saving(run: Run) -> None:
    today = run.found.baseline
    if today is not None and not today.exact and run.found.cost > today.cost - today.gap:
        log.warning("Time ran out before today's grid was costed exactly, so plan.savings may be negative.")


def plan(run: Run, stored: Circuits | None = None, gives_up: GivesUp = never) -> str:
    """Find the best plan in the time allowed, and return the status."""
    status = search(run, stored, gives_up)
    run.found.require_plan()
    if status == "time_limit":
        _note_short_limit(run)
    _note_unproven_saving(run)
    return status


def _safe(run: Run) -> None:
    status = search(run)
    if status == "interrupted":
        raise KeyboardInterrupt
    run.found.require_plan()
    if status == "time_limit":
        raise OutOfTime
    finish(lp_steps.paper_loop(run))  # a plan may be proven before that loop has ended


def _paper(run: Run) -> None:
    relaxation = run.relaxation
    if not isinstance(relaxation, StochasticSubgradient):
        finish(lp_steps.paper_loop(run))
        return
    run.start()
    run.found.incumbent = None  # today's grid was only costed to draw samples
    finish(lp_steps.paper_loop(run))
    for _ in bound_after_first_lp(run, relaxation):
        run.tick()


REDUCTIONS: dict[str, Callable[[Run], None]] = {
    "safe": _safe,
    "paper": _paper,
    "nodal_prices": rivals.nodal_prices,
    "hybrid_ceil": rivals.hybrid_ceil,
    "hybrid_floor": rivals.hybrid_floor,
    "hybrid_round": rivals.hybrid_round,
    "grasp": rivals.grasp,
}


def _collect_space(run: Run) -> None:
    """Add the paper's space and the plan. The paper's takes precedence as an origin."""
    found = run.found
    if found.loop.last is not None:
        space = paper.space_of(found.loop.last.amount, run.problem.options.investment_threshold)
        found.widen(space, "paper")
        found.origin |= dict.fromkeys(space, "paper")
    found.widen(found.built, "search")


def reduce(run: Run, method: str) -> str:
    """Fill `run.found.space`, and return why the method stopped."""
    uses_paper_loop = method in ("safe", "paper")
    try:
        REDUCTIONS[method](run)
        reason = run.found.loop.stop_reason if uses_paper_loop else "finished"
    except OutOfTime:
        if run.found.loop.first is None and run.found.incumbent is None:
            raise SolveError(
                "The time limit passed before the first LP was solved. Raise time_limit."
            ) from None
        reason = "time_limit"
    if uses_paper_loop:
        _collect_space(run)
    return reason
