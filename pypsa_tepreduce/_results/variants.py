"""Costs the variants of a plan: exactly, on a sample of the snapshots, or with storage at its prices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._grid.candidates import Circuits
from .._methods.outcome import PlanOutcome
from .._operation.engine import CaseEngine, Evaluation
from .._operation.hourly.evaluation import HourlyEvaluation, starts_near
from .._operation.hourly.passes import cost_all_hours, generate, generation_in_parts
from .._operation.hourly.priced_hours import PricedHours
from .._operation.hourly.sample import Sample
from .._operation.scheduled.engine import ScheduledEngine
from .._strategy import Variants, variants_at_once
from .statistics import EFFECTS, StatisticsCollector

NO_TOTALS = pd.Series(np.nan, EFFECTS)
_SAMPLED_STATES = 1000


@dataclass(frozen=True)
class Variant:
    """The cost of other circuits. From a sample, only the differences between variants mean something."""

    operating_cost: float  # infinite if the grid cannot run
    totals: pd.Series
    by_state: Array | None = None  # the weighted costs of a sample
    below: float = 0.0  # by how much the true cost can be lower
    above: float = 0.0
    unserved: float = np.nan  # MWh of any carrier, weighted as in the objective


def _priced_hours(engine: CaseEngine, plan: Evaluation) -> PricedHours:
    hours = engine.priced_hours(plan, 1.0)
    assert hours is not None
    return hours


class ExactVariants:
    caveat = ""

    def __init__(
        self, outcome: PlanOutcome, collector: StatisticsCollector, solved: Callable[[Evaluation], Evaluation]
    ) -> None:
        """`solved` gives a plan from a file its dispatch."""
        self._outcome = outcome
        self._collector = collector
        self._candidates = outcome.problem.candidates
        self._solved = solved
        self.sample: Sample | None = None

    def draw_sample(self) -> Sample | None:
        return None

    @property
    def at_once(self) -> int:
        return variants_at_once(self._outcome.problem, self._outcome.strategy)

    @property
    def seconds_each(self) -> float:
        return self._outcome.strategy.lp_seconds

    def solve(
        self, engine: CaseEngine, built: Circuits, near: Evaluation, with_totals: bool = True
    ) -> Variant:
        totals = NO_TOTALS
        known = (other for other in (near, self._outcome.plan) if other.built == built)
        plan = next(known, None) or engine.cost(built, near)
        if not plan.feasible:
            return Variant(np.inf, NO_TOTALS)
        if with_totals:
            states = np.arange(len(self._collector.weight))
            totals = self._collector.effects(engine.generation(self._solved(plan), states))
        operating_cost = plan.cost - self._candidates.investment(built)
        return Variant(operating_cost, totals, below=plan.gap, unserved=plan.unserved)

    def error(self, first: Variant, second: Variant) -> float:
        """The most by which the difference in their costs can be off."""
        return max(first.below + second.above, first.above + second.below)


class PricedVariants(ExactVariants):
    """The truth lies between the Lagrangian bound and the cost under a near plan's schedule, once mended."""

    caveat = (
        "An LP for each variant of the plan would take too long, so storage and caps only answer to "
        "their prices, and benefits and effects are estimates. The columns that end in _error give the "
        "most by which a benefit can be off. tep_evaluate() costs one variant exactly."
    )
    at_once = 1
    seconds_each = 0.0

    def solve(
        self, engine: CaseEngine, built: Circuits, near: Evaluation, with_totals: bool = True
    ) -> Variant:
        near = cast(HourlyEvaluation, self._solved(near))
        hours = _priced_hours(engine, near)
        starts = near.starts.copy()
        least = hours.least_cost(built, starts)
        guess = cost_all_hours(hours.dispatcher, built, starts, hours.guide)
        most = cast(ScheduledEngine, engine).runnable(built, near) if guess.feasible else guess
        if not most.feasible:
            return Variant(np.inf, NO_TOTALS)
        cost = min(guess.cost, most.cost)
        parts = generation_in_parts(hours.dispatcher, cast(HourlyEvaluation, guess), hours.dispatcher.states)
        return Variant(
            cost - self._candidates.investment(built),
            self._collector.effects(parts) if with_totals else NO_TOTALS,
            below=cost - least,
            above=most.cost - cost,
            unserved=guess.unserved,
        )


class SampledVariants(ExactVariants):
    caveat = (
        f"The projects' benefits and effects are estimates from up to {_SAMPLED_STATES:,} snapshots. "
        "The columns that end in _error give the standard error of sampling."
    )

    def draw_sample(self) -> Sample:
        """It holds the hours of scarcity in today's grid."""
        hours = _priced_hours(self._outcome.new_engine(), self._outcome.plan)
        hours.look_at({})
        return hours.dispatcher.draw(
            _SAMPLED_STATES, np.random.default_rng(self._outcome.problem.options.seed)
        )

    def solve(
        self, engine: CaseEngine, built: Circuits, near: Evaluation, with_totals: bool = True
    ) -> Variant:
        if not with_totals:  # all states then take little time
            return super().solve(engine, built, near, with_totals)
        hours = _priced_hours(engine, near)
        sample = self.sample
        assert sample is not None
        starts = starts_near(near, len(hours.dispatcher.states))
        generation, costs = generate(hours.dispatcher, built, sample.states, starts, hours.guide)
        if np.isinf(costs).any():
            return Variant(np.inf, NO_TOTALS)
        scale = sample.weight / np.maximum(self._collector.weight[sample.states], 1e-12)
        totals = self._collector.effects([generation], scale)
        return Variant(float(costs @ sample.weight), totals, costs * sample.weight)

    def error(self, first: Variant, second: Variant) -> float:
        """One standard error."""
        if first.by_state is None or second.by_state is None:
            return np.nan
        sample = self.sample
        assert sample is not None
        order = np.argsort(sample.rank)
        missed = (1 - self._collector.weight[sample.states] / sample.weight).clip(min=0)[order]
        change = (first.by_state - second.by_state)[order][missed > 1e-9]
        return float(np.sqrt(np.diff(change) ** 2 @ missed[missed > 1e-9][1:] / 2))


COSTERS = {Variants.EXACT: ExactVariants, Variants.PRICED: PricedVariants, Variants.SAMPLED: SampledVariants}
