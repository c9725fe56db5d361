"""Runs each command, and turns errors into one line and an exit code."""

from __future__ import annotations

import argparse
import io
import logging
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa

from pypsa_tepreduce_command.parser import UsageError, build_parser

from .._calls.network import tep_evaluate, tep_plan, tep_reduce
from .._calls.saved import read_plan
from .._calls.tables import generate_candidates, read_candidates
from .._candidates.files import write_table
from .._candidates.geography import locate
from .._common.frames import ac_buses
from .._common.messages import InputError, SolveError, figure_text, log
from .._common.options import CostingOptions
from .._results.accessor import Reduction
from .._results.storage.archive import is_archive
from .._solvers.ac_flow import require_solver
from .arguments import options_from
from .assess import run_assessment
from .config import PLAN_ONLY, REDUCE_ONLY, STUDY_ONLY, function_of, rules_for, snapshots_for
from .files import (
    check_outputs,
    lift_limits,
    network_of,
    read_network,
    suffix_of,
    write_network,
    write_outputs,
    write_plan,
    write_workflow,
)
from .study import run_study

_BAD_INPUT = 2
_NOT_SOLVED = 3
_INTERRUPTED = 130


def _solve(args: argparse.Namespace, config: dict[str, Any], n: pypsa.Network) -> int:
    config.pop("circuits", None)
    checkpoint = Path(config["checkpoint"] or "")
    options = {
        k: v for k, v in config.items() if k not in (PLAN_ONLY if args.command == "reduce" else REDUCE_ONLY)
    }
    if args.command == "reduce":
        reduced = tep_reduce(n, **options)
        write_outputs(Reduction(reduced), Reduction(reduced).candidates, lambda: reduced, args)
    else:
        if args.transmission_projects and args.build_year is None and not n.has_periods:
            raise InputError("--transmission-projects needs --build-year.")
        if args.transmission_projects or any(
            suffix_of(output, "plan") == ".geojson" for output in args.output
        ):
            locate(n, ac_buses(n).index)
        plan = tep_plan(n, **options)
        if write_plan(plan, args, options.get("time_limit", 600)).status == "interrupted":
            return _INTERRUPTED
    if checkpoint.is_file():
        checkpoint.unlink()
    return 0


def _stored_result(args: argparse.Namespace) -> Any:
    """Open a saved plan, or a reduced network with the record of its reduction."""
    if is_archive(args.network):
        return read_plan(args.network)
    n = read_network(args.network)[0]
    if getattr(args, "reduced", None):
        n.meta = n.meta | read_network(args.reduced)[0].meta
    return Reduction(n)


def _report(args: argparse.Namespace) -> None:
    result = _stored_result(args)
    if isinstance(result, Reduction):
        rows = result.circuits if result._n.is_solved else result.candidates
        write_outputs(result, rows, result.built_network, args)
    else:
        write_outputs(result, result.circuits, partial(network_of, result, args), args)


def _build_on(args: argparse.Namespace) -> None:
    future = {} if args.future is None else {"future": args.future}
    n = _stored_result(args).build_on(read_network(args.target)[0], year=args.year, **future)
    for output in args.output:
        write_network(n, output)
    print(f"Wrote {', '.join(args.output)}")


def _ask(args: argparse.Namespace) -> None:
    plan = read_plan(args.network)
    if args.command == "connect":
        table = plan.connect(args.buses, args.megawatts, kind=args.kind, time_limit=args.time_limit)
    else:
        table = plan.instead_of(args.project, time_limit=args.time_limit)
    print(table.to_string(float_format=figure_text))
    for output in args.output:
        write_table(table.reset_index(), output)


def _run(args: argparse.Namespace, handler: logging.Handler) -> int:
    if args.command == "workflow":
        write_workflow(Path(args.directory))
        return 0
    log.setLevel(logging.INFO)
    handler.setLevel(logging.ERROR if args.quiet else logging.INFO)  # the report lists the notices anyway
    if args.command == "explain":
        result = _stored_result(args)
        for row in result.explain(*args.buses).itertuples():
            print(f"{row.kind}: {row.verdict}: {row.reason}")
        return 0
    config = options_from(args)
    if args.command in ("reduce", "plan"):
        config.setdefault("checkpoint", f"{args.output[0]}.checkpoint")
    check_outputs(args, config)
    if getattr(args, "check_ac", None) is not None or getattr(args, "replan_ac", False):
        require_solver()  # before a long run, and not after it
    of_results = {"report": _report, "build-on": _build_on, "connect": _ask, "instead-of": _ask}
    if args.command in of_results:
        of_results[args.command](args)
        return 0
    if args.command == "assess":
        run_assessment(args, config)
        return 0
    if args.command == "study":
        lift_limits(None, args)
        return _INTERRUPTED if run_study(args, config) else 0
    config = {name: value for name, value in config.items() if name not in STUDY_ONLY}
    n, own_table = read_network(args.network, getattr(args, "generator_costs", False))
    lift_limits(n, args)
    if getattr(args, "currency", None):
        n.meta["currency"] = args.currency
    if config.get("snapshots") is not None and args.command != "candidates":
        config["snapshots"] = snapshots_for(n, config["snapshots"])
    if config.get("extra_functionality") is not None and args.command != "candidates":
        config["extra_functionality"] = function_of(config["extra_functionality"])
    config["progress"] = config.get("progress", True) and not args.quiet
    if args.command == "evaluate":
        options = {name: value for name, value in config.items() if name in CostingOptions.__annotations__}
        plan = tep_evaluate(n, config.get("circuits"), **options)
        write_outputs(plan, plan.circuits, lambda: plan.network, args)
        return 0
    config["rules"] = rules_for(n, config["rules"]) if config.get("rules") else None
    if config.get("candidates") is None and config["rules"] is None:
        config["candidates"] = own_table
    if args.command != "candidates":
        return _solve(args, config, n)
    table = config.get("candidates")
    if not isinstance(table, pd.DataFrame):
        table = generate_candidates(n, config["rules"]) if table is None else read_candidates(table, n)
    for output in args.output:
        write_table(table, output)
    counts = ", ".join(f"{count:,} {kind}" for kind, count in table.kind.value_counts().items())
    print(f"{len(table):,} candidates: {counts}\nWrote {', '.join(args.output)}")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    handler = logging.StreamHandler()
    level = log.level
    if isinstance(sys.stdout, io.TextIOWrapper):  # its code page may lack a letter of a name or currency
        sys.stdout.reconfigure(errors="backslashreplace")
    log.addHandler(handler)
    log.propagate = False
    command = None
    try:
        args = build_parser().parse_args(argv)
        command = args.command
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            return _run(args, handler)
    except (UsageError, InputError, SolveError, OSError) as error:
        print("pypsa-tepreduce: error:", " ".join(str(error).split()), file=sys.stderr)
        return _NOT_SOLVED if isinstance(error, SolveError) else _BAD_INPUT
    except KeyboardInterrupt:
        resumes = " The same command resumes from the last finished iteration."
        print("pypsa-tepreduce: interrupted." + resumes * (command in ("plan", "reduce")), file=sys.stderr)
        return _INTERRUPTED
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = True
