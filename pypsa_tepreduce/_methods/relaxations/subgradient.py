"""The relaxed problem over more states than one LP can hold: stochastic steps, and a bound from sweeps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._common.arrays import Array
from ..._common.messages import log
from ..._common.steps import Steps
from ..._grid.candidates import Circuits
from ..._grid.congestion_rent import SitePrices
from ..._grid.cut_sets import Ports
from ..._grid.envelope import Envelope, envelope
from ..._grid.measures import BranchPrices
from ..._grid.schedule import Schedule
from ..._grid.site_rents import SizeSteps
from ..._network.problem import Problem
from ..._operation.hourly.additions import Additions
from ..._operation.hourly.dispatch import Request, no_starts
from ..._operation.hourly.dispatcher import Dispatcher
from ..._operation.hourly.outage_prices import OutageDuals
from ..._operation.hourly.priced_hours import PricedHours
from ..._operation.hourly.sample import Sample
from ..._operation.hourly.storage_steps import StorageSteps
from ..._solvers.runner import Runner
from ..._solvers.task import Solution, require_optimal
from ..._strategy import Strategy
from .cut_set_bound import CutSetBound
from .lagrangian import LagrangianPricing
from .relaxation import Relaxation, RelaxedSolution
from .subgradient_steps import Amounts

_BATCH = 32  # states in a step
_MOST_STEPS = 280  # in a pass over all states; beyond a year's hours, the steps get larger instead
_STEPS_PER_PRICING = 8
_NEW_PER_PRICING = 25
_SIZE_STEP = 2.0  # of the sizes' longest step, for each unit of a step's length
# Storage moves once in a pass, and its rents need the mean prices of many.
_PASSES_WITH_STORAGE = 4
_MEMORY_WITH_STORAGE = 0.75  # the share of the earlier rounds in the mean duals
_NOISE = 0.03  # circuits
_ERROR = 3e-4  # relative; by about this much, two solves on the same sample differ


@dataclass(frozen=True)
class _Stage:
    states: int
    steps: int
    first_length: float
    last_length: float


_FIRST = (_Stage(256, 128, 0.15, 0.06), _Stage(512, 96, 0.06, 0.03))
_SETTLE = _Stage(1024, 128, 0.03, 0.004)
_AFTER_BUILDING = _Stage(384, 36, 0.1, 0.04)
_OVERBUILD = _Stage(1024, 128, 0.03, 0.01)


class _AveragedDuals:
    """The prices and dual values of a sample, averaged over its solves. The average is dual feasible too."""

    def __init__(
        self,
        relaxation: StochasticSubgradient,
        sample: Sample,
        corrective: bool,
        schedule: Schedule,
        storage: StorageSteps,
    ) -> None:
        """The `schedule` goes beside that of the `storage`."""
        self.schedule = schedule
        self.storage = storage
        self.storage_prices = np.zeros((len(sample), len(storage.nodes)))  # weighted
        self.sample = sample
        hours = relaxation.dispatcher.hours
        self.prices = SitePrices(
            relaxation.candidates, sample.weight, hours.period[sample.states], hours.losses
        )
        self.pricing = LagrangianPricing(self.prices, relaxation.rng, relaxation.runner)
        self.costs = np.zeros(len(sample))
        self.duals = np.zeros(len(sample))  # weighted, and for sizes of 0
        self.rents = np.zeros((len(sample), len(hours.sized)))  # weighted
        self.ratio = np.zeros(len(relaxation.candidates))
        self.investment = 0.0
        self.outages = None
        if corrective:
            sites = self.prices.nodes[: self.prices.buses]
            self.outages = OutageDuals(hours.grid, relaxation.candidates, sites, hours.period[sample.states])
        self.entries = 0


class StochasticSubgradient(Relaxation):
    def __init__(
        self, problem: Problem, strategy: Strategy, runner: Runner, priced_hours: Callable[[], PricedHours]
    ) -> None:
        """`priced_hours` gives the case at the prices of the best plan so far."""
        super().__init__(problem, strategy, runner)
        self._priced_hours = priced_hours
        self.rng = np.random.default_rng(problem.options.seed)
        self.latest_bound = -np.inf  # that of the last pass, which may be below the best
        self._amounts = Amounts(self.candidates)
        self._bounding: Amounts | None = None
        self._passes = 0
        self._whole: _AveragedDuals | None = None
        self._starts = no_starts(problem.case.states)

    @cached_property
    def _sizes(self) -> SizeSteps:
        """The sizes of extendable plants, which move along with the circuits."""
        priced = self._priced_hours()
        return priced.dispatcher.hours.size_steps(priced.guide.sizes)

    @property
    def dispatcher(self) -> Dispatcher:
        return self._priced_hours().dispatcher

    @property
    def copper_plate_cost(self) -> float:
        return self._priced_hours().copper_plate_cost

    @property
    def trivial_bound(self) -> float:
        with self.runner.budget.overrunning():
            return self.copper_plate_cost

    def resume(self, first: RelaxedSolution | None, last: RelaxedSolution | None) -> None:
        if first is not None and last is not None:
            self._amounts.amount = first.amount.copy()
            self._bounding = self._amounts.copy()
            self._amounts.amount = last.amount.copy()

    def solve_first(self, closely: bool = True) -> Steps[RelaxedSolution]:
        self.bound = max(self.bound, self.copper_plate_cost)
        for stage in _FIRST:
            averaged = yield from self._descend(self._amounts, stage, self._draw(stage))
        if closely:
            states = self.dispatcher.states
            if len(states) > _SETTLE.states:  # estimates start from these costs
                request = Request(self._additions(self._amounts))
                self.dispatcher.dispatch(request, states, self._starts, self._priced_hours().guide)
            averaged = yield from self._descend(self._amounts, _SETTLE, self._loop_sample)
        self._bounding = self._amounts.copy()
        return self._result(averaged)

    def solve(
        self,
        built: Circuits | None = None,
        caps: Circuits | None = None,
        closed: Array | None = None,
        most_rounds: int | None = None,
    ) -> Steps[RelaxedSolution]:
        built, room = built or {}, self.candidates.room(built or {})
        cap = np.zeros(len(room))
        if closed is not None:
            room[closed] = 0
        for candidate, count in (caps or {}).items():
            room[candidate] = min(room[candidate], count)
            cap[candidate] = count
        self._amounts.restrict(built, room)
        if caps is not None:
            averaged = yield from self._descend(self._amounts, _SETTLE, self._loop_sample, cap)
        else:
            averaged = yield from self._descend(self._amounts, _AFTER_BUILDING, self._draw(_AFTER_BUILDING))
        return self._result(averaged)

    def tighten(self) -> Steps[None]:
        """Raise the bound by one more pass over all states.

        Prices prove a bound where no candidate earns more than it costs. So the circuits here come a little
        cheaper than they are, and are overbuilt: most of all the short ones, for which that costs little.
        """
        amounts = self._bounding
        candidates = self.candidates
        assert amounts is not None
        corrective = self.dispatcher.hours.outages is not None
        priced = self._priced_hours()
        schedule = priced.relaxed
        passes = self._passes
        self._passes += 1
        slack = max(0.05 * 0.85**passes, 0.005)
        cost = np.maximum(
            candidates.cost * (1 - slack) - 1e-3 * slack * (candidates.cost @ amounts.amount),
            0.2 * candidates.cost,
        )
        amounts.keep_at_least(self._cut_sets.cover)
        if self._whole is None or self._whole.schedule is not schedule:  # dual values only mix under one
            yield from self._descend(
                amounts,
                _OVERBUILD,
                self._draw(_OVERBUILD),
                cost=cost,
                corrective=corrective,
                schedule=priced.answering,
            )
            sample = replace(
                self.dispatcher.draw(len(self.dispatcher.states), self.rng),
                weight=self.dispatcher.hours.weight,
            )
            self._whole = _AveragedDuals(self, sample, corrective, schedule, priced.storage_steps())
        averaged = self._whole
        length = max(0.01 * 0.85**passes, 0.001)
        yield from self._round(amounts, averaged, [length, length], cost, np.zeros(len(candidates)), 128)
        if np.isfinite(plate := priced.plate.value).all():
            limit_prices = self._safe_limit_prices(amounts)
            allowance = np.nan_to_num(candidates.allowance)
            charge = limit_prices @ candidates.usage
            worth = averaged.duals - plate
            more_rents = averaged.rents - priced.plate.rents
            storage = averaged.storage
            more_prices = averaged.storage_prices - priced.plate.storage_prices
            at_sizes = (
                worth - more_rents @ self._sizes.size - (more_prices * storage.fed_at_nodes).sum(axis=1)
            )
            share, penalty, reduced = averaged.pricing.feasible_duals(at_sizes, candidates.cost + charge)
            value = float((plate + share * worth).sum()) - penalty - float(limit_prices @ allowance)
            rents = priced.plate.rents.sum(axis=0) + share @ more_rents
            bound = priced.bound_from(
                value, rents, priced.plate.storage_prices + share[:, None] * more_prices
            )
            self._add_cut_sets(priced, bound, reduced, averaged.prices, share)

    @cached_property
    def _cut_sets(self) -> CutSetBound:
        hours = self.dispatcher.hours
        rating = hours.rating.of(np.arange(len(hours.grid.bus0)))
        return CutSetBound(self.problem, hours.period, rating, self.runner)

    def cover_weak_spots(self) -> Array:
        """The circuits that the cut sets ask for at the copper plate's prices."""
        priced = self._priced_hours()
        if np.isfinite(plate := priced.copper_plate_cost):
            self._add_cut_sets(
                priced, plate, self.candidates.cost, None, np.zeros(len(self.dispatcher.states))
            )
        return self._cut_sets.cover

    def start_with(self, cover: Array) -> None:
        """The next first LP keeps these circuits, and so no longer is the paper's."""
        self._amounts.keep_at_least(cover)

    def _add_cut_sets(
        self, priced: PricedHours, bound: float, reduced_cost: Array, own: SitePrices | None, share: Array
    ) -> None:
        """The `bound` has this `share` of each state's `own` prices, and the copper plate's for the rest."""
        candidates = self.candidates
        is_site = np.isin(
            np.arange(candidates.buses),
            [candidates.node0 % candidates.buses, candidates.node1 % candidates.buses],
        )

        def ports_of(states: Array, buses: Array) -> Ports:
            prices = np.outer((1 - share) * priced.plate.price, np.where(is_site[buses], 1, np.nan))
            if own is not None:
                prices += share[:, None] * own.values[own.place[buses]].T
            return priced.dispatcher.hours.ports(states, buses, prices[states], priced.relaxed)

        self.bound = max(self.bound, bound)
        gain = 0.0
        # A weak spot could else build plants of its own, or burn a surplus in its lines.
        if not priced.has_steps and self.problem.losses is None:
            gain = self._cut_sets.gain(reduced_cost, ports_of, (self._bounding or self._amounts).amount)
        log.debug("The prices prove %.8g, and the cut sets add %.8g.", bound, gain)
        self.bound = max(self.bound, bound + gain)
        self.latest_bound = bound + gain

    def _safe_limit_prices(self, amounts: Amounts) -> Array:
        """A circuit that eases a later limit on growth is paid for that, but must not be paid to be built."""
        paid = -(amounts.limit_prices @ self.candidates.usage)
        cost = self.candidates.cost
        return amounts.limit_prices * (cost[paid > cost] / paid[paid > cost]).min(initial=1)

    def _additions(self, amounts: Amounts) -> Additions:
        used = amounts.used
        return Additions.of(self.candidates, {}, used).sized(
            self.candidates, used, amounts.amount[used], 0 * used
        )

    @cached_property
    def _loop_sample(self) -> Sample:
        """The paper's LPs share one, so that their costs can be compared."""
        return self._draw(_SETTLE)

    def _draw(self, stage: _Stage) -> Sample:
        return self.dispatcher.draw(stage.states, self.rng)

    def _result(self, averaged: _AveragedDuals) -> RelaxedSolution:
        amount = self._amounts.amount
        cost = self.dispatcher.estimate(averaged.sample, averaged.costs) + averaged.investment
        cost += averaged.schedule.cost + self.candidates.investment(self._amounts.built)
        kept = np.where(amount > _NOISE * min(amount.max(initial=0), 1), amount, 0)
        return RelaxedSolution(cost, kept, averaged.ratio, error=_ERROR * abs(cost))

    def _descend(
        self,
        amounts: Amounts,
        stage: _Stage,
        sample: Sample,
        cap: Array | None = None,
        cost: Array | None = None,
        corrective: bool = False,
        schedule: Schedule | None = None,
    ) -> Steps[_AveragedDuals]:
        schedule = schedule or self._priced_hours().guide
        averaged = _AveragedDuals(self, sample, corrective, schedule, StorageSteps(self.dispatcher.hours))
        candidates = self.candidates
        rounds = max(stage.steps // max(len(sample) // _BATCH, _STEPS_PER_PRICING), 2)
        lengths = np.geomspace(stage.first_length, stage.last_length, rounds + 1)
        cap = np.zeros(len(candidates)) if cap is None else cap
        cost = candidates.cost if cost is None else cost
        for number in range(rounds):
            yield from self._round(
                amounts, averaged, lengths[number : number + 2], cost, cap, is_last=number == rounds - 1
            )
        return averaged

    def _round(
        self,
        amounts: Amounts,
        averaged: _AveragedDuals,
        lengths: Array | list[float],
        cost: Array,
        cap: Array,
        least_steps: int = _STEPS_PER_PRICING,
        is_last: bool = False,
    ) -> Steps[None]:
        """Step through the sample at least once, then price the whole table and admit what pays."""
        candidates = self.candidates
        sample = averaged.sample
        used = amounts.used
        storage = averaged.storage
        old = min(_MEMORY_WITH_STORAGE if storage else 0.5, averaged.entries / (averaged.entries + 1))
        corrective = averaged.outages is not None
        if averaged.outages is not None:
            averaged.outages.scale(old)
        law = self._envelope(used, cap)
        sites = averaged.prices.nodes[: averaged.prices.buses]
        added = Additions.of(candidates, amounts.built, used, law.susceptance, corrective)
        capacity = candidates.capacity[used]
        own = slice(len(added.key) - len(used), None)
        parts = max(min(len(sample) // _BATCH, _MOST_STEPS), 1 + (len(sample) > 8))
        passes = max(-(-least_steps // parts), _PASSES_WITH_STORAGE * bool(storage))
        nodes = np.union1d(sites, storage.nodes)
        at_sites, at_storage = (np.searchsorted(nodes, own) for own in (sites, storage.nodes))
        averaged.storage_prices *= old
        batches = [part for _ in range(passes) for part in sample.parts(parts, self.rng)]
        prices = np.zeros((len(sites), len(sample)))
        duals = np.zeros(len(sample))
        averaged.rents *= old
        sizes = self._sizes
        is_bound = averaged is self._whole
        size_costs = self.dispatcher.hours.sizes.cost
        rent = np.zeros(len(used))
        averaged.costs = np.zeros(len(sample))
        averaged.investment = 0.0
        measures = candidates.measures
        is_measure = candidates.is_measure[used]
        branches = np.zeros((2, len(sample), len(measures.branches)))
        for number, length in enumerate(np.geomspace(lengths[0], lengths[1], len(batches))):
            batch = batches[number]
            states = sample.states[batch]
            amount = amounts.amount[used]
            weight = sample.weight[batch] / passes
            request = Request(
                added.sized(candidates, used, amount, law.slack(amount)),
                nodes,
                measures.branches,
                with_entries=True,
                with_trades=bool(storage),
                with_rents=True,
                with_outage_duals=corrective,
            )
            parts_of = storage.schedule, replace(averaged.schedule, sizes=sizes.size)
            schedule = Schedule.side_by_side([part.part(states) for part in parts_of])
            found = self.dispatcher.dispatch_part(request, states, self._starts, schedule)
            if np.isinf(found.cost).any():
                require_optimal(Solution("infeasible"), "some snapshot")
            prices[:, batch] += (found.prices[:, at_sites] * weight[:, None]).T
            storage_prices = found.prices[:, at_storage]
            storage.note(states, found.traded, storage_prices)
            averaged.storage_prices[batch] += (1 - old) * weight[:, None] * storage_prices
            duals[batch] -= weight * storage.dual_value(states, storage_prices)
            if (number + 1) % parts == 0:
                storage.step()
            if averaged.outages is not None:
                averaged.outages.add(batch, found.outage_duals, (1 - old) * weight)
            weighted = BranchPrices(found.rating_prices, found.shift_prices).scaled(weight)
            branches[:, batch] += weighted
            earned = measures.rents(weighted, averaged.prices.period[batch], used[is_measure])
            duals[batch] += weight * (found.bound + found.rents @ sizes.size) + earned @ amount[is_measure]
            averaged.rents[batch] += (1 - old) * weight[:, None] * found.rents
            averaged.investment += float(size_costs @ (sizes.size - averaged.schedule.sizes)) / len(batches)
            sizes.step(len(batches) * (weight @ found.rents), _SIZE_STEP * length, is_steady=is_bound)
            averaged.costs[batch] += found.cost / passes
            averaged.investment += float(candidates.cost[used] @ amount) / len(batches)
            gain = capacity * (weight @ found.capacity_worth[:, own]) - law.big_m * (
                weight @ found.slack_worth[:, own]
            )
            gain[is_measure] = earned.sum(axis=0)
            rent += gain
            amounts.step(used, gain * len(batches) - cost[used], length)
            yield

        if averaged.outages is not None:
            averaged.prices.outages = averaged.outages.prices()
        averaged.prices.set_buses(old * averaged.prices.values[: len(sites)] + (1 - old) * prices)
        averaged.prices.branches = BranchPrices(
            *(old * np.array(averaged.prices.branches) + (1 - old) * branches)
        )
        averaged.duals = old * averaged.duals + (1 - old) * duals
        averaged.entries = averaged.entries + 1
        break_even = np.where(amounts.room > 0, cost + amounts.limit_prices @ candidates.usage, np.inf)
        # A candidate at its limit earns more than it costs, and the terminals' prices must not hide that.
        full = amounts.is_full(used)
        averaged.pricing.allowed = np.zeros(len(candidates))
        averaged.pricing.allowed[used[full]] = rent[full]
        averaged.ratio = averaged.pricing.update(break_even, 2 if averaged.entries > 1 else 4)
        amounts.prune()
        if not is_last:
            count = _NEW_PER_PRICING * (2 if least_steps > _STEPS_PER_PRICING else 1)
            amounts.admit(averaged.pricing.most_promising(averaged.ratio, break_even, amounts.used, count))

    def _envelope(self, used: Array, cap: Array) -> Envelope:
        """The envelope with the largest big-M of any period. All zero for the candidates without a cap."""
        grid = self.dispatcher.hours.grid
        is_capped = cap[used] > 0
        found = np.zeros((3, len(used)))
        capped = used[is_capped]
        for period in range(len(grid.active)) if len(capped) else ():
            law = envelope(grid.topology(period), self.candidates, capped, cap[capped])
            found[:, is_capped] = np.maximum(found[:, is_capped], law)
        return Envelope(*found)
