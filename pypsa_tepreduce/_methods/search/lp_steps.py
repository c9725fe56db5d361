"""The LPs of the paper's loop and of a dive, as steps of a run."""

from __future__ import annotations

from ..._common.steps import Steps
from ..._grid.candidates import Circuits, changed
from ..._strategy import Relaxing
from ..heuristics.dive import dive
from ..reductions import paper
from ..relaxations.lp_bound import raise_bound
from ..relaxations.relaxation import RelaxedSolution
from ..run import Run

_ASKED_FOR = 0.1  # circuits; in a large LP, less is mostly noise


def _next_lp(run: Run, closely: bool) -> Steps[RelaxedSolution]:
    relaxation = run.relaxation
    if run.found.loop.last is not None:
        return (yield from relaxation.solve(caps=run.found.loop.caps))
    if run.strategy.relaxing is not Relaxing.SUBGRADIENT and not relaxation.first_lp_is_bound:
        yield from raise_bound(relaxation)
    return (yield from relaxation.solve_first(closely))


def _iterate(run: Run, closely: bool = True) -> Steps[None]:
    """Advance the paper's loop by one LP."""
    run.begin(f"LP {len(run.found.loop.history)}")
    steps = _next_lp(run, closely)
    seconds = 0.0  # without the pauses
    while True:
        began = run.budget.elapsed
        try:
            next(steps)
        except StopIteration as end:
            paper.record(run.problem, run.found.loop, end.value, seconds + run.budget.elapsed - began)
            break
        seconds += run.budget.elapsed - began
        run.tick()
        yield
    run.found.take_up_unchecked_loop()
    run.save()
    run.note_progress()
    yield


def first_lp(run: Run, closely: bool = True) -> Steps[RelaxedSolution]:
    if run.found.loop.first is None:
        yield from _iterate(run, closely)
    assert run.found.loop.first is not None
    return run.found.loop.first


def paper_loop(run: Run) -> Steps[None]:
    while not run.found.loop.stop_reason:
        yield from _iterate(run)


def suggest_by_diving(run: Run) -> Steps[None]:
    """Round the latest LP a few circuits at a time. All that it asks for on the way joins the space."""
    run.begin("dive")
    relaxation = run.relaxation
    least = run.problem.options.investment_threshold if relaxation.is_exact else _ASKED_FOR

    def widen_space(built: Circuits, relaxed: RelaxedSolution) -> None:
        run.found.widen(changed(built, paper.space_of(relaxed.amount, least)), "dive")

    required = run.candidates.required
    start = (yield from relaxation.solve(required)) if required else run.found.loop.last
    assert start is not None
    run.suggest((yield from dive(relaxation, required, start, run.strategy.dive_steps, widen_space)))
    yield
