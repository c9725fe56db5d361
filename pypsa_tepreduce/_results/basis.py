"""The lines of a summary that say which question was answered: its costs, its margin and its limits."""

from __future__ import annotations

from .._candidates.rules import Rules, cost_source
from .._network.checks.preparation import FROZEN_KEY
from .._network.notices import closed_by
from .._network.problem import Problem
from .._network.short_term import MARGIN_KEY


def basis_text(problem: Problem, rules: Rules | None, is_planned: bool = True) -> dict[str, str]:
    meta = problem.network.meta
    facts = {}
    if is_planned:
        facts["Cost basis"] = "the table of candidates" if rules is None else cost_source(rules)
    if is_planned and (cause := closed_by(problem)):
        facts["Limit"] = cause
    if FROZEN_KEY in meta:
        facts["Extendable branches"] = f"{meta[FROZEN_KEY]:,} keep today's size"
    if MARGIN_KEY in meta and problem.options.with_outages:
        facts["After an outage"] = f"full ratings, as the s_max_pu of {meta[MARGIN_KEY]:g} stands for N-1"
    return facts
