"""Carries the solution of a reduced network over to the ordinary network with its circuits built."""

from __future__ import annotations

import pandas as pd
import pypsa

from ..._common.arrays import Array
from ..._common.frames import PASSIVE, period_weights, static
from ..limits import activity
from ..pypsa_model import mark_solved
from ..reading.hours import Reader
from ..writing.hourly_solution import state_frame
from ..writing.measures import is_placeholder, placeholder_rows
from .components import existing_counts

_FLOWS = ("p0", "p1", "loss")


def _append(n: pypsa.Network, component: str, attribute: str, names: pd.Index, values: Array) -> None:
    series = n.components[component].dynamic
    known = series.get(attribute, pd.DataFrame(index=n.snapshots))
    new = state_frame(n, names, values)
    series[attribute] = pd.concat([known, new], axis=1) if len(known.columns) else new


def _carry_shifts(reduced: pypsa.Network, n: pypsa.Network, lines: pd.Series) -> None:
    """`lines` has the line that each new transformer succeeds. A placeholder's flow is its shift."""
    links = static(reduced, "Link")
    links = links[is_placeholder(links) & (links.carrier == "phase_shifter")]
    if links.empty:
        return
    degrees = pd.DataFrame(Reader(reduced).series("Link", "p0", links.index).dense()).fillna(0.0)
    by_line = degrees.T.groupby(placeholder_rows(reduced, links).line.to_numpy()).sum().T
    lines = lines[lines.isin(by_line.columns)]
    _append(n, "Transformer", "phase_shift_opt", lines.index, by_line[lines].to_numpy())


def carry_solution(
    reduced: pypsa.Network, n: pypsa.Network, successors: pd.DataFrame, found: pd.DataFrame, counts: Array
) -> None:
    """`n` is a copy in which these `counts` of the `found` candidates have become the `successors`."""
    reader = Reader(reduced)
    for component in PASSIVE:
        own = successors[successors.index.isin(static(n, component).index)]
        for attribute in (name for name in _FLOWS if len(reduced.lines_t.get(name, pd.DataFrame()).columns)):
            lines = pd.Index(own.line.unique())
            flows = reader.series("Line", attribute, lines).dense()[:, lines.get_indexer(own.line)]
            if len(own):
                _append(n, component, attribute, own.index, flows * own.share.to_numpy())
        table = n.components[component].static
        table["s_nom_opt"] = table.s_nom_opt.where(table.s_nom_extendable, table.s_nom)
    _carry_shifts(reduced, n, successors.line)

    investment = sunk = 0.0
    if len(found):
        each = found.capital_cost * found.nom_mod * (period_weights(n).to_numpy() @ activity(n, found))
        each = each.where(found.nom_extendable.astype(bool), 0.0)
        sunk = float(each @ existing_counts(found))
        investment = float(each @ counts) - sunk
    mark_solved(n, reduced.objective - investment, max(reduced.objective_constant - sunk, 0.0))
