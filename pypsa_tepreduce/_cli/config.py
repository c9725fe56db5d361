"""The Python options, read from YAML under the same names."""

from __future__ import annotations

import inspect
import re
import runpy
import sys
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import pypsa
import yaml

from .._candidates.rules import Rules, fitting_rules, rules_from
from .._common.messages import InputError
from .._common.options import Options, refuse_unknown
from .._network.contingencies import DERIVED

_OF_THE_PAPERS_LOOP = ("investment_threshold", "convergence_threshold", "max_iterations")
REDUCE_ONLY = ("method", "keep", "max_candidates", *_OF_THE_PAPERS_LOOP)
PLAN_ONLY = ("representative_periods", "period_length")
TIMELINE = ("discount_rate", "last_year", "decision_year")
STUDY_ONLY = (*TIMELINE, "adapt_from", "criterion")
_KEYS = (
    *STUDY_ONLY,
    "candidates",
    "circuits",
    "rules",
    *REDUCE_ONLY,
    *PLAN_ONLY,
    *(field.name for field in fields(Options)),
)


class _Loader(yaml.SafeLoader):
    """YAML 1.1 reads 1e-4 as text, and the bus names 007 and NO as a number and a flag."""


_Loader.yaml_implicit_resolvers = {}
for _tag, _pattern in (
    ("null", r"~|null|Null|NULL|"),
    ("bool", r"true|True|TRUE|false|False|FALSE"),
    ("int", r"[-+]?(0|[1-9][0-9_]*)"),
    ("float", r"[-+]?((0|[1-9][0-9_]*)?\.[0-9]+([eE][-+]?[0-9]+)?|[0-9]+\.?[eE][-+]?[0-9]+|\.inf)"),
    ("merge", r"<<"),
):
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"^({_pattern})$"), None)


def read_config(path: str) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            config = yaml.load(file, _Loader) or {}
    except OSError as error:
        raise InputError(f"Cannot read {path!r}: {error.strerror}. Correct the path.") from error
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {error}") from error
    if not isinstance(config, dict):
        raise InputError(f"{path} must map option names to values, such as 'time_limit: 600'.")
    refuse_unknown(config, _KEYS, f"key in {path}:")
    if "executor" in config:
        raise InputError("executor cannot come from a file. Pass it from Python.")
    if not isinstance(config.get("rules") or {}, Mapping):
        raise InputError(f"rules in {path} must map the fields of Rules to values.")
    # Files that it names are found from where it is.
    if isinstance(sets := config.get("contingencies"), str) and sets not in DERIVED:
        config["contingencies"] = str(Path(path).parent / sets)
    for section, name in (
        (config, "candidates"),
        (config, "circuits"),
        (config, "checkpoint"),
        (config, "extra_functionality"),
        (config.get("rules") or {}, "land"),
        (config.get("rules") or {}, "avoid"),
        (config.get("rules") or {}, "land_cover"),
        (config.get("rules") or {}, "costs"),
    ):
        if section.get(name) is not None:
            section[name] = str(Path(path).parent / str(section[name]))
    return config


def function_of(reference: str) -> Callable[..., None]:
    """Run the file of 'FILE.py:FUNCTION'. While it loads, it can import its neighbours, as a script can."""
    name, _, function = reference.rpartition(":")
    if not name.endswith(".py") or not function.isidentifier():
        raise InputError(
            f"extra_functionality={reference!r} is not understood. Write it as file.py:function."
        )
    if not Path(name).is_file():
        raise InputError(f"extra_functionality: there is no file {name!r}. Correct the path.")
    sys.path.insert(0, folder := str(Path(name).resolve().parent))
    try:
        found = runpy.run_path(name).get(function)
    except Exception as error:  # it is the user's own code
        raise InputError(f"extra_functionality: {name} fails to load: {error!r}. Correct it.") from error
    finally:
        sys.path.remove(folder)
    if not callable(found):
        raise InputError(f"extra_functionality: {name} has no function {function!r}. Correct the name.")
    try:
        inspect.signature(found).bind("n", "snapshots")
    except TypeError:
        raise InputError(
            f"extra_functionality: {function} must take (n, snapshots). Give other arguments a default."
        ) from None
    return found


def rules_for(n: pypsa.Network, values: Mapping[str, Any]) -> Rules:
    """A `preset` is the start, `costs` go over it, and the fields over both."""
    values = dict(values)
    preset = values.pop("preset", None)
    path = values.pop("costs", None)
    of_costs = {name: values.pop(name) for name in ("underground", "discount_rate") if name in values}
    if of_costs and path is None:
        raise InputError(f"{next(iter(of_costs))} only applies with costs. Name PyPSA-Eur's costs.csv too.")
    presets: dict[str | None, Callable[[], Rules]] = {
        "default": lambda: rules_from(values),
        "paper": lambda: Rules.paper(**values),
        "nep": lambda: Rules.nep(**values),
        "clustered": lambda: Rules.clustered(n, **values),
    }
    refuse_unknown([] if preset is None else [preset], map(str, presets), "preset of rules")
    rules = presets[preset]() if preset else fitting_rules(n, **values)
    return rules if path is None else Rules.from_costs(path, base=rules, **of_costs, **values)


def snapshots_for(n: pypsa.Network, value: object) -> object:
    """'START:STOP' or 'START:STOP:STEP' by position, or a list of labels."""
    if isinstance(value, str) and re.fullmatch(r"-?\d*:-?\d*(:[1-9]\d*)?", value):
        return slice(*(int(part) if part else None for part in value.split(":")))
    if isinstance(value, list):
        return [tuple(label) if isinstance(label, list) else label for label in value]
    raise InputError(
        f"snapshots={value!r} is not understood. "
        f"Give positions such as 0:{min(len(n.snapshots), 60)}, or a list of labels."
    )
