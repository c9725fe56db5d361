"""Maps and convergence plots with matplotlib."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .landmarks import borders, cities
from .scene import EXISTING, LAND, MOST_LABELS, POINTS, SEA, STYLES, Scene, stroke
from .units import money, printable

_BORDER = "#c2a98a"


def draw_strokes(
    ax: Axes,
    scene: Scene,
    rows: pd.DataFrame,
    colours: object,
    widths: object,
    cap: str = "round",
    midway: bool = False,
    **more: Any,
) -> None:
    """Draw from each bus0 to its bus1.

    Between equal ends, the cap makes a dot, which a zoom does not enlarge.
    """
    paths = scene.paths(rows)
    nudge = 1e-6 * (scene.extent[1] - scene.extent[0])
    for path in paths:
        if midway:
            path[:] = path.mean(axis=0)
        path[-1, 0] += nudge
    strokes = LineCollection(paths, colors=colours, linewidths=widths, capstyle=cap, snap=False, **more)
    ax.add_collection(strokes, autolim=False)


def draw_background(ax: Axes, scene: Scene, beyond: float = 0.0) -> None:
    """Land and borders, also that share `beyond` the sides; the grid; and names of buses or cities."""
    west, east, south, north = scene.extent
    few = len(scene.positions) <= MOST_LABELS
    extent = west - beyond * (east - west), east + beyond * (east - west), south, north
    if scene.is_geographic:
        shades: dict[str, Any] = {
            "cmap": ListedColormap([SEA, LAND]),
            "vmin": 0,
            "vmax": 1,
            "interpolation": "none",
        }
        ax.imshow(scene.land(int(900 * (1 + 2 * beyond)), beyond), extent=extent, origin="lower", **shades)
        ax.add_collection(LineCollection(borders(extent), colors=_BORDER, linewidths=0.9), autolim=False)
    draw_strokes(ax, scene, scene.existing, EXISTING, 1.5 if few else 0.6)
    named = scene.positions if few else cities(scene) if scene.is_geographic else scene.positions[:0]
    for name, place in named.iterrows():
        style: dict[str, Any] = {
            "textcoords": "offset points",
            "ha": "center",
            "fontsize": 9,
            "zorder": 6,
            "parse_math": False,
        }
        ax.annotate(printable(name), tuple(place), (0, 7), **style)
    ax.set(xlim=extent[:2], ylim=extent[2:], aspect=scene.aspect)
    ax.set_axis_off()


def draw_map(scene: Scene, ax: Axes | None = None) -> Axes:
    ax = ax or plt.subplots(figsize=(9, 7), layout="constrained")[1]
    draw_background(ax, scene)
    handles = [Line2D([], [], color=EXISTING, label="Existing grid")]
    for kind, (label, colour) in STYLES.items():
        rows = scene.corridors[scene.corridors.kind == kind]
        if rows.empty:
            continue
        widths = rows.circuits.map(stroke).to_numpy()
        if kind in POINTS:
            x, y = scene.segments(rows).mean(axis=1).T
            ax.scatter(
                x, y, s=14 * widths, marker="s", color=colour, edgecolors="white", linewidths=0.5, zorder=5
            )
            handles.append(Line2D([], [], color=colour, marker="s", linestyle="", label=label))
        else:
            draw_strokes(ax, scene, rows, colour, widths, zorder=3 + (kind == "ac"))
            handles.append(Line2D([], [], color=colour, linewidth=2, label=label))
    counts = sorted(set(scene.corridors.circuits[~scene.corridors.kind.isin(POINTS)]))
    for count in counts if len(counts) <= 3 else [counts[0], counts[1], counts[-1]]:
        label = "up to " * (scene.count != "circuits") + f"{count} circuit" + "s" * (count > 1)
        handles.append(Line2D([], [], color="#444444", linewidth=stroke(count), label=label))
    if len(scene.positions) <= MOST_LABELS:
        ax.scatter(scene.positions.x, scene.positions.y, s=14, color="#333333", zorder=4.5)
    for name in ax.texts:
        name.set_path_effects([withStroke(linewidth=2.5, foreground="white")])
    ax.set_title(scene.title)
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def draw_convergence(scene: Scene, ax: Axes | None = None) -> Axes:
    ax = ax or plt.subplots(figsize=(7, 3.6), layout="constrained")[1]
    curves = scene.curves
    over_time = scene.curves.index.name == "seconds"
    for (name, values), colour in zip(curves.items(), ("#0072b2", "#555555", "#d55e00"), strict=False):
        style: dict[str, Any] = (
            {"marker": "o", "markersize": 4} if name == curves.columns[0] else {"linestyle": "--"}
        )
        ax.plot(
            values.dropna(),
            label=name,
            color=colour,
            drawstyle="steps-post" if over_time else "default",
            **style,
        )
    final = curves.ffill().iloc[-1].dropna() if len(curves) else curves
    if over_time and len(final) == 2:
        # The first plans and bounds are far off, and would flatten all that follows.
        near = curves.where((curves - final.max()).abs() <= 0.15 * abs(final.max()))
        low = min(near.min().min(), final.min())
        span = (final.max() - low) or 0.05 * abs(final.max()) or 1.0
        ax.set_ylim(low - 0.3 * span, final.max() + 3 * span)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=curves.index.name, ylabel="total cost", title="Convergence")
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: money(value, digits=6)))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return ax


def draw_frontier(frontier: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = ax or plt.subplots(figsize=(7, 3.6), layout="constrained")[1]
    budgets = frontier.max_investment
    ax.plot(budgets, frontier.savings, color="#0072b2", marker="o", markersize=4, label="best plan")
    ax.plot(
        budgets, frontier.most_savings, color="#555555", marker="_", linestyle="", label="no plan saves more"
    )
    ax.set(xlabel="budget a year", ylabel="saving", xlim=(0, None))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: money(value)))
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    return ax
