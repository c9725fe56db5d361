"""The same problem under other conditions, be it of one network or of a study."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from . import surcharge
from .checks.preparation import add_lost_load
from .problem import Problem, capped_candidates, with_other_inputs
from .pypsa_model import copy_network, quiet
from .study.model import StudyModel
from .study.stack import CaseStack, study_problem


def on_other_model(problem: Problem, model: StudyModel) -> Problem:
    """A study's problem with the same options and limits on its candidates, for a model of the same rows."""
    other = study_problem(model, model.cases.probability)
    other = replace(
        other,
        candidates=replace(other.candidates, most=problem.candidates.most, least=problem.candidates.least),
        options=replace(problem.options, value_of_lost_load=model.options.value_of_lost_load),
    )
    return replace(other, candidates=capped_candidates(other))


def surcharged(problem: Problem, amount: float) -> Problem:
    """A problem in which each MWh of lost load costs this much more."""
    if amount and isinstance(problem.case, CaseStack):
        return on_other_model(problem, problem.case.model.surcharged(amount))
    return surcharge.surcharged(problem, amount)


def with_other_prices(problem: Problem, table: pd.DataFrame, value_of_lost_load: float | None) -> Problem:
    """A problem with the costs of this table, whose rows are the same."""
    options = problem.options
    if value_of_lost_load is not None:
        options = replace(options, value_of_lost_load=value_of_lost_load)
    if isinstance(problem.case, CaseStack):
        model = problem.case.model.with_costs(table)
        rise = options.value_of_lost_load - model.options.value_of_lost_load
        return on_other_model(problem, model.surcharged(rise))
    network = problem.network
    if value_of_lost_load is not None:
        with quiet():
            network = copy_network(network)
            add_lost_load(network, value_of_lost_load)
    return with_other_inputs(problem, network, table, options)
