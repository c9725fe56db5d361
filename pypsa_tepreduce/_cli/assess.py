"""The command `assess`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .._calls.assessment import assess
from .._calls.official_lists import read_projects
from .._calls.study import Study, first_network, refuse_overwriting_cases
from .._candidates.files import TABLE_SUFFIXES, write_table
from .._results.comparison import Comparison
from .._results.settings import with_record_of_settings
from .config import PLAN_ONLY, REDUCE_ONLY, STUDY_ONLY, TIMELINE, function_of, rules_for, snapshots_for
from .files import lift_limits, read_network, suffix_of, write_picture


def _write(result: Comparison, output: str, currency: str | None) -> None:
    suffix = suffix_of(output, "assess")
    if suffix == ".html":
        result.to_html(output, currency=currency)
    elif suffix == ".xlsx":
        result.to_excel(output)
    elif suffix in TABLE_SUFFIXES:
        assert result.projects is not None
        options = next(iter(result.plans.values()))._options
        write_table(with_record_of_settings(result.projects, options), output)
    else:
        write_picture(result.plot, output)


def run_assessment(args: argparse.Namespace, config: dict[str, Any]) -> None:
    is_study = args.network.lower().endswith(TABLE_SUFFIXES)
    timeline = {name: config[name] for name in TIMELINE if name in config}
    subject = (
        Study(args.network, **timeline) if is_study else read_network(args.network, args.generator_costs)[0]
    )
    if isinstance(subject, Study):
        refuse_overwriting_cases(subject, args.output)
    lift_limits(None if isinstance(subject, Study) else subject, args)
    n = first_network(subject) if isinstance(subject, Study) else subject
    unused = (*STUDY_ONLY, *PLAN_ONLY, *REDUCE_ONLY, "candidates", "circuits", "projects", "committed")
    options = {name: value for name, value in config.items() if name not in unused}
    options["rules"] = rules_for(n, config.get("rules") or {})
    options["progress"] = config.get("progress", True) and not args.quiet
    if options.get("snapshots") is not None:
        options["snapshots"] = snapshots_for(n, options["snapshots"])
    if options.get("extra_functionality") is not None:
        options["extra_functionality"] = function_of(options["extra_functionality"])
    projects = args.projects
    if args.committed is not None and Path(projects).is_dir():
        projects = read_projects(projects, n, rules=options["rules"], committed=args.committed)
    result = assess(subject, projects, **options)
    for output in args.output:
        _write(result, output, args.currency)
    print(f"{result!r}\nWrote {', '.join(args.output)}")
