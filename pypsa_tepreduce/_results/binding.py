"""The outages that limit the dispatch, and the built circuit that answers each."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._common.messages import listing, log
from .._formulations.outages import Security
from .._grid.candidates import as_arrays
from .._grid.contingencies import FIRST_SET
from .._operation.engine import Evaluation
from .appraisal import Appraisal
from .projects import projects_of
from .statistics import AT_LIMIT
from .subject import Subject, with_cases

_COLUMNS = ["outage", "limits", "hours_without", "hours_with", "answered_by"]
_TELLING = 0.02  # of the lost flow; with less, the branch is at its limit whatever fails


def _hours_binding(
    appraisal: Appraisal, plan: Evaluation, security: Security, states: Array | None = None
) -> pd.Series:
    """The hours that bind, by failing element and limited element.

    In each state, only a branch's worst outage counts.
    """
    weight = appraisal.collector.hours
    period = appraisal.collector.period
    found: list[tuple] = []
    states = np.arange(len(weight)) if states is None else states
    for part in appraisal.outcome.new_engine().operation(appraisal.solved(plan), states):
        for number in np.unique(period[part.states]):
            own = period[part.states] == number
            grid = security.grids[number]
            failing, lodfs, splits = security.lodfs(number)
            flows = np.hstack([part.branches[own][:, grid.branches], part.built[own][:, grid.in_plan]])
            new = grid.new_ratings(part.gain) * np.ones((len(own), 1))
            ratings = np.hstack([part.ratings[:, grid.branches], new])[own]
            limits = AT_LIMIT * ratings * grid.short_term
            peak = np.abs(flows).max(axis=0)
            hours = weight[part.states[own]]
            reach = peak[:, None] + np.abs(lodfs) * peak[failing] >= limits.min(axis=0)[:, None]
            for line in np.flatnonzero((reach := reach & (np.abs(lodfs) > _TELLING)).any(axis=1)):
                outages = np.flatnonzero(reach[line])
                after = np.abs(flows[:, [line]] + lodfs[line, outages] * flows[:, failing[outages]])
                binds = after.max(axis=1) >= limits[:, line]
                worst = grid.elements[failing[outages[after[binds].argmax(axis=1)]]]
                found += [
                    (outage, grid.elements[line], h) for outage, h in zip(worst, hours[binds], strict=True)
                ]
            if (sets := security.set_factors(number)) is not None:
                outputs = security.of_plants(part.units[own], 0.0)
                state, place, line = sets.overloads(flows, outputs, limits, 0.0)
                # As for a single outage, a branch counts only if the set adds to its flow.
                added = (sets.terms(place, line) * sets.of_members(flows, outputs)[state]).sum(axis=1)
                tells = (np.abs(added) > 1e-3) & ~sets.is_cut(place, line)
                found += zip(
                    FIRST_SET + sets.sets[place[tells]],
                    grid.elements[line[tells]],
                    hours[state[tells]],
                    strict=True,
                )
            prices = part.prices[own]
            for cut in failing[splits]:  # it may carry nothing, which matters where the prices differ
                apart = np.abs(prices[:, grid.bus0[cut]] - prices[:, grid.bus1[cut]]) > 1e-3
                found += [(grid.elements[cut], grid.elements[cut], hours @ apart)] * bool(apart.any())
    frame = pd.DataFrame(found, columns=["outage", "limits", "hours"])
    return frame.groupby(["outage", "limits"]).hours.sum()


def _answers(appraisal: Appraisal, security: Security, pairs: pd.Index) -> Array:
    """The built candidate that takes most off each pair's limited branch after the outage, or -1."""
    candidates = appraisal.problem.candidates
    built = as_arrays(appraisal.plan.built)[0]
    answers = np.full(len(pairs), -1)
    grid = security.grids[-1]
    failing, lodfs, _ = security.lodfs(len(security.grids) - 1)
    if not len(built) or not len(pairs):
        return answers
    ends = candidates.node0[built] % candidates.buses, candidates.node1[built] % candidates.buses
    effects = grid.ptdf(*ends)
    size = np.abs(appraisal.after.built).mean(axis=0) + 0.1 * candidates.capacity[built]
    sets = security.set_factors(len(security.grids) - 1)
    for place, (outage, line) in enumerate(pairs):
        row = np.searchsorted(grid.elements, [line])
        if line in grid.elements and outage in grid.elements[failing]:
            column = np.searchsorted(grid.elements[failing], outage)
            shifted = (line != outage) * lodfs[row, column] * effects[failing[column]]
        elif line in grid.elements and sets is not None and outage - FIRST_SET in sets.sets:
            terms = sets.terms(np.searchsorted(sets.sets, [outage - FIRST_SET]), row)
            shifted = terms @ (effects[sets.element] * (sets.element >= 0)[:, None])
        else:
            continue
        effect = np.abs(effects[row] + shifted)[0]
        effect[np.isin(len(grid.grid.branches) + built, [outage, line])] = 0
        if effect.max() > _TELLING:
            answers[place] = built[(effect * size * (effect > _TELLING)).argmax()]
    return answers


def _project_names(appraisal: Appraisal) -> dict[int, str]:
    """The name of each built candidate's project."""
    projects = projects_of(appraisal.problem, appraisal.plan.built)
    return {candidate: project.name for project in projects for candidate in project.circuits}


def _name_of(appraisal: Appraisal, built: dict[int, str], element: int) -> str:
    branches = appraisal.problem.grid.branches
    if element >= FIRST_SET:
        return str(appraisal.problem.options.contingencies.secured[element - FIRST_SET].name)
    return " ".join(branches[element]) if element < len(branches) else built[element - len(branches)]


def outages_behind_shedding(appraisal: Appraisal) -> list[str]:
    """The outages that bind in the states with lost load, the most frequent first."""
    problem = appraisal.problem
    plan = appraisal.plan
    states = np.flatnonzero(plan.unserved_by_state > 1e-6 * plan.unserved)
    security = problem.security(problem.grid, plan.built) if len(states) else None
    if security is None:
        return []
    hours = _hours_binding(appraisal, plan, security, states).groupby("outage").sum()
    built = _project_names(appraisal)
    return [_name_of(appraisal, built, outage) for outage in hours.sort_values(ascending=False).index]


def shortfall_text(appraisal: Appraisal) -> str:
    """Where load is shed, and under which outages."""
    buses = appraisal.shed.energy.sort_values(ascending=False).loc[
        lambda energy: energy > 1e-6 * energy.sum()
    ]
    outages = outages_behind_shedding(appraisal)
    return f"at {listing(buses.index)}" + f", in hours when the outages of {listing(outages)} bind" * bool(
        outages
    )


def note_missed_standard(appraisal: Appraisal) -> None:
    if appraisal.outcome.meets_standard is False:
        log.warning(
            "No plan was found that meets max_unserved=%g. This is the closest: it sheds load %s.",
            *(appraisal.problem.options.max_unserved, shortfall_text(appraisal)),
        )


def binding_outages(appraisal: Appraisal) -> pd.DataFrame:
    problem = appraisal.problem
    plan = appraisal.plan
    baseline = appraisal.baseline
    now, then = (problem.security(problem.grid, built) for built in (plan.built, {}))
    assert now is not None and then is not None
    hours = {"hours_with": _hours_binding(appraisal, plan, now)}
    if baseline.feasible:
        hours["hours_without"] = _hours_binding(appraisal, baseline, then)
    table = pd.DataFrame(hours).fillna(0.0)
    built = _project_names(appraisal)
    name = partial(_name_of, appraisal, built)
    table = table.assign(
        outage=[name(outage) for outage, _ in table.index],
        limits=[name(line) for _, line in table.index],
        answered_by=[built.get(candidate) for candidate in _answers(appraisal, now, table.index)],
    )
    if baseline.feasible:  # an outage that binds no less than before has not been answered
        table["answered_by"] = table.answered_by.astype(object).where(
            table.hours_with < table.hours_without, None
        )
    table = table.reindex(columns=_COLUMNS).sort_values(["hours_without", "hours_with"], ascending=False)
    return table.reset_index(drop=True)


def outages_of(subject: Subject) -> pd.DataFrame:
    if not subject.options.is_secured:
        return pd.DataFrame(columns=_COLUMNS)
    return subject.remembered(
        "outages", lambda: with_cases(subject.by_case("finding the outages", binding_outages))
    )
