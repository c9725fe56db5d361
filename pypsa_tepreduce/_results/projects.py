"""A plan's circuits as projects, each valued as ENTSO-E's cost-benefit guideline does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._candidates.capital import with_voltage_and_capital
from .._candidates.table import MEASURES, ROUTE_TEXTS, flags, labels
from .._common.arrays import Array
from .._grid.candidates import Circuits, as_arrays, changed, difference
from .._grid.projects import schemes_in
from .._methods.heuristics.moves import Moves
from .._methods.standard import NOTICEABLE, Standard
from .._network.problem import Problem
from .appraisal import SURE, Appraisal
from .own_prices import benefit_to_cost, own_flows
from .statistics import EFFECTS
from .variants import Variant

_ERRORS = ["benefit_toot_error", "benefit_pint_error"]
_COLUMNS = """name kind v_nom length capacity overnight_cost annual_cost investment benefit_toot benefit_pint
benefit_cost_ratio utilisation"""
_SCOUTED_STATES = 400
_KINDS = {
    "ac": "AC",
    "transformer": "Transformer",
    "dc": "DC",
    "upgrade": "Upgrade",
    "phase_shifter": "Phase shifter",
}


def project_kind(row_kind: str) -> str:
    """Cables and converters count as DC."""
    return row_kind if row_kind in _KINDS else "dc"


@dataclass(frozen=True)
class Project:
    circuits: Circuits
    rows: pd.DataFrame  # of the candidates, with `circuits`

    @property
    def lines(self) -> pd.DataFrame:
        lines = self.rows[self.rows.kind != "converter"]
        return lines if len(lines) else self.rows

    @property
    def kind(self) -> str:
        kinds = set(map(project_kind, self.rows.kind))
        return kinds.pop() if len(kinds) == 1 else "mixed"

    @property
    def sites(self) -> list[str]:
        """Where it meets the AC grid, the largest first."""
        converters = self.rows[self.rows.kind == "converter"]
        if converters.bus0.nunique() <= 2:
            ends = pd.unique(self.lines[["bus0", "bus1"]].to_numpy().ravel()).tolist()
            return [bus for bus in ends if converters.bus0.nunique() < 2 or bus in set(converters.bus0)]
        return list(
            (converters.capacity * converters.circuits).groupby(converters.bus0).sum().nlargest(999).index
        )

    @property
    def name(self) -> str:
        if label := labels(self.rows, "name").iloc[0] or labels(self.rows, "build_together").iloc[0]:
            return str(label)
        sites = self.sites
        what = "Dynamic rating" if flags(self.rows, "dynamic").all() else _KINDS.get(self.kind)
        if (self.rows.kind == "converter").all():
            return f"Converter at {', '.join(sites)}"
        if self.kind in MEASURES and self.rows.line.nunique() > 1:
            return f"{what} of {self.rows.line.nunique()} lines, {self._route()}"
        if self.kind in MEASURES:
            line = self.rows.line.iloc[0]
            is_telling = not line.isdigit() and all(site in line for site in sites)
            return f"{what} in line {line}" + f", {' – '.join(sites)}" * (not is_telling)
        return f"{what} {self._route() if len(sites) > 2 else ' – '.join(sites)}"

    def _route(self) -> str:
        """The route, by its end substations. A ring has none, and so names the first on its way."""
        corridors = pd.DataFrame(np.sort(self.lines[["bus0", "bus1"]].to_numpy(dtype=str))).drop_duplicates()
        meetings = pd.Series(corridors.to_numpy().ravel()).value_counts(sort=False)
        ends = list(meetings.index[meetings == 1])
        ends = ends if len(ends) > 1 else list(meetings.index)
        return " – ".join(ends[:3]) + f" and {len(ends) - 3} more" * (len(ends) > 3)

    def facts(self) -> dict[str, object]:
        """The capacity of a DC project is what its converters can pass, and at most what its lines can."""
        rows = self.rows
        lines = self.lines
        megawatts = (rows.capacity * rows.circuits).mask(rows.kind == "phase_shifter", 0.0)
        converters = megawatts[rows.kind == "converter"]
        capacity = megawatts[lines.index].sum()
        if self.kind == "upgrade":  # its segments are in series
            capacity = megawatts.groupby([rows.bus0, rows.bus1]).sum().min()
        areas = dict.fromkeys(area for text in labels(rows, "crosses") if text for area in text.split("; "))
        return {
            **({"crosses": "; ".join(areas)} if "crosses" in rows else {}),
            "name": self.name,
            "kind": self.kind,
            "length": lines.drop_duplicates(["bus0", "bus1"]).length.sum(min_count=1),
            "capacity": min(capacity, converters.sum() / 2) if len(converters) > 1 else capacity,
            "v_nom": rows.v_nom.max(),
            "overnight_cost": float(rows.overnight_cost @ rows.circuits),
            "annual_cost": float(rows.annual_cost @ rows.circuits),
            "investment": float(rows.cost @ rows.circuits),
        }


def _rows_of(problem: Problem, circuits: Circuits) -> pd.DataFrame:
    rows = problem.candidate_rows.iloc[list(circuits)]
    described = with_voltage_and_capital(problem.table.iloc[rows.row], problem.network)
    more = {name: described[name].to_numpy() for name in ("v_nom", "overnight_cost")}
    more |= {name: labels(described, name).to_numpy() for name in described.columns.intersection(ROUTE_TEXTS)}
    return rows.assign(circuits=list(circuits.values()), **more)


def projects_of(problem: Problem, built: Circuits) -> list[Project]:
    """Rows of one `name` are one project, wherever they are."""
    names = labels(problem.candidate_rows.iloc[sorted(built)], "name").set_axis(sorted(built))
    parts = [
        {own: built[own] for own in rows.index} for name, rows in names.groupby(names, sort=False) if name
    ]
    parts += schemes_in(problem.candidates, {own: built[own] for own in names.index[names == ""]})
    return [Project(part, _rows_of(problem, part)) for part in parts]


def loading_of(appraisal: Appraisal, project: Project) -> np.ndarray:
    """A project's loading by state: what its lines carry, over their capacity."""
    lines = project.lines
    chosen = as_arrays(appraisal.outcome.built)[0]
    flows = np.abs(appraisal.after.built[:, np.searchsorted(chosen, lines.index)])
    return flows.sum(axis=1) / float(appraisal.problem.candidates.capacity[lines.index] @ lines.circuits)


def _toot_and_pint(
    appraisal: Appraisal, parts: list[Circuits]
) -> tuple[Variant, Variant, list[tuple[Variant, Variant]]]:
    """The plan and today's grid; and for each part, the plan without it and today's grid with it."""
    plan = appraisal.plan
    baseline = appraisal.baseline
    whole, *rests = appraisal.variants([(difference(plan.built, part), plan) for part in ({}, *parts)])
    is_sampled = appraisal.coster.sample is not None  # a sample comes with its totals
    nothing, *alone = appraisal.variants([(part, baseline) for part in ({}, *parts)], is_sampled)
    return whole, nothing, list(zip(rests, alone, strict=True))


def misses_standard(appraisal: Appraisal, variants: list[Variant]) -> Array:
    """Whether each sheds more than the standard allows, and more than the plan."""
    standard = Standard.of(appraisal.problem)
    allowed = max(standard.allowance, appraisal.plan.unserved) + NOTICEABLE * standard.years.sum()
    return np.array([not variant.unserved <= allowed for variant in variants], dtype=bool)


def drivers(is_needed: Array | pd.Series, pays: Array | pd.Series) -> Array:
    """Why each project is built. As regulators sort projects: the need comes before the benefit."""
    return np.select([is_needed, pays], ["standard", "pays"], "neither")


def value_projects(appraisal: Appraisal) -> tuple[pd.DataFrame, list[Project]]:
    """The table and its projects, both in the order of benefit less cost."""
    projects = projects_of(appraisal.problem, appraisal.plan.built)
    weight = appraisal.collector.weight
    rows = []
    whole, nothing, others = _toot_and_pint(appraisal, [project.circuits for project in projects])
    for project, (without, alone) in zip(projects, others, strict=True):
        figures = {
            "benefit_toot": without.operating_cost - whole.operating_cost,
            "benefit_pint": nothing.operating_cost - alone.operating_cost,
            "utilisation": float(loading_of(appraisal, project) @ weight / weight.sum()),
            "benefit_toot_error": appraisal.coster.error(without, whole),
            "benefit_pint_error": appraisal.coster.error(nothing, alone),
        }
        rows.append(project.facts() | figures | dict((whole.totals - without.totals)[EFFECTS]))
    crosses = ["crosses"] * ("crosses" in appraisal.problem.table)
    table = pd.DataFrame(rows).reindex(columns=[*_COLUMNS.split(), *EFFECTS, *_ERRORS, *crosses])
    benefits = table[["benefit_toot", "benefit_pint"]].abs().to_numpy(dtype=float)
    if not appraisal.coster.caveat and not (table[_ERRORS].to_numpy(dtype=float) > SURE * benefits).any():
        table = table.drop(columns=_ERRORS)
    table["benefit_cost_ratio"] = table.benefit_toot / table.investment
    if appraisal.problem.options.max_unserved is not None:
        rests = [(difference(appraisal.plan.built, project.circuits), appraisal.plan) for project in projects]
        is_needed = misses_standard(appraisal, appraisal.variants(rests, with_totals=False))
        table["driver"] = drivers(is_needed, table.benefit_toot >= table.investment)
    order = np.argsort((table.investment - table.benefit_toot).to_numpy(), kind="stable")
    return table.iloc[order].reset_index(drop=True), [projects[place] for place in order]


def _promising_additions(appraisal: Appraisal, count: int) -> list[Circuits]:
    """The additions that a search would try next, then those with the best ratios at the plan's prices."""
    problem = appraisal.problem
    candidates = problem.candidates
    built = appraisal.plan.built
    moves = Moves(problem).propose(built, own_flows(appraisal, _SCOUTED_STATES))
    changes = [move.change for move in moves if move.only_adds]
    singles = np.flatnonzero(~candidates.is_dc & (candidates.room(built) > 0))
    best = singles[np.argsort(-benefit_to_cost(appraisal)[singles], kind="stable")[:count]]
    changes += [{candidate: 1} for candidate in best.tolist()]
    new = [own for own in changes if not built.keys() >= own.keys() and candidates.fits(changed(built, own))]
    return list({tuple(sorted(change)): change for change in new}.values())[:count]


def value_runners_up(appraisal: Appraisal, count: int) -> pd.DataFrame:
    """The additions that look best at the plan's prices, and what each really saves on top of the plan."""
    plan = appraisal.plan
    rows = []
    if appraisal.outcome.bound is not None and len(appraisal.problem.candidates):
        changes = _promising_additions(appraisal, count)
        whole, *others = appraisal.variants(
            [(changed(plan.built, change), plan) for change in ({}, *changes)]
        )
        for change, added in zip(changes, others, strict=True):
            project = max(projects_of(appraisal.problem, change), key=lambda project: len(project.circuits))
            figures = {
                "benefit": whole.operating_cost - added.operating_cost,
                "benefit_to_cost": benefit_to_cost(appraisal)[project.lines.index[0]],
            }
            rows.append(project.facts() | figures | project.lines[["bus0", "bus1"]].iloc[0].to_dict())
    columns = [
        "name",
        "bus0",
        "bus1",
        "v_nom",
        "length",
        "capacity",
        "overnight_cost",
        "investment",
        "benefit",
        "benefit_to_cost",
    ]
    table = pd.DataFrame(rows).reindex(columns=columns)
    return table.iloc[np.argsort((-table.benefit / table.investment).to_numpy())].reset_index(drop=True)
