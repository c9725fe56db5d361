"""Gives a network with a plan built the solution of PyPSA's matrix, by way of PyPSA's own assignment."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from ..._common.arrays import ABSENT, Array, take
from ..._common.frames import PASSIVE, static
from ..._formulations.system import Solved
from ..._grid.candidates import Circuits, as_arrays
from ..building import build_model
from ..problem import Problem
from ..pypsa_model import ModelView, assign_solution
from .hourly_solution import state_frame


def _of_circuits(
    problem: Problem, built: Circuits, view: ModelView, solved: Solved, shifters: pd.Series
) -> list[tuple[Array, Array]]:
    """The labels of the new components' variables, and their values. `add_circuits` sets their order."""
    chosen, counts = as_arrays(built)
    candidates = problem.candidates
    carried = solved.built
    found = []

    def labels(component: str, attribute: str) -> Array:
        names = static(view.n, component).index
        return view.columns(
            f"{component}-{attribute}",
            names[~names.isin([*static(problem.network, component).index, *shifters])],
        )

    is_transformer = problem.candidate_rows.kind.to_numpy()[chosen] == "transformer"
    for component, own in zip(
        PASSIVE, (candidates.is_ac[chosen] & ~is_transformer, is_transformer), strict=True
    ):
        for attribute, values in (("s", carried.flow), ("loss", carried.loss)):
            shares = np.repeat((values / counts)[:, own], counts[own].astype(int), axis=1)
            found.append((labels(component, attribute), shares))
    for line, name in shifters.items():
        branch = problem.grid.branches.get_loc(("Line", line))
        measures = candidates.measures
        own = np.isin(chosen, measures.candidates[(measures.branch == branch) & (measures.shift > 0)])
        for attribute, values in (
            ("s", take(solved.values, problem.case.system.flow[:, [branch]])),
            ("loss", take(solved.values, problem.case.system.loss[:, [branch]])),
            ("phase_shift", carried.flow[:, own].sum(axis=1, keepdims=True)),
        ):
            found.append((view.columns(f"Transformer-{attribute}", [name]), values))
    is_dc = candidates.is_dc[chosen]
    is_lossy = candidates.efficiency[chosen] < 1
    return [
        *found,
        (labels("Link", "p"), np.hstack([carried.flow[:, is_dc], carried.back[:, is_dc & is_lossy]])),
    ]


def nodes_of(problem: Problem, built: pypsa.Network) -> Array:
    """The candidates' node for each bus of a network with circuits built. Its DC terminals come last."""
    old = static(problem.network, "Bus").index
    buses = static(built, "Bus").index
    sites = old.get_indexer([name.split(" terminal ", 1)[-1] for name in buses[len(old) :]])
    return np.append(np.arange(len(old)), len(old) + sites).astype(int)


def fill_from_matrix(
    n: pypsa.Network, problem: Problem, built: Circuits, solved: Solved, objective: float, shifters: pd.Series
) -> None:
    """`shifters` names the transformers that have taken the place of lines."""
    view = build_model(n, problem.options)
    if problem.options.extra_functionality is not None:  # it may have variables of its own
        problem.options.extra_functionality(n, view.model_snapshots)
    values = np.zeros(max(int(v.labels.values.max(initial=0)) for _, v in n.model.variables.items()) + 2)
    for name, variable in n.model.variables.items():
        if name in problem.case.labels:
            old = problem.case.labels[name].transpose(*variable.labels.dims)
            names: dict[Any, Any] = {d: variable.labels.indexes[d] for d in old.dims if d == "name"}
            values[variable.labels.values] = take(solved.values, old.reindex(names, fill_value=ABSENT).values)
    for labels, flows in _of_circuits(problem, built, view, solved, shifters):
        values[labels] = flows
    values[ABSENT] = np.nan
    for _, variable in n.model.variables.items():
        variable.solution = xr.DataArray(
            values[variable.labels.values], variable.labels.coords, variable.labels.dims
        )
    n.global_constraints["mu"] = solved.caps
    assign_solution(
        n, objective, state_frame(n, static(n, "Bus").index, solved.prices[:, nodes_of(problem, n)])
    )
