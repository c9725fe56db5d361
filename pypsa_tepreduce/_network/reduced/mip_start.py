"""Starts the solver of a reduced network from its stored plan, with a root algorithm that suits its size."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import linopy
import numpy as np

from ..._common.arrays import Array
from ..._common.messages import log

# From here on, HiGHS solves its root by interior point. With 55,000 variables that takes 34 s, where the
# simplex method is not done after 300 s.
_INTERIOR_ROOT_VARIABLES = 20_000
_START = "tep_start"
_HIGHS_HEADER = "Model status\nUnknown\n\n# Primal solution values\nFeasible\nObjective 0\n"


def _write_start(folder: Path, solver: str, labels: Array, values: Array) -> Path | None:
    lines = [f"x{label} {value}" for label, value in zip(labels.tolist(), values.tolist(), strict=True)]
    if solver == "highs":  # a negative count marks a partial solution, whose columns go by name
        path, text = folder / "start.sol", f"{_HIGHS_HEADER}# Columns {-len(lines)}\n"
        text += "".join(f"{line} 0\n" for line in lines)
    elif solver == "gurobi":
        path = folder / "start.mst"
        text = "".join(f"{line}\n" for line in lines)
    else:
        return None
    path.write_text(text, encoding="ascii")
    return path


class _StartedModel(linopy.Model):
    """Its start lives among its parameters, so that it can be pickled like any model."""

    __slots__ = ()

    def solve(self, solver_name: str | None = None, *args: Any, **options: Any) -> tuple[str, str]:
        solver = solver_name or linopy.available_solvers[0]
        is_mip = self.type.startswith("MI") and not options.get("solve_relaxation")
        if solver == "highs" and is_mip and self.nvars >= _INTERIOR_ROOT_VARIABLES:
            options.setdefault("mip_lp_solver", "ipm")
        own_choice = args or options.get("explicit_coordinate_names") or options.get("set_names") is False
        with tempfile.TemporaryDirectory() as folder:
            if (
                is_mip
                and _START in self.parameters
                and not own_choice
                and options.get("warmstart_fn") is None
            ):
                labels, values = self.parameters[_START].values
                options["warmstart_fn"] = _write_start(Path(folder), solver, labels, values)
            status, condition = super().solve(solver_name, *args, **options)
        if status == "ok" and self.objective.value is not None and not np.isfinite(self.objective.value):
            log.warning(
                "The solver stopped (%s) before it had any plan. Allow it more time, or call tep_plan().",
                condition,
            )
            return "warning", condition
        return status, condition


def start_from(model: linopy.Model, labels: Array, values: Array) -> None:
    """The solver checks the start, and drops it if the network has changed so that it no longer fits."""
    if len(labels):
        start = ("tep_start_part", "tep_start_column"), np.array([labels, values], dtype=int)
        model.parameters = model.parameters.assign({_START: start})
    model.__class__ = _StartedModel
