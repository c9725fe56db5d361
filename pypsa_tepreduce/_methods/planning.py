"""Runs the planner that a strategy names, or one of the paper's rivals, and says why it stopped."""

from __future__ import annotations

from collections.abc import Callable

from .._common.messages import SolveError, log
from .._grid.candidates import Circuits
from .._machine import needs
from .._machine.budget import OutOfTime
from .._network.notices import note_relaxed_parts, note_splitting_outages
from .._strategy import Costing, Relaxing, Search
from .planners.planner import Planner
from .planners.priced_storage import PricedStorage
from .planners.sampled_days import SampledDays
from .planners.sampled_hours import SampledHours
from .planners.whole_lps import WholeLps
from .reductions import rivals
from .run import Run

_PLANNERS: dict[Search | None, Callable[[Run], Planner]] = {
    Search.WHOLE_LPS: WholeLps,
    Search.SAMPLED_DAYS: SampledDays,
    Search.SAMPLED_HOURS: SampledHours,
    Search.PRICED_STORAGE: PricedStorage,
}


def planner_for(run: Run) -> Planner:
    return _PLANNERS[run.strategy.search](run)


def announce(run: Run) -> None:
    """The strategy, what it relaxes, and whether the one costing that it cannot skip outlasts the limit."""
    problem, strategy, budget = run.problem, run.strategy, run.budget
    log.info("%s", strategy)
    note_splitting_outages(problem)
    if strategy.relaxing is not Relaxing.SUBGRADIENT:
        note_relaxed_parts(problem)
    seconds = strategy.lp_seconds or problem.case.variables / needs.PTDF_VARIABLES_PER_SECOND
    # A schedule fits itself to the time.
    if strategy.costing is not Costing.SCHEDULED and seconds > budget.seconds_left + max(
        0.1 * budget.total, 10
    ):
        log.warning(
            "Costing one grid on all %d snapshots cannot be skipped, and is expected to take about "
            "%.0f s, beyond time_limit=%g. Raise that, or pass fewer snapshots=.",
            *(len(problem.network.snapshots), seconds, budget.total),
        )


def _safe(run: Run) -> None:
    try:
        planner_for(run).reduce_safely()
    finally:
        run.found.widen(run.found.built, "search")
    run.found.require_plan()


REDUCTIONS: dict[str, Callable[[Run], None]] = {
    "safe": _safe,
    "paper": lambda run: planner_for(run).reduce_as_paper(),
    "nodal_prices": rivals.nodal_prices,
    "hybrid_ceil": rivals.hybrid_ceil,
    "hybrid_floor": rivals.hybrid_floor,
    "hybrid_round": rivals.hybrid_round,
    "grasp": rivals.grasp,
}


def reduce(run: Run, method: str) -> str:
    """Fill `run.found.space`."""
    try:
        REDUCTIONS[method](run)
    except OutOfTime:
        if run.found.loop.first is None and run.found.incumbent is None:
            raise SolveError(
                "The time limit passed before the first LP was solved. Raise time_limit."
            ) from None
        return "time_limit"
    return run.found.loop.stop_reason or "time_limit" if method in ("safe", "paper") else "finished"


def plan(run: Run, stored: Circuits | None = None) -> str:
    """Find the best plan in the time allowed."""
    try:
        planner_for(run).plan(stored)
        status = "stalled"
    except OutOfTime:
        status = "time_limit"
    except KeyboardInterrupt:
        if run.found.incumbent is None:
            raise
        status = "interrupted"
    run.found.require_plan()
    run.note_progress()
    return "optimal" if run.is_proven and status != "interrupted" else status
