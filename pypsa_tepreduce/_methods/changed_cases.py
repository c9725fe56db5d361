"""A problem with more in its networks, or with other candidates, be it of one network or of a study."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._candidates.table import TIES
from .._grid.candidates import Circuits, as_arrays
from .._network.additions import Addition
from .._network.changes import on_other_model
from .._network.problem import Problem, new_problem, with_other_inputs
from .._network.pypsa_model import copy_network, quiet
from .._network.study.stack import CaseStack, study_problem
from .._network.vintages import numbers_among
from .study_planning import read_study


def with_addition(problem: Problem, addition: Addition) -> Problem:
    """The same candidates, under the same limits."""
    if isinstance(problem.case, CaseStack):
        model = problem.case.model
        cases = model.cases.unsplit
        sources = [replace(source, additions=(*source.additions, addition)) for source in cases.sources]
        inputs = problem.options, lambda *_: problem.table, model.adapt_from, model.is_dated
        return on_other_model(problem, read_study(replace(cases, sources=sources), *inputs))
    with quiet():
        n = copy_network(problem.network)
        addition.add_to(n, problem.options)
    return with_other_inputs(problem, n, problem.table, problem.options)


def with_only(problem: Problem, built: Circuits, offers: pd.DataFrame) -> tuple[Problem, dict[int, int]]:
    """A problem of the built rows and these offers, without ties or budgets; and the built ones' numbers."""
    chosen = as_arrays(built)[0]
    rows, places = np.unique(problem.candidates.row[chosen], return_inverse=True)
    own = problem.table.iloc[rows].drop(
        columns=[*TIES, "min_circuits", "max_bays0", "max_bays1"], errors="ignore"
    )
    options = replace(problem.options, max_investment=None, checkpoint=None)
    if isinstance(problem.case, CaseStack):
        model = problem.case.model
        offers = offers.assign(build_year=model.cases.timeline.years[0]) if model.is_dated else offers
        table = pd.concat([own, offers], ignore_index=True)
        model = read_study(model.cases, options, lambda *_: table, model.adapt_from, model.is_dated)
        other = study_problem(model, model.cases.probability)
    else:
        other = new_problem(problem.network, pd.concat([own, offers], ignore_index=True), options)
    other = replace(other, outages=problem.outages, splitting_outages=problem.splitting_outages)
    numbers = numbers_among(problem.vintages.iloc[chosen].assign(row=places), other.vintages)
    return other, dict(zip(chosen.tolist(), numbers.tolist(), strict=True))
