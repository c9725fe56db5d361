"""Maps and convergence plots with matplotlib."""

from __future__ import annotations

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from .scene import EXISTING, LAND, MOST_LABELS, SEA, STYLES, Scene, stroke
from .units import money


def draw_map(scene: Scene, ax: Axes | None = None) -> Axes:
    ax = ax or plt.subplots(figsize=(9, 7), layout="constrained")[1]
    if scene.is_geographic:
        ax.imshow(
            scene.land(900),
            extent=scene.extent,
            origin="lower",
            cmap=ListedColormap([SEA, LAND]),
            vmin=0,
            vmax=1,
        )
    few = len(scene.positions) <= MOST_LABELS
    ax.add_collection(
        LineCollection(list(scene.segments(scene.existing)), colors=EXISTING, linewidths=1.2 if few else 0.45)
    )
    handles = [Line2D([], [], color=EXISTING, label="Existing grid")]
    for kind, (label, colour) in STYLES.items():
        rows = scene.corridors[scene.corridors.kind == kind]
        if rows.empty:
            continue
        widths, segments = rows.circuits.map(stroke).to_numpy(), scene.segments(rows)
        if kind == "converter":
            ax.scatter(
                segments[:, 0, 0],
                segments[:, 0, 1],
                s=14 * widths,
                marker="s",
                color=colour,
                edgecolors="white",
                linewidths=0.5,
                zorder=5,
            )
            handles.append(Line2D([], [], color=colour, marker="s", linestyle="", label=label))
        else:
            # Round caps keep a line of a few km visible on a continent.
            ax.add_collection(
                LineCollection(
                    list(segments),
                    colors=colour,
                    linewidths=widths,
                    capstyle="round",
                    zorder=3 + (kind == "ac"),
                )
            )
            handles.append(Line2D([], [], color=colour, linewidth=2, label=label))
    counts = sorted(set(scene.corridors.circuits[scene.corridors.kind != "converter"]))
    for count in counts if len(counts) <= 3 else [counts[0], counts[1], counts[-1]]:
        label = "up to " * (scene.count != "circuits") + f"{count} circuit" + "s" * (count > 1)
        handles.append(Line2D([], [], color="#444444", linewidth=stroke(count), label=label))
    if few:
        ax.scatter(scene.positions.x, scene.positions.y, s=14, color="#333333", zorder=4.5)
        halo = [withStroke(linewidth=2.5, foreground="white")]
        for name, (x, y) in scene.positions.iterrows():
            ax.annotate(
                name,
                (x, y),
                (5, 5),
                textcoords="offset points",
                fontsize=9,
                zorder=6,
                parse_math=False,
                path_effects=halo,
            )
    ax.set(xlim=scene.extent[:2], ylim=scene.extent[2:], aspect=scene.aspect, title=scene.title)
    ax.set_axis_off()
    ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def draw_convergence(scene: Scene, ax: Axes | None = None) -> Axes:
    ax = ax or plt.subplots(figsize=(7, 3.6), layout="constrained")[1]
    curves, over_time = scene.curves, scene.curves.index.name == "seconds"
    for (name, values), colour in zip(curves.items(), ("#0072b2", "#555555", "#d55e00"), strict=False):
        style = {"marker": "o", "markersize": 4} if name == curves.columns[0] else {"linestyle": "--"}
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
