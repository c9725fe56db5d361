"""What a report and a workbook show of an AC check."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class AcChapter:
    verdict: str
    summary: pd.DataFrame
    overloads: pd.DataFrame
    voltages: pd.DataFrame
    not_converged: pd.DataFrame
    assumptions: dict[str, str]

    def sheets(self) -> dict[str, pd.DataFrame]:
        tables = {
            "AC summary": self.summary,
            "AC overloads": self.overloads,
            "AC voltages": self.voltages,
            "AC not converged": self.not_converged,
            "AC assumptions": pd.DataFrame(self.assumptions.items(), columns=["item", "value"]),
        }
        return {name: table for name, table in tables.items() if len(table)}
