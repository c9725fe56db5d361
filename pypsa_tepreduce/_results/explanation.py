"""Why a corridor is, or is not, in a result."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pypsa
import shapely

from .._candidates.areas import CABLE, read_areas
from .._candidates.generate import objections_to
from .._candidates.geography import land_shape
from .._candidates.rules import Rules
from .._candidates.sites import Sites
from .._candidates.table import KINDS
from .._common.arrays import Array
from .._common.frames import static
from .._common.messages import InputError
from .._network.problem import Problem
from .._network.record import pack_array, unpack_array

NO_ROOM = "a limit, a budget or a tie leaves no room for it"
# What rules that were stored without these fields have meant.
_BEFORE_HUBS = {
    "ac_platform_cost_per_mw": None,
    "dc_platform_cost_per_mw": None,
    "dc_cable_cost_per_km": None,
    "upgrade_bay_share": 0.0,
}
_COLUMNS = {"kind": "<i1", "bus0": "<i4", "bus1": "<i4", "ratio": "<f4"}


def pack_rules(rules: Rules | None, n: pypsa.Network) -> dict[str, Any] | None:
    if rules is None:
        return None
    shape = land_shape(rules.land, n.crs)
    packed = {field.name: getattr(rules, field.name) for field in dataclasses.fields(Rules)}
    buses = rules.buses if rules.buses is None else list(rules.buses)
    if rules.avoid is not None:
        packed["avoid"] = read_areas(rules.avoid, n.crs).to_wkb(hex=True).astype(str).to_dict("list")
    if rules.land_cover is not None:
        factors = {str(own): str(value) for own, value in (rules.land_cover_factors or {}).items()}
        packed |= {"land_cover": os.path.abspath(rules.land_cover), "land_cover_factors": factors or None}
    return packed | {"land": None if shape is None else shape.wkb_hex, "buses": buses}


def unpack_rules(packed: dict[str, Any] | None) -> Rules | None:
    if packed is None:
        return None
    land = gpd.GeoSeries([shapely.from_wkb(packed["land"])], crs=4326) if packed["land"] else None
    fields = {**_BEFORE_HUBS, **packed, "land": land}
    if areas := fields.get("avoid"):
        shapes = gpd.GeoSeries.from_wkb(areas["geometry"], crs=4326)
        fields["avoid"] = gpd.GeoDataFrame(pd.DataFrame(areas).drop(columns="geometry"), geometry=shapes)
    if factors := fields.get("land_cover_factors"):
        fields["land_cover_factors"] = {
            own: text if text == CABLE else float(text) for own, text in factors.items()
        }
    return Rules(**fields)


@dataclass(frozen=True)
class Verdicts:
    """The whole table in brief: kinds and buses by number, and benefit-to-cost ratios."""

    buses: pd.Index
    rows: pd.DataFrame
    rules: Rules | None  # None for the user's own table

    @classmethod
    def of(cls, problem: Problem, ratio: Array | None, rules: Rules | None) -> Verdicts:
        buses = static(problem.network, "Bus").index
        table = problem.table
        best = (
            np.nan
            if ratio is None
            else pd.Series(ratio).groupby(problem.candidates.row).max().round(4).to_numpy()
        )
        ends = {end: buses.get_indexer(table[end]) for end in ("bus0", "bus1")}
        return cls(
            buses,
            pd.DataFrame({"kind": pd.Index(KINDS).get_indexer(table.kind), **ends, "ratio": best}),
            rules,
        )

    def pack(self, n: pypsa.Network) -> dict[str, Any]:
        rules = pack_rules(self.rules, n)
        columns = {name: pack_array(self.rows[name].to_numpy(), dtype) for name, dtype in _COLUMNS.items()}
        return {"buses": list(self.buses), "rules": rules, **columns}

    @classmethod
    def unpack(cls, packed: dict[str, Any]) -> Verdicts:
        rules = unpack_rules(packed["rules"])
        rows = pd.DataFrame({name: unpack_array(packed[name], dtype) for name, dtype in _COLUMNS.items()})
        return cls(pd.Index(packed["buses"]), rows, rules)

    def explain(
        self, n: pypsa.Network, bus0: str, bus1: str, verdict_on: Callable[[int], tuple[str, str] | None]
    ) -> pd.DataFrame:
        """`verdict_on` a row of the table gives that and its reason, or None if the ratio says it all."""
        bus0 = str(bus0)
        bus1 = str(bus1)
        for bus in (bus0, bus1):
            if bus not in self.buses or bus not in static(n, "Bus").index:
                raise InputError(f"Unknown bus {bus!r}. Use a name from n.buses.")
        first = self.buses.get_loc(bus0)
        second = self.buses.get_loc(bus1)
        rows = self.rows[
            ((self.rows.bus0 == first) & (self.rows.bus1 == second))
            | ((self.rows.bus0 == second) & (self.rows.bus1 == first))
        ]
        answers = []
        for position, kind, ratio in zip(
            rows.index, rows.kind, rows.ratio.astype(float).round(4), strict=True
        ):
            verdict, reason = verdict_on(position) or ("priced_out", _pricing_reason(ratio))
            answers.append((KINDS[kind], verdict, ratio, reason))
        kinds = [
            kind
            for kind in (KINDS[3:4] if bus0 == bus1 else KINDS[:3])
            if KINDS.index(kind) not in set(rows.kind) and KINDS.index("transformer") not in set(rows.kind)
        ]
        objections = (
            {}
            if self.rules is None or bus0 == bus1 or not kinds
            else objections_to(Sites(n, self.rules), bus0, bus1)
        )
        otherwise = (
            "the table has no such row"
            if self.rules is None
            else "voltages, buses or ac_only: no DC terminal may be here"
        )
        answers += [(kind, "excluded", np.nan, objections.get(kind, otherwise)) for kind in kinds]
        return pd.DataFrame(answers, columns=["kind", "verdict", "benefit_to_cost", "reason"])


def _pricing_reason(ratio: float) -> str:
    if np.isnan(ratio):
        return "the method did not choose it"
    if ratio < 0.999:
        return f"at the LP's prices it earns {ratio:.0%} of its cost"
    return "at the LP's prices it pays for itself at the margin, but other circuits serve as well or better"
