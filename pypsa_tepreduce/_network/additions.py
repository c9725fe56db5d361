"""What a question adds to a network, or to each case of a study."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import pandas as pd
import pypsa

from .._common.messages import InputError
from .._common.options import Options
from .checks.preparation import add_lost_load
from .writing.components import free_prefix
from .writing.editing import add_carriers
from .yearly import HOURS_A_YEAR

BATTERY = "tep battery"  # the carrier


class Addition(Protocol):
    def add_to(self, n: pypsa.Network, options: Options) -> None:
        """Change a prepared network."""


@dataclass(frozen=True)
class Newcomer:
    """A load, or a plant whose output costs nothing."""

    bus: str
    megawatts: float
    is_plant: bool
    profile: pd.Series | None  # per unit, by snapshot
    is_firm: bool = False  # so that a plant cannot be curtailed

    def add_to(self, n: pypsa.Network, options: Options) -> None:
        shares = pd.Series(1.0 if self.profile is None else self.profile, dtype=float, index=n.snapshots)
        if not shares.between(0, 1).all():
            raise InputError(
                "profile needs a share from 0 to 1 for each snapshot. Index it like n.snapshots."
            )
        name = f"{free_prefix(n, ('Generator', 'Load'))} newcomer"
        if self.is_plant:
            limits = {"p_max_pu": shares, "p_min_pu": self.is_firm * shares}
            n.add("Generator", name, bus=self.bus, p_nom=self.megawatts, **limits)
        else:
            n.add("Load", name, bus=self.bus, p_set=self.megawatts * shares)
            add_lost_load(n, options.value_of_lost_load)


@dataclass(frozen=True)
class Batteries:
    """On offer at these buses, for four hours."""

    buses: tuple[str, ...]
    annual_cost: float  # of a MW
    most: float  # MW at each

    def add_to(self, n: pypsa.Network, options: Options) -> None:
        hours = n.snapshot_weightings.objective.sum() / max(len(n.periods), 1)
        add_carriers(n, [BATTERY])
        n.add(
            "StorageUnit",
            [f"{free_prefix(n, ('StorageUnit',))} battery {bus}" for bus in self.buses],
            bus=list(self.buses),
            carrier=BATTERY,
            p_nom_extendable=True,
            p_nom_max=self.most,
            capital_cost=self.annual_cost * hours / HOURS_A_YEAR,
            max_hours=4.0,
            efficiency_store=0.95,
            efficiency_dispatch=0.95,
            cyclic_state_of_charge=True,
        )


@dataclass(frozen=True)
class ClosedSite:
    """An extendable asset that stays at its least size."""

    component: str
    name: str
    size: str  # the attribute

    def add_to(self, n: pypsa.Network, options: Options) -> None:
        table = n.components[self.component].static
        is_own = table.index.get_level_values(-1) == self.name
        table.loc[is_own, f"{self.size}_max"] = table.loc[is_own, f"{self.size}_min"]
