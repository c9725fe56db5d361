"""Makes PyPSA's own methods right for networks with candidates. All other networks pass through."""

from __future__ import annotations

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pypsa
from pypsa.optimization.optimize import OptimizationAccessor

from ..._common.messages import InputError
from ..._machine import needs
from ..checks.memory import model_variables, require_memory
from ..pypsa_model import name_snapshots, without_voltage_law
from ..writing.components import candidates_in
from ..writing.editing import remove
from ..writing.measures import is_placeholder
from .components import candidate_components, solved_counts, stored_settings
from .guard import is_reduced
from .model import arm_model, correct_solution, extra_functionality
from .proof import attach_proof, mark_solution

Method = Callable[..., Any]


def _wrap(owner: type, name: str, wrapper: Method) -> None:
    """`wrapper` gets the network and PyPSA's bound method before the caller's arguments."""
    original = getattr(owner, name)

    @functools.wraps(original)
    def method(self: Any, *args: Any, **kwargs: Any) -> Any:
        n = self if isinstance(self, pypsa.Network) else self._n
        if not is_reduced(n):
            return original(self, *args, **kwargs)
        return wrapper(n, functools.partial(original, self), *args, **kwargs)

    setattr(owner, name, method)


def _with_stored_losses(n: pypsa.Network, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    """They are the third parameter of both `optimize` and `create_model`."""
    losses = stored_settings(n).get("transmission_losses", False)
    return kwargs if len(args) > 2 else {"transmission_losses": losses, **kwargs}


def _optimize(n: pypsa.Network, optimize: Method, *args: Any, **kwargs: Any) -> Any:
    return optimize(*args, **_with_stored_losses(n, args, kwargs))


def _create_model(n: pypsa.Network, create: Method, *args: Any, **kwargs: Any) -> Any:
    given = inspect.signature(create).bind(*args, **_with_stored_losses(n, args, kwargs))
    options = given.arguments
    options["multi_investment_periods"] = n.has_periods  # build years mean nothing in a single period
    name_snapshots(n)
    remove(n, "SubNetwork", n.sub_networks.index)  # stale ones would be used, as PyPSA finds no cycles here
    count = len(n.snapshots if options.get("snapshots") is None else options["snapshots"])
    require_memory(
        needs.BYTES_PER_VARIABLE * model_variables(n, count),
        f"PyPSA's model of {count:,} snapshots",
        "Call tep_plan() on this network, or pass fewer snapshots to optimize().",
    )
    with without_voltage_law(n):
        model = create(*given.args, **given.kwargs)
    extra_functionality(n)
    has_same_losses = options["transmission_losses"] == stored_settings(n).get("transmission_losses", False)
    if count == len(n.snapshots) and has_same_losses and not options.get("linearized_unit_commitment"):
        attach_proof(n)
    return model


def _solve_model(n: pypsa.Network, solve: Method, *args: Any, **kwargs: Any) -> Any:
    extra_functionality(n)
    arm_model(n)  # a copy of a model has lost its start and its outages
    return solve(*args, **kwargs)


def _post_processing(n: pypsa.Network, process: Method) -> None:
    process()
    correct_solution(n)
    mark_solution(n)


def _after_ours(theirs: Method | None, n: pypsa.Network, snapshots: Any) -> None:
    if theirs is not None:
        theirs(n, snapshots)


def _in_workers(n: pypsa.Network, method: Method, *args: Any, **kwargs: Any) -> Any:
    """A spawned worker imports this package when it unpickles a function of ours."""
    importing = functools.partial(_after_ours, kwargs.pop("extra_functionality", None))
    return method(*args, extra_functionality=importing, **kwargs)


def _rolling_horizon(n: pypsa.Network, method: Method, *args: Any, **kwargs: Any) -> Any:
    if candidate_components(n).nom_extendable.any():
        raise InputError(
            "In a rolling horizon, each window would choose circuits of its own. Roll over "
            "tep_plan().network, or call optimize() and optimize.fix_optimal_capacities() first."
        )
    return method(*args, **kwargs)


@contextlib.contextmanager
def _lines_as_built(n: pypsa.Network) -> Iterator[None]:
    """Before any solution, that is with the circuits which each has today."""
    found = candidate_components(n)
    counts = solved_counts(n, found)
    counts = (found.nom / found.nom_mod).round().to_numpy() if counts is None else counts
    is_line = (found.component == "Line").to_numpy()
    names = found.asset[is_line].to_numpy()
    counts = counts[is_line]
    before = candidates_in(n, "Line").loc[names, ["x", "r", "g", "b", "active"]]
    try:
        n.lines.loc[names, ["x", "r"]] = before[["x", "r"]].div(np.maximum(counts, 1), axis=0)
        n.lines.loc[names, ["g", "b"]] = before[["g", "b"]].mul(counts, axis=0)
        n.lines.loc[names, "active"] = counts > 0
        n.determine_network_topology()
        yield
    finally:
        n.lines.loc[names, before.columns] = before
        n.calculate_dependent_values()
    for flows in (n.lines_t[name] for name in ("p0", "p1", "q0", "q1")):
        flows[flows.columns.intersection(names[counts == 0])] = 0.0


def _power_flow(n: pypsa.Network, method: Method, snapshots: Any = None, *args: Any, **kwargs: Any) -> Any:
    if is_placeholder(n.links).any():
        raise InputError(
            "A power flow would miss the upgrades and phase shifters. Run it on tep.built_network()."
        )
    if "skip_pre" in kwargs:
        kwargs["skip_pre"] = False
    with _lines_as_built(n):
        return method(snapshots, *args, **kwargs)


def _refusal(name: str, remedy: str) -> Method:
    def refuse(*_: Any, **__: Any) -> None:
        raise InputError(f"{name} would take each candidate for one built circuit. {remedy}")

    return refuse


def wrap_pypsa() -> None:
    for name, wrapper in {
        "__call__": _optimize,
        "create_model": _create_model,
        "solve_model": _solve_model,
        "post_processing": _post_processing,
        "optimize_mga_in_multiple_directions": _in_workers,
        "optimize_with_rolling_horizon": _rolling_horizon,
    }.items():
        _wrap(OptimizationAccessor, name, wrapper)  # type: ignore[arg-type]
    for name in ("pf", "lpf"):
        _wrap(pypsa.Network, name, _power_flow)
    for owner, name, remedy in (
        (
            OptimizationAccessor,
            "optimize_security_constrained",
            "Reduce with branch_outages=..., and call optimize().",
        ),
        (
            OptimizationAccessor,
            "optimize_transmission_expansion_iteratively",
            "Call optimize(), which is exact.",
        ),
        (pypsa.Network, "lpf_contingency", "Call it on tep.built_network()."),
    ):
        _wrap(owner, name, _refusal(name, remedy))
