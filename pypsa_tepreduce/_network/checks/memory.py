"""Refuses work that cannot fit the machine's memory, before it starts."""

from __future__ import annotations

import contextlib
import itertools

import psutil
import pypsa

from ..._common.frames import static
from ..._common.messages import InputError
from ..._machine.cores import control_groups

_VARIABLES = {"Generator": 1, "Link": 1, "Line": 1, "Transformer": 1, "StorageUnit": 3, "Store": 2}


def _container_limits() -> list[int]:
    limits = []
    for folder, name in itertools.product(control_groups("memory"), ("memory.max", "memory.limit_in_bytes")):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int((folder / name).read_text()))
    return limits


def free_bytes() -> float:
    """What this process could still get if it had the machine to itself."""
    process = psutil.Process()
    used = process.memory_info()
    free = min(psutil.virtual_memory().total, *_container_limits(), float("inf")) - used.rss
    if hasattr(process, "rlimit"):
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, getattr(used, "data", 0))):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                free = min(free, limit - taken)
    return max(free, 0)


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > (free := free_bytes()):
        raise InputError(
            f"{what} needs about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB are left. {remedy}"
        )


def model_variables(n: pypsa.Network, snapshots: int, more_per_state: int = 0) -> int:
    """About how many PyPSA's model has."""
    per_state = more_per_state + sum(len(static(n, name)) * count for name, count in _VARIABLES.items())
    return per_state * snapshots * max(len(n.scenarios), 1)


def series_bytes(n: pypsa.Network) -> float:
    return 8.0 * sum(frame.size for component in n.components for frame in component.dynamic.values())
