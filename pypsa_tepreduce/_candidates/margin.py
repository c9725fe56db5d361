"""The margin with which a network's lines stand in for N-1 security."""

from __future__ import annotations

import numpy as np
import pypsa

from .._common.frames import is_built_by_us


def shared_margin(n: pypsa.Network) -> float | None:
    """Return the one constant `s_max_pu` below 1 that all lines have, such as PyPSA-Eur's 0.7."""
    lines = n.lines[n.lines.active & ~is_built_by_us(n.lines)]
    series = n.lines_t.s_max_pu.loc[:, n.lines_t.s_max_pu.columns.isin(lines.index)]
    values = np.append(lines.s_max_pu.drop(series.columns), [series.min(), series.max()])
    if not len(values) or not np.allclose(values, values[0]) or not 0 < values[0] < 1:
        return None
    return float(values[0])
