"""A Lagrangian bound from duals that each leave some candidate with a negative reduced cost."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from ..._common.arrays import Array

_MOST_POINTS = 12
_MOST_ROWS = 2000  # the worst candidates steer the mix, and all are checked


class DualMix:
    """A convex combination of duals is worth at least that of their values, and earns at most that of their
    rents. So any mix under which no candidate earns more than it costs proves a bound (after Wentges, 1997).

    The copper plate is always a part of it: at its prices, nothing earns.
    """

    def __init__(self, copper_plate_cost: float) -> None:
        self._plate, self._values, self._ratios = copper_plate_cost, list[float](), list[Array]()

    def add(self, value: float, ratio: Array) -> float:
        """Take the duals of one more LP, by each candidate's benefit to cost. Returns the best bound."""
        if ratio.max(initial=0) <= 1:
            return value
        if not np.isfinite([value, self._plate, ratio.max()]).all():
            return self._plate
        self._values, self._ratios = (
            [*self._values, value][-_MOST_POINTS:],
            [*self._ratios, ratio][-_MOST_POINTS:],
        )
        gains, ratios = np.array(self._values) - self._plate, np.array(self._ratios)
        ratios = ratios[:, ratios.max(axis=0) > 1]
        mixes = [np.eye(len(gains))[-1]]
        if len(gains) > 1 and gains.max() > 0:
            rows = np.vstack([ratios.T[np.argsort(-ratios.mean(axis=0))[:_MOST_ROWS]], np.ones(len(gains))])
            found = optimize.linprog(-gains / gains.max(), rows.clip(-1e3, 1e3), np.ones(len(rows)))
            mixes += [found.x.clip(min=0)] if found.success else []
        return self._plate + max(
            float(mix @ gains / max((mix @ ratios).max(), mix.sum(), 1)) for mix in mixes
        )
