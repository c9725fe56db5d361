"""The state of one run: its best plan, its bound, its search space, and the steps that improve them."""

from __future__ import annotations

import sys
import time
from functools import cached_property
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from .._grid.offers import Circuits, widened
from .._messages import SolveError
from .._network.problem import Problem
from .._operation.matrix_engine import Evaluation, MatrixEngine
from .._solvers.runner import Runner
from . import paper
from .checkpoint import Checkpoint, pack_circuits, pack_relaxed, unpack_relaxed
from .dive import dive
from .outcome import PlanOutcome, relative_gap
from .refine import refine, useful_circuits
from .relaxation import Relaxation, Relaxed, solve_all_at_once
from .search import Search

_ASKED_FOR = 0.1  # circuits; in a large LP, less is mostly noise


class Run:
    def __init__(self, problem: Problem, runner: Runner) -> None:
        self.runner, self.clock = runner, runner.clock
        self.problem, self.offers = problem, problem.offers
        self.relaxation = Relaxation(problem, runner, lambda _: self._tick())
        self.engine = MatrixEngine(problem, runner)
        self.loop = paper.Loop()
        self.best: Evaluation | None = None  # always a plan that can run
        self.current: Evaluation | None = None  # where the search stands
        self.space: Circuits = {}
        self.origin: dict[int, str] = {}
        self.trace: list[dict[str, Any]] = []
        self._integer_bound = -np.inf
        self._stage = "first LP"
        self._checkpoint = Checkpoint(problem)
        self._resumed: Circuits | None = None
        self._saved_at = -np.inf
        self._bar = tqdm(
            disable=not problem.options.progress,
            delay=3,
            leave=False,
            miniters=0,
            mininterval=0.5 if sys.stderr.isatty() else 20,
            bar_format="[{elapsed}] {desc}",
        )
        self._restore()

    def __enter__(self) -> Run:
        return self

    def __exit__(self, *_: object) -> None:
        self._save()
        self._bar.close()

    @property
    def cost(self) -> float:
        return np.inf if self.best is None else self.best.cost

    @property
    def bound(self) -> float:
        # Rounding may lift a bound a hair above a plan that attains it.
        return min(max(self.relaxation.bound, self._integer_bound), self.cost)

    @property
    def is_proven(self) -> bool:
        return relative_gap(self.cost, self.bound) <= max(self.problem.options.mip_gap, 1e-7)

    def _tick(self) -> None:
        figures = [
            f"{name} {value:,.0f}"
            for name, value in (("bound", self.bound), ("plan", self.cost))
            if np.isfinite(value)
        ]
        self._bar.set_description_str(", ".join([self._stage, *figures]), refresh=False)
        self._bar.update()

    def begin(self, stage: str) -> None:
        self._stage = stage
        self._tick()

    def note_progress(self) -> None:
        seconds = self.clock.elapsed
        self.trace.append(
            {"seconds": seconds, "step": self._stage, "total_cost": self.cost, "lower_bound": self.bound}
        )
        if seconds > self._saved_at + 5:
            self._save()

    def _save(self) -> None:
        if self._checkpoint.is_on and self.loop.first is not None:
            self._saved_at, loop = self.clock.elapsed, self.loop
            self._checkpoint.save(
                {
                    "history": loop.history,
                    "caps": pack_circuits(loop.caps),
                    "stop_reason": loop.stop_reason,
                    "first": pack_relaxed(loop.first),
                    "last": pack_relaxed(loop.last),
                    "bound": max(self.relaxation.bound, self._integer_bound),
                    "working": self.relaxation.working.tolist(),
                    "plan": pack_circuits((self.best.built if self.best else None) or self._resumed or {}),
                }
            )

    def _restore(self) -> None:
        if (state := self._checkpoint.load()) is not None:
            first, last = unpack_relaxed(state["first"]), unpack_relaxed(state["last"])
            self.loop = paper.Loop(state["history"], dict(state["caps"]), first, last, state["stop_reason"])
            self.relaxation.bound, self.relaxation.working = (
                state["bound"],
                np.array(state["working"], dtype=int),
            )
            self._resumed = dict(state["plan"])

    def widen(self, circuits: Circuits, origin: str) -> None:
        self.origin = dict.fromkeys(circuits, origin) | self.origin
        self.space = widened(self.space, circuits)

    def consider(self, plan: Evaluation) -> None:
        if plan.feasible and plan.cost < self.cost:
            self.best = plan
            self.note_progress()
        self._tick()

    def try_plan(self, built: Circuits) -> Evaluation:
        assert self.current is not None
        plan = self.engine.evaluate(built, self.current)
        self.consider(plan)
        if plan.cost < self.current.cost:
            self.current = plan
        return plan

    def start_from(self, stored: Circuits | None = None) -> None:
        """Cost the grid as it is, and any earlier plan. There must be an answer, so no time limit applies."""
        self.begin("costing the grid as it is")
        with self.clock.ignoring_deadline():
            self.current = self.engine.nothing_built()
            self.consider(self.current)
            for built in (stored, self._resumed):
                if built:
                    self.try_plan(built)

    def _relax(self, caps: Circuits | None) -> Relaxed:
        if self.problem.options.pricing:
            return self.relaxation.solve_first() if caps is None else self.relaxation.solve(caps=caps)
        relaxed = solve_all_at_once(self.problem, self.runner, caps or {})
        if caps is None:
            self.relaxation.bound, self.relaxation.working = (
                relaxed.cost,
                np.flatnonzero(relaxed.amount > 1e-3),
            )
        return relaxed

    def _iterate(self) -> None:
        self.begin(f"LP {len(self.loop.history)}")
        paper.iterate(self.problem, self.loop, self._relax)
        self._save()
        self.note_progress()

    def first_lp(self) -> Relaxed:
        if self.loop.first is None:
            self._iterate()
        assert self.loop.first is not None
        return self.loop.first

    def paper_loop(self) -> None:
        try:
            while not self.loop.stop_reason:
                self._iterate()
        finally:
            if self.loop.last is not None:
                self.widen(
                    paper.space_of(self.loop.last.amount, self.problem.options.investment_threshold), "paper"
                )

    @property
    def _dive_steps(self) -> int:
        """Fewer, and so coarser, the dearer each LP is."""
        system = self.problem.system
        rows = len(system.program.row_lower) * (1 if system.is_separable else 3)
        return 50 if not self.relaxation.is_large else 10 if rows < 60_000 else 5 if rows < 120_000 else 3

    def dive(self) -> None:
        self.first_lp()
        self.begin("dive")
        assert self.loop.last is not None
        large, steps = self.relaxation.is_large, list[Circuits]([{}])

        def on_step(built: Circuits, relaxed: Relaxed) -> None:
            asked = paper.space_of(
                relaxed.amount, _ASKED_FOR if large else self.problem.options.investment_threshold
            )
            self.widen(built | {offer: built.get(offer, 0) + count for offer, count in asked.items()}, "dive")
            steps.append(built)

        dive(self.relaxation, {}, self.loop.last, self._dive_steps, on_step)
        # The last steps may have overdone it: a real circuit can also make things worse.
        for built in reversed(steps[1:]):
            if np.isfinite(self.try_plan(self.search.moves.tidy(built)).cost):
                break

    @cached_property
    def search(self) -> Search:
        first = self.first_lp()
        return Search(self.engine, self.relaxation, np.nan_to_num(first.ratio) + first.amount, self.consider)

    def descend(self, most_work: float = np.inf) -> None:
        self.begin("local search")
        assert self.current is not None
        if np.isfinite(self.current.cost):
            self.current = self.search.descend(self.current, 25, most_work=most_work)

    def shake(self, patience: int, until: float = np.inf) -> None:
        """Search until `patience` rounds in a row find no better plan."""
        assert self.current is not None
        idle = 0
        while (
            idle < patience
            and not self.is_proven
            and time.monotonic() < until
            and np.isfinite(self.current.cost)
        ):
            before = self.cost
            self.current = self.search.shake(self.current)
            idle = 0 if self.cost < before - 1e-9 * abs(self.cost) else idle + 1
            if idle % 100 == 99 and self.best is not None:
                self.current = self.best

    def refinement_size(self) -> float:
        """The flow variables in a MILP over all candidates that could still be of use."""
        problem = self.problem
        if problem.outages is not None and not problem.copies_outages:
            return np.inf
        useful = (useful_circuits(self.relaxation, self.first_lp(), self.cost) > 0).sum()
        return float(useful * len(problem.system.states) + problem.system.flow.size)

    def refine(self, seconds: float) -> None:
        self.begin("refinement")
        until = time.monotonic() + seconds

        def on_round(space: Circuits, plan: Circuits, bound: float) -> bool:
            self._integer_bound = max(self._integer_bound, bound)
            self.widen(space, "refine")
            with self.clock.ignoring_deadline():
                self.try_plan(plan)
            self.note_progress()
            return not self.is_proven

        def best() -> tuple[Circuits, float]:
            return self.best.built if self.best else {}, self.cost

        refine(
            self.relaxation,
            self.first_lp(),
            {},
            best,
            on_round,
            lambda: min(until - time.monotonic(), self.clock.seconds_left),
        )

    def outcome(self, status: str) -> PlanOutcome:
        best, ratio = self.require_plan(), self.loop.first.ratio if self.loop.first else None

        def cost_of(built: Circuits) -> float:
            with self.clock.ignoring_deadline():
                plan = self.engine.evaluate(built, best)
            return plan.cost if plan.feasible else np.inf

        return PlanOutcome(
            self.problem, best.built, best.cost, best.unserved, self.bound, status, self.trace, ratio, cost_of
        )

    def require_plan(self) -> Evaluation:
        if self.best is None:
            raise SolveError(
                "No plan was found under which the grid can run: "
                "the model is infeasible as built, even with load shedding. "
                "Check must-run generation, negative loads and max_circuits, or allow more time."
            )
        return self.best
