"""The files and networks that a plan is written into."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa
from matplotlib.axes import Axes

from ..._candidates.files import write_workbook
from ..._candidates.table import labels
from ..._common.files import PathLike, refuse_overwriting, require_writable, write_text
from ..._common.messages import InputError, listing
from ..._common.options import refuse_unknown
from ..._grid.candidates import as_arrays
from ..._network.heritage import heritage_with, inherit
from ..._views.chapters import Chapters
from ..._views.report import report_html
from ..._views.timeline import draw_timeline
from .. import exports
from ..presentation import chapters_of
from ..storage.plans import write_plan
from ..study.timed_plan import TimedPlan
from ..workbook import FIGURES, plan_sheets
from .what_if import PlanWhatIf


class PlanFiles(PlanWhatIf):
    def save(self, path: PathLike) -> None:
        """Write the plan to one file, with its networks, candidates and options, and all results so far.

        Parameters
        ----------
        path : path
            A netCDF file, which `read_plan` opens. It is replaced only once the new file is whole.

        Examples
        --------
        >>> plan.save("plan.nc")
        """
        require_writable(path)
        if isinstance(self._subject, TimedPlan):
            refuse_overwriting([path], self._subject.cases.files)
        write_plan(path, self._subject)

    def _circuits_in(self, future: str | None) -> pd.DataFrame:
        own = labels(self.circuits, "future")
        if future is not None:
            refuse_unknown([future], self._study("future=").cases.futures, "future")
        elif isinstance(self._subject, TimedPlan) and (own != "").any():
            raise InputError(
                f"This plan differs between the futures {listing(own[own != ''].unique())}. Pass future=."
            )
        return self.circuits if future is None else self.circuits[own.isin(["", future])]

    def build_on(
        self, n: pypsa.Network, *, year: int | None = None, future: str | None = None
    ) -> pypsa.Network:
        """Carry the circuits into another network, such as that of the next horizon.

        Those that the plan's own network had from earlier plans come along, unless `n` has them.

        Parameters
        ----------
        n : pypsa.Network
            It is not changed.
        year : int, optional
            Leave out the circuits that are not in service in this year.
        future : str, optional
            Of a study that adapts: the future whose circuits count.

        Returns
        -------
        pypsa.Network
            A copy with the circuits as fixed assets, which later plans neither pay for nor upgrade again.

        Examples
        --------
        >>> plan.build_on(n).tep_evaluate().investment
        0.0
        """
        return inherit(n, heritage_with(self._subject.grid, self._circuits_in(future)), year)

    def _chapters(self) -> Chapters:
        subject = self._subject
        has_futures = (
            isinstance(subject, TimedPlan) and len(subject.cases.futures) > 1 and not subject.choice.is_dated
        )
        has_regrets = has_futures and (self.status != "interrupted" or "regrets" in subject.known)
        return chapters_of(subject, self.regrets() if has_regrets else pd.DataFrame())

    def to_html(self, path: PathLike, *, currency: str | None = None) -> None:
        """Write a report that opens offline. It includes the latest `alternatives()` and `frontier()`.

        That of a study works out its `regrets()`.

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
        figures = {name: getattr(self, name) for name in FIGURES}
        if self._subject.is_at_hand("unserved energy"):
            figures["unserved_energy"] = self._subject.unserved_energy
        write_workbook(plan_sheets(scene, self._options, figures, chapters.sheets(scene)), path)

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
        subject = self._subject
        projects = subject.projects
        values = [np.nan] * len(projects)
        if benefits or (benefits is None and subject.are_benefits_at_hand):
            table, projects = subject.valued_projects
            values = table["benefit" if "benefit" in table else "benefit_toot"]
        places = as_arrays(subject.built)[0]
        parts = [(np.searchsorted(places, list(own.circuits)), own.name) for own in projects]
        rows = exports.with_projects(self.circuits, parts, values)
        exports.write_geojson(subject.grid, rows, path, self._options, existing)

    def to_transmission_projects(
        self, directory: PathLike, build_year: int | None = None, *, future: str | None = None
    ) -> None:
        """Write PyPSA-Eur's `new_lines.csv` and `new_links.csv`.

        Parameters
        ----------
        directory : path
            It is made if need be.
        build_year : int, optional
            For the rows that have none.
        future : str, optional
            Of a study that adapts: the future whose circuits count.

        Examples
        --------
        >>> plan.to_transmission_projects("projects", build_year=2035)
        """
        rows = self._circuits_in(future)
        exports.write_transmission_projects(self._subject.grid, rows, directory, build_year, self._options)

    def plot_timeline(self, ax: Axes | None = None) -> Axes:
        """Draw when each project of a study is started, and from when it is in service.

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
        study = self._study("plot_timeline()")
        return draw_timeline(study.valued_projects[0], study.cases.timeline.last_year, ax)
