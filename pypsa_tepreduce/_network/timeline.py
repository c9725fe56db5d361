"""The years of a problem, and what a payment in each is worth today."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Array
from .._common.messages import InputError
from .._common.options import require_number


@dataclass(frozen=True)
class Timeline:
    """A study year stands for the years up to the next one. Money is discounted to the first study year."""

    years: tuple[int, ...]
    last_year: int
    discount_rate: float
    decision_year: int  # from which lead times count

    @classmethod
    def of(
        cls, years: Array, discount_rate: float, last_year: int | None, decision_year: int | None
    ) -> Timeline:
        own = tuple(np.unique(years).tolist())
        require_number("discount_rate", discount_rate)
        if discount_rate >= 1:
            raise InputError(f"discount_rate is a share, such as 0.04, and cannot be {discount_rate!r}.")
        if last_year is None:
            last_year = own[-1] + (own[-1] - own[-2] - 1 if len(own) > 1 else 0)
        require_number("last_year", last_year, own[-1], whole=True)
        decision_year = own[0] if decision_year is None else decision_year
        require_number("decision_year", decision_year, whole=True)
        return cls(own, int(last_year), float(discount_rate), int(decision_year))

    def discount_factor(self, year: Array | float) -> Array:
        return (1 + self.discount_rate) ** (self.years[0] - np.asarray(year, dtype=float))

    @classmethod
    def of_periods(cls, periods: Iterable[int]) -> Timeline:
        """The timeline of PyPSA's investment periods, which bring their own weights."""
        years = tuple(map(int, periods))
        return cls(years, years[-1], 0.0, years[0])

    @property
    def weights(self) -> Array:
        """Each study year's weight: the sum of the discount factors of the years that it stands for."""
        calendar = np.arange(self.years[0], self.last_year + 1)
        return np.bincount(self.place_of(calendar), self.discount_factor(calendar))

    @property
    def lengths(self) -> Array:
        """How many years each study year stands for."""
        return np.diff([*self.years, self.last_year + 1])

    def split(self, years: Iterable[float]) -> Timeline:
        """A timeline that also has those of these years which lie within it."""
        inside = {int(year) for year in years if self.years[0] <= year <= self.last_year}
        return replace(self, years=tuple(sorted(inside.union(self.years))))

    def with_lifetimes(self, years: Iterable[float], lifetimes: Array, may_count_back: bool) -> set[int]:
        """These years and the study years, with all in which something that is built in one of them retires.

        If it `may_count_back`, also those in which something must be built to last until one of them.
        """
        steps = np.unique(np.ceil(lifetimes[np.isfinite(lifetimes)]))
        steps = np.append(steps, -steps) if may_count_back else steps
        found = self.split(years)
        while (more := found.split(np.add.outer([*found.years, self.last_year + 1], steps).ravel())) != found:
            found = more
        return set(found.years)

    def place_of(self, year: Array) -> Array:
        """The place of the study year that stands for each."""
        return (np.searchsorted(self.years, year, side="right") - 1).clip(min=0)
