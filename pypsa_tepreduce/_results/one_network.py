"""The plan of one network: a list of one case."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from .._candidates.rules import Rules
from .._grid.candidates import Circuits
from .._methods.outcome import PlanOutcome
from .._views.scene import Spurs
from .appraisal import Appraisal
from .binding import note_missed_standard
from .networks import rows_of
from .notices import note_burning, note_inexact_dispatch, note_required_loss
from .projects import Project, projects_of, value_projects
from .shedding import note_shedding
from .subject import Answer, Figures, Question, Subject
from .variants import NO_TOTALS, Variant


class OneNetwork(Subject):
    def __init__(self, appraisal: Appraisal) -> None:
        self._appraisal = appraisal
        problem = appraisal.problem
        self.figures = Figures.of(appraisal.outcome, appraisal.bound_scope, appraisal.notices)
        self.grid = problem.network
        self.table = problem.table
        self.built = appraisal.plan.built
        self.rows = rows_of(problem, self.built, "circuits")
        self.options = problem.options
        self.rules = appraisal.rules
        self.splitting_outages = list(problem.splitting_outages)
        self.known = appraisal.known

    @classmethod
    def announced(cls, appraisal: Appraisal) -> OneNetwork:
        """Tell the user what needs saying of a plan that a run has just found."""
        outcome = appraisal.outcome
        note_inexact_dispatch(outcome)
        note_burning(outcome)
        note_required_loss(outcome, appraisal.known_baseline)
        note_shedding(outcome, appraisal.shed)
        note_missed_standard(appraisal)
        return cls(appraisal)

    @property
    def search(self) -> Appraisal:
        return self._appraisal

    def following(self, outcome: PlanOutcome, rules: Rules | None, notices: Sequence[str]) -> Subject:
        return self.announced(Appraisal(outcome, rules, self.figures.bound_scope or "table", notices))

    def weighted(self, phase: str, question: Question, built: Circuits) -> Any:
        return question(self._appraisal, built)

    def by_case(self, phase: str, question: Callable[[Appraisal], Answer]) -> dict[str, Answer]:
        return {"": question(self._appraisal)}

    def variants(self, plans: Sequence[Circuits], is_near_today: bool = False) -> list[Variant]:
        near = self._appraisal.baseline if is_near_today else self._appraisal.plan
        return self._appraisal.variants([(built, near) for built in plans], with_totals=False)

    def investment_of(self, built: Circuits) -> float:
        return self._appraisal.problem.candidates.investment(built)

    @property
    def baseline(self) -> Variant:
        return Variant(self._appraisal.baseline_cost, NO_TOTALS, below=self._appraisal.baseline.gap)

    def is_at_hand(self, result: str) -> bool:
        return result == "unserved energy" or self._appraisal.is_saving_at_hand

    @property
    def unserved_energy(self) -> float:
        return self._appraisal.unserved_energy

    def indicators(self) -> pd.DataFrame:
        return self._appraisal.indicators()

    @property
    def projects(self) -> list[Project]:
        return projects_of(self._appraisal.problem, self.built)

    @cached_property
    def valued_projects(self) -> tuple[pd.DataFrame, list[Project]]:
        table, projects = value_projects(self._appraisal)
        if (sample := self._appraisal.coster.sample) is not None:
            table.attrs["sampled_snapshots"] = len(sample)
        return table, projects

    @property
    def are_benefits_at_hand(self) -> bool:
        return not self._appraisal.outcome.strategy.is_slow or "valued_projects" in vars(self)

    @property
    def caveat(self) -> str:
        return self._appraisal.coster.caveat

    @property
    def spurs(self) -> Spurs | None:
        return self._appraisal.spurs
