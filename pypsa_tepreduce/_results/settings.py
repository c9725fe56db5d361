"""The options on which a plan's cost rests, in words."""

from __future__ import annotations

from .._common.options import Options
from .._formulations.outages import requested_names


def settings_text(options: Options) -> dict[str, str]:
    names = requested_names(options.branch_outages)
    if not options.with_outages:
        security = "intact grid only"
    elif names is None:
        security = f"N-1 for {'meshed' if options.branch_outages == 'meshed' else 'all'} branches"
    else:
        security = f"N-1 for {len(names):,} named branches"
    return {
        "Value of lost load": f"{options.value_of_lost_load:,g} per MWh",
        "Security": security,
        "AC losses": "piecewise linear" if options.transmission_losses else "not modelled",
    }


def standard_text(options: Options, is_met: bool | None) -> dict[str, str]:
    if is_met is None:
        return {}
    verdict = "met" if is_met else "missed; this is the closest plan that was found"
    return {"Standard": f"at most {options.max_unserved:,g} MWh unserved a year: {verdict}"}
