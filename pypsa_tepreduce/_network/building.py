"""Prepares a private copy of a user's network, and has PyPSA build its model."""

from __future__ import annotations

from typing import Any

import pypsa

from .._common.frames import static
from .._common.messages import InputError
from .._common.options import Options
from .._machine import needs
from .atmosphere import check_budgets
from .checks import preparation
from .checks.attributes import refuse_unread_inputs
from .checks.coupling import obstacle
from .checks.memory import free_bytes, model_variables, require_memory, series_bytes
from .limits import count_fixed_grid, refuse_shared_growth
from .pypsa_model import ModelView, copy_network, create_model_without_voltage_law, forget_solution, quiet
from .reversed_links import size_reversed_links, tie_reversed_links
from .short_term import set_short_term_ratings
from .writing.editing import remove
from .yearly import horizon_hours, scale_to_horizon


def prepared(n: pypsa.Network, options: Options, is_ours: bool) -> pypsa.Network:
    """A private copy of `n` on the chosen snapshots, able to shed load. It `is_ours` if we wrote it."""
    require_memory(
        3 * series_bytes(n), "Working on this network's time series", "Copy it with fewer snapshots."
    )
    with quiet():
        n = copy_network(n)
        forget_solution(n)
        if options.snapshots is not None:
            whole = horizon_hours(n)
            preparation.restrict_snapshots(n, options.snapshots)
            scale_to_horizon(n, whole)
        preparation.check_network(n)
        refuse_unread_inputs(n, options.extra_functionality is not None)
        check_budgets(n)
        count_fixed_grid(n, is_ours)
        if options.freeze_line_expansion:
            preparation.freeze_line_expansion(n)
        size_reversed_links(n)
        set_short_term_ratings(n, options)
        refuse_shared_growth(n)
        preparation.add_lost_load(n, options.value_of_lost_load)
    return n


def grid_as_planned(n: pypsa.Network) -> pypsa.Network:
    """A copy whose branches are those of a `prepared` one, for deriving candidates alone."""
    with quiet():
        n = copy_network(n)
        remove(n, "GlobalConstraint", static(n, "GlobalConstraint").index)
        preparation.switch_off_empty_branches(n)
        preparation.freeze_line_expansion(n)
    return n


def model_options(n: pypsa.Network, options: Options) -> dict[str, Any]:
    losses = options.transmission_losses
    if not isinstance(losses, int):
        losses = dict(losses or {})
    return {"multi_investment_periods": n.has_periods, "transmission_losses": losses}


def require_room_for_model(n: pypsa.Network, options: Options, more_per_state: int = 0) -> None:
    losses = 2 * len(static(n, "Line")) * bool(options.transmission_losses)
    needed = needs.BYTES_PER_VARIABLE * model_variables(n, len(n.snapshots), more_per_state + losses)
    if needed > free_bytes():
        cause = obstacle(n, options, scheduling=True) or (
            "this method" if options.pricing else "pricing=False"
        )
        require_memory(
            needed,
            f"One model of all {len(n.snapshots):,} snapshots, which {cause} calls for,",
            "Do without that, or pass fewer snapshots=.",
        )


def build_model(n: pypsa.Network, options: Options) -> ModelView:
    try:
        create_model_without_voltage_law(n, **model_options(n, options))
    except ValueError as error:
        raise InputError(f"PyPSA cannot build a model of this network: {error}") from error
    tie_reversed_links(n)
    return ModelView(n)
