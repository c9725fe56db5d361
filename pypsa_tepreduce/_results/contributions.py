"""What each kind of measure contributes to a plan."""

from __future__ import annotations

import pandas as pd

from .._grid.candidates import Circuits, difference
from .projects import project_kind
from .subject import Subject


def value_kinds(subject: Subject) -> pd.DataFrame:
    """Take all rows of each kind out of the plan, and put them into today's grid."""
    built = subject.built
    kinds: dict[str, Circuits] = {}
    for candidate, kind in zip(sorted(built), subject.rows.kind, strict=True):
        kinds.setdefault(project_kind(kind), {})[candidate] = built[candidate]
    whole, *rests = subject.variants([built, *(difference(built, own) for own in kinds.values())])
    nothing, *parts = subject.variants([{}, *kinds.values()], is_near_today=True)
    return pd.DataFrame(
        {
            "kind": list(kinds),
            "rows": list(map(len, kinds.values())),
            "investment": list(map(subject.investment_of, kinds.values())),
            "benefit_toot": [rest.operating_cost - whole.operating_cost for rest in rests],
            "benefit_pint": [nothing.operating_cost - part.operating_cost for part in parts],
        }
    )
