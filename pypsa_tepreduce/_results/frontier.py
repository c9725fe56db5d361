"""What smaller budgets would buy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._common.messages import InputError
from .._common.options import require_number
from .._grid.candidates import Circuits, as_arrays
from .._methods.outcome import PlanOutcome
from .._methods.replanning import frontier
from .projects import projects_of

_SHARES = (0.1, 0.25, 0.5, 0.75)  # of what the plan spends beyond the required circuits


def _annual_cost(outcome: PlanOutcome, built: Circuits) -> float:
    """The annual cost in the future that builds most."""
    chosen, counts = as_arrays(built)
    costs = outcome.problem.candidate_rows.annual_cost.to_numpy()[chosen] * counts
    return float(max(costs @ is_held[chosen] for is_held in outcome.problem.candidates.futures))


def frontier_table(
    outcome: PlanOutcome, baseline_cost: float, budgets: Sequence[float] | None, seconds: float | None
) -> pd.DataFrame:
    """The plan itself is the last of the default budgets."""
    least, spent = (
        _annual_cost(outcome, built) for built in (outcome.problem.candidates.least_plan, outcome.built)
    )
    if budgets is None:
        caps = [least + share * (spent - least) for share in _SHARES if spent > least]
        own = [(spent, outcome)]
    elif isinstance(budgets, str) or not np.iterable(budgets):
        raise InputError(f"budgets must be a list of annual costs, not {budgets!r}.")
    else:
        for cap in budgets:
            require_number("Each of the budgets", cap)
        caps = sorted(set(budgets))
        own = []
    rows = [
        (
            cap,
            _annual_cost(plan, plan.built),
            plan.cost,
            baseline_cost - plan.cost,
            np.nan if plan.bound is None else baseline_cost - plan.bound,
            plan.status,
            "; ".join(project.name for project in projects_of(plan.problem, plan.built)),
        )
        for cap, plan in [*zip(caps, frontier(outcome, caps, seconds), strict=False), *own]
    ]
    columns = ["max_investment", "annual_cost", "total_cost", "savings", "most_savings", "status", "projects"]
    return pd.DataFrame(rows, columns=columns)
