"""`n.tep`: what a reduced network knows about its reduction."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._common.frames import MARKER
from .._common.messages import InputError, figure_text, listing, log
from .._methods.outcome import relative_gap
from .._network.heritage import HERITAGE_KEY, heritage_with, inherit
from .._network.record import Record, read_record, unpack_array, unpack_frame
from .._network.reduced.components import candidate_components, checksums, current_table, solved_counts
from .._network.reduced.proof import is_solution_bounded
from .._views.display import Displayed
from .._views.scene import Scene, circuits_text
from .._views.units import gap_text
from .explanation import NO_ROOM, Verdicts
from .networks import built_with_solution
from .shedding import unserved_in_solution


class Reduction(Displayed):
    """`reduced.tep`: what a reduced network knows about its reduction.

    Parameters
    ----------
    n : pypsa.Network
        From `tep_reduce`, with its `meta`.

    Examples
    --------
    The examples of its methods use this network.

    >>> import pypsa_tepreduce as tep
    >>> n, table = tep.example("garver")
    >>> reduced = n.tep_reduce(table)
    >>> reduced.optimize(log_to_console=False)
    ('ok', 'optimal')
    """

    def __init__(self, n: pypsa.Network) -> None:
        self._n = n

    @property
    def _record(self) -> Record:
        record = read_record(self._n)
        if record is None:
            raise InputError(
                "This network has no record of a reduction. "
                "Use the one that n.tep_reduce() returns, and keep its n.meta."
            )
        return record

    @property
    def candidates(self) -> pd.DataFrame:
        """The candidates that the network now has.

        Returns
        -------
        pandas.DataFrame
            The table's surviving rows, plus `max_circuits` and the step that brought each in, `origin`.

        Examples
        --------
        >>> len(reduced.tep.candidates) < 15
        True
        """
        return current_table(self._n, candidate_components(self._n), self._record)

    @property
    def _changes(self) -> list[str]:
        """The components whose inputs are no longer those of the reduction."""
        sums = checksums(self._n)
        before = self._record.checksums or {}
        return [name for name, was in before.items() if not np.isclose(was, sums[name], 1e-11)]

    @property
    def _proof(self) -> Record:
        """The record, for figures that hold only for the network as it was reduced."""
        if changed := self._changes:
            log.warning(
                "The bound and the plan's cost are for this network as it was reduced. Its %s changed since. "
                "Call tep_plan() for new ones.",
                listing(changed),
            )
        return self._record

    @property
    def history(self) -> pd.DataFrame:
        """The LPs of the paper's loop.

        Returns
        -------
        pandas.DataFrame
            For each: `total_cost`, `ac_corridors`, `dc_corridors`, `largest_change`, `seconds`, and on a long
            horizon `is_estimate`.

        Examples
        --------
        >>> round(reduced.tep.history.total_cost[0])
        99000
        """
        return unpack_frame(self._record.history).rename_axis("iteration")

    @property
    def lower_bound(self) -> float:
        """No plan over the full table costs less.

        Returns
        -------
        float
            For the network as it was reduced. A notice says if that has changed.

        Examples
        --------
        >>> round(reduced.tep.lower_bound)
        110000
        """
        return self._proof.lower_bound

    @property
    def plan_cost(self) -> float | None:
        """The exact cost of a plan within the space.

        Returns
        -------
        float or None
            None if the method finds no plan, as "paper" does not.

        Examples
        --------
        >>> round(reduced.tep.plan_cost)
        110000
        """
        return self._proof.plan_cost

    @property
    def gap(self) -> float | None:
        """The most that pruning can have cost.

        Returns
        -------
        float or None
            1 - lower_bound / plan_cost.

        Examples
        --------
        >>> reduced.tep.gap < 1e-4
        True
        """
        record = self._proof
        return None if record.plan_cost is None else relative_gap(record.plan_cost, record.lower_bound)

    @property
    def stop_reason(self) -> str:
        """Why the reduction ended.

        Returns
        -------
        str
            "converged", "caps_unchanged", "max_iterations", "infeasible_caps" or "time_limit". A rival of the
            paper ends as "finished".

        Examples
        --------
        >>> reduced.tep.stop_reason != "time_limit"
        True
        """
        return self._record.stop_reason

    @property
    def splitting_outages(self) -> list[tuple[str, str]]:
        """Outages that are not secured: they split the grid whatever is built, or with "meshed", today's.

        Returns
        -------
        list of (str, str)
            Components and names.

        Examples
        --------
        >>> reduced.tep.splitting_outages
        []
        """
        return self._record.splitting_outages

    @property
    def circuits(self) -> pd.DataFrame:
        """What `optimize()` built.

        Returns
        -------
        pandas.DataFrame
            The built rows, plus `circuits`.

        Examples
        --------
        >>> int(reduced.tep.circuits.circuits.sum())
        4
        """
        rows = self.candidates.assign(circuits=self._counts())
        return rows[rows.circuits > 0]

    def _counts(self) -> np.ndarray:
        counts = solved_counts(self._n, candidate_components(self._n))
        if counts is None:
            raise InputError("This network is not solved yet. Call optimize() first.")
        return counts

    def built_network(self) -> pypsa.Network:
        """The grid with what `optimize()` built.

        Returns
        -------
        pypsa.Network
            An ordinary one with the solution and its prices, fit for any other tool. Its `objective` lacks
            the cost of the circuits, which are now fixed.

        Examples
        --------
        >>> len(reduced.tep.built_network().lines)
        10
        """
        n = built_with_solution(self._n, self._counts())
        if read_record(self._n):
            n.meta[HERITAGE_KEY] = heritage_with(self._n, self.circuits)
        return n

    def build_on(self, n: pypsa.Network, *, year: int | None = None) -> pypsa.Network:
        """Carry what `optimize()` built into another network, such as that of the next horizon.

        Parameters
        ----------
        n : pypsa.Network
            It is not changed.
        year : int, optional
            As for `Plan.build_on`.

        Returns
        -------
        pypsa.Network
            A copy with the circuits as fixed assets.

        Examples
        --------
        >>> len(reduced.tep.build_on(tep.example("garver")[0]).lines)
        10
        """
        return inherit(n, heritage_with(self._n, self.circuits), year)

    def explain(self, bus0: str, bus1: str) -> pd.DataFrame:
        """Say why a corridor is kept, excluded by a rule, or priced out.

        Parameters
        ----------
        bus0, bus1 : str
            The ends. For a converter, give its bus twice.

        Returns
        -------
        pandas.DataFrame
            For each `kind` of row: the `verdict`, its `benefit_to_cost` at the LP's prices, and the `reason`.

        Examples
        --------
        >>> reduced.tep.explain("4", "6").verdict[0]
        'kept'
        """
        origins = zip(self._record.rows, unpack_frame(self._record.candidates).origin, strict=True)
        chosen = {row: ("kept", f"the step {origin!r} brought it in") for row, origin in origins}
        is_ruled_out = unpack_array(self._record.ruled_out, "?") if self._record.ruled_out else np.zeros(0)
        verdicts = dict.fromkeys(np.flatnonzero(is_ruled_out).tolist(), ("ruled_out", NO_ROOM)) | chosen
        return Verdicts.unpack(self._record.table).explain(self._n, bus0, bus1, verdicts.get)

    def _plan_facts(self, record: Record) -> dict[str, str]:
        if record.plan_cost is None:
            return {}
        found = candidate_components(self._n)
        planned = pd.Series(record.plan, dtype=int).reindex(found[MARKER].astype(int), fill_value=0)
        rows = self.candidates.assign(circuits=planned.to_numpy())
        facts = {
            "Plan in the space": figure_text(record.plan_cost),
            "Its circuits": circuits_text(rows[rows.circuits > 0], "circuits"),
        }
        if record.unserved_energy is not None:
            facts["Unserved energy"] = f"{record.unserved_energy:,.1f} MWh"
        return facts | self._pruning_fact(record, record.plan_cost, not self._changes)

    @staticmethod
    def _pruning_fact(record: Record, cost: float, is_bounded: bool) -> dict[str, str]:
        if not is_bounded:
            return {"Pruning cost": "unknown, as this is not the model that was reduced"}
        return {"Pruning cost at most": gap_text(max(relative_gap(cost, record.lower_bound), 0.0))}

    def _solution_facts(self, record: Record) -> dict[str, str]:
        n = self._n
        facts = {"PyPSA's objective": figure_text(n.objective)}
        if record.plan_cost is not None:
            facts["The reduction's plan"] = figure_text(record.plan_cost)
        facts["Unserved energy"] = f"{unserved_in_solution(n):,.1f} MWh"
        return facts | self._pruning_fact(record, n.objective, is_solution_bounded(n))

    def _scene(self) -> Scene:
        record = self._proof
        n = self._n
        facts = {
            "Method": f"{record.method}, stopped by: {self.stop_reason}",
            "Candidates": f"{len(self.candidates):,} kept of {record.table_size:,}",
        }
        if record.answered and record.answered[1]:
            facts["Candidates"] += ", with an answer to the loss of {} of the plan's {} corridors".format(
                *record.answered
            )
        facts["Lower bound"] = figure_text(record.lower_bound)
        curves = self.history.reindex(columns=["total_cost"]).rename(
            columns={"total_cost": f"{'estimated ' * ('is_estimate' in self.history)}cost of the iteration"}
        )
        curves["lower bound"] = record.lower_bound
        if record.plan_cost is not None:
            curves["plan in the space"] = record.plan_cost
        if n.is_solved:
            shown = "Circuits built in the reduced space", n, self.circuits, "circuits"
        else:
            shown = "Reduced search space", n, self.candidates, "max_circuits"
        facts |= self._solution_facts(record) if n.is_solved else self._plan_facts(record)
        return Scene(*shown, facts | (record.basis or {}), curves, self.splitting_outages)

    def __repr__(self) -> str:
        return super().__repr__() if read_record(self._n) else "Not a reduced network: see n.tep_reduce()."

    def _repr_html_(self) -> str | None:
        return super()._repr_html_() if read_record(self._n) else None
