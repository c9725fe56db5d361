"""The result of `tep_plan` and `tep_evaluate`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import pypsa
from matplotlib.axes import Axes

from .._candidates.capital import with_voltage_and_capital
from .._candidates.files import write_workbook
from .._candidates.rules import Rules
from .._candidates.table import labels
from .._common.files import PathLike, require_writable, write_text
from .._common.frames import static
from .._common.messages import collected_notices, log
from .._common.options import Options, require_flag, require_number
from .._grid.candidates import as_arrays, changed
from .._methods.outcome import PlanOutcome
from .._methods.replanning import alternatives, replan, restricted
from .._methods.variation import USUAL_MARGIN, note_variation, replan_with_margin, varied
from .._network.heritage import HERITAGE_KEY, heritage_with, inherit
from .._network.problem import Problem
from .._network.record import FORMAT_VERSION, PLAN_KEY, pack_frame
from .._solvers.ac_flow import require_solver
from .._views.chapters import Chapters
from .._views.display import Displayed
from .._views.report import report_html
from .._views.scene import Scene
from .._views.static import draw_frontier
from . import exports
from .ac.check import AcCheck, ac_chapter
from .ac.checking import USUAL_SNAPSHOTS, check_of
from .ac.replanning import check_after_replanning, replanned_for_ac
from .ac.settings import AcSettings
from .appraisal import SURE, Appraisal
from .binding import binding_outages, note_missed_standard
from .corridors import Corridors, forbidden_candidates, required_circuits
from .explanation import Verdicts
from .frontier import frontier_table
from .networks import rows_of
from .notices import note_burning, note_inexact_dispatch, note_required_loss
from .own_prices import benefit_to_cost, verdict_on
from .presentation import chapters_of
from .projects import Project, projects_of, value_kinds, value_projects, value_runners_up
from .sensitivity import sensitivity_table, variations
from .settings import settings_text
from .shedding import note_shedding
from .solved import solved_network
from .storage.archive import write_archive
from .storage.plans import CLASSES, plan_archive
from .summary import scene_of
from .welfare import zones_of
from .workbook import FIGURES, plan_sheets
from .zonal import welfare_change

_RUNNERS_UP = 6


class Plan(Displayed):
    """Whole circuits to build, their cost under exact DC power flow, and a proven bound.

    `tep_plan` and `tep_evaluate` return it. Costs are over the modelled hours.

    Attributes
    ----------
    circuits : pandas.DataFrame
        The table's built rows, plus `circuits`, the voltage `v_nom`, the `overnight_cost` of each circuit
        and, with investment periods, `build_year`.
    total_cost : float
        `investment` + `operating_cost`.
    investment : float
        The cost of the built circuits.
    operating_cost : float
        All the rest: dispatch, lost load, and what other extendable assets add.
    unserved_energy : float
        MWh of electricity over the modelled hours and years: expected over scenarios, and not discounted.
    dispatch_gap : float
        The most by which the best dispatch of these circuits could cost less. It is next to 0, unless time
        or memory did not hold the LP of coupled hours.
    lower_bound : float or None
        No plan within `bound_scope` costs less. It, its scope and the gap are None from `tep_evaluate`.
    bound_scope : str or None
        "table" for all candidates, or "reduced" for those of a reduced network.
    gap : float or None
        1 - lower_bound / total_cost.
    status : str
        "optimal", "time_limit", "stalled", "interrupted", "representative", "alternative", "evaluated",
        "kept" or "standard_missed".
    meets_standard : bool or None
        Whether it keeps to `max_unserved`, and None without that. If not, it is the closest plan found.
    history : pandas.DataFrame
        The best cost and bound over time.
    splitting_outages : list of (str, str)
        Outages that are not secured: they split the grid whatever is built, or with "meshed", today's.
    estimate : dict or None
        After planning on representative periods, the figures on those alone.

    Examples
    --------
    The examples of its methods use this plan.

    >>> import pypsa_tepreduce as tep
    >>> n, table = tep.example("north-sea-congested")
    >>> plan = n.tep_plan(table, saving_gap=0.2)
    >>> plan.lower_bound <= plan.total_cost
    True
    """

    def __init__(self, appraisal: Appraisal) -> None:
        outcome = appraisal.outcome
        self._appraisal = appraisal
        self._outcome = outcome
        rows = rows_of(outcome.problem, outcome.built, "circuits")
        self.circuits = with_voltage_and_capital(rows, outcome.problem.network)
        self.total_cost = float(outcome.cost)
        self.lower_bound = None if outcome.bound is None else float(outcome.bound)
        self.investment = appraisal.investment
        self.operating_cost = self.total_cost - self.investment
        self.unserved_energy = appraisal.unserved_energy
        self.gap = appraisal.gap
        self.bound_scope = appraisal.bound_scope
        self.status = outcome.status
        self.meets_standard = outcome.meets_standard
        self.estimate = outcome.estimate
        self.history = outcome.history
        self.splitting_outages = list(outcome.problem.splitting_outages)
        self.dispatch_gap = float(outcome.dispatch_gap)

    def save(self, path: PathLike) -> None:
        """Write the plan to one file, with its network, candidates and options, and all results so far.

        Parameters
        ----------
        path : path
            A netCDF file, which `read_plan` opens. It is replaced only once the new file is whole.

        Examples
        --------
        >>> plan.save("plan.nc")
        """
        require_writable(path)
        write_archive(path, plan_archive(self._appraisal), CLASSES)

    @property
    def network(self) -> pypsa.Network:
        """An ordinary network with the circuits built, which is filled with the solution on first use.

        Returns
        -------
        pypsa.Network
            It has one line or transformer per AC circuit, and dispatch, sizes, flows, angles and prices. Its
            `objective` is `operating_cost`. Call its `optimize()` if you need a `model`.

        Examples
        --------
        >>> round(plan.network.objective / plan.operating_cost, 6)
        1.0
        """
        return self._appraisal.remembered("network", self._solved_network)

    def _solved_network(self) -> pypsa.Network:
        n = solved_network(replace(self._outcome, plan=self._appraisal.solved(self._outcome.plan)))
        if not np.isclose(
            n.objective, self.operating_cost, rtol=1e-4, atol=1e-6 * abs(self.total_cost) + 1e-3
        ):
            log.warning(
                "The built grid runs for %.8g, but the plan says %.8g.",
                n.objective,
                self.operating_cost,
            )
        figures = ("total_cost", "investment", "unserved_energy", "lower_bound", "bound_scope", "status")
        summary = {name: getattr(self, name) for name in figures}
        n.meta[HERITAGE_KEY] = heritage_with(self._outcome.problem.network, self.circuits)
        n.meta[PLAN_KEY] = {
            "format_version": FORMAT_VERSION,
            **summary,
            "circuits": pack_frame(self.circuits),
            "settings": settings_text(self._outcome.problem.options),
        }
        return n

    def build_on(self, n: pypsa.Network, *, year: int | None = None) -> pypsa.Network:
        """Carry the circuits into another network, such as that of the next horizon.

        Those that the plan's own network had from earlier plans come along, unless `n` has them.

        Parameters
        ----------
        n : pypsa.Network
            It is not changed.
        year : int, optional
            Leave out the circuits that are not in service in this year.

        Returns
        -------
        pypsa.Network
            A copy with the circuits as fixed assets, which later plans neither pay for nor upgrade again.

        Examples
        --------
        >>> plan.build_on(n).tep_evaluate().investment
        0.0
        """
        return inherit(n, heritage_with(self._outcome.problem.network, self.circuits), year)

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
        outcome = self._outcome
        appraisal = self._appraisal
        built = self._outcome.built
        fewer = [changed(built, {candidate: -built[candidate]}) for candidate in as_arrays(built)[0].tolist()]
        variants = appraisal.variants([(other, outcome.plan) for other in fewer], with_totals=False)
        without = np.array([v.operating_cost for v in variants]) + list(
            map(outcome.problem.candidates.investment, fewer)
        )
        table = self.circuits.assign(cost_without=without, worth=without - self.total_cost)
        errors = np.array([max(v.below, v.above + self.dispatch_gap) for v in variants])
        if not (errors > SURE * table.worth.abs()).any():
            return table
        if appraisal.coster.caveat:
            log.warning(appraisal.coster.caveat)
        return table.assign(worth_error=errors)

    @property
    def baseline_cost(self) -> float:
        """The total cost of building nothing. With coupled hours, it can take an LP on first use.

        Returns
        -------
        float
            Infinite if the grid then cannot run.

        Examples
        --------
        >>> plan.baseline_cost > plan.total_cost
        True
        """
        return self._appraisal.baseline_cost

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
        return self._appraisal.savings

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
        return self._appraisal.savings_interval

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
        return self._appraisal.savings_by_source.copy()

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
        return self._appraisal.saving_captured

    def indicators(self) -> pd.DataFrame:
        """Costs, unserved energy, curtailment, CO2, congestion and losses.

        Returns
        -------
        pandas.DataFrame
            A row for each, and the columns `without` and `with` the plan.

        Examples
        --------
        >>> list(plan.indicators())
        ['without', 'with']
        """
        return self._appraisal.indicators()

    @cached_property
    def _projects(self) -> tuple[pd.DataFrame, list[Project]]:
        return value_projects(self._appraisal)

    def projects(self) -> pd.DataFrame:
        """The plan as projects, valued as in ENTSO-E's cost-benefit guideline.

        Returns
        -------
        pandas.DataFrame
            One row per project, that with the highest benefit less cost first. With `max_unserved`, its
            `driver` is "standard" if the plan misses that without it, and else "pays" or "neither".

        Examples
        --------
        >>> best = plan.projects().iloc[0]
        >>> bool(best.benefit_toot > best.investment)
        True
        """
        table = self._projects[0].copy()
        sample = self._appraisal.coster.sample
        if sample is not None:
            table.attrs["sampled_snapshots"] = len(sample)
        if len(table) and self._appraisal.coster.caveat:
            log.warning(self._appraisal.coster.caveat)
        return table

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
        return welfare_change(self._appraisal, zones_of(self._outcome.problem.network, by), project)

    @cached_property
    def _welfare_by_country(self) -> tuple[pd.DataFrame, pd.Series, list[str]]:
        """For the report, with each bus's country and the notices. Empty without a border or a change."""
        n = self._outcome.problem.network
        countries = labels(static(n, "Bus"), "country")
        if (
            countries[countries != ""].nunique() < 2
            or not self._outcome.built
            or np.isinf(self.baseline_cost)
        ):
            return pd.DataFrame(), countries, []
        with collected_notices() as notices:
            return self.welfare(), zones_of(n, "country"), notices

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
        if self._appraisal.coster.caveat:
            log.warning("These benefits are estimates, like those of projects().")
        return value_kinds(self._appraisal)

    def frontier(
        self, budgets: Sequence[float] | None = None, *, time_limit: float | None = 300
    ) -> pd.DataFrame:
        """Plan again within smaller budgets, to see what the first money buys.

        Parameters
        ----------
        budgets : list of float, optional
            Values of `max_investment`. By default 10, 25, 50 and 75% of this plan's, and the plan itself.
        time_limit : float or None, default 300
            Seconds for them all.

        Returns
        -------
        pandas.DataFrame
            For each `max_investment`: the best plan's `annual_cost`, `total_cost`, `savings`, `status` and
            `projects`, and `most_savings`, which no plan within that budget exceeds.

        Examples
        --------
        >>> plan.frontier([1e7, 5e7], time_limit=10).savings.is_monotonic_increasing
        True
        """
        require_number("time_limit", 0 if time_limit is None else time_limit)
        self._appraisal.known["frontier"] = frontier_table(
            self._outcome, self.baseline_cost, budgets, time_limit
        )
        return self._frontier.copy()

    @property
    def _frontier(self) -> pd.DataFrame:
        return self._appraisal.known.get("frontier", pd.DataFrame())

    def plot_frontier(self, ax: Axes | None = None) -> Axes:
        """Draw the latest `frontier()`, or else the default one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            Those drawn on.

        Examples
        --------
        >>> ax = plan.plot_frontier()
        """
        return draw_frontier(self._frontier if len(self._frontier) else self.frontier(), ax)

    def outages(self) -> pd.DataFrame:
        """The outages that limit the dispatch, without or with the plan.

        Returns
        -------
        pandas.DataFrame
            Each `outage`, the branch that it `limits`, for how many hours, and the project that answers it.
            It is empty without `branch_outages`.

        Examples
        --------
        >>> plan.outages().empty
        True
        """
        return self._outages.copy()

    @property
    def _outages(self) -> pd.DataFrame:
        return self._appraisal.remembered("outages", lambda: binding_outages(self._appraisal))

    def check_ac(
        self,
        snapshots: int | Literal["all"] | Iterable[Any] = USUAL_SNAPSHOTS,
        *,
        power_factor: float | None = None,
        voltage_set_point: float | None = None,
        voltage_band: tuple[float, float] | None = None,
        slack_bus: str | None = None,
        tolerance: float = 0.01,
    ) -> AcCheck:
        """Run AC power flow on the plan's dispatch, intact and under its outages. It needs the extra `ac`.

        Parameters
        ----------
        snapshots : int, "all" or labels, default 24
            A number picks those of the highest and the lowest demand, and those that load the grid most.
        power_factor : float, optional
            Of all loads, lagging. By default, their `q_set` if any has one, and else 0.95.
        voltage_set_point : float, optional
            Per unit, wherever a plant holds the voltage. By default, the buses' `v_mag_pu_set`.
        voltage_band : tuple of float, optional
            The least and the most per unit. By default the buses' own, and else 0.9 and 1.1.
        slack_bus : str, optional
            The bus that covers the losses. By default, the plants share them by their output.
        tolerance : float, default 0.01
            The share by which a current may exceed the usable rating.

        Returns
        -------
        AcCheck
            The report and the workbook show the latest, and `replan(ac=True)` takes its settings.

        Examples
        --------
        >>> check = plan.check_ac(3, power_factor=0.98)
        >>> check.summary.snapshots.tolist()
        [3, 3]
        """
        band = None if voltage_band is None else tuple(voltage_band)
        settings = AcSettings(power_factor, voltage_set_point, band, slack_bus, tolerance)  # type: ignore[arg-type]
        snapshots = (
            list(snapshots)
            if isinstance(snapshots, Iterable) and not isinstance(snapshots, str)
            else snapshots
        )
        check = check_of(self._appraisal, snapshots, settings)
        self._appraisal.known |= {"ac check": check, "ac settings": (snapshots, settings)}
        return check

    @property
    def ac_check(self) -> AcCheck | None:
        """The latest `check_ac()`, or that which `replan(ac=True)` has ended with.

        Returns
        -------
        AcCheck or None
            None if there was none.

        Examples
        --------
        >>> plan.check_ac(2) is plan.ac_check
        True
        """
        return self._appraisal.known.get("ac check")

    def _plan_of(self, outcome: PlanOutcome, has_rules: bool = True) -> Plan:
        inherited = [notice for notice in self._appraisal.notices if "sheds" not in notice]
        with collected_notices() as notices:
            notices += inherited
            return new_plan(
                outcome, self._appraisal.rules if has_rules else None, self.bound_scope or "table", notices
            )

    def alternatives(
        self, margin: float = 0.01, *, count: int = 5, time_limit: float | None = 300
    ) -> list[Plan]:
        """Search for other plans that cost little more, and differ in a tenth of their investment.

        Parameters
        ----------
        margin : float, default 0.01
            The share of `total_cost` by which they may be dearer.
        count : int, default 5
            The most to find.
        time_limit : float or None, default 300
            Seconds for them all.

        Returns
        -------
        list of Plan
            The cheapest first. Finding none proves nothing.

        Examples
        --------
        >>> others = plan.alternatives(0.05, count=1)
        >>> all(other.total_cost <= 1.05 * plan.total_cost for other in others)
        True
        """
        require_number("margin", margin)
        require_number("count", count, 1, whole=True)
        require_number("time_limit", 0 if time_limit is None else time_limit)
        found = [self._plan_of(other) for other in alternatives(self._outcome, margin, count, time_limit)]
        figures = [(other.total_cost, other._outcome.built) for other in found]
        self._appraisal.known["alternatives"] = margin, figures
        return found

    def replan(
        self,
        *,
        forbid: Corridors = (),
        require: Corridors = (),
        cost_factor: float | Mapping[str, float] = 1.0,
        value_of_lost_load: float | None = None,
        margin: float | None = None,
        ac: bool = False,
        time_limit: float | None = 600,
        mip_gap: float | None = None,
    ) -> Plan:
        """Plan again from this plan, on its candidates and with its options.

        Parameters
        ----------
        forbid, require : list of tuple, optional
            Corridors, as `(bus0, bus1)` or `(bus0, bus1, kind)`. A required one gets at least one circuit.
        cost_factor : float or dict, default 1
            On the cost of every candidate, or by kind, such as `{"ac": 1.3}`.
        value_of_lost_load : float, optional
            By default, that of this plan.
        margin : float, optional
            Keep this plan, unless another saves more than this share of its investment. By default 0.01 with
            other costs or another value, and else none.
        ac : bool, default False
            Lower the usable rating of each branch that AC power flow overloads, and repeat that in up to five
            rounds. The new plan's `ac_check` says what is left.
        time_limit : float or None, default 600
            Seconds.
        mip_gap : float, optional
            By default, that of this plan.

        Returns
        -------
        Plan
            Its bound holds under these conditions.

        Examples
        --------
        >>> other = plan.replan(require=[("Paris", "Reims", "ac")])
        >>> other.explain("Paris", "Reims").verdict[0]
        'built'
        """
        problem = self._outcome.problem
        built = self._outcome.built
        forbidden = forbidden_candidates(problem, forbid)
        required = required_circuits(problem, require, forbidden, built)
        options = {
            "time_limit": time_limit,
            "mip_gap": problem.options.mip_gap if mip_gap is None else mip_gap,
        }
        require_flag("ac", ac)
        other = restricted(self._outcome, forbidden, required, **options)
        changed_problem = varied(other, cost_factor, value_of_lost_load)
        if ac:
            return self._replanned_for_ac(changed_problem)
        if margin is None and changed_problem is other:
            return self._plan_of(replan(self._outcome, other))
        margin = USUAL_MARGIN if margin is None else margin
        require_number("margin", margin)
        variation = replan_with_margin(self._outcome, changed_problem, margin)
        note_variation(self._outcome, variation, margin)
        # The rules no longer give the costs.
        return self._plan_of(variation.outcome, has_rules=cost_factor == 1)

    def sensitivity(
        self,
        cost_factors: Sequence[float | Mapping[str, float]] = (0.7, 1.3),
        values_of_lost_load: Sequence[float] = (),
        *,
        margin: float = USUAL_MARGIN,
        time_limit: float | None = 600,
    ) -> pd.DataFrame:
        """Plan again from this plan for each of several changes, and see which projects stay.

        Parameters
        ----------
        cost_factors : list, default (0.7, 1.3)
            Each gives one run, as the `cost_factor` of `replan`.
        values_of_lost_load : list of float, optional
            Likewise.
        margin : float, default 0.01
            A run keeps this plan, unless another saves more than this share of its investment.
        time_limit : float or None, default 600
            Seconds for them all. An executor takes several at once.

        Returns
        -------
        pandas.DataFrame
            Each project of this plan or of a run: whether each run builds it, and the `share_of_runs` that
            do. One of this plan also has the `break_even_cost`, the overnight cost at which its benefit just
            pays for it. `attrs["runs"]` has each run's cost, bound and gain, and if that is within its gap.

        Examples
        --------
        >>> plan.sensitivity([1.3], time_limit=5).share_of_runs.max()  # doctest: +SKIP
        1.0
        """
        require_number("margin", margin)
        require_number("time_limit", 0 if time_limit is None else time_limit)
        runs = variations(self._outcome, cost_factors, values_of_lost_load, margin, time_limit)
        return sensitivity_table(self._outcome, *self._projects, runs)

    def _replanned_for_ac(self, problem: Problem) -> Plan:
        require_solver()
        chosen = self._appraisal.known.get("ac settings", (USUAL_SNAPSHOTS, AcSettings()))
        plan = self._plan_of(replanned_for_ac(self._outcome, problem, *chosen))
        plan._appraisal.known["ac settings"] = chosen
        check_after_replanning(plan._appraisal, *chosen)
        return plan

    def to_html(self, path: PathLike, *, currency: str | None = None) -> None:
        """Write a report that opens offline. It includes the latest `alternatives()` and `frontier()`.

        Parameters
        ----------
        path : path
            It is replaced only once the new file is whole.
        currency : str, optional
            A label for the costs. By default, `n.meta["currency"]`.

        Examples
        --------
        >>> plan.to_html("plan.html", currency="EUR")
        """
        require_writable(path)
        chapters = self._chapters()
        write_text(path, report_html(self._scene(currency), chapters))

    def to_excel(self, path: PathLike) -> None:
        """Write the report's tables, one to a sheet. The first holds `circuits`, and can be read back.

        Parameters
        ----------
        path : path
            It is replaced only once the new file is whole.

        Examples
        --------
        >>> plan.to_excel("plan.xlsx")
        """
        require_writable(path)
        chapters = self._chapters()
        scene = self._scene()
        figures = {name: getattr(self, name) for name in (*FIGURES, "unserved_energy")}
        write_workbook(
            plan_sheets(scene, self._outcome.problem.options, figures, chapters.sheets(scene)), path
        )

    @property
    def _runners_up(self) -> pd.DataFrame:
        return self._appraisal.remembered(
            "runners-up", lambda: value_runners_up(self._appraisal, _RUNNERS_UP)
        )

    def _chapters(self) -> Chapters:
        margin, alternatives = self._appraisal.known.get("alternatives", (None, []))
        tables = *self._projects, self._runners_up, self._outages
        welfare, countries, notices = self._welfare_by_country
        chapters = chapters_of(
            self._appraisal,
            *tables,
            margin,
            alternatives,
            self._frontier,
            [*self._appraisal.notices, *notices],
        )
        return replace(chapters, welfare=welfare, zones=countries, ac=ac_chapter(self.ac_check))

    def explain(self, bus0: str, bus1: str) -> pd.DataFrame:
        """Say why a corridor is built, excluded by a rule, or priced out.

        Parameters
        ----------
        bus0, bus1 : str
            The ends. For a converter, give its bus twice.

        Returns
        -------
        pandas.DataFrame
            For each `kind` of row: the `verdict`, its `benefit_to_cost` at the plan's own prices, and the
            `reason`. The verdict is "built", "excluded" by a rule, "priced_out", "ruled_out" by a limit,
            a budget or a tie, or "promising".

        Examples
        --------
        >>> list(plan.explain("Paris", "Reims").kind)
        ['ac', 'dc', 'dc_submarine']
        """
        appraisal = self._appraisal
        problem = appraisal.problem
        ratio = benefit_to_cost(appraisal)

        def verdict_on_row(row: int) -> tuple[str, str]:
            vintages = np.flatnonzero(problem.candidates.row == row)
            if np.isin(vintages, list(self._outcome.built)).any():
                return "built", "it is in the plan"
            return verdict_on(appraisal, int(vintages[ratio[vintages].argmax()]))

        verdicts = Verdicts.of(problem, ratio, appraisal.rules)
        return verdicts.explain(problem.network, bus0, bus1, verdict_on_row)

    def to_geojson(self, path: PathLike, *, existing: bool = False, benefits: bool | None = None) -> None:
        """Write the built rows as lines, and converters as points, in WGS 84.

        Parameters
        ----------
        path : path
            It is replaced only once the new file is whole.
        existing : bool, default False
            Add today's lines, transformers and DC links.
        benefits : bool, optional
            Give each row its project's `benefit` in the plan. By default, unless that takes a long LP each.

        Examples
        --------
        >>> plan.to_geojson("plan.geojson", existing=True)
        """
        require_writable(path)
        problem = self._outcome.problem
        if benefits is None:
            benefits = not self._outcome.strategy.is_slow or "_projects" in vars(self)
        projects = self._projects[1] if benefits else projects_of(problem, self._outcome.built)
        values = self._projects[0].benefit_toot if benefits else [np.nan] * len(projects)
        places = as_arrays(self._outcome.built)[0]
        parts = [(np.searchsorted(places, list(own.circuits)), own.name) for own in projects]
        rows = exports.with_projects(self.circuits, parts, values)
        exports.write_geojson(problem.network, rows, path, problem.options, existing)

    def to_transmission_projects(self, directory: PathLike, build_year: int | None = None) -> None:
        """Write PyPSA-Eur's `new_lines.csv` and `new_links.csv`.

        Parameters
        ----------
        directory : path
            It is made if need be.
        build_year : int, optional
            For the rows that have none.

        Examples
        --------
        >>> plan.to_transmission_projects("projects", build_year=2035)
        """
        problem = self._outcome.problem
        exports.write_transmission_projects(
            problem.network, self.circuits, directory, build_year, problem.options
        )

    @property
    def _options(self) -> Options:
        return self._outcome.problem.options

    def _scene(self, currency: str | None = None) -> Scene:
        return scene_of(self._appraisal, self.circuits, currency)


def new_plan(
    outcome: PlanOutcome, rules: Rules | None, bound_scope: str | None, notices: Sequence[str]
) -> Plan:
    """Make the plan that a run has just found, and tell the user what it needs saying."""
    appraisal = Appraisal(outcome, rules, bound_scope, notices)
    plan = Plan(appraisal)
    note_inexact_dispatch(outcome)
    note_burning(outcome)
    note_required_loss(appraisal.outcome, appraisal.known_baseline)
    note_shedding(outcome, appraisal.shed)
    note_missed_standard(appraisal)
    return plan
