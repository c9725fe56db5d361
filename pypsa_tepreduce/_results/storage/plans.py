"""The plan of one network as an archive: its problem, its figures, and all its results so far."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ..._methods.outcome import PlanOutcome
from ..._operation.engine import Evaluation, StoredEvaluation
from ..._operation.hourly.sample import Sample
from ..._strategy import Costing, Strategy
from ..._views.scene import Spurs
from ..ac.check import AcCheck
from ..ac.settings import AcSettings
from ..appraisal import Appraisal
from ..explanation import pack_rules, unpack_rules
from ..statistics import Statistics
from ..variants import Variant
from .archive import Archive
from .problems import pack_problem, unpack_problem

KIND = "plan"

# The names and the fields of these are a part of the format.
CLASSES: dict[str, type] = {
    "ac check": AcCheck,
    "ac settings": AcSettings,
    "costing": Costing,
    "sample": Sample,
    "spurs": Spurs,
    "statistics": Statistics,
    "variant": Variant,
}


def _pack_costing(plan: Evaluation | None) -> dict[str, Any] | None:
    if plan is None:
        return None
    return {
        name: getattr(plan, name)
        for name in ("built", "cost", "feasible", "unserved_by_state", "gap", "coarseness")
    }


def _unpack_costing(packed: dict[str, Any] | None) -> Evaluation | None:
    return None if packed is None else StoredEvaluation(**packed)


def plan_archive(appraisal: Appraisal) -> Archive:
    outcome = appraisal.outcome
    network = outcome.problem.network
    strategy = outcome.strategy
    known = dict(appraisal.known)
    networks = {"case": network}
    if "network" in known:
        networks["solved"] = known.pop("network")
    tree = {
        "problem": pack_problem(outcome.problem),
        "strategy": {
            name: getattr(strategy, name)
            for name in ("costing", "reason", "lp_seconds", "holds_whole_grid", "coarseness", "costing_gap")
        },
        "method": outcome.method,
        "plan": _pack_costing(outcome.plan),
        "baseline": _pack_costing(appraisal.known_baseline),
        "bound": outcome.bound,
        "bound_scope": appraisal.bound_scope,
        "status": outcome.status,
        "history": outcome.trace,
        "estimate": outcome.estimate,
        "meets_standard": outcome.meets_standard,
        "rules": pack_rules(appraisal.rules, network),
        "notices": list(appraisal.notices),
        "known": known,
    }
    return Archive(KIND, tree, networks.items())


def stored_appraisal(archive: Archive, extra_functionality: Callable[..., None] | None) -> Appraisal:
    tree = archive.tree
    networks = dict(archive.networks)
    outcome = PlanOutcome(
        problem=unpack_problem(tree["problem"], networks["case"], extra_functionality),
        strategy=Strategy(**tree["strategy"]),
        method=tree["method"],
        plan=StoredEvaluation(**tree["plan"]),
        bound=tree["bound"],
        status=tree["status"],
        trace=tree["history"],
        baseline=_unpack_costing(tree["baseline"]),
        estimate=tree["estimate"],
        meets_standard=tree["meets_standard"],
    )
    appraisal = Appraisal(outcome, unpack_rules(tree["rules"]), tree["bound_scope"], tree["notices"])
    appraisal.known.update(tree["known"])
    if "solved" in networks:
        appraisal.known["network"] = networks["solved"]
    return appraisal
