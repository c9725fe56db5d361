"""Which of a plan's circuits belong together, and which of them have nothing left to carry."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Set

import networkx as nx

from .candidates import Candidates, Circuits, changed, difference


def _joints(candidates: Candidates, candidate: int) -> list[Hashable]:
    """Candidates that have a joint in common are one project."""
    ties = candidates.ties
    project = ties.project.get(candidate)
    if project is not None and len(ties.rows[project]) > 1:
        return [("built together", project)]
    if candidates.is_measure[candidate]:
        measure = candidates.measures.built_in({candidate: 1})
        return [("shifter" if measure.shift[0] else "upgrade", int(measure.branch[0]))]
    ends = int(candidates.node0[candidate]), int(candidates.node1[candidate])
    terminals: list[Hashable] = [("terminal", node) for node in ends if node >= candidates.buses]
    return terminals or [("corridor", frozenset(ends))]


def _junctions(candidates: Candidates, built: Circuits) -> set[Hashable]:
    """The DC terminals from which power has three or more ways to go."""
    ways = defaultdict(set)
    for candidate in built:
        first, second = int(candidates.node0[candidate]), int(candidates.node1[candidate])
        ways[first].add(second)
        ways[second].add(first)
    return {("terminal", node) for node, ends in ways.items() if node >= candidates.buses and len(ends) > 2}


def schemes_in(candidates: Candidates, built: Circuits) -> list[Circuits]:
    """The projects that a board votes on.

    Upgrades that meet at a bus are one, as a route is as weak as its weakest segment. A DC grid falls apart
    at its junctions, so that each link and each shared converter has a benefit of its own.
    """
    graph = nx.Graph()
    projects = projects_in(candidates, built, _junctions(candidates, built))
    for number, project in enumerate(projects):
        graph.add_node(number)
        if all(_joints(candidates, own)[0][0] == "upgrade" for own in project):  # type: ignore[index]
            ends = (*candidates.node0[list(project)], *candidates.node1[list(project)])
            graph.add_edges_from((number, ("bus", end)) for end in ends)
    parts = (sorted(part & set(range(len(projects)))) for part in nx.connected_components(graph))
    return [{own: count for number in part for own, count in projects[number].items()} for part in parts]


def projects_in(
    candidates: Candidates, built: Circuits, apart_at: Set[Hashable] = frozenset()
) -> list[Circuits]:
    """Split a plan into projects. Rows that are built together are one.

    Of the rest, so are the DC circuits that meet at terminals, the AC circuits of one corridor, and the
    measures of one kind in one line.
    """
    graph = nx.Graph()
    for candidate in sorted(built):
        corridor = "corridor", frozenset((int(candidates.node0[candidate]), int(candidates.node1[candidate])))
        joints = (corridor if joint in apart_at else joint for joint in _joints(candidates, candidate))
        graph.add_edges_from((candidate, joint) for joint in joints)
    return [
        {candidate: built[candidate] for candidate in sorted(part & built.keys())}
        for part in nx.connected_components(graph)
    ]


def _spare_dc_circuit(candidates: Candidates, built: Circuits) -> int | None:
    """A circuit without which its row still carries all that the others at its terminal can bring."""
    at_terminal = defaultdict(list)
    for candidate in built:
        for node in (candidates.node0[candidate], candidates.node1[candidate]):
            if node >= candidates.buses:
                at_terminal[node].append(candidate)
    for group in at_terminal.values():
        for candidate in group:
            if built[candidate] == 1 and candidates.is_tied[candidate]:
                continue
            others = sum(built[other] * candidates.capacity[other] for other in group if other != candidate)
            rest = (built[candidate] - 1) * candidates.capacity[candidate]
            if rest >= others / candidates.efficiency[candidate]:
                return candidate
    return None


def tidied(candidates: Candidates, built: Circuits, change: Circuits) -> Circuits:
    """Return `change` within the ties, less the DC circuits that it leaves with nothing to carry."""
    if not candidates.ties.project and change and not candidates.is_dc[list(change)].any():
        return difference(changed(built, change), built)
    after = changed(built, candidates.untangled(built, change))
    while (spare := _spare_dc_circuit(candidates, after)) is not None:
        after = changed(after, {spare: -1})
    return difference(after, built)


def tidy(candidates: Candidates, built: Circuits) -> Circuits:
    return changed(built, tidied(candidates, built, {}))
