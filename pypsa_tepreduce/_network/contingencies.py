"""Reads the option `contingencies`, or derives it, and lays it on a grid."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from .._candidates.numbers import with_numbers
from .._candidates.sheets import TableKind, as_name, naming_file, read_sheet
from .._candidates.table import as_numbers, known_names, labels
from .._common.arrays import ABSENT
from .._common.contingencies import Contingencies, Contingency
from .._common.frames import PASSIVE, active, static
from .._common.messages import InputError, listing, log
from .._common.options import Options
from .._grid.contingencies import OutageSets
from .._grid.topology import Grid, islands_of
from .checks.preparation import shedding_generators
from .spurs import load_behind

DERIVED = "towers", "plants"
_COLUMNS = "contingency", "component", "name", "share"
_TABLE = TableKind("contingencies", _COLUMNS, ("contingency", "name"))
_MEMBERS = (*PASSIVE, "Generator")
_CIRCUITS_ON_A_TOWER = 2
_LARGEST_PLANTS = 10


def _row(contingency: object, member: object, share: float = np.nan) -> tuple:
    component, name = member if isinstance(member, tuple | list) and len(member) == 2 else ("", member)
    return contingency, component, name, share


def _table_of(given: Any) -> pd.DataFrame:
    if isinstance(given, str | os.PathLike):
        with naming_file(given):
            sheet = read_sheet(given, _TABLE)
            table = with_numbers(sheet.cells, sheet.cells.columns.intersection(["share"]), sheet.separator)
            texts = table.columns.intersection(_COLUMNS[:3])
            return table.assign(**{name: table[name].map(as_name, na_action="ignore") for name in texts})
    if isinstance(given, pd.DataFrame):
        return given
    if not isinstance(given, Mapping):
        raise InputError(
            f"contingencies={given!r} is not understood. Pass lists of members by name, a table, "
            f"{listing(DERIVED)}, or True for both."
        )
    rows = []
    for name, members in given.items():
        if (
            isinstance(members, str | Mapping)
            or not isinstance(members, Iterable)
            or not len(members := list(members))
        ):
            raise InputError(
                f"The contingency {name!r} needs a list of what fails, such as ['left', 'right']."
            )
        for member in members:
            shares = member.items() if isinstance(member, Mapping) else [(member, np.nan)]
            rows += [_row(name, *own) for own in shares]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _with_components(n: pypsa.Network, table: pd.DataFrame) -> pd.DataFrame:
    """The table in clean names. A row with a `share` is a generator that makes up for those that fail."""
    if missing := [name for name in _TABLE.required if name not in table]:
        raise InputError(f"The contingencies lack the column {listing(missing)}. Each row is one member.")
    table = table.reindex(columns=_COLUMNS).reset_index(drop=True)
    share = as_numbers(table.share)
    given = labels(table, "component").str.capitalize().mask(share.notna(), "Generator")
    names = pd.DataFrame({c: known_names(table.name, static(n, c).index) for c in _MEMBERS})
    fits = pd.DataFrame({c: names[c].isin(static(n, c).index) & given.isin(["", c]) for c in _MEMBERS})
    for is_bad, problem in (
        (labels(table, "contingency") == "", "belongs to no contingency. Name one in each row"),
        (table.share.notna() & ~(share > 0), "needs a share above 0, or none if it fails"),
        (fits.sum(axis=1) == 0, "is no line, transformer or generator. Use the network's names"),
        (fits.sum(axis=1) > 1, "names several components. Give it as ('Line', name), or add its component"),
    ):
        for row in table[is_bad].head(1).itertuples():
            raise InputError(f"The contingency {row.contingency!r}: {row.name!r} {problem}.")
    own = fits.to_numpy().argmax(axis=1)
    columns = {"component": np.array(_MEMBERS)[own], "name": names.to_numpy()[np.arange(len(own)), own]}
    table = table.assign(contingency=labels(table, "contingency"), share=share, **columns, failing=1.0)
    return table.drop_duplicates(list(_COLUMNS[:3]))


def _derived(n: pypsa.Network, kinds: Iterable[str]) -> pd.DataFrame:
    lines = static(n, "Line").query("active and num_parallel >= @_CIRCUITS_ON_A_TOWER")
    towers = {"component": "Line", "failing": _CIRCUITS_ON_A_TOWER / lines.num_parallel}
    plants = static(n, "Generator").drop(shedding_generators(n).index)
    plants = plants[plants.active & (plants.p_nom * plants.sign > 0)]
    # What follows the weather stands for many small units.
    plants = plants[~plants.index.isin(n.generators_t.p_max_pu.columns.get_level_values(-1))]
    largest = (plants.p_nom * plants.sign).nlargest(_LARGEST_PLANTS).index
    parts = {
        "towers": pd.DataFrame({"contingency": "tower of " + lines.index, "name": lines.index, **towers}),
        "plants": pd.DataFrame(
            {"contingency": "trip of " + largest, "name": largest, "component": "Generator"}
        ),
    }
    return pd.concat([parts[kind] for kind in kinds], ignore_index=True).reindex(
        columns=[*_COLUMNS, "failing"]
    )


class _Reserves:
    """Who makes up for a plant: those that are named, or else all others of its island, by their size."""

    def __init__(self, n: pypsa.Network) -> None:
        buses = static(n, "Bus").index
        self.branches = pd.concat({c: active(n, c)[["bus0", "bus1"]] for c in PASSIVE})
        self._ends = [buses.get_indexer(self.branches[end]) for end in ("bus0", "bus1")]
        self._island = pd.Series(islands_of(len(buses), *self._ends), buses)
        self.plants = static(n, "Generator").drop(shedding_generators(n).index)

    def splits(self, failing: list[tuple[str, str]]) -> bool:
        kept = ~self.branches.index.isin(failing)
        return islands_of(len(self._island), *(end[kept] for end in self._ends)).max() > self._island.max()

    def shares(self, failing: pd.Index, named: pd.Series) -> pd.Series | None:
        """By bus. None unless some are left, and all are in one island."""
        plants = self.plants
        island = plants.bus.map(self._island)
        others = plants[(island == island[failing[0]]) & plants.active].drop(failing, errors="ignore")
        is_steady = np.isfinite(others.p_nom) & (others.sign > 0)
        shares = named if len(named) else (others.p_nom * others.sign)[is_steady]
        if island[failing].nunique() > 1 or not shares.index.isin(others.index).all() or not shares.sum() > 0:
            return None
        by_bus = shares.groupby(plants.bus[shares.index]).sum() / shares.sum()
        return by_bus[by_bus > 0]


def _read(n: pypsa.Network, given: Any) -> Contingencies:
    is_derived = given is True or (isinstance(given, str) and given in DERIVED)
    table = (
        _derived(n, DERIVED if given is True else [given])
        if is_derived
        else _with_components(n, _table_of(given))
    )
    reserves = _Reserves(n)
    secured = []
    splitting = {}
    by_name: dict[str, list] = {}
    for row in table.itertuples():
        by_name.setdefault(str(row.contingency), []).append(row)
    for name, rows in by_name.items():
        branches = tuple((r.component, r.name, float(r.failing)) for r in rows if r.component != "Generator")
        failing = pd.Index([r.name for r in rows if r.component == "Generator" and pd.isna(r.share)])
        named = pd.Series({r.name: r.share for r in rows if pd.notna(r.share)}, dtype=float)
        shares = reserves.shares(failing, named) if len(failing) else named[:0]
        whole = [(component, own) for component, own, share in branches if share == 1]
        if is_derived and whole and reserves.splits(whole):
            splitting[name] = whole[0]
        elif not is_derived and (shares is None or (len(named) and not len(failing))):
            raise InputError(
                f"The contingency {name!r} needs generators that fail, and others of their island that make "
                "up for them. Check the members and their shares."
            )
        elif shares is not None:
            plants = ((own, reserves.plants.bus[own], float(reserves.plants.sign[own])) for own in failing)
            secured.append(Contingency(name, branches, tuple(plants), tuple(shares.astype(float).items())))
    behind = (
        load_behind(n, table[:0].reindex(columns=["kind", "bus0", "bus1"]), list(splitting.values()))
        if splitting
        else 0.0
    )
    return Contingencies(tuple(secured), tuple(splitting), behind)


def with_contingencies(options: Options, n: pypsa.Network) -> Options:
    """The options with their contingencies by name, as this network has them."""
    if options.contingencies is None or isinstance(options.contingencies, Contingencies):
        return options
    found = _read(n, options.contingencies)
    if found.splitting or not found.secured:
        log.warning("The plan is secured against %s.", found)
    return replace(options, contingencies=found)


def outage_sets(contingencies: Contingencies, grid: Grid, generators: pd.Index) -> OutageSets:
    """A member that this grid or these `generators` lack cannot fail."""
    places = pd.Series(np.arange(len(grid.branches))).groupby(grid.branches.to_flat_index()).indices
    members = []
    entries = []
    plant = 0
    for number, contingency in enumerate(contingencies.secured):
        for component, name, share in contingency.branches:
            members += [(number, branch, ABSENT, share) for branch in places.get((component, name), ())]
        for _, bus, sign in contingency.plants:
            members.append((number, ABSENT, plant, 0.0))
            entries += [
                (bus, plant, -sign),
                *((at, plant, sign * share) for at, share in contingency.made_up_at),
            ]
            plant += 1
    owner, branch, plants, share = np.array(members, dtype=float).reshape(-1, 4).T
    made_up = pd.DataFrame(entries, columns=["bus", "plant", "value"]).astype({"plant": int, "value": float})
    matrix = (made_up.value, (grid.buses.get_indexer(made_up.bus), made_up.plant))
    numbers = {name: unit for unit, name in enumerate(generators)}
    units = np.array([numbers.get(name, ABSENT) for name in contingencies.plants], dtype=int)
    return OutageSets(
        names=tuple(own.name for own in contingencies.secured),
        owner=owner.astype(int),
        branch=branch.astype(int),
        plant=plants.astype(int),
        share=share,
        made_up=sparse.csc_array(matrix, (len(grid.buses), plant)),
        units=np.array([units, np.arange(plant)], dtype=int)[:, units >= 0],
    )
