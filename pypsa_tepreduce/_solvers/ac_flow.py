"""AC power flow by lightsim2grid, on the intact grid and after each of some outages."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._common.arrays import Array, renumber
from .._common.messages import InputError, no_warnings

BASE_MVA = 100.0
_MOST_ITERATIONS = 20
_TOLERANCE = 1e-6  # MVA
_LEAST_IMPEDANCE = 1e-6  # per unit, for a busbar coupler
_MOST_SWITCHINGS = 20  # rounds in which buses meet their reactive limits, or leave them
# After an outage, a flow is solved again only where a limit is exceeded by more than either of these.
_TELLING_MVAR = 10.0
_TELLING_VOLTAGE = 2e-4  # per unit, from the excess over the bus's own admittance
_LOAD, _HELD, _SLACK = 1, 2, 3  # MATPOWER's types of buses


class AcGrid(NamedTuple):
    """An AC grid in per unit. A branch is a π with an ideal transformer at its first end."""

    bus0: Array
    bus1: Array
    impedance: Array
    admittance: Array  # to ground, half of it at each end
    tap: Array
    shunt: Array  # by bus, as is the next
    island: Array


class AcHour(NamedTuple):
    """One hour's injections and set points by bus, but for the `shift`."""

    power: Array  # MW + j Mvar fed in
    set_point: Array  # of the voltage; NaN where nothing holds it
    reactive_limits: Array  # the least and the most Mvar that holding it may add, as 2 × bus
    loss_share: Array  # the weight with which each takes the losses
    angle: Array  # of the DC power flow, to start from
    shift: Array  # radians, by branch


class AcSolution(NamedTuple):
    """AC flows by case: the intact grid, and then each outage."""

    voltages: Array  # case × bus; NaN in an island whose flow has not converged, and 1 without branches
    lacks_reactive_power: Array  # whether an island's last held bus is beyond its limits


def with_least_impedance(impedance: Array) -> Array:
    return np.where(np.abs(impedance) < _LEAST_IMPEDANCE, 1j * _LEAST_IMPEDANCE, impedance)


def _lightsim() -> Any:
    try:
        import lightsim2grid.algorithm
        import lightsim2grid.contingencyAnalysis
        import lightsim2grid.network
    except ImportError:
        raise InputError("The AC check needs lightsim2grid. Run: pip install 'pypsa-tepreduce[ac]'") from None
    return lightsim2grid


def require_solver() -> None:
    _lightsim()


def _model(grid: AcGrid, hour: AcHour, buses: Array, branches: Array) -> Any:
    """The solver's model of one island, by way of MATPOWER's tables."""
    set_point = hour.set_point[buses]
    held = np.flatnonzero(np.isfinite(set_point))
    bus = np.zeros((len(buses), 13))
    bus[:, 0] = 1 + np.arange(len(buses))
    bus[:, 1] = np.where(np.isfinite(set_point), _HELD, _LOAD)
    bus[hour.loss_share[buses].argmax(), 1] = _SLACK
    bus[:, 2] = -hour.power[buses].real
    bus[:, 3] = -hour.power[buses].imag
    half = grid.admittance[branches].real / 2
    ends = np.append(grid.bus0[branches], grid.bus1[branches])
    iron = np.bincount(ends, np.append(half / grid.tap[branches] ** 2, half), len(grid.island))
    bus[:, 4] = BASE_MVA * (grid.shunt.real + iron)[buses]
    bus[:, 5] = BASE_MVA * grid.shunt[buses].imag
    bus[:, [6, 7, 9, 10, 11]] = 1
    generator = np.zeros((len(held), 21))
    generator[:, 0] = 1 + held
    generator[:, [3, 4, 6, 7, 8, 9]] = 1e9, -1e9, BASE_MVA, 1, 1e9, -1e9
    generator[:, 5] = set_point[held]
    branch = np.zeros((len(branches), 13))
    for column, end in enumerate((grid.bus0, grid.bus1)):
        branch[:, column] = 1 + renumber(end[branches], buses, len(grid.island))
    branch[:, 2] = grid.impedance[branches].real
    branch[:, 3] = grid.impedance[branches].imag
    branch[:, 4] = grid.admittance[branches].imag
    branch[:, 8] = grid.tap[branches]  # with a tap, all count as transformers and so keep their order
    branch[:, 9] = np.rad2deg(hour.shift[branches])
    branch[:, 10] = 1
    with no_warnings():
        tables = {"baseMVA": BASE_MVA, "bus": bus, "gen": generator, "branch": branch}
        model = _lightsim().network.init_from_matpower(tables)
    model.deactivate_result_computation()
    model.change_algorithm(_lightsim().algorithm.AlgorithmType.NR_KLU)
    return model


def _after_outages(model: Any, intact: Array, outages: Array) -> Array:
    analysis = _lightsim().contingencyAnalysis.ContingencyAnalysisCPP(model)
    analysis.change_algorithm(_lightsim().algorithm.AlgorithmType.NR_KLU)
    analysis.add_multiple_n1(outages.tolist())
    analysis.compute(intact, _MOST_ITERATIONS, _TOLERANCE)
    order = np.argsort([branch for (branch,) in analysis.my_defaults()])
    converged = np.array(analysis.converged_mask())
    return np.where(converged[:, None], analysis.get_voltages(), np.nan)[order]


class _Island:
    """Power flow with reactive limits: a bus that meets one feeds that in, and lets its voltage go."""

    def __init__(self, grid: AcGrid, hour: AcHour, island: int) -> None:
        self._grid = grid
        self._hour = hour
        self.buses = np.flatnonzero(grid.island == island)
        self.branches = np.flatnonzero(grid.island[grid.bus0] == island)
        self._is_held = np.isfinite(hour.set_point) & (grid.island == island)
        self.model = _model(grid, hour, self.buses, self.branches)
        self._side, self._share = np.full((2, self._is_held.sum()), np.nan)  # as the model has them
        ends = np.append(grid.bus0, grid.bus1)
        entries = np.ones(len(ends)), (np.arange(len(ends)), ends)
        self._at_bus = sparse.csr_array(entries, (len(ends), len(grid.island)))

    def _set_limits(self, side: Array) -> None:
        """Have the buses whose `side` is 1 or -1 feed in their most or their least."""
        side = side[self._is_held]
        fixed = np.select([side < 0, side > 0], self._hour.reactive_limits[:, self._is_held], 0.0)
        share = self._hour.loss_share[self._is_held] * (side == 0)
        share = share if share.any() else 1.0 * (side == 0)
        for number in np.flatnonzero((side != self._side) | (share != self._share)).tolist():
            self.model.set_gen_voltage_regulator_on(number, bool(side[number] == 0))
            self.model.change_q_gen(number, fixed[number])
            if share[number] > 0:
                self.model.add_gen_slackbus(number, share[number])
            else:
                self.model.remove_gen_slackbus(number)
        self._side, self._share = side, share

    def excess(self, voltages: Array, side: Array, outages: Array) -> Array:
        """Case × bus: the Mvar beyond the limits of those that hold. Each case lacks one of the `outages`."""
        grid = self._grid
        currents = np.hstack(branch_currents(grid, self._hour.shift, voltages))
        cases = np.flatnonzero(outages >= 0)
        currents[cases, outages[cases]] = currents[cases, len(grid.bus0) + outages[cases]] = 0
        fed = BASE_MVA * voltages * (currents @ self._at_bus + grid.shunt * voltages).conj()
        needed = np.nan_to_num(fed.imag - self._hour.power.imag)
        excess = needed - needed.clip(*self._hour.reactive_limits)
        return np.where(self._is_held & (side == 0) & (np.abs(excess) > 1e-3), excess, 0.0)

    def solve(self, start: Array, side: Array, outage: int = -1) -> tuple[Array, Array, bool]:
        """The voltages, the buses at their limits, and whether reactive power is lacking."""
        hour = self._hour
        voltages = start.copy()
        was_released = np.zeros(len(side), dtype=bool)
        for _ in range(_MOST_SWITCHINGS):
            self._set_limits(side)
            found = self.model.ac_pf(voltages[self.buses], _MOST_ITERATIONS, _TOLERANCE)
            voltages[self.buses] = found if len(found) else np.nan
            if not len(found):
                return voltages, side, False
            excess = self.excess(voltages[None], side, np.array([outage]))[0]
            # Near neighbours work against each other, so the worst offenders go first.
            switches = np.abs(excess) >= max(np.abs(excess).max() / 10, 1e-9)
            holds = self._is_held & (side == 0)
            if (switches == holds).all():  # one bus must hold
                switches[np.where(holds, np.ptp(hour.reactive_limits, axis=0), -1).argmax()] = False
            releases = (side * (np.abs(voltages) - hour.set_point) > 1e-6) & ~was_released & ~excess.any()
            if not (switches | releases).any():
                break
            was_released |= releases
            side = np.where(switches, np.sign(excess), side * ~releases)
        return voltages, side, bool(excess.any())

    def solve_without(self, outage: int, start: Array, side: Array) -> tuple[Array, Array, bool]:
        place = int(np.searchsorted(self.branches, outage))
        self.model.deactivate_trafo(place)
        found = self.solve(start, side, outage)
        self.model.reactivate_trafo(place)
        return found

    def is_telling(self, excess: Array) -> Array:
        """Whether keeping to the limits, in each case, would change any voltage noticeably."""
        grid = self._grid
        series = np.tile(1 / np.abs(grid.impedance), 2)
        own = BASE_MVA * np.bincount(np.append(grid.bus0, grid.bus1), series, len(grid.island))
        return np.asarray((np.abs(excess) > np.minimum(_TELLING_MVAR, _TELLING_VOLTAGE * own)).any(axis=1))


def solve_ac(grid: AcGrid, hour: AcHour, outages: Array) -> AcSolution:
    """Solve the intact grid, and then each of these rising outages, none of which splits it."""
    voltages = np.ones((1 + len(outages), len(grid.island)), dtype=complex)
    is_lacking = np.zeros(len(voltages), dtype=bool)
    start = np.nan_to_num(hour.set_point, nan=1.0) * np.exp(1j * hour.angle)
    for number in np.unique(grid.island[grid.bus0]):
        island = _Island(grid, hour, number)
        buses = island.buses
        intact, side, lacks = island.solve(start, np.zeros(len(start)))
        voltages[:, buses] = intact[buses]
        is_lacking |= lacks
        own = np.flatnonzero(np.isin(outages, island.branches))
        if np.isnan(intact[buses]).any() or not len(own):
            continue
        after = np.tile(intact, (len(own), 1))
        places = np.searchsorted(island.branches, outages[own])
        after[:, buses] = _after_outages(island.model, intact[buses], places)
        for case in np.flatnonzero(island.is_telling(island.excess(after, side, outages[own]))):
            after[case], _, lacks = island.solve_without(outages[own[case]], after[case], side)
            is_lacking[1 + own[case]] |= lacks
        voltages[np.ix_(1 + own, buses)] = after[:, buses]
    return AcSolution(voltages, is_lacking)


def after_joint_outage(grid: AcGrid, hour: AcHour, left: Array, fed: Array) -> AcSolution:
    """One case, with the share of each branch that is `left`, and with these MW more at each bus."""
    left = left.clip(min=1e-9)
    rest = grid._replace(impedance=grid.impedance / left, admittance=grid.admittance * left)
    return solve_ac(rest, hour._replace(power=hour.power + fed), np.zeros(0, dtype=int))


def branch_currents(grid: AcGrid, shift: Array, voltages: Array) -> tuple[Array, Array]:
    """The currents into each branch at its two ends, per unit, as case × branch."""
    series = 1 / grid.impedance
    own = series + grid.admittance / 2
    ratio = grid.tap * np.exp(1j * shift)
    first = voltages[:, grid.bus0]
    second = voltages[:, grid.bus1]
    return (
        own / grid.tap**2 * first - series / ratio.conj() * second,
        own * second - series / ratio * first,
    )
