"""Does one job for each case of a study, on the executor if there is one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from .._common.messages import collected_notices, log, no_warnings
from .._common.options import Options
from .._machine.budget import Budget
from .._network.study.cases import Cases, naming_case
from .._solvers.executors import results_in_order
from .progress import Progress

Result = TypeVar("Result")


def _with_notices(job: Callable[..., Result], name: str, *arguments: Any) -> tuple[Result, list[str]]:
    with naming_case(name), collected_notices() as notices:
        return job(*arguments), notices


def for_each_case(
    cases: Cases, options: Options, phase: str, job: Callable[..., Result], arguments: Mapping[int, tuple]
) -> list[Result]:
    """Call `job(source, buses, *arguments[case])`. What a worker has to tell is told here too."""
    jobs = [
        (job, cases.name_of(case), cases.sources[case], cases.buses, *own) for case, own in arguments.items()
    ]
    progress = Progress(Budget(), options.progress)
    results: list[Result] = []
    try:
        # pandas changes the warning filters in ways that threads can leave half undone.
        with collected_notices(once=True), no_warnings():
            for result, notices in results_in_order(options.executor, _with_notices, jobs):
                results.append(result)
                for notice in notices:
                    log.warning("%s", notice)
                progress.phase = f"{phase}: {len(results)} of {len(jobs)} cases"
                progress.refresh()
    finally:
        progress.close()
    return results
