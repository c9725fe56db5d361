"""The figures that a plan's summary, pictures and report lead with."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._network.derating import derating_text
from .._views.scene import Answer, Scene, Spurs
from .._views.units import captured_fact, figure_text, gap_text, money, saving_text
from .ac.check import verdict_of
from .appraisal import SURE, Appraisal
from .basis import basis_text
from .notices import is_inexact
from .settings import standard_text

_SOURCES = {
    "running_costs": "running costs",
    "other_investment": "other assets' investment",
    "lost_load": "lost load",
    "investment": "new circuits",
}


def _answer(appraisal: Appraisal, spurs: Spurs | None) -> Answer:
    is_cut_short = appraisal.outcome.status in ("time_limit", "interrupted")
    if spurs is not None:
        return Answer(is_cut_short=is_cut_short, spurs=spurs)
    sources = appraisal.savings_by_source
    gains = sources.drop("investment").clip(lower=0)
    return Answer(
        captured=appraisal.saving_captured,
        lost_load_share=gains.lost_load / gains.sum() if gains.sum() > 0 else 0.0,
        is_cut_short=is_cut_short,
    )


def _saving(appraisal: Appraisal, answer: Answer, currency: str) -> dict[str, str]:
    if spurs := answer.spurs:
        return {
            "Saving": saving_text(spurs.savings, spurs.baseline_cost, currency)
            + ", without the outages of spurs",
            "Securing spurs": f"{money(spurs.securing_cost, currency)} on top, for {spurs.count:,} of them",
        }
    facts = {"Saving": saving_text(appraisal.savings, appraisal.baseline_cost, currency)}
    if not np.isfinite(appraisal.savings):
        return facts
    if answer.is_mostly_lost_load:
        facts["Saving"] += f"; {answer.lost_load_share:.0%} of it is avoided lost load"
    if np.ptp(appraisal.savings_interval) > SURE * abs(appraisal.savings):
        facts["Saving"] += "; with the best dispatch, {} to {}".format(
            *map(figure_text, appraisal.savings_interval)
        )
    if answer.has_captured:
        left = appraisal.plan.cost - (appraisal.outcome.bound or 0.0)
        facts["Saving captured"] = captured_fact(answer.captured, left, appraisal.investment, currency)
    sources = appraisal.savings_by_source[lambda saved: saved.abs() > 1e-7 * abs(appraisal.plan.cost)]
    if len(sources):
        parts = (f"{_SOURCES[str(name)]} {money(saved, currency)}" for name, saved in sources.items())
        facts["Saving by source"] = ", ".join(parts).replace("\u00a0", " ")
    return facts


def _costs(appraisal: Appraisal) -> dict[str, str]:
    facts = {
        "Status": appraisal.outcome.status,
        "Total cost": figure_text(appraisal.plan.cost),
        "Investment": figure_text(appraisal.investment),
        "Operation": figure_text(appraisal.plan.cost - appraisal.investment),
        "Unserved energy": f"{appraisal.unserved_energy:,.1f} MWh",
    }
    facts |= standard_text(appraisal.problem.options, appraisal.outcome.meets_standard)
    if is_inexact(appraisal.outcome):
        facts["Operation"] += (
            f", at most {figure_text(appraisal.outcome.dispatch_gap)} above the best dispatch"
        )
    if appraisal.outcome.bound is not None and appraisal.gap is not None:
        scope = "all candidates" if appraisal.bound_scope == "table" else "the reduced network's candidates"
        facts |= {
            "Lower bound": f"{figure_text(appraisal.outcome.bound)}, over {scope}",
            "Gap": gap_text(appraisal.gap),
        }
    facts |= derating_text(appraisal.problem)
    if "ac check" in appraisal.known:
        facts["AC check"] = verdict_of(appraisal.known["ac check"])
    if appraisal.outcome.estimate is not None:
        snapshots = len(appraisal.outcome.estimate["snapshots"])
        facts["Estimated gap"] = (
            f"{appraisal.outcome.estimate['gap']:.2%}, on {snapshots} snapshots; not a bound"
        )
    return facts


def scene_of(appraisal: Appraisal, circuits: pd.DataFrame, currency: str | None) -> Scene:
    """It does not wait for the LP of today's grid."""
    n = appraisal.problem.network
    currency = str(n.meta.get("currency", "") if currency is None else currency)
    answer = _answer(appraisal, appraisal.spurs) if appraisal.is_saving_at_hand else None
    saving = {"Saving": "see plan.savings"} if answer is None else _saving(appraisal, answer, currency)
    basis = basis_text(appraisal.problem, appraisal.rules, is_planned=appraisal.outcome.bound is not None)
    curves = appraisal.outcome.history.set_index("seconds")[["total_cost", "lower_bound"]]
    curves = curves.rename(columns={"total_cost": "best plan", "lower_bound": "lower bound"})
    return Scene(
        title="Transmission expansion plan",
        network=n,
        rows=circuits,
        count="circuits",
        figures=saving | _costs(appraisal) | basis,
        curves=curves[:0] if appraisal.outcome.bound is None else curves,
        splitting_outages=appraisal.problem.splitting_outages,
        currency=currency,
        gap=appraisal.gap,
        answer=answer or Answer(),
    )
