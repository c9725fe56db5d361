"""The paper's LPs with every candidate in PyPSA's own model. Slow, and the reference for pricing."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np
import pandas as pd
import pypsa

from ..._common.arrays import Array, no_indices
from ..._common.frames import static
from ..._common.messages import InputError
from ..._grid.candidates import Circuits, as_arrays
from ..._solvers.linopy_bridge import program_of
from ..._solvers.program import Program
from ..atmosphere import define_budgets
from ..building import build_model, require_room_for_model
from ..problem import Problem
from ..pypsa_model import ModelView, copy_network, quiet
from ..writing.components import MARKER, add_anchors, add_candidates, candidates_in
from .model import CandidateModel

_UNLIMITED = 10_000  # circuits; PyPSA's loss model needs some finite number
_HOLDERS = ("Line", "Link")
_RELAXED = "tep_relaxed"  # stands for the mark of candidates, with which the model would be made exact
ExtraFunctionality = Callable[[pypsa.Network, pd.Index], None]


def network_with_candidates(problem: Problem, candidates: Array, most: Array) -> pypsa.Network:
    require_room_for_model(problem.network, problem.options, 2 * len(candidates))
    n = copy_network(problem.network)
    budget = cast(float | None, problem.options.max_investment)
    add_candidates(n, problem.candidate_rows.iloc[candidates], most, budget)
    add_anchors(n, static(n, "Bus").index[:1])
    return n


@contextlib.contextmanager
def _marked(n: pypsa.Network) -> Iterator[None]:
    """Meanwhile, it counts as a reduced network."""
    tables = [n.components[name].static for name in _HOLDERS]
    for table in tables:
        table.rename(columns={_RELAXED: MARKER}, inplace=True)
    try:
        yield
    finally:
        for table in tables:
            table.rename(columns={MARKER: _RELAXED}, inplace=True)


def _circuit_columns(view: ModelView, count: int) -> Array:
    columns = np.zeros(count, dtype=int)
    for component in ("Line", "Link"):
        marked = candidates_in(view.n, component).drop_duplicates(MARKER)
        columns[marked[MARKER].to_numpy(dtype=int)] = view.columns(f"{component}-n_mod", marked.index)[0]
    return columns


def paper_lp(problem: Problem, caps: Circuits) -> tuple[pypsa.Network, ExtraFunctionality]:
    """A network with all candidates, and what makes its model that of eqs. 1 to 3, 5 to 9, 13 and 14."""
    if problem.outages is not None:
        raise InputError("An LP over all candidates cannot hold branch_outages. Leave pricing on.")
    most = np.minimum(problem.candidates.most, _UNLIMITED)
    most[list(caps)] = list(caps.values())
    with quiet():
        n = network_with_candidates(problem, np.arange(len(most)), most)
    for name in _HOLDERS:
        n.components[name].static.rename(columns={MARKER: _RELAXED}, inplace=True)

    def relax_voltage_law(n: pypsa.Network, snapshots: pd.Index) -> None:
        with _marked(n):
            model = CandidateModel(n)
        for name in {f"{component}-n_mod" for component in _HOLDERS} & set(n.model.variables):
            n.model.variables[name].attrs["integer"] = False
        losses = model.view.take_over_losses(model.lines.index)
        capped, cap = as_arrays(caps)
        lines = pd.Index(model.lines[MARKER].astype(int)).get_indexer(capped)
        model.extend("existing-cycles", lambda angles: model.define_shared(angles, losses))
        model.extend("co2-budget", lambda angles: define_budgets(angles.builder, model.view))
        flow = model.flow[:, lines]
        amount = model.amount[lines]
        model.extend("eq13", lambda angles: angles.define_envelope("eq. 13", lines, flow, amount, cap))
        if problem.options.extra_functionality is not None:
            problem.options.extra_functionality(n, snapshots)

    return n, relax_voltage_law


def program_with_all_candidates(problem: Problem, caps: Circuits) -> tuple[Program, Array]:
    """The matrix of that LP, and the column that counts each candidate's circuits."""
    n, extra_functionality = paper_lp(problem, caps)
    with quiet():
        view = build_model(n, problem.options)
        extra_functionality(n, view.model_snapshots)
        program = program_of(view.model, no_indices())[0]
    with _marked(n):
        return program, _circuit_columns(view, len(problem.candidates))
