"""What relies on PyPSA's internals: its variable names, constraint names and methods."""

from __future__ import annotations

import contextlib
import copy
import functools
import json
import logging
import re
from collections.abc import Iterator, Sequence
from typing import Any

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr
from pypsa.optimization import constraints as pypsa_constraints
from pypsa.optimization.optimize import OptimizationAccessor

from .._common.arrays import ABSENT, Array
from .._common.messages import SharedContext, no_warnings
from .._grid.loss_curves import LossModel

_TYPES_KEY = "tep_edited_types"  # of n.meta, in a saved plan
# Older releases leave phase shifts and angle limits out of their optimisation.
MODELS_ANGLES = hasattr(pypsa_constraints, "define_voltage_angle_constraints")
_COPIES_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_VOLTAGE_LAW = "Kirchhoff-Voltage-Law"
_create_model = OptimizationAccessor.create_model


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Hold back what PyPSA and linopy say about networks that the user never sees."""
    loggers = [logging.getLogger(name) for name in ("pypsa", "linopy")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        with no_warnings():
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


quiet = SharedContext(_quiet)


def name_snapshots(n: pypsa.Network) -> None:
    """Older releases drop this name when they copy periods, and then cannot build a model."""
    if n.has_periods:
        n.snapshots.name = "snapshot"


def copy_network(n: pypsa.Network) -> pypsa.Network:
    """Copy everything but the model, whose solver handle makes `n.copy()` fail."""
    known: dict[int, Any] = {id(n._model): None}
    if _COPIES_ON_WRITE:  # a year of time series is then copied only if it is changed
        known |= {id(frame): frame.copy(deep=False) for c in n.components for frame in c.dynamic.values()}
    n = copy.deepcopy(n, known)
    name_snapshots(n)
    return n


def forget_solution(n: pypsa.Network) -> None:
    n._objective = n._objective_constant = None
    n.global_constraints["mu"] = 0.0
    for component in n.components:
        outputs = component.defaults.index[component.defaults.status == "Output"]
        for attribute in outputs.intersection(list(component.dynamic)):
            component.dynamic[attribute] = component.dynamic[attribute].iloc[:, :0]


def mark_solved(n: pypsa.Network, objective: float, constant: float) -> None:
    n._objective = objective
    n._objective_constant = constant
    n._multi_invest = int(n.has_periods)


def _count_transformer_losses(n: pypsa.Network) -> None:
    """PyPSA adds half of the loss to each end of a line, but leaves that out for a transformer."""
    flows = n.transformers_t
    if "loss" in flows and not flows["loss"].empty and np.allclose(flows.p0 + flows.p1, 0):
        half = flows["loss"].reindex_like(flows.p0).fillna(0.0) / 2
        flows["p0"] = flows.p0 + half
        flows["p1"] = flows.p1 + half


def assign_solution(n: pypsa.Network, objective: float, prices: pd.DataFrame) -> None:
    """Fill in a solution from the values in `n.model`, which then goes.

    The `prices` are weighted as in the objective.
    """
    n.model.status = "ok"
    n.model.termination_condition = "optimal"
    n.model.objective.set_value(objective)
    n.optimize.assign_solution()
    n.buses_t["marginal_price"] = prices
    n.determine_network_topology()
    n.optimize.post_processing()
    _count_transformer_losses(n)
    n._model = None


def has_piecewise_data(n: pypsa.Network, component: str) -> bool:
    return any(not curve.empty for curve in getattr(n.components[component], "piecewise", {}).values())


@functools.cache
def closes_loops_through_inactive_branches() -> bool:
    """Older releases do, which forces equal angles at the ends of such a branch."""
    with quiet():
        n = pypsa.Network()
        n.add("Bus", ["a", "b"])
        n.add("Line", ["on", "off"], bus0="a", bus1="b", x=1.0, active=[True, False])
        return not n.cycle_matrix().empty


@contextlib.contextmanager
def without_voltage_law(n: pypsa.Network) -> Iterator[None]:
    """PyPSA finds its cycles with dense matrices, which takes most of its build time."""
    n.cycle_matrix = lambda *_, **__: pd.DataFrame()
    try:
        yield
    finally:
        del n.cycle_matrix


def create_model_without_voltage_law(n: pypsa.Network, **options: Any) -> linopy.Model:
    with without_voltage_law(n):
        return _create_model(n.optimize, consistency_check=False, include_objective_constant=True, **options)


class ModelView:
    """A network's model and data as state × name arrays. States run over scenarios, then snapshots."""

    def __init__(self, n: pypsa.Network) -> None:
        self.n = n
        self.model = n.model
        window = getattr(n, "_optimize_window", None)
        self.model_snapshots = n.snapshots if window is None else window.model_index
        if window is not None:
            self.snapshots = window.network_index
        else:
            self.snapshots = next(
                v.indexes["snapshot"] for _, v in n.model.variables.items() if "snapshot" in v.dims
            )
        self.scenarios = list(n.scenarios) if n.has_scenarios else [None]
        self.has_periods = bool(n._multi_invest)
        self.count = len(self.snapshots) * len(self.scenarios)

    @property
    def states(self) -> dict[str, pd.Index]:
        """The model's dimensions over which they run."""
        scenarios = {"scenario": pd.Index(self.scenarios)} if self.n.has_scenarios else {}
        return scenarios | {"snapshot": self.model_snapshots}

    def _by_state(self, array: xr.DataArray, names: Sequence[str], missing: float) -> Array:
        if self.n.has_scenarios and "scenario" in array.dims:
            array = array.sel(scenario=self.scenarios)
        dims = ("scenario", "snapshot", "name")
        values = array.transpose(*dims, missing_dims="ignore").values
        values = values.reshape([array.sizes.get(dim, 1) for dim in dims])
        values = np.broadcast_to(values, (len(self.scenarios), len(self.snapshots), array.sizes["name"]))
        padded = np.column_stack([values.reshape(self.count, -1), np.full(self.count, missing)])
        return padded[:, array.indexes["name"].get_indexer(names)]

    def columns(self, variable: str, names: Sequence[str]) -> Array:
        if variable not in self.model.variables:
            return np.full((self.count, len(names)), ABSENT)
        return self._by_state(self.model.variables[variable].labels, names, ABSENT).astype(int)

    def series(self, component: str, attribute: str, names: Sequence[str]) -> Array:
        if not len(names):
            return np.zeros((self.count, 0))
        table = self.n.components[component]
        if attribute in table.dynamic:
            frame = self.n.get_switchable_as_dense(component, attribute).loc[self.snapshots]
        else:
            frame = table.static[attribute].to_frame().T.iloc[np.zeros(len(self.snapshots), dtype=int)]
        parts = [frame if scenario is None else frame[scenario] for scenario in self.scenarios]
        return np.vstack([part[list(names)].to_numpy(dtype=float) for part in parts])

    def balance_labels(self, buses: pd.Index) -> Array:
        labels = np.full((self.count, len(buses)), ABSENT)
        for name, constraint in self.model.constraints.items():
            if re.fullmatch(r"Bus(-meshed.*)?-nodal_balance", name):
                labels = np.maximum(labels, self._by_state(constraint.labels, buses, ABSENT))
        return labels.astype(int)

    def global_constraint_label(self, name: str, scenario: str | None) -> int:
        if f"GlobalConstraint-{name}" not in self.model.constraints:
            return ABSENT
        labels = self.model.constraints[f"GlobalConstraint-{name}"].labels
        if "scenario" in labels.dims:
            labels = labels.sel(scenario=labels.indexes["scenario"] == scenario)
        return int(labels.item()) if labels.size == 1 else ABSENT

    def solution(self, width: int) -> Array:
        """The solved values, by variable label."""
        values = np.zeros(width + 1)
        for _, variable in self.model.variables.items():
            values[variable.labels.values.ravel()] = np.nan_to_num(variable.solution.values.ravel())
        return values[:width]

    def remove_voltage_law(self) -> None:
        if _VOLTAGE_LAW in self.model.constraints:
            self.model.remove_constraints(_VOLTAGE_LAW)

    def take_over_losses(self, lines: pd.Index) -> LossModel | None:
        """Drop PyPSA's loss rows for these lines, and tell which loss model they stood for."""
        names = [name for name in self.model.constraints if name.startswith("Line-loss_")]
        if not names or lines.empty:
            return None
        losses = LossModel(segments=sum("tangents" in name for name in names) // 2)
        if not losses.segments:
            losses = self._secant_model()
        for name in names:
            self._drop_rows(name, lines)
        return losses

    def take_over_ratings(self, lines: pd.Index) -> None:
        """Drop PyPSA's limits on the flows of these fixed lines."""
        for end in ("lower", "upper") if len(lines) else ():
            self._drop_rows(f"Line-fix-s-{end}", lines)

    def _drop_rows(self, name: str, assets: pd.Index) -> None:
        old = self.model.constraints[name]
        keep = xr.DataArray(~old.indexes["name"].isin(assets), [old.indexes["name"]]) & (old.labels >= 0)
        parts = old.lhs, old.sign, old.rhs
        self.model.remove_constraints(name)
        self.model.add_constraints(*parts, name=name, mask=keep)

    def _secant_model(self) -> LossModel:
        # PyPSA keeps no settings. Its offsets are −4 atol a b for knots a, b in 0, 1, max(2, growth), …
        offsets = self.model.constraints["Line-loss_secants-pos"].rhs
        offsets = offsets.min([dim for dim in offsets.dims if dim != "secant"]).values
        slopes = self.model.constraints["Line-loss_secants-pos"].coeffs.isel(secant=0, _term=1)
        slope = self._by_state(slopes.drop_vars("secant", errors="ignore"), slopes.indexes["name"], 0)
        resistance = self.series("Line", "r_pu_eff", slopes.indexes["name"])
        if not (resistance > 0).any():
            return LossModel()
        atol = float(np.nanmax(slope[resistance > 0] ** 2 / (4 * resistance[resistance > 0])))
        knots = [1.0, 1.0]
        for offset in offsets[1:]:
            knots.append(-offset / (4 * atol * knots[-1]))
        growth = max(knots[-1] / knots[-2], 1.0)
        return LossModel(0, atol, (growth - 1) ** 2 / (4 * growth))


def make_storable(table: pd.DataFrame) -> None:
    """A netCDF column holds one plain type, so categories and mixed columns become text."""
    for name, values in table.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            table[name] = values = values.astype(object).infer_objects()
        is_mixed = pd.api.types.infer_dtype(values) in ("mixed", "mixed-integer")
        if is_mixed and name not in ("geometry", "obj"):
            table[name] = values.where(values.notna(), "").astype(str)


def _edited_types(n: pypsa.Network, component: str) -> dict[str, dict[str, float]]:
    standard = n.components[component].standard_types
    if standard is None:
        return {}
    own = n.components[component].static.droplevel(0) if n.has_scenarios else n.components[component].static
    standard = standard.select_dtypes("number")
    own = own[~own.index.duplicated()].reindex(standard.index)[standard.columns].astype(float)
    is_edited = (own.notna() & standard.notna() & (own != standard)).any(axis=1)
    return own[is_edited].to_dict("index")


def network_as_dataset(n: pypsa.Network) -> xr.Dataset:
    """PyPSA leaves out a series that always equals its default, so the static value must be that too."""
    with quiet():
        n = copy_network(n)
        for component in n.components:
            for attribute, series in component.dynamic.items():
                if attribute in component.static and attribute in component.defaults.index:
                    default = component.defaults.default[attribute]
                    is_default = series.isna() if pd.isna(default) else series == default
                    if is_default.all().any():
                        component.static.loc[series.columns[is_default.all()], attribute] = default
            make_storable(component.static)
        # PyPSA leaves out its standard types, also those that were edited.
        n.meta[_TYPES_KEY] = {name: _edited_types(n, name) for name in ("LineType", "TransformerType")}
        return n.export_to_netcdf(compression={"zlib": False})  # it would save a third, in five times as long


def network_from_dataset(dataset: xr.Dataset) -> pypsa.Network:
    n = pypsa.Network()
    with quiet():
        crs = json.loads(dataset.attrs.get("crs", "{}")).get("_crs")
        if crs is not None:  # PyPSA will not give shapes another system than they have
            n.shapes.set_crs(crs, allow_override=True, inplace=True)
        n.import_from_netcdf(dataset)
        for component, types in n.meta.pop(_TYPES_KEY, {}).items():
            table = n.components[component].static
            for name, values in types.items():
                table.loc[table.index.get_level_values(-1) == name, list(values)] = list(values.values())
        name_snapshots(n)
    return n
