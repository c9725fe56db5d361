"""Water values that pay a store and its links alike, since the best paid of all sizes sets the bound."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._common.arrays import Array
from ..._formulations.stores import Pull, Stores
from ..._solvers.staged.lp import Staged

_STEPS = np.geomspace(0.7, 0.15, 16)  # of a size, for a rent of twice its cost
_PULL = 0.1  # of the usual one
_OUTGROWING = 8  # times as fast, so that a store with a part of given size soon earns just its cost
_MOST_SHRINKING = 0.1  # of a step; a store that does not pay keeps a size


def evenly_paid(
    stores: Stores, values: Staged, duals: Staged, pull: Pull, any_state: Callable[[], int]
) -> Staged:
    """A mix of the water values that are met while the sizes follow their rents at the pull's prices."""
    sizes = stores.sizes
    size = values.border
    tries: list[tuple[Array, Array]] = []
    for length in _STEPS:
        values = stores.resized(values, size)
        near = Pull(pull.paid, values.stages, _PULL * pull.curvature)
        values, duals = stores.operate(values, duals, near, any_state())
        duals = stores.without_costless_rents(duals, pull.paid)
        rents = stores.lagrangian(duals, pull.paid)[1]
        tries.append((duals.stages, rents))
        whole, own = stores.parts.gains(size, rents, sizes.cost)
        gain = own + (_OUTGROWING * whole).clip(-_MOST_SHRINKING, 1)
        size = (size * np.exp(length * gain)).clip(sizes.least, sizes.most)
    mean = np.mean([stages for stages, _ in tries[len(tries) // 2 :]], axis=0)
    tries[0] = mean, stores.lagrangian(duals._replace(stages=mean), pull.paid)[1]
    stages, rents = map(np.array, zip(*tries, strict=True))
    weights = stores.parts.fairest_mix(rents, np.isinf(sizes.most) & (sizes.cost > 0), mean.shape[1])
    return duals._replace(stages=(weights[:, None] * stages).sum(axis=0))
