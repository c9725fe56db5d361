"""One network, read into the arrays and matrices that engines work on."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import pandas as pd
import pypsa

from .._common.frames import period_weights, static
from .._common.options import Options
from .._formulations.assets import AssetGroup
from .._formulations.system import System
from .._grid.candidates import Candidates
from .._grid.contingencies import OutageSets
from .._grid.dc_outages import DcOutages
from .._grid.hours import Hours
from .._grid.topology import Grid
from .checks.memory import model_variables
from .contingencies import outage_sets
from .limits import expansion_limits
from .pypsa_model import quiet
from .reading.assets import read_asset_groups
from .reading.hours import failing_links, gain_of, read_grid, read_hours
from .reading.model import Labels, read_model
from .reading.system import passive_branches

_MOST_BLOCKS = 64  # beyond them, one LP along time is faster than a simplex solve for each


class Case:
    """A prepared network with its readings. Each is made on first use, as few networks need them all."""

    def __init__(self, network: pypsa.Network, candidates: Candidates, options: Options) -> None:
        self.network = network
        self._candidates = candidates
        self._options = replace(options, executor=None)

    @property
    def states(self) -> int:
        """The number of snapshots, times that of the scenarios."""
        return len(self.network.snapshots) * max(len(self.network.scenarios), 1)

    @property
    def variables(self) -> int:
        """About how many PyPSA's model has."""
        return model_variables(self.network, len(self.network.snapshots))

    @property
    def years(self) -> list[int]:
        """The years that a budget can name."""
        return period_weights(self.network).index.tolist() if self.network.has_periods else []

    @property
    def limit_count(self) -> int:
        """The number of its own limits on expansion."""
        return len(expansion_limits(self.network))

    @cached_property
    def grid(self) -> Grid:
        with quiet():
            return read_grid(self.network)

    @cached_property
    def failing_links(self) -> DcOutages | None:
        return failing_links(self.network) if self._options.dc_outages else None

    @property
    def _unit_names(self) -> pd.Index:
        return static(self.network, "Generator").index

    @cached_property
    def outage_sets(self) -> OutageSets | None:
        """Their units are those of the `system`."""
        contingencies = self._options.contingencies
        return None if contingencies is None else outage_sets(contingencies, self.grid, self._unit_names)

    @cached_property
    def _readable_hours(self) -> Hours | None:
        with quiet():
            return read_hours(self.network)

    @property
    def has_gaps(self) -> bool:
        """Whether limits or costs have gaps, which only PyPSA's model can interpret."""
        return self._readable_hours is None

    @property
    def hours(self) -> Hours:
        """The network as arrays, without outages, and with storage and ramps left idle."""
        assert self._readable_hours is not None
        return self._readable_hours

    @cached_property
    def asset_groups(self) -> list[AssetGroup]:
        with quiet():
            return read_asset_groups(self.network, self.hours)

    @cached_property
    def _model(self) -> tuple[System, Labels]:
        with quiet():
            system, labels = read_model(self.network, self._candidates, self._options)
            gain = gain_of(self.network, passive_branches(self.network))
        return replace(system, gain=None if gain is None else gain.dense()), labels

    @property
    def system(self) -> System:
        """PyPSA's model of all snapshots, as a matrix."""
        return self._model[0]

    @property
    def labels(self) -> Labels:
        return self._model[1]

    @cached_property
    def blocks(self) -> list[System]:
        """The parts of the system that a fixed plan leaves independent."""
        blocks = self.system.blocks()
        return blocks if len(blocks) <= _MOST_BLOCKS else self._fewer_blocks()

    def _fewer_blocks(self) -> list[System]:
        return [self.system]
