"""Turns a relaxed solution into whole circuits, a few at a time, with every candidate still available.

It finds circuits that only pay together, which a search by single moves misses.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._common.arrays import Array
from ..._common.messages import Infeasible
from ..._common.steps import Steps
from ..._grid.candidates import Candidates, Circuits, changed, difference
from ..relaxations.relaxation import Relaxation, RelaxedSolution

_LEAST = 0.4  # of a circuit, from which it is built


def _to_fix(
    candidates: Candidates,
    built: Circuits,
    amount: Array,
    share: float,
) -> Circuits:
    """All whole circuits, and the `share` of the large fractions that are largest."""
    used = np.flatnonzero(amount > 0.01)
    counts = np.floor(amount[used] + 0.02).astype(int)
    fraction = amount[used] - counts
    # A converter is rounded last, once its lines are known.
    if not candidates.is_converter[used[fraction >= _LEAST]].all():
        fraction = np.where(candidates.is_converter[used], 0, fraction)
    large = np.argsort(-fraction, kind="stable")[: int(np.ceil(share * (fraction >= _LEAST).sum()))]
    counts[large] += 1
    fixed: Circuits = {}
    for i in np.argsort(-amount[used], kind="stable"):
        if counts[i]:
            plan = candidates.completed(changed(built, fixed | {int(used[i]): int(counts[i])}))
            fixed = difference(plan, built) if candidates.fits(plan) else fixed
    return fixed


def rounded(candidates: Candidates, built: Circuits, amount: Array) -> Circuits:
    """What to add to `built`, all at once. Converters follow their lines."""
    lines = _to_fix(candidates, built, np.where(candidates.is_converter, 0, amount), 1.0)
    return lines | _to_fix(candidates, changed(built, lines), amount * candidates.is_converter, 1.0)


def dive(
    relaxation: Relaxation,
    built: Circuits,
    relaxed: RelaxedSolution,
    most_steps: int,
    on_step: Callable[[Circuits, RelaxedSolution], None],
) -> Steps[Circuits]:
    """Extend `built`, around which `relaxed` was solved, until the LP asks for too little of any circuit."""
    candidates = relaxation.candidates
    for step in range(most_steps):
        share = max(0.2, 1 / (most_steps - step))
        fixed = _to_fix(candidates, built, relaxed.amount, share)
        if not fixed:
            break
        more = changed(built, fixed)
        try:
            relaxed = yield from relaxation.solve(more, most_rounds=None if relaxation.is_exact else 1)
        except Infeasible:  # a phase shift drives more through a new circuit than it can carry
            break
        built = more
        on_step(built, relaxed)
        yield
    return built
