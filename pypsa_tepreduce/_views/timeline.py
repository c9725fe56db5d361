"""When the projects of a study are started, and from when they are in service."""

from __future__ import annotations

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .units import printable

MOST_PROJECTS = 30
_LEAD_TIME, _ROBUST, _BET = "#c9ced6", "#0072b2", "#e69f00"


def draw_timeline(projects: pd.DataFrame, last_year: int, ax: Axes | None = None) -> Axes:
    """Draw the timeline, of many projects only for those with the largest investment."""
    shown = projects.loc[projects.investment.astype(float).nlargest(MOST_PROJECTS).index.sort_values()]
    ax = ax or plt.subplots(figsize=(9, 1.5 + 0.25 * len(shown)), layout="constrained")[1]
    places = range(len(shown))
    ax.barh(places, shown.build_year - shown.start_year, left=shown.start_year, color=_LEAD_TIME)
    colours = [_ROBUST if is_robust else _BET for is_robust in shown.is_robust]
    ax.barh(places, last_year + 1 - shown.build_year, left=shown.build_year, color=colours)
    futures = shown.get("future", [""] * len(shown))
    names = [
        printable(name)[:45] + f" ({future})" * bool(future)
        for name, future in zip(shown.name, futures, strict=True)
    ]
    ax.set_yticks(places, names, fontsize=8, parse_math=False)
    ax.set_ylim(len(shown), -1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.spines[["top", "right"]].set_visible(False)
    legend = {"lead time": _LEAD_TIME, "pays in every future": _ROBUST, "a bet on some futures": _BET}
    handles = [Patch(color=colour, label=label) for label, colour in legend.items()]
    ax.legend(
        handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize=8
    )
    return ax
