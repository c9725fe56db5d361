"""A study's cases on one common grid, from which a planning problem is made for any weights of them."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa

from ..._candidates.table import MEASURES, TIES, labels, refuse_rows
from ..._candidates.ties import ties_of
from ..._common.arrays import ABSENT, Array
from ..._common.options import Options
from ..._formulations.outages import select_outages
from ..._grid.candidates import COMMON, Candidates, Circuits
from ..._grid.measures import Measures
from ..._grid.stacking import link_slots
from ..problem import BranchName, Problem, new_problem
from ..surcharge import surcharged
from ..vintages import Budget, budget_limits, timed_ties, vintages_of
from .cases import Cases, naming_case
from .common_grid import CommonGrid
from .reading import CaseReading, prepared_case

TableFor = Callable[[pypsa.Network, CommonGrid], pd.DataFrame]  # the candidates of a study

_OF_A_ROW = "node0 node1 is_ac capacity reactance resistance efficiency most least short_term group_most"


def without_timing(table: pd.DataFrame) -> pd.DataFrame:
    """As one case sees its rows: free of years, commitments and ties."""
    return table.drop(
        columns=[*TIES, "build_year", "min_circuits", "max_bays0", "max_bays1"], errors="ignore"
    )


class StudyModel:
    """Its candidates have the same numbers in all problems that it makes."""

    def __init__(
        self,
        cases: Cases,
        readings: Sequence[CaseReading],
        common: CommonGrid,
        reference: pypsa.Network,
        table: pd.DataFrame,
        options: Options,
        adapt_from: int | None,
        budget: Budget,
    ) -> None:
        self.cases = cases
        self.readings = readings
        self.reference = reference
        self.table = table
        self.options = options
        self._options_as_given = options
        self.common = common
        self.links, self.link_slots = link_slots([reading.failing_links for reading in readings])
        self.modelled_hours = np.array([reading.modelled_hours for reading in readings])
        self._budget = budget
        self._surcharge = 0.0  # on lost load, over the price in the cases' own networks
        self._case_problems: dict[int, tuple[Problem, Array]] = {}
        refuse_rows(
            table,
            table.kind.isin(MEASURES) & labels(table, "line").isin(self.common.changing_lines),
            "its line differs between the cases in more than its rating. Give each version its own name.",
        )
        self._options_of_a_case = replace(options, branch_outages=[] if options.with_outages else None)
        timeless = table.drop(columns=[*TIES, "build_year"], errors="ignore")
        self._by_row = new_problem(reference, timeless, self._options_of_a_case, known_splits=[])
        rows = np.arange(len(table))
        self._row_ties = ties_of(table, rows, rows)
        self.vintages = vintages_of(table, self._row_ties, cases, adapt_from)

    def surcharged(self, surcharge: float) -> StudyModel:
        """The same study, in which each MWh of lost load costs this much more."""
        other = copy.copy(self)
        other.options = replace(self.options, value_of_lost_load=self.options.value_of_lost_load + surcharge)
        other._surcharge = self._surcharge + surcharge
        other._case_problems = {}
        other.readings = [reading.surcharged(surcharge) for reading in self.readings]
        return other

    def _timed_measures(self, active: Array) -> Measures:
        by_row = self._by_row.candidates.measures
        row = self.vintages.row.to_numpy()
        chosen = np.flatnonzero(np.isin(row, by_row.candidates))
        if not len(chosen):
            return Measures.none()
        timed = Measures._make(values[np.searchsorted(by_row.candidates, row[chosen])] for values in by_row)
        branch = self.common.slots_of(self._by_row.grid.branches[timed.branch])
        added = np.bincount(by_row.branch, by_row.rating)[timed.branch]
        most_flow = self._largest_ratings(branch) + added
        in_service = active[:, chosen] & self.common.grid.active[:, branch]
        return timed._replace(candidates=chosen, branch=branch, most_flow=most_flow, active=in_service.T)

    def _largest_ratings(self, branches: Array) -> Array:
        largest = np.zeros(len(self.common.grid.bus0))
        for reading, places in zip(self.readings, self.common.places, strict=True):
            np.maximum.at(largest, places[: len(reading.lines)], reading.largest_ratings)
        return largest[branches]

    @cached_property
    def candidates(self) -> Candidates:
        """Without their costs and without the cases' limits, both of which depend on the cases that count."""
        by_row = self._by_row.candidates
        row = self.vintages.row.to_numpy()
        future = self.vintages.future.to_numpy()
        is_built = self.vintages.build_year.to_numpy() <= self.common.period_year[:, None]
        active = is_built & ((future == COMMON) | (future == self.common.period_future[:, None]))
        measures = self._timed_measures(active)
        if len(measures.candidates):
            active[:, measures.candidates] = measures.active.T
        ties, too_early = timed_ties(self._row_ties, self.vintages)
        candidates = Candidates(
            buses=by_row.buses,
            row=row,
            **{name: getattr(by_row, name)[row] for name in _OF_A_ROW.split()},
            cost=np.zeros(len(row)),
            group=row,
            active=active,
            usage=np.zeros((0, len(row))),
            allowance=np.zeros(0),
            measures=measures,
            ties=ties,
            future=future,
            bays=by_row.bays,
            phase_shift=None if by_row.phase_shift is None else by_row.phase_shift[row],
        )
        candidates.most[too_early] = 0
        usage, caps = budget_limits(self._budget, self.vintages, candidates.futures, self.cases)
        return replace(candidates, usage=np.reshape(usage, (len(caps), len(row))), allowance=np.array(caps))

    @cached_property
    def outages(self) -> tuple[Array | None, pd.MultiIndex]:
        return select_outages(self.common.grid, self.candidates, self.options.branch_outages)

    def spared_branches(self, case: int) -> list[BranchName]:
        """Those whose outage was asked for, but splits the grid of this case."""
        outages, splitting = self.outages
        if outages is None:
            return []
        places = self.common.places[case]
        names = self.common.grid.branches[places[~outages[self.common.period[case], places]]]
        return [name for name in names if name in splitting]

    def case_problem(self, case: int) -> tuple[Problem, Array]:
        """The case by itself, and each row's candidate in it. A measure on a line that it lacks has none."""
        if case not in self._case_problems:
            reading = self.readings[case]
            table = without_timing(self.table)
            is_there = ~table.kind.isin(MEASURES) | labels(table, "line").isin(reading.lines.index)
            with naming_case(self.cases.name_of(case)):
                n = reading.network
                if n is None:
                    n = prepared_case(self.cases.sources[case], self.cases.buses, self._options_as_given)
                problem = new_problem(n, table[is_there], self._options_of_a_case, known_splits=[])
                problem = surcharged(problem, self._surcharge)
            outages = self.outages[0]
            if outages is not None:
                outages = outages[[self.common.period[case]]][:, self.common.places[case]]
            own = np.where(is_there, np.cumsum(is_there) - 1, ABSENT)
            self._case_problems[case] = replace(problem, outages=outages), own
        return self._case_problems[case]

    def in_case(self, case: int, built: Circuits) -> Circuits:
        """The circuits that are in service in a case, as those of its own problem."""
        own = self.case_problem(case)[1]
        found: Circuits = {}
        for candidate, count in built.items():
            if self.candidates.active[self.common.period[case], candidate]:
                row = int(own[self.candidates.row[candidate]])
                found[row] = found.get(row, 0) + count
        return found

    def costs(self, shares: Array) -> Array:
        """The present value of each candidate's annual costs, given each case's share within its year."""
        costs = np.zeros(len(self.vintages))
        futures = pd.Index(self.cases.futures).get_indexer(self.cases.table.future)
        for (year, future), places in self.vintages.groupby(["build_year", "future"]).indices.items():
            counted = shares * ((futures == future) | (future == COMMON))
            costs[places] = counted @ self.cases.payments(year, self.modelled_hours)
        return costs * self.vintages.annual_cost.to_numpy()

    def _with_limits(self, candidates: Candidates, chosen: Array) -> Candidates:
        """The cases' own limits on expansion come before the budgets, as in the stacked model."""
        usage = []
        allowance = []
        for case in chosen[[self.readings[case].has_limits for case in chosen]]:
            problem, own = self.case_problem(case)
            usage.append(problem.candidates.usage[:, own[candidates.row]])
            usage[-1] *= candidates.active[self.common.period[case]]
            allowance.append(problem.candidates.allowance)
        all_usage = np.vstack([*usage, candidates.usage])
        all_allowances = np.concatenate([*allowance, candidates.allowance])
        has_room = (all_usage <= all_allowances[:, None] * (1 + 1e-9)).all(axis=0)
        most = np.where(has_room | (candidates.least > 0), candidates.most, 0.0)
        return replace(candidates, usage=all_usage, allowance=all_allowances, most=most)

    def weighted(self, shares: Array) -> tuple[Array, Candidates]:
        """The cases that have a share, in the order of their periods, and the candidates at their costs."""
        chosen = self.common.order[shares[self.common.order] > 0]
        candidates = self._with_limits(replace(self.candidates, cost=self.costs(shares)), chosen)
        refuse_rows(
            self.table,
            np.isin(np.arange(len(self.table)), candidates.row[list(candidates.required)])
            & (not candidates.fits(candidates.required)),
            "it is committed, but a tie, a limit or max_investment rules that out. Clear one of them.",
        )
        return chosen, candidates
