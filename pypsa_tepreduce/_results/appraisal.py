"""A plan beside today's grid, and beside variants of itself."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .. import _sizes
from .._arrays import Array
from .._grid.offers import Circuits, as_arrays
from .._methods.outcome import PlanOutcome
from .._network.lp_shape import band_seconds
from .._operation.choice import engine_for
from .._operation.engine import Engine, Evaluation
from .._operation.hourly_engine import HourlyEngine, HourlyEvaluation
from .._operation.sample import Sample
from .._solvers.runner import Runner
from .tally import Counter, Tally

INDICATORS = (
    "unserved_energy",
    "curtailment",
    "co2_emissions",
    "congestion_rent",
    "congested_hours",
    "losses",
)
_BASELINE_STEPS = 25  # of a schedule
_PATIENCE_SECONDS = 10  # that a summary may wait for the saving


@dataclass(frozen=True)
class Variant:
    """From a sample, only the differences between variants mean something."""

    operating_cost: float  # infinite if the grid cannot run
    totals: pd.Series
    by_state: Array | None = None  # the weighted costs of a sample


def caveat_on_steps(outcome: PlanOutcome) -> str:
    if outcome.source is None or outcome.source[0].has_exact_variants:
        return ""
    return (
        "Storage and plant sizes follow each variant of the plan for a few steps only, so what taking "
        "something out adds to the cost can be overrated."
    )


class Appraisal:
    def __init__(self, outcome: PlanOutcome) -> None:
        self.outcome, self.problem = outcome, outcome.problem
        offers, chosen = outcome.problem.offers, as_arrays(outcome.built)[0]
        self.ends = np.unique([offers.node0[chosen], offers.node1[chosen]]) % offers.buses
        self.ends = np.unique(self.ends).astype(int)

    @cached_property
    def source(self) -> tuple[Engine, Evaluation]:
        if self.outcome.source is not None:
            return self.outcome.source
        runner = Runner.of(self.problem.options)
        runner.clock.deadline = np.inf
        engine = engine_for(self.problem, runner)
        return engine, engine.evaluate(self.outcome.built)

    @cached_property
    def counter(self) -> Counter:
        return Counter(self.problem, self.ends)

    @property
    def _is_scheduled(self) -> bool:
        return self.problem.is_scheduled and isinstance(self.source[0], HourlyEngine)

    @property
    def is_baseline_at_hand(self) -> bool:
        """Whether it takes seconds at most."""
        problem, outcome = self.problem, self.outcome
        if "baseline" in vars(self) or not outcome.built:
            return True
        if problem.is_banded:
            return band_seconds(problem.network) < _PATIENCE_SECONDS
        if problem.variables < _sizes.SIZED_SEARCH_VARIABLES:
            return True
        return not problem.is_scheduled and (outcome.baseline is not None or problem.hours is not None)

    @cached_property
    def baseline(self) -> Evaluation:
        (engine, plan), known = self.source, self.outcome.baseline
        if not plan.built:
            return plan
        if known is not None and not self.problem.is_scheduled:
            return known
        fitted = engine.variant({}, plan, _BASELINE_STEPS)
        is_rival = known is not None and self._is_scheduled and known.feasible
        return (
            known
            if known is not None and is_rival and not (fitted.feasible and fitted.cost < known.cost)
            else fitted
        )

    @property
    def baseline_cost(self) -> float:
        return float(self.baseline.cost) if self.baseline.feasible else np.inf

    def _tally(self, plan: Evaluation) -> Tally:
        parts = self.source[0].operation(plan, np.arange(len(self.counter.weight)))
        return self.counter.count(
            parts, plan.built, plan.schedule if isinstance(plan, HourlyEvaluation) else None
        )

    @cached_property
    def after(self) -> Tally:
        return self._tally(self.source[1])

    @cached_property
    def before(self) -> Tally | None:
        """None if today's grid cannot run."""
        return self._tally(self.baseline) if self.baseline.feasible else None

    def indicators(self) -> pd.DataFrame:
        def column(cost: float, investment: float, tally: Tally | None) -> pd.Series:
            costs = pd.Series(
                {"total_cost": cost, "investment": investment, "operating_cost": cost - investment}
            )
            totals = pd.Series(dtype=float) if tally is None else self.counter.totals(tally)
            return pd.concat([costs, totals.reindex(INDICATORS)])

        outcome = self.outcome
        built = column(outcome.cost, self.problem.offers.investment(outcome.built), self.after)
        return pd.DataFrame({"without": column(self.baseline_cost, 0.0, self.before), "with": built})

    @property
    def _fast(self) -> tuple[Engine, Evaluation]:
        return self.outcome.searched or self.source

    @cached_property
    def sample(self) -> Sample | None:
        """Where costing each variant exactly would take too long."""
        engine, problem, rows = self._fast[0], self.problem, len(self.outcome.built)
        if self.outcome.searched is not None:
            is_slow = (
                rows * problem.variables * (1 if problem.outages is None else 5) >= _sizes.APPRAISED_VARIABLES
            )
        elif problem.is_sized:
            seconds = rows * band_seconds(problem.network)
            is_slow = not engine.has_exact_variants or seconds > _sizes.APPRAISED_BAND_SECONDS
        else:
            work = rows * len(self.counter.weight) * problem.offers.buses * (30 if self._is_scheduled else 1)
            is_slow = work >= _sizes.SAMPLED_APPRAISAL_WORK
        if not isinstance(engine, HourlyEngine) or not is_slow:
            return None
        _ = self.before  # its hours of scarcity then belong to the sample
        return engine.draw(_sizes.APPRAISAL_STATES, np.random.default_rng(self.problem.options.seed))

    @property
    def caveat(self) -> str:
        """Empty where variants are costed exactly."""
        if self.sample is None:
            return caveat_on_steps(self.outcome)
        text = f"The projects' benefits and effects are estimates from {len(self.sample):,} snapshots"
        if self.problem.is_sized:
            return (
                f"{text}, in which storage and plant sizes are only priced. They can be off by several "
                "times: tep_evaluate() gives a variant its own sizes."
            )
        return text + ", in which storage is only priced" * self.problem.is_scheduled + "."

    def variant(self, built: Circuits, near: Evaluation) -> Variant:
        """`near` is the plan or the baseline. On a sample, its storage and sizes are only priced."""
        engine, sample, nothing = self.source[0], self.sample, pd.Series(np.nan, INDICATORS)
        if not near.feasible:
            near = self.source[1]
        if sample is None:
            plan = near if built == near.built else engine.variant(built, near)
            if not plan.feasible:
                return Variant(np.inf, nothing)
            return Variant(
                plan.cost - self.problem.offers.investment(built), self.counter.totals(self._tally(plan))
            )
        fast, plan = self._fast
        held = (
            near
            if isinstance(near, HourlyEvaluation)
            else plan
            if near.built
            else self.outcome.baseline or plan
        )
        assert isinstance(fast, HourlyEngine) and isinstance(held, HourlyEvaluation)
        operation, costs = fast.operate(built, sample.states, held.starts.copy(), fast.loosened(held))
        if np.isinf(costs).any():
            # It may only be the held schedule that cannot run. One LP can tell.
            if fast is engine or built == near.built:
                return Variant(np.nan if self.problem.is_scheduled else np.inf, nothing)
            investment = self.problem.offers.investment
            change = engine.cost_of(built, near) - investment(built) - near.cost + investment(near.built)
            return Variant(self.variant(near.built, near).operating_cost + change, nothing)
        tally = self.counter.count([operation], built, held.schedule)
        totals = self.counter.totals(
            tally, sample.weight / np.maximum(self.counter.weight[sample.states], 1e-12)
        )
        return Variant(float(costs @ sample.weight), totals, costs * sample.weight)

    def error(self, first: Variant, second: Variant) -> float:
        """The standard error of the difference in cost, from that between neighbours in the sample."""
        if self.sample is None or first.by_state is None or second.by_state is None:
            return 0.0 if self.sample is None else np.nan
        sample, order = self.sample, np.argsort(self.sample.rank)
        missed = (1 - self.counter.weight[sample.states] / sample.weight).clip(min=0)[order]
        change = (first.by_state - second.by_state)[order][missed > 1e-9]
        return float(np.sqrt(np.diff(change) ** 2 @ missed[missed > 1e-9][1:] / 2))
