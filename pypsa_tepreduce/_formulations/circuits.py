"""Adds candidates to a system: as transport capacity, as built circuits or as integer choices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._common.arrays import ABSENT, Array, no_indices
from .._grid.candidates import Candidates, Circuits, as_arrays
from .._grid.loss_curves import LossModel
from .._solvers.program import Builder, Program
from .losses import define_losses
from .measures import MeasureColumns, define_shifts
from .system import Carried, System
from .ties import define_ties
from .upgraded_losses import define_upgraded_losses
from .voltage import Angles

# Far above any value of lost load, per MWh; it only keeps a restricted LP feasible.
IMBALANCE_PRICE = 1e7


@dataclass(frozen=True)
class Bundle:
    """AC circuits that share a flow: `size` × `amount` of them for each candidate.

    `cap` bounds `amount` in the voltage law, and is infinite where that does not apply. When a
    circuit of the corridor fails, the share `surviving` of the bundle is left.
    """

    name: str
    candidates: Array
    flow: Array  # column, state × candidate
    amount: Array  # column, by candidate
    size: float
    cap: Array
    surviving: Array


def define_whole_circuits(
    angles: Angles, candidates: Array, most: Array, flow: Array, amount: Array
) -> list[Bundle]:
    """Make `flow` obey the voltage law for the whole number `amount` ≤ `most` of circuits.

    amount = first + Σ 2^b × digit_b, with every digit ≤ first. Setting the first circuit apart
    lets exactly one circuit fail in an outage.
    """
    builder = angles.builder
    system = angles.system
    total_flow = builder.rows("sum of flows", system.ids(candidates, flow >= 0), (flow, -1), lower=0, upper=0)
    total = builder.rows("sum of digits", candidates, (amount, -1), lower=0, upper=0)
    bundles: list[Bundle] = []
    for place in range(1 + int(most.max(initial=1) - 1).bit_length()):
        size = 2 ** max(place - 1, 0)
        used = np.flatnonzero(most > (size if place else 0))
        name = f"digit {place}"
        ids = system.ids(candidates[used], flow[:, used] >= 0)
        digit = builder.columns(name, candidates[used], 0, 1, integer=True)
        part = builder.columns(f"{name} flow", ids)
        builder.add(total[used], digit, size)
        builder.add(total_flow[:, used], part, 1)
        if place:
            first = bundles[0].amount[np.searchsorted(bundles[0].candidates, candidates[used])]
            builder.rows(f"{name} order", candidates[used], (digit, 1), (first, -1), upper=0)
        for sign in (1, -1):
            limit = size * system.usable(angles.candidates, candidates[used])
            builder.rows(f"{name} rating {sign}", ids, (part, sign), (digit, -limit), upper=0)
        ones = np.ones(len(used))
        angles.define_envelope(name, candidates[used], part, digit, ones, size)
        bundles.append(Bundle(name, candidates[used], part, digit, size, ones, ones * (place > 0)))
    return bundles


def digit_values(bundles: list[Bundle], counts: Array) -> Array:
    """What the `amount` columns of `define_whole_circuits` are for these circuits, bundle by bundle."""
    beyond_first = (counts - 1).clip(min=0)
    digits = [
        beyond_first[bundle.candidates] >> (place - 1) & 1 if place else counts[bundle.candidates] > 0
        for place, bundle in enumerate(bundles)
    ]
    return np.concatenate([no_indices(), *digits])


class Formulation:
    """One program in the making. Each `add_` method returns the columns that count its circuits."""

    def __init__(self, system: System, candidates: Candidates, losses: LossModel | None) -> None:
        self.system = system
        self.candidates = candidates
        self.losses = losses
        self.builder = Builder(system.program)
        self.angles = Angles(self.builder, system, candidates)
        self.nodes = np.hstack([system.balance, np.full(system.balance.shape, ABSENT)])
        self.bundles: list[Bundle] = []
        self.imbalance = np.zeros(0, dtype=int)
        self.limits = system.limits
        self._counted = [
            (no_indices(), no_indices(), np.zeros(0))
        ]  # candidates, their columns and their limits
        self._measured = [(no_indices(), no_indices(), system.flow[:, :0], np.zeros(0, dtype=bool))]

    def _ids(self, candidates: Array) -> Array:
        is_circuit = self.candidates.active[:, candidates] & ~self.candidates.is_measure[candidates]
        return self.system.ids(candidates, is_circuit[self.system.period])

    def _inject(
        self, candidates: Array, columns: Array, at_bus0: Array | float, at_bus1: Array | float
    ) -> None:
        ends = self.candidates.node0[candidates], self.candidates.node1[candidates]
        nodes = np.unique(ends)
        new = nodes[(nodes >= self.candidates.buses) & (self.nodes[0, nodes] < 0)]
        if len(new):
            self.nodes[:, new] = self.builder.rows("terminal", self.system.ids(new), lower=0, upper=0)
        self.builder.add(self.nodes[:, ends[0]], columns, at_bus0)
        self.builder.add(self.nodes[:, ends[1]], columns, at_bus1)

    def _amounts(
        self,
        name: str,
        candidates: Array,
        lower: Array | float,
        upper: Array,
        cost: Array | float = 0.0,
        integer: bool = False,
    ) -> Array:
        amount = self.builder.columns(name, candidates, lower, upper, cost, integer)
        usage = self.candidates.usage[: len(self.system.limits), candidates]
        self.builder.add(self.system.limits[:, None], amount, usage)
        self._counted.append((candidates, amount, upper))
        return amount

    def _define_flows(
        self, name: str, candidates: Array, amount: Array, counts: Array | None = None
    ) -> Carried:
        """Flows within capacity × amount. Known `counts` turn these rows into bounds."""
        table = self.candidates
        builder = self.builder
        ids = self._ids(candidates)
        capacity = table.capacity[candidates]
        usable = self.system.usable(table, candidates)
        efficiency = table.efficiency[candidates]
        limit = np.inf if counts is None else usable * counts
        one_way = efficiency < 1
        lossy = table.is_ac[candidates] & (self.losses is not None)
        limited = np.where(lossy | (counts is None), ids, ABSENT)

        flow = builder.columns(f"{name} flow", ids, np.where(one_way, 0, -limit), limit)
        self._inject(candidates, flow, -1, efficiency)
        if counts is None or lossy.any():
            forward = builder.rows(f"{name} forward", limited, (flow, 1), (amount, -usable), upper=0)
            terms = (flow, np.where(one_way, 0, -1)), (amount, -usable)
            backward = builder.rows(f"{name} backward", limited, *terms, upper=0)
        back = np.full(flow.shape, ABSENT)
        if one_way.any():
            back = builder.columns(f"{name} back", np.where(one_way, ids, ABSENT), 0, limit)
            self._inject(candidates, back, efficiency, -1)
            if counts is None:
                builder.add(backward, back, 1)
        loss = np.full(flow.shape, ABSENT)
        if self.losses is not None and lossy.any():
            ids = np.where(lossy, ids, ABSENT)
            resistance = table.resistance[candidates]
            loss = builder.columns(f"{name} loss", ids, 0)
            self._inject(candidates, loss, -0.5, -0.5)
            builder.add(np.array([forward, backward]), loss, 1)
            pieces = self.losses.pieces(resistance, capacity)
            define_losses(builder, name, ids, (flow, loss, amount), pieces, resistance * capacity**2)
        if (own := table.is_measure[candidates]).any():
            measures = table.measures.of(candidates)
            flow[:, own] = define_shifts(self.angles, measures, amount[own], np.ones(own.sum(), dtype=bool))
            self._measured.append(
                (candidates[own], amount[own], flow[:, own], own[own] & (counts is not None))
            )
        return Carried(flow, loss, back)

    def define_measures(self) -> MeasureColumns:
        """Call it once, when all candidates are added."""
        candidates, amount, degrees, is_built = (
            np.hstack(part) for part in zip(*self._measured, strict=True)
        )
        order = np.argsort(candidates)
        measures = self.candidates.measures.of(candidates)
        uprating = self.candidates.measures.uprating(self.system.gain)
        columns = MeasureColumns(
            measures, self.system.period, amount[order], degrees[:, order], is_built[order], uprating
        )
        columns.define(self.angles)
        if self.losses is not None and self.candidates.measures.rating.any():
            define_upgraded_losses(self.builder, self.system, columns, self.candidates.measures, self.losses)
        self.angles.add_shifts(measures, columns.degrees)
        return columns

    def add_transport(
        self,
        candidates: Array,
        upper: Array,
        caps: Circuits | None = None,
        whole: bool = False,
        lower: Array | float = 0.0,
    ) -> Array:
        """Capacity free of the voltage law (eqs. 6 and 11), but for eq. 13 on the AC candidates in `caps`."""
        cap = np.array([(caps or {}).get(candidate, np.inf) for candidate in candidates.tolist()])
        amount = self._amounts(
            "transport",
            candidates,
            lower,
            np.minimum(upper, cap),
            cost=self.candidates.cost[candidates],
            integer=whole,
        )
        flow = self._define_flows("transport", candidates, amount).flow
        ac = self.candidates.is_ac[candidates]
        capped = np.isfinite(cap)
        if capped.any():
            self.angles.define_envelope(
                "transport", candidates[capped], flow[:, capped], amount[capped], cap[capped]
            )
        self.bundles.append(
            Bundle(
                "transport", candidates[ac], flow[:, ac], amount[ac], 1, cap[ac], 1 - 1 / cap[ac].clip(min=1)
            )
        )
        return amount

    def add_built(self, built: Circuits) -> Carried:
        """Circuits that are there for certain. Returns their flows; their cost is left out."""
        candidates, counts = as_arrays(built)
        if not len(candidates):
            return Carried(*np.zeros((3, len(self.system.states), 0), dtype=int))
        carried = self._define_flows(
            "built", candidates, self._amounts("built", candidates, counts, counts), counts
        )
        ac = self.candidates.is_ac[candidates]
        self.angles.define_built(candidates[ac], counts[ac], carried.flow[:, ac])
        return carried

    def add_choices(self, space: Circuits) -> tuple[Array, Carried]:
        """Any whole number of circuits within `space`, under exact flow. Also returns the flows."""
        candidates, most = as_arrays(space)
        amount = self._amounts(
            "choice",
            candidates,
            self.candidates.least[candidates],
            most,
            cost=self.candidates.cost[candidates],
            integer=True,
        )
        carried = self._define_flows("choice", candidates, amount)
        ac = self.candidates.is_ac[candidates]
        self.bundles += define_whole_circuits(
            self.angles, candidates[ac], most[ac], carried.flow[:, ac], amount[ac]
        )
        return amount, carried

    def add_copper_plate(self) -> None:
        """Free and unlimited transport between all buses that candidates touch: no plan does better."""
        system = self.system
        builder = self.builder
        ends = np.unique([self.candidates.node0, self.candidates.node1])
        buses = ends[ends < self.candidates.buses]
        injection = builder.columns("injection", system.ids(buses))
        builder.add(system.balance[:, buses], injection, 1)
        lossy = self.losses is not None or (self.candidates.efficiency < 1).any()
        total = builder.rows(
            "copper plate", system.ids(np.zeros(1, int)), lower=-np.inf if lossy else 0, upper=0
        )
        builder.add(total, injection, 1)
        # A line that could get a measure may then be idle, whatever the angles at its ends.
        measures = self.candidates.measures
        first = measures.of(measures.candidates[np.unique(measures.branch, return_index=True)[1]])
        self.angles.add_shifts(first, builder.columns("free shift", system.ids(first.candidates)))

    def copper_plate(self) -> Program:
        self.add_copper_plate()
        return self.builder.build()

    def define_row_limits(self) -> None:
        """The ties, the cap on investment, and each row's `max_circuits` over all periods together."""
        candidates, amount, upper = (np.concatenate(part) for part in zip(*self._counted, strict=True))
        define_ties(self.builder, self.candidates.ties, candidates, amount, upper)
        own = np.arange(len(self.system.limits), len(self.candidates.allowance))
        caps = self.builder.rows("investment", own, upper=self.candidates.allowance[own])
        self.builder.add(caps[:, None], amount, self.candidates.usage[own][:, candidates])
        self.limits = np.append(self.system.limits, caps)
        for future, is_held in enumerate(self.candidates.futures):
            self._limit_vintages(
                f"row limit {future}", candidates[is_held[candidates]], amount[is_held[candidates]]
            )

    def define_bays(self) -> None:
        """Only a MILP has these rows. Without them, an LP is a relaxation all the same."""
        limits = self.candidates.bays
        if limits is None:
            return
        candidates, amount, _ = (np.concatenate(part) for part in zip(*self._counted, strict=True))
        buses = self.candidates.bay_buses[:, candidates]
        is_limited = np.isfinite(limits) & np.isin(np.arange(len(limits)), buses)
        for future, is_held in enumerate(self.candidates.futures):
            ids = np.where(is_limited, np.arange(len(limits)), ABSENT)
            rows = np.append(self.builder.rows(f"bays {future}", ids, upper=limits), ABSENT)
            self.builder.add(rows[buses], amount, 1.0 * is_held[candidates])

    def _limit_vintages(self, name: str, candidates: Array, amount: Array) -> None:
        rows, first, group, members = np.unique(
            self.candidates.group[candidates], return_index=True, return_inverse=True, return_counts=True
        )
        most = self.candidates.group_most[candidates[first]]
        limits = self.builder.rows(
            name, np.where((members > 1) & np.isfinite(most), rows, ABSENT), upper=most
        )
        self.builder.add(limits[group], amount, 1)

    def allow_imbalance(self, further: Sequence[tuple[Array, Array]] = ()) -> None:
        """Let buses be out of balance at a prohibitive price, so that duals point to the remedy.

        `further` holds the states and balance rows of outages.
        """
        everywhere = np.arange(len(self.system.states)), self.system.balance
        for number, (states, rows) in enumerate([everywhere, *further]):
            ids = np.where(rows >= 0, self.system.ids(np.arange(self.candidates.buses))[states], ABSENT)
            price = IMBALANCE_PRICE * np.maximum(self.system.weight[states, None], 1)
            for sign in (1, -1):
                columns = self.builder.columns(f"imbalance {number} {sign}", ids, 0, cost=price)
                self.builder.add(rows, columns, sign)
                self.imbalance = np.concatenate([self.imbalance, columns[columns >= 0]])


def is_balanced(values: Array, imbalance: Array) -> bool:
    return bool(values[imbalance].max(initial=0) < 1e-4)
