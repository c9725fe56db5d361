"""`read_plan`."""

from __future__ import annotations

from collections.abc import Callable

from .._common.files import PathLike
from .._results.plan import Plan
from .._results.storage.plans import stored_plan


def read_plan(path: PathLike, *, extra_functionality: Callable[..., None] | None = None) -> Plan:
    """Open a plan that `save` has written, in this release or an earlier one.

    Results that the plan had then are not worked out again. Others first solve its dispatch once more.

    Parameters
    ----------
    path : path
        The file.
    extra_functionality : callable, optional
        The one that the plan was made with, since a file holds no code. Only new results need it.

    Returns
    -------
    Plan
        It has no executor.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> n, table = tep.example("garver")
    >>> n.tep_plan(table).save("garver.nc")
    >>> round(tep.read_plan("garver.nc").total_cost)
    110000
    """
    return Plan(stored_plan(path, extra_functionality))
