"""Decides once how a problem is solved. The thresholds between the ways stand here, with their reasons."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
import pypsa

from ._formulations.system import System
from ._machine import needs
from ._network.checks.coupling import has_plain_stores, is_coupled, obstacle, scheduled_assets
from ._network.checks.memory import free_bytes, require_memory
from ._network.extendables import has_extendables, has_must_run_sites, has_tied_sizes
from ._network.lp_shape import links_per_bus, lp_seconds, schedule_bytes, schedule_seconds
from ._network.problem import Problem
from ._network.study.stack import CaseStack, RegretStack

# Below these variables, a search is done in 2 s on the matrix, where kernels would compile for 20 s.
_COMPILED_VARIABLES = 400
# From both of these on, LPs hold only samples of the hours. With 2,700 buses and 139,000 DC rows, one LP
# takes 30 s on 8 snapshots and over 1,500 s on 80.
_MANY_STATES = 16
_MANY_BUS_STATES = 50_000
# From these buses on, thousands of plans on priced hours beat a few whole LPs. A search goes that way from
# the first number of variables, and one costing from the second, where we read faster than PyPSA builds.
_SCHEDULED_BUSES = 60
_SCHEDULED_SEARCH_VARIABLES = 40_000
_SCHEDULED_VARIABLES = 500_000
# Rows and columns from which the staged method beats a simplex method with a warm start: at 28,000 it takes
# 0.5 s. With few states it needs the second size, at which HiGHS has not finished in a minute.
_STAGED_SIZE = 20_000
_SHORT_STAGED_SIZE = 500_000
_LOSSY_VARIABLES = 40_000  # from which hours with losses are dispatched one by one, within a small gap
_INTERIOR_ROWS = 2500  # from which a relaxation is solved by interior point, and priced less closely
# Outages × branches × states up to which an LP copies the flows for each outage. Only that proves an optimum
# under N-1: without it, Garver's bound is 43% lower.
_COPIED_FLOWS = 60_000
_MILP_FLOWS = 8000  # flow variables up to which a MILP over all useful candidates is worth trying
_BRANCHED_ROWS = 15_000  # up to which an LP is branched on: with 5,000, a node takes 0.7 s
_DIVE_ROWS = 600_000  # in all the interior point LPs of a dive
_SLOW_SECONDS = 10  # for one LP of all snapshots; beyond them, LPs are solved less closely
# The gaps at which a schedule stands. On a year of hydro, the last digits would take as long as all before.
_SCHEDULE_GAP = 1e-6
_SLOW_SCHEDULE_GAP = 5e-4
# Storage units and ramps for each bus. A row that binds has an entry for each of them, so from here on the
# sparse rows of the whole grid are less work: at 0.6 they take half the time, and at 0.09 three times it.
_DENSE_LINKS = 0.3
_SIZING_SECONDS = 60  # for one LP with sizes; beyond them, steps by rents are faster, and leave a gap of 0.3%
_SMALL_MILP_SHARE = 3 / 16  # of `_MILP_FLOWS`, in a reduction


class Job(Enum):
    COST = "cost given plans"
    RELAX = "solve relaxations, and cost a few plans"
    REDUCE = "find a space that holds a good plan"
    SEARCH = "improve a plan and its bound for as long as the time allows"


class Costing(Enum):
    """Each value is what the log and the report say."""

    PTDF = "Each snapshot is dispatched by itself"
    SCHEDULED = "Storage is scheduled over all snapshots, and each is then dispatched on the full grid"
    SIMPLEX = "PyPSA's model dispatches all snapshots together"
    STAGED = "PyPSA's model dispatches all snapshots together, by an interior point method"
    CHUNKED = "PyPSA's model dispatches a few snapshots at a time"


class Relaxing(Enum):
    SIMPLEX = "column generation with the simplex method"
    STAGED = "column generation with an interior point method along time"
    ALL_AT_ONCE = "one LP over all candidates"
    SUBGRADIENT = "stochastic subgradient steps"


class Bound(Enum):
    FIRST_LP = "the first LP"
    MILP = "MILPs"
    BRANCH_AND_PRICE = "branch and price"
    CUT_SETS = "cut sets"
    EACH_CASE = "the first LP of each case by itself"
    LAGRANGIAN = "the Lagrangian of all snapshots"


class Picture(Enum):
    """What plans are compared on, before the best of a round is costed on the real horizon."""

    WHOLE = "on all snapshots"
    SAMPLED_HOURS = "on a growing sample of the snapshots, and the best are costed on all"
    PRICED_HOURS = "at the prices of the last dispatch, and the best are dispatched in full"


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """The values that fit the one search to a problem. None of them depends on the time limit."""

    costing: Costing
    reason: str
    lp_seconds: float = 0.0  # expected for one LP of all snapshots; 0 where each is an LP of its own
    prices_caps: bool = False  # and sizes plants by their rents, while storage takes steps
    holds_whole_grid: bool = False  # in the LP of a schedule, and not only what binds
    costing_gap: float = 1e-7  # at which the interior point method stops, or a schedule stands

    # Where given plans are only costed, there is no picture, and the fields below it do not apply.
    picture: Picture | None = None
    perturbations: float = 30  # in vain, for each row of the plan, before the search gives a picture up
    ends_on_the_case: bool = True  # whether real costings take over when priced hours show nothing more

    relaxing: Relaxing = Relaxing.SIMPLEX
    bounds: tuple[Bound, ...] = ()  # a MILP that fits makes those after it needless
    bounding: Relaxing | None = None  # how the first LP is solved for the bound, if not as `relaxing` says
    copies_outages: bool = False  # else relaxations hold outages through LODFs
    pricing_tolerance: float = 3e-5  # relative, for LPs that are not priced to the solver's own accuracy
    runs_paper_loop: bool = False
    dive_steps: int = 50  # the most LPs in which a relaxed solution is rounded
    milp_flows: float = _MILP_FLOWS
    most_milp_nodes: float = np.inf
    most_passes: float = np.inf  # of the Lagrangian over all states

    @property
    def is_slow(self) -> bool:
        return self.lp_seconds > _SLOW_SECONDS

    def __str__(self) -> str:
        """The strategy in words for a planner. The `repr` has the algorithms."""
        way = "Caps are prices, plants are sized by their rents, and each snapshot is dispatched by itself"
        costing = f"{way if self.prices_caps else self.costing.value}, as {self.reason}."
        if self.picture is None or not self.bounds:
            return costing
        return f"{costing} Plans are compared {self.picture.value}."


def _suits_stages(system: System) -> bool:
    least = _STAGED_SIZE if len(system.states) >= _MANY_STATES else _SHORT_STAGED_SIZE
    return len(system.states) > 1 and sum(system.program.matrix.shape) >= least


def _has_many_hours(problem: Problem) -> bool:
    return (
        problem.case.states >= _MANY_STATES
        and problem.case.states * problem.candidates.buses >= _MANY_BUS_STATES
    )


def _outage_count(problem: Problem) -> int:
    return 0 if problem.outages is None else int(problem.outages.any(axis=0).sum())


def _copies_outages(problem: Problem) -> bool:
    flows = len(problem.grid.branches) * problem.case.states
    return problem.outages is not None and max(_outage_count(problem), 1) * flows <= _COPIED_FLOWS


def _needs_samples(problem: Problem) -> bool:
    has_many_outages = problem.outages is not None and not _copies_outages(problem)
    return problem.options.pricing and (_has_many_hours(problem) or has_many_outages)


def _has_room(size: float) -> bool:
    return 2 * size <= free_bytes()


def _can_be_priced(n: pypsa.Network) -> bool:
    """Whether prices alone can hold the hours together.

    An hour without weight has none, and neither has one that a must-run plant has outgrown.
    """
    return has_plain_stores(n) and (n.snapshot_weightings.objective > 0).all() and not has_must_run_sites(n)


def _why_schedule(problem: Problem, job: Job) -> str | None:
    n = problem.network
    if not problem.options.pricing or not is_coupled(n):
        return None
    if not problem.candidates.measures.active.all():  # the scheduling LP has one set of reactances
        return None
    if has_extendables(n) and not _can_be_priced(n) and (has_tied_sizes(n) or problem.losses is not None):
        return None
    if not _has_room(needs.BYTES_PER_VARIABLE * problem.case.variables):
        return "PyPSA's model would take over half of the free memory"
    if has_extendables(n) and _can_be_priced(n) and lp_seconds(n, problem.options) > _SIZING_SECONDS:
        return "one LP with all sizes would take too long"
    is_large = problem.candidates.buses >= _SCHEDULED_BUSES and problem.case.states >= _MANY_STATES
    is_slow = job in (Job.REDUCE, Job.SEARCH) or problem.losses is not None
    least = _SCHEDULED_SEARCH_VARIABLES if is_slow else _SCHEDULED_VARIABLES
    if is_large and problem.case.variables >= least and not has_extendables(n):
        return "the grid is large and its hours are coupled"
    return None


def _by_prices(problem: Problem, n: pypsa.Network, reason: str) -> Strategy:
    has_steps = has_extendables(n), bool(scheduled_assets(n))
    shape = problem.case.states, problem.candidates.buses
    seconds = needs.priced_seconds(*shape, *has_steps, problem.options.with_outages)
    gap = _SLOW_SCHEDULE_GAP if any(has_steps) else _SCHEDULE_GAP
    return Strategy(
        costing=Costing.SCHEDULED, reason=reason, prices_caps=True, lp_seconds=seconds, costing_gap=gap
    )


def _for_scheduling(problem: Problem, reason: str) -> Strategy:
    n = problem.network
    options = problem.options
    has_sizes = has_extendables(n)
    has_storage = bool(scheduled_assets(n))
    whole_grid_bytes: float = needs.BYTES_PER_STAGED_VARIABLE * problem.case.variables
    if problem.losses is not None:  # that LP has none
        whole_grid_bytes = np.inf
    least_bytes = whole_grid_bytes if has_sizes else min(whole_grid_bytes, schedule_bytes(n, options))
    if _can_be_priced(n) and (has_sizes or not has_storage or least_bytes >= free_bytes()):
        return _by_prices(problem, n, reason)
    remedy = "Use fewer snapshots=, or leave out ramps, energy limits and set values of storage."
    require_memory(least_bytes, "A schedule over all snapshots", remedy)
    is_sparser = links_per_bus(n) > _DENSE_LINKS and not options.with_outages
    if whole_grid_bytes < free_bytes() and (
        is_sparser or has_sizes or schedule_bytes(n, options) >= free_bytes()
    ):
        seconds = lp_seconds(n, options)
        return Strategy(costing=Costing.SCHEDULED, reason=reason, lp_seconds=seconds, holds_whole_grid=True)
    seconds = schedule_seconds(n, options)
    gap = _SLOW_SCHEDULE_GAP if seconds > _SLOW_SECONDS else _SCHEDULE_GAP
    return Strategy(costing=Costing.SCHEDULED, reason=reason, lp_seconds=seconds, costing_gap=gap)


def _has_few_losses(problem: Problem) -> bool:
    """Whether there are losses in a model so small that solving it exactly is fast too."""
    return problem.losses is not None and problem.case.variables < _LOSSY_VARIABLES


def _for_costing(problem: Problem, job: Job) -> Strategy:
    n = problem.network
    options = problem.options
    why_schedule = _why_schedule(problem, job)
    hindrance = obstacle(n, options, scheduling=why_schedule is not None)
    if hindrance is None and problem.case.has_gaps:
        hindrance = "a gap in the limits or costs"
    if hindrance is None and _has_few_losses(problem):
        hindrance = "transmission_losses"
    if hindrance is None and why_schedule:
        return _for_scheduling(problem, why_schedule)
    is_tiny = (
        job is not Job.COST and problem.case.variables < _COMPILED_VARIABLES and not _needs_samples(problem)
    )
    if hindrance is None and not is_tiny:
        return Strategy(costing=Costing.PTDF, reason="nothing couples the snapshots")
    return Strategy(
        costing=Costing.STAGED if any(map(_suits_stages, problem.case.blocks)) else Costing.SIMPLEX,
        reason=f"{hindrance} calls for it" if hindrance else "the network is tiny",
        lp_seconds=lp_seconds(n, options),
    )


def case_strategy(case: Problem) -> Strategy:
    """How one case of a study is costed, if the study schedules its storage."""
    if obstacle(case.network, case.options) is None and not case.case.has_gaps and not _has_few_losses(case):
        return Strategy(costing=Costing.PTDF, reason="nothing couples the snapshots")
    return _for_costing(case, Job.SEARCH)


def _for_costing_study(problem: Problem, stack: CaseStack) -> Strategy:
    """The case that is hardest to cost sets the way for all."""
    is_tiny = stack.variables < _COMPILED_VARIABLES and not _needs_samples(problem)
    if isinstance(stack, RegretStack):
        return Strategy(costing=Costing.SIMPLEX, reason="the worst regret ties all futures together")
    if stack.model.has_plants:
        cases = stack.problems
        seconds = sum(lp_seconds(case.network, case.options) for case in cases)
        is_large = seconds > _SIZING_SECONDS or not _has_room(needs.BYTES_PER_VARIABLE * stack.variables)
        has_one_grid = problem.options.pricing and problem.candidates.measures.active.all()
        if (
            is_large
            and has_one_grid
            and all(_can_be_priced(case.network) for case in cases)
            and stack.differs_only_in_weather
        ):
            return _by_prices(problem, cases[0].network, "one LP with all sizes would take too long")
        remedy = "Use fewer snapshots=, or cases of one year that differ only in their weather."
        require_memory(needs.BYTES_PER_VARIABLE * stack.variables, "One model of all cases", remedy)
        in_stages = any(map(_suits_stages, stack.blocks))
        return Strategy(
            costing=Costing.STAGED if in_stages else Costing.SIMPLEX,
            reason="the cases share the sizes of their extendable assets",
            lp_seconds=seconds,
        )
    if stack.is_hourly:
        is_tiny |= _has_few_losses(problem)
        reason = "the study is tiny" if is_tiny else "nothing couples the snapshots"
        return Strategy(costing=Costing.SIMPLEX if is_tiny else Costing.PTDF, reason=reason)
    coupled = [(case, case_strategy(case)) for case in stack.problems]
    coupled = [(case, own) for case, own in coupled if own.costing is not Costing.PTDF]
    strategy = replace(coupled[0][1], lp_seconds=sum(own.lp_seconds for _, own in coupled))
    if all(own.costing is Costing.SCHEDULED for _, own in coupled):
        return strategy
    in_stages = any(own.costing is not Costing.SIMPLEX for _, own in coupled)
    return replace(strategy, costing=Costing.STAGED if in_stages else Costing.SIMPLEX)


def _for_whole_lps(problem: Problem) -> Relaxing:
    if not problem.options.pricing:
        return Relaxing.ALL_AT_ONCE
    is_large = len(problem.case.system.program.row_lower) >= _INTERIOR_ROWS or _suits_stages(
        problem.case.system
    )
    return Relaxing.STAGED if is_large else Relaxing.SIMPLEX


def _on_the_matrix(problem: Problem, costing: Strategy) -> Strategy:
    system = problem.case.system
    options = problem.options
    rows = len(system.program.row_lower)
    copies_outages = _copies_outages(problem)
    relaxing = _for_whole_lps(problem)
    strategy = replace(costing, relaxing=relaxing, copies_outages=copies_outages)
    if strategy.is_slow:  # the last two digits of a plan's cost take a fifth of the time
        # The stores of all cases would meet in each step of one LP.
        is_apart = isinstance(problem.case, CaseStack) and not problem.case.model.has_plants
        bound = Bound.EACH_CASE if is_apart else Bound.FIRST_LP
        return replace(strategy, bounds=(bound,), costing_gap=1e-5, pricing_tolerance=1e-3, dive_steps=3)
    if relaxing is Relaxing.STAGED:
        weight = 1 if system.is_separable else 3  # rows that couple the states make each LP slower
        strategy = replace(strategy, dive_steps=int(np.clip(_DIVE_ROWS // (weight * rows), 3, 10)))
    has_milp = system.flow.size <= _MILP_FLOWS and (problem.outages is None or copies_outages)
    # With outages, an LP with built circuits is no relaxation. Only HiGHS starts from a basis.
    can_branch = problem.outages is None and options.pricing and options.solver_name == "highs"
    branching = [Bound.BRANCH_AND_PRICE] * (can_branch and rows <= _BRANCHED_ROWS)
    further = [Bound.MILP] * has_milp + [Bound.CUT_SETS] + branching
    return replace(strategy, bounds=(Bound.FIRST_LP, *further))


def _on_samples(problem: Problem, costing: Strategy) -> Strategy:
    """Duals averaged over few states stay rough: on 4 of SciGRID, they prove 3% less than whole LPs."""
    bounds = Bound.LAGRANGIAN, Bound.CUT_SETS
    strategy = replace(costing, relaxing=Relaxing.SUBGRADIENT, bounds=bounds, dive_steps=8)
    lodfs = _outage_count(problem) * len(problem.grid.branches)
    size = needs.BYTES_PER_VARIABLE * problem.case.variables + needs.BYTES_PER_LODF * lodfs
    if _has_many_hours(problem) or not _has_room(size):
        return strategy
    return replace(strategy, bounds=(Bound.FIRST_LP, Bound.CUT_SETS), bounding=_for_whole_lps(problem))


_PICTURES = {
    Costing.PTDF: Picture.SAMPLED_HOURS,
    Costing.SCHEDULED: Picture.PRICED_HOURS,
    Costing.STAGED: Picture.PRICED_HOURS,
    Costing.SIMPLEX: Picture.WHOLE,
}


def choose_strategy(problem: Problem, job: Job) -> Strategy:
    """Choose from the network, the options and the free memory."""
    if isinstance(problem.case, CaseStack):
        strategy = _for_costing_study(problem, problem.case)
    else:
        strategy = _for_costing(problem, job)
    if job is Job.COST:
        return strategy
    strategy = replace(strategy, picture=_PICTURES[strategy.costing])
    is_hourly = strategy.costing is Costing.PTDF and _needs_samples(problem)
    if is_hourly or strategy.costing is Costing.SCHEDULED:
        return _on_samples(problem, strategy)
    return _on_the_matrix(problem, strategy)


def for_reduction(strategy: Strategy) -> Strategy:
    """A reduction runs the paper's loop, and only so much of the search that its space holds a good plan."""
    kept = (Bound.FIRST_LP, Bound.MILP, Bound.LAGRANGIAN)
    return replace(
        for_descent(strategy),
        runs_paper_loop=True,
        bounds=tuple(bound for bound in strategy.bounds if bound in kept),
        milp_flows=_SMALL_MILP_SHARE * strategy.milp_flows,
        most_milp_nodes=10_000,
        most_passes=3,
    )


def for_descent(strategy: Strategy) -> Strategy:
    """Go down to the nearest local optimum, and prove nothing."""
    return replace(strategy, perturbations=0, ends_on_the_case=not strategy.is_slow, bounds=())


def choose_check(whole: Problem, representatives: Problem) -> Strategy:
    """How a plan from representative periods is costed on a horizon whose model may not fit the memory."""
    system = representatives.case.system
    is_long = whole.case.states * whole.candidates.buses > needs.MODEL_BUS_STATES
    is_independent = len(system.states) > 1 and system.is_separable and not whole.options.extra_functionality
    if is_long and is_independent and obstacle(whole.network, whole.options):
        seconds = lp_seconds(whole.network, whole.options)
        return Strategy(costing=Costing.CHUNKED, reason="nothing couples the snapshots", lp_seconds=seconds)
    return choose_strategy(whole, Job.COST)


class Variants(Enum):
    """How the variants of a plan are costed, which value its projects."""

    EXACT = "exactly"
    SAMPLED = "on a sample of the snapshots"
    PRICED = "with storage that answers to its prices"


# Rows of a plan × states × buses from which variants are sampled. The year of 2,700 buses has 1.9 billion
# with 80 rows, and all its variants would take over ten minutes.
_SAMPLED_VARIANTS = 400_000_000
VARIANT_SECONDS = 600


def choose_variants(problem: Problem, strategy: Strategy, rows: int) -> Variants:
    """The one choice that must wait for the plan, as it depends on the number of its `rows`."""
    work = rows * problem.case.states * problem.candidates.buses
    if isinstance(problem.case, CaseStack):
        return Variants.EXACT
    if strategy.costing is Costing.PTDF and work >= _SAMPLED_VARIANTS:
        return Variants.SAMPLED
    if strategy.costing is Costing.SCHEDULED and rows * strategy.lp_seconds > VARIANT_SECONDS:
        return Variants.PRICED
    return Variants.EXACT


def variants_at_once(problem: Problem, strategy: Strategy) -> int:
    """As many LPs as the memory holds. Independent hours fill an executor by themselves, in blocks."""
    if strategy.costing is Costing.PTDF:
        return 1
    return max(int(free_bytes() / (needs.BYTES_PER_VARIABLE * problem.case.variables)), 1)
