"""The Newton equations of a `BandForm`, solved by a banded Cholesky factor and a dense border.

General sparse solvers spend most of their time on the capacities, which touch every snapshot. Here all
that work is done by a few dense matrix products for each snapshot.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from .._arrays import Array
from .band_form import BandForm

_BLOCKS_AT_ONCE = 8


class BandSystem:
    """Solves (limitsᵀ·W·limits + ρ)·dx − equationsᵀ·dy = f and equations·dx + δ·dy = g."""

    def __init__(self, form: BandForm, check: Callable[[], None]) -> None:
        self._local, self._banded, self._width = form.local, form.banded, form.bandwidth
        self._check, parts = check, (slice(form.local), slice(form.local, None))
        self._equations, self._border_equations = (form.equations[:, part] for part in parts)
        self._limits, self._border_limits = (form.limits[:, part] for part in parts)
        self._transposed, self._squared_limits = self._equations.T.tocsr(), self._limits.power(2).T.tocsr()
        self._height = -(-form.banded // self._width) * self._width
        self._band = np.zeros((self._width + 1, self._height), order="F")
        sizes = abs(self._equations[: form.banded])
        pattern = (sizes @ sizes.T).tocoo()
        crossing = pattern.row[pattern.row // self._width != pattern.col // self._width]
        self._head = int((crossing % self._width).min(initial=self._width - 1))

    def factor(self, weights: Array, rho: Array, delta: float) -> None:
        local, banded, diagonal = self._local, self._banded, sparse.diags_array
        self._softness = 1 / (self._squared_limits @ weights + rho[:local])
        # How each local column follows the border. Written as a sum of squares, the corner cannot cancel.
        pull = self._limits.T @ (diagonal(weights) @ self._border_limits)
        self._follow = -(diagonal(self._softness) @ pull).tocsr()
        strain = self._border_limits + self._limits @ self._follow
        stiffness = strain.T @ (diagonal(weights) @ strain) + diagonal(rho[local:])
        stiffness += self._follow.T @ (diagonal(rho[:local]) @ self._follow)
        normal = (self._equations @ (diagonal(self._softness) @ self._transposed)).tocsr()
        coupling = (self._border_equations + self._equations @ self._follow).tocsr()
        self._factor_band(sparse.tril(normal[:banded, :banded], format="coo"), delta)

        self._edge = sparse.hstack([normal[:banded, banded:], coupling[:banded]], format="csr")
        self._edge.resize((self._height, self._edge.shape[1]))
        whole = normal[banded:, banded:].toarray() + delta * np.eye(normal.shape[0] - banded)
        across = coupling[banded:].toarray()
        corner = np.block([[whole, across], [across.T, -stiffness.toarray()]]) - self._edge_through_band()
        self._scale = 1 / np.sqrt(np.abs(corner.diagonal()).clip(min=delta))
        self._corner = linalg.lu_factor(corner * np.outer(self._scale, self._scale), check_finite=False)

    def _factor_band(self, lower: sparse.coo_array, delta: float) -> None:
        for safety in (1e-14, 1e-12, 1e-9):
            self._band[:] = 0
            self._band[lower.row - lower.col, lower.col] = lower.data
            self._band[0] += safety * self._band[0] + delta
            if not lapack.dpbtrf(self._band, lower=1, overwrite_ab=1)[1]:
                return
        raise linalg.LinAlgError

    def _block(self, row: int, column: int) -> Array:
        """With the bandwidth as its stride, band storage reads as squares, of which one triangle counts."""
        width, flat = self._width, self._band.ravel(order="F")
        return flat[row + column * width :][: width**2].reshape((width, width), order="F")

    def _edge_through_band(self) -> Array:
        """edgeᵀ·band⁻¹·edge, block by block.

        Only the last rows of a block are tied to other blocks. For the first ones the edge stays sparse.
        """
        width, head, count = self._width, self._head, self._edge.shape[1]
        total, sparse_total = np.zeros((count, count), order="F"), np.zeros((count, count))
        part = np.zeros((count, width - head), order="F")
        for first in range(0, self._height, width * _BLOCKS_AT_ONCE) if count else ():
            self._check()
            heads, solved = [], []
            for start in range(first, min(first + width * _BLOCKS_AT_ONCE, self._height), width):
                factor, tail = self._block(start, start), self._edge[start + head : start + width].tocoo()
                if start:
                    below = self._block(start, start - width)[head:, head:]
                    part = blas.dtrmm(-1.0, below, part, side=1, trans_a=1, overwrite_b=1)
                part[tail.col, tail.row] += tail.data
                if head:
                    heads.append(self._edge[start : start + head])
                    inverse = np.tril(lapack.dtrtri(factor[:head, :head], lower=1)[0])
                    both = heads[-1].T @ (inverse.T @ np.hstack([inverse, factor[head:, :head].T]))
                    solved.append(both[:, :head].T)
                    part -= both[:, head:]
                part = blas.dtrsm(1.0, factor[head:, head:], part, side=1, lower=1, trans_a=1, overwrite_b=1)
                total = blas.dsyrk(1.0, part, beta=1.0, c=total, overwrite_c=1)
            if head:
                sparse_total += sparse.vstack(heads).T.tocsr() @ np.vstack(solved)
        return total + np.triu(total, 1).T + sparse_total

    def _through_band(self, values: Array) -> Array:
        return lapack.dpbtrs(self._band, values, lower=1)[0]

    def solve(self, f: Array, g: Array) -> tuple[Array, Array]:
        local, banded = self._local, self._banded
        rest, top = g - self._equations @ (self._softness * f[:local]), np.zeros(self._height)
        top[:banded] = rest[:banded]
        bottom = np.concatenate([rest[banded:], -f[local:] - self._follow.T @ f[:local]])
        bottom -= self._edge.T @ self._through_band(top)
        border = self._scale * linalg.lu_solve(self._corner, self._scale * bottom, check_finite=False)
        whole, sizes = np.split(border, [len(g) - banded])
        dy = np.concatenate([self._through_band(top - self._edge @ border)[:banded], whole])
        moved = self._softness * (f[:local] + self._transposed @ dy) + self._follow @ sizes
        return np.concatenate([moved, sizes]), dy
