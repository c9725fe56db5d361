"""What a finished plan must tell its user."""

from __future__ import annotations

from .._common.messages import log
from .._grid.candidates import as_arrays
from .._methods.outcome import PlanOutcome
from .._network.extendables import has_extendables
from .._network.reduced.model import note_burned_power
from .._operation.engine import Evaluation
from .._strategy import Costing

_TRACE = 0.01  # of a circuit's capacity: an interior point method leaves less
_EXACT = 5e-5  # of the cost; a search solves its LPs to a fifth of this


def is_inexact(dispatch_gap: float, cost: float) -> bool:
    return dispatch_gap > _EXACT * abs(cost)


def note_inexact_dispatch(outcome: PlanOutcome) -> None:
    is_as_meant = outcome.dispatch_gap <= outcome.strategy.costing_gap * abs(outcome.cost)
    if not is_inexact(outcome.dispatch_gap, outcome.cost) or is_as_meant:
        return
    cause = "The solver stopped short of the optimum, so the prices are approximate too."
    if outcome.strategy.prices_caps and has_extendables(outcome.problem.network):
        cause = "Plants are sized by their rents, so their sizes and the prices are approximate."
    elif outcome.problem.losses is not None and outcome.strategy.costing in (Costing.PTDF, Costing.SCHEDULED):
        cause = "Each snapshot's losses are found in rounds, so its dispatch and prices are approximate."
    log.warning(
        "%s The plan can run at its cost, and its best dispatch is at most %s cheaper.%s",
        cause,
        f"{outcome.dispatch_gap:,.0f}",
        " That dispatch may shed less load." * (outcome.plan.unserved > 1e-3),
    )


def note_required_loss(outcome: PlanOutcome, baseline: Evaluation | None) -> None:
    """A plan from a search costs more than building nothing only if it has to build something."""
    if outcome.bound is None or not outcome.problem.candidates.required:
        return
    if baseline is None and outcome.strategy.is_slow:
        log.warning(
            "Some circuits are required, by min_circuits or by require=, so plan.savings may be negative."
        )
        return
    today = baseline or outcome.cost_baseline()
    if today.feasible and today.cost < outcome.cost - outcome.plan.gap:
        log.warning(
            "The plan costs %s more than building nothing, because some circuits are required, by "
            "min_circuits or by require=.",
            f"{outcome.cost - today.cost:,.0f}",
        )


def note_burning(outcome: PlanOutcome) -> None:
    """A linear model lets a lossy circuit get rid of a surplus by running both ways."""
    problem = outcome.problem
    candidates = outcome.problem.candidates
    built = as_arrays(outcome.built)[0]
    if (candidates.efficiency[built] == 1).all():
        return
    both_ways = outcome.new_engine().flows(outcome.plan).both_ways.max(axis=0)
    rows = problem.table.iloc[candidates.row[built[both_ways > _TRACE * candidates.capacity[built]]]]
    if len(rows):
        note_burned_power([f"{row.kind} {row.bus0}–{row.bus1}" for row in rows.itertuples()])
