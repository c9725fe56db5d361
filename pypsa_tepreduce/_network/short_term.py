"""What branches may carry after an outage, over their usable rating."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._candidates.margin import shared_margin
from .._candidates.table import AC_KINDS, column
from .._common.frames import DERATING, PASSIVE, SHORT_TERM, is_built_by_us, require_same_in_scenarios
from .._common.messages import InputError, listing
from .._common.options import Options

MARGIN_KEY = "tep_security_margin"  # of n.meta: the s_max_pu that modelled outages have taken the place of


def _set_given_ratings(n: pypsa.Network, rating: float | str) -> None:
    tables = {name: n.components[name].static for name in PASSIVE}
    if isinstance(rating, str) and not any(rating in table for table in tables.values()):
        raise InputError(
            f"short_term_rating: neither lines nor transformers have a column {rating!r}. Add it."
        )
    for name, table in tables.items():
        given = table.get(rating, np.nan) if isinstance(rating, str) else rating
        given = pd.Series(given, table.index).fillna(1.0)
        table[SHORT_TERM] = pd.to_numeric(given, errors="coerce").astype(float)
        if len(unfit := table.index[~table[SHORT_TERM].between(1, 5)].get_level_values(-1).unique()):
            raise InputError(
                f"{name} {listing(unfit)}: its short-term rating must be a factor between 1 and 5 on the "
                "usual one. Divide MW by that."
            )
        require_same_in_scenarios(n, name, [SHORT_TERM])


def _set_full_ratings(n: pypsa.Network, margin: float) -> None:
    for name in PASSIVE:
        component = n.components[name]
        table = component.static
        series = component.dynamic["s_max_pu"]
        least, most = (
            own.reindex(table.index).fillna(table.s_max_pu) for own in (series.min(), series.max())
        )
        has_margin = (np.isclose(most, margin) | is_built_by_us(table)) & np.isclose(least, most) & (most > 0)
        full = (1 / most.where(has_margin, 1.0)).clip(lower=1)
        table[SHORT_TERM] = table.get(SHORT_TERM, full).fillna(full)


def set_short_term_ratings(n: pypsa.Network, options: Options) -> None:
    """Write them into a column of ours, which a reduced network then carries along."""
    if options.short_term_rating is not None:
        n.meta.pop(MARGIN_KEY, None)
        _set_given_ratings(n, options.short_term_rating)
    elif options.is_secured and (margin := shared_margin(n)) is not None:
        n.meta[MARGIN_KEY] = margin
        _set_full_ratings(n, margin)


def short_term_of_rows(n: pypsa.Network, table: pd.DataFrame, options: Options) -> np.ndarray:
    """A row's own factor wins. Where the margin stands for N-1, an AC circuit may carry its full rating."""
    usual = np.ones(len(table))
    if not isinstance(options.short_term_rating, str | None):
        usual *= options.short_term_rating
    elif MARGIN_KEY in n.meta and options.is_secured:
        derating = table.reindex(columns=[DERATING])[DERATING].astype(float).fillna(1.0).to_numpy()
        usual = np.where(table.kind.isin(AC_KINDS), derating / column(table, "s_max_pu"), 1.0)
    own = column(table, "short_term_rating")
    return np.where(np.isnan(own), usual, own)
