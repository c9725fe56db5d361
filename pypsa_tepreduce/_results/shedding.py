"""The load that a plan leaves unserved: where, of which carrier, and at what cost."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pypsa

from .._common.frames import electric_buses, state_hours, static
from .._common.messages import listing, log
from .._methods.outcome import PlanOutcome
from .._network.checks.preparation import shedding_generators
from .._network.notices import closed_by
from .._network.problem import Problem
from .._network.reading.hours import Reader
from .._operation.engine import CaseEngine, Evaluation
from .notices import is_inexact

_NOTICEABLE = 1e-3  # MWh
_NAMED_BUSES = 5


def shed_load(problem: Problem, engine: CaseEngine, plan: Evaluation) -> pd.DataFrame:
    """Lost load by bus: the `energy`, its `cost` as in the objective, and whether it `is_electric`."""
    n = problem.network
    states = np.flatnonzero(plan.unserved_by_state > 0)
    generators = shedding_generators(n)
    energy, cost = np.zeros((2, len(generators)))
    if plan.unserved > _NOTICEABLE:
        reader = Reader(n)
        columns = static(n, "Generator").index.get_indexer(generators.index)
        price = reader.series("Generator", "marginal_cost", generators.index)
        for part in engine.generation(plan, states):
            shed = part.units[:, columns].clip(min=0)
            energy += state_hours(n)[part.states] @ shed
            cost += reader.weight[part.states] @ (shed * price.part(part.states).dense())
    table = pd.DataFrame({"energy": energy * generators.sign, "cost": cost}).groupby(generators.bus).sum()
    return table.assign(is_electric=table.index.isin(electric_buses(n)))


def unserved_in_solution(n: pypsa.Network) -> float:
    """The MWh of electricity that PyPSA's solution sheds."""
    generators = shedding_generators(n)
    generators = generators[generators.bus.isin(electric_buses(n))]
    shed = np.nan_to_num(Reader(n).series("Generator", "p", generators.index).dense()).clip(min=0)
    return float(state_hours(n) @ shed @ generators.sign.to_numpy())


def _places(energy: pd.Series, labels: pd.Series) -> str:
    shares = (energy / energy.sum()).sort_values(ascending=False)
    places = [f"{bus!r} ({labels[bus]}, {share:.0%})" for bus, share in shares.head(_NAMED_BUSES).items()]
    return ", ".join(places) + f" and {len(shares) - _NAMED_BUSES} more" * (len(shares) > _NAMED_BUSES)


def _remedy(outcome: PlanOutcome, buses: pd.Index) -> str:
    candidates = outcome.problem.candidates
    available = outcome.problem.candidates.most > 0
    reached = np.unique([candidates.node0[available], candidates.node1[available]]) % candidates.buses
    if outcome.bound is None:
        return ""
    if cause := closed_by(outcome.problem):
        return f"{cause}."
    if outcome.status in ("time_limit", "interrupted"):
        return "The search was cut short, so more circuits may well pay: allow it more time."
    if len(unreached := buses.difference(outcome.problem.grid.buses[reached])):
        return f"Yet no candidate reaches {listing(unreached)}: widen the rules or the table."
    if outcome.status == "optimal":
        return (
            "Candidates end at each of these buses: within the gap, more would cost more than they save, "
            "or generation is short."
        )
    return "Candidates end at each of these buses, but the search found no further one that pays."


def note_shedding(outcome: PlanOutcome, shed: pd.DataFrame) -> None:
    buses = static(outcome.problem.network, "Bus")
    if not is_inexact(outcome.dispatch_gap, outcome.cost) and shed.cost.sum() < outcome.plan.gap:
        return  # an interior point method leaves such traces
    shed = shed[shed.energy > 1e-6 * shed.energy.sum()]
    power = shed.energy[shed.is_electric]
    other = shed.energy[~shed.is_electric]
    if power.sum() > _NOTICEABLE:
        places = _places(power, buses.v_nom.map("{:g} kV".format).where(buses.v_nom != 1, buses.carrier))
        log.warning(
            "The plan sheds %s MWh, at %s. %s", f"{power.sum():,.1f}", places, _remedy(outcome, power.index)
        )
    if other.sum() > _NOTICEABLE:
        log.warning(
            "The plan sheds %s MWh of other carriers than electricity, at %s. That is in its cost, "
            "but not in unserved_energy. Check the supply there.",
            *(f"{other.sum():,.1f}", _places(other, buses.carrier)),
        )
