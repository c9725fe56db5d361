"""The options that a saved plan holds, under the names of their keywords."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

from ..._common.contingencies import Contingencies, Contingency
from ..._common.messages import InputError
from ..._common.options import Options

# The others have shaped the stored network already, or belong to the process that made the plan.
_STORED = """value_of_lost_load freeze_line_expansion transmission_losses branch_outages short_term_rating
dc_outages solver_name solver_options time_limit mip_gap saving_gap max_investment max_unserved seed progress
pricing"""


def _missing_functionality(*_: object) -> NoReturn:
    raise InputError(
        "This plan was made with an extra_functionality, which no file can hold, and this result needs it. "
        "Pass it again: read_plan(path, extra_functionality=...)."
    )


def pack_options(options: Options) -> dict[str, Any]:
    packed = {name: getattr(options, name) for name in _STORED.split()}
    if not isinstance(options.branch_outages, str | bool | None):
        packed["branch_outages"] = list(options.branch_outages)
    if (own := options.contingencies) is not None:
        packed["contingencies"] = [list(map(tuple, own.secured)), own.splitting, own.megawatts_behind]
    return packed | {"has_extra_functionality": options.extra_functionality is not None}


def unpack_options(packed: dict[str, Any], extra_functionality: Callable[..., None] | None) -> Options:
    if packed["has_extra_functionality"]:
        extra_functionality = extra_functionality or _missing_functionality
    elif extra_functionality is not None:
        raise InputError(
            "This plan was made without an extra_functionality, so its costs do not hold with one."
        )
    contingencies = None
    if "contingencies" in packed:
        secured, *rest = packed["contingencies"]
        contingencies = Contingencies(tuple(map(Contingency._make, secured)), *rest)
    stored = {name: packed[name] for name in _STORED.split()}
    return Options(**stored, contingencies=contingencies, extra_functionality=extra_functionality)
