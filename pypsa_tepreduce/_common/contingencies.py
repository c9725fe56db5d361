"""Contingencies by the names of their members, so that they hold for any case and in a saved plan."""

from __future__ import annotations

from typing import NamedTuple


class Contingency(NamedTuple):
    name: str
    branches: tuple[tuple[str, str, float], ...]  # the component, the name, and the share that fails
    plants: tuple[tuple[str, str, float], ...]  # the name, the bus and the sign
    made_up_at: tuple[tuple[str, float], ...]  # buses, and their shares of what the plants lose


class Contingencies(NamedTuple):
    secured: tuple[Contingency, ...]
    splitting: tuple[str, ...] = ()  # derived ones that are left out, as they split the grid
    megawatts_behind: float = 0.0  # the peak load that those cut off

    @property
    def plants(self) -> list[str]:
        """The generator of each plant. It counts once for each contingency, as its reserves differ."""
        return [name for contingency in self.secured for name, *_ in contingency.plants]

    def __str__(self) -> str:
        text = f"{len(self.secured):,} contingenc{'y' if len(self.secured) == 1 else 'ies'}"
        if self.splitting:
            behind = f"{self.megawatts_behind:,.0f} MW of load behind them"
            text += f", but not {len(self.splitting):,} that split the grid, with {behind}"
        return text
