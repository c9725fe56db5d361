"""HTML: the notebook summary and the self-contained report."""

from __future__ import annotations

from functools import partial
from html import escape
from importlib import resources

import numpy as np
import pandas as pd

from .._record import FORMAT_VERSION
from .chapters import Chapters
from .charts import chart, draw_durations, draw_timing
from .report_map import ReportMap
from .scene import STYLES, Scene
from .static import draw_convergence
from .tables import Columns, facts_html, table_html
from .units import energy, gap_text, mass, money, power, share, whole

_NOTEBOOK_ROWS, _MOST_OUTAGES = 12, 40
_KM, _HOURS = partial(whole, unit="km"), partial(whole, unit="h")
_INDICATORS = {
    "total_cost": ("Total cost", None),
    "investment": ("Investment", None),
    "operating_cost": ("Operating cost", None),
    "unserved_energy": ("Unserved energy", energy),
    "curtailment": ("Curtailed renewables", energy),
    "co2_emissions": ("CO₂ emissions", mass),
    "congestion_rent": ("Congestion rent", None),
    "congested_hours": ("Hours with congestion", _HOURS),
    "losses": ("Losses", energy),
}


def _circuits(scene: Scene, most: int | None = None) -> str:
    rows = scene.rows.sort_values("kind", kind="stable")[:most]
    columns: Columns = {
        "kind": ("Kind", str),
        "bus0": ("From", str),
        "bus1": ("To", str),
        "build_year": ("Year", "{:.0f}".format),
        scene.count: ("Circuits" if scene.count == "circuits" else "Most circuits", "{:.0f}".format),
        "capacity": ("Each", power),
        "length": ("Length", _KM),
        "annual_cost": ("Annual cost of each", partial(money, currency=scene.currency)),
        "origin": ("Origin", str),
    }
    table = table_html(
        rows.assign(kind=[STYLES[kind][0] for kind in rows.kind]), columns, sortable=most is None
    )
    return table * bool(len(rows)) + f"<p>and {len(scene.rows) - len(rows)} more</p>" * (
        len(rows) < len(scene.rows)
    )


def summary_html(scene: Scene) -> str:
    body = f"<b>{scene.title}</b>{facts_html(scene.facts)}{_circuits(scene, _NOTEBOOK_ROWS)}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _answer(scene: Scene, chapters: Chapters) -> str:
    costs, projects, cash = chapters.indicators, chapters.projects, partial(money, currency=scene.currency)
    investment, (before, after) = costs.loc["investment", "with"], costs.loc["total_cost"]
    count = f"{len(projects)} project{'s' * (len(projects) != 1)}"
    sentence = f"Build {count} for {cash(investment)} {chapters.span}: "
    if not len(projects):
        sentence = f"Build nothing: the grid then runs for {cash(after)} {chapters.span}"
    elif np.isinf(before):
        sentence += "without that, the grid cannot run"
    else:
        direction = "less" if after <= before else "more"
        sentence += f"the system then costs {cash(abs(before - after))} {direction} in total"
    if scene.gap is not None and np.isfinite(scene.gap):
        margin = f"more than {gap_text(scene.gap)} " * (scene.gap > 1e-7)
        sentence += f", and no plan from these candidates is {margin}cheaper"
    size = [power(projects.capacity.sum())] + [_KM(projects.length.sum())] * bool(projects.length.sum())
    part = f", {(before - after) / before:.1%}" if 0 < before < np.inf else ""
    figures = {
        f"saved {chapters.span}, net{part}": cash(before - after),
        f"invested {chapters.span}": cash(investment),
        ", ".join(size): count,
        "from optimal, at most (proven)" if scene.gap is not None else "costed as given": (
            gap_text(scene.gap) if scene.gap is not None else "no bound"
        ),
    }
    tiles = "".join(f"<div><b>{escape(value)}</b>{escape(label)}</div>" for label, value in figures.items())
    return f'<p class="answer">{escape(sentence)}.</p><div class="figures">{tiles}</div>'


def _projects(scene: Scene, chapters: Chapters) -> str:
    if chapters.projects.empty:
        return ""
    cash = partial(money, currency=scene.currency)
    columns: Columns = {
        "name": ("Project", str),
        "length": ("Length", _KM),
        "capacity": ("Capacity", power),
        "investment": ("Cost", cash),
        "benefit_toot": ("Benefit in the plan", cash),
        "benefit_toot_error": ("± (estimate)", cash),
        "benefit_pint": ("Benefit alone", cash),
        "benefit_cost_ratio": ("Benefit over cost", lambda ratio: money(round(ratio, 2))),
        "utilisation": ("Use", share),
        "co2_emissions": ("CO₂", mass),
        "curtailment": ("Curtailed", energy),
        "unserved_energy": ("Unserved", energy),
    }
    return (
        f"<h2>Projects, the most valuable first</h2><p>Figures: {chapters.span}. The benefit in the plan "
        "is the operating cost that taking a project out would add (TOOT), and its effects are measured the "
        "same way. The benefit alone is what it saves in today's grid (PINT). Projects interact, so "
        "benefits do not add up.</p>"
        f"{table_html(chapters.projects, columns, 'project')}"
        f"<details><summary>All {len(scene.rows)} rows of circuits</summary>{_circuits(scene)}</details>"
    )


def _effects(scene: Scene, chapters: Chapters) -> str:
    rows = []
    for name, (before, after) in chapters.indicators.iterrows():
        label, text = _INDICATORS[name]
        text = text or partial(money, currency=scene.currency, digits=4)
        change = text(after - before)
        rows.append((label, text(before), text(after), "+" * (after > before and change != text(0)) + change))
    cells = "".join(
        f'<tr><td class="text">{row[0]}</td>{"".join(f"<td>{escape(cell)}</td>" for cell in row[1:])}</tr>'
        for row in rows
    )
    head = f'<tr><th class="text">{chapters.span.capitalize()}</th>'
    head += "<th>Without</th><th>With the plan</th><th>Change</th></tr>"
    price = f"{scene.currency} per MWh".strip()
    charts = [
        chart(caption, partial(draw, **data))
        for caption, shown, draw, data in (
            (
                "Use of the main projects",
                chapters.loadings,
                draw_durations,
                {"curves": chapters.loadings, "unit": "% of capacity"},
            ),
            (
                "Price spread across them, dotted without the plan",
                chapters.spreads,
                draw_durations,
                {"curves": chapters.spreads, "unit": price},
            ),
            (
                "When the saving in dispatch arises",
                chapters.timing,
                draw_timing,
                {"saved": chapters.timing, "currency": scene.currency},
            ),
        )
        if len(shown) and len(chapters.projects)
    ]
    html = f'<h2>What changes</h2><div class="scroll"><table class="indicators">{head}{cells}</table></div>'
    html += f'<div class="charts">{"".join(charts)}</div>'
    if len(chapters.outages):
        columns: Columns = {
            "outage": ("Outage", str),
            "limits": ("Limits the flow on", str),
            "hours_without": ("Without the plan", _HOURS),
            "hours_with": ("With it", _HOURS),
            "answered_by": ("Answered by", str),
        }
        count = len(chapters.outages)
        part = f": the first {_MOST_OUTAGES} of {count:,}" * (count > _MOST_OUTAGES)
        html += f"<h3>Outages that bind{part}</h3>"
        html += table_html(chapters.outages[:_MOST_OUTAGES], columns)
    return html


def _reason(row: pd.Series) -> str:
    if row.benefit <= 0:
        return "It saves nothing on top of the plan."
    if row.benefit <= row.investment:
        return f"It saves {share(row.benefit / row.investment)} of its cost."
    return "It seems to pay. The search had stopped: allow a smaller gap or more time."


def _other_choices(scene: Scene, chapters: Chapters) -> str:
    html, cash = "", partial(money, currency=scene.currency)
    if chapters.margin is not None:
        html += (
            f"<h2>Alternatives</h2><p>Really different plans that cost at most {chapters.margin:.2%} more: a "
            f"search found {len(chapters.alternatives)}. That is no proof. Others may exist, even without a "
            "corridor that all of these build.</p>"
        )
    if len(chapters.alternatives):
        shares = chapters.corridor_shares.assign(
            in_plan=chapters.corridor_shares.in_plan.map({True: "yes", False: "no"})
        )
        html += table_html(
            shares,
            {
                "corridor": ("Corridor", str),
                "in_plan": ("In the plan", str),
                "share": ("Share of the alternatives", share),
            },
        )
        columns: Columns = {
            "total_cost": ("Total cost", partial(cash, digits=5)),
            "extra_cost": ("Over the plan", "{:+.2%}".format),
            "differs_by": ("Other investment", share),
            "drops": ("Drops", str),
            "adds": ("Adds", str),
        }
        html += table_html(chapters.alternatives, columns)
    if len(others := chapters.runners_up):
        columns = {
            "name": ("Candidate", str),
            "investment": ("Cost", cash),
            "benefit": ("Benefit", cash),
            "why": ("Why not", str),
        }
        html += "<h2>The best candidates that were not built</h2>"
        html += table_html(others.assign(why=[_reason(row) for _, row in others.iterrows()]), columns)
    return html


def report_html(scene: Scene, chapters: Chapters | None) -> str:
    """A reduction has no chapters."""
    picture = ReportMap(scene, chapters).html()
    convergence = (
        chart("Convergence of cost and bound", partial(draw_convergence, scene)) if len(scene.curves) else ""
    )
    if chapters is None:
        body = f"{facts_html(scene.facts)}{picture}<h2>Corridors</h2>{_circuits(scene)}"
    else:
        notices = "".join(f"<li>{escape(notice)}</li>" for notice in chapters.notices)
        body = _answer(scene, chapters) + picture + _projects(scene, chapters) + _effects(scene, chapters)
        body += f"{_other_choices(scene, chapters)}<h2>Assumptions and method</h2>"
        body += facts_html(chapters.assumptions | scene.facts) + f"<h3>Notices</h3><ul>{notices}</ul>" * bool(
            notices
        )
    title = escape(
        scene.title + f": {scene.network.name}" * (scene.network.name not in ("", "Unnamed Network"))
    )
    style, script = (
        resources.files(__package__).joinpath(f"report.{kind}").read_text("utf-8") for kind in ("css", "js")
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="format-version" content="{FORMAT_VERSION}">
<title>{title}</title><style>{style}</style></head><body>
<h1>{title}</h1>{body}<div class="charts">{convergence}</div>
<script>{script}</script></body></html>
"""
