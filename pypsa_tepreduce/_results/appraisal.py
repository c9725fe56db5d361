"""A plan beside today's grid, and beside variants of itself."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from .. import _strategy
from .._common.messages import log
from .._grid.candidates import Circuits, as_arrays
from .._methods.outcome import PlanOutcome
from .._operation.engine import Evaluation
from .._views.scene import Spurs
from .shedding import shed_load
from .spurs import secured_spurs, spurs_apart
from .statistics import INDICATORS, Statistics, StatisticsCollector
from .variants import COSTERS, ExactVariants, Variant

SURE = 0.01  # a saving or a benefit that may be off by more than this share comes with its error
_PATIENCE_SECONDS = 10  # that a summary may wait for the saving


class Appraisal:
    def __init__(self, outcome: PlanOutcome) -> None:
        self.outcome, self.problem, self.engine, self.plan = (
            outcome,
            outcome.problem,
            outcome.engine,
            outcome.plan,
        )
        self.engine.lift_limits()
        candidates, chosen = outcome.problem.candidates, as_arrays(outcome.built)[0]
        self.ends = np.unique(
            np.append(candidates.node0[chosen], candidates.node1[chosen]) % candidates.buses
        )
        self._variants: dict[tuple[frozenset[tuple[int, int]], bool], Variant] = {}

    @cached_property
    def collector(self) -> StatisticsCollector:
        return StatisticsCollector(self.problem, self.ends)

    @cached_property
    def coster(self) -> ExactVariants:
        _ = self.baseline
        way = _strategy.choose_variants(self.problem, self.outcome.strategy, len(self.plan.built))
        return COSTERS[way](self.outcome, self.collector)

    @property
    def _known_baseline(self) -> Evaluation | None:
        known = self.outcome.baseline
        if known is None or known.coarseness > 1 or known.gap > SURE / 2 * abs(known.cost - self.plan.cost):
            return None
        return known

    @property
    def is_baseline_at_hand(self) -> bool:
        """Whether it takes seconds at most."""
        is_known = "baseline" in vars(self) or not self.plan.built or self._known_baseline is not None
        return is_known or self.outcome.strategy.lp_seconds < _PATIENCE_SECONDS

    @cached_property
    def baseline(self) -> Evaluation:
        return (self._known_baseline or self.engine.variant({}, self.plan)) if self.plan.built else self.plan

    @property
    def baseline_cost(self) -> float:
        return float(self.baseline.cost) if self.baseline.feasible else np.inf

    @cached_property
    def spurs(self) -> Spurs | None:
        return spurs_apart(self.outcome)

    @property
    def is_saving_at_hand(self) -> bool:
        is_quick = self.outcome.strategy.lp_seconds < _PATIENCE_SECONDS
        return self.is_baseline_at_hand and (
            is_quick or "spurs" in vars(self) or not len(secured_spurs(self.outcome))
        )

    @cached_property
    def after(self) -> Statistics:
        return self.collector.of_plan(self.engine, self.plan)

    @cached_property
    def before(self) -> Statistics | None:
        """None if today's grid cannot run."""
        return self.collector.of_plan(self.engine, self.baseline) if self.baseline.feasible else None

    @cached_property
    def shed(self) -> pd.DataFrame:
        return shed_load(self.problem, self.engine, self.plan)

    @cached_property
    def savings_by_source(self) -> pd.Series:
        before, after, sources = self.baseline, self.plan, ["running_costs", "other_investment", "lost_load"]
        investment = self.problem.candidates.investment(after.built)
        parts = pd.Series(np.nan, sources)
        if before.feasible:
            lost_load = shed_load(self.problem, self.engine, before).cost.sum() - self.shed.cost.sum()
            sizes = self.engine.other_investment(before) - self.engine.other_investment(after)
            parts[:] = before.cost - after.cost + investment - lost_load - sizes, sizes, lost_load
        return pd.concat([parts, pd.Series({"investment": 0.0 - investment})])

    def indicators(self) -> pd.DataFrame:
        def column(cost: float, investment: float, statistics: Statistics | None) -> pd.Series:
            costs = {"total_cost": cost, "investment": investment, "operating_cost": cost - investment}
            totals = pd.Series(dtype=float) if statistics is None else self.collector.totals(statistics)
            return pd.concat([pd.Series(costs), totals.reindex(INDICATORS)])

        built = column(self.plan.cost, self.problem.candidates.investment(self.plan.built), self.after)
        return pd.DataFrame({"without": column(self.baseline_cost, 0.0, self.before), "with": built})

    def variants(
        self, wanted: Sequence[tuple[Circuits, Evaluation]], with_totals: bool = True
    ) -> list[Variant]:
        """Each is solved once, and side by side with others. It starts from the plan or the baseline."""
        coster = self.coster
        with_totals |= self.outcome.strategy.lp_seconds > 0  # next to nothing beside an LP, and needed later
        keys = [(frozenset(built.items()), with_totals) for built, _ in wanted]
        missing = {
            key: (built, near if near.feasible else self.plan, with_totals)
            for key, (built, near) in zip(keys, wanted, strict=True)
            if key not in self._variants
        }
        if (seconds := len(missing) * coster.seconds_each) > _strategy.VARIANT_SECONDS:
            log.warning(
                "These are %d LPs, of about %.0f minutes in all. An executor shares them out.",
                *(len(missing), seconds / 60),
            )
        solved = self.engine.runner.side_by_side(coster.solve, missing.values(), coster.at_once)
        self._variants.update(zip(missing, solved, strict=True))
        return [self._variants[key] for key in keys]
