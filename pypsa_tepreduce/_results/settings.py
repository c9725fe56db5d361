"""The options on which a plan's cost rests, in words."""

from __future__ import annotations

import pandas as pd

from .._candidates.table import labels
from .._common.messages import log
from .._common.options import Options
from .._formulations.outages import requested_names

RECORD = "costed_with"


def settings_text(options: Options) -> dict[str, str]:
    names = requested_names(options.branch_outages)
    if not options.with_outages:
        security = "intact grid only"
    elif names is None:
        security = f"N-1 for {'meshed' if options.branch_outages == 'meshed' else 'all'} branches"
    else:
        security = f"N-1 for {len(names):,} named branches"
    if options.contingencies is not None:
        security = (
            f"{security}, and {options.contingencies}" if options.with_outages else str(options.contingencies)
        )
    if options.short_term_rating is not None:
        security += f", with short-term ratings of {options.short_term_rating}"
    security += ", and for DC circuits" * options.dc_outages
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


def record_text(options: Options) -> str:
    return "; ".join(f"{name}: {text}" for name, text in settings_text(options).items())


def with_record_of_settings(rows: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Add the settings to a table that leaves as a file, which has nowhere else to keep them."""
    return rows.assign(**{RECORD: record_text(options)})


def without_record_of_settings(rows: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Say so if such a table is now costed with other settings."""
    now = {f"{name}: {text}" for name, text in settings_text(options).items()}
    before = {part for text in labels(rows, RECORD).unique() if text for part in text.split("; ")}
    if before - now:
        log.warning(
            "These circuits were costed with other settings (%s), and are now costed with these (%s). "
            "To get the same cost, pass the same options.",
            *("; ".join(sorted(texts)) for texts in (before - now, now - before)),
        )
    return rows.drop(columns=RECORD, errors="ignore")
