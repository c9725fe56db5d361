"""The planner where LPs of all snapshots are quick: dive, search, and bound by MILPs or by branching."""

from __future__ import annotations

from typing import cast

import numpy as np

from ..._grid.candidates import Circuits
from ..._strategy import Bound
from ..integer_bounds.branch_and_price import BranchAndPrice
from ..integer_bounds.milp import refine, useful_circuits
from ..relaxations.column_generation import ColumnGeneration
from . import steps
from .planner import Planner

_QUICK_WORK = 1e8
_PATIENCE = 30  # fruitless rounds of search, per corridor of the plan
_REDUCTION_WORK = 5e8  # about 120 trial plans on 2,700 buses and 8 snapshots
_REDUCTION_MILP_SHARE = 3 / 16  # of the size of MILP that planning tries
_REDUCTION_MILP_SECONDS = 60
_FIRST_NODES, _MOST_NODES = 100, 6400
_LEAST_RISE = 0.03  # of the gap, for each doubling of the nodes


class WholeLps(Planner):
    def plan(self, stored: Circuits | None) -> None:
        run, budget = self.run, self.run.budget
        steps.start_from(run, stored)
        if not run.relaxation.is_exact and not run.found.built:
            self._quick_plan()
        steps.first_lp(run)
        if not run.is_proven:
            self._round_by_diving()
        if run.is_proven:
            return
        steps.descend(run)
        if self._milp_fits(run.strategy.milp_flows):
            with budget.share(budget.seconds_left / 3):
                self._perturb(3 * len(run.found.built))
            self._bound_by_milp()
        else:
            self._bound_without_milp()
        run.begin("local search")
        self._perturb(_PATIENCE * (1 + len(run.found.built)))

    def reduce_safely(self) -> None:
        run = self.run
        steps.paper_loop(run)
        steps.start_from(run)
        self._round_by_diving()
        steps.descend(run, _REDUCTION_WORK)
        if run.found.incumbent is None or run.found.incumbent.unserved > 1e-6:
            steps.descend(run, 5 * _REDUCTION_WORK)
        if self._milp_fits(_REDUCTION_MILP_SHARE * run.strategy.milp_flows):
            with run.budget.share(_REDUCTION_MILP_SECONDS):
                self._perturb(3 * len(run.found.built))
            run.found.widen(run.found.built, "search")
            with run.budget.share(_REDUCTION_MILP_SECONDS):
                self._bound_by_milp()

    def _quick_plan(self) -> None:
        """Something useful before the first LP, in case the time is short. No search goes on from it."""
        run, start = self.run, self.run.current
        steps.descend(run, _QUICK_WORK)
        run.current = start
        run.restart_search()

    def _round_by_diving(self) -> None:
        run = self.run
        # The last steps may have overdone it: a real circuit can also make things worse.
        for built in steps.dive_plans(run):
            if np.isfinite(run.try_plan(run.search.moves.tidy(built)).cost):
                break

    def _perturb(self, patience: int) -> None:
        """Iterated local search, until `patience` rounds in a row find no better plan."""
        run, idle = self.run, 0
        assert run.current is not None
        while idle < patience * run.strategy.patience and not run.is_proven and np.isfinite(run.current.cost):
            before = run.found.cost
            run.current = run.search.perturb(run.current)
            idle = 0 if run.found.cost < before - 1e-9 * abs(run.found.cost) else idle + 1

    def _milp_fits(self, flows: float) -> bool:
        """Whether the candidates that reduced-cost fixing leaves have at most this many flow variables."""
        run, system = self.run, self.run.problem.case.system
        if Bound.MILP not in run.strategy.bounds:
            return False
        useful, measures = (
            useful_circuits(run.relaxation, steps.first_lp(run), run.found.cost) > 0,
            run.candidates.measures,
        )
        useful[measures.candidates[measures.reach == 0]] = False  # a higher rating has no flow of its own
        return bool(useful.sum() * len(system.states) + system.flow.size <= flows)

    def _bound_by_milp(self) -> None:
        run = self.run

        def on_round(space: Circuits, plan: Circuits, bound: float) -> bool:
            run.found.integer_bound = max(run.found.integer_bound, bound)
            run.found.widen(space, "refine")
            with run.budget.overrunning():
                run.try_plan(plan)
            run.note_progress()
            return not run.is_proven

        if not run.is_proven:
            run.begin("refinement")
            refine(run.relaxation, steps.first_lp(run), lambda: (run.found.built, run.found.cost), on_round)

    def _bound_without_milp(self) -> None:
        """Where the first LP is no bound, the cut sets have come before it."""
        run = self.run
        if Bound.CUT_SETS in run.strategy.bounds and run.relaxation.first_lp_is_bound:
            run.begin("cut sets")
            steps.bound_by_lps(run)
        if Bound.BRANCH_AND_PRICE in run.strategy.bounds:
            with run.budget.share(run.budget.seconds_left / 4):
                self._perturb(10 * len(run.found.built))
            self._branch_and_price()

    def _branch_and_price(self) -> None:
        """Until twice as many nodes hardly raise the bound."""
        run = self.run
        if run.is_proven:
            return
        run.begin("branching")
        tree = BranchAndPrice(cast(ColumnGeneration, run.relaxation))
        check_at, before, noted = _FIRST_NODES, run.bound, run.bound
        for count in range(_MOST_NODES):
            if run.is_proven or not tree.can_rise:
                break
            run.try_plan(run.search.moves.tidy(tree.branch()))
            run.found.integer_bound = max(run.found.integer_bound, tree.bound)
            if run.bound - noted > 0.01 * (run.found.cost - run.bound):
                noted = run.bound
                run.note_progress()
            if count == check_at:
                if run.bound - before < _LEAST_RISE * (run.found.cost - run.bound):
                    break
                check_at, before = 2 * check_at, run.bound
