"""The report's charts, each an image."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from .units import money, printable

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#5b2a86")


def chart(draw: Callable[[Axes], object], inches: tuple[float, float] = (4.9, 3.3)) -> str:
    """A chart as a data URL."""
    figure = Figure(figsize=inches, layout="constrained")
    picture = io.BytesIO()
    draw(ax := figure.subplots())
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_title("")
    legend = ax.get_legend()
    for text in (*ax.get_xticklabels(), ax.yaxis.label, *(legend.get_texts() if legend else ())):
        text.set_parse_math(False)
    with matplotlib.rc_context({"svg.hashsalt": "tep"}):  # the same result gives the same file
        figure.savefig(picture, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()


def _short(name: object) -> str:
    text = printable(name)
    return text if len(text) <= 40 else f"{text[:39]}…"


def draw_durations(curves: pd.DataFrame, unit: str, ax: Axes) -> None:
    """The columns are projects, or pairs of a project and "without" or "with"."""
    names = list(curves.columns.get_level_values(0).unique())
    for column, values in curves.items():
        name, case = column if isinstance(column, tuple) else (column, "with")
        style, label = (":", None) if case == "without" else ("-", _short(name))
        ax.plot(values, color=_COLOURS[names.index(name) % len(_COLOURS)], linestyle=style, label=label)
    ax.set(xlabel="% of the time", ylabel=unit, xlim=(0, 100))
    if curves.max(axis=None) > 2000:  # hours of lost load would flatten the rest
        ax.set_yscale("symlog", linthresh=100)
        ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.2))


def draw_timing(saved: pd.Series, currency: str, ax: Axes) -> None:
    ax.bar(range(len(saved)), saved, color=_COLOURS[0])
    ticks = range(0, len(saved), -(-len(saved) // 12))
    ax.set_xticks(ticks, [_short(saved.index[tick]) for tick in ticks], rotation=40, ha="right", fontsize=8)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: money(value)))
    ax.set_ylabel(currency)
