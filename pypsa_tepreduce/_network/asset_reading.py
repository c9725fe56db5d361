"""Lets PyPSA write the equations of storage and ramps, for those assets alone."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._arrays import renumber
from .._formulations.assets import AssetGroup
from .._frames import static
from .._grid.hours import Hours
from .._solvers.linopy_bridge import program_of
from .components import add_anchors, remove
from .coupling import emission_caps, scheduled_assets
from .pypsa_model import ModelView, copy_network, create_model_without_voltage_law

_OUTPUTS = {
    "StorageUnit": ("p_dispatch", "p_store", "state_of_charge", "spill"),
    "Store": ("p", "e"),
    "Generator": ("p",),
}
_BUSES_PER_MODEL = 8  # PyPSA takes a second for any model, and a kilobyte for each variable


def _groups_at(network: pypsa.Network, assets: dict[str, pd.Series], buses: pd.Index) -> list[AssetGroup]:
    n = copy_network(network)
    for component in ("Line", "Transformer", "Link", "Load", "GlobalConstraint", *_OUTPUTS):
        at = assets.get(component, pd.Series())
        remove(n, component, static(n, component).index.difference(at.index[at.isin(buses)]))
    remove(n, "Bus", static(n, "Bus").index.difference(buses))
    add_anchors(n, buses[:1])  # PyPSA refuses a model without costs
    create_model_without_voltage_law(n, multi_investment_periods=n.has_periods)
    view = ModelView(n)
    program, balances = program_of(n.model, view.balance_labels(buses))
    height, width = program.matrix.shape
    groups = []
    for bus, balance in zip(buses, balances.T, strict=True):
        outputs = {
            (component, attribute, name): view.columns(f"{component}-{attribute}", [name])[:, 0]
            for component, at in assets.items()
            for name in at.index[at == bus]
            for attribute in _OUTPUTS[component]
        }
        columns = np.setdiff1d(np.concatenate(list(outputs.values())), [-1])
        rows = np.union1d(program.matrix[:, columns].indices, balance[balance >= 0])
        outputs = {key: renumber(labels, columns, width) for key, labels in outputs.items()}
        place = static(network, "Bus").index.get_loc(bus)
        groups.append(
            AssetGroup(place, program.part(rows, columns), renumber(balance, rows, height), outputs)
        )
    return groups


def _group_of_cap(n: pypsa.Network, hours: Hours, number: int, cap: float) -> AssetGroup:
    account = 2 * len(hours.grid.buses) + number
    ports = np.flatnonzero(hours.port_bus == account)
    units, rate = hours.port_unit[ports], -hours.port_factor.of(ports)
    ends = [
        rate * limit.of(units).clip(-hours.most_power, hours.most_power)
        for limit in (hours.lower, hours.upper)
    ]
    least, most = (np.broadcast_to(end(*ends).sum(axis=1), len(hours)) for end in (np.minimum, np.maximum))
    return AssetGroup.of_cap(account, least, most, n.snapshot_weightings.generators.to_numpy(), cap)


def read_asset_groups(n: pypsa.Network, hours: Hours) -> list[AssetGroup]:
    """One for each bus with `scheduled_assets`, and one for each of the `emission_caps`."""
    assets = {component: static(n, component).bus[names] for component, names in scheduled_assets(n).items()}
    buses = static(n, "Bus").index
    buses = buses[buses.isin([bus for at in assets.values() for bus in at])]
    starts = range(0, len(buses), _BUSES_PER_MODEL)
    groups = [group for i in starts for group in _groups_at(n, assets, buses[i : i + _BUSES_PER_MODEL])]
    return groups + [_group_of_cap(n, hours, *numbered) for numbered in enumerate(emission_caps(n).constant)]
