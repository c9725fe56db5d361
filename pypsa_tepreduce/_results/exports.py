"""Plans in other tools' formats."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from .._candidates.files import write_table
from .._candidates.geography import distance, locate
from .._candidates.table import column
from .._files import PathLike, write_text
from .._frames import static
from .._messages import InputError, log
from .._record import FORMAT_VERSION

# PyPSA-Eur makes every new line of its 380 kV four-bundle type, which is rated at 2.58 kA.
_EUR_CIRCUIT_KA = 2.58


def _ends(n: pypsa.Network, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    places = locate(n, pd.Index([*rows.bus0, *rows.bus1]).unique())
    return places.loc[rows.bus0].to_numpy(), places.loc[rows.bus1].to_numpy()


def write_geojson(n: pypsa.Network, rows: pd.DataFrame, path: PathLike) -> None:
    start, end = _ends(n, rows)
    features = []
    for properties, here, there in zip(
        json.loads(rows.to_json(orient="records")), start.tolist(), end.tolist(), strict=True
    ):
        is_point = properties["kind"] == "converter"
        geometry = (
            {"type": "Point", "coordinates": here}
            if is_point
            else {"type": "LineString", "coordinates": [here, there]}
        )
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})
    write_text(
        path,
        json.dumps({"type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": features}),
    )


def write_transmission_projects(
    n: pypsa.Network, rows: pd.DataFrame, directory: PathLike, build_year: int | None
) -> None:
    rows = rows[rows.kind != "converter"].reset_index(drop=True)
    year = pd.Series(column(rows, "build_year")).fillna(np.nan if build_year is None else build_year)
    if year.isna().any():
        raise InputError("PyPSA-Eur's projects need a year. Pass build_year.")
    start, end = _ends(n, rows)
    voltage = rows.bus0.map(static(n, "Bus").v_nom).astype(float)
    nominal = rows.circuits * rows.capacity / column(rows, "s_max_pu")
    projects = pd.DataFrame(
        {
            "": [f"tep_{kind}_{number}" for number, kind in enumerate(rows.kind)],
            "project_status": "confirmed",
            "length": pd.Series(column(rows, "length")).fillna(pd.Series(distance(start, end))).round(1),
            "build_year": year.astype(int),
            "underground": rows.kind == "dc_submarine",
            "v_nom": voltage,
            "p_nom": nominal,
            "tags": [
                f"{{source:pypsa-tepreduce, from:{a}, to:{b}}}"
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
        ("new_links", projects[~ac].drop(columns=["v_nom", "num_parallel"])),
    ):
        # PyPSA-Eur fails on a file without rows.
        if len(table):
            write_table(table, folder / f"{name}.csv")
        elif (folder / f"{name}.csv").exists():
            log.warning(
                "%s is not from this plan, which has no such projects. Remove it.", folder / f"{name}.csv"
            )
