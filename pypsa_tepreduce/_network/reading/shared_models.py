"""Keeps PyPSA's latest small models. Building one takes a third of a second, however small it is."""

from __future__ import annotations

import functools
import hashlib
import pickle
from dataclasses import dataclass, field

import pypsa

from ..._common.options import Options
from ..building import build_model, model_options
from ..checks.memory import model_variables
from ..pypsa_model import ModelView

_MOST_VARIABLES = 20_000  # such a model takes a few MB
_MOST_MODELS = 16


@dataclass(frozen=True)
class _Inputs:
    digest: bytes
    n: pypsa.Network = field(compare=False)
    options: Options = field(compare=False)


def _digest(n: pypsa.Network, options: Options) -> bytes:
    parts = [
        n.snapshot_weightings,
        n.investment_period_weightings,
        n.risk_preference,
        model_options(n, options),
    ]
    parts += [n.scenario_weightings] if n.has_scenarios else []
    for component in n.components:
        if len(component.static) and component.name not in ("SubNetwork", "Shape"):
            series = {
                **component.dynamic,
                **{(key,): own for key, own in getattr(component, "piecewise", {}).items()},
            }
            tables = {"static": component.static.drop(columns="sub_network", errors="ignore"), **series}
            parts += [
                component.name,
                *((key, own.to_dict("split")) for key, own in tables.items() if own.size),
            ]
    return hashlib.sha256(
        pickle.dumps([own.to_dict() if hasattr(own, "to_dict") else own for own in parts])
    ).digest()


@functools.lru_cache(_MOST_MODELS)
def _built(inputs: _Inputs) -> ModelView:
    return build_model(inputs.n, inputs.options)


def shared_model(n: pypsa.Network, options: Options) -> ModelView:
    """The model of a private network, or that of an equal one. The caller must not change either."""
    if model_variables(n, len(n.snapshots)) > _MOST_VARIABLES:
        return build_model(n, options)
    try:
        digest = _digest(n, options)
    except (pickle.PicklingError, AttributeError, TypeError):  # a user's own column may hold anything
        return build_model(n, options)
    return _built(_Inputs(digest, n, Options(transmission_losses=options.transmission_losses)))
