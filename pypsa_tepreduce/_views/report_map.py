"""The report's map, as SVG. Its strokes keep their width when it is zoomed, and it prints."""

from __future__ import annotations

import base64
import io
from html import escape

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors, image

from .chapters import Chapters, GridState
from .scene import EXISTING, LAND, MOST_LABELS, SEA, STYLES, Scene, stroke
from .units import money, power, share

_WIDTH = 1000.0
_BEYOND = 0.7  # land is drawn this share further on both sides, for wide screens
_CONGESTION = ((0.2, "#a50f15", "congested over 20% of the time"), (0.01, "#fb8072", "1 to 20%"))
_PRICES = colormaps["viridis"]
_NEW = {"ac": "#111111", "transformer": "#111111"}  # red stands for congestion here


class ReportMap:
    def __init__(self, scene: Scene, chapters: Chapters | None) -> None:
        self._scene, self._chapters, (west, east, south, north) = scene, chapters, scene.extent
        scale = _WIDTH / (east - west)
        self._height = (north - south) * scale * scene.aspect
        places = scene.positions
        self._at = pd.DataFrame(
            {"x": (places.x - west) * scale, "y": (north - places.y) * scale * scene.aspect}
        )
        self._points = {
            bus: f"{x:.1f} {y:.1f}" for bus, (x, y) in zip(places.index, self._at.to_numpy(), strict=True)
        }
        self._size = 1.0 if len(places) <= MOST_LABELS else 0.6 if len(places) < 200 else 0.36
        states = [state for state in (chapters.before, chapters.after) if state] if chapters else []
        prices = pd.concat(
            [state.prices.reindex(places.index).dropna() for state in states] or [pd.Series([0.0])]
        )
        # Lost load lifts a few prices so far that all others would look alike.
        low, high = prices[prices.abs() <= 3 * prices.abs().median()].quantile([0.02, 0.98])
        self._norm = colors.Normalize(low, max(high, low + 1e-3 * abs(low) + 1e-6), clip=True)

    def _path(self, rows: pd.DataFrame, colour: str, width: float, tip: str = "", marks: str = "") -> str:
        steps = "".join(
            f"M{self._points[a]}L{self._points[b]}" for a, b in zip(rows.bus0, rows.bus1, strict=True)
        )
        title = f"<title>{escape(tip)}</title>" if tip else ""
        return f'<path d="{steps}" stroke="{colour}" stroke-width="{width:.1f}"{marks}>{title}</path>'

    def _land(self) -> str:
        if not self._scene.is_geographic:
            return ""
        picture, shades = io.BytesIO(), colors.ListedColormap([SEA, LAND])
        image.imsave(
            picture,
            self._scene.land(1800, _BEYOND),
            cmap=shades,
            vmin=0,
            vmax=1,
            origin="lower",
            format="png",
        )
        source = "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
        size = f'x="{-_BEYOND * _WIDTH}" width="{(1 + 2 * _BEYOND) * _WIDTH}" height="{self._height:.1f}"'
        return f'<image href="{source}" {size} preserveAspectRatio="none"/>'

    def _grid(self, state: GridState | None) -> str:
        parts, prices = (
            [self._path(self._scene.existing, EXISTING, 2 * self._size)],
            None if state is None else state.prices,
        )
        for bus, point in self._points.items():
            colour, tip = "#555555", bus
            if prices is not None and bus in prices:
                colour = colors.to_hex(_PRICES(self._norm(prices[bus])))
                tip = f"{bus}: {money(prices[bus], self._scene.currency)} per MWh"
            width = (14 if prices is not None else 7) * self._size
            parts.append(
                f'<path d="M{point}h0" stroke="{colour}" stroke-width="{width:.1f}">'
                f"<title>{escape(tip)}</title></path>"
            )
        full = (
            []
            if state is None
            else list(state.branches.query("congested >= 0.01").sort_values("congested").iterrows())
        )
        lines = []
        for name, row in full:
            colour = next(colour for least, colour, _ in _CONGESTION if row.congested >= least)
            tip = f"{name}, {row.bus0} – {row.bus1}: congested {share(row.congested)} of the time"
            lines.append(self._path(row.to_frame().T, colour, 2 + 3 * self._size, tip))
        return "".join([parts[0], *lines, *parts[1:]] if self._size == 1 else [*parts, *lines])

    def _circuits(self, rows: pd.DataFrame) -> str:
        parts = []
        for kind, bus0, bus1, count, capacity in rows.sort_values(
            "kind", key=lambda kinds: kinds == "converter"
        )[["kind", "bus0", "bus1", self._scene.count, "capacity"]].itertuples(index=False):
            (label, colour), ends = STYLES[kind], pd.DataFrame({"bus0": [bus0], "bus1": [bus1]})
            tip = f"{label} {bus0}{f' – {bus1}' * (bus0 != bus1)}: {count} × {power(capacity)}"
            width, marks = (0.8 + self._size / 2) * stroke(count), ""
            if kind in ("converter", "transformer"):
                width, marks = 4 + 4 * self._size, ' stroke-linecap="square"'
            parts.append(self._path(ends, "#ffffff", width + 2, marks=marks))
            parts.append(self._path(ends, _NEW.get(kind, colour), width, tip, marks))
        return "".join(parts)

    def _labels(self) -> str:
        places = self._at.iterrows() if self._size == 1 else ()
        return "".join(
            f'<text x="{x:.0f}" y="{y:.0f}" dy="-0.8em" text-anchor="middle">{escape(bus)}</text>'
            for bus, (x, y) in places
        )

    def _legend(self) -> str:
        def item(colour: str, label: str, shape: str = "line") -> str:
            return f'<span><i class="{shape}" style="background: {colour}"></i>{escape(label)}</span>'

        scene, items = self._scene, []
        for kind, (label, colour) in STYLES.items():
            if kind in set(scene.rows.kind):
                items.append(
                    item(
                        _NEW.get(kind, colour),
                        label,
                        "box" if kind in ("converter", "transformer") else "line",
                    )
                )
        items.append(item(EXISTING, "Existing grid"))
        if self._chapters is not None:
            items += [item(colour, label) for _, colour, label in _CONGESTION]
            ramp = ", ".join(colors.to_hex(_PRICES(step)) for step in np.linspace(0, 1, 6))
            low, high = (money(float(end or 0), scene.currency) for end in (self._norm.vmin, self._norm.vmax))
            bar = f'<i class="ramp" style="background: linear-gradient(to right, {ramp})"></i>'
            items.append(f"<span>Mean price per MWh: {escape(low)} {bar}{escape(high)} or more</span>")
        return f'<p class="legend">{"".join(items)}</p>'

    def html(self) -> str:
        chapters, land = self._chapters, self._land()
        if chapters is None:
            views = [("after", "", self._grid(None) + self._circuits(self._scene.rows))]
        else:
            new = "".join(
                f'<g class="project" id="project{number}">{self._circuits(rows)}</g>'
                for number, rows in enumerate(chapters.project_rows)
            )
            views = [
                ("before", "Today", self._grid(chapters.before)),
                ("after", "With the plan", self._grid(chapters.after) + new),
            ]
        figures = "".join(
            f'<figure class="{name}"><figcaption>{title}</figcaption>'
            f'<svg role="img" aria-label="Map. {title}" viewBox="0 0 {_WIDTH:.0f} {self._height:.0f}">'
            f"{land}{layers}{self._labels()}</svg></figure>"
            for name, title, layers in views
        )
        buttons = [f'<button data-view="{name}">{title}</button>' for name, title, _ in views if title]
        buttons += [
            f'<button data-zoom="{factor}">{label}</button>'
            for factor, label in ((0.6, "+"), (1.6, "−"), (0, "All"))
        ]
        controls = f'<div class="controls">{"".join(buttons)}</div>'
        body = f'{controls}<div class="views">{figures}</div>{self._legend()}'
        return f'<div id="map" data-view="after">{body}</div>'
