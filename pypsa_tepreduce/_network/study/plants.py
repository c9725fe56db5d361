"""A study's extendable assets as investments: one size for all weather, which stays for its lifetime.

Each case keeps PyPSA's column for an asset's size. A row sets it to what exists plus the vintages in service.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa

from ..._common.arrays import Array
from ..._common.frames import static
from ..._grid.candidates import COMMON
from ..._solvers.program import Builder, Program
from ..case import Case
from ..timeline import Timeline
from ..yearly import HOURS_A_YEAR
from .cases import Cases

SIZES = dict.fromkeys(("Generator", "StorageUnit", "Link", "Process"), "p_nom") | {
    "Store": "e_nom",
    "Line": "s_nom",
    "Transformer": "s_nom",
}
ASSET = ["component", "name"]


def extendable_assets(n: pypsa.Network) -> pd.DataFrame:
    """Each extendable asset's size that is `existing` and cannot go, and the `lifetime` of the rest."""
    found = {}
    for component in (name for name in SIZES if name in n.all_components):
        size = SIZES[component]
        table = static(n, component)
        table = table[table[f"{size}_extendable"].astype(bool) & table.active]
        found[component] = table[["lifetime"]].assign(existing=table[[size, f"{size}_min"]].min(axis=1))
    return pd.concat(found, names=ASSET).astype(float).fillna({"lifetime": np.inf})


def plant_years(assets: Sequence[pd.DataFrame], timeline: Timeline, adapt_from: int | None) -> list[int]:
    """The years in which assets are built: the study years, `adapt_from`, and those in which some retire."""
    lifetimes = np.concatenate([own.lifetime for own in assets])
    if not len(lifetimes):
        return []
    return sorted(timeline.with_lifetimes([adapt_from or 0], lifetimes, may_count_back=False))


def size_table(n: pypsa.Network, sizes: Mapping[tuple[str, str], float] | None = None) -> pd.DataFrame:
    """Each extendable asset, with its `size` and what is `added`. Without `sizes`, `n` must be solved."""
    found = {}
    for component, own in extendable_assets(n).groupby(level="component"):
        size = SIZES[str(component)]
        table = static(n, str(component)).loc[own.index.get_level_values("name")]
        chosen = table[f"{size}_opt"] if sizes is None else [sizes[asset] for asset in own.index]
        found[component] = pd.DataFrame({"size": chosen, "added": chosen - table[size]})
    if not found:
        return pd.DataFrame(columns=[*ASSET, "size", "added"])
    return pd.concat(found, names=ASSET).reset_index()


def fix_sizes(n: pypsa.Network, sizes: pd.Series) -> None:
    """Hold extendable assets at these sizes, by component and name. They keep their capital costs."""
    for component, own in sizes.groupby(level="component"):
        size = SIZES[str(component)]
        for limit in (f"{size}_min", f"{size}_max"):
            n.components[component].static.loc[own.index.get_level_values("name"), limit] = own.to_numpy()


class SizedCase(NamedTuple):
    span: int
    assets: pd.DataFrame
    case: Case
    weight: float  # of its modelled cost in the objective
    hours: float


def _holdings(part: SizedCase, first_column: int) -> pd.DataFrame:
    """Each of a span's assets, with the `column` of its size in the stack and its `price` a year."""
    columns = np.zeros(len(part.assets), dtype=int)
    components, names = (part.assets.index.get_level_values(level) for level in ASSET)
    for component in components.unique():
        labels = part.case.labels[f"{component}-{SIZES[component]}"].to_series()
        columns[components == component] = labels[names[components == component]]
    years = part.hours / HOURS_A_YEAR
    return part.assets.reset_index().assign(
        span=part.span,
        column=first_column + columns,
        price=part.case.system.program.cost[columns] / years,
        weight=part.weight * years,
    )


class Plants:
    def __init__(
        self, spans: Cases, parts: Sequence[SizedCase], years: list[int], adapt_from: int | None
    ) -> None:
        """The `parts` are in the order of the stack."""
        self._spans = spans
        self._parts = parts
        self._first_columns = np.cumsum([0, *(len(part.case.system.program.cost) for part in parts)])
        held = pd.concat(map(_holdings, parts, self._first_columns), ignore_index=True)
        span = held.span.to_numpy()
        self._held = held.assign(
            year=spans.table.year.to_numpy()[span],
            study_year=spans.unsplit.year_place[spans.origin[span]],
            future=spans.future_place[span],
            share=spans.probability[span],
        )
        self._uses = self._vintages_in_service(years, np.inf if adapt_from is None else adapt_from)

    def _offers(self, years: list[int]) -> pd.DataFrame:
        """The price and lifetime that a build year's cases offer, by asset, future and year."""
        held = self._held.assign(paid=self._held.price * self._held.share)
        offers = held.groupby([*ASSET, "future", "study_year"], as_index=False).agg(
            {"paid": "sum", "share": "sum", "lifetime": "min"}
        )
        offers["build_price"] = offers.paid / offers.share
        study_year = self._spans.unsplit.timeline.place_of(np.array(years))
        offers = offers.merge(pd.DataFrame({"build_year": years, "study_year": study_year}))
        return offers[[*ASSET, "future", "build_year", "build_price", "lifetime"]]

    def _vintages_in_service(self, years: list[int], adapt_from: float) -> pd.DataFrame:
        """A row for each `holding` and each `vintage` that serves in it."""
        held = self._held.drop(columns="lifetime").rename_axis("holding").reset_index()
        uses = held.merge(self._offers(years), on=[*ASSET, "future"])
        uses = uses[(uses.build_year <= uses.year) & (uses.year < uses.build_year + uses.lifetime)]
        decided_in = uses.future.where(uses.build_year >= adapt_from, COMMON)
        vintage = uses.assign(future=decided_in).groupby([*ASSET, "build_year", "future"]).ngroup()
        # The case's own column pays the price of its year, so a vintage pays the difference.
        return uses.assign(vintage=vintage, surcharge=uses.build_price - uses.price)

    def tied(self, program: Program) -> Program:
        """Add the vintages to the stack's program, after all its columns."""
        held = self._held
        uses = self._uses
        builder = Builder(program)
        cost = np.bincount(uses.vintage, uses.weight * uses.surcharge)
        vintages = builder.columns("vintage", np.arange(len(cost)), lower=0, cost=cost)
        existing = held.existing.to_numpy()
        terms = held.column.to_numpy(), 1
        rows = builder.rows("size", np.arange(len(held)), terms, lower=existing, upper=existing)
        builder.add(rows[uses.holding], vintages[uses.vintage], -1)
        return replace(builder.build(), column_keys=program.column_keys, row_keys=program.row_keys)

    def sizes(self, values: Array) -> pd.DataFrame:
        """From a solution: each `span`'s assets with their `size`, what is `added` in its first year, and the
        `surcharge` that they cost a year beyond the price of the span's own case."""
        uses = self._uses
        built = values[self._first_columns[-1] + uses.vintage].clip(min=0)

        def by_holding(amounts: Array) -> Array:
            return np.bincount(uses.holding, amounts, len(self._held))

        return self._held[["span", *ASSET]].assign(
            size=values[self._held.column].clip(min=0),
            added=by_holding(built * (uses.build_year == uses.year)),
            surcharge=by_holding(built * uses.surcharge),
        )

    def yearly_costs(self, values: Array) -> Array:
        """What each span costs a year in a solution, but for new circuits."""
        costs = np.zeros(len(self._spans))
        for part, own in zip(self._parts, np.split(values, self._first_columns[1:]), strict=False):
            costs[part.span] = part.case.system.program.cost @ own * HOURS_A_YEAR / part.hours
        sizes = self.sizes(values)
        return costs + np.bincount(sizes.span, sizes.surcharge, len(costs))
