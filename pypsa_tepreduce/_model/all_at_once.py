"""The paper's LPs with every candidate in PyPSA's own model. Slow, and the reference for pricing."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._arrays import Array, no_indices
from .._formulations.voltage import Angles
from .._frames import static
from .._grid.offers import Circuits, as_arrays
from .._messages import InputError
from .._solvers.linopy_bridge import program_of
from .._solvers.task import Task, require_optimal
from .components import MARKER, add_candidates, candidates_in
from .exact import CandidateModel
from .pypsa_model import ModelView, copy_network, quiet
from .relaxation import Relaxed, is_large
from .study import Study, add_anchors, build_model

_SAMPLE = 300
_UNLIMITED = 10_000  # circuits; PyPSA's loss model needs some finite number


def _with_candidates(study: Study, offers: Array, most: Array) -> ModelView:
    n = copy_network(study.network)
    add_candidates(n, study.projects.iloc[offers], most)
    add_anchors(n, static(n, "Bus").index[:1])
    return build_model(n, study.options)


def _circuit_columns(view: ModelView, count: int) -> Array:
    columns = np.zeros(count, dtype=int)
    for component in ("Line", "Link"):
        marked = candidates_in(view.n, component).drop_duplicates(MARKER)
        columns[marked[MARKER].to_numpy(dtype=int)] = view.columns(f"{component}-n_mod", marked.index)[0]
    return columns


def solve_all_at_once(study: Study, caps: Circuits) -> Relaxed:
    """Eqs. 1 to 3, 5 to 9, 13 and 14."""
    if study.outages is not None:
        raise InputError("pricing=False is not supported with branch_outages. Leave pricing on.")
    offers = study.offers
    most = np.minimum(offers.most, _UNLIMITED)
    most[list(caps)] = list(caps.values())

    def relaxed_voltage_law(n: pypsa.Network, snapshots: pd.Index) -> None:
        """An `extra_functionality`: the cycles of the existing grid, and eq. 13."""
        candidates = CandidateModel(n)
        capped, cap = as_arrays(caps)
        lines = pd.Index(candidates.lines[MARKER].astype(int)).get_indexer(capped)

        def define(angles: Angles) -> None:
            amount = candidates.define_shared(angles)
            angles.define_envelope("eq. 13", lines, candidates.flow[:, lines], amount[lines], cap)

        candidates.extend(define)

    with quiet():
        view = _with_candidates(study, np.arange(len(offers)), most)
        for functionality in (relaxed_voltage_law, study.options.extra_functionality):
            if functionality is not None:
                functionality(view.n, view.model_snapshots)
        program = program_of(view.model, no_indices())[0]
    solution = study.solve(Task(program, interior=is_large(program)))
    unknown = np.full(len(offers), np.nan)
    if solution.condition == "infeasible":
        return Relaxed(np.inf, unknown, unknown)
    require_optimal(solution, "the LP over all candidates")
    return Relaxed(
        solution.objective, solution.values[_circuit_columns(view, len(offers))].clip(min=0), unknown
    )


def refuse_constraints_on_sample(study: Study) -> None:
    """Before the long solves."""
    _refuse_constraints_on(
        study, np.linspace(0, len(study.offers) - 1, min(len(study.offers), _SAMPLE)).astype(int)
    )


def refuse_constraints_on_result(study: Study, circuits: Circuits) -> None:
    if len(study.offers) > _SAMPLE:
        _refuse_constraints_on(study, as_arrays(circuits)[0])


def _refuse_constraints_on(study: Study, offers: Array) -> None:
    """The user's `extra_functionality` meets a model without candidates, and so cannot bind them.

    Show it a model with these candidates, and refuse it if it touches them.
    """
    functionality = study.options.extra_functionality
    if functionality is None or not len(offers):
        return
    with quiet():
        view = _with_candidates(study, offers, np.ones(len(offers)))
        owner: dict[int, str] = {}
        for component, attributes in (
            ("Line", ("s", "s_nom", "n_mod", "loss")),
            ("Link", ("p", "p_nom", "n_mod")),
        ):
            names = candidates_in(view.n, component).index
            for attribute in attributes:
                for columns in view.columns(f"{component}-{attribute}", names):
                    owner.update(zip(columns[columns >= 0].tolist(), names[columns >= 0], strict=True))
        columns = np.array(list(owner))

        def imprint() -> Array:
            program = program_of(view.model, no_indices())[0]
            weight = np.asarray(abs(program.matrix).sum(axis=0)).ravel()
            return np.array([program.cost, program.lower, program.upper, weight])[:, columns]

        before = imprint()
        functionality(view.n, view.model_snapshots)
        touched = columns[~np.isclose(before, imprint(), rtol=1e-12).all(axis=0)]
    if len(touched):
        raise InputError(
            f"extra_functionality constrains candidates, such as {owner[touched[0]]!r}, "
            "which pricing cannot honour. Select "
            "existing branches by name in it, and limit candidates with max_circuits or an expansion limit."
        )
