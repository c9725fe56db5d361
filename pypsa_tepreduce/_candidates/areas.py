"""The areas that routes avoid, pay more in, or cross by cable."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj

from .._common.arrays import Array
from .._common.files import PathLike
from .._common.messages import InputError, listing
from .geography import read_shapes
from .table import as_numbers, flags, labels

CABLE = "cable"
_NAMES = "name", "sitename", "site_name"  # Natura 2000 has the second


def read_areas(avoid: Any, crs: Any) -> gpd.GeoDataFrame:
    """In longitude and latitude, each with a `name`, a `cost_factor` and a `cable` flag. Infinity forbids."""
    shapes = read_shapes([] if avoid is None else avoid, crs, "avoid")
    columns = pd.DataFrame(shapes).rename(columns=lambda name: str(name).strip().lower().replace(" ", "_"))
    columns = columns.loc[:, ~columns.columns.duplicated()].reset_index(drop=True)
    name = labels(columns, next((own for own in _NAMES if own in columns), _NAMES[0]))
    name = name.mask(name == "", "area " + (columns.index + 1).astype(str))
    is_given = labels(columns, "cost_factor") != ""
    factor = as_numbers(columns.reindex(columns=["cost_factor"]).cost_factor)
    if (is_unfit := is_given & ~(factor >= 1)).any():
        raise InputError(f"Rules.avoid: {listing(name[is_unfit])} needs a cost_factor of 1 or more, or none.")
    is_unfit = pd.Series([own is None or not own.area for own in shapes.geometry], dtype=bool)
    if is_unfit.any():
        raise InputError(
            f"Rules.avoid: {listing(name[is_unfit])} is no polygon. Give it a buffer, or drop it."
        )
    cable = flags(columns, CABLE)
    factor = factor.where(is_given, np.where(cable, 1.0, np.inf))
    return gpd.GeoDataFrame(
        {"name": name, "cost_factor": factor, CABLE: cable}, geometry=shapes.geometry.to_numpy(), crs=4326
    )


def land_cover_at(
    path: PathLike, classes: Mapping[int, float | str] | None, crs: pyproj.CRS, x: Array, y: Array
) -> tuple[Array, Array]:
    """The cost factor at each point, and if it forces a cable. Without `classes`, cells hold factors."""
    try:
        import rasterio
    except ImportError:
        raise InputError(
            "Rules.land_cover needs rasterio. Run: pip install 'pypsa-tepreduce[raster]'"
        ) from None
    if not os.path.isfile(path):
        raise InputError(f"Rules.land_cover: there is no file {os.fspath(path)!r}. Correct the path.")
    try:
        with rasterio.open(path) as raster:
            places = pyproj.Transformer.from_crs(crs, raster.crs, always_xy=True).transform(x, y)
            row, column = np.reshape(rasterio.transform.rowcol(raster.transform, *places), (2, *x.shape))
            is_inside = (column >= 0) & (row >= 0) & (column < raster.width) & (row < raster.height)
            if not is_inside.any():
                raise InputError("Rules.land_cover lies outside the network. Check its coordinate system.")
            row, column = row[is_inside], column[is_inside]
            window = (row.min(), row.max() + 1), (column.min(), column.max() + 1)
            cells = raster.read(1, window=window, masked=True)[row - row.min(), column - column.min()]
    except (rasterio.RasterioIOError, pyproj.exceptions.CRSError) as error:
        raise InputError(f"Rules.land_cover cannot be read ({error}). Give a GeoTIFF with a CRS.") from error
    values = np.full(x.shape, np.nan)
    values[is_inside] = cells.astype(float).filled(np.nan)
    if classes is None:
        return np.nan_to_num(values, nan=1.0, posinf=np.inf).clip(min=1), np.zeros(x.shape, dtype=bool)
    factors = np.ones(x.shape)
    for own, factor in classes.items():
        factors[values == own] = 1.0 if factor == CABLE else factor
    return factors, np.isin(values, [own for own, factor in classes.items() if factor == CABLE])
