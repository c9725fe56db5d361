"""A study's cases on one common grid, from which a planning problem is made for any weights of them."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa

from ..._candidates.table import MEASURES, TIES, column, labels, refuse_rows
from ..._common.arrays import ABSENT, Array, no_indices
from ..._common.options import Options
from ..._formulations.outages import requested_names, select_outages
from ..._grid.candidates import COMMON, Candidates, Circuits, Following
from ..._grid.measures import Measures
from ..._grid.stacking import link_slots
from ..._grid.ties import Ties
from ..problem import BranchName, Problem, new_problem
from ..surcharge import surcharged
from ..vintages import dated_vintages, deciding_years, timed_ties, vintages_of
from ..writing.components import with_timing
from ..yearly import HOURS_A_YEAR
from .cases import Cases, naming_case
from .common_grid import CommonGrid
from .plants import plant_years
from .reading import CaseReading, prepared_case

TableFor = Callable[[pypsa.Network, CommonGrid], pd.DataFrame]  # the candidates of a study

_OF_A_ROW = "node0 node1 is_ac capacity reactance resistance efficiency most least short_term group_most"


def without_timing(table: pd.DataFrame) -> pd.DataFrame:
    """The rows as one case sees them: free of years, commitments and ties."""
    return table.drop(
        columns=[*TIES, "build_year", "min_circuits", "max_bays0", "max_bays1"], errors="ignore"
    )


def service_years(rows: pd.DataFrame) -> set[float]:
    """The years in which dated circuits come or retire."""
    built = column(rows, "build_year")
    return {*built, *np.ceil(built + column(rows, "lifetime"))}


class StudyModel:
    """A study's spans and vintages. Candidates have the same numbers in all problems that it makes."""

    def __init__(
        self,
        cases: Cases,
        readings: Sequence[CaseReading],
        reference: pypsa.Network,
        table: pd.DataFrame,
        options: Options,
        adapt_from: int | None,
        is_dated: bool = False,
    ) -> None:
        """`readings` are by case. Rows that are `is_dated` are a plan's, with their years and futures."""
        whole = cases.unsplit
        years = service_years(table) if is_dated else deciding_years(table, whole.timeline, adapt_from)
        self.plant_years = plant_years([reading.sizes for reading in readings], whole.timeline, adapt_from)
        self.cases = cases = cases.split([*cases.timeline.years, *years, *self.plant_years])
        self._case_readings = readings
        self.readings = [readings[case] for case in cases.origin]
        self.reference = reference
        self.table = table
        self.options = options
        self.adapt_from = adapt_from
        self.is_dated = is_dated
        self._options_as_given = options
        if is_dated:
            self.vintages = dated_vintages(table, cases.futures)
        else:
            self.vintages = vintages_of(table, cases.timeline, len(cases.futures), adapt_from)
        self.common = CommonGrid(cases, self.readings, tells_futures=(self.vintages.future != COMMON).any())
        self.links, self.link_slots = link_slots([reading.failing_links for reading in self.readings])
        self.modelled_hours = np.array([reading.modelled_hours for reading in self.readings])
        self._surcharge = 0.0  # on lost load, over the price in the cases' own networks
        self._case_problems: dict[int, Problem] = {}  # by case, since its spans share PyPSA's model
        refuse_rows(
            table,
            table.kind.isin(MEASURES) & labels(table, "line").isin(self.common.changing_lines),
            "its line differs between the cases in more than its rating. Give each version its own name.",
        )
        self._options_of_a_case = replace(options, branch_outages=[] if options.with_outages else None)
        timeless = table.drop(columns=[*TIES, "build_year"], errors="ignore")
        self._by_row = new_problem(reference, timeless, self._options_of_a_case, known_splits=[])
        ties = {name: labels(table, name).to_numpy() for name in table.columns.intersection(TIES)}
        self.candidate_rows = with_timing(self._by_row.candidate_rows.assign(**ties), table, self.vintages)
        self.in_service = cases.in_service(self.candidate_rows)

    def _remade(self, table: pd.DataFrame, adapt_from: int | None) -> StudyModel:
        """A model of this table, whose cases are split wherever these are."""
        inputs = self.cases, self._case_readings, self.reference, table, self._options_as_given
        return StudyModel(*inputs, adapt_from, self.is_dated).surcharged(self._surcharge)

    def with_costs(self, table: pd.DataFrame) -> StudyModel:
        return self._remade(table, self.adapt_from)

    def with_foresight(self) -> StudyModel:
        """The model for one future alone, in which nothing needs to adapt."""
        return self if self.adapt_from is None else self._remade(self.table, None)

    def surcharged(self, surcharge: float) -> StudyModel:
        """The same study, in which each MWh of lost load costs this much more."""
        if not surcharge:
            return self
        other = copy.copy(self)
        other.options = replace(self.options, value_of_lost_load=self.options.value_of_lost_load + surcharge)
        other._surcharge = self._surcharge + surcharge
        other._case_problems = {}
        other.readings = [reading.surcharged(surcharge) for reading in self.readings]
        return other

    @property
    def has_plants(self) -> bool:
        """Whether any case has extendable assets, whose sizes tie the cases together."""
        return bool(self.plant_years)

    def weights(self, shares: Array) -> Array:
        """What each span's modelled cost counts in a present value. A case stands for a whole year."""
        return self.cases.weights(shares) * HOURS_A_YEAR / self.modelled_hours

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
        """The vintages without costs and limits, both of which depend on the cases that count."""
        by_row = self._by_row.candidates
        row = self.vintages.row.to_numpy()
        active = self.in_service[self.common.first_of_period]
        measures = self._timed_measures(active)
        if len(measures.candidates):
            active[:, measures.candidates] = measures.active.T
        ties, too_early = (
            (Ties(), no_indices()) if self.is_dated else timed_ties(self.table, self.vintages, row)
        )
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
            future=self.vintages.future.to_numpy(),
            bays=by_row.bays,
            phase_shift=None if by_row.phase_shift is None else by_row.phase_shift[row],
        )
        if by_row.following is not None:  # another case may have any gain up to 1
            branch, firm = by_row.following.of(row)
            branch[branch >= 0] = self.common.slots_of(self._by_row.grid.branches[branch[branch >= 0]])
            following = Following(branch, np.where(branch >= 0, 0.5, 1.0))
            capacity = candidates.capacity * firm / following.firm
            candidates = replace(candidates, capacity=capacity, following=following)
        is_too_late = ~self.vintages.is_possible.to_numpy()
        candidates.least[is_too_late | self.is_dated] = 0
        candidates.most[is_too_late] = 0
        candidates.most[too_early] = 0
        return candidates

    @cached_property
    def outages(self) -> tuple[Array | None, pd.MultiIndex]:
        return select_outages(self.common.grid, self.candidates, self.options.branch_outages)

    def spare(self, spared: Sequence[Sequence[BranchName]]) -> None:
        """Leave out just these outages, by case, as the search with all candidates has."""
        if not self.options.with_outages:
            return
        grid = self.common.grid
        names = requested_names(self.options.branch_outages)
        wanted = grid.active & (True if names is None else grid.branches.isin(names))
        for period, case in zip(self.common.period, self.cases.origin, strict=True):
            wanted[period] &= [name not in spared[case] for name in grid.branches]
        self.outages = wanted, grid.branches[:0]

    def spared_branches(self, case: int) -> list[BranchName]:
        """The branches whose outage was asked for, but splits the grid of this case."""
        outages, splitting = self.outages
        if outages is None:
            return []
        places = self.common.places[case]
        names = self.common.grid.branches[places[~outages[self.common.period[case], places]]]
        return [name for name in names if name in splitting]

    def case_problem(self, case: int) -> tuple[Problem, Array]:
        """A span by itself, and each row's candidate in it. A measure on a line that it lacks has none."""
        reading = self.readings[case]
        is_there = ~self.table.kind.isin(MEASURES) | labels(self.table, "line").isin(reading.lines.index)
        origin = int(self.cases.origin[case])
        if origin not in self._case_problems:
            with naming_case(self.cases.name_of(case)):
                n = reading.network
                if n is None:
                    n = prepared_case(self.cases.sources[case], self.cases.buses, self._options_as_given)
                table = without_timing(self.table)[is_there]
                problem = new_problem(n, table, self._options_of_a_case, known_splits=[])
                self._case_problems[origin] = surcharged(problem, self._surcharge)
        outages = self.outages[0]
        if outages is not None:
            outages = outages[[self.common.period[case]]][:, self.common.places[case]]
        own = np.where(is_there, np.cumsum(is_there) - 1, ABSENT)
        return replace(self._case_problems[origin], outages=outages), own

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
        return self.cases.weights(shares) @ self.in_service * self.candidate_rows.annual_cost.to_numpy()

    def _with_limits(self, candidates: Candidates, chosen: Array) -> Candidates:
        """Add the cases' own limits on expansion, in the order of the stacked model."""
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
            np.isin(np.arange(len(self.table)), candidates.row[list(candidates.least_plan)])
            & (not candidates.fits(candidates.least_plan)),
            "it is committed, but a tie or a limit rules that out. Clear one of them.",
        )
        return chosen, candidates
