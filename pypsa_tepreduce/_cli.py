"""The `pypsa-tepreduce` command."""

from __future__ import annotations

import argparse
import logging
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd
import pypsa
from matplotlib.figure import Figure

from . import __version__
from ._api import tep_plan, tep_reduce
from ._candidates.files import TABLE_SUFFIXES, read_candidates, write_table
from ._candidates.generate import generate_candidates
from ._candidates.geography import locate
from ._candidates.matpower import read_matpower
from ._config import PLAN_ONLY, REDUCE_ONLY, read_config, rules_for, snapshots_for
from ._examples import EXAMPLES, example
from ._files import replacing, require_writable
from ._frames import ac_buses
from ._messages import InputError, SolveError, log
from ._methods.strategies import REDUCTIONS
from ._model.pypsa_model import quiet
from ._options import refuse_unknown
from ._results.accessor import Reduction
from ._results.plan import Plan

_BAD_INPUT, _NOT_SOLVED, _INTERRUPTED = 2, 3, 130
_PICTURES = (".html", ".png", ".svg", ".pdf")
_FORMATS = {
    "candidates": TABLE_SUFFIXES,
    "reduce": (".nc", *TABLE_SUFFIXES, *_PICTURES),
    "plan": (*TABLE_SUFFIXES, ".nc", ".geojson", *_PICTURES),
    "report": (*_PICTURES, *TABLE_SUFFIXES),
}
_EPILOG = "Exit codes: 0 done, 2 bad input, 3 infeasible or unsolved, 130 interrupted."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pypsa-tepreduce",
        description="Transmission expansion planning for PyPSA networks.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, epilog=_EPILOG, allow_abbrev=False)
        sub.add_argument(
            "network",
            help="a file or folder that PyPSA reads, a MATPOWER .m case, example:north-sea or example:garver",
        )
        sub.add_argument("-q", "--quiet", action="store_true", help="show no progress or notices")
        if name in _FORMATS:
            formats = " ".join(_FORMATS[name])
            sub.add_argument(
                "-o",
                "--output",
                action="append",
                required=True,
                metavar="OUT",
                help=f"{formats}; may be repeated",
            )
        return sub

    derive = command("candidates", "list the candidates that the rules allow")
    reduce = command("reduce", "prune the candidates to a network that PyPSA solves exactly")
    plan = command("plan", "find circuits to build, with a proven gap")
    report = command("report", "draw or list a reduced network, solved or not")
    report.add_argument(
        "--reduced", metavar="FILE", help="the network before solving, if the solve replaced its n.meta"
    )
    command("explain", "say why a corridor is or is not in a reduced network").add_argument(
        "buses", nargs=2, metavar="BUS"
    )
    workflow = commands.add_parser("workflow", help="write the Snakemake rules and the PyPSA-Eur hook")
    workflow.add_argument("directory")
    for sub in (derive, reduce, plan):
        sub.add_argument(
            "--config",
            metavar="FILE.yaml",
            help="the Python options, under the same names; flags override it",
        )
        sub.add_argument("--ac-only", action="store_true", help="derive no DC lines or converters")
        sub.add_argument(
            "--clustered",
            action="store_true",
            help="use the rules for clustered networks, such as PyPSA-Eur's",
        )
    for sub in (reduce, plan):
        sub.add_argument("--candidates", metavar="FILE", help="your own table: CSV, gzip or xlsx")
        sub.add_argument("--snapshots", metavar="START:STOP", help="use these snapshots, by position")
        sub.add_argument(
            "--time-limit", type=float, metavar="SECONDS", help="default: 600 for plan, none for reduce"
        )
        sub.add_argument("--mip-gap", type=float, help="stop at this proven relative gap; default 1e-4")
        sub.add_argument("--value-of-lost-load", type=float, metavar="PRICE", help="per MWh; default 10000")
        sub.add_argument(
            "--freeze-line-expansion", action="store_true", default=None, help="build whole circuits only"
        )
        sub.add_argument(
            "--transmission-losses", type=int, metavar="TANGENTS", help="model AC losses, as PyPSA does"
        )
        sub.add_argument(
            "--branch-outages", nargs="+", metavar="LINE", help="secure against these outages, or 'all'"
        )
        sub.add_argument("--solver-name", help="default: highs")
        sub.add_argument("--seed", type=int, help="of the search; default 0")
    reduce.add_argument("--method", choices=list(REDUCTIONS), help="default: safe")
    reduce.add_argument(
        "--keep",
        nargs=2,
        action="append",
        metavar="BUS",
        help="keep this corridor in the space; may be repeated",
    )
    plan.add_argument(
        "--representative-periods",
        type=int,
        metavar="COUNT",
        help="plan on this many periods, then check on all",
    )
    plan.add_argument(
        "--period-length", type=int, metavar="SNAPSHOTS", help="default: a day with storage, else 1"
    )
    plan.add_argument(
        "--transmission-projects", metavar="DIR", help="also write PyPSA-Eur's project files here"
    )
    plan.add_argument("--build-year", type=int, help="for those project files")
    return parser


def _read_network(source: str) -> tuple[pypsa.Network, pd.DataFrame | None]:
    """The network, and the candidates that came with it."""
    if source.startswith("example:"):
        refuse_unknown([source], [f"example:{name}" for name in EXAMPLES], "example")
        n, table = example(source.removeprefix("example:"))
        return n, None if n.buses.x.any() else table
    if not Path(source).exists():
        raise InputError(f"There is no file {source!r}. Correct the path.")
    if source.lower().endswith(".m"):
        return read_matpower(source)
    try:
        with quiet():
            n = pypsa.Network(Path(source))
    except Exception as error:  # each of PyPSA's readers fails in its own way
        raise InputError(f"PyPSA cannot read {source!r}: {error}") from error
    if n.buses.empty:
        raise InputError(f"{source!r} holds no buses. Give a network that PyPSA exported.")
    return n, None


def _suffix(path: str, command: str) -> str:
    suffix = next((suffix for suffix in _FORMATS[command] if path.lower().endswith(suffix)), None)
    if suffix is None:
        raise InputError(
            f"Cannot write {path!r}: its name must end in one of {', '.join(_FORMATS[command])}."
        )
    return suffix


def _check_outputs(args: argparse.Namespace, config: dict[str, Any]) -> None:
    inputs = [
        args.network,
        getattr(args, "config", None),
        config.get("reduced"),
        config.get("candidates"),
        (config.get("rules") or {}).get("land"),
    ]
    outputs = list(args.output)
    for output in outputs:
        _suffix(output, args.command)
        require_writable(output)
    if folder := getattr(args, "transmission_projects", None):
        outputs += [str(Path(folder, name)) for name in ("new_lines.csv", "new_links.csv")]
        require_writable(outputs[-1] if Path(folder).exists() else folder)
    for output in map(Path, outputs):
        for source in (Path(source) for source in inputs if source and Path(source).exists()):
            if (output.exists() and output.samefile(source)) or (
                output.suffix == ".csv" and output.resolve().parent == source.resolve()
            ):
                raise InputError(
                    f"{str(output)!r} would overwrite the input {str(source)!r}. "
                    "Choose another name or folder."
                )


def _config(args: argparse.Namespace) -> dict[str, Any]:
    config = read_config(args.config) if getattr(args, "config", None) else {}
    own = (
        "command",
        "network",
        "output",
        "quiet",
        "config",
        "ac_only",
        "clustered",
        "transmission_projects",
        "build_year",
    )
    config |= {name: value for name, value in vars(args).items() if name not in own and value is not None}
    flags = {
        "ac_only": getattr(args, "ac_only", False),
        "preset": getattr(args, "clustered", False) and "clustered",
    }
    if any(flags.values()):
        config["rules"] = (config.get("rules") or {}) | {
            name: value for name, value in flags.items() if value
        }
    if config.get("branch_outages") == ["all"]:
        config["branch_outages"] = "all"
    return config


def _write(
    result: Plan | Reduction,
    rows: pd.DataFrame,
    network: Callable[[], pypsa.Network],
    args: argparse.Namespace,
) -> None:
    # A plan's network still has to be solved, so it goes last.
    for output in sorted(args.output, key=lambda path: _suffix(path, args.command) == ".nc"):
        suffix = _suffix(output, args.command)
        if suffix in TABLE_SUFFIXES:
            write_table(rows, output)
        elif suffix == ".html":
            result.to_html(output)
        elif suffix == ".geojson" and isinstance(result, Plan):
            result.to_geojson(output)
        elif suffix == ".nc":
            n = network()
            with replacing(output) as draft, quiet():
                n.export_to_netcdf(draft)
        else:
            figure = Figure(figsize=(9, 7), layout="constrained")
            result.plot(figure.subplots())
            with replacing(output) as draft:
                figure.savefig(draft, dpi=130, bbox_inches="tight")
    print(f"{result!r}\nWrote {', '.join(args.output)}")


def _solve(args: argparse.Namespace, config: dict[str, Any], n: pypsa.Network) -> int:
    if config.get("snapshots") is not None:
        config["snapshots"] = snapshots_for(n, config["snapshots"])
    config["progress"] = config.get("progress", True) and not args.quiet
    checkpoint = Path(config.setdefault("checkpoint", f"{args.output[0]}.checkpoint") or "")
    options = {
        k: v for k, v in config.items() if k not in (PLAN_ONLY if args.command == "reduce" else REDUCE_ONLY)
    }
    if args.command == "reduce":
        reduced = tep_reduce(n, **options)
        _write(Reduction(reduced), Reduction(reduced).candidates, lambda: reduced, args)
    else:
        if args.transmission_projects and args.build_year is None and not n.has_periods:
            raise InputError("--transmission-projects needs --build-year.")
        if args.transmission_projects or any(_suffix(output, "plan") == ".geojson" for output in args.output):
            locate(n, ac_buses(n).index)
        plan = tep_plan(n, **options)
        if args.transmission_projects:
            plan.to_transmission_projects(args.transmission_projects, args.build_year)
        _write(plan, plan.circuits, lambda: plan.network, args)
        if plan.status == "interrupted":
            return _INTERRUPTED
    if checkpoint.is_file():
        checkpoint.unlink()
    return 0


def _write_workflow(directory: Path) -> None:
    sources = [
        source
        for source in resources.files("pypsa_tepreduce._workflow").iterdir()
        if not source.name.startswith("_")
    ]
    for source in sources:
        target = directory / source.name
        if target.exists() and target.read_bytes() != source.read_bytes():
            raise InputError(
                f"{str(target)!r} exists with other contents. Move it, or choose another directory."
            )
    directory.mkdir(parents=True, exist_ok=True)
    for source in sources:
        with replacing(directory / source.name) as draft:
            draft.write_bytes(source.read_bytes())
    print(f"Wrote {', '.join(sorted(source.name for source in sources))} to {directory}")


def _run(args: argparse.Namespace) -> int:
    if args.command == "workflow":
        _write_workflow(Path(args.directory))
        return 0
    log.setLevel(logging.ERROR if args.quiet else logging.INFO)
    if args.command == "explain":
        for row in Reduction(_read_network(args.network)[0]).explain(*args.buses).itertuples():
            print(f"{row.kind}: {row.verdict}: {row.reason}")
        return 0
    config = _config(args)
    _check_outputs(args, config)
    n, own_table = _read_network(args.network)
    if args.command == "report":
        if args.reduced:
            n.meta = n.meta | _read_network(args.reduced)[0].meta
        reduction = Reduction(n)
        _write(reduction, reduction.circuits if n.is_solved else reduction.candidates, lambda: n, args)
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
    handler, level = logging.StreamHandler(), log.level
    log.addHandler(handler)
    log.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            return _run(_parser().parse_args(argv))
    except (InputError, SolveError, OSError) as error:
        print("pypsa-tepreduce: error:", " ".join(str(error).split()), file=sys.stderr)
        return _NOT_SOLVED if isinstance(error, SolveError) else _BAD_INPUT
    except KeyboardInterrupt:
        print(
            "pypsa-tepreduce: interrupted. The same command resumes from the last finished iteration.",
            file=sys.stderr,
        )
        return _INTERRUPTED
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = True
