"""Where buses are, how far apart, and how much sea lies between them."""

from __future__ import annotations

import os
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pypsa
import shapely
from numpy.typing import NDArray
from scipy import ndimage

from .._common.frames import static
from .._common.messages import InputError, listing, log
from .coastline import world_land

Array = NDArray[Any]
_GEOD = pyproj.Geod(ellps="WGS84")
_CELL = 0.02  # degrees: the resolution at which land and sea are told apart
_STEP = 2.0  # km between the points tested along a route
_OFFSHORE_KM = 5.0
_KM_PER_DEGREE = 110.5
_MOST_CELLS = 30_000_000
_REMEDY = "Set x and y in n.buses, or pass your own candidates, which need no coordinates."


def has_coordinates(buses: pd.DataFrame) -> bool:
    placed = buses[["x", "y"]].astype(float)
    return bool(np.isfinite(placed).all(axis=None) and len(placed.drop_duplicates()) > 1)


def _degrees(crs: pyproj.CRS, x: Array, y: Array) -> Array:
    """PyPSA's `to_crs` takes x for the latitude. Undo that where only this puts the buses on their land."""
    proper, swapped = (
        np.array(pyproj.Transformer.from_crs(crs, 4326, always_xy=order).transform(x, y))
        for order in (True, False)
    )
    if crs.to_epsg() == 4326:
        return proper
    west, south, east, north = crs.area_of_use.bounds if crs.area_of_use else (-180, -90, 180, 90)

    def share_on_land(lon: Array, lat: Array) -> float:
        inside = (west <= lon) & (lon <= east) & (south <= lat) & (lat <= north)
        return float(is_land(None, lon[inside], lat[inside]).sum() / len(lon))

    if share_on_land(*proper) < 0.25 and share_on_land(*swapped) > 0.5:
        log.warning("The coordinates have the swapped axes that n.to_crs() gives them, and are read so.")
        return swapped
    return proper


def unplaced(n: pypsa.Network) -> pd.Index:
    """The buses left at PyPSA's default (0, 0), far from all the others."""
    places = static(n, "Bus")[["x", "y"]].astype(float)
    at_origin = (places == 0).all(axis=1)
    others = places[~at_origin].dropna()
    if others.empty:
        return places.index[:0]
    is_far = np.hypot(others.x, others.y).min() > max(np.ptp(others.to_numpy(), axis=0).max() / 2, 5)
    return places.index[at_origin & is_far]


def locate(n: pypsa.Network, names: pd.Index) -> pd.DataFrame:
    """Longitude and latitude of these buses."""
    buses = static(n, "Bus").loc[names, ["x", "y"]].astype(float)
    missing = ~np.isfinite(buses).all(axis=1)
    if missing.any():
        raise InputError(f"Bus {listing(names[missing])} has missing (NaN) coordinates. {_REMEDY}")
    if len(names) > 1 and not buses.to_numpy().any():
        raise InputError(f"The buses have no coordinates: x and y are all 0. {_REMEDY}")
    if len(forgotten := names.intersection(unplaced(n))):
        raise InputError(f"Bus {listing(forgotten)} is still at (0, 0), far from all others. {_REMEDY}")
    lon, lat = _degrees(n.crs, buses.x.to_numpy(), buses.y.to_numpy())
    outside = ~((np.abs(lat) <= 90) & (np.abs(lon) <= 360))
    if outside.any():
        raise InputError(
            f"Bus {listing(names[outside])} has coordinates outside the network's CRS ({n.crs}). "
            "Convert them to it, or call n.to_crs() with theirs before you set them."
        )
    return pd.DataFrame({"lon": lon, "lat": lat}, names)


def distance(start: Array, end: Array) -> Array:
    """Geodesic km between rows of (longitude, latitude)."""
    return np.asarray(_GEOD.inv(*start.T, *end.T)[2]) / 1000


def unit_vectors(places: Array) -> Array:
    lon, lat = np.deg2rad(places.T)
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def read_shapes(given: Any, crs: Any, rule: str) -> gpd.GeoDataFrame:
    """The user's shapes for a rule, in longitude and latitude. Without a CRS, they are in `crs`."""
    if isinstance(given, str | os.PathLike):
        if not os.path.exists(given):
            raise InputError(f"Rules.{rule}: there is no file {os.fspath(given)!r}. Correct the path.")
        try:
            given = gpd.read_file(given)
        except RuntimeError as error:
            raise InputError(
                f"Rules.{rule}: {os.fspath(given)!r} holds no shapes ({error}). Use GeoJSON or GeoPackage."
            ) from error
    try:
        shapes = (
            given if isinstance(given, gpd.GeoDataFrame) else gpd.GeoDataFrame(geometry=gpd.GeoSeries(given))
        )
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Rules.{rule} must be polygons: shapely, geopandas, or the path of a file of them."
        ) from error
    shapes = shapes.set_crs(shapes.crs or crs).to_crs(4326)
    return shapes.set_geometry(shapes.make_valid().to_numpy(), crs=4326)


def land_shape(land: Any, crs: Any) -> shapely.Geometry | None:
    """The user's land as one geometry."""
    if land is None:
        return None
    shapes = read_shapes(land, crs, "land")
    shape = (shapes[shapes["type"] != "offshore"] if "type" in shapes else shapes).union_all()
    if not shape.area:
        raise InputError(
            "Rules.land has no polygons. Give some, or leave it out to use the built-in coastline."
        )
    return shape


def is_land(shape: shapely.Geometry | None, lon: Array, lat: Array) -> Array:
    lon = (np.asarray(lon, float) + 180) % 360 - 180
    lat = np.clip(np.asarray(lat, float), -89.99, 89.99)
    if shape is not None:
        shapely.prepare(shape)
        return shapely.intersects_xy(shape, lon, lat)
    return np.asarray(world_land()(lon.ravel(), lat.ravel())).reshape(lon.shape)


class Coast:
    """Land and sea around some places."""

    def __init__(self, shape: shapely.Geometry | None, places: Array, pairs: int) -> None:
        self._shape = shape
        # Great circles bulge towards the pole; what still falls outside is looked up point by point.
        self._corner = np.floor((places.min(axis=0) - 1) / _CELL).astype(int)
        size = np.ceil((places.max(axis=0) + 1) / _CELL).astype(int) - self._corner
        self._land = np.zeros((0, 0), dtype=bool)
        self._clearance = np.zeros((0, 0), dtype=np.float32)
        if size.prod() < min(_MOST_CELLS, pairs * 200):
            self._rasterise(size)

    def _rasterise(self, size: Array) -> None:
        """Map each cell's distance to the coast, so that a route can skip what lies clear of it."""
        lon, lat = (
            (corner + np.arange(count) + 0.5) * _CELL
            for corner, count in zip(self._corner, size, strict=True)
        )
        self._land = np.array([is_land(self._shape, np.full(len(lat), x), lat) for x in lon])
        inner = ndimage.binary_erosion(self._land) | ndimage.binary_erosion(~self._land)
        cell = _CELL * _KM_PER_DEGREE * np.array([np.cos(np.deg2rad(min(np.abs(lat).max(), 89))), 1])
        self._clearance = (ndimage.distance_transform_edt(inner, sampling=cell) - 2 * cell[1]).astype(
            np.float32
        )

    def _look_up(self, lon: Array, lat: Array) -> tuple[Array, Array]:
        """Whether each point is on land, and for how many km around it that stays so."""
        cells = np.floor(np.array([lon, lat]) / _CELL).astype(int)
        column, row = cells - self._corner[:, None]
        inside = (column >= 0) & (row >= 0) & (column < self._land.shape[0]) & (row < self._land.shape[1])
        land = np.zeros(len(lon), dtype=bool)
        clearance = np.zeros(len(lon))
        known = column[inside], row[inside]
        land[inside] = self._land[known]
        clearance[inside] = self._clearance[known]
        if not inside.all():
            land[~inside] = is_land(self._shape, *((cells[:, ~inside] + 0.5) * _CELL))
        return land, clearance

    def near_sea(self, places: Array, reach: float) -> Array:
        return np.asarray(~self._land_around(places, reach).all(axis=1))

    def at_sea(self, places: Array) -> Array:
        """Whether no land is near. A substation on the shore may well fall into a cell of sea."""
        return np.asarray(~self._land_around(places, _OFFSHORE_KM).any(axis=1))

    def _land_around(self, places: Array, reach: float) -> Array:
        bearing, radius = np.meshgrid(np.arange(0, 360, 10.0), np.linspace(0, reach * 1000, 11))
        lon, lat, bearing, radius = np.broadcast_arrays(
            places[:, :1], places[:, 1:], bearing.ravel(), radius.ravel()
        )
        around = _GEOD.fwd(lon.ravel(), lat.ravel(), bearing.ravel(), radius.ravel())
        return self._look_up(*around[:2])[0].reshape(len(places), -1)

    def km_at_sea(self, start: Array, end: Array, length: Array, enough: Array) -> Array:
        """Along the great circle between unit vectors. Counting stops once it exceeds `enough`."""
        points = np.maximum(np.ceil(length / _STEP), 1)
        spacing = length / points
        sea = np.zeros(len(length))
        done = np.zeros(len(length))
        angle = np.maximum(np.arccos(np.clip((start * end).sum(axis=0), -1, 1)), 1e-9)
        going = np.arange(len(length))
        while len(going):
            along = (done[going] + 0.5) / points[going] * angle[going]
            x, y, z = start[:, going] * np.sin(angle[going] - along) + end[:, going] * np.sin(along)
            land, clearance = self._look_up(
                np.rad2deg(np.arctan2(y, x)), np.rad2deg(np.arctan2(z, np.hypot(x, y)))
            )
            alike = np.minimum(1 + np.floor(clearance.clip(min=0) / _STEP), points[going] - done[going])
            done[going] += alike
            sea[going] += ~land * alike * spacing[going]
            going = going[(done[going] < points[going]) & (sea[going] <= enough[going])]
        return sea


def direct_km(n: pypsa.Network, branches: pd.DataFrame) -> Array:
    """The distance between the ends of each. NaN where an end has no coordinates."""
    buses = static(n, "Bus")
    placed = buses.index[(buses.x != 0) | (buses.y != 0)].intersection([*branches.bus0, *branches.bus1])
    if len(placed) < 2:
        return np.full(len(branches), np.nan)
    places = locate(n, placed)
    return distance(*(places.reindex(branches[end]).to_numpy() for end in ("bus0", "bus1")))
