"""Picks a few promising candidates that are spread over the grid."""

from __future__ import annotations

import numpy as np

from ..._common.arrays import Array
from ..._grid.candidates import Candidates


def best_per_node(
    candidates: Candidates, chosen: Array, score: Array, per_node: int, most: int | None = None
) -> Array:
    """The best candidates first, with at most `per_node` at a node, so that they are not all alike."""
    order = chosen[np.argsort(-score, kind="stable")]
    taken: list[int] = []
    used = [0] * (2 * candidates.buses)
    for candidate, node0, node1 in zip(
        order.tolist(), candidates.node0[order].tolist(), candidates.node1[order].tolist(), strict=True
    ):
        if used[node0] < per_node and used[node1] < per_node:
            used[node0] += 1
            used[node1] += 1
            taken.append(candidate)
            if len(taken) == most:
                break
    return np.array(taken, dtype=int)
