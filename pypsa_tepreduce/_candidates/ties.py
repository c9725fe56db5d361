"""Reads the ties of a project list off its columns, and refuses those that cannot hold."""

from __future__ import annotations

import networkx as nx
import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._common.messages import listing
from .._grid.ties import Ties
from .table import TIES, column, labels, refuse_rows


def _rival_reactances(table: pd.DataFrame) -> pd.Series:
    """A line has one reactance, so its upgrades that set one rule each other out."""
    lines = labels(table, "line").where(
        (table.kind == "upgrade").to_numpy() & ~np.isnan(column(table, "x")), ""
    )
    return lines.where(lines.duplicated(keep=False), "")


def ties_of(table: pd.DataFrame, row: Array, group: Array) -> Ties:
    """Each candidate has a `row` of the table. Those of one `group` are vintages, and count as one row."""
    if not table.columns.isin([*TIES, "line"]).any():
        return Ties()
    together, choice, needs = (labels(table, name).to_numpy() for name in TIES)
    reactance = _rival_reactances(table).to_numpy()
    names = sorted(set(together) - {""})
    unknown = (needs != "") & ~np.isin(needs, names)
    remedy = f"Use a label of build_together: {listing(names) or 'there is none yet'}."
    refuse_rows(
        table, unknown, f"it needs the unknown project {listing(pd.unique(needs[unknown]))}. {remedy}"
    )
    shared = pd.DataFrame({"project": together, "line": reactance}).duplicated(keep=False).to_numpy()
    refuse_rows(
        table, shared & (together != "") & (reactance != ""), "one project gives its line two x. Clear one."
    )

    members: dict[str | int, dict[int, list[int]]] = {}
    is_tied = ((together != "") | (choice != "") | (needs != "") | (reactance != ""))[row]
    for candidate in np.flatnonzero(is_tied).tolist():
        own = int(group[candidate])
        members.setdefault(together[row[candidate]] or own, {}).setdefault(own, []).append(candidate)
    number = {key: place for place, key in enumerate(members)}
    graph = nx.DiGraph()
    choices: dict[tuple[int, str], set[int]] = {}
    project = np.full(len(table), -1)
    for key, rows in members.items():
        graph.add_node(number[key])
        for place in row[np.concatenate(list(rows.values()))]:
            project[place] = number[key]
            graph.add_edges_from([(number[key], number[needs[place]])] if needs[place] else [])
            for source, label in enumerate((choice[place], reactance[place])):
                choices.setdefault((source, label), set()).add(number[key])
    ties = Ties(
        tuple(tuple(map(tuple, rows.values())) for rows in members.values()),
        tuple(frozenset({own, *nx.descendants(graph, own)}) for own in range(len(members))),
        tuple(frozenset(rivals) for (_, label), rivals in choices.items() if label and len(rivals) > 1),
    )
    doomed = [own for own, needed in enumerate(ties.needs) if ties.clash(set(needed))]
    refuse_rows(
        table,
        np.isin(project, doomed) & (needs != ""),
        "it can never be built: with what it needs, it would take two of one choose_one. Clear a tie.",
    )
    return ties
