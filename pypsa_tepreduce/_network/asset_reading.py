"""Lets PyPSA write the equations of storage and ramps, for those assets alone."""

from __future__ import annotations

from functools import reduce

import numpy as np
import pandas as pd
import pypsa

from .._arrays import Array, renumber
from .._formulations.assets import AssetGroup
from .._frames import static
from .._grid.hours import Hours
from .._solvers.linopy_bridge import program_of
from .components import add_anchors, remove
from .coupling import NOMINAL, emission_caps, extendable, scheduled_assets, storage_links
from .pypsa_model import ModelView, copy_network, create_model_without_voltage_law

_OUTPUTS = {
    "StorageUnit": ("p_dispatch", "p_store", "state_of_charge", "spill"),
    "Store": ("p", "e"),
    "Generator": ("p",),
    "Link": ("p",),
}
_BUS_STATES_PER_MODEL = 70_000  # PyPSA takes a second for any model, and a kilobyte for each variable


def _assets(n: pypsa.Network) -> pd.DataFrame:
    """Each one's `bus` in the grid, the `side` bus that it may be behind, and the `group` within its bus."""
    sides, links, rows = storage_links(n), static(n, "Link"), []
    hosts = links.bus0[sides.index].where(lambda bus: bus != sides, links.bus1[sides.index])
    host_of = dict(zip(sides, hosts, strict=True))
    for component, names in scheduled_assets(n).items():
        sized = extendable(n, component)
        for name, bus in (sides if component == "Link" else static(n, component).bus)[names].items():
            group = f"Bus {bus}" if bus in host_of else f"{component} {name}" if name in sized else ""
            rows.append((component, name, host_of.get(bus, bus), bus, group))
    return pd.DataFrame(rows, columns=["component", "asset", "bus", "side", "group"])


def _groups_at(network: pypsa.Network, assets: pd.DataFrame, buses: pd.Index) -> list[AssetGroup]:
    n, assets = copy_network(network), assets[assets.bus.isin(buses)]
    for component in ("Line", "Transformer", "Load", "GlobalConstraint", *_OUTPUTS):
        remove(
            n, component, static(n, component).index.difference(assets.asset[assets.component == component])
        )
    remove(n, "Bus", static(n, "Bus").index.difference([*buses, *assets.side]))
    add_anchors(n, buses[:1])  # PyPSA refuses a model without costs
    create_model_without_voltage_law(n, multi_investment_periods=n.has_periods)
    view = ModelView(n)
    program, balances = program_of(n.model, view.balance_labels(buses))
    height, width = program.matrix.shape
    groups = []
    for (bus, _), own in assets.groupby(["bus", "group"], sort=False):
        outputs = {
            (component, attribute, name): view.columns(f"{component}-{attribute}", [name])[:, 0]
            for component, name in zip(own.component, own.asset, strict=True)
            for attribute in (*_OUTPUTS[component], NOMINAL[component])
        }
        outputs = {
            key: labels for key, labels in outputs.items() if key[1] in _OUTPUTS[key[0]] or labels[0] >= 0
        }
        sizes = np.array(
            [labels[0] for key, labels in outputs.items() if key[1] in NOMINAL.values()], dtype=int
        )
        balance, columns = (
            balances[:, buses.get_loc(bus)],
            np.setdiff1d(np.concatenate(list(outputs.values())), [-1]),
        )
        rows = np.union1d(program.matrix[:, columns].indices, balance[balance >= 0])
        groups.append(
            AssetGroup(
                static(network, "Bus").index.get_loc(bus),
                program.part(rows, columns),
                renumber(balance, rows, height),
                {key: renumber(labels, columns, width) for key, labels in outputs.items()},
                renumber(sizes, columns, width),
            )
        )
    return groups


def columns_in(view: ModelView, group: AssetGroup) -> Array:
    """Those of the group's program, in a model of the whole network."""
    found = np.zeros(len(group.program.cost), dtype=int)
    for (component, attribute, name), own in group.outputs.items():
        found[own[own >= 0]] = view.columns(f"{component}-{attribute}", [name])[own >= 0, 0]
    return found


def _group_of_cap(n: pypsa.Network, hours: Hours, number: int, cap: float) -> AssetGroup:
    account = 2 * len(hours.grid.buses) + number
    ports = np.flatnonzero(hours.port_bus == account)
    units, rate = hours.port_unit[ports], -hours.port_factor.of(ports)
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
    return AssetGroup.of_cap(account, least, most, n.snapshot_weightings.generators.to_numpy(), cap)


def read_asset_groups(n: pypsa.Network, hours: Hours) -> list[AssetGroup]:
    """One for each extendable storage, for the other `scheduled_assets` of a bus, and for each cap."""
    assets, buses = _assets(n), static(n, "Bus").index
    buses = buses[buses.isin(assets.bus)]
    count = max(_BUS_STATES_PER_MODEL // len(hours), 4)
    starts = range(0, len(buses), count)
    groups = [group for i in starts for group in _groups_at(n, assets, buses[i : i + count])]
    return groups + [_group_of_cap(n, hours, *numbered) for numbered in enumerate(emission_caps(n).constant)]
