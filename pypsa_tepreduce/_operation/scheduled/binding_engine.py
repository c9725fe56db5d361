"""Schedules assets of given sizes by LPs over only what binds. The hourly engine proves the answer.

A round solves one LP, and then passes over all states twice with the whole grid. Under the LP's schedule,
that gives a true cost and the rows that were missing. At the LP's prices, it gives a Lagrangian bound.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy import ndimage

from ..._common.arrays import Array, no_indices
from ..._common.messages import Infeasible, SolveError, log
from ..._formulations.assets import AssetGroup
from ..._formulations.checked_levels import Levels
from ..._formulations.horizon import Optimum
from ..._grid.candidates import Circuits
from ..._solvers.staged.lp import Staged
from ..engine import ESTIMATE, Evaluation, dispatch_gap
from ..hourly.additions import Additions
from ..hourly.dispatch import Request, no_starts
from ..hourly.dispatcher import Dispatcher
from ..hourly.evaluation import HourlyEvaluation, starts_near
from ..hourly.passes import cost_all_hours
from ..hourly.priced_hours import PricedHours
from .binding_lps import BindingLps, Scheduled
from .engine import NEVER_FEASIBLE, ScheduledEngine, ScheduledEvaluation, optimum_of

_ROUGH_GAP = 5e-3  # of an LP that is solved for its prices alone
_ROUGH_ROUNDS_FROM = 3 * _ROUGH_GAP  # between the LP and the bound; with more, the prices are still moving
_LP_SHARE = 0.2  # of the wanted gap, that an LP may leave
_MOST_ROUNDS = 25
_IDLE_ROUNDS = 2  # that do not halve the gap of a feasible schedule, before that is taken as it is
# A schedule that is off in a few states is mended by an LP over those and this many before and after each.
_WINDOWS = (12, 24, 48)
_MENDED_SHARE = 0.4  # of all states, up to which that pays


@dataclass(frozen=True)
class BindingEvaluation(ScheduledEvaluation):
    watched: Array = field(default_factory=lambda: no_starts(0))  # these two as in `BindingLps`
    checks: list[Array] = field(default_factory=list)


class _Proof(NamedTuple):
    """A Lagrangian bound, with the investment, and the prices that give it."""

    bound: float
    duals: list[Staged]
    prices: Array  # state × feed
    by_state: Array  # the least cost of each, if the feeds are paid those prices
    of_losses: float  # the gap of those costs, which no schedule closes


class BindingEngine(ScheduledEngine):
    def __init__(self, dispatcher: Dispatcher, groups: list[AssetGroup], gap: float) -> None:
        """A costing ends at this relative `gap`."""
        super().__init__(dispatcher, groups)
        self._gap = gap
        self._levels = [Levels(group, self.hours.most_power) for group in groups]

    def _idle(self) -> Optimum:
        values = []
        duals = []
        for lp in (group.lp for group in self._groups):
            values.append(Staged(np.clip(0.0, *lp.columns.limits(np.zeros(0))), np.zeros(0)))
            duals.append(Staged(np.zeros((lp.stages, lp.shape.row)), np.zeros(lp.shape.border_row)))
        return Optimum(values, duals, np.zeros(0), np.zeros((0, 0)), no_indices())

    def _lps(self, request: Request, near: Evaluation | None, is_same_grid: bool = False) -> BindingLps:
        states = len(self.hours)
        watched = no_starts(states)
        checks = [levels.first_checks() for levels in self._levels]
        if isinstance(near, BindingEvaluation):
            checks = near.checks
            watched = near.watched.copy() if is_same_grid else watched
        known = self._dispatcher, self._scheduler, self._levels
        return BindingLps(*known, request, starts_near(near, states), watched, checks)

    def _proof(self, built: Circuits, optimum: Optimum, lps: BindingLps) -> _Proof:
        schedule = self._scheduler.priced(optimum)[1]
        assert schedule.leeway is not None
        relaxed = cast(HourlyEvaluation, cost_all_hours(self._dispatcher, built, lps.starts.copy(), schedule))
        prices = schedule.leeway.prices
        lps.watch(relaxed.starts)
        by_state = relaxed.costs + (prices * schedule.injection).sum(axis=1)
        return _Proof(relaxed.cost - relaxed.gap, optimum.duals, prices, by_state, relaxed.gap)

    def _faulty_states(self, plan: ScheduledEvaluation, proof: _Proof, allowed: float) -> Array | None:
        """The fewest states that hold all of the gap but what is `allowed`. None if no states do."""
        paid = (proof.prices * plan.schedule.injection).sum(axis=1)
        weight = self.hours.weight
        gaps = (plan.costs + paid - proof.by_state) * np.where(weight > 0, weight, not plan.feasible)
        order = np.argsort(gaps)
        left = plan.cost - proof.bound - gaps.sum() + np.cumsum(gaps[order])
        return None if left[0] > allowed else order[left > allowed]

    def _around(self, states: Array | None, window: int) -> Array | None:
        """None if they are too many."""
        if states is None:
            return None
        is_chosen = np.isin(self._dispatcher.states, states)
        is_near = ndimage.maximum_filter1d(is_chosen, 2 * window + 1, mode="wrap")
        return np.flatnonzero(is_near) if 0 < is_near.mean() <= _MENDED_SHARE else None

    def _checked(
        self, built: Circuits, lps: BindingLps, optimum: Optimum, proof: _Proof, allowed: float
    ) -> Evaluation:
        """Cost the LP's schedule on the whole grid, and mend it where that is cheaper than another round."""
        best = Evaluation(built, np.inf)
        for window in (*_WINDOWS, None):
            breaches = lps.check_levels(optimum)
            plan = self._under(built, optimum, lps.starts.copy())
            if not isinstance(plan, ScheduledEvaluation):
                break
            lps.watch(plan.starts)
            if not len(breaches) and plan.cost < best.cost:
                best = plan
            if window is None or best.cost - proof.bound <= allowed:
                break
            faulty = self._faulty_states(plan, proof, allowed / 2)
            states = self._around(None if faulty is None else np.append(faulty, breaches), window)
            mended = None if states is None else lps.solve(optimum, _LP_SHARE * self._gap, False, states)
            if mended is None:
                break
            optimum = mended.optimum
        return best

    def _runnable_from(self, plan: Evaluation, near: Evaluation) -> Evaluation:
        """Mend the schedule only around the states that cannot run."""
        built = plan.built
        lps = self._lps(Request(Additions.of(self.candidates, built)), near)
        breaches = no_indices()
        for window in _WINDOWS:
            if not isinstance(plan, ScheduledEvaluation):
                break
            lps.watch(plan.starts)
            states = self._around(np.append(plan.unbalanced, breaches), window)
            mended = None if states is None else lps.solve(optimum_of(plan), _ROUGH_GAP, False, states)
            if mended is None:
                break
            breaches = lps.check_levels(mended.optimum)
            plan = self._under(built, mended.optimum, lps.starts.copy())
            if plan.feasible and not len(breaches):
                return plan
        return self.cost(built, near)

    def _learn_from(self, built: Circuits, lps: BindingLps, optimum: Optimum) -> None:
        """See which limits a schedule breaks, where that will not be used itself."""
        lps.check_levels(optimum)
        lps.watch(starts_near(self._under(built, optimum, lps.starts.copy()), len(self.hours)))

    def _cost(self, built: Circuits, near: Evaluation | None, cutoff: float) -> Evaluation:
        request = Request(Additions.of(self.candidates, built))
        lps = self._lps(request, near, near is not None and near.built == built)
        is_warm = isinstance(near, BindingEvaluation)
        optimum = optimum_of(near) if near is not None and is_warm else self._idle()
        is_rough = cutoff == ESTIMATE or not is_warm
        best = Evaluation(built, np.inf)
        proof = None
        gaps = [np.inf] * _IDLE_ROUNDS
        for _ in range(_MOST_ROUNDS):
            found = lps.solve(optimum, _ROUGH_GAP if is_rough else _LP_SHARE * self._gap, is_rough)
            if found is None:
                return Evaluation(built, np.inf)
            optimum = found.optimum
            latest = self._proof(built, optimum, lps)
            proof = latest if proof is None or latest.bound > proof.bound else proof
            allowed = self._gap * found.scale + 2 * proof.of_losses
            if is_rough or proof.bound > cutoff:
                self._learn_from(built, lps, optimum)
            else:
                plan = self._checked(built, lps, optimum, proof, allowed)
                best = plan if plan.cost < best.cost else best
            log.debug("Schedule: cost %.9g, bound %.9g.", best.cost, proof.bound)
            if proof.bound > cutoff:
                return self._estimate(built, lps, found, proof)
            gaps.append(best.cost - proof.bound)
            if gaps[-1] <= allowed or (best.feasible and gaps[-1] > gaps[-1 - _IDLE_ROUNDS] / 2):
                break
            is_rough &= self._disagreement(built, found, proof) > _ROUGH_ROUNDS_FROM * found.scale
        else:
            if not best.feasible:
                raise SolveError(
                    f"In {_MOST_ROUNDS} rounds, no schedule of storage was found that the grid can carry. "
                    "Check must-run generation and set levels of storage."
                )
        assert proof is not None
        return self._proven(best, lps, proof)

    def _disagreement(self, built: Circuits, found: Scheduled, proof: _Proof) -> float:
        return abs(found.operating_cost + self.candidates.investment(built) - proof.bound)

    def _estimate(self, built: Circuits, lps: BindingLps, found: Scheduled, proof: _Proof) -> Evaluation:
        """The bound is closer to the truth than the LP's objective."""
        error = self._disagreement(built, found, proof)
        return BindingEvaluation(
            built,
            proof.bound,
            exact=False,
            gap=error,
            starts=lps.starts,
            optimum=found.optimum,
            watched=lps.watched,
            checks=lps.checks,
        )

    def _proven(self, plan: Evaluation, lps: BindingLps, proof: _Proof) -> Evaluation:
        gap = dispatch_gap(plan.cost, proof.bound) if plan.feasible else 0.0
        optimum = optimum_of(plan)._replace(duals=proof.duals)
        plan = BindingEvaluation(**vars(plan), watched=lps.watched, checks=lps.checks)
        return replace(plan, gap=gap, optimum=optimum)

    @cached_property
    def _free_candidates(self) -> tuple[float, Optimum]:
        added = Additions.copper_plate(self.hours, self.candidates)
        lps = self._lps(Request(added, unlimited=True), None)
        optimum = self._idle()
        for gap in (_ROUGH_GAP, self._gap):
            found = lps.solve(optimum, gap, is_rough=True)
            if found is None:
                raise Infeasible(NEVER_FEASIBLE)
            optimum = found.optimum
            lps.check_levels(optimum)
        return PricedHours(self._dispatcher, *self._scheduler.priced(optimum)).copper_plate_cost, optimum
