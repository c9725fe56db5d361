"""What a user is told about a problem before it is solved."""

from __future__ import annotations

from .._common.messages import listing, log
from .problem import Problem
from .reading.system import note_assumed_flows


def note_relaxed_parts(problem: Problem) -> None:
    system = problem.case.system
    if not system.grid.angles_proven and problem.candidates.is_ac.any():
        note_assumed_flows()
    if system.program.integer.any():
        log.warning(
            "The bound treats unit commitment and modular assets as continuous. A plan's cost is exact."
        )


def note_splitting_outages(problem: Problem) -> None:
    request = problem.options.branch_outages
    is_meant = isinstance(request, str) and request == "meshed"
    if problem.splitting_outages and not is_meant:
        names = listing(name for _, name in problem.splitting_outages)
        log.warning("The outage of %s splits the grid whatever is built, so it is not secured.", names)
