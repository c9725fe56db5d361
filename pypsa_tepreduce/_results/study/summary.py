"""The figures that a study's summary and report lead with."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._candidates.capital import capital_text
from ..._methods.outcome import relative_gap, saving_captured
from ..._views.scene import Answer, Scene
from ..._views.units import captured_fact, figure_text, gap_text, saving_text
from ..ac.check import verdict_of
from ..settings import settings_text, standard_text
from .outcome import THIS_PLAN, StudyFigures
from .timed_plan import TimedPlan


def _regret(plan: TimedPlan, figures: StudyFigures) -> dict[str, str]:
    if "regrets" not in plan.known:
        return {}
    regrets = plan.known["regrets"]["regrets"].loc[THIS_PLAN]
    most = (regrets + plan.known["regrets"]["error"]).max()
    text = f"{figure_text(regrets.max())}, in {regrets.idxmax()}"
    if most > 1.001 * regrets.max():
        text += f"; at most {figure_text(most)}, as the futures' own plans may not be the best"
    if figures.regret_bound is not None:
        text += f"; no plan has less than {figure_text(figures.regret_bound)}"
    return {"Worst regret": text}


def scene_of(plan: TimedPlan, figures: StudyFigures, currency: str | None) -> Scene:
    """It does not wait for the cost of building nothing."""
    currency = str(plan.grid.meta.get("currency", "") if currency is None else currency)
    cost = figures.total_cost
    bound = figures.lower_bound
    baseline = plan.known.get("baseline")
    investment = plan.investment(plan.cases.probability)
    facts = {
        "Saving": "see plan.savings" if baseline is None else saving_text(baseline - cost, baseline, currency)
    }
    answer = Answer(
        captured=None if baseline is None or bound is None else saving_captured(cost, bound, baseline),
        is_cut_short=figures.status in ("time_limit", "interrupted"),
    )
    if answer.has_captured:
        facts["Saving captured"] = captured_fact(answer.captured, cost - (bound or 0.0), investment, currency)
    facts |= _regret(plan, figures) | {
        "Status": figures.status,
        "Total cost": f"{figure_text(cost)}, the expected present value over {len(plan.cases)} cases",
        "Investment": figure_text(investment),
        "Operation": figure_text(cost - investment),
    }
    facts |= standard_text(plan.options, figures.meets_standard)
    gap = None if bound is None else relative_gap(cost, bound)
    if bound is not None and gap is not None:
        facts |= {"Lower bound": figure_text(bound), "Gap": gap_text(gap)}
    if "ac check" in plan.known:
        facts["AC check"] = verdict_of(plan.known["ac check"])
    names = {"total_cost": "best plan", "lower_bound": "lower bound"}
    curves = pd.DataFrame(figures.history, columns=["seconds", *names]).set_index("seconds")
    return Scene(
        title="Transmission expansion study",
        network=plan.grid,
        rows=plan.described_circuits,
        count="circuits",
        figures=facts,
        curves=curves.rename(columns=names).replace([np.inf, -np.inf], np.nan),
        splitting_outages=list(dict.fromkeys(name for names in plan.spared or () for name in names)),
        currency=currency,
        gap=gap,
        answer=answer,
    )


def assumptions_of(plan: TimedPlan, figures: StudyFigures) -> dict[str, str]:
    cases = plan.cases
    timeline = cases.timeline
    weights = (f"{year}: {weight:.3f}" for year, weight in zip(timeline.years, timeline.weights, strict=True))
    if figures.lower_bound is None:
        decision = "the circuits are as given"
    elif figures.criterion == "regret":
        decision = "one plan for all futures, with the least worst regret"
    elif figures.adapt_from is None:
        decision = "one plan for all futures, at least expected cost"
    else:
        decision = f"least expected cost; what is started from {figures.adapt_from} on follows the future"
    return {
        "Decision": decision,
        "Years": f"{timeline.years[0]} to {timeline.last_year}, decided in {timeline.decision_year}",
        "Discount rate": f"{100 * timeline.discount_rate:g}%, to {timeline.years[0]}",
        "Weights of the study years": ", ".join(weights),
        "Extendable assets": "each case sizes its own",
        **capital_text(plan.circuits),
        **settings_text(plan.options),
        "Method": figures.method,
    }
