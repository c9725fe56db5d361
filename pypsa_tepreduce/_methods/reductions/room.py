"""Widens a reduced space beyond its plan, so that it has room for the user's own constraints."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from ..._common.arrays import Array
from ..._common.messages import InputError, SolveError, log
from ..._grid.candidates import Candidates, Circuits, changed
from ..._grid.projects import tidied
from ..._machine.budget import OutOfTime
from ..._network.problem import restricted_problem
from ..heuristics.local_search import LocalSearch
from ..run import Run
from ..search.loop import search
from ..search.pictures import Pictures

TIME_SHARE = 0.2  # of a reduction's limit
_TOLERANCE = 0.05  # of the total cost, by which an answer may miss the best


def _corridors_of(candidates: Candidates, built: Circuits) -> list[Array]:
    """List all candidates between the ends of each built line. The dearest line comes first."""
    ends = np.sort([candidates.node0 % candidates.buses, candidates.node1 % candidates.buses], axis=0)
    corridor = ends[0] * candidates.buses + ends[1]
    lines = [own for own in built if not candidates.is_converter[own]]
    lines.sort(key=lambda own: -candidates.cost[own] * built[own])
    required = set(corridor[list(candidates.required)])
    return [np.flatnonzero(corridor == own) for own in dict.fromkeys(corridor[lines]) if own not in required]


def _searched_answer(run: Run, forbidden: Array, start: Circuits) -> Circuits:
    """Reduce again without the corridor, which takes as long as the reduction itself."""
    log.info(
        "Reducing again without %s–%s.", *run.problem.candidate_rows[["bus0", "bus1"]].iloc[forbidden[0]]
    )
    gap = _TOLERANCE / (1 + _TOLERANCE)
    options = replace(run.problem.options, checkpoint=None, progress=False, mip_gap=gap, saving_gap=None)
    with contextlib.suppress(SolveError, InputError):  # no plan exists without it
        problem = restricted_problem(run.problem, forbidden, {}, options)
        with Run(problem, run.strategy, run.runner) as other:
            other.found.baseline = run.found.baseline
            if search(other, start) == "interrupted":
                raise KeyboardInterrupt
        return other.found.built
    return {}


def _add(run: Run, circuits: Circuits, origin: str, most_candidates: float) -> None:
    circuits = run.candidates.completed(circuits)
    if len(circuits.keys() | run.found.space.keys()) <= most_candidates:
        run.found.widen(circuits, origin)


def keep_answers(run: Run, most_candidates: float) -> tuple[int, int]:
    """Keep the best answer to the loss of each corridor. Return how many have one, and how many there are.

    No plan without a corridor beats the best plan with it. So an answer that costs little more than the
    plan is near the best, and only the others need a search of their own.
    """
    plan = run.found.require_plan()
    corridors = _corridors_of(run.candidates, plan.built)
    answered = 0
    if not corridors or len(run.found.space) > most_candidates:
        return answered, len(corridors)
    run.begin("answers to lost corridors")
    rng = np.random.default_rng(run.problem.options.seed)
    local_search = LocalSearch(run.problem, rng)
    with contextlib.suppress(OutOfTime):
        run.budget.check()
        engine = Pictures(run, rng).draw()
        whole = engine.cost(plan.built, run.current)
        for forbidden in corridors:
            run.budget.check()
            lost = {own: -count for own, count in plan.built.items() if own in forbidden}
            answer = engine.cost(changed(plan.built, tidied(run.candidates, plan.built, lost)), whole)
            if np.isfinite(answer.cost):
                answer = local_search.descend_briefly(engine, answer, dict.fromkeys(forbidden.tolist(), 1))
            built = answer.built
            if answer.cost - whole.cost > _TOLERANCE * abs(plan.cost):
                built = _searched_answer(run, forbidden, built)
            _add(run, built, "answer", most_candidates)
            answered += built.keys() <= run.found.space.keys()
            run.tick()
    return answered, len(corridors)


def widen_by_merit(run: Run, merit: Array, most_candidates: int) -> None:
    """Each gets as many circuits as the plan's largest row, and a DC line brings its converters."""
    candidates = run.candidates
    circuits = np.minimum(candidates.most, max(run.found.built.values(), default=1)).astype(int)
    for candidate in np.argsort(-merit, kind="stable").tolist():
        if len(run.found.space) >= most_candidates:
            return
        if circuits[candidate] and not candidates.is_converter[candidate]:
            chosen = [candidate, *candidates.converters_of(np.array([candidate])).tolist()]
            _add(run, {own: int(circuits[own]) for own in chosen}, "merit", most_candidates)
