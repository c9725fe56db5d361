"""What a finished plan must tell its user."""

from __future__ import annotations

import numpy as np

from .._grid.offers import as_arrays
from .._methods.outcome import PlanOutcome
from .._network.reduced_model import note_burned_power


def note_burning(outcome: PlanOutcome) -> None:
    """A lossy circuit gains by running both ways where the prices at its ends add up to less than zero."""
    problem, offers = outcome.problem, outcome.problem.offers
    built = as_arrays(outcome.built)[0]
    lossy = built[offers.efficiency[built] < 1]
    if outcome.source is None or not len(lossy):
        return
    engine, plan = outcome.source
    prices = engine.flows(plan).by_node
    sums = prices[offers.node0[lossy]] + prices[offers.node1[lossy]]
    rows = problem.table.iloc[offers.row[lossy[sums.min(axis=1) < -1e-6 * np.abs(sums).max() - 1e-6]]]
    if len(rows):
        note_burned_power([f"{row.kind} {row.bus0}–{row.bus1}" for row in rows.itertuples()])
