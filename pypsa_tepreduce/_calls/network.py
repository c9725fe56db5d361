"""`tep_reduce`, `tep_plan` and `tep_evaluate`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
import pypsa

from .. import _strategy
from .._candidates.rules import Rules
from .._candidates.table import MEASURES, refuse_rows
from .._common.arrays import Array
from .._common.messages import InputError, collected_notices, log
from .._common.options import (
    PLAN_KEYWORDS,
    CostingOptions,
    Method,
    PlanOptions,
    ReduceOptions,
    refuse_unknown,
    require_number,
)
from .._grid.candidates import Circuits, as_arrays
from .._methods import planning
from .._methods.costing import cost_plan
from .._methods.outcome import PlanOutcome
from .._methods.reductions import room
from .._methods.representatives import plan_on_representatives
from .._methods.run import Run
from .._methods.standard import searched
from .._network.checks.user_constraints import refuse_constraints_on_result, refuse_constraints_on_sample
from .._network.notices import closed_by, note_splitting_outages
from .._network.problem import Problem
from .._network.record import Record, pack_array, pack_frame
from .._network.reduced import all_at_once
from .._network.reduced.all_at_once import ExtraFunctionality
from .._results.appraisal import Appraisal
from .._results.basis import basis_text
from .._results.explanation import Verdicts
from .._results.networks import reduced_network, rows_of
from .._results.notices import note_burning
from .._results.one_network import OneNetwork
from .._results.own_prices import benefit_to_cost
from .._results.plan import Plan
from .._results.shedding import note_shedding, shed_load
from .._solvers.runner import Runner
from .._strategy import Job
from .inputs import TableOrPath, capped_circuits, costing_problem, kept_circuits, problem_of, rules_of
from .option_docs import with_options


def _record(
    run: Run, method: str, stop_reason: str, rules: Rules | None, answered: tuple[int, int] | None
) -> Record:
    problem = run.problem
    found = run.found
    candidates = as_arrays(found.space)[0].tolist()
    rows = problem.candidates.row[candidates].tolist()
    table = rows_of(problem, found.space, "max_circuits")
    ratio = found.loop.last.ratio if found.loop.last else None
    unserved = None
    if found.incumbent is not None:
        outcome = run.outcome(stop_reason)
        shed = shed_load(problem, outcome.new_engine(), outcome.plan)
        unserved = float(shed.energy[shed.is_electric].sum())
        note_burning(outcome)
        note_shedding(outcome, shed)
    return Record(
        method=method,
        stop_reason=stop_reason,
        lower_bound=run.bound,
        plan_cost=found.incumbent.cost if found.incumbent else None,
        plan=[found.built.get(candidate, 0) for candidate in candidates],
        candidates=pack_frame(table.assign(origin=[found.origin[candidate] for candidate in candidates])),
        rows=rows,
        groups=list(zip(rows, problem.candidates.most[candidates].tolist(), strict=True)),
        history=pack_frame(pd.DataFrame(found.loop.history)),
        settings={
            "value_of_lost_load": problem.options.value_of_lost_load,
            "transmission_losses": problem.options.transmission_losses,
            "branch_outages": problem.outage_names,
        },
        splitting_outages=list(problem.splitting_outages),
        every_outage=isinstance(problem.options.branch_outages, bool | str) and problem.options.with_outages,
        table_size=len(problem.table),
        answered=answered,
        basis=basis_text(problem.network, problem.options, rules, closed_by(problem)),
        ruled_out=pack_array(np.bincount(problem.candidates.row, problem.candidates.most) == 0, "?"),
        unserved_energy=unserved,
        table=Verdicts.of(problem, ratio, rules).pack(problem.network),
    )


def _merit(run: Run) -> Array:
    """Each candidate's benefit over its cost: at the plan's prices, or else at the latest LP's."""
    if run.found.incumbent is not None:
        return benefit_to_cost(Appraisal(run.outcome("evaluated"), None, None, []))
    return run.found.loop.last.ratio if run.found.loop.last else -run.candidates.cost


@with_options(ReduceOptions)
def tep_reduce(
    n: pypsa.Network,
    candidates: TableOrPath = None,
    *,
    rules: Rules | None = None,
    method: Method = "safe",
    keep: Sequence[Sequence[str]] = (),
    max_candidates: int | None = None,
    **options: Unpack[ReduceOptions],
) -> pypsa.Network:
    """Prune the candidates to a few, which a new network can build in whole circuits.

    Parameters
    ----------
    n : pypsa.Network
        It is not changed.
    candidates : pandas.DataFrame or path, optional
        One row per corridor and circuit type. Without it, `rules` derive the candidates.
    rules : Rules, optional
        How to derive them. By default `Rules()` at the network's own costs, or `Rules.clustered(n)`.
    method : str, default "safe"
        "safe" widens the paper's space until it holds a plan that was checked under exact flow, and the best
        answer to the loss of each of its corridors. "paper" stops after the paper's loop, whose space may
        miss the optimum or be unable to serve the load.
        "nodal_prices", "hybrid_ceil", "hybrid_floor", "hybrid_round" and "grasp" are the paper's rivals.
    keep : list of (str, str), optional
        Pairs of buses whose rows stay in the space, as do rows with a true `keep` column.
    max_candidates : int, optional
        Widen the space to this many candidates: first by those answers, and then by benefit over cost. It
        never drops what the method itself or `keep` has chosen.

    Returns
    -------
    pypsa.Network
        Its `optimize()` solves the integer problem exactly, and its accessor `tep` describes the reduction.

    Other Parameters
    ----------------
    {options}

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> n, table = tep.example("garver")
    >>> reduced = n.tep_reduce(table)
    >>> round(reduced.tep.plan_cost)
    110000
    """
    refuse_unknown([method], planning.REDUCTIONS, "method")
    require_number("max_candidates", 0 if max_candidates is None else max_candidates, whole=True)
    rules = rules_of(n, candidates, rules)
    problem, runner, stored = problem_of(n, candidates, rules, options)
    if stored is not None:
        raise InputError(
            "This network is reduced already. "
            "Call tep_plan() or optimize() on it, or pass new candidates or rules."
        )
    for name in ("dc_outages", "contingencies"):
        if getattr(problem.options, name):
            raise InputError(
                f"A reduced network cannot hold {name} in optimize(). Pass them to tep_plan() instead."
            )
    if problem.candidates.has_dynamic_ratings:
        raise InputError("A reduced network cannot hold dynamic ratings. Pass them to tep_plan() instead.")
    if problem.options.max_unserved is not None:
        raise InputError("A reduced network cannot hold max_unserved. Pass it to tep_plan() instead.")
    if isinstance(problem.options.max_investment, Mapping):
        raise InputError("A reduced network holds one max_investment, and none by year. Use tep_plan().")
    if problem.candidates.bays is not None:
        raise InputError(
            "A reduced network cannot hold a limit on bays. Use tep_plan(), or clear that limit."
        )
    has_one_grid = not problem.network.has_periods and not problem.network.has_scenarios
    refuse_rows(
        problem.table,
        problem.table.kind.isin(MEASURES) & (not has_one_grid),
        "a reduced network with periods or scenarios cannot hold it. Use tep_plan(), or drop the row.",
    )
    refuse_rows(
        problem.table,
        (problem.table.kind == "upgrade") & (problem.losses is not None),
        "a reduced network cannot hold an upgrade with transmission_losses. Use tep_plan(), or drop the row.",
    )
    kept = kept_circuits(problem, keep)
    refuse_constraints_on_sample(problem)
    strategy = _strategy.choose_strategy(problem, Job.REDUCE if method == "safe" else Job.RELAX)
    with Run(problem, _strategy.for_reduction(strategy), runner) as run:
        planning.announce(run)
        has_answers = method == "safe" and max_candidates != 0
        with run.budget.reserving(room.TIME_SHARE * has_answers):
            stop_reason = planning.reduce(run, method)
        run.found.widen(kept, "keep")
        run.found.widen(problem.candidates.completed(run.found.space), "ties")
        answered = room.keep_answers(run, max_candidates or math.inf) if has_answers else None
        if max_candidates:
            room.widen_by_merit(run, _merit(run), max_candidates)
    refuse_constraints_on_result(problem, run.found.space)
    if not run.found.space:
        is_late = stop_reason == "time_limit"
        cause = "The time limit passed too early" if is_late else "No candidate pays for itself"
        log.warning("%s, so the reduced network has no candidates.", closed_by(problem) or cause)
    return reduced_network(problem, run.found.space, _record(run, method, stop_reason, rules, answered))


def _plan(problem: Problem, runner: Runner, stored: Circuits | None) -> PlanOutcome:
    refuse_constraints_on_sample(problem)
    outcome = searched(problem, runner, stored)
    refuse_constraints_on_result(problem, outcome.built)
    return outcome


def new_plan(
    outcome: PlanOutcome, rules: Rules | None, bound_scope: str | None, notices: Sequence[str]
) -> Plan:
    return Plan(OneNetwork.announced(Appraisal(outcome, rules, bound_scope, notices)))


Start = Callable[[pd.DataFrame], Circuits]  # finds an earlier plan among a problem's vintages


def plan_from(n: pypsa.Network, table: pd.DataFrame, given: Mapping[str, Any], start: Start | None) -> Plan:
    """Plan as in `tep_plan`, but from an earlier plan."""
    with collected_notices() as notices:
        problem, runner, _ = problem_of(n, table, None, given)
        return new_plan(
            _plan(problem, runner, start(problem.vintages) if start else None), None, "table", notices
        )


@with_options(PlanOptions)
def tep_plan(
    n: pypsa.Network,
    candidates: TableOrPath = None,
    *,
    rules: Rules | None = None,
    time_limit: float | None = 600,
    mip_gap: float = 1e-4,
    representative_periods: int | None = None,
    period_length: int | None = None,
    **options: Unpack[PlanOptions],
) -> Plan:
    """Find whole circuits to build, and prove how far they can be from the best.

    On a reduced network, and without `candidates` or `rules`, it plans within that network's candidates.
    It then starts from the stored plan, and keeps the value of lost load, the losses and the outages.

    Parameters
    ----------
    n : pypsa.Network
        It is not changed.
    candidates : pandas.DataFrame or path, optional
        One row per corridor and circuit type. Without it, `rules` derive the candidates.
    rules : Rules, optional
        How to derive them. By default `Rules()` at the network's own costs, or `Rules.clustered(n)`.
    time_limit : float or None, default 600
        Seconds. The best plan so far is returned then, and on Ctrl-C.
    mip_gap : float, default 0.0001
        Stop once the proven gap, 1 - lower_bound / total_cost, is this small.
    representative_periods : int, optional
        Plan on this many periods, and then check the plan on all snapshots.
    period_length : int, optional
        The snapshots in such a period. By default a day where there is storage, and else one.

    Returns
    -------
    Plan
        The circuits, their cost and the bound.

    Other Parameters
    ----------------
    {options}

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> n, table = tep.example("garver")
    >>> plan = n.tep_plan(table)
    >>> plan.status, round(plan.total_cost)
    ('optimal', 110000)
    """
    refuse_unknown(options, PLAN_KEYWORDS, "option")
    for name, value in (("representative_periods", representative_periods), ("period_length", period_length)):
        if value is not None:
            require_number(name, value, 1, whole=True)
    if period_length is not None and representative_periods is None:
        raise InputError("period_length only applies with representative_periods. Pass both or neither.")
    if representative_periods is not None and options.get("max_unserved") is not None:
        raise InputError("Representative periods miss the hours that max_unserved is about. Leave them out.")
    with collected_notices() as notices, planning.noting_compilation(time_limit):
        given = {"time_limit": time_limit, "mip_gap": mip_gap, **options}
        rules = rules_of(n, candidates, rules)
        problem, runner, stored = problem_of(n, candidates, rules, given)
        if representative_periods is None:
            outcome = _plan(problem, runner, stored)
        else:
            outcome = plan_on_representatives(problem, runner, representative_periods, period_length, stored)
        scope = "table" if stored is None else "reduced"
        return new_plan(outcome, rules, scope, notices)


@with_options(CostingOptions)
def tep_evaluate(n: pypsa.Network, circuits: TableOrPath = None, **options: Unpack[CostingOptions]) -> Plan:
    """Cost given circuits under exact DC power flow, on all snapshots.

    Parameters
    ----------
    n : pypsa.Network
        It is not changed.
    circuits : pandas.DataFrame or path, optional
        A candidate table with the column `circuits`, such as `plan.circuits`. Without it, today's grid.
        With investment periods, its rows need a `build_year`.

    Returns
    -------
    Plan
        It has no bound.

    Other Parameters
    ----------------
    {options}

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> n, table = tep.example("garver")
    >>> round(n.tep_evaluate(table.assign(circuits=1)).investment)
    628000
    """
    with collected_notices() as notices:
        problem, runner, built = costing_problem(n, circuits, options)
        refuse_constraints_on_sample(problem)
        refuse_constraints_on_result(problem, built)
        note_splitting_outages(problem)
        return new_plan(cost_plan(problem, runner, built), None, None, notices)


def paper_lp(
    n: pypsa.Network, candidates: TableOrPath, caps: Mapping[Any, int] | pd.Series | None = None
) -> tuple[pypsa.Network, ExtraFunctionality]:
    """One LP of the paper's loop, for you to solve with PyPSA.

    Parameters
    ----------
    n : pypsa.Network
        It is not changed.
    candidates : pandas.DataFrame or path
        All of them enter the model, so keep them few.
    caps : dict or pandas.Series, optional
        The most circuits (eq. 12), by the label of an AC row. These rows get eq. 13. Without any, it is
        the first LP.

    Returns
    -------
    network : pypsa.Network
        A copy with every candidate as an extendable line or link.
    extra_functionality : callable
        Pass it to `network.optimize()`. It frees the candidates of the voltage law, and adds eq. 13.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> n, table = tep.example("garver")
    >>> relaxed, relax = tep.paper_lp(n, table)
    >>> _ = relaxed.optimize(extra_functionality=relax, log_to_console=False)
    >>> round(relaxed.objective)
    99000
    """
    problem = problem_of(n, candidates, None, {"pricing": False})[0]
    return all_at_once.paper_lp(problem, capped_circuits(problem, {} if caps is None else dict(caps)))
