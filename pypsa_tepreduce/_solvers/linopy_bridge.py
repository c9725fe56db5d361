"""Moves programs into and out of linopy models."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from .._common.arrays import ABSENT, Array, no_indices, renumber
from .._common.messages import InputError
from .program import STATE_BITS, Program


def label_count(model: linopy.Model) -> int:
    """One more than the highest variable label."""
    return max(
        (int(variable.labels.values.max(initial=-1)) + 1 for _, variable in model.variables.items()),
        default=0,
    )


def _places(items: Iterable[tuple[str, Any]], states: dict[str, pd.Index]) -> Array:
    """The place of each label. `states` holds the dimensions over which they run, the slowest first."""
    found = [(no_indices(), no_indices())]
    slots = 0
    for _, item in items:
        labels = item.labels
        if "snapshot" not in labels.indexes or not labels.size:
            continue
        own = [dim for dim in states if dim in labels.dims]
        state = np.zeros(1, dtype=np.int64)
        for dim, index in states.items():
            position = index.get_indexer(labels.indexes[dim]) if dim in own else np.zeros(1, dtype=np.int64)
            state = np.where(position >= 0, state[:, None] * len(index) + position, ABSENT).ravel()
        numbers = labels.transpose(*own, ...).values.reshape(len(state), -1)
        places = ((slots + np.arange(numbers.shape[1])) << STATE_BITS) + state[:, None]
        present = (numbers >= 0) & (state >= 0)[:, None]
        found.append((numbers[present], places[present]))
        slots += numbers.shape[1]
    result = np.full(max(numbers.max(initial=0) for numbers, _ in found) + 2, ABSENT)
    for numbers, places in found:
        result[numbers] = places
    return result


def program_of(
    model: linopy.Model, keep_rows: Array, states: dict[str, pd.Index] | None = None
) -> tuple[Program, Array]:
    """The model's matrix, with column = variable label, and the row of each constraint label.

    PyPSA writes most bounds as rows. They become bounds again, except for the `keep_rows` labels. With the
    dimensions of the `states`, the program gets its places.
    """
    matrices = model.matrices
    special = [name for name, variable in model.variables.items() if "sos_type" in variable.attrs]
    if matrices.Q is not None:
        raise InputError("Quadratic costs are not supported. Set marginal_cost_quadratic to 0.")
    if special or (matrices.vtypes == "S").any() or getattr(matrices, "indicator_A", None) is not None:
        raise InputError("SOS, indicator and semi-continuous constraints are not supported. Use binaries.")
    if model.objective.sense != "min":
        raise InputError("Only a minimised objective is supported. Negate it in extra_functionality.")
    if (np.asarray(getattr(matrices, "var_scaling", 1)) != 1).any() or getattr(
        model.objective, "scaling", 1
    ) != 1:
        raise InputError("linopy's variable and objective scaling is not supported. Leave it at 1.")

    width = label_count(model)
    labels = matrices.vlabels
    cost = np.zeros(width)
    lower = np.zeros(width)
    upper = np.zeros(width)
    integer = np.zeros(width, bool)
    cost[labels] = matrices.c
    lower[labels] = matrices.lb
    upper[labels] = matrices.ub
    integer[labels] = matrices.vtypes != "C"
    entries = sparse.coo_array(matrices.A)
    matrix = sparse.csr_array((entries.data, (entries.row, labels[entries.col])), (entries.shape[0], width))
    matrix.eliminate_zeros()
    row_lower = np.where(matrices.sense == "<", -np.inf, matrices.b)
    row_upper = np.where(matrices.sense == ">", np.inf, matrices.b)
    if not (np.isfinite(matrix.data).all() and np.isfinite(cost).all()) or np.isnan(matrices.b).any():
        raise InputError("The model has infinite or missing coefficients. Run n.consistency_check().")

    single = (np.diff(matrix.indptr) == 1) & ~np.isin(matrices.clabels, keep_rows)
    column = matrix.indices[matrix.indptr[:-1][single]]
    factor = matrix.data[matrix.indptr[:-1][single]]
    ends = np.sort([row_lower[single] / factor, row_upper[single] / factor], axis=0)
    np.maximum.at(lower, column, ends[0])
    np.minimum.at(upper, column, ends[1])
    rows = np.flatnonzero(~single)
    program = Program(cost, lower, upper, integer, matrix[rows].tocsc(), row_lower[rows], row_upper[rows])
    if states is not None:
        program = replace(
            program,
            column_places=_places(model.variables.items(), states).take(np.arange(width), mode="clip"),
            row_places=_places(model.constraints.items(), states).take(matrices.clabels[rows], mode="clip"),
        )
    size = max(matrices.clabels.max(initial=0), keep_rows.max(initial=0)) + 1
    return program, renumber(keep_rows, matrices.clabels[rows], size)


def _expression(
    model: linopy.Model, labels: Array, factors: Array, index: pd.Index
) -> linopy.LinearExpression:
    dims = (index.name, "_term")
    data = xr.Dataset({"vars": (dims, labels), "coeffs": (dims, factors)}, coords={index.name: index})
    return linopy.LinearExpression(data, model)


@dataclass
class Appended:
    """Where a program's columns and rows went in a model."""

    model: linopy.Model
    labels: Array
    height: int
    variables: list[tuple[str, Array]]
    constraints: list[tuple[str, Array]]

    def expression(self, factors: Array) -> linopy.LinearExpression:
        return _expression(self.model, self.labels[None], factors[None], pd.RangeIndex(1, name="sum")).sum()

    def values(self) -> Array:
        values = np.zeros(len(self.labels))
        for name, columns in self.variables:
            values[columns] = self.model.variables[name].solution.values
        return np.nan_to_num(values)

    def duals(self) -> Array:
        duals = np.zeros(self.height)
        for name, rows in self.constraints:
            duals[rows] += np.nan_to_num(self.model.constraints[name].dual.values)
        return duals


def append_to_model(
    model: linopy.Model, program: Program, name: str, known: int = 0, integer: bool = True
) -> Appended:
    """Add the program's rows, and its columns from `known` on. Earlier columns are the model's labels."""
    labels = np.arange(len(program.cost))
    added = Appended(model, labels, len(program.row_lower), [], [])
    for kind, wanted in (("real", False), ("whole", True)):
        columns = known + np.flatnonzero((program.integer[known:] & integer) == wanted)
        if len(columns):
            label = f"{name}-{kind}"
            index = pd.RangeIndex(len(columns), name=f"{label}_i")
            lower, upper = (xr.DataArray(bound[columns], [index]) for bound in (program.lower, program.upper))
            labels[columns] = model.add_variables(lower, upper, name=label, integer=wanted).labels.values
            added.variables.append((label, columns))

    matrix = program.matrix.tocsr()
    terms = np.diff(matrix.indptr)
    equal = program.row_lower == program.row_upper
    # linopy pads all rows of a constraint to one length, so rows are grouped by theirs.
    size_class = np.ceil(np.log2(np.maximum(terms, 1)) / 2).astype(int)
    for word, sign, bound, chosen in (
        ("equal", "=", program.row_lower, equal),
        ("above", ">=", program.row_lower, ~equal & np.isfinite(program.row_lower)),
        ("below", "<=", program.row_upper, ~equal & np.isfinite(program.row_upper)),
    ):
        for size in np.unique(size_class[chosen & (terms > 0)]):
            rows = np.flatnonzero(chosen & (terms > 0) & (size_class == size))
            place = np.arange(terms[rows].max())
            used = place < terms[rows, None]
            entry = np.where(used, matrix.indptr[rows, None] + place, 0)
            label = f"{name}-{word}-{size}"
            index = pd.RangeIndex(len(rows), name=f"{label}_i")
            columns = np.where(used, labels[matrix.indices[entry]], ABSENT)
            left = _expression(model, columns, np.where(used, matrix.data[entry], 0.0), index)
            model.add_constraints(left, sign, xr.DataArray(bound[rows], [index]), name=label)
            added.constraints.append((label, rows))
    return added
