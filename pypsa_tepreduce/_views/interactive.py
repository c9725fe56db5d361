"""A zoomable map with tooltips. It needs no tiles, and so works offline."""

from __future__ import annotations

import base64
import html
import io

import numpy as np
import plotly.graph_objects as go
from matplotlib import image
from matplotlib.colors import ListedColormap

from .scene import EXISTING, LAND, MOST_LABELS, POINTS, SEA, STYLES, Scene, stroke


def _text(name: str) -> str:
    """Plotly reads tags in labels, and formulas between dollar signs."""
    return html.escape(name, quote=False).replace("$", "&#36;")


def _polyline(segments: np.ndarray) -> dict[str, np.ndarray]:
    gaps = np.full((len(segments), 1, 2), np.nan)
    x, y = np.concatenate([segments, gaps], axis=1).reshape(-1, 2).T
    return {"x": x, "y": y}


def _add_land(figure: go.Figure, scene: Scene) -> None:
    picture = io.BytesIO()
    west, east, south, north = scene.extent
    image.imsave(
        picture,
        scene.land(1400),
        cmap=ListedColormap([SEA, LAND]),
        vmin=0,
        vmax=1,
        origin="lower",
        format="png",
    )
    figure.add_layout_image(
        source="data:image/png;base64," + base64.b64encode(picture.getvalue()).decode(),
        xref="x",
        yref="y",
        x=west,
        y=north,
        sizex=east - west,
        sizey=north - south,
        sizing="stretch",
        layer="below",
    )


def interactive_map(scene: Scene) -> go.Figure:
    figure = go.Figure()
    few = len(scene.positions) <= MOST_LABELS
    if scene.is_geographic:
        _add_land(figure, scene)
    line = {"color": EXISTING, "width": 1.5 if few else 0.7}
    figure.add_scatter(
        **_polyline(scene.segments(scene.existing)),
        mode="lines",
        line=line,
        name="Existing grid",
        hoverinfo="skip",
    )
    figure.add_scatter(
        x=scene.positions.x,
        y=scene.positions.y,
        mode="markers+text" if few else "markers",
        name="Bus",
        hoverinfo="text",
        text=[_text(name) for name in scene.positions.index],
        textposition="top right",
        marker={"size": 6 if few else 2, "color": "#333333" if few else EXISTING},
    )
    limit = "up to " * (scene.count != "circuits")
    for kind, (label, colour) in STYLES.items():
        rows = scene.corridors[scene.corridors.kind == kind]
        is_point = kind in POINTS
        if rows.empty:
            continue
        for place, (count, alike) in enumerate(() if is_point else rows.groupby("circuits")):
            line = {"color": colour, "width": 1.3 * stroke(count)}
            figure.add_scatter(
                **_polyline(scene.segments(alike)),
                mode="lines",
                line=line,
                name=label,
                legendgroup=kind,
                showlegend=not place,
                hoverinfo="skip",
            )
        tips = [
            f"<b>{label}</b> {_text(row.bus0 if row.bus0 == row.bus1 else f'{row.bus0} – {row.bus1}')}<br>"
            + f"{limit}{row.circuits} × {row.mw / row.circuits:,.0f} MW<br>" * (row.mw > 0)
            + f"{row.cost:,.0f} a year"
            for row in rows.itertuples()
        ]
        x, y = scene.segments(rows).mean(axis=1).T
        marker = {
            "color": colour,
            "size": 6 + 2 * rows.circuits.clip(upper=5) if is_point else 6,
            "symbol": "square" if is_point else "circle",
        }
        figure.add_scatter(
            x=x,
            y=y,
            mode="markers",
            marker=marker,
            text=tips,
            hoverinfo="text",
            name=label,
            legendgroup=kind,
            showlegend=is_point,
        )
    axis = {"visible": False, "constrain": "domain"}
    figure.update_layout(
        xaxis={**axis, "range": scene.extent[:2]},
        yaxis={**axis, "range": scene.extent[2:], "scaleanchor": "x", "scaleratio": scene.aspect},
        template="none",
        height=720,
        margin={"l": 0, "r": 0, "t": 30, "b": 0},
        hovermode="closest",
        legend={"y": 0.95},
    )
    return figure
