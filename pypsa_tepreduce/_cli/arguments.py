"""How the flags override the config file."""

from __future__ import annotations

import argparse
from typing import Any

from .config import read_config

_RULE_FLAGS = (
    "ac_only",
    "upgrades",
    "phase_shifters",
    "dynamic_ratings",
    "dc_point_to_point",
    "avoid",
    "costs",
    "underground",
)


def options_from(args: argparse.Namespace) -> dict[str, Any]:
    config = read_config(args.config) if getattr(args, "config", None) else {}
    own = (
        "command",
        "network",
        "output",
        "quiet",
        "config",
        *_RULE_FLAGS,
        "frontier",
        "clustered",
        "preset",
        "transmission_projects",
        "build_year",
        "generator_costs",
        "lift_limit",
        "alternatives",
        "currency",
        "save",
        "check_ac",
        "existing_grid",
        "replan_ac",
        "case",
        "future",
    )
    config |= {name: value for name, value in vars(args).items() if name not in own and value is not None}
    flags = {
        **{name: getattr(args, name, False) for name in _RULE_FLAGS},
        "preset": "clustered" if getattr(args, "clustered", False) else getattr(args, "preset", None),
    }
    if any(flags.values()):
        config["rules"] = (config.get("rules") or {}) | {
            name: value for name, value in flags.items() if value
        }
    if config.get("branch_outages") in (["meshed"], ["all"]):
        config["branch_outages"] = config["branch_outages"][0]
    return config
