"""A plan beside today's grid and beside variants of itself. Each result is worked out once."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Sequence
from contextlib import closing
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .. import _strategy
from .._candidates.rules import Rules
from .._common.messages import log
from .._grid.candidates import Circuits, as_arrays
from .._methods.outcome import PlanOutcome
from .._methods.progress import Progress
from .._network.study.stack import CaseStack
from .._operation.engine import Evaluation, StoredEvaluation
from .._views.scene import Spurs
from .shedding import shed_load
from .spurs import secured_spurs, spurs_apart
from .statistics import INDICATORS, Statistics, StatisticsCollector
from .variants import COSTERS, ExactVariants, Variant

SURE = 0.01  # a saving or a benefit that may be off by more than this share comes with its error

Result = TypeVar("Result")


class Appraisal:
    """The results of a plan on one problem. It keeps no engine, as making one takes next to no time."""

    def __init__(
        self, outcome: PlanOutcome, rules: Rules | None, bound_scope: str | None, notices: Sequence[str]
    ) -> None:
        """`rules` are those that derived the candidates, if any did."""
        self.outcome = outcome
        self.problem = outcome.problem
        self.plan = outcome.plan
        self.rules = rules
        self.bound_scope = bound_scope
        self.notices = notices
        self.known: dict[Hashable, Any] = {}  # all results so far
        candidates = outcome.problem.candidates
        chosen = as_arrays(outcome.built)[0]
        self.ends = np.unique(
            np.append(candidates.node0[chosen], candidates.node1[chosen]) % candidates.buses
        )
        self._baseline = self._usable_baseline()
        self._solved: dict[frozenset[tuple[int, int]], Evaluation] = {}

    def remembered(self, key: Hashable, work_out: Callable[[], Result]) -> Result:
        if key not in self.known:
            self.known[key] = work_out()
        return self.known[key]

    def solved(self, plan: Evaluation) -> Evaluation:
        """The plan with its dispatch and prices. One from a file is solved again."""
        if not isinstance(plan, StoredEvaluation):
            return plan
        key = frozenset(plan.built.items())
        if key not in self._solved:
            self._solved[key] = self.outcome.new_engine().cost(plan.built)
        return self._solved[key]

    def costed(self, built: Circuits) -> Evaluation:
        if built == self.plan.built:
            return self.plan
        return self.outcome.new_engine().cost(built, self.plan) if built else self.baseline

    @cached_property
    def collector(self) -> StatisticsCollector:
        return StatisticsCollector(self.problem, self.ends)

    @cached_property
    def coster(self) -> ExactVariants:
        way = _strategy.choose_variants(self.problem, self.outcome.strategy, len(self.plan.built))
        coster = COSTERS[way](self.outcome, self.collector, self.solved)
        coster.sample = self.remembered("sample", coster.draw_sample)
        return coster

    def _usable_baseline(self) -> Evaluation | None:
        if not self.plan.built:
            return self.plan
        known = self.outcome.baseline
        if known is None or isinstance(known, StoredEvaluation):
            return known
        return known if known.gap <= SURE / 2 * abs(known.cost - self.plan.cost) else None

    @property
    def known_baseline(self) -> Evaluation | None:
        return self._baseline

    @property
    def baseline(self) -> Evaluation:
        if self._baseline is None:
            self._baseline = self.outcome.cost_baseline()
        return self._baseline

    @property
    def baseline_cost(self) -> float:
        return float(self.baseline.cost) if self.baseline.feasible else np.inf

    @property
    def investment(self) -> float:
        return self.problem.candidates.investment(self.plan.built)

    @property
    def spurs(self) -> Spurs | None:
        return self.remembered("spurs", lambda: spurs_apart(self.outcome))

    @property
    def is_saving_at_hand(self) -> bool:
        """Whether it takes seconds at most."""
        has_spurs = "spurs" in self.known or not len(secured_spurs(self.outcome))
        return not self.outcome.strategy.is_slow or (self._baseline is not None and has_spurs)

    def _statistics(self, plan: Evaluation) -> Statistics:
        return self.collector.of_plan(self.outcome.new_engine(), self.solved(plan))

    @property
    def after(self) -> Statistics:
        return self.remembered("after", lambda: self._statistics(self.plan))

    @property
    def before(self) -> Statistics | None:
        """The statistics of today's grid, or None if it cannot run."""
        if not self.baseline.feasible:
            return None
        return self.remembered("before", lambda: self._statistics(self.baseline))

    def _shed(self, plan: Evaluation) -> pd.DataFrame:
        return shed_load(self.problem, self.outcome.new_engine(), self.solved(plan))

    def shed_under(self, plan: Evaluation) -> pd.DataFrame:
        return self.shed if plan is self.plan else self._shed(plan)

    @property
    def shed(self) -> pd.DataFrame:
        return self.remembered("shed", lambda: self._shed(self.plan))

    @property
    def unserved_energy(self) -> float:
        return float(self.shed.energy[self.shed.is_electric].sum())

    def indicators(self) -> pd.DataFrame:
        def column(cost: float, investment: float, statistics: Statistics | None) -> pd.Series:
            costs = {"total_cost": cost, "investment": investment, "operating_cost": cost - investment}
            totals = pd.Series(dtype=float) if statistics is None else self.collector.totals(statistics)
            return pd.concat([pd.Series(costs), totals.reindex(INDICATORS)])

        without = column(self.baseline_cost, 0.0, self.before)
        return pd.DataFrame({"without": without, "with": column(self.plan.cost, self.investment, self.after)})

    def variants(
        self, wanted: Sequence[tuple[Circuits, Evaluation]], with_totals: bool = True
    ) -> list[Variant]:
        """Cost variants once each and side by side, starting from the plan or the baseline."""
        coster = self.coster
        # Totals take next to nothing beside an LP, and are needed later. Only a network has them.
        with_totals |= self.outcome.strategy.lp_seconds > 0
        with_totals &= not isinstance(self.problem.case, CaseStack)
        keys = [("variant", frozenset(built.items()), with_totals) for built, _ in wanted]
        if coster.sample is None:  # then one with totals is the same
            keys = [(*key[:2], True) if (*key[:2], True) in self.known else key for key in keys]
        engine = self.outcome.new_engine()
        missing = {
            key: (engine, built, near if near.feasible else self.plan, with_totals)
            for key, (built, near) in zip(keys, wanted, strict=True)
            if key not in self.known
        }
        seconds = len(missing) * coster.seconds_each
        if seconds > _strategy.VARIANT_SECONDS:
            log.warning(
                "This takes %d more costings, about %.0f minutes in all. An executor= shares them out.",
                *(len(missing), seconds / 60),
            )
        progress = Progress(engine.runner.budget, self.problem.options.progress)
        done = itertools.count(1)

        def solve(*variant: Any) -> Variant:
            found = coster.solve(*variant)
            progress.phase = f"costed {next(done)} of {len(missing)} variants of the plan"
            progress.refresh()
            return found

        with closing(progress):
            solved = engine.runner.side_by_side(solve, missing.values(), coster.at_once)
        self.known.update(zip(missing, solved, strict=True))
        return [self.known[key] for key in keys]
