"""Lets PyPSA write the equations of storage and ramps, for those assets alone."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
import pypsa

from ..._common.frames import static
from ..._formulations.assets import AssetGroup
from ..._grid.hours import Hours
from ..._grid.sizes import Sizes
from ..._solvers.linopy_bridge import program_of
from ..._solvers.staged.staging import Staging
from ..checks.coupling import STORAGE, emission_caps, scheduled_assets
from ..extendables import BY_CARRIER, NOMINAL
from ..pypsa_model import ModelView, copy_network, create_model_without_voltage_law
from ..writing.components import add_anchors
from ..writing.editing import remove
from .sizes import read_sizes

_OUTPUTS = {
    "StorageUnit": ("p_dispatch", "p_store", "state_of_charge", "spill", "p_nom"),
    "Store": ("p", "e", "e_nom"),
    "Generator": ("p",),
}
_FEEDS = {"p": 1.0, "p_dispatch": 1.0, "p_store": -1.0}
_ASSET_STATES_PER_MODEL = 140_000  # PyPSA takes a second for any model, and a kilobyte for each variable


def _group_of(network: pypsa.Network, assets: pd.DataFrame) -> AssetGroup:
    n = copy_network(network)
    buses = pd.Index(assets.bus.unique())
    for component in ("Line", "Transformer", "Link", "Load", "GlobalConstraint", *_OUTPUTS):
        remove(
            n, component, static(n, component).index.difference(assets.asset[assets.component == component])
        )
    remove(n, "Bus", static(n, "Bus").index.difference(buses))
    for component in STORAGE:  # `Sizes` has the modules and the limits by carrier
        n.components[component].static[f"{NOMINAL[component]}_mod"] = 0.0
    n.buses.drop(columns=n.buses.filter(regex=BY_CARRIER).columns, inplace=True)
    add_anchors(n, buses[:1])  # PyPSA refuses a model without costs, and each state needs a column
    create_model_without_voltage_law(n, multi_investment_periods=n.has_periods)
    view = ModelView(n)
    program, balances = program_of(n.model, view.balance_labels(buses), view.states)
    program = program.part(
        np.setdiff1d(np.arange(len(program.row_lower)), balances), np.arange(len(program.cost))
    )
    if "objective_constant" in n.model.variables:  # `Hours.sunk_cost` has it
        program = replace(program, cost=program.cost.copy())
        program.cost[int(n.model.variables["objective_constant"].labels)] = 0
    staging = Staging(program)
    outputs = {}
    feeds = []
    for component, own in assets.groupby("component"):
        for attribute in _OUTPUTS[str(component)]:
            columns = view.columns(f"{component}-{attribute}", list(own.asset)).max(axis=0)
            for asset, slot in zip(
                own[columns >= 0].itertuples(), staging.column[columns[columns >= 0]], strict=True
            ):
                outputs[str(component), attribute, asset.asset] = int(slot)
                if attribute in _FEEDS:
                    feeds.append(
                        (
                            slot,
                            static(network, "Bus").index.get_loc(asset.bus),
                            asset.sign * _FEEDS[attribute],
                        )
                    )
    slots, nodes, signs = np.array(feeds).reshape(-1, 3).T
    group = AssetGroup(staging.lp, slots.astype(int), nodes.astype(int), signs, outputs, Sizes.joined([]))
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


def read_asset_groups(n: pypsa.Network, hours: Hours) -> list[AssetGroup]:
    """The `scheduled_assets`, a few at a time, and then each cap."""
    parts = [
        static(n, component).loc[names, ["bus", "sign"]].assign(component=component, asset=names)
        for component, names in scheduled_assets(n).items()
    ]
    assets = pd.concat(parts) if parts else pd.DataFrame()
    count = max(2 ** round(np.log2(_ASSET_STATES_PER_MODEL / len(hours))), 4)  # alike for a leap year
    groups = [_group_of(n, assets.iloc[first : first + count]) for first in range(0, len(assets), count)]
    return groups + [_group_of_cap(n, hours, *numbered) for numbered in enumerate(emission_caps(n).index)]
