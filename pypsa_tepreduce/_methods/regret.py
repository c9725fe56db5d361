"""The least worst regret. Several runs of the one search take turns, with ever more work in each turn.

One run finds each future's own best plan. Another minimises a weighted sum of the futures' costs, whose
weights move towards the futures with the most regret. Its bound, less that sum of the own best costs, is a
bound on the worst regret. Where a MILP fits, a last run minimises the worst regret itself.
"""

from __future__ import annotations

import contextlib
import itertools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from .. import _strategy
from .._common.arrays import Array
from .._common.files import PathLike
from .._common.messages import InputError, SolveError, log
from .._grid.candidates import COMMON, Circuits
from .._machine.budget import OutOfTime, WorkMeter
from .._network.problem import Problem
from .._network.study.cases import Cases
from .._network.study.model import StudyModel
from .._network.study.stack import regret_problem, study_problem
from .._solvers.runner import Runner
from .._strategy import Bound, Job
from .heuristics.experience import Key, key_of
from .progress import Progress
from .run import Run
from .search.loop import rounds
from .search.proposer import Proposer

_LEAST_WEIGHT = 0.01  # so that a plan can run in every future
_SAME_WEIGHTS = 0.01
_OFFSET = 0.01  # of the futures' costs, added to a regret so that its relative gap has a meaning near zero


class _Search:
    """A run that can be left and taken up again."""

    def __init__(
        self, problem: Problem, runner: Runner, start: Circuits | None = None, checkpoint: Path | None = None
    ) -> None:
        options = replace(problem.options, progress=False, checkpoint=checkpoint)
        problem = replace(problem, options=options)
        self.run = Run(
            problem, _strategy.choose_strategy(problem, Job.SEARCH), replace(runner, work=WorkMeter())
        )
        self.run.start(start)
        self._rounds = rounds(self.run, Proposer(self.run))
        self.is_done = False
        self.dispatch_gaps: dict[Key, float] = {}

    def advance(self, work: float) -> None:
        until = self.run.work.total + work
        while not self.is_done and (self.run.work.total <= until or not self.run.current.exact):
            self.is_done = next(self._rounds, True) is True

    def cost(self, built: Circuits) -> float:
        plan = self.run.cost_exactly(built)
        self.dispatch_gaps[key_of(built)] = plan.gap
        return plan.cost if plan.feasible else np.inf


@dataclass(frozen=True)
class Regrets:
    """The costs are present values by future."""

    built: Circuits
    costs: Array
    dispatch_gaps: Array
    own_plans: list[Circuits]
    own_costs: Array  # own plan × future; NaN where the time ran out first
    own_bounds: Array
    was_searched: Array  # by future: whether its own search has got beyond its start
    bound: float  # on the worst regret of any plan
    expected_bound: float
    status: str
    history: list[dict[str, Any]]


def _probabilities_by_year(cases: Cases) -> pd.DataFrame:
    return cases.table.pivot_table("probability", "year", "future", "sum")[cases.futures]


def constant_probabilities(cases: Cases) -> Array | None:
    """The probability of each future. None if they change over the years."""
    table = _probabilities_by_year(cases)
    return table.iloc[0].to_numpy() if np.allclose(table, table.iloc[0], atol=1e-6) else None


def future_probabilities(cases: Cases) -> Array:
    probabilities = constant_probabilities(cases)
    if probabilities is None:
        table = _probabilities_by_year(cases)
        raise InputError(
            "Regret needs each future to have the same probability in every year, but they have "
            f"{table.round(3).to_dict('list')}. Give the column probability."
        )
    return probabilities


def own_checkpoints(checkpoint: PathLike, futures: int) -> list[Path]:
    """The files in which the searches for each future alone keep their state."""
    return [Path(f"{checkpoint}.future{place}") for place in range(futures)]


def _vintage_keys(model: StudyModel) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(model.vintages[["row", "build_year"]])


class RegretSearch:
    def __init__(self, model: StudyModel, runner: Runner, seeks_compromise: bool) -> None:
        """Unless it `seeks_compromise`, it only finds each future's own plan."""
        self._model = model
        self._alone = model.with_foresight()
        self._own_vintage = _vintage_keys(self._alone).get_indexer(_vintage_keys(model))  # by candidate
        self._runner = runner
        self._seeks_compromise = seeks_compromise
        self._shares = np.array([model.cases.shares_in(future) for future in model.cases.futures])
        self._probabilities = future_probabilities(model.cases.unsplit) if seeks_compromise else None
        self._progress = Progress(runner.budget, model.options.progress)
        self._own: list[_Search] = []
        self._costs: dict[Key, Array] = {}  # of each plan so far, by future
        self._compromise: _Search | None = None
        self._weights: Array | None = None  # those of the compromise; None if it minimises the worst regret
        self._bounds: list[tuple[Array, float]] = []  # on weighted sums of the futures' costs
        self._direct_bound = 0.0
        self._references = np.zeros(len(self._shares))

    @property
    def _best_costs(self) -> Array:
        return np.array([search.run.found.cost for search in self._own])

    @property
    def _own_bounds(self) -> Array:
        return np.array([search.run.bound for search in self._own])

    def _worst_regret(self, plan: Key) -> float:
        costs = self._costs[plan]
        return float((costs - self._best_costs).max()) if np.isfinite(costs).all() else np.inf

    @property
    def _best(self) -> Key:
        return min(self._costs, key=self._worst_regret)

    @property
    def _bound(self) -> float:
        best = self._best_costs
        proven = [bound - weights @ best for weights, bound in self._bounds if np.isfinite(best).all()]
        return min(max([self._direct_bound, *proven]), self._worst_regret(self._best))

    def _for_all_futures(self, search: _Search) -> Circuits:
        """A search's plan. What one future's own plan builds late, every future builds."""
        built = search.run.found.built
        if search is self._compromise:
            return built
        chosen = np.flatnonzero(np.isin(self._own_vintage, list(built)))
        return {own: built[self._own_vintage[own]] for own in chosen.tolist()}

    def _in_futures(self, built: Circuits) -> list[Circuits]:
        """What each future builds of a plan, as the candidates of its own search."""
        future = self._model.vintages.future.to_numpy()
        return [
            {
                int(self._own_vintage[own]): count
                for own, count in built.items()
                if future[own] in (COMMON, place)
            }
            for place in range(len(self._own))
        ]

    def _cost_everywhere(self, search: _Search) -> None:
        """Cost a search's plan in each future. The limit applies once some plan runs in all."""
        if (
            search.run.found.incumbent is None
            or key_of(built := self._for_all_futures(search)) in self._costs
        ):
            return
        has_plan = any(np.isfinite(costs).all() for costs in self._costs.values())
        with contextlib.nullcontext() if has_plan else self._runner.budget.overrunning():
            self._costs[key_of(built)] = np.array(list(map(_Search.cost, self._own, self._in_futures(built))))

    def _next_weights(self) -> Array:
        """The futures' weights under which the best plan so far has the most regret."""
        regrets = np.array([own - self._best_costs for own in self._costs.values() if np.isfinite(own).all()])
        count = len(self._own)
        if self._compromise is None or not len(regrets):
            assert self._probabilities is not None
            return self._probabilities
        rows = np.column_stack([-regrets / (regrets.max() or 1), np.ones(len(regrets))])
        limits = [(min(_LEAST_WEIGHT, 1 / count), 1)] * count + [(0, None)]
        weights_only = np.append(np.ones(count), 0)
        return optimize.linprog(weights_only - 1, rows, 0 * rows[:, 0], [weights_only], [1], limits).x[:count]

    def _suits_a_milp(self) -> bool:
        costs = [search.run.candidates.cost for search in self._own]
        return (
            self._compromise is not None
            and self._alone is self._model
            and Bound.MILP in self._compromise.run.strategy.bounds
            and all(search.is_done for search in self._own)
            and all(np.allclose(own, costs[0], rtol=1e-9) for own in costs)
            and bool(np.isfinite(self._best_costs).all())
        )

    def _steer_compromise(self) -> _Search:
        """Start it anew if its weights have to change."""
        start = dict(self._best) if self._costs else None
        if self._compromise is not None and self._weights is None:
            return self._compromise
        if self._suits_a_milp():
            self._references = self._best_costs
            problem = regret_problem(self._model, self._references - self._offset)
            self._compromise = _Search(problem, self._runner, start)
            self._weights = None
            return self._compromise
        weights = self._next_weights()
        if self._compromise is None or np.abs(weights - self._weights).max() > _SAME_WEIGHTS:
            problem = study_problem(self._model, weights @ self._shares)
            self._compromise = _Search(problem, self._runner, start)
            self._weights = weights
        return self._compromise

    @property
    def _offset(self) -> float:
        return _OFFSET * float(np.abs(self._references).mean())

    def _note_bound(self) -> None:
        if self._compromise is not None and self._weights is not None:
            self._bounds.append((self._weights, self._compromise.run.bound))
        elif self._compromise is not None:
            self._direct_bound = max(self._direct_bound, self._compromise.run.bound - self._offset)

    def _turn(self, search: _Search, work: float, phase: str) -> None:
        self._progress.phase = phase
        self._progress.refresh()
        search.advance(work)
        self._note_bound()
        self._cost_everywhere(search)
        if self._costs:
            self._progress.show(self._worst_regret(self._best), self._bound)
            self._progress.record(self._worst_regret(self._best), self._bound)

    @property
    def _is_proven(self) -> bool:
        if not self._costs or not np.isfinite(costs := self._costs[self._best]).all():
            return False
        most = (costs - self._own_bounds).max()
        return bool(most - self._bound <= max(self._model.options.mip_gap, 1e-7) * np.abs(costs).mean())

    def _sweeps(self) -> str:
        least_work = max(search.run.work.total for search in self._own)
        for sweep in itertools.count():
            work = least_work * (2**sweep - 1)
            for future, search in zip(self._model.cases.futures, self._own, strict=True):
                self._turn(search, work, f"the plan for {future or 'the future'} alone")
            was_done = all(search.is_done for search in self._own)
            if self._seeks_compromise:
                compromise = self._steer_compromise()
                was_done &= compromise.is_done
                self._turn(compromise, work * len(self._own), "the plan of least regret")
            if self._seeks_compromise and self._is_proven:
                return "optimal"
            if was_done:
                break
        return "stalled"

    def find(self) -> Regrets:
        try:
            path = self._model.options.checkpoint
            count = len(self._shares)
            checkpoints = [None] * count if path is None else own_checkpoints(path, count)
            for shares, checkpoint in zip(self._shares, checkpoints, strict=True):
                self._own.append(_Search(study_problem(self._alone, shares), self._runner, None, checkpoint))
            # There must be an answer, and a search may have only estimated its start.
            with self._runner.budget.overrunning():
                self._own[0].run.confirm_current()
            self._cost_everywhere(self._own[0])
            status = self._sweeps()
        except OutOfTime:
            status = "time_limit"
        except KeyboardInterrupt:
            if not self._costs:
                raise
            status = "interrupted"
        finally:
            for search in self._own:
                search.run.save()
            self._progress.close()
        self._note_bound()
        if not self._costs or np.isinf(self._worst_regret(self._best)):
            raise SolveError(
                "No plan was found under which the grid can run in every future. Allow more time."
            )
        if status == "time_limit" and not any(search.run.rounds for search in self._own):
            log.warning("time_limit passed before any future had a plan of its own. Allow more time.")
        return self._result(status)

    def _result(self, status: str) -> Regrets:
        own_plans = [self._for_all_futures(search) for search in self._own]
        in_futures = zip(self._own, self._in_futures(dict(self._best)), strict=True)
        unknown = np.full(len(own_plans), np.nan)
        own_costs = np.array([self._costs.get(key_of(built), unknown) for built in own_plans])
        np.fill_diagonal(own_costs, self._best_costs)
        runs = (search.run for search in self._own)
        own_bounds = np.array(
            [run.bound if run.bound > -np.inf else run.relaxation.trivial_bound for run in runs]
        )
        expected = -np.inf
        if self._probabilities is not None:
            alike = (bound for weights, bound in self._bounds if weights is self._probabilities)
            expected = max([float(self._probabilities @ own_bounds), *alike])
        return Regrets(
            built=dict(self._best),
            costs=self._costs[self._best],
            dispatch_gaps=np.array([search.dispatch_gaps[key_of(built)] for search, built in in_futures]),
            own_plans=own_plans,
            own_costs=own_costs,
            own_bounds=own_bounds,
            was_searched=np.array([search.run.rounds > 0 or search.is_done for search in self._own]),
            bound=self._bound,
            expected_bound=expected,
            status=status,
            history=self._progress.history,
        )
