"""A plan as an archive: its problem, its figures, and all its results so far."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pypsa

from ..._common.files import PathLike
from ..._common.options import Options
from ..._methods.outcome import PlanOutcome
from ..._network.problem import capped_candidates, new_problem
from ..._network.study.cases import Cases
from ..._network.study.reading import prepared_case
from ..._network.study.sources import Source
from ..._network.timeline import Timeline
from ..._operation.engine import Evaluation, StoredEvaluation
from ..._strategy import Costing, Strategy
from ..appraisal import Appraisal
from ..explanation import pack_rules, unpack_rules
from ..one_network import OneNetwork
from ..study.costing import StudySetting
from ..study.timed_plan import Choice, TimedPlan
from ..subject import Figures, Subject
from .archive import PLAN, STUDY, Archive, read_archive, write_archive
from .migration import from_version_1
from .options import pack_options, unpack_options
from .results import pack_record, pack_results, unpack_record, unpack_results

_COSTINGS = {
    "hourly": Costing.PTDF,
    "scheduled": Costing.SCHEDULED,
    "simplex": Costing.SIMPLEX,
    "interior point": Costing.STAGED,
    "chunked": Costing.CHUNKED,
}


def _pack_costing(plan: Evaluation) -> dict[str, Any]:
    return {
        "built": plan.built,
        "cost": plan.cost,
        "feasible": plan.feasible,
        "unserved_by_state": plan.unserved_by_state,
        "gap": plan.gap,
    }


def _unpack_costing(packed: dict[str, Any]) -> Evaluation:
    figures = (packed[name] for name in ("built", "cost", "feasible", "unserved_by_state"))
    return replace(StoredEvaluation(*figures), gap=packed["gap"])


def _of_network(appraisal: Appraisal) -> dict[str, Any]:
    problem = appraisal.problem
    candidates = problem.candidates
    strategy = appraisal.outcome.strategy
    baseline = appraisal.known_baseline
    limits = {"group": candidates.group, "group_most": candidates.group_most}
    return {
        "candidates": problem.vintages.assign(**limits, least=candidates.least, most=candidates.most),
        "outages": problem.outages,
        "splitting_outages": problem.splitting_outages,
        "dispatch": {
            "method": next(name for name, own in _COSTINGS.items() if own is strategy.costing),
            "reason": strategy.reason,
            "lp_seconds": strategy.lp_seconds,
            "prices_caps": strategy.prices_caps,
            "holds_whole_grid": strategy.holds_whole_grid,
            "costing_gap": strategy.costing_gap,
        },
        "plan": _pack_costing(appraisal.plan),
        "baseline": None if baseline is None else _pack_costing(baseline),
    }


def _of_study(plan: TimedPlan) -> dict[str, Any]:
    timeline = plan.cases.timeline
    return {
        "cases": plan.cases.table,
        "buses": plan.cases.buses,
        "last_year": timeline.last_year,
        "discount_rate": timeline.discount_rate,
        "decision_year": timeline.decision_year,
        "adapt_from": plan.setting.adapt_from,
        "spared": plan.setting.spared,
        "circuits": plan.rows,
        "places": plan.choice.places,
        "is_dated": plan.choice.is_dated,
        "criterion": plan.choice.criterion,
        "limits": plan.choice.limits,
    }


def _networks(plan: TimedPlan) -> Iterator[tuple[str, pypsa.Network]]:
    """The networks one at a time, since the memory may not hold them all."""
    yield "grid", plan.grid
    for case, source in enumerate(plan.cases.sources):
        yield f"case_{case}", prepared_case(source, plan.cases.buses, plan.options)


def write_plan(path: PathLike, subject: Subject) -> None:
    tree = {
        "table": subject.table,
        "options": pack_options(subject.options),
        "rules": pack_rules(subject.rules, subject.grid),
        "figures": pack_record(subject.figures),
        "results": pack_results(subject.known),
    }
    if isinstance(subject, TimedPlan):
        write_archive(path, Archive(STUDY, tree | _of_study(subject), _networks(subject)))
        return
    networks = {"case": subject.grid} | (
        {"solved": subject.known["network"]} if "network" in subject.known else {}
    )
    write_archive(path, Archive(PLAN, tree | _of_network(subject.search), networks.items()))


def _stored_network(tree: dict[str, Any], n: pypsa.Network, options: Options, figures: Figures) -> Subject:
    stored = tree["candidates"]
    groups = stored.group.to_numpy(), stored.group_most.to_numpy()
    vintages = stored[["row", "build_year", "future", "is_possible"]]
    problem = new_problem(n, tree["table"], options, groups, tree["splitting_outages"], vintages)
    candidates = replace(problem.candidates, least=stored.least.to_numpy(), most=stored.most.to_numpy())
    problem = replace(problem, candidates=candidates, outages=tree["outages"])
    dispatch = tree["dispatch"]
    outcome = PlanOutcome(
        problem=replace(problem, candidates=capped_candidates(problem)),
        strategy=Strategy(
            costing=_COSTINGS[dispatch["method"]],
            reason=dispatch["reason"],
            lp_seconds=dispatch["lp_seconds"],
            prices_caps=dispatch["prices_caps"],
            holds_whole_grid=dispatch["holds_whole_grid"],
            costing_gap=dispatch["costing_gap"],
        ),
        method=figures.method,
        plan=_unpack_costing(tree["plan"]),
        bound=figures.lower_bound,
        status=figures.status,
        trace=figures.history,
        baseline=tree["baseline"] and _unpack_costing(tree["baseline"]),
        estimate=figures.estimate,
        meets_standard=figures.meets_standard,
    )
    return OneNetwork(Appraisal(outcome, unpack_rules(tree["rules"]), figures.bound_scope, figures.notices))


def _stored_study(
    tree: dict[str, Any], networks: dict[str, pypsa.Network], options: Options, figures: Figures
) -> Subject:
    table = tree["cases"]
    sources = [Source(networks[f"case_{case}"]) for case in range(len(table))]
    timeline = Timeline.of(
        table.year.to_numpy(), tree["discount_rate"], tree["last_year"], tree["decision_year"]
    )
    setting = StudySetting(
        Cases(table, sources, tree["buses"], timeline), options, tree["adapt_from"], tree["spared"]
    )
    rules = unpack_rules(tree["rules"])
    choice = Choice(tree["table"], tree["places"], tree["is_dated"], rules, tree["criterion"], tree["limits"])
    return TimedPlan(setting, networks["grid"], tree["circuits"], choice, figures)


def stored_plan(path: PathLike, extra_functionality: Callable[..., None] | None) -> Subject:
    archive = read_archive(path)
    networks = dict(archive.networks)
    tree = from_version_1(archive.kind, archive.tree, networks) if archive.version == 1 else archive.tree
    options = unpack_options(tree["options"], extra_functionality)
    figures = unpack_record(Figures, tree["figures"])
    if archive.kind == STUDY:
        subject = _stored_study(tree, networks, options, figures)
    else:
        subject = _stored_network(tree, networks["case"], options, figures)
    subject.known.update(unpack_results(tree["results"]))
    if "solved" in networks:
        subject.known["network"] = networks["solved"]
    return subject
