"""The cores that this process may use."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import psutil

_MOST_CORES = 8  # building the tasks limits the gain beyond them
_THREADS = "OMP_NUM_THREADS"
# A local Dask cluster sets that to 1 in the process that starts it, and never takes it back.
_BEFORE_DASK = (psutil.Process().environ() if "distributed" in sys.modules else os.environ).get(_THREADS, "")
_GROUPS = Path("/proc/self/cgroup")
_GROUP_ROOT = Path("/sys/fs/cgroup")


def control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's and their parents', where containers and schedulers set limits."""
    with contextlib.suppress(OSError):
        for line in _GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                for folder in (Path(group), *Path(group).parents):
                    yield _GROUP_ROOT.joinpath(controller if controllers else "", *folder.parts[1:])


@cache
def _quota() -> float:
    quotas = [math.inf]
    for folder in control_groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                quotas += [math.ceil(quota / period)] * (quota > 0)
    return min(quotas)


def cores() -> int:
    """What a scheduler, a container's quota or OMP_NUM_THREADS grants."""
    granted = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get(_THREADS, "")
    if wanted == "1" and "distributed" in sys.modules:
        wanted = _BEFORE_DASK
    return int(max(min(granted, _quota(), int(wanted) if wanted.isdigit() else granted, _MOST_CORES), 1))
