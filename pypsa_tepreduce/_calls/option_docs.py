"""Describes each keyword option once, for the docstrings of all calls that take it."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = """
snapshots : labels or slice, optional
    Use only these. A slice counts by position. Capital costs, caps and energy limits shrink with them.
value_of_lost_load : float, default 10000
    The price of unserved energy, per MWh.
freeze_line_expansion : bool, default True
    Keep extendable lines and `DC` links at today's capacity. False lets them grow by fractions too.
transmission_losses : bool, int or dict, default False
    Piecewise linear losses in AC lines, as in `pypsa.Network.optimize`.
branch_outages : "meshed", "all" or list, optional
    N-1 security against these branches and all new AC circuits. "meshed" omits those that split today's grid.
short_term_rating : float or str, optional
    A factor on the usable rating after an outage, or a column of them. By default it undoes a shared margin.
dc_outages : bool, default False
    Let DC links, DC lines and converters fail too. `tep_reduce` refuses it.
contingencies : dict, table, path, "towers", "plants" or True, optional
    Branches and generators that fail together, as `{"tower": ["a", "b"]}`. `tep_reduce` refuses it.
extra_functionality : callable, optional
    Your own constraints, as a function of `(n, snapshots)`. They cannot refer to candidates.
solver_name : str, default "highs"
    Any solver of linopy. It also replaces the package's own solver for coupled hours, which is often faster.
solver_options : dict, optional
    For that solver. Giving any has the same effect on coupled hours.
progress : bool, default True
    Show a status line on runs of over three seconds.
executor : concurrent.futures.Executor, optional
    Where independent solves run, such as Dask's `client.get_executor()`. By default, on local threads.
max_investment : float or dict, optional
    A cap on the sum of `annual_cost` over all that is built. A study also takes a dict, with a cap by year.
max_unserved : float, optional
    The most MWh of load that a plan may shed in a year, in every case. `tep_reduce` refuses it.
saving_gap : float, optional
    Stop once at most this share of the possible saving can be missing. It replaces the default `mip_gap`.
seed : int, default 0
    For the search's random choices. The same seed gives the same plans.
checkpoint : path, optional
    A file to save the run to, and to resume it from.
pricing : bool, default True
    False solves the paper's LPs over all candidates at once, without column generation.
investment_threshold : float, default 0.001
    The circuits from which the paper's loop counts a corridor as used.
convergence_threshold : float, default 0.01
    The paper's loop stops when no corridor changes by more circuits than this.
max_iterations : int, default 20
    The most LPs of the paper's loop, after its first one.
time_limit : float, optional
    Seconds for the whole call.
mip_gap : float, default 0.0001
    Stop once the proven gap, 1 - lower_bound / total_cost, is this small.
"""


def _entries() -> dict[str, str]:
    lines = _OPTIONS.strip().splitlines()
    return {head.split()[0]: f"{head}\n{text}" for head, text in zip(lines[::2], lines[1::2], strict=True)}


def with_options(options: type) -> Callable[[Function], Function]:
    """Puts the keys of this TypedDict in the place of `{options}` in the docstring."""

    def document(function: Function) -> Function:
        entries = "\n".join(_entries()[name] for name in options.__annotations__)
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", entries)
        return function

    return document
