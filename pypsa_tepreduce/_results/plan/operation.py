"""How the grid runs under a plan: its solved networks, its outages and its AC flows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import pypsa

from ..._common.messages import InputError, log
from ..._common.options import require_number
from ..._network.heritage import HERITAGE_KEY, heritage_with
from ..._network.record import FORMAT_VERSION, PLAN_KEY, pack_frame
from ..ac.check import AcCheck
from ..ac.checking import USUAL_SNAPSHOTS, checked
from ..ac.settings import AcSettings
from ..binding import outages_of
from ..one_network import OneNetwork
from ..settings import settings_text
from ..siting import joint_saving, sizes_of
from ..solved import solved_network
from ..study.timed_plan import TimedPlan
from .base import PlanBase


class PlanOperation(PlanBase):
    def case(self, year: int | None = None, future: str | None = None, weather: str | None = None) -> Self:
        """One case of a study as the plan of one network, with the circuits and plants that then serve.

        Parameters
        ----------
        year : int, optional
            Any year that the case stands for.
        future, weather : str, optional
            Its labels. What does not tell the cases apart can be left out.

        Returns
        -------
        Plan
            Its `network` is that case, solved. Its costs are over the case's own hours.

        Examples
        --------
        >>> timed.case(2040, "central", "windy").network.is_solved  # doctest: +SKIP
        True
        """
        return type(self)(OneNetwork(self._study("case()").appraisal_of(year, future, weather)))

    @property
    def network(self) -> pypsa.Network:
        """An ordinary network with the circuits built, which is filled with the solution on first use.

        Returns
        -------
        pypsa.Network
            It has one line or transformer per AC circuit, and dispatch, sizes, flows, angles and prices. Its
            `objective` is `operating_cost`. Call its `optimize()` if you need a `model`. A study has one for
            each `case()`.

        Examples
        --------
        >>> round(plan.network.objective / plan.operating_cost, 6)
        1.0
        """
        if isinstance(self._subject, TimedPlan):
            return self._subject.remembered("network", lambda: self.case().network)
        return self._subject.remembered("network", self._solved_network)

    def _solved_network(self) -> pypsa.Network:
        appraisal = self._subject.search
        n = solved_network(replace(appraisal.outcome, plan=appraisal.solved(appraisal.plan)))
        if not np.isclose(
            n.objective, self.operating_cost, rtol=1e-4, atol=1e-6 * abs(self.total_cost) + 1e-3
        ):
            log.warning(
                "The built grid runs for %.8g, but the plan says %.8g.",
                n.objective,
                self.operating_cost,
            )
        figures = ("total_cost", "investment", "lower_bound", "bound_scope", "status")
        summary = {name: getattr(self, name) for name in figures}
        summary["unserved_energy"] = self._subject.unserved_energy
        n.meta[HERITAGE_KEY] = heritage_with(self._subject.grid, self.circuits)
        n.meta[PLAN_KEY] = {
            "format_version": FORMAT_VERSION,
            **summary,
            "circuits": pack_frame(self.circuits),
            "settings": settings_text(self._options),
        }
        return n

    @property
    def sizes(self) -> pd.DataFrame:
        """The sizes of the extendable assets.

        Returns
        -------
        pandas.DataFrame
            Each one's `component`, `name`, `carrier`, `bus` and `size`, and how much of that is `added`.
            A study has a row for each `year` and `future`.

        Examples
        --------
        >>> list(plan.sizes)
        ['component', 'name', 'size', 'added', 'carrier', 'bus']
        """
        return sizes_of(self._subject).copy()

    def joint_saving(self, time_limit: float | None = 600) -> pd.Series:
        """What it saves to plan plants and lines together, and not the plants first.

        The other way takes the best plants for today's grid, and then the best lines for those.

        Parameters
        ----------
        time_limit : float or None, default 600
            Seconds for those lines.

        Returns
        -------
        pandas.Series
            The total cost `together` and with `plants_first`, and the `saving`. Whatever lines follow those
            plants, it is at least `least_saving`. The report then shows it.

        Examples
        --------
        >>> plan.joint_saving().saving  # doctest: +SKIP
        """
        if isinstance(self._subject, TimedPlan):
            raise InputError("joint_saving() is for the plan of one network. Plan a single case to get it.")
        require_number("time_limit", 0 if time_limit is None else time_limit)
        self._subject.known["joint saving"] = joint_saving(self._subject.search, time_limit)
        return self._subject.known["joint saving"].copy()

    def outages(self) -> pd.DataFrame:
        """The outages that limit the dispatch, without or with the plan.

        Returns
        -------
        pandas.DataFrame
            Each `outage`, the branch that it `limits`, for how many hours, and the project that answers it.
            It is empty without `branch_outages`. A study also names the `case`.

        Examples
        --------
        >>> plan.outages().empty
        True
        """
        return outages_of(self._subject).copy()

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
            A study checks them in each case.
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
        if isinstance(snapshots, Iterable) and not isinstance(snapshots, str):
            snapshots = list(snapshots)
        return checked(self._subject, snapshots, settings)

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
        return self._subject.known.get("ac check")
