"""What else could have been planned: other corridors, costs, budgets and futures."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..._common.arrays import no_indices
from ..._common.messages import InputError, collected_notices, figure_text, log
from ..._common.options import refuse_unknown, require_flag, require_number
from ..._grid.candidates import Circuits
from ..._methods.outcome import PlanOutcome
from ..._methods.replanning import alternatives, replan, restricted
from ..._methods.variation import USUAL_MARGIN, note_variation, replan_with_margin, varied
from ..._network.additions import Newcomer
from ..._network.problem import Problem
from ..._solvers.ac_flow import require_solver
from ..._views.static import draw_frontier
from ..ac.check import verdict_of
from ..ac.checking import USUAL_SNAPSHOTS, checked
from ..ac.replanning import replanned_for_ac
from ..ac.settings import AcSettings
from ..connection import connection_table
from ..corridors import Corridors, forbidden_candidates, required_circuits
from ..explanation import Verdicts
from ..frontier import frontier_table
from ..own_prices import benefit_to_cost, verdict_on
from ..sensitivity import sensitivity_table, variations
from ..study.regrets import THIS_PLAN, find_regrets
from ..substitutes import site_verdict, substitutes
from .base import PlanBase

_CHEAPER = 1e-6  # of the cost; less is a solver's noise


class PlanWhatIf(PlanBase):
    @property
    def _outcome(self) -> PlanOutcome:
        """The outcome from which further searches start."""
        if self.regret_bound is not None:
            raise InputError(
                "A further search would minimise the expected cost, and this plan minimises regret. "
                "Change the table, and call Study.plan() again."
            )
        return self._subject.search.outcome

    def _plan_of(self, outcome: PlanOutcome, has_rules: bool = True) -> Self:
        subject = self._subject
        with collected_notices() as notices:
            notices += [notice for notice in subject.figures.notices if "sheds" not in notice]
            return type(self)(subject.following(outcome, subject.rules if has_rules else None, notices))

    def _note_cheaper(self, others: Iterable[tuple[float, Circuits]]) -> None:
        """Keep the cheapest of these plans, if it surely costs less than this one."""
        known = self._subject.known
        cost, built = min([*others, known.get("cheaper", (np.inf, {}))], key=lambda other: other[0])
        if not cost < self.total_cost - self.dispatch_gap - _CHEAPER * abs(self.total_cost):
            return
        known["cheaper"] = float(cost), dict(built)
        known.pop("cheaper plan", None)
        self.status = "beaten"
        self._subject.figures = replace(self._subject.figures, status=self.status)
        saving = figure_text(self.total_cost - cost)
        log.warning("This search has found a plan that is %s cheaper. It is plan.cheaper_plan.", saving)

    @property
    def cheaper_plan(self) -> Self | None:
        """A plan that costs less than this one, if `alternatives()` or `regrets()` has come across one.

        Returns
        -------
        Plan or None
            It has this plan's bound. This plan's `status` is then "beaten".

        Examples
        --------
        >>> (plan.cheaper_plan or plan).total_cost <= plan.total_cost
        True
        """
        if "cheaper" not in self._subject.known:
            return None
        return self._subject.remembered("cheaper plan", self._costed_cheaper_plan)

    def _costed_cheaper_plan(self) -> Self:
        problem = restricted(self._outcome, no_indices(), {}, time_limit=0, progress=False)
        found = replan(self._outcome, problem, self._subject.known["cheaper"][1])
        bound = None if self.lower_bound is None else min(self.lower_bound, found.cost)
        return self._plan_of(replace(found, bound=bound, status="alternative"))

    def explain(self, bus0: str, bus1: str | None = None, *, time_limit: float | None = 120) -> pd.DataFrame:
        """Say why a corridor is built, excluded by a rule, or priced out; or what a site replaces.

        Parameters
        ----------
        bus0, bus1 : str
            The ends. For a converter, give its bus twice. For a site, give only its name in `sizes`.
        time_limit : float or None, default 120
            Seconds in which to plan again without that site.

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
        if bus1 is None:
            require_number("time_limit", 0 if time_limit is None else time_limit)
            return site_verdict(self._subject, bus0, time_limit)
        appraisal = self._subject.search
        problem = appraisal.problem
        ratio = benefit_to_cost(appraisal)

        def verdict_on_row(row: int) -> tuple[str, str]:
            vintages = np.flatnonzero(problem.candidates.row == row)
            if np.isin(vintages, list(appraisal.plan.built)).any():
                return "built", "it is in the plan"
            return verdict_on(appraisal, int(vintages[ratio[vintages].argmax()]))

        verdicts = Verdicts.of(problem, ratio, appraisal.rules)
        return verdicts.explain(problem.network, bus0, bus1, verdict_on_row)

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
    ) -> Self:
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

    def _replanned_for_ac(self, problem: Problem) -> Self:
        require_solver()
        chosen = self._subject.known.get("ac settings", (USUAL_SNAPSHOTS, AcSettings()))
        plan = self._plan_of(replanned_for_ac(self._subject, problem, *chosen))
        check = checked(plan._subject, *chosen)
        if not check.is_clean:
            log.warning(
                "The AC check is not clean yet, %s. Voltages are reported, not repaired. See plan.ac_check.",
                verdict_of(check),
            )
        return plan

    def connect(
        self,
        buses: str | Sequence[str],
        megawatts: float,
        *,
        kind: Literal["load", "plant"] = "load",
        profile: pd.Series | None = None,
        time_limit: float | None = 600,
    ) -> pd.DataFrame:
        """Add a load or a plant at a bus, or at each of several in turn, and plan on top of this plan.

        Parameters
        ----------
        buses : str or list of str
            The sites to compare.
        megawatts : float
            Its size.
        kind : {"load", "plant"}, default "load"
            A plant's output costs nothing, and may be curtailed.
        profile : pandas.Series, optional
            Its demand or its availability in each snapshot, as a share of its size. By default 1.
        time_limit : float or None, default 600
            Seconds for all searches. Each site also takes up to eight costings.

        Returns
        -------
        pandas.DataFrame
            For each bus: the MW that `fits` in full with nothing more built or shed, and the `projects` that
            the newcomer causes, with their `annual_cost` and `overnight_cost`. Also the system's `extra_cost`
            and `extra_unserved` energy, and the `gap` of that search.

        Examples
        --------
        >>> list(plan.connect("Paris", 100, time_limit=2).index)  # doctest: +SKIP
        ['Paris']
        """
        refuse_unknown([kind], ("load", "plant"), "kind")
        require_number("megawatts", megawatts, strictly=True)
        require_number("time_limit", 0 if time_limit is None else time_limit)
        sites = [buses] if isinstance(buses, str) else list(buses)
        newcomers = [Newcomer(bus, megawatts, kind == "plant", profile) for bus in sites]
        return connection_table(self._outcome, newcomers, time_limit)

    def instead_of(
        self, project: str, *, battery_cost: float = 75e3, time_limit: float | None = 600
    ) -> pd.DataFrame:
        """Compare one project with the best answers without it, while the rest of the plan stays.

        Parameters
        ----------
        project : str
            Its name in `projects()`.
        battery_cost : float, default 75000
            A year's cost of one MW for four hours. Batteries are offered at the project's ends.
        time_limit : float or None, default 600
            Seconds for all searches.

        Returns
        -------
        pandas.DataFrame
            A row for the project, and for "redispatch" alone, "upgrades", "dynamic ratings", "phase shifters"
            and "batteries". Each has what it `builds` and its `annual_cost`, the `extra_cost` of the whole
            system with its `error`, and the MWh a year of `extra_curtailment` and `extra_unserved_energy`.

        Examples
        --------
        >>> plan.instead_of(plan.projects().name[0], time_limit=20).extra_cost.iloc[0]  # doctest: +SKIP
        0.0
        """
        require_number("battery_cost", battery_cost, strictly=True)
        require_number("time_limit", 0 if time_limit is None else time_limit)
        table = substitutes(self._subject, project, battery_cost, time_limit)
        self._subject.known["substitutes"] = self._subject.known.get("substitutes", {}) | {project: table}
        return table.copy()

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
        return sensitivity_table(self._outcome, *self._subject.valued_projects, runs)

    def alternatives(
        self, margin: float = 0.01, *, count: int = 5, time_limit: float | None = 300
    ) -> list[Self]:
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
        self._subject.known["alternatives"] = margin, figures
        self._note_cheaper(figures)
        return found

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
        table = frontier_table(self._outcome, self._subject.baseline.operating_cost, budgets, time_limit)
        self._subject.known["frontier"] = table
        return table.copy()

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
        known = self._subject.known
        return draw_frontier(known["frontier"] if "frontier" in known else self.frontier(), ax)

    def regrets(self, time_limit: float | None = None) -> pd.DataFrame:
        """A study's regrets: by how much each plan costs more in each future than its best known plan.

        Parameters
        ----------
        time_limit : float, optional
            Seconds in which to plan for each future alone. By default that is done once, with the time limit
            of this plan.

        Returns
        -------
        pandas.DataFrame
            A row for this plan and for each future's own, and a column for each future. `attrs["error"]` has,
            by future, the most by which a regret can be higher, since its own plan may not be the best.
            A future whose search had no time has NaN.

        Examples
        --------
        >>> timed.regrets(time_limit=60).shape  # doctest: +SKIP
        (3, 2)
        """
        study = self._study("regrets()")
        if study.choice.is_dated:
            raise InputError("A plan from evaluate() has no candidates to plan with. Use Study.plan().")
        if time_limit is not None:
            require_number("time_limit", time_limit)
        if time_limit is not None or "regrets" not in study.known:
            seconds = study.options.time_limit if time_limit is None else time_limit
            study.known["regrets"], own_plans = find_regrets(study, seconds)
            if self.regret_bound is None and study.options.max_unserved is None:  # they have no standard
                self._note_cheaper(own_plans)
        table = study.known["regrets"]["regrets"].copy()
        table.attrs["error"] = study.known["regrets"]["error"].to_dict()
        return table

    @property
    def worst_regret(self) -> float | None:
        """The most by which this plan costs more, in any future, than the best plan known for that future.

        Returns
        -------
        float or None
            None until `regrets()` has been called, unless the criterion is "regret".

        Examples
        --------
        >>> timed.worst_regret is None or timed.worst_regret >= 0
        True
        """
        known = self._subject.known.get("regrets")
        return None if known is None else float(known["regrets"].loc[THIS_PLAN].max(skipna=False))
