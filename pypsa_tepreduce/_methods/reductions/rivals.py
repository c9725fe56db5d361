"""The methods that the paper compares itself with (section III-C)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._common.arrays import ABSENT, Array
from ..._common.steps import finish
from ..._formulations.contingencies import Cases
from ..._grid.candidates import Circuits, changed
from ..._network.building import require_room_for_model
from ..._operation.engine import Flows
from ..integer_bounds.milp import solve_integer
from ..relaxations.relaxation import IDLE
from ..run import Run
from ..search.lp_steps import first_lp

_ADDED_PER_ROUND = 50
_CONSTRUCTIONS = 20
_SHORTLIST_SHARE = 0.3  # of the corridors that the LP asks for


def _best_projects(run: Run, flows: Flows) -> Circuits:
    """The lines with the best benefit-to-cost ratios above 1. A DC line comes with its two converters."""
    candidates = run.candidates
    room = run.candidates.room(run.found.space)
    converter = np.full(2 * candidates.buses, ABSENT)
    converter[candidates.node1[candidates.is_converter]] = np.flatnonzero(candidates.is_converter)
    ends = np.array([candidates.node0, candidates.node1])
    usable = (room > 0) & (candidates.is_ac | (converter[ends] >= 0).all(axis=0)) & ~candidates.is_converter
    cost = candidates.cost + np.where(candidates.is_ac, 0, candidates.cost[converter[ends]].sum(axis=0))
    benefit = np.zeros(len(candidates))
    for state, price in enumerate(flows.prices):
        active = candidates.active[flows.period[state]]
        benefit += (
            active
            * candidates.capacity
            * np.abs(price[ends[0] % candidates.buses] - price[ends[1] % candidates.buses])
        )
    ratio = np.where(usable, benefit / np.maximum(cost, 1e-9), 0)
    # A circuit that the last MILP left unbuilt is on the list already.
    ratio[
        [
            candidate
            for candidate, count in run.found.space.items()
            if run.current.built.get(candidate, 0) < count
        ]
    ] = 0
    chosen: Circuits = {}
    for candidate in np.argsort(-ratio, kind="stable")[:_ADDED_PER_ROUND].tolist():
        if ratio[candidate] > 1:
            stations = [] if candidates.is_ac[candidate] else converter[ends[:, candidate]].tolist()
            chosen = changed(chosen, dict.fromkeys([candidate, *stations], 1))
    return {
        candidate: int(min(count, room[candidate]))
        for candidate, count in chosen.items()
        if room[candidate] > 0
    }


def nodal_prices(run: Run) -> None:
    """Solve the MILP over a list of candidates, add the best at its prices, and repeat."""
    problem = run.problem
    relaxation = run.relaxation
    require_room_for_model(problem.network, problem.options)
    run.start()
    run.confirm_current()
    relaxation.bound = max(relaxation.bound, relaxation.copper_plate_cost)
    cases: Cases = frozenset()
    seconds = run.budget.seconds_left / 5  # so that a time limit still allows several rounds
    while np.isfinite(run.current.cost) and (added := _best_projects(run, run.engine.flows(run.current))):
        run.begin(f"MILP over {len(run.found.space)} + {len(added)} candidates")
        run.found.widen(changed(run.found.space, added), "nodal_prices")
        while True:
            run.budget.check()
            runner = run.runner.with_budget(min(seconds, run.budget.seconds_left))
            outcome = solve_integer(problem, runner, run.found.space, run.current.built, cases)
            cases |= outcome.new_cases
            if not outcome.new_cases:
                break
        with run.budget.overrunning():
            run.try_plan(outcome.inside)
        run.found.loop.history.append(
            {
                "total_cost": run.current.cost,
                "candidates": sum(run.found.space.values()),
                "seconds": run.budget.elapsed,
            }
        )


def _hybrid(run: Run, rounding: Callable[[Array], Array]) -> None:
    """Round the first LP. The rounded circuits are both the space and the plan, however poor."""
    amount = finish(first_lp(run)).amount
    counts = rounding(np.where(amount > run.problem.options.investment_threshold, amount, 0)).astype(int)
    run.found.widen(
        {int(candidate): int(counts[candidate]) for candidate in np.flatnonzero(counts > 0)}, "hybrid"
    )
    run.try_plan(run.found.space)


def hybrid_ceil(run: Run) -> None:
    _hybrid(run, lambda amount: np.ceil(amount - IDLE))


def hybrid_floor(run: Run) -> None:
    _hybrid(run, lambda amount: np.floor(amount + IDLE))


def hybrid_round(run: Run) -> None:
    _hybrid(run, lambda amount: np.floor(amount + 0.5))


def grasp(run: Run) -> None:
    """Build plans one random promising circuit at a time; the space holds all that any plan had."""
    problem = run.problem
    candidates = run.candidates
    first = finish(first_lp(run))
    rng = np.random.default_rng(problem.options.seed)
    run.start()
    run.confirm_current()
    for number in range(_CONSTRUCTIONS):
        run.begin(f"construction {number + 1}")
        built: Circuits = {}
        amount = first.amount
        while True:
            asked = np.flatnonzero(amount > max(problem.options.investment_threshold, IDLE))
            asked = np.array(
                [o for o in asked.tolist() if candidates.fits(changed(built, {o: 1}))], dtype=int
            )
            if not len(asked):
                break
            ranked = asked[np.argsort(-amount[asked] * candidates.capacity[asked], kind="stable")]
            built = changed(
                built, {int(rng.choice(ranked[: int(np.ceil(_SHORTLIST_SHARE * len(ranked)))])): 1}
            )
            run.found.widen(built, "grasp")
            amount = finish(run.relaxation.solve(built)).amount
        run.try_plan(built)
