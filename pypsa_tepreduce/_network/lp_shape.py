"""How long the interior point method takes on a network's LP, before any model is built."""

from __future__ import annotations

import pypsa

from .._common.frames import static
from .._common.options import Options
from .._machine import needs
from .checks.memory import model_variables
from .extendables import NOMINAL, extendable

_USUAL_ITERATIONS = 50
_SLACKS_OF_LOSSES = 7  # a line's loss, its tangents and its limits


def _links(n: pypsa.Network) -> int:
    """The rows that tie a snapshot to the next."""
    links = len(static(n, "Store")) + len(static(n, "StorageUnit"))
    for component in ("Generator", "Link"):
        links += int(static(n, component)[["ramp_limit_up", "ramp_limit_down"]].notna().sum(axis=None))
    return links


def links_per_bus(n: pypsa.Network) -> float:
    return _links(n) / len(static(n, "Bus"))


def _schedule_shape(n: pypsa.Network, options: Options) -> tuple[int, int, int, bool]:
    states = len(n.snapshots) * max(len(n.scenarios), 1)
    return states, model_variables(n, len(n.snapshots)) // states, _links(n), options.with_outages


def schedule_seconds(n: pypsa.Network, options: Options) -> float:
    """Seconds for all rounds of a schedule over what binds, on two cores."""
    return needs.schedule_seconds(*_schedule_shape(n, options))


def schedule_bytes(n: pypsa.Network, options: Options) -> float:
    return needs.schedule_bytes(*_schedule_shape(n, options))


def lp_seconds(n: pypsa.Network, options: Options) -> float:
    """Seconds for one LP on two cores, for all snapshots. It is good to a factor of two."""
    lines = static(n, "Line")
    sizes = sum(len(extendable(n, component)) for component in NOMINAL) + int(lines.s_nom_extendable.sum())
    scenarios = max(len(n.scenarios), 1)
    losses = _SLACKS_OF_LOSSES * bool(options.transmission_losses)
    columns = model_variables(n, 1) // scenarios + losses * len(lines)
    return _USUAL_ITERATIONS * needs.iteration_seconds(
        len(n.snapshots) * scenarios, columns, _links(n), sizes
    )
