"""A hash of all that a problem's bounds rest on."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import fields

import numpy as np
import pandas as pd
import pypsa

from .._common.arrays import Array
from .checks.preparation import FROZEN_KEY
from .problem import Problem
from .study.stack import CaseStack

# These say how a problem is solved, or have already shaped its network.
_OTHER_OPTIONS = """snapshots branch_outages extra_functionality solver_name solver_options time_limit
mip_gap saving_gap seed progress executor checkpoint max_unserved contingencies"""
_OTHER_FIELDS = ("measures", "ties", "future", "phase_shift", "bays", "following")  # of the candidates


def _frame(frame: pd.DataFrame) -> Iterator[Array | str]:
    """A frame's digest with its labels, so that each value counts where it stands."""
    yield repr((frame.index.to_list(), frame.columns.to_list()))
    numbers = frame.select_dtypes("number")
    yield numbers.to_numpy(dtype=float) + 0.0
    yield frame.drop(columns=numbers.columns).to_csv(index=False)


def _inputs(n: pypsa.Network) -> Iterator[Array | str]:
    yield from _frame(n.snapshot_weightings)
    yield from _frame(n.investment_period_weightings)
    if n.has_scenarios:
        yield from _frame(n.scenario_weightings)
    yield repr(n.risk_preference)
    for name in sorted(n.all_components - {"SubNetwork", "Shape"}):
        component = n.components[name]
        outputs = component.defaults.index[component.defaults.status == "Output"]
        yield from _frame(component.static.drop(columns=outputs, errors="ignore").sort_index(axis=1))
        for tables in (component.dynamic, getattr(component, "piecewise", {})):
            for attribute in sorted(key for key in tables if key not in outputs and not tables[key].empty):
                yield f"{name} {attribute}"
                yield from _frame(tables[attribute])


def _model(problem: Problem) -> Iterator[Array]:
    """What an `extra_functionality` did. The order of PyPSA's rows and columns may vary between processes."""
    program = problem.case.system.program
    by_name = (labels for _, labels in sorted(problem.case.labels.items()))
    columns = np.concatenate([labels.sortby(list(labels.indexes)).values.ravel() for labels in by_name])
    columns = columns[columns >= 0]
    tags = np.zeros(len(program.cost))
    tags[columns] = np.random.default_rng(0).uniform(1, 2, len(columns))
    yield np.array([program.cost, program.lower, program.upper, program.integer])[:, columns] + 0.0
    entries = program.matrix.tocoo()
    rows = np.zeros(len(program.row_lower), dtype=np.uint64)
    # Whole numbers add up to the same in any order.
    np.add.at(rows, entries.row, (entries.data * tags[entries.col] + 0.0).view(np.uint64))
    limits = np.array([program.row_lower, program.row_upper]) + 0.0
    rows_and_limits = np.vstack([rows, limits.view(np.uint64)])
    yield rows_and_limits[:, np.lexsort(rows_and_limits)]


def _of_study(problem: Problem, stack: CaseStack) -> str:
    candidates = problem.candidates
    arrays = stack.weights, candidates.cost, candidates.active, candidates.least, candidates.most
    digest = hashlib.sha256(repr((candidates.ties, *map(fingerprint, stack.problems))).encode())
    if stack.model.has_plants:
        digest.update(repr(("shared plants", stack.model.adapt_from)).encode())
    bays = [] if candidates.bays is None else [candidates.bays]
    for values in (*arrays, candidates.usage, candidates.allowance, *bays):
        digest.update(np.ascontiguousarray(values).tobytes())
    return digest.hexdigest()


def fingerprint(problem: Problem) -> str:
    if isinstance(problem.case, CaseStack):
        return _of_study(problem, problem.case)
    options = problem.options
    candidates = problem.candidates
    digest = hashlib.sha256()
    settings = {
        f.name: getattr(options, f.name) for f in fields(options) if f.name not in _OTHER_OPTIONS.split()
    }
    settings["freeze_line_expansion"] = FROZEN_KEY in problem.network.meta  # it matters only where it acts
    if options.contingencies is not None:
        settings["contingencies"] = options.contingencies.secured
    parts = [
        repr((settings, problem.outage_names)),
        *(getattr(candidates, f.name) for f in fields(candidates) if f.name not in _OTHER_FIELDS),
        *(
            values
            for name, values in candidates.measures._asdict().items()
            if name not in ("active", "is_dynamic")
        ),
        *[candidates.measures.is_dynamic] * bool(candidates.measures.is_dynamic.any()),
        *(candidates.following or ()),
        repr(candidates.ties),
        *(values for values in (candidates.phase_shift, candidates.bays) if values is not None),
    ]
    for source in (parts, _inputs(problem.network), _model(problem) if options.extra_functionality else ()):
        for part in source:
            digest.update(part.encode() if isinstance(part, str) else np.ascontiguousarray(part).tobytes())
    return digest.hexdigest()
