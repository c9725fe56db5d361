"""The figures that a plan's summary, pictures and report lead with."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._common.messages import figure_text
from .._network.derating import derating_text
from .._network.notices import closed_by
from .._network.spurs import load_behind
from .._views.scene import Answer, Scene
from .._views.units import captured_fact, energy, gap_text, money, power, saving_text
from .ac.check import verdict_of
from .appraisal import SURE
from .basis import basis_text
from .notices import is_inexact
from .settings import standard_text
from .study.regrets import THIS_PLAN
from .study.timed_plan import TimedPlan
from .subject import Figures, Subject

_NOTICEABLE_MWH = 1.0
_USUAL_GAP = 1e-4
_SOURCES = {
    "running_costs": "running costs",
    "other_investment": "other assets' investment",
    "lost_load": "lost load",
    "investment": "new circuits",
}


def _answer(subject: Subject) -> Answer:
    is_cut_short = subject.figures.status in ("time_limit", "interrupted")
    if not subject.is_at_hand("baseline"):
        return Answer(is_cut_short=is_cut_short)
    if (spurs := subject.spurs) is not None:
        return Answer(is_cut_short=is_cut_short, spurs=spurs)
    if not subject.is_at_hand("savings by source"):
        return Answer(captured=subject.saving_captured, is_cut_short=is_cut_short)
    sources = subject.savings_by_source
    gains = sources.drop("investment").clip(lower=0)
    return Answer(
        captured=subject.saving_captured,
        lost_load_share=gains.lost_load / gains.sum() if gains.sum() > 0 else 0.0,
        is_cut_short=is_cut_short,
    )


def _saving(subject: Subject, answer: Answer, currency: str) -> dict[str, str]:
    figures = subject.figures
    if not subject.is_at_hand("baseline"):
        return {"Saving": "see plan.savings"}
    if spurs := answer.spurs:
        return {
            "Saving": saving_text(spurs.savings, spurs.baseline_cost, currency)
            + ", without the outages of spurs",
            "Securing spurs": f"{money(spurs.securing_cost, currency)} on top, for {spurs.count:,} of them",
        }
    facts = {"Saving": saving_text(subject.savings, subject.baseline.operating_cost, currency)}
    if not np.isfinite(subject.savings):
        return facts
    if answer.is_mostly_lost_load:
        facts["Saving"] += f"; {answer.lost_load_share:.0%} of it is avoided lost load"
    if np.ptp(subject.savings_interval) > SURE * abs(subject.savings):
        facts["Saving"] += "; with the best dispatch, {} to {}".format(
            *map(figure_text, subject.savings_interval)
        )
    if answer.has_captured:
        left = figures.total_cost - (figures.lower_bound or 0.0)
        facts["Saving captured"] = captured_fact(answer.captured, left, figures.investment, currency)
    if not subject.is_at_hand("savings by source"):
        return facts
    sources = subject.savings_by_source[lambda saved: saved.abs() > 1e-7 * abs(figures.total_cost)]
    if len(sources):
        parts = (f"{_SOURCES[str(name)]} {money(saved, currency)}" for name, saved in sources.items())
        facts["Saving by source"] = ", ".join(parts).replace("\u00a0", " ")
    return facts


def _regret(subject: Subject) -> dict[str, str]:
    if "regrets" not in subject.known:
        return {}
    regrets = subject.known["regrets"]["regrets"].loc[THIS_PLAN]
    if regrets.isna().any():
        return {"Worst regret": "unknown, as time ran out before each future had a plan of its own"}
    most = (regrets + subject.known["regrets"]["error"]).max()
    text = f"{figure_text(regrets.max())}, in {regrets.idxmax()}"
    if most > 1.001 * regrets.max():
        limit = f"at most {figure_text(most)}" if np.isfinite(most) else "perhaps more"
        text += f"; {limit}, as the futures' own plans may not be the best"
    if subject.figures.regret_bound is not None:
        text += f"; no plan has less than {figure_text(subject.figures.regret_bound)}"
    return {"Worst regret": text}


def _joint_saving(subject: Subject, currency: str) -> dict[str, str]:
    if (found := subject.known.get("joint saving")) is None:
        return {}
    text = f"{money(found.saving, currency)}, against the best plants for today's grid with lines added later"
    if found.least_saving > 0:
        text += f"; at least {money(found.least_saving, currency)}, whatever those lines are"
    return {"Planning together saves": text}


def _status(figures: Figures) -> str:
    """The status with what is proven, as "optimal" holds within the gap that was asked for."""
    if figures.status == "optimal" and (figures.gap or 0) > _USUAL_GAP:
        return f"proven within {gap_text(figures.gap or 0)} of the best plan, as was asked"
    return figures.status


def _costs(subject: Subject) -> dict[str, str]:
    figures = subject.figures
    facts = {
        "Status": _status(figures),
        "Total cost": figure_text(figures.total_cost),
        "Investment": figure_text(figures.investment),
        "Operation": figure_text(figures.total_cost - figures.investment),
    }
    if isinstance(subject, TimedPlan):
        facts["Total cost"] += f", the expected present value over {len(subject.cases)} cases"
    if subject.is_at_hand("unserved energy"):
        facts["Unserved energy"] = f"{subject.unserved_energy:,.1f} MWh"
    facts |= standard_text(subject.options, figures.meets_standard)
    if figures.meets_standard and (spurs := subject.splitting_outages):
        behind = power(load_behind(subject.grid, subject.rows, spurs))
        facts["Standard"] += f", but not for {len(spurs):,} outages of spurs, with up to {behind} behind them"
    if is_inexact(figures.dispatch_gap, figures.total_cost):
        facts["Operation"] += f", at most {figure_text(figures.dispatch_gap)} above the best dispatch"
    if figures.lower_bound is not None and figures.gap is not None:
        scope = "all candidates" if figures.bound_scope == "table" else "the reduced network's candidates"
        facts |= {
            "Lower bound": f"{figure_text(figures.lower_bound)}, over {scope}",
            "Gap": gap_text(figures.gap),
        }
    facts |= derating_text(subject.grid, subject.table)
    if "ac check" in subject.known:
        facts["AC check"] = verdict_of(subject.known["ac check"])
    if figures.estimate is not None:
        snapshots = len(figures.estimate["snapshots"])
        facts["Estimated gap"] = f"{figures.estimate['gap']:.2%}, on {snapshots} snapshots; not a bound"
    return facts


def _bad_news(subject: Subject, currency: str) -> list[str]:
    """What a reader must know before any saving."""
    figures = subject.figures
    is_known = subject.is_at_hand("unserved energy")
    shed = f"sheds {energy(subject.unserved_energy)}" if is_known else "sheds more"
    news = []
    if figures.meets_standard is False:
        most = energy(subject.options.max_unserved or 0.0)
        news.append(f"This plan misses the supply standard of {most} a year: it {shed}")
    elif is_known and subject.unserved_energy > _NOTICEABLE_MWH and figures.meets_standard is None:
        news.append(f"The grid still {shed} of load with this plan")
    if "ac check" in subject.known and not subject.known["ac check"].is_clean:
        news.append(f"This plan fails its AC check, {verdict_of(subject.known['ac check'])}")
    if "cheaper" in subject.known:
        saving = money(figures.total_cost - subject.known["cheaper"][0], currency)
        news.append(f"A further search has found a plan that is {saving} cheaper. It is plan.cheaper_plan")
    return news


def scene_of(subject: Subject, currency: str | None) -> Scene:
    """The summary and the map. They do not wait for the cost of today's grid."""
    figures = subject.figures
    is_study = isinstance(subject, TimedPlan)
    is_planned = figures.lower_bound is not None
    currency = str(subject.grid.meta.get("currency", "") if currency is None else currency)
    answer = _answer(subject)
    closed = None if is_study or not is_planned else closed_by(subject.search.problem)
    basis = basis_text(subject.grid, subject.options, subject.rules, closed, is_planned)
    savings = _saving(subject, answer, currency) | _joint_saving(subject, currency)
    names = {"total_cost": "best plan", "lower_bound": "lower bound"}
    curves = pd.DataFrame(figures.history * is_planned, columns=["seconds", *names]).set_index("seconds")
    return Scene(
        title=f"Transmission expansion {'study' if is_study else 'plan'}",
        network=subject.grid,
        rows=subject.circuits,
        count="circuits",
        figures=savings | _regret(subject) | _costs(subject) | basis,
        curves=curves.rename(columns=names).replace([np.inf, -np.inf], np.nan),
        splitting_outages=subject.splitting_outages,
        currency=currency,
        gap=figures.gap,
        answer=answer,
        bad_news=_bad_news(subject, currency),
    )
