"""The cheap picture of a case on which plans are compared, and how it gets finer from round to round."""

from __future__ import annotations

import numpy as np

from ..._grid.candidates import Circuits
from ..._operation.engine import Engine
from ..._operation.hourly.priced_hours import PricedHours
from ..._operation.hourly.sample_engine import SampleEngine
from ..._strategy import Picture
from ..run import Run

_FIRST_SAMPLE = 96  # states
_LARGEST_SAMPLE = 2400
_CHECKED_BUS_STATES = 10_000_000  # up to which a plan is pruned on all states: a country's year
_FAITHFUL = 0.7  # the share of its promise that a sample must keep, or grow
_LEAST_REACH = 1 / 32  # at which assets hardly answer to prices any more

# The standard errors by which a trial must look dearer to be dropped early.
_SEARCHING_CONFIDENCE = 1.5
_PRUNING_CONFIDENCE = 3.0


class Pictures:
    """First come growing samples of independent hours. Where those only stand in for the case, it follows."""

    def __init__(self, run: Run, rng: np.random.Generator) -> None:
        self._run = run
        self._rng = rng
        self._kind = run.strategy.picture
        self._most_states = min(run.problem.case.states, _LARGEST_SAMPLE)
        self._states = min(_FIRST_SAMPLE, self._most_states)
        self._reach = 1.0
        self._hours: PricedHours | None = None

    @property
    def is_real(self) -> bool:
        return self._kind is Picture.WHOLE

    def draw(self) -> Engine:
        """Draw the picture around the plan at which the run stands."""
        self._hours = None if self.is_real else self._priced_hours()
        if self._hours is None:
            return self._run.engine
        return SampleEngine(self._hours, self._states, _SEARCHING_CONFIDENCE, self._rng)

    def for_pruning(self, built: Circuits) -> Engine:
        """The latest picture with all its hours, or with as many as the memory and the time allow."""
        if self._hours is None:
            return self._run.engine
        candidates = self._run.candidates
        states = self._run.problem.case.states
        if states * candidates.buses > _CHECKED_BUS_STATES:
            states = _LARGEST_SAMPLE
        upgraded = candidates.measures.built_in(built).branches
        return SampleEngine(self._hours, states, _PRUNING_CONFIDENCE, self._rng, upgraded)

    def _priced_hours(self) -> PricedHours | None:
        hours = self._run.engine.priced_hours(self._run.current, self._reach)
        if hours is not None:
            hours.look_at(self._run.current.built)
        return hours

    def grow(self) -> bool:
        """Double the sample. False if it has its full size already."""
        before = self._states
        self._states = min(2 * before, self._most_states)
        return not self.is_real and self._states > before

    def correct(self, promised: float, gained: float) -> bool:
        """Learn from a plan that `gained` this where the picture `promised` that. Says if it has changed."""
        share = gained / promised if 0 < promised < np.inf else float(gained > 0)
        if self._kind is Picture.PRICED_HOURS:
            self._reach = min(self._reach / float(np.clip(1.6 - share, 0.75, 3)), 1.0)
            self.grow()
            return True
        return share < _FAITHFUL and self.grow()

    @property
    def is_worn_out(self) -> bool:
        """Whether it has misled so often that it is of no further use."""
        return self._kind is Picture.PRICED_HOURS and self._reach < _LEAST_REACH

    def refine(self) -> bool:
        """Go on to the next picture, once this one has nothing more to show. False if it was the last."""
        if self.grow():
            return True
        if self._kind is Picture.PRICED_HOURS and self._run.strategy.ends_on_the_case:
            self._kind = Picture.WHOLE
            return True
        return False
