"""What a `Plan` asks its cases. Each result is written once on top of this, for a network and a study."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pypsa

from .._candidates.capital import charge_rates, with_voltage_and_capital
from .._candidates.rules import Rules
from .._candidates.table import yearly_costs
from .._common.options import Options
from .._grid.candidates import Circuits
from .._methods.outcome import PlanOutcome, relative_gap, saving_captured
from .._network.problem import BranchName
from .._network.vintages import annual_costs
from .._views.scene import Spurs
from .appraisal import Appraisal
from .projects import Project
from .variants import Variant

Answer = TypeVar("Answer")
Question = Callable[[Appraisal, Circuits], Any]  # about one case with these circuits; None if it cannot run

_SOURCES = ["running_costs", "other_investment", "lost_load"]


@dataclass(frozen=True, kw_only=True)
class Figures:
    """What planning or costing has found."""

    total_cost: float
    investment: float
    dispatch_gap: float
    status: str
    method: str
    history: list[dict[str, Any]]
    notices: Sequence[str]
    lower_bound: float | None = None
    bound_scope: str | None = None
    regret_bound: float | None = None
    meets_standard: bool | None = None
    estimate: dict[str, Any] | None = None

    @classmethod
    def of(cls, outcome: PlanOutcome, bound_scope: str | None, notices: Sequence[str]) -> Figures:
        return cls(
            total_cost=float(outcome.cost),
            investment=outcome.problem.candidates.investment(outcome.built),
            dispatch_gap=float(outcome.dispatch_gap),
            status=outcome.status,
            method=outcome.method,
            history=outcome.trace,
            notices=notices,
            lower_bound=None if outcome.bound is None else float(outcome.bound),
            bound_scope=bound_scope,
            meets_standard=outcome.meets_standard,
            estimate=outcome.estimate,
        )

    @property
    def gap(self) -> float | None:
        return None if self.lower_bound is None else float(relative_gap(self.total_cost, self.lower_bound))


def with_cases(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Join the answers of `by_case`. Only those of a study name their `case`."""
    if list(tables) == [""]:
        return tables[""]
    return pd.concat(tables, names=["case", None]).reset_index("case").reset_index(drop=True)


def _cost_sources(appraisal: Appraisal, built: Circuits) -> pd.Series | None:
    plan = appraisal.costed(built)
    if not plan.feasible:
        return None
    sizes = appraisal.outcome.new_engine().other_investment(appraisal.solved(plan))
    return pd.Series({"other_investment": sizes, "lost_load": appraisal.shed_under(plan).cost.sum()})


class Subject(ABC):
    """Circuits on weighted cases. A network is one case, whose weight is 1."""

    figures: Figures
    grid: pypsa.Network  # for names and maps
    table: pd.DataFrame  # the candidates, or else the circuits as they were given
    rows: pd.DataFrame  # those that are built, in the order of their numbers in `built`
    built: Circuits
    options: Options
    rules: Rules | None
    splitting_outages: list[BranchName]
    known: dict[Hashable, Any]  # all results so far

    def circuits_among(self, vintages: pd.DataFrame) -> Circuits:
        """The plan as candidates of a problem whose table starts with its own."""
        return self.built

    def remembered(self, key: Hashable, work_out: Callable[[], Answer]) -> Answer:
        if key not in self.known:
            self.known[key] = work_out()
        return self.known[key]

    @property
    @abstractmethod
    def search(self) -> Appraisal:
        """The plan among all its candidates, on all cases at once."""

    @abstractmethod
    def following(self, outcome: PlanOutcome, rules: Rules | None, notices: Sequence[str]) -> Subject:
        """The plan that a further search has found."""

    @abstractmethod
    def weighted(self, phase: str, question: Question, built: Circuits) -> Any:
        """The sum of the cases' answers, weighted as their costs are. None if a case cannot run."""

    @abstractmethod
    def by_case(self, phase: str, question: Callable[[Appraisal], Answer]) -> dict[str, Answer]:
        """Each case's answer for the plan, by its name. That of a lone network is empty."""

    @abstractmethod
    def variants(self, plans: Sequence[Circuits], is_near_today: bool = False) -> list[Variant]:
        """Cost other choices from the built rows. They are near the plan, or else near today's grid."""

    @abstractmethod
    def investment_of(self, built: Circuits) -> float: ...

    @property
    @abstractmethod
    def baseline(self) -> Variant:
        """The cost of building nothing."""

    @abstractmethod
    def is_at_hand(self, result: str) -> bool:
        """Whether the "baseline", the "savings by source" or the "unserved energy" take seconds at most."""

    @property
    @abstractmethod
    def unserved_energy(self) -> float: ...

    @abstractmethod
    def indicators(self) -> pd.DataFrame: ...

    @property
    @abstractmethod
    def projects(self) -> list[Project]: ...

    @property
    @abstractmethod
    def valued_projects(self) -> tuple[pd.DataFrame, list[Project]]:
        """The table of `Plan.projects`, and the projects in its order."""

    @property
    @abstractmethod
    def are_benefits_at_hand(self) -> bool: ...

    @property
    def caveat(self) -> str:
        """Why the costs of variants are estimates, if they are."""
        return ""

    @property
    def spurs(self) -> Spurs | None:
        return None

    @cached_property
    def circuits(self) -> pd.DataFrame:
        """The rows with their voltage, and with the overnight cost of their build year."""
        rows = with_voltage_and_capital(self.rows, self.grid)
        if not yearly_costs(rows) or "build_year" not in rows:
            return rows
        rates = charge_rates(self.rows)
        costs = annual_costs(rows, np.arange(len(rows)), rows.build_year.to_numpy(dtype=float))
        return rows.assign(charge_rate=rates, overnight_cost=costs / rates)

    @property
    def savings(self) -> float:
        return self.baseline.operating_cost - self.figures.total_cost

    @property
    def savings_interval(self) -> tuple[float, float]:
        if not self.built:
            return 0.0, 0.0
        return self.savings - self.baseline.below, self.savings + self.figures.dispatch_gap

    @property
    def saving_captured(self) -> float | None:
        bound = self.figures.lower_bound
        if bound is None:
            return None
        return float(saving_captured(self.figures.total_cost, bound, self.baseline.operating_cost))

    @property
    def savings_by_source(self) -> pd.Series:
        return self.remembered("savings by source", self._savings_by_source)

    def _savings_by_source(self) -> pd.Series:
        investment = self.figures.investment
        saved = pd.Series(np.nan, _SOURCES)
        if np.isfinite(self.savings):
            before, after = (self.weighted("adding up", _cost_sources, own) for own in ({}, self.built))
            saved = (before - after).reindex(_SOURCES)
            saved["running_costs"] = self.savings + investment - saved.sum()
        return pd.concat([saved, pd.Series({"investment": 0.0 - investment})])
