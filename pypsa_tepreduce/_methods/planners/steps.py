"""The steps that planners and rivals share. Each improves a run's plan, bound or space."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._grid.candidates import Circuits, widened
from ..._strategy import Relaxing
from ..heuristics.dive import dive
from ..reductions import paper
from ..relaxations.lp_bound import raise_bound
from ..relaxations.relaxation import RelaxedSolution
from ..run import Run

_ASKED_FOR = 0.1  # circuits; in a large LP, less is mostly noise


def start_from(run: Run, stored: Circuits | None = None) -> None:
    """Cost the grid as it is, and any earlier plan. There must be an answer, so no time limit applies."""
    run.begin("costing the grid as it is")
    with run.budget.overrunning():
        known, required = run.found.baseline, run.candidates.required
        run.current = known if known is not None and not required else run.engine.evaluate(required)
        run.consider(run.current)
        if required and run.problem.options.saving_gap is not None:
            run.found.baseline = run.engine.variant({}, run.current)
        for built in (stored, run.found.resumed):
            if built:
                run.try_plan(widened(built, run.candidates.required))


def bound_by_lps(run: Run) -> None:
    raise_bound(run.relaxation, run.tick, lambda: run.is_proven)
    run.note_progress()


def _relax(run: Run, closely: bool, caps: Circuits | None) -> RelaxedSolution:
    if caps is not None:
        return run.relaxation.solve(caps=caps)
    if run.strategy.relaxing is not Relaxing.SUBGRADIENT and not run.relaxation.first_lp_is_bound:
        bound_by_lps(run)
    return run.relaxation.solve_first(closely)


def _iterate(run: Run, closely: bool = True) -> None:
    run.begin(f"LP {len(run.found.loop.history)}")
    paper.iterate(run.problem, run.found.loop, partial(_relax, run, closely))
    run.found.take_up_unchecked_loop()
    run.save()
    run.note_progress()


def first_lp(run: Run, closely: bool = True) -> RelaxedSolution:
    if run.found.loop.first is None:
        _iterate(run, closely)
    assert run.found.loop.first is not None
    return run.found.loop.first


def paper_loop(run: Run) -> None:
    try:
        while not run.found.loop.stop_reason:
            _iterate(run)
    finally:
        if run.found.loop.last is not None:
            run.found.widen(
                paper.space_of(run.found.loop.last.amount, run.problem.options.investment_threshold), "paper"
            )


def dive_plans(run: Run) -> list[Circuits]:
    """The plan after each step, the last first."""
    first_lp(run)
    run.begin("dive")
    assert run.found.loop.last is not None
    large, steps = not run.relaxation.is_exact, list[Circuits]()

    def on_step(built: Circuits, relaxed: RelaxedSolution) -> None:
        asked = paper.space_of(
            relaxed.amount, _ASKED_FOR if large else run.problem.options.investment_threshold
        )
        run.found.widen(
            built | {candidate: built.get(candidate, 0) + count for candidate, count in asked.items()}, "dive"
        )
        steps.append(built)

    required = run.candidates.required
    start = run.relaxation.solve(required) if required else run.found.loop.last
    dive(run.relaxation, required, start, run.strategy.dive_steps, on_step)
    return steps[::-1]


def descend(run: Run, most_work: float = np.inf) -> None:
    run.begin("local search")
    assert run.current is not None
    if np.isfinite(run.current.cost):
        run.current = run.search.descend(run.current, 25, most_work=most_work)
