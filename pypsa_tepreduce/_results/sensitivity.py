"""What a plan hangs on: which of its projects stay when costs or the value of lost load change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._common.arrays import no_indices
from .._common.messages import InputError
from .._methods.outcome import PlanOutcome
from .._methods.replanning import restricted
from .._methods.variation import CostFactor, Variation, is_within_gap, replan_with_margin, varied
from .._strategy import variants_at_once
from .projects import Project, projects_of

_OF_PROJECTS = ["name", "kind", "v_nom", "overnight_cost"]


def variations(
    outcome: PlanOutcome,
    cost_factors: Sequence[CostFactor],
    values_of_lost_load: Sequence[float],
    margin: float,
    seconds: float | None,
) -> dict[str, Variation]:
    """The runs by their labels. An executor gets as many at a time as it has workers."""
    wanted: dict[str, tuple[CostFactor, float | None]] = {
        f"costs × {factor}": (factor, None) for factor in cost_factors
    }
    wanted |= {f"lost load at {value}": (1.0, value) for value in values_of_lost_load}
    if not wanted:
        raise InputError("There is nothing to vary. Pass cost_factors or values_of_lost_load.")
    runner = outcome.new_runner()
    together = min(runner.workers, variants_at_once(outcome.problem, outcome.strategy), len(wanted))
    share = None if seconds is None else seconds / -(-len(wanted) // together)
    problem = restricted(outcome, no_indices(), {}, time_limit=share)
    problem = replace(
        problem, options=replace(problem.options, progress=problem.options.progress and together == 1)
    )
    jobs = [(outcome, varied(problem, *change), margin) for change in wanted.values()]
    return dict(zip(wanted, runner.side_by_side(replan_with_margin, jobs, together), strict=True))


def _is_built_in(project: Project, outcome: PlanOutcome) -> bool:
    rows = outcome.problem.candidates.row
    return set(project.lines.row) <= set(rows[list(outcome.built)])


def sensitivity_table(
    outcome: PlanOutcome, valued: pd.DataFrame, projects: list[Project], runs: dict[str, Variation]
) -> pd.DataFrame:
    """The plan's own `projects` are `valued`. Those that only other runs build follow them."""
    table = valued[_OF_PROJECTS].assign(
        in_plan=True,
        break_even_cost=valued.overnight_cost * valued.benefit_cost_ratio,
        break_even_factor=valued.benefit_cost_ratio,
    )
    others = {
        project.name: project
        for run in runs.values()
        for project in projects_of(outcome.problem, run.outcome.built)
        if not _is_built_in(project, outcome)
    }
    if others:
        facts = pd.DataFrame([project.facts() for project in others.values()])[_OF_PROJECTS]
        table = pd.concat(
            [table, facts.assign(in_plan=False)] if len(table) else [facts.assign(in_plan=False)]
        )
        table = table.reindex(columns=[*_OF_PROJECTS, "in_plan", "break_even_cost", "break_even_factor"])
    every = [*projects, *others.values()]
    is_built = {label: [_is_built_in(own, run.outcome) for own in every] for label, run in runs.items()}
    table = table.assign(share_of_runs=np.mean(list(is_built.values()), axis=0), **is_built)
    table.attrs["runs"] = {
        label: {
            "total_cost": run.outcome.cost,
            "lower_bound": run.outcome.bound,
            "status": run.outcome.status,
            "is_kept": run.outcome.built == outcome.built,
            "gain": run.gain,
            "is_within_gap": is_within_gap(run),
        }
        for label, run in runs.items()
    }
    return table.reset_index(drop=True)
