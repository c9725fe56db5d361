"""A user's table of candidates or circuits, from a DataFrame or a file, made whole for a network."""

from __future__ import annotations

import os

import pandas as pd
import pypsa

from .._candidates.capital import with_yearly_annuities
from .._candidates.completion import completed, lacks_converters, needs_rules
from .._candidates.files import read_rows
from .._candidates.generate import derive_table
from .._candidates.rules import Rules, fitting_rules
from .._candidates.sheets import naming_file
from .._candidates.table import refuse_misplaced_rows, refuse_unfit_rows, typed_table, with_known_names
from .._common.files import PathLike
from .._common.messages import InputError
from .._network.building import grid_as_planned
from .._network.reduced.guard import is_reduced
from .._network.substations import with_substations
from .._results.networks import with_fixed_candidates


def _whole(
    table: pd.DataFrame, n: pypsa.Network | None, rules: Rules | None, may_ignore_rules: bool
) -> pd.DataFrame:
    refuse_unfit_rows(table, allow_gaps=True)
    if n is None:
        return table
    table = with_known_names(table, n)
    n = with_substations(n, table)
    if needs_rules(table):
        refuse_misplaced_rows(table[table.kind != ""], n)
        refuse_misplaced_rows(table[table.kind == ""].assign(kind="dc").query("bus0 != bus1"), n)
        table = completed(table, n, rules or fitting_rules(n))
    elif rules is not None and not may_ignore_rules and not lacks_converters(table):
        raise InputError("Pass candidates or rules, not both: this table leaves nothing to the rules.")
    refuse_unfit_rows(table)
    refuse_misplaced_rows(table, n)
    return with_yearly_annuities(table)


def given_table(
    n: pypsa.Network | None,
    source: object,
    name: str,
    rules: Rules | None = None,
    allow_empty: bool = False,
    may_ignore_rules: bool = False,
) -> pd.DataFrame:
    """A user's table, ready to plan with. Without a network, its gaps stay. `name` is the argument's."""
    table = _read(n, source, name, rules, allow_empty, may_ignore_rules)
    if n is None or not lacks_converters(table):
        return table
    return completed(table, with_substations(n, table), rules or fitting_rules(n))


def _read(
    n: pypsa.Network | None,
    source: object,
    name: str,
    rules: Rules | None,
    allow_empty: bool = False,
    may_ignore_rules: bool = False,
) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return _whole(typed_table(source, allow_empty), n, rules, may_ignore_rules)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{name} must be a DataFrame or the path of a file, not {type(source).__name__}.")
    with naming_file(source):
        return _whole(read_rows(source, n, allow_empty), n, rules, may_ignore_rules).reset_index(drop=True)


def read_candidates(
    path: PathLike, n: pypsa.Network | None = None, *, rules: Rules | None = None
) -> pd.DataFrame:
    """Read a candidate table. A row needs only its ends.

    Parameters
    ----------
    path : path
        CSV, gzipped CSV or xlsx.
    n : pypsa.Network, optional
        With it, the buses are checked, and gaps are filled.
    rules : Rules, optional
        For the kind, capacity, reactance or cost of a row that lacks them. By default as for `tep_plan`.

    Returns
    -------
    pandas.DataFrame
        With typed columns, in MW and km. The column `assumed` names what has come from the rules.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> tep.example("garver")[1].to_csv("candidates.csv", index=False)
    >>> len(tep.read_candidates("candidates.csv"))
    15
    """
    return _read(n, path, "path", rules)


def generate_candidates(n: pypsa.Network, rules: Rules | None = None) -> pd.DataFrame:
    """List all that the rules allow to be built. It is the table that `tep_plan` derives.

    Parameters
    ----------
    n : pypsa.Network
        Its buses need coordinates.
    rules : Rules, optional
        By default as for `tep_plan`.

    Returns
    -------
    pandas.DataFrame
        One row per corridor and circuit type.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> n, _ = tep.example("north-sea-congested")
    >>> set(tep.generate_candidates(n, tep.Rules(ac_only=True)).kind)
    {'ac'}
    """
    n = with_fixed_candidates(n) if is_reduced(n) else n
    return derive_table(grid_as_planned(n), fitting_rules(n) if rules is None else rules)
