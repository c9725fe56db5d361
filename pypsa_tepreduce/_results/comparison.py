"""`compare`, and its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._candidates.capital import capital_text
from .._candidates.files import write_workbook
from .._candidates.table import labels
from .._common.files import PathLike, require_writable, write_text
from .._common.frames import hours_by_period, static
from .._common.messages import InputError, listing, log
from .._views.comparison import comparison_html, draw_comparison
from .._views.scene import Scene
from .plan import Plan
from .settings import record_text, settings_text
from .study.timed_plan import TimedPlan
from .workbook import with_units

_CORRIDOR = ["kind", "bus0", "bus1", "line"]


def _by_corridor(rows: pd.DataFrame) -> pd.DataFrame:
    """Whichever way round its ends are given. Where a plan adapts, the future that builds most counts."""
    ends = np.sort(rows[["bus0", "bus1"]].to_numpy(dtype=str), axis=1)
    sums = rows[["capacity", "annual_cost"]].fillna(0.0).mul(rows.circuits, axis=0)
    sums = sums.assign(
        kind=rows.kind.astype(str), bus0=ends[:, 0], bus1=ends[:, 1], line=labels(rows, "line")
    )
    is_common = labels(rows, "future") == ""
    common = sums[is_common].groupby(_CORRIDOR).sum()
    own = sums.assign(future=labels(rows, "future"))[~is_common].groupby([*_CORRIDOR, "future"]).sum()
    found = common.add(own.groupby(_CORRIDOR).max(), fill_value=0) if len(own) else common
    return found.assign(v_nom=sums.assign(v_nom=rows.v_nom).groupby(_CORRIDOR).v_nom.max())


class Comparison:
    """Plans side by side. `compare` and `assess` return it.

    Attributes
    ----------
    plans : dict
        By name.
    summary : pandas.DataFrame
        For each plan: its costs, bound and gap, and the share of its annual cost that is `shared` by all.
        `difference` is its cost over the first plan's. That `is_within_gap` if a longer search for either
        could make up for it.
    corridors : pandas.DataFrame
        The MW that each plan builds, by kind, ends and line.
    shared, differences : pandas.DataFrame
        Those of its rows that all plans build, and those in which some plans differ.
    projects : pandas.DataFrame or None
        From `assess`: the verdict on each listed project.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> n, table = tep.example("garver")
    >>> both = tep.compare({"best": n.tep_plan(table), "all": n.tep_evaluate(table.assign(circuits=1))})
    >>> len(both.shared)
    2
    """

    def __init__(
        self, plans: Mapping[str, Plan], projects: pd.DataFrame | None, notices: Sequence[str]
    ) -> None:
        self.plans = dict(plans)
        self.projects = projects
        self._notices = list(notices)
        by_corridor = pd.concat(
            {name: _by_corridor(plan.circuits) for name, plan in plans.items()}, axis=1
        ).sort_index()
        sizes, costs, voltages = (
            by_corridor.xs(name, axis=1, level=1) for name in ("capacity", "annual_cost", "v_nom")
        )
        self._is_built = costs.notna()
        sizes = sizes.fillna(0.0)
        self.corridors = sizes.assign(v_nom=voltages.max(axis=1))
        is_shared = self._is_built.all(axis=1)
        self.shared = self.corridors[is_shared]
        self.differences = self.corridors[~is_shared | ~np.isclose(sizes.min(axis=1), sizes.max(axis=1))]
        in_all = (1 / sizes).mul(sizes.min(axis=1), axis=0).fillna(1.0)  # a phase shifter has no MW
        self.summary = self._summary((costs * in_all)[is_shared].sum() / costs.sum())

    def _summary(self, shared: pd.Series) -> pd.DataFrame:
        figures = ("total_cost", "investment", "lower_bound", "gap", "status")
        rows = {
            name: {figure: getattr(plan, figure) for figure in figures} for name, plan in self.plans.items()
        }
        table = pd.DataFrame.from_dict(rows, "index").rename_axis("plan")
        table = table.astype({"lower_bound": float, "gap": float})
        capital = [plan.circuits.overnight_cost @ plan.circuits.circuits for plan in self.plans.values()]
        difference = table.total_cost - table.total_cost.iloc[0]
        room = (table.total_cost - table.lower_bound).fillna(0.0) + [
            plan.dispatch_gap for plan in self.plans.values()
        ]
        is_within_gap = difference.abs() <= np.where(difference > 0, room, room.iloc[0])
        return table.assign(
            overnight_cost=capital, shared=shared, difference=difference, is_within_gap=is_within_gap
        )

    def _scene(self, currency: str | None = None) -> Scene:
        scenes = [plan._scene(currency) for plan in self.plans.values()]
        scene = max(scenes, key=lambda own: len(static(own.network, "Bus")))
        rows = pd.concat([own.rows for own in scenes if len(own.rows)] or [scene.rows], ignore_index=True)
        if len(unknown := pd.Index([*rows.bus0, *rows.bus1]).difference(static(scene.network, "Bus").index)):
            raise InputError(
                f"No one map holds these plans, since only some have the bus {listing(unknown)}."
            )
        settings = pd.DataFrame([settings_text(plan._options) for plan in self.plans.values()])
        facts = {str(name): "; or ".join(own.unique()) for name, own in settings.items()} | capital_text(rows)
        title = "Plans compared" if self.projects is None else "A list of projects, assessed"
        return replace(scene, title=title, rows=rows, figures=facts)

    def __repr__(self) -> str:
        lines = [
            self.summary.to_string(
                float_format=lambda value: f"{value:,.0f}" if abs(value) > 99 else f"{value:.3g}"
            )
        ]
        lines.append(
            f"{len(self.shared)} corridors are in all plans, and the plans differ in {len(self.differences)}."
        )
        if self.projects is not None:
            counts = self.projects.verdict.value_counts()
            lines.append(
                "Listed projects: " + ", ".join(f"{verdict}: {count}" for verdict, count in counts.items())
            )
        return "\n".join(lines)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw what all plans share, and in a colour for each plan what it builds beyond that.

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
        >>> ax = both.plot()
        """
        is_own = self._is_built.drop(self.shared.index)
        own = {name: is_own.index[is_own[name]].to_frame(index=False) for name in self.plans}
        return draw_comparison(self._scene(), self.shared.index.to_frame(index=False), own, ax)

    def to_html(self, path: PathLike, *, currency: str | None = None) -> None:
        """Write a report that opens offline, with a map of each plan.

        Parameters
        ----------
        path : path
            It is replaced only once the new file is whole.
        currency : str, optional
            A label for the costs. By default, `n.meta["currency"]`.

        Examples
        --------
        >>> both.to_html("comparison.html")
        """
        require_writable(path)
        rows = {name: plan.circuits for name, plan in self.plans.items()}
        tables = self.summary, self.corridors, self.projects
        write_text(path, comparison_html(self._scene(currency), rows, *tables, self._notices))

    def to_excel(self, path: PathLike) -> None:
        """Write the tables, one to a sheet.

        Parameters
        ----------
        path : path
            It is replaced only once the new file is whole.

        Examples
        --------
        >>> both.to_excel("comparison.xlsx")
        """
        require_writable(path)
        scene = self._scene()
        facts = [*scene.figures.items(), *(("Notice", notice) for notice in self._notices)]
        sheets = {
            "summary": self.summary.reset_index(),
            **({} if self.projects is None else {"projects": self.projects}),
            "corridors": self.corridors.rename(
                columns={name: f"{name} (MW)" for name in self.plans}
            ).reset_index(),
            "assumptions": pd.DataFrame(facts, columns=["item", "value"]),
        }
        write_workbook(with_units(sheets, scene.currency), path)


def _time_covered(plan: Plan) -> object:
    if isinstance(plan._subject, TimedPlan):
        return plan._subject.cases.timeline
    return tuple(hours_by_period(plan._subject.grid).round(3))


def compare(*plans: Plan | Mapping[str, Plan] | Sequence[Plan]) -> Comparison:
    """Put plans of one grid side by side: what they share, how they differ, and a map.

    Parameters
    ----------
    *plans : Plan
        Two or more. Pass one dict to give them names.

    Returns
    -------
    Comparison
        Differences in cost are from the first plan.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> n, table = tep.example("garver")
    >>> tep.compare(n.tep_evaluate(), n.tep_evaluate(table.assign(circuits=1))).summary.index.tolist()
    ['plan 1', 'plan 2']
    """
    given = plans[0] if len(plans) == 1 and isinstance(plans[0], Mapping | Sequence) else plans
    pairs = (
        given.items()
        if isinstance(given, Mapping)
        else ((f"plan {i + 1}", plan) for i, plan in enumerate(given))
    )
    named = {str(name): plan for name, plan in pairs if isinstance(plan, Plan)}
    if len(named) < max(len(given), 2):
        raise InputError("compare takes two or more plans, or one dict of them by name.")
    if len({isinstance(plan._subject, TimedPlan) for plan in named.values()}) > 1:
        raise InputError("A study's present values cannot be compared with a network's costs. Pass one sort.")
    if taken := set(named) & {*_CORRIDOR, "v_nom"}:
        raise InputError(f"{listing(taken)} is a column of the comparison. Give that plan another name.")
    notices = []
    if len({record_text(plan._options) for plan in named.values()}) > 1:
        notices.append(
            "These plans differ in their outages, losses or value of lost load, and so do their costs."
        )
    if len({_time_covered(plan) for plan in named.values()}) > 1:
        notices.append("These plans cover different hours or years, so their costs cannot be compared.")
    for notice in notices:
        log.warning(notice)
    return Comparison(named, None, notices)
