"""Plans again under other costs or another value of lost load, and tells an effect from noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from .._candidates.table import KINDS, yearly_costs
from .._common.messages import log
from .._common.options import refuse_unknown, require_number
from .._network.changes import with_other_prices
from .._network.problem import Problem
from .outcome import PlanOutcome, is_within
from .replanning import replan
from .standard import Standard

USUAL_MARGIN = 0.01  # of the investment
CostFactor = float | Mapping[str, float]


class Variation(NamedTuple):
    outcome: PlanOutcome
    gain: float  # of the best plan found, over that in hand; infinite if that is not allowed or cannot run


def varied(problem: Problem, cost_factor: CostFactor, value_of_lost_load: float | None) -> Problem:
    by_kind = cost_factor if isinstance(cost_factor, Mapping) else dict.fromkeys(KINDS, cost_factor)
    refuse_unknown(by_kind, KINDS, "kind in cost_factor")
    for factor in by_kind.values():
        require_number("cost_factor", factor, strictly=True)
    if set(by_kind.values()) <= {1} and value_of_lost_load is None:
        return problem
    table = problem.table
    factors = table.kind.astype(str).map(by_kind).fillna(1.0)
    costs = table.columns.intersection(["annual_cost", "overnight_cost", *yearly_costs(table).values()])
    table = table.assign(**{name: table[name] * factors for name in costs})
    return with_other_prices(problem, table, value_of_lost_load)


def replan_with_margin(outcome: PlanOutcome, problem: Problem, margin: float) -> Variation:
    """Keep the plan in hand, unless another saves more than this share of its investment."""
    found = replan(outcome, problem)
    if found.built == outcome.built:
        return Variation(found, 0.0)
    if not problem.candidates.fits(outcome.built):
        return Variation(found, float("inf"))
    kept = found.new_engine().cost(outcome.built, found.plan)
    is_allowed = kept.feasible and (
        problem.options.max_unserved is None or Standard.of(problem).is_met_by(kept)
    )
    gain = kept.cost - found.cost if is_allowed else float("inf")
    if gain > margin * problem.candidates.investment(outcome.built):
        return Variation(found, gain)
    bound = min(found.bound or 0.0, kept.cost)
    is_proven = is_within(kept.cost, bound, problem.options.mip_gap)
    status = "kept" if found.status == "optimal" and not is_proven else found.status
    return Variation(replace(found, plan=kept, bound=bound, status=status), gain)


def is_within_gap(variation: Variation) -> bool:
    """Whether a longer search could gain more than the change has."""
    outcome = variation.outcome
    return 0 < variation.gain < outcome.cost - (outcome.bound or 0.0)


def note_variation(before: PlanOutcome, variation: Variation, margin: float) -> None:
    after = variation.outcome
    gain = f"{variation.gain:,.0f}"
    if after.built == before.built and variation.gain > 0:
        log.warning(
            "The plan is kept: another saves %s, which is within %g%% of its investment.", gain, 100 * margin
        )
    elif is_within_gap(variation):
        log.warning(
            "The new plan saves %s over the old one, which is within its gap of %s. The change may be the "
            "search's as much as the new conditions'.",
            *(gain, f"{after.cost - (after.bound or 0.0):,.0f}"),
        )
