"""The AC grid of a plan in one period, circuit by circuit where one may fail."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import linalg

from ..._common.arrays import Array
from ..._common.frames import DERATING, PASSIVE, ac_buses, active, static
from ..._formulations.outages import Security
from ..._grid.candidates import Circuits, as_arrays
from ..._grid.power_flow import BuiltGrid
from ..._grid.topology import islands_of
from ..._network.problem import Problem
from ..._network.writing.components import charging_of
from ..._operation.engine import Operation
from ..._solvers.ac_flow import BASE_MVA, AcGrid, with_least_impedance
from ..projects import projects_of

_FREE = 1e-7  # the weight of a branch whose phase shift is open, when angles are fitted to the flows
_DEFAULTS = {
    "tap_ratio": 1.0,
    "tap_side": 0,
    "phase_shift": 0.0,
    DERATING: 1.0,
    "r_pu": 0.0,
    "b_pu": 0.0,
    "g_pu": 0.0,
}


def _existing(problem: Problem, grid: BuiltGrid) -> pd.DataFrame:
    n = problem.network
    tables = pd.concat({name: static(n, name) for name in PASSIVE}).loc[problem.grid.branches[grid.branches]]
    table = tables.reindex(columns=list(_DEFAULTS)).astype(float).fillna(_DEFAULTS)
    table["tap_ratio"] = table.tap_ratio.replace(0.0, 1.0)
    # The π that PyPSA makes of a T has another reactance than DC power flow uses.
    table["x_share"] = (tables.x_pu / tables.x_pu_eff).astype(float).fillna(1.0)
    range_of_shift = tables.reindex(columns=["phase_shift_min", "phase_shift_max"]).astype(float)
    moving = [
        ("Transformer", name)
        for name in n.transformers_t.get("phase_shift", pd.DataFrame()).columns.get_level_values(-1)
    ]
    measures = problem.candidates.measures.built_in(grid.built).in_service(grid.period)
    is_shifted = np.isin(grid.branches, measures.branch[measures.shift > 0]) | table.index.isin(moving)
    return table.assign(
        name=[" ".join(key) for key in table.index],
        is_shifted=is_shifted | (range_of_shift.phase_shift_min < range_of_shift.phase_shift_max),
        added_rating=grid.added_rating,
    )


def _new(problem: Problem, grid: BuiltGrid) -> pd.DataFrame:
    chosen, counts = (values[grid.in_plan] for values in as_arrays(grid.built))
    rows = problem.candidate_rows.iloc[chosen]
    base = rows.bus0.map(static(problem.network, "Bus").v_nom).to_numpy(dtype=float) ** 2
    derating = problem.table.iloc[rows.row].reindex(columns=[DERATING])[DERATING]
    table = {
        "name": [f"new {projects_of(problem, {own: 1})[0].name}" for own in chosen.tolist()],
        "r_pu": rows.r.to_numpy() / base / counts,
        "b_pu": charging_of(rows).to_numpy() * base * counts,
        "phase_shift": rows.phase_shift.to_numpy(),
        DERATING: derating.astype(float).fillna(1.0).to_numpy(),
    }
    return pd.DataFrame(
        _DEFAULTS | table | {"is_shifted": False, "x_share": 1.0, "added_rating": 0.0}, index=chosen
    )


class JointOutage(NamedTuple):
    name: str
    left: Array  # the share of each part that stays in service
    fed: Array  # by bus: the MW more that it feeds in


class AcCircuits:
    """An element is an existing branch, or a row of the plan. One that may lose a circuit has two `parts`."""

    def __init__(self, problem: Problem, built: Circuits, period: int) -> None:
        sets = problem.case.outage_sets
        security = Security(problem.grid, problem.candidates, built, problem.outages, sets=sets)
        self.built_grid = grid = security.grids[period]
        self.elements = pd.concat([_existing(problem, grid), _new(problem, grid)], ignore_index=True)
        buses = problem.grid.buses
        self._is_ac = buses.isin(ac_buses(problem.network).index)[grid.bus0]

        failing, _, splits = security.lodfs(period)
        is_secured = self._is_ac[failing]
        self.splitting = failing[splits & is_secured]
        failing = failing[~splits & is_secured]
        whole = np.flatnonzero(self._is_ac)
        divided = failing[grid.share[failing] < 1]
        self.element = np.append(whole, divided)  # by part, as is the next
        self.share = np.append(
            np.where(np.isin(whole, divided), grid.share[whole], 1.0), 1 - grid.share[divided]
        )
        self.outages = np.searchsorted(whole, failing)
        self.grid = self._ac_grid(problem, period)
        self._sets = sets
        self._security = security

    def joint_outages(self, units: Array) -> Iterator[JointOutage]:
        """Each set that leaves the grid whole, given the units' output in one state."""
        factors = self._security.set_factors(self.built_grid.period)
        if self._sets is None or factors is None:
            return
        outputs = self._security.of_plants(units[None], 0.0)[0]
        for place in sorted(set(range(len(factors.sets))) - {place for place, _ in factors.cuts}):
            members = slice(*factors.first[place : place + 2])
            element, plant = factors.element[members], factors.plant[members]
            gone = np.bincount(element[element >= 0], factors.share[members][element >= 0], len(self._is_ac))
            fed = self._sets.made_up[:, plant[plant >= 0]] @ outputs[plant[plant >= 0]]
            yield JointOutage(self._sets.names[factors.sets[place]], 1 - gone[self.element], fed)

    def _ac_grid(self, problem: Problem, period: int) -> AcGrid:
        n = problem.network
        grid = self.built_grid
        parts = self.elements.iloc[self.element]
        tap = parts.tap_ratio.to_numpy()
        self._is_turned = parts.tap_side.to_numpy() == 1
        ends = np.array([grid.bus0[self.element], grid.bus1[self.element]])
        bus0, bus1 = np.where(self._is_turned, ends[::-1], ends)
        count = len(problem.grid.buses)
        shunts = active(n, "ShuntImpedance")
        places = problem.grid.buses.get_indexer(shunts.bus)
        shunt = np.bincount(places, shunts.g_pu, count) + 1j * np.bincount(places, shunts.b_pu, count)
        impedance = parts.r_pu.to_numpy() + 1j * grid.reactance[self.element] * parts.x_share.to_numpy()
        return AcGrid(
            bus0=bus0,
            bus1=bus1,
            impedance=with_least_impedance(BASE_MVA * impedance / self.share),
            admittance=(parts.g_pu + 1j * parts.b_pu).to_numpy() * self.share / BASE_MVA,
            tap=tap,
            shunt=shunt / BASE_MVA,
            island=islands_of(count, bus0, bus1),
        )

    def flows(self, operation: Operation, place: int) -> Array:
        """The DC flows, by element."""
        grid = self.built_grid
        return np.append(operation.branches[place, grid.branches], operation.built[place, grid.in_plan])

    def injections(self, operation: Operation, place: int) -> Array:
        """Whatever feeds the AC grid, it is what the flows carry away."""
        grid = self.built_grid
        incidence = grid.incidence(grid.bus0, grid.bus1)
        fed = (self._is_ac * self.flows(operation, place)) @ incidence
        if operation.losses is None:
            return fed
        lost = operation.losses[place, np.append(grid.branches, len(grid.grid.bus0) + grid.in_plan)]
        return fed + (self._is_ac * lost / 2) @ abs(incidence)

    def ratings(self, operation: Operation, place: int) -> Array:
        """Ratings by part, and without any derating for the plan."""
        grid = self.built_grid
        new = grid.new_ratings(None if operation.gain is None else operation.gain[[place]])
        usable = np.append(operation.ratings[place, grid.branches], new)
        added = self.elements.added_rating.to_numpy()
        return (added + (usable - added) / self.elements[DERATING].to_numpy())[self.element] * self.share

    def angles_and_shifts(self, flows: Array) -> tuple[Array, Array]:
        """The buses' angles and the parts' shifts that give these DC flows."""
        grid = self.built_grid
        is_shifted = self.elements.is_shifted.to_numpy(dtype=bool)
        fixed = np.deg2rad(self.elements.phase_shift.to_numpy())
        across = grid.reactance * flows
        incidence = grid.incidence(grid.bus0, grid.bus1)
        weighted = incidence.T @ sparse.diags_array(np.where(is_shifted, _FREE, 1.0))
        is_root = np.isin(np.arange(len(grid.island)), np.unique(grid.island, return_index=True)[1])
        matrix = sparse.csc_array(weighted @ incidence + sparse.diags_array(1.0 * is_root))
        angles = np.atleast_1d(linalg.spsolve(matrix, weighted @ (across + fixed)))
        shift = np.where(is_shifted, incidence @ angles - across, fixed)[self.element]
        return angles, np.where(self._is_turned, -shift, shift)
