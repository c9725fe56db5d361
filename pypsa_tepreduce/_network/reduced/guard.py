"""Keeps plain PyPSA from solving a reduced network: it would call a wrong answer optimal.

The guard is a global constraint that nothing can meet. It lets PyPSA create the model, since PyPSA-Eur
imports this package only afterwards, and the exact model drops it.
"""

from __future__ import annotations

import zlib

import linopy
import pandas as pd
import pypsa

from ..._common.frames import active, static
from ..writing.components import BUDGET, GROUP, TIE_MARKS, candidates_in, has_candidates
from ..writing.editing import add, remove
from ..writing.measures import LINE_NUMBER

_NAME = "infeasible until you import pypsa_tepreduce"


def add_guard(n: pypsa.Network, with_outages: bool) -> None:
    lines = candidates_in(n, "Line")
    links = candidates_in(n, "Link")
    carriers = active(n, "Generator").carrier
    has_own_rows = links.columns.isin([GROUP, BUDGET, LINE_NUMBER, *TIE_MARKS.values()]).any()
    is_plain = lines.empty and (links.efficiency == 1).all() and not has_own_rows and not with_outages
    if is_plain or carriers.empty:
        return
    # The number keeps the names apart when two reduced networks are merged.
    name = f"{_NAME} {zlib.crc32(' '.join(static(n, 'Bus').index).encode()):08x}"
    limit = {"type": "operational_limit", "sense": "<=", "constant": -1e15}
    add(n, "GlobalConstraint", pd.Index([name]), carrier_attribute=carriers.iloc[-1], **limit)


def is_reduced(n: pypsa.Network) -> bool:
    """Whether it is a reduced network, also where no candidate is left, but outages are to be secured."""
    return has_candidates(n) or any(
        str(name).startswith(_NAME) for name in static(n, "GlobalConstraint").index
    )


def remove_guard(n: pypsa.Network) -> None:
    names = static(n, "GlobalConstraint").index
    remove(n, "GlobalConstraint", names[names.astype(str).str.startswith(_NAME)])


def disarm_guard(model: linopy.Model) -> None:
    for name in [name for name in model.constraints if name.startswith(f"GlobalConstraint-{_NAME}")]:
        model.remove_constraints(name)
