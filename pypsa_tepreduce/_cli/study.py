"""The command `study`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .._calls.examples import example_study
from .._calls.study import Study, first_network, refuse_overwriting_cases
from .._common.messages import InputError
from .._common.options import CostingOptions
from .._methods.regret import own_checkpoints
from .config import PLAN_ONLY, REDUCE_ONLY, TIMELINE, function_of, rules_for, snapshots_for
from .files import suffix_of, write_plan, written_files


def run_study(args: argparse.Namespace, config: dict[str, Any]) -> bool:
    """Returns whether Ctrl-C has ended the search."""
    timeline = {name: config.pop(name) for name in TIMELINE if name in config}
    if args.network == "example" and timeline:
        raise InputError(f"The example has its own {next(iter(timeline))}. Leave that out.")
    study = example_study() if args.network == "example" else Study(args.network, **timeline)
    refuse_overwriting_cases(study, written_files(args, config))
    if config.get("snapshots") is not None:
        config["snapshots"] = snapshots_for(first_network(study), config["snapshots"])
    if config.get("extra_functionality") is not None:
        config["extra_functionality"] = function_of(config["extra_functionality"])
    config["progress"] = config.get("progress", True) and not args.quiet
    if any(suffix_of(output, "study") == ".nc" for output in args.output) and not args.case:
        raise InputError(
            "A study has a network for each case. Choose one with --case, or keep all with --save."
        )
    checkpoint = None
    if circuits := config.pop("circuits", None):
        known = (*CostingOptions.__annotations__, "adapt_from")
        plan = study.evaluate(circuits, **{name: value for name, value in config.items() if name in known})
    else:
        config["rules"] = rules_for(first_network(study), config["rules"]) if config.get("rules") else None
        checkpoint = config.get("checkpoint")
        plan = study.plan(**{k: v for k, v in config.items() if k not in (*PLAN_ONLY, *REDUCE_ONLY)})
    plan = write_plan(plan, args, config.get("time_limit", 600))
    if checkpoint and plan.status != "interrupted":
        for path in (Path(checkpoint), *own_checkpoints(checkpoint, study.cases.future.nunique())):
            path.unlink(missing_ok=True)
    return plan.status == "interrupted"
