"""What all parts of a `Plan` stand on."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._common.messages import InputError
from ..._common.options import Options
from ..._views.display import Displayed
from ..._views.scene import Scene
from ..study.timed_plan import TimedPlan
from ..subject import Subject
from ..summary import scene_of


class PlanBase(Displayed):
    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        figures = subject.figures
        self.circuits = subject.circuits
        self.total_cost = figures.total_cost
        self.investment = figures.investment
        self.operating_cost = self.total_cost - self.investment
        self.dispatch_gap = figures.dispatch_gap
        self.lower_bound = figures.lower_bound
        self.gap = figures.gap
        self.bound_scope = figures.bound_scope
        self.regret_bound = figures.regret_bound
        self.status = figures.status
        self.meets_standard = figures.meets_standard
        self.estimate = figures.estimate
        self.history = pd.DataFrame(figures.history).replace([np.inf, -np.inf], np.nan)
        self.splitting_outages = subject.splitting_outages

    @property
    def _options(self) -> Options:
        return self._subject.options

    def _scene(self, currency: str | None = None) -> Scene:
        return scene_of(self._subject, currency)

    def _study(self, result: str) -> TimedPlan:
        if not isinstance(self._subject, TimedPlan):
            raise InputError(f"{result} is for the plan of a Study, and this is the plan of one network.")
        return self._subject
