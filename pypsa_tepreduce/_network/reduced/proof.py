"""Whether what a reduction has proven still holds for the model that a user solves.

Its bound holds if the network is the one that was reduced, and the model has only gained constraints.
"""

from __future__ import annotations

import itertools
import zlib
from typing import NamedTuple

import linopy
import numpy as np
import pypsa

from ..record import read_record
from .components import placement_checksum

_ZERO = 1e-10  # linopy drops smaller coefficients when it solves
_PROOF = "tep_proof"  # a parameter of the model
SOLVED_KEY = "pypsa_tepreduce_solved"  # of n.meta: an objective for which the bound holds


class Proof(NamedTuple):
    lower_bound: float
    plan_cost: float


def _digest(model: linopy.Model, variables: int, constraints: int) -> float:
    """A digest of the objective, and of so many of the first variables and constraints."""
    arrays = [model.objective.coeffs, model.objective.vars]
    for _, variable in itertools.islice(model.variables.items(), variables):
        arrays += [variable.lower, variable.upper]
    for _, constraint in itertools.islice(model.constraints.items(), constraints):
        arrays += [constraint.coeffs, constraint.rhs]
    digest = zlib.crc32(model.objective.sense.encode())
    for array in arrays:
        values = np.where(np.abs(array.values) > _ZERO, array.values, 0.0)
        digest = zlib.crc32(values.astype(float).tobytes(), digest)
    return float(digest)


def attach_proof(n: pypsa.Network) -> None:
    """Call it on a new model of all snapshots, which has the reduction's losses."""
    record = read_record(n)
    if record is None or record.plan_cost is None or record.placement_checksum is None:
        return
    if not np.isclose(record.placement_checksum, placement_checksum(n), rtol=1e-13, atol=0):
        return
    counts = len(n.model.variables), len(n.model.constraints)
    values = [record.lower_bound, record.plan_cost, *counts, _digest(n.model, *counts)]
    n.model.parameters = n.model.parameters.assign({_PROOF: (f"{_PROOF}_part", values)})


def valid_proof(model: linopy.Model) -> Proof | None:
    if _PROOF not in model.parameters:
        return None
    lower_bound, plan_cost, variables, constraints, digest = model.parameters[_PROOF].values
    is_intact = _digest(model, int(variables), int(constraints)) == digest
    return Proof(lower_bound, plan_cost) if is_intact else None


def mark_solution(n: pypsa.Network) -> None:
    """Mark the solution for the summary, which may be made from a file."""
    n.meta.pop(SOLVED_KEY, None)
    if valid_proof(n.model):
        n.meta[SOLVED_KEY] = float(n.objective)


def is_solution_bounded(n: pypsa.Network) -> bool:
    return SOLVED_KEY in n.meta and bool(np.isclose(n.meta[SOLVED_KEY], n.objective, rtol=1e-12))
