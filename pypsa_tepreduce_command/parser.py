"""The commands and their flags."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from importlib.metadata import version
from typing import NoReturn

# The package has these too, and a test holds both alike.
EXAMPLES = ("north-sea", "north-sea-congested", "north-sea-year", "garver")
REDUCTIONS = ("safe", "paper", "nodal_prices", "hybrid_ceil", "hybrid_floor", "hybrid_round", "grasp")
USUAL_SNAPSHOTS = 24
TABLE_SUFFIXES = (".csv", ".csv.gz", ".xlsx")

_PICTURES = (".html", ".png", ".svg", ".pdf")
FORMATS = {
    "candidates": TABLE_SUFFIXES,
    "reduce": (".nc", *TABLE_SUFFIXES, *_PICTURES),
    "plan": (*TABLE_SUFFIXES, ".nc", ".geojson", *_PICTURES),
    "evaluate": (*TABLE_SUFFIXES, ".nc", ".geojson", *_PICTURES),
    "study": (*TABLE_SUFFIXES, ".nc", ".geojson", *_PICTURES),
    "assess": (*TABLE_SUFFIXES, *_PICTURES),
    "build-on": (".nc",),
    "connect": TABLE_SUFFIXES,
    "instead-of": TABLE_SUFFIXES,
    "report": (*_PICTURES, *TABLE_SUFFIXES, ".nc", ".geojson"),
}
_NETWORK = f"a file or folder that PyPSA reads, a MATPOWER .m case, or example:NAME for {', '.join(EXAMPLES)}"
_CASES = (
    "a table with the columns network and year, and optionally future, weather and probability; or 'example'"
)
_EPILOG = "Exit codes: 0 done, 2 bad input, 3 infeasible or unsolved, 130 interrupted."


class UsageError(ValueError):
    """The command was mistyped."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {self.prog} --help.")


def _add_timeline_flags(study: argparse.ArgumentParser) -> None:
    study.add_argument("--discount-rate", type=float, metavar="SHARE", help="default: 0.04")
    study.add_argument("--last-year", type=int, metavar="YEAR", help="the last year whose costs count")
    study.add_argument(
        "--decision-year", type=int, metavar="YEAR", help="the year from which lead times count"
    )


def _add_assessment_flags(assess: argparse.ArgumentParser) -> None:
    assess.add_argument("projects", help="a table of candidates, or a folder of PyPSA-Eur's project files")
    assess.add_argument(
        "--committed",
        nargs="*",
        metavar="STATUS",
        help="projects with these statuses are in every plan; default: under_construction completed",
    )
    assess.add_argument("--currency", metavar="LABEL", help="a label to show beside costs")
    _add_timeline_flags(assess)


def _add_study_flags(study: argparse.ArgumentParser) -> None:
    _add_timeline_flags(study)
    study.add_argument(
        "--adapt-from", type=int, metavar="YEAR", help="let each future have its own plan from then"
    )
    study.add_argument(
        "--criterion",
        choices=["expected", "regret"],
        help="minimise the expected cost (default) or the worst regret",
    )
    study.add_argument("--circuits", metavar="FILE", help="cost this timed plan, in place of planning")


def _add_questions(command: Callable[..., argparse.ArgumentParser]) -> None:
    saved = "a file from --save", "plan"
    connect = command("connect", "say what a new load or plant needs, at each of some buses", *saved)
    connect.add_argument("megawatts", type=float)
    connect.add_argument("buses", nargs="+", metavar="BUS")
    connect.add_argument("--kind", choices=["load", "plant"], default="load", help="default: load")
    instead = command(
        "instead-of", "compare a project with upgrades, shifters, batteries and redispatch", *saved
    )
    instead.add_argument("project", help="its name, as the report has it")
    for sub in (connect, instead):
        sub.add_argument("--time-limit", type=float, default=600, metavar="SECONDS", help="default: 600")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pypsa-tepreduce",
        description="Transmission expansion planning for PyPSA networks.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=version("pypsa-tepreduce"))
    commands = parser.add_subparsers(dest="command", required=True)

    def command(
        name: str, purpose: str, source: str = _NETWORK, shown_as: str = "network"
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, epilog=_EPILOG, allow_abbrev=False)
        sub.add_argument("network", metavar=shown_as, help=source)
        sub.add_argument("-q", "--quiet", action="store_true", help="show no progress or notices")
        if name in FORMATS:
            formats = " ".join(FORMATS[name])
            sub.add_argument(
                "-o",
                "--output",
                action="append",
                required=name not in ("evaluate", "connect", "instead-of"),
                default=[],
                metavar="OUT",
                help=f"{formats}; may be repeated",
            )
        return sub

    derive = command("candidates", "list the candidates that the rules allow")
    reduce = command("reduce", "prune the candidates to a network that PyPSA solves exactly")
    plan = command("plan", "find circuits to build, with a proven gap")
    evaluate = command("evaluate", "cost given circuits, or today's grid, on all snapshots")
    evaluate.add_argument("--circuits", metavar="FILE", help="a candidate table with the column 'circuits'")
    study = command("study", "find what to build and when, over years, futures and weather", _CASES, "cases")
    _add_study_flags(study)
    assess = command("assess", "judge a list of projects", f"{_NETWORK}; or the table of a study's cases")
    _add_assessment_flags(assess)
    report = command("report", "draw or list a saved plan, or a reduced network, solved or not")
    command("explain", "say why a corridor is or is not in a saved plan or a reduced network").add_argument(
        "buses", nargs=2, metavar="BUS"
    )
    _add_questions(command)
    build_on = command("build-on", "carry the circuits of a saved plan or a solved reduction into a network")
    build_on.add_argument("target", help="the network of the next horizon")
    build_on.add_argument("--year", type=int, help="leave out the circuits that are not in service then")
    for sub in (report, build_on):
        sub.add_argument(
            "--reduced", metavar="FILE", help="the network before solving, if the solve replaced its n.meta"
        )
    workflow = commands.add_parser("workflow", help="write the Snakemake rules and the PyPSA-Eur hook")
    workflow.add_argument("directory")
    for sub in (derive, reduce, plan, evaluate, study, assess):
        sub.add_argument(
            "--config",
            metavar="FILE.yaml",
            help="the Python options, under the same names; flags override it",
        )
    for sub in (derive, reduce, plan, study, assess):
        sub.add_argument("--ac-only", action="store_true", help="derive no DC lines or converters")
        sub.add_argument("--upgrades", action="store_true", help="also derive an upgrade for each line")
        sub.add_argument(
            "--phase-shifters", action="store_true", help="also derive a phase shifter for each line"
        )
        sub.add_argument(
            "--dynamic-ratings", action="store_true", help="also derive them, on lines that have a series"
        )
        sub.add_argument(
            "--dc-point-to-point", action="store_true", help="give each DC line its own converters"
        )
        sub.add_argument(
            "--avoid", metavar="FILE", help="areas that routes avoid, pay more in, or cross by cable"
        )
        sub.add_argument("--costs", metavar="FILE", help="take the costs from PyPSA-Eur's costs.csv")
        sub.add_argument(
            "--underground", action="store_true", help="with --costs: DC over land runs underground"
        )
        sub.add_argument(
            "--preset",
            choices=["default", "paper", "nep"],
            help="the rules that derive candidates; nep has Germany's costs, with bays and cables",
        )
        sub.add_argument(
            "--clustered",
            action="store_true",
            help="use the rules for clustered networks, such as PyPSA-Eur's",
        )
    for sub in (reduce, plan, study):
        sub.add_argument("--candidates", metavar="FILE", help="your own table: CSV, gzip or xlsx")
    for sub in (reduce, plan, study, assess):
        sub.add_argument(
            "--time-limit",
            type=float,
            metavar="SECONDS",
            help="end with the best plan by then; default 600, and none for reduce",
        )
        sub.add_argument(
            "--mip-gap", type=float, help="stop once no plan can be this share cheaper; default 0.0001"
        )
        sub.add_argument(
            "--saving-gap",
            type=float,
            metavar="SHARE",
            help="stop once the plan lacks at most this share of the possible saving",
        )
        sub.add_argument(
            "--max-investment", type=float, metavar="COST", help="a cap on the annual cost of the plan"
        )
        sub.add_argument(
            "--max-unserved", type=float, metavar="MWH", help="the most load that a plan may shed in a year"
        )
        sub.add_argument("--seed", type=int, help="for the search's random choices; default 0")
    for sub in (reduce, plan, evaluate, study, assess):
        sub.add_argument("--snapshots", metavar="START:STOP", help="use these snapshots, by position")
        sub.add_argument(
            "--value-of-lost-load",
            type=float,
            metavar="PRICE",
            help="the price of shed load per MWh; default 10000",
        )
        sub.add_argument(
            "--freeze-line-expansion",
            action=argparse.BooleanOptionalAction,
            help="keep extendable lines and DC links at today's size; the default",
        )
        sub.add_argument(
            "--transmission-losses", type=int, metavar="TANGENTS", help="model AC losses, as PyPSA does"
        )
        sub.add_argument(
            "--branch-outages",
            nargs="+",
            metavar="LINE",
            help="plan under N-1: 'meshed' for all outages that do not split the grid, 'all', or line names",
        )
        sub.add_argument(
            "--short-term-rating",
            type=lambda text: float(text) if re.fullmatch(r"\d*\.?\d+", text) else text,
            metavar="FACTOR|COLUMN",
            help="what a branch may carry after an outage, over its rating",
        )
        sub.add_argument(
            "--generator-costs", action="store_true", help="read a MATPOWER case's generator costs"
        )
        sub.add_argument(
            "--lift-limit",
            action="append",
            metavar="NAME",
            help="leave out this global constraint of the network, such as lv_limit; may be repeated",
        )
        sub.add_argument(
            "--extra-functionality",
            metavar="FILE.py:FUNCTION",
            help="your own constraints: a function of (n, snapshots), as in PyPSA",
        )
        sub.add_argument("--solver-name", help="default: highs")
    reduce.add_argument("--method", choices=list(REDUCTIONS), help="default: safe")
    reduce.add_argument(
        "--max-candidates", type=int, metavar="COUNT", help="widen the space to this many, by merit"
    )
    reduce.add_argument(
        "--keep",
        nargs=2,
        action="append",
        metavar="BUS",
        help="never prune the corridor between these two buses; may be repeated",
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
    for sub in (plan, study):
        sub.add_argument(
            "--transmission-projects", metavar="DIR", help="also write PyPSA-Eur's project files here"
        )
        sub.add_argument(
            "--alternatives",
            type=float,
            metavar="MARGIN",
            help="also search for other plans that cost up to this share more",
        )
        sub.add_argument(
            "--frontier", action="store_true", help="also plan within smaller budgets, for the report"
        )
        sub.add_argument(
            "--replan-ac", action="store_true", help="lower the ratings that AC flow exceeds, and plan again"
        )
    for sub in (study, report):
        sub.add_argument(
            "--case",
            nargs="+",
            metavar="LABEL",
            help="of a study: the year, future and weather of an output .nc",
        )
    for sub in (study, build_on):
        sub.add_argument("--future", help="of a study that adapts: the future whose circuits are handed on")
    for sub in (plan, evaluate, study):
        sub.add_argument(
            "--dc-outages", action="store_true", default=None, help="let DC lines and converters fail too"
        )
        sub.add_argument(
            "--contingencies",
            nargs="?",
            const=True,
            metavar="FILE|towers|plants",
            help="sets that fail together; alone, those of all towers and of the largest plants",
        )
        sub.add_argument(
            "--save", metavar="FILE.nc", help="keep the whole plan, for `report` and read_plan()"
        )
        sub.add_argument(
            "--check-ac",
            nargs="?",
            const=USUAL_SNAPSHOTS,
            type=lambda text: int(text) if text.isdigit() else text,
            metavar="COUNT|all",
            help=f"run AC power flow on the most stressed snapshots; default {USUAL_SNAPSHOTS}",
        )
        sub.add_argument("--existing-grid", action="store_true", help="add today's grid to a GeoJSON file")
        sub.add_argument("--currency", metavar="LABEL", help="a label to show beside costs")
    plan.add_argument("--build-year", type=int, help="the year in the files of --transmission-projects")
    return parser
