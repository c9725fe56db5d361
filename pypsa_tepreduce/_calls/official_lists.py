"""Reads a list of projects in the layout of PyPSA-Eur's `data/transmission_projects`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pypsa

from .._candidates.completion import completed
from .._candidates.placement import Placement
from .._candidates.project_files import read_project_files
from .._candidates.rules import Rules, fitting_rules
from .._candidates.table import checked_table, labels, typed_table
from .._common.files import PathLike
from .._common.messages import InputError, listing, log
from .._common.options import require_number

COMMITTED = ("under_construction", "completed")


def read_projects(
    folder: PathLike,
    network: pypsa.Network,
    *,
    rules: Rules | None = None,
    committed: Sequence[str] = COMMITTED,
    max_distance: float | None = None,
) -> pd.DataFrame:
    """Read an official list, such as the TYNDP or the NEP, and place its projects on your network.

    Parameters
    ----------
    folder : path
        With any of PyPSA-Eur's `new_lines.csv`, `new_links.csv`, `upgraded_lines.csv` and
        `upgraded_links.csv`.
    network : pypsa.Network
        Nodal or clustered. Each end goes to the nearest bus, and to one of its own voltage if that is near.
    rules : Rules, optional
        For the costs, as the lists have none. By default as for `tep_plan`.
    committed : list of str, default ("under_construction", "completed")
        A project with such a `project_status` is in every plan, from its year on. For any other, that year
        is the earliest.
    max_distance : float, optional
        The km beyond which an end is outside the network. By default 50, or as far as its bus is from the
        next site, if that is more.

    Returns
    -------
    pandas.DataFrame
        Candidates, with each project's `name`, its `status`, and the km from its ends to their buses in
        `distance0` and `distance1`. `attrs["left_out"]` has the reason for each project that is missing.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> listed = tep.read_projects("transmission_projects/tyndp2020", n)  # doctest: +SKIP
    """
    if isinstance(committed, str):
        raise InputError(f"committed must be a list of statuses, such as {[committed]!r}.")
    require_number("max_distance", 0 if max_distance is None else max_distance)
    rules = rules or fitting_rules(network)
    placement = Placement(network, max_distance)
    rows, left_out = placement.rows_of(read_project_files(Path(folder), network), rules)
    for reason, names in pd.Series(left_out, dtype=object).groupby(lambda name: left_out[name]):
        log.warning("%d projects are left out, as each %s: %s.", len(names), reason, listing(names.index))
    if rows.empty:
        raise InputError(f"No project in {str(folder)!r} fits this network. The notices above say why.")
    distances = rows[["distance0", "distance1"]].to_numpy()
    log.warning(
        "%d projects are placed, with their ends %.0f km from their buses on average, and %.0f at most. "
        "Their costs are assumed from the rules.",
        *(rows["name"].nunique(), distances.mean(), distances.max()),
    )
    is_committed = rows.status.isin([status.replace(" ", "_") for status in committed])
    timing = {
        "min_circuits": 1.0 * is_committed,
        "max_circuits": 1.0,
        "build_year": rows.year.where(is_committed),
        "earliest_year": rows.year,
    }
    table = typed_table(rows.drop(columns="year").assign(build_together=rows["name"], **timing))
    table = checked_table(completed(table, network, rules, is_quiet=True), network)
    table["assumed"] = labels(table, "assumed").replace("", "annual_cost")
    table["status"] = table.groupby("name").status.transform("first")
    table.attrs["left_out"] = left_out
    return table
