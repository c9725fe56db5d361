"""The result of `tep_plan` and `tep_evaluate`."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
import pypsa

from .._files import PathLike
from .._grid.offers import as_arrays, changed
from .._messages import log
from .._methods.outcome import PlanOutcome, relative_gap
from .._record import FORMAT_VERSION, pack_frame
from .._views.display import Displayed
from .._views.scene import Scene, figure_text, gap_text
from . import exports
from .explanation import Verdicts
from .networks import rows_of
from .notices import note_burning, note_shedding
from .solved import solved_network


class Plan(Displayed):
    """Whole circuits to build, their cost under exact DC power flow, and a proven bound.

    Attributes
    ----------
    circuits : the table's built rows, plus `circuits` and, with investment periods, `build_year`.
    total_cost : `investment` + `operating_cost`, over the modelled hours.
    investment : the cost of the built circuits.
    operating_cost : all the rest: dispatch, lost load, and what other extendable assets add.
    unserved_energy : MWh.
    lower_bound : no plan within `bound_scope` costs less. It, its scope and the gap are None
        for a plan from `tep_evaluate`.
    bound_scope : "table" for all candidates, or "reduced" for those of a reduced network.
    gap : 1 − lower_bound / total_cost.
    status : "optimal", "time_limit", "stalled", "interrupted", "representative" or "evaluated".
    history : the best cost and bound over time.
    splitting_outages : requested outages that split the grid whatever is built, and are not secured.
    estimate : after planning on representative periods, the figures on those alone; else None.
    """

    def __init__(self, outcome: PlanOutcome, verdicts: Verdicts, bound_scope: str | None) -> None:
        self._outcome, self._verdicts, problem = outcome, verdicts, outcome.problem
        self.circuits = rows_of(problem, outcome.built, "circuits")
        self.total_cost = float(outcome.cost)
        self.lower_bound = None if outcome.bound is None else float(outcome.bound)
        self.investment = problem.offers.investment(outcome.built)
        self.operating_cost = self.total_cost - self.investment
        self.unserved_energy = float(outcome.unserved)
        self.gap = (
            None if self.lower_bound is None else float(relative_gap(self.total_cost, self.lower_bound))
        )
        self.bound_scope, self.status, self.estimate = bound_scope, outcome.status, outcome.estimate
        self.history = pd.DataFrame(outcome.trace).replace([np.inf, -np.inf], np.nan)
        self.splitting_outages = list(problem.splitting_outages)
        note_burning(outcome)
        note_shedding(outcome)

    @cached_property
    def dispatch_gap(self) -> float:
        """The most by which the best dispatch of these circuits could cost less; 0 where this one is it."""
        return float(self._outcome.dispatch_gap())

    @cached_property
    def network(self) -> pypsa.Network:
        """An ordinary network with the circuits built, solved on first use."""
        n = solved_network(self._outcome.problem, self._outcome.built, self._outcome.schedule)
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
        n.meta["pypsa_tepreduce_plan"] = {
            "format_version": FORMAT_VERSION,
            **summary,
            "circuits": pack_frame(self.circuits),
        }
        return n

    def worth(self) -> pd.DataFrame:
        """`circuits`, with the total cost of the plan without each row and by how much that is higher."""
        built = self._outcome.built
        without = [
            self._outcome.cost_of(changed(built, {offer: -built[offer]}))
            for offer in as_arrays(built)[0].tolist()
        ]
        return self.circuits.assign(cost_without=np.array(without), worth=np.array(without) - self.total_cost)

    def explain(self, bus0: str, bus1: str) -> pd.DataFrame:
        """For each kind of circuit between two buses: built, excluded by a rule, or priced out."""
        problem = self._outcome.problem
        chosen = {
            int(problem.offers.row[offer]): ("built", "it is in the plan") for offer in self._outcome.built
        }
        return self._verdicts.explain(problem.network, bus0, bus1, chosen)

    def to_geojson(self, path: PathLike) -> None:
        """Write the built rows as lines, and converters as points, in WGS 84."""
        exports.write_geojson(self._outcome.problem.network, self.circuits, path)

    def to_transmission_projects(self, directory: PathLike, build_year: int | None = None) -> None:
        """Write PyPSA-Eur's new_lines.csv and new_links.csv. `build_year` serves rows that have none."""
        exports.write_transmission_projects(
            self._outcome.problem.network, self.circuits, directory, build_year
        )

    def _scene(self) -> Scene:
        scope = "all candidates" if self.bound_scope == "table" else "the reduced network's candidates"
        facts = {
            "Status": self.status,
            "Total cost": figure_text(self.total_cost),
            "Investment": figure_text(self.investment),
            "Operation": figure_text(self.operating_cost),
            "Unserved energy": f"{self.unserved_energy:,.1f} MWh",
        }
        if self.lower_bound is not None and self.gap is not None:
            facts |= {
                "Lower bound": f"{figure_text(self.lower_bound)}, over {scope}",
                "Gap": gap_text(self.gap),
            }
        if self._outcome.problem.is_scheduled and self._outcome.schedule is not None:
            facts["Operation"] += f", at most {figure_text(self.dispatch_gap)} above the best dispatch"
        if self.estimate is not None:
            facts["Estimated gap"] = (
                f"{self.estimate['gap']:.2%}, on {len(self.estimate['snapshots'])} snapshots; not a bound"
            )
        curves = self.history.set_index("seconds")[["total_cost", "lower_bound"]]
        curves = curves.rename(columns={"total_cost": "best plan", "lower_bound": "lower bound"})
        curves = curves[:0] if self.lower_bound is None else curves
        title = "Transmission expansion plan"
        return Scene(
            title,
            self._outcome.problem.network,
            self.circuits,
            "circuits",
            facts,
            curves,
            self.splitting_outages,
        )
