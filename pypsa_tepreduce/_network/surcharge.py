"""The same problem with dearer lost load. That is how a limit on unserved energy enters the search."""

from __future__ import annotations

from dataclasses import replace

import pypsa

from .._common.frames import named
from .case import Case
from .checks.preparation import shedding_generators
from .problem import Problem
from .pypsa_model import copy_network, quiet


def surcharged_network(n: pypsa.Network, surcharge: float) -> pypsa.Network:
    """A copy in which each MWh of lost load costs this much more."""
    with quiet():
        n = copy_network(n)
    names = shedding_generators(n).index
    more = surcharge * n.generators.sign * named(n, "Generator", names)
    n.generators["marginal_cost"] += more
    varying = n.generators_t.marginal_cost
    n.generators_t["marginal_cost"] = varying + more[varying.columns]
    return n


def surcharged(problem: Problem, surcharge: float) -> Problem:
    if not surcharge:
        return problem
    options = replace(problem.options, value_of_lost_load=problem.options.value_of_lost_load + surcharge)
    case = Case(surcharged_network(problem.network, surcharge), problem.candidates, options)
    return replace(problem, case=case, options=options)
