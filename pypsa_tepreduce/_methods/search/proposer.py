"""The side of the search that finds plans."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._grid.candidates import Circuits
from ..._operation.engine import Engine, Evaluation
from ..._strategy import Picture
from ..heuristics.experience import Key, key_of
from ..heuristics.local_search import LocalSearch, is_cheaper
from ..heuristics.pruning import pruned
from ..run import Run
from .pictures import Pictures

_LEAST_WORK = 0.1  # of a round, as a `WorkMeter` counts it
_FIRST_ROUND = 2  # times the work of costing today's grid
_GROWTH = 0.25  # a round may add this share to the work so far, which is the most that a time limit wastes
_LARGE_GAIN = 0.02  # of the saving so far; a round with more ends as soon as it levels off
_LEVEL = 0.02  # of the gain


class Proposal(NamedTuple):
    built: Circuits
    promised: float  # what the picture says that it gains


def _has_levelled_off(spent: list[float], gained: list[float]) -> bool:
    """Whether the last third of a round's work has added little to its gain."""
    earlier = float(np.interp(2 / 3 * spent[-1], spent, gained))
    return gained[-1] - earlier < _LEVEL * gained[-1]


class Proposer:
    """It descends to a local optimum, then from each plan that a relaxation suggests, and then perturbs."""

    def __init__(self, run: Run) -> None:
        self._run = run
        rng = np.random.default_rng(run.problem.options.seed)
        self._pictures = Pictures(run, rng)
        self._search = LocalSearch(run.problem, rng)
        self._detour: Circuits | None = None  # where an unfinished descent from a suggestion stands
        self._optimum: Circuits | None = None  # the latest plan that no move has improved
        self._pruned: Circuits | None = None  # the latest plan that has been pruned
        self._rejected: set[Key] = set()  # plans that have looked better than they are
        self._least_work = max(_LEAST_WORK, _FIRST_ROUND * run.work.total)
        self._idle_perturbations = 0
        self._pruning_work = 0.0  # for each row, in the latest round
        self._has_finest_picture = False
        self.unconfirmed: Circuits | None = None  # the best plan of the present round

    def _is_descending_from(self, plan: Evaluation) -> bool:
        return self._detour is not None or bool(self._run.suggestions) or self._optimum != plan.built

    @property
    def is_descending(self) -> bool:
        return self._is_descending_from(self._run.current) and not self._pictures.is_worn_out

    def _is_idle_at(self, plan: Evaluation) -> bool:
        """Whether the present picture has nothing more to show."""
        strategy = self._run.strategy
        is_slow = self._pictures.is_real and strategy.picture is not Picture.WHOLE
        wanted = 0 if is_slow else strategy.perturbations * (1 + len(plan.built))
        is_at_rest = not self._is_descending_from(plan) and self._idle_perturbations >= wanted
        return self._pictures.is_worn_out or is_at_rest

    @property
    def _is_idle(self) -> bool:
        return self._is_idle_at(self._run.current)

    @property
    def is_exhausted(self) -> bool:
        return self._has_finest_picture and self._is_idle and self._pruned == self._run.current.built

    def propose(self) -> Proposal | None:
        """Search for one round. Returns the best plan, pruned, if it is worth costing on the real horizon."""
        run = self._run
        if self.is_exhausted:
            return None
        run.begin("local search")
        searching = self._pictures.draw()
        start = run.current if searching is run.engine else searching.cost(run.current.built, run.current)
        best = self._best_of_round(searching, start)
        if best.built == self._pruned:
            return None

        run.begin("pruning")
        began = run.work.total
        pruning = self._pictures.for_pruning(best.built)
        checked = best if pruning is searching else pruning.cost(best.built, best)
        kept = pruned(pruning, checked) if np.isfinite(checked.cost) else checked
        self._pruning_work = (run.work.total - began) / (1 + len(best.built))
        self._pruned = kept.built
        if kept.built == start.built or key_of(kept.built) in self._rejected:
            self._pruned = start.built
            if best is not start:  # all that it found was a mirage
                self._optimum = start.built
            return None
        return Proposal(kept.built, start.cost - best.cost + checked.cost - kept.cost)

    def _allowance(self, work_so_far: float, plan: Evaluation) -> float:
        """The work of a round. It is no less than that of pruning, or pruning would take most of the time."""
        return max(self._least_work, _GROWTH * work_so_far, self._pruning_work * len(plan.built))

    @property
    def _credible_gain(self) -> float:
        """Prices of scarcity can make priced hours promise more than there is to save."""
        run = self._run
        is_priced = run.strategy.picture is Picture.PRICED_HOURS and not self._pictures.is_real
        left = run.current.cost - max(run.bound, 0.0)
        return left if is_priced and left > 0 else np.inf

    def _step(self, engine: Engine, plan: Evaluation, best: Evaluation) -> Evaluation:
        """Go on from `plan`, which is the `best` of the round unless it is on a detour."""
        run = self._run
        is_stuck = np.isinf(plan.cost)
        if plan.built != self._optimum and not is_stuck:
            better = self._search.improve(engine, plan)
            if better is None and plan is best:
                self._optimum = best.built
            return better or best
        if plan is not best:  # the detour has led to a plan that is known
            return best
        if run.suggestions:
            return engine.cost(run.suggestions.pop(0), best)
        self._idle_perturbations += 1
        plan = best if is_stuck else self._search.perturb(engine, best)
        self._optimum = plan.built
        return plan

    def _best_of_round(self, engine: Engine, start: Evaluation) -> Evaluation:
        run = self._run
        began = run.work.total
        best = start
        plan = start if self._detour is None else engine.cost(self._detour, start)
        if run.suggestions and is_cheaper(suggested := engine.cost(run.suggestions[0], start), start):
            run.suggestions.pop(0)
            best = plan = suggested
        spent = [0.0]
        gained = [0.0]
        while spent[-1] < self._allowance(began, best) and not self._is_idle_at(best):
            plan = self._step(engine, plan, best)
            if plan.cost <= best.cost:
                best = plan
                self.unconfirmed = best.built
            self._detour = None if plan is best else plan.built
            spent.append(run.work.total - began)
            gained.append(start.cost - best.cost)
            run.tick()
            if gained[-1] > _LARGE_GAIN * run.saving and _has_levelled_off(spent, gained):
                break
            if gained[-1] > self._credible_gain:
                break
        if is_cheaper(best, start):
            return best
        if self._optimum == best.built:
            self._optimum = start.built
        return start

    def learn(self, proposal: Proposal | None, gained: float) -> None:
        """Take note of what the round's proposal has really gained, and make the picture finer if need be."""
        self.unconfirmed = None
        current = self._run.current.built
        if proposal is None:
            has_changed = not self.is_descending and self._pictures.grow()
        else:
            has_changed = self._pictures.correct(proposal.promised, gained)
            # Beyond a local optimum, a search on the same few hours would mostly fit their noise.
            if self._idle_perturbations and not has_changed:
                has_changed = self._pictures.grow()
            if gained > 0:
                self._idle_perturbations = 0
            else:
                self._rejected.add(key_of(proposal.built))
                self._optimum = current
                self._pruned = current
        if self._is_idle and not has_changed:
            has_changed = self._pictures.refine()
            self._has_finest_picture = not has_changed
            if has_changed:
                self._pruned = None
                self._rejected.clear()
        if has_changed:
            self._optimum = None
