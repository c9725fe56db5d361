"""One iteration of a primal-dual interior point method.

It takes Mehrotra's predictor and corrector (SIAM J. Optimization 2(4), 1992) and Gondzio's centring
(Computational Optimization and Applications 6, 1996).

"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Array
from ..interior_point import HELD_STAGES, TO_BOUNDARY, centring_parameter, step_lengths
from . import barrier, lanes
from .barrier import Aim, Damping, Point, Step
from .form import Form
from .newton import Newton

FEASIBLE = 1e-7  # the largest residual of a row, over a typical power
_PRICED = 1e-6  # the largest reduced cost towards an infinite limit, over a typical price
_START = 10.0  # typical powers between a column and its limit; a size starts ten times as far
_DAMPING = 1e-12
_MOST_DAMPING = 1e-6
_FREE_DAMPING = 0.01
_INFLATION = 3e-15
_LEAST_PIVOT = 1e-14
_CENTRINGS = 2
_REFINEMENTS = 4
_LEAST_CENTRING = 0.01
_OVERSHOOT = 3.0  # times a stage's own longest dual step; beyond it, the duals of a wide stage blow up
_KEPT = 0.3  # of the slack or dual of a column that is held back
_LEAST_GAP = 0.2  # of the wanted one. Below it, rounding would only keep the residuals from vanishing
_LAG = 0.05  # the gap falls no lower than this share of what the residuals are worth


class Measures(NamedTuple):
    objective: float
    mean_product: float
    pairs: float
    bound: float  # minus infinity while a reduced cost points to an infinite limit
    share: float  # of the duals, which proves the bound
    residual: float  # the largest, over a typical power
    unmet: float  # the sum of the residuals, at a typical price


class Reach(NamedTuple):
    """The ratio test of a Newton direction, and how Σ slack × dual changes with its steps."""

    by_slack: float
    by_dual: float
    by_both: float
    primal: float
    dual: float
    unhindered: tuple[float, float]  # the steps at which no column is held back
    by_stage: Array  # the same for the dual step, as block × lane

    def steps(self) -> tuple[float, float]:
        return min(self.primal, 1.0), min(self.dual, 1.0)


@dataclass
class _Vector:
    """A point or a direction, with the duals of the limits of the border's columns."""

    stages: Point
    lower_dual: Array
    upper_dual: Array


class Iteration:
    def __init__(self, form: Form, newton: Newton, power: float, price: float, may_hold: bool) -> None:
        self.may_hold = may_hold
        self.form = form
        self.power = power
        self.price = price
        self._newton = newton
        self._border = form.border
        count = len(form.blocks.columns)
        sizes = len(form.border.cost)
        self._point, self._direction, self._trial = (
            _Vector(
                Point(*(lanes.zeros(form.block_count, n) for n in (count, count, count, form.unknowns))),
                *np.zeros((2, sizes)),
            )
            for _ in range(3)
        )
        self._residual, self._left, self._change = (
            lanes.zeros(form.block_count, form.unknowns) for _ in range(3)
        )
        self._sums = lanes.zeros(form.block_count, 8)
        self._row_sizes = abs(self._border.matrix).max(axis=1).toarray() if sizes else 0.0
        self._in_stages = np.maximum(np.abs(self._border.cost) / price, form.stages)  # what a size is worth
        self._least_damping = _DAMPING
        self._start()
        self._without_duals: tuple[float, Array] | None = None

    @property
    def point(self) -> Point:
        return self._point.stages

    @property
    def sizes(self) -> Array:
        return self.form.border_of(self.point.unknowns)[0]

    def _start(self) -> None:
        form = self.form
        border = self._border
        reach = _START * self.power
        product = reach * self.price
        most = np.maximum(border.lower, 0) + 20 * reach
        sizes = barrier.centre(border.lower, np.minimum(border.upper, most), reach)
        form.spread(
            np.zeros((form.stages, form.width)), np.append(sizes, 0 * border.row_lower), self.point.unknowns
        )
        self._newton.on_segments(barrier.start, form.blocks, self.point, reach, product)
        _, over_below, _, over_above = barrier.sides(sizes, border.lower, border.upper)
        self._point.lower_dual = product * over_below + border.cost.clip(min=0) * (over_below > 0)
        self._point.upper_dual = product * over_above - border.cost.clip(max=0) * (over_above > 0)

    def _largest_residual(self, of_locals: float, of_links: Array, of_border: Array) -> float:
        """A row of the border sums over the horizon, so its residual is taken per stage."""
        form = self.form
        rows = len(self._border.row_lower)
        of_links = np.abs(of_links).max(axis=0, initial=0) * form.tolerance[form.local :][: form.width]
        scale = np.maximum(1 / form.tolerance[form.unknowns - rows :], self._row_sizes) * np.sqrt(form.stages)
        of_rows = np.abs(of_border[len(of_border) - rows :]) / scale
        return float(np.max([of_locals, *of_links, *of_rows])) / self.power

    def measure(self, costing: float = 1.0) -> Measures:
        form = self.form
        border = self._border
        own = self._point
        sums = self._sums
        self._newton.on_segments(
            barrier.measure, form.blocks, self.point, costing, self._residual, self._change, sums
        )
        objective, products, pairs, lagrangian, doubt = sums[:, :5].sum(axis=(0, 2))
        sizes, duals = form.border_of(self.point.unknowns)
        self._sides = below, _, above, _ = barrier.sides(sizes, border.lower, border.upper)
        paid = border.matrix.T @ duals
        self._own_residual = np.append(
            border.cost - paid - own.lower_dual + own.upper_dual, border.row_lower - border.matrix @ sizes
        )
        reduced = costing * border.cost - paid + form.folded(self._change)[1][: len(sizes)]
        least, unmet = barrier.least_cost(reduced, border.lower, border.upper)
        lagrangian += least.sum() + border.row_lower @ duals - 2 * (doubt + unmet @ np.abs(sizes))
        pairs += np.count_nonzero(below) + np.count_nonzero(above)
        of_links, of_border = form.folded(self._residual)
        tolerance = _PRICED * self.price
        if not costing:  # the duals then have no unit but their own
            tolerance = _PRICED * np.abs(np.append(duals, self.point.unknowns[:, : form.first_size])).max()
        is_overpaid = unmet > tolerance * self._in_stages
        share = 1.0
        bound = lagrangian if sums[:, 5].max() <= tolerance else -np.inf
        if self._without_duals is None:  # as at the start
            self._without_duals = -np.inf if is_overpaid.any() else bound, reduced
        if is_overpaid.any():
            # The Lagrangian is concave, so the duals may shrink until no size earns more than it costs.
            floor = self._without_duals[0]
            cost = np.maximum(self._without_duals[1] * -np.sign(reduced), 0)
            share = float((cost / (cost + unmet))[is_overpaid].min()) if costing else 0.0
            bound = share * bound + (1 - share) * floor if share else -np.inf
        return Measures(
            objective + border.cost @ sizes,
            (products + below @ own.lower_dual + above @ own.upper_dual) / max(pairs, 1),
            pairs,
            bound,
            share,
            self._largest_residual(sums[:, 6].max(), of_links, of_border + self._own_residual),
            self.price * (sums[:, 7].sum() + np.abs(of_links).sum()),
        )

    def is_infeasible(self) -> bool:
        """Whether the LP is infeasible.

        By Farkas's lemma: without any costs, the duals still prove a bound above 0.
        """
        return self.measure(costing=0.0).bound > 0

    def _find_direction(self, aim: Aim, accuracy: float) -> Reach:
        """The Newton direction, into `_trial`, with iterative refinement to this `accuracy`."""
        form = self.form
        border = self._border
        own = self._point
        old = self._direction
        new = self._trial
        below, over_below, above, over_above = self._sides
        known = (form.blocks, self.point, self._damping)
        sums = self._sums
        self._newton.on_segments(
            barrier.set_out, *known, aim, old.stages, new.stages, self._residual, self._left
        )
        move = form.border_of(old.stages.unknowns)[0]
        up = barrier.pull(below, over_below, own.lower_dual, move, old.lower_dual, aim) - own.lower_dual
        down = barrier.pull(above, over_above, own.upper_dual, -move, old.upper_dual, aim) - own.upper_dual
        move = 0 * move
        errors = [np.inf]
        of_locals = np.inf
        for number in range(_REFINEMENTS + 2):
            move, duals = form.border_of(new.stages.unknowns)
            new.lower_dual = up - own.lower_dual * over_below * move
            new.upper_dual = down + own.upper_dual * over_above * move
            of_sizes = new.upper_dual - new.lower_dual + self._border_damping * move - border.matrix.T @ duals
            of_links, of_border = form.folded(self._left)
            of_border += self._own_residual + np.append(of_sizes, -(border.matrix @ move))
            if number:
                unpriced = np.abs(of_border[: len(move)] / self._in_stages)[border.lower < border.upper]
                error = self._largest_residual(of_locals, of_links, of_border)
                errors.append(max(error, unpriced.max(initial=0) / self.price))
                if not accuracy < errors[-1] < errors[-2] / 2 or number > _REFINEMENTS:
                    break
            self._newton.solve(self._left, of_links, of_border, self._change)
            self._newton.on_segments(barrier.follow, *known, self._change, new.stages, self._left, sums)
            of_locals = sums[:, 5].max()
        self._is_inaccurate = not errors[-1] <= accuracy
        usual = np.quantile(form.gathered(sums[:, 3:5]), 1 - HELD_STAGES, axis=0, method="higher")
        by_slack, by_dual, by_both = sums[:, :3].sum(axis=(0, 2))
        fastest = np.max([1e-9, *(-move * over_below), *(move * over_above)])
        shrinking = np.append(new.lower_dual, new.upper_dual) / (
            np.append(own.lower_dual, own.upper_dual) + 1e-100
        )
        return Reach(
            by_slack + move @ (own.lower_dual - own.upper_dual),
            by_dual + below @ new.lower_dual + above @ new.upper_dual,
            by_both + move @ (new.lower_dual - new.upper_dual),
            1 / max(usual[0], fastest),
            1 / max(usual[1], -shrinking.min(initial=0), 1e-9),
            (1 / max(sums[:, 3].max(), fastest), 1 / max(sums[:, 4].max(), -shrinking.min(initial=0), 1e-9)),
            1 / sums[:, 4].clip(min=1e-9),
        )

    def _accept(self) -> None:
        self._direction, self._trial = self._trial, self._direction

    def _factor(self, mean_product: float) -> None:
        own = self._point
        border = self._border
        _, over_below, _, over_above = self._sides
        softness = self.power / self.price
        self._damping = Damping(self._least_damping / softness, _FREE_DAMPING * mean_product, self.power)
        sizes = self.form.border_of(self.point.unknowns)[0]
        self._border_damping = barrier.damping_of(sizes, over_below + over_above, self._damping)
        stiffness = own.lower_dual * over_below + own.upper_dual * over_above + self._border_damping
        stiffness[border.lower == border.upper] = np.inf
        self._newton.factor(self.point, self._damping, (_INFLATION, _LEAST_PIVOT * softness), stiffness)

    def _aim(self, now: Measures, wanted_gap: float) -> Aim:
        """The corrector's target. Once the gap is small enough, steps only remove the residuals."""
        gap = max(now.pairs * now.mean_product, 1e-300)
        least = _LEAST_GAP * wanted_gap
        if gap < 2 * least:
            return Aim(float(min(least / now.pairs, now.mean_product)))
        reach = self._find_direction(Aim(), np.inf)
        self._accept()
        primal, dual = reach.steps()
        change = primal * reach.by_slack + dual * reach.by_dual + primal * dual * reach.by_both
        share = max(
            centring_parameter(1 + change / gap, _LEAST_CENTRING, _LAG * now.unmet / gap), least / gap
        )
        return Aim(float(share * now.mean_product), float(min(4 * primal, 4 * dual, 1.0)))

    def step(self, now: Measures, wanted_gap: float, wanted_residual: float) -> None:
        self._factor(now.mean_product)
        aim = self._aim(now, wanted_gap)
        accuracy = max(now.residual, wanted_residual) / 10
        goal = aim.goal
        reach = self._find_direction(aim, accuracy)
        self._accept()
        for _ in range(_CENTRINGS):
            if min(reach.steps()) > 0.8:
                break
            longer = (float(min(1.3 * step + 0.2, 1.0)) for step in reach.steps())
            centred = self._find_direction(Aim(goal, 0.0, 1.0, *longer), accuracy)
            if not sum(centred.steps()) > 1.01 * sum(reach.steps()):
                break
            reach = centred
            self._accept()
        if self._is_inaccurate:  # the softest columns drown the others in rounding
            self._least_damping = min(10 * self._least_damping, _MOST_DAMPING)
        steps, is_held = step_lengths((reach.primal, reach.dual), reach.unhindered, self.may_hold)
        primal, dual = steps.tolist()
        kept = (_KEPT if held else (1 - TO_BOUNDARY) / 2 for held in is_held)
        self._advance(
            Step(primal, dual, next(kept), next(kept), self.form.local), _OVERSHOOT * reach.by_stage
        )

    def _advance(self, step: Step, most: Array) -> None:
        form = self.form
        own = self._point
        direction = self._direction
        sizes = slice(form.first_size, form.first_size + len(own.lower_dual))
        direction.stages.unknowns[:, sizes] *= step.primal / step.dual  # they are the only primal unknowns
        self._newton.on_segments(barrier.advance, form.blocks, self.point, direction.stages, step, most)
        own.lower_dual += step.dual * direction.lower_dual
        own.upper_dual += step.dual * direction.upper_dual
