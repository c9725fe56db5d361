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
class Chapters:
    span: str  # the time that costs cover, such as "a year"
    indicators: pd.DataFrame
    projects: pd.DataFrame
    project_rows: list[pd.DataFrame]  # the circuits of each
    before: GridState | None  # None if today's grid cannot run
    after: GridState | None
    loadings: pd.DataFrame  # duration curves, by project
    spreads: pd.DataFrame  # likewise, by project and "without" or "with"
    timing: pd.Series
    outages: pd.DataFrame
    margin: float | None  # None if no alternatives were asked for
    alternatives: pd.DataFrame
    corridor_shares: pd.DataFrame
    runners_up: pd.DataFrame
    contributions: pd.DataFrame  # by kind, where the plan has measures
    frontier: pd.DataFrame
    assumptions: dict[str, str]
    notices: list[str]
    welfare: pd.DataFrame = field(default_factory=pd.DataFrame)  # by country
    zones: pd.Series = field(default_factory=pd.Series)  # the country of each bus
    ac: AcChapter | None = None

    def sheets(self, scene: Scene) -> dict[str, pd.DataFrame]:
        facts = [*(scene.facts | self.assumptions).items(), *(("Notice", notice) for notice in self.notices)]
        optional = {
            "benefit by time": self.timing.rename_axis("time").rename("saving").reset_index(),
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
            "indicators": self.indicators.rename_axis("indicator").reset_index(),
            **{name: table for name, table in optional.items() if len(table)},
            "assumptions": pd.DataFrame(facts, columns=["item", "value"]),
            **(self.ac.sheets() if self.ac else {}),
        }
