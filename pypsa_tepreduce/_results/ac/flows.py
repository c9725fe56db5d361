"""Runs AC power flow on a dispatch, and gathers what it violates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._common.arrays import Array
from ..._grid.candidates import Circuits
from ..._machine.budget import Budget
from ..._methods.progress import in_turn
from ..._network.problem import Problem
from ..._network.reading.hours import Reader
from ..._operation.engine import Operation
from ..._solvers.ac_flow import BASE_MVA, AcHour, after_joint_outage, branch_currents, solve_ac
from ..._solvers.executors import local_pool
from .circuits import AcCircuits
from .settings import AcSettings, ReactiveData

INTACT = "none"
OVERLOADS = "state element branch bus0 bus1 outage loading intact_loading active_loading"
VOLTAGES = "state bus outage voltage"
FAILURES = "state outage"


class Findings(NamedTuple):
    """Rows are by state, and hold the worst of its outages."""

    overloads: pd.DataFrame
    voltages: pd.DataFrame
    failures: pd.DataFrame
    losses: pd.Series  # MW in the intact grid, by state; NaN where that has not converged
    flows: int  # how many were run


def _rows(columns: str, *values: object) -> pd.DataFrame:
    return pd.DataFrame(dict(zip(columns.split(), np.broadcast_arrays(*values), strict=True)))  # type: ignore[arg-type]


def _joined(columns: str, parts: list[pd.DataFrame]) -> pd.DataFrame:
    filled = [part for part in parts if len(part)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=columns.split())


class AcFlows:
    def __init__(self, problem: Problem, built: Circuits, settings: AcSettings) -> None:
        self._problem = problem
        self._built = built
        self._settings = settings
        self._data = ReactiveData(problem.network, settings)
        self._band = self._data.band
        self._period = Reader(problem.network).period
        self._circuits: dict[int, AcCircuits] = {}

    def circuits(self, state: int) -> AcCircuits:
        period = int(self._period[state])
        if period not in self._circuits:
            self._circuits[period] = AcCircuits(self._problem, self._built, period)
        return self._circuits[period]

    def _loss_shares(self, island: Array, generation: Array, fed: Array, is_held: Array) -> Array:
        """An island in which no plant runs is held where most is fed in, such as at a converter."""
        shares = generation.clip(min=0) * is_held
        if self._settings.slack_bus is not None:
            slack = self._problem.grid.buses.get_loc(self._settings.slack_bus)
            shares = np.where(island == island[slack], np.arange(len(island)) == slack, shares)
        by_feed = np.lexsort((-fed, ~is_held, island))
        largest = by_feed[np.unique(island[by_feed], return_index=True)[1]]
        shares[largest] += np.bincount(island, shares) == 0
        return shares

    def hours(self, operation: Operation) -> list[AcHour]:
        data = self._data
        reactive = data.reactive_power(operation.states, operation.units)
        generation = data.generation(operation.units)
        set_points = data.set_points(operation.states)
        holders, limits = data.voltage_control(operation.states, operation.sizes)
        hours = []
        for place, state in enumerate(operation.states):
            circuits = self.circuits(state)
            fed = circuits.injections(operation, place)
            shares = self._loss_shares(circuits.grid.island, generation[place], fed, holders[place])
            set_point = np.where(holders[place] | (shares > 0), set_points[place], np.nan)
            own_limits = np.where(holders[place], limits[:, place], [[-np.inf], [np.inf]])
            angles, shifts = circuits.angles_and_shifts(circuits.flows(operation, place))
            hours.append(AcHour(fed + 1j * reactive[place], set_point, own_limits, shares, angles, shifts))
        return hours

    def _check(self, state: int, hour: AcHour, ratings: Array, units: Array) -> Findings:
        circuits = self.circuits(state)
        grid = circuits.grid
        buses = self._problem.grid.buses.to_numpy()
        names = circuits.elements.name.to_numpy()[circuits.element]
        cases = np.append(INTACT, names[circuits.outages])
        voltages, lacks_reactive_power = solve_ac(grid, hour, circuits.outages)
        is_left = np.ones(len(voltages), dtype=bool)[:, None] * np.ones(len(names), dtype=bool)
        is_left[1 + np.arange(len(circuits.outages)), circuits.outages] = False
        if joint := list(circuits.joint_outages(units)):
            more = (after_joint_outage(grid, hour, own.left, own.fed) for own in joint)
            voltages, lacks_reactive_power = map(
                np.concatenate, zip((voltages, lacks_reactive_power), *more, strict=True)
            )
            cases = np.append(cases, [own.name for own in joint])
            is_left = np.vstack([is_left, *(own.left > 0 for own in joint)])
        has_failed = np.isnan(voltages).any(axis=1) | lacks_reactive_power
        failures = cases[:1] if has_failed[0] else cases[has_failed]

        first, second = branch_currents(grid, hour.shift, voltages)
        sent = voltages[:, grid.bus0] * first.conj()
        losses = BASE_MVA * (sent[0] + voltages[0, grid.bus1] * second[0].conj()).real.sum()
        short_term = circuits.built_grid.short_term[circuits.element]
        limits = ratings.clip(min=1e-9) * np.where(cases[:, None] == INTACT, 1, short_term) / BASE_MVA
        loading = np.nan_to_num(np.maximum(np.abs(first), np.abs(second)) / limits)
        loading *= is_left
        over = np.flatnonzero(loading.max(axis=0) > 1 + self._settings.tolerance)
        worst = loading[:, over].argmax(axis=0)
        element = circuits.element[over]
        ends = (buses[end[element]] for end in (circuits.built_grid.bus0, circuits.built_grid.bus1))
        figures = loading[worst, over], loading[0, over], np.abs(sent[worst, over].real) / limits[worst, over]
        overloads = _rows(
            OVERLOADS,
            state,
            circuits.built_grid.elements[element],
            names[over],
            *ends,
            cases[worst],
            *figures,
        )

        magnitude = np.abs(voltages)
        beyond = np.nan_to_num(np.maximum(self._band[0] - magnitude, magnitude - self._band[1]))
        is_connected = np.isin(np.arange(len(buses)), [grid.bus0, grid.bus1])
        out = np.flatnonzero((beyond.max(axis=0) > 1e-6) & is_connected)
        worst = beyond[:, out].argmax(axis=0)
        out_of_band = _rows(VOLTAGES, state, buses[out], cases[worst], magnitude[worst, out])
        return Findings(
            overloads, out_of_band, _rows(FAILURES, state, failures), pd.Series({state: losses}), len(cases)
        )

    def findings(self, operations: list[Operation]) -> Findings:
        jobs = [
            (int(state), hour, self.circuits(state).ratings(operation, place), operation.units[place])
            for operation in operations
            for place, (state, hour) in enumerate(zip(operation.states, self.hours(operation), strict=True))
        ]
        futures = [local_pool().submit(self._check, *job) for job in jobs]
        try:
            done = in_turn(futures, "snapshots checked in AC", Budget(), self._problem.options.progress)
            overloads, voltages, failures, losses, flows = zip(
                *(own.result() for _, own in done), strict=True
            )
        finally:
            for future in futures:
                future.cancel()
        tables = zip((OVERLOADS, VOLTAGES, FAILURES), (overloads, voltages, failures), strict=True)
        return Findings._make(
            [*(_joined(columns, list(parts)) for columns, parts in tables), pd.concat(losses), sum(flows)]
        )
