"""Costs the variants of a plan: exactly, on a sample of the snapshots, or with storage at its prices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._grid.candidates import Circuits
from .._methods.outcome import PlanOutcome
from .._operation.engine import Evaluation
from .._operation.hourly.engine import HourlyEngine
from .._operation.hourly.evaluation import HourlyEvaluation
from .._operation.hourly.sample import Sample
from .._operation.scheduled.engine import ScheduledEngine
from .._strategy import Variants, variants_at_once
from .statistics import INDICATORS, StatisticsCollector

_NOTHING = pd.Series(np.nan, INDICATORS)
_SAMPLED_STATES = 1000


@dataclass(frozen=True)
class Variant:
    """From a sample, only the differences between variants mean something."""

    operating_cost: float  # infinite if the grid cannot run
    totals: pd.Series
    by_state: Array | None = None  # the weighted costs of a sample
    below: float = 0.0  # by how much the true cost can be lower
    above: float = 0.0


class ExactVariants:
    caveat = ""

    def __init__(self, outcome: PlanOutcome, collector: StatisticsCollector) -> None:
        self._outcome, self._collector, self._candidates = outcome, collector, outcome.problem.candidates

    @property
    def sample(self) -> Sample | None:
        return None

    @property
    def at_once(self) -> int:
        return variants_at_once(self._outcome.problem, self._outcome.strategy)

    @property
    def seconds_each(self) -> float:
        return self._outcome.strategy.lp_seconds

    def solve(self, built: Circuits, near: Evaluation, with_totals: bool = True) -> Variant:
        engine, totals = self._outcome.engine, _NOTHING
        known = (other for other in (near, self._outcome.plan) if other.built == built)
        plan = next(known, None) or engine.variant(built, near)
        if not plan.feasible:
            return Variant(np.inf, _NOTHING)
        if with_totals:
            totals = self._collector.totals(self._collector.of_plan(engine, plan))
        return Variant(plan.cost - self._candidates.investment(built), totals, below=plan.gap)

    def error(self, first: Variant, second: Variant) -> float:
        """The most by which the difference in their costs can be off."""
        return max(first.below + second.above, first.above + second.below)


class PricedVariants(ExactVariants):
    """The truth lies between the Lagrangian bound and the cost under the schedule of a near plan."""

    caveat = (
        "An LP for each variant of the plan would take too long, so storage and caps only answer to "
        "their prices, and benefits and effects are estimates. The columns that end in _error give the "
        "most by which a benefit can be off. tep_evaluate() costs one variant exactly."
    )
    at_once, seconds_each = 1, 0.0

    def solve(self, built: Circuits, near: Evaluation, with_totals: bool = True) -> Variant:
        engine, near = cast(ScheduledEngine, self._outcome.engine), cast(HourlyEvaluation, near)
        starts, (guiding, relaxed) = near.starts.copy(), engine.priced_by(near)
        least, most, guess = (engine.sweep(built, starts, s) for s in (relaxed, near.schedule, guiding))
        if not guess.feasible:
            return Variant(np.inf, _NOTHING)
        parts = HourlyEngine.operation(engine, guess, engine.states)
        return Variant(
            guess.cost - self._candidates.investment(built),
            self._collector.totals(self._collector.count(parts, built)),
            below=guess.cost - least.cost,
            above=max(most.cost - guess.cost, 0) if most.feasible else np.inf,
        )


class SampledVariants(ExactVariants):
    """Cost today's grid first: its hours of scarcity then belong to the sample."""

    caveat = (
        f"The projects' benefits and effects are estimates from up to {_SAMPLED_STATES:,} snapshots. "
        "The columns that end in _error give the standard error of sampling."
    )

    @cached_property
    def sample(self) -> Sample:
        rng = np.random.default_rng(self._outcome.problem.options.seed)
        return cast(HourlyEngine, self._outcome.engine).draw(_SAMPLED_STATES, rng)

    def solve(self, built: Circuits, near: Evaluation, with_totals: bool = True) -> Variant:
        if not with_totals:  # all states then take little time
            return super().solve(built, near, with_totals)
        engine, near, sample = (
            cast(HourlyEngine, self._outcome.engine),
            cast(HourlyEvaluation, near),
            self.sample,
        )
        operation, costs = engine.operate(built, sample.states, near.starts.copy(), near.schedule)
        if np.isinf(costs).any():
            return Variant(np.inf, _NOTHING)
        scale = sample.weight / np.maximum(self._collector.weight[sample.states], 1e-12)
        totals = self._collector.totals(self._collector.count([operation], built), scale)
        return Variant(float(costs @ sample.weight), totals, costs * sample.weight)

    def error(self, first: Variant, second: Variant) -> float:
        """One standard error."""
        if first.by_state is None or second.by_state is None:
            return np.nan
        sample, order = self.sample, np.argsort(self.sample.rank)
        missed = (1 - self._collector.weight[sample.states] / sample.weight).clip(min=0)[order]
        change = (first.by_state - second.by_state)[order][missed > 1e-9]
        return float(np.sqrt(np.diff(change) ** 2 @ missed[missed > 1e-9][1:] / 2))


COSTERS = {Variants.EXACT: ExactVariants, Variants.PRICED: PricedVariants, Variants.SAMPLED: SampledVariants}
