"""Refuses an `extra_functionality` that touches candidates."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import Array, no_indices
from ..._common.messages import InputError
from ..._grid.candidates import Circuits, as_arrays
from ..._solvers.linopy_bridge import program_of
from ..building import build_model
from ..problem import Problem
from ..pypsa_model import quiet
from ..reduced.all_at_once import network_with_candidates
from ..writing.components import candidates_in

_SAMPLE = 300


def refuse_constraints_on_sample(problem: Problem) -> None:
    """Before the long solves."""
    _refuse_constraints_on(
        problem,
        np.linspace(0, len(problem.candidates) - 1, min(len(problem.candidates), _SAMPLE)).astype(int),
    )


def refuse_constraints_on_result(problem: Problem, circuits: Circuits) -> None:
    if len(problem.candidates) > _SAMPLE:
        _refuse_constraints_on(problem, as_arrays(circuits)[0])


def _refuse_constraints_on(problem: Problem, candidates: Array) -> None:
    """The user's `extra_functionality` meets a model without candidates, and so cannot bind them.

    Show it a model with these candidates, and refuse it if it touches them.
    """
    functionality = problem.options.extra_functionality
    if functionality is None or not len(candidates):
        return
    with quiet():
        view = build_model(
            network_with_candidates(problem, candidates, np.ones(len(candidates))), problem.options
        )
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
