"""HTML from the templates: the notebook summary and the self-contained report."""

from __future__ import annotations

from functools import partial
from typing import Any

import jinja2
import numpy as np

from .._network.record import FORMAT_VERSION
from . import tables
from .ac_report import ac_section
from .chapters import Chapters
from .charts import chart, draw_durations, draw_timing
from .report_map import report_map
from .scene import Scene
from .static import draw_convergence, draw_frontier
from .study_chapters import study_parts, year_map
from .units import captured_text, gap_text, kilometres, power

_NOTEBOOK_ROWS = 12
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)


def summary_html(scene: Scene) -> str:
    template = _TEMPLATES.get_template("summary.html")
    return template.render(scene=scene, circuits=tables.circuits(scene, _NOTEBOOK_ROWS))


def _project_count(chapters: Chapters) -> str:
    return f"{len(chapters.projects)} project{'s' * (len(chapters.projects) != 1)}"


def _answer(scene: Scene, chapters: Chapters) -> str:
    after = chapters.total_cost
    before = after + chapters.savings
    sentence = f"Build {_project_count(chapters)} for {scene.cash(chapters.investment)} {chapters.span}: "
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
        sentence += f"the system then costs {scene.cash(abs(before - after))} {direction} in total"
        if answer.is_mostly_lost_load:
            sentence += f", {answer.lost_load_share:.0%} of it in avoided lost load"
    if answer.has_captured and len(chapters.projects):
        part = captured_text(answer.captured)
        left = scene.cash((scene.gap or 0) * abs(after))
        sentence += f". That is at least {part} of what any plan from these candidates could save"
        return f"{sentence}, so at most {left} may be left"
    if scene.gap is not None and np.isfinite(scene.gap):
        margin = f"more than {gap_text(scene.gap)} " * (scene.gap > 1e-7)
        sentence += f", and no plan from these candidates is {margin}cheaper"
    return sentence


def _figures(scene: Scene, chapters: Chapters) -> dict[str, str]:
    projects = chapters.projects
    after = chapters.total_cost
    before = after + chapters.savings
    if spurs := scene.answer.spurs:
        before = spurs.baseline_cost
        after = spurs.plan_cost
    size = [power(projects.capacity.sum())] + [kilometres(projects.length.sum())] * bool(
        projects.length.sum()
    )
    part = f", {(before - after) / before:.1%}" if 0 < before < np.inf else ""
    figures = {
        f"saved {chapters.span}, net{part}": scene.cash(before - after),
        f"invested {chapters.span}": scene.cash(chapters.investment),
        ", ".join(size): _project_count(chapters),
    }
    if chapters.study and len(chapters.study.futures) > 1:
        figures["of them pay in every future"] = str(projects.is_robust.sum())
    if spurs:
        figures[f"to secure {spurs.count:,} spur{'s' * (spurs.count > 1)}"] = scene.cash(spurs.securing_cost)
    if scene.gap is None:
        return figures | {"costed as given": "no bound"}
    if not scene.answer.has_captured:
        return figures | {"from optimal, at most (proven)": gap_text(scene.gap)}
    label = f"of the possible saving, at least; {gap_text(scene.gap)} from optimal (proven)"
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


def page_parts(scene: Scene) -> dict[str, Any]:
    """What every report has, but for its map."""
    name = scene.network.name
    convergence = {}
    if len(scene.curves):
        convergence["Convergence of cost and bound"] = chart(partial(draw_convergence, scene))
    return {
        "scene": scene,
        "format_version": FORMAT_VERSION,
        "title": scene.title + f": {name}" * (name not in ("", "Unnamed Network")),
        "circuits": tables.circuits(scene),
        "convergence": convergence,
    }


def report_html(scene: Scene, chapters: Chapters | None) -> str:
    """A reduction has no chapters."""
    study = chapters and chapters.study
    shared = page_parts(scene) | {"picture": year_map(scene, study) if study else report_map(scene, chapters)}
    if chapters is None:
        return render("page.html", shared)
    top = {
        "warnings": scene.bad_news,
        "answer": _answer(scene, chapters),
        "figures": _figures(scene, chapters),
    }
    rest = {"chapters": chapters, "charts": _charts(scene, chapters), **tables.of_plan(scene, chapters)}
    rest |= study_parts(scene, chapters.projects, study) if study else {}
    rest["ac"] = ac_section(scene, chapters.ac)
    if len(chapters.frontier):
        rest["frontier_chart"] = {
            "The best saving found, by budget": chart(partial(draw_frontier, chapters.frontier))
        }
    return render("plan.html", shared | top | rest)
