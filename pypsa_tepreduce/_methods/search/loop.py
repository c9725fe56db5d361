"""The search: rounds of growing effort, each of which may improve the plan and the bound.

No step knows the time limit. It only ends the run, so a longer one continues the same run.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable

from ..._common.messages import figure_text, log
from ..._common.steps import Steps, finish
from ..._grid.candidates import Circuits
from ..._machine.budget import OutOfTime
from ..run import Run
from .bounding import Bounding
from .proposer import Proposal, Proposer

_ESTIMATES_PER_ANSWER = 3.3  # the time of one more estimate and an exact costing, over that of an estimate
_SETTLED = 1e-3  # of its cost; a plan that gains less in a round has all but settled

GivesUp = Callable[[bool], bool]  # it is asked after each round, and told whether the plan still improves


def never(is_improving: bool) -> bool:
    return False


def rounds(run: Run, proposer: Proposer, gives_up: GivesUp = never) -> Steps[str]:
    """Pause after each round. Returns why no further one is needed."""
    bounding = Bounding(run, proposer)
    while True:
        with _until_there_is_an_answer(run):
            proposal = proposer.propose()
            gained = _cost(run, proposal)
        proposer.learn(proposal, gained)
        if gives_up(proposer.is_descending and gained > _SETTLED * abs(run.current.cost)):
            return "stalled"
        bounding.catch_up(gained)
        _check_against_today(run)
        run.note_progress()
        log.info("Round %d: plan %s, bound %s.", run.rounds, *map(figure_text, (run.found.cost, run.bound)))
        if run.is_proven:
            return "optimal"
        if proposer.is_exhausted and bounding.is_exhausted:
            return "stalled"
        yield


def _until_there_is_an_answer(run: Run) -> contextlib.AbstractContextManager[None]:
    """The limit cannot end a run that has only estimates."""
    has_only_estimates = run.found.incumbent is None and not run.current.exact
    return run.budget.overrunning() if has_only_estimates else contextlib.nullcontext()


def _cost(run: Run, proposal: Proposal | None) -> float:
    """Cost a proposal on the real horizon, and return what it has gained.

    The first is far from today's grid, on whose prices it rests. So its own prices matter more than its
    exact cost, and an estimate gives those in half the time.
    """
    gained = 0.0
    budget = run.budget
    has_time = budget.total - budget.elapsed > _ESTIMATES_PER_ANSWER * run.costing_seconds
    roughly = run.rounds == 0 and has_time and proposal is not None
    if proposal is not None:
        run.begin("costing the plan")
        gained = run.try_plan(proposal.built, roughly)
    if not roughly:
        run.confirm_current()
    run.rounds += 1
    return gained


def _check_against_today(run: Run) -> None:
    """An estimate of today's grid will do, unless the plan may be dearer or a gap rests on it."""
    today = run.found.baseline
    if today is None or today.exact or run.found.incumbent is None:
        return
    if run.meets_saving_gap or run.found.cost > today.cost - today.gap:
        run.begin("costing the grid as it is")
        run.cost_baseline()


def _finish_after_interrupt(run: Run, proposer: Proposer) -> None:
    """Cost what the search had found, if that is quick or there is no other answer."""
    if run.found.incumbent is not None and run.strategy.is_slow:
        return
    if run.strategy.is_slow:
        log.warning("Costing the best plan so far, as none has an exact cost yet. Ctrl-C again gives up.")
    try:
        with run.budget.overrunning():
            if proposer.unconfirmed not in (None, run.current.built):
                run.try_plan(proposer.unconfirmed or {})
            run.confirm_current()
    except KeyboardInterrupt:
        if run.found.incumbent is None:
            raise


def search(run: Run, stored: Circuits | None = None, gives_up: GivesUp = never) -> str:
    """Improve the run's plan and bound, beginning with a `stored` plan. Returns why it stopped."""
    run.start(stored)
    proposer = Proposer(run)
    try:
        if run.found.incumbent is not None:
            run.budget.check()
        status = finish(rounds(run, proposer, gives_up))
    except OutOfTime:
        status = "optimal" if run.is_proven else "time_limit"
    except KeyboardInterrupt:
        _finish_after_interrupt(run, proposer)
        status = "interrupted"
    run.note_progress()
    return status
