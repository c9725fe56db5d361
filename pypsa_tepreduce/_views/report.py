"""HTML: the notebook summary and the self-contained report."""

from __future__ import annotations

import base64
import io
from html import escape

from matplotlib.figure import Figure

from .._record import FORMAT_VERSION
from .interactive import interactive_map
from .scene import STYLES, Scene
from .static import draw_convergence

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 1000px; margin: 2em auto; padding: 0 1em; }
table { border-collapse: collapse; } th, td { padding: 2px 12px; border-bottom: 1px solid #e4e4e4; }
.rows td, .rows th { text-align: right; font-variant-numeric: tabular-nums; } img { max-width: 100%; }
"""
_NOTEBOOK_ROWS = 12


def _facts(scene: Scene) -> str:
    left = 'style="text-align: left"'
    rows = (
        f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(value)}</td></tr>"
        for name, value in scene.facts.items()
    )
    return f"<table>{''.join(rows)}</table>"


def _rows(scene: Scene, most: int | None = None) -> str:
    shown = ["kind", "bus0", "bus1", "build_year", scene.count, "capacity", "length", "annual_cost", "origin"]
    rows = scene.rows[[name for name in shown if name in scene.rows]].sort_values("kind", kind="stable")
    rows = rows.assign(kind=[STYLES[kind][0] for kind in rows.kind])
    rows = rows.rename(
        columns={
            "capacity": "MW each",
            "length": "km",
            "annual_cost": "annual cost each",
            "max_circuits": "most circuits",
        }
    )
    if rows.empty:
        return ""
    return rows.to_html(
        index=False, border=0, classes="rows", na_rep="", max_rows=most, float_format="{:,.0f}".format
    )


def summary_html(scene: Scene) -> str:
    body = f"<b>{scene.title}</b>{_facts(scene)}{_rows(scene, _NOTEBOOK_ROWS)}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def report_html(scene: Scene) -> str:
    figure, picture = Figure(figsize=(8, 3.6), layout="constrained"), io.BytesIO()
    draw_convergence(scene, figure.subplots())
    figure.savefig(picture, format="svg")
    encoded = base64.b64encode(picture.getvalue()).decode()
    convergence = f'<img alt="Convergence of cost and bound" src="data:image/svg+xml;base64,{encoded}">'
    title = escape(f"{scene.title}: {scene.network.name}")
    config = {"displaylogo": False, "scrollZoom": True}
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta name="format-version" content="{FORMAT_VERSION}">
<title>{title}</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1>{_facts(scene)}
<p>Total costs cover the modelled hours. Hover over the map's dots for details; line width shows circuits.</p>
{interactive_map(scene).to_html(full_html=False, include_plotlyjs=True, config=config)}
{convergence if len(scene.curves) else ""}
<h2>Corridors</h2>{_rows(scene)}
</body></html>
"""
