"""A bound for a study in which each case may choose its own circuits, and pays only its share of them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._network.problem import Problem
from ..._network.study.stack import CaseStack
from ..._solvers.runner import Runner
from ..._strategy import Strategy
from .column_generation import ColumnGeneration
from .lp_bound import raise_bound


def _alone(stack: CaseStack, case: int, is_open: np.ndarray) -> Problem:
    """Each row that could be in service by then is there at the cost of its cheapest vintage."""
    model = stack.model
    problem, own = model.case_problem(case)
    chosen = np.flatnonzero(model.candidates.active[model.common.period[case]] & is_open)
    annual_cost = np.full(len(problem.candidates), np.inf)
    np.minimum.at(
        annual_cost, own[model.candidates.row[chosen]], model.candidate_rows.annual_cost.to_numpy()[chosen]
    )
    is_possible = np.isfinite(annual_cost)
    cost = np.where(is_possible, annual_cost * model.modelled_hours[case] / 8760, problem.candidates.cost)
    most = np.where(is_possible, problem.candidates.most, 0.0)
    return replace(problem, candidates=replace(problem.candidates, cost=cost, most=most))


def bounds_by_case(problem: Problem, strategy: Strategy, runner: Runner) -> Iterator[float]:
    """Yield the bound after each LP."""
    stack = problem.case
    assert isinstance(stack, CaseStack)
    is_open = problem.candidates.most > 0
    relaxations = [ColumnGeneration(_alone(stack, case, is_open), strategy, runner) for case in stack.cases]
    for relaxation in relaxations:
        relaxation.bound = relaxation.trivial_bound
    pending = [raise_bound(relaxation) for relaxation in relaxations]
    while pending:  # in turns, since the first LPs of each prove the most
        steps = pending.pop(0)
        for _ in steps:
            pending.append(steps)
            break
        yield float(stack.weights @ [relaxation.bound for relaxation in relaxations])
