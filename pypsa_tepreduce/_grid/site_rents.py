"""Sizes by their rent: what a unit of size earns at nodal prices, against what it costs."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array
from .proportions import Parts
from .sizes import Sizes

_MOMENTUM = 0.8
_MEMORY = 0.98  # of the squared gradient
_FIRST_STEP = 1.2  # of the peak demand, for all sites together
_FIRST_STORAGE_STEP = 0.05  # likewise
_STORAGE_GROWTH = 0.3  # of a site's size, for a rent of twice its cost
_STORAGE_MOMENTUM = 0.7
_SWING = 0.3  # of a store's size; each swing that wide shortens its steps
_CALMING = 0.8
_SHIFTING = 2.0
_LINKED_MOMENTUM = 0.4  # its proportions lag, so a store with sized links would overshoot
_RESHAPING = 0.2  # of a part's size, for a rent of twice its cost
_MOST_RESHAPED = 100  # times its first proportion
_MOST_OWED = 20  # times its cost
_PRICE_STEP = 0.02  # of the logarithm of a cap's price, when the sizes take their longest step
_LEAST_PRICE = 0.1  # of the usual one, likewise
_CAP_GAIN = 2.0  # that logarithm, over the relative excess
_MOST_EXCESS = 0.3
_SMOOTHED_STEPS = 16
_INTEGRAL_SHARE = 0.1
_CHARGE_STEP = 0.1
_SLIVER = 0.01  # of a module
_STEPS_TO_FILL = 7  # the fewest in which a site goes from its least size to its most


class Adam:
    """Kingma and Ba's step directions: a gradient's running mean over its running magnitude."""

    def __init__(self, count: int) -> None:
        self._mean, self._square = np.zeros((2, count))
        self._steps = 0

    def direction(self, gradient: Array, memory: float = _MEMORY) -> Array:
        self._steps += 1
        self._mean += (1 - _MOMENTUM) * (gradient - self._mean)
        self._square += max(1 - memory, 1 / self._steps) * (gradient**2 - self._square)
        return self._mean / (1 - _MOMENTUM**self._steps) / self.magnitude

    @property
    def magnitude(self) -> Array:
        return np.sqrt(self._square) + 1e-12


class CapSteps:
    """The caps' prices. Sizes add a price up over time, so without a proportional term both would swing."""

    def __init__(self, prices: Array, limits: Array, usual: Array) -> None:
        """A price far below the `usual` one changes little, and so gets more gain."""
        self._level = np.log(prices)
        self._limits = limits
        self._usual = usual
        self._adam = Adam(len(prices))
        self._gain = _CAP_GAIN * (1 + usual / prices).clip(max=3)
        self._excess, self._flips = np.zeros((2, len(prices)))

    @property
    def prices(self) -> Array:
        return np.exp(self._level + self._gain * self._excess.clip(-_MOST_EXCESS, _MOST_EXCESS))

    def _excess_of(self, totals: Array) -> Array:
        return (totals - self._limits) / np.abs(self._limits).clip(min=1e-9)

    def step(self, totals: Array, length: float, pace: float) -> None:
        """`totals` estimates what counts towards each cap over the whole horizon.

        The `pace` is below 1 where storage, which moves only once a pass, would else lag behind the price.
        """
        self._level += pace * _PRICE_STEP * np.sqrt(length) * self._adam.direction(totals - self._limits)
        # While storage is far from settled, a cap can be slack for so long that its price would not return.
        self._level = self._level.clip(min=np.log(_LEAST_PRICE * length * self._usual))
        self._excess += (self._excess_of(totals).clip(-1, 10) - self._excess) / _SMOOTHED_STEPS

    def after_pass(self, totals: Array) -> None:
        """A price under which the excess changes sides twice running is at a kink, and gets less gain."""
        excess = self._excess_of(totals).clip(-_MOST_EXCESS, _MOST_EXCESS)
        self._flips = (self._flips + 1) * (excess * self._excess < 0)
        self._gain /= np.where((self._flips > 1) & (np.abs(excess) > np.abs(self._excess) / 2), 2, 1)
        self._excess = excess
        self._level += _INTEGRAL_SHARE * self._gain * excess


class _Steps:
    """Sizes that move within their limits."""

    def __init__(self, sizes: Sizes, start: Array) -> None:
        self._sizes = sizes
        self.size = start.copy()
        self._charge = np.zeros(len(start))  # what a limit on its carrier has lately cost each site

    def _move(self, wanted: Array, softness: Array) -> None:
        """`softness` is how far each site would have moved for one more unit of rent."""
        self.size, charge = self._sizes.within_limits(wanted, softness, self._charge)
        self._charge += _CHARGE_STEP * (charge - self._charge)

    def round_up(self, share: float) -> bool:
        """Fix the modular sites that are whole, and this share of the others. Says if any has moved."""
        sizes = self._sizes
        units = np.divide(self.size, sizes.module, out=np.zeros(len(self.size)), where=sizes.module > 0)
        whole = np.ceil(units - _SLIVER)
        is_split = (sizes.module > 0) & (np.abs(whole - units) > _SLIVER)
        most_missing = np.quantile((whole - units)[is_split], share) if is_split.any() else 0.0
        is_fixed = (sizes.module > 0) & (~is_split | (whole - units <= most_missing))
        self.size = np.where(is_fixed, (whole * sizes.module).clip(sizes.least, sizes.most), self.size)
        least, most = (np.where(is_fixed, self.size, end) for end in (sizes.least, sizes.most))
        self._sizes = sizes._replace(least=least, most=most)
        return bool(is_split.any())


class SizeSteps(_Steps):
    """Projected stochastic subgradient steps on all sizes at once."""

    def __init__(self, sizes: Sizes, start: Array, peak: Array) -> None:
        """`peak` is the peak demand in each site's units of size."""
        super().__init__(sizes, start)
        self._adam = Adam(len(start))
        self._longest = np.minimum(
            _FIRST_STEP * peak / max(len(start), 1), (sizes.most - sizes.least) / _STEPS_TO_FILL
        )

    def step(self, rents: Array, length: float, is_steady: bool = False) -> None:
        """`rents` estimates those of the whole horizon, and `length` is a share of the longest step.

        Steps that are `is_steady` keep their scale, so a site that ends where it began has earned its cost.
        """
        gain = rents - self._sizes.cost - self._charge
        reach = length * self._longest
        direction = self._adam.direction(gain, 1.0 if is_steady else _MEMORY)
        self._move(self.size + reach * direction, reach / self._adam.magnitude)


class StorageSizeSteps(_Steps):
    """Heavy ball steps. Storage gets few, and its rents are those of whole passes, so they have no noise."""

    def __init__(self, parts: Parts, start: Array, shape: Array, peak: float) -> None:
        """The `shape` is each size for a MW of its store, and `peak` is the peak demand."""
        super().__init__(parts.sizes, start)
        self._parts = parts
        self._momentum = np.where(parts.is_alone, _STORAGE_MOMENTUM, _LINKED_MOMENTUM)
        self._first_shape = self.shape = shape
        is_free = parts.sizes.least < parts.sizes.most
        self._reshape(np.where(is_free & (parts.total(start <= 0) == 0), start, shape))
        self._least_power = _FIRST_STORAGE_STEP * peak / max(len(np.unique(parts.store)), 1)
        self._moved, self._owed, self._heading = np.zeros((3, len(start)))
        self._turned_at = np.full(len(start), np.nan)
        self._pace = np.ones(len(start))

    def _reshape(self, like: Array) -> None:
        """Take on these proportions, at the same capital for a MW."""
        first = self._first_shape
        cost = np.abs(self._sizes.cost).clip(min=1e-9)
        shape = like * self._parts.total(cost * first) / self._parts.total(cost * like)
        self.shape = shape.clip(first / _MOST_RESHAPED, first * _MOST_RESHAPED)

    def _calm_swings(self, before: Array) -> None:
        """A store may earn much while it gets full and nothing beyond, so that its size would swing."""
        turns = self._moved * self._heading < 0
        width = np.abs(before - self._turned_at)
        is_wide = width > _SWING * np.maximum(before, self._turned_at)
        self._pace[self._parts.total(turns & is_wide) > 0] *= _CALMING
        self._turned_at[turns] = before[turns]
        self._heading = np.where(self._moved != 0, self._moved, self._heading)

    def step(self, tried: Array, rents: Array, length: float, is_steady: bool) -> None:
        """Sites stand in for each other, so shifting size between them takes longer steps than adding it.

        If steps are steady, the rent of a pass that is too high for one is carried over to the next.
        """
        if not len(rents):
            return
        cost = self._sizes.cost + self._charge
        scale = np.abs(cost).clip(min=1e-9)
        parts = self._parts._replace(sizes=self._sizes)
        whole, own = parts.gains(tried, rents, cost)
        earned = whole + self._owed
        gain = earned.clip(-1, 1)
        self._owed = is_steady * (earned - gain).clip(0, _MOST_OWED)
        reach = self._pace * (self._least_power * self.shape + _STORAGE_GROWTH * self.size)
        power = (self.size / self.shape + self._least_power / 10) * ~parts.is_held(tried, rents, cost)
        common = power @ gain / (power.sum() or 1.0)
        moved = length * reach * (common + _SHIFTING * (gain - common)) + self._momentum * self._moved
        turn = np.exp(length * _RESHAPING * own)
        self._reshape(turn * self.shape)
        before = (turn * self.size).clip(self._sizes.least, self._sizes.most)
        self._move(before + moved, length * reach / scale)
        self._moved = self.size - before
        self._calm_swings(before)
