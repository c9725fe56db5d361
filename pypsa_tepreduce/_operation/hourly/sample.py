"""Some states that stand for all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Array

_STRESSED_SHARE = 0.35


@dataclass(frozen=True)
class Sample:
    states: Array  # rising
    weight: Array
    rank: Array  # states of a near rank are alike, so every k-th of them makes a fair part

    def __len__(self) -> int:
        return len(self.states)

    @classmethod
    def draw(
        cls, weight: Array, stress: Array, likeness: Array, size: int, rng: np.random.Generator
    ) -> Sample:
        """An unbiased sample, spread evenly over `likeness`.

        A few hours of scarcity can hold much of a line's benefit. So a state's chance grows with its
        `stress`, and its weight shrinks to match: the worst are always in, and stand for themselves.
        """
        chance = np.ones(len(weight))
        if size < np.count_nonzero(weight):
            excess = weight * (stress - np.median(stress)).clip(min=0)
            share = weight / weight.sum() + _STRESSED_SHARE * excess / (excess.sum() or 1)
            chance = np.zeros(len(weight))
            for _ in range(10):
                certain = chance >= 1
                chance = np.where(certain, 1, share * (size - certain.sum()) / (share[~certain].sum() or 1))
            chance = chance.clip(max=1)
        order = np.lexsort((likeness, chance >= 1))
        passed = np.floor(np.append(0, np.cumsum(chance[order])) + rng.random())
        chosen = order[np.diff(passed) > 0]
        rank = np.argsort(chosen)
        states = chosen[rank]
        return cls(states, weight[states] / chance[states], rank)

    def parts(self, count: int, rng: np.random.Generator) -> list[Array]:
        """Positions in `count` fair parts, each in rising order."""
        dealt = np.concatenate([rng.permutation(count) for _ in range(-(-len(self) // count))])[self.rank]
        return [part for number in range(count) if len(part := np.flatnonzero(dealt == number))]
