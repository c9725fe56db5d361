"""What a plan costs and saves."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._common.messages import log
from ..._grid.candidates import difference
from ..appraisal import SURE
from ..contributions import value_kinds
from ..welfare import zones_of
from ..zonal import welfare_change
from .base import PlanBase


class PlanCosts(PlanBase):
    @property
    def unserved_energy(self) -> float:
        """The electricity that is not served.

        Returns
        -------
        float
            MWh over the modelled hours and years: expected over scenarios and cases, and not discounted.

        Examples
        --------
        >>> plan.unserved_energy >= 0
        True
        """
        return self._subject.unserved_energy

    @property
    def baseline_cost(self) -> float:
        """The total cost of building nothing. On first use, it can take an LP for each case.

        Returns
        -------
        float
            Infinite if the grid then cannot run.

        Examples
        --------
        >>> plan.baseline_cost > plan.total_cost
        True
        """
        return self._subject.baseline.operating_cost

    @property
    def savings(self) -> float:
        """`baseline_cost` less `total_cost`.

        Returns
        -------
        float
            Net of the investment.

        Examples
        --------
        >>> plan.savings > 0
        True
        """
        return self._subject.savings

    @property
    def savings_interval(self) -> tuple[float, float]:
        """What these circuits save with the best dispatch of both grids.

        Returns
        -------
        tuple of float
            The least and the most. They differ only with coupled hours.

        Examples
        --------
        >>> least, most = plan.savings_interval
        >>> least <= plan.savings <= most
        True
        """
        return self._subject.savings_interval

    @property
    def savings_by_source(self) -> pd.Series:
        """What `savings` is made of.

        Returns
        -------
        pandas.Series
            `running_costs`, `other_investment` in extendable assets, `lost_load`, and the plan's own
            `investment`, which is negative. The first three are NaN if today's grid cannot run.

        Examples
        --------
        >>> round(float(plan.savings_by_source.sum()) / plan.savings, 6)
        1.0
        """
        return self._subject.savings_by_source.copy()

    @property
    def saving_captured(self) -> float | None:
        """`savings` over the most that any plan could save, which is `baseline_cost` less `lower_bound`.

        Returns
        -------
        float or None
            1 for a plan that is proven optimal. Else NaN if today's grid cannot run. None without a bound.

        Examples
        --------
        >>> plan.saving_captured >= 0.8
        True
        """
        return self._subject.saving_captured

    def indicators(self) -> pd.DataFrame:
        """Costs, unserved energy, curtailment, CO2, congestion and losses.

        Returns
        -------
        pandas.DataFrame
            A row for each, and the columns `without` and `with` the plan. A study has a row for each case,
            with the figures of its mean year. Its columns that end in `_without` are for building nothing.

        Examples
        --------
        >>> list(plan.indicators())
        ['without', 'with']
        """
        return self._subject.indicators()

    def worth(self) -> pd.DataFrame:
        """What each built row is worth, by taking it out of the plan.

        Returns
        -------
        pandas.DataFrame
            `circuits`, plus `cost_without` the row and `worth`, by how much that is higher. Where a worth may
            be off by over 1%, also `worth_error`.

        Examples
        --------
        >>> bool(plan.worth().worth.max() > 0)
        True
        """
        subject = self._subject
        fewer = [difference(subject.built, {own: count}) for own, count in sorted(subject.built.items())]
        variants = subject.variants(fewer)
        without = np.array([own.operating_cost for own in variants]) + list(map(subject.investment_of, fewer))
        table = self.circuits.assign(cost_without=without, worth=without - self.total_cost)
        errors = np.array([max(own.below, own.above + self.dispatch_gap) for own in variants])
        if not (errors > SURE * table.worth.abs()).any():
            return table
        if subject.caveat:
            log.warning(subject.caveat)
        return table.assign(worth_error=errors)

    def projects(self) -> pd.DataFrame:
        """The plan as projects, valued as in ENTSO-E's cost-benefit guideline.

        Returns
        -------
        pandas.DataFrame
            One row per project, that with the highest benefit less cost first. With `max_unserved`, its
            `driver` is "standard" if the plan misses that without it, and else "pays" or "neither".
            A study lists them by year, with their net present value, its range over futures and weather, when
            they must be started, and what a year's delay costs.

        Examples
        --------
        >>> best = plan.projects().iloc[0]
        >>> bool(best.benefit_toot > best.investment)
        True
        """
        table = self._subject.valued_projects[0].copy()
        if len(table) and self._subject.caveat:
            log.warning(self._subject.caveat)
        return table

    def contributions(self) -> pd.DataFrame:
        """What each kind of measure contributes: AC circuits, transformers, DC, upgrades and phase shifters.

        Returns
        -------
        pandas.DataFrame
            For each `kind` in the plan: its `rows`, their `investment`, the operating cost that taking them
            all out adds (`benefit_toot`), and what they save alone in today's grid (`benefit_pint`).

        Examples
        --------
        >>> round(float(plan.contributions().investment.sum()) / plan.investment, 6)
        1.0
        """
        if self._subject.caveat:
            log.warning("These benefits are estimates, like those of projects().")
        return value_kinds(self._subject)

    def welfare(self, by: str | pd.Series = "country", *, project: str | None = None) -> pd.DataFrame:
        """Who gains: the change from today's grid in each zone, at nodal prices.

        Parameters
        ----------
        by : str or pandas.Series, default "country"
            A column of the buses, or the zone of each bus.
        project : str, optional
            A name in `projects()`. The change is then from the plan without it.

        Returns
        -------
        pandas.DataFrame
            For each zone: `consumers`, `producers` and `congestion_rent`. It sums to `savings` plus
            `investment`, or to the project's `benefit_toot`.

        Examples
        --------
        >>> table = plan.welfare((n.buses.x < 1.7).map({True: "Britain", False: "continent"}))
        >>> round(float(table.sum().sum()) / (plan.savings + plan.investment), 6)
        1.0
        """
        return welfare_change(self._subject, zones_of(self._subject.grid, by), project)
