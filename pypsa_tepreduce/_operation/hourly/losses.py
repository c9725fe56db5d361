"""PyPSA's piecewise linear losses in the hourly engine, by solving each hour several times.

A line's loss is a load at its ends, and what a little more flow would lose is a toll on that flow. First
both settle. Then the tolls are held until the loads are just those of the flows, so the dispatch can run.
Any tolls prove a bound, which is how far that dispatch can be from the best.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._common.arrays import Array
from ..._grid.hours import Hours
from ..._grid.loss_curves import LossCurves
from ..._solvers.hourly.dual_simplex import OPTIMAL
from ..._solvers.hourly.many_hours import Data, Results
from .additions import Additions
from .layout import Layout

_STEPS = tuple(0.72 ** np.arange(10))  # of the tolls, towards the marginal losses
_MOST_ROUNDS = 40
_CLOSE = 5e-4  # of an hour's cost; a gap at which its tolls are held
_MARGIN = 0.3  # of a loss's latest change; a line may lose more than it must, and so the rounds end sooner
_KEPT = 1e-3  # MW


class Losses(NamedTuple):
    """State × line: the existing branches, and then the lines that are built."""

    loss: Array  # MW
    toll: Array  # per MWh that flows from the first end to the second


class Settled(NamedTuple):
    losses: Losses
    starts: Array
    pivots: Array
    bound: Array  # by state: no dispatch costs less
    price: Array  # state × line: what a MW more loss costs
    limit_price: Array  # likewise, what a MW more flow through its limit would save


Solve = Callable[[Data, Array, Array, tuple[Array, int, Array]], tuple[Results, Array]]


class LossyHours:
    """Some states of one layout."""

    def __init__(self, layout: Layout, hours: Hours, added: Additions, states: Array) -> None:
        assert hours.losses is not None
        self._layout = layout
        self._hours = hours
        self._states = states
        count = len(hours.grid.bus0) + len(layout.lines)
        existing = hours.rating.part(states).of(np.arange(len(hours.grid.bus0)))
        built = np.tile(added.capacity[layout.lines], (len(existing), 1))
        is_on = hours.grid.active[hours.period[states[0]]]
        self._resistance = np.append(hours.resistance * is_on, added.resistance[layout.lines])
        circuits = np.append(np.ones(len(is_on)), added.circuits[layout.lines])
        rating = np.hstack([existing, built]).clip(max=hours.most_power)
        self.curves = LossCurves(hours.losses, self._resistance, rating, circuits)
        self._flows = layout.row_matrix[:count]
        ends = np.append(layout.network.rows.node[:count], layout.network.far[:count])
        entries = np.full(2 * count, 0.5), (np.tile(np.arange(count), 2), ends)
        self._halves = sparse.csr_array(entries, (count, len(hours.grid.buses)))
        self._factors = layout.physics.factorised()

    def loaded(self, data: Data, places: Array, losses: Losses) -> Data:
        """The kernel's data for these places among the states, with their losses."""
        buses = self._halves.shape[1]
        tolls = self._flows.T @ losses.toll.T
        tolls[:buses] = self._factors.solve(tolls[:buses])
        nodes, fed = data.injection
        leeway = data.leeway_cost, data.leeway_lower, data.leeway_upper
        cost, lower, upper = ((units, values[places]) for units, values in leeway)
        limits = np.broadcast_to(self.curves.part(places).limit, losses.loss.shape)
        return data._replace(
            injection=(
                np.append(nodes, np.arange(buses)),
                np.hstack([fed[places], -losses.loss @ self._halves]),
            ),
            leeway_cost=cost,
            leeway_lower=lower,
            leeway_upper=upper,
            tolls=np.array(tolls.T, order="C"),
            losses=(np.array(losses.loss, order="C"), np.array(limits, order="C")),
        )

    def prices(self, results: Results) -> tuple[Array, Array]:
        """What a MW of each line's loss costs, also by its room after outages, and the price of its limit."""
        watched = self._layout.watched
        count, buses = self._halves.shape
        of_limits, of_pairs = np.hsplit(np.abs(results.reduced), [count])
        own = np.flatnonzero((watched.factor > 0) & (watched.branch < count))
        by_line = sparse.csr_array(
            (np.ones(len(own)), (own, watched.branch[own])), (len(watched.pairs), count)
        )
        return (self._halves @ results.prices[:, :buses].T).T + of_pairs @ by_line, of_limits

    def settle(self, solve: Solve, data: Data, starts: Array, with_flows: bool) -> Settled:
        """Without flows, which is on a copper plate, lines lose nothing unless that pays."""
        layout = self._layout
        count = self._halves.shape[0]
        loss, toll, burnt, price, limit_price = np.zeros((5, len(self._states), count))
        starts = starts.copy()
        pivots = np.zeros(len(starts), dtype=int)
        bound = np.full(len(starts), -np.inf)
        is_held = np.zeros(len(starts), dtype=bool)
        rows = np.append(layout.units + np.arange(count), layout.watched_variables)
        wanted = np.arange(self._halves.shape[1]), layout.nodes, rows
        places = np.arange(len(starts))
        for number in range(_MOST_ROUNDS):
            now = Losses(loss[places], toll[places])
            own = self.loaded(data, places, now) if with_flows else data
            results, starts[places] = solve(own, self._states[places], starts[places], wanted)
            pivots[places] += results.pivots + 4
            curves = self.curves.part(places)
            flow = (self._flows @ results.angles.T).T
            price[places], limit_price[places] = paid, _ = self.prices(results)
            slack = (paid * now.loss - now.toll * flow - curves.least_cost(paid, now.toll)).sum(axis=1)
            bound[places] = np.maximum(bound[places], results.cost - slack)
            least, slope = curves.at(flow)
            most = np.maximum(np.minimum(curves.most, curves.rating - np.abs(flow)), least)
            is_kept = (np.maximum(least - now.loss, now.loss - most) <= _KEPT).all(axis=1)
            true_cost = results.cost + (paid.clip(min=0) * (least - now.loss)).sum(axis=1)
            is_close = true_cost - bound[places] <= _CLOSE * np.abs(true_cost)
            is_held[places] |= (number >= len(_STEPS)) | (is_close & (number > 0))
            is_open = (results.status == OPTIMAL) & ~(is_kept & (is_held[places] | is_close))
            if not with_flows or not is_open.any():
                break
            step = np.where(is_held[places], 0.0, _STEPS[min(number, len(_STEPS) - 1)])[:, None]
            burning = burnt[places] + step * ((paid < 0) - burnt[places])
            needed = least + burning * (most - least)
            margin = is_held[places, None] * _MARGIN * 1.3 ** max(number - 2 * len(_STEPS), 0)
            needed = np.minimum(needed + margin * np.abs(needed - now.loss), most)
            marginal = np.sign(flow) * slope * paid.clip(min=0)
            places = places[is_open]
            loss[places] = needed[is_open]
            burnt[places] = burning[is_open]
            toll[places] = (now.toll + step * (marginal - now.toll))[is_open]
        else:
            bound[places] = np.inf
        return Settled(Losses(loss, toll), starts, pivots, bound, price, limit_price)

    def dual_value(
        self, settled: Settled, today: Hours, added: Additions, priced: Array
    ) -> tuple[Array, Array]:
        """What the losses add to the kernel's dual value, and the rating's price of each `priced` branch.

        An upgrade also moves its line's tangents. So between today's rating and the highest, a line's part of
        the dual value is taken as linear, which holds for both.
        """
        loss, toll = settled.losses
        value = self.curves.least_cost(settled.price, toll) - settled.price * loss
        price, limit_price, toll = (
            values[:, priced] for values in (settled.price, settled.limit_price, toll)
        )

        def part_at(rating: Array) -> Array:
            curves = LossCurves(self.curves.model, self._resistance[priced], rating, np.ones(len(priced)))
            return curves.least_cost(price, toll) - limit_price * curves.limit

        low = today.rating.part(self._states).of(priced)
        now = self.curves.rating[:, priced]
        headroom = added.headroom[priced]
        gain = (part_at(low) - part_at(low + headroom)).clip(min=0) / headroom.clip(min=1e-9)
        value[:, priced] += part_at(low) - gain * (now - low) - part_at(now)
        return value.sum(axis=1), gain
