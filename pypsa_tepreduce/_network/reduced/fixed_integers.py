"""Solves a linopy model with its integer variables fixed. Only that LP has prices."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

import linopy
import numpy as np

from ..._common.arrays import Array
from ..._common.messages import log
from ..._solvers.linopy_bridge import label_count

Status = tuple[str, str]  # linopy's status and termination condition

_KINDS = ("integer", "binary")


def _integer_variables(model: linopy.Model) -> list[linopy.Variable]:
    return [own for _, own in model.variables.items() if any(own.attrs.get(kind) for kind in _KINDS)]


@contextlib.contextmanager
def integers_fixed(model: linopy.Model, labels: Array, values: Array) -> Iterator[None]:
    """A value outside a variable's own limits makes the model infeasible."""
    wanted = np.full(label_count(model) + 1, np.nan)
    wanted[labels] = values
    originals = []
    try:
        for variable in _integer_variables(model):
            data = variable.data
            value = wanted[data.labels.values]
            originals.append((variable, data.lower.variable, data.upper.variable, dict(variable.attrs)))
            for name, tighter in (("lower", np.fmax), ("upper", np.fmin)):
                limit = data[name].broadcast_like(data.labels).transpose(*data.labels.dims)
                data[name] = data.labels.dims, tighter(limit.values, value)
            if not np.isnan(value[data.labels.values >= 0]).any():
                variable.attrs.update(dict.fromkeys(_KINDS, False))
        yield
    finally:
        for variable, lower, upper, attrs in originals:
            variable.data["lower"] = lower
            variable.data["upper"] = upper
            variable.attrs.update(attrs)


def price_solution(model: linopy.Model, solve: Callable[[], Status]) -> None:
    """Give a solved MILP the duals of the grid that it has built. Its own are of no solution."""
    integers = _integer_variables(model)
    labels = np.concatenate([own.labels.values.ravel() for own in integers])
    values = np.concatenate([own.solution.values.ravel() for own in integers]).round()
    solutions = {name: own.solution.copy() for name, own in model.variables.items()}
    outcome = model.status, model.termination_condition
    objective = model.objective.value
    with integers_fixed(model, labels[labels >= 0], values[labels >= 0]):
        is_priced = solve() == ("ok", "optimal")
    model.status, model.termination_condition = outcome
    if is_priced:
        return
    log.warning("The LP of the built grid was not solved, so this solution has no prices.")
    model.reset_solution()
    model.objective.set_value(objective)
    for name, solution in solutions.items():
        model.variables[name].solution = solution
