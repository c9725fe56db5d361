"""Least-cost routes around areas, by Dijkstra's method on a raster. A free straight line stays as it is."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy import sparse
from scipy.sparse import csgraph

from .._common.arrays import Array
from .areas import CABLE, land_cover_at
from .geography import is_land
from .rules import Rules

_CELLS = 120_000  # of the raster on which routes are found
_FINER = 4  # in each direction, the raster on which they are priced
_FORBIDDEN = 1000.0  # the weight of a km in an area that no route may cross
_MARGIN = 0.15  # of the extent, for routes that leave it
_LONGEST_DETOUR = 2.0  # times the straight line
_POINTS_AT_ONCE = 2_000_000
# To the east and the south, with the knight's moves. They make a line at most 3% longer than it is.
_MOVES = (0, 1), (1, 0), (1, 1), (1, -1), (1, 2), (2, 1), (1, -2), (2, -1)


class Routes(NamedTuple):
    """By pair of places. The first three are factors on the straight distance."""

    length: Array
    overhead: Array  # the km in the air, each at its cost factor
    buried: Array  # likewise
    is_blocked: Array
    crosses: Array  # the names of areas
    shape: Array  # as well-known text, and empty for a straight line

    @classmethod
    def straight(cls, count: int) -> Routes:
        texts = np.full((2, count), "", dtype=object)
        return cls(np.ones(count), np.ones(count), np.zeros(count), np.zeros(count, bool), texts[0], texts[1])


class Router:
    def __init__(self, areas: gpd.GeoDataFrame, rules: Rules, places: Array, land: object) -> None:
        """`places` are longitudes and latitudes, and `land` is as for `is_land`."""
        self._rules = rules
        self._land = land
        lon = np.rad2deg(np.angle(np.exp(1j * np.deg2rad(places[:, 0])).mean()))
        self._crs = pyproj.CRS(proj="aeqd", lon_0=lon, lat_0=places[:, 1].mean(), units="km")
        self._to_degrees = pyproj.Transformer.from_crs(self._crs, 4326, always_xy=True)
        self._places = np.array(self._to_degrees.transform(places[:, 0], places[:, 1], direction="INVERSE")).T
        margin = _MARGIN * max(np.ptp(self._places, axis=0).max(), 10.0)
        self._corner = self._places.min(axis=0) - 2 * margin
        extent = self._places.max(axis=0) + 2 * margin - self._corner
        self._cell = float(np.sqrt(extent.prod() / _CELLS))
        self._size = np.ceil(extent / self._cell).astype(int)
        self._areas = areas.to_crs(self._crs).clip((*self._corner, *(self._corner + extent)), sort=True)
        self._tree = shapely.STRtree(self._areas.geometry.to_numpy())
        self._is_forbidden = np.isinf(self._areas.cost_factor.to_numpy(dtype=float))
        self._cable_ratio = max((rules.cable_cost_per_km or 0) / (rules.ac_cost_per_km or np.inf), 1.0)

    def _centres(self, fineness: int) -> list[Array]:
        cell = self._cell / fineness
        return [
            low + cell * (np.arange(fineness * n) + 0.5)
            for low, n in zip(self._corner, self._size, strict=True)
        ]

    @cached_property
    def _terrain(self) -> tuple[Array, Array]:
        """On the fine raster: the cost factor, and whether a line must be a cable."""
        east, north = self._centres(_FINER)
        x, y = np.meshgrid(east, north, indexing="ij")
        factor, cable = np.ones(x.shape), np.zeros(x.shape, dtype=bool)
        if self._rules.land_cover is not None:
            factor, cable = land_cover_at(
                self._rules.land_cover, self._rules.land_cover_factors, self._crs, x, y
            )
        for area in self._areas.itertuples():
            # So that the smallest forbidden area shows, and routes keep clear of its corners.
            shape = (
                area.geometry.buffer(self._cell / _FINER, 2) if np.isinf(area.cost_factor) else area.geometry
            )
            shapely.prepare(shape)
            bounds = np.reshape(shape.bounds, (2, 2)).T
            box = tuple(
                slice(*np.searchsorted(axis, ends)) for axis, ends in zip((east, north), bounds, strict=True)
            )
            is_inside = shapely.contains_xy(shape, x[box], y[box])
            factor[box] = np.maximum(factor[box], np.where(is_inside, area.cost_factor, 1.0))
            cable[box] |= is_inside & getattr(area, CABLE)
        return factor, cable

    @cached_property
    def _graph(self) -> sparse.csr_array:
        factor, cable = self._terrain
        weight = factor.clip(max=_FORBIDDEN) * np.where(cable, self._cable_ratio, 1.0)
        weight = weight.reshape(self._size[0], _FINER, self._size[1], _FINER).mean(axis=(1, 3))
        x, y = np.meshgrid(*self._centres(1), indexing="ij")
        degrees = self._to_degrees.transform(x, y)
        weight = np.where(is_land(self._land, *degrees), weight, np.maximum(weight, self._cable_ratio))
        cells = np.indices(weight.shape).reshape(2, -1).T
        edges = []
        for move in np.array(_MOVES):
            start = cells[((cells + move >= 0) & (cells + move < weight.shape)).all(axis=1)]
            passed = np.round(np.outer([0, 0.4, 0.6, 1], move)).astype(int)
            mean = np.mean([weight[tuple((start + step).T)] for step in passed], axis=0)
            ends = (np.ravel_multi_index(own.T, weight.shape) for own in (start, start + move))
            edges.append((mean * self._cell * np.hypot(*move), *ends))
        costs, first, second = map(np.concatenate, zip(*edges, strict=True))
        both_ways = np.tile(costs, 2), (np.append(first, second), np.append(second, first))
        return sparse.csr_array(both_ways, (weight.size, weight.size))

    def _priced(self, lines: Array) -> Array:
        """Each line's km in the air and underground, both at their factors, and those that are forbidden."""
        factor, cable = self._terrain
        step = self._cell / _FINER
        found = np.zeros((3, len(lines)))
        parts = 1 + int(shapely.length(lines).sum() / step / _POINTS_AT_ONCE)
        for own in np.array_split(np.arange(len(lines)), parts):
            points, line = shapely.get_coordinates(shapely.segmentize(lines[own], step), return_index=True)
            km = np.hypot(*np.diff(points, axis=0).T) * (np.diff(line) == 0)
            cell = tuple((((points[1:] + points[:-1]) / 2 - self._corner) / step).astype(int).T)
            is_forbidden = np.isinf(factor[cell])
            dear = km * np.where(is_forbidden, 1.0, factor[cell])
            for place, values in enumerate((dear * ~cable[cell], dear * cable[cell], km * is_forbidden)):
                found[place, own] = np.bincount(line[1:], values, len(own))
        return found

    def _is_blocked(self, lines: Array, forbidden_km: Array) -> Array:
        """Areas count by their exact shape. The raster of land cover has no other."""
        near = np.flatnonzero(forbidden_km > 0)
        line, area = self._tree.query(lines[near], "intersects")
        is_blocked = np.isin(np.arange(len(lines)), near[line[self._is_forbidden[area]]])
        if self._rules.land_cover is not None:
            is_blocked |= forbidden_km > 4 * self._cell / _FINER
        return is_blocked

    def _cheapest(self, first: Array, second: Array, most: Array) -> Array:
        """The raster's cheapest lines between these places, or None where each costs over the `most`."""
        cells = np.ravel_multi_index(((self._places - self._corner) / self._cell).astype(int).T, self._size)
        uses = np.bincount(np.append(cells[first], cells[second]))
        is_turned = uses[cells[second]] > uses[cells[first]]  # so that few cells start all routes
        start, end = np.where(is_turned, [second, first], [first, second])
        lines = np.full(len(first), None)
        for source, own in pd.Series(start).groupby(cells[start]).indices.items():
            limit = most[own].max() + 3 * self._cell * _FORBIDDEN * (self._own_weight(source) > 10)
            costs, before = csgraph.dijkstra(
                self._graph, indices=source, limit=limit, return_predecessors=True
            )
            own = own[np.isfinite(costs[cells[end[own]]])]
            trail = [cells[end[own]]]
            while (trail[-1] != source).any():
                trail.append(np.where(trail[-1] == source, source, before[trail[-1]]))
            steps = np.array([*trail[::-1], trail[0]]).T
            points = self._corner + self._cell * (
                np.stack(np.unravel_index(steps, self._size), axis=-1) + 0.5
            )
            points = np.where((steps == source)[..., None], self._places[start[own], None], points)
            points = np.where((steps == steps[:, -1:])[..., None], self._places[end[own], None], points)
            points[:, 0] = self._places[start[own]]
            lines[own] = shapely.simplify(
                shapely.linestrings(points), self._cell / 2, preserve_topology=False
            )
        return np.where(is_turned, shapely.reverse(lines), lines)

    def _own_weight(self, cell: int) -> float:
        return float(
            self._graph.data[self._graph.indptr[cell] : self._graph.indptr[cell + 1]].min() / self._cell
        )

    def _weighed(self, lines: Array) -> tuple[Array, Array]:
        """Each line's km as `_priced`, and its cost in km of free overhead line: infinite if blocked."""
        km = self._priced(lines)
        return km, np.where(self._is_blocked(lines, km[2]), np.inf, km[0] + self._cable_ratio * km[1])

    def routes(self, first: Array, second: Array) -> Routes:
        """The routes between these places."""
        found = Routes.straight(len(first))
        lines = shapely.linestrings(np.stack([self._places[first], self._places[second]], axis=1))
        touched = np.flatnonzero(shapely.length(lines) > 0)
        if self._rules.land_cover is None:
            touched = np.intersect1d(touched, self._tree.query(lines, "intersects")[0])
        lines = lines[touched]
        direct = shapely.length(lines)
        km, cost = self._weighed(lines)
        # Below a cell's worth of extra cost, the raster knows no better way.
        dear = np.flatnonzero(cost > 1.03 * direct + self._cell)
        most = np.minimum(cost, (_LONGEST_DETOUR * direct + 10 * self._cell) * self._cable_ratio)
        others = self._cheapest(first[touched[dear]], second[touched[dear]], most[dear])
        dear, others = dear[shapely.is_geometry(others)], others[shapely.is_geometry(others)]
        other_km, other_cost = self._weighed(others)
        is_better = other_cost < cost[dear]
        better = dear[is_better]
        lines[better], km[:, better], cost[better] = (
            others[is_better],
            other_km[:, is_better],
            other_cost[is_better],
        )
        found.length[touched] = shapely.length(lines) / direct
        found.overhead[touched], found.buried[touched] = km[:2] / direct
        found.is_blocked[touched] = np.isinf(cost)
        line, area = self._tree.query(lines, "intersects")
        names = pd.DataFrame({"line": line, "name": self._areas["name"].to_numpy()[area]}).drop_duplicates()
        crosses = (
            (names.name.astype(object) + "; ").groupby(names.line).sum().str[:-2] if len(line) else names.name
        )
        found.crosses[touched[crosses.index]] = crosses.to_numpy()
        degrees = shapely.transform(lines[better], self._to_degrees.transform, interleaved=False)
        found.shape[touched[better]] = shapely.to_wkt(degrees, rounding_precision=4)
        return found
