"""The command `study`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .._calls.examples import example_study
from .._calls.study import Study, first_network, refuse_overwriting_cases
from .._common.messages import InputError
from .._common.options import CostingOptions
from .config import PLAN_ONLY, REDUCE_ONLY, TIMELINE, function_of, rules_for, snapshots_for
from .files import write_outputs, written_files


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
    checkpoint = None
    if circuits := config.pop("circuits", None):
        plan = study.evaluate(
            circuits, **{k: v for k, v in config.items() if k in CostingOptions.__annotations__}
        )
    else:
        config["rules"] = rules_for(first_network(study), config["rules"]) if config.get("rules") else None
        checkpoint = config.get("checkpoint")
        plan = study.plan(**{k: v for k, v in config.items() if k not in (*PLAN_ONLY, *REDUCE_ONLY)})
    if args.save:  # at once, so that no failure of a report loses the run
        plan.save(args.save)
    write_outputs(plan, plan.circuits, None, args)
    if checkpoint and plan.status != "interrupted":
        Path(checkpoint).unlink(missing_ok=True)
    return plan.status == "interrupted"
