"""The order in which the normal equations are eliminated: nested dissection along time.

The stages are the leaves of a binary tree. A row is eliminated at the smallest node that holds all its
columns. So a reservoir whose level is checked once a week costs one elimination a week.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common.arrays import ABSENT, Array
from .lp import BlockLp

_TOP_LEVELS = 4  # the subtrees below them are worked on side by side


class Tree(NamedTuple):
    """A node's front is a dense matrix over its own rows and then the rest. Rows count in their new order."""

    children: Array  # node × 2
    first_own: Array  # by node, and one beyond, as are the next two
    front_start: Array  # in `front_rows`
    factor_start: Array
    front_rows: Array
    in_parent: Array  # by entry of `front_rows`: its place in the front of the node's parent
    memory_start: Array  # by node: where its front lies, until its parent has taken it
    in_leaf: Array  # by sparse entry of the LP: the place of its row in its stage's front


class Dissection(NamedTuple):
    tree: Tree
    order: Array  # the LP's rows, as they are eliminated
    subtrees: list[Array]  # the nodes of each, children first
    subtree_stages: Array  # the first of each, and one beyond
    top: Array  # the nodes above them
    memory: int  # for all fronts
    most_own: int
    operations: float  # of one factorisation


def _spans(lp: BlockLp, entry_stage: Array) -> tuple[Array, Array]:
    """The first and the last stage of each row."""
    matrix = lp.matrix
    first = np.full(len(lp.target), lp.stages - 1)
    last = np.zeros(len(lp.target), dtype=int)
    np.minimum.at(first, matrix.row, entry_stage)
    np.maximum.at(last, matrix.row, entry_stage)
    own = np.repeat(np.arange(lp.stages), np.diff(matrix.row_start))
    first[: len(own)] = own
    last[: len(own)] = own
    return np.minimum(first, last), last


def _sorted_once(keys: Array) -> Array:
    keys = np.sort(keys, kind="stable")  # they come in sorted runs
    return keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]]


def _fronts(leaf_keys: Array, level_of_row: Array, counts: Array) -> tuple[list[Array], list[Array]]:
    """The fronts by level: their keys, node × rows + row, and the place of each in the level above."""
    rows = len(level_of_row)
    keys = [leaf_keys]
    places = []
    for level in range(len(counts)):
        node, row = np.divmod(keys[level], rows)
        goes_on = level_of_row[row] > level
        parent = node[goes_on] // 2
        raised = parent * rows + row[goes_on]
        keys.append(_sorted_once(raised))
        starts = np.searchsorted(keys[-1], np.arange(counts[level]) * rows)
        places.append(np.full(len(row), ABSENT, dtype=np.int32))
        places[-1][goes_on] = np.searchsorted(keys[-1], raised) - starts[parent]
    return keys[:-1], places


def _memory(sizes: Array, level: Array, index: Array, cut: int) -> tuple[Array, int]:
    """Below the cut, a subtree needs room for two fronts of each level. Above, each node has its own."""
    subtree = index >> (cut - level).clip(min=0)
    slot = np.unique((subtree * 64 + level) * 2 + index % 2, return_inverse=True)[1]
    room = np.zeros(slot.max() + 1, dtype=np.int64)
    np.maximum.at(room, slot, sizes**2)
    ends = np.cumsum(room)
    return (ends - room)[slot], int(ends[-1])


def _starts(lengths: Array) -> Array:
    return np.append(0, np.cumsum(lengths))


def dissect(lp: BlockLp) -> Dissection:
    matrix = lp.matrix
    rows = len(lp.target)
    counts = np.array([((lp.stages - 1) >> level) + 1 for level in range((lp.stages - 1).bit_length() + 1)])
    level_start = _starts(counts)
    level = np.repeat(np.arange(len(counts)), counts)
    index = np.arange(len(level)) - level_start[level]

    entry_stage = np.repeat(np.arange(lp.stages), np.diff(matrix.start[matrix.column_start]))
    first, last = _spans(lp, entry_stage)
    level_of_row = np.frexp(first ^ last)[1]
    node_of_row = level_start[level_of_row] + (first >> level_of_row)
    order = np.argsort(node_of_row, kind="stable")
    rank = np.argsort(order)
    own = np.bincount(node_of_row, minlength=len(level))

    entry_keys = entry_stage * rows + rank[matrix.row]
    leaf_keys = _sorted_once(np.append(entry_keys, (first * rows + rank)[level_of_row == 0]))
    keys, places = _fronts(leaf_keys, level_of_row[order], counts)
    sizes = np.concatenate(
        [np.bincount(own // rows, minlength=n) for own, n in zip(keys, counts, strict=True)]
    )
    front_start = _starts(sizes)

    children = 2 * index[:, None] + np.arange(2)
    exists = (level > 0)[:, None] & (children < counts[level - 1, None])
    cut = max(len(counts) - _TOP_LEVELS, 0)
    memory_start, memory = _memory(sizes, level, index, cut)
    tree = Tree(
        children=np.where(exists, level_start[level - 1, None] + children, ABSENT),
        first_own=_starts(own),
        front_start=front_start,
        factor_start=_starts(own * sizes),
        front_rows=(np.concatenate(keys) % rows).astype(np.int32),
        in_parent=np.concatenate(places),
        memory_start=memory_start,
        in_leaf=(np.searchsorted(leaf_keys, entry_keys) - front_start[entry_stage]).astype(np.int32),
    )
    end = (index + 1) << level
    below = np.flatnonzero(level <= cut)
    below = below[np.lexsort((level[below], end[below]))]
    subtree_stages = np.minimum(np.arange(counts[cut] + 1) << cut, lp.stages)
    subtrees = np.split(below, np.searchsorted(end[below], subtree_stages[1:-1], side="right"))
    assembly = np.diff(matrix.block_start) @ np.diff(matrix.row_start)
    operations = float((own + 4.0) @ sizes**2 + assembly)
    top = np.flatnonzero(level > cut)
    return Dissection(tree, order, subtrees, subtree_stages, top, memory, int(own.max()), operations)
