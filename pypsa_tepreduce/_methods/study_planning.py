"""Reads a study's cases into one model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._candidates.table import MEASURES, labels
from .._common.messages import listing, log
from .._common.options import Options
from .._network.checks.memory import require_memory
from .._network.checks.user_constraints import refuse_constraints_on_sample
from .._network.study.cases import Cases
from .._network.study.common_grid import CommonGrid
from .._network.study.model import StudyModel, TableFor
from .._network.study.reading import CaseReading, read_case, reference_network
from .each_case import for_each_case

_COPIES = 3  # of a case's series: its own arrays, its part of the stack, and the prices of a bound


def _read_all(cases: Cases, options: Options) -> list[CaseReading]:
    for_worker = replace(options, executor=None)
    first = for_each_case(cases, options, "reading", read_case, {0: (for_worker, True)})
    require_memory(
        _COPIES * first[0].series_bytes * len(cases),
        f"Planning over {len(cases):,} cases like the first",
        "Plan on fewer snapshots= or cases, and then cost that plan on all with evaluate().",
    )
    others = dict.fromkeys(range(1, len(cases)), (for_worker, False))
    return first + for_each_case(cases, options, "reading", read_case, others)


def without_changing_lines(table: pd.DataFrame, common: CommonGrid) -> pd.DataFrame:
    """Drop derived rows on lines that differ between cases. A user's own row on such a line is refused."""
    is_unfit = table.kind.isin(MEASURES) & labels(table, "line").isin(common.changing_lines)
    if is_unfit.any():
        names = listing(table.line[is_unfit].unique())
        log.warning(
            "No measure is derived for the line %s: more than its rating differs between cases.", names
        )
    return table[~is_unfit]


def read_study(
    cases: Cases,
    options: Options,
    table_for: TableFor,
    adapt_from: int | None,
    is_dated: bool = False,
) -> StudyModel:
    """`table_for` gives the candidates, from a network that has the lines of all cases."""
    readings = _read_all(cases, options)
    assert readings[0].network is not None
    reference = reference_network(readings[0].network, (reading.lines for reading in readings[1:]))
    table = table_for(reference, CommonGrid(cases, readings, tells_futures=False))
    model = StudyModel(cases, readings, reference, table, options, adapt_from, is_dated)
    for case in np.unique(model.cases.origin, return_index=True)[1] if options.extra_functionality else ():
        refuse_constraints_on_sample(model.case_problem(case)[0])
    return model
