"""MILPs and branching as steps of a run. Both raise the bound beyond the first LP, and find plans too."""

from __future__ import annotations

import numpy as np

from ..._common.steps import Steps
from ..._grid.candidates import Circuits, changed, widened
from ..._grid.projects import tidy
from ..integer_bounds.branch_and_price import BranchAndPrice
from ..integer_bounds.milp import solve_integer, useful_circuits
from ..relaxations.column_generation import ColumnGeneration
from ..run import Run

_FIRST_MILP_NODES = 1000
_MILP_GROWTH = 8  # HiGHS cannot resume, so an unfinished tree is lost
_FIRST_NODES = 100  # of branch and price
_MOST_NODES = 6400
_LEAST_RISE = 0.03  # of the gap, for each doubling of those nodes


def _useful(run: Run, relaxation: ColumnGeneration) -> np.ndarray:
    assert run.found.loop.first is not None
    return useful_circuits(relaxation, run.found.loop.first, run.found.cost)


def milp_fits(run: Run, relaxation: ColumnGeneration) -> bool:
    """Whether the candidates that reduced-cost fixing leaves have few enough flow variables."""
    system = run.problem.case.system
    measures = run.candidates.measures
    has_flow = _useful(run, relaxation) > 0
    has_flow[measures.candidates[measures.reach == 0]] = False  # a higher rating has no flow of its own
    return bool(has_flow.sum() * len(system.states) + system.flow.size <= run.strategy.milp_flows)


def refine(run: Run, relaxation: ColumnGeneration) -> Steps[None]:
    """Solve the MILP in which only a space is exact, and move what it used into that, until it is optimal."""
    problem = run.problem
    space = Circuits()
    nodes = _FIRST_MILP_NODES
    while nodes <= run.strategy.most_milp_nodes:
        run.begin("refinement")
        start = run.found.built
        space = widened(space, widened(start, run.candidates.least_plan))
        cases = relaxation.lp.cases
        outcome = solve_integer(problem, run.runner, space, start, cases, _useful(run, relaxation), nodes)
        if problem.case.system.grid.angles_proven:
            run.found.integer_bound = max(run.found.integer_bound, outcome.solution.bound)
        relaxation.lp.cases |= outcome.new_cases
        plan = changed(outcome.inside, outcome.outside)
        space = widened(space, plan)
        run.found.widen(space, "refine")
        with run.budget.overrunning():  # the time may have ended the MILP
            run.try_plan(plan)
        run.note_progress()
        yield
        is_relaxed = outcome.new_cases or run.candidates.is_ac[list(outcome.outside)].any()
        if not is_relaxed:
            has_more_nodes = outcome.solution.condition == "solution_limit" and not run.runner.solver.options
            if not has_more_nodes:
                return
            nodes *= _MILP_GROWTH


def branch_and_price(run: Run, relaxation: ColumnGeneration) -> Steps[None]:
    """Branch until twice as many nodes hardly raise the bound."""
    run.begin("branching")
    tree = BranchAndPrice(relaxation)
    check_at = _FIRST_NODES
    before = run.bound
    for count in range(_MOST_NODES):
        if not tree.can_rise:
            return
        run.try_plan(tidy(run.candidates, tree.branch()))
        run.found.integer_bound = max(run.found.integer_bound, tree.bound)
        yield
        if count == check_at:
            if run.bound - before < _LEAST_RISE * (run.found.cost - run.bound):
                return
            check_at *= 2
            before = run.bound
