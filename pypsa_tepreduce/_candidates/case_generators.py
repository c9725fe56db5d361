"""The generators of a MATPOWER case, with their costs as straight pieces."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._common.arrays import Array
from .._common.messages import InputError, log
from .case_dc import names_of
from .case_text import COLUMNS, Case

_SEGMENTS = 20
_NARROWEST = 1e-3  # MW
_ROUNDING = 1e-4  # of a curve's highest cost


def _curve(
    row: Array, least: float, most: float, what: str, useful: float = np.inf
) -> tuple[Array, Array, bool]:
    """The knots from `least` to `most` MW, the cost at each, and whether that is exact between them.

    A curve is followed closely up to `useful` MW.
    """
    model = row[0]
    count = int(row[3]) if len(row) > 3 and np.isfinite(row[3]) else -1
    terms = row[4 : 4 + count * (2 if model == 1 else 1)]
    if model not in (1, 2) or count < 0 or len(terms) < count * (3 - model) or np.isnan(terms).any():
        raise InputError(f"{what} is incomplete, or of a model other than 1 and 2. Correct it.")
    if model == 2:
        is_exact = not terms[:-2].any()
        top = useful if least < useful < most and not is_exact else most
        knots = np.union1d(np.linspace(least, top, 2 if is_exact else _SEGMENTS + 1), [most])
        return knots, np.polyval(terms, knots), is_exact
    points = terms.reshape(-1, 2)
    power, cost = points[np.append(True, np.diff(points, axis=0).any(axis=1))[:count]].T  # points may repeat
    if len(power) == 1 and most - least < 2 * _NARROWEST:
        return np.array([least, most]), np.repeat(cost, 2), True
    if len(power) < 2 or (np.diff(power) <= 0).any():
        raise InputError(f"{what} needs two or more points of rising power. Correct it.")
    knots = np.concatenate([[least], power[1:-1][(power[1:-1] > least) & (power[1:-1] < most)], [most]])
    piece = np.searchsorted(power[1:-1], knots)  # the outer pieces go on beyond their points
    return knots, cost[piece] + (np.diff(cost) / np.diff(power))[piece] * (knots - power[piece]), True


def dc_line_costs(case: Case) -> pd.Series:
    costs = {}
    for number, row in case.tables.get("dclinecost", pd.DataFrame()).iterrows():
        knots, cost, is_exact = _curve(row.to_numpy(dtype=float), -1e6, 1e6, f"dclinecost row {number}")
        if not is_exact or np.ptp(np.diff(cost) / np.diff(knots)) > 1e-9:
            raise InputError(f"dclinecost row {number} is not linear, which is not supported. Make it so.")
        costs[number] = (cost[-1] - cost[0]) / 2e6
    return pd.Series(costs, dtype=float)


def _is_convex(points: Array, cost: Array) -> bool:
    """Whether taking the cheapest pieces first saves no more than the rounding of a file's numbers."""
    slopes = np.diff(cost) / np.diff(points)
    order = np.argsort(slopes, kind="stable")
    knots, in_order = (np.append(0, np.cumsum(np.diff(own)[order])) for own in (points, cost))
    saved = cost - cost[0] - np.interp(points - points[0], knots, in_order)
    return bool(saved.max() <= _ROUNDING * np.abs(cost).max())


def _add_voltage_control(n: pypsa.Network, plants: pd.DataFrame, bus_type: pd.Series) -> None:
    """A plant's first piece has all its reactive power."""
    plants = plants.assign(bus=names_of(plants.gen_bus)).rename("gen {}".format)
    kind = plants.bus.map(bus_type)
    control = np.select([(kind == 3) & ~plants.bus.duplicated(), kind.isin([2, 3])], ["Slack", "PV"], "PQ")
    n.generators.loc[plants.index, "control"] = control
    n.generators.loc[plants.index, "q_set"] = plants.qg.where(control == "PQ", 0.0)
    n.generators["q_min"] = plants.qmin
    n.generators["q_max"] = plants.qmax
    levels = plants[(control != "PQ") & (plants.vg > 0)].groupby("bus").vg.first()
    n.buses.loc[levels.index, "v_mag_pu_set"] = levels


def add_generators(n: pypsa.Network, case: Case, cost_factor: float, bus_type: pd.Series) -> None:
    """A plant with a bent cost curve becomes a generator for each piece. The first also covers Pmin."""
    plants = case.table("gen", COLUMNS["gen"], 10)
    plants = plants[(plants.gen_status > 0) & names_of(plants.gen_bus).isin(n.buses.index)]
    costs = case.tables.get("gencost", pd.DataFrame())
    pieces = {}
    bent = 0
    left_out = 0.0
    demand = n.loads.p_set.clip(lower=0).sum()
    if cost_factor and len(costs) < len(case.tables["gen"]):
        raise InputError("gencost has fewer rows than gen. Complete it, or leave generator_costs off.")
    for number, bus, least, most in zip(
        plants.index, names_of(plants.gen_bus), plants.pmin, plants.pmax, strict=True
    ):
        knots = np.array([least, most]).clip(-1e7, 1e7)
        slopes = np.zeros(1)
        if cost_factor:
            what = f"gencost row {number}"
            ends = (knots[0], max(knots[1], knots[0] + _NARROWEST))
            points, cost, is_exact = _curve(costs.loc[number].to_numpy(dtype=float), *ends, what, demand)
            knots = np.minimum(points, most)
            slopes = np.diff(cost) / np.diff(points)
            if not _is_convex(points, cost):
                raise InputError(f"{what} is not convex, which is not supported. Let its slope never fall.")
            bent = bent + (not is_exact)
            left_out = left_out + cost[0] - slopes[0] * knots[0]
        for piece, slope in enumerate(slopes):
            limits = (knots[0], knots[1]) if piece == 0 else (0.0, knots[piece + 1] - knots[piece])
            pieces[f"gen {number}" + f" piece {piece + 1}" * (piece > 0)] = bus, *limits, slope * cost_factor
    if bent:
        log.warning("The curved costs of %d generators are taken in %d straight segments.", bent, _SEGMENTS)
    if abs(left_out) > 1e-9:
        log.warning(
            "Generation costs of %.6g an hour do not depend on the dispatch, and are left out.", left_out
        )
    table = pd.DataFrame.from_dict(pieces, "index", columns=["bus", "least", "most", "marginal_cost"])
    size = np.maximum(table.most.abs(), table.least.abs()).replace(0, 1.0)
    sizes = {"p_nom": size, "p_max_pu": table.most / size, "p_min_pu": table.least / size}
    n.add("Generator", table.index, **table[["bus", "marginal_cost"]], **sizes)
    _add_voltage_control(n, plants, bus_type)
