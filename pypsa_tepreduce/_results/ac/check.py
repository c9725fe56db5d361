"""The result of `check_ac`."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..._views.ac_chapter import AcChapter

_COUNTS = {
    "overloaded_branches": "overloads",
    "buses_out_of_band": "voltages",
    "flows_not_converged": "not_converged",
}


@dataclass(frozen=True)
class AcCheck:
    """What AC power flow finds in a plan's dispatch, beside the same for today's grid.

    In each table, `grid` is "with" the plan or "without" it. Those of a study also name the `case`. An
    `outage` of "none" is the intact grid.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row for each grid: its `snapshots` and `flows`, how many rows it has in each of the next three
        tables, its `worst_loading` among the overloads, and its mean `losses` in MW.
    overloads : pandas.DataFrame
        Each overloaded `branch`, with its worst `loading`, the `snapshot` and the `outage` of that, its worst
        `intact_loading` among those snapshots, and in how many `snapshots` it is overloaded.
    voltages : pandas.DataFrame
        Likewise for each `bus` that leaves its band, with its worst `voltage` per unit.
    not_converged : pandas.DataFrame
        Each `snapshot` and `outage` without a solution within the plants' reactive limits.
    assumptions : dict
        In words.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> check = tep.example("north-sea-congested")[0].tep_evaluate().check_ac(2)
    >>> list(check.summary.grid)
    ['with', 'without']
    """

    summary: pd.DataFrame
    overloads: pd.DataFrame
    voltages: pd.DataFrame
    not_converged: pd.DataFrame
    assumptions: dict[str, str]

    @property
    def is_clean(self) -> bool:
        """Whether every flow with the plan has converged, and none has a violation.

        Returns
        -------
        bool
            It says nothing of the snapshots that were not checked.

        Examples
        --------
        >>> check.is_clean in (True, False)
        True
        """
        return not any((getattr(self, name).grid == "with").any() for name in _COUNTS.values())

    def __repr__(self) -> str:
        lines = [f"AC check: {verdict_of(self)}", self.summary.round(2).to_string(index=False)]
        return "\n".join(lines + [f"  {name}: {text}" for name, text in self.assumptions.items()])


def verdict_of(check: AcCheck) -> str:
    own = check.summary[check.summary.grid == "with"]
    overloads, voltages, failures = (
        getattr(check, name).query("grid == 'with'") for name in _COUNTS.values()
    )
    # A branch or a bus counts once, in however many cases it is at fault.
    counts = dict(
        zip(_COUNTS, (overloads.branch.nunique(), voltages.bus.nunique(), len(failures)), strict=True)
    )
    scope = f"in {own.flows.sum():,} flows of {own.snapshots.sum():,} snapshots"
    if check.is_clean:
        return f"no violation {scope}"
    found = (f"{name.replace('_', ' ')}: {count:,}" for name, count in counts.items() if count)
    return f"{scope}, {'; '.join(found)}"


def ac_chapter(check: AcCheck | None) -> AcChapter | None:
    return None if check is None else AcChapter(verdict_of(check), **vars(check))
