"""N-1 security where the circuits are still to be chosen: a copy of the AC flows for each outage."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import ABSENT, Array
from .._grid.contingencies import FIRST_SET, OutageSets
from .._grid.loss_curves import LossModel
from .._solvers.program import Builder
from .circuits import Bundle
from .losses import define_losses
from .measures import MeasureColumns
from .system import System
from .voltage import Angles

# (state, failing element), with elements numbered as in `outages.Watch`.
Cases = frozenset[tuple[int, int]]


@dataclass(frozen=True)
class Contingency:
    states: Array
    balance: Array  # row, state × bus: the flows after the outage bring what those before it did


def _in_states(system: System, states: Array) -> System:
    names = ("states", "period", "weight", "flow", "rating", "shift", "free_shift", "loss")
    return replace(
        system, cycles=system.cycles[:0], **{name: getattr(system, name)[states] for name in names}
    )


def _define_inflow(
    builder: Builder, balance: Array, ends: tuple[Array, Array], flow: Array, factor: Array | float
) -> None:
    builder.add(balance[:, ends[0]], flow, -factor)
    builder.add(balance[:, ends[1]], flow, factor)


def _define_loss(angles: Angles, bundle: Bundle, ids: Array, flow: Array, losses: LossModel) -> Array:
    """What the bundle loses at this `flow` of the intact grid. As in PyPSA, that still takes up rating."""
    name = f"{angles.label}{bundle.name} "
    candidates = angles.candidates
    resistance = candidates.resistance[bundle.candidates]
    capacity = candidates.capacity[bundle.candidates]
    loss = angles.builder.columns(f"{name}loss", ids, 0)
    slopes, offsets = losses.pieces(resistance, capacity)
    pieces = (slopes, bundle.size * offsets)
    most = bundle.size * resistance * capacity**2
    define_losses(angles.builder, name, ids, (flow, loss, bundle.amount), pieces, most)
    return loss


def _define_outage(
    intact: Angles,
    bundles: list[Bundle],
    measures: MeasureColumns,
    outage: int,
    states: Array,
    losses: LossModel | None,
    sets: OutageSets | None,
) -> Contingency:
    builder = intact.builder
    candidates = intact.candidates
    grid = intact.system.grid
    before = _in_states(intact.system, states)
    label = f"outage {outage} "
    branches = np.arange(len(grid.branches))
    left = 1 - grid.failing_share * (branches == outage)
    balance = builder.rows(f"{label}balance", before.ids(np.arange(len(grid.buses))), lower=0, upper=0)
    without = (outage,) * (not left.all())
    if sets is not None and outage >= FIRST_SET:
        is_member = sets.owner == outage - FIRST_SET
        left[sets.branch[is_member & (sets.branch >= 0)]] -= sets.share[is_member & (sets.branch >= 0)]
        without = tuple(np.flatnonzero(left == 0).tolist())
        for unit, plant in sets.units[:, np.isin(sets.units[1], sets.plant[is_member])].T:
            builder.add(
                balance, intact.system.units[states, unit, None], sets.made_up[:, [plant]].toarray().T
            )

    # A branch that lost one of its circuits keeps the flow of the whole as its variable.
    ids = before.ids(branches, (before.flow >= 0) & (left > 0))
    fixed = before.capacity < 0
    rating = before.rating * grid.short_term
    is_plain = fixed & ~measures.is_upgraded(branches)
    flow = builder.columns(
        f"{label}flow", ids, *np.where(is_plain, [-rating, rating], [[[-np.inf]], [[np.inf]]])
    )
    limited = np.where(is_plain & (before.loss < 0), ABSENT, ids)
    upper = np.where(fixed, rating, 0)
    for sign in (1, -1):
        terms = (flow, sign), (before.loss, 1), (before.capacity, -before.rating * grid.short_term)
        rows = builder.rows(f"{label}rating {sign}", limited, *terms, upper=upper)
        measures.add_ratings(builder, rows, states[:, None], branches, grid.short_term)
    _define_inflow(builder, balance, (grid.bus0, grid.bus1), flow, left)
    _define_inflow(builder, balance, (grid.bus0, grid.bus1), before.flow, -1.0)
    angles = Angles(builder, replace(before, flow=flow), candidates, label, without)
    angles.define_cycles()

    for bundle in bundles:
        left = np.where(bundle.candidates + len(branches) == outage, bundle.surviving, 1.0)
        ids = before.ids(bundle.candidates, (bundle.flow[states] >= 0) & (left > 0))
        flow = builder.columns(f"{label}{bundle.name}", ids)
        ends = (candidates.node0[bundle.candidates], candidates.node1[bundle.candidates])
        loss = _define_loss(angles, bundle, ids, bundle.flow[states], losses) if losses else np.array(ABSENT)
        limit = (
            bundle.size
            * before.usable(candidates, bundle.candidates)
            * candidates.short_term[bundle.candidates]
        )
        for sign in (1, -1):
            terms = (flow, sign), (loss, 1), (bundle.amount, -limit)
            builder.rows(f"{label}{bundle.name} rating {sign}", ids, *terms, upper=0)
        _define_inflow(builder, balance, ends, flow, left)
        _define_inflow(builder, balance, ends, bundle.flow[states], -1.0)
        bound = np.isfinite(bundle.cap)
        if bound.any():
            angles.define_envelope(
                bundle.name,
                bundle.candidates[bound],
                flow[:, bound],
                bundle.amount[bound],
                bundle.cap[bound],
                bundle.size,
            )
    measures.define_after_outage(angles, states)
    return Contingency(states, balance)


def define_contingencies(
    intact: Angles,
    bundles: list[Bundle],
    measures: MeasureColumns,
    cases: Cases,
    losses: LossModel | None = None,
    sets: OutageSets | None = None,
) -> list[Contingency]:
    """Any subset of the cases gives a relaxation, and so a valid bound. So does leaving out `losses`."""
    branches = len(intact.system.grid.branches)
    can_fail = {
        branches + candidate
        for bundle in bundles
        for candidate in bundle.candidates[bundle.surviving < 1].tolist()
    }
    states: dict[int, list[int]] = {}
    for state, outage in sorted(cases):
        if outage < branches or outage in can_fail or (sets is not None and outage >= FIRST_SET):
            states.setdefault(outage, []).append(state)
    return [
        _define_outage(intact, bundles, measures, outage, np.array(states[outage]), losses, sets)
        for outage in sorted(states)
    ]
