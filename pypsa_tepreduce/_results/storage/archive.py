"""One netCDF file that holds a tree of results and some PyPSA networks, each in a group of its own."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import pypsa
import xarray as xr

from ..._common.arrays import Array
from ..._common.files import PathLike, replacing_netcdf
from ..._common.messages import InputError
from ..._network.pypsa_model import network_as_dataset, network_from_dataset
from ..._network.record import require_known_format
from .codec import Decoder, Encoder

_KIND = "pypsa_tepreduce_result"  # the attribute that marks such a file, and says what it holds
FORMAT_VERSION = 2
PLAN, STUDY = "plan", "study"


class Archive(NamedTuple):
    kind: str
    tree: dict[str, Any]
    networks: Iterable[tuple[str, pypsa.Network]]  # each with its name
    version: int = FORMAT_VERSION


def _add_variable(file: netCDF4.Dataset, name: str, values: Array) -> None:
    file.createDimension(f"{name}_length", len(values) or 1)  # 0 would make it unlimited
    variable = file.createVariable(name, values.dtype, f"{name}_length", zlib=True, complevel=1)
    variable[:] = values if len(values) else 0


def write_archive(path: PathLike, archive: Archive) -> None:
    encoder = Encoder()
    text = json.dumps(encoder.encode(archive.tree))
    numbers = np.concatenate([np.zeros(0), *(values.ravel().astype(float) for values in encoder.arrays)])
    lengths = np.array([values.size for values in encoder.arrays], dtype=np.int64)
    with replacing_netcdf(path) as draft:
        with netCDF4.Dataset(draft, "w") as file:
            file.setncatts({_KIND: archive.kind, "format_version": FORMAT_VERSION})
            _add_variable(file, "tree", np.frombuffer(text.encode(), np.uint8))
            _add_variable(file, "numbers", numbers)
            _add_variable(file, "lengths", lengths)
        for name, n in archive.networks:
            network_as_dataset(n).to_netcdf(draft, mode="a", group=name, engine="netcdf4")


def is_archive(path: PathLike) -> bool:
    try:
        with netCDF4.Dataset(Path(path).resolve()) as file:
            return _KIND in file.ncattrs()
    except OSError:
        return False


def read_archive(path: PathLike) -> Archive:
    name = repr(str(path))
    if not Path(path).is_file():
        raise InputError(f"There is no file {name}. Correct the path.")
    if not is_archive(path):
        raise InputError(
            f"{name} is not a saved plan, or it is damaged. Write one with plan.save(), or with --save. "
            "A plan's network opens with pypsa.Network()."
        )
    path = Path(path).resolve()
    try:
        with netCDF4.Dataset(path) as file:
            version = int(file.getncattr("format_version"))
            require_known_format({"format_version": version}, f"The plan {name}", FORMAT_VERSION)
            file.set_auto_mask(False)
            kind = str(file.getncattr(_KIND))
            groups = list(file.groups)
            text = file["tree"][:].tobytes()
            arrays = np.split(file["numbers"][:], np.cumsum(file["lengths"][:]))
        tree = Decoder(arrays).decode(json.loads(text))
        networks = {group: network_from_dataset(xr.load_dataset(path, group=group)) for group in groups}
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"The plan {name} is damaged ({error}). Restore it, or plan again.") from error
    return Archive(kind, tree, networks.items(), version)
