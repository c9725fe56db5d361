"""The lines of a summary that say which question was answered: its costs, its margin and its limits."""

from __future__ import annotations

import pypsa

from .._candidates.rules import Rules, cost_source
from .._common.options import Options
from .._network.checks.preparation import FROZEN_KEY
from .._network.short_term import MARGIN_KEY


def basis_text(
    n: pypsa.Network, options: Options, rules: Rules | None, closed: str | None, is_planned: bool = True
) -> dict[str, str]:
    """`closed` says which limit forbids all building, if one does."""
    meta = n.meta
    facts = {}
    if is_planned:
        facts["Cost basis"] = "the table of candidates" if rules is None else cost_source(rules)
    if closed:
        facts["Limit"] = closed
    if FROZEN_KEY in meta:
        facts["Extendable branches"] = f"{meta[FROZEN_KEY]:,} keep today's size"
    if MARGIN_KEY in meta and options.is_secured:
        facts["After an outage"] = f"full ratings, as the s_max_pu of {meta[MARGIN_KEY]:g} stands for N-1"
    return facts
