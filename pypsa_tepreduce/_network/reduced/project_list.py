"""The ties and the cap on investment in the model of a reduced network, from its candidates' columns."""

from __future__ import annotations

import numpy as np

from ..._candidates.ties import ties_of
from ..._formulations.ties import define_ties
from ..._solvers.program import Builder
from ..pypsa_model import ModelView
from ..vintages import dated_vintages, timed_ties
from ..writing.components import BUDGET, TIE_MARKS
from ..writing.measures import LINE_NUMBER, NEW_X, is_placeholder
from .components import annual_costs, candidate_components, groups_of


def define_project_list(builder: Builder, view: ModelView) -> None:
    found = candidate_components(view.n)
    if not found.columns.isin([BUDGET, NEW_X, *TIE_MARKS.values()]).any():
        return
    is_open = found.nom_extendable.to_numpy(dtype=bool)
    numbers = np.arange(len(found))
    most = np.floor((found.nom_max.where(is_open, found.nom) / found.nom_mod).to_numpy(dtype=float) + 1e-4)
    amount = builder.columns("fixed circuits", np.where(is_open, -1, numbers), most, most)
    for component in ("Line", "Link"):
        own = is_open & (found.component == component).to_numpy()
        amount[own] = view.columns(f"{component}-n_mod", found.asset[own])[0]

    marks = {**{mark: name for name, mark in TIE_MARKS.items()}, LINE_NUMBER: "line", NEW_X: "x"}
    table = found.reindex(columns=["bus0", "bus1", *marks]).rename(columns=marks).set_axis(found.asset)
    table["kind"] = np.where(is_placeholder(found), "upgrade", "ac")
    group = np.array([first for first, _ in groups_of(found)])
    if view.n.has_periods:
        vintages = dated_vintages(table.assign(build_year=found.build_year.to_numpy()))
        ties, too_early = timed_ties(table, vintages, group)
        builder.rows("too early", too_early, (amount[too_early], 1), upper=0)
    else:
        ties = ties_of(table, numbers, group)
    define_ties(builder, ties, numbers, amount, most)
    if BUDGET in found and found[BUDGET].notna().any():
        row = builder.rows("investment", np.zeros(1, dtype=int), upper=found[BUDGET].min())
        builder.add(row, amount, annual_costs(view.n, found).to_numpy())
