"""A problem's table, options and rules as plain data."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any, NoReturn

import pypsa

from ..._common.messages import InputError
from ..._common.options import Options
from ..._network.problem import Problem, capped_candidates, new_problem

# These have shaped the stored network already, or belong to the process that made the plan.
_NOT_STORED = ("snapshots", "extra_functionality", "executor", "checkpoint")


def _missing_functionality(*_: object) -> NoReturn:
    raise InputError(
        "This plan was made with an extra_functionality, which no file can hold, and this result needs it. "
        "Pass it again: read_plan(path, extra_functionality=...)."
    )


def pack_options(options: Options) -> dict[str, Any]:
    names = (field.name for field in dataclasses.fields(options) if field.name not in _NOT_STORED)
    packed = {name: getattr(options, name) for name in names}
    if not isinstance(options.branch_outages, str | bool | None):
        packed["branch_outages"] = list(options.branch_outages)
    return packed | {"has_extra_functionality": options.extra_functionality is not None}


def unpack_options(packed: dict[str, Any], extra_functionality: Callable[..., None] | None) -> Options:
    packed = dict(packed)
    if packed.pop("has_extra_functionality"):
        return Options(**packed, extra_functionality=extra_functionality or _missing_functionality)
    if extra_functionality is not None:
        raise InputError(
            "This plan was made without an extra_functionality, so its costs do not hold with one."
        )
    return Options(**packed)


def pack_problem(problem: Problem) -> dict[str, Any]:
    """All but its network."""
    candidates = problem.candidates
    return {
        "table": problem.table,
        "options": pack_options(problem.options),
        "outages": problem.outages,
        "splitting_outages": problem.splitting_outages,
        "groups": (candidates.group, candidates.group_most),
        "most": candidates.most,
        "least": candidates.least,
    }


def unpack_problem(
    packed: dict[str, Any], network: pypsa.Network, extra_functionality: Callable[..., None] | None
) -> Problem:
    options = unpack_options(packed["options"], extra_functionality)
    problem = new_problem(network, packed["table"], options, packed["groups"], packed["splitting_outages"])
    problem = dataclasses.replace(
        problem,
        candidates=dataclasses.replace(problem.candidates, most=packed["most"], least=packed["least"]),
        outages=packed["outages"],
    )
    return dataclasses.replace(problem, candidates=capped_candidates(problem))
