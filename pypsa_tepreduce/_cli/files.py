"""Reads the command's network, and checks and writes its outputs."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pypsa_tepreduce_command.parser import FORMATS

from .._calls.examples import EXAMPLES, example
from .._candidates.files import TABLE_SUFFIXES, write_table
from .._candidates.matpower import read_matpower
from .._candidates.project_files import line_types_beside
from .._common.files import PathLike, refuse_overwriting, replacing, replacing_netcdf, require_writable
from .._common.messages import InputError, listing
from .._common.options import refuse_unknown
from .._network.pypsa_model import quiet
from .._results.accessor import Reduction
from .._results.plan import Plan
from .._results.settings import with_record_of_settings


def read_network(source: str, generator_costs: bool = False) -> tuple[pypsa.Network, pd.DataFrame | None]:
    """The network, and the candidates that came with it."""
    if source.startswith("example:"):
        refuse_unknown([source], [f"example:{name}" for name in EXAMPLES], "example")
        n, table = example(source.removeprefix("example:"))
        return n, None if n.buses.x.any() else table
    if not Path(source).exists():
        raise InputError(f"There is no file {source!r}. Correct the path.")
    if source.lower().endswith(".m"):
        return read_matpower(source, generator_costs=generator_costs)
    try:
        with quiet():
            n = pypsa.Network(Path(source))
    except Exception as error:  # each of PyPSA's readers fails in its own way
        raise InputError(f"PyPSA cannot read {source!r}: {error}") from error
    if n.buses.empty:
        raise InputError(f"{source!r} holds no buses. Give a network that PyPSA exported.")
    return n, None


def lift_limits(subject: pypsa.Network | None, args: argparse.Namespace) -> None:
    """The network is the command's own copy. A study has none, as it reads its cases later."""
    if not (names := getattr(args, "lift_limit", None)):
        return
    if subject is None:
        raise InputError("--lift-limit takes a single network. Remove the limit from each case's file.")
    known = subject.global_constraints.index.get_level_values(-1)
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"The network has no global constraint {listing(unknown)}. Correct --lift-limit.")
    subject.remove("GlobalConstraint", list(dict.fromkeys(names)))


def suffix_of(path: str, command: str) -> str:
    suffix = next((suffix for suffix in FORMATS[command] if path.lower().endswith(suffix)), None)
    if suffix is None:
        raise InputError(f"Cannot write {path!r}: its name must end in one of {', '.join(FORMATS[command])}.")
    return suffix


def _named_inputs(args: argparse.Namespace, config: dict[str, Any]) -> list[PathLike]:
    rules = config.get("rules") or {}
    inputs = [
        args.network,
        getattr(args, "config", None),
        *(config.get(name) for name in ("reduced", "projects", "candidates", "circuits", "target")),
        str(config.get("extra_functionality") or "").rpartition(":")[0],
        config.get("contingencies") if isinstance(config.get("contingencies"), str) else None,
        *(rules.get(name) for name in ("avoid", "land_cover", "land", "costs")),
    ]
    if config.get("projects"):
        inputs.append(line_types_beside(Path(config["projects"])))
    return [path for path in inputs if path]


def written_files(args: argparse.Namespace, config: dict[str, Any]) -> list[str]:
    outputs = [*args.output, getattr(args, "save", None), config.get("checkpoint")]
    if folder := getattr(args, "transmission_projects", None):
        outputs += [str(Path(folder, name)) for name in ("new_lines.csv", "new_links.csv")]
    return [path for path in outputs if path]


def check_outputs(args: argparse.Namespace, config: dict[str, Any]) -> None:
    """A study's cases are known only once its table is read, so its command checks those."""
    for output in args.output:
        suffix_of(output, args.command)
        require_writable(output)
    if saved := getattr(args, "save", None):
        require_writable(saved)
        if Path(saved).resolve() in [Path(output).resolve() for output in args.output]:
            raise InputError(f"--save and -o both name {saved!r}. Give each its own file.")
    if folder := getattr(args, "transmission_projects", None):
        require_writable(Path(folder, "new_links.csv") if Path(folder).exists() else folder)
    refuse_overwriting(written_files(args, config), _named_inputs(args, config))


def write_picture(plot: Callable[[Axes], Axes], output: str) -> None:
    figure = Figure(figsize=(9, 7), layout="constrained")
    plot(figure.subplots())
    with replacing(output) as draft:
        figure.savefig(draft, dpi=130, bbox_inches="tight")


def write_network(n: pypsa.Network, output: str) -> None:
    with replacing_netcdf(output) as draft, quiet():
        n.export_to_netcdf(draft)


def write_outputs(
    result: Plan | Reduction,
    rows: pd.DataFrame,
    network: Callable[[], pypsa.Network] | None,
    args: argparse.Namespace,
) -> None:
    snapshots = None if getattr(args, "replan_ac", False) else getattr(args, "check_ac", None)
    if snapshots is not None and isinstance(result, Plan) and result.status != "interrupted":
        result.check_ac(snapshots)
    # A plan's network still has to be solved, so it goes last.
    for output in sorted(args.output, key=lambda path: suffix_of(path, args.command) == ".nc"):
        suffix = suffix_of(output, args.command)
        if suffix == ".xlsx" and isinstance(result, Plan):
            result.to_excel(output)
        elif suffix in TABLE_SUFFIXES:
            is_plan = isinstance(result, Plan)
            write_table(with_record_of_settings(rows, result._options) if is_plan else rows, output)  # type: ignore[union-attr]
        elif suffix == ".html":
            label = {"currency": args.currency} if getattr(args, "currency", None) else {}
            result.to_html(output, **label)
        elif suffix == ".geojson" and isinstance(result, Plan):
            result.to_geojson(output, existing=getattr(args, "existing_grid", False))
        elif suffix == ".nc" and network is not None:
            write_network(network(), output)
        else:
            write_picture(result.plot, output)
    if isinstance(result, Plan) and result.status != "interrupted":
        _ = result.savings  # the summary leads with it once it is known
    written = list(args.output)
    if isinstance(result, Plan) and getattr(args, "save", None):
        result.save(args.save)
        written.append(args.save)
    print(repr(result))
    if written:
        print(f"Wrote {', '.join(written)}")


def network_of(plan: Plan, args: argparse.Namespace) -> pypsa.Network:
    """The solved network. That of a study is the one of its --case."""
    if not (labels := getattr(args, "case", None)):
        return plan.network
    if not labels[0].isdigit() or len(labels) > 3:
        raise InputError("--case takes a year, and then a future and a weather if the study has them.")
    return plan.case(int(labels[0]), *labels[1:]).network


def write_plan(plan: Plan, args: argparse.Namespace, time_limit: float | None) -> Plan:
    """Work out all that the flags ask of a plan that was just found, and write it."""
    if args.save:  # at once, so that no failure of a report loses the run
        plan.save(args.save)
    if args.replan_ac and plan.status != "interrupted":
        if args.check_ac is not None:
            plan.check_ac(args.check_ac)
        plan = plan.replan(ac=True, time_limit=time_limit)
    if args.alternatives is not None and plan.status != "interrupted":
        plan.alternatives(args.alternatives)
    if args.frontier and plan.status != "interrupted":
        plan.frontier()
    if args.transmission_projects:
        future = getattr(args, "future", None)
        plan.to_transmission_projects(
            args.transmission_projects, getattr(args, "build_year", None), future=future
        )
    write_outputs(plan, plan.circuits, lambda: network_of(plan, args), args)
    return plan


def write_workflow(directory: Path) -> None:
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
