"""The Newton equations of the whole horizon: segments on threads, and one dense corner that joins them."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from scipy import linalg

from ..._common.arrays import Array
from ..._common.messages import no_warnings
from . import lanes
from .barrier import Damping, Point
from .blas import Blas
from .factor import Factor, Scratch, factor_blocks, solve_links, solve_locals
from .form import Form
from .lanes import LANES
from .pattern import TILE, pattern_of

_SEGMENT_STAGES = 200  # each segment adds its separator to the corner, so short ones do not pay
_BLOCKS_BETWEEN_CHECKS = 8


class Newton:
    """The segments depend on the LP alone, so any number of threads gives the same digits."""

    def __init__(self, form: Form, pool: Executor, check: Callable[[], None]) -> None:
        self._form = form
        self._pool = pool
        self._check = check
        self._pattern = pattern_of(form)
        count = min(2 ** int(np.clip(np.log2(form.stages / _SEGMENT_STAGES), 1, 3)), form.block_count)
        self._edges = (np.arange(count + 1) * form.block_count // count).tolist()
        self._separators = LANES * np.array(self._edges[:-1])
        width = form.width
        self._factor = Factor(
            lanes.zeros(form.block_count, len(self._pattern.row)),
            np.zeros((form.stages, width * (width + 1) // 2)),
            np.zeros((form.stages, len(self._pattern.chain))),
        )
        self._condensed = lanes.zeros(form.block_count, form.unknowns)

    def on_segments(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """`function` gets the first and the end of a segment's blocks."""
        self._check()
        return list(self._pool.map(lambda ends: function(*ends, *arguments), itertools.pairwise(self._edges)))

    def _factor_segment(self, first: int, end: int, *arguments: Any) -> Array:
        form = self._form
        size = self._form.unknowns - self._form.local + self._form.width
        tile = lanes.zeros(form.local + 1, TILE // LANES).reshape(-1, TILE)
        front = np.zeros((size, size))
        square = np.zeros((form.width, form.width))
        scratch = Scratch(front, square, lanes.zeros(form.unknowns), tile, Blas.new())
        known: tuple = (
            first * LANES,
            form.stages,
            form.blocks,
            self._pattern,
            *arguments,
            self._factor,
            scratch,
        )
        for block in range(first, end, _BLOCKS_BETWEEN_CHECKS):
            self._check()
            factor_blocks(block, min(block + _BLOCKS_BETWEEN_CHECKS, end), *known)
        rest = np.triu(front[form.width :, form.width :])
        return rest + np.triu(rest, 1).T

    def factor(
        self, point: Point, damping: Damping, regularisation: tuple[float, float], stiffness: Array
    ) -> None:
        """`stiffness` is that of the border's columns, and infinite for a fixed one."""
        width = self._form.width
        count = len(self._separators)
        border = self._form.border
        first_size = count * width
        first_row = count * width + len(stiffness)
        corner = np.zeros((first_row + len(border.row_lower),) * 2)
        for number, part in enumerate(self.on_segments(self._factor_segment, point, damping, regularisation)):
            starts = number * width, (number + 1) % count * width, first_size
            pieces = list(zip(starts, np.split(np.arange(len(part)), [width, 2 * width]), strict=True))
            for (top, rows), (left, columns) in itertools.product(pieces, repeat=2):
                corner[top : top + len(rows), left : left + len(columns)] += part[np.ix_(rows, columns)]
        entries = border.entries
        sizes = np.arange(first_size, first_row)
        corner[first_row + entries.row, first_size + entries.col] += entries.data
        corner[first_size + entries.col, first_row + entries.row] += entries.data
        diagonal = np.abs(corner.diagonal()) * (1 + regularisation[0]) + regularisation[1]
        diagonal[sizes] = -np.abs(corner.diagonal()[sizes]) - stiffness
        self._scale = 1 / np.sqrt(np.abs(diagonal))
        corner *= np.outer(self._scale, self._scale)
        np.fill_diagonal(corner, np.sign(diagonal))
        with no_warnings():  # a singular corner shows in the direction
            self._corner = linalg.lu_factor(corner, overwrite_a=True, check_finite=False)

    def solve(self, right: Array, of_links: Array, of_border: Array, out: Array) -> None:
        """Solve the Newton system. Only the local rows of `right` count. `out` gets all unknowns."""
        form = self._form
        links = np.zeros(of_links.shape)
        border = np.zeros(len(of_border))

        def fit_locals(is_first: bool = False, is_last: bool = False) -> None:
            form.spread(links, border, out)
            vectors = right, out, self._condensed
            self.on_segments(solve_locals, self._pattern, self._factor.values, *vectors, is_first, is_last)

        def fit_links(first: int, end: int, left: Array, change: Array) -> None:
            stages = first * LANES, min(end * LANES, form.stages)
            solve_links(*stages, self._pattern.chain, self._factor, left, change)

        def change_of_links() -> Array:
            change = np.zeros(links.shape)
            self.on_segments(fit_links, of_links + form.folded(self._condensed)[0], change)
            return change

        fit_locals(is_first=True)
        if form.width:
            links += change_of_links()
            fit_locals()
        left, left_of_border = form.folded(self._condensed)
        left = np.append((of_links + left)[self._separators], of_border + left_of_border)
        found = self._scale * linalg.lu_solve(self._corner, self._scale * left, check_finite=False)
        separators, border = np.split(found, [len(found) - len(border)])
        links[self._separators] = separators.reshape(len(self._separators), form.width)
        if form.width:
            fit_locals()
            links += change_of_links()
        fit_locals(is_last=True)
