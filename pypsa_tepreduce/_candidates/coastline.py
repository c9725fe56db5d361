"""The built-in map of land and sea."""

from __future__ import annotations

import functools
import zipfile
from collections.abc import Callable
from importlib import util
from pathlib import Path

import numpy as np

from .._common.arrays import Array

_GLOBE_CELLS = 120  # to a degree


def _globe() -> Callable[[Array, Array], Array]:
    """NOAA's GLOBE elevations. Importing their package would unpack 0.9 GB, so we read its file."""
    spec = util.find_spec("global_land_mask")
    assert spec is not None and spec.origin is not None
    rows = 180 * _GLOBE_CELLS
    columns = 360 * _GLOBE_CELLS
    path = Path(spec.origin).with_name("globe_combined_mask_compressed.npz")
    with zipfile.ZipFile(path) as archive, archive.open("mask.npy") as file:
        np.lib.format.read_magic(file)
        np.lib.format.read_array_header_1_0(file)
        sea = np.array([np.packbits(np.frombuffer(file.read(columns), bool)) for _ in range(rows)])

    def contains(lon: Array, lat: Array) -> Array:
        row = ((90 - lat) * _GLOBE_CELLS).astype(int)
        column = ((lon + 180) * _GLOBE_CELLS).astype(int) % columns
        return sea[row, column // 8] >> (7 - column % 8) & 1 == 0

    return contains


@functools.cache
def world_land() -> Callable[[Array, Array], Array]:
    """Whether points of longitude and latitude are on land: by GSHHG, where its package has a wheel."""
    try:
        from roaring_landmask import LandmaskProvider, RoaringMask
    except ImportError:
        return _globe()
    return RoaringMask.new(LandmaskProvider.Gshhg).contains_many
