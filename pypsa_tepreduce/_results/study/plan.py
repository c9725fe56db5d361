"""The result of `Study.plan` and `Study.evaluate`."""

from __future__ import annotations

from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..._candidates.files import write_workbook
from ..._common.files import PathLike, refuse_overwriting, require_writable, write_text
from ..._common.messages import InputError
from ..._common.options import Options, refuse_unknown, require_number
from ..._methods.outcome import relative_gap, saving_captured
from ..._views.display import Displayed
from ..._views.scene import Scene
from ..._views.study_report import StudyChapters, study_html
from ..._views.timeline import draw_timeline
from .. import exports
from ..ac.check import AcCheck, ac_chapter, of_cases
from ..ac.checking import USUAL_SNAPSHOTS, check_of
from ..ac.settings import AcSettings
from ..storage.archive import write_archive
from ..storage.plans import CLASSES
from ..storage.studies import study_archive
from ..workbook import FIGURES, plan_sheets
from .case_questions import indicators_of
from .outcome import THIS_PLAN, StudyFigures, find_regrets
from .projects import timed_projects, value_timed_projects
from .summary import assumptions_of, scene_of
from .timed_plan import TimedPlan


class StudyPlan(Displayed):
    """What to build and when, its cost under exact DC power flow in every case, and a proven bound.

    `Study.plan` and `Study.evaluate` return it. Money is in expected present values, unless noted.

    Attributes
    ----------
    circuits : pandas.DataFrame
        The table's built rows, plus `circuits`, `build_year`, `v_nom` and the `overnight_cost` of each
        circuit. With `adapt_from` also `future`, which is empty for what all futures build.
    total_cost, investment, operating_cost : float
        The first is the sum of the others.
    dispatch_gap : float
        The most by which the best dispatch of these circuits could cost less.
    lower_bound, gap : float or None
        No plan has a lower expected cost, and 1 - lower_bound / total_cost. None from `evaluate`.
    regret_bound : float or None
        With `criterion="regret"`: no plan has a worst regret below it.
    status : str
        "optimal", "time_limit", "stalled", "interrupted", "evaluated" or "standard_missed".
    meets_standard : bool or None
        Whether it keeps to `max_unserved` in every case, and None without that.
    history : pandas.DataFrame
        The best cost and bound over time. With `criterion="regret"`, those of the worst regret.

    Examples
    --------
    The examples of its methods use this plan.

    >>> import pypsa_tepreduce as tep
    >>> timed = tep.example_study().plan(saving_gap=0.3)
    >>> timed.lower_bound <= timed.total_cost
    True
    """

    def __init__(self, plan: TimedPlan, figures: StudyFigures) -> None:
        self._plan = plan
        self._figures = figures
        self.circuits = plan.described_circuits
        self.total_cost = figures.total_cost
        self.investment = plan.investment(plan.cases.probability)
        self.operating_cost = self.total_cost - self.investment
        self.dispatch_gap = figures.dispatch_gap
        self.lower_bound = figures.lower_bound
        self.gap = None if self.lower_bound is None else relative_gap(self.total_cost, self.lower_bound)
        self.regret_bound = figures.regret_bound
        self.status = figures.status
        self.meets_standard = figures.meets_standard
        self.history = pd.DataFrame(figures.history).replace([np.inf, -np.inf], np.nan)

    @property
    def baseline_cost(self) -> float:
        """The cost of building nothing. It may cost each case on first use.

        Returns
        -------
        float
            Infinite if some case then cannot run.

        Examples
        --------
        >>> timed.baseline_cost > timed.total_cost
        True
        """
        weights = self._plan.cases.weights(self._plan.cases.probability)
        return self._plan.remembered("baseline", lambda: float(weights @ self._plan.baseline_costs()))

    @property
    def savings(self) -> float:
        """`baseline_cost` less `total_cost`.

        Returns
        -------
        float
            Net of the investment.

        Examples
        --------
        >>> timed.savings > 0
        True
        """
        return self.baseline_cost - self.total_cost

    @property
    def saving_captured(self) -> float | None:
        """`savings` over the most that any plan could save, which is `baseline_cost` less `lower_bound`.

        Returns
        -------
        float or None
            None without a bound.

        Examples
        --------
        >>> timed.saving_captured >= 0.7
        True
        """
        if self.lower_bound is None:
            return None
        return float(saving_captured(self.total_cost, self.lower_bound, self.baseline_cost))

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
        known = self._plan.known.get("regrets")
        return None if known is None else float(known["regrets"].loc[THIS_PLAN].max())

    def regrets(self, time_limit: float | None = None) -> pd.DataFrame:
        """By how much each plan costs more in each future than the best plan known for that future.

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

        Examples
        --------
        >>> timed.regrets(time_limit=60).shape  # doctest: +SKIP
        (3, 2)
        """
        if self._figures.candidates is None:
            raise InputError("A plan from evaluate() has no candidates to plan with. Use Study.plan().")
        if time_limit is not None:
            require_number("time_limit", time_limit)
        if time_limit is not None or "regrets" not in self._plan.known:
            limit = self._plan.options.time_limit if time_limit is None else time_limit
            self._plan.known["regrets"] = find_regrets(self._plan, self._figures, limit)
        table = self._plan.known["regrets"]["regrets"].copy()
        table.attrs["error"] = self._plan.known["regrets"]["error"].to_dict()
        return table

    def projects(self) -> pd.DataFrame:
        """The plan as projects, each valued by taking it out of the plan in every case.

        Returns
        -------
        pandas.DataFrame
            Each project's year, net present value and benefit-cost ratio, their range over futures and
            weather, the futures in which it pays, when it must be started, and what a year's delay costs.

        Examples
        --------
        >>> bool(timed.projects().net_present_value.max() > 0)
        True
        """
        return self._plan.remembered("projects", lambda: value_timed_projects(self._plan)).copy()

    def indicators(self) -> pd.DataFrame:
        """Operating cost, lost load, CO2 and curtailment in each case. None of them is discounted.

        Returns
        -------
        pandas.DataFrame
            A row for each case. The columns that end in `_without` are for building nothing.

        Examples
        --------
        >>> len(timed.indicators())
        12
        """

        def work_out() -> pd.DataFrame:
            figures = pd.DataFrame(self._plan.ask("operating the plan", indicators_of))
            return pd.concat([self._plan.cases.table.reset_index(drop=True), figures], axis=1)

        return self._plan.remembered("indicators", work_out).copy()

    def check_ac(self, snapshots: int | Literal["all"] = USUAL_SNAPSHOTS, **settings: Any) -> AcCheck:
        """Run AC power flow in each case, with the circuits that are in service in it.

        Parameters
        ----------
        snapshots : int or "all", default 24
            Of each case.
        **settings
            As for `Plan.check_ac`.

        Returns
        -------
        AcCheck
            The report and the workbook show the latest.

        Examples
        --------
        >>> timed.check_ac(3).summary.case.nunique()  # doctest: +SKIP
        12
        """
        refuse_unknown(settings, AcSettings.__annotations__, "setting")
        question = partial(check_of, snapshots=snapshots, settings=AcSettings(**settings))
        cases = self._plan.cases.table[["year", "future", "weather"]].astype(str)
        names = [" ".join(filter(None, labels)) for labels in cases.to_numpy()]
        if len(set(names)) < len(names):
            names = [f"{name} ({number})" for number, name in enumerate(names)]
        self._plan.known["ac check"] = of_cases(self._plan.ask("checking AC flows", question), names)
        return self._plan.known["ac check"]

    def plot_timeline(self, ax: Axes | None = None) -> Axes:
        """Draw when each project is started, and from when it is in service.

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
        >>> ax = timed.plot_timeline()
        """
        return draw_timeline(self.projects(), self._plan.cases.timeline.last_year, ax)

    def _chapters(self) -> StudyChapters:
        cases = self._plan.cases
        has_regrets = self._figures.candidates is not None and len(cases.futures) > 1
        has_regrets &= self.status != "interrupted" or "regrets" in self._plan.known
        return StudyChapters(
            years=list(cases.timeline.years),
            last_year=cases.timeline.last_year,
            futures=cases.futures,
            investment=self.investment,
            savings=self.savings,
            projects=self.projects(),
            indicators=self.indicators(),
            regrets=self.regrets() if has_regrets else pd.DataFrame(),
            assumptions=assumptions_of(self._plan, self._figures),
            notices=self._figures.notices,
            ac=ac_chapter(self._plan.known.get("ac check")),
        )

    @property
    def _options(self) -> Options:
        return self._plan.options

    def _scene(self, currency: str | None = None) -> Scene:
        return scene_of(self._plan, self._figures, currency)

    def to_html(self, path: PathLike, *, currency: str | None = None) -> None:
        """Write a report that opens offline. It works out `projects()`, `indicators()` and `regrets()`.

        Parameters
        ----------
        path : path
            It is replaced only once the new file is whole.
        currency : str, optional
            A label for the costs. By default, `meta["currency"]` of the first case.

        Examples
        --------
        >>> timed.to_html("study.html")  # doctest: +SKIP
        """
        require_writable(path)
        chapters = self._chapters()
        write_text(path, study_html(self._scene(currency), chapters))

    def to_excel(self, path: PathLike) -> None:
        """Write the report's tables, one to a sheet. The first holds `circuits`, and can be read back.

        Parameters
        ----------
        path : path
            It is replaced only once the new file is whole.

        Examples
        --------
        >>> timed.to_excel("study.xlsx")  # doctest: +SKIP
        """
        require_writable(path)
        chapters = self._chapters()
        scene = self._scene()
        figures = {name: getattr(self, name) for name in FIGURES}
        write_workbook(plan_sheets(scene, self._options, figures, chapters.sheets(scene)), path)

    def to_geojson(self, path: PathLike, *, existing: bool = False, benefits: bool | None = None) -> None:
        """Write the built rows as lines, and converters as points, in WGS 84.

        Parameters
        ----------
        path : path
            It is replaced only once the new file is whole.
        existing : bool, default False
            Add the lines, transformers and DC links of the first case.
        benefits : bool, optional
            Give each row its project's `benefit`. By default, only if `projects()` has worked that out.

        Examples
        --------
        >>> timed.to_geojson("study.geojson")
        """
        require_writable(path)
        projects = timed_projects(self._plan)
        values = [np.nan] * len(projects)
        if benefits or (benefits is None and "projects" in self._plan.known):
            self.projects()
            values = self._plan.known["benefits"]
        parts = [(list(own.circuits), own.name) for own in projects]
        rows = exports.with_projects(self._plan.described_circuits, parts, values)
        exports.write_geojson(self._plan.grid, rows, path, self._options, existing)

    def save(self, path: PathLike) -> None:
        """Write the plan to one file, with all cases, the candidates, the options and all results so far.

        Parameters
        ----------
        path : path
            A netCDF file, which `read_plan` opens. It is replaced only once the new file is whole.

        Examples
        --------
        >>> timed.save("study.nc")
        """
        require_writable(path)
        refuse_overwriting([path], self._plan.cases.files)
        write_archive(path, study_archive(self._plan, self._figures), CLASSES)
