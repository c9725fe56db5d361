"""The plan of a study as an archive: its cases, its circuits, its figures, and all its results so far."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator

import pypsa

from ..._network.study.cases import Cases
from ..._network.study.reading import prepared_case
from ..._network.study.sources import Source
from ..._network.timeline import Timeline
from ..study.outcome import StudyFigures
from ..study.timed_plan import TimedPlan
from .archive import Archive
from .problems import pack_options, unpack_options

KIND = "study"


def _networks(plan: TimedPlan) -> Iterator[tuple[str, pypsa.Network]]:
    """One at a time, since the memory may not hold them all."""
    yield "grid", plan.grid
    for case, source in enumerate(plan.cases.sources):
        yield f"case_{case}", prepared_case(source, plan.cases.buses, plan.options)


def study_archive(plan: TimedPlan, figures: StudyFigures) -> Archive:
    tree = {
        "cases": plan.cases.table,
        "buses": plan.cases.buses,
        "timeline": dataclasses.asdict(plan.cases.timeline),
        "circuits": plan.circuits,
        "options": pack_options(plan.options),
        "spared": plan.spared,
        "figures": vars(figures),
        "known": plan.known,
    }
    return Archive(KIND, tree, _networks(plan))


def stored_study(
    archive: Archive, extra_functionality: Callable[..., None] | None
) -> tuple[TimedPlan, StudyFigures]:
    tree = archive.tree
    networks = dict(archive.networks)
    sources = [Source(networks[f"case_{case}"]) for case in range(len(tree["cases"]))]
    cases = Cases(tree["cases"], sources, tree["buses"], Timeline(**tree["timeline"]))
    options = unpack_options(tree["options"], extra_functionality)
    plan = TimedPlan(cases, networks["grid"], tree["circuits"], options, tree["spared"], known=tree["known"])
    return plan, StudyFigures(**tree["figures"])
