"""Turns PyPSA's model of a network into a `System`, to which candidates can be added."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from ..._common.arrays import ABSENT, Array
from ..._common.frames import static
from ..._common.messages import InputError
from ..._common.options import Options
from ..._formulations.system import System
from ..._formulations.upgraded_losses import without_losses_of_upgradable_lines
from ..._formulations.voltage import Angles
from ..._grid.candidates import Candidates
from ..._solvers.linopy_bridge import program_of
from ..._solvers.program import Builder, Program
from ..atmosphere import ATMOSPHERE, define_budgets
from ..building import build_model, require_room_for_model
from ..checks.coupling import LEVELS
from ..checks.preparation import shedding_generators
from ..limits import expansion_limits
from ..pypsa_model import ModelView, copy_network
from ..writing.components import add_anchors
from .shared_models import shared_model
from .system import read_system, with_unserved

Labels = dict[str, xr.DataArray]  # a system's columns, by PyPSA's names for its variables


def _model_with_user_constraints(
    network: pypsa.Network, candidates: Candidates, options: Options
) -> ModelView:
    n = copy_network(network)
    buses = static(n, "Bus").index
    ends = np.concatenate([candidates.node0, candidates.node1]) % len(buses)
    add_anchors(n, buses[np.unique(ends)])
    if options.extra_functionality is None:
        return shared_model(n, options)
    view = build_model(n, options)
    try:
        options.extra_functionality(n, view.model_snapshots)
    except KeyError as error:
        raise InputError(
            f"extra_functionality asks for {error}, which is not in the model. It cannot constrain "
            "candidates here: use max_circuits or an expansion limit, or pass it to reduced.optimize()."
        ) from error
    return view


def _constraint_labels(view: ModelView, names: pd.Index) -> Array:
    keys = [key if view.n.has_scenarios else (None, key) for key in names]
    return np.array([view.global_constraint_label(name, scenario) for scenario, name in keys], dtype=int)


def _caps_with_budgets(constraints: pd.DataFrame, cap_rows: Array, budgets: dict, program: Program) -> Array:
    """The rows of each global constraint. It also frees the levels that a budget of ours now limits."""
    width = max([1, *(len(rows) for rows, _ in budgets.values())])
    caps = np.full((len(constraints), width), ABSENT)
    caps[:, 0] = cap_rows
    for label, (rows, levels) in budgets.items():
        caps[constraints.index.get_loc(label), : len(rows)] = rows
        # The user's own budget would take a part of the price.
        program.upper[levels[program.upper[levels] >= constraints.constant[label]]] = np.inf
    return caps


def _with_assets(system: System, view: ModelView, network: pypsa.Network) -> System:
    """Add the columns of what is dispatched. `network` lacks the anchors that the model has."""

    def of_units(attribute: str) -> Array:
        components = ("Generator", "Link")
        return np.hstack([view.columns(f"{c}-{attribute}", static(network, c).index) for c in components])

    levels = [view.columns(f"{c}-{level}", static(network, c).index) for c, level in LEVELS.items()]
    system = replace(system, units=of_units("p"), unit_sizes=of_units("p_nom")[0], levels=np.hstack(levels))
    return with_unserved(system, view, shedding_generators(view.n).index)


def read_model(network: pypsa.Network, candidates: Candidates, options: Options) -> tuple[System, Labels]:
    """Build PyPSA's model of all snapshots, and give it our voltage law in the place of PyPSA's."""
    require_room_for_model(network, options)
    view = _model_with_user_constraints(network, candidates, options)
    n = view.n
    limits = expansion_limits(n)
    constraints = n.global_constraints

    balance = view.balance_labels(static(n, "Bus").index)
    limit_labels = _constraint_labels(view, limits.index)
    cap_labels = _constraint_labels(view, constraints.index)
    cap_labels[constraints.type == ATMOSPHERE] = ABSENT  # our budgets stand for those
    wanted = np.concatenate([balance.ravel(), limit_labels, cap_labels]).astype(int)
    program, rows = program_of(n.model, wanted, view.states)
    balance_rows, limit_rows, cap_rows = np.split(rows, np.cumsum([balance.size, len(limits)]))

    converters = candidates.is_converter
    transfer = float(candidates.capacity[converters] @ candidates.most[converters])
    system = read_system(view, program, None, transfer, options.is_secured, candidates.measures)
    program = without_losses_of_upgradable_lines(system, balance_rows, candidates.measures)
    builder = Builder(program)
    angles = Angles(builder, system, candidates)
    angles.define_cycles()

    # PyPSA leaves out a limit that no existing branch counts towards.
    is_missing = (limit_rows < 0) & candidates.usage[: len(limits)].any(axis=1)
    missing = np.where(is_missing, np.arange(len(limits)), ABSENT)
    limit_rows = np.maximum(limit_rows, builder.rows("limit", missing, upper=limits.constant.to_numpy()))
    budgets = define_budgets(builder, view)
    program = replace(builder.build(), row_keys=program.row_keys)

    system = replace(
        system,
        program=program,
        balance=balance_rows.reshape(balance.shape),
        limits=limit_rows,
        caps=_caps_with_budgets(constraints, cap_rows, budgets, program),
        cycles=angles.rows,
    )
    labels = {name: variable.labels for name, variable in n.model.variables.items()}
    return _with_assets(system, view, network), labels
