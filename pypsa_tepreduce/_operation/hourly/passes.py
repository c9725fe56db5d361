"""Passes over independent hours with a plan built: for its cost, its prices or its whole operation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._common.arrays import Array
from ..._grid.candidates import Candidates, Circuits, as_arrays
from ..._grid.hours import Hours
from ..._grid.measures import BranchPrices
from ..._grid.schedule import Schedule
from ..._machine import needs
from ..engine import Evaluation, Flows, Generation, Operation
from .additions import Additions
from .dispatch import BALANCED, Dispatch, Request
from .dispatcher import Dispatcher
from .evaluation import HourlyEvaluation


def cost_all_hours(dispatcher: Dispatcher, built: Circuits, starts: Array, schedule: Schedule) -> Evaluation:
    request = Request(Additions.of(dispatcher.candidates, built))
    found = dispatcher.dispatch(request, dispatcher.states, starts, schedule)
    return evaluation_of(found, dispatcher, built, starts, schedule)


def evaluation_of(
    found: Dispatch, dispatcher: Dispatcher, built: Circuits, starts: Array, schedule: Schedule
) -> Evaluation:
    if np.isinf(found.cost).any():
        return Evaluation(built, np.inf)
    weight = dispatcher.hours.weight
    # An imbalance counts even in a state without weight, so that the search removes it.
    operating_cost = found.cost @ np.where(found.imbalance < BALANCED, weight, np.maximum(weight, 1))
    return HourlyEvaluation(
        built,
        dispatcher.candidates.investment(built) + float(operating_cost) + schedule.cost,
        feasible=bool(found.imbalance.max() < BALANCED),
        unserved_by_state=(weight * found.unserved).clip(min=0),
        gap=float(weight @ found.gap),
        costs=found.cost,
        starts=starts,
        unbalanced=np.flatnonzero(found.imbalance >= BALANCED),
        schedule=schedule,
    )


def _priced_nodes(candidates: Candidates, built: Circuits) -> Array:
    chosen = as_arrays(built)[0]
    return np.union1d(np.arange(candidates.buses), [candidates.node0[chosen], candidates.node1[chosen]])


def flows_in(
    dispatcher: Dispatcher, built: Circuits, states: Array, weight: Array, starts: Array, schedule: Schedule
) -> Flows:
    candidates = dispatcher.candidates
    nodes = _priced_nodes(candidates, built)
    added = Additions.of(candidates, built)
    request = Request(added, nodes, candidates.measures.branches, with_angles=True, with_entries=True)
    found = dispatcher.dispatch(request, states, starts, schedule)
    prices = np.zeros((2 * candidates.buses, len(states))).T  # by node, so unused terminals take no memory
    prices[:, nodes] = found.prices * weight[:, None]
    branch_prices = BranchPrices(found.rating_prices, found.shift_prices).scaled(weight)
    return Flows(
        period=dispatcher.hours.period[states],
        prices=prices,
        angles=found.angles,
        built=found.flows - found.backflows,
        both_ways=np.minimum(found.flows, found.backflows),
        rating_prices=branch_prices.rating,
        shift_prices=branch_prices.shift,
    )


def _generation_of(found: Dispatch, hours: Hours, states: Array, schedule: Schedule) -> Generation:
    units = found.units[:, : len(hours.bus) - len(hours.shifted)]
    sizes = np.full(units.shape[1], np.nan)
    sizes[hours.sized] = schedule.sizes
    return Generation(states, units, sizes)


def generate(
    dispatcher: Dispatcher, built: Circuits, states: Array, starts: Array, schedule: Schedule
) -> tuple[Generation, Array]:
    """How the assets run, and the cost of each state, which is infinite where it cannot run."""
    request = Request(Additions.of(dispatcher.candidates, built), with_units=True)
    found = dispatcher.dispatch(request, states, starts, schedule)
    generation = _generation_of(found, dispatcher.hours, states, schedule)
    return generation, np.where(found.imbalance < BALANCED, found.cost, np.inf)


def operate(
    dispatcher: Dispatcher, built: Circuits, states: Array, starts: Array, schedule: Schedule
) -> Operation:
    candidates = dispatcher.candidates
    added = Additions.of(candidates, built)
    nodes = _priced_nodes(candidates, built)
    request = Request(added, nodes, with_angles=True, with_entries=True, with_units=True)
    found = dispatcher.dispatch(request, states, starts, schedule)

    period = dispatcher.hours.period[states]
    hours = added.applied_to(dispatcher.hours, 0)
    grid = hours.grid
    count = len(grid.bus0)
    stretches = [added.measures.in_service(own).stretches(count) for own in range(len(grid.active))]
    reactance = dispatcher.hours.grid.reactance * np.array(stretches)[period]
    gain = hours.gain_in(states)
    ratings = dispatcher.hours.rating.part(states).dense() + added.measures.added_ratings(period, count, gain)
    generation = _generation_of(found, hours, states, schedule)
    flows = (found.angles[:, grid.bus0] - found.angles[:, grid.bus1]) / reactance
    flows[:, hours.shifted] -= found.units[:, generation.units.shape[1] :]
    flows *= grid.active[period]
    prices = np.zeros((len(states), 2 * candidates.buses))
    prices[:, nodes] = found.prices
    carried = found.flows - found.backflows
    lines = np.flatnonzero(added.is_line)
    across = found.angles[:, added.node0[lines]] - found.angles[:, added.node1[lines]]
    across -= added.phase_shift[lines]
    carried[:, lines] = across * (added.susceptance * added.active[period])[:, lines]
    losses = np.zeros((len(states), count + len(added.key))) if hours.losses else None
    if losses is not None:
        is_lossy = np.append(np.ones(count, dtype=bool), added.is_line)
        losses[:, is_lossy] = found.losses
    return Operation(
        **vars(generation),
        branches=flows,
        ratings=ratings,
        built=carried,
        prices=prices,
        losses=losses,
        gain=gain,
    )


def _parts(states: Array) -> list[Array]:
    return np.array_split(states, -(-len(states) // (4 * needs.BLOCK_STATES)))


def operation_in_parts(dispatcher: Dispatcher, plan: HourlyEvaluation, states: Array) -> Iterator[Operation]:
    starts = plan.starts.copy()
    return (operate(dispatcher, plan.built, part, starts, plan.schedule) for part in _parts(states))


def generation_in_parts(
    dispatcher: Dispatcher, plan: HourlyEvaluation, states: Array
) -> Iterator[Generation]:
    starts = plan.starts.copy()
    return (generate(dispatcher, plan.built, part, starts, plan.schedule)[0] for part in _parts(states))
