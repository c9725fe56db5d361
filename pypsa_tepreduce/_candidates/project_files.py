"""Reads PyPSA-Eur's files of transmission projects into one table."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa

from .._common.frames import static
from .._common.messages import InputError, listing, log
from .numbers import with_numbers
from .sheets import TableKind, as_name, naming_file, read_sheet

FILES = ("new_lines", "upgraded_lines", "new_links", "upgraded_links")
PLACES = ["x0", "y0", "x1", "y1"]
_NUMBERS = [*PLACES, "length", "build_year", "v_nom", "num_parallel", "p_nom"]
_PROJECTS = TableKind("projects", (*_NUMBERS, "name", "project_status", "type"), tuple(PLACES), index="name")
_USUAL_TYPE = "Al/St 240/40 4-bundle 380.0"
_HTLS_KA = 4.0  # PyPSA-Eur's own type for the NEP's high-temperature conductors, which PyPSA lacks


def _read(path: Path) -> pd.DataFrame:
    with naming_file(path):
        sheet = read_sheet(path, _PROJECTS)
        cells = sheet.cells
        needed = [*PLACES, *["p_nom"] * path.stem.endswith("links")]
        if missing := [name for name in needed if name not in cells]:
            raise InputError(f"it lacks the column {listing(missing)}. Add it, as in PyPSA-Eur's own files.")
        numbers = list(cells.columns.intersection(_NUMBERS))
        given = with_numbers(cells, numbers, sheet.separator)[numbers]
        table = given.apply(pd.to_numeric, errors="coerce").reindex(columns=_NUMBERS).astype(float)
        is_unfit = (table[numbers].isna() & given.notna()).any(axis=1) | table[needed].isna().any(axis=1)
        is_unfit |= (table[["x0", "x1"]].abs() > 180).any(axis=1) | (table[["y0", "y1"]].abs() > 90).any(
            axis=1
        )
        is_unfit |= (table[["v_nom", "num_parallel", "p_nom"]] <= 0).any(axis=1)
        is_unfit |= np.isinf(table).any(axis=1)
        if is_unfit.any():
            raise InputError(
                f"row {listing(table.index[is_unfit])} needs degrees in x0, y0, x1 and y1, and positive "
                "numbers in its other numeric columns."
            )
    texts = cells.reindex(columns=["name", "project_status", "type"], fill_value="").map(as_name)
    texts = texts.map(lambda text: " ".join(text.split()))
    names = texts["name"]
    if path.stem.endswith("lines") and (is_untyped := texts["type"] == "").any():
        log.warning(
            "%d lines in %s have no type, and are taken as %r.", is_untyped.sum(), path.name, _USUAL_TYPE
        )
    return table.assign(
        name=names.mask(names == "", path.stem + " " + cells.index.astype(str)),
        file=path.stem,
        status=texts.project_status.str.lower().str.replace(" ", "_"),
        line_type=texts["type"].replace("", _USUAL_TYPE),
    )


def line_types_beside(folder: Path) -> Path:
    return folder.resolve().parent / "line_types.csv"


def _line_types(folder: Path, n: pypsa.Network, names: pd.Series) -> pd.DataFrame:
    """The network's, then those of `line_types.csv` beside the folder, and then PyPSA's."""
    known = [static(n, "LineType"), pypsa.Network().line_types]
    if (path := line_types_beside(folder)).is_file():
        with naming_file(path):
            known.insert(1, pd.read_csv(path, index_col=0))
    types = pd.concat(known)[["i_nom", "x_per_length", "r_per_length"]].groupby(level=0).first()
    found = types.reindex(names).set_axis(names.index)
    unknown = names[found.i_nom.isna()]
    is_htls = unknown.str.startswith("HTLS")
    if not is_htls.all():
        raise InputError(
            f"The line type {listing(unknown[~is_htls].unique())} is unknown. Add it to n.line_types."
        )
    if len(unknown):
        log.warning("The type %s is taken as %r at %g kA.", listing(unknown.unique()), _USUAL_TYPE, _HTLS_KA)
    return found.fillna(types.loc[_USUAL_TYPE].to_dict() | {"i_nom": _HTLS_KA})


def _is_added(table: pd.DataFrame, folder: Path, n: pypsa.Network) -> pd.Series:
    """Whether PyPSA-Eur has put each project into the network, by the configuration that it keeps there."""
    config = n.meta.get("transmission_projects") or {}
    plan = folder.resolve().name
    if not (config.get("enable") and (config.get("include") or {}).get(plan)):
        return pd.Series(False, table.index)
    statuses = config.get("status") or []
    statuses = statuses.get(plan, []) if isinstance(statuses, dict) else statuses
    is_skipped = table.file.map(lambda name: any(part in f"{name}.csv" for part in config.get("skip") or ()))
    has_no_capacity = (table.file == "new_links") & (config.get("new_link_capacity") == "zero")
    return table.status.isin([own.replace(" ", "_") for own in statuses]) & ~is_skipped & ~has_no_capacity


def read_project_files(folder: Path, n: pypsa.Network) -> pd.DataFrame:
    """A row for each project. `nominal` is the MW of one circuit, and `num_parallel` their number."""
    paths = [path for name in FILES if (path := folder / f"{name}.csv").is_file()]
    if not paths:
        names = ", ".join(f"{name}.csv" for name in FILES)
        raise InputError(f"{str(folder)!r} has none of {names}. Name the folder of one list.")
    table = pd.concat(map(_read, paths), ignore_index=True)
    is_link = table.file.str.endswith("links")
    names = table["name"]
    names = names.mask(
        names.duplicated(keep=False), names + " (" + table.file.str.replace("_", " ").str[:-1] + ")"
    )
    if names.duplicated().any():
        raise InputError(f"The project {listing(names[names.duplicated()])} is listed twice. Rename one.")
    table = table.fillna({"v_nom": 380.0})
    types = _line_types(folder, n, table.line_type)
    nominal = table.p_nom.where(is_link, np.sqrt(3) * table.v_nom * types.i_nom)
    return table.assign(
        name=names,
        is_link=is_link,
        nominal=nominal,
        is_added=_is_added(table, folder, n),
        **types.drop(columns="i_nom"),
    )
