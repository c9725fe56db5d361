"""Writes the fast engine's dispatch into a network, as PyPSA writes its own solution."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from ..._common.arrays import Array
from ..._common.frames import PASSIVE, likelihoods, static
from ..._grid.hours import Hours
from ..._grid.topology import islands_of
from ..extendables import NOMINAL
from ..pypsa_model import mark_solved
from ..reading.hours import link_ports


def state_frame(n: pypsa.Network, names: pd.Index, values: Array) -> pd.DataFrame:
    """Turn state × name into PyPSA's layout."""
    if n.has_scenarios:
        names = pd.MultiIndex.from_product([n.scenarios, names], names=["scenario", "name"])
        values = np.hstack(np.split(values, len(n.scenarios)))
    return pd.DataFrame(values, n.snapshots, names, copy=False)


class SolutionWriter:
    """Takes the states a few at a time, so that a year needs little more memory than its result."""

    def __init__(self, n: pypsa.Network, hours: Hours) -> None:
        self.n = n
        self.hours = hours
        grid = hours.grid
        self._frames: dict[tuple[str, str], Array] = {}
        self._sizes: dict[tuple[str, str], float] = {}
        self._generators = static(n, "Generator").index
        self._links = static(n, "Link").index
        self._first_shifter = len(self._generators) + len(self._links)
        slack = np.flatnonzero(static(n, "Bus").control == "Slack")
        self._reference = np.zeros((len(grid.active), len(grid.buses)), dtype=int)
        for period, on in enumerate(grid.active):
            island = islands_of(len(grid.buses), grid.bus0[on], grid.bus1[on])
            roots = np.unique(island, return_index=True)[1]
            roots[island[slack]] = slack
            self._reference[period] = roots[island]

    def _put(self, component: str, attribute: str, states: slice, names: pd.Index, values: Array) -> None:
        known = static(self.n, component).index
        if (component, attribute) not in self._frames:
            self._frames[component, attribute] = np.zeros((len(self.hours), len(known)))
        self._frames[component, attribute][states, known.get_indexer(names)] = values + 0.0

    def add(self, states: slice, units: Array, prices: Array, angles: Array, losses: Array) -> None:
        hours = self.hours.part(states)
        grid = self.hours.grid
        n = self.n
        generators, links, shifters = np.split(units, [len(self._generators), self._first_shifter], axis=1)
        self._put("Generator", "p", states, self._generators, generators)
        for attribute in {"p", "p0"} & set(n.links_t):
            self._put("Link", attribute, states, self._links, links)
        ported = units[:, hours.port_unit] * hours.port_factor.dense()
        first = 0
        for port, ends in link_ports(n):
            self._put("Link", f"p{port}", states, ends.index, -ported[:, first : first + len(ends)])
            first += len(ends)

        flows = (angles[:, grid.bus0] - angles[:, grid.bus1]) / grid.reactance * grid.active[hours.period]
        flows[:, hours.shifted] -= shifters
        component, name = (grid.branches.get_level_values(level) for level in range(2))
        halved = losses / 2 if losses.size else np.broadcast_to(0.0, flows.shape)
        for passive in PASSIVE:
            own = component == passive
            self._put(passive, "p0", states, name[own], flows[:, own] + halved[:, own])
            self._put(passive, "p1", states, name[own], halved[:, own] - flows[:, own])
        if "phase_shift_opt" in n.transformers_t:
            degrees = np.rad2deg(shifters * grid.reactance[hours.shifted])
            self._put("Transformer", "phase_shift_opt", states, name[hours.shifted], degrees)

        count = np.arange(len(grid.bus0))
        ends = np.repeat([1.0, -1.0], len(count)), (np.append(grid.bus0, grid.bus1), np.tile(count, 2))
        incidence = sparse.csr_array(ends, (len(grid.buses), len(count)))
        leaving = incidence @ flows.T + (abs(incidence) @ halved.T if losses.size else 0.0)
        self._put("Bus", "p", states, grid.buses, leaving.T)
        self._put("Bus", "marginal_price", states, grid.buses, prices)
        reference = np.take_along_axis(angles, self._reference[hours.period], axis=1)
        self._put("Bus", "v_ang", states, grid.buses, angles - reference)

    def add_assets(self, results: dict[tuple[str, str, str], Array]) -> None:
        """Call it after `add`, which leaves these assets idle."""
        for (component, attribute, name), values in results.items():
            if attribute in self.n.components[component].dynamic:
                self._put(component, attribute, slice(None), pd.Index([name]), values[:, None])
            if attribute == "p_store":
                net = results[component, "p_dispatch", name] - values
                self._put(component, "p", slice(None), pd.Index([name]), net[:, None])
        for (component, attribute, name), values in results.items():
            if (component, attribute) == ("Link", "p"):
                self._add_store_link(name, values)

    def _add_store_link(self, name: str, power: Array) -> None:
        link = self.n.links.loc[name]
        stores = self.n.stores
        for end, drawn in enumerate((power, -link.efficiency * power)):
            self._put("Link", f"p{end}", slice(None), pd.Index([name]), drawn[:, None])
            for place in np.flatnonzero((stores.bus == link[f"bus{end}"]) & stores.active):
                self._frames["Store", "p"][:, place] += drawn / stores.sign.iloc[place]

    def set_prices(self, prices: Array) -> None:
        self._frames["Bus", "marginal_price"] = prices

    def set_sizes(self, sizes: dict[tuple[str, str], float]) -> None:
        self._sizes = sizes

    def finish(self, objective: float) -> None:
        n = self.n
        if n.has_scenarios:  # as in PyPSA, a scenario's prices include its probability
            self._frames["Bus", "marginal_price"] = (
                self._frames["Bus", "marginal_price"] * likelihoods(n)[:, None]
            )
        for (component, attribute), values in self._frames.items():
            if len(names := static(n, component).index):
                n.components[component].dynamic[attribute] = state_frame(n, names, values)
        n.loads_t["p"] = n.get_switchable_as_dense("Load", "p_set")
        for table in (n.generators, n.links, n.lines, n.transformers, n.storage_units, n.stores):
            nominal = next(name for name in ("p_nom", "s_nom", "e_nom") if name in table)
            table[f"{nominal}_opt"] = table[nominal]
        for (component, name), size in self._sizes.items():
            n.components[component].static.loc[name, f"{NOMINAL[component]}_opt"] = size
        mark_solved(n, objective, self.hours.sunk_cost)
