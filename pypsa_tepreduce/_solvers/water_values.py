"""The best operation of one store after another, by dynamic programming over its water value.

    min Σ cost·x + curvature·x²/2 + level_cost·level
    subject to   level[t] = decay[t]·level[t−1] + inflow[t] + Σ gain·x[t],   and limits on x and the level.

The best level is a rising, piecewise linear function of what stored energy is worth. Each state adds a few
kinks to it, and the level's limits cut its ends off. Where they cut bounds the water value on the way back.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.arrays import Array
from .._machine.compiled import inlined, inner, kernel


class Vessels(NamedTuple):
    """Store × state."""

    decay: Array
    inflow: Array
    cost: Array
    lower: Array
    upper: Array
    level: Array  # a result. A cyclic store keeps the level that it has in its `last` state
    value: Array  # a result: that of a MWh more inflow
    last: Array  # by store: the state at which its horizon is cut open


class Taps(NamedTuple):
    """What fills and drains the stores, tap × state. Each has a positive curvature."""

    first: Array  # by store, and one beyond
    gain: Array
    cost: Array
    curvature: Array
    lower: Array
    upper: Array
    flow: Array  # the result


class Curve(NamedTuple):
    """A thread's memory for the level as a function of the water value."""

    at: Array  # the rising water values of its kinks
    bend: Array  # the change of slope at each
    ends: Array  # the first kink, and the one after the last
    flats: Array  # the level before the first and after the last
    cuts: Array  # 2 × state: the water values at which the lower and the upper limit are met

    @classmethod
    def empty(cls, states: int, most_taps: int) -> Curve:
        room = 4 * (most_taps + 1) * states + 8
        return cls(
            np.empty(room), np.empty(room), np.zeros(2, dtype=np.int64), np.zeros(2), np.empty((2, states))
        )


@inner
def _insert(curve: Curve, at: float, bend: float) -> None:
    """Make room on the side that has fewer kinks to move."""
    begin, end = curve.ends[0], curve.ends[1]
    if end > begin and at < curve.at[(begin + end) // 2]:
        place, step = begin - 1, 1
        curve.ends[0] -= 1
    else:
        place, step = end, -1
        curve.ends[1] += 1
    while begin <= place + step < end and step * (at - curve.at[place + step]) > 0:
        curve.at[place] = curve.at[place + step]
        curve.bend[place] = curve.bend[place + step]
        place += step
    curve.at[place] = at
    curve.bend[place] = bend


@inner
def _cut(curve: Curve, side: int, limit: float) -> float:
    """Flatten the lower (0) or the upper (1) end at this limit. Returns the water value that meets it."""
    inward = 1 - 2 * side
    missing = inward * (limit - curve.flats[side])
    at = -inward * np.inf
    if missing <= 0:
        return at
    curve.flats[side] = limit
    slope = 0.0
    while curve.ends[0] < curve.ends[1]:
        place = curve.ends[side] - side
        rise = slope * inward * (curve.at[place] - at) if slope > 0 else 0.0
        if rise >= missing:
            at += inward * missing / slope
            curve.ends[side] -= inward
            curve.at[place - inward] = at
            curve.bend[place - inward] = inward * slope
            return at
        missing -= rise
        at = curve.at[place]
        slope += inward * curve.bend[place]
        curve.ends[side] += inward
    curve.flats[1 - side] = limit  # it is out of reach, and all taps do what they can
    return at if np.isfinite(at) else -at


@inner
def _carry(curve: Curve, decay: float, cost: float) -> None:
    """Turn the curve into that of what is left in the next state, over the water value there."""
    curve.flats[0] *= decay
    curve.flats[1] *= decay
    if decay == 0:
        curve.ends[1] = curve.ends[0]
    elif decay != 1 or cost != 0:
        for place in range(curve.ends[0], curve.ends[1]):
            curve.at[place] = min(max((curve.at[place] + cost) / decay, -1e100), 1e100)
            curve.bend[place] *= decay * decay


@inlined
def _flow(taps: Taps, tap: int, state: int, value: float) -> float:
    wanted = (taps.gain[tap, state] * value - taps.cost[tap, state]) / taps.curvature[tap, state]
    return min(max(wanted, taps.lower[tap, state]), taps.upper[tap, state])


@inner
def _add_tap(curve: Curve, taps: Taps, tap: int, state: int) -> None:
    gain = taps.gain[tap, state]
    curvature = taps.curvature[tap, state]
    closed = taps.lower[tap, state] if gain > 0 else taps.upper[tap, state]
    opened = taps.upper[tap, state] if gain > 0 else taps.lower[tap, state]
    curve.flats[0] += gain * closed
    curve.flats[1] += gain * opened
    if gain != 0 and closed != opened:
        _insert(curve, (taps.cost[tap, state] + curvature * closed) / gain, gain * gain / curvature)
        _insert(curve, (taps.cost[tap, state] + curvature * opened) / gain, -gain * gain / curvature)


@inner
def _operate(vessels: Vessels, taps: Taps, store: int, curve: Curve) -> None:
    states = vessels.level.shape[1]
    last = vessels.last[store]
    is_cyclic = vessels.decay[store, (last + 1) % states] != 0
    kept = min(max(vessels.level[store, last], vessels.lower[store, last]), vessels.upper[store, last])
    curve.ends[:] = len(curve.at) // 2
    curve.flats[:] = kept
    before = last
    for step in range(states):
        state = (last + 1 + step) % states
        _carry(curve, vessels.decay[store, state], vessels.cost[store, before])
        curve.flats[0] += vessels.inflow[store, state]
        curve.flats[1] += vessels.inflow[store, state]
        for tap in range(taps.first[store], taps.first[store + 1]):
            _add_tap(curve, taps, tap, state)
        is_kept = is_cyclic and state == last
        curve.cuts[0, state] = _cut(curve, 0, kept if is_kept else vessels.lower[store, state])
        curve.cuts[1, state] = _cut(curve, 1, kept if is_kept else vessels.upper[store, state])
        before = state

    value = vessels.value[store, (last + 1) % states]
    for step in range(states):
        state = (last - step) % states
        value = vessels.decay[store, (state + 1) % states] * value - vessels.cost[store, state]
        met = min(max(value, curve.cuts[0, state]), curve.cuts[1, state])
        value = met if abs(met) < 1e99 else value
        vessels.value[store, state] = value

    level = kept
    for step in range(states):
        state = (last + 1 + step) % states
        level = vessels.decay[store, state] * level + vessels.inflow[store, state]
        for tap in range(taps.first[store], taps.first[store + 1]):
            taps.flow[tap, state] = _flow(taps, tap, state, vessels.value[store, state])
            level += taps.gain[tap, state] * taps.flow[tap, state]
        level = min(max(level, vessels.lower[store, state]), vessels.upper[store, state])
        vessels.level[store, state] = level


@kernel
def _operate_all(vessels: Vessels, taps: Taps, curve: Curve) -> None:
    for store in range(len(vessels.last)):
        _operate(vessels, taps, store, curve)


def best_operation(
    of_vessels: list[Array], of_taps: list[Array], first_taps: Array, last: int
) -> tuple[Array, Array, Array]:
    """The levels, water values and flows. The arrays are those of `Vessels` and `Taps`, but state first.

    A store that cannot keep its limits ends with equations that do not hold.
    """
    restarts = of_vessels[0] == 0
    lasts = np.where(restarts.any(axis=0), restarts.argmax(axis=0) - 1, last) % len(restarts)
    vessels = Vessels._make([*(np.array(values.T, float, order="C") for values in of_vessels), lasts])
    taps = Taps._make([first_taps, *(np.array(values.T, float, order="C") for values in of_taps)])
    _operate_all(vessels, taps, Curve.empty(len(restarts), int(np.diff(first_taps).max())))
    return vessels.level.T, vessels.value.T, taps.flow.T
