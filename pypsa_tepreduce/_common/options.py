"""The keyword options of `tep_reduce` and `tep_plan`. `option_docs` describes each."""

from __future__ import annotations

import difflib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, Literal, TypedDict

from .messages import InputError


def refuse_unknown(given: Iterable[object], known: Iterable[str], what: str) -> None:
    known = list(known)
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            hint = f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(known)}."
            raise InputError(f"Unknown {what} {name!r}. {hint}")


def require_number(
    name: str, value: object, least: float = 0.0, strictly: bool = False, whole: bool = False
) -> None:
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not is_number or not (value > least if strictly else value >= least):  # type: ignore[operator]
        kind = "a whole number" if whole else "a number"
        raise InputError(
            f"{name} must be {kind} {'above' if strictly else 'of at least'} {least:g}, not {value!r}."
        )


def require_flag(name: str, value: object) -> None:
    if value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")


class CostingOptions(TypedDict, total=False):
    """The keywords that say what a plan costs, and who works that out."""

    snapshots: Iterable[Any] | slice | None
    value_of_lost_load: float
    freeze_line_expansion: bool
    transmission_losses: bool | int | Mapping[str, Any]
    branch_outages: bool | Literal["meshed", "all"] | Iterable[str | tuple[str, str]] | None
    short_term_rating: float | str | None
    dc_outages: bool
    contingencies: Any
    extra_functionality: Callable[..., None] | None
    solver_name: str
    solver_options: Mapping[str, Any] | None
    progress: bool
    executor: Executor | None


class PlanOptions(CostingOptions, total=False):
    max_investment: float | Mapping[int, float] | None
    max_unserved: float | None
    saving_gap: float | None
    seed: int
    checkpoint: str | os.PathLike[str] | None
    pricing: bool


PLAN_KEYWORDS = (*PlanOptions.__annotations__, "time_limit", "mip_gap")


class ReduceOptions(PlanOptions, total=False):
    investment_threshold: float
    convergence_threshold: float
    max_iterations: int
    time_limit: float | None
    mip_gap: float


Method = Literal["safe", "paper", "nodal_prices", "hybrid_ceil", "hybrid_floor", "hybrid_round", "grasp"]


@dataclass(frozen=True, kw_only=True)
class Options:
    snapshots: Sequence | slice | None = None
    value_of_lost_load: float = 10_000.0
    freeze_line_expansion: bool = True
    transmission_losses: bool | int | Mapping[str, Any] = False
    branch_outages: Any = None
    short_term_rating: float | str | None = None
    dc_outages: bool = False
    contingencies: Any = None  # `Contingencies`, once a problem has read them
    extra_functionality: Callable[..., None] | None = None
    solver_name: str = "highs"
    solver_options: Mapping[str, Any] | None = None
    time_limit: float | None = None
    mip_gap: float = 1e-4
    saving_gap: float | None = None
    max_investment: float | Mapping[int, float] | None = None
    max_unserved: float | None = None
    seed: int = 0
    progress: bool = True
    executor: Executor | None = None
    checkpoint: str | os.PathLike[str] | None = None
    pricing: bool = True
    investment_threshold: float = 1e-3
    convergence_threshold: float = 1e-2
    max_iterations: int = 20

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        refuse_unknown(given, [field.name for field in fields(cls)], "option")
        budget = given.get("max_investment")
        if budget is not None and hasattr(budget, "items"):  # a config file has its years as text
            by_year = {int(year) if str(year).isdigit() else year: cap for year, cap in budget.items()}
            given = {**given, "max_investment": by_year}
        options = cls(**given)
        if options.contingencies is False:
            options = replace(options, contingencies=None)
        # The default gap, of the whole system's cost, could stop the search before the one asked for.
        is_replaced = options.saving_gap is not None and options.mip_gap == cls.mip_gap
        return replace(options, mip_gap=0.0) if is_replaced else options

    def __post_init__(self) -> None:
        require_number("value_of_lost_load", self.value_of_lost_load, strictly=True)
        if self.value_of_lost_load == float("inf"):
            raise InputError("value_of_lost_load must be finite. To rule out shedding, pass max_unserved=0.")
        for name in ("mip_gap", "investment_threshold", "convergence_threshold"):
            require_number(name, getattr(self, name))
        for name in ("seed", "max_iterations"):
            require_number(name, getattr(self, name), whole=True)
        for name in ("freeze_line_expansion", "pricing", "progress", "dc_outages"):
            require_flag(name, getattr(self, name))
        budget = self.max_investment
        for year, cap in budget.items() if isinstance(budget, Mapping) else ():
            require_number(f"max_investment of {year}", cap)
        for name in ("time_limit", "max_unserved", *["max_investment"] * (not isinstance(budget, Mapping))):
            if getattr(self, name) is not None:
                require_number(name, getattr(self, name))
        if isinstance(budget, Mapping) and not self.pricing:
            raise InputError("pricing=False takes one max_investment, and none by year. Leave one out.")
        if self.max_unserved is not None and self.saving_gap is not None:
            raise InputError(
                "saving_gap compares with today's grid, which need not meet max_unserved. Use mip_gap."
            )
        if self.saving_gap is not None:
            require_number("saving_gap", self.saving_gap)
            if self.saving_gap > 1:
                raise InputError(f"saving_gap is a share, such as 0.05, and cannot be {self.saving_gap!r}.")
        for name, kind, example in (
            ("extra_functionality", Callable, "a function of (n, snapshots)"),
            ("solver_options", Mapping, "a mapping of option names to values"),
            ("executor", Executor, "a concurrent.futures.Executor, such as Dask's client.get_executor()"),
        ):
            if not isinstance(getattr(self, name), kind | None):  # type: ignore[operator,arg-type]
                raise InputError(f"{name} must be {example}.")
        if not isinstance(self.short_term_rating, str | None):
            require_number("short_term_rating", self.short_term_rating, 1.0)
        has_idle_rating = self.short_term_rating is not None and not self.is_secured
        if has_idle_rating or (self.dc_outages and not self.with_outages):
            raise InputError(
                "short_term_rating and dc_outages only apply with branch_outages. Pass those too."
            )

    @property
    def with_outages(self) -> bool:
        return self.branch_outages is not None and self.branch_outages is not False

    @property
    def is_secured(self) -> bool:
        """Whether anything can fail."""
        return self.with_outages or self.contingencies is not None
