"""Switches each safeguard of the interior point method off in turn, and counts the iterations of one LP."""

import argparse
import contextlib
import logging
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pypsa

from pypsa_tepreduce._solvers import in_stages
from pypsa_tepreduce._solvers.staged import iteration
from pypsa_tepreduce._solvers.staged.lp import StagedLp
from pypsa_tepreduce._solvers.staged.method import solve_staged

SWITCHES = {
    "centring": ("_CENTRINGS", 0),
    "refinement": ("_REFINEMENTS", 0),
    "holding columns back": ("_LONG_STEP", 0),
    "a dual step by stage": ("_OVERSHOOT", np.inf),
    "a least gap": ("_LEAST_GAP", 0),
    "waiting for the residuals": ("_LAG", 0),
    "more damping": ("_MOST_DAMPING", iteration._DAMPING),
}


class _Caught(BaseException):
    pass


def first_lp(case: str) -> tuple[StagedLp, float]:
    """The LP that costs today's grid, and the gap to which it is solved."""
    path, _, count = case.partition(":")
    with (
        mock.patch.object(in_stages, "solve_staged", side_effect=_Caught) as call,
        contextlib.suppress(_Caught),
    ):
        pypsa.Network(path).tep_evaluate(snapshots=slice(int(count) if count else None), progress=False)
    if not call.called:
        raise SystemExit(f"{path} is not costed by the interior point method.")
    return call.call_args.args[:2]


def iterations(lp: StagedLp, gap: float) -> str:
    found = solve_staged(lp, gap, np.inf, 1, lambda _: None)
    return str(found.iterations) if found.condition == "optimal" else "fails"


def main(cases: list[str]) -> None:
    table = {}
    for case in cases:
        lp = first_lp(case)
        found = table[Path(case).name] = {"nothing": iterations(*lp)}
        for switch, (constant, value) in SWITCHES.items():
            with mock.patch.object(iteration, constant, value):
                found[switch] = iterations(*lp)
    print(pd.DataFrame(table).rename_axis("without").to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="+", metavar="NETWORK.nc[:SNAPSHOTS]")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    main(parser.parse_args().networks)
