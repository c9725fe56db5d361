"""AC power flow by lightsim2grid, on the intact grid and after each of some outages."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Array, renumber
from .._common.messages import InputError

BASE_MVA = 100.0
_MOST_ITERATIONS = 20
_TOLERANCE = 1e-6  # MVA
_LOAD, _HELD, _SLACK = 1, 2, 3  # MATPOWER's types of buses


class AcGrid(NamedTuple):
    """Per unit. A branch is a π with an ideal transformer at its first end."""

    bus0: Array
    bus1: Array
    impedance: Array
    charging: Array
    tap: Array
    shunt: Array  # by bus, as is the next
    island: Array


class AcHour(NamedTuple):
    """By bus, but for the `shift`."""

    power: Array  # MW + j Mvar fed in
    set_point: Array  # of the voltage; NaN where nothing holds it
    loss_share: Array  # the weight with which each takes the losses
    angle: Array  # of the DC power flow, to start from
    shift: Array  # radians, by branch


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
    """Of one island, by way of MATPOWER's tables."""
    set_point = hour.set_point[buses]
    share = hour.loss_share[buses]
    held = np.flatnonzero(np.isfinite(set_point))
    bus = np.zeros((len(buses), 13))
    bus[:, 0] = 1 + np.arange(len(buses))
    bus[:, 1] = np.where(np.isfinite(set_point), _HELD, _LOAD)
    bus[share.argmax(), 1] = _SLACK
    bus[:, 2] = -hour.power[buses].real
    bus[:, 3] = -hour.power[buses].imag
    bus[:, 4] = BASE_MVA * grid.shunt[buses].real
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
    branch[:, 4] = grid.charging[branches]
    branch[:, 8] = grid.tap[branches]  # with a tap, all count as transformers and so keep their order
    branch[:, 9] = np.rad2deg(hour.shift[branches])
    branch[:, 10] = 1
    with warnings.catch_warnings(action="ignore"):
        tables = {"baseMVA": BASE_MVA, "bus": bus, "gen": generator, "branch": branch}
        model = _lightsim().network.init_from_matpower(tables)
    for number in np.flatnonzero(share[held] > 0).tolist():
        model.add_gen_slackbus(number, float(share[held[number]]))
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


def solve_ac(grid: AcGrid, hour: AcHour, outages: Array) -> Array:
    """The voltages, case × bus: intact, and then after each of these rising outages, none of which splits.

    They are NaN in an island whose flow has not converged, and 1 at a bus without branches.
    """
    voltages = np.ones((1 + len(outages), len(grid.island)), dtype=complex)
    for island in np.unique(grid.island[grid.bus0]):
        buses = np.flatnonzero(grid.island == island)
        branches = np.flatnonzero(grid.island[grid.bus0] == island)
        model = _model(grid, hour, buses, branches)
        start = np.nan_to_num(hour.set_point[buses], nan=1.0) * np.exp(1j * hour.angle[buses])
        intact = model.ac_pf(start, _MOST_ITERATIONS, _TOLERANCE)
        voltages[:, buses] = intact if len(intact) else np.nan
        own = np.flatnonzero(np.isin(outages, branches))
        if len(intact) and len(own):
            voltages[np.ix_(1 + own, buses)] = _after_outages(
                model, intact, np.searchsorted(branches, outages[own])
            )
    return voltages


def branch_currents(grid: AcGrid, shift: Array, voltages: Array) -> tuple[Array, Array]:
    """The currents into each branch at its two ends, per unit, as case × branch."""
    series = 1 / grid.impedance
    own = series + 0.5j * grid.charging
    ratio = grid.tap * np.exp(1j * shift)
    first = voltages[:, grid.bus0]
    second = voltages[:, grid.bus1]
    return (
        own / grid.tap**2 * first - series / ratio.conj() * second,
        own * second - series / ratio * first,
    )
