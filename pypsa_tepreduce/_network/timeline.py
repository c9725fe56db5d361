"""The years of a study, and what a payment in each is worth today."""

from __future__ import annotations

from dataclasses import dataclass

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

    def paid_from(self, build_year: float) -> Array:
        """By study year: the discount factors of the years that it stands for, from this year on."""
        calendar = np.arange(self.years[0], self.last_year + 1)
        factors = self.discount_factor(calendar) * (calendar >= build_year)
        return np.bincount(self.place_of(calendar), factors)

    @property
    def weights(self) -> Array:
        return self.paid_from(self.years[0])

    def place_of(self, year: Array) -> Array:
        """That of the study year which stands for each."""
        return (np.searchsorted(self.years, year, side="right") - 1).clip(min=0)
