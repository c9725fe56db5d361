"""Plans in other tools' formats."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import shapely
from scipy import spatial

from .._candidates.files import write_table
from .._candidates.geography import distance, locate, unplaced
from .._candidates.table import MEASURES, column
from .._common.files import PathLike, write_text
from .._common.frames import ac_buses, electric_buses, static
from .._common.messages import InputError, log
from .._common.options import Options
from .._network.record import FORMAT_VERSION
from .settings import record_text, settings_text

# PyPSA-Eur makes every new line of its 380 kV four-bundle type, which is rated at 2.58 kA.
_EUR_CIRCUIT_KA = 2.58
_EUR_LINE_TYPE = "Al/St 240/40 4-bundle 380.0"
_EUR_DUPLICATE = 0.1  # degrees, over all four coordinates; it discards a project this close to a branch


def _ends(n: pypsa.Network, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    places = locate(n, pd.Index([*rows.bus0, *rows.bus1]).unique())
    return places.loc[rows.bus0].to_numpy(), places.loc[rows.bus1].to_numpy()


def _line(here: list[float], there: list[float]) -> dict[str, object]:
    """One that crosses the antimeridian is cut there, as RFC 7946 asks."""
    if abs(there[0] - here[0]) <= 180:
        return {"type": "LineString", "coordinates": [here, there]}
    edge = float(np.copysign(180, here[0] - there[0]))
    span = there[0] + 2 * edge - here[0]
    latitude = here[1] + (there[1] - here[1]) * ((edge - here[0]) / span if span else 0)
    return {"type": "MultiLineString", "coordinates": [[here, [edge, latitude]], [[-edge, latitude], there]]}


def with_projects(
    rows: pd.DataFrame, projects: Sequence[tuple[Sequence[int] | np.ndarray, str]], benefits: Iterable[float]
) -> pd.DataFrame:
    """Each project is given by the places of its rows, and its name."""
    names = np.full(len(rows), "", dtype=object)
    values = np.full(len(rows), np.nan)
    for (places, name), benefit in zip(projects, benefits, strict=True):
        names[places] = name
        values[places] = benefit
    return rows.assign(project=names, benefit=values)


def _existing_grid(n: pypsa.Network) -> pd.DataFrame:
    buses = static(n, "Bus").loc[electric_buses(n)].drop(unplaced(n), errors="ignore")
    parts = []
    for component, size in (("Line", "s_nom"), ("Transformer", "s_nom"), ("Link", "p_nom")):
        table = static(n, component)
        table = table[table.active & table.bus0.isin(buses.index) & table.bus1.isin(buses.index)]
        columns = {"name": table.index, "v_nom": table.bus0.map(buses.v_nom), "nominal": table[size]}
        parts.append(table[["bus0", "bus1"]].assign(kind=f"existing_{component.lower()}", **columns))
    return pd.concat(parts, ignore_index=True)


def _features(n: pypsa.Network, rows: pd.DataFrame) -> list[dict[str, object]]:
    start, end = _ends(n, rows)
    records = json.loads(rows.to_json(orient="records", date_format="iso"))
    features: list[dict[str, object]] = []
    for properties, here, there in zip(records, start.tolist(), end.tolist(), strict=True):
        is_point = properties["kind"] == "converter"
        geometry = {"type": "Point", "coordinates": here} if is_point else _line(here, there)
        if route := properties.pop("route", None):
            geometry = shapely.geometry.mapping(shapely.from_wkt(route))
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    return features


def write_geojson(
    n: pypsa.Network, rows: pd.DataFrame, path: PathLike, options: Options, existing: bool
) -> None:
    features = _features(n, rows) + (_features(n, _existing_grid(n)) if existing else [])
    head = {"type": "FeatureCollection", "format_version": FORMAT_VERSION, "settings": settings_text(options)}
    write_text(path, json.dumps(head | {"features": features}))


def _apart_from_existing(n: pypsa.Network, rows: pd.DataFrame, ends: np.ndarray) -> list[np.ndarray]:
    """Move a reinforcement's ends just far enough to count as new, while they stay nearest to their buses."""
    buses = ac_buses(n).index.difference(unplaced(n))
    places = locate(n, buses)
    ends = ends.copy()
    nearest = spatial.KDTree(places)
    turns = np.exp(2j * np.pi * np.arange(12) / 12)
    shifts = [
        np.array([a.real, a.imag, b.real, b.imag])
        for size in (1.05, 1.3)
        for share in np.pi * np.array([0.25, 0.12, 0.38, 0, 0.5])
        for a in turns * np.cos(share) * size * _EUR_DUPLICATE
        for b in turns * np.sin(share) * size * _EUR_DUPLICATE
    ]
    for component, chosen in (("Line", rows.kind == "ac"), ("Link", rows.kind != "ac")):
        old = static(n, component).loc[lambda table: table.bus0.isin(buses) & table.bus1.isin(buses)]
        ways = [
            np.hstack([places.loc[old[a]], places.loc[old[b]]]) for a, b in permutations(("bus0", "bus1"))
        ]
        existing = spatial.KDTree(np.vstack(ways))
        for place in np.flatnonzero(chosen) if len(old) else ():
            trials = ends[place] + np.array([np.zeros(4), *shifts])
            found = places.to_numpy()[nearest.query(trials.reshape(-1, 2))[1]].reshape(-1, 4)
            fits = (existing.query(trials)[0] > 1.02 * _EUR_DUPLICATE) & (found == ends[place]).all(axis=1)
            if not fits.any():
                raise InputError(
                    f"PyPSA-Eur would discard {rows.bus0[place]}–{rows.bus1[place]} as a duplicate of an "
                    "existing branch, and other buses are too close to move its ends. Use plan.network."
                )
            ends[place] = trials[fits.argmax()]
    return np.hsplit(ends, 2)


def write_transmission_projects(
    n: pypsa.Network, rows: pd.DataFrame, directory: PathLike, build_year: int | None, options: Options
) -> None:
    if (rows.kind == "transformer").any():
        log.warning("PyPSA-Eur's projects have no transformers, so those of this plan are left out.")
    if rows.kind.isin(MEASURES).any():
        log.warning(
            "PyPSA-Eur's projects have no upgrades or phase shifters, so those of this plan are left out."
        )
    rows = rows[~rows.kind.isin(["converter", "transformer", *MEASURES])].reset_index(drop=True)
    year = pd.Series(column(rows, "build_year")).fillna(np.nan if build_year is None else build_year)
    if year.isna().any():
        raise InputError("PyPSA-Eur's projects need a year. Pass build_year.")
    start, end = _ends(n, rows)
    length = pd.Series(column(rows, "length")).fillna(pd.Series(distance(start, end))).round(1)
    start, end = _apart_from_existing(n, rows, np.hstack([start, end]))
    voltage = rows.bus0.map(static(n, "Bus").v_nom).astype(float)
    nominal = rows.circuits * rows.capacity / column(rows, "s_max_pu")
    projects = pd.DataFrame(
        {
            "": [f"tep_{kind}_{number}" for number, kind in enumerate(rows.kind)],
            "project_status": "confirmed",
            "length": length,
            "type": _EUR_LINE_TYPE,
            "build_year": year.astype(int),
            "underground": rows.kind == "dc_submarine",
            "v_nom": voltage,
            "p_nom": nominal,
            "tags": [
                f"{{source:pypsa-tepreduce, from:{a}, to:{b}, costed with:{record_text(options)}}}"
                for a, b in zip(rows.bus0, rows.bus1, strict=True)
            ],
            "x0": start[:, 0],
            "y0": start[:, 1],
            "x1": end[:, 0],
            "y1": end[:, 1],
            "num_parallel": rows.circuits,
        }
    )
    ac = rows.kind == "ac"
    if not np.allclose((nominal / rows.circuits)[ac], np.sqrt(3) * voltage[ac] * _EUR_CIRCUIT_KA, rtol=0.02):
        log.warning(
            "PyPSA-Eur gives new lines its own type and margin, which differ from this plan's circuits."
        )
    if pd.concat([rows.bus0[~ac], rows.bus1[~ac]]).duplicated().any():
        log.warning(
            "PyPSA-Eur's links are point to point, so each DC line gets converters where "
            "the plan shares terminals."
        )
    folder = Path(directory)
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in (
        ("new_lines", projects[ac].drop(columns="p_nom")),
        ("new_links", projects[~ac].drop(columns=["v_nom", "num_parallel", "type"])),
    ):
        # PyPSA-Eur fails on a file without rows.
        if len(table):
            write_table(table, folder / f"{name}.csv")
        elif (folder / f"{name}.csv").exists():
            log.warning(
                "%s is not from this plan, which has no such projects. Remove it.", folder / f"{name}.csv"
            )
