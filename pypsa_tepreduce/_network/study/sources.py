"""Where a case's network comes from. A path travels to a worker, which reads the file for itself."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pypsa

from ..._common.frames import ac_buses, is_named_electric, static
from ..._common.messages import InputError
from ..additions import Addition
from ..pypsa_model import copy_network, quiet
from ..substations import with_buses

_BUS_DEFAULTS = {"v_nom": 1.0, "carrier": "AC"}


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class Source:
    origin: Path | pypsa.Network
    stamp: tuple[int, int] | None = None  # of a file, when the study was made
    substations: pd.DataFrame | None = None  # new buses, at which candidates end
    today: Source | None = None  # the first case of its future, whose sizes frozen branches keep
    derating: pd.Series | None = None  # the usable shares of ratings, by component and name
    additions: tuple[Addition, ...] = ()  # for the length of one question

    @classmethod
    def of(cls, given: object, folder: Path) -> Source:
        """A network is copied, so that the caller may go on changing it."""
        if isinstance(given, pypsa.Network):
            with quiet():
                return cls(copy_network(given))
        if not isinstance(given, str | os.PathLike) or not str(given).strip():
            raise InputError(f"its network is {given!r}. Give a pypsa.Network or the path of one.")
        path = Path(folder, str(given).strip()).resolve()
        if not path.exists():  # a table from Windows
            path = Path(folder, str(given).strip().replace("\\", "/")).resolve()
        if not path.exists():
            raise InputError(f"there is no file {str(path)!r}. A path counts from the table's folder.")
        return cls(path, _stamp(path))

    def load(self) -> pypsa.Network:
        """The caller must not change it."""
        return (
            self._as_given() if self.substations is None else with_buses(self._as_given(), self.substations)
        )

    def _as_given(self) -> pypsa.Network:
        if isinstance(self.origin, pypsa.Network):
            return self.origin
        if not self.origin.exists() or _stamp(self.origin) != self.stamp:
            raise InputError(
                f"{str(self.origin)!r} has changed or gone since the study was made. Make the Study again."
            )
        try:
            with quiet():
                return pypsa.Network(self.origin)
        except Exception as error:  # each of PyPSA's readers fails in its own way
            raise InputError(f"PyPSA cannot read {str(self.origin)!r}: {error}") from error

    def _buses_in_file(self) -> pd.DataFrame | None:
        """The buses, read without the time series. None unless it is a plain network in netCDF."""
        if not isinstance(self.origin, Path) or self.origin.suffix != ".nc":
            return None
        try:
            with netCDF4.Dataset(self.origin) as file:
                if any(len(file.dimensions.get(name, ())) for name in ("scenario", "investment_periods")):
                    return None
                stored = {name: file.variables.get(f"buses_{name}") for name in _BUS_DEFAULTS}
                columns = {name: np.asarray(own[:]) for name, own in stored.items() if own is not None}
                return pd.DataFrame(_BUS_DEFAULTS | columns, pd.Index(file["buses_i"][:], dtype=str))
        except (OSError, LookupError, ValueError):
            return None

    def buses(self) -> pd.DataFrame:
        """The buses, each with its `v_nom`, and whether it `is_ac`."""
        buses = self._buses_in_file()
        # Whether a zone of another name is AC depends on its lines.
        if buses is not None and not is_named_electric(buses.carrier[buses.carrier != "AC"]).any():
            return buses.assign(is_ac=buses.carrier == "AC")
        n = self.load()
        if n.has_periods or n.has_scenarios:
            raise InputError("its network has investment periods or scenarios. Give each of them a row.")
        buses = static(n, "Bus")
        if buses.empty:
            raise InputError("its network has no buses. Give one that PyPSA has exported.")
        return buses[["v_nom", "carrier"]].assign(is_ac=buses.index.isin(ac_buses(n).index))
