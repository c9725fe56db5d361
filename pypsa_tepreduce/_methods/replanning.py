"""Plans again from a plan: with corridors forbidden or required, and for really different plans."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _strategy
from .._common.arrays import Array, no_indices
from .._common.messages import InputError, SolveError
from .._grid.candidates import Candidates, Circuits, changed
from .._grid.projects import tidy
from .._machine.budget import Budget
from .._network.problem import Problem, restricted_problem
from .._solvers.runner import Runner
from .._strategy import variants_at_once
from .outcome import PlanOutcome, is_refuted
from .progress import in_turn
from .run import Run
from .search.loop import search
from .standard import searched

DIFFERENT = 0.1  # the share of the investment in which two plans must differ
_REPAIRED_VARIABLES = 5_000  # above them, a first LP for each alternative would take over ten seconds


def restricted(outcome: PlanOutcome, forbidden: Array, required: Circuits, **options: Any) -> Problem:
    changed_options = replace(outcome.options, checkpoint=None, **options)
    return restricted_problem(outcome.problem, forbidden, required, changed_options)


def _kept(outcome: PlanOutcome, problem: Problem) -> Circuits:
    candidates = problem.candidates
    built = outcome.built
    lost = {candidate: -count for candidate, count in built.items() if not candidates.most[candidate]}
    return changed(built, candidates.untangled(built, lost))


def replan(outcome: PlanOutcome, problem: Problem, start: Circuits | None = None) -> PlanOutcome:
    start = _kept(outcome, problem) if start is None else start
    return searched(problem, Runner.of(problem.options), start, is_quiet=True)


def frontier(outcome: PlanOutcome, budgets: list[float], seconds: float | None) -> list[PlanOutcome]:
    """The best plans within these rising budgets. Each starts from the last, and so saves no less."""
    found = list[PlanOutcome]()
    budget = Budget(seconds)
    start = Circuits()
    for left, cap in in_turn(budgets, "budgets planned", budget, outcome.options.progress):
        share = None if seconds is None else budget.seconds_left / left
        problem = restricted(outcome, no_indices(), {}, max_investment=cap, time_limit=share)
        start = outcome.built if problem.candidates.fits(outcome.built) else start
        found.append(replan(outcome, problem, start))
        start = found[-1].built
        if found[-1].status == "interrupted":
            break
    return found


def _repair(outcome: PlanOutcome, problem: Problem) -> PlanOutcome:
    """Search from what is left of a large plan. Today's grid is not costed again."""
    strategy = _strategy.for_descent(_strategy.choose_strategy(problem, _strategy.Job.SEARCH))
    with Run(problem, strategy, Runner.of(problem.options)) as run:
        if strategy.costing is outcome.strategy.costing:
            run.found.baseline = outcome.baseline
        return run.outcome(search(run, tidy(problem.candidates, _kept(outcome, problem))))


def distance(candidates: Candidates, first: Circuits, second: Circuits) -> float:
    """The share of the smaller investment that is not in the other plan; 1 if just one builds nothing."""
    least = min(candidates.investment(first), candidates.investment(second))
    shared = candidates.investment(
        {candidate: min(count, second.get(candidate, 0)) for candidate, count in first.items()}
    )
    if least:
        is_part = shared >= least * (1 - 1e-9)
        return 1 - shared / (
            max(candidates.investment(first), candidates.investment(second)) if is_part else least
        )
    return float(bool(first) != bool(second))


def _bans(outcome: PlanOutcome, found: list[Circuits], rng: np.random.Generator) -> Iterator[list[int]]:
    """Lines of the plan that make up enough of it, those first that the others found so far keep too."""
    candidates = outcome.problem.candidates
    built = outcome.built
    tried = set()
    lines = np.array(
        [o for o in built if not candidates.is_converter[o] and o not in candidates.required], dtype=int
    )
    spent = candidates.cost[lines] * [built[candidate] for candidate in lines]
    for _ in range(20 * len(lines)):
        kept = np.array([sum(candidate in other for other in found) for candidate in lines]) / len(found)
        order = np.argsort(-(kept + 0.1) * np.sqrt(spent) * rng.random(len(lines)))
        enough = np.searchsorted(np.cumsum(spent[order]), 1.5 * DIFFERENT * spent.sum()) + 1
        if (ban := frozenset(lines[order[:enough]].tolist())) not in tried:
            tried.add(ban)
            yield sorted(ban)


def _without(
    outcome: PlanOutcome, ban: list[int], margin: float, seconds: float | None
) -> PlanOutcome | None:
    """The best plan found without these corridors, if the grid can run so."""
    problem = outcome.problem
    candidates = outcome.problem.candidates
    ends = np.sort([candidates.node0, candidates.node1], axis=0).T @ [2 * candidates.buses, 1]
    options = {
        "time_limit": seconds,
        "progress": problem.options.progress and problem.options.executor is None,  # else several run at once
        "mip_gap": max(margin / 4, problem.options.mip_gap),
    }
    try:
        other = restricted(outcome, np.flatnonzero(np.isin(ends, ends[ban])), {}, **options)
        is_repaired = problem.case.variables > _REPAIRED_VARIABLES and problem.options.max_unserved is None
        return (_repair if is_repaired else replan)(outcome, other)
    except (SolveError, InputError):  # the second where the ban rules out what is required
        return None


def alternatives(outcome: PlanOutcome, margin: float, count: int, seconds: float | None) -> list[PlanOutcome]:
    """Each comes from forbidding some of the plan's corridors, and keeps the plan's bound.

    Where a plan's cost is one LP, an executor gets as many searches at a time as it has workers.
    """
    problem = outcome.problem
    budget = Budget(seconds)
    runner = outcome.new_runner()
    found = list[PlanOutcome]()
    plans = [outcome.built]
    ceiling = outcome.cost + margin * abs(outcome.cost)
    bans = itertools.islice(_bans(outcome, plans, np.random.default_rng(problem.options.seed)), 4 * count)
    together = min(runner.workers, variants_at_once(problem, outcome.strategy), count)
    while len(found) < count and budget.seconds_left and (batch := list(itertools.islice(bans, together))):
        share = None if seconds is None else min(budget.seconds_left, seconds * together / count)
        trials = runner.side_by_side(_without, [(outcome, ban, margin, share) for ban in batch], together)
        for trial in filter(None, trials):
            if trial.status == "interrupted":
                budget = Budget(0)
                break
            is_new = min(distance(problem.candidates, trial.built, plan) for plan in plans) >= DIFFERENT
            if trial.cost <= ceiling and is_new and trial.meets_standard is not False:
                bound = outcome.bound
                if bound is not None:
                    bound = -np.inf if is_refuted(bound, trial.cost) else min(bound, trial.cost)
                found.append(replace(trial, bound=bound, status="alternative"))
                plans.append(trial.built)
    return sorted(found, key=lambda trial: trial.cost)[:count]
