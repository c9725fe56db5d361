"""The sizes of extendable assets, moved by subgradient steps, and storage that runs at changing sizes."""

from __future__ import annotations

import numpy as np

from .._arrays import Array, take
from .._formulations.assets import AssetGroup, SizedGroup
from .._grid.hours import Sizes
from .._solvers.solver import Solver
from .._solvers.task import Basis, Task, require_optimal

_MEMORY, _INERTIA = 0.15, 5.0  # rare lost load makes single slopes erratic, so their mean counts most
_FIRST_REACH, _LEAST_REACH, _SHRINK, _GROW = 0.05, 0.001, 0.6, 1.3
_HOURS_OF_ENERGY = 8.0  # a store's typical size, over that of its links


class SizeSteps:
    """A step is in proportion to the size, and to its slope over its cost."""

    def __init__(self, sizes: Sizes, typical: Array | float) -> None:
        self._limits, self._typical = (sizes.least.clip(min=0), sizes.most), typical
        self._drift = np.zeros(len(sizes.cost))
        self.move_to(typical + self._drift)

    def move_to(self, sizes: Array) -> None:
        self.sizes = np.clip(sizes, *self._limits)

    def trim(self, used: Array) -> None:
        """What costs nothing would else grow without end."""
        self.move_to(np.minimum(self.sizes, 1.2 * used + 0.1 * self._typical))

    def step(self, slopes: Array, cost: Array | float, length: float) -> None:
        gain = (-slopes / np.maximum(cost, 1e-6)).clip(-1, 2)
        self._drift += _MEMORY * (gain - self._drift)
        self.move_to(self.sizes + length * (gain + _INERTIA * self._drift) * (self.sizes + self._typical / 5))


class SizedStorage:
    """One group. Its injection moves within a reach, as in `Descent`, while its sizes change."""

    def __init__(self, group: AssetGroup, typical: float, most_power: float, solver: Solver) -> None:
        self._sized, self._most_power, self._solver = SizedGroup(group), most_power, solver
        is_energy = [attribute == "e_nom" for _, attribute, _ in group.outputs if attribute.endswith("_nom")]
        self._steps = SizeSteps(self._sized.sizes, typical * np.where(is_energy, _HOURS_OF_ENERGY, 1.0))
        self.group = self._sized.at(self._steps.sizes)
        self._basis: Basis | None = None
        self._negligible, self._steps_idle = typical / 10, 0  # what is not built only gets every fourth step
        self.values = np.zeros(0)
        self.injection, self.prices, self._move = np.zeros((3, len(group.balance)))
        self.reach = self._move + _FIRST_REACH  # shares of the span

    @property
    def span(self) -> float:
        return min(self.group.span, self._most_power)

    def start(self, values: Array | None = None) -> None:
        """As near to these values as it can run. Sizes that cannot hold an initial level are enlarged."""
        wanted: Array | float = 0.0
        if values is not None:
            self._steps.move_to(np.minimum(values[self.group.sizes], 1.01 * self._sized.used(values)))
            wanted = self.group.feeding @ values
        for _ in range(16):
            self.group = self._sized.at(self._steps.sizes)
            if (
                solution := self._solver(Task(self.group.idling(wanted), chain=True))
            ).condition != "infeasible":
                break
            self._steps.move_to(4 * self._steps.sizes + 1)
        require_optimal(solution, "the operation of storage and ramps")
        self.values = solution.values[: len(self.group.program.cost)]
        self.injection = self.group.feeding @ self.values

    def adopt(self, values: Array, prices: Array) -> None:
        """Values that can run. They keep no more of a size than they use."""
        self._steps.move_to(np.minimum(values[self.group.sizes], self._sized.used(values)))
        self.group, self.values, self.prices = self._sized.at(self._steps.sizes), values.copy(), prices
        self.values[self.group.sizes] = self._steps.sizes
        self.injection = self.group.feeding @ values

    def step(self, prices: Array, length: float, damping: float) -> None:
        """At weighted prices. Where the new sizes leave no way to run, the old ones stay."""
        self._steps_idle = (self._steps_idle + 1) * (self.span < self._negligible)
        if self._steps_idle % 4:
            return
        now, old, steps = self.injection, self.values[self.group.sizes], self._steps
        for sizes in (steps.sizes, old):
            steps.sizes, self.group = sizes, self._sized.at(sizes)
            reach = self.reach * self.span + 1e-4
            shrunk = now * np.min(sizes[old > sizes] / old[old > sizes], initial=1)
            ends = np.minimum(now - reach, shrunk), np.maximum(now + reach, shrunk)
            program = self.group.trading(prices, *ends)
            solution = self._solver(Task(program, basis=self._basis, chain=True))
            if solution.condition != "infeasible":
                break
        require_optimal(solution, "the operation of storage and ramps")
        self._basis, self.values = solution.basis, solution.values
        self.injection = self.group.feeding @ self.values
        self.prices = prices + take(solution.duals, self.group.balance)
        steps.step(damping * self._sized.slopes(program, solution.duals), self._sized.sizes.cost, length)
        steps.trim(self._sized.used(self.values))
        move = self.injection - now
        onward = (move * self._move > 0) & (np.abs(move) > 0.99 * reach)
        self.reach *= np.where(move * self._move < 0, _SHRINK, np.where(onward, _GROW, 1.0))
        self.reach = self.reach.clip(_LEAST_REACH, 0.5)
        self._move = np.where(np.abs(move) > 1e-6, move, self._move)
