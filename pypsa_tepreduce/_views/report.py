"""HTML from the templates: the notebook summary and the self-contained report."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from .._candidates.table import labels
from .._network.record import FORMAT_VERSION
from . import tables
from .ac_report import ac_section
from .chapters import Chapters
from .charts import chart, draw_durations, draw_timing
from .landmarks import CREDIT
from .links import links_of
from .project_sheets import ONLY_ON_SHEETS, project_sheets
from .report_map import report_map
from .scene import Scene
from .static import draw_convergence, draw_frontier
from .study_chapters import study_parts, year_map
from .units import captured_text, gap_text, kilometres, power

_NOTEBOOK_ROWS = 12
_NO_GAP = 1e-7
_USELESS_GAP = 0.999
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)


def summary_html(scene: Scene) -> str:
    template = _TEMPLATES.get_template("summary.html")
    return template.render(scene=scene, links={}, circuits=tables.circuits(scene, _NOTEBOOK_ROWS))


def _by_future(chapters: Chapters) -> list[pd.DataFrame]:
    """The projects of each future. Those of futures that exclude each other must not be added up."""
    projects = chapters.projects
    future = labels(projects, "future")
    if chapters.study is None or (future == "").all():
        return [projects]
    return [projects[future.isin(["", own])] for own in chapters.study.futures]


def _range(values: Iterable[float], text: Callable[[float], str]) -> str:
    values = sorted(values)
    return " to ".join(dict.fromkeys((text(values[0]), text(values[-1]))))


def _project_count(chapters: Chapters) -> str:
    count = _range(map(len, _by_future(chapters)), str)
    return f"{count} project{'s' * (count != '1')}"


def _capital(scene: Scene, chapters: Chapters) -> str:
    return _range((own.overnight_cost.sum() for own in _by_future(chapters)), scene.cash)


def _proof(scene: Scene) -> str:
    if scene.gap is None:
        return ""
    if not scene.gap < _USELESS_GAP:
        return ". The search was too short to prove how much cheaper another plan could be"
    margin = f"more than {gap_text(scene.gap)} " * (scene.gap > _NO_GAP)
    return f", and no plan from these candidates is {margin}cheaper"


def _answer(scene: Scene, chapters: Chapters) -> str:
    after = chapters.total_cost
    before = after + chapters.savings
    varies = ", depending on the future," * (len(_by_future(chapters)) > 1)
    sentence = f"Build {_project_count(chapters)}{varies} for a capital of {_capital(scene, chapters)}, "
    sentence += f"which costs {scene.cash(chapters.investment)} {chapters.span}: "
    answer = scene.answer
    if not len(chapters.projects):
        verdict = (
            "The search was cut short before it found a plan" if answer.is_cut_short else "Build nothing"
        )
        sentence = f"{verdict}: today's grid runs for {scene.cash(after)} {chapters.span}"
    elif answer.spurs is not None:
        saving, extra = (scene.cash(value) for value in (answer.spurs.savings, answer.spurs.securing_cost))
        sentence += f"that saves {saving} in the meshed grid, and securing its spurs costs {extra} on top"
    elif np.isinf(before):
        sentence += "without that, the grid cannot run"
    else:
        direction = "less" if after <= before else "more"
        sentence += f"the system then costs {scene.cash(abs(before - after))} {direction} {chapters.span}"
        sentence += ", after paying for that"
        if answer.is_mostly_lost_load:
            sentence += f", {answer.lost_load_share:.0%} of it in avoided lost load"
    if answer.has_captured and len(chapters.projects) and (scene.gap or 0) > _NO_GAP:
        part = captured_text(answer.captured)
        left = scene.cash((scene.gap or 0) * abs(after))
        sentence += f". That is at least {part} of what any plan from these candidates could save"
        return f"{sentence}, so at most {left} may be left"
    return sentence + _proof(scene)


def _figures(scene: Scene, chapters: Chapters) -> dict[str, str]:
    projects = chapters.projects
    after = chapters.total_cost
    before = after + chapters.savings
    if spurs := scene.answer.spurs:
        before = spurs.baseline_cost
        after = spurs.plan_cost
    futures = _by_future(chapters)
    size = [_range((own.capacity.sum() for own in futures), power)]
    size += [_range((own.length.sum() for own in futures), kilometres)] * bool(projects.length.sum())
    part = f", {(before - after) / before:.1%}" if 0 < before < np.inf else ""
    saving = {f"saved {chapters.span}, net{part}": scene.cash(before - after)}
    figures = {
        **({"as the grid cannot run without it": "Needed"} if np.isinf(before) else saving),
        "of capital to approve": _capital(scene, chapters),
        f"in annuities {chapters.span}": scene.cash(chapters.investment),
        ", ".join(size): _project_count(chapters),
    }
    if chapters.study and len(chapters.study.futures) > 1:
        figures["pay in every future"] = str(projects.is_robust.sum())
    if spurs:
        figures[f"to secure {spurs.count:,} spur{'s' * (spurs.count > 1)}"] = scene.cash(spurs.securing_cost)
    if scene.gap is None:
        return figures | {"costed as given": "no bound"}
    if not scene.gap < _USELESS_GAP:
        return figures | {"yet, as the search was too short": "no proof"}
    if scene.gap <= _NO_GAP:
        return figures | {"of all plans from these candidates (proven)": "The best"}
    if not scene.answer.has_captured:
        return figures | {"is the most that another plan can save (proven)": gap_text(scene.gap)}
    label = f"of the possible saving, at least; no plan is over {gap_text(scene.gap)} cheaper (proven)"
    return figures | {label: captured_text(scene.answer.captured)}


def _charts(scene: Scene, chapters: Chapters) -> dict[str, str]:
    price = f"{scene.currency} per MWh".strip()
    drawings = (
        ("Use of the main projects", draw_durations, chapters.loadings, "% of capacity"),
        ("Price spread across them, dotted without the plan", draw_durations, chapters.spreads, price),
        ("When the saving in dispatch arises", draw_timing, chapters.timing, scene.currency),
    )
    return {
        caption: chart(partial(draw, data, unit))
        for caption, draw, data, unit in drawings
        if len(data) and len(chapters.projects)
    }


def render(template: str, parts: dict[str, Any]) -> str:
    return _TEMPLATES.get_template(template).render(parts)


def page_parts(scene: Scene, chapters: Chapters | None = None) -> dict[str, Any]:
    """What every report has, but for its map."""
    name = scene.network.name
    convergence = {}
    if len(scene.curves):
        convergence["Convergence of cost and bound"] = chart(partial(draw_convergence, scene))
    return {
        "scene": scene,
        "format_version": FORMAT_VERSION,
        "title": scene.title + f": {name}" * (name not in ("", "Unnamed Network")),
        "links": links_of(scene, chapters),
        "credit": CREDIT * scene.is_geographic,
        "circuits": tables.circuits(scene),
        "convergence": convergence,
    }


def report_html(scene: Scene, chapters: Chapters | None) -> str:
    """A reduction has no chapters."""
    study = chapters and chapters.study
    picture = year_map(scene, chapters) if chapters and study else report_map(scene, chapters)
    shared = page_parts(scene, chapters) | {"picture": picture}
    if chapters is None:
        return render("page.html", shared)
    top = {
        "warnings": scene.bad_news,
        "answer": _answer(scene, chapters),
        "figures": _figures(scene, chapters),
    }
    rest: dict[str, Any] = {"chapters": chapters, "charts": _charts(scene, chapters)}
    rest |= tables.of_plan(scene, chapters)
    rest |= study_parts(scene, chapters.projects, study) if study else {}
    rest["sheets"] = project_sheets(scene, chapters, rest["projects"])
    rest["projects"] = tables.without(rest["projects"], ONLY_ON_SHEETS)
    rest["ac"] = ac_section(scene, chapters.ac)
    if len(chapters.frontier):
        rest["frontier_chart"] = {
            "The best saving found, by budget": chart(partial(draw_frontier, chapters.frontier))
        }
    return render("plan.html", shared | top | rest)
