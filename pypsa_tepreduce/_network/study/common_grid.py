"""One grid that holds the branches of all cases. Each case has some of them in service."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from ..._grid.candidates import COMMON
from ..._grid.stacking import slots_of
from ..._grid.topology import Grid
from .cases import Cases
from .reading import CaseReading


def _branch_keys(case: int, reading: CaseReading) -> list[tuple]:
    """A branch keeps its slot from case to case while only its rating changes."""
    grid = reading.grid
    owner = np.where(reading.is_extendable, case, COMMON)  # its size is a column of each case
    columns = grid.bus0, grid.bus1, grid.reactance, grid.failing_share, grid.short_term, reading.angle_limit
    return list(zip(grid.branches, *(values.tolist() for values in (*columns, owner)), strict=True))


class CommonGrid:
    """A period is a set of cases that have the same branches and, under any plan, the same circuits."""

    def __init__(self, cases: Cases, readings: Sequence[CaseReading], tells_futures: bool) -> None:
        slots = slots_of((_branch_keys(*own) for own in enumerate(readings)), in_order=False)
        self.places = slots.places  # by case: the slot of each of its branches
        count = len(slots.keys)
        active = np.zeros((len(cases), count), dtype=bool)
        for in_case, places in zip(active, self.places, strict=True):
            in_case[places] = True
        future = cases.future_place
        labels = np.column_stack([cases.table.year, future if tells_futures else 0 * future, active])
        periods, period = np.unique(labels, axis=0, return_inverse=True)
        self.period = period.ravel()  # by case
        self.order = np.argsort(self.period, kind="stable")
        self.first_of_period = np.unique(self.period, return_index=True)[1]
        names, bus0, bus1, reactance, share, short_term = ([key[i] for key in slots.keys] for i in range(6))
        self.grid = Grid(
            buses=readings[0].grid.buses,
            branches=pd.MultiIndex.from_tuples(names, names=["component", "name"]),
            bus0=np.array(bus0, dtype=int),
            bus1=np.array(bus1, dtype=int),
            reactance=np.array(reactance, dtype=float),
            active=periods[:, 2:] > 0,
            largest_angle=np.full(count, np.inf),
            angles_proven=False,
            failing_share=np.array(share, dtype=float),
            short_term=np.array(short_term, dtype=float),
        )

    @property
    def changing_lines(self) -> list[str]:
        """The lines that have several slots."""
        branches = self.grid.branches
        return [name for component, name in branches[branches.duplicated()].unique() if component == "Line"]

    def slots_of(self, branches: pd.MultiIndex) -> Array:
        slot = {name: place for place, name in enumerate(self.grid.branches)}
        return np.array([slot[name] for name in branches], dtype=int)
