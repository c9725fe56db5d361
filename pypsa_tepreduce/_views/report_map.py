"""The report's maps: matplotlib draws them, and its SVG gets tooltips and a group for each project."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from typing import Any, NamedTuple
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib import colormaps, colors
from matplotlib.figure import Figure

from .chapters import Chapters, GridState
from .scene import EXISTING, MOST_LABELS, POINTS, STYLES, Scene, by_corridor, stroke
from .static import draw_background, draw_strokes
from .units import power, printable, share

_WIDTH = 1000.0  # points
_BEYOND = 0.7  # land is drawn this share further on both sides, for wide screens
_CONGESTION = ((0.2, "#a50f15", "congested over 20% of the time"), (0.01, "#fb8072", "1 to 20%"))
_OVERLOADED = "#d7191c"
_OUT_OF_BAND = "#7b3294"
_PLANT = "#2e8b57"
_SHORT = 0.012  # of the map's width; a shorter project is drawn as a marker
_MARKER = 6.0  # points
_PRICES = colormaps["viridis"]
_GAINS = colormaps["PuOr"]
_NEW = {"ac": "#111111", "transformer": "#111111"}  # red stands for congestion here
_POINTS = (*POINTS, "transformer")


class View(NamedTuple):
    name: str
    title: str
    svg: Markup


class Ramp(NamedTuple):
    low: str
    high: str
    colours: list[str]


class ReportMap(NamedTuple):
    views: list[View]
    legend: list[tuple[str, str, str]]  # label, colour and shape
    ramp: Ramp | None


def _tidy(group: ElementTree.Element, tips: list[str]) -> None:
    """Turn links into tooltips, join paths that look alike, and drop what two maps in a page would share."""
    last: ElementTree.Element | None = None
    for element in list(group):
        element.tag = element.tag.rpartition("}")[2]
        given = {name.rpartition("}")[2]: value for name, value in element.items()}
        element.attrib = {name: value for name, value in given.items() if name not in ("id", "clip-path")}
        element.tail = None
        element.text = element.text if element.tag == "text" else None
        if element.tag == "path":
            element.set("d", " ".join(re.sub(r"(\.\d)\d+", r"\1", given.get("d", "")).split()))
        _tidy(element, tips)
        if element.tag == "a":
            element.tag = "g"
            element.attrib = {}
            ElementTree.SubElement(element, "title").text = printable(tips[int(given["href"])])
        elif given.get("id", "").startswith("project"):
            if (project := group.find(f"g[@data-project='{given['id']}']")) is None:
                project = ElementTree.Element("g", {"data-project": given["id"], "class": "project"})
                group.insert(list(group).index(element), project)
            group.remove(element)
            project.append(element)
        is_alike = (
            last is not None
            and last.tag == element.tag == "path"
            and last.get("style") == element.get("style")
        )
        if last is not None and is_alike:
            last.set("d", f"{last.get('d')}{element.get('d')}")
        if is_alike or element.tag in ("defs", "metadata"):
            group.remove(element)
        else:
            last = element


def on_map(scene: Scene, places: np.ndarray) -> np.ndarray:
    """These coordinates in those of a view's SVG."""
    west, east, _, north = scene.extent
    return _WIDTH * ((places - (west, north)) * (1, -scene.aspect) / (east - west) + (_BEYOND, 0))


class Drawing:
    def __init__(self, scene: Scene) -> None:
        west, east, south, north = scene.extent
        count = len(scene.positions)
        self._scene = scene
        self._tips = list[str]()
        self._height = _WIDTH * (north - south) / (east - west) * scene.aspect
        self._size = 1.0 if count <= MOST_LABELS else 0.6 if count < 200 else 0.36
        self._figure = Figure(figsize=((1 + 2 * _BEYOND) * _WIDTH / 72, self._height / 72), frameon=False)
        self._ax = self._figure.add_axes((0, 0, 1, 1))
        draw_background(self._ax, scene, _BEYOND)

    def _strokes(
        self, rows: pd.DataFrame, colours: object, widths: object, tips: list[str], **more: Any
    ) -> None:
        if len(rows):
            links = [str(len(self._tips) + number) for number in range(len(tips))]
            draw_strokes(self._ax, self._scene, rows, colours, widths, urls=links or None, **more)
            self._tips += tips

    def add_buses(self, prices: pd.Series | None = None, norm: colors.Normalize | None = None) -> None:
        names = self._scene.positions.index
        dots = pd.DataFrame({"bus0": names, "bus1": names})
        zorder = 3 if self._size == 1 else 2.2
        if prices is None or norm is None:
            return self._strokes(dots, "#555555", 7 * self._size, list(names), zorder=zorder)
        tips = [f"{bus}: {self._scene.cash(price)} per MWh" for bus, price in prices.reindex(names).items()]
        self._strokes(dots, _PRICES(norm(prices.reindex(names))), 14 * self._size, tips, zorder=zorder)

    def add_gains(self, gains: pd.Series, zones: pd.Series) -> None:
        """Each bus in the colour of its zone's, which is deeper for a larger gain or loss."""
        names = self._scene.positions.index
        zones = zones.reindex(names)
        dots = pd.DataFrame({"bus0": names, "bus1": names})
        own = zones.map(gains).fillna(0.0)
        tips = [f"{zone}: {self._scene.cash(gain)}" for zone, gain in zip(zones, own, strict=True)]
        depth = np.sign(own) * np.sqrt(own.abs() / (own.abs().max() or 1))
        self._strokes(dots, "#555555", 22 * self._size + 2, [], zorder=2.9)
        self._strokes(dots, _GAINS(0.5 + 0.45 * depth.to_numpy()), 22 * self._size, tips, zorder=3)

    def add_congestion(self, branches: pd.DataFrame) -> None:
        full = branches[branches.congested >= _CONGESTION[-1][0]].sort_values("congested")
        shades = [
            next(colour for least, colour, _ in _CONGESTION if part >= least) for part in full.congested
        ]
        tips = [
            f"{row.Index}, {row.bus0} – {row.bus1}: congested {share(row.congested)} of the time"
            for row in full.itertuples()
        ]
        # Thinner than a new circuit and above it, so that both show.
        self._strokes(full, shades, 1.4 + 1.2 * self._size, tips, zorder=4.5)

    def add_plants(self, sizes: pd.DataFrame) -> None:
        """A disc at each site, whose area is what it adds."""
        sizes = sizes[sizes.bus.isin(self._scene.positions.index) & (sizes.component != "Store")]
        sizes = sizes.sort_values("added", ascending=False)
        tips = [f"{row.name}: {power(row.added)} more" for row in sizes.itertuples()]
        widths = (12 + 26 * self._size) * np.sqrt(sizes.added / sizes.added.max()).to_numpy(dtype=float)
        dots = pd.DataFrame({"bus0": sizes.bus, "bus1": sizes.bus})
        self._strokes(dots, _PLANT, widths, tips, zorder=2.1, alpha=0.45)

    def add_violations(self, overloads: pd.DataFrame, voltages: pd.DataFrame) -> None:
        tips = [f"{row.branch}: {share(row.loading)}" for row in overloads.itertuples()]
        self._strokes(overloads, _OVERLOADED, 4 + 3 * self._size, tips, zorder=6)
        tips = [f"{row.bus}: {row.voltage:.3f} per unit" for row in voltages.itertuples()]
        dots = pd.DataFrame({"bus0": voltages.bus, "bus1": voltages.bus})
        self._strokes(dots, _OUT_OF_BAND, 8 + 8 * self._size, tips, zorder=6)

    def add_projects(self, projects: Mapping[int, pd.DataFrame]) -> None:
        """Draw projects by their numbers.

        A corridor shows all that is built in it, and leads to its last project.
        """
        if projects:
            self.add_circuits(pd.concat(projects, names=["project", None]).reset_index("project"))

    def add_circuits(self, rows: pd.DataFrame) -> None:
        """The column `project` links a row to that project's sheet, and `tip` is added to its tooltip."""
        west, east, *_ = self._scene.extent
        for (kind, project), alike in by_corridor(rows, self._scene.count).groupby(
            ["kind", "project"], dropna=False
        ):
            label, colour = STYLES[str(kind)]
            colour = _NEW.get(str(kind), colour)
            is_point = kind in _POINTS
            places = alike.bus0.where(alike.bus0 == alike.bus1, alike.bus0 + " – " + alike.bus1)
            is_shifter = kind == "phase_shifter"
            size = alike.max_angle.map("±{:g}°".format) if is_shifter else alike.mw.map(power)
            count = alike.circuits.map(lambda own: f" in {own:.0f} units" * (own > 1))
            tips = list(f"{label} " + places + ": " + size + count + alike.tip.fillna("").astype(str))
            widths = 2.5 + (0.8 + self._size / 2) * alike.circuits.map(stroke).to_numpy()
            widths = np.full(len(alike), 6 + 4 * self._size) if is_point else widths
            lengths = np.linalg.norm(np.diff(self._scene.segments(alike), axis=1)[:, 0], axis=1)
            widths += _MARKER * (lengths < _SHORT * (east - west)) * (not is_point)
            style: dict[str, Any] = {"cap": "projecting" if is_point else "round", "zorder": 4 + is_point}
            style["midway"] = is_shifter
            style["gid"] = None if pd.isna(project) else f"project{project:.0f}"
            self._strokes(alike, "#ffffff", widths + 2, [], **style)
            self._strokes(alike, colour, widths, tips, **style)

    def view(self, name: str, title: str) -> View:
        text = io.StringIO()
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.image_inline": True}):
            self._figure.savefig(text, format="svg", bbox_inches=self._figure.bbox_inches)
        svg = ElementTree.fromstring(text.getvalue())
        _tidy(svg, self._tips)
        box = f"{_BEYOND * _WIDTH:.0f} 0 {_WIDTH:.0f} {self._height:.0f}"
        svg.tag = "svg"
        svg.attrib = {"role": "img", "aria-label": f"Map. {title}", "viewBox": box}
        return View(name, title, Markup(ElementTree.tostring(svg, "unicode")))  # ElementTree escapes all text


def _price_range(scene: Scene, states: list[GridState]) -> colors.Normalize:
    prices = pd.concat([state.prices.reindex(scene.positions.index).dropna() for state in states])
    # Lost load lifts a few prices so far that all others would look alike.
    low, high = prices[prices.abs() <= 3 * prices.abs().median()].quantile([0.02, 0.98])
    return colors.Normalize(low, max(high, low + 1e-3 * abs(low) + 1e-6), clip=True)


def violations_legend() -> list[tuple[str, str, str]]:
    return [("overloaded", _OVERLOADED, "line"), ("voltage out of band", _OUT_OF_BAND, "box")]


def legend_of(scene: Scene, sizes: pd.DataFrame | None = None) -> list[tuple[str, str, str]]:
    plants = [("New plants and storage", _PLANT, "box")] * (sizes is not None and len(sizes) > 0)
    return [
        (label, _NEW.get(kind, colour), "box" if kind in _POINTS else "line")
        for kind, (label, colour) in STYLES.items()
        if kind in set(scene.rows.kind)
    ] + [*plants, ("Existing grid", EXISTING, "line")]


def report_map(scene: Scene, chapters: Chapters | None) -> ReportMap:
    legend = legend_of(scene, chapters.sizes if chapters else None)
    after = Drawing(scene)
    if chapters is None:
        after.add_buses()
        after.add_circuits(scene.rows)
        return ReportMap([after.view("after", "")], legend, None)
    before = Drawing(scene)
    norm = _price_range(scene, list(filter(None, (chapters.before, chapters.after))))
    for drawing, state in ((before, chapters.before), (after, chapters.after)):
        drawing.add_buses(state and state.prices, norm)
        if state:
            drawing.add_congestion(state.branches)
    after.add_plants(chapters.sizes)
    after.add_projects(dict(enumerate(chapters.project_rows)))
    low, high = (scene.cash(float(end or 0)) for end in (norm.vmin, norm.vmax))
    views = [before.view("before", "Today"), after.view("after", "With the plan")]
    legend += [(label, colour, "line") for _, colour, label in _CONGESTION]
    if len(chapters.welfare):
        gains = Drawing(scene)
        gains.add_gains(chapters.welfare.sum(axis=1), chapters.zones)
        views.append(gains.view("gains", "Who gains"))
        legend += [
            (label, colors.to_hex(_GAINS(end)), "box") for label, end in (("gains", 0.95), ("loses", 0.05))
        ]
    return ReportMap(
        views,
        legend,
        Ramp(low, high, [colors.to_hex(_PRICES(step)) for step in np.linspace(0, 1, 6)]),
    )
