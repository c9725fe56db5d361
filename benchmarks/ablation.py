"""Switches each method off in turn, on a network where it applies, to show what it is worth."""

import argparse
import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import pypsa
from common import generated_grid, measure, show
from regions import regional_year

import pypsa_tepreduce as tep

Case = tuple[pypsa.Network, dict[str, Any]]


def cases(folder: Path) -> dict[str, Callable[[], Case]]:
    def scigrid(**options: Any) -> Case:
        n = pypsa.Network(folder / "scigrid-de.nc")
        n.remove("StorageUnit", n.storage_units.index)
        n.set_snapshots(n.snapshots[::6])
        n.snapshot_weightings *= 6
        return n, {"candidates": folder / "scigrid-de-two-levels-candidates.csv.gz", **options}

    def rts(**options: Any) -> Case:
        return pypsa.Network(folder / "rts-gmlc.nc"), {
            "candidates": folder / "rts-gmlc-candidates.csv.gz",
            **options,
        }

    def classic(name: str, **options: Any) -> Case:
        return pypsa.Network(folder / f"{name}.nc"), {
            "candidates": folder / f"{name}-candidates.csv",
            **options,
        }

    def regions(snapshots: int) -> Case:
        n = regional_year(50, snapshots)
        return n, {"rules": tep.Rules.clustered(n)}

    def spain(snapshots: int) -> Case:
        return pypsa.Network(folder / "spain.nc"), {"snapshots": slice(snapshots)}

    return {
        "SciGRID": scigrid,
        "SciGRID N-1": lambda: scigrid(branch_outages="meshed"),
        "RTS day": lambda: rts(snapshots=slice(24)),
        "RTS quarter": lambda: rts(snapshots=slice(2190)),
        "Brazil": lambda: classic("brazil46"),
        "Spain quarter": lambda: spain(2190),
        "Spain's projects": lambda: spain(480),
        "DC year's projects": lambda: (generated_grid(100, 8760), {}),
        "representatives": lambda: (
            generated_grid(100, 4380),
            {"representative_periods": 4, "transmission_losses": 2, "rules": tep.Rules(ac_only=True)},
        ),
        "Garver": lambda: classic("garver"),
        "Garver N-1": lambda: classic("garver", branch_outages="all"),
        "regions": lambda: regions(92),
        "DC, 4 hours": lambda: (generated_grid(50, 4), {}),
        "DC, 876 hours": lambda: (generated_grid(60, 876), {}),
    }


def nothing(*_: Any, **__: Any) -> list[Any]:
    return []


def unchanged(*_: Any) -> dict[int, int]:
    return {}


MOVES, SEARCH = "_methods.heuristics.moves.Moves", "_methods.heuristics.local_search.LocalSearch"
RELAXATIONS, PLANNERS = "_methods.relaxations", "_methods.planners"
# What is switched off: by which patch, and on which cases.
SWITCHES: dict[str, tuple[str, Any, list[str]]] = {
    "interior points": ("_strategy._INTERIOR_ROWS", np.inf, ["SciGRID"]),
    "stages": ("_strategy._STAGED_SIZE", np.inf, ["regions"]),
    "sampled days": ("_strategy._SEARCH_LPS", 0, ["regions"]),
    "sampled hours": ("_strategy._MANY_BUS_STATES", np.inf, ["DC, 876 hours"]),
    "schedules": ("_strategy._SCHEDULED_BUSES", np.inf, ["RTS quarter"]),
    "copied flows": ("_strategy._COPIED_FLOWS", 0, ["Garver N-1"]),
    "MILPs": (f"{PLANNERS}.whole_lps.WholeLps._milp_fits", nothing, ["Brazil"]),
    "branching": ("_strategy._BRANCHED_ROWS", 0, ["RTS day"]),
    "cut sets": (
        f"{RELAXATIONS}.cut_set_bound.CutSetBound._find_spots",
        nothing,
        ["SciGRID N-1"],
    ),
    "mixed duals": (f"{RELAXATIONS}.dual_mixing._MOST_POINTS", 1, ["DC, 4 hours", "regions"]),
    "the dive": (f"{PLANNERS}.steps.dive_plans", nothing, ["SciGRID", "DC, 876 hours"]),
    "removing circuits": (f"{SEARCH}._remove", unchanged, ["SciGRID"]),
    "forcing circuits": (f"{SEARCH}._force", unchanged, ["SciGRID"]),
    "learnt estimates": (f"{MOVES}.learn", nothing, ["SciGRID"]),
    "taps of DC lines": (f"{MOVES}._taps", nothing, ["DC, 4 hours", "DC, 876 hours"]),
    "moving converters": (f"{MOVES}._relocations", nothing, ["DC, 4 hours"]),
    "a quick plan": (f"{PLANNERS}.whole_lps.WholeLps._quick_plan", nothing, ["SciGRID"]),
    "uphill steps": ("_methods.heuristics.local_search._UPHILL", 0, ["SciGRID", "DC, 4 hours"]),
    "columns that nearly pay": (f"{RELAXATIONS}.column_generation._NEARLY", 1, ["SciGRID", "RTS day"]),
    "a loose tolerance": (f"{RELAXATIONS}.column_generation._SLOW_TOLERANCE", 3e-5, ["regions"]),
    "a loose gap": (f"{PLANNERS}.sampled_days._GAP", 1e-7, ["regions"]),
    "LPs with the cut sets' cover": (f"{RELAXATIONS}.lp_bound._LPS_WITH_COVER", 1, ["SciGRID N-1"]),
    "dropping slight effects": ("_operation.hourly.security._NEGLIGIBLE", 1e-9, ["SciGRID N-1"]),
    "favouring scarce hours": ("_operation.hourly.sample._STRESSED_SHARE", 0, ["RTS quarter"]),
    "strong branching": ("_methods.integer_bounds.branch_and_price._TRIALS", 1, ["RTS day"]),
    "a thread for small LPs": ("_solvers.solver._QUICK_ROWS", 0, ["Brazil"]),
    "coarse LPs": ("_strategy._COARSE_LPS", 1e-9, ["Spain quarter"]),
    "chunks": ("needs.MODEL_BUS_STATES", 10**12, ["representatives"]),
    "the matrix for tiny networks": ("_strategy._COMPILED_VARIABLES", 0, ["Garver"]),
    "dropping trials early": ("_operation.hourly.sample_engine._FIRST_LOOK", 10**6, ["DC, 876 hours"]),
}
# Thresholds from which the variants of a plan are estimated. These networks are below them.
ESTIMATED = {"Spain's projects": "VARIANT_SECONDS", "DC year's projects": "_SAMPLED_VARIANTS"}


def plan_without(switch: str | None, case: str, args: argparse.Namespace) -> dict[str, Any]:
    n, options = cases(args.folder)[case]()
    with contextlib.ExitStack() as stack:
        if switch is not None:
            stack.enter_context(mock.patch(f"pypsa_tepreduce.{SWITCHES[switch][0]}", SWITCHES[switch][1]))
        began = time.perf_counter()
        try:
            plan = n.tep_plan(time_limit=args.limit, progress=False, **options)
        except tep.SolveError:
            return {}
        return {"seconds": time.perf_counter() - began, "cost": plan.total_cost, "bound": plan.lower_bound}


def estimate_projects(case: str, args: argparse.Namespace) -> dict[str, Any]:
    """The benefits of one plan's projects, exactly and then as estimates."""
    (n, options), tables, found = cases(args.folder)[case](), [], {}
    circuits = n.tep_plan(time_limit=args.limit, progress=False, **options).circuits
    for way, threshold in {"exact": np.inf, "estimated": 0}.items():
        with mock.patch(f"pypsa_tepreduce._strategy.{ESTIMATED[case]}", threshold):
            plan = n.tep_evaluate(circuits, progress=False, **options)
            began = time.perf_counter()
            tables.append(plan.projects().set_index("name"))
            found[f"{way}_seconds"] = time.perf_counter() - began
    exact, estimated = tables
    off, whole = (estimated.benefit_toot - exact.benefit_toot).abs(), exact.benefit_toot.abs().sum()
    return found | {
        "projects": len(exact),
        "off": off.sum() / whole,
        "stated": estimated.benefit_toot_error.sum() / whole,
    }


def main(args: argparse.Namespace) -> None:
    for case in args.cases or cases(args.folder):
        if case in ESTIMATED and not args.switches:
            print(case, measure(estimate_projects, None, case, args), flush=True)
        elif own := [switch for switch in args.switches or SWITCHES if case in SWITCHES[switch][2]]:
            found = {
                switch or "nothing": measure(plan_without, None, switch, case, args)
                for switch in (None, *own)
            }
            show(f"{case}, without", pd.DataFrame(found).T)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with the networks and their candidates")
    parser.add_argument("--cases", nargs="+", help="default: all")
    parser.add_argument("--switches", nargs="+", choices=list(SWITCHES), help="default: all")
    parser.add_argument("--limit", type=float, default=30, help="seconds for each plan")
    main(parser.parse_args())
