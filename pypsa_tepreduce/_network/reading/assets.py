"""Lets PyPSA write the equations of storage and ramps, for those assets alone."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from ..._common.arrays import Array
from ..._common.frames import static
from ..._formulations.assets import AssetGroup, Feeds
from ..._grid.hours import Hours
from ..._grid.sizes import Sizes
from ..._solvers.linopy_bridge import program_of
from ..._solvers.program import Program
from ..._solvers.staged.staging import Staging
from ..checks.coupling import STORAGE, emission_caps, scheduled_assets
from ..extendables import BY_CARRIER, NOMINAL
from ..pypsa_model import ModelView, copy_network, create_model_without_voltage_law
from ..store_links import store_links
from ..writing.components import add_anchors
from ..writing.editing import remove
from .sizes import read_sizes

_OUTPUTS = {
    "StorageUnit": ("p_dispatch", "p_store", "state_of_charge", "spill", "p_nom"),
    "Store": ("p", "e", "e_nom"),
    "Generator": ("p",),
    "Link": ("p", "p_nom"),
}
_FEEDS = {"p": 1.0, "p_dispatch": 1.0, "p_store": -1.0}
_ASSET_STATES_PER_MODEL = 140_000  # PyPSA takes a second for any model, and a kilobyte for each variable


def _with_links_as_taps(program: Program, balances: Array, powers: Array) -> Program:
    """Put into each store's equation the links that the balance of its bus equates with its power.

    That power stays as a column of 0, whose reduced cost is the price at the bus.
    """
    rows = program.matrix.tocsr()[balances]
    is_other = np.ones(len(program.cost))
    is_other[powers] = 0
    of_links = sparse.diags_array(-1 / rows[:, powers].diagonal()) @ rows @ sparse.diags_array(is_other)
    return replace(
        program,
        matrix=sparse.csc_array(program.matrix + program.matrix[:, powers] @ of_links),
        cost=program.cost + program.cost[powers] @ of_links,
        lower=np.where(is_other, program.lower, 0.0),
        upper=np.where(is_other, program.upper, 0.0),
    )


def _model_of(network: pypsa.Network, assets: pd.DataFrame, buses: pd.Index) -> ModelView:
    n = copy_network(network)
    for component in ("Line", "Transformer", "Load", "GlobalConstraint", *_OUTPUTS):
        remove(
            n, component, static(n, component).index.difference(assets.asset[assets.component == component])
        )
    remove(n, "Bus", static(n, "Bus").index.difference(buses))
    for component in (*STORAGE, "Link"):  # `Sizes` has the modules and the limits by carrier
        n.components[component].static[f"{NOMINAL[component]}_mod"] = 0.0
    n.buses.drop(columns=n.buses.filter(regex=BY_CARRIER).columns, inplace=True)
    # PyPSA refuses a model without costs, and each state needs a column.
    add_anchors(n, pd.Index(assets.bus[~assets.has_links][:1]))
    create_model_without_voltage_law(n, multi_investment_periods=n.has_periods)
    return ModelView(n)


def _feeds(found: list[tuple[int, int, float]]) -> Feeds:
    slots, nodes, signs = np.array(found).reshape(-1, 3).T
    return Feeds(slots.astype(int), nodes.astype(int), signs)


def _group_of(network: pypsa.Network, assets: pd.DataFrame) -> AssetGroup:
    buses = pd.Index(assets.bus.unique())
    view = _model_of(network, assets, buses)
    model = view.model
    labels = view.balance_labels(buses)
    program, balances = program_of(model, labels, view.states)
    if len(linked := assets[assets.has_links]):
        own_balances = balances.reshape(labels.shape)[:, buses.get_indexer(linked.bus)]
        powers = view.columns("Store-p", list(linked.asset))
        program = _with_links_as_taps(program, own_balances.ravel(), powers.ravel())
    program = program.part(
        np.setdiff1d(np.arange(len(program.row_lower)), balances), np.arange(len(program.cost))
    )
    if "objective_constant" in model.variables:  # `Hours.sunk_cost` has it
        program = replace(program, cost=program.cost.copy())
        program.cost[int(model.variables["objective_constant"].labels)] = 0
    staging = Staging(program)
    outputs = {}
    feeds: list[tuple[int, int, float]] = []
    closed_feeds: list[tuple[int, int, float]] = []
    for component, own in assets.groupby("component"):
        for attribute in _OUTPUTS[str(component)]:
            columns = view.columns(f"{component}-{attribute}", list(own.asset)).max(axis=0)
            for asset, slot in zip(
                own[columns >= 0].itertuples(), staging.column[columns[columns >= 0]], strict=True
            ):
                outputs[str(component), attribute, asset.asset] = int(slot)
                if attribute in _FEEDS:
                    feed = slot, asset.node, asset.sign * _FEEDS[attribute]
                    (closed_feeds if asset.has_links else feeds).append(feed)
    group = AssetGroup(staging.lp, *_feeds(feeds), outputs, Sizes.joined([]), closed=_feeds(closed_feeds))
    return replace(group, sizes=read_sizes(network, group.sized_assets))


def _group_of_cap(n: pypsa.Network, hours: Hours, number: int, name: str) -> AssetGroup:
    account = 2 * len(hours.grid.buses) + number
    ports = np.flatnonzero(hours.port_bus == account)
    units = hours.port_unit[ports]
    rate = -hours.port_factor.of(ports)
    sizes = np.ones((2, len(hours.bus)))
    sizes[:, hours.sized] = hours.sizes.least, hours.sizes.most.clip(max=hours.most_power)
    ends = [
        rate * (limit.of(units) * size[units]).clip(-hours.most_power, hours.most_power)
        for limit in (hours.lower, hours.upper)
        for size in sizes
    ]
    least, most = (
        np.broadcast_to(reduce(end, ends).sum(axis=1), len(hours)) for end in (np.minimum, np.maximum)
    )
    counted = n.snapshot_weightings.generators.to_numpy()
    cap = n.global_constraints.constant[name]
    return AssetGroup.of_cap(name, account, least, most, counted, cap)


def _assets_in_units(n: pypsa.Network) -> pd.DataFrame:
    """The `scheduled_assets`. A store and its links have the same `unit`."""
    links = store_links(n)
    parts = [
        static(n, component).loc[names, ["bus", "sign"]].assign(component=component, asset=names)
        for component, names in scheduled_assets(n).items()
        if component != "Link"
    ]
    assets = pd.concat(parts, ignore_index=True).rename_axis("unit").reset_index()
    assets["has_links"] = (assets.component == "Store") & assets.asset.isin(links.store)
    unit = links.store.map(assets[assets.has_links].set_index("asset").unit)
    if len(links):
        assets = pd.concat(
            [assets, links.assign(component="Link", asset=links.index, unit=unit, has_links=False)]
        )
    return assets.assign(node=static(n, "Bus").index.get_indexer(assets.bus))


def read_asset_groups(n: pypsa.Network, hours: Hours) -> list[AssetGroup]:
    """The `scheduled_assets`, a few at a time, and then each cap."""
    groups = []
    if scheduled_assets(n):
        assets = _assets_in_units(n)
        count = max(2 ** round(np.log2(_ASSET_STATES_PER_MODEL / len(hours))), 4)  # alike for a leap year
        groups = [_group_of(n, own) for _, own in assets.groupby(assets.unit // count)]
    return groups + [_group_of_cap(n, hours, *numbered) for numbered in enumerate(emission_caps(n).index)]
