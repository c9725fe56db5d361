"""What a plan's operation adds up to, state by state."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from .._common.arrays import Array
from .._common.frames import ac_buses, electric_buses, likelihoods, state_hours, static
from .._grid.candidates import Circuits, as_arrays
from .._network.checks.coupling import LEVELS
from .._network.checks.preparation import shedding_generators
from .._network.problem import Problem
from .._network.reading.hours import Reader
from .._operation.engine import CaseEngine, Evaluation, Generation, Operation

INDICATORS = (
    "unserved_energy",
    "curtailment",
    "co2_emissions",
    "congestion_rent",
    "congested_hours",
    "losses",
)
EFFECTS = ["co2_emissions", "curtailment", "unserved_energy"]  # those that a project's table has
AT_LIMIT = 1 - 1e-4
_WEATHER = r"wind|solar|pv|ror|run.of.river|wave|tidal"
_FUELLED = r"nuclear|gas|coal|lignite|oil|cgt|bio|waste"


@dataclass(frozen=True)
class Statistics:
    """`hourly` has a row for each state, in MW or per hour, and the arrays are state × element."""

    hourly: pd.DataFrame
    built: Array  # MW, by candidate of the plan; a measure is loaded like its line
    watched_prices: Array
    mean_prices: Array  # by bus
    congested: Array  # the share of the time, by existing branch
    released: float  # CO2 out of storage, or into the atmosphere's


class StatisticsCollector:
    def __init__(self, problem: Problem, watched: Array) -> None:
        """The prices of the `watched` buses are kept."""
        n = problem.network
        self._problem = problem
        self._watched = watched
        reader = Reader(n)
        self._buses = static(n, "Bus").index
        self._generators, self._links = generators, links = static(n, "Generator"), static(n, "Link")
        self.weight = reader.weight
        self.period = reader.period
        self.hours = state_hours(n)
        self._likelihood = likelihoods(n)
        self._years = (
            n.investment_period_weightings.years.to_numpy()[self.period]
            if n.has_periods
            else 1.0 + self.period
        )
        counted = np.resize(n.snapshot_weightings.generators.to_numpy(), len(self.weight))
        self.energy_weight = self._likelihood * self._years * counted
        is_shedding = generators.index.isin(shedding_generators(n).index)
        self._shed = (generators.sign * (is_shedding & generators.bus.isin(electric_buses(n)))).to_numpy()
        co2 = static(n, "Carrier").co2_emissions.fillna(0)
        content = generators.carrier.map(co2).fillna(0).to_numpy(dtype=float)
        self._emitting = np.flatnonzero(content)
        self._content = content[self._emitting]
        names = generators.index
        self._efficiency = reader.series("Generator", "efficiency", names[self._emitting])
        varies = names.isin(n.generators_t.p_max_pu.columns.get_level_values(-1))
        by_weather = generators.carrier.str.contains(_WEATHER, case=False) | (
            varies & ~generators.carrier.str.contains(_FUELLED, case=False)
        )
        self._renewable = np.flatnonzero(by_weather & (content == 0) & ~is_shedding & (generators.sign > 0))
        attributes = ("p_max_pu", "p_nom")
        self._available = [reader.series("Generator", a, names[self._renewable]) for a in attributes]
        self._available.append(reader.in_service("Generator", names[self._renewable]))
        self._costs = [
            reader.series(c, "marginal_cost", t.index)
            for c, t in (("Generator", generators), ("Link", links))
        ]
        electric = ac_buses(n).index.union(self._buses[static(n, "Bus").carrier == "DC"])
        self._cables = np.flatnonzero(links.bus0.isin(electric) & links.bus1.isin(electric))
        self._cable_terms = [
            reader.series("Link", a, links.index[self._cables]) for a in ("efficiency", *attributes)
        ]
        self._storage = pd.concat(
            static(n, component)
            .assign(component=component, initial=lambda t, level=level: t[f"{level}_initial"])
            .assign(is_reset=lambda t, level=level: t[f"{level}_initial_per_period"] & n.has_periods)
            .assign(content=lambda t, cyclic=cyclic: t.carrier.map(co2).fillna(0) * (t.active & ~t[cyclic]))
            .reindex(columns=["component", "initial", "is_reset", "content"])
            for (component, level), cyclic in zip(
                LEVELS.items(), ("e_cyclic", "cyclic_state_of_charge"), strict=True
            )
        )
        self._emitting_storage = np.flatnonzero(self._storage.content)

    def _with_scheduled(self, part: Generation) -> list[Array]:
        """The power of generators and of links. The hours leave those idle that are scheduled."""
        units = part.units.copy()
        for (component, attribute, name), values in part.assets.items():
            if component == "Generator":
                units[:, self._generators.index.get_loc(name)] = values
            elif (component, attribute) == ("Link", "p"):
                units[:, len(self._generators) + self._links.index.get_loc(name)] = values
        return np.split(units, [len(self._generators)], axis=1)

    def _levels(self, part: Generation) -> Array:
        """The levels of the storage that counts towards CO2. Unknown where it was only priced."""
        if part.levels is not None:
            return part.levels[:, self._emitting_storage]
        storage = self._storage.iloc[self._emitting_storage]
        unknown = np.full(len(part.states), np.nan)
        levels = [part.assets.get((c, LEVELS[c], name), unknown) for name, c in storage.component.items()]
        return np.reshape(levels, (len(storage), len(part.states))).T

    def _released(self, levels: Array) -> float:
        """The emissions of stores.

        As in PyPSA's caps, what has left a store of an emitting carrier by the end is emitted.
        """
        total = 0.0
        n = self._problem.network
        for column, (name, asset) in enumerate(self._storage.iloc[self._emitting_storage].iterrows()):
            serving = np.flatnonzero(Reader(n).in_service(asset.component, pd.Index([name])).dense())
            stretch = serving // len(n.snapshots) * len(self.weight) + self.period[serving] * asset.is_reset
            last = serving[np.diff(stretch, append=-1) != 0]
            weight = self._likelihood[last] * (self._years[last] if asset.is_reset else 1)
            total += asset.content * weight @ (asset.initial - levels[last, column])
        return total

    @cached_property
    def _ends(self) -> list[sparse.csr_array]:
        """Branch × bus, for each of the two ends."""
        grid = self._problem.grid
        buses = sparse.eye_array(len(self._buses), format="csr")
        return [buses[grid.bus0], buses[grid.bus1]]

    def _on_branches(self, part: Operation) -> tuple[Array, Array, Array]:
        """Today's branches: by state their rent and losses, and which are full."""
        first, second = self._ends
        prices = part.prices[:, : len(self._buses)]
        arriving = part.branches @ (second - first)
        carried = np.abs(part.branches)
        losses = np.zeros(len(carried))
        if part.losses is not None:
            lost = part.losses[:, : carried.shape[1]]
            arriving -= lost @ (first + second) / 2
            carried += lost
            losses = lost.sum(axis=1)
        is_full = (carried >= AT_LIMIT * part.ratings) & (part.ratings > 1e-6)
        return np.einsum("sb,sb->s", prices, arriving), losses, is_full

    def _on_circuits_and_links(
        self, part: Operation, built: Circuits, links: Array
    ) -> tuple[Array, Array, Array]:
        """The same for built circuits and today's DC links."""
        candidates = self._problem.candidates
        chosen, counts = as_arrays(built)
        efficiency, per_unit, size = (series.part(part.states).dense() for series in self._cable_terms)
        own_size = part.sizes[len(self._generators) + self._cables]
        cables = self._links.iloc[self._cables]
        sent = links[:, self._cables]
        lost = np.abs(part.built) * (1 - candidates.efficiency[chosen])
        price0 = part.prices[:, np.append(candidates.node0[chosen], self._buses.get_indexer(cables.bus0))]
        price1 = part.prices[:, np.append(candidates.node1[chosen], self._buses.get_indexer(cables.bus1))]
        flow = np.hstack([part.built, sent])
        halved = np.zeros(flow.shape)
        if part.losses is not None:
            of_circuits = part.losses[:, part.branches.shape[1] :]
            halved[:, : of_circuits.shape[1]] = of_circuits / 2
        at_second = np.hstack([lost * (part.built > 0), sent * (1 - efficiency)]) + halved
        at_first = np.hstack([lost * (part.built < 0), 0 * sent]) + halved
        rent = (price1 * (flow - at_second) - price0 * (flow + at_first)).sum(axis=1)
        capacity = np.tile(candidates.capacity[chosen] * counts, (len(flow), 1))
        capacity *= candidates.shares_of(chosen, part.gain)
        limit = np.hstack([capacity, per_unit * np.where(np.isnan(own_size), size, own_size)])
        is_full = (np.abs(flow) + 2 * halved >= AT_LIMIT * limit) & (limit > 1e-6)
        # Between equal prices, a link may stand at its limit for no reason.
        is_link = np.append(candidates.is_dc[chosen], np.ones(len(cables))) > 0
        is_full &= ~is_link | (np.abs(price1 - price0) > 1e-5)
        return rent, (at_first + at_second).sum(axis=1), is_full

    def _transport(self, part: Operation, built: Circuits, links: Array) -> dict[str, Array]:
        rent, losses, is_full = self._on_branches(part)
        other_rent, other_losses, is_other_full = self._on_circuits_and_links(part, built, links)
        rent += other_rent
        congested = is_full.any(axis=1) | is_other_full.any(axis=1)
        if self._problem.outages is not None and self._problem.losses is None:
            congested |= rent > 1e-3
        return {
            "congestion_rent": rent,
            "congested_hours": np.asarray(congested, dtype=float),
            "losses": losses + other_losses,
            "full": is_full,
        }

    def _dispatch_cost(self, states: Array, generators: Array, links: Array) -> Array:
        costs = zip(self._costs, (generators, links), strict=True)
        return np.add(*((cost.part(states).dense() * values).sum(axis=1) for cost, values in costs))

    def _effects(self, states: Array, generators: Array, sizes: Array) -> dict[str, Array]:
        per_unit, size, in_service = (series.part(states).dense() for series in self._available)
        size = np.where(np.isnan(sizes[self._renewable]), size, sizes[self._renewable])
        spare = np.where(np.isfinite(size), per_unit * size * in_service - generators[:, self._renewable], 0)
        co2 = generators[:, self._emitting] / self._efficiency.part(states).dense() @ self._content
        return {
            "unserved_energy": generators.clip(min=0) @ self._shed,
            "curtailment": spare.clip(min=0) @ self._generators.sign.to_numpy()[self._renewable],
            "co2_emissions": co2,
        }

    def count(self, parts: Iterable[Operation], built: Circuits) -> Statistics:
        frames = []
        flows = []
        watched = []
        levels = []
        branches = len(self._problem.grid.branches)
        prices = np.zeros(len(self._buses))
        congested = np.zeros(branches)
        time = 0.0
        for part in parts:
            generators, links = self._with_scheduled(part)
            transport = self._transport(part, built, links)
            weight = self.hours[part.states]
            congested += weight @ transport.pop("full")
            prices = prices + weight @ part.prices[:, : len(self._buses)]
            time = time + weight.sum()
            cost = {"dispatch_cost": self._dispatch_cost(part.states, generators, links)}
            effects = self._effects(part.states, generators, part.sizes)
            frames.append(pd.DataFrame(cost | effects | transport, part.states))
            measures = self._problem.candidates.measures.built_in(built)
            carried = part.built.copy()
            loading = part.branches[:, measures.branch] / np.maximum(part.ratings[:, measures.branch], 1e-9)
            places = np.searchsorted(as_arrays(built)[0], measures.candidates)
            carried[:, places] = loading * self._problem.candidates.capacity[measures.candidates]
            flows.append(carried)
            levels.append(self._levels(part))
            watched.append(part.prices[:, self._watched])
        hourly = pd.concat(frames)
        order = np.argsort(hourly.index)
        time = time or 1.0
        return Statistics(
            hourly.iloc[order],
            np.vstack(flows)[order],
            np.vstack(watched)[order],
            prices / time,
            congested / time,
            self._released(np.vstack(levels)[order]),
        )

    def of_plan(self, engine: CaseEngine, plan: Evaluation) -> Statistics:
        return self.count(engine.operation(plan, np.arange(len(self.weight))), plan.built)

    def _summed(self, hourly: pd.DataFrame, released: float, scale: Array | float = 1.0) -> pd.Series:
        """Energies are weighted as in PyPSA's statistics, and only money is discounted."""
        weights = dict.fromkeys(["curtailment", "co2_emissions", "losses"], self.energy_weight)
        weights |= dict.fromkeys(["unserved_energy", "congested_hours"], self.hours)
        totals = {
            name: (scale * weights.get(name, self.weight)[hourly.index]) @ values.to_numpy()
            for name, values in hourly.items()
        }
        totals["co2_emissions"] += released
        return pd.Series(totals)

    def totals(self, statistics: Statistics) -> pd.Series:
        return self._summed(statistics.hourly, statistics.released)

    def effects(self, parts: Iterable[Generation], scale: Array | float = 1.0) -> pd.Series:
        """The totals that need no flows or prices. `scale` is by state, in their order."""
        frames = []
        levels = []
        for part in parts:
            generators = self._with_scheduled(part)[0]
            frames.append(pd.DataFrame(self._effects(part.states, generators, part.sizes), part.states))
            levels.append(self._levels(part))
        hourly = pd.concat(frames)
        order = np.argsort(hourly.index)
        return self._summed(hourly.iloc[order], self._released(np.vstack(levels)[order]), scale)
