"""What the report says of a plan, beyond what every picture shows."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from .ac_chapter import AcChapter
from .scene import Scene


@dataclass(frozen=True)
class GridState:
    branches: pd.DataFrame  # bus0, bus1, and the share of the time for which each is `congested`
    prices: pd.Series  # the mean, by bus


@dataclass(frozen=True)
class StudyChapters:
    years: list[int]  # the study years, and those in which circuits come
    last_year: int
    futures: list[str]
    by_case: pd.DataFrame  # the indicators
    regrets: pd.DataFrame
    benefits: pd.DataFrame  # of each `project` by its number, in each `year` and `future`

    @property
    def by_year(self) -> pd.DataFrame:
        """The indicators' expected values."""
        cases = self.by_case
        figures = cases.drop(columns=["year", "future", "weather", "probability"])
        return figures.mul(cases.probability, axis=0).groupby(cases.year).sum(skipna=False).reset_index()

    def sheets(self) -> dict[str, pd.DataFrame]:
        return {"by year": self.by_year, "by case": self.by_case, "regrets": self.regrets.reset_index()}


@dataclass(frozen=True, kw_only=True)
class Chapters:
    """A chapter that does not apply is empty."""

    span: str = ""  # the time that costs cover, such as "a year"
    savings: float
    investment: float
    total_cost: float
    projects: pd.DataFrame
    project_rows: list[pd.DataFrame]  # the circuits of each
    outages: pd.DataFrame
    margin: float | None  # None if no alternatives were asked for
    alternatives: pd.DataFrame
    corridor_shares: pd.DataFrame
    contributions: pd.DataFrame  # by kind, where the plan has measures
    frontier: pd.DataFrame
    assumptions: dict[str, str]
    notices: list[str]
    ac: AcChapter | None
    sizes: pd.DataFrame  # of the extendable assets that grow
    substitutes: dict[str, pd.DataFrame]  # by the name of a project, if they were asked for
    welfare: pd.DataFrame = field(default_factory=pd.DataFrame)  # by country
    zones: pd.Series = field(default_factory=pd.Series)  # the country of each bus
    study: StudyChapters | None = None

    # Of one network.
    indicators: pd.DataFrame = field(default_factory=pd.DataFrame)
    before: GridState | None = None  # None if today's grid cannot run
    after: GridState | None = None
    loadings: pd.DataFrame = field(default_factory=pd.DataFrame)  # duration curves, by project
    spreads: pd.DataFrame = field(default_factory=pd.DataFrame)  # likewise, also by "without" or "with"
    timing: pd.Series = field(default_factory=pd.Series)
    runners_up: pd.DataFrame = field(default_factory=pd.DataFrame)

    def sheets(self, scene: Scene) -> dict[str, pd.DataFrame]:
        facts = [*(scene.facts | self.assumptions).items(), *(("Notice", notice) for notice in self.notices)]
        optional = {
            "indicators": self.indicators.rename_axis("indicator").reset_index(),
            **(self.study.sheets() if self.study else {}),
            "benefit by time": self.timing.rename_axis("time").rename("saving").reset_index(),
            "sizes": self.sizes,
            "contributions": self.contributions,
            "welfare": self.welfare.reset_index(),
            "frontier": self.frontier,
            "outages": self.outages,
            "alternatives": self.alternatives,
            "corridors": self.corridor_shares,
            "not built": self.runners_up,
        }
        return {
            "projects": self.projects,
            **{name: table for name, table in optional.items() if len(table)},
            "assumptions": pd.DataFrame(facts, columns=["item", "value"]),
            **(self.ac.sheets() if self.ac else {}),
        }
