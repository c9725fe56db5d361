"""What each candidate would earn at a plan's own prices, and why a plan leaves one out."""

from __future__ import annotations

import numpy as np

from .._common.arrays import ABSENT, Array
from .._grid.candidates import Circuits, changed
from .._grid.congestion_rent import SitePrices
from .._operation.engine import Flows
from .._operation.hourly.sample_engine import SampleEngine
from .._strategy import Costing
from .appraisal import Appraisal
from .explanation import NO_ROOM

_PRICED_BUS_STATES = 10_000_000  # beyond them, the prices come from a sample of the states


def own_flows(appraisal: Appraisal, most_states: int) -> Flows:
    """The plan's prices and flows. They are of a sample, if its states are many and independent."""
    engine = appraisal.outcome.new_engine()
    plan = appraisal.solved(appraisal.plan)
    is_hourly = appraisal.outcome.strategy.costing in (Costing.PTDF, Costing.SCHEDULED)
    hours = engine.priced_hours(plan, 1.0) if is_hourly else None
    if hours is None or appraisal.problem.case.states <= most_states:
        return engine.flows(plan)
    hours.look_at(plan.built)
    return SampleEngine(hours, most_states, 0.0, np.random.default_rng(0)).flows(plan)


def _missing_converters(appraisal: Appraisal) -> Array:
    """End × candidate: the converter that a DC line would need there, where the plan has no terminal."""
    candidates = appraisal.problem.candidates
    converters = np.flatnonzero(candidates.is_converter & (candidates.most > 0))
    converters = converters[np.argsort(-candidates.cost[converters], kind="stable")]
    cheapest = np.full((candidates.era.max(initial=0) + 1, 2 * candidates.buses), ABSENT)
    cheapest[candidates.era[converters], candidates.node1[converters]] = converters
    built = list(appraisal.plan.built)
    cheapest[:, np.append(candidates.node0[built], candidates.node1[built])] = ABSENT
    needed = cheapest[candidates.era, np.array([candidates.node0, candidates.node1])]
    return np.where(candidates.is_converter, ABSENT, needed)


def _benefit_to_cost(appraisal: Appraisal) -> Array:
    problem = appraisal.problem
    candidates = problem.candidates
    flows = own_flows(appraisal, _PRICED_BUS_STATES // candidates.buses)
    prices = SitePrices(candidates, np.ones(len(flows.period)), flows.period, problem.losses)
    built = list(appraisal.plan.built)
    is_used = np.isin(prices.nodes, [candidates.node0[built], candidates.node1[built]])
    prices = prices.with_values(
        flows.by_node[np.where(is_used, prices.nodes, prices.nodes % candidates.buses)]
    )
    prices.branches = flows.branch_prices
    converters = _missing_converters(appraisal)
    cost = candidates.cost + np.where(converters >= 0, candidates.cost[converters], 0).sum(axis=0)
    return prices.rent(np.arange(len(candidates))) / np.maximum(cost, 1e-9)


def benefit_to_cost(appraisal: Appraisal) -> Array:
    """The benefit of the first MW of another circuit, over its cost.

    A DC line pays for its converters too.
    """
    return appraisal.remembered("benefit to cost", lambda: _benefit_to_cost(appraisal))


def addition_of(appraisal: Appraisal, candidate: int) -> Circuits:
    """One more circuit, with the converters and the tied rows that it needs."""
    converters = _missing_converters(appraisal)[:, candidate]
    change = dict.fromkeys([candidate, *converters[converters >= 0].tolist()], 1)
    return appraisal.problem.candidates.untangled(appraisal.plan.built, change)


def verdict_on(appraisal: Appraisal, candidate: int) -> tuple[str, str]:
    """Why the plan lacks this candidate. Prices overrate a whole circuit, so a promising one is costed."""
    candidates = appraisal.problem.candidates
    plan = appraisal.plan
    ratio = benefit_to_cost(appraisal)[candidate]
    at_prices = f"at the plan's prices it earns {ratio:.0%} of its cost"
    if not candidates.most[candidate]:
        return "ruled_out", f"{at_prices}, and {NO_ROOM}"
    if ratio <= 1:
        return "priced_out", at_prices
    change = addition_of(appraisal, candidate)
    built = changed(plan.built, change)
    if candidate not in built or not candidates.fits(built):
        return "ruled_out", f"{at_prices}, but {NO_ROOM}"
    if appraisal.outcome.strategy.is_slow:
        return "promising", f"{at_prices}. A whole circuit earns less; tep_evaluate() can cost one"
    without, added = appraisal.variants([(plan.built, plan), (built, plan)], with_totals=False)
    cost = candidates.investment(built) - appraisal.investment
    share = (without.operating_cost - added.operating_cost) / max(cost, 1e-9)
    if share <= 1 + 1e-6:
        return "priced_out", f"{at_prices}, but a whole circuit saves only {max(share, 0):.0%} of it"
    return "promising", f"a whole circuit saves {share:.0%} of its cost, but the search ended without it"
