"""Takes out of a plan all that does not pay."""

from __future__ import annotations

from ..._grid.candidates import Candidates, Circuits
from ..._grid.projects import projects_in, tidied
from ..._operation.engine import Engine, Evaluation
from .experience import Key, key_of
from .local_search import is_cheaper, trial_of


def _removals(candidates: Candidates, built: Circuits) -> dict[Key, Circuits]:
    """Each project, each row, and one circuit of each row. The dearest come first."""
    rows = [{candidate: count} for candidate, count in built.items()]
    circuits = [{candidate: 1} for candidate in built]
    parts = sorted(
        [*projects_in(candidates, built), *rows, *circuits], key=candidates.investment, reverse=True
    )
    changes = (tidied(candidates, built, {own: -count for own, count in part.items()}) for part in parts)
    return {key_of(change): change for change in changes if change}


def pruned(engine: Engine, plan: Evaluation) -> Evaluation:
    """Remove parts until each that is left is known to pay.

    A part's margin is what the plan would lose without it. When another part goes, that margin can fall by
    what the other part saved, so it is tried again only once such losses may have used it up.
    """
    candidates = engine.candidates
    margins: dict[Key, float] = {}
    while True:
        removals = _removals(candidates, plan.built)
        untried = [key for key in removals if key not in margins]
        doubtful = [key for key in removals if margins.get(key, 0.0) < 0]
        for key in untried + doubtful:
            trial = trial_of(engine, plan, removals[key])
            if is_cheaper(trial, plan):
                break
            margins[key] = max(trial.cost - trial.gap - plan.cost, 0.0)
        else:
            return plan
        investment = candidates.investment(plan.built) - candidates.investment(trial.built)
        saved = abs(trial.cost - plan.cost + investment)
        margins = {key: margin - saved for key, margin in margins.items()}
        margins.pop(key, None)
        plan = trial
