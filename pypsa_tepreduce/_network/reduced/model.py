"""Makes PyPSA's own model of a network with candidates obey the physics of whole circuits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa

from ..._common.arrays import ABSENT, Array, no_indices, take
from ..._common.frames import SHORT_TERM, active, static
from ..._common.messages import InputError, listing, log
from ..._formulations.circuits import Bundle, define_whole_circuits, digit_values
from ..._formulations.contingencies import Cases, define_contingencies
from ..._formulations.losses import define_losses
from ..._formulations.measures import MeasureColumns
from ..._formulations.outages import Security, Watch, select_outages
from ..._formulations.system import Carried
from ..._formulations.voltage import Angles
from ..._grid.candidates import Candidates, Circuits
from ..._grid.loss_curves import LossModel
from ..._grid.power_flow import BuiltGrid
from ..._solvers.linopy_bridge import append_to_model, label_count
from ..._solvers.program import Builder, Program
from ..atmosphere import define_budgets
from ..limits import CAPACITY, activity, expansion_limits, limit_usage
from ..pypsa_model import ModelView
from ..reading.system import note_assumed_flows, read_system
from ..record import read_record
from ..reversed_links import tie_reversed_links
from ..writing.components import GROUP, GROUP_LIMIT, MARKER, candidates_in, phase_shifts_of
from ..writing.measures import is_placeholder, measures_of, placeholder_rows, refuse_unfit_measures
from .components import candidate_components, link_pairs, solved_counts, stored_settings
from .guard import disarm_guard, is_reduced
from .project_list import define_project_list
from .solving import start_from

_APPLIED = "tep_applied"


@dataclass
class _ModelState:
    """It lives on the network, and so is copied along with the model."""

    bundles: list[Bundle]
    outages: Array | None
    losses: LossModel | None
    seen: set[tuple[int, int]] = field(default_factory=set)
    model: int = 0  # the identity of the model that is armed


def _refuse(lines: pd.DataFrame, bad: Array, problem: str) -> None:
    if bad.any():
        raise InputError(f"Candidate line {listing(lines.index[bad])}: {problem}")


class CandidateModel:
    """The candidates of a network, and their variables in its linopy model."""

    def __init__(self, n: pypsa.Network, with_outages: bool = False) -> None:
        self.n = n
        self.view = ModelView(n)
        lines = candidates_in(n, "Line")
        links = candidates_in(n, "Link")
        self.lines = lines[lines.active]
        self.links = links[links.active]
        links = self.links
        lines = self.lines
        self.placeholders = links[is_placeholder(links)]
        links = links.drop(self.placeholders.index)
        rows = placeholder_rows(n, self.placeholders)
        existing = active(n, "Line").index.drop(lines.index)
        measures = measures_of(n, rows, existing)
        measures = measures._replace(candidates=len(lines) + measures.candidates)
        self._measure_rows = rows
        transfer = links.p_nom_max.where(links.p_nom_extendable, links.p_nom).sum() if len(links) else 0.0
        program = Program.without_rows(label_count(n.model))
        self.system = read_system(self.view, program, lines.index, float(transfer), with_outages, measures)
        self.flow = self.view.columns("Line-s", lines.index)
        self.loss = self.view.columns("Line-loss", lines.index)
        self.amount = self.view.columns("Line-n_mod", lines.index)[0]

        _refuse(lines, ~(lines.s_nom_mod > 0).to_numpy(), "s_nom_mod must stay the size of one circuit.")
        self.extendable = lines.s_nom_extendable.to_numpy(dtype=bool)
        most = (lines.s_nom_max.where(self.extendable, lines.s_nom) / lines.s_nom_mod).to_numpy(dtype=float)
        _refuse(lines, np.isinf(most), "it needs a finite s_nom_max.")
        _refuse(
            lines,
            ~self.extendable & (np.abs(most - most.round()) > 1e-4),
            "s_nom must be a multiple of s_nom_mod.",
        )
        _refuse(
            lines, np.isfinite(lines.v_ang_max.to_numpy(dtype=float)), "v_ang_max is not supported. Clear it."
        )
        _refuse(lines, (lines.x_pu_eff <= 0).to_numpy(), "it needs a positive reactance x.")
        buses = self.system.grid.buses
        count = len(lines)
        self.candidates = Candidates(
            buses=len(buses),
            row=np.arange(count),
            node0=buses.get_indexer(lines.bus0),
            node1=buses.get_indexer(lines.bus1),
            is_ac=np.ones(count, dtype=bool),
            capacity=self.view.series("Line", "s_max_pu", lines.index).max(axis=0)
            * lines.s_nom_mod.to_numpy(dtype=float),
            reactance=lines.x_pu_eff.to_numpy(dtype=float),
            resistance=lines.r_pu_eff.to_numpy(dtype=float),
            efficiency=np.ones(count),
            cost=np.zeros(count),
            most=np.floor(most + 1e-4),
            least=np.zeros(count),
            short_term=lines.reindex(columns=[SHORT_TERM])[SHORT_TERM].fillna(1.0).to_numpy(),
            group=np.arange(count),
            group_most=np.full(count, np.inf),
            active=np.array(
                [
                    (self.flow[self.system.period == p] >= 0).any(axis=0)
                    for p in range(len(self.system.grid.active))
                ]
            ),
            usage=np.zeros((0, count)),
            allowance=np.zeros(0),
            phase_shift=np.deg2rad(phase_shifts_of(lines).to_numpy()),
        ).with_measures(measures, self.system.grid)
        self._shifts = self.view.columns("Link-p", self.placeholders.index)
        self._chosen = self.view.columns("Link-n_mod", self.placeholders.index)[0]
        self._fixed_measures = (
            (self.placeholders.p_nom / self.placeholders.p_nom_mod).round().to_numpy(dtype=float)
        )

    @property
    def is_choosing(self) -> bool:
        """Whether the solver decides what the AC grid is."""
        return bool(self.extendable.any() or (self._chosen >= 0).any())

    def measure_columns(self, builder: Builder) -> MeasureColumns:
        measures = self.candidates.measures
        counts = self._fixed_measures
        fixed = builder.columns(
            "fixed measure", np.where(self._chosen >= 0, ABSENT, measures.candidates), counts, counts
        )
        amount = np.maximum(self._chosen, fixed)
        is_built = np.zeros(len(amount), dtype=bool)
        return MeasureColumns(measures, self.system.period, amount, self._shifts, is_built)

    def extend(self, name: str, define: Callable[[Angles], object]) -> Array:
        """Add to the model what `define` writes. Returns the labels of all columns."""
        known = label_count(self.n.model)
        builder = Builder(Program.without_rows(known))
        define(angles := Angles(builder, self.system, self.candidates))
        angles.add_shifts(self.candidates.measures, self._shifts)
        model = self.n.model
        name = f"tep-{name}"
        is_taken = any(other.startswith(name) for other in model.constraints)
        return append_to_model(
            model, builder.build(), name + f"-{len(model.constraints)}" * is_taken, known
        ).labels

    def define_shared(self, angles: Angles, losses: LossModel | None) -> Array:
        """What holds however circuits are counted. Returns the columns that count AC circuits."""
        builder = angles.builder
        view = self.view
        numbers = np.arange(len(self.lines))
        most = self.candidates.most[numbers]
        rows = self._measure_rows
        # PyPSA's cycles run through the candidates, as if each were there with one circuit.
        view.remove_voltage_law()
        angles.define_cycles()
        fixed = builder.columns("fixed", np.where(self.extendable, ABSENT, numbers), most, most)
        amount = np.where(self.extendable, self.amount, fixed)
        if losses is not None:
            resistance = self.candidates.resistance[numbers]
            capacity = self.candidates.capacity[numbers]
            columns = self.flow, self.loss, amount
            ids = self.system.ids(numbers, self.flow >= 0)
            define_losses(
                builder, "", ids, columns, losses.pieces(resistance, capacity), resistance * capacity**2
            )

        refuse_unfit_measures(self.n, rows, "Line-loss" in self.n.model.variables)
        view.take_over_ratings(pd.Index(rows.line[rows.kind == "upgrade"]))
        self.measure_columns(builder).define(angles)

        links = self.links.assign(column=view.columns("Link-n_mod", self.links.index)[0])
        pairs = (
            links[links.column >= 0].groupby(link_pairs(links)).column.agg(["min", "max"]).to_numpy(dtype=int)
        )
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        builder.rows(
            "both ways", np.arange(len(pairs)), (pairs[:, 0], 1), (pairs[:, 1], -1), lower=0, upper=0
        )
        counted = pd.concat([self.lines.assign(column=self.amount), links[link_pairs(links) == links.index]])
        self._define_dropped_limits(builder, counted)
        define_project_list(builder, view)
        if GROUP in counted:
            counted = counted[counted[GROUP].notna()]
            _, first, group = np.unique(
                counted.groupby([GROUP, "bus0", "bus1"]).ngroup(), return_index=True, return_inverse=True
            )
            rows = builder.rows("group", first, upper=counted[GROUP_LIMIT].to_numpy()[first])
            builder.add(rows[group], counted.column.to_numpy(dtype=int), 1)
        return amount

    def _define_dropped_limits(self, builder: Builder, counted: pd.DataFrame) -> None:
        """PyPSA 1.2.4 drops a limit on capacity that names no period."""
        n = self.n
        limits = expansion_limits(self.n)
        for name, limit in limits[limits.type == CAPACITY].iterrows():
            if f"GlobalConstraint-{name}" not in n.model.constraints and limit.sense == "<=":
                assets = counted.assign(nominal=counted.filter(like="_nom_mod").max(axis=1))
                row = builder.rows(f"limit {name}", np.zeros(1, dtype=int), upper=limit.constant)
                usage = limit_usage(n, limit, assets, activity(n, assets))
                builder.add(row, assets.column.to_numpy(dtype=int), usage)

    def stored_start(self, bundles: list[Bundle]) -> tuple[Array, Array]:
        """The labels of the integer columns, and their values in the plan that the reduction found."""
        record = read_record(self.n)
        if record is None or record.plan_cost is None:
            return no_indices(), no_indices()
        plan = pd.Series(record.plan, dtype=int)
        lines, links = (
            plan.reindex(t[MARKER].astype(int), fill_value=0).to_numpy() for t in (self.lines, self.links)
        )
        most = self.candidates.most[: len(lines)]
        lines = np.where(self.extendable, np.minimum(lines, most), most).astype(int)
        link_columns = self.view.columns("Link-n_mod", self.links.index)[0]
        labels = np.concatenate([self.amount, link_columns, *(bundle.amount for bundle in bundles)])
        values = np.concatenate([lines, links, digit_values(bundles, lines)])
        return labels[labels >= 0], values[labels >= 0]

    def solved(self) -> tuple[Circuits, Carried, Array]:
        """The AC circuits and the measures of the solution, their columns, and all values."""
        values = self.view.solution(label_count(self.n.model))
        amount = np.append(self.amount, self._chosen)
        fixed = np.append(self.candidates.most[: len(self.lines)], self._fixed_measures)
        counts = np.where(amount >= 0, take(values, amount).round(), fixed).astype(int)
        built = np.flatnonzero(counts)
        flow = np.hstack([self.flow, self._shifts])
        loss, back = np.full((2, *flow.shape), ABSENT)
        loss[:, : len(self.lines)] = self.loss
        return (
            dict(zip(built.tolist(), counts[built].tolist(), strict=True)),
            Carried(flow, loss, back).of(built),
            values,
        )


def _solve_until(model: linopy.Model, tighten: Callable[[], bool]) -> None:
    """Make this one model solve again for as long as `tighten` adds to it."""
    solve_once = type(model).solve

    def solve(self: linopy.Model, *args: Any, **kwargs: Any) -> tuple[str, str]:
        while True:
            status, condition = solve_once(self, *args, **kwargs)
            if status != "ok" or not tighten():
                return status, condition
            if condition != "optimal":
                log.warning("The solver stopped (%s) before its solution withstood every outage.", condition)
                return "warning", condition

    model.__class__ = type("Model", (type(model),), {"__slots__": (), "solve": solve})


def _screen_choices(model: CandidateModel, outages: Array, state: _ModelState) -> None:
    def tighten() -> bool:
        built, carried, values = model.solved()
        overloads = Security(model.system.grid, model.candidates, built, outages).overloads(
            model.system, carried, values
        )
        new: Cases = frozenset(overload[:2] for overload in overloads) - state.seen
        state.seen.update(new)
        if new:
            model.extend(
                "outages",
                lambda angles: define_contingencies(
                    angles, state.bundles, model.measure_columns(angles.builder), new, state.losses
                ),
            )
        return bool(new)

    _solve_until(model.n.model, tighten)


def screen_known_grid(model: CandidateModel, outages: Array) -> None:
    """N-1 for a model in which no circuit is left to choose."""
    seen: set[tuple[int, int, int]] = set()

    def tighten() -> bool:
        built, carried, values = model.solved()
        security = Security(model.system.grid, model.candidates, built, outages)
        new: Watch = security.overloads(model.system, carried, values) - seen
        seen.update(new)
        if new:
            model.extend(
                "outages", lambda angles: security.define(angles.builder, model.system, carried, new)
            )
        return bool(new)

    _solve_until(model.n.model, tighten)


def arm_model(n: pypsa.Network) -> None:
    """Let `n.model` start from the stored plan, and solve again until it withstands the outages."""
    state = vars(n).get("_tep_model")
    if state is None or _APPLIED not in n.model.parameters or state.model == id(n.model):
        return
    state.model = id(n.model)
    model = CandidateModel(n, with_outages=state.outages is not None)
    start_from(n.model, *model.stored_start(state.bundles))
    if state.outages is not None and model.is_choosing:
        _screen_choices(model, state.outages, state)
    elif state.outages is not None:
        screen_known_grid(model, state.outages)


def extra_functionality(n: pypsa.Network, snapshots: object = None) -> None:
    """Make the candidates in `n.model` exact: k circuits have 1/k of the reactance, and 0 constrain nothing.

    Importing the package does this for every model that PyPSA creates afterwards. Call it for a model that
    was created before. It does nothing a second time, or without candidates.

    Parameters
    ----------
    n : pypsa.Network
        A reduced network with a model.
    snapshots : pandas.Index, optional
        Ignored. PyPSA passes it.

    Examples
    --------
    >>> import pypsa_tepreduce as tep
    >>> reduced.optimize(extra_functionality=tep.extra_functionality, log_to_console=False)
    ('ok', 'optimal')
    """
    if not is_reduced(n) or _APPLIED in n.model.parameters:
        return
    disarm_guard(n.model)
    tie_reversed_links(n)
    settings = stored_settings(n)
    model = CandidateModel(n, with_outages=settings.get("branch_outages") is not None)
    if n.has_periods and not model.view.has_periods:
        raise InputError(
            "These candidates have build years. Create the model with multi_investment_periods=True."
        )
    if read_record(n) is None and not settings:
        log.warning("This network lost the record of its reduction in n.meta, and with it any older outages.")
    if settings.get("transmission_losses") and "Line-loss" not in n.model.variables:
        log.warning("This network was reduced with transmission_losses, but is being solved without.")
    candidates = model.candidates
    record = read_record(n)
    splits = [] if record is None else record.splitting_outages
    outages = select_outages(model.system.grid, None, settings.get("branch_outages"), splits)[0]
    bundles: list[Bundle] = []
    choosing = model.is_choosing
    losses = model.view.take_over_losses(model.lines.index)
    if choosing and not model.system.grid.angles_proven:
        note_assumed_flows()

    def define(angles: Angles) -> None:
        define_budgets(angles.builder, model.view)
        amount = model.define_shared(angles, losses)
        some = np.flatnonzero(candidates.is_ac & (candidates.most > 0))
        if choosing:
            bundles.extend(
                define_whole_circuits(angles, some, candidates.most[some], model.flow[:, some], amount[some])
            )
        else:
            angles.define_built(some, candidates.most[some], model.flow[:, some])

    labels = np.append(model.extend("voltage-law", define), ABSENT)
    n.model.parameters = n.model.parameters.assign({_APPLIED: 1})
    bundles = [replace(b, flow=labels[b.flow], amount=labels[b.amount]) for b in bundles]
    n._tep_model = _ModelState(bundles, outages, losses)
    arm_model(n)


def correct_solution(n: pypsa.Network) -> None:
    found = candidate_components(n)
    try:
        solved_counts(n, found)
    except InputError as error:
        log.warning("%s", error)
        return
    pairs = link_pairs(candidates_in(n, "Link"))
    flows = n.links_t.p0.loc[:, n.links_t.p0.columns.get_level_values(-1).isin(pairs.index)]
    flows = flows.stack(0) if n.has_scenarios and len(flows.columns) else flows
    for back, forth in pairs[pairs != pairs.index].items():
        if back in flows and forth in flows and (np.minimum(flows[back], flows[forth]) > 1e-3).any():
            note_burned_power([forth])
            break
    _correct_angles(n)


def note_burned_power(names: list[str]) -> None:
    log.warning(
        "In a surplus, %s runs both ways at once, and so burns power in its losses as no real converter "
        "or cable can. Unless that power could be curtailed for free, the cost is too low. Allow that, "
        "or set efficiency to 1.",
        listing(names),
    )


def _correct_angles(n: pypsa.Network) -> None:
    """PyPSA derives bus angles as if every candidate had one circuit. Derive them from what was built."""
    if n.has_scenarios or _APPLIED not in n.model.parameters:
        return
    model = CandidateModel(n)
    system, (built, (flow, *_), values) = model.system, model.solved()
    shifts = system.shift + np.deg2rad(take(values, system.free_shift))
    slack = (static(n, "Bus").control == "Slack").to_numpy()
    angles = np.zeros((len(system.states), len(slack)))
    for period in np.unique(system.period):
        grid = BuiltGrid(system.grid, model.candidates, built, period)
        states = system.period == period
        found = grid.angles_of_flows(
            take(values, system.flow)[states], take(values, flow)[states], shifts[states]
        )
        reference = np.unique(grid.island, return_index=True)[1]
        reference[grid.island[slack]] = np.flatnonzero(slack)
        angles[states] = found - found[:, reference[grid.island]]
    n.buses_t.v_ang.loc[model.view.snapshots, system.grid.buses] = angles
