"""The paper's loop (eqs. 12 to 16): cap the AC corridors in use, tighten their voltage law, repeat."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._common.arrays import Array
from ..._common.messages import SolveError
from ..._grid.candidates import Circuits, whole
from ..._network.problem import Problem
from ..relaxations.relaxation import IDLE, RelaxedSolution


@dataclass
class PaperLoop:
    """The state after some iterations. It is all that a resumed run needs."""

    history: list[dict[str, Any]] = field(default_factory=list)
    caps: Circuits = field(default_factory=dict)
    first: RelaxedSolution | None = None
    last: RelaxedSolution | None = None
    stop_reason: str = ""


def space_of(amount: Array, threshold: float) -> Circuits:
    """Eq. 16."""
    used = np.flatnonzero(amount > max(threshold, IDLE))
    return dict(zip(used.tolist(), whole(amount[used], IDLE).tolist(), strict=True))


def _next_caps(problem: Problem, caps: Circuits, amount: Array) -> Circuits:
    """Eq. 12. A corridor once used keeps a cap, which is 0 if it has fallen idle."""
    used = space_of(amount, problem.options.investment_threshold)
    kept = {candidate: int(amount[candidate] > IDLE) for candidate in caps}
    return kept | {
        candidate: count for candidate, count in used.items() if problem.candidates.is_ac[candidate]
    }


def record(problem: Problem, loop: PaperLoop, relaxed: RelaxedSolution, seconds: float) -> None:
    """Advance `loop` by the solution of its next LP, which took these `seconds`."""
    options = problem.options
    if not np.isfinite(relaxed.cost):
        if loop.last is None:
            raise SolveError(
                "The model is infeasible whatever is built, even with load shedding. "
                "Check must-run generation, "
                "negative loads, max_circuits and expansion limits."
            )
        loop.stop_reason = "infeasible_caps"
        return
    used = relaxed.amount > max(options.investment_threshold, IDLE)
    change = np.inf if loop.last is None else float(np.abs(relaxed.amount - loop.last.amount).max())
    loop.history.append(
        {
            "total_cost": relaxed.cost,
            "ac_corridors": int((used & problem.candidates.is_ac).sum()),
            "dc_corridors": int((used & problem.candidates.is_dc).sum()),
            "largest_change": change if np.isfinite(change) else None,
            "seconds": seconds,
        }
    )
    caps = _next_caps(problem, loop.caps, relaxed.amount)
    if relaxed.error:
        loop.history[-1]["is_estimate"] = True
    is_noise = loop.last is not None and abs(relaxed.cost - loop.last.cost) < relaxed.error
    if change <= options.convergence_threshold or is_noise:
        loop.stop_reason = "converged"
    elif caps == loop.caps:  # the next LP would be this one again
        loop.stop_reason = "caps_unchanged"
    elif len(loop.history) > options.max_iterations:
        loop.stop_reason = "max_iterations"
    loop.caps = caps
    loop.first = loop.first or relaxed
    loop.last = relaxed
