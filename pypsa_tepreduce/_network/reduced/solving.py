"""Solves the model of a reduced network: from its stored plan, and with the prices of the built grid."""

from __future__ import annotations

import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import linopy
import numpy as np

from ..._common.arrays import Array
from ..._common.messages import log
from .fixed_integers import Status, integers_fixed, price_solution
from .proof import valid_proof

# From here on, HiGHS solves its root by interior point. With 55,000 variables that takes 34 s, where the
# simplex method is not done after 300 s. Nor does its tree then close a gap that the reduction has left.
_LARGE_MODEL_VARIABLES = 20_000
_USUAL_GAP = 1e-4  # HiGHS's and Gurobi's default
_WIDEST_DEFAULT_GAP = 0.01
_GAP_OPTIONS = {"highs": "mip_rel_gap", "gurobi": "MIPGap", "scip": "limits/gap", "cbc": "ratioGap"}
_TIME_OPTIONS = ("time_limit", "timelimit", "limits/time", "seconds")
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

    def solve(self, solver_name: str | None = None, *args: Any, **options: Any) -> Status:
        solver = solver_name or linopy.available_solvers[0]
        solve = functools.partial(super().solve, solver, *args)
        if not self.type.startswith("MI") or options.get("solve_relaxation"):
            return solve(**options)

        # The prices must not fail for want of the time that the MILP has used.
        of_lp = {name: value for name, value in options.items() if name.lower() not in _TIME_OPTIONS}
        of_lp.pop("warmstart_fn", None)
        solve_lp = functools.partial(solve, **of_lp)
        gap_limit = self._cost_within_gap(solver, options)
        if gap_limit is not None and self._stored_plan_costs_at_most(gap_limit, solve_lp):
            return "ok", "optimal"

        status, condition = self._solve_milp(solve, solver, options, can_start=not args)
        if status != "ok":
            return status, condition
        if not np.isfinite(self.objective.value):
            log.warning(
                "The solver stopped (%s) before it had any plan. Allow it more time, or call tep_plan().",
                condition,
            )
            return "warning", condition
        price_solution(self, solve_lp)
        return status, condition

    def _cost_within_gap(self, solver: str, options: dict[str, Any]) -> float | None:
        """Return the cost up to which a plan is proven, if the stored plan is expected to keep to that."""
        proof = valid_proof(self)
        if proof is None or _START not in self.parameters or solver not in _GAP_OPTIONS:
            return None
        proven = (proof.plan_cost - proof.lower_bound) / max(abs(proof.plan_cost), 1e-9) + 1e-7
        given = [value for name, value in options.items() if name.lower() == _GAP_OPTIONS[solver].lower()]
        gap = float(given[0]) if given else _USUAL_GAP
        if not given and self.nvars >= _LARGE_MODEL_VARIABLES and gap < proven <= _WIDEST_DEFAULT_GAP:
            gap = options[_GAP_OPTIONS[solver]] = proven
        return proof.lower_bound + gap * abs(proof.plan_cost) if proven <= gap else None

    def _stored_plan_costs_at_most(self, limit: float, solve_lp: Callable[[], Status]) -> bool:
        with integers_fixed(self, *self.parameters[_START].values):
            if solve_lp() != ("ok", "optimal") or self.objective.value > limit:
                return False
            if self.type.startswith("MI"):  # by unit commitment, or by the user's own variables
                price_solution(self, solve_lp)
        return True

    def _solve_milp(
        self, solve: Callable[..., Status], solver: str, options: dict[str, Any], can_start: bool
    ) -> Status:
        if solver == "highs" and self.nvars >= _LARGE_MODEL_VARIABLES:
            options.setdefault("mip_lp_solver", "ipm")
        can_start &= not options.get("explicit_coordinate_names") and options.get("set_names") is not False
        with tempfile.TemporaryDirectory() as folder:
            if can_start and _START in self.parameters and options.get("warmstart_fn") is None:
                options["warmstart_fn"] = _write_start(Path(folder), solver, *self.parameters[_START].values)
            return solve(**options)


def start_from(model: linopy.Model, labels: Array, values: Array) -> None:
    """The solver checks the start, and drops it if the network has changed so that it no longer fits."""
    if len(labels):
        start = ("tep_start_part", "tep_start_column"), np.array([labels, values], dtype=int)
        model.parameters = model.parameters.assign({_START: start})
    model.__class__ = _StartedModel
