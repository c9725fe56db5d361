"""What every picture of a result shows, whatever draws it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
import shapely

from .._candidates.geography import has_coordinates, is_land, locate, unplaced
from .._candidates.table import labels
from .._common.frames import ac_buses, static
from .._common.messages import InputError, listing
from .._network.writing.components import candidates_in
from .units import money

# Labels, and colours that stay apart for colour-blind readers.
STYLES = {
    "ac": ("AC line", "#d55e00"),
    "transformer": ("Transformer", "#b8860b"),
    "dc": ("DC line", "#0072b2"),
    "dc_submarine": ("Submarine DC", "#009e73"),
    "converter": ("Converter", "#5b2a86"),
    "upgrade": ("Upgrade", "#e69f00"),
    "phase_shifter": ("Phase shifter", "#cc79a7"),
}
POINTS = ("converter", "phase_shifter")  # drawn as a mark, midway between their ends
EXISTING, LAND, SEA = "#a9adb3", "#f6f4ee", "#dde9f1"
MOST_LABELS = 30


def circuits_text(rows: pd.DataFrame, count: str) -> str:
    counts = rows.groupby("kind")[count].sum()
    parts = [f"{counts[kind]:.0f} × {label}" for kind, (label, _) in STYLES.items() if kind in counts]
    return ", ".join(parts) or "none"


def stroke(circuits: float) -> float:
    return 0.5 + 1.3 * min(circuits, 6)


def by_corridor(rows: pd.DataFrame, count: str) -> pd.DataFrame:
    """The `circuits`, their `mw` and their `cost` for each kind between each pair of buses."""
    counts = rows[count]
    ends = np.sort(rows[["bus0", "bus1"]].to_numpy(dtype=str), axis=1)
    rows = rows.reindex(columns=["kind", "bus0", "bus1", "max_angle", "project", "tip"]).assign(
        first=ends[:, 0],
        second=ends[:, 1],
        route=labels(rows, "route"),
        circuits=counts,
        mw=counts * rows.capacity,
        cost=counts * rows.annual_cost,
    )
    sums = dict.fromkeys(("bus0", "bus1", "route", "tip"), "last") | dict.fromkeys(
        ("circuits", "mw", "cost"), "sum"
    )
    corridors = rows.groupby(["kind", "first", "second"]).agg(sums | {"max_angle": "max", "project": "max"})
    return corridors.reset_index("kind").reset_index(drop=True)


@dataclass(frozen=True)
class Spurs:
    """Secured branches whose outage splits today's grid. The costs leave those outages out."""

    count: int
    baseline_cost: float
    plan_cost: float
    securing_cost: float  # what the plan costs beyond that

    @property
    def savings(self) -> float:
        return self.baseline_cost - self.plan_cost


@dataclass(frozen=True)
class Answer:
    """What a reader must know beside a plan's saving."""

    captured: float | None = None  # of the most that any plan could save
    lost_load_share: float = 0.0  # of what it saves before its investment
    is_cut_short: bool = False
    spurs: Spurs | None = None

    @property
    def has_captured(self) -> bool:
        return self.captured is not None and self.captured >= 0

    @property
    def is_mostly_lost_load(self) -> bool:
        return self.lost_load_share > 0.5


@dataclass
class Scene:
    title: str
    network: pypsa.Network
    rows: pd.DataFrame
    count: str  # the column of `rows` that holds circuits
    figures: dict[str, str]
    curves: pd.DataFrame
    splitting_outages: list[tuple[str, str]]
    currency: str = ""
    gap: float | None = None
    answer: Answer = field(default_factory=Answer)
    bad_news: list[str] = field(default_factory=list)  # sentences that come before all figures

    def cash(self, value: float, digits: int = 3) -> str:
        return money(value, self.currency, digits)

    @property
    def facts(self) -> dict[str, str]:
        label = "Circuits" if self.count == "circuits" else "On offer"
        facts = self.figures | {label: circuits_text(self.rows, self.count)}
        if self.splitting_outages:
            facts["Outages not secured"] = (
                f"{listing(name for _, name in self.splitting_outages)}: they split the grid"
            )
        return facts

    @cached_property
    def corridors(self) -> pd.DataFrame:
        """One row per kind and pair of buses, so that vintages and types do not hide each other."""
        return by_corridor(self.rows, self.count)

    @cached_property
    def existing(self) -> pd.DataFrame:
        buses = static(self.network, "Bus")
        electrical = buses.index[buses.carrier == "DC"].union(ac_buses(self.network).index)
        parts = [
            static(self.network, c).drop(candidates_in(self.network, c).index)[["bus0", "bus1"]]
            for c in ("Line", "Transformer", "Link")
        ]
        branches = pd.concat(parts)
        return branches[branches.isin(electrical).all(axis=1)]

    @cached_property
    def _placed(self) -> tuple[pd.DataFrame, bool]:
        buses = static(self.network, "Bus")
        edges = pd.concat([self.existing, self.rows[["bus0", "bus1"]]])
        names = buses.index[
            buses.index.isin(ac_buses(self.network).index) | buses.index.isin(edges.to_numpy().ravel())
        ]
        if has_coordinates(buses.loc[names]):
            try:
                lost = names.intersection(unplaced(self.network))
                places = locate(self.network, names.drop(lost)).set_axis(["x", "y"], axis=1)
                for bus in lost:  # drawn among its neighbours
                    near = places.index.intersection(edges[(edges == bus).any(axis=1)].to_numpy().ravel())
                    places.loc[bus] = places.loc[near].mean() if len(near) else places.mean()
                return places, True
            except InputError:  # not on the globe, so they are a drawing's coordinates
                return buses.loc[names, ["x", "y"]], False
        graph = nx.from_pandas_edgelist(edges, "bus0", "bus1")
        graph.add_nodes_from(names)
        connected = len(graph) <= 300 and nx.is_connected(graph)
        layout = nx.kamada_kawai_layout(graph) if connected else nx.spring_layout(graph, seed=0)
        return pd.DataFrame(layout, ["x", "y"]).T, False

    @property
    def positions(self) -> pd.DataFrame:
        return self._placed[0]

    @property
    def is_geographic(self) -> bool:
        return self._placed[1]

    @property
    def extent(self) -> tuple[float, float, float, float]:
        low = self.positions.min()
        high = self.positions.max()
        margin = 0.08 * max((high - low).max(), 1e-3)
        return low.x - margin, high.x + margin, low.y - margin / self.aspect, high.y + margin / self.aspect

    @property
    def aspect(self) -> float:
        """How much taller than wide one unit is drawn."""
        return (
            float(1 / np.cos(np.deg2rad(min(abs(self.positions.y.mean()), 80))))
            if self.is_geographic
            else 1.0
        )

    def land(self, pixels: int, beyond: float = 0.0) -> np.ndarray:
        """Land over the extent and that share `beyond` its sides, with the first row in the south."""
        west, east, south, north = self.extent
        west, east = west - beyond * (east - west), east + beyond * (east - west)
        return is_land(
            None, *np.meshgrid(np.linspace(west, east, pixels), np.linspace(south, north, min(pixels, 900)))
        )

    def paths(self, rows: pd.DataFrame) -> list[np.ndarray]:
        """The points of each row: its `route` if it has one, and else its ends."""
        routes = labels(rows, "route") if self.is_geographic else [""] * len(rows)
        return [
            shapely.get_coordinates(shapely.from_wkt(route)) if route else ends
            for route, ends in zip(routes, self.segments(rows), strict=True)
        ]

    def segments(self, rows: pd.DataFrame) -> np.ndarray:
        """Row × end × (x, y)."""
        return np.stack(
            [self.positions.loc[rows[end]].to_numpy(dtype=float) for end in ("bus0", "bus1")], axis=1
        )
