"""For hours that only caps tie together."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._common.messages import Infeasible
from ..._formulations.assets import AssetGroup
from ..._formulations.horizon import Optimum
from ..._grid.candidates import Circuits
from ..._grid.schedule import Schedule
from ..engine import ESTIMATE, Evaluation, dispatch_gap
from ..hourly.additions import Additions
from ..hourly.dispatch import Request, no_starts
from ..hourly.dispatcher import Dispatcher
from ..hourly.evaluation import starts_near
from .caps import Caps
from .engine import NEVER_FEASIBLE, ScheduledEngine, ScheduledEvaluation, optimum_of

_ROUGH_GAP = 1e-3


class CapEngine(ScheduledEngine):
    def __init__(self, dispatcher: Dispatcher, groups: list[AssetGroup], gap: float) -> None:
        """All `groups` are caps. A costing ends at this relative `gap`."""
        super().__init__(dispatcher, groups)
        self._gap = gap
        self._caps = Caps(dispatcher, groups)
        self._nothing = Schedule.empty(len(self.hours))

    def _cost(self, built: Circuits, near: Evaluation | None, cutoff: float) -> Evaluation:
        caps = self._caps
        is_warm = isinstance(near, ScheduledEvaluation)
        prices = caps.prices_of(optimum_of(near)) if near and is_warm else np.zeros(len(caps))
        gap = _ROUGH_GAP if cutoff == ESTIMATE else self._gap
        starts = starts_near(near, len(self.hours))
        found = caps.share_out(
            Request(Additions.of(self.candidates, built)), prices, self._nothing, starts, gap
        )
        if found is None:
            return Evaluation(built, np.inf)
        plan = self._under(built, found[0], starts.copy())
        if not isinstance(plan, ScheduledEvaluation) or not plan.feasible:
            return plan
        bound = found[1] + self.candidates.investment(built)
        # Bases at the caps' prices are the better start, as the next pass is at prices too.
        return replace(plan, gap=dispatch_gap(plan.cost, bound), exact=gap <= self._gap, starts=starts)

    @cached_property
    def _free_candidates(self) -> tuple[float, Optimum]:
        request = Request(Additions.copper_plate(self.hours, self.candidates), unlimited=True)
        prices = np.zeros(len(self._caps))
        found = self._caps.share_out(request, prices, self._nothing, no_starts(len(self.hours)), _ROUGH_GAP)
        if found is None:
            raise Infeasible(NEVER_FEASIBLE)
        return found[1], found[0]
